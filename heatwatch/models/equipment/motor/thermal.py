"""The motor's network: slot winding, end winding, stator iron and rotor. Temperatures are in K."""

from functools import cache

import numpy as np

from heatwatch.models.core.kind import Floats
from heatwatch.models.core.units import ZERO_CELSIUS
from heatwatch.models.equipment.motor.spec import NAMES, Design
from heatwatch.models.estimators.lumped.network import Flow, Network, Node, Parameter, Sensor, Terms, link, source

NODES = ("winding", "end", "iron", "rotor", "probe")
_NO_RESISTANCE = ZERO_CELSIUS + 20 - 1 / 0.00393  # where copper's resistance extrapolates to 0
_PROBE_LAG = 20.0  # s


@cache
def network(design: Design, has_fan: bool) -> Network:
    """Thermometers cannot see a factor common to losses, conductances and capacities, so it is left out."""
    nodes = (
        Node("winding", design.winding_capacity, "inertia winding_mass", 5.0, 0.01),
        Node("end", design.end_winding_capacity, "inertia end_mass", 25.0, 0.01, 2),
        Node("iron", design.iron_capacity, "inertia iron_mass", 12.0, 0.004),
        Node("rotor", design.rotor_capacity, "inertia rotor_mass", 15.0, 0.004, 3),
        Node("probe", 1.0, "", 5.0),
    )
    priors = {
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
    constants = [Parameter(*each, is_final=True) for each in priors.items()]
    wear = Parameter("slot_wear", 0.0), Parameter("jacket_wear", 0.0)
    constants.append(Parameter("jacket", 0.0, is_fixed=True))  # the yardstick: only a corrected baseline moves it
    exponents = (
        Parameter("iron_by_speed", 0.3, 1.5),
        Parameter("jacket_by_flow", 0.2, 0.35),
        Parameter("jacket_by_speed", *((0.25, 0.45) if has_fan else (0.05, 0.0))),
        Parameter("jacket_by_coolant", 0.05),
    )
    sensors = (
        Sensor(NAMES.index("winding"), "probe", 0.05, "winding_offset", "winding"),
        Sensor(NAMES.index("iron"), "iron", 0.1, "iron_offset"),
        Sensor(NAMES.index("end_winding"), "end", 0.3),
        Sensor(NAMES.index("magnet"), "rotor", 0.3),
    )
    return Network(nodes, (*constants, *wear, *exponents), sensors)


def terms(
    net: Network,
    design: Design,
    squared: Floats,
    speed: Floats,
    flow: Floats,
    coolant: Floats,
    air: Floats,
    usual: float,
) -> Terms:
    """`squared` (the current's square), `speed` and `flow` are over their rated values; `usual` is the coolant's K."""

    def copper(node: str, loss: float, at: float, by: str) -> Flow:
        return Flow(node, loss * squared / (ZERO_CELSIUS + at - _NO_RESISTANCE), by, -_NO_RESISTANCE, own=1.0)

    turning, jacket = (
        (speed > 0.02).astype(np.float64),
        "jacket jacket_wear jacket_by_flow jacket_by_speed jacket_by_coolant",
    )
    flows = (
        copper("winding", design.winding_loss, 105, "losses"),
        copper("end", design.end_winding_loss, 179, "losses end_loss"),
        source("iron", design.iron_loss * turning, "losses iron_loss iron_by_speed"),
        source("iron", 0.03 * design.winding_loss * squared, "losses stray_loss"),
        source("rotor", design.magnet_loss * turning, "losses magnet_loss iron_by_speed"),
        *link("winding", "iron", design.winding_to_iron, "slot slot_wear"),
        *link("winding", "end", design.winding_to_end),
        *link("iron", "rotor", design.iron_to_rotor),
        Flow("end", design.end_to_coolant, "jacket_by_speed", coolant),
        Flow("iron", design.iron_to_coolant, jacket, coolant),
        Flow("rotor", design.rotor_to_air, "rotor_air jacket_by_speed", air),
        Flow("probe", 1 / _PROBE_LAG, "-lag", other="winding"),
    )
    features = {
        "iron_by_speed": np.log(np.maximum(speed, 0.02)),
        "jacket_by_speed": np.log(np.hypot(speed, 0.1) / np.hypot(1, 0.1)),  # at rest, air still rises by itself
        "jacket_by_flow": np.log(np.clip(flow, 0.02, 10)),
        "jacket_by_coolant": np.clip((coolant - usual) / 20, -3, 3),
    }
    return net.terms(len(squared), flows, features)
