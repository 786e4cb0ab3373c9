"""The vehicle's geometry."""

from typing import Annotated, Any, Literal

from pydantic import Field, model_validator

from heatwatch.models.core.kind import Strict
from heatwatch.models.core.units import TEXT, Share, quantity

Area = Annotated[float, Field(ge=0, le=1e4), quantity("m^2", "17 m2"), TEXT]
Resistance = Annotated[float, Field(ge=0, le=100), quantity("m^2*K/W", "0.085 m2*K/W"), TEXT]

# Only the articulated bus is published. The others are scaled from it, and commissioning corrects them.
_PRESETS: dict[str, dict[str, Any]] = {
    "standard": {
        "left_glass": "11.4 m2",
        "right_glass": "11.7 m2",
        "roof": "30.6 m2",
        "walls": "92.5 m2",
        "volume": "70 m3",
        "seats": 30,
        "rated_output": "28 kW",
    },
    "car": {
        "front_glass": "0.9 m2",
        "rear_glass": "0.4 m2",
        "left_glass": "0.6 m2",
        "right_glass": "0.6 m2",
        "roof": "1.8 m2",
        "walls": "7.5 m2",
        "volume": "3 m3",
        "seats": 4,
        "rated_output": "6 kW",
    },
}


class Body(Strict):
    """A preset, and whatever differs from it. The defaults are those of an articulated bus of 18 m."""

    preset: Literal["articulated", "standard", "car"] = "articulated"
    front_glass: Area = 3.3
    rear_glass: Area = 1.9
    left_glass: Area = 17.1
    right_glass: Area = 17.6
    roof: Area = 45.9
    walls: Annotated[Area, Field(gt=0)] = Field(134.0, description="All opaque panels but the roof, with the floor")
    glass_resistance: Resistance = Field(0.0048 / 1.05, description="Thickness over conductivity")
    panel_resistance: Resistance = 0.017 / 0.2
    transmissivity: Share = 0.75
    volume: Annotated[float, Field(gt=0), quantity("m^3", "105 m3"), TEXT] = 105.0
    seats: int = Field(43, ge=0)
    rated_output: Annotated[float, Field(gt=0), quantity("W", "40 kW"), TEXT] = Field(
        40e3, description="Sensible heating or cooling at a command of 1 or -1"
    )

    @model_validator(mode="before")
    @classmethod
    def _from_preset(cls, keys: object) -> object:
        return _PRESETS.get(str(keys.get("preset")), {}) | keys if isinstance(keys, dict) else keys

    @property
    def glass(self) -> dict[float, float]:
        """m2, by the bearing of its face from the heading."""
        return {0.0: self.front_glass, 180.0: self.rear_glass, -90.0: self.left_glass, 90.0: self.right_glass}
