"""The live service's synchronous half: messages in, one commit out. One thread at a time calls it."""

from collections import Counter, deque
from collections.abc import Container
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import reduce

import msgspec

from heatwatch.monitor.config.assets import AssetSpec
from heatwatch.monitor.config.loading import Config
from heatwatch.monitor.engine.asset import Asset
from heatwatch.monitor.engine.records import Command, Message, Readings, Reject, Update
from heatwatch.monitor.intake.router import Router
from heatwatch.monitor.service import bookkeeping
from heatwatch.monitor.store import database
from heatwatch.monitor.store.history import SERVICE, History, StoredAsset
from heatwatch.monitor.store.store import Commit, Store
from heatwatch.monitor.times import SECOND

_LEAST_JOURNAL = 16_384  # bytes


@dataclass(eq=False)
class _Watched:
    asset: Asset
    last_heard: float  # by the monotonic clock
    journal_room: int = 0  # bytes; a checkpoint is due when the journal has outgrown the last one
    # While another thread commissions the asset, nothing here touches it, and its readings wait in the journal.
    job: Future[Update] | None = None
    waiting: list[Readings] = field(default_factory=list)
    repeats: set[tuple[str, int]] = field(default_factory=set)  # among those that wait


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
        self._away: deque[_Watched] = deque()  # in the order of their jobs
        self._workshop = ThreadPoolExecutor(1, "commissioning")
        self.commissioning = 0  # as of the last commit
        with store.history() as history:
            self.service_alerts = history.service_alerts()
            for stored in history.assets():
                spec = config.assets.get(stored.entry)
                if spec is not None and (spec.is_fleet or stored.name == spec.name):
                    self._restore(history, stored, spec, now, uptime)
        for name, spec in self.router.members.items():
            if name not in self._watched:
                self._watch(Asset(name, spec), uptime)
        self.commissioning = len(self._away)

    def close(self) -> None:
        self._workshop.shutdown(cancel_futures=True)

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
            if stale := asset.drop_stale_alerts(now):
                self._note(watched, Update(alerts=stale), now)
            self.router.join(asset.name, spec)
            self.router.latest[asset.name] = asset.latest
            if stored.basis != spec.basis:
                self._note(watched, bookkeeping.learn_again(asset, stored.basis, now), now)
                return
            journal = history.journal(asset.name, len(spec.kind.signals))
            watched.journal_room = _LEAST_JOURNAL - journal.values.nbytes
            if len(journal.times):
                self.router.latest[asset.name] = int(journal.times[-1])
                self._feed(watched, journal, now, {(asset.name, time) for time in journal.times.tolist()})
        except msgspec.DecodeError as error:
            raise database.failure(self.store.path, f"the state of {stored.name}: {error}") from None

    def take(self, messages: list[Message], now: int, uptime: float) -> None:
        batch = self.router.take(messages)
        self.recent.extend(message._replace(payload=message.payload[:500]) for message in messages[-20:])
        self.counts += batch.counts + Counter(message=len(messages))
        self.pending.births |= batch.births
        for name, readings in batch.readings():
            watched = self._watched.get(name) or self._watch(Asset(name, self.assets[name]), uptime)
            # A gateway that repeats one old reading, or whose clock went back, is as good as silent.
            if batch.alive.get(name, 0) > watched.asset.latest:
                watched.last_heard = uptime
            watched.journal_room -= readings.values.nbytes
            self.pending.add_readings(name, readings)
            self._feed(watched, readings, now, batch.sent_again)
        self.set_aside(batch.rejects)

    def _feed(self, watched: _Watched, readings: Readings, now: int, repeats: Container[tuple[str, int]] = ()) -> None:
        name = watched.asset.name
        if watched.job is not None:
            watched.waiting.append(readings)
            watched.repeats.update(key for time in readings.times.tolist() if (key := (name, time)) in repeats)
        elif watched.asset.will_commission(readings):
            watched.job = self._workshop.submit(bookkeeping.feed, watched.asset, readings, repeats)
            self._away.append(watched)
        else:
            self._note(watched, bookkeeping.feed(watched.asset, readings, repeats), now)

    def catch_up(self, now: int) -> None:
        """Take back the assets that have been commissioned, and give them the readings that waited."""
        while self._away and (job := self._away[0].job) is not None and job.done():
            watched = self._away.popleft()
            watched.job, watched.journal_room = None, 0
            self._note(watched, job.result(), now)
            if watched.waiting:
                waiting, repeats, watched.waiting, watched.repeats = watched.waiting, watched.repeats, [], set()
                self._feed(watched, reduce(Readings.followed_by, waiting), now, repeats)

    def tick(self, now: int, uptime: float) -> None:
        """Notice silence, end shelvings, and carry out the commands that people have given."""
        with self.store.history() as history:
            commands = history.commands()
        for number, name, command in commands:
            if name in self._watched and self._watched[name].job is not None:
                break  # commands keep their order
            if number > self.pending.commands_done:
                self.pending.commands_done = number
                self._command(name, command, now)
        for watched in self._watched.values():
            if watched.job is None:
                alerts = watched.asset.tick(now, int((uptime - watched.last_heard) * SECOND))
                if alerts or watched.journal_room <= 0:
                    self._note(watched, Update(alerts=alerts), now)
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
        bookkeeping.count_rejects(rejects, self.rejected)

    def _note(self, watched: _Watched, update: Update, now: int) -> None:
        name = watched.asset.name
        if update.skipped:
            self.set_aside([bookkeeping.as_reject(watched.asset, skipped, now) for skipped in update.skipped])
        if update.repeated:
            self.counts["repeated"] += update.repeated
        if update.results or update.alerts:
            self._announce(update)
            self.counts["step"] += sum([len(results.times) for results in update.results])
        if update.alerts or watched.journal_room <= 0:
            self._due.add(name)

    def _announce(self, update: Update) -> None:
        self.pending.add_update(update)
        bookkeeping.log_alerts(update.alerts)

    def commit(self, everything: bool = False) -> bool:
        """Store what is pending, and say whether there is anything new to deliver. If this raises, call it again."""
        for watched in (self._watched[name] for name in (self._watched if everything else self._due)):
            if watched.job is None:
                watched.journal_room = max(self.pending.add_checkpoint(watched.asset), _LEAST_JOURNAL)
        self._due.clear()
        done = self.pending
        if done != _NOTHING:
            self.store.commit(done)
            self.pending = Commit()
        self.commissioning = len(self._away)
        return bool(done.results or done.alerts)

    def expire(self) -> Counter[str]:
        """Apply the retention, counted back from each asset's latest reading. Returns what outputs lost by it."""
        lost: Counter[str] = Counter()
        if self.config.site.retention is not None:
            for name, watched in self._watched.items():
                lost.update(self.store.expire(name, watched.asset.latest - round(self.config.site.retention * SECOND)))
        return lost


_NOTHING = Commit()
