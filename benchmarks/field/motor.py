"""Twelve bench runs of a healthy, water-cooled permanent-magnet motor, laid six hours apart.

The model gets one slot sensor. The measured end winding and rotor are kept from it, to judge its estimates by.
"""

from functools import cache, partial

import numpy as np
import polars as pl
from scipy.signal import lfilter

from benchmarks.field.case import HOUR, MINUTE, START, Case, Regression, joined, log_of, wired

SPACING, PERIOD = 6 * HOUR, 5.0
ORDERS = {
    "forward": range(1, 13),
    "backward": range(12, 0, -1),
    "odd-first": [*range(1, 13, 2), *range(2, 13, 2)],
}
ENTRY = {
    "kind": "motor",
    "baseline": "36 h",  # six runs; all twelve are shorter than the default
    "winding_limit": "100 degC",  # `overheating` needs limits. Nothing in these runs passes 78 °C
    "magnet_limit": "100 degC",
    "signals": wired(
        winding=("winding", "degC"),
        coolant_in=("water_out", "degC"),  # the inlet is not measured
        current=("current", "A"),
        speed=("speed", "rpm"),
    ),
}


@cache
def read(folder):
    return pl.read_csv(folder / "motor" / "runs.csv").rename({"seconds": "time"})


def lagged(values, time_constant):
    kept = np.exp(-PERIOD / time_constant)
    return lfilter([1 - kept], [1, -kept], values)


def bench(folder, order):
    """The rival regresses the winding's rise on lagged losses, with a limit of 2 K."""
    runs = [log_of(read(folder).filter(pl.col("run") == number)) for number in ORDERS[order]]
    log = joined(runs, START + SPACING * np.arange(len(runs)))
    drivers = [
        np.concatenate([lagged(run[name] ** 2, time_constant) for run in runs])
        for name in ("current", "speed")
        for time_constant in (3 * MINUTE, 20 * MINUTE)
    ]
    regression = Regression(log["winding"] - log["water_out"], drivers, least=2.0)
    return Case(ENTRY, log, (log["current"] > 10) | (np.abs(log["speed"]) > 10), regression)


def cases(folder):
    return {order: partial(bench, folder, order) for order in ORDERS}


def errors(outcome, estimate, truth):
    """An estimate less the measured temperature, in K, in each step; NaN in the baseline and without an estimate."""
    error = outcome[estimate] - outcome.measured(outcome.case.log[truth])
    return np.where(outcome.time >= outcome.baseline_end, error, np.nan)


def rms(outcome, estimate, truth):
    return float(np.sqrt(np.nanmean(errors(outcome, estimate, truth) ** 2)))


def magnets_covered(outcome):
    """The share of the magnets' errors that lie within two stated standard deviations."""
    error = errors(outcome, "magnet_c", "rotor")
    return float((np.abs(error) <= 2 * outcome["magnet_sd_k"])[~np.isnan(error)].mean())


def estimated(outcome):
    """The share of the running steps that have both estimates."""
    return float(np.isfinite(outcome["end_winding_c"] + outcome["magnet_c"])[outcome.running].mean())


def figures(outcomes):
    for each in outcomes:
        yield (
            f"{each.name}: end winding {rms(each, 'end_winding_c', 'end_winding'):.1f} K rms"
            f" (copying the sensor: {rms(each, 'winding_c', 'end_winding'):.1f} K);"
            f" magnets {rms(each, 'magnet_c', 'rotor'):.1f} K ({rms(each, 'winding_c', 'rotor'):.1f} K),"
            f" {100 * magnets_covered(each):.0f} % within two standard deviations"
            f" of {np.nanmedian(each['magnet_sd_k']):.1f} K; {100 * estimated(each):.0f} % of the steps estimated"
        )
