"""An export as one Excel workbook: the work list, and then a sheet for each of its CSV files."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from itertools import count, islice
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import xlsxwriter
from xlsxwriter.exceptions import FileCreateError

from heatwatch.monitor.config.loading import Config
from heatwatch.monitor.errors import InputError, ServiceError
from heatwatch.monitor.outputs.files import inert
from heatwatch.monitor.store.history import History
from heatwatch.monitor.web.formats import Formats
from heatwatch.monitor.web.overview import in_order
from heatwatch.monitor.web.report import stored_card

_MOST_ROWS, _LONGEST_NAME = 2**20 - 1, 31  # below the heading, and of a sheet: Excel's limits
_MOST_SHEETS = 500  # each holds a file open while it is written
_TEXT_TABLES = ("alerts", "logbook", "rejects")
_TIME = re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?Z")
_SUMMARY = ("asset", "kind", "verdict", "health", "last_step", "lost_per_day", "lost_so_far", "service_due")


def write_workbook(config: Config, exported: Path, out: Path, end: int) -> None:
    """Of the files that an export up to `end` has put in the folder `exported`. Times are in the site's zone."""
    files = sorted(exported.glob("*.csv"), key=lambda path: (path.stem not in _TEXT_TABLES, path.stem))
    if len(files) > _MOST_SHEETS:
        raise InputError(f"that would be {len(files):,} sheets, and {_MOST_SHEETS} is the limit; export to a folder")
    formats, draft = Formats.of(config.site), exported / "workbook.xlsx"
    try:
        with xlsxwriter.Workbook(draft, {"constant_memory": True, "tmpdir": exported, "use_zip64": True}) as book:
            sheets = _Sheets(book, formats)
            sheets.add("Summary", _SUMMARY, _summary(config, formats, end))
            for path in files:
                with path.open(encoding="utf-8", newline="") as file:
                    rows = csv.reader(file)
                    read = _text if path.stem in _TEXT_TABLES else _number
                    sheets.add(unquote(path.stem), next(rows), ([read(cell) for cell in row] for row in rows))
    except FileCreateError as error:
        raise ServiceError(f"{out} cannot be written: {error}") from None
    draft.replace(out)


def _summary(config: Config, formats: Formats, end: int) -> list[list[Any]]:
    with History.visit(config.site.data_dir) as history:
        cards = in_order([stored_card(history, name, spec, end) for name, spec in history.specs(config).items()])

    def local(time: int | None) -> datetime | None:
        return formats.local(time) if time else None

    return [
        [c.name, c.kind.name, c.verdict, c.health, local(c.now), c.present_cost, c.lost_so_far, local(c.due)]
        for c in cards
    ]


def _text(cell: str) -> Any:
    """A workbook's text is never a formula, so it needs no apostrophe before it."""
    if _TIME.fullmatch(cell):
        return datetime.fromisoformat(cell)
    return cell[1:] if cell.startswith("'") and inert(cell[1:]) == cell else cell


def _number(cell: str) -> Any:
    try:
        return float(cell) if cell[-1:].isdigit() else _text(cell)
    except ValueError:
        return cell


class _Sheets:
    def __init__(self, book: Any, formats: Formats) -> None:
        self._book, self._zone, self._names = book, formats.zone, {"history"}  # which Excel keeps for itself
        self._heading, self._time = book.add_format({"bold": True}), book.add_format({"num_format": "yyyy-mm-dd hh:mm"})

    def add(self, title: str, heading: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
        """On as many sheets as the rows need."""
        rest: Iterator[Sequence[Any]] = iter(rows)
        first = next(rest, None)
        while True:
            sheet = self._book.add_worksheet(self._name(title))
            sheet.freeze_panes(1, 1)
            for column, name in enumerate(heading):
                sheet.set_column(column, column, 80 if name == "message" else max(len(name) + 2, 17))
                sheet.write_string(0, column, f"time ({self._zone})" if name == "time" else name, self._heading)
            if first is not None:
                self._write(sheet, 1, first)
            for number, row in enumerate(islice(rest, _MOST_ROWS - 1), 2):
                self._write(sheet, number, row)
            if (first := next(rest, None)) is None:
                return

    def _write(self, sheet: Any, number: int, row: Sequence[Any]) -> None:
        for column, value in enumerate(row):
            if isinstance(value, float):
                sheet.write_number(number, column, value)
            elif isinstance(value, datetime):
                sheet.write_datetime(number, column, value.astimezone(self._zone).replace(tzinfo=None), self._time)
            elif value:
                sheet.write_string(number, column, value)

    def _name(self, title: str) -> str:
        """One that Excel takes. A long one keeps its end, where a fleet's members differ."""
        plain = re.sub(r"[\[\]:*?/\\']", "_", title)
        endings = ("" if number == 1 else f" ({number})" for number in count(1))
        name = next(name for end in endings if (name := (plain + end)[-_LONGEST_NAME:]).lower() not in self._names)
        self._names.add(name.lower())
        return name
