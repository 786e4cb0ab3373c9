"""The live service: subscribe, estimate, commit, acknowledge, deliver."""

import asyncio
import logging
import signal
import sqlite3
import time
from collections import Counter
from collections.abc import Callable, Coroutine
from contextlib import AsyncExitStack, suppress
from typing import Any

from heatwatch.monitor.config.broker import EMBEDDED, Broker
from heatwatch.monitor.config.loading import Config
from heatwatch.monitor.engine.records import Message, Reject, Update
from heatwatch.monitor.intake.subscriber import Subscriber
from heatwatch.monitor.outputs.base import Output, TryLaterError
from heatwatch.monitor.outputs.delivery import Delivery
from heatwatch.monitor.outputs.influx import Influx
from heatwatch.monitor.outputs.line_protocol import line
from heatwatch.monitor.outputs.mqtt import MqttResults
from heatwatch.monitor.outputs.notify import notifiers
from heatwatch.monitor.service.embedded import embedded_broker
from heatwatch.monitor.service.pipeline import Pipeline
from heatwatch.monitor.store import database
from heatwatch.monitor.store.store import Store
from heatwatch.monitor.web.server import WebServer
from heatwatch.monitor.web.status import OutputStatus, Status

log = logging.getLogger(__name__)
TICK = 0.5  # s
FAILING_TOO_LONG = 300.0  # s for which an output may fail before that is an alert
EXPIRE_EVERY, REPORT_EVERY = 600.0, 10.0  # s
_DROPS_FORGOTTEN = 3600.0  # s without a dropped row, after which that alert clears
_FAREWELL = 3.0  # s for the outputs to finish when the service stops


def wall_clock() -> int:
    return time.time_ns() // 1000


class Service:
    def __init__(self, config: Config, embed_broker: bool = False) -> None:
        self.config, self.mqtt = config, config.site.mqtt or EMBEDDED
        self.embed_broker = embed_broker or config.site.mqtt is None
        self.stopping = asyncio.Event()
        self.dropped: Counter[str] = Counter()
        self._refusals: list[tuple[str, list[str]]] = []  # handed from the outputs to the pipeline's thread
        self._store_problem = ""
        self._last_tick = self._last_drop = time.monotonic()
        self._last_expiry = self._last_tick - EXPIRE_EVERY

    async def run(self, beside: Callable[["Service"], Coroutine[Any, Any, None]] | None = None) -> None:
        """Until SIGTERM or SIGINT. A part that fails stops the whole, so that nothing dies unseen."""
        loop, site, broker = asyncio.get_running_loop(), self.config.site, Broker.of(self.mqtt)
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, lambda *_: loop.call_soon_threadsafe(self.stopping.set))
        async with AsyncExitStack() as stack:
            self.store = Store(site.data_dir)
            stack.callback(self.store.close)
            self.web = WebServer(site, self.status)
            stack.callback(self.web.socket.close)
            if self.embed_broker:
                await stack.enter_async_context(embedded_broker(broker))
                log.warning("Using the embedded broker at %s. It can lose messages: set 'mqtt' for real use", broker)
            self.pipeline = await asyncio.to_thread(Pipeline, self.config, self.store, wall_clock(), time.monotonic())
            stack.callback(self.pipeline.close)
            client_id = self.mqtt.client_id or f"heatwatch-{self.store.id}"
            self._influx = Influx(site.influxdb, self.pipeline.assets) if site.influxdb else None
            outputs: list[Output] = [MqttResults(broker, client_id, self.mqtt.prefix), *filter(None, [self._influx])]
            outputs += notifiers(site.notify, site.web.url or self.web.url)
            self.store.open_outbox((o.key, stream, o.wants_history) for o in outputs for stream in o.streams)
            self.deliveries = [Delivery(output, self.store, self._on_refused) for output in outputs]
            self.subscriber = Subscriber(broker, client_id, self.pipeline.router.filters)
            log.info("Watching %d asset(s); the page is at %s", len(self.pipeline.assets), self.web.url)
            try:
                await self._supervise(beside)
            except ExceptionGroup as failures:
                raise failures.exceptions[0] from None

    async def _supervise(self, beside: Callable[["Service"], Coroutine[Any, Any, None]] | None) -> None:
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self.web.serve())
            delivering = [tasks.create_task(delivery.run()) for delivery in self.deliveries]
            extras = [tasks.create_task(self.subscriber.run()), tasks.create_task(self._report_self())]
            extras += [tasks.create_task(beside(self))] if beside else []
            await self._take_in()
            for task in extras:
                task.cancel()
            for delivery in self.deliveries:
                delivery.finish()
            for unfinished in (await asyncio.wait(delivering, timeout=_FAREWELL))[1]:
                unfinished.cancel()
            self.web.stop()
        log.info("Stopped")

    async def _take_in(self) -> None:
        while not self.stopping.is_set():
            batch = await self.subscriber.take(0.05 if self.pipeline.commissioning else TICK)
            if await self._until_stored([delivered.message for delivered in batch]):
                self.subscriber.acknowledge(batch)
        if not self._store_problem:
            with suppress(sqlite3.OperationalError):  # the journal already holds everything
                await asyncio.to_thread(self.pipeline.commit, everything=True)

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
            for delivery in self.deliveries if anything_new else ():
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
        return self.pipeline.commit()

    def _on_refused(self, output: Output, reasons: list[str]) -> None:
        self._refusals.append((output.name, reasons))

    def _watch_outputs(self, now: int, uptime: float) -> None:
        """The service's own alerts: rows that an output will never get, and an output that keeps failing."""
        book, events = self.pipeline.service_alerts, []
        if uptime - self._last_expiry >= EXPIRE_EVERY:
            self._last_expiry = uptime
            self._refusals += [
                (name, ["the retention ran out before delivery"] * n) for name, n in self.pipeline.expire().items()
            ]
        while self._refusals:
            name, reasons = self._refusals.pop(0)
            self.dropped[name] += len(reasons)
            self._last_drop = uptime
            self.pipeline.set_aside(
                [Reject(now, name, "undelivered", f"{n} row(s): {why}", b"") for why, n in Counter(reasons).items()]
            )
            events += book.raise_(
                now, "data_dropped", "warning", f"{name} will never get {len(reasons)} row(s): {reasons[0]}."
            )
        if uptime - self._last_drop > _DROPS_FORGOTTEN:
            events += book.clear(now, "data_dropped", "Nothing has been dropped for an hour.")
        failing = [d for d in self.deliveries if d.failing_since is not None]
        if overdue := [d for d in failing if uptime - (d.failing_since or uptime) > FAILING_TOO_LONG]:
            causes = "; ".join(f"{d.output.name}: {d.problem}" for d in overdue)
            events += book.raise_(
                now, "output_failing", "warning", f"{causes}. Its data are kept until it works again."
            )
        elif not failing and "output_failing" in book.standing and not any(self.store.backlogs().values()):
            events += book.clear(now, "output_failing", "Every output has caught up.")
        self.pipeline.service_event(Update(alerts=events))

    def status(self) -> Status:
        backlogs = self.store.backlogs()
        outputs = [
            OutputStatus(d.output.name, backlogs.get(d.output.key, 0), self.dropped[d.output.name], d.problem)
            for d in self.deliveries
        ]
        pipeline, problem = self.pipeline, self._store_problem or self.subscriber.problem
        return Status(
            problem,
            dict(pipeline.assets),
            dict(pipeline.counts),
            dict(pipeline.rejected),
            outputs,
            list(pipeline.recent.copy()),
            pipeline.commissioning,
        )

    async def _report_self(self) -> None:
        """The service's own figures, for its dashboard. They are not worth keeping through an outage."""
        while self._influx is not None:
            await asyncio.sleep(REPORT_EVERY)
            figures = (await asyncio.to_thread(self.status)).figures()
            with suppress(TryLaterError):
                await self._influx.write(
                    [line("heatwatch", {"instance": self.store.id, "run": "live"}, figures, wall_clock())]
                )
