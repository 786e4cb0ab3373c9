"""Gives each fleet's comparison its days: from a replay's tables, or from the store."""

import sqlite3
import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from statistics import median_low
from typing import Any

import msgspec
import numpy as np
import polars as pl

from heatwatch.monitor.config.assets import AssetSpec
from heatwatch.monitor.engine.alerts import AlertBook
from heatwatch.monitor.engine.asset import Asset
from heatwatch.monitor.engine.records import AlertEvent
from heatwatch.monitor.fleet.comparison import WORSE, Day, Fleet
from heatwatch.monitor.store import database
from heatwatch.monitor.store.history import History
from heatwatch.monitor.store.parts import Parts
from heatwatch.monitor.store.peers import LEAST_MEMBERS, SAME_DAY, Comparison, compare
from heatwatch.monitor.store.store import Commit, Store
from heatwatch.monitor.times import DAY

_COUNTED = ("ok", "learning")  # statuses; the others are of a standstill, or of readings in doubt
_Summary = tuple[Any, ...]  # of a member's day: its name, its steps, whether a loss was confirmed, the fields' means


def enter(book: AlertBook, event: AlertEvent) -> list[AlertEvent]:
    """Put a comparison's event into its member's book. Returns what is to be announced."""
    if event.event == "raised":
        return book.raise_(event.time, event.alert, event.severity, event.message)
    return book.clear(event.time, event.alert, event.message)


def _fields(spec: AssetSpec) -> tuple[str, ...]:
    return (*(spec.kind.yardstick.fields if spec.kind.yardstick else ()), "health")


def _add(fleet: Fleet, spec: AssetSpec, end: int, summaries: Sequence[_Summary]) -> list[AlertEvent]:
    if not summaries:
        return []
    names, steps, is_alerted, *means = zip(*sorted(summaries), strict=True)
    columns = {name: np.array(values, float) for name, values in zip(_fields(spec), means, strict=True)}
    day = Day(end, names, np.array(steps, float), columns, is_alerted)
    return fleet.add(day, spec.kind.yardstick, spec.settings.min_loss)


# A replay


def replayed(
    assets: Mapping[str, Asset], results: Mapping[str, Parts]
) -> tuple[list[AlertEvent], dict[str, Comparison]]:
    """The fleets' events, which are entered in the members' books; and how each member compared at the start."""
    fleets: dict[str, list[str]] = {}
    for name in results:
        if (spec := assets[name].spec).is_fleet and spec.kind.has_health and spec.keys.peers:
            fleets.setdefault(spec.name, []).append(name)
    events, comparisons = list[AlertEvent](), dict[str, Comparison]()
    for entry, names in fleets.items():
        if len(names) < LEAST_MEMBERS:
            continue
        fleet, spec, days = Fleet(entry), assets[names[0]].spec, dict[int, list[_Summary]]()
        for name in names:
            for end, *summary in _summarised(results[name].whole(), _fields(spec)).iter_rows():
                days.setdefault(end, []).append((name, *summary))
        for end in sorted(days):
            for event in _add(fleet, spec, end, days[end]):
                events += enter(assets[event.asset].state.alerts, event) if event.alert == WORSE else [event]
        comparisons |= compare(fleet.ratings)
    return events, comparisons


def _summarised(results: pl.LazyFrame, fields: Sequence[str]) -> pl.DataFrame:
    counted = results.filter(pl.col("status").is_in(_COUNTED), pl.col(fields[0]).is_not_null())
    days = counted.group_by(end=(pl.col("time") // DAY + 1) * DAY)
    return days.agg(pl.len(), pl.col("onset_time").is_not_null().any(), pl.col(*fields).mean()).collect()


# The store


@dataclass
class _Progress:
    fleet: Fleet
    until: int = 0  # the end of the last day that was added
    told_until: int = 0  # the same, but it stays when the days are gone through again
    last_result: int = 0  # the id of the newest row that there was then
    is_behind: bool = False


def advance(store: Store, spec: AssetSpec, deadline: float) -> None:
    """Add the days that the fleet has completed, until `time.monotonic` passes the deadline."""
    commit = Commit()
    with database.visit(store.folder) as db:
        progress = _progress(db, spec.name)
        before = msgspec.json.encode(progress)
        spans = db.execute(
            "SELECT name, (SELECT min(time) FROM results WHERE asset = name),"
            " (SELECT max(time) FROM results WHERE asset = name) AS last FROM assets WHERE entry = ? AND last",
            (spec.name,),
        ).fetchall()
        spans = [span for span in spans if spec.member(span[0]).keys.peers]
        if len(spans) < LEAST_MEMBERS:
            return
        names, firsts, lasts = zip(*spans, strict=True)
        if _was_judged_again(db, progress):
            progress = _Progress(Fleet(spec.name), told_until=progress.told_until)
        # A member that is silent is waited for until most of the others are a day further.
        complete = max(min(lasts), median_low(lasts) - DAY)
        end = max(progress.until, sorted(firsts)[LEAST_MEMBERS - 1] // DAY * DAY) + DAY
        while end <= complete and time.monotonic() < deadline:
            events = _add(progress.fleet, spec, end, _stored_day(db, names, _fields(spec), end))
            commit.alerts += [event for event in events if event.alert != WORSE and end > progress.told_until]
            progress.until, progress.told_until, end = end, max(end, progress.told_until), end + DAY
            (progress.last_result,) = db.execute("SELECT max(id) FROM results").fetchone()
        progress.is_behind = end <= complete
    if (after := msgspec.json.encode(progress)) != before:
        commit.meta[SAME_DAY + spec.name] = after
        store.commit(commit)


def due(store: Store, specs: Iterable[AssetSpec]) -> list[AlertEvent]:
    """What must be `enter`ed so that the members' books agree with the comparison. Until it is, it stays due."""
    events = []
    with database.visit(store.folder) as db:
        for spec in specs:
            if not spec.is_fleet or (progress := _progress(db, spec.name)).is_behind or not progress.until:
                continue
            standing = f"json_extract(CAST(alerts AS TEXT), '$.standing.{WORSE}') IS NOT NULL"
            for name, stands in db.execute(f"SELECT name, {standing} FROM assets WHERE entry = ?", (spec.name,)):
                member = progress.fleet.members.get(name) if spec.member(name).keys.peers else None
                if bool(stands) != bool(member and member.is_worse):
                    withdrawn = AlertEvent(
                        progress.until, name, WORSE, "cleared", "warning", "The comparison has changed."
                    )
                    events.append(member.last_event if member and member.last_event else withdrawn)
    return events


def _progress(db: sqlite3.Connection, entry: str) -> _Progress:
    return History(db).meta(SAME_DAY + entry, _Progress, _Progress(Fleet(entry)))


def _was_judged_again(db: sqlite3.Connection, progress: _Progress) -> bool:
    """Whether an import, a new baseline or the logbook has changed a day that was added."""
    members = "SELECT name FROM assets WHERE entry = ?"
    query = f"SELECT 1 FROM results WHERE id > ? AND is_past AND time < ? AND +asset IN ({members}) LIMIT 1"
    where = progress.last_result, progress.until, progress.fleet.name
    return bool(progress.until) and db.execute(query, where).fetchone() is not None


def _stored_day(db: sqlite3.Connection, names: Sequence[str], fields: Sequence[str], end: int) -> list[_Summary]:
    def value(field: str) -> str:
        return f"json_extract(CAST(fields AS TEXT), '$.{field}')"

    means = ", ".join(f"avg({value(field)})" for field in fields)
    query = (
        f"SELECT asset, count(*), count({value('onset_time')}) > 0, {means} FROM results"
        " WHERE asset = ? AND time >= ? AND time < ?"
        f" AND {value('status')} IN (?, ?) AND {value(fields[0])} IS NOT NULL"
    )
    summaries = (db.execute(query, (name, end - DAY, end, *_COUNTED)).fetchone() for name in names)
    return [summary for summary in summaries if summary[1]]
