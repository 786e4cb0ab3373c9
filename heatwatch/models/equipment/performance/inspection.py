"""What looks wrongly wired, from step means in SI."""

import numpy as np

from heatwatch.models.core.kind import Floats
from heatwatch.models.equipment.performance.spec import PerformanceSettings


def inspect(settings: PerformanceSettings, units: dict[str, str], readings: Floats) -> list[str]:
    return [] if np.any(readings[:, 0] > 0) else ["target is never above 0, so it has no relative loss"]
