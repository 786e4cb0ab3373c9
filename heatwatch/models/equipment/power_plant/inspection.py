"""What looks wrongly wired, from step means in SI."""

import numpy as np

from heatwatch.models.core.kind import Floats
from heatwatch.models.equipment.power_plant.rankine import Media
from heatwatch.models.equipment.power_plant.readings import observe
from heatwatch.models.equipment.power_plant.spec import NAMES, PlantSettings


def inspect(settings: PlantSettings, units: dict[str, str], readings: Floats) -> list[str]:
    """What looks wrongly wired, from step means in SI."""
    if empty := [name for j, name in enumerate(settings.required_signals()) if np.isnan(readings[:, j]).all()]:
        return [f"{name} has no possible value: check its unit" for name in empty]
    power = readings[:, NAMES.index("generator_power")]
    readings = readings[(power > 0.5 * np.nanquantile(power, 0.98)) & ~np.isnan(readings[:, :8]).any(axis=1)]
    if not len(readings):
        return ["no step has all the required readings while the generator runs"]
    media, x = Media.of(settings), dict(zip(NAMES, readings.T, strict=True))
    with np.errstate(all="ignore"):
        seen = observe(settings, units, media, readings, ~np.isnan(readings))
    e, (evaporator, condenser, _, turbine, pump) = seen.cycle.expansion, seen.parameters.values.T
    advice = f"check that the pressures are absolute, barg or psig, and the fluid is {settings.working_fluid}"
    symptoms = {
        "brine_out is above brine_in: are they swapped?": x["brine_out"] > x["brine_in"],
        "cooling_out is below cooling_in: are they swapped?": x["cooling_out"] < x["cooling_in"],
        "low_pressure is above high_pressure: are they swapped?": x["low_pressure"] > x["high_pressure"],
        f"a pressure is supercritical or far too low; {advice}": np.isnan(e.high.dew.enthalpy + e.low.dew.enthalpy),
        f"turbine_in is below the boiling point; {advice}": x["turbine_in"] < e.high.dew.temperature - 3,
        "the turbine's efficiency comes out impossible: check the units of generator_power and brine_flow": (
            turbine > 1.05
        )
        | (turbine < 0.2),
        f"the brine is colder than the fluid that it boils; {advice}": np.isnan(evaporator),
        f"the coolant is warmer than the fluid that it condenses; {advice}": np.isnan(condenser)
        & ~np.isnan(x["cooling_out"]),
        "the pump's efficiency comes out impossible: check the unit of pump_power": (pump > 1.1) | (pump < 0.05),
    }
    return [symptom for symptom, rows in symptoms.items() if rows.mean() > 0.5][:1]
