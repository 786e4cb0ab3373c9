"""A file of any format as tables; and the reading of Parquet and workbooks."""

import io
import re
import zipfile
import zlib
from collections.abc import Collection, Iterable, Iterator, Sequence
from pathlib import Path

import polars as pl

from heatwatch.monitor.errors import InputError, excerpt
from heatwatch.monitor.intake.logs.delimited import delimited_tables
from heatwatch.monitor.intake.logs.files import MOST_IN_MEMORY, LogFile
from heatwatch.monitor.intake.logs.header import find_header
from heatwatch.monitor.intake.logs.json_logs import is_json, json_table
from heatwatch.monitor.intake.logs.table import FAULT, LINE, SAMPLE_ROWS, LogTable, as_text
from heatwatch.monitor.intake.messages.payloads import Hints
from heatwatch.monitor.intake.values.fields import Column

__all__ = ["LINE", "sheets", "tables"]

_CELL = re.compile(rb"""<(?:\w+:)?c\s[^>]*?\br=["']([A-Za-z]{1,9})([0-9]{1,12})["'][^>]*(?<!/)>""")
_FREE_CELLS, _MOST_EMPTY_PER_FILLED = 5_000_000, 20  # in the rectangle of a sheet, all of which is held in memory
_PARQUET_CELLS = 2_000_000  # in a batch


def tables(member: LogFile, wanted: Collection[str], hints: Hints | None = None) -> Iterator[LogTable]:
    """`wanted` are names that the tables should have."""
    head = member.head(8)
    if head.startswith(b"PK\x03\x04"):
        yield from (_sheet(f"{member.name}[{name}]", name, frame, wanted) for name, frame in sheets(member))
        return
    if head.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{member.name}: this is an old Excel file; save it as .xlsx or CSV")
    if head.startswith(b"PAR1"):
        found: Iterable[LogTable] = [_parquet(member)]
    elif is_json(start := member.head(2**20).decode(member.encoding, errors="replace")):
        found = [json_table(member, start, hints or Hints())]
    else:
        found = delimited_tables(member, wanted)
    for table in found:
        table.stem = re.sub(r"(\.[A-Za-z][A-Za-z0-9]{1,6})?(\.gz)?$", "", Path(member.name).name, count=1)
        yield table


def _labelled(frame: pl.DataFrame, number: int) -> pl.DataFrame:
    return frame.with_columns(pl.lit(None, pl.String).alias(FAULT)).with_row_index(LINE, number)


def _parquet(member: LogFile) -> LogTable:
    try:
        scan = pl.scan_parquet(member.path, glob=False) if member.path else pl.scan_parquet(member.whole())
        names, height = scan.collect_schema().names(), scan.select(pl.len()).collect().item()
        sample = list(zip(*(as_text(column).to_list() for column in scan.head(SAMPLE_ROWS).collect()), strict=True))
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        raise InputError(f"{member.name}: damaged Parquet: {error}") from None

    def batches(indices: Sequence[int]) -> Iterator[pl.DataFrame]:
        chosen, rows = scan.select(pl.nth(i).alias(str(i)) for i in indices), max(_PARQUET_CELLS // len(indices), 1000)
        for start in range(0, height, rows):
            try:
                yield _labelled(chosen.slice(start, rows).collect(), start + 1)
            except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
                raise InputError(f"{member.name}: damaged Parquet: {error}") from None

    return LogTable(member.name, "Parquet", [Column.named(name) for name in names], batches, sample)


def sheets(member: LogFile) -> Iterator[tuple[str, pl.DataFrame]]:
    """Each filled sheet of a workbook with its name, as text and without a header."""
    import fastexcel

    content = member.whole()
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            member.check_size(sum(item.file_size for item in archive.infolist()), MOST_IN_MEMORY)
            for part in archive.namelist():
                if part.endswith(".xml"):
                    _check_extent(member, part, archive.read(part))
        book = fastexcel.read_excel(content)
        for name in book.sheet_names:
            frame = book.load_sheet(name, header_row=None, skip_rows=0, dtypes="string").to_polars()
            if frame.height:
                yield name, frame
    except (fastexcel.FastExcelError, zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise InputError(f"{member.name}: not a workbook that can be read: {excerpt(error, 100)}") from None


def _check_extent(member: LogFile, part: str, xml: bytes) -> None:
    """A sheet is loaded as one rectangle, so a stray cell far from the rest would take all the memory."""
    count, last_row, last_column = 0, (0, b""), (0, b"", b"")
    for match in _CELL.finditer(xml):
        letters, digits = match.groups()
        count += 1
        last_row, last_column = max(last_row, (int(digits), letters)), max(last_column, (len(letters), letters, digits))
    width = sum(26**place * (letter - 64) for place, letter in enumerate(reversed(last_column[1].upper())))
    if width * last_row[0] > max(_FREE_CELLS, _MOST_EMPTY_PER_FILLED * count):
        cells = dict.fromkeys((f"{last_row[1].decode()}{last_row[0]}", b"".join(last_column[1:]).decode()))
        raise InputError(
            f"{member.name}: {Path(part).stem} has {count:,} cells, but reaches to {' and '.join(cells)}; "
            "delete the stray cell, or save the table as CSV"
        )


def _sheet(name: str, stem: str, frame: pl.DataFrame, wanted: Collection[str]) -> LogTable:
    # A cell that holds only a time of day is dated at Excel's epoch.
    frame = frame.select(pl.all().cast(pl.String).str.replace(r"^1899-12-3[01] ", ""))
    rows = frame.head(SAMPLE_ROWS).fill_null("").rows()
    header = find_header(rows, wanted)
    data = frame.slice(header.first_data_row)

    def batches(indices: Sequence[int]) -> Iterator[pl.DataFrame]:
        yield _labelled(data.select(pl.nth(i).alias(str(i)) for i in indices), header.first_data_row + 1)

    words = "workbook, no header" if header.name_row is None else f"workbook, names in row {header.name_row + 1}"
    return LogTable(name, words, header.columns, batches, rows[header.first_data_row :], header.titles, stem)
