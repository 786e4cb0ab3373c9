"""Random exchangers, and the things that happen to them."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from heatwatch.models.equipment.heat_exchanger.simulator import DAY, Build, Scenario, run_scenario
from heatwatch.models.equipment.heat_exchanger.spec import NAMES
from heatwatch.monitor.config.loading import parse
from heatwatch.monitor.engine.records import Readings

START = 1_735_689_600  # 2025-01-01
# Sampling period and baseline, s.
SAMPLINGS = ((1, 3 * 3600), (10, DAY), (60, 7 * DAY), (300, 14 * DAY), (900, 14 * DAY), (3600, 28 * DAY))
NTU = {
    "counterflow": (0.7, 6),
    "parallel": (0.4, 1.5),
    "shell_and_tube": (0.5, 2),
    "crossflow": (0.5, 4),
    "plate_fin": (0.5, 3),
}
# The fluids, and the ranges of the two inlets in °C.
SERVICES = (
    ("{fluid: water}", "{fluid: water}", (55, 110), (8, 35)),
    ("{fluid: propylene_glycol, concentration: 30 %}", "{fluid: water}", (50, 90), (10, 30)),
    ("{fluid: thermal_oil}", "{fluid: water}", (110, 170), (20, 45)),
    ("{fluid: air}", "{fluid: air}", (70, 200), (-10, 40)),
    ("{fluid: air}", "{fluid: water}", (70, 150), (10, 35)),
)
SIX = NAMES[:6]


@dataclass(frozen=True)
class Case:
    seed: int
    entry: str
    scenario: Scenario

    @property
    def baseline(self):
        return self.scenario.settings.baseline

    def spec(self, extra=""):
        return parse(f"assets: {{hx: {{{self.entry}, {extra}}}}}", Path("case")).assets["hx"]

    def run(self, baselines, **changes):
        return run_scenario(replace(self.scenario, duration=baselines * self.baseline, **changes))


def random_case(seed):
    rng = np.random.default_rng([seed, 1])
    u = rng.uniform
    period, baseline = SAMPLINGS[seed % len(SAMPLINGS)]
    arrangement = list(NTU)[seed % len(NTU)]
    hot, cold, hot_in, cold_in = SERVICES[rng.integers(len(SERVICES))]
    entry = f"kind: heat_exchanger, baseline: {baseline} s, arrangement: {arrangement}, hot: {hot}, cold: {cold}"
    build = Build(
        ntu=u(*NTU[arrangement]),
        hot_share=u(0.3, 0.7),
        wall_share=u(0.02, 0.2),
        hot_exponent=u(0.5, 0.85),
        cold_exponent=u(0.5, 0.85),
        property_effect=u(0.7, 1.3),
        metal_time=u(5, 90),
        leak=u(0, 0.02),
        sensor_lag=u(1, 15),
    )
    scenario = Scenario(
        settings=Case(seed, entry, None).spec().settings,
        build=build,
        period=period,
        hot_in=273.15 + u(*hot_in),
        cold_in=273.15 + u(*cold_in),
        hot_rate=10 ** u(2, 5),
        rate_ratio=2.5 ** u(-1, 1),
        flow_swing=0.0 if rng.random() < 0.3 else u(0.1, 0.4),
        inlet_swing=u(0.01, 0.12),
        cycle=min(DAY, baseline / 3),
        hours_on=u(10, 16) if baseline >= 7 * DAY and rng.random() < 0.5 else 24.0,
        temperature_noise=u(0.03, 0.25),
        flow_noise=u(0.003, 0.015),
        temperature_bias=0.2,
        flow_bias=0.02,
        seed=seed,
    )
    return Case(seed, entry, scenario)


def fouling(case, place, law, start, length, loss=0.3):
    """A loss that reaches `loss` at the design point, `length` s after `start`."""
    build = case.scenario.build

    def at(time):
        age = np.maximum(time - start, 0) / length
        final = loss / (1 - loss)
        resistance = {
            "linear": final * age,
            "asymptotic": final * np.expm1(-1.2 * age) / np.expm1(-1.2),
            "accelerating": 1 / (1 - np.minimum(loss * age, 0.9)) - 1,
        }[law]
        hot, cold = {"hot": (1, 0), "cold": (0, 1), "both": (1, 1), "deposit": (0, 0)}[place]
        share = (hot * build.hot_share + cold * (1 - build.hot_share)) * (1 - build.wall_share)
        films = [1 / (1 + side * resistance / (share or 1)) for side in (hot, cold)]
        return *films, resistance * (place == "deposit")

    return at


def readings(run, names=SIX, **replaced):
    values = np.full((len(run.time), len(NAMES)), np.nan)
    for name in names:
        values[:, NAMES.index(name)] = replaced.get(name, run.signals[name])
    return Readings(np.rint((START + run.time) * 1e6).astype(np.int64), values)
