"""The heat exchanger's declaration: settings, signals, outputs and plots."""

from collections.abc import Callable
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from heatwatch.models.core.kind import (
    COMMON_OUTPUTS,
    TREND_OUTPUTS,
    Floats,
    Kind,
    Model,
    Output,
    Plan,
    Plot,
    Settings,
    Setup,
    Signal,
    Strict,
)
from heatwatch.models.core.units import TEXT, Delay, Fraction, quantity
from heatwatch.models.physics.fluids import Fluid

SIGNALS = (
    Signal.temperature("hot_in", "Hot inlet; the saturation temperature of a condensing side"),
    Signal.temperature("hot_out", "Hot outlet"),
    Signal.temperature("cold_in", "Cold inlet; the saturation temperature of a boiling side"),
    Signal.temperature("cold_out", "Cold outlet"),
    Signal.flow("hot_flow", "Hot flow, by mass or by volume"),
    Signal.flow("cold_flow", "Cold flow, by mass or by volume"),
    Signal("duty", "Heat meter; stands in for a missing flow", ("W",), "W", -1e11, 1e11, is_usual=False),
    Signal("hot_dp", "Pressure drop across the hot side", ("Pa",), "Pa", -1e8, 1e8, is_usual=False),
    Signal("cold_dp", "Pressure drop across the cold side", ("Pa",), "Pa", -1e8, 1e8, is_usual=False),
)
NAMES = tuple(signal.name for signal in SIGNALS)
HOT_IN, HOT_OUT, COLD_IN, COLD_OUT, HOT_FLOW, COLD_FLOW, DUTY, HOT_DP, COLD_DP = range(len(SIGNALS))

SIDES = ("unknown", "hot", "cold", "both")
OUTPUTS = (
    *COMMON_OUTPUTS,
    Output("ua_w_k", "UA", "UA at this operating point", "W/K"),
    Output("ua_clean_w_k", "UA if clean", "UA of the clean exchanger at this operating point", "W/K"),
    Output("effectiveness", "Effectiveness", "Heat transferred over the most that the inlets allow"),
    Output("duty_w", "Duty", "Heat transferred", "W"),
    Output("lost_duty_w", "Lost duty", "Heat that the clean exchanger would transfer in addition", "W"),
    Output("lost_cost_per_h", "Money lost", "Lost duty at `energy_price`", "per h"),
    Output(
        "fouling_resistance_m2k_w",
        "Fouling resistance",
        "Added resistance at the baseline's flows; needs `area`",
        "m²K/W",
    ),
    Output("hot_in_c", "Hot inlet", "Measured", "°C"),
    Output("hot_out_c", "Hot outlet", "Measured", "°C"),
    Output("hot_out_clean_c", "Hot outlet if clean", "What the clean exchanger would give", "°C"),
    Output("cold_in_c", "Cold inlet", "Measured", "°C"),
    Output("cold_out_c", "Cold outlet", "Measured", "°C"),
    Output("cold_out_clean_c", "Cold outlet if clean", "What the clean exchanger would give", "°C"),
    Output("imbalance", "Imbalance", "Heat taken up over heat given off, less 1, against the baseline"),
    Output("cusum", "CUSUM", "Evidence of fouling; the alert is raised at 1"),
    Output("side", "Fouled side", "Which side has fouled", choices=SIDES),
    Output(
        "hot_health",
        "Hot side's health",
        "The hot film's conductance over its clean value, when the sides can be told apart",
    ),
    Output("cold_health", "Cold side's health", "The same for the cold film"),
    Output("hot_dp_ratio", "Hot side", "Hot pressure drop over its clean value at this flow"),
    Output("cold_dp_ratio", "Cold side", "Cold pressure drop over its clean value at this flow"),
    *TREND_OUTPUTS,
    Output(
        "cleaning_time",
        "Cheapest cleaning date",
        "The cheapest time to clean; needs `energy_price` and `cleaning_cost`",
        is_time=True,
    ),
)
COLUMN = {output.name: index for index, output in enumerate(OUTPUTS)}


class Tubes(Strict):
    """Bare tubes across which one stream flows."""

    outside: Literal["hot", "cold"] = Field(description="The stream that flows across them")
    diameter: Annotated[float, Field(gt=0), quantity("m", "25 mm"), TEXT]
    length: Annotated[float, Field(gt=0), quantity("m", "120 m"), TEXT] = Field(description="Of all of them together")
    face_area: Annotated[float, Field(gt=0), quantity("m^2", "0.8 m2"), TEXT] = Field(
        description="Through which that stream approaches"
    )
    correlation: Literal["churchill_bernstein", "zukauskas", "hilpert", "morgan", "fand_keswani"] = (
        "churchill_bernstein"
    )


class ExchangerSettings(Settings):
    arrangement: Literal["counterflow", "parallel", "crossflow", "plate_fin", "shell_and_tube"] = "counterflow"
    hot: Fluid = Fluid()
    cold: Fluid = Fluid()
    area: Annotated[float, Field(gt=0), quantity("m^2", "12 m2"), TEXT] | None = Field(
        None, description="Heat transfer area; turns UA into fouling resistance"
    )
    tubes: Tubes | None = Field(None, description="A prior for the outer film, where the flows hardly vary")
    min_dp_rise: Fraction = Field(0.2, description="The smallest rise in pressure drop worth an alert")
    detector: Literal["calibrated", "published"] = Field(
        "calibrated", description="`published` is the thesis' CUSUM, for comparison only"
    )
    energy_price: float | None = Field(None, gt=0, description="Of a kWh of lost heat, in any currency")
    cleaning_cost: float | None = Field(None, gt=0, description="Of one cleaning, in that currency")
    downtime: Delay = Field(0.0, description="How long a cleaning takes")

    @model_validator(mode="after")
    def _phase_change_is_possible(self) -> Self:
        if self.hot.fluid == "boiling" or self.cold.fluid == "condensing":
            raise ValueError("only the hot side can be condensing, and only the cold side boiling")
        if self.hot.changes_phase and self.cold.changes_phase:
            raise ValueError("with a phase change on both sides, no temperature responds to fouling")
        if self.tubes and not getattr(self, self.tubes.outside).is_named:
            raise ValueError(f"'tubes' needs the {self.tubes.outside} side to be a named liquid or gas")
        return self

    def required_signals(self) -> tuple[str, ...]:
        unused = "hot_out" if self.hot.changes_phase else "cold_out" if self.cold.changes_phase else ""
        return tuple(name for name in NAMES[:HOT_FLOW] if name != unused)

    def check_unit(self, signal: str, unit: str) -> None:
        side = signal.split("_")[0]
        if signal.endswith("_flow"):
            getattr(self, side).check_flow(side, unit)

    def learning_basis(self) -> dict[str, Any]:
        fluids = {side: getattr(self, side).model_dump(exclude_defaults=True) for side in ("hot", "cold")}
        tubes = {"tubes": self.tubes.model_dump()} if self.tubes else {}
        return {**super().learning_basis(), "arrangement": self.arrangement, **fluids, **tubes}


def _build(settings: ExchangerSettings, setup: Setup, stored: Callable[[type], Any]) -> Model:
    from heatwatch.models.equipment.heat_exchanger.watch import ExchangerState, ExchangerWatch

    return ExchangerWatch(settings, setup, stored(ExchangerState) or ExchangerState())


def _simulate(settings: ExchangerSettings, units: dict[str, str], plan: Plan) -> dict[str, Floats]:
    from heatwatch.models.equipment.heat_exchanger.simulator import simulate_plan

    return simulate_plan(settings, units, plan)


def _inspect(settings: ExchangerSettings, units: dict[str, str], readings: Floats) -> list[str]:
    from heatwatch.models.equipment.heat_exchanger.inspection import inspect

    return inspect(settings, units, readings)


HEAT_EXCHANGER = Kind(
    name="heat_exchanger",
    settings=ExchangerSettings,
    signals=SIGNALS,
    outputs=OUTPUTS,
    headlines=(
        "limit_time",
        "side",
        "ua_w_k",
        "lost_duty_w",
        "lost_cost_per_h",
        "cleaning_time",
        "limit_time_lower",
        "limit_time_upper",
        "duty_w",
        "fouling_resistance_m2k_w",
    ),
    plots=(
        Plot("Evidence of fouling", ("cusum",), (("alert", 1.0),)),
        Plot("UA, now and if clean", ("ua_w_k", "ua_clean_w_k")),
        Plot("Outlets, measured and if clean", ("hot_out_c", "hot_out_clean_c", "cold_out_c", "cold_out_clean_c")),
        Plot("Duty", ("duty_w", "lost_duty_w")),
        Plot("Heat balance: a shift means a sensor, not fouling", ("imbalance",), (("closed", 0.0),)),
        Plot("Pressure drop over its clean value", ("hot_dp_ratio", "cold_dp_ratio")),
    ),
    build=_build,
    simulate=_simulate,
    inspect=_inspect,
    wear_alerts=("fouling",),
    demand="duty_w",
)
