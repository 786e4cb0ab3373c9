"""The motor's network: slot winding, end winding, stator iron and rotor. Temperatures are in K.

    copper loss = P_ref i² (T - T_0) / (T_ref - T_0)            W; i is the current over its rated value
    iron loss   = P_iron n^a + stray load loss                  n is the speed over its rated value
    rotor loss  = P_rotor n^a (1 - s + s i²)                    s is `rotor_load_share`
    jacket      = G flow^b n^c exp(d (T_coolant - usual) / 20)  W/K

Commissioning fits the exponents, and a multiplier on each loss, conductance and capacity that the sensors show.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from heatwatch.models.core.kind import Floats
from heatwatch.models.core.units import ZERO_CELSIUS
from heatwatch.models.equipment.motor.design import MotorDesign
from heatwatch.models.estimators.lumped.network import (
    Flow,
    FlowTerms,
    Node,
    Parameter,
    Sensor,
    ThermalNetwork,
    link,
    source,
)

_NO_RESISTANCE = ZERO_CELSIUS + 20 - 1 / 0.00393  # T_0, where copper's resistance extrapolates to 0
_SLOTS_AT, _ENDS_AT = ZERO_CELSIUS + 105, ZERO_CELSIUS + 179  # T_ref
_STRAY_LOSS = 0.03  # of the slots' loss; its prior is wide
_PROBE_LAG = 20.0  # s, of a sensor in a slot
_CRAWL = 0.02  # of the rated speed or flow, below which it counts as none
_STILL_AIR = 0.1  # of the rated speed: at rest, air still rises by itself
_COOLANT_SCALE = 20.0  # K

# Standard deviations of logarithms, and of the offsets in K: how far motors are expected to differ from the preset.
PRIORS = {
    "losses": 0.8,
    "iron_loss": 0.6,
    "end_loss": 0.15,
    "magnet_loss": 0.3,
    "stray_loss": 1.2,
    "slot": 0.5,
    "inertia": 1.5,
    "winding_mass": 0.5,
    "end_mass": 0.3,
    "iron_mass": 0.5,
    "rotor_mass": 0.3,
    "rotor_air": 0.2,
    "lag": 0.8,
    "winding_offset": 0.5,
    "iron_offset": 0.5,
}


class Duty(NamedTuple):
    """The inputs at each step. The first three are over their rated or usual values."""

    current_squared: Floats
    speed: Floats
    flow: Floats
    coolant: Floats
    air: Floats


@cache
def network(design: MotorDesign, has_fan: bool) -> ThermalNetwork:
    """Thermometers cannot see a factor common to losses, conductances and capacities, so the jacket's is fixed."""

    def node(name: str, capacity: float, guess_sd: float, noise: float, seen_by: str = "") -> Node:
        by = f"inertia {name}_mass"
        return Node(name, capacity=capacity, by=by, guess_sd=guess_sd, process_noise=noise, seen_by=seen_by)

    nodes = (
        node("winding", design.winding_capacity, guess_sd=5.0, noise=0.01),
        node("end", design.end_winding_capacity, guess_sd=25.0, noise=0.01, seen_by="end_winding"),
        node("iron", design.iron_capacity, guess_sd=12.0, noise=0.004),
        node("rotor", design.rotor_capacity, guess_sd=15.0, noise=0.004, seen_by="magnet"),
        Node("probe", capacity=1.0, guess_sd=5.0),
    )
    parameters = (
        *(Parameter(name, sd, role="final") for name, sd in PRIORS.items()),
        Parameter("jacket", role="fixed"),
        Parameter("slot_wear", role="wear"),
        Parameter("jacket_wear", role="wear"),
        Parameter("iron_by_speed", 0.3, mean=1.5),  # hysteresis gives 1, and eddy currents 2
        Parameter("jacket_by_flow", 0.2, mean=0.35),  # as in the coil that Clad measured (NTNU thesis, 2013)
        Parameter("jacket_by_speed", 0.25, mean=0.45) if has_fan else Parameter("jacket_by_speed", 0.05),
        Parameter("jacket_by_coolant", 0.05),
    )
    sensors = (
        Sensor("winding", node="probe", least_noise=0.05, offset="winding_offset", follows="winding"),
        Sensor("iron", node="iron", least_noise=0.1, offset="iron_offset"),
        Sensor("end_winding", node="end", least_noise=0.3, shows=("end_loss", "end_mass")),
        Sensor("magnet", node="rotor", least_noise=0.3, shows=("magnet_loss", "rotor_mass", "rotor_air")),
    )
    return ThermalNetwork(nodes, parameters, sensors)


def terms(net: ThermalNetwork, design: MotorDesign, duty: Duty, usual_coolant: float) -> FlowTerms:
    """The flows of the module's equations at each step, in W and W/K."""
    squared, speed, flow, coolant, air = duty

    def copper(node: str, loss: float, at: float, by: str) -> Flow:
        return Flow(node, loss * squared / (at - _NO_RESISTANCE), by, level=-_NO_RESISTANCE, own=1.0)

    turning = (speed > _CRAWL).astype(np.float64)
    rotor_loss = design.magnet_loss * turning * (1 + design.rotor_load_share * (squared - 1))
    jacket = "jacket jacket_wear jacket_by_flow jacket_by_speed jacket_by_coolant"
    flows = (
        copper("winding", design.winding_loss, _SLOTS_AT, "losses"),
        copper("end", design.end_winding_loss, _ENDS_AT, "losses end_loss"),
        source("iron", design.iron_loss * turning, "losses iron_loss iron_by_speed"),
        source("iron", _STRAY_LOSS * design.winding_loss * squared, "losses stray_loss"),
        source("rotor", rotor_loss, "losses magnet_loss iron_by_speed"),
        *link("winding", "iron", design.winding_to_iron, "slot slot_wear"),
        *link("winding", "end", design.winding_to_end),
        *link("iron", "rotor", design.iron_to_rotor),
        Flow("end", design.end_to_coolant, "jacket_by_speed", level=coolant),
        Flow("iron", design.iron_to_coolant, jacket, level=coolant),
        Flow("rotor", design.rotor_to_air, "rotor_air jacket_by_speed", level=air),
        Flow("probe", 1 / _PROBE_LAG, "-lag", other="winding"),
    )
    features = {
        "iron_by_speed": np.log(np.maximum(speed, _CRAWL)),
        "jacket_by_speed": np.log(np.hypot(speed, _STILL_AIR) / np.hypot(1, _STILL_AIR)),
        "jacket_by_flow": np.log(np.clip(flow, _CRAWL, 10)),
        "jacket_by_coolant": np.clip((coolant - usual_coolant) / _COOLANT_SCALE, -3, 3),
    }
    return net.terms(len(squared), flows, features)
