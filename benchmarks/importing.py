"""An import of a year of one exchanger at one reading a minute, against a replay of the same log.

Run it as `python -m benchmarks.importing`. Each command is a whole process, and the best of three counts.
"""

import resource
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

RUNS = 3


def measure(*arguments):
    """The wall and the CPU time, in s."""
    before, began = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter()
    subprocess.run([sys.executable, "-m", "heatwatch", *map(str, arguments)], check=True, capture_output=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.perf_counter() - began, after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def main():
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        config, log = folder / "heatwatch.yaml", folder / "year.csv"
        config.write_text("assets: {hx1: {kind: heat_exchanger}}")
        measure("simulate", config, "--out", log, "--duration", "365 d", "--period", "1 min")
        replays, imports = [], []
        for _ in range(RUNS):
            replays.append(measure("replay", config, log, "--out", folder / "out"))
            shutil.rmtree(folder / "data", ignore_errors=True)
            imports.append(measure("import", config, log))
    for column, clock in enumerate(("wall", "CPU")):
        replay, imported = (min(each[column] for each in runs) for runs in (replays, imports))
        print(f"{clock}: replay {replay:.1f} s, import {imported:.1f} s, ratio {imported / replay:.2f}")


if __name__ == "__main__":
    main()
