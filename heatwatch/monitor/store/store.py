"""The running service's hold on the store. One lock guards the one connection."""

import secrets
import shutil
import sqlite3
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import msgspec
from filelock import BaseFileLock, FileLock, Timeout

from heatwatch.models.core.kind import Floats, Steps
from heatwatch.monitor.engine import steps as runs
from heatwatch.monitor.engine.alerts import AlertBook
from heatwatch.monitor.engine.asset import Asset
from heatwatch.monitor.engine.layout import Layout
from heatwatch.monitor.engine.records import AlertEvent, Readings, Reject, Update
from heatwatch.monitor.errors import ServiceError
from heatwatch.monitor.store import commands, database, steps, weather
from heatwatch.monitor.store.commands import Outcome
from heatwatch.monitor.store.history import ALERT_COLUMNS, History, StoredForecast, StoredResult, stored_event
from heatwatch.monitor.store.rewrite import Rewrite
from heatwatch.monitor.store.rows import Erasure, insert_events, is_ok, stored_forecast, stored_rows

__all__ = ["Commit", "Erasure", "Store", "Stream", "lock_folder", "stored_forecast", "stored_rows"]

Stream = Literal["erasures", "alerts", "results", "forecasts"]
_ROWS: dict[Stream, tuple[str, Callable[..., Any]]] = {
    "erasures": (
        "measurement, tags, since, until",
        lambda measurement, tags, *times: Erasure(measurement, msgspec.json.decode(tags), *times),
    ),
    "alerts": (ALERT_COLUMNS, stored_event),
    "results": ("asset, kind, time, fields", StoredResult),
    "forecasts": ("asset, time, fields", StoredForecast),
}
RESERVE_FILE = "reserve"  # it holds room for the day when the disk is full
MOST_REJECTS = 10_000
MOST_REJECTED_BYTES = 4096
_INTAKE_ROOM = 2**20  # bytes of the disk that slow work leaves free
_json = msgspec.json.encode


class BusyError(ServiceError):
    """Another heatwatch holds the folder."""


@dataclass
class Commit:
    """Everything that one batch of messages changed. It is stored whole or not at all."""

    layouts: dict[int, str] = field(default_factory=dict)
    journal: list[tuple[str, bytes, bytes, int]] = field(default_factory=list)
    checkpoints: dict[str, tuple[Any, ...]] = field(default_factory=dict)
    keeps_readings: set[str] = field(default_factory=set)  # assets whose journal outlives this checkpoint
    removed: set[str] = field(default_factory=set)  # assets
    blocks: list[steps.StoredBlock] = field(default_factory=list)
    rewrites: list[Rewrite] = field(default_factory=list)
    results: list[StoredResult] = field(default_factory=list)
    forecasts: list[StoredForecast] = field(default_factory=list)
    alerts: list[AlertEvent] = field(default_factory=list)
    rejects: list[Reject] = field(default_factory=list)
    births: dict[str, Any] = field(default_factory=dict)
    weather: list[Floats] = field(default_factory=list)  # forecasts
    commands_done: set[int] = field(default_factory=set)
    outcomes: dict[int, Outcome] = field(default_factory=dict)
    ratings: list[tuple[str, str, float | None]] = field(default_factory=list)
    meta: dict[str, bytes] = field(default_factory=dict)
    service_alerts: AlertBook | None = None

    def add_readings(self, asset: str, readings: Readings, layout: Layout) -> None:
        self.journal.append((asset, readings.times.tobytes(), readings.values.tobytes(), layout.id))

    def add_steps(self, asset: Asset, layout: Layout, parts: Sequence[Steps]) -> None:
        """Those since its last checkpoint. Until the next one, the journal stands for them."""
        if parts:
            step = asset.state.aligner.step
            self.blocks += steps.blocks(asset.name, layout, step, runs.joined(parts))

    def add_update(self, update: Update) -> None:
        self.results += [row for results in update.results for row in stored_rows(results)]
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


def take_lock(path: Path, if_taken: Exception) -> BaseFileLock:
    try:
        return FileLock(path, blocking=False, thread_local=False).acquire().lock
    except Timeout:
        raise if_taken from None


def lock_folder(folder: Path) -> BaseFileLock:
    """Make the folder, and keep every other heatwatch out of it."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        return take_lock(folder / "lock", BusyError(f"another heatwatch is already running on {folder}"))
    except OSError as error:
        raise ServiceError(f"{folder} cannot be the data_dir: {error.strerror}") from None


class Store:
    def __init__(self, folder: Path) -> None:
        self.folder, self.path = folder, folder / database.FILE_NAME
        self._instance = lock_folder(folder)
        self._lock = threading.Lock()
        self.keep_history: set[str] = set()  # the outputs that do
        if shutil.disk_usage(folder).free < _INTAKE_ROOM:
            (folder / RESERVE_FILE).unlink(missing_ok=True)
        try:
            self._connection = database.open_for_service(folder)
        except ServiceError:
            self._instance.release()
            raise
        with self.transaction() as db:
            db.execute("INSERT OR IGNORE INTO meta VALUES ('id', ?)", (secrets.token_hex(4),))
            self.id: str = db.execute("SELECT value FROM meta WHERE key = 'id'").fetchone()[0]

    def close(self) -> None:
        with self._lock:
            self._connection.close()
        self._instance.release()

    @contextmanager
    def transaction(self) -> Iterator[sqlite3.Connection]:
        with self._lock, self._connection:
            yield self._connection

    @contextmanager
    def history(self) -> Iterator[History]:
        with self.transaction() as db:
            yield History(db)

    def births(self) -> dict[str, Any]:
        with self.transaction() as db:
            return {source: msgspec.json.decode(metrics) for source, metrics in db.execute("SELECT * FROM births")}

    def commit(self, commit: Commit) -> None:
        with self.transaction() as db:
            if commit.layouts:
                db.executemany("INSERT OR IGNORE INTO layouts VALUES (?, ?)", commit.layouts.items())
            for rewrite in commit.rewrites:
                rewrite.apply(db)
            _store_states(db, commit)
            # Rows that are there already come from a journal that was replayed after a crash.
            results = [(*row, is_ok(row.fields)) for row in commit.results]
            database.insert_many(db, "INSERT OR IGNORE INTO results (asset, kind, time, fields, is_ok)", results)
            db.executemany("INSERT OR IGNORE INTO forecasts (asset, time, fields) VALUES (?, ?, ?)", commit.forecasts)
            if commit.alerts:
                insert_events(db, commit.alerts)
            if commit.rejects:
                db.executemany(
                    "INSERT INTO rejects (received, topic, reason, detail, payload) VALUES (?, ?, ?, ?, ?)",
                    (row._replace(payload=row.payload[:MOST_REJECTED_BYTES]) for row in commit.rejects[-MOST_REJECTS:]),
                )
                db.execute("DELETE FROM rejects WHERE id <= (SELECT max(id) FROM rejects) - ?", (MOST_REJECTS,))
            for forecast in commit.weather:
                weather.write(db, forecast)
            for source, metrics in commit.births.items():
                db.execute("INSERT OR REPLACE INTO births VALUES (?, ?)", (source, _json(metrics)))
            if commit.commands_done:
                db.executemany("DELETE FROM commands WHERE id = ?", ((number,) for number in commit.commands_done))
            for number, outcome in commit.outcomes.items():
                commands.report(db, number, outcome)
            if commit.ratings:
                db.executemany("INSERT OR REPLACE INTO ratings VALUES (?, ?, ?)", commit.ratings)
            if commit.meta:
                db.executemany("INSERT OR REPLACE INTO meta VALUES (?, ?)", commit.meta.items())
            if commit.service_alerts is not None:
                History(db).set_meta("alerts", commit.service_alerts)

    def open_outbox(self, wanted: Iterable[tuple[str, Stream, bool]]) -> None:
        """Keep a position for these outputs and streams only. A new one starts at the end, or at 0 if so marked."""
        with self.transaction() as db:
            known = {row[:2]: row[2] for row in db.execute("SELECT * FROM outbox")}
            positions, self.keep_history = {}, set()
            for output, stream, from_start in wanted:
                if from_start:
                    self.keep_history.add(output)
                # An output that has been sent nothing has nothing to erase.
                is_new = not any(name == output for name, _ in known)
                end = 0 if from_start and not (is_new and stream == "erasures") else History(db).last_id(stream)
                # The further targets of an address, `<key>.2` and so on, take over what was waiting for it.
                position = known.get((output, stream), known.get((output.partition(".")[0], stream), end))
                positions[output, stream] = position
            if positions != known:  # a start on a full disk has nothing to write
                db.execute("DELETE FROM outbox")
                db.executemany("INSERT INTO outbox VALUES (?, ?, ?)", ((*key, at) for key, at in positions.items()))

    def undelivered(self, output: str, stream: Stream, most: int) -> list[tuple[int, Any]]:
        """The next rows for an output, each with its id."""
        columns, record = _ROWS[stream]
        with self.transaction() as db:
            positions = dict(db.execute("SELECT stream, position FROM outbox WHERE output = ?", (output,)))
            if stream not in positions:
                return []
            if (
                stream != "erasures"
                and "erasures" in positions
                and positions["erasures"] < History(db).last_id("erasures")
            ):
                return []  # they would be erased after they were written
            history = "AND NOT is_notice" if stream == "alerts" else ""
            wanted = history if output in self.keep_history else "AND NOT is_past"
            query = f"SELECT id, {columns} FROM {stream} WHERE id > ? {wanted} ORDER BY id LIMIT ?"
            rows = db.execute(query, (positions[stream], most)).fetchall()
            if not rows and positions[stream] < (last := History(db).last_id(stream)):
                db.execute("UPDATE outbox SET position = ? WHERE output = ? AND stream = ?", (last, output, stream))
        return [(row[0], record(*row[1:])) for row in rows]

    def delivered(self, output: str, stream: Stream, position: int) -> None:
        with self.transaction() as db:
            db.execute("UPDATE outbox SET position = ? WHERE output = ? AND stream = ?", (position, output, stream))

    def backlogs(self) -> dict[str, int]:
        totals: dict[str, int] = {}
        with self.transaction() as db:
            for output, stream, position in db.execute("SELECT * FROM outbox").fetchall():
                totals[output] = totals.get(output, 0) + max(History(db).last_id(stream) - position, 0)
        return totals

    def has_room(self, size: int) -> bool:
        """For so many more bytes, beside what the intake needs. They pass through the log before they are filed."""
        with self.transaction() as db:
            outside, inside = database.room(db, self.path)
        return outside > _INTAKE_ROOM + size + max(0, size - inside)

    def file_log(self) -> None:
        """Move the write-ahead log's pages into the file, so that the next transaction can use its room again."""
        with self.transaction() as db:
            db.execute("PRAGMA wal_checkpoint(PASSIVE)")


def _store_states(db: sqlite3.Connection, commit: Commit) -> None:
    """A checkpoint takes the place of its asset's journal."""
    folded = commit.checkpoints.keys() - commit.keeps_readings
    journal = [row for row in commit.journal if row[0] not in folded] if folded else commit.journal
    database.insert_many(db, "INSERT INTO journal (asset, times, vals, layout)", journal)
    if commit.checkpoints:
        columns = "asset, times, vals, layout"
        db.executemany(
            f"INSERT INTO kept_readings ({columns}) SELECT {columns} FROM journal WHERE asset = ? ORDER BY id",
            ((name,) for name in commit.keeps_readings),
        )
        db.executemany("DELETE FROM journal WHERE asset = ?", ((name,) for name in commit.checkpoints))
        db.executemany("INSERT OR REPLACE INTO assets VALUES (?, ?, ?, ?, ?, ?, ?)", commit.checkpoints.values())
        steps.write(db, commit.blocks)
    if commit.removed:
        db.executemany("DELETE FROM assets WHERE name = ?", ((name,) for name in commit.removed))
