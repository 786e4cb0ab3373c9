"""A bridge's and an output's dealings with the broker, without their processes."""

from contextlib import closing

import pytest
from confluent_kafka import Producer, TopicPartition

from heatwatch.monitor.cluster import records, topics
from heatwatch.monitor.cluster.bridge import Bridge
from heatwatch.monitor.cluster.connection import Cluster
from heatwatch.monitor.cluster.desk import Desk
from heatwatch.monitor.cluster.outbox import TopicOutbox
from heatwatch.monitor.cluster.sender import Sender
from heatwatch.monitor.config.schema import Receiver
from heatwatch.monitor.engine.records import AlertEvent, Message
from heatwatch.monitor.outputs.notify import Notifier
from tests.support import payloads
from tests.support.servers import wait_for
from tests.support.site import HX, START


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
    assert [reject.reason for reject in Desk(cluster.config, kafka).rejects(10)] == ["birth"]


def test_a_new_receiver_starts_at_the_end_and_its_rows_wait_until_they_are_delivered(kafka):
    old, *new = [AlertEvent(time, "hx1", "fouling", "raised", "warning", "") for time in range(4)]
    sender, stranger, lost = Sender(kafka), Producer(kafka.client({})), []
    output = Notifier(Receiver(webhook="http://127.0.0.1:1/"), 1, "")
    sender.alerts([old])
    assert sender.flush(60)
    with closing(TopicOutbox(kafka, output, None, lost.extend)) as outbox:
        stranger.produce(kafka.name("alerts"), b"hello")
        assert not stranger.flush(60)
        sender.alerts(new)
        assert sender.flush(60)

        def waiting():
            return [row for _, row in outbox.undelivered(output.key, "alerts", 10)]

        wait_for(lambda: len(waiting()) >= 3, "the alerts")
        assert (waiting(), outbox.backlog()) == (new, 3)
        assert lost == ["a record in heatwatch-alerts is unreadable: it is not a heatwatch record"]
        outbox.delivered(output.key, "alerts", 2)
        assert (waiting(), outbox.backlog()) == (new[2:], 1)
    with closing(kafka.consumer(kafka.name(output.key))) as successor:
        assert successor.committed([TopicPartition(kafka.name("alerts"), 0)], 60)[0].offset == 4
