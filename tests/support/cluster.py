"""A cluster on loopback: bridges and workers beside a running Kafka."""

import contextlib
import json
import sys
import uuid

from heatwatch.monitor.config.loading import load
from tests.support.servers import Process, free_port, wait_for
from tests.support.site import Site

HEATWATCH = (sys.executable, "-m", "heatwatch")


class Keys(dict):
    """Stands in for one partition of Quix Streams' store."""

    def get_bytes(self, key, prefix):
        return self.get(prefix + b"|" + key)

    def set_bytes(self, key, value, prefix):
        self[prefix + b"|" + key] = value

    def delete(self, key, prefix):
        self.pop(prefix + b"|" + key, None)


class Member(Site):
    """A bridge or a worker."""

    def __init__(self, path, role, name="main"):
        port = free_port()
        command = [*HEATWATCH, role, path, "--name", name, "--listen", f"127.0.0.1:{port}"]
        Process.__init__(self, command, port, path.with_name(f"{role}-{name}.log"))
        self.url = f"http://127.0.0.1:{port}"

    def is_ready(self):
        assert self.process.poll() is None, self.log.read_text()
        return self.get("/readyz").status_code == 200


class Cluster:
    def __init__(self, folder, broker, kafka):
        self.folder, self.broker, self.kafka, self.path = folder, broker, kafka, folder / "cluster.yaml"
        self.prefix = f"test-{uuid.uuid4().hex[:8]}"  # other tests have used the same Kafka
        self.members = []

    def configure(self, assets, kafka=None, **keys):
        usual = {"servers": self.kafka.servers, "prefix": self.prefix, "partitions": 4, "failover_after": "6 s"}
        kafka = usual | (kafka or {})
        self.path.write_text(json.dumps({"mqtt": {"url": self.broker.url}, "kafka": kafka, "assets": assets} | keys))
        self.config = load(self.path)
        return self

    def launch(self, *members):
        """Each is a role, and perhaps a name: "worker a"."""
        launched = [Member(self.path, *member.split()).launch() for member in members]
        self.members += launched
        return launched

    def await_ready(self, *members):
        for member in members:
            member.await_port()
            wait_for(member.is_ready, f"{member.log.stem} to be ready")
        return members

    def start(self, *members):
        return self.await_ready(*self.launch(*members))

    def close(self):
        with contextlib.ExitStack() as stack:
            for member in self.members:
                stack.callback(member.close)
