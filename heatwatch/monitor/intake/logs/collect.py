"""All the logs of one replay, as each asset's readings in order."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from heatwatch.monitor.config.assets import AssetSpec
from heatwatch.monitor.engine.records import Readings, Reject
from heatwatch.monitor.errors import InputError, excerpt, nearest
from heatwatch.monitor.intake import recording
from heatwatch.monitor.intake.logs.files import Member, members
from heatwatch.monitor.intake.logs.reader import Account, TableReader
from heatwatch.monitor.intake.logs.spool import Spool
from heatwatch.monitor.intake.logs.tables import Table, tables
from heatwatch.monitor.intake.router import Router


@dataclass
class Logs:
    specs: dict[str, AssetSpec]
    folder: Path  # for the spools
    spools: dict[str, tuple[AssetSpec, Spool]] = field(default_factory=dict)
    accounts: list[Account] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._router = Router(self.specs.values())
        self._ends: dict[str, int | None] = {}
        self._sizes: Counter[str] = Counter()

    def readings(self, asset: str) -> Iterator[Readings]:
        return self.spools[asset][1].batches()

    def read(self, paths: Sequence[Path], progress: Callable[[float], None] = lambda share: None) -> "Logs":
        """`progress` is told the share of the files that has been read."""
        wanted = {
            name for spec in self.specs.values() for name in (*(w.field for w in spec.wires), *spec.entry.time.field)
        }
        for done, path in enumerate(paths):
            for member in members(path, partial(_share, progress, done, len(paths))):
                if recording.is_recording(member.head().decode(errors="replace")):
                    self._recording(member)
                else:
                    for table in tables(member, wanted):
                        self._table(table)
        self._check()
        return self

    def _spool(self, spec: AssetSpec, asset: str) -> Spool:
        if asset not in self.spools:
            self._sizes[spec.name] += 1
            if self._sizes[spec.name] > spec.entry.max_assets:
                raise InputError(f"{spec.name} has more members than its 'max_assets' of {spec.entry.max_assets}")
            self.spools[asset] = spec, Spool(self.folder / str(len(self.spools)), len(spec.kind.signals))
        return self.spools[asset][1]

    def _table(self, table: Table) -> None:
        for spec in self.specs.values():
            reader = TableReader(table, spec, self.specs, self._ends.get(spec.name))
            reader.read(partial(self._spool, spec))
            self._ends[spec.name] = reader.ends
            self.accounts.append(reader.account)
        if not any(account.signals for account in self.accounts[-len(self.specs) :]):
            self.warnings.append(f"{table.name} has none of the configured fields, and was not used.")

    def _recording(self, member: Member) -> None:
        """Recorded traffic keeps its order of arrival, and meets the same rules as it did live."""
        account = Account(member.name, "", ["recorded MQTT messages"])
        for _, piece in member.pieces():
            rejects: list[Reject] = []
            batch = self._router.take(recording.decode(piece.split("\n"), rejects))
            for asset, readings in batch.readings():
                spool = self._spool(self._router.members[asset], asset)
                spool.write(readings.values)
                spool.times.append(readings.times)
                spool.keeps_order = True
            account.used += batch.counts["reading"]
            account.skipped += Counter(retained=batch.counts["retained"])
            for reject in rejects + batch.rejects:
                (account.bad_values if reject.reason == "bad_value" else account.skipped)[reject.reason] += 1
                account.examples.setdefault(reject.reason, f"{excerpt(reject.topic)}: {reject.detail}")
        self.accounts.append(account)

    def _check(self) -> None:
        """A field that no log has is a mistake, unless the logs are plainly about other assets."""
        read = {spec.name for spec, _ in self.spools.values()}
        for spec in self.specs.values():
            accounts = [account for account in self.accounts if account.entry == spec.name]
            found = {signal for account in accounts for signal in account.signals}
            missing = [wire for wire in spec.wires if wire.expected and wire.signal.name not in found]
            if read and spec.name not in read and not found:
                self.warnings.append(f"No log has readings for {spec.name}.")
            elif accounts and missing:
                names = sorted({name for account in accounts for name in account.names} - {w.field for w in spec.wires})
                place = f"{accounts[0].table} ({accounts[0].how[0]})" if len(accounts) == 1 else "the logs"
                lines = (
                    f"{place}: no column '{w.field}' for {spec.name}'s {w.signal.name}. {nearest(w.field, names)}"
                    for w in missing
                )
                raise InputError("\n".join(lines))
        if not read:
            causes = [
                f"{account.table}: no row could be used. {'; '.join(losses(account)) or 'It has none.'}"
                for account in self.accounts
            ]
            raise InputError("\n".join(causes) or "the files hold no log")


def _share(progress: Callable[[float], None], done: int, total: int, share: float) -> None:
    progress((done + share) / total)


def losses(account: Account) -> list[str]:
    """What was skipped or taken as missing, and the first case of each."""
    rows = [
        f"{count:,} skipped: {reason} ({account.examples.get(reason, 'all')})"
        for reason, count in account.skipped.items()
    ]
    values = [
        f"{count:,} {what}, taken as missing ({account.examples[what]})" for what, count in account.bad_values.items()
    ]
    return rows + values
