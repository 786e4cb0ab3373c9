"""Assets' results as one value a day, for the plan."""

import sqlite3
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta, tzinfo
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import polars as pl

from heatwatch.models.core.kind import Floats
from heatwatch.models.network.costs import FIELDS
from heatwatch.models.planning.cycles import Break
from heatwatch.models.planning.pricing import RECENT
from heatwatch.monitor.config.assets import AssetSpec
from heatwatch.monitor.engine.logbook import LogbookEntry
from heatwatch.monitor.store import logbook
from heatwatch.monitor.store.asset_results import AssetResults
from heatwatch.monitor.times import DAY, HOUR, LATEST, SECOND, date_of, midnight

if TYPE_CHECKING:
    from heatwatch.monitor.replay.run import Replay

_LONGEST = 10 * 365 * DAY  # of the past that is read
_FOULING = "fouling_resistance_m2k_w"
_DEADLINES = ("margin_time", "limit_time")


class Subject(NamedTuple):
    """An asset, in the store or in a replay."""

    name: str
    spec: AssetSpec
    first: int  # the times of its first and last steps; 0 if it has none
    last: int
    results: Callable[[int, int], pl.LazyFrame]  # between two times; they may be thinned evenly
    logbook: Sequence[LogbookEntry]
    has_expired: bool = False  # the retention has deleted its earlier results


def stored(connection: sqlite3.Connection, specs: Mapping[str, AssetSpec], until: int = LATEST) -> list[Subject]:
    def subject(name: str, spec: AssetSpec) -> Subject:
        results = AssetResults(connection, name, until)
        latest = "SELECT max(time) FROM results WHERE asset = ? AND time < ?"
        span = results.first_time() or 0, connection.execute(latest, (name, until)).fetchone()[0] or 0
        frame = partial(results.frame, spec.kind)
        return Subject(name, spec, *span, frame, entries.get(name, []), results.expired_before() > 0)

    entries: dict[str, list[LogbookEntry]] = {}
    for entry in logbook.entries(connection):
        if not entry.undone and entry.start < until:
            entries.setdefault(entry.asset, []).append(entry)
    return [subject(name, spec) for name, spec in specs.items()]


def replayed(replay: "Replay") -> list[Subject]:
    found = {name: unheard(name, spec) for name, spec in replay.logs.specs.items() if not spec.is_fleet}
    for name, parts in replay.results.items():
        asset, span = replay.assets[name], (parts.written[0].first, parts.written[-1].last)
        found[name] = Subject(name, asset.spec, *span, parts.scan, asset.state.logbook)
    return list(found.values())


def unheard(name: str, spec: AssetSpec) -> Subject:
    return Subject(name, spec, 0, 0, lambda *_: pl.LazyFrame(), ())


class Calendar:
    """The site's days, numbered from the first that has a step up to the last."""

    def __init__(self, subjects: Sequence[Subject], zone: tzinfo) -> None:
        self._zone, last = zone, max(each.last for each in subjects)
        self.first = self.date_of(max(min(each.first for each in subjects if each.first), last - _LONGEST))
        self.days = self.number(self.date_of(last)) + 1
        self.midnights = np.array([midnight(self.day(day), zone) for day in range(self.days + 1)])

    def date_of(self, instant: int) -> date:
        return date_of(instant, self._zone)

    def day(self, number: int) -> date:
        return self.first + timedelta(days=int(number))

    def number(self, day: date) -> int:
        return (day - self.first).days


@dataclass
class Daily:
    """One asset's. Each array has a value or NaN for each day of the calendar."""

    resistance: Floats  # 1 / health - 1
    hours: Floats  # that it ran
    means: dict[str, Floats]  # over the judged steps
    breaks: list[Break]
    deadline: date | None  # when its margin or its limit is expected to be reached

    @classmethod
    def of(cls, subject: Subject, calendar: Calendar) -> "Daily":
        kind = subject.spec.kind
        wanted = {"health", "health_sd", "lost_cost_per_h", _FOULING, kind.product, *FIELDS}
        numbers = [each.name for each in kind.outputs if each.name in wanted]
        dates = [each.name for each in kind.outputs if each.name in _DEADLINES]
        steps = subject.results(int(calendar.midnights[0]), LATEST).select("time", "status", *numbers, *dates).collect()
        times = steps["time"].to_numpy()
        steps = steps.with_columns(day=np.searchsorted(calendar.midnights, times, "right") - 1)

        status, is_judged = pl.col("status"), (pl.col("status") == "ok") & (pl.col("health") > 0)
        levels = [name for name in ("health", _FOULING) if name in numbers]
        days = steps.group_by("day").agg(
            pl.col(levels).filter(is_judged).median(),
            pl.col([name for name in numbers if name not in levels]).filter(is_judged).mean(),
            ran=status.is_in(["ok", "suspect", "learning"]).sum(),
            heard=(~status.is_in(["no_data", "excluded"])).sum(),
        )
        means = {name: np.full(calendar.days, np.nan) for name in days.columns}
        for name, column in means.items():
            column[days["day"].to_numpy()] = days[name].to_numpy()

        spacing = float(np.median(np.diff(times))) / HOUR if len(times) > 1 else 24.0
        hours = np.minimum(np.where(means["heard"] > 0, means["ran"] * spacing, np.nan), 24.0)
        first, last = (calendar.number(calendar.date_of(each)) for each in (subject.first, subject.last))
        if kind.longest_rest:  # its silence is rest
            hours[max(first, 0) : last] = np.nan_to_num(hours[max(first, 0) : last])
        if last - first > 1:  # these two are not whole
            hours[[day for day in (first, last) if day >= 0]] = np.nan

        latest = steps.filter(is_judged).tail(1)
        due = next((each for name in _DEADLINES if name in dates for each in latest[name] if each), None)
        deadline = calendar.date_of(round(datetime.fromisoformat(due).timestamp() * SECOND)) if due else None
        return cls(_resistance(means), hours, means, _breaks(subject.logbook, calendar), deadline)

    def recent(self, name: str) -> float:
        """The mean of its last days that have one."""
        return _recent_mean(self.means[name])


def _recent_mean(values: Floats) -> float:
    known = values[np.isfinite(values)][-RECENT:]
    return float(known.mean()) if len(known) else np.nan


def _resistance(means: Mapping[str, Floats]) -> Floats:
    """An exchanger's health moves with its flows, and its deposit does not. So that counts, as at the recent flows."""
    resistance, deposit = 1 / means["health"] - 1, means.get(_FOULING)
    if deposit is None or (np.isfinite(deposit) != np.isfinite(resistance)).any():
        return resistance
    scale = _recent_mean(resistance * deposit) / max(_recent_mean(deposit**2), 1e-30)
    return scale * deposit if scale > 0 else resistance


def _breaks(entries: Sequence[LogbookEntry], calendar: Calendar) -> list[Break]:
    found = set()
    for entry in (each for each in entries if each.entry in ("cleaned", "false_alarm")):
        start = entry.start if entry.entry == "cleaned" else entry.time
        first, last = (calendar.number(calendar.date_of(each)) for each in (start, entry.time))
        if 0 <= first <= calendar.days:
            found.add(Break(first, last, "recorded" if entry.entry == "cleaned" else "redefined"))
    return sorted(found)
