"""The heat pump's declaration: settings, signals, faults, outputs and plots."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from heatwatch.models.core.faults import Fault
from heatwatch.models.core.kind import COMMON_OUTPUTS, Output, Plot, Settings, Signal, Spec, verdict_outputs
from heatwatch.models.core.units import NUMBER, TEXT, Delay, quantity
from heatwatch.models.physics.fluids import Fluid, WorkingFluidName

SIGNALS = (
    Signal.temperature("condenser_in", "Water or air entering the condenser; in a cascade, where the next stage boils"),
    Signal.temperature(
        "evaporator_in", "Air, brine or water entering the evaporator; or where the last stage condenses"
    ),
    Signal.power("power", "Electric input of the compressor"),
    Signal.temperature("condenser_out", "The same, leaving the condenser"),
    Signal.flow("condenser_flow", "Its flow, by mass or by volume"),
    Signal.temperature("evaporator_out", "The same, leaving the evaporator"),
    Signal.flow("evaporator_flow", "Its flow, by mass or by volume", is_usual=False),
    Signal.pressure("suction_pressure", "At the compressor's inlet"),
    Signal.pressure("discharge_pressure", "At its outlet, or anywhere on the high side"),
    Signal.temperature("suction_temperature", "Refrigerant entering the compressor"),
    Signal.temperature("discharge_temperature", "Refrigerant leaving it"),
    Signal.temperature("liquid_temperature", "Refrigerant leaving the condenser"),
    Signal.pressure("liquid_pressure", "At the condenser's outlet", is_usual=False),
    Signal.temperature("valve_temperature", "Refrigerant leaving the expansion valve", is_usual=False),
    Signal("speed", "Of a variable-speed compressor, in Hz, rpm or %", ("1/s", NUMBER), "Hz", 0.0, 1e6),
    Signal("running", "1 while the compressor runs, else 0", (NUMBER,), "", 0.0, 1.0, is_usual=False),
)
NAMES = tuple(signal.name for signal in SIGNALS)

# A change of either pressure moves the compressor along its curves.
_COMPRESSOR = {"compressor": (-0.25, 0.15), "displacement": (-0.3, 0.05)}
FAULTS = (
    Fault(
        "condenser_fouling",
        "condenser",
        sign=-1,
        quantity="The condenser's UA",
        advice="Scale or dirt is likely.",
        also=_COMPRESSOR | {"cop": (-0.8, 0), "subcooling": (-0.1, 0.15), "superheat": (-0.1, 0.02)},
    ),
    Fault(
        "evaporator_fouling",
        "evaporator",
        sign=-1,
        quantity="The evaporator's UA",
        advice="Look for frost, dirt or a failed fan.",
        also=_COMPRESSOR
        | {"cop": (-0.8, 0), "subcooling": (-0.2, 0.1), "superheat": (-0.3, 0.02), "condenser": (-0.15, 0.4)},
    ),
    Fault(
        "low_condenser_flow",
        "condenser_flow",
        sign=-1,
        quantity="The flow through the condenser",
        advice="Check its strainer, valves and pump.",
        also={"cop": (-0.2, 0.1), "condenser": (-0.3, 0.3), "subcooling": (0, 0.2)},
    ),
    Fault(
        "low_evaporator_flow",
        "evaporator_flow",
        sign=-1,
        quantity="The flow through the evaporator",
        advice="Check its strainer, valves and pump.",
        also={"cop": (-0.2, 0.1), "evaporator": (-0.3, 0.3), "superheat": (-0.1, 0.05)},
    ),
    Fault(
        "refrigerant_loss",
        "subcooling",
        sign=-1,
        quantity="Subcooling",
        advice="Refrigerant has probably been lost: search for a leak.",
        in_kelvin=True,
        can_start_worn=False,
        also={
            "cop": (-1.5, 0.5),
            "superheat": (0, 3),
            "evaporator": (-4, 0),
            "condenser": (0, 3),
            "compressor": (-0.4, 0.4),
            "displacement": (-0.4, 0.3),
        },
    ),
    Fault(
        "overcharge",
        "subcooling",
        sign=1,
        quantity="Subcooling",
        advice="The cause is too much refrigerant, or non-condensable gas.",
        in_kelvin=True,
        can_start_worn=False,
        also={
            "cop": (-1, 0.3),
            "superheat": (-0.3, 0),
            "condenser": (-2.5, 0),
            "compressor": (-0.3, 0.2),
            "displacement": (-0.4, 0),
        },
    ),
    Fault(
        "restriction",
        "superheat",
        sign=1,
        quantity="Superheat",
        advice="The liquid line is restricted: check the filter-drier and the expansion valve.",
        in_kelvin=True,
        can_start_worn=False,
        also={
            "cop": (-1.5, 0),
            "subcooling": (-0.1, 1.5),
            "evaporator": (-5, 0),
            "condenser": (-3, 0),
            "compressor": (-0.8, 0.3),
            "displacement": (-0.8, 0.2),
        },
    ),
    Fault(
        "compressor_degradation",
        "compressor",
        sign=-1,
        quantity="The compressor's efficiency",
        advice="Leaking valves or seals are likely.",
        also={
            "cop": (-1.5, 0),
            "displacement": (-2.5, 0),
            "subcooling": (-0.3, 0.05),
            "superheat": (-0.25, 0),
            "condenser": (-0.3, 0.7),
            "evaporator": (-0.4, 0.2),
        },
    ),
    Fault(
        "degradation",
        "cop",
        sign=-1,
        quantity="The COP at this lift",
        advice="No known fault accounts for it; plan a service.",
        also={"power_balance": (-1, 0), "heat_balance": (0, 0.4)},
    ),
)

OUTPUTS = (
    *COMMON_OUTPUTS,
    *verdict_outputs(FAULTS),
    Output("capacity_w", "Capacity", "The useful heating or cooling", "W"),
    Output("power_w", "Electric power", "Measured", "W"),
    Output("cop", "COP", "Capacity over electric power"),
    Output("healthy_cop", "COP if healthy", "What the baseline would have given at this lift"),
    Output("cycle_cop", "The cycle's COP", "From the refrigerant's enthalpies alone"),
    Output("carnot_cop", "Carnot's COP", "Between the evaporating and the condensing temperature"),
    Output("lift_k", "Lift", "condenser_in less evaporator_in", "K"),
    Output("source_c", "Source", "evaporator_in", "°C"),
    Output("evaporating_c", "Evaporating", "The dew point at the suction pressure", "°C"),
    Output("condensing_c", "Condensing", "The bubble point at the high pressure", "°C"),
    Output("superheat_k", "Superheat", "At the compressor's inlet", "K"),
    Output("subcooling_k", "Subcooling", "At the condenser's outlet", "K"),
    Output("condenser_ua_w_k", "Condenser", "UA, as if all of it were at the condensing temperature", "W/K"),
    Output("evaporator_ua_w_k", "Evaporator", "UA; against the inlet alone if no outlet is measured", "W/K"),
    Output("compressor_efficiency", "Compressor", "Isentropic efficiency"),
    Output("suction_flow_m3_s", "Suction flow", "The volume that the compressor draws", "m³/s"),
    Output("cop_health", "COP", "Over its healthy value at this operating point"),
    Output("condenser_health", "Condenser", "UA over its healthy value"),
    Output("evaporator_health", "Evaporator", "UA over its healthy value"),
    Output("compressor_health", "Compressor", "Efficiency over its healthy value"),
    Output("excess_power_w", "Excess power", "Electric power that the healthy COP would save", "W"),
    Output("lost_cost_per_h", "Money lost", "Excess power at `energy_price`", "per h"),
)


class HeatPumpSettings(Settings):
    refrigerant: WorkingFluidName = Field("R134a", description="Any pure or pseudo-pure fluid of CoolProp")
    duty: Literal["heating", "cooling"] = Field("heating", description="Which is useful; a chiller's is cooling")
    condenser: Fluid = Field(Fluid(), description="What takes up the heat; `boiling` in a cascade's lower stage")
    evaporator: Fluid = Field(Fluid(), description="What gives it off; `condensing` in a cascade's upper stage")
    nominal_flow: Annotated[float, Field(gt=0), quantity("kg/s", "0.4 kg/s"), TEXT] | None = Field(
        None, description="Of the useful side, where it is constant and has no meter"
    )
    settling: Delay = Field(300.0, description="Skipped after each start")
    energy_price: float | None = Field(None, gt=0, description="Of a kWh of electricity, in any currency")

    @model_validator(mode="after")
    def _heat_flows_the_right_way(self) -> Self:
        if self.condenser.fluid == "condensing" or self.evaporator.fluid == "boiling":
            raise ValueError("the condenser's other side can only be boiling, and the evaporator's only condensing")
        return self

    def required_signals(self) -> tuple[str, ...]:
        return NAMES[:3]

    def check_unit(self, signal: str, unit: str) -> None:
        if signal.endswith("_flow"):
            side = signal.removesuffix("_flow")
            getattr(self, side).check_flow(side, unit)

    def learning_basis(self) -> dict[str, Any]:
        keys = {"refrigerant", "duty", "condenser", "evaporator", "nominal_flow"}
        return super().learning_basis() | self.model_dump(include=keys, exclude_defaults=True)


SPEC = Spec(
    name="heat_pump",
    settings=HeatPumpSettings,
    signals=SIGNALS,
    outputs=OUTPUTS,
    headlines=("limit_time", "fault", "cop", "healthy_cop", "capacity_w", "excess_power_w", "lost_cost_per_h"),
    plots=(
        Plot("Health of each component", ("cop_health", "condenser_health", "evaporator_health", "compressor_health")),
        Plot("Evidence of a fault", ("cusum",), (("alert", 1.0),)),
        Plot("COP, measured and if healthy", ("cop", "healthy_cop")),
        Plot("Capacity and power", ("capacity_w", "power_w")),
        Plot("Superheat and subcooling", ("superheat_k", "subcooling_k")),
        Plot("Saturation temperatures", ("condensing_c", "evaporating_c")),
    ),
    faults=FAULTS,
    demand="power_w",
    weather="source_c",
    longest_step=300.0,  # a step must fit between a start and a stop
)
