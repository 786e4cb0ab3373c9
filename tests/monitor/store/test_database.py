import sqlite3
from contextlib import closing

import pytest

from heatwatch.monitor.store.database import insert_many


@pytest.mark.parametrize("count", [0, 1, 49, 50, 51, 170])
def test_rows_are_inserted_in_their_order_and_a_repeat_costs_only_itself(count):
    rows = [(n * 7 % 150, f"row {n}") for n in range(count)]
    with closing(sqlite3.connect(":memory:")) as db:
        db.execute("CREATE TABLE t (id INTEGER PRIMARY KEY, key UNIQUE, text)")
        insert_many(db, "INSERT OR IGNORE INTO t (key, text)", rows)
        assert db.execute("SELECT key, text FROM t ORDER BY id").fetchall() == rows[:150]
