"""The film outside the tubes, from their geometry: a prior for commissioning."""

import math
from typing import NamedTuple

from heatwatch.models.equipment.heat_exchanger.spec import Tubes
from heatwatch.models.physics.convection import CORRELATIONS
from heatwatch.models.physics.fluids import GASES, Fluid, coolprop_name


class Film(NamedTuple):
    reynolds: float
    conductance: float  # W/K
    exponent: float  # of the flow
    is_in_range: bool

    @classmethod
    def outside(cls, tubes: Tubes, fluid: Fluid, flow: float, stream: float, wall: float) -> "Film":
        """At a flow in kg/s, with the free stream and the wall at these K."""
        from CoolProp.CoolProp import PropsSI

        name, low, high = coolprop_name(fluid.fluid, fluid.concentration)
        state = ("Q", 0.0) if fluid.fluid == "water" else ("P", fluid.pressure if fluid.fluid in GASES else 1e6)

        def at(key: str, temperature: float) -> float:
            return PropsSI(key, "T", min(max(temperature, low), high), *state, name)

        law = CORRELATIONS[tubes.correlation]
        film = (stream + wall) / 2 if law.at_film else stream
        speed = flow / (at("D", stream) * tubes.face_area)
        reynolds, prandtl = speed * tubes.diameter * at("D", film) / at("V", film), at("Prandtl", film)
        slower, nusselt, faster = (law.nusselt(reynolds * f, prandtl, at("Prandtl", wall)) for f in (2 / 3, 1, 1.5))
        exponent = math.log(faster / slower) / math.log(2.25)
        return cls(reynolds, nusselt * at("L", film) * math.pi * tubes.length, exponent, law.holds(reynolds, prandtl))
