"""Questions to the store, and the little that others than its owner add to it."""

import sqlite3
from collections.abc import Iterable, Iterator
from typing import Literal, NamedTuple

import msgspec
import numpy as np

from heatwatch.monitor.engine.alerts import AlertBook
from heatwatch.monitor.engine.records import AlertEvent, Command, Readings, Reject
from heatwatch.monitor.errors import InputError, nearest
from heatwatch.monitor.times import DAY, LATEST, iso

SERVICE = "heatwatch"  # stands for the service itself in alerts
ALERT_COLUMNS = "time, asset, alert, event, severity, message, notify"


class StoredResult(NamedTuple):
    asset: str
    kind: str
    time: int
    fields: bytes  # a JSON object


class StoredForecast(NamedTuple):
    asset: str
    time: int  # the origin
    fields: bytes  # a JSON object; see `Issued.fields`


class StoredAsset(NamedTuple):
    name: str
    entry: str
    kind: str
    basis: str
    alerts: AlertBook
    notes: list[str]


def check_command(books: dict[str, AlertBook], asset: str, command: Command, latest: int) -> None:
    """Refuse a command that could do nothing. `latest` is how far the asset's own clock has come."""
    if asset not in books or (asset == SERVICE and command.action == "cleaned"):
        raise InputError(f"there is no asset '{asset}'. {nearest(asset, books.keys() - {SERVICE})}")
    if command.action == "cleaned" and (command.time or 0) > max(command.issued, latest) + DAY:
        raise InputError(f"{iso(command.time or 0)} lies in the future; record a cleaning when it is done")
    choices = books[asset].shelved if command.action == "unshelve" else books[asset].standing
    if command.action != "cleaned" and command.alert not in choices:
        state = "shelved" if command.action == "unshelve" else "standing"
        raise InputError(f"{asset} has no {state} alert '{command.alert}'. {nearest(command.alert, choices)}")


class History:
    def __init__(self, connection: sqlite3.Connection) -> None:
        self.connection = connection
        self._query = connection.execute

    def assets(self, only: str | None = None) -> list[StoredAsset]:
        where, values = ("WHERE name = ?", (only,)) if only else ("", ())
        rows = self._query(f"SELECT name, entry, kind, basis, alerts, notes FROM assets {where} ORDER BY name", values)
        return [
            StoredAsset(*row[:4], msgspec.json.decode(row[4], type=AlertBook), msgspec.json.decode(row[5]))  # type: ignore[call-arg]
            for row in rows
        ]

    def service_alerts(self) -> AlertBook:
        row = self._query("SELECT value FROM meta WHERE key = 'alerts'").fetchone()
        return msgspec.json.decode(row[0], type=AlertBook) if row else AlertBook(SERVICE)

    def book(self, asset: str) -> AlertBook:
        row = self._query("SELECT alerts FROM assets WHERE name = ?", (asset,)).fetchone()
        return msgspec.json.decode(row[0], type=AlertBook) if row else AlertBook(asset)

    def books(self) -> dict[str, AlertBook]:
        return {asset.name: asset.alerts for asset in self.assets()} | {SERVICE: self.service_alerts()}

    def last_id(self, table: Literal["results", "alerts"]) -> int:
        return self._query(f"SELECT coalesce(max(id), 0) FROM {table}").fetchone()[0]

    def results_after(self, position: int) -> Iterable[tuple[str, int, bytes]]:
        """The asset, time and fields of the results that were stored after the one with this id."""
        return self._query("SELECT asset, time, fields FROM results WHERE id > ? ORDER BY id", (position,))

    def alerted_after(self, position: int) -> set[str]:
        """The assets with an event after the one with this id."""
        return {asset for (asset,) in self._query("SELECT asset FROM alerts WHERE id > ?", (position,))}

    def fingerprints(self) -> dict[str, tuple[str, bytes]]:
        """Something for each asset that changes with its configuration and its alerts, and is quick to get."""
        return {row[0]: row[1:] for row in self._query("SELECT name, basis, alerts FROM assets")}

    def summarised(self) -> dict[str, int]:
        """For each receiver's key, the end of the last week that it was told of."""
        row = self._query("SELECT value FROM meta WHERE key = 'summarised'").fetchone()
        return msgspec.json.decode(row[0]) if row else {}

    def note_summarised(self, weeks: dict[str, int]) -> None:
        self._query("INSERT OR REPLACE INTO meta VALUES ('summarised', ?)", (msgspec.json.encode(weeks),))

    def newest_alerts(self, most: int) -> list[AlertEvent]:
        """By their own times, newest first. An import records old events after new ones."""
        rows = self._query(f"SELECT {ALERT_COLUMNS} FROM alerts ORDER BY time DESC, id DESC LIMIT ?", (most,))
        return [AlertEvent(*row) for row in rows]

    def alerts_between(self, start: int, end: int) -> list[AlertEvent]:
        rows = self._query(f"SELECT {ALERT_COLUMNS} FROM alerts WHERE time >= ? AND time < ? ORDER BY id", (start, end))
        return [AlertEvent(*row) for row in rows]

    def checkpoint(self, asset: str) -> bytes:
        return self._query("SELECT state FROM assets WHERE name = ?", (asset,)).fetchone()[0]

    def journal(self, asset: str, signals: int) -> Readings:
        rows = self._query("SELECT times, vals FROM journal WHERE asset = ? ORDER BY id", (asset,)).fetchall()
        times, values = (bytearray().join(row[i] for row in rows) for i in range(2))
        return Readings(np.frombuffer(times, "<i8"), np.frombuffer(values, "<f8").reshape(-1, signals))

    def results(
        self, asset: str, since: int = 0, most: int | None = None, until: int = LATEST, kind: str | None = None
    ) -> Iterator[list[tuple[int, bytes]]]:
        """Times and fields, in batches. With `most`, every nth row, so that no more than that come."""
        where = "FROM results WHERE asset = ? AND time >= ? AND time < ?" + " AND kind = ?" * bool(kind)
        values = (asset, since, until, *filter(None, [kind]))
        every = 1 if most is None else self._query(f"SELECT count(*) {where}", values).fetchone()[0] // most + 1
        # An odd stride falls on every time of day in turn.
        chosen = (
            f"SELECT id FROM (SELECT id, row_number() OVER (ORDER BY time DESC) n {where}) WHERE n % {every | 1} = 1"
        )
        thinned = f"FROM results WHERE id IN ({chosen})"
        cursor = self._query(f"SELECT time, fields {where if every == 1 else thinned} ORDER BY time", values)
        while rows := cursor.fetchmany(20_000):
            yield rows

    def kinds(self, asset: str) -> list[str]:
        """Those of an asset's results, the commonest first."""
        query = "SELECT kind FROM results WHERE asset = ? GROUP BY kind ORDER BY count(*) DESC"
        return [kind for (kind,) in self._query(query, (asset,))]

    def latest(self, asset: str) -> tuple[int, bytes] | None:
        query = "SELECT time, fields FROM results WHERE asset = ? ORDER BY time DESC LIMIT 1"
        return self._query(query, (asset,)).fetchone()

    def forecasts(self, asset: str, since: int = 0, until: int = LATEST) -> Iterator[list[StoredForecast]]:
        """In batches, by origin."""
        query = "SELECT asset, time, fields FROM forecasts WHERE asset = ? AND time >= ? AND time < ? ORDER BY time"
        cursor = self._query(query, (asset, since, until))
        while rows := cursor.fetchmany(2000):
            yield [StoredForecast(*row) for row in rows]

    def alerts(self, asset: str | None = None, most: int = -1) -> list[AlertEvent]:
        """The latest events, oldest first."""
        where, values = ("WHERE asset = ?", (asset,)) if asset else ("", ())
        rows = self._query(f"SELECT {ALERT_COLUMNS} FROM alerts {where} ORDER BY id DESC LIMIT ?", (*values, most))
        return [AlertEvent(*row) for row in rows][::-1]

    def rejects(self, most: int = -1) -> list[Reject]:
        """Newest first."""
        rows = self._query(
            "SELECT received, topic, reason, detail, payload FROM rejects ORDER BY id DESC LIMIT ?", (most,)
        )
        return [Reject(*row) for row in rows]

    def submit(self, asset: str, command: Command) -> int:
        """Queue a command, which the service carries out within a second, or when it next starts."""
        check_command(self.books(), asset, command, (self.latest(asset) or (0,))[0])
        added = self._query(
            "INSERT INTO commands (asset, command) VALUES (?, ?)", (asset, msgspec.json.encode(command))
        )
        return added.lastrowid or 0

    def commands(self) -> list[tuple[int, str, Command]]:
        rows = self._query("SELECT id, asset, command FROM commands ORDER BY id")
        return [(number, asset, msgspec.json.decode(body, type=Command)) for number, asset, body in rows]
