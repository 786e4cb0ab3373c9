"""Quix Streams drives the shards. It decides who owns a partition, and moves the partition's state there."""

import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, cast

from confluent_kafka import TopicPartition
from quixstreams import Application
from quixstreams.exceptions import QuixException
from quixstreams.sinks import BaseSink
from quixstreams.state.rocksdb import RocksDBOptions

from heatwatch.monitor.cluster.connection import PATIENCE, RELIABLY
from heatwatch.monitor.cluster.crashes import CrashNote
from heatwatch.monitor.cluster.saved import Keys
from heatwatch.monitor.cluster.sender import Sender
from heatwatch.monitor.cluster.shard import Shard, Tally
from heatwatch.monitor.config.loading import Config

COMMIT_EVERY = 1.0  # s
# It is read only at a takeover, and there is one for each partition.
_SMALL = RocksDBOptions(write_buffer_size=2**23, max_total_wal_size=2**24, block_cache_size=2**25)


class CutOffError(QuixException):
    """What was done since the last commit must be dropped. The partitions' next owner does it again."""


class _Application(Application):
    stopping: threading.Event

    def stop(self, fail: bool = False) -> None:
        """Its own signal handlers end here."""
        if not fail:
            self.stopping.set()
        super().stop(fail)


class _Outlet(BaseSink):
    """A sink is flushed first in a commit: before the changelog is written, and before the offsets."""

    def __init__(self, take: Callable[[bytes | None, int, int], None], flush: Callable[[], None]) -> None:
        super().__init__(on_client_connect_success=lambda: None)
        self._take, self._flush = take, flush

    def add(self, value: Any, key: Any, timestamp: int, headers: Any, topic: str, partition: int, offset: int) -> None:
        self._take(value, partition, offset)

    def flush(self) -> None:
        self._flush()


class ShardStream:
    """One membership of the workers' group. After a failure, make another."""

    def __init__(self, config: Config, sender: Sender, tally: Tally, folder: Path, stopping: threading.Event) -> None:
        self.config, self.sender, self.tally, cluster = config, sender, tally, sender.cluster
        self._crash_note = CrashNote(folder / "busy-with")
        consuming = cluster.properties(cluster.membership())
        # A worker that is cut off must give up on its changelog by the time that another takes over.
        deadline = {"message.timeout.ms": round(1000 * max(cluster.settings.failover_after, PATIENCE))}
        self.app = _Application(
            ",".join(cluster.settings.servers),
            consumer_group=cluster.workers,
            auto_offset_reset="earliest",
            commit_interval=COMMIT_EVERY,
            consumer_poll_timeout=0.2,
            state_dir=folder,
            rocksdb_options=_SMALL,
            consumer_extra_config=consuming,
            producer_extra_config=cluster.properties(RELIABLY | deadline),
            auto_create_topics=False,
            request_timeout=PATIENCE,
            broker_availability_timeout=0,
            loglevel=None,
            on_consumer_error=_pass_on,
            on_processing_error=_pass_on,
            on_producer_error=_pass_on,
        )
        self.app.stopping = stopping
        frame = self.app.dataframe(self.app.topic(cluster.name("readings"), value_deserializer="bytes"))
        frame.register_store()
        frame.sink(_Outlet(self._take, self._flush))
        self._context, self._id = frame.processing_context, frame.stream_id
        self._store = self._context.state_manager.get_store(self._id)
        # Each assignment opens a partition anew, so a shard is good for as long as its partition is the same object.
        self._shards: dict[object, Shard] = {}
        self._changed: dict[object, int] = {}  # since the last commit, each with its first offset

    def shards(self) -> dict[int, Shard | None]:
        """For each partition that is owned, its shard once that is loaded. Any thread may ask."""
        found = {number: self._shards.get(opened) for number, opened in dict(self._store.partitions).items()}
        return {number: shard if shard and shard.clock else None for number, shard in found.items()}

    def _keys(self, number: int) -> Keys:
        return cast(Keys, self._context.checkpoint.get_store_transaction(self._id, number))

    def _take(self, data: bytes | None, number: int, offset: int) -> None:
        opened = self._store.partitions[number]
        if opened not in self._shards:
            self._check_owned(self._changed)
            owned = set(self._store.partitions.values())
            self._shards = {each: shard for each, shard in self._shards.items() if each in owned}
            self._shards[opened] = Shard(self.config, number, self.sender, self.tally, self._crash_note)
        self._changed.setdefault(opened, offset)
        self._shards[opened].take(self._keys(number), data)

    def _flush(self) -> None:
        changed, self._changed = self._changed, {}
        self._check_owned(changed)
        cluster, begun = self.sender.cluster, []
        for opened, offset in changed.items():
            shard = self._shards[opened]
            shard.settle(self._keys(shard.number))
            begun.append(TopicPartition(cluster.name("readings"), shard.number, offset))
        if not self.sender.flush(PATIENCE):
            raise CutOffError(cluster.silence)
        # The last commit once more. Kafka refuses it if the partitions have a new owner, whose state we must not undo.
        if begun:
            self._context.consumer.commit(offsets=begun, asynchronous=False)

    def _check_owned(self, changed: dict[object, int]) -> None:
        """Quix Streams would go on to commit what was done in a partition that it has lost."""
        if not changed.keys() <= set(self._store.partitions.values()):
            raise CutOffError("this worker was silent for too long, and has lost its partitions")


def _pass_on(*_: object) -> bool:
    """The default logs a traceback, too."""
    return False
