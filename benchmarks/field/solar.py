"""The FHW collector array in Graz through 2017, with the drivers of our own example. It lost about 3 % at most."""

from functools import cache, partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.field.case import Case, Regression, between, date, log_of, wired

STARTS = {"apr": "2017-04-01", "may": "2017-05-01", "jun": "2017-06-01"}
OTHERS = [f"2017-{month:02}-{day:02}" for month in range(2, 10) for day in (1, 15)]
DRIVERS = ["irradiance", "inlet", "ambient"]
ENTRY = {
    "kind": "performance",
    "step": "1 h",
    "worse": "lower",
    "signals": wired(target=("heat", "kW")),
    "drivers": DRIVERS,
}
HEAT_CAPACITY = 3900.0  # kJ/(m³ K) of the brine
LEAST_HEAT = 30.0  # kW
WARMER, HEAT_LOSS = 10.0, 1.5  # K at the inlet; kW/K, for about 500 m² at 3 W/(m² K)


@cache
def year():
    folder = Path(find_spec("sunpeek_exampledata").origin).parent / "FHW"
    path = folder / "FHW__array_ArcS__2017-01-01__2017-12-31__1m__UTC.csv"
    flow, inlet, outlet, irradiance, ambient = (
        pl.col(name).cast(pl.Float64) for name in ("vf", "te_in", "te_out", "rd_gti", "te_amb")
    )
    table = pl.scan_csv(path, separator=";", infer_schema=False).select(
        time=pl.first().str.to_datetime("%Y-%m-%d %H:%M:%S"),
        heat=HEAT_CAPACITY * flow * (outlet - inlet),
        irradiance=irradiance,
        inlet=inlet - 273.15,
        ambient=ambient - 273.15,
    )
    return log_of(table.collect())


def soiled(log, health, moved=False):
    warmer = np.where(moved & (health < 1) & (log["heat"] > LEAST_HEAT), WARMER, 0.0)
    return log | {"heat": (log["heat"] - HEAT_LOSS * warmer) * health, "inlet": log["inlet"] + warmer}


def begun_on(start, worsen=soiled):
    log = between(year(), date(start))
    with np.errstate(all="ignore"):
        regression = Regression(-np.log(log["heat"]), [np.log(log["irradiance"]), log["inlet"], log["ambient"]])
    return Case(ENTRY, log, log["heat"] > LEAST_HEAT, regression, worsen=worsen)


def cases(folder):
    others = {f"other-{start[5:]}": partial(begun_on, start, None) for start in OTHERS if start not in STARTS.values()}
    return {name: partial(begun_on, start) for name, start in STARTS.items()} | others


def figures(outcomes):
    return []
