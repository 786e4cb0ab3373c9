"""What looks wrongly wired, from step means in SI."""

import numpy as np

from heatwatch.models.core.kind import Floats
from heatwatch.models.equipment.load.spec import LoadSettings


def inspect(settings: LoadSettings, units: dict[str, str], readings: Floats) -> list[str]:
    load = readings[~np.isnan(readings[:, 0]), 0]
    if len(load) > 48 and (np.diff(load) >= 0).all() and load[-1] > load[0]:
        return ["load never falls, like an energy counter; it must be a power"]
    return []
