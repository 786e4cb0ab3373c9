"""Replays of logs, each a whole process from its start to its report."""

import json
import os
import subprocess
import sys
import threading
import time
from contextlib import suppress
from copy import deepcopy
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import polars as pl

from benchmarks.field import condat
from heatwatch.models.registry import KINDS

HEATWATCH = (sys.executable, "-m", "heatwatch")
EQUIPMENT = [name for name, kind in KINDS.items() if kind.has_health and name != "performance"]


class Run(NamedTuple):
    seconds: float
    cpu: float  # s
    memory: float  # MB, the most that was seen, of all its processes

    def __str__(self):
        return f"{self.seconds:.1f} s, {self.cpu:.1f} s of CPU, {self.memory:.0f} MB"


def shared_mb(pid):
    """Of a process and its children, with each page that they share counted once."""
    with suppress(OSError, StopIteration):  # it has ended
        lines = Path(f"/proc/{pid}/smaps_rollup").read_text().splitlines()
        children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
        own = next(int(line.split()[1]) for line in lines if line.startswith("Pss:")) / 1024
        return own + sum(map(shared_mb, children))
    return 0.0


def process(*command, **environment):
    began, ended, memory = time.perf_counter(), threading.Event(), [0.0]
    child = subprocess.Popen(list(map(str, command)), stdout=subprocess.DEVNULL, env=os.environ | environment)

    def watch():
        while not ended.wait(0.5):
            memory.append(shared_mb(child.pid))

    threading.Thread(target=watch).start()
    _, status, usage = os.wait4(child.pid, 0)
    ended.set()
    assert status == 0, command
    return Run(time.perf_counter() - began, usage.ru_utime + usage.ru_stime, max(memory))


def configured(folder, assets):
    (path := folder / "heatwatch.yaml").write_text(json.dumps({"assets": assets}))
    return path


def simulated(config, duration, period):
    log = config.with_name("log.csv")
    process(
        *HEATWATCH,
        "simulate",
        config,
        "--out",
        log,
        "--duration",
        duration,
        "--period",
        period,
        "--start",
        "2024-01-01",
    )
    return log


def replay(config, log, **environment):
    return process(*HEATWATCH, "replay", config, log, "--out", log.with_name("out"), **environment)


def year(folder, kind):
    """The best of two, so that the first may compile. The log's first day shows what starting and ending cost."""
    config = configured(folder, {"unit": {"kind": kind}})
    log = simulated(config, "365 d", "1 min")
    script = "import pandas, sys; pandas.read_csv(sys.argv[1], parse_dates=['time'])"
    pairs = [(replay(config, log), process(sys.executable, "-c", script, log)) for _ in range(2)]
    ours, theirs = map(min, zip(*pairs, strict=True))
    beside = f"`pandas.read_csv` {theirs.seconds:.1f} s"
    yield f"Replay of a year at 1 min, `{kind}`", str(ours), beside, f"{ours.seconds / theirs.seconds:.1f}", "3"
    with log.open() as file:
        (day := log.with_name("day.csv")).write_text("".join(islice(file, 1 + 1440)))
    least = min(replay(config, day) for _ in range(2))
    yield "Its first day alone", str(least), f"{beside}, of the year", f"{least.seconds / theirs.seconds:.1f}", ""


def wide(folder):
    """One exchanger's log, repeated under the names of many."""
    config = configured(folder, {"unit": {"kind": "heat_exchanger"}})
    one = pl.read_csv(log := simulated(config, "20 d", "30 min"))
    replay(config, log)  # compiles
    signals, runs = [name for name in one.columns if name != "time"], {}
    for count in (20, 200):
        entries = {
            f"hx{n}": {"kind": "heat_exchanger", "signals": {name: f"hx{n}_{name}" for name in signals}}
            for n in range(count)
        }
        table = one.select("time", *(pl.col(name).alias(f"hx{n}_{name}") for n in range(count) for name in signals))
        long = table.unpivot(index="time", variable_name="tag").sort("time", maintain_order=True)
        for layout, frame in (("in one wide log", table), ("with a row per value", long)):
            frame.write_csv(log)
            runs.setdefault(layout, []).append(replay(configured(folder, entries), log))
    for layout, (few, many) in runs.items():
        yield f"Replay of 200 assets, {layout}", str(many), f"20: {few}", f"{many.seconds / few.seconds:.1f}", "11"


def rows(folder):
    header, names, body = condat.data_file().read_text().split("\n", 2)
    runs = []
    for years in (1, 1, 10):  # the first compiles
        with (log := folder / "log.csv").open("w") as file:
            file.write(f"{header}\n{names}\n")
            for year in range(2020, 2020 + 4 * years, 4):  # leap years, as 2020 is
                file.write(body.replace("2020-", f"{year}-").replace("2019-", f"{year - 1}-"))
        runs.append(replay(condat.CONFIG, log))
    _, short, long = runs
    ratios = f"{long.seconds / short.seconds:.1f}; memory {long.memory / short.memory:.2f}"
    yield "Replay of ten times the Condat year", str(long), f"once: {short}", ratios, "11; flat memory"


def seconds(action):
    began = time.perf_counter()
    action()
    return time.perf_counter() - began


def ekf(_):
    from benchmarks import rivals

    for arrangement in ("counterflow", "crossflow"):
        fitted, points = rivals.commissioned(arrangement)
        step = rivals.filterpy_stepper(fitted)()
        step(points[0])
        ours = min(seconds(lambda f=fitted, p=points: deepcopy(f).track(p, 600.0)) for _ in range(5))
        theirs = min(seconds(lambda step=step, p=points: [step(point) for point in p]) for _ in range(3))
        figures = f"{1e6 * ours / len(points):.1f} µs", f"filterpy {1e6 * theirs / len(points):.0f} µs"
        yield f"An EKF step, {arrangement}", *figures, f"{theirs / ours:.1f} times as fast", "10"
