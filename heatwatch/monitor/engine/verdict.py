"""An asset's verdict in a word or two. The page, the reports and MQTT all take it from here.

Whether there are grounds for it is the model's decision, which a result's `grounds` holds.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import ClassVar, NamedTuple

import msgspec

from heatwatch.monitor.engine.alerts import SEVERITIES, AlertBook
from heatwatch.monitor.times import DAY

LEVELS = ("good", "quiet", *SEVERITIES)  # from best to worst
CANNOT_JUDGE, POSSIBLE_LOSS, CLEANED = "Cannot judge", "Possible loss", "Cleaned"
HEALTHY, AS_EXPECTED = "Healthy", "As expected"  # with a health, and without
NO_LARGE_LOSS = "No large loss"  # none was found, but one of `min_loss` would not be
REMEDIES = {  # what would help then, by the step's `grounds`
    "new conditions": "It runs in conditions that are new to heatwatch. Time will help, or importing a year of logs.",
    "scatter": "Its readings scatter too much for that. A sensor for whatever else moves them would help. If this is "
    "good enough, raise `min_loss`.",
}

_SETTLING = 6  # estimates that a filter may need to follow a cleaning
_NEARLY_AS_SHARP = 1.5  # times the narrowest of the recent bands
LONGEST_REST = 4 * DAY  # a long weekend; an estimate from before it says nothing of today


class Step(msgspec.Struct, gc=False):
    """The fields of a result that bear on the verdict."""

    status: str
    health: float | None = None
    health_sd: float | None = None
    cusum: float | None = None
    detection_limit: float | None = None
    grounds: str | None = None

    @property
    def margin(self) -> float:
        """Half the width of the health's 95 % band."""
        return 1.96 * (self.health_sd or 0.0)


read_step = msgspec.json.Decoder(Step).decode


class JudgedStep(NamedTuple):
    time: int
    step: Step


@dataclass(slots=True)
class Grounds:
    """What an asset's latest steps show."""

    KEPT: ClassVar[int] = 12  # estimates from which the one to show is chosen

    time: int = 0
    status: str | None = None
    spacing: int = 0  # between steps
    is_blind: bool = False  # it has run for too long without an estimate
    estimates: list[JudgedStep] = field(default_factory=list)
    cleaned: int = 0  # when it last was
    accepted: int = 0  # when an alarm was last called false

    @classmethod
    def rebuilt(cls, steps: Mapping[int, Step], cleaned: int = 0) -> "Grounds":
        """From the last two steps and the last `KEPT` that were judged or learned, by their times."""
        grounds = cls(cleaned=cleaned)
        for time in sorted(steps):
            grounds.add(time, steps[time])
        return grounds

    def copy(self) -> "Grounds":
        return replace(self, estimates=list(self.estimates))

    def add(self, time: int, step: Step) -> None:
        """Steps come in order of time."""
        if self.time:
            self.spacing = min(self.spacing or time, time - self.time)
        self.time, self.status = time, step.status
        self.is_blind = step.grounds == "none"
        if step.status == "ok":
            self.estimates.append(JudgedStep(time, step))
            del self.estimates[: -self.KEPT]
        elif step.status == "learning":
            self.estimates = []

    def estimate(self) -> JudgedStep | None:
        """The one to show, if any is recent. The very last is often a vague one, from a stop."""
        oldest = max(self.time - max(LONGEST_REST, 3 * self.spacing), self.cleaned + 1, self.accepted)
        if not self.estimates or (last := self.estimates[-1]).time < oldest:
            return None
        oldest = max(oldest, last.time - 3 * self.KEPT * self.spacing)
        narrowest = min([step.health_sd or 0.0 for time, step in self.estimates if time >= oldest])
        if (last.step.health_sd or 0.0) <= _NEARLY_AS_SHARP * narrowest:
            return last
        sharp = [each for each in self.estimates if (each.step.health_sd or 0.0) <= _NEARLY_AS_SHARP * narrowest][-1]
        fall = (sharp.step.health or 0.0) - (last.step.health or 0.0)
        return last if fall > sharp.step.margin + last.step.margin else sharp

    @property
    def is_just_cleaned(self) -> bool:
        """Whether it has hardly run since a cleaning."""
        is_recent = self.cleaned > self.time - LONGEST_REST
        return is_recent and sum(each.time > self.cleaned for each in self.estimates) < _SETTLING


class AssetVerdict(NamedTuple):
    words: str
    level: str
    estimate: JudgedStep | None  # None if no figure can be trusted


def alert_words(alert: str) -> str:
    return alert.replace("_", " ").capitalize().replace("co2", "CO2")


def verdict(book: AlertBook, grounds: Grounds) -> AssetVerdict:
    """The gravest alert, and of equal ones the newest; or else what the latest steps show."""
    is_blind = grounds.is_blind or "cannot_judge" in book.standing
    is_bent = "sensor_fault" in book.standing and grounds.status != "ok"  # the faulty sensor had already moved it
    estimate = None if is_blind or is_bent else grounds.estimate()
    if estimate and grounds.is_just_cleaned and estimate.step.grounds == "loss":
        estimate = None
    if book.standing:
        name, alert = max(book.standing.items(), key=lambda each: (SEVERITIES.index(each[1].severity), each[1].since))
        if not (is_blind and alert.severity == "info"):
            return AssetVerdict(alert_words(name), alert.severity, estimate)
    if is_blind:
        return AssetVerdict(CANNOT_JUDGE, "warning", None)
    if estimate and estimate.step.grounds == "loss":
        return AssetVerdict(POSSIBLE_LOSS, "info", estimate)
    if estimate and grounds.status not in ("no_data", "excluded"):
        if estimate.step.health is not None and estimate.step.grounds != "healthy":
            return AssetVerdict(NO_LARGE_LOSS, "quiet", estimate)
        return AssetVerdict(AS_EXPECTED if estimate.step.health is None else HEALTHY, "good", estimate)
    return AssetVerdict(_without_estimate(grounds), "quiet", estimate)


def _without_estimate(grounds: Grounds) -> str:
    if grounds.status is None or grounds.accepted > grounds.time:
        return "Waiting for data"
    if grounds.status == "learning":
        return "Learning"
    if grounds.is_just_cleaned:
        return CLEANED
    words = {"idle": "Idle", "no_data": "No data", "excluded": "Excluded in the logbook"}
    return words.get(grounds.status, CANNOT_JUDGE)
