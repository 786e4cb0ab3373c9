"""A JSON file as a table. Each line, each item of one array, or one whole document is read like a message."""

import itertools
import json
import re
from collections.abc import Iterator, Sequence
from typing import Any

import polars as pl

from heatwatch.monitor.errors import InputError
from heatwatch.monitor.intake.logs.files import LogFile
from heatwatch.monitor.intake.logs.table import FAULT, LINE, MOST_COLUMNS, SAMPLE_ROWS, LogTable
from heatwatch.monitor.intake.messages import documents, payloads
from heatwatch.monitor.intake.messages.payloads import Hints, PayloadError, Sample
from heatwatch.monitor.intake.values.fields import Column, Key

_CELLS_PER_BATCH = 500_000
_SPACE = re.compile(r"[\s,]*")


def is_json(head: str) -> bool:
    """Also below a comment or a code fence."""
    return re.match(r"\s*(?:(?://|```).*\n\s*)*+(\{|\[\s*(\{|\[\s*[\"\d]))", head) is not None


def json_table(member: LogFile, head: str, hints: Hints) -> LogTable:
    lines = [line.strip() for line in head.strip().split("\n")]
    # In JSON Lines nearly every line is a whole record. The head's last line may be cut short.
    whole_lines = sum(line[:1] in ("{", "[") and line[-1:] in ("}", "]") for line in lines[:-1])
    is_lines = len(lines) > 1 and 2 * whole_lines >= sum(map(bool, lines[:-1])) and lines[0] not in ("[", "{")
    records = None if is_lines else _records(member)

    def samples() -> Iterator[tuple[int, Sample | str]]:
        texts = (line for _, piece in member.pieces() for line in piece.split("\n")[:-1])
        for number, record in enumerate(texts if records is None else records, 1):
            try:
                if records is not None:
                    yield from ((number, sample) for sample in payloads.samples_of(record, hints))
                elif record.strip():
                    yield from ((number, sample) for sample in payloads.decode(record.encode(), hints))
            except PayloadError as error:
                yield number, str(error).partition(":")[0]

    firsts: dict[Key, list[str]] = {}  # each field's first values
    full: set[Key] = set()
    for _, sample in samples():
        if isinstance(sample, dict) and not full.issuperset(sample):
            for key in sample:
                if key not in full:
                    firsts.setdefault(key, []).append(_as_text(sample[key]))
                    full.update([key] if len(firsts[key]) >= SAMPLE_ROWS else [])
            if len(firsts) > MOST_COLUMNS:
                raise InputError(f"{member.name}: the records have more than {MOST_COLUMNS:,} different fields")
    keys = list(firsts)

    def batches(indices: Sequence[int]) -> Iterator[pl.DataFrame]:
        stream = samples()
        while part := list(itertools.islice(stream, max(_CELLS_PER_BATCH // (len(indices) + 4), 100))):
            sound = [{} if isinstance(sample, str) else sample for _, sample in part]
            cells = {str(i): [_as_text(each[keys[i]]) if keys[i] in each else None for each in sound] for i in indices}
            faults = [sample if isinstance(sample, str) else None for _, sample in part]
            frame = pl.DataFrame(cells | {FAULT: faults}, schema=dict.fromkeys((*cells, FAULT), pl.String))
            yield frame.with_columns(pl.Series(LINE, [number for number, _ in part]))

    rows = list(itertools.zip_longest(*firsts.values(), fillvalue=""))
    return LogTable(member.name, "JSON Lines" if is_lines else "JSON", [Column.at(key) for key in keys], batches, rows)


def _records(member: LogFile) -> list[Any]:
    text = member.whole().decode(member.encoding, errors="replace").strip()
    try:
        whole = [payloads.parse_json(text.encode())]
    except PayloadError as error:
        whole = _one_after_another(text)
        if not whole:
            raise InputError(f"{member.name}: {error}") from None
    are_records = [
        isinstance(each, list)
        and all(isinstance(item, dict) for item in each)
        and not (each and documents.is_senml(each))
        for each in whole
    ]
    return [
        record for each, is_split in zip(whole, are_records, strict=True) for record in (each if is_split else [each])
    ]


def _one_after_another(text: str) -> list[Any]:
    """Several indented documents, as `jq` writes them; nothing if the text is not that."""
    found, position, decoder = [], 0, json.JSONDecoder()
    try:
        while position < len(text):
            _, end = decoder.raw_decode(text, position)
            found.append(payloads.parse_json(text[position:end].encode()))
            position = end + len(match[0]) if (match := _SPACE.match(text, end)) else end
    except (ValueError, RecursionError):
        return []
    return found


def _as_text(value: Any) -> str:
    return "null" if value is None else json.dumps(value) if isinstance(value, dict | list) else str(value)
