"""How an asset is now, in words: what is wrong, how much, since when, what it costs, what to do and by when.

An alert's message tells of the day on which it was raised. These sentences are built from the latest figures.
"""

import math

from heatwatch.models.core.faults import DEGRADATION, KELVINS, Fault
from heatwatch.models.core.kind import Settings
from heatwatch.monitor.engine.verdict import (
    AS_EXPECTED,
    CANNOT_JUDGE,
    CLEANED,
    HEALTHY,
    NO_LARGE_LOSS,
    POSSIBLE_LOSS,
    REMEDIES,
    alert_words,
)
from heatwatch.monitor.web.formats import Formats, duration, percent
from heatwatch.monitor.web.views import Card

_ABOUT_THE_READINGS = ("no_data", "cannot_judge", "sensor_fault", "not_ready", "model_failure")


def sentences(card: Card, settings: Settings, formats: Formats) -> list[str]:
    """The most important comes first."""
    if "no_data" not in card.book.standing and not card.today:
        return _state(card, settings, formats)
    silence = _silence(card, formats)
    if not (card.losses or card.estimate or len(card.book.standing) > 1):
        return silence
    if "no_data" in card.book.standing:
        return silence + _state(card, settings, formats)
    return _state(card, settings, formats) + silence


def _silence(card: Card, formats: Formats) -> list[str]:
    if card.grounds.status == "no_data":
        return ["A signal that it needs has no readings."]
    if not card.now:
        return ["No reading has come yet."]
    old = [f"These figures are {duration(card.today - card.now)} old."] if card.today and card.estimate else []
    return [f"No reading has come since {formats.moment(card.now)}.", *old]


def _state(card: Card, settings: Settings, formats: Formats) -> list[str]:
    book = card.book.standing
    others = [name for name in book if name not in (*card.losses, "no_data")]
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
    faults = [fault for fault in card.kind.faults if fault.alert in card.losses and not fault.is_witness]
    blamed = {card.book.standing[name].facts.fault for name in card.losses}
    worst = card.estimate.get("fault", "").capitalize()  # of the results, where the kind has several
    return max(faults, key=lambda fault: (alert_words(fault.alert) == worst, fault.key in blamed), default=None)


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
        costs = "at the last reading cost" if card.today else "now costs"
        cost = f", and {costs} {formats.money(card.lost_per_day)} a day" if card.lost_per_day else ""
        said = [f"{formats.prose(_size(fault, health))}.", f"The loss {began} {since}{cost}."]
    said.append(fault.advice if fault else "Its cause is not known. Inspect the parts that its alert names.")
    return said + _deadline(card, settings, formats)


def _deadline(card: Card, settings: Settings, formats: Formats) -> list[str]:
    if card.due is None:
        return []
    due, limit = formats.when(card.due, card.now), f"{100 * settings.limit:g} %"
    if card.is_overdue:
        passed = "passed" if card.due <= card.now else "was expected to pass"
        return [f"Service is overdue: the loss {passed} its limit of {limit} on {due}."]
    cheapest = card.date("cleaning_time")
    if cheapest is None or cheapest >= card.due:
        return [f"Service is due by {due}, when the loss will reach {limit}."]
    day = "now" if cheapest <= card.now else f"on {formats.when(cheapest, card.now)}"
    return [f"Service is due by {due}, but it is cheapest {day}."]


def _without_alert(card: Card, settings: Settings, formats: Formats) -> list[str]:
    age = [f"The last estimate is {duration(card.age)} old."] if card.age and not card.today else []
    limit = card.estimate.get("detection_limit")
    if card.verdict == NO_LARGE_LOSS and limit is not None:
        unseen = f"No loss has been found, but one below {percent(limit, 0)} could go unseen."
        return [unseen, *filter(None, [REMEDIES.get(card.estimate.get("grounds", ""))]), *age]
    if card.verdict == POSSIBLE_LOSS:
        health = "" if card.health is None else f", with health at {percent(card.health)}"
        return [f"There are signs of a loss{health}.", "They are not yet enough for an alert.", *age]
    if card.verdict in (HEALTHY, AS_EXPECTED) or (card.estimate and "no_data" in card.book.standing):
        state = "It behaves as expected." if card.health is None else "No loss has been found."
        sharpness = [] if limit is None else [f"A sudden one of {percent(limit)} would be."]
        return [state, *sharpness, *([] if card.today or card.book.standing else ["There is nothing to do."]), *age]
    if card.verdict == CANNOT_JUDGE:
        return _unjudged(card, formats)
    if card.grounds.accepted > card.now:
        return ["Its alarm was called false.", "New figures come with the next readings."]
    if card.verdict == CLEANED:
        return [
            f"It was cleaned on {formats.moment(card.grounds.cleaned)}.",
            "New figures come once it has run a while.",
        ]
    return {
        None: ["No step is complete yet.", "Inputs, below, shows what it waits for."],
        "learning": [
            "heatwatch is learning how it behaves when healthy.",
            "Meanwhile, check that its inputs look right.",
        ],
        "excluded": ["Its latest readings are excluded in the logbook, so it is not judged.", *age],
        "idle": ["It is not running, so it cannot be judged.", *age],
    }.get(card.grounds.status, ["A signal that it needs has no readings.", "Check its inputs.", *age])
