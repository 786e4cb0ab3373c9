"""A gas turbine's air filter, by the hour, from its first change until two weeks after its third.

The changes are model-labelled from the data; none was logged. Each filter clogs from the day it is fitted, so a wear
alert is hardly ever false here. What counts is that each is found, with few alerts, and that a change clears them.
"""

import math
from functools import cache, partial
from itertools import pairwise

import numpy as np
import polars as pl

from benchmarks.field.case import DAY, HOUR, Case, Fault, Regression, between, date, log_of, wired

COLUMNS = {"column_0": "ambient", "column_3": "filter_dp", "column_8": "compressor_pressure"}
FIRST_ROW = date("2011-01-01")  # the rows have no times
CHANGES = [FIRST_ROW + HOUR * row for row in (2158, 10_046, 14_074)]
ENTRY = {
    "kind": "performance",
    "worse": "higher",
    "signals": wired(target=("filter_dp", "mbar")),
    "drivers": ["compressor_pressure", "ambient"],
}


@cache
def read(folder):
    years = [
        pl.read_csv(folder / "gas-turbine" / f"gt_{year}.csv", has_header=False, infer_schema=False)
        for year in (2011, 2012)
    ]
    return log_of(pl.concat(years).rename(COLUMNS).with_columns(time=FIRST_ROW + HOUR * pl.int_range(pl.len())))


def air_filter(folder):
    log = between(read(folder), CHANGES[0], CHANGES[-1] + 14 * DAY)
    regression = Regression(np.log(log["filter_dp"]), [np.log(log["compressor_pressure"]), log["ambient"]])
    faults = tuple(Fault(start, ("degradation",), end) for start, end in pairwise(CHANGES))
    return Case(ENTRY, log, log["compressor_pressure"] > 1, regression, faults)


def cases(folder):
    return {"filter": partial(air_filter, folder)}


def hours_to_clear(outcome, change):
    """How long `degradation` outlasts a change of the filter; inf if it did not stand then, or never clears."""
    later = [alert for alert in outcome.events if alert.name == "degradation" and alert.time > change]
    return (later[0].time - change) / HOUR if later and later[0].event == "cleared" else math.inf


def figures(outcomes):
    for each in outcomes:
        counts = [sum(start <= alert.time < end for alert in each.wear_alerts) for start, end in pairwise(CHANGES)]
        hours = " and ".join(f"{hours_to_clear(each, change):.0f} h" for change in CHANGES[1:])
        yield f"{each.name}: {counts[0]} and {counts[1]} wear alerts a filter, cleared {hours} after the changes"
