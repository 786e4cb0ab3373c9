"""A signal that follows its drivers by a law that the estimator's map only approximates."""

import numpy as np

from heatwatch.models.equipment import Floats, Plan
from heatwatch.models.performance.kind import PerformanceSettings

DAY = 86400.0


def simulate(settings: PerformanceSettings, plan: Plan) -> dict[str, Floats]:
    """Its health falls at a steady rate from `plan.fault_start`. One influence on it is not measured."""
    rng, time = np.random.default_rng(plan.seed), np.arange(round(plan.duration / plan.period)) * plan.period
    cycle = min(DAY, settings.baseline / 5)

    def wave() -> Floats:
        periods = cycle * np.array([3.1, 1.0, 0.37]) * rng.uniform(0.8, 1.2, 3)
        return np.sin(2 * np.pi * (time[:, None] / periods + rng.random(3))) @ [0.3, 0.5, 0.2]

    target, signals = 40 * (1 + 0.01 * wave()), {}
    for name in settings.default_fields():
        driver = 1 + rng.uniform(0.1, 0.4) * wave()
        target *= 0.2 + 0.8 * driver ** rng.uniform(-0.5, 2) + 0.05 * np.tanh(4 * (driver - 1))
        signals[name] = 10 * driver * rng.normal(1, 0.005, len(time))
    health = 1 - plan.loss * np.clip((time - plan.fault_start) / max(plan.duration - plan.fault_start, 1.0), 0, 1)
    return signals | {
        "target": target * health ** (-1 if settings.worse == "higher" else 1) * rng.normal(1, 0.01, len(time))
    }
