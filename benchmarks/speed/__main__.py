"""python -m benchmarks.speed [PART...], where a part takes a minute or two. Without any, all are run.

A part yields rows of the work, heatwatch's figure, the limit or rival, the ratio and the target.
"""

import argparse
import tempfile
from functools import partial
from pathlib import Path

from benchmarks.speed import closing, live, logs, starting
from heatwatch.monitor.cli.preparing import prepare_models

PARTS = {
    "intake": live.intake,
    "buses": live.buses,
    "heat_pumps": live.heat_pumps,
    "latency": live.latency,
    "closing": closing.closing,
    "assets": live.assets,
    "commissioning": live.commissioning,
    "plain": live.plain,
    "ekf": logs.ekf,
    **{f"year_{kind}": partial(logs.year, kind=kind) for kind in logs.EQUIPMENT},
    "wide": logs.wide,
    "rows": logs.rows,
    "first": starting.first,
    "demo": starting.demo,
    "start": starting.start,
}


def main():
    parser = argparse.ArgumentParser(description="Speed and memory, as ratios in one run.")
    parser.add_argument("parts", nargs="*", help=f"or how their names begin, such as 'year': {', '.join(PARTS)}")
    wanted = parser.parse_args().parts or [""]
    if unknown := [start for start in wanted if not any(name.startswith(start) for name in PARTS)]:
        parser.error(f"no part is named {unknown[0]}")
    prepare_models()
    print("| Work | heatwatch | Limit or rival | Ratio | Target |\n|---|---|---|---|---|")
    for name in [name for start in wanted for name in PARTS if name.startswith(start)]:
        with tempfile.TemporaryDirectory() as folder:
            for row in PARTS[name](Path(folder)):
                print("|", " | ".join(row), "|", flush=True)


if __name__ == "__main__":
    main()
