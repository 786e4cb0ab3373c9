"""Delimited text as tables: one for each part of the file that has a header of its own."""

import csv
import re
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from itertools import islice

import numpy as np
import polars as pl

from heatwatch.monitor.errors import InputError
from heatwatch.monitor.intake.logs import labview
from heatwatch.monitor.intake.logs.files import MOST_LINE, LogFile
from heatwatch.monitor.intake.logs.header import find_header, is_data, is_timed
from heatwatch.monitor.intake.logs.table import FAULT, LINE, MOST_COLUMNS, SAMPLE_ROWS, LogTable, Row
from heatwatch.monitor.intake.values.names import plain, split_unit

_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_MOST_HEADERS = 200  # that differ from the one before; the file is read again for each
_MOST_BLOCKS = 10_000  # of lines without numbers, that are remembered
csv.field_size_limit(MOST_LINE)


def delimited_tables(member: LogFile, wanted: Collection[str]) -> Iterator[LogTable]:
    start: int | None = 1
    for _ in range(_MOST_HEADERS):
        if start is None:
            return
        section = _Section(member, start, wanted)
        yield section.table()
        start = section.next_start()
    raise InputError(f"{member.name}:{start}: the header has changed {_MOST_HEADERS} times; split the file")


class _Section:
    """The lines from `start` up to a header with other names, another order or other units."""

    def __init__(self, member: LogFile, start: int, wanted: Collection[str]) -> None:
        self.member, self.start, self.wanted = member, start, wanted
        pieces = islice(self._pieces(start), 1 if start == 1 else 2)  # a later header may end one piece
        text = "".join(piece for _, piece in pieces)[: 2**20 + MOST_LINE]
        if not text.strip():
            raise InputError(f"{member.name}: the file is empty")
        if len(re.findall(r"[\x00-\x08\x0e-\x1a]", text[:2000])) > len(text[:2000]) / 50:
            raise InputError(f"{member.name}: this is not text, Parquet or a workbook")
        lines = text.split("\n", SAMPLE_ROWS)[:-1]
        self.separator = _separator(lines)
        self.rows = _records(lines, self.separator)
        self.is_labview = labview.is_labview(self.rows)
        self.header = find_header(self.rows, wanted)
        while self._is_later(self.header.name_row or 0):
            self.rows = self.rows[: self.header.name_row]
            self.header = find_header(self.rows, wanted)
        self.width = len(self.header.columns)
        if self.header.name_row is not None:  # data that are wider than their header mean a separator inside a value
            self.width = min(self.width, len(self.rows[self.header.name_row]))
        if self.width > MOST_COLUMNS:
            raise InputError(f"{member.name}: the table has more than {MOST_COLUMNS:,} columns")
        self._end: int | None = None
        self._is_read = self.is_labview  # its segments are one table
        self._differs: dict[str, bool] = {}

    def _is_later(self, name_row: int) -> bool:
        """Whether a like header and its readings stand above this one."""
        above = self.rows[:name_row]
        first = next((i for i, row in enumerate(above) if _is_like(row, self.rows[name_row])), name_row)
        return any(is_timed(row) and len(row) == len(above[first]) for row in above[first:])

    def table(self) -> LogTable:
        header, encoding = self.header, self.member.encoding.removesuffix("-sig").upper()
        names = "no header" if header.name_row is None else f"names in line {self.start + header.name_row}"
        table = LogTable(
            self.member.name if self.start == 1 else f"{self.member.name} from line {self.start}",
            f"{encoding} text, {_SEPARATORS[self.separator]}, {names}",
            header.columns[: self.width],
            self._batches,
            self.rows[header.first_data_row :],
            header.titles,
        )
        return labview.dated(table, self.rows[: header.first_data_row]) if self.is_labview else table

    def next_start(self) -> int | None:
        if not self._is_read:
            for _ in self._batches(range(min(self.width, 3))):
                pass
        return self._end

    def _pieces(self, first: int) -> Iterator[tuple[int, str]]:
        """From that line on."""
        for number, piece in self.member.pieces():
            if rest := piece.split("\n", max(first - number, 0))[-1]:
                yield max(first, number), rest

    def _batches(self, indices: Sequence[int]) -> Iterator[pl.DataFrame]:
        for number, piece in self._pieces(self.start + self.header.first_data_row):
            frame = _parse_piece(piece, number, self.separator, self.width, indices)
            end = None if self.is_labview else self._other_header(frame, piece)
            yield frame.head(end) if end is not None else frame
            if end is not None:
                self._end = number + end
                break
        self._is_read = True

    def _other_header(self, frame: pl.DataFrame, piece: str) -> int | None:
        """The first row of a run of lines without numbers that is a header, but not this one."""
        wordy = frame.with_row_index("row")
        for name in frame.columns[1:-1]:
            wordy = wordy.filter(~pl.col(name).str.contains(r"^\s*[-+]?[.,]?\d").fill_null(False))
        wordy = wordy.filter(pl.any_horizontal(pl.col(frame.columns[1:-1]).is_not_null()))
        if wordy.is_empty() or self.header.name_row is None:
            return None
        lines, rows = piece.split("\n"), wordy["row"].to_numpy()
        for run in np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1):
            first, end = int(run[0]), int(run[:30][-1]) + 1
            block = "\n".join(lines[first:end])
            if block not in self._differs and len(self._differs) < _MOST_BLOCKS:
                self._differs[block] = self._is_other(lines[first : end + 20], end - first)
            if self._differs.get(block):
                return first
        return None

    def _is_other(self, lines: list[str], wordy: int) -> bool:
        own = self.rows[self.header.name_row or 0]
        if not any(_is_like(row, own) for row in _records(lines[:wordy], self.separator)):
            return False
        new = find_header(_records(lines, self.separator), self.wanted).columns
        pairs = zip(new, self.header.columns[: self.width], strict=False)
        # A repeated header may leave out the row of units.
        is_same = all(one.names[0] == old.names[0] and set(one.units) <= set(old.units) for one, old in pairs)
        return not is_same or not all(column.names[0].startswith("column_") for column in new[self.width :])


def _is_like(row: Row, names: Row) -> bool:
    """Whether the row is a header with some of these names."""
    own, others = ({plain(split_unit(cell)[0]) for cell in each[:100]} - {""} for each in (row, names))
    return len(own) > 1 and len(own & others) >= min(len(others) / 2, 2) and not is_data(row)


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        return line.split()
    return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])


def _separator(lines: list[str]) -> str:
    """The first one that splits most lines alike. Commas come late, since they may be decimal marks."""
    if lines[0].lower().startswith("sep=") and lines[0][4:5] in _SEPARATORS:
        return lines[0][4]
    filled = [line for line in lines if line.strip()]
    tail = filled[len(filled) // 2 :]
    agreement = {}
    for separator in _SEPARATORS:
        widths = Counter(len(_split(line, separator)) for line in tail)
        agreement[separator] = 1 - widths[1] / len(tail)
    return next((separator for separator, share in agreement.items() if share >= 0.5), ",")


def _records(lines: list[str], separator: str) -> list[list[str]]:
    """A row for each line. A quoted cell may span a few lines, which leaves the later ones empty."""
    rows: list[list[str]] = []
    while len(rows) < len(lines):
        start, line = len(rows), lines[len(rows)]
        span = 0
        if line.count('"') % 2 and (line.startswith('"') or f'{separator}"' in line):
            closing = (n for n, later in enumerate(lines[start + 1 : start + 20], 1) if later.count('"') % 2)
            span = next(closing, 0)
            tail = lines[start + span].partition('"')[2]
            span = span if tail[:1] in ("", separator) else 0
        rows += [_split(" ".join(lines[start : start + span + 1]), separator), *[[]] * span]
    return rows


def _parse_piece(piece: str, number: int, separator: str, width: int, indices: Sequence[int]) -> pl.DataFrame:
    names = [str(i) for i in (*indices, width)]
    frame = None
    if separator != " " and f'{separator} "' not in piece:
        try:
            heading = separator.join(map(str, range(width + 1)))
            frame = pl.read_csv(
                f"{heading}\n{piece}".encode(),
                separator=separator,
                infer_schema=False,
                columns=names,
                truncate_ragged_lines=True,
            )
        except pl.exceptions.PolarsError:
            frame = None
    if frame is None or frame.height != piece.count("\n"):  # odd quotes: take the slow and careful way
        rows = _records(piece.split("\n")[:-1], separator)
        cells = {name: [row[int(name)] if int(name) < len(row) else None for row in rows] for name in names}
        frame = pl.DataFrame(cells, schema=dict.fromkeys(names, pl.String))
    overflow = pl.col(str(width)).str.strip_chars().str.len_bytes() > 0
    fault = pl.when(overflow).then(pl.lit("more fields than the header has")).alias(FAULT)
    return frame.select(*names[:-1], fault).with_row_index(LINE, number)
