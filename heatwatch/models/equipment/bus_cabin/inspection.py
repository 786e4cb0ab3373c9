"""What looks wrongly wired, from step means in SI."""

import numpy as np

from heatwatch.models.core.kind import Floats
from heatwatch.models.equipment.bus_cabin.spec import NAMES, CabinSettings


def inspect(settings: CabinSettings, units: dict[str, str], readings: Floats) -> list[str]:
    x = dict(zip(NAMES, readings.T, strict=True))
    cabin, outside = x["cabin_temperature"], x["outside_temperature"]
    cold, both = (outside < cabin - 15) & (np.abs(x["hvac_command"]) > 0.1), ~np.isnan(cabin + outside)
    mild = [np.mean(np.abs(each[both] - 296) < 5) if both.sum() > 100 else np.nan for each in (cabin, outside)]
    power = np.max(np.nan_to_num([x[name] for name in ("hvac_power", "heating_power", "cooling_power")]), initial=0)
    symptoms = {
        "hvac_command is negative in the cold: heating must be positive": cold.any()
        and np.mean(x["hvac_command"][cold] < 0) > 0.8,
        "it is comfortable outside and not in the cabin: are their temperatures swapped?": mild[1] - mild[0] > 0.6,
        f"the HVAC never takes more than {power:.3g} W: check the unit": 0 < power < 0.002 * settings.body.rated_output,
    }
    return [symptom for symptom, is_seen in symptoms.items() if is_seen]
