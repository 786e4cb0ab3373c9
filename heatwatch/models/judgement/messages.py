"""The judge's findings in an operator's words."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from heatwatch.models.core import wording
from heatwatch.models.core.facts import Facts
from heatwatch.models.core.faults import DEGRADATION, KELVINS, Fault
from heatwatch.models.judgement.cycle import Cycle
from heatwatch.models.judgement.diagnosis import Cause
from heatwatch.models.judgement.sensors import FAULTS

_VAGUE = 0.05  # a size that is less sure than this is given as "about"

ENDINGS = {  # by the reason for which an alert ends
    "cleaning": "A cleaning was recorded.",
    "relearning": "A cleaning was recorded. The baseline is being learned again.",
    "sensor_replaced": "A sensor was replaced.",
    "false_alarm": "It was marked as a false alarm. This state now counts as healthy.",
    "learned": "The baseline is learned; monitoring has begun.",
    "sensors_sound": "The sensors are sound again; monitoring has resumed.",
    "estimates_resumed": "There are usable estimates again.",
    "within_limit": "The loss is below the limit for service again.",
}


class Loss(NamedTuple):
    """A confirmed one."""

    fault: Fault
    size: float  # -ln(health)
    cycle: Cycle

    def facts(self, reason: str, among: Sequence[Cause] = ()) -> Facts:
        return Facts(
            reason=reason,
            fault=self.fault.key,
            loss=-math.expm1(-self.size),
            since=self.cycle.onset,
            signals=tuple(dict.fromkeys(cause.name for cause in among if cause.nature == "sensor")),
            causes=tuple(dict.fromkeys(cause.name for cause in among if cause.nature == "fault")),
        )


def size(fault: Fault, loss: float) -> str:
    if fault.in_kelvin:
        return f"{abs(loss) * KELVINS:.1f} K"
    return wording.percent(min(abs(math.expm1(fault.sign * loss)), 0.999 if fault.sign * loss < 0 else math.inf))


def statement(fault: Fault, loss: float, model_sd: float = 0.0) -> str:
    side = "above" if fault.sign * loss > 0 else "below"
    return f"{fault.quantity} is {'about ' if model_sd > _VAGUE else ''}{size(fault, loss)} {side} {fault.healthy}"


def case(loss: Loss, now: float) -> str:
    """The size of a confirmed loss, its onset and the evidence."""
    fault, _, cycle = loss
    scatter = size(fault, fault.sign * math.log1p(math.sqrt(cycle.points[-1].variance)))
    return (
        f"{statement(fault, loss.size, cycle.model_sd)}; "
        f"the loss began about {wording.moment(cycle.onset)}. "
        f"It has held for {wording.span(now - cycle.worsening.since)}, against a usual scatter of {scatter}."
    )


def past_limit(losses: Sequence[Loss], limit: float) -> str:
    statements = ". ".join(statement(loss.fault, loss.size, loss.cycle.model_sd) for loss in losses)
    return f"{statements}, past the {wording.percent(limit)} loss at which service is due."


def recovery(fault: Fault, cycle: Cycle) -> str:
    state = statement(fault, cycle.loss) if cycle.loss > 0 else f"{fault.quantity} is as good as in the baseline"
    return f"{state}: it has recovered, since about {wording.moment(cycle.start)}."


def causes(among: Sequence[Cause]) -> str:
    """'a, b or a drift of c'. Empty if none of them is a named fault or a sensor."""
    faults = [c.name.replace("_", " ") for c in among if c.nature == "fault" and c.name != DEGRADATION]
    sensors = wording.listed(list(dict.fromkeys(cause.name for cause in among if cause.nature == "sensor")), "or")
    return wording.listed([*dict.fromkeys(faults), *[f"a drift of {sensors}"] * bool(sensors)], "or")


def lookalikes(among: Sequence[Cause]) -> str:
    return f"It would look alike with {named}." if (named := causes(among)) else ""


def candidates(among: Sequence[Cause]) -> str:
    named = causes(among)
    return f"The cause is not sure{f'; likeliest first, it is {named}' if named else ''}. Plan an inspection."


def faulty_sensors(faults: Mapping[str, str], fields: Mapping[str, str]) -> list[str]:
    """`fields` holds the user's own names for some signals."""
    return [f"{fields.get(signal, signal)} {FAULTS[fault]}" for signal, fault in faults.items() if fault in FAULTS]


def drift(since: float, among: Sequence[Cause]) -> str:
    sensors = ", ".join(cause.name for cause in among if cause.nature == "sensor")
    return (
        f"since about {wording.moment(since)} the readings have disagreed in a way that wear does not explain. "
        f"Suspects, likeliest first: {sensors}"
    )


def corrected(fault: Fault, gain: float, since: float) -> str:
    side = "above" if fault.sign > 0 else "below"
    return (
        f"{fault.quantity} has been better than in the baseline since about {wording.moment(since)}. "
        f"So it was already {size(fault, gain)} {side} {fault.healthy} in the baseline. "
        "The better state is now the reference."
    )


def worn_in_baseline(fault: Fault, loss: float) -> str:
    return (
        f"{fault.quantity} {'rose' if fault.sign > 0 else 'fell'} by {size(fault, loss)} during the baseline, so wear "
        "had already begun. That is not taken as healthy, and a cleaning may show a better state still."
    )
