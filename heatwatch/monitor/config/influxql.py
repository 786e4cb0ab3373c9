"""InfluxQL over `/query`, which InfluxDB 1.x, 2.x and 3 all answer."""

from typing import Any

import msgspec

from heatwatch.monitor.config.keys.connections import InfluxDb
from heatwatch.monitor.config.trust import http_context

TIMEOUT = 120.0  # s


class InfluxSeries(msgspec.Struct):
    columns: list[str]
    values: list[list[Any]] = []
    tags: dict[str, str | None] = {}
    partial: bool = False  # more of it follows, or the server has cut it short


class _Result(msgspec.Struct):
    series: list[InfluxSeries] = []
    error: str = ""


class _Answer(msgspec.Struct):
    results: list[_Result] = []
    error: str = ""
    message: str = ""  # InfluxDB 2's word for an error


def read(content: bytes) -> tuple[list[InfluxSeries], str]:
    """The series of an answer, which may come in chunks; and its first error, which may come with HTTP 200."""
    try:
        answers = msgspec.json.Decoder(_Answer).decode_lines(content)
    except msgspec.DecodeError:
        return [], "its answer is not InfluxQL's"
    results = [result for answer in answers for result in answer.results]
    errors = [*(answer.error or answer.message for answer in answers), *(result.error for result in results)]
    return [series for result in results for series in result.series], next(filter(None, errors), "")


def client_options(settings: InfluxDb, timeout: float = TIMEOUT) -> dict[str, Any]:
    """For an httpx client."""
    password = settings.password.get_secret_value() if settings.password else ""
    return {
        "base_url": settings.url,
        "params": {"db": settings.database or settings.bucket},
        "auth": (settings.username, password) if settings.username else None,
        "headers": {"Authorization": f"Token {settings.token.get_secret_value()}"} if settings.token else {},
        "timeout": timeout,
        "verify": http_context(settings.ca_file, "influxdb"),
    }


def name(text: str) -> str:
    return '"' + _escaped(text).replace('"', '\\"') + '"'


def literal(text: str) -> str:
    return "'" + _escaped(text).replace("'", "\\'") + "'"


def _escaped(text: str) -> str:
    return text.replace("\\", "\\\\").replace("\n", "\\n")
