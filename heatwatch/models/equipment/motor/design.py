"""The proportions of a motor's network."""

from typing import Annotated, Any, Literal

from pydantic import Field, model_validator

from heatwatch.models.core.kind import Strict
from heatwatch.models.core.units import TEXT, Share, quantity

Loss = Annotated[float, Field(gt=0), quantity("W", "3 kW"), TEXT]
Capacity = Annotated[float, Field(gt=0), quantity("J/K", "600 kJ/K"), TEXT]
Conductance = Annotated[float, Field(gt=0), quantity("W/K", "150 W/K"), TEXT]

# An enclosed motor of about 55 kW and 95 % efficiency. It is no measured machine: the conductances give rises over
# the coolant of about 70 K in the slots, 80 K in the end winding (the hot spot that class B allows for), 40 K in the
# iron and 90 K in the rotor, which the air gap insulates.
_ORDINARY = {
    "winding_loss": "900 W",
    "end_winding_loss": "700 W",
    "iron_loss": "800 W",
    "magnet_loss": "350 W",
    "rotor_load_share": 0.7,
    "winding_capacity": "9 kJ/K",
    "end_winding_capacity": "6 kJ/K",
    "iron_capacity": "90 kJ/K",
    "rotor_capacity": "37 kJ/K",
    "winding_to_iron": "42 W/K",
    "winding_to_end": "36 W/K",
    "end_to_coolant": "3 W/K",
    "iron_to_coolant": "56 W/K",
    "iron_to_rotor": "4.5 W/K",
    "rotor_to_air": "1.5 W/K",
}


class MotorDesign(Strict):
    """A preset at its rated load, and whatever differs from it. Only the proportions matter."""

    preset: Literal["ordinary", "ship"] = Field(
        "ship", description="Gives the values that are left out. The defaults here are the ship motor's"
    )
    # After Seghir-Oualil, Harmand and Laloy (International Journal of Engineering 3, 2009), who give no capacities.
    winding_loss: Loss = Field(32_700.0, description="In the slots, at 105 °C")
    end_winding_loss: Loss = Field(6_100.0, description="At 179 °C")
    iron_loss: Loss = 34_300.0
    magnet_loss: Loss = Field(3_000.0, description="All that warms the rotor")
    rotor_load_share: Share = Field(0.0, description="The part of `magnet_loss` that follows the current's square")
    winding_capacity: Capacity = 6.0e5
    end_winding_capacity: Capacity = 1.1e5
    iron_capacity: Capacity = 3.5e6
    rotor_capacity: Capacity = 1.2e6
    winding_to_iron: Conductance = 1430.0
    winding_to_end: Conductance = 41.0
    end_to_coolant: Conductance = 22.0
    iron_to_coolant: Conductance = 1725.0
    iron_to_rotor: Conductance = 132.0
    rotor_to_air: Conductance = 149.0

    @model_validator(mode="before")
    @classmethod
    def _from_preset(cls, keys: Any) -> Any:
        return _ORDINARY | keys if isinstance(keys, dict) and keys.get("preset") == "ordinary" else keys


ORDINARY, SHIP = MotorDesign(preset="ordinary"), MotorDesign()
