"""Bridge and workers on Apache Kafka, beside the single process: python -m benchmarks.cluster [NAME...]"""

import secrets
import signal
import sys
import tempfile
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import trustme
from confluent_kafka.admin import AdminClient, AlterConfigOpType, ConfigEntry, ConfigResource
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat, load_pem_private_key

from benchmarks.rig import Plant, cpu_seconds, queue, resident_mb, servers
from heatwatch.monitor.cli.preparing import prepare_models
from heatwatch.monitor.cluster import connection, topics
from heatwatch.monitor.times import HOUR
from tests.support.cluster import Cluster
from tests.support.failover import FLEETS, expected_points, hourly, kill_in_turn, points
from tests.support.kafka import Running, nodes
from tests.support.servers import Endpoint, wait_for
from tests.support.site import START, heatwatch

PATIENCE = 900  # s
PARTITIONS = 12


@contextmanager
def clustered(folder, broker, **options):
    with nodes(folder, **options) as started:
        cluster = Cluster(folder, broker, Running.of(started))
        cluster.nodes = started
        try:
            yield cluster
        finally:
            for member in cluster.members:
                member.kill()
                if sys.exception():
                    print(member.log.read_text()[-3000:], file=sys.stderr)


@contextmanager
def running(count, workers):
    """Commissioned exchangers on a bridge and so many workers, or with none on a single process."""
    with servers() as (folder, broker, influx), ExitStack() as stack:
        plant, cluster = Plant(folder / "plant", broker, influx, count), None
        if workers:
            cluster = stack.enter_context(clustered(folder / "plant", broker))
            kafka = {"partitions": PARTITIONS, "failover_after": "10 s"}
            cluster.configure(plant.fleet.assets, kafka, influxdb={"url": influx.url, "database": plant.database})
            heatwatch("migrate", cluster.path)
            processes = cluster.start("bridge", *(f"worker {n}" for n in range(workers)))
            wait_for(lambda: sum(each.metric("assets") for each in processes[1:]) == count, "the handover", PATIENCE)
        else:
            processes = [plant.site.start()]
            stack.callback(plant.site.kill)
        yield plant, influx, cluster, processes


def drain(plant, influx, processes):
    """Messages a second until a queue's results are on MQTT and in InfluxDB; and each process's µs of CPU a message."""
    broker, intake = plant.site.broker, processes[0].process
    heard = broker.collect("heatwatch/+/state")

    def await_steps(steps):
        def stored():
            return sum(row["count"] for row in influx.query(plant.database, "SELECT count(status) FROM heat_exchanger"))

        wait_for(lambda: len(heard) >= steps * plant.count and stored() == steps * plant.count, "results", PATIENCE)

    queue(broker, plant.to_a_step_s_end(1))  # loads the models
    await_steps(1)
    intake.send_signal(signal.SIGSTOP)
    queue(broker, messages := plant.to_a_step_s_end(2))
    before, began = [cpu_seconds(each.process) for each in processes], time.perf_counter()
    intake.send_signal(signal.SIGCONT)
    await_steps(3)
    rate = len(messages) / (time.perf_counter() - began)
    return rate, [
        1e6 * (cpu_seconds(each.process) - was) / len(messages) for each, was in zip(processes, before, strict=True)
    ]


def idle_share(processes):
    """Of a core, with no readings."""
    before = sum(cpu_seconds(each.process) for each in processes)
    time.sleep(10)
    return (sum(cpu_seconds(each.process) for each in processes) - before) / 10


def rate(count=5000):
    """With so many assets, a record holds only a reading or two, as it does live."""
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
            queue(broker, plant.messages(1))
            wait_for(lambda minute=minute: bridge.metric("messages_total") == minute * count, "the bridge")
        for worker in (doomed, survivor):
            wait_for(lambda w=worker: w.metric("lag_seconds") < 2 and not w.metric("output_backlog"), "calm", PATIENCE)
        yield "In Kafka", sizes(cluster)

        heard, share = broker.collect("heatwatch/+/state"), doomed.metric("assets")
        wait_for(lambda: len(heard) >= count, "the retained results")
        latest, messages = max(payload[:30] for _, payload in heard), plant.to_a_step_s_end(1)
        doomed.kill()
        began = time.perf_counter()
        queue(broker, messages)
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
def with_endpoints(**options):
    with servers() as (folder, broker, _), clustered(folder, broker, **options) as cluster, ExitStack() as stack:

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
        with cluster.kafka.frozen():
            publish(66, 76)
            time.sleep(25)
            assert not bridge.is_ready()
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


def with_sasl_over_tls(folder):
    """The options of three nodes, and of their clients. The nodes look for old records every second."""
    authority, password = trustme.CA(), secrets.token_hex(8)
    issued = authority.issue_cert("127.0.0.1")
    key = load_pem_private_key(issued.private_key_pem.bytes(), None)
    pem = key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption())  # the only form that Kafka reads
    (folder / "node.pem").write_bytes(pem + issued.cert_chain_pems[0].bytes())
    authority.cert_pem.write_to_path(folder / "ca.pem")
    login = "org.apache.kafka.common.security.scram.ScramLoginModule required;"
    settings = {
        "listener.security.protocol.map": "INSIDE:PLAINTEXT,CLIENTS:SASL_SSL,CONTROLLER:PLAINTEXT",
        "sasl.enabled.mechanisms": "SCRAM-SHA-512",
        "listener.name.clients.scram-sha-512.sasl.jaas.config": login,
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": folder / "node.pem",
        "log.retention.check.interval.ms": 1000,
        "log.initial.task.delay.ms": 1000,
        "log.cleaner.backoff.ms": 1000,
    }
    user = ("--add-scram", f"SCRAM-SHA-512=[name=heatwatch,password={password}]")
    client = {"security.protocol": "sasl_ssl", "ssl.ca.location": str(folder / "ca.pem")}
    client |= {"sasl.mechanism": "SCRAM-SHA-512", "sasl.username": "heatwatch", "sasl.password": password}
    return {"count": 3, "settings": settings, "formatting": user}, client


def three_nodes(count=14):
    with ExitStack() as stack:
        options, client = with_sasl_over_tls(Path(stack.enter_context(tempfile.TemporaryDirectory())))
        cluster, endpoint = stack.enter_context(with_endpoints(**options))
        influx, settings = endpoint(), {"replicas": 3, "failover_after": "10 s", "options": client}
        cluster.configure(FLEETS, settings | {"options": client | {"sasl.password": "not-this-one"}})
        said = heatwatch("alerts", "-c", cluster.path, status=1).err
        assert "authentication" in said.lower(), said
        assert "not-this-one" not in said
        yield "Three nodes, SCRAM over TLS: a wrong password", "refused, with the cause and without the password"

        cluster.configure(FLEETS, settings, influxdb={"url": influx.url, "database": "d"})
        members = cluster.launch("bridge", "worker a", "worker b")
        hours, kafka = hourly(cluster.config, count), connection.Cluster(cluster.config.site.kafka)
        expected, admin = expected_points(cluster.folder, hours, endpoint()), AdminClient(kafka.client({}))
        _, *workers = cluster.await_ready(*members)

        def publish(start, end):
            for hour in hours[start:end]:
                queue(cluster.broker, hour)
                time.sleep(0.2)

        def change(topic, **values):
            entries = [
                ConfigEntry(key.replace("_", "."), value, incremental_operation=AlterConfigOpType.SET)
                for key, value in values.items()
            ]
            fresh = AdminClient(kafka.client({}))  # an older one would go on asking the node that was killed
            (done,) = fresh.incremental_alter_configs(
                [ConfigResource("topic", topic, incremental_configs=entries)]
            ).values()
            done.result()

        def records(topic):
            return sum(len(topics.messages(kafka, topic, n, None)) for n in range(kafka.settings.partitions))

        change(kafka.changelog, segment_ms="5000")  # only closed segments are compacted, and only a write closes one
        publish(0, 52)
        wait_for(lambda: all(each.metric("readings_total") for each in workers), "both to be at work", PATIENCE)
        coordinator = admin.describe_consumer_groups([kafka.workers])[kafka.workers].result().coordinator
        publish(52, 58)
        cluster.nodes[coordinator.id].stop()
        publish(58, 76)
        closed = f" {(START + 74 * HOUR) * 1000}"  # the last step that these hours close
        due = {line for line in expected if line.startswith("heat_exchanger,") and line.endswith(closed)}
        assert due
        wait_for(lambda: due <= points(influx), "the results after the loss", PATIENCE)
        wait_for(lambda: not any(w.metric("output_backlog") or w.metric("lag_seconds") > 2 for w in workers), "calm")
        assert all(each.process.poll() is None for each in members)
        yield "`kill -9` of the node that coordinates the workers, while readings flow", "no process ended"

        for worker in workers:
            assert worker.stop() == 0
        before = records(kafka.changelog)
        change(kafka.changelog, min_compaction_lag_ms="0", max_compaction_lag_ms="1000")
        change(kafka.name("readings"), retention_ms="1000")
        wait_for(lambda: records(kafka.changelog) < before, "compaction")
        wait_for(lambda: not records(kafka.name("readings")), "expiry")
        after = records(kafka.changelog)
        change(kafka.name("readings"), retention_ms="-1")
        cluster.start("worker c")
        publish(76, len(hours))
        wait_for(lambda: len(points(influx)) >= len(expected), "every result", 300)
        assert points(influx) == expected
    yield (
        f"Then the readings expire, the changelog is compacted ({before} to {after} records), "
        "and a new worker starts with an empty folder",
        f"all {len(expected):,} points of {count} assets equal a replay's",
    )


def main():
    prepare_models()
    measures = {each.__name__: each for each in (failover, freeze, three_nodes, rate, takeover)}
    print("| Work | Result |\n|---|---|")
    for name in sys.argv[1:] or measures:
        for row in measures[name]():
            print("|", " | ".join(row), "|", flush=True)


if __name__ == "__main__":
    main()
