"""A site of commissioned exchangers beside a real broker and database, for the speed and soak runs."""

import json
import tempfile
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np

from heatwatch.models.core.kind import Plan
from heatwatch.monitor.config.loading import load
from heatwatch.monitor.engine.asset import Asset
from heatwatch.monitor.service.simulation import simulate
from heatwatch.monitor.store.store import Commit, Store
from heatwatch.monitor.times import iso
from tests.support.servers import InfluxDb, Mosquitto
from tests.support.site import DAY, START, Site

FLEET = {"hx": {"kind": "heat_exchanger", "topic": "plant/+", "baseline": "7 d"}}
SIX = ("hot_in", "hot_out", "cold_in", "cold_out", "hot_flow", "cold_flow")


@contextmanager
def servers():
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        (folder / "influx").mkdir()
        broker, influx = Mosquitto(folder / "broker").start(), InfluxDb(folder / "influx").start()
        stack.callback(broker.stop)
        stack.callback(influx.stop)
        yield folder, broker, influx


class Plant:
    """`count` copies of one exchanger that has been watched for `days`. One reading a minute, ten to a step."""

    def __init__(self, folder, broker, influx, count, days=7.01):
        folder.mkdir()
        self.count, self.database = count, folder.name
        self.site = Site(folder, broker).configure(FLEET, influxdb={"url": influx.url, "database": self.database})
        spec = load(self.site.path).assets["hx"]
        (self.readings,) = simulate(spec, Plan(12 * DAY, 60, 8 * DAY, 0.0), START)[0][2]
        self.minute = round(days * 1440)
        model = Asset("hx-0", spec)
        model.feed(self.readings.rows(slice(self.minute)))
        store, commit = Store(folder / "data"), Commit()
        for n in range(count):
            model.name = model.state.alerts.asset = f"hx-{n}"
            commit.add_checkpoint(model)
        store.commit(commit)
        store.close()

    def messages(self, minutes, phases=1):
        """The next minutes' messages of every exchanger. With 10 `phases`, their steps close at different times."""
        rows, self.minute = range(self.minute, self.minute + minutes), self.minute + minutes
        for row in rows:
            payloads = [self._payload(row + phase) for phase in range(phases)]
            yield from ((f"plant/{n}", payloads[n % phases]) for n in range(self.count))

    def _payload(self, row):
        values = np.round(self.readings.values[row, :6] - np.array([273.15] * 4 + [0] * 2), 3).tolist()
        return json.dumps({"time": iso(int(self.readings.times[row])), **dict(zip(SIX, values, strict=True))}).encode()


def resident_mb(process, field="VmRSS"):
    lines = Path(f"/proc/{process.pid}/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(field)) / 1024
