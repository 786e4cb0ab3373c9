"""The motor's declaration: settings, signals, faults, outputs and plots."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from heatwatch.models.core.faults import Fault
from heatwatch.models.core.kind import (
    COMMON_OUTPUTS,
    Output,
    Plot,
    Signal,
    Spec,
    verdict_outputs,
)
from heatwatch.models.core.prices import COST_OUTPUTS, PricedSettings
from heatwatch.models.core.units import NUMBER, TEXT, Temperature, quantity
from heatwatch.models.equipment.motor.design import ORDINARY, MotorDesign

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
        advice="Less coolant may flow than a meter shows. Check the flow, and clean the jacket or the fins.",
    ),
    Fault(
        "insulation_damage",
        "slot_wear",
        sign=-1,
        quantity="The conductance from the winding to the iron",
        advice="The insulation or its impregnation may be damaged. Test the insulation.",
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
    Output("winding_c", "Winding", "Measured", "°C", tone="hot"),
    Output("coolant_c", "Coolant", "Measured", "°C", tone="cold"),
    Output("end_winding_c", "End winding", "Estimated", "°C"),
    Output("iron_c", "Iron", "Estimated", "°C"),
    Output("magnet_c", "Magnets", "Estimated", "°C"),
    Output("end_winding_sd_k", "End winding, uncertainty", "Standard deviation, with the error of `network`", "K"),
    Output("magnet_sd_k", "Magnets, uncertainty", "The same", "K"),
    Output(
        "expected_winding_c",
        "Expected",
        "The winding's temperature from the load and the coolant alone",
        "°C",
        expected_of="winding_c",
    ),
    Output("winding_in_1h_c", "Winding in 1 h", "If the load and the coolant stay as they are", "°C"),
    Output("winding_limit_in_s", "Winding limit in", "At this load; empty if further off than 4 h", "s"),
    Output("magnet_limit_in_s", "Magnet limit in", "The same", "s"),
    Output("load", "Load", "Current over `rated_current`", in_percent=True),
    Output(
        "jacket_health", "Jacket", "Conductance from the iron to the coolant, over its healthy value", in_percent=True
    ),
    Output("insulation_health", "Insulation", "The same, from the winding to the iron", in_percent=True),
    Output("cooling_health", "Both", "The same, from the winding to the coolant", in_percent=True),
    *COST_OUTPUTS,
)


def _preset_alone(keys: object) -> object:
    return {"preset": keys} if isinstance(keys, str) else keys


class MotorSettings(PricedSettings):
    cooling: Literal["liquid", "air"] = Field("liquid", description="With `air`, a fan on the shaft is expected")
    rated_current: Annotated[float, Field(gt=0), quantity("A", "400 A"), TEXT] | None = Field(
        None, description="By default, the highest usual current of the baseline"
    )
    winding_limit: Temperature | None = Field(None, description="For the slots and the end winding")
    magnet_limit: Temperature | None = None
    network: Annotated[
        MotorDesign, BeforeValidator(_preset_alone, json_schema_input_type=MotorDesign | Literal["ordinary", "ship"])
    ] = Field(ORDINARY, description="Where commissioning starts, and all that is known of the rotor")

    def required_signals(self) -> tuple[str, ...]:
        return NAMES[:3]

    def check_unit(self, signal: str, unit: str) -> None:
        if signal == "current" and unit != "A" and self.rated_current is not None:
            raise ValueError("a current in % needs no 'rated_current'")

    def learning_basis(self) -> dict[str, Any]:
        """Of `network`, what differs from the ship motor, and a preset that is named. Without it, there is nothing."""
        basis = super().learning_basis() | self.model_dump(include={"cooling", "rated_current"}, exclude_defaults=True)
        if "network" in self.model_fields_set:
            named = self.network.model_dump(include={"preset"}, exclude_unset=True)
            if network := self.network.model_dump(exclude_defaults=True) | named:
                basis["network"] = network
        return basis


SPEC = Spec(
    name="motor",
    settings=MotorSettings,
    signals=SIGNALS,
    outputs=OUTPUTS,
    headlines=(
        "winding_c",
        "load",
        "limit_time",
        "fault",
        "winding_in_1h_c",
        "end_winding_c",
        "magnet_c",
        "lost_cost_per_h",
        "cleaning_time",
    ),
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
