"""A short table that a person keeps, such as labels or a logbook."""

import csv
import io
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from datetime import tzinfo
from pathlib import Path

import polars as pl

from heatwatch.monitor import times
from heatwatch.monitor.errors import InputError, excerpt
from heatwatch.monitor.intake.logs.files import LogFile, members
from heatwatch.monitor.intake.logs.table import FAULT, LINE
from heatwatch.monitor.intake.logs.tables import sheets, tables
from heatwatch.monitor.intake.values.fields import Column, Fields

_MOST_TITLES = 20  # rows above the names
Rows = list[tuple[int, dict[str, str]]]  # each with its line


def rows_of(path: Path, names: Mapping[str, Sequence[str]]) -> tuple[dict[str, str], Rows]:
    """The keys whose columns it has under one of their `names`, each with its heading; and the rows that are not empty.

    A log's reader would take a row of words for a heading. Here, every row below the names counts.
    """
    best: dict[str, int] = {}
    header, below = list[str](), list[tuple[int, list[str]]]()
    for member in members(path, lambda share: None):
        for rows in _readings(member):
            for number, (_, cells) in enumerate(rows[:_MOST_TITLES]):
                fields = Fields([Column.named(cell) for cell in cells])
                found = {key: i for key, each in names.items() if (i := fields.first_of(each)) is not None}
                if len(set(found.values())) > len(set(best.values())):
                    best, header, below = found, cells, rows[number + 1 :]
    for line, cells in below:
        if any(cell.strip() for cell in cells[len(header) :]):
            raise InputError(f"{path}:{line}: it has more cells than there are columns; put a note in double quotes")
    keyed = [(line, {key: "".join(cells[i : i + 1]).strip() for key, i in best.items()}) for line, cells in below]
    return {key: header[i] for key, i in best.items()}, [(line, cells) for line, cells in keyed if any(cells.values())]


def _readings(member: LogFile) -> Iterator[list[tuple[int, list[str]]]]:
    """Each way to read it as lines of cells."""
    if member.head(2) == b"PK":
        for _, frame in sheets(member):
            yield list(enumerate(map(list, frame.cast(pl.String).fill_null("").rows()), 1))
        return
    text = member.whole().decode(member.encoding, errors="replace").removeprefix("\ufeff")
    if text.startswith(("PAR1", "{", "[", "\ufffd")):
        for table in tables(member, ()):
            frames = [batch.drop(LINE, FAULT) for batch in table.batches(range(len(table.columns)))]
            cells = [["" if cell is None else str(cell) for cell in row] for frame in frames for row in frame.rows()]
            yield list(enumerate([[column.names[0] for column in table.columns], *cells]))
        return
    for delimiter in ",;\t":
        reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter)
        with suppress(csv.Error):
            yield [(reader.line_num, cells) for cells in reader if not "".join(cells).startswith("#")]


def moments(rows: Rows, zone: tzinfo) -> Callable[[dict[str, str], str], int]:
    """Reads a row's `start` or `end`. One date that can only be day first settles them all."""
    orders = (times.date_order(cells.get(key, "")) for _, cells in rows for key in ("start", "end"))
    day_first = next((order for order in orders if order is not None), None)

    def moment(cells: dict[str, str], key: str) -> int:
        try:
            return times.instant(cells[key], zone, day_first)
        except ValueError as error:
            raise InputError(f"the {key} '{excerpt(cells[key])}' {error}") from None

    return moment
