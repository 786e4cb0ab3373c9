"""An asset as it is stored: its checkpoint, its journal, and what it had learned under earlier configurations."""

import sqlite3
from dataclasses import replace
from typing import Literal, NamedTuple

from heatwatch.monitor.config.assets import AssetSpec
from heatwatch.monitor.engine.asset import Asset
from heatwatch.monitor.engine.layout import Layout
from heatwatch.monitor.engine.records import Readings, Span, Update
from heatwatch.monitor.store.history import StoredAsset


class FormerState(NamedTuple):
    """A checkpoint that a change of the configuration left behind. Undoing the change brings it back."""

    basis: str
    until: int  # the end of its last result
    has_its_results: bool  # no other configuration has rewritten those before `until`
    keep_readings_until: int  # by the wall clock; 0 if it can catch up from the stored steps
    state: bytes


def layouts(connection: sqlite3.Connection) -> dict[int, Layout]:
    return {number: Layout.from_text(text) for number, text in connection.execute("SELECT id, layout FROM layouts")}


def checkpoint(connection: sqlite3.Connection, asset: str) -> tuple[str, bytes] | None:
    """The basis and the state."""
    return connection.execute("SELECT basis, state FROM assets WHERE name = ?", (asset,)).fetchone()


def journal(
    connection: sqlite3.Connection,
    asset: str,
    basis: str,
    target: Layout,
    table: Literal["journal", "kept_readings"] = "journal",
) -> list[Readings]:
    """Batch by batch, in the target's columns. `basis` stands in for the layout that rows of format 1 lack."""
    query = f"SELECT times, vals, layout FROM {table} WHERE asset = ? ORDER BY id"
    rows = connection.execute(query, (asset,)).fetchall()
    known = layouts(connection) if any(row[2] != target.id for row in rows) else {}
    batches = []
    for times, values, number in rows:
        readings = Readings.unpacked(times, values)
        if number != target.id:
            source = target.under(basis) if number is None else known[number]
            readings = Readings(readings.times, target.take_readings(readings.values, source))
        batches.append(readings)
    return batches


def relabel(connection: sqlite3.Connection, asset: str, basis: str, spec: AssetSpec) -> None:
    """Take what was stored under `basis` as converted in the way of `spec`."""
    now = Layout.of(spec)
    for number, old in layouts(connection).items():
        if old.agrees_with(now.under(basis)):
            conversions = {signal: now.conversions.get(signal, each) for signal, each in old.conversions.items()}
            new = replace(old, conversions=conversions)
            connection.execute("INSERT OR IGNORE INTO layouts VALUES (?, ?)", (new.id, new.text))
            for table in ("steps", "journal"):
                query = f"UPDATE {table} SET layout = ? WHERE asset = ? AND layout = ?"
                connection.execute(query, (new.id, asset, number))
    connection.execute("UPDATE assets SET basis = ? WHERE name = ?", (spec.basis, asset))


def restore(connection: sqlite3.Connection, name: str, spec: AssetSpec) -> tuple[Asset, Readings] | None:
    """A copy of the asset at its checkpoint, and the readings since. None unless it is stored under this basis."""
    found = checkpoint(connection, name)
    if found is None or spec.changes_since(found[0]):
        return None
    batches = journal(connection, name, found[0], Layout.of(spec))
    return Asset(name, spec, found[1]), Readings.joined(batches, spec.width)


def unfinished(connection: sqlite3.Connection, stored: StoredAsset, spec: AssetSpec) -> Update:
    """All that follows the checkpoint, with the open step closed as at the end of a log."""
    found = restore(connection, stored.name, spec)
    return Update() if found is None else found[0].feed(found[1], final=True)


def baseline_periods(connection: sqlite3.Connection, asset: str, spec: AssetSpec) -> list[Span]:
    found = checkpoint(connection, asset)
    return Asset(asset, spec, found[1]).baseline_periods if found and not spec.changes_since(found[0]) else []


def former_states(connection: sqlite3.Connection, asset: str) -> list[FormerState]:
    """The latest first."""
    query = f"SELECT {', '.join(FormerState._fields)} FROM former_states WHERE asset = ? ORDER BY id DESC"
    return [FormerState(*row) for row in connection.execute(query, (asset,))]


def keeping_readings(connection: sqlite3.Connection, now: int) -> list[tuple[str, int]]:
    """The assets that have a former state which needs their readings, and until when."""
    query = "SELECT asset, max(keep_readings_until) FROM former_states WHERE keep_readings_until > ? GROUP BY asset"
    return connection.execute(query, (now,)).fetchall()
