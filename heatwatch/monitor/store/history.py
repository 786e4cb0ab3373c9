"""Questions to the store, and the little that others than its owner add to it."""

import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import msgspec

from heatwatch.models.core.facts import Facts
from heatwatch.monitor.config.assets import AssetSpec
from heatwatch.monitor.config.loading import Config
from heatwatch.monitor.engine.alerts import AlertBook
from heatwatch.monitor.engine.records import AlertEvent, Command, Reject
from heatwatch.monitor.store import database
from heatwatch.monitor.times import LATEST

SERVICE = "heatwatch"  # stands for the service itself in alerts
ALERT_COLUMNS = "time, asset, alert, event, severity, message, notify, facts, person, note"
_EVENTS = f"SELECT {ALERT_COLUMNS} FROM alerts WHERE NOT is_notice"
Value = TypeVar("Value")
_read_facts = msgspec.json.Decoder(Facts).decode


def stored_event(*row: Any) -> AlertEvent:
    """From `ALERT_COLUMNS`."""
    time, asset, alert, event, severity, message, notify, facts, by, note = row
    return AlertEvent(time, asset, alert, event, severity, message, bool(notify), _read_facts(facts), by, note)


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

    @classmethod
    @contextmanager
    def visit(cls, folder: Path, write: bool = False) -> Iterator["History"]:
        with database.visit(folder, write) as connection:
            yield cls(connection)

    def specs(self, config: Config) -> dict[str, AssetSpec]:
        """Of the stored assets that are still configured."""
        return {each.name: spec for each in self.assets() if (spec := config.spec_of(each.entry, each.name))}

    def meta(self, key: str, of_type: type[Value], absent: Value) -> Value:
        """One of the small things that the service remembers, as JSON."""
        row = self._query("SELECT value FROM meta WHERE key = ?", (key,)).fetchone()
        return msgspec.json.decode(row[0], type=of_type) if row else absent

    def set_meta(self, key: str, value: object) -> None:
        self._query("INSERT OR REPLACE INTO meta VALUES (?, ?)", (key, msgspec.json.encode(value)))

    def service_alerts(self) -> AlertBook:
        return self.meta("alerts", AlertBook, AlertBook(SERVICE))

    def book(self, asset: str) -> AlertBook:
        row = self._query("SELECT alerts FROM assets WHERE name = ?", (asset,)).fetchone()
        return msgspec.json.decode(row[0], type=AlertBook) if row else AlertBook(asset)

    def books(self) -> dict[str, AlertBook]:
        return {asset.name: asset.alerts for asset in self.assets()} | {SERVICE: self.service_alerts()}

    def last_id(self, table: str) -> int:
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

    def newest_alerts(self, most: int) -> list[AlertEvent]:
        """By their own times, newest first. An import records old events after new ones."""
        rows = self._query(f"{_EVENTS} ORDER BY time DESC, id DESC LIMIT ?", (most,))
        return [stored_event(*row) for row in rows]

    def alerts_between(self, start: int, end: int) -> list[AlertEvent]:
        rows = self._query(f"{_EVENTS} AND time >= ? AND time < ? ORDER BY id", (start, end))
        return [stored_event(*row) for row in rows]

    def results(
        self, asset: str, since: int = 0, most: int | None = None, until: int = LATEST, kind: str | None = None
    ) -> Iterator[list[tuple[int, bytes]]]:
        """Times and fields, in batches. With `most`, every nth row, so that no more than that come."""
        where = "FROM results WHERE asset = ? AND time >= ? AND time < ?" + (" AND kind = ?" if kind else "")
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
        where, values = ("AND asset = ?", (asset,)) if asset else ("", ())
        rows = self._query(f"{_EVENTS} {where} ORDER BY id DESC LIMIT ?", (*values, most))
        return [stored_event(*row) for row in rows][::-1]

    def sent(self, most: int) -> list[AlertEvent]:
        """The latest events that were meant for receivers, oldest first; also those that no longer hold."""
        query = f"SELECT {ALERT_COLUMNS} FROM alerts WHERE notify AND NOT is_past ORDER BY id DESC LIMIT ?"
        return [stored_event(*row) for row in self._query(query, (most,))][::-1]

    def rejects(self, most: int = -1) -> list[Reject]:
        """Newest first."""
        rows = self._query(
            "SELECT received, topic, reason, detail, payload FROM rejects ORDER BY id DESC LIMIT ?", (most,)
        )
        return [Reject(*row) for row in rows]

    def commands(self) -> list[tuple[int, str, Command]]:
        rows = self._query("SELECT id, asset, command FROM commands ORDER BY id")
        return [(number, asset, msgspec.json.decode(body, type=Command)) for number, asset, body in rows]
