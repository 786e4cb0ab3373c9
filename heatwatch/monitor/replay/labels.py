"""Alerts scored against the events that a user knows of."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import tzinfo
from pathlib import Path
from statistics import median

from heatwatch.models.core import wording
from heatwatch.models.registry import KINDS
from heatwatch.monitor import times
from heatwatch.monitor.engine.records import AlertEvent
from heatwatch.monitor.errors import InputError, about, excerpt, nearest
from heatwatch.monitor.intake.logs.listing import moments, rows_of

_COLUMNS = {
    "start": ("start", "time", "from", "begin"),
    "end": ("end", "to", "until"),
    "asset": ("asset",),
    "alert": ("alert", "event", "type"),
}
# What a label means when it names no alert.
_WEAR = tuple(alert for kind in KINDS.values() for alert in kind.wear_alerts)
_SCORED = (*_WEAR, "sensor_fault")


@dataclass(frozen=True)
class Label:
    asset: str
    alert: str
    start: int
    end: int

    def explains(self, event: AlertEvent) -> bool:
        same_kind = event.alert == self.alert or (not self.alert and event.alert in _WEAR)
        return same_kind and event.asset == self.asset and self.start <= event.time <= self.end


@dataclass(frozen=True)
class Scored:
    outcome: str  # hit, miss or false_alarm
    asset: str
    alert: str
    start: int | None
    raised: int | None

    def row(self) -> list[str]:
        delay = f"{(self.raised - self.start) / times.HOUR:.2f}" if self.raised and self.start else ""
        return [
            self.outcome,
            self.asset,
            self.alert,
            *(times.iso(t) if t else "" for t in (self.start, self.raised)),
            delay,
        ]


HEADER = ("outcome", "asset", "alert", "start", "raised", "delay_h")


def read_labels(path: Path, assets: Collection[str], zone: tzinfo) -> list[Label]:
    """A table with `start`, and optionally `end`, `alert` and (if there are several) `asset`."""
    found, rows = rows_of(path, _COLUMNS)
    if "start" not in found or ("asset" not in found and len(assets) > 1):
        raise InputError(f"{path}: expected the columns asset, start, end and alert; the last two may be left out")
    labels, moment = [], moments(rows, zone)
    for line, cell in rows:
        asset = cell.get("asset") or next(iter(assets))
        if asset not in assets:
            raise InputError(f"{path}:{line}: there is no asset '{excerpt(asset)}'. {nearest(asset, assets)}")
        with about(f"{path}:{line}"):
            ends = moment(cell, "start"), moment(cell, "end") if cell.get("end") else times.LATEST
        if ends[1] < ends[0]:
            raise InputError(f"{path}:{line}: the event ends before it starts")
        labels.append(Label(asset, cell.get("alert", "").lower().replace(" ", "_"), *ends))
    return labels


def score(labels: Sequence[Label], events: Sequence[AlertEvent]) -> list[Scored]:
    """A label is hit by the first fitting alert within it. A fitting alert within no label is false."""
    raised = [event for event in events if event.event == "raised"]
    outcomes = []
    for label in labels:
        hit = next((event for event in raised if label.explains(event)), None)
        name = hit.alert if hit else label.alert or _WEAR[0]
        outcomes.append(Scored("hit" if hit else "miss", label.asset, name, label.start, hit.time if hit else None))
    scored = {*_SCORED, *(label.alert for label in labels)}
    unexplained = [
        event for event in raised if event.alert in scored and not any(label.explains(event) for label in labels)
    ]
    return outcomes + [Scored("false_alarm", event.asset, event.alert, None, event.time) for event in unexplained]


def summary(outcomes: Sequence[Scored]) -> list[str]:
    count = {kind: sum(each.outcome == kind for each in outcomes) for kind in ("hit", "miss", "false_alarm")}
    delays = [(each.raised - each.start) / times.SECOND for each in outcomes if each.raised and each.start]
    delay = f"; median delay {wording.span(median(delays))}" if delays else ""
    lines = [f"Hits: {count['hit']}, misses: {count['miss']}, false alarms: {count['false_alarm']}{delay}."]
    faults = [each for each in outcomes if each.outcome != "hit"][:20]
    return lines + [
        f"{each.outcome.replace('_', ' ')}: {each.asset} {each.alert} at {times.iso(each.start or each.raised or 0)}"
        for each in faults
    ]
