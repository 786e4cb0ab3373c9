"""The `baseline` setting: a duration from the first reading, or periods between dates."""

from datetime import UTC, date, datetime, tzinfo
from typing import Annotated, Any, NamedTuple

from pydantic import PlainSerializer, PlainValidator, ValidationInfo, WithJsonSchema

from heatwatch.models.core.units import CENTURY, read_quantity


class Period(NamedTuple):
    """From `start` up to, and not including, `end`; epoch s."""

    start: float
    end: float


class Dated(float):
    """A baseline by dates. As a number it is their total length in s, which is what a user's own kind reads."""

    periods: tuple[Period, ...]

    @classmethod
    def of(cls, periods: list[Period]) -> "Dated":
        """Periods that overlap are joined."""
        joined: list[Period] = []
        for start, end in sorted(periods):
            if joined and start <= joined[-1].end:
                joined[-1] = Period(joined[-1].start, max(end, joined[-1].end))
            else:
                joined.append(Period(start, end))
        baseline = cls(sum(end - start for start, end in joined))
        baseline.periods = tuple(joined)
        return baseline


def periods_of(baseline: float) -> tuple[Period, ...]:
    """In order of time. Empty for a plain duration."""
    return baseline.periods if isinstance(baseline, Dated) else ()


def _instant(value: Any, zone: tzinfo) -> float:
    try:
        moment = datetime.fromisoformat(value.isoformat() if isinstance(value, date) else str(value).strip())
    except ValueError:
        raise ValueError(f"expected a date such as 2025-03-01 or 2025-03-01 06:00, but found '{value}'") from None
    return moment.replace(tzinfo=moment.tzinfo or zone).timestamp()


def _period(keys: Any, zone: tzinfo) -> Period:
    if not isinstance(keys, dict) or set(keys) != {"from", "to"}:
        raise ValueError("a period has the keys 'from' and 'to', as in {from: 2025-03-01, to: 2025-03-15}")
    period = Period(_instant(keys["from"], zone), _instant(keys["to"], zone))
    if period.end <= period.start:
        raise ValueError(f"'to' ({keys['to']}) must be later than 'from' ({keys['from']})")
    return period


def _baseline(value: Any, info: ValidationInfo) -> float:
    if isinstance(value, Dated):
        return value
    if value and isinstance(value, dict | list):
        zone = (info.context or {}).get("zone", UTC)
        return Dated.of([_period(keys, zone) for keys in (value if isinstance(value, list) else [value])])
    length = read_quantity(value, "s", "10 min")
    if not 0 < length <= CENTURY:
        raise ValueError(f"it must be above 0 and at most 100 years, but is '{value}'")
    return length


_PERIOD_SCHEMA = {
    "type": "object",
    "properties": {"from": {"type": "string"}, "to": {"type": "string"}},
    "required": ["from", "to"],
    "additionalProperties": False,
}
BaselineLength = Annotated[
    float,
    PlainValidator(_baseline),
    PlainSerializer(float, return_type=float),
    WithJsonSchema({"anyOf": [{"type": "string"}, _PERIOD_SCHEMA, {"type": "array", "items": _PERIOD_SCHEMA}]}),
]
