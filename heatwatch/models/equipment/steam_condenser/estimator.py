"""A condenser's cleanliness after the Heat Exchange Institute's Standards for Steam Surface Condensers.

    NTU = ln((T_steam - T_in) / (T_steam - T_out))        U = cleanliness · C √velocity · F(T_in)

UA is NTU times the flow's heat capacity, so the cleanliness goes with NTU √flow / F. Without a meter, the flow follows
from the water's rise and the heat rejected, which follows the load. A second pump then shows as the flow that it adds.
"""

from collections.abc import Mapping

import numpy as np

from heatwatch.models.core.kind import Flags, Floats, Steps
from heatwatch.models.core.table import Table
from heatwatch.models.core.units import VOLUME_FLOW, ZERO_CELSIUS
from heatwatch.models.equipment.steam_condenser.spec import CondenserSettings
from heatwatch.models.estimators.batch import Batch
from heatwatch.models.estimators.indices import Followed, Index, slope
from heatwatch.models.estimators.steady.estimator import SteadyEstimator, StepIndices
from heatwatch.models.physics.steam import saturation_pressure, saturation_temperature

# HEI's correction F for the inlet water's temperature, by °F.
_CORRECTION = {30: 0.65, 40: 0.743, 50: 0.834, 60: 0.923, 70: 1.0, 80: 1.045, 90: 1.075, 100: 1.1, 120: 1.14}
_HEAT_CAPACITY, _DENSITY = 4180.0, 998.0  # of water: J/(kg K), kg/m³
_HEAT_EXPONENT = 0.9  # of the load, in the heat rejected: a turbine is less efficient at part load
_LEAST_DIFFERENCE = 0.5  # K, below which the sensors' errors decide

_UA = Index(
    "ua",
    label="the heat transfer",
    least_sd=0.015,
    slopes={
        "ln_flow": slope(0.0, 0.05),
        "ln_load": slope(0.0, 0.05),
        "water": slope(0.0, 0.015),  # per 10 K
        "ln_pumps": slope(0.0, 0.05),
    },
)


class CondenserEstimator(SteadyEstimator):
    settings: CondenserSettings
    indices = (_UA,)
    may_rest = ("load", "cooling_flow", "pumps")

    def load(self, steps: Steps) -> tuple[Floats, Floats]:
        readings, spread = self.named(steps), steps.spread[:, self.signal_names.index("load")]
        return np.where(readings["pumps"] == 0, 0.0, readings["load"]), spread

    def measure(self, readings: Table, has: Flags) -> StepIndices:
        steam, inlet = saturation_temperature(readings["pressure"]), readings["cooling_in"]
        rise, terminal = readings["cooling_out"] - inlet, steam - readings["cooling_out"]
        rise = np.where(np.minimum(rise, terminal) > _LEAST_DIFFERENCE, rise, np.nan)
        ntu, ln_load = np.log1p(rise / terminal), np.log(readings["load"])
        is_metered = has[:, self.signal_names.index("cooling_flow")]
        ln_flow = np.where(is_metered, np.log(readings["cooling_flow"]), _HEAT_EXPONENT * ln_load - np.log(rise))
        correction = np.interp(1.8 * (inlet - ZERO_CELSIUS) + 32, list(_CORRECTION), list(_CORRECTION.values()))

        drivers = {
            "ln_flow": ln_flow,
            "ln_load": ln_load,
            "water": (inlet - ZERO_CELSIUS) / 10,
            "ln_pumps": np.log(readings["pumps"]),
        }
        return StepIndices({"ua": np.log(ntu / correction) + ln_flow / 2}, drivers)

    def show(self, batch: Batch) -> None:
        readings, out = self.named(batch.steps), batch.out
        out["pressure_pa"], out["steam_c"] = (
            readings["pressure"],
            saturation_temperature(readings["pressure"]) - ZERO_CELSIUS,
        )
        for name in ("cooling_in", "cooling_out"):
            out[f"{name}_c"] = readings[name] - ZERO_CELSIUS
        out["terminal_difference_k"] = out["steam_c"] - out["cooling_out_c"]

    def report(self, readings: Table, has: Flags, followed: Mapping[str, Followed], out: Table) -> None:
        """The heat and the flow are taken to stay. The step's own noise is left out of the excess."""
        ua, inlet = followed["ua"], readings["cooling_in"]
        rise = readings["cooling_out"] - inlet
        clean_ntu = np.log1p(rise / out["terminal_difference_k"]) * np.exp(-ua.residual)
        clean, fouled = (saturation_pressure(inlet - rise / np.expm1(-clean_ntu * np.exp(x))) for x in (0, ua.level))
        out["clean_pressure_pa"], out["excess_pressure_pa"] = clean, fouled - clean
        density = _DENSITY if self.setup.units.get("cooling_flow") == VOLUME_FLOW else 1.0
        out["ua_w_k"] = clean_ntu * np.exp(ua.level) * readings["cooling_flow"] * density * _HEAT_CAPACITY
        if self.settings.power_curve:
            out["lost_power_w"] = readings["load"] * (self._power(clean) / self._power(fouled) - 1)

    def _power(self, pressure: Floats) -> Floats:
        """Relative, along the curve. Above its end the last slope goes on; below its start nothing is gained."""
        pressures, powers = np.array([(point.pressure, 1 + point.power) for point in self.settings.power_curve]).T
        last_slope = (powers[-1] - powers[-2]) / (pressures[-1] - pressures[-2])
        return np.interp(pressure, pressures, powers) + last_slope * np.maximum(pressure - pressures[-1], 0.0)
