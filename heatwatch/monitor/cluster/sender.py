"""Records into Kafka, in order, however long that takes."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

from confluent_kafka import KafkaError, Producer

from heatwatch.monitor.cluster import records
from heatwatch.monitor.cluster.connection import RELIABLY, Cluster
from heatwatch.monitor.engine.records import AlertEvent, Reject
from heatwatch.monitor.errors import ServiceError
from heatwatch.monitor.live.bookkeeping import count_rejects, log_alerts
from heatwatch.monitor.store.store import MOST_REJECTED_BYTES


class Sender:
    """Its callers flush after each batch, and that is what bounds the queue."""

    def __init__(self, cluster: Cluster) -> None:
        self.cluster = cluster
        self.last_offset = -1
        self._refusal = ""
        unbounded = {"message.timeout.ms": 0, "queue.buffering.max.messages": 0, "on_delivery": self._on_delivery}
        self._producer = Producer(cluster.client(RELIABLY | unbounded))

    def send(self, part: str, key: str, record: object, partition: int = 0) -> None:
        self._producer.produce(self.cluster.name(part), records.encode(record), key.encode(), partition)

    def about(self, part: str, asset: str, record: object) -> None:
        """To the asset's own partition."""
        self.send(part, asset, record, self.cluster.partition_of(asset))

    def report(self, events: Sequence[AlertEvent], rejects: Sequence[Reject], by_reason: Counter[str]) -> None:
        """Send and log them, and count the rejects."""
        for event in events:
            self.send("alerts", event.asset, event)
        for reject in rejects:
            self.send("rejects", reject.reason, reject._replace(payload=reject.payload[:MOST_REJECTED_BYTES]))
        log_alerts(events)
        count_rejects(rejects, by_reason)

    def flush(self, patience: float) -> bool:
        """Whether Kafka now has everything that was sent."""
        with self.cluster.explaining():
            left = self._producer.flush(patience)
        if self._refusal:
            raise ServiceError(self._refusal)
        return not left

    def _on_delivery(self, error: KafkaError | None, message: Any) -> None:
        if error is None:
            self.last_offset = message.offset()
        else:
            self._refusal = f"{self.cluster} refused a record for {message.topic()}: {error.str()}"
