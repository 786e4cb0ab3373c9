"""One asset's stored steps, as the page, the reports and the verdict ask for them."""

import sqlite3
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import msgspec

from heatwatch.models.core.kind import Kind
from heatwatch.monitor.config.assets import AssetSpec
from heatwatch.monitor.engine.records import AlertEvent
from heatwatch.monitor.engine.verdict import Grounds, read_step
from heatwatch.monitor.store import logbook, steps
from heatwatch.monitor.store.history import ALERT_COLUMNS, History, stored_event
from heatwatch.monitor.times import DAY, HOUR, LATEST

if TYPE_CHECKING:
    import polars as pl

_LOOKED_BACK = 6000  # steps; four days of one minute
_NO_LIMIT = -1
_PLOTTED = 20_000  # steps
_WITHIN = "FROM results WHERE asset = ? AND time >= ? AND time < ?"


def _status_is(status: str) -> str:
    """SQL that needs no parsing of the JSON, whose first field is the status."""
    start = f'{{"status":"{status}"'
    return f"substr(fields, 1, {len(start)}) = CAST('{start}' AS BLOB)"


class HourlyCost(NamedTuple):
    hour: int  # its start
    total: float  # of `lost_cost_per_h`, over the steps that have one
    priced: int  # those steps
    running: int  # steps that ran, judged or not


def cleanings(events: Iterable[AlertEvent]) -> list[AlertEvent]:
    """Those that have not been undone, in order of time. `events` are in the order in which they were recorded."""
    done: dict[int, AlertEvent] = {}
    for event in events:
        if event.alert == "cleaning" and event.event == "recorded":
            done[event.time] = event
        elif event.alert == "cleaning":
            done.pop(event.time, None)
    return [done[time] for time in sorted(done)]


@dataclass(frozen=True)
class AssetResults:
    connection: sqlite3.Connection
    asset: str
    until: int = LATEST  # later steps are left out

    def _query(self, sql: str, start: int = 0, end: int = LATEST, *more: object) -> sqlite3.Cursor:
        return self.connection.execute(sql, (self.asset, start, min(end, self.until), *more))

    def first_time(self) -> int | None:
        return self._query(f"SELECT min(time) {_WITHIN}").fetchone()[0]

    def expired_before(self) -> int:
        """The time of its first result, if the retention has deleted earlier ones; else 0."""
        query = "SELECT (SELECT min(time) FROM results WHERE asset = ?1), min(first) FROM steps WHERE asset = ?1"
        result, step = self.connection.execute(query, (self.asset,)).fetchone()
        return result if result and step and result > step + DAY else 0

    def last_cleaning(self) -> int:
        """Its time, or 0."""
        query = f"SELECT {ALERT_COLUMNS} FROM alerts WHERE asset = ? AND alert = 'cleaning' AND time < ? ORDER BY id"
        done = cleanings(stored_event(*row) for row in self.connection.execute(query, (self.asset, self.until)))
        return done[-1].time if done else 0

    def grounds(self) -> Grounds:
        newest = f"SELECT time, is_ok, fields {_WITHIN} ORDER BY time DESC LIMIT ?"
        telling = f"SELECT time, fields FROM ({newest}) WHERE is_ok OR {_status_is('learning')} LIMIT {Grounds.KEPT}"
        rows = self._query(telling, 0, LATEST, _LOOKED_BACK).fetchall()
        unjudged = f"SELECT 1 FROM ({newest}) WHERE {_status_is('suspect')} LIMIT 1"
        if not rows and self._query(unjudged, 0, LATEST, _LOOKED_BACK).fetchone():
            # Its last estimate is worth a longer search; that of a stopped asset is not.
            rows = self._query(telling, 0, LATEST, _NO_LIMIT).fetchall()
        rows += [(time, fields) for time, _, fields in self._query(newest, 0, LATEST, 2)]
        grounds = Grounds.rebuilt({time: read_step(fields) for time, fields in rows}, cleaned=self.last_cleaning())
        if grounds.estimates and grounds.estimates[-1].step.grounds == "loss":
            entries = logbook.standing(self.connection, self.asset)
            times = [each.time for each in entries if each.entry == "false_alarm" and each.time < self.until]
            grounds.accepted = max(times, default=0)
        return grounds

    def encoded(self, time: int) -> bytes:
        row = self._query(f"SELECT fields {_WITHIN}", time, time + 1).fetchone()
        return row[0] if row else b"{}"

    def fields(self, time: int) -> dict[str, Any]:
        return msgspec.json.decode(self.encoded(time))

    def statuses(self, start: int) -> dict[str, int]:
        """How many steps have each."""
        status = "CASE WHEN is_ok THEN 'ok' ELSE json_extract(CAST(fields AS TEXT), '$.status') END"
        return dict(self._query(f"SELECT {status} AS status, count(*) {_WITHIN} GROUP BY status", start))

    def healths(self, start: int, end: int, most: int, from_end: bool = False) -> list[float]:
        """Of the first or the last judged steps between these times."""
        query = f"SELECT fields {_WITHIN} AND is_ok ORDER BY time {'DESC' if from_end else ''} LIMIT ?"
        judged = (read_step(fields) for (fields,) in self._query(query, start, end, most))
        return [step.health for step in judged if step.health is not None]

    def hourly_costs(self, start: int) -> list[HourlyCost]:
        cost = "json_extract(CAST(fields AS TEXT), '$.lost_cost_per_h')"
        ran = f"SELECT time, {cost} AS cost {_WITHIN} AND (is_ok OR {_status_is('suspect')})"
        query = f"SELECT time - time % {HOUR} AS hour, total(cost), count(cost), count(*) FROM ({ran}) GROUP BY hour"
        return [HourlyCost(*row) for row in self._query(query, start)]

    def frame(self, kind: Kind, start: int, end: int) -> "pl.LazyFrame":
        """The results between these times, thinned to what a plot can use."""
        import polars as pl

        from heatwatch.monitor.store import frames

        batches = History(self.connection).results(self.asset, start, _PLOTTED, min(end, self.until), kind.name)
        return pl.concat([frames.from_stored(kind, rows) for rows in ([], *batches)]).lazy()

    def inputs(self, spec: AssetSpec, start: int, end: int) -> "pl.DataFrame":
        return steps.inputs(self.connection, self.asset, spec, start, min(end, self.until) - 1, _PLOTTED)
