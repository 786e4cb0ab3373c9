"""The live service's synchronous half: messages in, one commit out. One thread at a time calls it."""

import logging
from collections import Counter
from collections.abc import Callable, Iterable
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass, field, replace
from functools import partial
from heapq import nsmallest
from typing import Any

from heatwatch.models.core.kind import Steps
from heatwatch.monitor.config.assets import AssetSpec
from heatwatch.monitor.config.loading import Config
from heatwatch.monitor.engine.asset import Asset, settings_checksum
from heatwatch.monitor.engine.checkpoint import MIXED
from heatwatch.monitor.engine.host import Host, Repeats, feed_alone
from heatwatch.monitor.engine.layout import Layout
from heatwatch.monitor.engine.records import AlertEvent, Command, Message, Readings, Reject, Update
from heatwatch.monitor.errors import InputError
from heatwatch.monitor.fleet import days
from heatwatch.monitor.history import future, settings
from heatwatch.monitor.intake.messages.router import RoutedBatch, Router
from heatwatch.monitor.live import bookkeeping, quarantine
from heatwatch.monitor.live.rejudging import Arrivals, JobOrder, Rejudging
from heatwatch.monitor.live.weather import LiveWeather
from heatwatch.monitor.store import learned, logbook, retention, staging
from heatwatch.monitor.store.history import SERVICE
from heatwatch.monitor.store.store import Commit, Store
from heatwatch.monitor.times import SECOND

log = logging.getLogger(__name__)
_LEAST_JOURNAL = 16_384  # bytes
# A fleet's journals fill at the same time, and its checkpoints hold up the readings. So they are spread over this many
# ticks, and over fewer if the journals have gone on to fill as far again.
_CHECKPOINT_TICKS, _URGENT_TICKS = 200, 40
_FOR_A_RELOAD = 10 * SECOND  # for which an import waits for the asset that was saved with it
_BACKLOG_ENDS, _LONGEST_BACKLOG = 5.0, 600.0  # s without a reading of the asset; s since the start
_NOTHING = Commit()


@dataclass(eq=False, slots=True)
class _Watched:
    layout: Layout
    journal_room: int = _LEAST_JOURNAL  # bytes; a checkpoint is due when the journal has outgrown the last one
    steps: list[Steps] = field(default_factory=list)  # since the checkpoint
    keep_readings_until: int = 0  # for a former state, by the wall clock


class Pipeline:
    def __init__(self, config: Config, store: Store, now: int, uptime: float) -> None:
        """`now` is the wall clock, which only dates events; `uptime` is a monotonic one in s, which times silence."""
        self.store, self.pending = store, Commit()
        self.counts: Counter[str] = Counter()
        self.rejected: Counter[str] = Counter()
        self.recent = bookkeeping.Recent()
        self.rejudging = Rejudging(store)
        self.router = Router(())
        self.weather = LiveWeather(store)
        self._host = Host(self)
        self._began = now, uptime
        self.has_backlog = False  # whether a broker may hold readings from before the start
        self._watched: dict[str, _Watched] = {}
        # An asset is away while it is commissioned, or its settings are changed. Its readings wait in the journal.
        self._away: dict[str, Arrivals] = {}
        self._commissioning: dict[str, tuple[Future[Update], int]] = {}  # with the readings that it is fed
        self._thread = ThreadPoolExecutor(1, "commissioning")
        with store.history() as history:
            self.service_alerts = history.service_alerts()
        try:
            self._configure(config, now, uptime)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self.rejudging.close()
        self._thread.shutdown(cancel_futures=True)

    @property
    def assets(self) -> dict[str, AssetSpec]:
        return self.router.members

    @property
    def commissioning(self) -> int:
        """How many assets have slow work going on."""
        return len(self._commissioning) + len(self.rejudging)

    def reconfigure(self, config: Config, now: int, uptime: float) -> None:
        """An asset whose entry is unchanged goes on untouched. If the store cannot be written, nothing has changed."""
        changed = [
            name
            for name, asset in self._host.assets.items()
            if not _is_same(asset.spec, config.spec_of(asset.spec.name, name))
        ]
        self._host.due.update(changed)
        self.commit()
        heard = {name: self._host.heard[name] for name in changed}
        for name in changed:  # what another thread has begun is done again from the store
            self._forget(name)
        self._configure(config, now, uptime)
        self._host.heard |= {name: clock for name, clock in heard.items() if name in self._watched}

    def _configure(self, config: Config, now: int, uptime: float) -> None:
        latest, config = self.router.latest, self.weather.inform(config)
        self.config, self.router, self._now = config, Router(config.assets.values(), self.store.births()), now
        specs = [each for spec in config.assets.values() for each in (spec, *spec.overrides.values())]
        self.pending.layouts |= {each.id: each.text for each in map(Layout.of, specs)}
        with self.store.history() as history:
            stored, keeping = history.assets(), dict(learned.keeping_readings(history.connection, now))
        for name, entry, *_ in stored:
            if (spec := config.spec_of(entry, name)) is None:
                continue
            if name == spec.name:  # it takes up no member's place
                self.assets[name] = spec
            self.router.join(name, spec)
            if name in self._watched:
                self.router.latest[name] = latest.get(name, 0)
            else:
                self._restore(name, spec, uptime)
                self._watched[name].keep_readings_until = keeping.get(name, 0)
        for name, spec in self.router.members.items():
            if name not in self._watched:
                self._watch(Asset(name, spec), uptime)
        fleets = {spec.name for spec in config.assets.values() if spec.is_fleet}
        self._empty_fleets, self._started = fleets, uptime  # the first tick sorts out those that have members

    def _watch(self, asset: Asset, uptime: float) -> Asset:
        self._watched[asset.name] = _Watched(Layout.of(asset.spec))
        asset.state.judged_with = settings_checksum(asset.spec)
        return self._host.add(asset, round(uptime * SECOND))

    def _forget(self, name: str) -> None:
        self.rejudging.stop(name)
        self._host.remove(name)
        for each in (self._watched, self._away, self._commissioning):
            each.pop(name, None)

    def _restore(self, name: str, spec: AssetSpec, uptime: float) -> None:
        with self.store.transaction() as connection:
            basis, saved = learned.checkpoint(connection, name) or ("", b"")
            asset = Asset(name, spec, saved)  # also under other settings, so that an unreadable state stops the start
            if asset.is_mended_since(basis):
                learned.relabel(connection, name, basis, spec)
                basis = spec.basis
            journal = Readings.joined(learned.journal(connection, name, basis, Layout.of(spec)), spec.width)
            entries = logbook.standing(connection, name)
        self.router.latest[name] = int(journal.times[-1]) if len(journal.times) else asset.latest
        if spec.changes_since(basis):
            self._watch(Asset.new(name, spec, entries), uptime).state.alerts = asset.state.alerts
            self._away[name] = waiting = Arrivals()
            work = partial(settings.reconfigure, basis=basis, saved=saved, journal=journal)
            self.rejudging.planned[name] = JobOrder(work, waiting=waiting)
            return
        asset.take_logbook(entries)  # a checkpoint of an earlier format has only some
        before, checksum = asset.state.judged_with, settings_checksum(spec)
        asset.state.judged_with = checksum if before in (0, checksum) else MIXED
        self._watched[name] = _Watched(Layout.of(spec), max(len(saved), _LEAST_JOURNAL) - journal.values.nbytes)
        self._host.restore(asset, round(uptime * SECOND), self._now, (basis, before) == (spec.basis, checksum))
        if len(journal.times):
            self._feed([(asset, journal)], {(name, time) for time in journal.times.tolist()})
        if future.is_in_the_future(asset.latest, self._now):
            self.rejudging.planned[name] = JobOrder(partial(future.mend, is_asked_for=False))
        self.rejudging.plan_if_outdated(asset)

    # Readings

    def take(self, messages: list[Message], now: int, uptime: float) -> None:
        self.recent.add(messages)
        self.counts["message"] += len(messages)
        self._now = now
        messages = self.weather.sort_out(messages)
        self._take_weather()
        for batch in quarantine.route(self.router, messages):
            self._take(batch, uptime)

    def _take_weather(self) -> None:
        forecasts, rejects = self.weather.take(self._host.assets.values())
        self.pending.weather += forecasts
        self.set_aside(rejects)

    def _take(self, batch: RoutedBatch, uptime: float) -> None:
        self.counts += batch.counts
        self.pending.births |= batch.births
        arrived, host, clock = [], self._host, round(uptime * SECOND)
        for name, readings in batch.readings():
            asset = host.assets.get(name) or self._watch(Asset(name, self.assets[name]), uptime)
            host.hear(name, batch.alive.get(name, 0), clock)
            watched = self._watched[name]
            watched.journal_room -= readings.values.nbytes
            self.pending.add_readings(name, readings, watched.layout)
            arrived.append((asset, readings))
        self.rejudging.overhear(arrived, batch.sent_again)
        self._feed(arrived, batch.sent_again)
        self.set_aside(batch.rejects)

    def _feed(self, arrived: list[tuple[Asset, Readings]], repeats: Repeats) -> None:
        here = []
        for asset, readings in arrived:
            if asset.name in self._away:
                self._away[asset.name].add(asset.name, readings, repeats)
            elif asset.will_commission(readings):
                result = self._thread.submit(feed_alone, asset, readings, repeats)
                self._commissioning[asset.name], self._away[asset.name] = (result, len(readings.times)), Arrivals()
            else:
                here.append((asset, readings))
        self._host.feed(here, repeats)

    def recall(self, asset: Asset) -> tuple[bytes | None, list[Readings]]:
        with self.store.transaction() as connection:
            basis, saved = learned.checkpoint(connection, asset.name) or (asset.spec.basis, None)
            journal = learned.journal(connection, asset.name, basis, Layout.of(asset.spec))
        return saved, journal + [Readings.unpacked(*row[1:3]) for row in self.pending.journal if row[0] == asset.name]

    def keep(self, asset: Asset, update: Update) -> None:
        if update.skipped:
            self.set_aside([bookkeeping.as_reject(asset, skipped, self._now) for skipped in update.skipped])
        if update.repeated:
            self.counts["repeated"] += update.repeated
        if update.results or update.alerts:
            self._announce(update)
            self._watched[asset.name].steps += update.steps
            for steps in update.steps:
                self.counts["step"] += len(steps.time)
            if update.results and update.results[0].times[0] == asset.state.baseline.first_step:
                self._host.due.add(asset.name)  # so that the page knows when its baseline ends
            if asset.dates:
                self.rejudging.plan_if_outdated(asset)

    def catch_up(self, now: int) -> None:
        """Take back the assets that have been commissioned, and give them the readings that waited."""
        self._now = now
        for name in [name for name, (result, _) in self._commissioning.items() if result.done()]:
            (result, count), waiting, asset = (
                self._commissioning.pop(name),
                self._away.pop(name),
                self._host.assets[name],
            )
            self._host.due.add(name)
            readings = Readings.joined(waiting.readings, asset.spec.width)
            try:
                self._host.note(asset, result.result())
            except Exception as error:
                self._host.recover(asset, error, count + len(readings.times), waiting.repeats)
            else:
                self._feed([(asset, readings)] if waiting.readings else [], waiting.repeats)

    def work_until(self, is_done: Callable[[], bool], clock: Callable[[], int]) -> None:
        """In place of the service: carry out all commands and all slow work."""
        while True:
            self.catch_up(clock())
            has_commands = self.carry_out_commands(clock(), 0.0)
            self.commit()
            if is_done() and not (has_commands or self.commissioning):
                return
            results: list[Future[Any]] = [result for result, _ in self._commissioning.values()]
            wait(results + self.rejudging.results, 0.2, FIRST_COMPLETED)

    # The wall clock, and people

    def tick(self, now: int, uptime: float) -> None:
        """Notice silence, end shelvings, and carry out the commands that people have given."""
        self._take_weather()
        self.carry_out_commands(now, uptime)
        self._host.tick(now, round(uptime * SECOND), but=self._away)
        full = [(each.journal_room, name) for name, each in self._watched.items() if each.journal_room <= 0]
        ticks = _URGENT_TICKS if any(room < -_LEAST_JOURNAL for room, _ in full) else _CHECKPOINT_TICKS
        fullest = nsmallest(len(self._watched) // ticks + 1, (each for each in full if each[1] not in self._away))
        self._host.due.update(name for _, name in fullest)
        self.service_event(Update(alerts=self.service_alerts.tick(now)))
        for entry in list(self._empty_fleets):
            self._watch_empty_fleet(self.config.assets[entry], now, uptime)

    def _size_of(self, fleet: AssetSpec) -> int:
        return sum(each.name == fleet.name for each in self.assets.values())

    def _watch_empty_fleet(self, spec: AssetSpec, now: int, uptime: float) -> None:
        """While no member has ever spoken, an asset of the fleet's own name stands in, to raise `no_data`."""
        stand_in = self._host.assets.get(spec.name)
        if stand_in is not None and (spec.name in self._away or stand_in.latest or len(stand_in.open_readings().times)):
            stand_in = None  # it is a member
        if self._size_of(spec) > (stand_in is not None):
            self._empty_fleets.remove(spec.name)
            if stand_in is not None:
                self._announce(stand_in.start_over(now, "Its first member has been heard."))
                self._forget(spec.name)
                del self.assets[spec.name]
                self.pending.removed.add(spec.name)
        elif stand_in is None and (uptime - self._started) * SECOND > (asset := Asset(spec.name, spec)).patience:
            self.assets[spec.name] = spec
            self._watch(asset, self._started)

    def carry_out_commands(self, now: int, uptime: float) -> bool:
        """Each asset's in their order. Returns whether there were any."""
        with self.store.history() as history:
            queued = [each for each in history.commands() if each[0] not in self.pending.commands_done]
        self.rejudging.follow({number for number, _, _ in queued}, self.pending)
        waiting: set[str] = set()
        for number, name, command in queued:
            asset = self._host.assets.get(name)
            if name in self._away:
                continue
            if command.is_about_an_alert:
                self.pending.commands_done.add(number)
                if asset is not None:
                    self._host.due.add(name)
                    self._host.note(asset, Update(alerts=asset.state.alerts.apply(command)))
                elif name == SERVICE:
                    self.service_event(Update(alerts=self.service_alerts.apply(command)))
            elif name not in self.rejudging and name not in waiting:
                if asset is not None and self._predates_backlog(asset, command):
                    if asset.latest >= command.issued:
                        entries = tuple(replace(each, start=each.start or each.made) for each in command.added(name))
                        command = replace(command, entries=entries)
                    elif self._is_catching_up(name, uptime):
                        waiting.add(name)
                        continue
                if command.weather_since is not None:
                    self.weather.take_up_import(command.issued, self.pending.weather)
                try:
                    if asset := asset or self._newcomer(name, command, now, uptime):
                        self.rejudging.plan(asset, number, command)
                except InputError as error:
                    self.rejudging.refuse(number, command.file, str(error), self.pending)
        return bool(queued)

    def _predates_backlog(self, asset: Asset, command: Command) -> bool:
        """An entry about "now" that was made while the service was down lies after its last step, among the backlog."""
        is_undated = any(not entry.start for entry in command.added(asset.name))
        return self.has_backlog and is_undated and asset.latest > 0 and command.issued < self._began[0]

    def _is_catching_up(self, name: str, uptime: float) -> bool:
        return uptime - self._host.heard[name] / SECOND < _BACKLOG_ENDS and uptime - self._began[1] < _LONGEST_BACKLOG

    def _newcomer(self, name: str, command: Command, now: int, uptime: float) -> Asset | None:
        """History may be the first that is heard of a fleet's member. None while its entry may yet come."""
        entry = staging.Staged(self.store.folder / command.file).entry if command.file else ""
        spec = self.config.spec_of(entry, name)
        if spec is None and command.file and abs(now - command.issued) < _FOR_A_RELOAD:
            return None
        if spec is None or not spec.is_fleet:
            raise InputError(f"the service does not watch {name}; is it running with this configuration?")
        if self._size_of(spec) >= spec.entry.max_assets:
            raise InputError(f"{spec.name} has its 'max_assets' of {spec.entry.max_assets} members already")
        self.router.join(name, spec)
        return self._watch(Asset(name, spec), uptime)

    def follow_peers(self, due: Iterable[AlertEvent]) -> None:
        """An event that is passed over stays due."""
        for event in due:
            if (asset := self._host.assets.get(event.asset)) and asset.name not in self._away:
                self._host.note(asset, Update(alerts=days.enter(asset.state.alerts, event)))

    def service_event(self, update: Update) -> None:
        if update.alerts:
            self.pending.service_alerts = self.service_alerts
            self._announce(update)

    def set_aside(self, rejects: list[Reject]) -> None:
        self.pending.rejects += rejects
        bookkeeping.count_rejects(rejects, self.rejected)

    def _announce(self, update: Update) -> None:
        self.pending.add_update(update)
        if update.alerts:
            bookkeeping.log_alerts(update.alerts)

    # The store

    def commit(self, everything: bool = False) -> bool:
        """Store what is pending, and say whether there is anything new to deliver. If this raises, call it again.

        A job begins and ends right after a commit, when the store has all that there is of its asset.
        """
        ready = self.rejudging.ready(but=self._commissioning)
        self._host.due.update(self._watched if everything else ready)
        anything_new = self._store_pending()
        for name in ready:
            self.rejudging.begin(self._host.assets[name], self._now, self._expired_before(self._host.assets[name]))
        for asset, update in self.rejudging.finish(self._host.assets, self.pending, but=self._commissioning):
            self._take_over(asset, update)
        return self._store_pending() or anything_new

    def _take_over(self, asset: Asset, update: Update) -> None:
        """The asset as a job has left it. The job's own rows and events are in its rewrite."""
        name, watched = asset.name, self._watched[asset.name]
        self._host.assets[name], watched.steps = asset, []
        self._host.due.add(name)
        self.router.latest[name] = asset.latest
        if self._away.pop(name, None) is not None:  # else the asset before it has said so
            self.keep(asset, update)
        if (former := self.pending.rewrites[-1].former) is not None:
            watched.keep_readings_until = max(watched.keep_readings_until, former.keep_readings_until)

    def _store_pending(self) -> bool:
        done = self.pending
        for name in self._host.due - self._away.keys():
            asset, watched = self._host.assets[name], self._watched[name]
            watched.journal_room = max(done.add_checkpoint(asset), _LEAST_JOURNAL)
            done.add_steps(asset, watched.layout, watched.steps)
            watched.steps = []
            if watched.keep_readings_until > self._now:
                done.keeps_readings.add(name)
        self._host.due.clear()
        if done != _NOTHING:
            self.store.commit(done)
            self.pending = Commit()
            self.rejudging.note_stored()
        return bool(done.results or done.alerts or done.rewrites)

    def _expired_before(self, asset: Asset) -> int:
        """The time before which nobody wants its results."""
        return 0 if self.config.site.influxdb else self.horizon(asset)

    def horizon(self, asset: Asset) -> int:
        """The retention counts back from the asset's latest reading, unless that lies in the future."""
        kept = self.config.site.retention
        latest = asset.latest or self.router.latest.get(asset.name, 0)  # of one whose settings are being changed
        return 0 if kept is None or future.is_in_the_future(latest, self._now) else latest - round(kept * SECOND)

    def expire(self, is_full: bool = False) -> Counter[str]:
        """Apply the retention. Returns what outputs lost by it. Any thread may call this one."""
        horizons = {name: self.horizon(asset) for name, asset in dict(self._host.assets).items()}
        return retention.apply(self.store, horizons if self.config.site.retention else None, self._now, is_full)


def _is_same(old: AssetSpec, new: AssetSpec | None) -> bool:
    return new is not None and (old.basis, old.entry, old.wires, old.zone) == (
        new.basis,
        new.entry,
        new.wires,
        new.zone,
    )
