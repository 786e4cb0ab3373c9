"""Apache Kafka in KRaft mode on loopback, from the jars that Maven fetches."""

import json
import os
import re
import signal
import subprocess
import tempfile
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import NamedTuple

import pytest
from filelock import FileLock

from tests.support.servers import Process, free_port, program, wait_for

_SMALL = ("-Xmx256m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1", "-XX:-UsePerfData")
_CLUSTER_ID = "aGVhdHdhdGNoLXRlc3RzLg"  # any 16 bytes, in base64


@cache
def java():
    """The command, up to the name of the class."""
    path = program("java", "default-jre-headless")
    version = subprocess.run([path, "-version"], capture_output=True, text=True, check=False).stderr
    if not (found := re.search(r'version "(\d+)', version)) or int(found[1]) < 17:
        pytest.skip("Apache Kafka needs Java 17 or later")
    with tempfile.TemporaryDirectory() as folder:
        listed = Path(folder, "classpath")
        command = [program("mvn", "maven"), "--batch-mode", "--quiet", "-f", Path(__file__).with_name("kafka.pom.xml")]
        command += ["dependency:build-classpath", f"-Dmdep.outputFile={listed}"]
        for options in (["--offline"], [], []):  # a download that breaks off is tried again
            if not (done := subprocess.run([*command, *options], capture_output=True, text=True)).returncode:
                return [path, *_SMALL, "-cp", listed.read_text()]
    pytest.skip(f"Maven cannot fetch Apache Kafka: {done.stdout[:300]}")


class Node(Process):
    """A broker that is also a controller. `voters` are the ports of all the controllers."""

    def __init__(self, folder, number, voters, settings):
        folder.mkdir(parents=True)
        port, copies = free_port(), len(voters)
        self.address = f"127.0.0.1:{port}"
        self.properties = folder / "server.properties"
        usual = {
            "process.roles": "broker,controller",
            "node.id": number,
            "controller.quorum.voters": ",".join(f"{n}@127.0.0.1:{each}" for n, each in enumerate(voters)),
            "listeners": f"INSIDE://127.0.0.1:{free_port()},CLIENTS://{self.address},"
            f"CONTROLLER://127.0.0.1:{voters[number]}",
            "listener.security.protocol.map": "INSIDE:PLAINTEXT,CLIENTS:PLAINTEXT,CONTROLLER:PLAINTEXT",
            "inter.broker.listener.name": "INSIDE",
            "controller.listener.names": "CONTROLLER",
            "log.dirs": folder / "data",
            "auto.create.topics.enable": "false",
            "offsets.topic.replication.factor": copies,
            "offsets.topic.num.partitions": copies,
            "min.insync.replicas": copies // 2 + 1,
            "group.initial.rebalance.delay.ms": 0,
            "log.cleaner.dedupe.buffer.size": 2**23,  # the default is half of our heap
            "log.index.size.max.bytes": 2**18,
        }
        self.properties.write_text("".join(f"{key}={value}\n" for key, value in (usual | settings).items()))
        super().__init__([*java(), "kafka.Kafka", self.properties], port, folder / "log")

    def format(self, *options):
        command = [*java(), "kafka.tools.StorageTool", "format", "-t", _CLUSTER_ID, "-c", self.properties, *options]
        done = subprocess.run(command, capture_output=True, text=True)
        assert not done.returncode, done.stdout + done.stderr

    def await_ready(self):
        wait_for(
            lambda: self.process.poll() is not None or "Kafka Server started" in self.log.read_text(), "Kafka", 240
        )
        assert self.process.poll() is None, self.log.read_text()[-5000:]

    def stop(self):
        if self.process is not None:
            self.process.kill()
            self.process.wait()


class Running(NamedTuple):
    """A Kafka, as any process may know it."""

    servers: list[str]
    pids: list[int]

    @classmethod
    def of(cls, nodes):
        return cls([node.address for node in nodes], [node.process.pid for node in nodes])

    @contextmanager
    def frozen(self):
        try:
            for pid in self.pids:
                os.kill(pid, signal.SIGSTOP)
            yield
        finally:
            for pid in self.pids:
                os.kill(pid, signal.SIGCONT)


@contextmanager
def nodes(folder, count=1, settings=None, formatting=()):
    voters = [free_port() for _ in range(count)]
    made = [Node(folder / f"kafka-{number}", number, voters, settings or {}) for number in range(count)]
    try:
        for node in made:
            node.format(*formatting)
        for node in made:
            node.launch()
        for node in made:
            node.await_ready()
        yield made
    finally:
        for node in made:
            node.stop()


@contextmanager
def shared(folder, start):
    """A turn at the one Kafka of all the test processes, which `start` makes if it is not running.

    Tests take turns, since one freezes the broker, and each keeps both cores busy anyway.
    """
    with FileLock(folder / "kafka.lock"):
        if not (note := folder / "kafka.json").exists():
            note.write_text(json.dumps(Running.of(start())))
        yield Running(*json.loads(note.read_text()))


@contextmanager
def owned(folder, own_folder):
    """For the process that starts the shared one. It stops it between two turns."""
    with nodes(own_folder) as made:
        yield made
        (turn := FileLock(folder / "kafka.lock")).acquire()
        (folder / "kafka.json").unlink(missing_ok=True)
    turn.release()
