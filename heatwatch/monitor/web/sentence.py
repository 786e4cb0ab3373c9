"""How an asset is now, in words: what is wrong, how much, since when, what it costs, what to do and by when.

An alert's message tells of the day on which it was raised. These sentences are built from the latest figures.
"""

import math
import re

from heatwatch.models.core.faults import DEGRADATION, KELVINS, Fault
from heatwatch.models.core.kind import Settings
from heatwatch.monitor.engine.verdict import CANNOT_JUDGE, CLEANED, POSSIBLE_LOSS, alert_words
from heatwatch.monitor.web.formats import Formats, duration, percent
from heatwatch.monitor.web.views import Card

_ABOUT_THE_READINGS = ("no_data", "cannot_judge", "sensor_fault", "not_ready", "model_failure")


def sentences(card: Card, settings: Settings, formats: Formats) -> list[str]:
    """The most important comes first."""
    book = card.book.standing
    others = [name for name in book if name not in card.losses]
    others.sort(key=lambda name: (alert_words(name) != card.verdict, name not in _ABOUT_THE_READINGS))
    said = _reported(card, others[0], formats) if others else []
    if card.grounds.is_blind and not set(book) & set(_ABOUT_THE_READINGS):
        said = _unjudged(card, formats) + said
    if card.losses:
        loss = _loss(card, settings, formats)
        leads = card.verdict in map(alert_words, card.losses) and card.health is not None
        return loss + said if leads else said + loss
    return said or _without_alert(card, settings, formats)


def _reported(card: Card, name: str, formats: Formats) -> list[str]:
    """Of an alert that has no present figures, with its message marked as old."""
    alert = card.book.standing[name]
    message, since = formats.prose(alert.message), formats.moment(alert.since)
    if name == "no_data":
        return re.split(r"(?<=\.) ", message, maxsplit=1)
    lead = "It cannot be judged, so a fault could go unseen." if name == "cannot_judge" else f"{alert_words(name)}."
    return [lead, f"Reported on {since}: {message}"]


def _unjudged(card: Card, formats: Formats) -> list[str]:
    last = [f"The last estimate is from {formats.moment(card.last_judged)}."] if card.last_judged else []
    return [
        "It runs, but its readings give no estimate, so a fault could go unseen.",
        *last,
        "Check its sensors, and whether it runs as it did in its baseline.",
    ]


def _fault(card: Card) -> Fault | None:
    """The standing fault that sets the health."""
    named = [name for name in card.losses if name.replace("_", " ") == card.estimate.get("fault")]
    faults = [fault for name in named or card.losses for fault in card.kind.faults if fault.alert == name]
    faults = [fault for fault in faults if not fault.is_witness and fault.alert == faults[0].alert]
    # An exchanger's fouling shows in its UA or else in its approach, and its results hold the one that it goes by.
    shown = [fault for fault in faults if any(fault.index in output.split("_") for output in card.estimate)]
    return next(iter(shown or faults), None)


def _size(fault: Fault | None, health: float) -> str:
    if fault is None or fault.alert == DEGRADATION:
        return f"Health is down to {percent(health)}"
    side = "above" if fault.sign > 0 else "below"
    if fault.sign < 0 and not fault.in_kelvin:
        return f"{fault.quantity} is {percent(1 - health)} {side} {fault.healthy}"
    health = max(health, 0.01)
    size = f"{-math.log(health) * KELVINS:.1f} K" if fault.in_kelvin else percent(1 / health - 1)
    return f"Health is down to {percent(health)}: {_lower(fault.quantity)} is {size} {side} {fault.healthy}"


def _lower(start: str) -> str:
    return start if start[:2].isupper() else start[:1].lower() + start[1:]


def _loss(card: Card, settings: Settings, formats: Formats) -> list[str]:
    first, fault, health = card.losses[0], _fault(card), card.health
    since = formats.when(card.onset or 0, card.now)
    if health is None:
        said = [f"A loss has stood since {since} ({_lower(alert_words(first))}). Its size cannot be told now."]
    elif health > 1 - settings.min_loss / 2 or (fault is None and first in card.kind.sudden_alerts):
        return _reported(card, first, formats)  # other evidence raised it, or it is about to clear
    else:
        began = "began about" if card.began else "was reported on"
        cost = f", and now costs {formats.money(card.lost_per_day)} a day" if card.lost_per_day else ""
        said = [f"{_size(fault, health)}.", f"The loss {began} {since}{cost}."]
    said.append(fault.advice if fault else "Its cause is not known. Inspect the parts that its alert names.")
    return said + _deadline(card, settings, formats)


def _deadline(card: Card, settings: Settings, formats: Formats) -> list[str]:
    if card.due is None:
        return []
    due, limit = formats.when(card.due, card.now), f"{100 * settings.limit:g} %"
    if card.is_overdue:
        return [f"Service is overdue: the loss passed its limit of {limit} on {due}."]
    cheapest = card.date("cleaning_time")
    if cheapest is None or cheapest >= card.due:
        return [f"Service is due by {due}, when the loss will reach {limit}."]
    day = "now" if cheapest <= card.now else f"on {formats.when(cheapest, card.now)}"
    return [f"Service is due by {due}, but it is cheapest {day}."]


def _without_alert(card: Card, settings: Settings, formats: Formats) -> list[str]:
    age = [f"The last estimate is {duration(card.age)} old."] if card.age else []
    if card.verdict == POSSIBLE_LOSS:
        health = "" if card.health is None else f", with health at {percent(card.health)}"
        return [f"There are signs of a loss{health}.", "They are not yet enough for an alert.", *age]
    if card.level == "good":
        state = "It behaves as expected." if card.health is None else "No loss has been found."
        return [state, "There is nothing to do.", *age]
    if card.verdict == CANNOT_JUDGE:
        return _unjudged(card, formats)
    if card.verdict == CLEANED:
        return [
            f"It was cleaned on {formats.moment(card.grounds.cleaned)}.",
            "New figures come once it has run a while.",
        ]
    return {
        None: ["No step is complete yet.", "If this lasts, see under Intake whether its readings arrive."],
        "learning": [
            "heatwatch is learning how it behaves when healthy.",
            "Meanwhile, check that its inputs look right.",
        ],
        "idle": ["It is not running, so it cannot be judged.", *age],
    }.get(card.grounds.status, ["A signal that it needs has no readings.", "Check its inputs.", *age])
