"""What looks wrongly wired, from step means in SI."""

import numpy as np

from heatwatch.models.core.kind import Floats
from heatwatch.models.core.table import Table
from heatwatch.models.equipment.power_plant.rankine import Media
from heatwatch.models.equipment.power_plant.readings import observe
from heatwatch.models.equipment.power_plant.spec import NAMES, REQUIRED, PlantSettings


def inspect(settings: PlantSettings, units: dict[str, str], readings: Floats) -> list[str]:
    """What looks wrongly wired, from step means in SI."""
    x = Table(NAMES, readings)
    if empty := [name for name in REQUIRED if np.isnan(x[name]).all()]:
        return [f"{name} has no possible value: check its unit" for name in empty]
    power = x["generator_power"]
    readings = readings[(power > 0.5 * np.nanquantile(power, 0.98)) & ~np.isnan(x.select(REQUIRED)).any(axis=1)]
    if not len(readings):
        return ["no step has all the required readings while the generator runs"]
    media, x = Media.of(settings), Table(NAMES, readings)
    with np.errstate(all="ignore"):
        seen = observe(settings, units, media, readings, ~np.isnan(readings))
    e = seen.cycle.expansion
    evaporator, condenser, turbine, pump = (seen.parameters[n] for n in ("evaporator", "condenser", "turbine", "pump"))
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
