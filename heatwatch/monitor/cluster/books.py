"""Every asset's standing alerts, for a worker that publishes verdicts on assets which others own."""

import threading
from contextlib import suppress

import msgspec
from confluent_kafka import OFFSET_BEGINNING, KafkaException, TopicPartition

from heatwatch.monitor.cluster import records
from heatwatch.monitor.cluster.connection import Cluster
from heatwatch.monitor.cluster.records import Listing
from heatwatch.monitor.engine.alerts import AlertBook

_AT_ONCE = 10_000  # records


class BookFollower:
    def __init__(self, cluster: Cluster) -> None:
        self._consumer = cluster.consumer(cluster.name("reader"), {"fetch.queue.backoff.ms": 20})
        self._consumer.assign([TopicPartition(cluster.name("assets"), 0, OFFSET_BEGINNING)])
        self._known: dict[str, AlertBook] = {}
        self._lock = threading.Lock()

    def changed(self) -> list[AlertBook]:
        """Since the last call. Any thread may ask, and it never waits for Kafka."""
        latest = {}
        with self._lock, suppress(KafkaException, RuntimeError):  # the second comes after `close`
            while messages := self._consumer.consume(_AT_ONCE, 0):
                for message in messages:
                    with suppress(msgspec.DecodeError):
                        if message.error() is None:
                            book = records.decode(message.value(), Listing).alerts
                            latest[book.asset] = book
        changed = [book for asset, book in latest.items() if self._known.get(asset) != book]
        self._known |= latest
        return changed

    def close(self) -> None:
        with self._lock:
            self._consumer.close()
