"""A site's load: shifts on weekdays, heating when it is cold, and slow noise."""

import numpy as np
from scipy.signal import lfilter

from heatwatch.models.core.kind import Floats, Plan, Settings

DAY = 86400.0


def simulate(settings: Settings, units: dict[str, str], plan: Plan) -> dict[str, Floats]:
    """The fault is a half day, near the end, in which the load falls by three times `plan.loss`."""
    rng, time = np.random.default_rng(plan.seed), np.arange(round(plan.duration / plan.period)) * plan.period

    def wander(memory: float) -> Floats:
        keep = np.exp(-plan.period / memory)
        return lfilter([np.sqrt(1 - keep**2)], [1, -keep], rng.normal(size=len(time)))

    hour, is_weekday = time % DAY / 3600, time // DAY % 7 < 5
    temperature = 283 + 4 * np.sin((hour - 9) * np.pi / 12) + 2.5 * wander(4 * DAY)
    shifts = np.exp(-(((hour - 13) / 5.5) ** 4)) * np.where(is_weekday, 1.0, 0.3)
    load = 2e5 * (1 + shifts + 0.02 * np.maximum(289 - temperature, 0)) * (1 + 0.015 * wander(DAY / 4))
    outage = np.abs(time - (plan.duration - 1.5 * DAY)) < DAY / 4
    load *= np.where(outage, max(1 - 3 * plan.loss, 0.0), 1.0) * rng.normal(1, 0.01, len(time))
    return {"load": load, "temperature": temperature + rng.normal(0, 0.1, len(time))}
