"""The live service's synchronous half: messages in, one commit out. One thread at a time calls it."""

import json
import logging
from collections import Counter, deque
from dataclasses import dataclass

import msgspec

from heatwatch.monitor.config.assets import AssetSpec
from heatwatch.monitor.config.loading import Config
from heatwatch.monitor.engine.asset import Asset
from heatwatch.monitor.engine.records import Command, Message, Reject, Skipped, Update
from heatwatch.monitor.errors import excerpt
from heatwatch.monitor.intake.router import Router
from heatwatch.monitor.store import database
from heatwatch.monitor.store.history import SERVICE, History, StoredAsset
from heatwatch.monitor.store.store import Commit, Store
from heatwatch.monitor.times import SECOND, iso

log = logging.getLogger(__name__)
_LEAST_JOURNAL = 16_384  # bytes
_SKIPPED = {
    "late": "its step was already closed: it is a repeat, or later than 'wait' allows",
    "ahead": "its time jumped ahead, and the readings after it did not follow",
}


@dataclass
class _Watched:
    asset: Asset
    last_heard: float  # by the monotonic clock
    journal_room: int = 0  # bytes; a checkpoint is due when the journal has outgrown the last one
    status: float = -1


class Pipeline:
    def __init__(self, config: Config, store: Store, now: int, uptime: float) -> None:
        """`now` is the wall clock, which only dates events; `uptime` is a monotonic one in s, which times silence."""
        self.config, self.store = config, store
        self.router = Router(config.assets.values(), store.births())
        self.counts: Counter[str] = Counter()
        self.rejected: Counter[str] = Counter()
        self.recent: deque[Message] = deque(maxlen=20)
        self.pending = Commit()
        self._watched: dict[str, _Watched] = {}
        self._due: set[str] = set()
        with store.history() as history:
            self.service_alerts = history.service_alerts()
            for stored in history.assets():
                spec = config.assets.get(stored.entry)
                if spec is not None and (spec.is_fleet or stored.name == spec.name):
                    self._restore(history, stored, spec, now, uptime)
        for name, spec in self.router.members.items():
            if name not in self._watched:
                self._watch(Asset(name, spec), uptime)

    @property
    def assets(self) -> dict[str, AssetSpec]:
        return self.router.members

    def _watch(self, asset: Asset, uptime: float) -> _Watched:
        self._watched[asset.name] = watched = _Watched(asset, uptime)
        return watched

    def _restore(self, history: History, stored: StoredAsset, spec: AssetSpec, now: int, uptime: float) -> None:
        try:
            asset = Asset(stored.name, spec, history.checkpoint(stored.name))
            watched = self._watch(asset, uptime)
            if stored.basis == spec.basis:
                journal = history.journal(asset.name, len(spec.kind.signals))
                update = asset.feed(journal) if len(journal.times) else Update()
                update.skipped.clear()  # they were counted when they came
                watched.journal_room = _LEAST_JOURNAL - journal.values.nbytes
            else:
                before, after = json.loads(stored.basis), json.loads(spec.basis)
                changed = ", ".join(key for key in before | after if before.get(key) != after.get(key))
                reason = f"The configuration changed ({changed}), so the baseline is learned again."
                log.warning("%s: %s", asset.name, reason)
                update = asset.start_over(now, reason)
        except msgspec.DecodeError as error:
            raise database.failure(self.store.path, f"the state of {stored.name}: {error}") from None
        update.alerts += asset.drop_stale_limits(now)
        self.router.join(asset.name, spec)
        self.router.latest[asset.name] = asset.latest
        self._note(watched, update, now)

    def take(self, messages: list[Message], now: int, uptime: float) -> None:
        batch = self.router.take(messages)
        self.recent.extend(message._replace(payload=message.payload[:500]) for message in messages[-20:])
        self.counts += batch.counts + Counter(message=len(messages))
        self.pending.births |= batch.births
        self.set_aside(batch.rejects)
        for name, readings in batch.readings():
            watched = self._watched.get(name) or self._watch(Asset(name, self.assets[name]), uptime)
            if name in batch.alive:
                watched.last_heard = uptime
            watched.journal_room -= readings.values.nbytes
            self.pending.add_readings(name, readings)
            self._note(watched, watched.asset.feed(readings), now)

    def tick(self, now: int, uptime: float) -> None:
        """Notice silence, end shelvings, and carry out the commands that people have given."""
        with self.store.history() as history:
            commands = history.commands()
        for number, name, command in commands:
            if number > self.pending.commands_done:
                self.pending.commands_done = number
                self._command(name, command, now)
        for watched in self._watched.values():
            update = watched.asset.tick(now, int((uptime - watched.last_heard) * SECOND))
            if update.alerts or watched.journal_room <= 0:
                self._note(watched, update, now)
        self.service_event(Update(alerts=self.service_alerts.tick(now)))

    def _command(self, name: str, command: Command, now: int) -> None:
        if name == SERVICE:
            self.service_event(Update(alerts=self.service_alerts.apply(command)))
        elif name in self._watched:
            self._due.add(name)
            self._note(self._watched[name], self._watched[name].asset.command(command), now)

    def service_event(self, update: Update) -> None:
        if update.alerts:
            self.pending.service_alerts = self.service_alerts
            self._announce(update)

    def set_aside(self, rejects: list[Reject]) -> None:
        self.pending.rejects += rejects
        for reject in rejects:
            self.rejected[reject.reason] += 1
            count = self.rejected[reject.reason]
            if count & (count - 1) == 0:  # the first, second, fourth, ...: a flood stays out of the log
                log.warning(
                    "Set aside (%s, %d so far) from %s: %s", reject.reason, count, excerpt(reject.topic), reject.detail
                )

    def _note(self, watched: _Watched, update: Update, now: int) -> None:
        name = watched.asset.name
        if update.skipped:
            self.set_aside([self._as_reject(watched.asset, skipped, now) for skipped in update.skipped])
        if update.results or update.alerts:
            self._announce(update)
            self.counts["repeated"] += update.repeated
            self.counts["step"] += sum(len(results.times) for results in update.results)
        # Checkpointing the end of learning saves commissioning a second time after a crash.
        learned = bool(update.results) and watched.status == 0 != update.results[-1].values[-1, 0]
        if update.results:
            watched.status = update.results[-1].values[-1, 0]
        if update.alerts or learned or watched.journal_room <= 0:
            self._due.add(name)

    def _announce(self, update: Update) -> None:
        self.pending.add_update(update)
        for event in update.alerts:
            level = logging.WARNING if event.event == "raised" else logging.INFO
            log.log(level, "%s: %s %s: %s", event.asset, event.alert, event.event, event.message)

    def _as_reject(self, asset: Asset, skipped: Skipped, now: int) -> Reject:
        values = {wire.signal.name: skipped.values[wire.column] for wire in asset.spec.wires}
        reading = msgspec.json.encode({"asset": asset.name, "time": iso(skipped.time), "si_values": values})
        detail = f"the reading of {iso(skipped.time)}: {_SKIPPED[skipped.reason]}"
        return Reject(now, asset.spec.wires[0].topic, skipped.reason, detail, reading)

    def commit(self, everything: bool = False) -> bool:
        """Store what is pending, and say whether there is anything new to deliver. If this raises, call it again."""
        for name in self._watched if everything else self._due:
            watched = self._watched[name]
            watched.journal_room = max(self.pending.add_checkpoint(watched.asset), _LEAST_JOURNAL)
        self._due.clear()
        done = self.pending
        if done != _NOTHING:
            self.store.commit(done)
            self.pending = Commit()
        return bool(done.results or done.alerts)

    def expire(self) -> Counter[str]:
        """Apply the retention, counted back from each asset's latest reading. Returns what outputs lost by it."""
        lost: Counter[str] = Counter()
        if self.config.site.retention is not None:
            for name, watched in self._watched.items():
                lost.update(self.store.expire(name, watched.asset.latest - round(self.config.site.retention * SECOND)))
        return lost


_NOTHING = Commit()
