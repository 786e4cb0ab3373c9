"""People's commands to the service, and what became of those that take a while."""

import sqlite3
from dataclasses import dataclass, replace

import msgspec

from heatwatch.monitor.engine.asset import RELEARNED
from heatwatch.monitor.engine.records import Command
from heatwatch.monitor.errors import InputError, ServiceError, nearest
from heatwatch.monitor.store import database
from heatwatch.monitor.store.history import History
from heatwatch.monitor.times import iso

REBUILDING = ("undo_cleaning", "relearn", "import")  # the actions that judge the past again
MOST_NOTE = 500  # characters


@dataclass
class Outcome:
    is_done: bool = False
    share: float = 0.0  # of the work
    error: str = ""
    text: str = ""


def checked_note(note: str) -> str:
    """As one line."""
    if len(note) > MOST_NOTE:
        raise InputError(f"a note may have {MOST_NOTE} characters, and this has {len(note):,}")
    return "".join(char if char.isprintable() else " " for char in note).strip()


def submit(connection: sqlite3.Connection, asset: str, command: Command) -> int:
    """Queue a command, which the service takes up within a second, or when it next starts. Returns its number."""
    command, history = replace(command, note=checked_note(command.note)), History(connection)
    if command.action not in REBUILDING:
        return history.submit(asset, command)
    if not database.is_current(connection):
        raise ServiceError("the service that is running is an older heatwatch; restart it first")
    if command.action != "import" and not history.assets(asset):
        raise InputError(f"there is no asset '{asset}'. {nearest(asset, (each.name for each in history.assets()))}")
    for start, end in command.periods:
        if end <= start:
            raise InputError(f"the period's end, {iso(end)}, must be later than its start, {iso(start)}")
    added = connection.execute(
        "INSERT INTO commands (asset, command) VALUES (?, ?)", (asset, msgspec.json.encode(command))
    )
    return added.lastrowid or 0


def outcome(connection: sqlite3.Connection, number: int) -> Outcome:
    row = connection.execute("SELECT outcome FROM outcomes WHERE command = ?", (number,)).fetchone()
    if row is not None:
        return msgspec.json.decode(row[0], type=Outcome)
    is_waiting = connection.execute("SELECT 1 FROM commands WHERE id = ?", (number,)).fetchone()
    return Outcome() if is_waiting else Outcome(is_done=True, share=1.0)


def cleanings(connection: sqlite3.Connection, asset: str) -> list[Command]:
    """Those in the audit trail that have not been undone, in order of time."""
    query = "SELECT time, event, message FROM alerts WHERE asset = ? AND alert = 'cleaning' ORDER BY id"
    last_word = {time: (event, message) for time, event, message in connection.execute(query, (asset,))}
    return [
        Command("cleaned", time, time=time, relearn=message.startswith(RELEARNED))
        for time, (event, message) in sorted(last_word.items())
        if event == "recorded"
    ]
