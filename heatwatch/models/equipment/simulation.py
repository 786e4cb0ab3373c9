"""What the simulators share: operation that wanders, stops, and sensors with their errors."""

from collections.abc import Sequence

import numpy as np

from heatwatch.models.core.kind import Flags, Floats, Plan, Signal

DAY = 86400.0


def wave(rng: np.random.Generator, time: Floats, cycle: float) -> Floats:
    """Between -1 and 1, mostly at the period `cycle` (s), and never quite repeating."""
    periods = cycle * np.array([3.1, 1.0, 0.37]) * rng.uniform(0.8, 1.2, 3)
    return np.sin(2 * np.pi * (time[:, None] / periods + rng.random(3))) @ [0.3, 0.5, 0.2]


def season(rng: np.random.Generator, time: Floats) -> Floats:
    """A year's sine, from a random day."""
    return np.sin(2 * np.pi * (time / (365 * DAY) + rng.random()))


def coarse_times(plan: Plan, cycle: float) -> Floats:
    """Times at which to solve a steady state, close enough to interpolate between."""
    return np.linspace(0, plan.duration, min(max(round(plan.duration / max(plan.period, cycle / 24)), 2), 20_000))


def since_start(time: Floats, running: Flags) -> Floats:
    """How long it has been running, s; as if for ever at the beginning."""
    return time - np.maximum.accumulate(np.where(running, -np.inf, time))


def sensed(rng: np.random.Generator, signals: Sequence[Signal], truth: dict[str, Floats]) -> dict[str, Floats]:
    """With each sensor's noise and constant bias: 0.15 K, 0.25 % of a pressure, 1 % of a flow, 0.5 % of a power."""
    relative = {"bar": 0.0025, "kg/s": 0.01, "W": 0.005, "A": 0.005, "rpm": 0.002}
    readings = dict(truth)
    for signal in (signal for signal in signals if signal.name in truth):
        value = truth[signal.name]
        error = rng.normal() + rng.uniform(0.4, 1.2) * rng.normal(size=len(value))
        if signal.units == ("K",):
            readings[signal.name] = value + 0.15 * error
        else:
            readings[signal.name] = value * (1 + relative.get(signal.default_unit, 0.0) * error)
    return readings
