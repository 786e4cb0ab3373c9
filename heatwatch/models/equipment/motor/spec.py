"""The motor's declaration: settings, signals, faults, outputs and plots."""

from typing import Annotated, Any, Literal

from pydantic import Field

from heatwatch.models.core.faults import Fault
from heatwatch.models.core.kind import (
    COMMON_OUTPUTS,
    Output,
    Plot,
    Settings,
    Signal,
    Spec,
    Strict,
    verdict_outputs,
)
from heatwatch.models.core.units import NUMBER, TEXT, Temperature, quantity

SIGNALS = (
    Signal.temperature("winding", "A sensor in the slots"),
    Signal.temperature("coolant_in", "Water or air entering the jacket or the fins"),
    Signal("current", "Rms phase current, or the load in %", ("A", NUMBER), "A", -1e6, 1e6),
    Signal("speed", "Of the shaft, in rpm, Hz or %", ("1/s", NUMBER), "rpm", -1e6, 1e6),
    Signal.flow("coolant_flow", "By mass or by volume"),
    Signal.temperature("iron", "The stator's core or its frame"),
    Signal.temperature("end_winding", "A sensor in the end winding", is_usual=False),
    Signal.temperature("magnet", "A sensor on the rotor", is_usual=False),
    Signal.temperature("air_in", "Air that cools the rotor, if it is not the coolant", is_usual=False),
)
NAMES = tuple(signal.name for signal in SIGNALS)

FAULTS = (
    Fault(
        "jacket_fouling",
        "jacket_wear",
        sign=-1,
        quantity="The conductance from the iron to the coolant",
        advice="The jacket or the fins are fouled, or less coolant flows than a meter shows.",
    ),
    Fault(
        "insulation_damage",
        "slot_wear",
        sign=-1,
        quantity="The conductance from the winding to the iron",
        advice="The insulation or its impregnation may be damaged: test it.",
    ),
    Fault(
        "degradation",
        "cooling",
        sign=-1,
        quantity="The conductance from the winding to the coolant",
        advice="These readings cannot tell the jacket from the insulation. Check both, or add a sensor on the iron.",
    ),
)

OUTPUTS = (
    *COMMON_OUTPUTS,
    *verdict_outputs(FAULTS),
    Output("winding_c", "Winding", "Measured", "°C"),
    Output("coolant_c", "Coolant", "Measured", "°C"),
    Output("end_winding_c", "End winding", "Estimated", "°C"),
    Output("iron_c", "Iron", "Estimated", "°C"),
    Output("magnet_c", "Magnets", "Estimated", "°C"),
    Output("end_winding_sd_k", "End winding, uncertainty", "Standard deviation, if `network` is about right", "K"),
    Output("magnet_sd_k", "Magnets, uncertainty", "The same", "K"),
    Output("expected_winding_c", "Expected", "The winding's temperature from the load and the coolant alone", "°C"),
    Output("winding_in_1h_c", "Winding in 1 h", "If the load and the coolant stay as they are", "°C"),
    Output("winding_limit_in_s", "Winding limit in", "At this load; empty if further off than 4 h", "s"),
    Output("magnet_limit_in_s", "Magnet limit in", "The same", "s"),
    Output("load", "Load", "Current over `rated_current`"),
    Output("jacket_health", "Jacket", "Conductance from the iron to the coolant, over its healthy value"),
    Output("insulation_health", "Insulation", "The same, from the winding to the iron"),
    Output("cooling_health", "Both", "The same, from the winding to the coolant"),
)

Loss = Annotated[float, Field(gt=0), quantity("W", "3 kW"), TEXT]
Capacity = Annotated[float, Field(gt=0), quantity("J/K", "600 kJ/K"), TEXT]
Conductance = Annotated[float, Field(gt=0), quantity("W/K", "150 W/K"), TEXT]


class Design(Strict):
    """A large permanent-magnet motor at its rated load. Only the proportions matter."""

    winding_loss: Loss = Field(32_700.0, description="In the slots, at 105 °C")
    end_winding_loss: Loss = Field(6_100.0, description="At 179 °C")
    iron_loss: Loss = 34_300.0
    magnet_loss: Loss = 3_000.0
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


class MotorSettings(Settings):
    cooling: Literal["liquid", "air"] = Field("liquid", description="With `air`, a fan on the shaft is expected")
    rated_current: Annotated[float, Field(gt=0), quantity("A", "400 A"), TEXT] | None = Field(
        None, description="By default, the highest usual current of the baseline"
    )
    winding_limit: Temperature | None = Field(None, description="For the slots and the end winding")
    magnet_limit: Temperature | None = None
    network: Design = Field(Design(), description="Where commissioning starts, and all that is known of the rotor")

    def required_signals(self) -> tuple[str, ...]:
        return NAMES[:3]

    def check_unit(self, signal: str, unit: str) -> None:
        if signal == "current" and unit != "A" and self.rated_current is not None:
            raise ValueError("a current in % needs no 'rated_current'")

    def learning_basis(self) -> dict[str, Any]:
        keys = {"cooling", "rated_current", "network"}
        return super().learning_basis() | self.model_dump(include=keys, exclude_defaults=True)


SPEC = Spec(
    name="motor",
    settings=MotorSettings,
    signals=SIGNALS,
    outputs=OUTPUTS,
    headlines=("limit_time", "fault", "winding_c", "end_winding_c", "magnet_c", "winding_in_1h_c", "load"),
    plots=(
        Plot("Health of each path", ("jacket_health", "insulation_health", "cooling_health")),
        Plot("Evidence of a fault", ("cusum",), (("alert", 1.0),)),
        Plot("Temperatures", ("end_winding_c", "winding_c", "iron_c", "magnet_c", "coolant_c")),
        Plot("Winding, measured and expected", ("winding_c", "expected_winding_c")),
        Plot("Load", ("load",)),
    ),
    faults=FAULTS,
    sudden_alerts=("local_blockage",),
    longest_step=60.0,  # a winding follows its load within minutes
)
