"""Exchangers as they are found: behind a bypass valve, dirty from the start, or with two things wrong at once.

python -m benchmarks.fitted_out [CASE...]
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np

from benchmarks.exchangers import SIX, START, fouling, random_case, readings
from benchmarks.fouling import LAWS, PLACES, Watch, loss_at
from heatwatch.monitor.cli.preparing import prepare_models


def drawn(seed):
    """A random exchanger, and fouling that begins soon after its baseline."""
    case, rng = random_case(seed), np.random.default_rng([seed, 3])
    onset, length = rng.uniform(1.1, 1.6) * case.baseline, rng.uniform(5, 9) * case.baseline
    return case, rng, onset, fouling(case, PLACES[rng.integers(4)], LAWS[rng.integers(3)], onset, length)


def raised(watch):
    return {event.alert for event in watch.raised}


def moved(watch):
    return any(event.alert == "baseline_corrected" for event in watch.events)


def bypass(seed):
    """The valve holds one outlet, and closes as the exchanger fouls: a fault that moves its own driver."""
    case, rng, onset, fault = drawn(seed)
    stream = ("hot", "cold")[seed // 6 % 2]
    valve = {"bypass": stream, "demand": rng.uniform(0.6, 0.85), "rangeability": rng.uniform(5, 50)}
    case, names = replace(case, scenario=replace(case.scenario, **valve)), (*SIX, f"{stream}_bypass")
    clean, fouled = case.run(4), case.run(6, fouling=fault)
    quiet, loud = (Watch(case.spec(), readings(run, names)) for run in (clean, fouled))
    return {
        "any false alert": bool(raised(quiet) or raised(loud) - {"fouling", "service_due"})
        or loud.first("fouling") < onset,
        "found by an 8 % loss": loss_at(fouled, loud.first("fouling")) <= 0.08,
    }


def dirty(seed):
    """10 to 30 % fouled and worsening, cleaned unannounced, and fouling again."""
    case, rng, _, _ = drawn(seed)
    b, first = case.baseline, rng.uniform(0.1, 0.3)
    cleaning, rate = rng.uniform(2, 3) * b, 0.43 / (rng.uniform(5, 9) * b)
    again = cleaning + rng.uniform(0, 1) * b

    def deposit(time):
        added = np.where(time < cleaning, first / (1 - first) + rate * time, rate * np.maximum(time - again, 0))
        return np.ones_like(time), np.ones_like(time), added

    run = case.run((again + 0.25 / rate) / b, fouling=deposit)
    dates = [datetime.fromtimestamp(START + t, UTC).isoformat() for t in (cleaning, min(again + b / 4, cleaning + b))]
    dated = replace(
        case, entry=case.entry.replace(f"baseline: {b} s", "baseline: {{from: '{}', to: '{}'}}".format(*dates))
    )
    found = {}
    for name, each in (("by itself", case), ("with dates", dated)):
        watch = Watch(each.spec(), readings(run))
        times = [e.time / 1e6 - START for e in watch.raised if e.alert == "fouling"]
        alert = min((time for time in times if time > again), default=np.inf)
        last = watch.time > watch.time[-1] - b / 4
        error = np.nanmedian(watch["health"][last] - np.interp(watch.time[last], run.time, run.health))
        found[f"{name}: found by a 10 % loss, and sized within 3 points"] = (
            loss_at(run, alert) <= 0.1 and abs(error) < 0.03
        )
    return found


def never_moved(seed):
    """A sensor drifts the way that makes the exchanger look better, or either way."""
    case, rng, _, _ = drawn(seed)
    clean, name, b = case.run(4), SIX[seed // 6 % 6], case.baseline
    drift = rng.choice([-1, 1]) * np.clip((clean.time - 1.3 * b) / (rng.uniform(0.02, 2) * b), 0, 1)
    value = clean.signals[name] * (1 + 0.15 * drift) if "flow" in name else clean.signals[name] + 3 * drift
    return {
        "a clean run moves the reference": moved(Watch(case.spec(), readings(clean))),
        "a drifting sensor moves the reference": moved(Watch(case.spec(), readings(clean, **{name: value}))),
    }


def two_faults(seed):
    """Fouling, while a sensor that the others can replace is dead."""
    case, _, onset, fault = drawn(seed)
    run, name = case.run(6, fouling=fault), ("hot_out", "cold_out", "hot_flow", "cold_flow")[seed // 6 % 4]
    watch = Watch(case.spec(), readings(run, **{name: np.where(run.time > onset, np.nan, run.signals[name])}))
    return {
        "both reported, by a 10 % loss": "sensor_fault" in raised(watch) and loss_at(run, watch.first("fouling")) <= 0.1
    }


CASES = {case.__name__: case for case in (bypass, dirty, never_moved, two_faults)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES))
    parser.add_argument("--count", type=int, default=100)
    parser.add_argument("--first-seed", type=int, default=0)
    options = parser.parse_args()
    prepare_models()
    seeds = range(options.first_seed, options.first_seed + options.count)
    print("| Case | Measure | Runs | Seeds in the minority |\n|---|---|---|---|")
    with ProcessPoolExecutor() as pool:
        for case in options.cases:
            results = list(pool.map(CASES[case], seeds))
            for measure in results[0]:
                flags = np.array([result[measure] for result in results])
                odd = " ".join(map(str, np.array(seeds)[flags != (flags.mean() > 0.5)]))
                print(f"| {case} | {measure} | {flags.sum()} of {len(flags)} | {odd} |", flush=True)


if __name__ == "__main__":
    main()
