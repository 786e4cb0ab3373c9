"""An asset's past, worked out again. It replaces the stored one in a single transaction."""

import sqlite3
import tempfile
from collections.abc import Iterator
from dataclasses import astuple, dataclass, field
from pathlib import Path
from typing import Any

import msgspec

from heatwatch.monitor.engine.layout import Layout
from heatwatch.monitor.engine.records import AlertEvent, Span, Update
from heatwatch.monitor.store import steps
from heatwatch.monitor.store.history import ALERT_COLUMNS
from heatwatch.monitor.store.learned import FormerState
from heatwatch.monitor.store.rows import Erasure, is_ok, stored_forecast, stored_rows
from heatwatch.monitor.times import HOUR

_IN_MEMORY = 2**20  # bytes


class RowSpool:
    """Results and forecasts in a file without a name, which a crash leaves no trace of."""

    def __init__(self, folder: Path) -> None:
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY, dir=str(folder))  # noqa: SIM115
        self._sizes: list[int] = []
        self.steps = 0

    def add(self, update: Update) -> None:
        results = [row for each in update.results for row in stored_rows(each)]
        batch = msgspec.msgpack.encode((results, [stored_forecast(issued) for issued in update.forecasts]))
        self._sizes.append(self._file.write(batch))
        self.steps += len(results)

    def batches(self) -> Iterator[Any]:
        """The results and the forecasts of each update, as the fields of `StoredResult` and `StoredForecast`."""
        self._file.seek(0)
        return (msgspec.msgpack.decode(self._file.read(size)) for size in self._sizes)

    def close(self) -> None:
        self._file.close()


@dataclass
class Rewrite:
    asset: str
    layout: Layout
    rows: RowSpool
    spans: list[Span] = field(default_factory=list)  # whose results and forecasts the rows replace
    dropped_events: list[AlertEvent] = field(default_factory=list)
    past_events: list[AlertEvent] = field(default_factory=list)  # recorded, and not sent
    blocks: list[steps.StoredBlock] = field(default_factory=list)
    replaces_steps: bool = False  # the blocks are all that there are, not more of them
    baseline: list[Span] = field(default_factory=list)
    former: FormerState | None = None  # to be kept
    restored_basis: str | None = None  # of the former state that is in force again

    def apply(self, db: sqlite3.Connection) -> None:
        if self.restored_basis is not None:
            db.execute("DELETE FROM former_states WHERE asset = ? AND basis = ?", (self.asset, self.restored_basis))
        if self.former is not None:
            columns = ", ".join(FormerState._fields)
            db.execute(
                f"INSERT OR REPLACE INTO former_states (asset, {columns}) VALUES (?, ?, ?, ?, ?, ?)",
                (self.asset, *self.former),
            )
        if self.replaces_steps and self.blocks:
            steps.delete(db, self.asset, self.layout, self.blocks[0].step)
        steps.write(db, self.blocks)
        for start, end in self.baseline:
            db.execute(
                "UPDATE steps SET is_baseline = 1 WHERE asset = ? AND last >= ? AND first < ?", (self.asset, start, end)
            )
        erasures = [erasure for span in self.spans for erasure in self._delete_rows(db, span)]
        self._insert_rows(db)
        erasures += self._replace_events(db)
        db.executemany(
            "INSERT INTO erasures (measurement, tags, since, until) VALUES (?, ?, ?, ?)",
            (erasure._replace(tags=msgspec.json.encode(erasure.tags)) for erasure in erasures),  # type: ignore[arg-type]
        )
        db.execute("DELETE FROM ratings WHERE asset = ?", (self.asset,))

    def _delete_rows(self, db: sqlite3.Connection, span: Span) -> list[Erasure]:
        tags, where = {"asset": self.asset}, (self.asset, *span)
        db.execute("UPDATE former_states SET has_its_results = 0 WHERE asset = ? AND until > ?", where[:2])
        results = "FROM results WHERE asset = ? AND time >= ? AND time < ?"
        ranges = db.execute(f"SELECT kind, min(time), max(time) {results} GROUP BY kind", where)
        erasures = [Erasure(kind, tags, first, last) for kind, first, last in ranges]
        db.execute(f"DELETE {results}", where)
        # A forecast is issued when a step ends. Outputs hold it by the hours that it is about.
        forecasts = "FROM forecasts WHERE asset = ? AND time > ? AND time <= ?"
        query = f"SELECT min(time), max(time), max(json_array_length(CAST(fields AS TEXT), '$.value')) {forecasts}"
        first, last, hours = db.execute(query, where).fetchone()
        for lead in range(hours or 0):
            erasures.append(
                Erasure("forecast", tags | {"lead_h": str(lead + 1)}, first + lead * HOUR, last + lead * HOUR)
            )
        db.execute(f"DELETE {forecasts}", where)
        return erasures

    def _insert_rows(self, db: sqlite3.Connection) -> None:
        for results, forecasts in self.rows.batches():
            db.executemany(
                "INSERT OR REPLACE INTO results (asset, kind, time, fields, is_ok, is_past) VALUES (?, ?, ?, ?, ?, 1)",
                ((*row, is_ok(row[-1])) for row in results),
            )
            db.executemany(
                "INSERT OR REPLACE INTO forecasts (asset, time, fields, is_past) VALUES (?, ?, ?, 1)", forecasts
            )
        for table in ("results", "forecasts"):  # the latest is the asset's state, which every output wants
            latest = f"SELECT id FROM {table} WHERE asset = ? ORDER BY time DESC LIMIT 1"
            db.execute(f"UPDATE {table} SET is_past = 0 WHERE id = ({latest})", (self.asset,))

    def _replace_events(self, db: sqlite3.Connection) -> list[Erasure]:
        db.executemany("DELETE FROM alerts WHERE key = ?", ((event.id,) for event in self.dropped_events))
        db.executemany(
            f"INSERT OR IGNORE INTO alerts (key, {ALERT_COLUMNS}, is_past) VALUES (?, ?, ?, ?, ?, ?, ?, ?, 1)",
            ((event.id, *astuple(event)) for event in self.past_events),
        )
        return [
            Erasure(
                "alerts", {"asset": event.asset, "alert": event.alert, "event": event.event}, event.time, event.time
            )
            for event in self.dropped_events
        ]
