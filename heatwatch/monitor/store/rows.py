"""The engine's results as the store's rows."""

from collections.abc import Iterator
from typing import NamedTuple

import msgspec

from heatwatch.monitor.engine.records import Issued, Results
from heatwatch.monitor.store.history import StoredForecast, StoredResult

_json = msgspec.json.encode


class Erasure(NamedTuple):
    """Points that an output with a history of its own must forget, since they have been worked out again."""

    measurement: str
    tags: dict[str, str]
    since: int
    until: int  # included


def stored_rows(results: Results) -> Iterator[StoredResult]:
    return (StoredResult(results.asset, results.kind.name, time, _json(fields)) for time, fields in results.rows())


def stored_forecast(issued: Issued) -> StoredForecast:
    return StoredForecast(issued.asset, round(issued.forecast.origin * 1e6), _json(issued.fields()))


def is_ok(fields: bytes) -> bool:
    return fields.startswith(b'{"status":"ok"')
