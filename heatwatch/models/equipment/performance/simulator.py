"""A signal that follows its drivers by a law that the estimator's map only approximates."""

import numpy as np

from heatwatch.models.core.kind import Floats, Plan
from heatwatch.models.equipment.performance.spec import PerformanceSettings
from heatwatch.models.equipment.simulation import DAY, wave


def simulate(settings: PerformanceSettings, units: dict[str, str], plan: Plan) -> dict[str, Floats]:
    """Its health falls at a steady rate from `plan.fault_start`. One influence on it is not measured."""
    rng, time = np.random.default_rng(plan.seed), plan.times()
    cycle = min(DAY, settings.baseline / 5)

    target, signals = 40 * (1 + 0.01 * wave(rng, time, cycle)), {}
    for name in settings.default_fields():
        driver = 1 + rng.uniform(0.1, 0.4) * wave(rng, time, cycle)
        target *= 0.2 + 0.8 * driver ** rng.uniform(-0.5, 2) + 0.05 * np.tanh(4 * (driver - 1))
        signals[name] = 10 * driver * rng.normal(1, 0.005, len(time))
    health = plan.health(time)
    return signals | {
        "target": target * health ** (-1 if settings.worse == "higher" else 1) * rng.normal(1, 0.01, len(time))
    }
