"""The live service: subscribe, estimate, commit, acknowledge, deliver."""

import asyncio
import logging
import signal
import sqlite3
import time
from collections import ChainMap, Counter
from collections.abc import Callable, Coroutine
from contextlib import AsyncExitStack, suppress
from pathlib import Path
from typing import Any

from heatwatch.monitor.config.assets import AssetSpec
from heatwatch.monitor.config.broker import Broker
from heatwatch.monitor.config.loading import Config
from heatwatch.monitor.engine.records import AlertEvent, Message, Update
from heatwatch.monitor.errors import ServiceError
from heatwatch.monitor.fleet import days, peers
from heatwatch.monitor.intake.messages.subscriber import Subscriber
from heatwatch.monitor.live.departed import Departed
from heatwatch.monitor.live.dispatch import EXPIRED, Dispatch
from heatwatch.monitor.live.losses import BY_THE_BROKER, INTAKE, Losses
from heatwatch.monitor.live.pipeline import Pipeline
from heatwatch.monitor.live.reloading import ConfigFile
from heatwatch.monitor.mqtt.embedded import embedded_broker
from heatwatch.monitor.process import on_stop, wall_clock
from heatwatch.monitor.store import database
from heatwatch.monitor.store.store import Store
from heatwatch.monitor.web.server import WebServer
from heatwatch.monitor.web.status import ServiceStatus

log = logging.getLogger(__name__)
TICK = 0.5  # s
EXPIRE_EVERY = 600.0  # s
EXPIRE_WHEN_FULL = 5.0  # s
COMPARE_EVERY = 20.0  # s
STUCK_AFTER = 30.0  # s in one round of the intake
_FOR_THE_OUTPUTS = ("influxdb", "notify", "timezone", "currency", "units", "web")  # the keys whose change restarts them


class Service:
    def __init__(self, config: Config, embed_broker: bool = False, path: Path | None = None) -> None:
        """With the configuration's `path`, it is read again on SIGHUP and whenever it is saved."""
        self._file = ConfigFile(path, config) if path else None
        self._assets: ChainMap[str, AssetSpec] = ChainMap()  # a view for the outputs, which outlive a pipeline
        self.config, self.mqtt = config, config.site.broker
        self.embed_broker = embed_broker or config.site.mqtt is None
        self.stopping = asyncio.Event()
        self._losses = Losses(time.monotonic())  # they outlive a change of the outputs
        self._store_problem = ""
        self._last_tick = time.monotonic() - TICK  # the first tick stores new assets, so that commands find them
        self._last_round = time.monotonic()
        self._commissioning = 0  # as of the last commit, so that it is 0 only when their results are stored
        self._from_peers: list[AlertEvent] = []

    async def run(self, beside: Callable[["Service"], Coroutine[Any, Any, None]] | None = None) -> None:
        """Until SIGTERM or SIGINT. A part that fails stops the whole, so that nothing dies unseen."""
        loop, site, broker = asyncio.get_running_loop(), self.config.site, Broker.of(self.mqtt)
        on_stop(lambda: loop.call_soon_threadsafe(self.stopping.set))
        if self._file is not None and hasattr(signal, "SIGHUP"):
            signal.signal(signal.SIGHUP, lambda *_: setattr(self._file, "is_asked_for", True))
        async with AsyncExitStack() as stack:
            self.store = Store(site.data_dir)
            stack.callback(self.store.close)
            self.web = WebServer(site.web)
            stack.callback(self.web.socket.close)
            if self.embed_broker:
                await stack.enter_async_context(embedded_broker(broker))
                log.warning("Using the embedded broker at %s. It can lose messages: set 'mqtt' for real use", broker)
            self.pipeline = await asyncio.to_thread(Pipeline, self.config, self.store, wall_clock(), time.monotonic())
            stack.callback(lambda: self.pipeline.close())
            self.pipeline.has_backlog = not self.embed_broker
            self._assets.maps[0] = self.pipeline.assets
            self._client_id = self.mqtt.client_id or f"heatwatch-{self.store.id}"
            self._open_outputs()
            self._departed = Departed(self.store, self.config, time.monotonic())
            self.subscriber = Subscriber(broker, self._client_id, self._departed.filters)
            if self.config.assets:
                log.info("Watching %d asset(s); the page is at %s", len(self.pipeline.assets), self.web.url)
            else:
                log.info("Nothing is watched yet. Open %s to add equipment", self.web.url)
            try:
                await self._supervise(beside)
            except ExceptionGroup as failures:
                first = failures.exceptions[0]
                raise database.failure(self.store.path, first) if isinstance(first, sqlite3.Error) else first from None

    def _open_outputs(self) -> None:
        dispatch = Dispatch(self.config.site, self._assets, self._client_id, self.web.url)
        dispatch.losses = self._losses
        dispatch.open(self.store)
        self.dispatch = dispatch

    async def _supervise(self, beside: Callable[["Service"], Coroutine[Any, Any, None]] | None) -> None:
        from heatwatch.monitor.web.api import create_app

        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self.web.serve(create_app(self.config.site, self.status, self._file)))
            jobs = [
                self.subscriber.run(),
                self._compare_peers(),
                self._expire(),
                self.pipeline.weather.ask_open_meteo(lambda: self.config),
            ] + ([beside(self)] if beside else [])
            extras = [tasks.create_task(job) for job in jobs]
            while True:
                async with self.dispatch.delivering(tasks):
                    reporting = tasks.create_task(self.dispatch.report(self.store.id, self.status))
                    await self._take_in()
                    for task in [reporting, *extras] if self.stopping.is_set() else [reporting]:
                        task.cancel()
                if self.stopping.is_set():
                    break
                self._open_outputs()
            for task in extras:
                task.cancel()
            self.web.stop()
        log.info("Stopped")

    async def _take_in(self) -> None:
        """Until the service stops, or a new configuration has other outputs."""
        last_look = time.monotonic()
        if self._file is not None:
            self._announce_configuration(self._file)
        while not self.stopping.is_set():
            self._last_round = time.monotonic()
            batch = await self.subscriber.take(0.05 if self.pipeline.commissioning else TICK)
            self._departed.keep(messages := [delivered.message for delivered in batch])
            if dropped := self.subscriber.take_dropped():
                self._losses.add(INTAKE, Counter({BY_THE_BROKER: dropped}))
                self.pipeline.counts["dropped_by_broker"] += dropped
            if await self._until_stored(messages):
                self.subscriber.acknowledge(batch)
            if time.monotonic() - last_look > TICK and not self._store_problem:
                last_look, before = time.monotonic(), self.config.site
                if self._file is not None and self._file.is_due() and await asyncio.to_thread(self._reload, self._file):
                    missed = await asyncio.to_thread(self._departed.follow, self.config, last_look)
                    self.subscriber.change_filters(self._departed.filters)
                    await self._until_stored(missed)
                    if any(getattr(before, key) != getattr(self.config.site, key) for key in _FOR_THE_OUTPUTS):
                        return
                elif not self.subscriber.problem and await asyncio.to_thread(self._departed.expire, last_look):
                    self.subscriber.change_filters(self._departed.filters)
        if not self._store_problem:
            with suppress(sqlite3.OperationalError):  # the journal already holds everything
                await asyncio.to_thread(self.pipeline.commit, everything=True)

    def _reload(self, file: ConfigFile) -> bool:
        """The connection stays, and messages wait in it. Runs off the event loop."""
        config = file.read()
        self._announce_configuration(file)
        if config is None:
            return False
        try:
            self.pipeline.reconfigure(config, wall_clock(), time.monotonic())
        except sqlite3.OperationalError:  # the intake reports it, and this is tried again
            file.is_asked_for = True
            return False
        self.config, file.config, self._assets.maps[0] = config, config, self.pipeline.assets
        log.info("Read %s again; watching %d asset(s)", file.path, len(self.pipeline.assets))
        return True

    def _announce_configuration(self, file: ConfigFile) -> None:
        book, now = self.pipeline.service_alerts, wall_clock()
        standing = book.standing.get("bad_configuration")
        if not file.mistakes:
            events = book.clear(now, "bad_configuration", file.summary)
        else:
            if standing is not None and standing.message != file.summary:  # another mistake is news
                del book.standing["bad_configuration"]
            events = book.raise_(now, "bad_configuration", "warning", file.summary)
        self.pipeline.service_event(Update(alerts=events))

    async def _compare_peers(self) -> None:
        while True:
            await asyncio.sleep(COMPARE_EVERY)
            with suppress(sqlite3.OperationalError, ServiceError):  # the intake reports a store that fails
                await asyncio.to_thread(peers.review, self.store, self.config.assets.values())
                self._from_peers = await asyncio.to_thread(days.due, self.store, self.config.assets.values())

    async def _expire(self) -> None:
        """Beside the intake; and often while the disk is full, since it may make room."""
        last = time.monotonic() - EXPIRE_EVERY
        while True:
            is_full = bool(self._store_problem) or self.pipeline.rejudging.lacks_room
            if time.monotonic() - last >= (min(EXPIRE_WHEN_FULL, EXPIRE_EVERY) if is_full else EXPIRE_EVERY):
                with suppress(sqlite3.OperationalError):  # the intake reports it
                    lost = await asyncio.to_thread(self.pipeline.expire, bool(self._store_problem))
                    for name, count in lost.items():
                        self.dispatch.refused(name, [EXPIRED] * count)
                last = time.monotonic()
            await asyncio.sleep(TICK)

    async def _until_stored(self, messages: list[Message]) -> bool:
        """With a full disk, wait and acknowledge nothing. False if the service is stopped meanwhile."""
        while True:
            try:
                anything_new = await asyncio.to_thread(self._work, messages)
            except sqlite3.Error as error:
                if database.is_damage(error):
                    raise database.failure(self.store.path, error) from None
                if not self._store_problem:
                    log.error(
                        "Cannot write %s (%s). Messages stay with the broker until it can", self.store.path, error
                    )
                self._store_problem, messages = f"the store cannot be written: {error}", []
                await asyncio.sleep(TICK)
                if self.stopping.is_set():
                    return False
                continue
            if self._store_problem:
                log.info("The store can be written again")
            self._store_problem = ""
            for delivery in self.dispatch.deliveries if anything_new else ():
                delivery.wake()
            return True

    def _work(self, messages: list[Message]) -> bool:
        """Runs off the event loop."""
        now, uptime = wall_clock(), time.monotonic()
        if messages:
            self.pipeline.take(messages, now, uptime)
        self.pipeline.catch_up(now)
        if uptime - self._last_tick >= 0.9 * TICK and not self._store_problem:
            self._last_tick = uptime
            self.pipeline.tick(now, uptime)
            self._watch_outputs(now, uptime)
            due, self._from_peers = self._from_peers, []
            self.pipeline.follow_peers(due)
        anything_new = self.pipeline.commit()
        self._commissioning = self.pipeline.commissioning
        return anything_new

    def _watch_outputs(self, now: int, uptime: float) -> None:
        events, rejects = self.dispatch.review(self.pipeline.service_alerts, now, uptime, self.store.backlogs)
        self.pipeline.set_aside(rejects)
        self.pipeline.service_event(Update(alerts=events))

    def status(self) -> ServiceStatus:
        outputs = self.dispatch.statuses(self.store.backlogs())
        pipeline, problem = self.pipeline, self._store_problem or self.subscriber.problem
        if not problem and (waited := time.monotonic() - self._last_round) > STUCK_AFTER:
            problem = f"the intake has been busy with one batch for {waited:.0f} s; messages wait with the broker"
        return ServiceStatus(
            problem,
            dict(pipeline.assets),
            dict(pipeline.counts),
            dict(pipeline.rejected),
            outputs,
            list(pipeline.recent.messages.copy()),
            max(pipeline.commissioning, self._commissioning),
            last_messages=pipeline.recent.by_topic.copy(),
        )
