"""Where a consumer group starts in a partition for which Kafka has no place on record."""

import json
from collections.abc import Callable
from contextlib import closing

from confluent_kafka import KafkaError, KafkaException, TopicPartition
from quixstreams.state.metadata import CHANGELOG_PROCESSED_OFFSETS_MESSAGE_HEADER

from heatwatch.monitor.cluster import topics
from heatwatch.monitor.cluster.connection import Cluster, committed, ends, patiently

_HAS_MEMBERS = (KafkaError.UNKNOWN_MEMBER_ID, KafkaError.ILLEGAL_GENERATION, KafkaError.REBALANCE_IN_PROGRESS)


def start_at_the_end(cluster: Cluster, group: str, names: list[str]) -> None:
    """A new output's place is fixed now, so that nothing passes unseen until it has its partitions."""
    with closing(cluster.consumer(cluster.name("reader"))) as reader:
        _fill_in(cluster, group, names, lambda place: ends(reader, place)[1])


def resume_after_the_state(cluster: Cluster) -> None:
    """Kafka forgets a group that is idle for a week. Quix Streams would then take all state for uncommitted."""

    def after_the_state(place: TopicPartition) -> int | None:
        for message in topics.messages(cluster, cluster.changelog, place.partition, last=1):
            return json.loads(dict(message.headers())[CHANGELOG_PROCESSED_OFFSETS_MESSAGE_HEADER])[place.topic] + 1
        return None

    _fill_in(cluster, cluster.workers, [cluster.name("readings")], after_the_state)


def _fill_in(cluster: Cluster, group: str, names: list[str], where: Callable[[TopicPartition], int | None]) -> None:
    layout = topics.layout(cluster)
    places = [TopicPartition(name, number) for name in names for number in range(layout[name].partitions)]
    with cluster.explaining(), closing(cluster.consumer(group)) as consumer:

        def unset() -> list[TopicPartition]:
            return [place for place in committed(consumer, places) if place.offset < 0]

        found = {(p.topic, p.partition): offset for p in unset() if (offset := where(p)) is not None}

        def commit() -> None:
            # Asked again, since another worker may have done the same meanwhile, and then gone on.
            if still := found.keys() & {(p.topic, p.partition) for p in unset()}:
                consumer.commit(offsets=[TopicPartition(*place, found[place]) for place in still], asynchronous=False)

        try:
            patiently(commit)
        except KafkaException as error:
            if error.args[0].code() not in _HAS_MEMBERS:  # which came through here first
                raise
