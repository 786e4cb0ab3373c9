"""Twelve winter trips of a car with a resistive heater. Six make the baseline, and the other six are judged.

They are played either once, two hours apart, or twice a day for weeks, each half repeated in a random order.
"""

import gzip
import math
from functools import cache, partial

import numpy as np
import polars as pl

from benchmarks.field.case import DAY, HOUR, MINUTE, START, Case, Fault, Regression, joined, log_of, wired

COLUMNS = {
    "cabin_temperature": ("Temperature Head Driver [°C]", "degC"),  # the cabin's own sensor is clamped at 10 °C
    "outside_temperature": ("Ambient Temperature [°C]", "degC"),
    "speed": ("Velocity [km/h]", "km/h"),
    "heating_power": ("Heating Power CAN [kW]", "kW"),
    "cooling_power": ("AirCon Power [kW]", "kW"),
}
ENTRY = {
    "kind": "bus_cabin",
    "body": {"preset": "car"},
    "heating_cop": 1,
    "signals": wired(**{name: (name, unit) for name, (_, unit) in COLUMNS.items()}),
}
SPLITS = {"odd": range(0, 12, 2), "even": range(1, 12, 2), "first": range(6), "last": range(6, 12)}  # the baseline's
DEPARTURES = (7 * HOUR, 17 * HOUR)
BASELINE_DAYS, HEALTHY_DAYS, DAYS = 14, 21, 36
WEAK = 0.6  # the heat that a weak heater gives for the same power
WARM_UP = 15 * MINUTE


@cache
def trips(folder):
    """The winter trips, which alone have the head's temperature, as means of a second."""
    found = []
    for path in sorted((folder / "cabin").glob("TripB*.csv.gz")):
        text = gzip.decompress(path.read_bytes()).decode("latin-1").encode()
        table = pl.read_csv(text, separator=";", infer_schema=False)
        table = table.select(time="Time [s]", **{name: field for name, (field, _) in COLUMNS.items()})
        means = table.cast(pl.Float64, strict=False).group_by(pl.col("time").floor()).mean()
        found.append(log_of(means.with_columns(elapsed="time")))
    return found


def halves(split):
    return list(SPLITS[split]), [trip for trip in range(12) if trip not in SPLITS[split]]


def case_of(entry, log, *faults):
    """The rival regresses the heater's power on the warm-up and on the difference from the outside."""
    power = log["heating_power"]
    drivers = [np.exp(-log["elapsed"] / (WARM_UP / 3)), log["cabin_temperature"] - log["outside_temperature"]]
    regression = Regression(power, drivers, least=0.05 * np.nanmean(power))
    return Case(entry, log, power > 0, regression, faults, true_alerts=("discomfort",))  # each trip begins cold


def once(folder, split):
    taught, unseen = halves(split)
    log = joined([trips(folder)[trip] for trip in taught + unseen], START + 2 * HOUR * np.arange(12))
    return case_of(ENTRY | {"baseline": "12 h"}, log)  # six trips


def daily(folder, split, is_weak=False):
    random, (taught, unseen) = np.random.default_rng(0), halves(split)
    starts = np.array([START + day * DAY + departure for day in range(DAYS) for departure in DEPARTURES])
    early = BASELINE_DAYS * len(DEPARTURES)

    def repeated(half, count):
        return np.concatenate([random.permutation(half) for _ in range(math.ceil(count / len(half)))])[:count]

    order = [*repeated(taught, early), *repeated(unseen, len(starts) - early)]
    log = joined([trips(folder)[trip] for trip in order], starts)
    if not is_weak:
        return case_of(ENTRY, log)
    onset = START + HEALTHY_DAYS * DAY
    power = log["heating_power"] / np.where(log["time"] >= onset, WEAK, 1.0)
    return case_of(ENTRY, log | {"heating_power": power}, Fault(onset, ("low_heating_capacity",)))


def cases(folder):
    return {
        **{f"once-{split}": partial(once, folder, split) for split in SPLITS},
        **{f"daily-{split}": partial(daily, folder, split) for split in SPLITS},
        **{f"weak-{split}": partial(daily, folder, split, is_weak=True) for split in SPLITS},
    }


def shifted(outcome, values, seconds):
    """Each step's value so much later, or NaN where the trip has ended."""
    row = np.minimum(np.searchsorted(outcome.time, outcome.time + seconds), len(values) - 1)
    return np.where(outcome.time[row] == outcome.time + seconds, values[row], np.nan)


def temperature_errors(outcome, minutes=5):
    """The rms errors in K of the predicted temperature and of "no change". A step without a prediction is no gain."""
    now, predicted = outcome["cabin_c"], outcome[f"cabin_in_{minutes}min_c"]
    later = shifted(outcome, now, minutes * MINUTE)
    rows = (outcome.time >= outcome.baseline_end) & ~np.isnan(now + later)
    guesses = (np.where(np.isnan(predicted), now, predicted), now)
    return [float(np.sqrt(np.mean((guess - later)[rows] ** 2))) for guess in guesses]


def power_errors(outcome):
    """The median relative errors of `predicted_power_w` and of the last two minutes' mean, after the warm-up.

    The truth is the next ten minutes' mean. A step without a prediction is wrong by 100 %.
    """
    log, step = outcome.case.log, outcome.step
    power = outcome.measured(1000 * (log["heating_power"] + log["cooling_power"]))
    coming = np.mean([shifted(outcome, power, lead + step) for lead in np.arange(0, 10 * MINUTE, step)], axis=0)
    recent = np.mean([shifted(outcome, power, -lag) for lag in np.arange(0, 2 * MINUTE, step)], axis=0)
    rows = (outcome.time >= outcome.baseline_end) & (outcome.measured(log["elapsed"]) >= WARM_UP) & (coming > 0)
    guesses = (outcome["predicted_power_w"], recent)
    return [float(np.median(np.abs(np.nan_to_num(guess[rows]) / coming[rows] - 1))) for guess in guesses]


def trips_until(outcome, delay):
    """The trips begun with the weak heater by the time of its alert; inf if it was missed."""
    log, onset = outcome.case.log, outcome.case.faults[0].start
    departures = log["time"][log["elapsed"] == 0]
    return int(np.sum((departures >= onset) & (departures <= onset + delay))) if delay < math.inf else delay


def figures(outcomes):
    for each in outcomes:
        if each.case.faults:
            counts = [trips_until(each, delays[0]) for delays in (each.delays, each.rival_delays)]
            ours, rivals = (f"found in {count} trips" if count < math.inf else "missed" for count in counts)
            yield f"{each.name}: {ours} (rival: {rivals})"
            continue
        (soon, soon_naive), (later, later_naive) = temperature_errors(each, 5), temperature_errors(each, 15)
        power, recent = power_errors(each)
        yield (
            f"{each.name}: power is {100 * power:.0f} % off (the last two minutes' mean: {100 * recent:.0f} %);"
            f" the temperature in 5 and 15 min, {soon:.2f} and {later:.2f} K rms"
            f" (no change: {soon_naive:.2f} and {later_naive:.2f} K)"
        )
