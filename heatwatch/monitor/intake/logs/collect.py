"""All the logs of one replay, as each asset's readings in order."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from heatwatch.monitor import times
from heatwatch.monitor.config.assets import AssetSpec
from heatwatch.monitor.config.wires import Input
from heatwatch.monitor.engine.records import Readings, Reject
from heatwatch.monitor.errors import InputError, excerpt, nearest
from heatwatch.monitor.intake.logs import identity
from heatwatch.monitor.intake.logs.clock import TimeColumn
from heatwatch.monitor.intake.logs.date_order import Dates
from heatwatch.monitor.intake.logs.dating import NoTimeError
from heatwatch.monitor.intake.logs.feeds import WRONG_UNIT
from heatwatch.monitor.intake.logs.files import LogFile, members
from heatwatch.monitor.intake.logs.identity import Role, ValueTally
from heatwatch.monitor.intake.logs.plan import BY_FILE, Account, Hindsight, Planner
from heatwatch.monitor.intake.logs.reader import OTHER_ROWS, Question, TableReader
from heatwatch.monitor.intake.logs.spool import Spool
from heatwatch.monitor.intake.logs.table import LogTable
from heatwatch.monitor.intake.logs.tables import tables
from heatwatch.monitor.intake.messages import recording
from heatwatch.monitor.intake.messages.payloads import Hints
from heatwatch.monitor.intake.messages.router import Router
from heatwatch.monitor.intake.values.names import plain

_HEAVY_LOSS = 0.03  # of a log's rows
_BYTES_PER_INPUT = 20_000  # of text in a batch, so that the work for each input is spread over many rows


class SeveralSeriesError(InputError):
    def __init__(self, message: str, column: str) -> None:
        super().__init__(message)
        self.column = column  # that tells them apart


@dataclass
class Logs:
    specs: dict[str, AssetSpec]
    folder: Path  # for the spools
    spools: dict[str, tuple[AssetSpec, Spool]] = field(default_factory=dict)
    accounts: list[Account] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    _hindsight: Hindsight = field(default_factory=Hindsight)

    def readings(self, asset: str) -> Iterator[Readings]:
        return self.spools[asset][1].batches()

    def read(self, paths: Sequence[Path], progress: Callable[[float], None] = lambda share: None) -> "Logs":
        """`progress` is told the share of the files that has been read."""
        self._read(paths, progress)
        if self._has_misread_times() or self._members_came_late:
            self._read(paths, progress)
        if owners := self._unsplit_fleets():
            self._hindsight.owners = owners
            self._read(paths, progress)
        if ambiguity := next((clock.ambiguity for clock in self._clocks if clock.ambiguity), None):
            raise ambiguity
        if self._timeless and not self.spools:
            raise self._timeless[0]
        self._check_members()
        self._check_identities()
        self._check()
        clocks = [(name, spec.entry.time) for name, (spec, _) in self.spools.items() if spec.name not in self._ends]
        if dated := [name for name, clock in clocks if clock.start or clock.period]:
            self.warnings.append(
                f"The logs of {dated[0]} have dates of their own, so 'start' and 'period' had no effect."
            )
        return self

    def _read(self, paths: Sequence[Path], progress: Callable[[float], None]) -> None:
        self.spools, self.accounts, self.warnings = {}, [], []
        self._members_came_late = False
        self._clocks: list[TimeColumn] = []
        self._timeless: list[NoTimeError] = []
        self._router = Router(self.specs.values())
        self._ends: dict[str, int | None] = {}
        self._sizes: Counter[str] = Counter()
        self._tallies: dict[Question, ValueTally] = {}
        self._free_units: dict[Input, str] = {}
        specs, hints = list(self.specs.values()), Hints.of(self.specs.values())
        wanted = {*hints.fields, *hints.others, *(text for spec in specs for text in _layout_names(spec))}
        chosen = [value for spec in specs for value in spec.keys.where.values()]
        encodings = [spec.keys.encoding for spec in specs if spec.keys.encoding]
        for done, path in enumerate(paths):
            for member in members(path, partial(_share, progress, done, len(paths))):
                member.expect({*wanted, *chosen}, encodings, _BYTES_PER_INPUT * sum(len(spec.inputs) for spec in specs))
                if recording.is_recording(member.head().decode(errors="replace")):
                    self._recording(member)
                else:
                    for table in tables(member, wanted, hints):
                        self._table(table, member.name != str(path) or table.name != member.name)
        for asset, (_, spool) in self.spools.items():
            spool.settle()
            self.warnings += [
                f"{count:,} rows of {asset} dated {times.iso(first)[:10]} to {times.iso(last)[:10]} were set aside: "
                "the logger's clock seems to have been reset, so their true times are not known."
                for first, last, count in spool.set_aside
            ]

    def _has_misread_times(self) -> bool:
        headings = {clock.heading for clock in self._clocks}
        shared = {
            h: Dates.pooled(clock.dates for clock in self._clocks if clock.heading == h).order() for h in headings
        }
        styles = self._hindsight.styles = {clock.key: clock.style(shared[clock.heading]) for clock in self._clocks}
        return any(styles[clock.key] != (clock.order, clock.zone) for clock in self._clocks)

    def _spool(self, spec: AssetSpec, asset: str) -> Spool:
        if asset not in self.spools:
            self._sizes[spec.name] += 1
            if self._sizes[spec.name] > spec.entry.max_assets:
                raise InputError(f"{spec.name} has more members than its 'max_assets' of {spec.entry.max_assets}")
            own = self.specs[spec.name].member(asset)
            self.spools[asset] = own, Spool(self.folder / str(len(self.spools)), own)
        if self.spools[asset][0].name != spec.name:
            raise InputError(
                f"'{excerpt(asset)}' would be an asset of both {self.spools[asset][0].name} and {spec.name}"
            )
        return self.spools[asset][1]

    def _table(self, table: LogTable, is_one_of_several: bool) -> None:
        planner = Planner(table, self._ends, self._hindsight)
        try:
            accounts, parts = planner.plan({name: self._to_read(spec, planner) for name, spec in self.specs.items()})
        except NoTimeError as error:
            if not is_one_of_several:
                raise
            self._timeless.append(error)
            self.warnings.append(f"{table.name} has no column of times, and was not used.")
            return
        self._clocks += planner.clocks.values()
        by_file = [name for name, owner in self._hindsight.owners.items() if owner == BY_FILE]
        TableReader(table, parts, self.specs, self._spool, self._tallies, self._free_units, by_file).read()
        self._ends |= {part.spec.name: part.clocks[0].end for part in parts if part.clocks[0].is_elapsed}
        self.accounts += accounts
        if not any(account.signals for account in accounts):
            self.warnings.append(f"{table.name} has none of the configured fields, and was not used.")

    def _to_read(self, spec: AssetSpec, planner: Planner) -> list[AssetSpec]:
        if not spec.patterns:
            return [spec]
        bound = self._hindsight.members.setdefault(spec.name, {})
        new = {plain(own): spec.bound(own) for own in planner.members(spec) if plain(own) not in bound}
        # An earlier table may have held a field without {asset}, which every member reads.
        has_shared = any(len(each.patterns) < len(each.inputs) for each in (spec, *spec.overrides.values()))
        self._members_came_late |= bool(new and has_shared and self.accounts)
        bound |= new
        return list(bound.values())

    def _recording(self, member: LogFile) -> None:
        """Recorded traffic keeps its order of arrival, and meets the same rules as it did live."""
        account = Account(member.name, "", ["recorded MQTT messages"])
        for _, piece in member.pieces():
            rejects: list[Reject] = []
            messages = list(recording.decode(piece.split("\n"), rejects))
            batch = self._router.take(messages)
            for asset, readings in batch.readings():
                spool = self._spool(self._router.members[asset], asset)
                spool.write(member.name, readings)
                spool.keeps_order = True
            account.used += batch.counts["reading"]
            account.skipped += Counter(retained=batch.counts["retained"])
            if batch.counts["unused"] and not account.used:
                topics = list(dict.fromkeys(excerpt(message.topic) for message in messages))
                account.skipped["another signal"] += batch.counts["unused"]
                account.examples["another signal"] = f"no configured field is in {', '.join(topics[:12])}"
            if batch.counts["bad_quality"]:
                account.bad_values["values marked as bad"] += batch.counts["bad_quality"]
                account.examples["values marked as bad"] = "by their source's quality or status"
            for reject in rejects + batch.rejects:
                if reject.reason == "ambiguous":
                    raise InputError(f"{member.name}: {excerpt(reject.topic)}: {reject.detail}")
                (account.bad_values if reject.reason == "bad_value" else account.skipped)[reject.reason] += 1
                account.examples.setdefault(reject.reason, f"{excerpt(reject.topic)}: {reject.detail}")
        self.accounts.append(account)

    def _unsplit_fleets(self) -> dict[str, str]:
        """The fleets that came out as one asset, each with what tells its members apart."""
        whole = [name for name, (spec, _) in self.spools.items() if spec.is_fleet and name == spec.name]
        found = {name: BY_FILE for name in whole if any(identity.clashes(self.spools[name][1]))}
        for question, tally in sorted(self._tallies.items(), key=lambda item: -item[1].role.value):
            is_id = tally.role in (Role.OWNER, Role.ID) and len(tally.spans) > 1 and tally.overlaps
            if question.asset in whole and question.column and (is_id or tally.is_several or tally.may_be_several):
                found[question.asset] = question.column
        return found

    def _check_members(self) -> None:
        """A name that fits only some of the fields with {asset} may be a pump's or a tank's."""
        for fleet in (spec for spec in self.specs.values() if spec.is_fleet):
            members = {asset: each for asset, each in self.spools.items() if each[0].name == fleet.name}
            if members and (unknown := [asset for asset in fleet.overrides if asset not in members]):
                self.warnings.append(f"No log has {unknown[0]}, of 'members'. {nearest(unknown[0], members)}")
            lacks = {asset: _lacking(*each) for asset, each in members.items()} if fleet.patterns else {}
            required = fleet.settings.required_signals()
            strangers = [asset for asset, names in lacks.items() if not set(names).isdisjoint(required)]
            for asset, names in lacks.items():
                if asset in strangers and len(strangers) < len(members):
                    del self.spools[asset]
                    self.warnings.append(f"{asset} is left out, since no log has its {', '.join(names)}.")
                elif names:
                    self.warnings.append(f"{asset} does without {', '.join(names)}, which no log has for it.")

    def _check_identities(self) -> None:
        for (asset, name, column, is_long, table), tally in self._tallies.items():
            place = f"{table or 'the logs'}: '{name}' of {asset}"
            if not column and tally.is_several:
                raise InputError(f"{place} fits several series: {tally.shown()}. Set 'field' to one")
            if tally.is_several or tally.may_be_several:
                first, key = excerpt(next(iter(tally.spans))), excerpt(column)
                choices = (
                    f"Choose one with a field such as '{first}.{name}', or with " if is_long else "Choose one with "
                )
                choices += f"'where: {{{key}: {first}}}', or make a fleet with 'columns: {{asset: {key}}}'"
                if tally.is_several:
                    raise SeveralSeriesError(
                        f"{place} fits several series, by '{key}': {tally.shown()}. {choices}", column
                    )
                self.warnings.append(f"{place} is read as one series, though '{key}' is {tally.shown()}. {choices}.")
        for asset, (spec, spool) in self.spools.items():
            for clash in identity.clashes(spool):
                name = next(each.field for each in spec.inputs if each.column == clash.column)
                both = f"{' and '.join(clash.tables)} both hold '{name}' of {asset} for the same period"
                if clash.differ:
                    example = f"{Path(clash.tables[0]).name.partition('.')[0]}.{name}"
                    raise InputError(f"{both}, with different values. Leave one out, or set 'field: {example}'")
                self.warnings.append(f"{both}, and are read as one series.")

    def _check(self) -> None:
        """A field that no log has is a mistake, unless the logs are plainly about other assets."""
        read = {spec.name for spec, _ in self.spools.values()}
        by_entry: dict[str, list[Account]] = {}
        for account in self.accounts:
            by_entry.setdefault(account.entry, []).append(account)
        for spec in self.specs.values():
            accounts = by_entry.get(spec.name, [])
            found = {signal for account in accounts for signal in account.signals}
            missing = [each for each in spec.inputs if each.wire.expected and each.name not in found]
            if read and spec.name not in read and not found:
                self.warnings.append(f"No log has readings for {spec.name}.")
            elif accounts and missing and not (spec.keys.where and spec.name not in read):
                offered = {name for account in accounts for name in account.names} - {e.field for e in spec.inputs}
                place = f"{accounts[0].table} ({accounts[0].how[0]})" if len(accounts) == 1 else "the logs"
                raise InputError("\n".join(f"{place}: {_no_column(spec, each, sorted(offered))}" for each in missing))
            for each in spec.inputs:
                if spec.name in read and each.name in spec.settings.implied_signals() and each.name not in found:
                    others = {name for account in accounts for name in account.names} - {e.field for e in spec.inputs}
                    if (hint := nearest(each.field, others)).startswith("Did") and not each.wire.expected:
                        self.warnings.append(f"No log has '{each.field}', so {spec.name} does without it. {hint}")
                key = f"{WRONG_UNIT} of {each.name}"
                refused = [account for account in accounts if key in account.examples]
                if refused and not any(account.good_values[each.name] for account in accounts):
                    raise InputError(f"{refused[0].table}: {each.field}: {refused[0].examples[key]}")
        if not read:
            causes = [
                f"{account.table}: no row could be used. {'; '.join(losses(account)) or 'It has none.'}"
                + (_QUALITY_HINT if any("marked as bad" in reason for reason in account.bad_values) else "")
                for account in self.accounts
            ]
            raise InputError("\n".join(causes) or "the files hold no log")

    def _subject(self, account: Account) -> str:
        return Path(account.table).name + (f" for {account.entry}" if len(self.specs) > 1 and account.entry else "")

    def describe(self) -> list[str]:
        """How each file was read, and what was not used."""
        lines = []
        for account in (each for each in self.accounts if each.used or each.skipped):
            lines.append(f"{self._subject(account)}: {'; '.join(account.how)}. {account.used:,} rows used.")
            lines += [f"{self._subject(account)}: {line}." for line in (*losses(account), *account.warnings)]
        return lines

    def heavy_losses(self) -> list[str]:
        """A sentence for each log of which more than a few percent of the rows could not be used."""
        lines = []
        for account in self.accounts:
            lost = Counter({reason: count for reason, count in account.skipped.items() if reason not in OTHER_ROWS})
            total = account.used + lost.total()
            if lost.total() > _HEAVY_LOSS * total:
                reason = lost.most_common(1)[0][0]
                example = f" ({account.examples[reason]})" if reason in account.examples else ""
                share = f"{100 * lost.total() / total:.0f} % of the rows of {self._subject(account)}"
                lines.append(f"{share} were skipped ({lost.total():,} of {total:,}), most for: {reason}{example}.")
        return lines


_QUALITY_HINT = ". If those flags mean good, list them as in 'quality: {good: [0]}'"


def _lacking(spec: AssetSpec, spool: Spool) -> list[str]:
    expected = (each for each in spec.inputs if each.wire.expected)
    return [each.wire.signal.name for each in expected if not any(part.filled[each.column] for part in spool.stretches)]


def _layout_names(spec: AssetSpec) -> list[str]:
    columns = spec.keys.columns
    return [*filter(None, (columns.asset, columns.value, *columns.name)), *spec.keys.where]


def _no_column(spec: AssetSpec, each: Input, offered: list[str]) -> str:
    start = f"no column '{each.field}' for {spec.name}'s {each.wire.signal.name}."
    if not each.is_operand and re.search(r"\s[-+*/]\s", each.field):
        return f"{start} For arithmetic on columns, write '{{formula: {each.field}}}'."
    hint = nearest(each.field, offered)
    if not hint.startswith("Did"):
        hint += " If each row holds one value, name its columns with 'columns: {name: ..., value: ...}'."
    return f"{start} {hint}" if each.field.isascii() else f"{start} {hint} If the names look garbled, set 'encoding'."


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
