"""A worker: the stream on the main thread, and beside it an event loop for the outputs, the ticks and the probes."""

import asyncio
import logging
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from functools import partial

from confluent_kafka import KafkaException
from quixstreams.exceptions import QuixException
from quixstreams.state.exceptions import InvalidStoreChangelogOffset

from heatwatch.monitor.cluster import offsets
from heatwatch.monitor.cluster.books import BookFollower
from heatwatch.monitor.cluster.client import ClusterClient
from heatwatch.monitor.cluster.connection import Cluster
from heatwatch.monitor.cluster.outbox import TopicOutbox
from heatwatch.monitor.cluster.records import Tick
from heatwatch.monitor.cluster.routes import create_app
from heatwatch.monitor.cluster.sender import Sender
from heatwatch.monitor.cluster.shard import Shard, Tally
from heatwatch.monitor.cluster.stream import ShardStream
from heatwatch.monitor.config.assets import AssetSpec
from heatwatch.monitor.config.loading import Config
from heatwatch.monitor.engine.alerts import AlertBook
from heatwatch.monitor.engine.records import AlertEvent
from heatwatch.monitor.errors import ServiceError
from heatwatch.monitor.live.dispatch import Dispatch
from heatwatch.monitor.live.reloading import ignore_hangup
from heatwatch.monitor.outputs.base import Destination
from heatwatch.monitor.outputs.greeting import audible
from heatwatch.monitor.process import on_stop, run_async, wall_clock
from heatwatch.monitor.store.history import SERVICE
from heatwatch.monitor.store.store import lock_folder
from heatwatch.monitor.times import SECOND
from heatwatch.monitor.web.server import WebServer
from heatwatch.monitor.web.status import ServiceStatus

log = logging.getLogger(__name__)
TICK = 1.0  # s
_SLOW = 2.0  # s without Kafka's answer, after which the worker is not ready
_REJOIN_AFTER = 2.0  # s


class Worker:
    def __init__(self, config: Config, cluster: Cluster, name: str) -> None:
        self.config, self.cluster, self.name = config, cluster, name
        self.folder = config.site.data_dir / f"worker-{name}"
        self.tally = Tally()
        self._started = wall_clock()
        self._stream: ShardStream | None = None
        self._outboxes: list[TopicOutbox] = []
        self._problem = ""
        self._stopping, self._stream_ended = threading.Event(), threading.Event()

    def run(self) -> None:
        """Until SIGTERM or SIGINT. A part that fails stops the whole, so that nothing dies unseen."""
        self._catch_signals()
        logging.getLogger("quixstreams.kafka").setLevel(logging.CRITICAL)  # a line for every attempt to connect
        with ExitStack() as stack:
            stack.callback(lock_folder(self.folder).release)
            self.web = WebServer(self.config.site.web)
            stack.callback(self.web.socket.close)
            offsets.resume_after_the_state(self.cluster)
            specs: dict[str, AssetSpec] = {}  # of the assets whose results this worker delivers
            client_id = self.cluster.name(f"worker-{self.name}")
            books = stack.enter_context(closing(BookFollower(self.cluster)))
            site, status_topic = self.config.site, f"status/{self.name}"
            self.dispatch = Dispatch(site, specs, client_id, self.web.url, status_topic, books.changed)
            if any(receiver.weekly_summary for receiver in site.notify):
                log.warning("A cluster sends no 'weekly_summary': it needs the store of a single process")
            self.dispatch.draw_from(lambda output: stack.enter_context(closing(self._outbox(output, specs))))
            log.info("Worker %s is joining %s; the probes are at %s", self.name, self.cluster, self.web.url)
            beside = stack.enter_context(ThreadPoolExecutor(1, "beside")).submit(self._run_beside)
            try:
                self._run_stream()
            finally:
                self._stream_ended.set()
            beside.result()
        log.info("Stopped")

    def _outbox(self, output: Destination, specs: dict[str, AssetSpec]) -> TopicOutbox:
        def on_result(asset: str, entry: str) -> None:
            if entry in self.config.assets:
                specs[asset] = self.config.assets[entry]

        def on_partitions(numbers: set[int]) -> None:
            """Home Assistant's devices follow the status of the worker that last announced them."""
            if output.key == "mqtt" and (discovery := self.dispatch.discovery) is not None:
                for asset, listing in ClusterClient(self.config, self.cluster).listings().items():
                    on_result(asset, listing.entry)
                discovery.is_own = lambda asset: self.cluster.partition_of(asset) in numbers
                discovery.announce_again()

        def standing() -> list[AlertEvent]:
            return [
                event for book in ClusterClient(self.config, self.cluster).books().values() for event in audible(book)
            ]

        lost = partial(self.dispatch.refused, output.name)
        outbox = TopicOutbox(self.cluster, output, on_result, lost, on_partitions, standing)
        self._outboxes.append(outbox)
        return outbox

    def _catch_signals(self) -> None:
        on_stop(self._stopping.set)
        ignore_hangup()

    def _run_stream(self) -> None:
        sender = Sender(self.cluster)
        while not self._stopping.is_set():
            try:
                self._stream = ShardStream(self.config, sender, self.tally, self.folder, self._stopping)
                self._stream.app.run()
            except InvalidStoreChangelogOffset:
                raise ServiceError(
                    f"{self.folder} is ahead of the topic {self.cluster.changelog}, so it is from another Kafka or "
                    "the topic was made anew. Delete the folder to go on with what Kafka has"
                ) from None
            except (QuixException, KafkaException) as error:
                self._stream = None
                log.warning(
                    "Leaving the workers' group, to join it again from the last commit: %s", error.__cause__ or error
                )
            self._catch_signals()
            # Listings that are still under way must arrive before those that the next owner sends on loading.
            while not self._stopping.wait(_REJOIN_AFTER) and not sender.flush(0):
                pass

    def _run_beside(self) -> None:
        try:
            run_async(self._beside())
        except ExceptionGroup as failures:
            raise failures.exceptions[0] from None
        finally:
            self._stopping.set()
            while not self._stream_ended.wait(0.1):
                self._stop_stream()

    def _stop_stream(self) -> None:
        if (stream := self._stream) is not None:
            stream.app.stop()

    async def _beside(self) -> None:
        sender, book = Sender(self.cluster), AlertBook(SERVICE)
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self.web.serve(create_app(ClusterClient(self.config, self.cluster), self.status)))
            reporting = tasks.create_task(self.dispatch.report(self.name, self.status))
            async with self.dispatch.delivering(tasks):
                while not self._stream_ended.is_set():
                    await asyncio.to_thread(self._tick, sender, book)
                reporting.cancel()
            self.web.stop()

    def _tick(self, sender: Sender, book: AlertBook) -> None:
        now = wall_clock()
        if self._stopping.is_set():  # the signal may have come while the stream was starting
            self._stop_stream()
        for number in () if self._problem else self._shards():
            sender.send("readings", "", Tick(now, self._started), number)
        events, rejects = self.dispatch.review(book, now, time.monotonic(), self._backlogs)
        sender.report(events, rejects, self.tally.rejected)
        problem = "" if sender.flush(_SLOW) else self.cluster.silence
        if bool(problem) != bool(self._problem):
            log.log(logging.ERROR if problem else logging.INFO, "%s", problem or "Kafka answers again")
        self._problem = problem
        self._stream_ended.wait(TICK)

    def _shards(self) -> dict[int, Shard | None]:
        stream = self._stream
        return stream.shards() if stream else {}

    def _backlogs(self) -> dict[str, int]:
        return {outbox.output.key: outbox.backlog() for outbox in self._outboxes}

    def status(self) -> ServiceStatus:
        shards = self._shards()
        loaded = [shard for shard in shards.values() if shard is not None]
        problem = "" if shards else "it has no partitions"
        if len(loaded) < len(shards):
            problem = "it is restoring state"
        assets = {name: spec for shard in loaded for name, spec in shard.assets.items()}
        lag = max([wall_clock() - shard.clock for shard in loaded], default=0) / SECOND
        outputs, tally = self.dispatch.statuses(self._backlogs()), self.tally
        return ServiceStatus(
            self._problem or problem, assets, dict(tally.counts), dict(tally.rejected), outputs, [], 0, lag
        )
