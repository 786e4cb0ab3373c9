"""Every file format as the same thing: named columns, and rows in batches."""

import csv
import io
import itertools
import re
import zipfile
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass

import polars as pl

from heatwatch.monitor.errors import InputError
from heatwatch.monitor.intake import payloads
from heatwatch.monitor.intake.logs.files import MOST_IN_MEMORY, MOST_LINE, Member
from heatwatch.monitor.intake.logs.header import Column, Header, find_header

LINE, FAULT = "line", "fault"  # in every batch, beside the columns asked for, which are named by their index
_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_SAMPLE_ROWS = 400
csv.field_size_limit(MOST_LINE)


@dataclass
class Table:
    name: str
    format: str  # in words, for the summary
    columns: list[Column]
    batches: Callable[[Sequence[int]], Iterator[pl.DataFrame]]
    decimal: str | None = None  # where the format fixes it
    sample: Sequence[Sequence[str]] = ()  # the first data rows, as text


def tables(member: Member, wanted: Collection[str]) -> Iterator[Table]:
    head = member.head(8)
    if head.startswith(b"PAR1"):
        yield _parquet(member)
    elif head.startswith(b"PK\x03\x04"):
        yield from _workbook(member, wanted)
    elif head.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{member.name}: this is an old Excel file; save it as .xlsx or CSV")
    else:
        text = next(member.pieces(), (1, ""))[1][: 2**20 + MOST_LINE]
        if not text.strip():
            raise InputError(f"{member.name}: the file is empty")
        is_json = text.lstrip()[:1] == "{" or "".join(text[:200].split())[:2] == "[{"
        yield _json(member, text.lstrip()[0] == "[") if is_json else _delimited(member, text, wanted)


def _describe(header: Header, word: str) -> str:
    return "no header" if header.name_row is None else f"names in {word} {header.name_row + 1}"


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


def _delimited(member: Member, text: str, wanted: Collection[str]) -> Table:
    lines = text.split("\n", _SAMPLE_ROWS)[:-1]
    if len(re.findall(r"[\x00-\x08\x0e-\x1a]", text[:2000])) > len(text[:2000]) / 50:
        raise InputError(f"{member.name}: this is not text, Parquet or a workbook")
    separator = _separator(lines)
    rows = _records(lines, separator)
    header = find_header(rows, wanted)
    width = len(header.columns)
    # Data that are wider than their header mean a separator inside a value.
    if header.name_row is not None:
        width = min(width, len(rows[header.name_row]))
    if width > 20_000:
        raise InputError(f"{member.name}: the table has more than 20,000 columns")

    def batches(indices: Sequence[int]) -> Iterator[pl.DataFrame]:
        for number, piece in member.pieces():
            skip = max(header.first_data_row + 1 - number, 0)
            piece = piece.split("\n", skip)[-1]
            if piece:
                yield _parse_piece(piece, number + skip, separator, width, indices)

    encoding = member.encoding.removesuffix("-sig").upper()
    words = f"{encoding} text, {_SEPARATORS[separator]}, {_describe(header, 'line')}"
    return Table(member.name, words, header.columns[:width], batches, None, rows[header.first_data_row :])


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


def _labelled(frame: pl.DataFrame, indices: Sequence[int], number: int) -> pl.DataFrame:
    chosen = [frame.to_series(i).alias(str(i)) for i in indices]
    return pl.DataFrame(chosen).with_columns(pl.lit(None, pl.String).alias(FAULT)).with_row_index(LINE, number)


def _parquet(member: Member) -> Table:
    try:
        scan = pl.scan_parquet(member.path, glob=False) if member.path else pl.scan_parquet(member.whole())
        names, height = scan.collect_schema().names(), scan.select(pl.len()).collect().item()
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        raise InputError(f"{member.name}: damaged Parquet: {error}") from None

    def batches(indices: Sequence[int]) -> Iterator[pl.DataFrame]:
        for start in range(0, height, 200_000):
            try:
                yield _labelled(scan.slice(start, 200_000).collect(), indices, start + 1)
            except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
                raise InputError(f"{member.name}: damaged Parquet: {error}") from None

    return Table(member.name, "Parquet", [Column.named(name) for name in names], batches)


def _workbook(member: Member, wanted: Collection[str]) -> Iterator[Table]:
    import fastexcel

    content = member.whole()
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            member.check_size(sum(item.file_size for item in archive.infolist()), MOST_IN_MEMORY)
        book = fastexcel.read_excel(content)
        for name in book.sheet_names:
            frame = book.load_sheet(name, header_row=None, skip_rows=0, dtypes="string").to_polars()
            if frame.height:
                yield _sheet(f"{member.name}[{name}]", frame, wanted)
    except (fastexcel.FastExcelError, zipfile.BadZipFile) as error:
        raise InputError(f"{member.name}: not a workbook that can be read: {str(error).splitlines()[0]}") from None


def _sheet(name: str, frame: pl.DataFrame, wanted: Collection[str]) -> Table:
    # A cell that holds only a time of day is dated at Excel's epoch.
    frame = frame.select(pl.all().cast(pl.String).str.replace(r"^1899-12-3[01] ", ""))
    rows = frame.head(_SAMPLE_ROWS).fill_null("").rows()
    header = find_header(rows, wanted)
    data = frame.slice(header.first_data_row)

    def batches(indices: Sequence[int]) -> Iterator[pl.DataFrame]:
        yield _labelled(data, indices, header.first_data_row + 1)

    return Table(
        name, f"workbook, {_describe(header, 'row')}", header.columns, batches, None, rows[header.first_data_row :]
    )


def _json(member: Member, is_array: bool) -> Table:
    """Each line, or each item of one array, is read like a message."""

    def samples() -> Iterator[tuple[int, payloads.Sample | str]]:
        if is_array:
            items = payloads.split_array(member.whole().decode(member.encoding, errors="replace"), member.name)
            numbered = enumerate(items, 1)
        else:
            lines = (line for _, piece in member.pieces() for line in piece.split("\n")[:-1])
            numbered = enumerate((line.encode() for line in lines), 1)
        for number, line in numbered:
            try:
                yield from ((number, sample) for sample in payloads.decode(line) if line.strip())
            except payloads.PayloadError as error:
                yield number, str(error).partition(":")[0]

    keys: dict[str, None] = {}
    for _, sample in samples():
        keys |= dict.fromkeys(sample if isinstance(sample, dict) else ())
        if len(keys) > 20_000:
            raise InputError(f"{member.name}: the records have more than 20,000 different fields")
    names = [key for key in keys if key and (key == payloads.OWN_TIME or "\0" not in key)]

    def batches(indices: Sequence[int]) -> Iterator[pl.DataFrame]:
        stream, chosen = samples(), [names[i] for i in indices]
        schema = {LINE: pl.UInt32, FAULT: pl.String} | {str(i): pl.String for i in indices}
        while part := list(itertools.islice(stream, 50_000)):
            rows = [
                (number, sample, *[None] * len(chosen))
                if isinstance(sample, str)
                else (number, None, *(_as_text(sample, key) for key in chosen))
                for number, sample in part
            ]
            yield pl.DataFrame(rows, schema=schema, orient="row")

    # A value's own time takes the name that is looked for first, and so wins over its record's.
    renamed = {payloads.OWN_TIME: "timestamp", "timestamp": "record timestamp"} if payloads.OWN_TIME in names else {}
    columns = [Column.named(renamed.get(name.lower(), name)) for name in names]
    return Table(member.name, "JSON" if is_array else "JSON Lines", columns, batches)


def _as_text(sample: payloads.Sample, key: str) -> str | None:
    if key not in sample:
        return None
    unit = sample.get(key + payloads.UNIT, "")
    return "null" if sample[key] is None else f"{sample[key]} {unit}".strip()
