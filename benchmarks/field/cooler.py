"""A hydraulic rig's oil/air cooler: 12 h healthy, then 10 h at 3 % of its cooling, as the rig recorded."""

from functools import cache, partial

import numpy as np
import polars as pl

from benchmarks.field.case import Case, Fault, Regression, log_of, wired

BASELINE = "6 h"  # half of the healthy part, so that the other half can show false alerts
DRIVERS = ["oil_in", "air_in", "oil_flow"]
EXCHANGER = {
    "kind": "heat_exchanger",
    "hot": {"fluid": "thermal_oil"},
    "cold": {"fluid": "air"},
    "signals": wired(
        hot_in=("oil_in", "degC"),
        hot_out=("oil_out", "degC"),
        cold_in=("air_in", "degC"),
        hot_flow=("oil_flow", "L/min"),
    ),
}
PERFORMANCE = {
    "kind": "performance",
    "worse": "lower",
    "signals": wired(target=("cooling_power", "kW")),
    "drivers": DRIVERS,
}


@cache
def read(folder):
    return log_of(pl.read_csv(folder / "oil-cooler" / "cooler.csv", try_parse_dates=True))


def cooler(folder, entry, alert):
    log = read(folder)
    fault = Fault(log["time"][np.argmax(log["cooler_percent"] < 100)], (alert,))
    regression = Regression(-np.log(log["cooling_power"]), [log[name] for name in DRIVERS])
    return Case(entry | {"baseline": BASELINE}, log, log["oil_flow"] > 1, regression, (fault,))


def cases(folder):
    return {
        "exchanger": partial(cooler, folder, EXCHANGER, "fouling"),
        "performance": partial(cooler, folder, PERFORMANCE, "degradation"),
    }


def healthy_while_broken(outcome):
    """The share of the steps after the fault that are judged, with a loss of less than `min_loss`."""
    is_good = outcome.is_judged & (outcome["health"] > 1 - outcome.spec.settings.min_loss)
    return float(is_good[outcome.time >= outcome.case.faults[0].start].mean())


def figures(outcomes):
    for each in outcomes:
        yield f"{each.name}: {100 * healthy_while_broken(each):.0f} % of the broken cooler's steps are judged healthy"
