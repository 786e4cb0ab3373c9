"""A site outgrows its single process, and its people go on answering alerts."""

import json
import re

import httpx
import pytest
from confluent_kafka.admin import AdminClient

from heatwatch.monitor.cluster.connection import Cluster
from tests.support.failover import points, replayed_points
from tests.support.servers import wait_for
from tests.support.site import HX, heatwatch

pytestmark = pytest.mark.timeout(1200)  # it may have to wait for its turn at Kafka

ASSETS = {"hx1": HX, "hx4": HX | {"topic": "north/hx4", "bridge": "north"}}
A_DAY = 2 * 24  # messages


def test_learned_state_moves_to_the_cluster_and_commands_reach_its_owner(site, cluster, endpoints, tmp_path):
    influx, heard = endpoints(), site.broker.collect("heatwatch/+/alert")
    outputs = {"influxdb": {"url": influx.url, "database": "d"}}
    site.configure(ASSETS, **outputs).launch()
    messages = site.messages(period=3600)
    expected = replayed_points(tmp_path, ASSETS, messages[:-2], endpoints())
    wait_for(lambda: "Subscribed" in site.log.read_text(), "the single process")
    site.broker.publish(messages[: 8 * A_DAY])
    site.drain()
    cluster.configure(ASSETS, {"partitions": 2}, **outputs)
    assert "already running" in heatwatch("migrate", cluster.path, status=1).err
    assert site.stop() == 0
    site.broker.publish(messages[8 * A_DAY : 9 * A_DAY])  # these wait in its session, for both bridges' assets

    said = heatwatch("migrate", cluster.path).out
    assert "Handed 2 asset(s)" in said
    mqtt = {"url": site.broker.url, "client_id": re.search(r"mqtt.client_id: (\S+)'", said)[1]}
    cluster.configure(ASSETS, {"partitions": 2}, mqtt=mqtt, **outputs)
    main, north, *workers = cluster.start("bridge", "bridge north", "worker a", "worker b")
    wait_for(lambda: sum(each.metric("readings_total") for each in workers) >= A_DAY, "the queued readings")
    site.broker.publish(messages[9 * A_DAY : 15 * A_DAY])
    wait_for(lambda: sum(each.metric("readings_total") for each in workers) >= 7 * A_DAY, "the next readings")
    assert "Handed 2" in heatwatch("migrate", cluster.path).out  # a second time must not take the assets back
    site.broker.publish(messages[15 * A_DAY :])
    wait_for(lambda: len(points(influx)) >= len(expected), "every result")
    assert points(influx) == expected
    assert (main.metric("messages_total"), north.metric("messages_total")) == (A_DAY + 11 * 24, 11 * 24)

    def events(asset):
        found = [json.loads(payload) for topic, payload in heard if topic == f"heatwatch/{asset}/alert"]
        return {(event["alert"], event["event"]) for event in found}

    wait_for(lambda: [each.metric("assets") for each in workers] == [1, 1], "an asset for each worker")
    for asset in ASSETS:  # so one of them is asked of the worker that does not own it
        action = {"asset": asset, "action": "shelve", "alert": "fouling"}
        assert httpx.post(f"{workers[0].url}/api/v1/actions", json=action).status_code == 202
    heatwatch("alerts", "-c", cluster.path, "ack", "hx1", "fouling", "--note", "On Monday.")
    heatwatch("cleaned", "hx4", "-c", cluster.path)
    wait_for(lambda: {("fouling", "shelved"), ("fouling", "acknowledged")} <= events("hx1"), "the answers")
    wait_for(lambda: {("fouling", "shelved"), ("cleaning", "recorded"), ("fouling", "cleared")} <= events("hx4"), "all")
    wait_for(lambda: ("hx4", "fouling") not in workers[1].standing(), "the cleaning to be listed")
    wait_for(lambda: workers[1].standing()["hx1", "fouling"]["acknowledged"], "the acknowledgement to be listed")
    assert re.search(r"^hx1 fouling .*, acknowledged, shelved", heatwatch("alerts", "-c", cluster.path).out, re.M)
    assert "On Monday." in heatwatch("alerts", "-c", cluster.path, "--history").out
    assert (
        "no standing alert 'fouling'" in heatwatch("alerts", "-c", cluster.path, "ack", "hx4", "fouling", status=2).err
    )

    site.broker.publish([("north/hx4", "{cut off")])
    (reject,) = wait_for(lambda: workers[0].get("/api/v1/intake").json()["rejects"], "the bad message")
    assert (reject["topic"], reject["reason"], reject["payload"]) == ("north/hx4", "unreadable", "{cut off")

    # After an idle week Kafka forgets the workers' group. What was learned must outlast that, and their folders.
    for each in (main, north, *workers):
        each.process.terminate()
    assert [each.process.wait(60) for each in (main, north, *workers)] == [0] * 4
    kafka = Cluster(cluster.config.site.kafka)
    admin = AdminClient(kafka.client({}))
    admin.delete_consumer_groups([kafka.workers])[kafka.workers].result()
    (newcomer,) = cluster.launch("worker c")
    heatwatch("alerts", "-c", cluster.path, "unshelve", "hx1", "fouling")
    cluster.await_ready(newcomer)
    wait_for(lambda: ("fouling", "unshelved") in events("hx1"), "the shelving's end on MQTT")
    assert newcomer.get("/api/v1/events?asset=hx1").json()[0]["event"] == "unshelved"
    assert newcomer.metric("readings_total") == 0
