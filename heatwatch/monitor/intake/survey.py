"""What a log or a broker offers, before there is any configuration."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import UTC
from pathlib import Path

import numpy as np
import polars as pl

from heatwatch.models.core.kind import Floats
from heatwatch.monitor.config.assets import SPARKPLUG
from heatwatch.monitor.config.schema import Clock
from heatwatch.monitor.engine.records import Message
from heatwatch.monitor.errors import InputError
from heatwatch.monitor.intake import payloads, recording, sparkplug
from heatwatch.monitor.intake.logs.clock import NO_TIME, TimeColumn, time_columns
from heatwatch.monitor.intake.logs.files import members
from heatwatch.monitor.intake.logs.header import first_of, locate
from heatwatch.monitor.intake.logs.numbers import Marks, to_numbers
from heatwatch.monitor.intake.logs.reader import UNIT_COLUMNS, long_layout
from heatwatch.monitor.intake.logs.tables import Table, tables
from heatwatch.monitor.intake.names import TIME_NAMES, plain, split_unit
from heatwatch.monitor.intake.values import parse_number

_MOST_COLUMNS, _ROWS_PER_BATCH = 200, 2000


@dataclass
class Offer:
    field: str
    units: tuple[str, ...]  # text that may be its unit
    values: Floats  # side by side with those of the other offers
    topic: str = ""


@dataclass
class Survey:
    offers: list[Offer]
    span: float = 0.0  # s, if known
    is_local: bool = False  # its times carry no offset
    time_keys: dict[str, object] = field(default_factory=dict)  # that reading it needs, as guesses


def survey_log(path: Path) -> Survey:
    for member in members(path, lambda share: None):
        if recording.is_recording(member.head().decode(errors="replace")):
            return survey_messages(list(recording.decode(next(member.pieces())[1].split("\n"), [])))
        for table in tables(member, ()):
            return _survey_table(table)
    raise InputError(f"{path} holds no log")


def _survey_table(table: Table) -> Survey:
    survey, long = Survey([]), long_layout(table)
    try:
        clock_columns = time_columns(table, Clock(), long or ())
    except InputError:
        clock_columns, survey.time_keys = [], {"period": "1 min"}
    clock = TimeColumn(table, Clock(start="2025-01-01"), UTC, clock_columns, None)
    wanted = list(long or [i for i in range(len(table.columns)) if i not in clock_columns][:_MOST_COLUMNS])
    unit_column = [i for i in [first_of(table.columns, UNIT_COLUMNS)] if long and i is not None]
    parts = []
    for batch in table.batches(sorted({*wanted, *clock_columns, *unit_column})):
        clock.in_doubt(batch)
        parts.append(batch if long else batch.gather_every(batch.height // _ROWS_PER_BATCH + 1))
        if long and sum(map(len, parts)) > 2_000_000:
            break
    if not parts:
        raise InputError(f"{table.name} has no rows of data")
    rows = pl.concat(parts)
    if clock.in_doubt(rows):
        clock.day_first = survey.time_keys["day_first"] = True
    stamps = clock.read(rows)[0]
    if clock.is_elapsed or not clock_columns:
        survey.time_keys["start"] = "2025-01-01 00:00"
    valid = stamps[stamps != NO_TIME]
    survey.span, survey.is_local = float(np.ptp(valid)) / 1e6 if len(valid) else 0.0, clock.was_local

    marks = Marks(None)
    for i in wanted:
        marks.study(rows[str(i)])

    def numbers(i: int) -> Floats:
        values = to_numbers(rows[str(i)], marks.of(str(i)) or ".", lambda value, unit: value)[0]
        return np.where(np.isfinite(values), values, np.nan)

    if long:
        units = {
            ("", name): str(unit or "")
            for i in unit_column
            for name, unit in rows.select(str(long[0]), str(i)).unique().rows()
        }
        order = np.argsort(stamps, kind="stable")
        names = rows[str(long[0])].cast(pl.String).fill_null("").to_numpy()[order]
        survey.offers = _side_by_side([("", name) for name in names], numbers(long[1])[order], units)
        return survey
    for i in wanted:
        column, values = table.columns[i], numbers(i)
        if np.isfinite(values).any():
            name = next(name for name in column.names if locate(table.columns, name) == [i])
            survey.offers.append(Offer(name, column.units, values))
    return survey


def survey_messages(messages: Sequence[Message]) -> Survey:
    keys, values, units = [], [], {}
    births: sparkplug.Births = {}
    for topic, payload, *_ in messages:
        try:
            is_sparkplug = topic.startswith(SPARKPLUG) and topic.count("/") in (3, 4)
            samples = sparkplug.decode(topic, payload, births) if is_sparkplug else payloads.decode(payload)
        except payloads.PayloadError:
            continue
        topic = topic.replace("BIRTH/", "DATA/") if is_sparkplug else topic
        for sample in samples:
            seen: set[tuple[str, object]] = set()  # one value may go by several names
            for key, raw in sorted(sample.items(), key=lambda item: len(item[0])):
                if (
                    "\0" in key
                    or plain(key) in (*TIME_NAMES, "q", "v", "id")
                    or (key.rpartition(".")[2], str(raw)) in seen
                ):
                    continue
                seen.add((key, str(raw)))
                try:
                    value = parse_number(str(raw), ".").value
                except ValueError:
                    continue
                keys.append((topic, key))
                values.append(value if np.isfinite(value) else np.nan)
                units[topic, key] = str(sample.get(key + payloads.UNIT, ""))
    return Survey(_side_by_side(keys, np.array(values), units))


def _side_by_side(keys: list[tuple[str, str]], values: Floats, units: dict[tuple[str, str], str]) -> list[Offer]:
    """Values that came one at a time, each held until its next."""
    rows: dict[tuple[str, str], list[int]] = {}
    for i, key in enumerate(keys):
        rows.setdefault(key, []).append(i)
    moments = np.unique(np.linspace(0, len(keys) - 1, _ROWS_PER_BATCH).astype(int))
    offers = []
    for (topic, name), own in list(rows.items())[:_MOST_COLUMNS]:
        held = values[own][np.maximum(np.searchsorted(own, moments, "right") - 1, 0)]
        offers.append(Offer(name, (units.get((topic, name), ""), split_unit(name)[1]), held, topic))
    return offers
