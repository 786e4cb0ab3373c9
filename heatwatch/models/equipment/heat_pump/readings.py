"""The cycle that a step's readings describe, with whichever sensors there are. SI units throughout.

The refrigerant's points are 1 suction, 2 discharge and 3 the condenser's outlet; the valve keeps the enthalpy.
"""

from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy.special import exprel

from heatwatch.models.core.faults import KELVINS
from heatwatch.models.core.kind import Flags, Floats
from heatwatch.models.core.units import VOLUME_FLOW
from heatwatch.models.equipment.heat_pump.spec import NAMES, HeatPumpSettings
from heatwatch.models.physics.fluids import DENSITY, HEAT_CAPACITY, TEMPERATURE, Fluid
from heatwatch.models.physics.working_fluid import working_fluid

REFRIGERANT_SIDE = NAMES[7:12]
_TO_REFRIGERANT = 0.9  # of the electric power, where nothing measures it; the shell loses the rest


class Side(NamedTuple):
    """The water, brine or air of one exchanger."""

    inlet: Floats
    outlet: Floats
    flow: Floats  # kg/s
    change: Floats  # J/kg, positive when heat goes the right way
    is_metered: Flags

    @classmethod
    def read(cls, name: str, fluid: Fluid, unit: str, x: dict[str, Floats], has: dict[str, Flags]) -> "Side":
        inlet, outlet, table = x[f"{name}_in"], x[f"{name}_out"], fluid.table()
        outlet = outlet * np.nan if fluid.changes_phase else outlet
        middle = np.where(np.isnan(outlet), inlet, (inlet + outlet) / 2)
        density, cp = (np.interp(middle, table[TEMPERATURE], table[row]) for row in (DENSITY, HEAT_CAPACITY))
        flow = x[f"{name}_flow"] * (density if unit == VOLUME_FLOW else 1.0)
        change = cp * (outlet - inlet) * (1 if name == "condenser" else -1)
        is_metered = has[f"{name}_flow"] & has[f"{name}_out"] & (not fluid.changes_phase)
        return cls(inlet, outlet, flow, np.where(change > 0, change, np.nan), is_metered)

    def conductance(
        self, heat: Floats, saturation: Floats, has_outlet: Flags, share: Floats | float = 1, glide: Floats | float = 0
    ) -> Floats:
        """UA of the part that passes this share of the heat, counted from the inlet, by the log-mean difference.

        The refrigerant is at `saturation` at the inlet's end, and `glide` K warmer at the other.
        """
        first = saturation - self.inlet
        closed = np.where(has_outlet, share * (self.outlet - self.inlet) / first, 0.0)
        last = np.where((closed > 0) | ~has_outlet, 1 - closed + glide / first, np.nan)  # over the first
        return share * heat / np.abs(first) / exprel(np.log(last))


class Observed(NamedTuple):
    results: dict[str, Floats]  # by the name of their output; temperatures in K
    indices: dict[str, Floats]
    enthalpies: Floats  # rows: points 1, 2 and 3, and the isentropic discharge
    flow: Floats  # of the refrigerant
    heats: Floats  # rows: given off and taken up


def _first(*options: tuple[Flags | bool, Floats]) -> Floats:
    return reduce(lambda later, option: np.where(option[0], option[1], later), options[::-1], options[0][1] * np.nan)


def observe(settings: HeatPumpSettings, units: dict[str, str], readings: Floats, has: Flags) -> Observed:
    x, uses = dict(zip(NAMES, readings.T, strict=True)), dict(zip(NAMES, has.T, strict=True))
    fluid, power, heats = working_fluid(settings.refrigerant), x["power"], settings.duty == "heating"
    low, high = fluid.at(x["suction_pressure"]), fluid.at(x["discharge_pressure"])
    liquid = fluid.at(np.where(uses["liquid_pressure"], x["liquid_pressure"], x["discharge_pressure"]))
    suction, h2 = low.vapour(x["suction_temperature"]), high.vapour(x["discharge_temperature"]).enthalpy
    h1, h2s, h3 = (
        suction.enthalpy,
        high.with_entropy(suction.entropy).enthalpy,
        liquid.liquid(x["liquid_temperature"]).enthalpy,
    )
    evaporating, condensing = low.dew.temperature, liquid.bubble.temperature
    has_cycle = np.all([uses[name] for name in REFRIGERANT_SIDE], axis=0)

    hot, cold = (
        Side.read(n, getattr(settings, n), units.get(f"{n}_flow", ""), x, uses) for n in ("condenser", "evaporator")
    )
    given, taken, useful = hot.flow * hot.change, cold.flow * cold.change, hot if heats else cold
    metered = [(hot.is_metered, given / (h2 - h3)), (cold.is_metered, taken / (h1 - h3))]
    flow = _first(*metered[:: 1 if heats else -1], (True, _TO_REFRIGERANT * power / (h2 - h1)))
    # With no meter and no cycle, a constant flow gives heat up to a factor, which is enough for a trend.
    guess, work = (settings.nominal_flow or 1.0) * useful.change, _TO_REFRIGERANT * power
    is_scaled = has_cycle | hot.is_metered | cold.is_metered | (settings.nominal_flow is not None)
    other = np.where(is_scaled, guess + (-work if heats else work), np.nan)
    heat_out = _first(
        (hot.is_metered, given),
        (has_cycle, flow * (h2 - h3)),
        (cold.is_metered, taken + work),
        (True, guess if heats else other),
    )
    heat_in = _first(
        (cold.is_metered, taken),
        (has_cycle, flow * (h1 - h3)),
        (hot.is_metered, given - work),
        (True, other if heats else guess),
    )
    capacity, scale = heat_out if heats else heat_in, np.where(is_scaled, 1.0, np.nan)

    hot_outlet = uses["condenser_out"] & (not settings.condenser.changes_phase)
    cold_outlet = uses["evaporator_out"] & (not settings.evaporator.changes_phase)
    above, below = (
        np.where(condensing > hot.inlet, condensing, np.nan),
        np.where(evaporating < cold.inlet, evaporating, np.nan),
    )
    evaporator = cold.conductance(heat_in, below, cold_outlet)
    results = {
        "capacity_w": scale * capacity,
        "cop": scale * capacity / power,
        "cycle_cop": ((h2 if heats else h1) - h3) / (h2 - h1),
        "carnot_cop": (condensing if heats else evaporating) / (condensing - evaporating),
        "evaporating_c": evaporating,
        "condensing_c": condensing,
        "superheat_k": x["suction_temperature"] - evaporating,
        "subcooling_k": condensing - x["liquid_temperature"],
        "condenser_ua_w_k": scale * hot.conductance(heat_out, above, hot_outlet),
        "evaporator_ua_w_k": scale * evaporator,
        "compressor_efficiency": (h2s - h1) / (h2 - h1),
        "suction_flow_m3_s": flow / np.exp(suction.ln_density),
    }
    # Hot gas can warm the water past the condensing temperature, so health leaves the desuperheating out.
    condensed = np.where(has_cycle, (high.dew.enthalpy - h3) / (h2 - h3), 0.85)
    ideal = (hot.inlet + 10 if heats else cold.inlet - 8) / np.maximum(hot.inlet - cold.inlet + 18, 10.0)
    ratios = {
        "cop": capacity / power / ideal,
        "condenser": hot.conductance(heat_out, above, hot_outlet, condensed, liquid.dew.temperature - condensing),
        "evaporator": evaporator,
        "compressor": results["compressor_efficiency"],
        "displacement": results["suction_flow_m3_s"],
        "condenser_flow": _first((uses["condenser_flow"], hot.flow), (has_cycle, heat_out / hot.change)),
        "evaporator_flow": _first((uses["evaporator_flow"], cold.flow), (has_cycle, heat_in / cold.change)),
        "power_balance": _first((hot.is_metered | cold.is_metered, flow * (h2 - h1) / power)),
        "heat_balance": (taken + work) / given,
    }
    differences = {
        "superheat": results["superheat_k"],
        "subcooling": results["subcooling_k"],
        "valve": x["valve_temperature"] - evaporating,
        "liquid_line": np.where(uses["liquid_pressure"], high.bubble.temperature - condensing, np.nan),
    }
    indices = {name: np.log(ratio) for name, ratio in ratios.items()} | {n: d / KELVINS for n, d in differences.items()}
    return Observed(results, indices, np.array([h1, h2, h3, h2s]), flow, np.array([heat_out, heat_in]))
