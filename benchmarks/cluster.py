"""Bridge and workers on Tansu, beside the single process: python -m benchmarks.cluster [NAME...]"""

import os
import signal
import sys
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

from benchmarks.rig import FLEET, Plant, resident_mb, servers
from heatwatch.monitor.cli.common import prepare_models
from heatwatch.monitor.cluster import connection, topics
from tests.support.cluster import Cluster, Tansu
from tests.support.failover import FLEETS, expected_points, hourly, kill_in_turn, points
from tests.support.servers import Endpoint, wait_for
from tests.support.site import heatwatch

PATIENCE = 900  # s
PARTITIONS = 12


@contextmanager
def clustered(folder, broker):
    cluster = Cluster(folder, broker, Tansu(folder).start())
    try:
        yield cluster
    finally:
        for member in cluster.members:
            member.kill()
        cluster.tansu.stop()


@contextmanager
def running(count, workers):
    """Commissioned exchangers on a bridge and so many workers, or with none on a single process."""
    with servers() as (folder, broker, influx), ExitStack() as stack:
        plant, cluster = Plant(folder / "plant", broker, influx, count), None
        if workers:
            cluster = stack.enter_context(clustered(folder / "plant", broker))
            kafka = {"partitions": PARTITIONS, "failover_after": "10 s"}
            cluster.configure(FLEET, kafka, influxdb={"url": influx.url, "database": plant.database})
            heatwatch("migrate", cluster.path)
            processes = cluster.start("bridge", *(f"worker {n}" for n in range(workers)))
            wait_for(lambda: sum(each.metric("assets") for each in processes[1:]) == count, "the handover", PATIENCE)
        else:
            processes = [plant.site.start()]
            stack.callback(plant.site.kill)
        yield plant, influx, cluster, processes


def cpu_seconds(member):
    fields = Path(f"/proc/{member.process.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def to_a_step_s_end(plant, steps):
    """Messages whose last closes a step."""
    return list(plant.messages((-plant.minute) % 10 + 1 + 10 * (steps - 1)))


def drain(plant, influx, processes):
    """Messages a second until a queue's results are on MQTT and in InfluxDB; and each process's µs of CPU a message."""
    broker, intake = plant.site.broker, processes[0].process
    heard = broker.collect("heatwatch/+/state")

    def await_steps(steps):
        def stored():
            return sum(row["count"] for row in influx.query(plant.database, "SELECT count(status) FROM heat_exchanger"))

        wait_for(lambda: len(heard) >= steps * plant.count and stored() == steps * plant.count, "results", PATIENCE)

    broker.publish(to_a_step_s_end(plant, 1))  # loads the models
    await_steps(1)
    intake.send_signal(signal.SIGSTOP)
    broker.publish(messages := to_a_step_s_end(plant, 2))
    before, began = list(map(cpu_seconds, processes)), time.perf_counter()
    intake.send_signal(signal.SIGCONT)
    await_steps(3)
    rate = len(messages) / (time.perf_counter() - began)
    return rate, [1e6 * (cpu_seconds(each) - was) / len(messages) for each, was in zip(processes, before, strict=True)]


def idle_share(processes):
    """Of a core, with no readings."""
    before = sum(map(cpu_seconds, processes))
    time.sleep(10)
    return (sum(map(cpu_seconds, processes)) - before) / 10


def rate(count=5000):
    """There are more assets than a batch holds, so that each record has one reading, as it has live."""
    single = None
    for workers, label in enumerate(("One process", "A bridge and one worker", "A bridge and two workers")):
        with running(count, workers) as (plant, influx, _, processes):
            speed, costs = drain(plant, influx, processes)
            memory, idle = [resident_mb(each.process) for each in processes], idle_share(processes)
        single = single or speed
        yield (
            f"{label}, {count:,} exchangers",
            f"{speed:,.0f} /s, {speed / single:.2f} of one process; CPU a message "
            f"{' + '.join(f'{cost:.0f}' for cost in costs)} µs; {' + '.join(f'{mb:.0f}' for mb in memory)} MB; "
            f"idle {100 * idle:.1f} % of a core",
        )


def sizes(cluster):
    """In one partition, with keys and headers, before compression."""
    kafka = connection.Cluster(cluster.config.site.kafka)

    def read(topic):
        found = [each for each in topics.messages(kafka, topic, 0, None) if each.key() and each.value()]
        return [(m.key(), len(m.key() + m.value()) + sum(len(k) + len(v) for k, v in m.headers() or ())) for m in found]

    readings, results, changes = map(read, (kafka.name("readings"), kafka.name("results"), kafka.changelog))
    assets = len(dict(results))
    state = sum(dict(changes).values()) / assets
    return (
        f"a reading {readings[-1][1]} B, a result {results[-1][1]} B, "
        f"an asset's state {state / 1000:.0f} kB in {len(dict(changes)) / assets:.0f} records"
    )


def takeover(count=2000):
    with running(count, 2) as (plant, _, cluster, (bridge, doomed, survivor)):
        broker, minutes = plant.site.broker, 130  # fills each asset's ring of readings
        for minute in range(1, minutes + 1):
            broker.publish(plant.messages(1))
            wait_for(lambda minute=minute: bridge.metric("messages_total") == minute * count, "the bridge")
        for worker in (doomed, survivor):
            wait_for(lambda w=worker: w.metric("lag_seconds") < 2 and not w.metric("output_backlog"), "calm", PATIENCE)
        yield "In Kafka", sizes(cluster)

        heard, share = broker.collect("heatwatch/+/state"), doomed.metric("assets")
        wait_for(lambda: len(heard) >= count, "the retained results")
        latest, messages = max(payload[:30] for _, payload in heard), to_a_step_s_end(plant, 1)
        doomed.kill()
        began = time.perf_counter()
        broker.publish(messages)
        assigned = when(lambda: "restoring" in survivor.get("/readyz").text) - began
        done = when(lambda: len({topic for topic, payload in list(heard) if payload[:30] > latest}) == count) - began
        yield (
            f"`kill -9` of the worker with {share:,.0f} of {count:,} exchangers, `failover_after: 10 s`",
            f"partitions reassigned after {assigned:.1f} s; a new result of every asset after {done:.1f} s",
        )

        survivor.kill()
        newcomer = cluster.launch("worker new")[0].await_port()
        began = when(lambda: "restoring" in newcomer.get("/readyz").text)
        took = when(newcomer.is_ready) - began
        assert newcomer.metric("assets") == count
        yield f"Restoring all {count:,} into an empty folder", f"{took:.1f} s, {1000 * took / count:.1f} ms an asset"


def when(condition):
    """Asks seldom, so that the asking costs the workers little."""
    wait_for(lambda: condition() or time.sleep(0.15), "the workers", PATIENCE)
    return time.perf_counter()


@contextmanager
def with_endpoints():
    with servers() as (folder, broker, _), clustered(folder, broker) as cluster, ExitStack() as stack:

        def endpoint():
            stack.callback((made := Endpoint()).stop)
            return made

        yield cluster, endpoint


def failover(count=200):
    with with_endpoints() as (cluster, endpoint):
        total, alerts = kill_in_turn(cluster, endpoint, count, alone_first=True)
    yield (
        f"{count} assets of every kind: a worker killed, a new one started, the bridge killed",
        f"all {total:,} points equal a replay's; {alerts} alert events, each with one id",
    )


def freeze(count=30):
    with with_endpoints() as (cluster, endpoint):
        influx = endpoint()
        cluster.configure(FLEETS, influxdb={"url": influx.url, "database": "d"})
        bridge, frozen, other = cluster.start("bridge", "worker a", "worker b")
        hours = hourly(cluster.config, count)
        expected = expected_points(cluster.folder, hours, endpoint())

        def publish(start, end):
            cluster.broker.publish([each for hour in hours[start:end] for each in hour])

        publish(0, 52)
        wait_for(lambda: frozen.metric("readings_total"), "the worker to be at work")
        frozen.process.send_signal(signal.SIGSTOP)
        publish(52, 66)
        wait_for(lambda: other.metric("assets") == count and other.metric("lag_seconds") < 2, "the takeover")
        frozen.process.send_signal(signal.SIGCONT)
        wait_for(lambda: other.metric("assets") < count and frozen.is_ready(), "its return")
        cluster.tansu.pause()
        publish(66, 76)
        time.sleep(25)
        assert not bridge.is_ready()
        cluster.tansu.resume()
        wait_for(lambda: bridge.is_ready() and frozen.is_ready() and other.is_ready(), "the recovery")
        frozen.kill(), other.kill()
        cluster.start("worker c")  # whatever the two have left in Kafka must be sound
        publish(76, len(hours))
        wait_for(lambda: len(points(influx)) >= len(expected), "every result")
        assert points(influx) == expected
    yield (
        f"{count} assets: a worker frozen until it is replaced, the broker frozen for 25 s, both workers killed",
        f"all {len(expected):,} points equal a replay's",
    )


def main():
    prepare_models()
    measures = {each.__name__: each for each in (failover, freeze, rate, takeover)}
    print("| Work | Result |\n|---|---|")
    for name in sys.argv[1:] or measures:
        for row in measures[name]():
            print("|", " | ".join(row), "|", flush=True)


if __name__ == "__main__":
    main()
