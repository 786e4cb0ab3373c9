"""Judging ten years of one exchanger again, against one year: the memory, and how long the intake is held up.

Run it as `python -m benchmarks.rejudging [STEP]`. Each store is judged by a process of its own, which meanwhile feeds
the same asset a reading every 50 ms, as the service would.
"""

import json
import resource
import subprocess
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

from heatwatch.models.core.kind import Plan
from heatwatch.monitor.config.loading import load
from heatwatch.monitor.demo.simulation import simulate
from heatwatch.monitor.engine.asset import Asset
from heatwatch.monitor.engine.records import Command, Message
from heatwatch.monitor.live.pipeline import Pipeline
from heatwatch.monitor.process import wall_clock
from heatwatch.monitor.store import commands, database
from heatwatch.monitor.store.store import Store

READING = {"hot_in": 80, "hot_out": 40, "cold_in": 20, "cold_out": 50, "hot_flow": 2, "cold_flow": 2.7}


def run(*arguments):
    return subprocess.run([sys.executable, "-m", *map(str, arguments)], check=True, capture_output=True).stdout


def judge_again(path):
    """Prints the peak memory in MB, the longest round of the intake in s, and the CPU time in s."""
    config, rounds = load(path), []
    ((_, spec, batches),) = simulate(config.assets["hx1"], Plan(20 * 86400, 600, 0, 0), wall_clock())
    for readings in batches:  # a service that has run for a while has loaded the compiled code
        Asset("warm", spec).feed(readings)
    with closing(Store(config.site.data_dir)) as store, closing(Pipeline(config, store, wall_clock(), 0.0)) as pipeline:
        with database.visit(store.folder, write=True) as connection:
            number = commands.submit(connection, "hx1", Command("relearn", wall_clock()))
        cpu = time.process_time()
        while not rounds or pipeline.commissioning:
            began, now = time.perf_counter(), wall_clock()
            pipeline.take([Message("sensors/hx1", json.dumps(READING).encode(), now)], now, 0.0)
            pipeline.tick(now, 0.0)
            pipeline.commit()
            rounds.append(time.perf_counter() - began)
            time.sleep(0.05)
        with database.visit(store.folder) as connection:
            assert commands.outcome(connection, number).text.startswith("The baseline is now")
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(json.dumps([memory, max(rounds), time.process_time() - cpu]))


def main(step="10 min"):
    peaks = []
    for years in (1, 10):
        with tempfile.TemporaryDirectory() as scratch:
            config, log = Path(scratch) / "heatwatch.yaml", Path(scratch) / "log.csv"
            config.write_text(f"assets: {{hx1: {{kind: heat_exchanger, step: {step}}}}}")
            run("heatwatch", "simulate", config, "--out", log, "--duration", f"{365 * years} d", "--period", step)
            run("heatwatch", "import", config, log)
            memory, longest, cpu = json.loads(run("benchmarks.rejudging", "--store", config).splitlines()[-1])
        peaks.append(memory)
        print(f"{years} year(s): {memory:.0f} MB, {cpu:.0f} s of CPU, the longest round of the intake {longest:.2f} s")
    print(f"Memory of ten years over one: {peaks[1] / peaks[0]:.2f}")


if __name__ == "__main__":
    if sys.argv[1:2] == ["--store"]:
        judge_again(Path(sys.argv[2]))
    else:
        main(*sys.argv[1:])
