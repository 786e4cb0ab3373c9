"""Three air/water heat pumps in homes: two years of hourly means, in which cycling, defrosts and hot water are mixed.

There is no fault log. Their heat meters show a fall of 10 % at most, so they count as healthy.
"""

from dataclasses import replace
from functools import cache, partial

import numpy as np
import polars as pl

from benchmarks.field.case import DAY, Case, Fault, Regression, between, date, log_of, wired
from benchmarks.field.losses import hungrier

HOMES = ("a", "b", "c")
SIGNALS = wired(
    condenser_in=("returnT", "degC"),
    condenser_out=("flowT", "degC"),
    condenser_flow=("flowrate", "L/min"),
    evaporator_in=("outsideT", "degC"),
    power=("elec", "W"),
)
LEAST_POWER = 200.0  # W, as an hour's mean; standing by takes about 12 W
LATER, MONTH = (2, 4, 6, 8, 9, 10, 11), 30.4 * DAY  # other starts, so that the baselines fall in every season
MORE_POWER = 1.25
ONSETS = {"a": "2025-01-15", "b": "2025-12-01", "c": "2025-01-15"}  # in the second winter; b begins in spring


@cache
def read(folder, home):
    table = pl.read_csv(folder / "home-heat-pumps" / f"{home}.csv.gz", try_parse_dates=True, infer_schema_length=None)
    return log_of(table.rename({"timestamp": "time"}))


def case_of(log, has_meter, *faults):
    """The rival regresses ln COP on the supply and outside temperatures and the load."""
    signals = SIGNALS | (wired(heat=("heat", "W")) if has_meter else {})
    heat = log["heat"] if has_meter else log["flowrate"] * (log["flowT"] - log["returnT"])
    with np.errstate(all="ignore"):
        regression = Regression(np.log(log["elec"] / heat), [log["flowT"], log["outsideT"], np.log(heat)])
    entry = {"kind": "heat_pump", "evaporator": {"fluid": "air"}, "signals": signals}
    worsen = None if faults else partial(hungrier, power="elec", condenser=("returnT", "flowT"))
    return Case(entry, log, log["elec"] > LEAST_POWER, regression, faults, worsen=worsen)


def healthy(folder, home, has_meter):
    return case_of(read(folder, home), has_meter)


def begun_later(folder, home, has_meter, months):
    log = read(folder, home)
    return replace(case_of(between(log, log["time"][0] + months * MONTH), has_meter), worsen=None)


def more_power(folder, home, has_meter):
    onset = date(ONSETS[home])
    log = between(read(folder, home), end=onset + 60 * DAY)
    power = log["elec"] * np.where(log["time"] >= onset, MORE_POWER, 1.0)
    return case_of(log | {"elec": power}, has_meter, Fault(onset, ("degradation", "compressor_degradation")))


def cases(folder):
    later = {f"-later-{months}": partial(begun_later, months=months) for months in LATER}
    return {
        f"{home}{meter}{state}": partial(make, folder, home, bool(meter))
        for state, make in ({"": healthy, "-worn": more_power} | later).items()
        for meter in ("", "-heat")
        for home in HOMES
    }


def figures(outcomes):
    for has_meter, word in ((False, "without"), (True, "with")):
        group = [o for o in outcomes if not o.case.faults and ("heat" in o.case.entry["signals"]) == has_meter]
        wear = sum(len(each.wear_alerts) for each in group)
        critical = sum(alert.severity == "critical" for each in group for alert in each.raised)
        if group:
            yield f"homes: {len(group)} healthy ones {word} `heat`: {wear} wear alerts, {critical} critical alerts"
