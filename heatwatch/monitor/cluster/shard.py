"""The assets of one partition. What they do depends on its records and the configuration alone."""

import logging
import zlib
from collections import Counter
from dataclasses import dataclass, field

import msgspec

from heatwatch.monitor.cluster import present, records, saved
from heatwatch.monitor.cluster.crashes import SEVERAL, CrashNote
from heatwatch.monitor.cluster.records import Handover, Input, Listing, Measured, Order, Piece, Result, Tick
from heatwatch.monitor.cluster.saved import Keys, Saved
from heatwatch.monitor.cluster.sender import Sender
from heatwatch.monitor.config.assets import AssetSpec
from heatwatch.monitor.config.loading import Config
from heatwatch.monitor.engine import messages, together
from heatwatch.monitor.engine.asset import Asset
from heatwatch.monitor.engine.host import Host
from heatwatch.monitor.engine.records import AlertEvent, Readings, Reject, Update
from heatwatch.monitor.errors import ServiceError, excerpt
from heatwatch.monitor.live.bookkeeping import as_reject
from heatwatch.monitor.process import wall_clock
from heatwatch.monitor.store.store import stored_forecast, stored_rows
from heatwatch.monitor.times import SECOND

log = logging.getLogger(__name__)
_BEHIND = SECOND // 10


@dataclass
class Tally:
    """Since the worker started."""

    counts: Counter[str] = field(default_factory=Counter)
    rejected: Counter[str] = field(default_factory=Counter)


class Shard:
    def __init__(
        self, config: Config, number: int, sender: Sender, tally: Tally, note: CrashNote | None = None
    ) -> None:
        self.config, self.number, self.sender, self.tally = config, number, sender, tally
        self.clock = 0  # when its last record was sent; 0 until its assets are loaded
        self._host = Host(self)
        self._saved: dict[str, Saved] = {}
        self._events: list[AlertEvent] = []  # they wait for their assets' checkpoints
        self._is_replaying = False
        self._waiting: dict[str, Measured] = {}  # by asset, to be judged together
        self._roster: dict[str, None] = {}
        self._listed = 0  # of the roster's names, in the store
        self._crash_note = note or CrashNote()

    @property
    def assets(self) -> dict[str, AssetSpec]:
        return {name: asset.spec for name, asset in dict(self._host.assets).items()}

    def take(self, keys: Keys, data: bytes | None) -> None:
        try:
            record: Input = records.decode(data, Input)
        except msgspec.DecodeError as error:
            self._set_aside(wall_clock(), "unreadable", str(error), data or b"")
            return
        self._keys, self._now = keys, record.sent
        if not self.clock:
            self._open()
        if not isinstance(record, Measured):
            self._catch_up()
        match record:
            case Measured():
                self._measured(record)
            case Tick():
                self._host.tick(record.sent, record.sent, record.since)
            case Order():
                self._order(record)
            case Piece():
                Saved(record.asset).receive(keys, record.number, record.data)
            case Handover():
                self._handover(record)
        self._checkpoint()
        self.clock = record.sent

    def settle(self, keys: Keys) -> None:
        """Call it before each commit."""
        self._keys = keys
        self._catch_up()
        if self._listed != len(self._roster):
            saved.set_roster(keys, list(self._roster))
            self._listed = len(self._roster)

    def _open(self) -> None:
        self._roster = dict.fromkeys(saved.roster(self._keys))
        self._listed = len(self._roster)
        for name, spec in self.config.assets.items():
            if not spec.is_fleet and self.sender.cluster.partition_of(name) == self.number:
                self._watch(name, spec)
        for name in [name for name in self._roster if name not in self._saved]:
            self._restore(name, None)

    def _watch(self, name: str, spec: AssetSpec) -> Asset:
        if name not in self._saved and not self._restore(name, spec):
            self._saved[name] = Saved(name)
            self._host.add(Asset(name, spec), self._now)
            self._checkpoint()
        self._roster[name] = None
        return self._host.assets[name]

    def _restore(self, name: str, spec: AssetSpec | None) -> bool:
        """Without `spec`, as a member of its fleet. If that has left the configuration, it lies dormant."""
        place, host = Saved(name), self._host
        try:
            if (found := place.load(self._keys)) is None:
                return False
        except msgspec.DecodeError as error:
            raise ServiceError(f"the state of {name} in {self.sender.cluster.changelog} is damaged: {error}") from None
        checkpoint, entries = found
        if spec is None and not ((spec := self.config.spec_of(checkpoint.entry, name)) and spec.is_fleet):
            return False
        self._saved[name], asset = place, Asset(name, spec, checkpoint.state)
        heard = entries[-1].heard if entries else checkpoint.heard
        if spec.changes_since(checkpoint.basis) and not asset.is_mended_since(checkpoint.basis):
            asset, update = self._change_settings(asset, checkpoint.basis, checkpoint.state)
            host.note(host.add(asset, heard), update)
        else:
            host.restore(asset, heard, self._now, (checkpoint.entry, checkpoint.basis) == (spec.name, spec.basis))
            # Their results went out before they were committed. An alert would have brought a checkpoint, so any
            # that comes now is new, and follows from a changed setting.
            self._is_replaying = True
            host.feed([(asset, Readings.joined(_journal(found, spec), spec.width))] if entries else [], ())
            self._is_replaying = False
        self._list(host.assets[name])  # a worker that was cut off may have sent an older listing late
        self._checkpoint()
        return True

    def _change_settings(self, asset: Asset, basis: str, state: bytes) -> tuple[Asset, Update]:
        """What it had learned is kept, and comes back if the change is undone."""
        place, spec, changed = self._saved[asset.name], asset.spec, ", ".join(asset.spec.changes_since(basis))
        fitting = [each for each in place.former_bases(self._keys) if not spec.changes_since(each)]
        former = place.take_former(self._keys, fitting[-1]) if fitting else None
        place.keep_former(self._keys, basis, state)
        if former is None:
            reason = f"The configuration changed ({changed}), so the baseline is learned again. {messages.UNDOABLE}"
            result = asset, asset.start_over(self._now, reason)
        else:
            reason = messages.change_undone(changed)
            result = present.go_back(asset, Asset(asset.name, spec, former).state, self._now, reason)
        log.warning("%s: %s", asset.name, reason)
        return result

    def recall(self, asset: Asset) -> tuple[bytes | None, list[Readings]]:
        found = self._saved[asset.name].load(self._keys)
        return (found[0].state, _journal(found, asset.spec)) if found else (None, [])

    def _spec(self, record: Measured | Handover) -> AssetSpec | None:
        spec = self.config.spec_of(record.entry, record.asset)
        if spec is None:
            detail = f"the worker's configuration has no asset '{excerpt(record.asset)}'"
            self._set_aside(record.sent, "configuration", detail)
            return None
        return spec

    def _measured(self, record: Measured) -> None:
        if (spec := self._spec(record)) is None:
            return
        if not records.suits(record, spec):
            detail = f"the bridge and the worker differ on the kind, signals or units of {spec.name}"
            self._set_aside(record.sent, "configuration", detail)
            return
        if record.asset in self._waiting or len(self._waiting) == together.MOST_ASSETS:
            self._catch_up()
        self._watch(record.asset, spec)
        self._waiting[record.asset] = record
        # Only a worker that is behind waits for more records. The next tick or commit ends that.
        if self._crash_note.is_wary or wall_clock() - record.sent < _BEHIND:
            self._catch_up()

    def _catch_up(self) -> None:
        waiting, self._waiting, host = list(self._waiting.values()), {}, self._host
        if not waiting:
            return
        assets, first = [host.assets[record.asset] for record in waiting], waiting[0]
        arrived = [
            (asset, _widened(record.packed.readings(), asset.spec, asset.spec.operands))
            for asset, record in zip(assets, waiting, strict=True)
        ]
        checksum = zlib.crc32(first.asset.encode(), zlib.crc32(first.packed.times))
        if not self._crash_note.begin(SEVERAL if len(waiting) > 1 else checksum):
            host.set_aside(*arrived[0], "a worker has died of it twice")  # it would end one worker after another
            return
        for record in waiting:
            host.hear(record.asset, record.alive, record.sent)
            if self._saved[record.asset].append(self._keys, host.heard[record.asset], record.packed):
                host.due.add(record.asset)
        try:
            host.feed(arrived, {(record.asset, time) for record in waiting for time in record.repeats})
        finally:
            self._crash_note.end()
        self.tally.counts["reading"] += sum(len(readings.times) for _, readings in arrived)
        self._checkpoint()

    def _order(self, order: Order) -> None:
        if asset := self._host.assets.get(order.asset):
            self._host.due.add(asset.name)
            if order.command.is_about_an_alert:
                self._host.note(asset, Update(alerts=asset.state.alerts.apply(order.command)))
            else:
                self._host.note(asset, present.change_logbook(asset, order.command))
        else:
            detail = f"'{order.command.action}' is for '{excerpt(order.asset)}', which this worker does not watch"
            self._set_aside(order.sent, "configuration", detail)

    def _handover(self, handover: Handover) -> None:
        name, now = handover.asset, handover.sent
        state = Saved(name).received(self._keys, handover.pieces)
        if (spec := self._spec(handover)) is None:
            return
        asset = self._watch(name, spec)
        if self._saved[name].origin == handover.origin:
            return
        changes = spec.changes_since(handover.basis)
        if changes or zlib.crc32(state) != handover.checksum:
            cause = "was learned with another configuration" if changes else "came incomplete"
            self._set_aside(now, "configuration", f"the state that was handed over for {name} {cause}")
            return
        update = asset.start_over(now, "The state of a single process took its place.")
        self._saved[name].origin = handover.origin
        self._host.note(self._host.add(Asset(name, spec, state), now), update)

    def keep(self, asset: Asset, update: Update) -> None:
        sender, counts = self.sender, self.tally.counts
        self._events += update.alerts
        if self._is_replaying:
            return
        for results in update.results:
            counts["step"] += len(results.times)
            for row in stored_rows(results):
                sender.about("results", asset.name, Result(asset.spec.name, row))
        for issued in update.forecasts:
            sender.about("forecasts", asset.name, stored_forecast(issued))
        if update.skipped:
            sender.report([], [as_reject(asset, each, self._now) for each in update.skipped], self.tally.rejected)
        if update.repeated:
            counts["repeated"] += update.repeated

    def _checkpoint(self) -> None:
        """Of the assets that are due. Their alerts follow, so that whoever hears of one finds it listed."""
        while self._host.due:
            asset = self._host.assets[name := self._host.due.pop()]
            spec, heard = asset.spec, self._host.heard[name]
            self._saved[name].checkpoint(self._keys, heard, spec.name, spec.basis, asset.save())
            self._list(asset)
        if self._events:
            events, self._events = self._events, []
            self.sender.report(events, [], self.tally.rejected)

    def _list(self, asset: Asset) -> None:
        self.sender.send(
            "assets", asset.name, Listing(asset.spec.name, asset.latest, asset.state.alerts, asset.state.logbook)
        )

    def _set_aside(self, now: int, reason: str, detail: str, payload: bytes = b"") -> None:
        reject = Reject(now, self.sender.cluster.name("readings"), reason, detail, payload)
        self.sender.report([], [reject], self.tally.rejected)


def _journal(found: tuple[saved.Checkpoint, list[saved.JournalEntry]], spec: AssetSpec) -> list[Readings]:
    checkpoint, entries = found
    return [_widened(entry.packed.readings(), spec, spec.operands_in(checkpoint.basis)) for entry in entries]


def _widened(readings: Readings, spec: AssetSpec, operands: list[str]) -> Readings:
    return Readings(readings.times, spec.widened(readings.values, operands))
