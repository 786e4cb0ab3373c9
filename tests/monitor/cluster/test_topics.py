"""A bridge's and an output's dealings with the broker, without their processes."""

from collections import Counter
from contextlib import closing

import pytest
from confluent_kafka import Consumer, KafkaError, KafkaException, Producer, TopicPartition

from heatwatch.monitor.cluster import offsets, records, topics
from heatwatch.monitor.cluster.books import BookFollower
from heatwatch.monitor.cluster.bridge import Bridge
from heatwatch.monitor.cluster.client import ClusterClient
from heatwatch.monitor.cluster.connection import Cluster
from heatwatch.monitor.cluster.outbox import TopicOutbox
from heatwatch.monitor.cluster.sender import Sender
from heatwatch.monitor.config.keys.connections import Receiver
from heatwatch.monitor.engine.alerts import AlertBook
from heatwatch.monitor.engine.records import AlertEvent, Command, Message
from heatwatch.monitor.outputs.notify import Notifier
from tests.support import payloads
from tests.support.servers import wait_for
from tests.support.site import HX, START

pytestmark = pytest.mark.timeout(1200)  # it may have to wait for its turn at Kafka


@pytest.fixture
def kafka(cluster):
    cluster.configure({"hx1": HX | payloads.entry("sparkplug")})
    topics.prepare(kafka := Cluster(cluster.config.site.kafka), create=True)
    return kafka


def test_the_next_bridge_knows_sparkplug_s_aliases_or_is_told_why_not(cluster, kafka, monkeypatch):
    def by_a_new_bridge(seconds, is_birth):
        bridge = Bridge(cluster.config, kafka, "main")
        bridge.forward([Message(*each, START) for each in payloads.messages("sparkplug", seconds, is_birth)])
        assert bridge.sender.flush(60)

    by_a_new_bridge(START // 10**6, is_birth=True)
    by_a_new_bridge(START // 10**6 + 60, is_birth=False)
    found = topics.messages(kafka, kafka.name("readings"), kafka.partition_of("hx1"), None)
    assert [each.key() for each in found] == [b"hx1"] * 2
    assert records.decode(found[1].value(), records.Input).packed.readings().times.tolist() == [START + 60 * 10**6]

    monkeypatch.setattr(records, "PIECE", 20)
    by_a_new_bridge(START // 10**6 + 120, is_birth=True)
    assert [reject.reason for reject in ClusterClient(cluster.config, kafka).rejects(10)] == ["birth"]


def test_a_new_receiver_starts_at_the_end_and_its_rows_wait_until_they_are_delivered(kafka):
    old, *new = [AlertEvent(time, "hx1", "fouling", "raised", "warning", "") for time in range(4)]
    sender, stranger, lost = Sender(kafka), Producer(kafka.client({})), []
    output = Notifier(Receiver(webhook="http://127.0.0.1:1/"), 1, "")
    sender.report([old], [], Counter())
    assert sender.flush(60)
    with closing(TopicOutbox(kafka, output, None, lost.extend)) as outbox:
        stranger.produce(kafka.name("alerts"), b"hello")
        assert not stranger.flush(60)
        sender.report(new, [], Counter())
        assert sender.flush(60)

        def waiting():
            return [row for _, row in outbox.undelivered(output.key, "alerts", 10)]

        wait_for(lambda: len(waiting()) >= 3, "the alerts")
        assert (waiting(), outbox.backlog()) == (new, 3)
        assert lost == [f"a record in {kafka.name('alerts')} is unreadable: it is not a heatwatch record"]
        outbox.delivered(output.key, "alerts", 2)
        assert (waiting(), outbox.backlog()) == (new[2:], 1)
    with closing(kafka.consumer(kafka.name(output.key))) as successor:
        assert successor.committed([TopicPartition(kafka.name("alerts"), 0)], 60)[0].offset == 4


def test_a_coordinator_that_is_moving_is_asked_again(cluster, kafka, monkeypatch):
    """Apache Kafka gives these answers for a moment after it starts, and after the loss of a broker."""
    refusals = []

    class Moving(Consumer):
        def committed(self, *arguments):
            if refusals:
                raise KafkaException(KafkaError(refusals.pop()))
            return super().committed(*arguments)

    monkeypatch.setattr("heatwatch.monitor.cluster.connection.Consumer", Moving)
    refusals += [KafkaError.NOT_COORDINATOR, KafkaError.COORDINATOR_LOAD_IN_PROGRESS]
    offsets.start_at_the_end(kafka, group := kafka.name("new"), [kafka.name("alerts")])
    with closing(kafka.consumer(group)) as member:
        assert member.committed([TopicPartition(kafka.name("alerts"), 0)], 60)[0].offset == 0

    (sender := Sender(kafka)).send("assets", "hx1", records.Listing("hx1", START, AlertBook("hx1")))
    assert sender.flush(60)
    refusals.append(KafkaError.NOT_COORDINATOR)
    assert not ClusterClient(cluster.config, kafka).submit("hx1", Command("cleaned", START), patience=0.5)
    assert not refusals


def test_a_worker_follows_the_alerts_of_assets_that_others_own(kafka):
    sender, calm, shelved = Sender(kafka), AlertBook("hx1"), AlertBook("hx2", shelved={"fouling": START})
    with closing(BookFollower(kafka)) as follower:
        for books, news in (([calm], [calm]), ([calm, shelved], [shelved])):
            for book in books:
                sender.send("assets", book.asset, records.Listing("hx", START, book))
            assert sender.flush(60)
            assert wait_for(follower.changed, "the news") == news


def test_a_message_that_breaks_the_router_costs_only_itself(cluster, kafka, monkeypatch):
    bridge = Bridge(cluster.config, kafka, "main")
    take = bridge.router.take
    monkeypatch.setattr(bridge.router, "take", lambda some: 1 / 0 if some[-1].payload == b"poison" else take(some))
    ((topic, payload),) = payloads.messages("sparkplug", START // 10**6, True)
    bridge.forward([Message(topic, payload, START), Message(topic, b"poison", START)])
    assert bridge.sender.flush(60)
    assert (bridge.counts["reading"], bridge.counts["message"]) == (1, 2)
    assert [reject.payload for reject in ClusterClient(cluster.config, kafka).rejects(10)] == [b"poison"]
