"""What is said of a network and of a data sheet."""

import math
from collections.abc import Callable, Sequence

from heatwatch.models.core import wording
from heatwatch.models.equipment.heat_exchanger.spec import ExchangerSettings
from heatwatch.models.network.meters import Suspicion
from heatwatch.models.network.observability import Observability
from heatwatch.models.network.spec import MemberSignal, Network

Message = Callable[[int], str]
DESIGN_MISMATCH = "design_mismatch"
TOO_UNSURE = (
    "The sensors' ordinary errors leave its UA too unsure: a stream changes little in temperature, or an outlet is "
    "close to the other inlet. Or its inlets or outlets are swapped."
)
_MOST_NAMED = 5


def disagreement(sensors: Sequence[MemberSignal], suspicion: Suspicion) -> str:
    first, *others = [sensors[k] for k in suspicion.sensors]
    error = suspicion.errors[0]
    if first.signal.endswith("_flow"):
        size = wording.percent(round(abs(math.expm1(error)), 2))
    else:
        size = f"{abs(error) / 1000:.3g} kW" if first.signal == "duty" else f"{abs(error):.1f} K"
    reads = f"{first} reads about {size} {'high' if error > 0 else 'low'}"
    if not others:
        return f"{reads}, by the heat balances. They go on without it."
    rivals = wording.listed([str(sensor) for sensor in others[:_MOST_NAMED]], "or")
    return f"A heat balance does not close. Most likely {reads}; but it may be {rivals}. The bands allow for that."


def untold(network: Network, member: str, is_reading: Sequence[bool]) -> str:
    """Nothing if these sensors can tell its fouling."""
    seen = Observability(network, [sensor for sensor, reads in zip(network.sensors, is_reading, strict=True) if reads])
    return f"The sensors that report cannot tell its UA. {seen.remedy(member)}" if member in seen.untold else ""


def mismatch(contradiction: str) -> str:
    return f"The readings contradict the data sheet, so health is in doubt. {contradiction}"


def unlike_clean(ratio: float) -> str:
    return f"Its UA is {wording.percent(round(ratio, 2))} of the clean one. Check `u_clean`, `area` and the units."


def far_flow(stream: str, ln_ratio: float) -> str:
    return f"The {stream} flow is {math.exp(ln_ratio):.3g} times the design's. Check the units of both."


def beyond_any_ua(settings: ExchangerSettings) -> str:
    return (
        f"Its duty is one that no UA gives in the arrangement {settings.arrangement}. Check `arrangement` and "
        "`shells`, and that no inlet and outlet are swapped."
    )


def against(settings: ExchangerSettings, alert: str) -> str:
    if settings.design is None:
        return ""
    if alert != "service_due":
        return "Clean means the data sheet."
    return "Its design allowance is used up." if settings.limit == settings.design.allowed_loss else ""


def about(settings: ExchangerSettings, network: Network, units: dict[str, str]) -> list[str]:
    notes = []
    if settings.design:
        notes.append("Clean means the data sheet, corrected to the present flows and temperatures.")
    if network.is_priced:
        notes.append(f"Its cost is what cleaning it alone would save at the utilities of {network.name}.")
    if any(name.endswith("_dp") for name in getattr(settings, "signals", ())):
        notes.append("Its pressure drops are stored, but not judged.")
    return notes
