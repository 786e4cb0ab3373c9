"""The store's file: its schema, its version, and how it is opened."""

import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from itertools import chain
from pathlib import Path
from typing import Any

from heatwatch.monitor.errors import InputError, ServiceError

FILE_NAME = "heatwatch.db"
_APPLICATION_ID = 0x48545743
_CHECKED_SIZE = 2**29  # bytes; checking a larger store would hold up the start
_ROWS_AT_ONCE = 50  # in one INSERT
# Each asset's rows change a page of their own in each index. With SQLite's defaults, a commit for a thousand assets
# would overflow its cache, and have its log copied to the file at once.
_BUSY_PAGES = 5000  # of 4 kB

# Script n brings format n to format n + 1. A released script never changes.
MIGRATIONS = (
    """
    CREATE TABLE meta (key TEXT PRIMARY KEY, value BLOB NOT NULL);
    -- An asset's state is its checkpoint, followed by its readings in the journal.
    CREATE TABLE assets (
        name TEXT PRIMARY KEY, entry TEXT NOT NULL, kind TEXT NOT NULL, basis TEXT NOT NULL,
        alerts BLOB NOT NULL, notes BLOB NOT NULL, state BLOB NOT NULL
    );
    CREATE TABLE journal (id INTEGER PRIMARY KEY, asset TEXT NOT NULL, times BLOB NOT NULL, vals BLOB NOT NULL);
    CREATE INDEX journal_by_asset ON journal (asset);
    CREATE TABLE results (
        id INTEGER PRIMARY KEY AUTOINCREMENT, asset TEXT NOT NULL, kind TEXT NOT NULL, time INTEGER NOT NULL,
        is_ok INTEGER NOT NULL, fields BLOB NOT NULL, UNIQUE (asset, time)
    );
    CREATE TABLE forecasts (
        id INTEGER PRIMARY KEY AUTOINCREMENT, asset TEXT NOT NULL, time INTEGER NOT NULL, fields BLOB NOT NULL,
        UNIQUE (asset, time)
    );
    CREATE TABLE alerts (
        id INTEGER PRIMARY KEY AUTOINCREMENT, key TEXT NOT NULL UNIQUE, time INTEGER NOT NULL, asset TEXT NOT NULL,
        alert TEXT NOT NULL, event TEXT NOT NULL, severity TEXT NOT NULL, message TEXT NOT NULL,
        notify INTEGER NOT NULL
    );
    CREATE INDEX alerts_by_asset ON alerts (asset);
    -- The outbox: the id of the last row of each stream that each output has delivered.
    CREATE TABLE outbox (
        output TEXT NOT NULL, stream TEXT NOT NULL, position INTEGER NOT NULL, PRIMARY KEY (output, stream)
    );
    CREATE TABLE commands (id INTEGER PRIMARY KEY AUTOINCREMENT, asset TEXT NOT NULL, command BLOB NOT NULL);
    CREATE TABLE rejects (
        id INTEGER PRIMARY KEY, received INTEGER NOT NULL, topic TEXT NOT NULL, reason TEXT NOT NULL,
        detail TEXT NOT NULL, payload BLOB NOT NULL
    );
    CREATE TABLE births (source TEXT PRIMARY KEY, metrics BLOB NOT NULL);
    """,
    """
    -- What the columns of readings and steps mean. Journal rows of format 1 have none.
    CREATE TABLE layouts (id INTEGER PRIMARY KEY, layout TEXT NOT NULL);
    ALTER TABLE journal ADD COLUMN layout INTEGER;
    -- The inputs of each step up to the asset's checkpoint, in blocks.
    CREATE TABLE steps (
        id INTEGER PRIMARY KEY, asset TEXT NOT NULL, layout INTEGER NOT NULL, step INTEGER NOT NULL,
        first INTEGER NOT NULL, last INTEGER NOT NULL, is_baseline INTEGER NOT NULL, block BLOB NOT NULL
    );
    CREATE INDEX steps_by_asset ON steps (asset, last);
    -- What an asset had learned under an earlier configuration, and the readings that it has missed since.
    CREATE TABLE former_states (
        id INTEGER PRIMARY KEY, asset TEXT NOT NULL, basis TEXT NOT NULL, until INTEGER NOT NULL,
        has_its_results INTEGER NOT NULL, keep_readings_until INTEGER NOT NULL, state BLOB NOT NULL,
        UNIQUE (asset, basis)
    );
    CREATE TABLE kept_readings (
        id INTEGER PRIMARY KEY, asset TEXT NOT NULL, times BLOB NOT NULL, vals BLOB NOT NULL, layout INTEGER
    );
    CREATE INDEX kept_readings_by_asset ON kept_readings (asset);
    -- Rows that were worked out afterwards go only to the outputs that keep a history.
    ALTER TABLE results ADD COLUMN is_past INTEGER DEFAULT 0;
    ALTER TABLE forecasts ADD COLUMN is_past INTEGER DEFAULT 0;
    ALTER TABLE alerts ADD COLUMN is_past INTEGER DEFAULT 0;
    -- What those outputs must forget first.
    CREATE TABLE erasures (
        id INTEGER PRIMARY KEY AUTOINCREMENT, measurement TEXT NOT NULL, tags BLOB NOT NULL,
        since INTEGER NOT NULL, until INTEGER NOT NULL
    );
    CREATE TABLE outcomes (command INTEGER PRIMARY KEY, outcome BLOB NOT NULL);
    CREATE TABLE ratings (asset TEXT PRIMARY KEY, entry TEXT NOT NULL, rating REAL);
    """,
)


def is_damage(error: sqlite3.Error) -> bool:
    """Whether trying again cannot help, as it can with a full or busy disk."""
    return not isinstance(error, sqlite3.OperationalError)


def failure(path: Path, error: object) -> ServiceError:
    if isinstance(error, sqlite3.Error) and not is_damage(error):
        return ServiceError(f"{path}: {error}")
    return ServiceError(
        f"{path} is damaged ({error}) and has been left as it is. Restore a backup, or move it away to start anew"
    )


def _version(connection: sqlite3.Connection, path: Path) -> int:
    (version,) = connection.execute("PRAGMA user_version").fetchone()
    (application,) = connection.execute("PRAGMA application_id").fetchone()
    if application != _APPLICATION_ID and connection.execute("SELECT 1 FROM sqlite_master").fetchone():
        raise ServiceError(f"{path} is not a heatwatch store, and has been left as it is")
    if version > len(MIGRATIONS):
        raise ServiceError(f"{path} has format {version}, from a later heatwatch; upgrade to open it")
    return version


def open_for_service(folder: Path) -> sqlite3.Connection:
    """Create, check and migrate. Every commit on this connection reaches the disk before it returns."""
    path = folder / FILE_NAME
    try:
        if path.exists() and path.stat().st_size:
            # Read-only, so that not even a checkpoint touches a damaged file.
            with closing(sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True)) as probe:
                _version(probe, path)
                if (
                    path.stat().st_size < _CHECKED_SIZE
                    and (verdict := probe.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok"
                ):
                    raise failure(path, " ".join(verdict.split()))
        connection = sqlite3.connect(path, timeout=30, check_same_thread=False)
        connection.execute("PRAGMA journal_mode = WAL")
        connection.execute("PRAGMA synchronous = FULL")
        connection.execute(f"PRAGMA cache_size = {_BUSY_PAGES}")
        connection.execute(f"PRAGMA wal_autocheckpoint = {_BUSY_PAGES}")
        for version in range(_version(connection, path), len(MIGRATIONS)):
            stamp = f"PRAGMA application_id = {_APPLICATION_ID}; PRAGMA user_version = {version + 1};"
            connection.executescript(f"BEGIN; {MIGRATIONS[version]} {stamp} COMMIT;")
    except sqlite3.Error as error:
        raise failure(path, error) from None
    return connection


def insert_many(connection: sqlite3.Connection, insert: str, rows: Sequence[Sequence[Any]]) -> None:
    """`insert` lacks its VALUES. Many rows go in one statement, since after each we wait for Python's lock."""
    if rows:
        row, whole = f"({', '.join('?' * len(rows[0]))})", len(rows) - len(rows) % _ROWS_AT_ONCE
        parts = (list(chain(*rows[start : start + _ROWS_AT_ONCE])) for start in range(0, whole, _ROWS_AT_ONCE))
        connection.executemany(f"{insert} VALUES {', '.join([row] * _ROWS_AT_ONCE)}", parts)
        connection.executemany(f"{insert} VALUES {row}", rows[whole:])


@contextmanager
def visit(folder: Path, write: bool = False) -> Iterator[sqlite3.Connection]:
    """One transaction on an existing store, whether or not the service is running."""
    path = folder / FILE_NAME
    if not path.is_file():
        raise InputError(f"there is no store at {path}; 'heatwatch run' makes it")
    try:
        uri = f"{path.resolve().as_uri()}?mode={'rw' if write else 'ro'}"
        with closing(sqlite3.connect(uri, uri=True, timeout=30)) as connection, connection:
            if _version(connection, path) < len(MIGRATIONS):
                _add_empty_tables(connection)
            connection.execute("BEGIN IMMEDIATE" if write else "BEGIN")
            yield connection
    except sqlite3.Error as error:
        raise failure(path, error) from None


def _add_empty_tables(connection: sqlite3.Connection) -> None:
    """A visit leaves an older format as it is, for a backup's sake, and sees the tables that it lacks as empty."""
    present = {name for (name,) in connection.execute("SELECT name FROM sqlite_master")}
    with closing(sqlite3.connect(":memory:")) as model:
        model.executescript("".join(MIGRATIONS))
        for name, definition in model.execute("SELECT name, sql FROM sqlite_master WHERE type = 'table'"):
            if name not in present and not name.startswith("sqlite_"):
                connection.execute(definition.replace("CREATE TABLE", "CREATE TEMP TABLE"))


def is_current(connection: sqlite3.Connection) -> bool:
    return bool(connection.execute("PRAGMA user_version").fetchone()[0] == len(MIGRATIONS))


def backup(folder: Path, target: Path) -> None:
    """A consistent copy in one file."""
    if target.exists():
        raise InputError(f"{target} exists already")
    partial = target.with_name(f"{target.name}.partial")
    target.parent.mkdir(parents=True, exist_ok=True)
    with visit(folder) as source, closing(sqlite3.connect(partial)) as copy:
        source.backup(copy)
        copy.execute("PRAGMA journal_mode = DELETE")
    partial.replace(target)
