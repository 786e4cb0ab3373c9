"""What looks wrongly wired, from step means in SI."""

import numpy as np

from heatwatch.models.core.kind import Floats
from heatwatch.models.equipment.heat_pump.readings import observe
from heatwatch.models.equipment.heat_pump.spec import NAMES, HeatPumpSettings


def inspect(settings: HeatPumpSettings, units: dict[str, str], readings: Floats) -> list[str]:
    """What looks wrongly wired, from step means in SI."""
    if empty := [name for j, name in enumerate(settings.required_signals()) if np.isnan(readings[:, j]).all()]:
        return [f"{name} has no possible value: check its unit" for name in empty]
    power = readings[:, NAMES.index("power")]
    readings = readings[power > 0.5 * np.nanquantile(power, 0.98)]
    if not len(readings):
        return ["power is never above 0"]
    x = dict(zip(NAMES, readings.T, strict=True))
    with np.errstate(all="ignore"):
        seen = observe(settings, units, readings, ~np.isnan(readings))
    results = seen.results
    advice = f"check that the pressures are absolute, barg or psig, and the refrigerant is {settings.refrigerant}"
    has_pressures = ~np.isnan(x["suction_pressure"] + x["discharge_pressure"])
    symptoms = {
        "condenser_out is below condenser_in: are they swapped?": x["condenser_out"] < x["condenser_in"],
        "evaporator_out is above evaporator_in: are they swapped?": x["evaporator_out"] > x["evaporator_in"],
        "suction_pressure is above discharge_pressure: are they swapped?": x["suction_pressure"]
        > x["discharge_pressure"],
        f"a pressure is supercritical or far too low; {advice}": has_pressures & np.isnan(results["carnot_cop"]),
        f"it condenses below condenser_in; {advice}": results["condensing_c"] < x["condenser_in"],
        f"it evaporates above evaporator_in; {advice}": results["evaporating_c"] > x["evaporator_in"],
        f"superheat or subcooling is well below 0; {advice}": np.fmin(results["superheat_k"], results["subcooling_k"])
        < -3,
        "the COP comes out impossible: check the units of power and of the flows": (results["cop"] > 25)
        | (results["cop"] < 0.3),
        "no COP follows from these signals: add the useful side's outlet, or the refrigerant's five": np.isnan(
            seen.indices["cop"]
        ),
    }
    return [symptom for symptom, rows in symptoms.items() if rows.mean() > 0.5][:1]
