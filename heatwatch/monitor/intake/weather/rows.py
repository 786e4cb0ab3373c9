"""Weather forecasts as files and messages hold them: `issued`, `time`, and `temperature` in °C."""

import math
from collections.abc import Callable, Iterable, Iterator
from datetime import tzinfo
from functools import cache
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from heatwatch.models.core.kind import Floats
from heatwatch.models.core.units import ZERO_CELSIUS
from heatwatch.monitor import times
from heatwatch.monitor.config import spellings
from heatwatch.monitor.config.wires import FAULT_CODES
from heatwatch.monitor.errors import InputError, excerpt
from heatwatch.monitor.intake.values.fields import Column
from heatwatch.monitor.intake.values.numbers import NO_VALUE, parse_number

COLUMNS = ("issued", "time", "temperature")
_COLDEST, _WARMEST = -90.0, 60.0  # °C
_MISSING = {*NO_VALUE, *(spelt for code in FAULT_CODES for spelt in (f"{code:g}", str(code)))}
_EXPECTED = 'expected JSON such as {"issued": ..., "forecast": [{"time": ..., "temperature": ...}, ...]}'


def of_file(path: Path, zone: tzinfo) -> Floats:
    """Three rows: the issue and the time in epoch s, and K."""
    from heatwatch.monitor.intake.logs.listing import rows_of

    found, rows = rows_of(path, {name: [name] for name in (*COLUMNS, "unit")})
    if lacking := [name for name in COLUMNS if name not in found]:
        raise InputError(f"{path}: expected the columns issued, time and temperature, but there is no '{lacking[0]}'")
    orders = map(times.date_order, dict.fromkeys(cells[key] for _, cells in rows for key in COLUMNS[:2]))
    moment = _clock(zone, next((order for order in orders if order is not None), None))
    in_heading = [unit for unit in Column.named(found["temperature"]).units if spellings.standard(unit)]
    units = {*in_heading, *(cells["unit"] for _, cells in rows if cells.get("unit"))} or {"degC"}
    if len({spellings.standard(unit) for unit in units}) > 1:
        raise InputError(f"{path}: it states several units: {excerpt(', '.join(sorted(units)))}")
    return _table(((f"{path}:{line}: ", cells) for line, cells in rows), moment, units.pop(), f"{path}: ")


def as_text(forecasts: Floats) -> Iterator[list[str | float]]:
    """The rows of such a file."""
    for issued, time, kelvin in forecasts.T.tolist():
        yield [*(times.iso(round(each * times.SECOND)) for each in (issued, time)), round(kelvin - ZERO_CELSIUS, 10)]


def of_message(payload: bytes, received: int, zone: tzinfo) -> Floats:
    """The same, from one forecast. Without `issued`, it was issued when it was `received`.

    It is a list of hours, by itself or under `forecast`; or lists of `time` and `temperature`, as Open-Meteo has them
    under `hourly`. `datetime` is Home Assistant's word for the time.
    """
    try:
        message = msgspec.json.decode(payload)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
        raise InputError(_EXPECTED) from None
    head = message if isinstance(message, dict) else {"forecast": message}
    hours, unit = head.get("forecast") or head.get("hourly") or head, head.get("unit", "degC")
    if isinstance(hours, dict):
        time, temperature = hours.get("time"), hours.get("temperature", hours.get("temperature_2m"))
        if isinstance(time, list) and isinstance(temperature, list) and len(time) == len(temperature):
            hours = [{"time": each, "temperature": value} for each, value in zip(time, temperature, strict=True)]
        else:
            hours = [hours]
    if isinstance(units := head.get("hourly_units"), dict):
        unit = units.get("temperature_2m", unit)
    if not isinstance(hours, list) or not all(isinstance(hour, dict) and "temperature" in hour for hour in hours):
        raise InputError(_EXPECTED)
    issued = head.get("issued", received / times.SECOND)
    cells = ({"issued": issued, "time": hour.get("datetime")} | hour for hour in hours)
    return _table(((f"hour {number}: ", each) for number, each in enumerate(cells, 1)), _clock(zone), str(unit), "")


def _clock(zone: tzinfo, order: times.Order | None = None) -> Callable[[str], float]:
    return cache(lambda text: times.instant(text, zone, order) / times.SECOND)


def _table(rows: Iterable[tuple[str, dict[str, Any]]], moment: Callable[[str], float], unit: str, whole: str) -> Floats:
    """Each row comes with its place, for errors. One without a temperature is left out."""
    factors = spellings.between(unit, "degC")
    if factors is None:
        raise InputError(f"{whole}'{excerpt(unit)}' is no unit of temperature")
    table = []
    for place, cells in rows:
        if str(cells["temperature"]).strip().lower() not in _MISSING:
            try:
                table.append(
                    (*(_time(cells, key, moment) for key in COLUMNS[:2]), _kelvin(cells["temperature"], *factors))
                )
            except InputError as error:
                raise InputError(f"{place}{error}") from None
    if not table:
        raise InputError(f"{whole}there is no temperature in it")
    return np.array(table).T


def _time(cells: dict[str, Any], key: str, moment: Callable[[str], float]) -> float:
    try:
        return moment(str(cells[key]))
    except ValueError as error:
        raise InputError(f"'{key}' is '{excerpt(cells[key])}', which {error}") from None


def _kelvin(value: Any, scale: float, offset: float) -> float:
    try:
        number = parse_number(str(value))
        celsius = scale * number.value + offset if number.unit in ("", "C", "°C", "degC") else math.nan
    except ValueError:
        celsius = math.nan
    if not _COLDEST <= celsius <= _WARMEST:
        expected = f"{_COLDEST:g} to {_WARMEST:g} °C, unless another `unit` is stated"
        raise InputError(f"'{excerpt(value)}' is no temperature of the air; expected {expected}")
    return celsius + ZERO_CELSIUS
