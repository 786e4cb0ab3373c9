"""The cluster's topics: what each is for, making them, and reading one whole."""

import time
from collections import deque
from contextlib import closing, suppress
from typing import Any, NamedTuple

import msgspec
from confluent_kafka import KafkaError, KafkaException, TopicPartition
from confluent_kafka.admin import AdminClient, NewTopic

from heatwatch.monitor.cluster import records
from heatwatch.monitor.cluster.connection import PATIENCE, RELIABLY, Cluster, ends, is_passing
from heatwatch.monitor.errors import InputError, ServiceError

_TEN_MINUTES = "600000"


class Topic(NamedTuple):
    partitions: int
    settings: dict[str, str]


def layout(cluster: Cluster) -> dict[str, Topic]:
    many = cluster.settings.partitions
    passing = {"retention.ms": str(round(1000 * cluster.settings.retention)), "retention.bytes": "-1"}
    lasting = {"retention.ms": "-1", "retention.bytes": "-1"}
    # Short segments keep short what a takeover must read. The lag spares a value whose successor is not yet committed.
    latest = lasting | {"cleanup.policy": "compact", "segment.ms": _TEN_MINUTES, "min.compaction.lag.ms": _TEN_MINUTES}
    return {
        cluster.name("readings"): Topic(many, passing),
        cluster.changelog: Topic(many, latest),
        cluster.name("results"): Topic(many, passing),
        cluster.name("forecasts"): Topic(many, passing),
        cluster.name("alerts"): Topic(1, lasting),  # one sender at a time, so that a flood makes one digest
        cluster.name("rejects"): Topic(1, passing | {"retention.bytes": str(2**28), "segment.bytes": str(2**26)}),
        cluster.name("assets"): Topic(1, latest),
        cluster.name("births"): Topic(1, latest),
    }


def prepare(cluster: Cluster, create: bool) -> None:
    """Check that Kafka answers and has the topics."""
    try:
        admin = AdminClient(cluster.client(RELIABLY))  # as a producer, to try the options against those
    except KafkaException as error:
        raise InputError(f"kafka.options: {error.args[0].str()}") from None
    wanted, found = layout(cluster), _partition_counts(cluster, admin)
    if missing := {name: topic for name, topic in wanted.items() if name not in found}:
        if not create:
            raise InputError(f"{cluster} has no topic {next(iter(missing))}; 'heatwatch worker' makes it")
        found = _create(cluster, admin, missing)
    for name, topic in wanted.items():
        if found[name] != topic.partitions:
            raise InputError(
                f"the topic {name} has {found[name]} partitions in place of {topic.partitions}. An asset's state "
                "lies in its partition, so 'kafka.partitions' must stay as it was when the topics were made"
            )


def _create(cluster: Cluster, admin: AdminClient, missing: dict[str, Topic]) -> dict[str, int]:
    """Returns every topic's partitions, once the news has spread among the brokers."""
    replicas = cluster.settings.replicas or -1
    new = [NewTopic(name, topic.partitions, replicas, config=topic.settings) for name, topic in missing.items()]
    for name, outcome in admin.create_topics(new, request_timeout=3 * PATIENCE).items():
        refusal = outcome.exception()
        if refusal is not None and refusal.args[0].code() != KafkaError.TOPIC_ALREADY_EXISTS:
            raise ServiceError(f"{cluster} did not make the topic {name}: {refusal.args[0].str()}")
    deadline = time.monotonic() + 3 * PATIENCE
    while not layout(cluster).keys() <= (found := _partition_counts(cluster, admin)).keys():
        if time.monotonic() > deadline:
            raise ServiceError(f"{cluster} has made the topics but does not show them; check the user's rights")
        time.sleep(0.1)
    return found


def _partition_counts(cluster: Cluster, admin: AdminClient) -> dict[str, int]:
    try:
        topics = admin.list_topics(timeout=PATIENCE).topics
    except KafkaException:
        admin.poll(0)  # brings the cause
        raise ServiceError(cluster.silence) from None
    return {name: len(topic.partitions) for name, topic in topics.items() if topic.partitions and not topic.error}


def read(cluster: Cluster, part: str, of_type: Any, last: int | None = None) -> list[Any]:
    """The records of a topic with one partition, oldest first. What no heatwatch wrote is passed over."""
    found = []
    for message in messages(cluster, cluster.name(part), 0, last):
        with suppress(msgspec.DecodeError):
            found.append(records.decode(message.value(), of_type))
    return found


def messages(cluster: Cluster, topic: str, partition: int, last: int | None) -> deque[Any]:
    found: deque[Any] = deque(maxlen=last)
    settings = {"enable.partition.eof": True, "fetch.wait.max.ms": 10, "fetch.queue.backoff.ms": 20}
    with cluster.explaining(), closing(cluster.consumer(cluster.name("reader"), settings)) as consumer:
        low, high = ends(consumer, TopicPartition(topic, partition))
        if low == high:
            return found
        consumer.assign([TopicPartition(topic, partition, max(low, high - last) if last else low)])
        while (message := consumer.poll(PATIENCE)) is not None:
            if message.error() is None:
                found.append(message)
            elif message.error().code() == KafkaError._PARTITION_EOF:
                return found
            elif not is_passing(message.error()):
                raise KafkaException(message.error())
    raise ServiceError(cluster.silence)
