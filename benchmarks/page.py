"""How long the work list takes, by the number of assets. Run with `python -m benchmarks.page`.

Each asset has two days of hourly results, and one in ten has a priced fault. Times are CPU time.
"""

import asyncio
import json
import tempfile
import time
from pathlib import Path

import httpx

from heatwatch.monitor.config.loading import parse
from heatwatch.monitor.engine.asset import Asset
from heatwatch.monitor.store.history import StoredResult
from heatwatch.monitor.store.store import Commit, Store
from heatwatch.monitor.times import HOUR
from heatwatch.monitor.web.api import create_app
from heatwatch.monitor.web.status import ServiceStatus

START, STEPS = 1_735_689_600_000_000, 48


def results(names, hours):
    def fields(is_fouled):
        figures = {"health": 0.8 if is_fouled else 1.0, "health_sd": 0.005, "lost_cost_per_h": 2.0}
        others = {f"result_{number}": 1234.56789 for number in range(18)}  # a row as long as an exchanger's
        return json.dumps({"status": "ok"} | figures | others, separators=(",", ":")).encode()

    rows = fields(True), fields(False)
    return [
        StoredResult(name, "heat_exchanger", START + hour * HOUR, rows[number % 10 > 0])
        for hour in hours
        for number, name in enumerate(names)
    ]


def measure(count, folder):
    config = parse("data_dir: .\nassets: {hx: {kind: heat_exchanger, step: 1 h}}", folder / "heatwatch.yaml")
    specs = {f"hx{number}": config.assets["hx"] for number in range(count)}
    store, commit = Store(folder), Commit(results=results(specs, range(STEPS)))
    for number, (name, spec) in enumerate(specs.items()):
        asset = Asset(name, spec)
        if number % 10 == 0:
            commit.alerts += asset.state.alerts.raise_(START, "fouling", "warning", "")
        commit.add_checkpoint(asset)
    store.commit(commit)
    app = create_app(config.site, lambda: ServiceStatus("", specs, {}, {}, [], [], 0))
    client = httpx.AsyncClient(transport=httpx.ASGITransport(app), base_url="http://127.0.0.1")

    def timed():
        began = time.process_time()
        asyncio.run(client.get("/page/overview")).raise_for_status()
        return time.process_time() - began

    first, unchanged = timed(), min(timed() for _ in range(5))
    store.commit(Commit(results=results(specs, [STEPS])))
    stepped = timed()
    store.close()
    return first, unchanged, stepped


if __name__ == "__main__":
    print("| Assets | First request | Nothing has changed | Every asset has a new step |\n|---|---|---|---|")
    for count in (1000, 10_000):
        with tempfile.TemporaryDirectory() as scratch:
            print(f"| {count:,} |", " | ".join(f"{seconds:.2f} s" for seconds in measure(count, Path(scratch))), "|")
