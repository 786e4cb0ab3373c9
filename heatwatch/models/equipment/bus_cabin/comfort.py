"""Comfort and air, which are watched from the first reading on."""

import numpy as np

from heatwatch.models.core.kind import Floats
from heatwatch.models.core.units import ZERO_CELSIUS
from heatwatch.models.equipment.bus_cabin.readings import Journey
from heatwatch.models.judgement.evidence import Condition

_FLAT_OUT = 0.95  # of the command
_MARGIN, _FAR_OUT = 1.0, 5.0  # K beyond the comfort band: with the HVAC flat out, and whatever it does
_DISCOMFORT_MINUTES = 45  # longer than a warm-up
_CO2_MINUTES = 30  # longer than a crowded stretch of the route
_CO2_CLEARS = 0.9  # of the limit


def conditions(time: Floats, journey: Journey) -> list[Condition]:
    cabin, co2, command = (journey.x[name] for name in ("cabin_temperature", "co2", "hvac_command"))
    limit, (low, high) = journey.settings.co2_limit, journey.comfort
    # Whoever set the thermostat outside the band meant it.
    low, high = np.fmin(low, journey.x["setpoint"]), np.fmax(high, journey.x["setpoint"])
    beyond = np.maximum(low - cabin, cabin - high)
    is_flat_out = np.where(cabin < low, command, -command) > _FLAT_OUT
    is_occupied = journey.in_service & ~(journey.x["passengers"] < 1)

    def discomfort(row: int) -> str:
        side = "below" if cabin[row] < low[row] else "above"
        cause = "The HVAC is at full output." if is_flat_out[row] else "Check that the HVAC is on and works."
        now = f"The cabin is at {cabin[row] - ZERO_CELSIUS:.1f} °C"
        return f"{now}, and has been {side} the comfort band for {_DISCOMFORT_MINUTES} min. {cause}"

    def stuffiness(row: int) -> str:
        now = f"CO2 is at {co2[row]:.0f} ppm"
        return f"{now}, and has been above {limit:.0f} ppm for {_CO2_MINUTES} min. Check the ventilation."

    return [
        Condition(
            alert="discomfort",
            time=time,
            begins=is_occupied & (beyond > np.where(is_flat_out, _MARGIN, _FAR_OUT)),
            ends=journey.in_service & (beyond < np.where(is_flat_out, 0, _FAR_OUT / 2)),
            delay=60.0 * _DISCOMFORT_MINUTES,
            message=discomfort,
            all_clear="The cabin is comfortable again.",
        ),
        Condition(
            alert="high_co2",
            time=time,
            begins=is_occupied & (co2 > limit),
            ends=co2 < _CO2_CLEARS * limit,
            delay=60.0 * _CO2_MINUTES,
            message=stuffiness,
            all_clear="CO2 is below its limit again.",
        ),
    ]
