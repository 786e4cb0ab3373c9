"""Questions to the store, and the one thing that others may add to it: a command for the service."""

import sqlite3
from collections.abc import Iterator
from typing import NamedTuple

import msgspec
import numpy as np

from heatwatch.monitor.engine.alerts import AlertBook
from heatwatch.monitor.engine.records import AlertEvent, Command, Readings, Reject
from heatwatch.monitor.errors import InputError, nearest
from heatwatch.monitor.times import DAY, iso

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

    def books(self) -> dict[str, AlertBook]:
        return {asset.name: asset.alerts for asset in self.assets()} | {SERVICE: self.service_alerts()}

    def checkpoint(self, asset: str) -> bytes:
        return self._query("SELECT state FROM assets WHERE name = ?", (asset,)).fetchone()[0]

    def journal(self, asset: str, signals: int) -> Readings:
        rows = self._query("SELECT times, vals FROM journal WHERE asset = ? ORDER BY id", (asset,)).fetchall()
        times, values = (bytearray().join(row[i] for row in rows) for i in range(2))
        return Readings(np.frombuffer(times, "<i8"), np.frombuffer(values, "<f8").reshape(-1, signals))

    def results(self, asset: str, since: int = 0, most: int | None = None) -> Iterator[list[tuple[int, bytes]]]:
        """Times and fields, in batches. With `most`, every nth row, so that no more than that come."""
        where = "FROM results WHERE asset = ? AND time >= ?"
        every = 1 if most is None else self._query(f"SELECT count(*) {where}", (asset, since)).fetchone()[0] // most + 1
        # An odd stride falls on every time of day in turn.
        chosen = (
            f"SELECT id FROM (SELECT id, row_number() OVER (ORDER BY time DESC) n {where}) WHERE n % {every | 1} = 1"
        )
        thinned = f"FROM results WHERE id IN ({chosen})"
        cursor = self._query(f"SELECT time, fields {where if every == 1 else thinned} ORDER BY time", (asset, since))
        while rows := cursor.fetchmany(20_000):
            yield rows

    def latest(self, asset: str) -> tuple[int, bytes] | None:
        query = "SELECT time, fields FROM results WHERE asset = ? ORDER BY time DESC LIMIT 1"
        return self._query(query, (asset,)).fetchone()

    def estimates(self, asset: str, most: int) -> list[tuple[int, bytes]]:
        """The last results that are `ok`, newest first, if they are recent."""
        recent = "SELECT time, is_ok, fields FROM results WHERE asset = ? ORDER BY time DESC LIMIT 500"
        return self._query(f"SELECT time, fields FROM ({recent}) WHERE is_ok LIMIT ?", (asset, most)).fetchall()

    def forecasts(self, asset: str, since: int = 0) -> Iterator[list[StoredForecast]]:
        """In batches, by origin."""
        query = "SELECT asset, time, fields FROM forecasts WHERE asset = ? AND time >= ? ORDER BY time"
        cursor = self._query(query, (asset, since))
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
