"""What looks wrongly wired, from step means in SI."""

import numpy as np

from heatwatch.models.core.kind import Floats
from heatwatch.models.equipment.motor.spec import MotorSettings


def inspect(settings: MotorSettings, units: dict[str, str], readings: Floats) -> list[str]:
    winding, coolant, current = readings.T[:3]
    loaded = np.abs(current) > 0.5 * np.max(np.nan_to_num(np.abs(current)), initial=0.0)
    if loaded.any() and np.mean(winding[loaded] < coolant[loaded] - 1) > 0.5:
        return ["under load, winding is colder than coolant_in: are they swapped?"]
    if loaded.any() and settings.rated_current:
        usual = float(np.median(np.abs(current[loaded])))
        if not 0.1 < usual / settings.rated_current < 3:
            return [f"the current under load is {usual:.4g} A: check its unit, and 'rated_current'"]
    return []
