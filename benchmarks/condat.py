"""Fouling written into a real year's outlet temperatures: python -m benchmarks.condat"""

import tempfile
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from heatwatch.monitor import times
from heatwatch.monitor.cli.common import prepare_models
from heatwatch.monitor.config.loading import load
from heatwatch.monitor.engine.asset import Asset
from heatwatch.monitor.engine.records import Readings
from heatwatch.monitor.intake.logs.collect import Logs

CONFIG = Path(__file__).parent.parent / "config" / "condat.yaml"


def data_file():
    return Path(find_spec("sunpeek_exampledata").origin).parent / "Condat" / "Condat__2020-01-01__2020-12-31__1m.csv"


@cache
def read_year(path):
    specs = load(CONFIG).assets
    with tempfile.TemporaryDirectory() as scratch:
        batches = list(Logs(specs, Path(scratch)).read([path]).readings("condat"))
    return specs["condat"], Readings(*(np.concatenate(part) for part in zip(*batches, strict=True)))


def fouled(readings, health):
    """Each row's own counter-flow NTU, read from its four temperatures, is scaled by `health`.

    That keeps the row's noise and its heat balance, and uses nothing of the estimator's model.
    """
    values = readings.values.copy()
    hot_in, hot_out, cold_in, cold_out, hot_flow, cold_flow = values[:, :6].T
    with np.errstate(all="ignore"):
        drop, rise, span = hot_in - hot_out, cold_out - cold_in, hot_in - cold_in
        ratio = rise / drop * (1 + 1e-9)
        growth = ((span - ratio * drop) / (span - drop)) ** health  # exp(NTU (1 - ratio))
        new_drop = span * (growth - 1) / (growth - ratio)
    rows = (np.minimum(hot_flow, cold_flow) > 1 / 3600) & (drop > 0) & (rise > 0) & (np.maximum(drop, rise) < span)
    values[rows, 1], values[rows, 3] = (hot_in - new_drop)[rows], (cold_in + ratio * new_drop)[rows]
    return Readings(readings.times, values)


def injected_fouling(spec, readings, start, per_month):
    """The true loss at the first fouling alert, and any sensor faults that were raised."""
    begins = times.parse(start).time

    def loss(time):
        return np.clip((time - begins) / (30 * times.DAY) * per_month, 0, 0.3)

    alerts = Asset("condat", spec).feed(fouled(readings, 1 - loss(readings.times)), final=True).alerts
    first = min((event.time for event in alerts if event.alert == "fouling"), default=None)
    return np.nan if first is None else float(loss(first)), [event for event in alerts if event.alert == "sensor_fault"]


def main():
    prepare_models()
    spec, readings = read_year(data_file())
    rates = (0.02, 0.05, 0.1, 0.2)
    print("| Fouling begins |", " | ".join(f"{100 * rate:.0f} % a month" for rate in rates), "|\n" + "|---" * 5 + "|")
    for start in ("2020-04-10", "2020-05-20", "2020-07-01", "2020-08-15", "2020-09-25"):
        found = [injected_fouling(spec, readings, start, rate) for rate in rates]
        print(
            f"| {start} |",
            " | ".join(f"{100 * loss:.1f} %" + " (sensor fault)" * bool(faults) for loss, faults in found),
            "|",
        )


if __name__ == "__main__":
    main()
