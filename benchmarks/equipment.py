"""Faults of random simulated plants, heat pumps, motors and cabins: python -m benchmarks.equipment [KIND...]"""

import argparse
import importlib
import json
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np

from heatwatch.models.core.kind import Plan
from heatwatch.monitor.config.loading import parse
from heatwatch.monitor.engine.asset import Asset
from heatwatch.monitor.engine.records import Readings

DAY = 86400.0
START = 1_735_689_600  # 2025-01-01


class Trial(NamedTuple):
    faults: dict[str, float]  # the loss with which each alert is tried
    drifts: tuple[str, ...]  # sensors
    timings: tuple[tuple[float, float], ...]  # the period in s and the baseline in d
    variants: tuple[dict, ...]  # settings
    spare: tuple[str, ...] = ()  # signals that half of the runs have
    hidden: tuple[str, ...] = ()  # signals that no run has
    days: dict[str, tuple[int, int]] = {}  # of the year, on which runs with a seasonal fault start
    # By name, further cases: the alerts (none, one, or two with a + between them), and arguments of `run`.
    further: dict[str, tuple[str | None, dict]] = {}


RECUPERATED = {"design": {"recuperator": 0.7}}
TRIALS = {
    "power_plant": Trial(
        {
            "evaporator_fouling": 0.2,
            "condenser_fouling": 0.2,
            "turbine_degradation": 1 - 0.80 / 0.85,
            "pump_degradation": 1 - 0.75 / 0.85,
            "turbine_deposits": 0.08,
            "turbine_erosion": 0.08,
        },
        (
            "brine_in",
            "brine_out",
            "brine_flow",
            "high_pressure",
            "low_pressure",
            "turbine_in",
            "turbine_out",
            "generator_power",
        ),
        ((600, 7), (1800, 14), (3600, 14), (60, 1)),
        tuple({"working_fluid": name} for name in ("R134a", "isobutane", "R245fa", "isopentane", "R1234ze(E)")),
        ("fluid_flow", "cooling_flow"),
        further={
            "both exchangers foul": ("evaporator_fouling+condenser_fouling", {}),
            "recuperator, healthy": (None, RECUPERATED),
            "recuperator, evaporator_fouling": ("evaporator_fouling", RECUPERATED),
            "recuperator, turbine_degradation": ("turbine_degradation", RECUPERATED),
        },
    ),
    "heat_pump": Trial(
        {
            "condenser_fouling": 0.25,
            "low_condenser_flow": 0.25,
            "evaporator_fouling": 0.25,
            "refrigerant_loss": 0.2,
            "restriction": 0.5,
            "compressor_degradation": 0.1,
            "low_evaporator_flow": 0.25,
            "overcharge": 0.2,
        },
        ("condenser_in", "condenser_out", "discharge_pressure", "suction_pressure", "discharge_temperature"),
        ((300, 7), (900, 14), (1800, 14), (30, 1)),
        (
            {"refrigerant": "R134a", "evaporator": "air"},
            {"refrigerant": "R410A"},
            {"refrigerant": "R407C"},
            {"refrigerant": "propane", "evaporator": {"fluid": "ethylene_glycol", "concentration": "30 %"}},
            {"refrigerant": "R1234ze(E)", "duty": "cooling"},
        ),
        ("evaporator_flow", "liquid_pressure", "valve_temperature", "running"),
        further={
            "condenser_fouling with low_evaporator_flow": ("condenser_fouling+low_evaporator_flow", {}),
            "no speed signal, healthy": (None, {"without": ("speed",)}),
            # These two lower the heat, which then stands for the load.
            "no speed signal, compressor_degradation": ("compressor_degradation", {"without": ("speed",)}),
            "no speed signal, restriction": ("restriction", {"without": ("speed",)}),
        },
    ),
    "motor": Trial(
        {"jacket_fouling": 0.2, "insulation_damage": 0.2, "local_blockage": 0.7},
        (),
        ((60, 7), (300, 14), (600, 14), (10, 1)),
        ({}, {"cooling": "air"}, {"rated_current": "90 A"}),
        ("iron", "coolant_flow", "air_in"),
        ("end_winding", "magnet"),
    ),
    "bus_cabin": Trial(
        {
            "low_heating_capacity": 0.2,
            "low_cooling_capacity": 0.2,
            "door_leakage": 1 - 1 / 1.5,
            "envelope_loss": 1 - 1 / 1.2,
            "low_ventilation": 0.3,
        },
        (),
        ((10, 7), (60, 7), (30, 7), (120, 14)),
        ({}, {"body": {"preset": "standard"}}, {"hvac_input": "power"}),
        ("irradiance", "outside_humidity", "setpoint", "heading"),
        ("heating_power", "cooling_power"),
        {"low_heating_capacity": (-50, 30), "low_cooling_capacity": (130, 220), "envelope_loss": (-60, 50)},
    ),
}


def run(kind, seed, alert=None, drift=None, without=(), baselines=4, design=None, **keys):
    """The alerts raised, each with its days since the fault began; the results by name; the true health."""
    trial, rng = TRIALS[kind], np.random.default_rng([seed, 1])
    period, baseline = trial.timings[seed % len(trial.timings)]
    entry = {"kind": kind, "baseline": f"{baseline} d"} | trial.variants[seed % len(trial.variants)] | keys
    spec = parse(json.dumps({"assets": {"a": entry}}), Path("trial")).assets["a"]
    baseline = spec.settings.baseline
    onset, is_sudden = rng.uniform(1.2, 2) * baseline, rng.random() < 0.5
    start = START + DAY * int(np.random.default_rng([seed, 2]).integers(*trial.days.get(alert, (0, 365))))
    plan = Plan(
        baselines * baseline,
        period,
        onset,
        trial.faults.get((alert or "").partition("+")[0], 0.0),
        seed,
        onset + baseline * (not is_sudden),
        start,
    )
    simulator = importlib.import_module(f"heatwatch.models.equipment.{kind}.simulator")
    signals = simulator.simulate(spec.settings, spec.units, plan, alert or next(iter(trial.faults)), **(design or {}))
    absent = {*without, *trial.hidden, *(name for name in trial.spare if rng.random() < 0.5)}
    time = plan.times()
    if drift:  # to 3 K, 5 % of a pressure or 10 % of anything else
        share = rng.choice([-1, 1]) * np.clip((time - onset) / baseline, 0, 1)
        size = 0.05 if "pressure" in drift else 0.1
        signals[drift] = signals[drift] + share * (3.0 if spec.units[drift] == "K" else size * signals[drift])
    nothing = np.full(len(time), np.nan)
    values = [nothing if signal.name in absent else signals.get(signal.name, nothing) for signal in spec.kind.signals]
    readings = Readings(np.rint(1e6 * (start + time)).astype(np.int64), np.column_stack(values))
    update = Asset("a", spec).feed(readings.rows(~np.isnan(readings.values).all(axis=1)), final=True)
    raised = [(e.alert, (e.time / 1e6 - start - onset) / DAY, e.message) for e in update.alerts if e.event == "raised"]
    results = np.concatenate([each.values for each in update.results])
    steps = np.concatenate([each.times for each in update.results]) / 1e6 - start
    return raised, dict(zip((output.name for output in spec.kind.outputs), results.T, strict=True)), plan.health(steps)


def outcome(case):
    kind, seed, alert, drift, keys = case
    raised, results, truth = run(kind, seed, alert, drift, baselines=4 if alert or drift else 6, **keys)
    wanted = ["sensor_fault"] if drift else alert.split("+") if alert else []
    consequences = ("service_due", "overheating", "discomfort", "high_co2") if alert else ()
    others = sorted({name for name, day, _ in raised if day < 0 or name not in (*wanted, *consequences)})
    delays = [min((day for name, day, _ in raised if name == each and day >= 0), default=np.nan) for each in wanted]
    delay = np.max(delays) if delays else np.nan
    return delay, others, float(np.sqrt(np.nanmean((results["health"] - truth) ** 2)))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", default=list(TRIALS))
    parser.add_argument("--runs", type=int, default=50)
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--only", default="", help="the cases whose name holds this")
    parser.add_argument("--jobs", type=int, default=2, help="processes")
    options = parser.parse_args()
    print(
        "| Kind | Case | Runs | Right, and no other alert | The same, but for `degradation` first | Median delay "
        "| Health, rms error | Other alerts |"
    )
    print("|---" * 8 + "|")
    with ProcessPoolExecutor(options.jobs) as pool:
        for kind in options.kinds:
            trial, first = TRIALS[kind], options.first_seed
            seeds = range(first, first + options.runs)
            cases = {"healthy": [(kind, seed, None, None, {}) for seed in range(first, first + 2 * options.runs)]}
            cases |= {alert: [(kind, seed, alert, None, {}) for seed in seeds] for alert in trial.faults}
            if trial.drifts:
                cases["a sensor drifts"] = [
                    (kind, s, None, trial.drifts[s // 4 % len(trial.drifts)], {}) for s in seeds
                ]
            cases |= {
                name: [(kind, s, alert, None, keys) for s in seeds] for name, (alert, keys) in trial.further.items()
            }
            for name in (name for name in cases if options.only in name):
                delays, others, errors = zip(*pool.map(outcome, cases[name]), strict=True)
                right = [
                    not other and (name.endswith("healthy") or delay >= 0)
                    for delay, other in zip(delays, others, strict=True)
                ]
                is_late = [other == ["degradation"] and delay >= 0 for delay, other in zip(delays, others, strict=True)]
                shares = (f"{np.mean(each):.0%}" for each in (right, is_late))
                delay = "" if np.isnan(delays).all() else f"{np.nanmedian(delays):.1f} d"
                seen = ", ".join(f"{alert} {n}" for alert, n in Counter(a for each in others for a in each).items())
                cells = (kind, name, len(right), *shares, delay, f"{np.nanmedian(errors):.1%}", seen)
                print("| " + " | ".join(map(str, cells)) + " |", flush=True)
                if failed := [case[1] for case, is_right in zip(cases[name], right, strict=True) if not is_right]:
                    print("  seeds:", *failed, file=sys.stderr)


if __name__ == "__main__":
    main()
