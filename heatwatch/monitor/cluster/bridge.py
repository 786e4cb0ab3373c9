"""MQTT to Kafka: route, send, and only then acknowledge."""

import asyncio
import logging
import time
from collections import Counter

from heatwatch.monitor.cluster import records, topics
from heatwatch.monitor.cluster.client import ClusterClient
from heatwatch.monitor.cluster.connection import Cluster
from heatwatch.monitor.cluster.records import Birth, Measured, Packed
from heatwatch.monitor.cluster.sender import Sender
from heatwatch.monitor.config.broker import Broker
from heatwatch.monitor.config.loading import Config
from heatwatch.monitor.engine.alerts import AlertBook
from heatwatch.monitor.engine.records import Message, Reject
from heatwatch.monitor.intake.messages.router import RoutedBatch, Router
from heatwatch.monitor.intake.messages.subscriber import Subscriber
from heatwatch.monitor.live import quarantine
from heatwatch.monitor.live.losses import BY_THE_BROKER, INTAKE, Losses
from heatwatch.monitor.live.reloading import ignore_hangup
from heatwatch.monitor.process import on_stop, wall_clock
from heatwatch.monitor.store.history import SERVICE
from heatwatch.monitor.web.api import create_probes
from heatwatch.monitor.web.server import WebServer
from heatwatch.monitor.web.status import ServiceStatus

log = logging.getLogger(__name__)
_MOST_ROWS = 1000  # readings in one record
_SLOW = 2.0  # s without Kafka's answer, after which the bridge is not ready


def client_id(config: Config, cluster: Cluster, name: str) -> str:
    """The main bridge takes `mqtt.client_id` as it is, and with that a single process's session."""
    base = config.site.broker.client_id or cluster.name("bridge")
    return base if name == "main" else f"{base}-{name}"


class Bridge:
    def __init__(self, config: Config, cluster: Cluster, name: str) -> None:
        self.config, self.cluster, self.name = config, cluster, name
        own = [spec for spec in config.assets.values() if spec.entry.bridge == name]
        # It forwards for every asset: its session may still hold messages of one that has moved to another bridge.
        births = {birth.source: birth.metrics for birth in topics.read(cluster, "births", Birth)}
        self.router = Router(config.assets.values(), births)
        for asset, listing in ClusterClient(config, cluster).listings().items():
            self.router.join(asset, config.assets[listing.entry])
            self.router.latest[asset] = listing.latest
        filters = Router(own).filters
        others = sorted({*self.router.filters} - {*filters})
        broker = Broker.of(config.site.broker)
        self.subscriber = Subscriber(broker, client_id(config, cluster, name), filters, unwanted=others)
        self.sender = Sender(cluster)
        self.counts: Counter[str] = Counter()
        self.rejected: Counter[str] = Counter()
        self._losses, self._book = Losses(time.monotonic()), AlertBook(SERVICE)
        self._stopping = asyncio.Event()
        self._problem = ""

    async def run(self) -> None:
        """Until SIGTERM or SIGINT."""
        loop, web = asyncio.get_running_loop(), WebServer(self.config.site.web)
        on_stop(lambda: loop.call_soon_threadsafe(self._stopping.set))
        ignore_hangup()
        log.info("Bridging to %s; the probes are at %s", self.cluster, web.url)
        try:
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(web.serve(create_probes(self.config.site.web, self.status)))
                connection = tasks.create_task(self.subscriber.run())
                while not self._stopping.is_set():
                    if batch := await self.subscriber.take(0.5):
                        await asyncio.to_thread(self.forward, [delivered.message for delivered in batch])
                        await asyncio.to_thread(self._report, self.subscriber.take_dropped())
                        if await self._until_kept():
                            self.subscriber.acknowledge(batch)
                connection.cancel()
                web.stop()
        except ExceptionGroup as failures:
            raise failures.exceptions[0] from None
        log.info("Stopped")

    def forward(self, messages: list[Message]) -> None:
        for batch in quarantine.route(self.router, messages):
            self._send(batch)
        self.counts["message"] += len(messages)

    def _send(self, batch: RoutedBatch) -> None:
        now = wall_clock()
        repeats: dict[str, set[int]] = {}
        for asset, when in batch.sent_again:
            repeats.setdefault(asset, set()).add(when)
        for asset, readings in batch.readings():
            spec = self.router.members[asset]
            for start in range(0, len(readings.times), _MOST_ROWS):
                part = readings.rows(slice(start, start + _MOST_ROWS))
                again = sorted(repeats[asset].intersection(part.times.tolist())) if asset in repeats else []
                alive = batch.alive.get(asset, 0)
                record = Measured(now, asset, spec.name, records.wiring(spec), Packed.of(part), alive, again)
                self.sender.about("readings", asset, record)
        for source, metrics in batch.births.items():
            if len(records.encode(birth := Birth(source, metrics))) <= records.PIECE:
                self.sender.send("births", source, birth)
            else:
                detail = "it names too many metrics to keep, so it must come again after a restart of the bridge"
                batch.rejects.append(Reject(now, source, "birth", detail, b""))
        self.sender.report([], batch.rejects, self.rejected)
        self.counts += batch.counts

    def _report(self, dropped: int) -> None:
        if dropped:
            self._losses.add(INTAKE, Counter({BY_THE_BROKER: dropped}))
            self.counts["dropped_by_broker"] += dropped
        events, rejects = self._losses.review(self._book, wall_clock(), time.monotonic())
        self.sender.report(events, rejects, self.rejected)

    async def _until_kept(self) -> bool:
        """False if the bridge is stopped before Kafka has the batch."""
        while not await asyncio.to_thread(self.sender.flush, _SLOW):
            if not self._problem:
                log.error("%s. Messages stay with the MQTT broker until it does", self.cluster.silence)
            self._problem = self.cluster.silence
            if self._stopping.is_set():
                return False
        if self._problem:
            log.info("Kafka answers again")
        self._problem = ""
        return True

    def status(self) -> ServiceStatus:
        own = {name: spec for name, spec in dict(self.router.members).items() if spec.entry.bridge == self.name}
        return ServiceStatus(
            self._problem or self.subscriber.problem, own, dict(self.counts), dict(self.rejected), [], [], 0
        )
