"""The running service's hold on the store. One lock guards the one connection."""

import secrets
import sqlite3
import threading
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import astuple, dataclass, field
from pathlib import Path
from typing import Any, Literal

import msgspec
from filelock import BaseFileLock, FileLock, Timeout

from heatwatch.monitor.engine.alerts import AlertBook
from heatwatch.monitor.engine.asset import Asset
from heatwatch.monitor.engine.records import AlertEvent, Issued, Readings, Reject, Results, Update
from heatwatch.monitor.errors import ServiceError
from heatwatch.monitor.store import database
from heatwatch.monitor.store.history import ALERT_COLUMNS, History, StoredForecast, StoredResult

Stream = Literal["alerts", "results", "forecasts"]
_ROWS: dict[Stream, tuple[str, type]] = {
    "alerts": (ALERT_COLUMNS, AlertEvent),
    "results": ("asset, kind, time, fields", StoredResult),
    "forecasts": ("asset, time, fields", StoredForecast),
}
MOST_REJECTS = 10_000
MOST_REJECTED_BYTES = 4096
_json = msgspec.json.encode


def stored_rows(results: Results) -> Iterator[StoredResult]:
    return (StoredResult(results.asset, results.kind.name, time, _json(fields)) for time, fields in results.rows())


def stored_forecast(issued: Issued) -> StoredForecast:
    return StoredForecast(issued.asset, round(issued.forecast.origin * 1e6), _json(issued.fields()))


@dataclass
class Commit:
    """Everything that one batch of messages changed. It is stored whole or not at all."""

    journal: list[tuple[str, bytes, bytes]] = field(default_factory=list)
    checkpoints: dict[str, tuple[Any, ...]] = field(default_factory=dict)
    results: list[StoredResult] = field(default_factory=list)
    forecasts: list[StoredForecast] = field(default_factory=list)
    alerts: list[AlertEvent] = field(default_factory=list)
    rejects: list[Reject] = field(default_factory=list)
    births: dict[str, Any] = field(default_factory=dict)
    commands_done: int = 0  # up to this id
    service_alerts: AlertBook | None = None

    def add_readings(self, asset: str, readings: Readings) -> None:
        self.journal.append((asset, readings.times.tobytes(), readings.values.tobytes()))

    def add_update(self, update: Update) -> None:
        for results in update.results:
            self.results += stored_rows(results)
        self.forecasts += map(stored_forecast, update.forecasts)
        self.alerts += update.alerts

    def add_checkpoint(self, asset: Asset) -> int:
        """Call this after the asset's last change in the commit. Returns the checkpoint's size."""
        spec, state = asset.spec, asset.save()
        row = (
            asset.name,
            spec.name,
            spec.kind.name,
            spec.basis,
            _json(asset.state.alerts),
            _json(asset.notes()),
            state,
        )
        self.checkpoints[asset.name] = row
        return len(state)


def lock_folder(folder: Path) -> BaseFileLock:
    """Make the folder, and keep every other heatwatch out of it."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = FileLock(folder / "lock", blocking=False, thread_local=False)
        lock.acquire()
    except Timeout:
        raise ServiceError(f"another heatwatch is already running on {folder}") from None
    except OSError as error:
        raise ServiceError(f"{folder} cannot be the data_dir: {error.strerror}") from None
    return lock


class Store:
    def __init__(self, folder: Path) -> None:
        self.folder, self.path = folder, folder / database.FILE_NAME
        self._instance = lock_folder(folder)
        self._lock = threading.Lock()
        try:
            self._connection = database.open_for_service(folder)
        except ServiceError:
            self._instance.release()
            raise
        with self._transaction() as db:
            db.execute("INSERT OR IGNORE INTO meta VALUES ('id', ?)", (secrets.token_hex(4),))
            self.id: str = db.execute("SELECT value FROM meta WHERE key = 'id'").fetchone()[0]

    def close(self) -> None:
        with self._lock:
            self._connection.close()
        self._instance.release()

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        with self._lock, self._connection:
            yield self._connection

    @contextmanager
    def history(self) -> Iterator[History]:
        with self._transaction() as db:
            yield History(db)

    def births(self) -> dict[str, Any]:
        with self._transaction() as db:
            return {source: msgspec.json.decode(metrics) for source, metrics in db.execute("SELECT * FROM births")}

    def commit(self, commit: Commit) -> None:
        with self._transaction() as db:
            journal = (row for row in commit.journal if row[0] not in commit.checkpoints)
            db.executemany("INSERT INTO journal (asset, times, vals) VALUES (?, ?, ?)", journal)
            if commit.checkpoints:
                db.executemany("DELETE FROM journal WHERE asset = ?", ((name,) for name in commit.checkpoints))
                db.executemany(
                    "INSERT OR REPLACE INTO assets VALUES (?, ?, ?, ?, ?, ?, ?)", commit.checkpoints.values()
                )
            # Rows that are there already come from a journal that was replayed after a crash.
            db.executemany(
                "INSERT OR IGNORE INTO results (asset, kind, time, fields, is_ok) VALUES (?, ?, ?, ?, ?)",
                ((*row, row.fields.startswith(b'{"status":"ok"')) for row in commit.results),
            )
            db.executemany("INSERT OR IGNORE INTO forecasts (asset, time, fields) VALUES (?, ?, ?)", commit.forecasts)
            if commit.alerts:
                db.executemany(
                    f"INSERT OR IGNORE INTO alerts (key, {ALERT_COLUMNS}) VALUES (?, ?, ?, ?, ?, ?, ?, ?)",
                    ((event.id, *astuple(event)) for event in commit.alerts),
                )
            if commit.rejects:
                db.executemany(
                    "INSERT INTO rejects (received, topic, reason, detail, payload) VALUES (?, ?, ?, ?, ?)",
                    (row._replace(payload=row.payload[:MOST_REJECTED_BYTES]) for row in commit.rejects[-MOST_REJECTS:]),
                )
                db.execute("DELETE FROM rejects WHERE id <= (SELECT max(id) FROM rejects) - ?", (MOST_REJECTS,))
            for source, metrics in commit.births.items():
                db.execute("INSERT OR REPLACE INTO births VALUES (?, ?)", (source, _json(metrics)))
            if commit.commands_done:
                db.execute("DELETE FROM commands WHERE id <= ?", (commit.commands_done,))
            if commit.service_alerts is not None:
                db.execute("INSERT OR REPLACE INTO meta VALUES ('alerts', ?)", (_json(commit.service_alerts),))

    def open_outbox(self, wanted: Iterable[tuple[str, Stream, bool]]) -> None:
        """Keep a position for these outputs and streams only. A new one starts at the end, or at 0 if so marked."""
        with self._transaction() as db:
            known = {row[:2]: row[2] for row in db.execute("SELECT * FROM outbox")}
            db.execute("DELETE FROM outbox")
            for output, stream, from_start in wanted:
                end = 0 if from_start else db.execute(f"SELECT coalesce(max(id), 0) FROM {stream}").fetchone()[0]
                db.execute("INSERT INTO outbox VALUES (?, ?, ?)", (output, stream, known.get((output, stream), end)))

    def undelivered(self, output: str, stream: Stream, most: int) -> list[tuple[int, Any]]:
        """The next rows for an output, each with its id."""
        columns, record = _ROWS[stream]
        position = "SELECT position FROM outbox WHERE output = ? AND stream = ?"
        with self._transaction() as db:
            rows = db.execute(
                f"SELECT id, {columns} FROM {stream} WHERE id > ({position}) ORDER BY id LIMIT ?",
                (output, stream, most),
            )
            return [(row[0], record(*row[1:])) for row in rows]

    def delivered(self, output: str, stream: Stream, position: int) -> None:
        with self._transaction() as db:
            db.execute("UPDATE outbox SET position = ? WHERE output = ? AND stream = ?", (position, output, stream))

    def backlogs(self) -> dict[str, int]:
        totals: dict[str, int] = {}
        with self._transaction() as db:
            for output, stream, position in db.execute("SELECT * FROM outbox").fetchall():
                (end,) = db.execute(f"SELECT coalesce(max(id), 0) FROM {stream}").fetchone()
                totals[output] = totals.get(output, 0) + max(end - position, 0)
        return totals

    def expire(self, asset: str, before: int) -> Counter[str]:
        """Delete an asset's older results and forecasts. Returns how many each output had yet to deliver."""
        lost: Counter[str] = Counter()
        with self._transaction() as db:
            for stream in ("results", "forecasts"):
                old = f"FROM {stream} WHERE asset = ? AND time < ?"
                for output, at in db.execute(
                    "SELECT output, position FROM outbox WHERE stream = ?", (stream,)
                ).fetchall():
                    lost[output] += db.execute(f"SELECT count(*) {old} AND +id > ?", (asset, before, at)).fetchone()[0]
                db.execute(f"DELETE {old}", (asset, before))
        return +lost
