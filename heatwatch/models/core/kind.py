"""What a kind of equipment declares and does. The service knows equipment through this alone."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field

from heatwatch.models.core.facts import Facts
from heatwatch.models.core.faults import DEGRADATION, Fault
from heatwatch.models.core.laws import Laws
from heatwatch.models.core.periods import BaselineLength, periods_of
from heatwatch.models.core.units import ABSOLUTE_PRESSURE, CENTURY, NUMBER, VOLUME_FLOW, Duration, Fraction
from heatwatch.models.core.yardstick import Yardstick

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
Severity = Literal["info", "warning", "critical"]


class StateError(ValueError):
    """A stored state is from a later version, or cannot be read."""


class Status(IntEnum):
    LEARNING = 0
    OK = 1
    IDLE = 2
    SUSPECT = 3
    NO_DATA = 4
    EXCLUDED = 5  # by the logbook. The model sees a gap in time


class Grounding(IntEnum):
    """What a step's verdict can be, short of an alert."""

    HEALTHY = 0  # no loss shows, and one near `min_loss` would
    LOSS = 1  # there are signs of one
    NEW_CONDITIONS = 2  # none shows, but one could go unseen until these are learned
    SCATTER = 3  # the same, for good
    NONE = 4  # it has run for too long without an estimate


@dataclass(frozen=True)
class Signal:
    """A measured input. Readings outside `low` to `high` (SI) are probe faults and count as missing."""

    name: str
    description: str
    units: tuple[str, ...]  # the SI units that the model takes, such as mass or volume flow; none: any, unconverted
    default_unit: str
    low: float = -np.inf
    high: float = np.inf
    is_usual: bool = True  # simulated even when the configuration does not list it
    is_label: bool = False  # its numbers only name something, such as an operating mode, so words will do too

    @classmethod
    def temperature(cls, name: str, description: str, is_usual: bool = True) -> "Signal":
        return cls(name, description, ("K",), "degC", 175.0, 1270.0, is_usual)

    @classmethod
    def flow(cls, name: str, description: str, is_usual: bool = True) -> "Signal":
        return cls(name, description, ("kg/s", VOLUME_FLOW), "kg/s", -1e6, 1e6, is_usual)

    @classmethod
    def pressure(cls, name: str, description: str, is_usual: bool = True) -> "Signal":
        """Absolute, unless its unit says gauge."""
        return cls(name, description, (ABSOLUTE_PRESSURE,), "bar", 1.0, 1e8, is_usual)

    @classmethod
    def power(cls, name: str, description: str, is_usual: bool = True) -> "Signal":
        return cls(name, description, ("W",), "W", -1e11, 1e11, is_usual)


RUNNING = Signal("running", "1 or `on` while it is meant to work; else it is idle", (NUMBER,), "", 0.0, 1.0, False)


@dataclass(frozen=True)
class Output:
    """A result column. Models hold text as an index into `choices`, times as epoch s, and no value as NaN."""

    name: str
    label: str
    description: str
    unit: str = ""
    choices: tuple[str, ...] = ()
    is_time: bool = False
    # For display only.
    in_percent: bool = False
    is_heat: bool = False  # a flow of heat, which US units give in Btu/h
    is_loss: bool = False  # what a loss costs; mere noise around 0 while none stands
    tone: Literal["", "hot", "cold"] = ""
    expected_of: str = ""  # the measured output of which this is the healthy or the predicted value

    @property
    def is_number(self) -> bool:
        return not (self.choices or self.is_time)


@dataclass(frozen=True)
class Plot:
    """Outputs that belong on one axis."""

    title: str
    fields: tuple[str, ...]
    lines: tuple[tuple[str, float], ...] = ()  # levels to mark, with their labels


COMMON_OUTPUTS = (
    Output("status", "Status", "What the step's estimate is worth", choices=tuple(s.name.lower() for s in Status)),
    Output("health", "Health", "1 when as good as the baseline"),
    Output("health_sd", "Uncertainty", "Standard deviation of `health`, with the model's own error"),
)


TREND_OUTPUTS = (
    Output("limit_time", "Service date", "When the loss is expected to reach `limit`", is_time=True),
    Output("limit_time_lower", "Service, at the earliest", "Start of the 90 % interval of `limit_time`", is_time=True),
    Output("limit_time_upper", "Service, at the latest", "Its end; empty if the loss may level off", is_time=True),
    Output("onset_time", "Loss began", "When the largest confirmed loss began", is_time=True),
    Output("detection_limit", "Detection limit", "The smallest sudden loss that would be found now", in_percent=True),
    Output(
        "grounds",
        "Grounds",
        "What the verdict rests on, short of an alert",
        choices=tuple(each.name.lower().replace("_", " ") for each in Grounding),
    ),
)


def verdict_outputs(faults: Sequence[Fault]) -> tuple[Output, ...]:
    """The judge's columns, for a kind with several faults."""
    alerts = dict.fromkeys((*(fault.alert for fault in faults), DEGRADATION))
    names = ("none", *(alert.replace("_", " ") for alert in alerts))
    return (
        Output("fault", "Fault", "The confirmed fault with the largest loss", choices=names),
        Output("cusum", "CUSUM", "The strongest evidence of any fault; its alert is raised at 1"),
        *TREND_OUTPUTS,
    )


HIDDEN = -1.0


class Steps(NamedTuple):
    """Readings averaged to the step grid, one column per signal; NaN where a step has none."""

    time: Floats  # start of each step, epoch s
    mean: Floats
    spread: Floats  # standard deviation within the step; `HIDDEN` where the screening or the logbook took the mean away

    def rows(self, index: slice | Flags) -> "Steps":
        return Steps(self.time[index], self.mean[index], self.spread[index])

    def without(self, columns: Sequence[int]) -> "Steps":
        """With no values of these signals."""
        if not columns:
            return self
        mean, spread = self.mean.copy(), self.spread.copy()
        mean[:, columns] = spread[:, columns] = np.nan
        return Steps(self.time, mean, spread)


@dataclass(frozen=True)
class Finding:
    """A model's word that an alert's condition began or ended."""

    time: float
    alert: str
    active: bool
    message: str
    severity: Severity = "warning"
    is_event: bool = False  # it happens once, and never stands or clears
    facts: Facts = field(default_factory=Facts)


MODEL_FAILURES = (ArithmeticError, ValueError, IndexError)  # these cost an asset some estimates, and stop nothing
Outcome = list[Finding] | Exception  # of an update: what was found, or one of those


class Strict(BaseModel):
    """Settings that refuse unknown keys."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True)


class Settings(Strict):
    """What every kind is told. A kind adds its own settings in a subclass."""

    baseline: BaselineLength = Field(
        14 * 86400.0, description="Taken as healthy: a duration from the first reading, or periods between dates"
    )
    min_loss: Fraction = Field(0.05, description="The smallest loss worth an alert")
    limit: Fraction = Field(0.25, description="The loss at which service is due")
    false_alarm_interval: Duration = Field(CENTURY, description="The mean time between alerts from noise alone")

    def required_signals(self) -> tuple[str, ...]:
        """The signals without which the model can say nothing."""
        raise NotImplementedError

    def implied_signals(self) -> tuple[str, ...]:
        """Optional signals that are looked for by their names, even where the configuration lists others."""
        return ()

    def default_fields(self) -> dict[str, str]:
        """The fields of the signals that these settings name, where they are not the signals' own names."""
        return {}

    def check_unit(self, signal: str, unit: str) -> None:
        """Raise ValueError if these settings cannot use `signal` in this SI unit."""

    def learning_basis(self) -> dict[str, Any]:
        """The settings whose change makes what was learned invalid."""
        return {"baseline": periods_of(self.baseline) or self.baseline}


class Demand(NamedTuple):
    """What equipment would draw in some weather: W, as a mean over the time in which it runs."""

    power: float
    sd: float
    is_extrapolated: bool  # it has not run in such cold, or such warmth


class Model(Protocol):
    """Watches one asset. Results depend on the steps alone, never on how they are split into calls."""

    @property
    def state(self) -> Any:
        """All that was learned, as dataclasses of numbers, text and arrays. New fields need defaults."""

    @property
    def learns_at(self) -> float:
        """When the baseline ends (epoch s), so that the update which reaches it will be slow; else inf."""

    def update(self, steps: Steps) -> tuple[Floats, list[Finding]]:
        """Return a row of the kind's outputs for each step, and what was found."""

    def serviced(self, time: float, relearn: bool) -> list[Finding]:
        """Start a new cycle at `time` (epoch s), and with `relearn` a new baseline.

        This and the next two are called between steps: after those that begin before `time`, and before the others.
        """

    def sensor_replaced(self, time: float, signal: str) -> list[Finding]:
        """Learn the new sensor's offset from the next steps, while the wear up to `time` carries over."""

    def false_alarm(self, time: float) -> list[Finding]:
        """Take the state at `time` as healthy from now on, and end the alerts that it raised."""

    def rewind(self) -> None:
        """Keep the learned reference and forget all else, so that steps from any time on can be judged against it."""

    def demand(self, outside: float) -> Demand | None:
        """On a day with this mean outside temperature (K), if its physics can tell."""

    def notes(self) -> list[str]:
        """What the user should know about this asset's estimates, in sentences."""


class Origin(NamedTuple):
    """Where the configuration takes a signal from."""

    field: str
    si_unit: str = ""
    unit: str = ""
    scale: float = 1.0  # with `offset`, from the field's number to `unit`
    offset: float = 0.0
    to_si: tuple[float, float] = (1.0, 0.0)  # scale and offset, from the field's number
    topic: str = ""
    hold: float = 0.0  # s
    key: Literal["field", "formula"] = "field"
    is_counter: bool = False


@dataclass(frozen=True)
class Setup:
    """How an asset's readings reach its model."""

    step: float  # s
    units: dict[str, str] = field(default_factory=dict)  # SI unit of each signal that is wired
    origins: dict[str, Origin] = field(default_factory=dict)  # of the same signals


@dataclass(frozen=True)
class Plan:
    """What to simulate; times in s from the first sample."""

    duration: float
    period: float
    fault_start: float
    loss: float  # reached at the end
    seed: int = 0
    fault_end: float = np.inf  # if the loss is to be reached sooner, and then stay
    start: float = 0.0  # of the first sample, epoch s

    def times(self) -> Floats:
        return np.arange(round(self.duration / self.period), dtype=np.float64) * self.period

    def health(self, time: Floats) -> Floats:
        """Falls at a steady rate from `fault_start`."""
        length = max(min(self.duration, self.fault_end) - self.fault_start, 1.0)
        return 1 - self.loss * np.clip((time - self.fault_start) / length, 0, 1)


@dataclass(frozen=True, eq=False, kw_only=True)
class Spec:
    """What a kind of equipment declares."""

    name: str
    settings: type[Settings]
    signals: tuple[Signal, ...]
    outputs: tuple[Output, ...]
    headlines: tuple[str, ...]  # the outputs to show beside the verdict
    plots: tuple[Plot, ...]
    faults: tuple[Fault, ...] = ()
    sudden_alerts: tuple[str, ...] = ()  # those that name a fault which is plain to see
    has_health: bool = True  # without one, an asset is there to be forecast
    demand: str | None = None  # the output, in W, that can be forecast
    wasted_power: Callable[[Any], Floats] | None = None  # W, from a table of results: what `energy_price` prices
    product: str | None = None  # the output, in W, that is lost at that price while it is out for cleaning
    weather: str | None = None  # an output, in °C, that helps with that
    longest_step: float = 600.0  # s; no more is spent on averaging, when the step is chosen from the data
    longest_rest: float = 0.0  # s; a silence this long is ordinary
    yardstick: Yardstick | None = None  # by which the members of a fleet are compared on the same day

    @property
    def wear_alerts(self) -> tuple[str, ...]:
        """The alerts that report a loss."""
        alerts = (*(fault.alert for fault in self.faults), *self.sudden_alerts, DEGRADATION)
        return tuple(dict.fromkeys(alerts)) if self.has_health else ()

    def output(self, name: str) -> Output:
        return next(output for output in self.outputs if output.name == name)


@dataclass(frozen=True, eq=False, kw_only=True)
class Kind(Spec):
    """A spec, joined to its mathematics. The functions import those only when called."""

    # The last argument restores stored state of the given type, or returns None when there is none.
    build: Callable[[Any, Setup, Callable[[type], Any]], Model]
    simulate: Callable[[Any, dict[str, str], Plan], dict[str, Floats]] | None
    laws: Callable[[Any], Laws]  # given the settings
    modules: tuple[str, ...] = ()  # that hold its compiled code
    has_fluids: bool = True  # whose properties it may ask CoolProp for
    # `update` for several models with the same settings and step, and with the same results to the bit. The steps are
    # theirs one after another, each up to its end. If it raises, all of them may be half changed.
    update_together: Callable[[Sequence[Any], Steps, Sequence[int]], tuple[Floats, list[Outcome]]] | None = None
