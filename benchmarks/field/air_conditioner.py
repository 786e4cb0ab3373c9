"""Sixteen steady, fault-free points of an R410A air conditioner, eight with a wet indoor coil and eight with a dry one.

The points are measured; their sequence is ours. Each day visits eight points in a random order, for 3 h each. Meter
noise is added, since a constant would be a stuck sensor. The file has no humidity, so the values here are assumed.
"""

from functools import cache, partial

import numpy as np
import polars as pl

from benchmarks.field.case import MINUTE, START, Case, Regression

ORDERS = {  # the coil's state on each day; the baseline is the first 14
    "dry-wet": ["dry"] * 21 + ["wet"] * 21,
    "wet-dry": ["wet"] * 21 + ["dry"] * 21,
    "dry-wet-dry": ["dry"] * 16 + ["wet"] * 13 + ["dry"] * 13,
    "wet-dry-wet": ["wet"] * 16 + ["dry"] * 13 + ["wet"] * 13,
    "mixed": ["wet", "dry"] * 21,
}
PERIOD, READINGS_A_POINT = 5 * MINUTE, 36
HUMIDITY = {"wet": 50.0, "dry": 20.0}  # %
NOISE = {"degF": 0.1, "psi": 0.3, "W": 8.0, "%": 1.0}  # standard deviations


@cache
def read(folder):
    points = pl.read_csv(folder / "air-conditioner" / "points.csv")
    return points.with_columns(pl.col("indoor_coil").replace_strict(HUMIDITY).alias("evaporator_humidity [%]"))


def sequence(folder, order, has_humidity):
    """The rival regresses ln power on the two inlets."""
    points, random = read(folder), np.random.default_rng(0)
    visits = [random.permutation(np.flatnonzero(points["indoor_coil"] == coil)) for coil in ORDERS[order]]
    rows = np.repeat(np.concatenate(visits), READINGS_A_POINT)
    log, signals = {"time": START + PERIOD * np.arange(len(rows))}, {}
    for column in points.drop("indoor_coil"):
        name, unit = column.name.removesuffix("]").split(" [")
        log[name] = column.to_numpy()[rows] + random.normal(0, NOISE[unit], len(rows))
        if has_humidity or name != "evaporator_humidity":
            signals[name] = {"unit": unit}
    entry = {
        "kind": "heat_pump",
        "duty": "cooling",
        "refrigerant": "R410A",
        "condenser": {"fluid": "air"},
        "evaporator": {"fluid": "air"},
        "signals": signals,
    }
    regression = Regression(np.log(log["power"]), [log["condenser_in"], log["evaporator_in"]])
    return Case(entry, log, log["power"] > 0, regression)


def cases(folder):
    return {
        f"{order}{sensor}": partial(sequence, folder, order, bool(sensor))
        for sensor in ("", "-humidity")
        for order in ORDERS
    }


def figures(outcomes):
    return []
