"""The first use on a machine, when nothing is compiled yet, and later starts."""

import sys
import time
from statistics import median

from benchmarks.rig import Plant, servers
from benchmarks.speed.logs import EQUIPMENT, HEATWATCH, configured, process, replay, seconds, simulated
from tests.support.servers import HTTP, Process, free_port, wait_for


def first(folder):
    for kind in EQUIPMENT:
        config = configured(folder, {"unit": {"kind": kind, "baseline": "3 d"}})
        log = simulated(config, "10 d", "5 min")
        cold, warm = (replay(config, log, NUMBA_CACHE_DIR=str(folder / kind)) for _ in range(2))
        beside, ratio = f"the second {warm.seconds:.1f} s", f"{cold.seconds / warm.seconds:.1f}"
        yield f"First replay of a small log, `{kind}`", f"{cold.seconds:.1f} s", beside, ratio, "6 s"


def demo(folder):
    port = free_port()
    command = ["env", f"NUMBA_CACHE_DIR={folder}", sys.executable, "-m", "heatwatch", "demo"]
    began, running = time.perf_counter(), Process([*command, "--listen", f"127.0.0.1:{port}"], port, folder / "log")
    try:
        running.start()
        HTTP.get(f"http://127.0.0.1:{port}/").raise_for_status()
        alive = time.perf_counter() - began
        wait_for(lambda: HTTP.get(f"http://127.0.0.1:{port}/api/v1/alerts").json() or time.sleep(0.2), "an alert", 300)
        alerted = time.perf_counter() - began
    finally:
        running.process.kill()
        running.process.wait()
    yield "First `heatwatch demo`, to its first alert", f"{alerted:.0f} s; the page after {alive:.1f} s", "", "", "30 s"


def start(_):
    took = median(process(*HEATWATCH, "--help").seconds for _ in range(7))
    yield "`heatwatch --help`", f"{took:.2f} s", "", "", "0.3 s"
    with servers() as (folder, broker, influx):
        site, times = Plant(folder / "start", broker, influx, 10).site, []
        for _ in range(5):
            times.append(seconds(site.start))
            site.stop()
    yield "Warm start to `/readyz`", f"{median(times):.1f} s", "", "", "3 s"
