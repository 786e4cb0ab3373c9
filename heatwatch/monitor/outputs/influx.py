"""Results and alerts to InfluxDB 1.x, 2.x or 3."""

import asyncio
import logging
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import httpx
import msgspec

from heatwatch.monitor.config import influxql
from heatwatch.monitor.config.assets import AssetSpec
from heatwatch.monitor.config.keys.connections import InfluxDb
from heatwatch.monitor.config.networks import network_of
from heatwatch.monitor.config.trust import http_context
from heatwatch.monitor.engine.records import AlertEvent
from heatwatch.monitor.outputs.base import Destination, TryLaterError, refusal, unanswered
from heatwatch.monitor.outputs.influx_erase import NotErasedError, erase
from heatwatch.monitor.outputs.line_protocol import line
from heatwatch.monitor.store.history import StoredForecast, StoredResult
from heatwatch.monitor.store.store import Erasure, Stream
from heatwatch.monitor.times import HOUR

log = logging.getLogger(__name__)
TIMEOUT = 30.0  # s
_TOO_OLD = re.compile(r"partial write: (?:points beyond|dropped \d+ points outside) retention policy.* dropped=(\d+)")
# InfluxDB answers 400 or 422 both for a bad line and for a database that can take no line at all.
_ABOUT_THE_DATABASE = re.compile(r"would exceed (?:limit of|number of|the \w+ limit)|database or rp name|\bdb name \w")
_ABOUT_A_LINE = re.compile(r"partial write|unable to parse|parsing (?:failed|error)|type conflict|invalid column type")
_TOO_LARGE = 413
Answer = tuple[int, Mapping[str, str], str]


class _Refused(NamedTuple):
    reason: str
    body: str
    blames_a_line: bool


class Influx(Destination):
    name = key = "influxdb"
    wants_history = True
    streams = ("erasures", *Destination.streams)

    def __init__(self, settings: InfluxDb, assets: Mapping[str, AssetSpec], run: str = "") -> None:
        """A replay's points carry the tag `run`, which keeps them apart from live ones."""
        self.settings, self.assets, self.run = settings, assets, run
        self._client: Any = None
        self._tls = http_context(settings.ca_file, "influxdb")

    def plan(self, rows: Sequence[Any]) -> tuple[int, float]:
        return min(len(rows), 200) if isinstance(rows[0], StoredForecast) else len(rows), 0.0

    def _forecast_lines(self, row: StoredForecast) -> Iterator[str]:
        """The lead is a tag, so that a later forecast of the same hour does not overwrite an earlier one."""
        fields = msgspec.json.decode(row.fields)
        lists = {name: fields.pop(name) for name in ("value", "lower", "upper")}
        for hour in range(len(lists["value"])):
            tags = {"asset": row.asset, "run": self.run, "lead_h": str(hour + 1)}
            yield line(
                "forecast", tags, fields | {name: each[hour] for name, each in lists.items()}, row.time + hour * HOUR
            )

    def _line(self, row: AlertEvent | StoredResult) -> str:
        tags = {"asset": row.asset, "run": self.run}
        if isinstance(row, StoredResult):
            fields = msgspec.json.decode(row.fields)
            if "health" in fields and row.asset in self.assets:  # so that a dashboard can draw the limit
                fields["health_limit"] = 1 - self.assets[row.asset].settings.limit
            if row.asset in self.assets and (network := network_of(self.assets[row.asset])):
                tags["network"] = network.name
            return line(row.kind, tags, fields, row.time)
        # As tags, these keep two events of one moment from overwriting each other.
        tags |= {"alert": row.alert, "event": row.event}
        fields = {"severity": row.severity, "message": row.message, "id": row.id}
        if row.event in ("raised", "cleared"):
            fields["active"] = float(row.event == "raised")
        return line("alerts", tags, fields, row.time)

    async def send(self, stream: Stream, rows: Sequence[Any]) -> list[str]:
        if stream == "erasures":
            await self._erase(rows)
            return []
        if stream != "forecasts":
            return await self.write([self._line(row) for row in rows])
        lines, size = [line for row in rows for line in self._forecast_lines(row)], self.batch_size
        return [reason for at in range(0, len(lines), size) for reason in await self.write(lines[at : at + size])]

    async def _erase(self, erasures: Sequence[Erasure]) -> None:
        """A server that takes points, but will not delete any, must still get the new ones."""
        with suppress(NotErasedError):
            return await erase(self.settings, erasures)
        await self._post([])  # if it takes none either, as with a wrong token, the erasures wait with the rest
        try:
            await erase(self.settings, erasures)
        except NotErasedError as error:
            log.warning(
                "InfluxDB did not delete the points that were judged again (%s). They are written over, "
                "but a field or an alert that the new judgement lacks stays there",
                error,
            )

    async def write(self, lines: Sequence[str]) -> list[str]:
        """Lines are given up only if they are surely at fault: the answer says so, or other lines are taken."""
        refused = await self._post(lines)
        if refused and not refused.blames_a_line:
            others = [lines[:1], lines[-1:]] if len(lines) > 1 else []
            if all([await self._post(each) for each in others]):
                raise TryLaterError(refused.reason)
        return await self._sift(lines, refused)

    async def _sift(self, lines: Sequence[str], refused: _Refused | None) -> list[str]:
        """Halve a refused batch until only its bad lines are left."""
        if refused is None:
            return []
        # 1.x and 2.x store the rest of such a batch, and say how many points they dropped.
        dropped = _TOO_OLD.search(refused.body)
        if dropped or len(lines) == 1:
            return [refused.reason] * (int(dropped[1]) if dropped else 1)
        halves = lines[: len(lines) // 2], lines[len(lines) // 2 :]
        return [reason for half in halves for reason in await self._sift(half, await self._post(half))]

    async def _post(self, lines: Sequence[str]) -> _Refused | None:
        post = self._post_v1 if self.settings.database else self._post_v2
        try:
            status, headers, body = await post("\n".join(lines).encode(errors="replace"))
        except (httpx.HTTPError, httpx.InvalidURL, OSError, ValueError) as error:
            raise unanswered(error) from None
        for secret in filter(None, (self.settings.token, self.settings.password)):  # a proxy may quote the request
            body = re.sub(rf"(?<!\w){re.escape(secret.get_secret_value())}(?!\w)", "***", body)
        if (reason := refusal(status, headers, body)) is None:
            return None
        if _ABOUT_THE_DATABASE.search(body):
            raise TryLaterError(reason)
        return _Refused(reason, body, status == _TOO_LARGE or bool(_ABOUT_A_LINE.search(body)))

    async def _post_v1(self, body: bytes) -> Answer:
        s = self.settings
        if self._client is None:
            self._client = httpx.AsyncClient(**influxql.client_options(s, TIMEOUT))
        answer = await self._client.post("write", params={"precision": "ns"}, content=body)
        if answer.status_code == 404 and "database not found" in answer.text:
            name = str(s.database).replace("\\", "\\\\").replace('"', '\\"')
            if (await self._client.post("query", data={"q": f'CREATE DATABASE "{name}"'})).is_success:
                answer = await self._client.post(answer.url, content=body)
        return answer.status_code, answer.headers, answer.text

    async def _post_v2(self, body: bytes) -> Answer:
        return await asyncio.to_thread(self._write_with_client, body)

    def _write_with_client(self, body: bytes) -> Answer:
        from influxdb_client import InfluxDBClient, WriteService
        from influxdb_client.rest import ApiException
        from urllib3.exceptions import HTTPError

        s = self.settings
        if self._client is None:
            token = s.token.get_secret_value() if s.token else None
            self._client = InfluxDBClient(s.url, token, timeout=TIMEOUT * 1000, retries=False, ssl_context=self._tls)
        try:  # InfluxDB 3 has no organisations, and ignores the name
            WriteService(self._client.api_client).post_write(
                s.org or "-", s.bucket, body, precision="ns", content_type="text/plain; charset=utf-8"
            )
        except ApiException as error:
            if not error.status:  # its way of saying that TLS failed
                raise unanswered(error) from None
            said = error.message or error.reason
            text = said.decode(errors="replace") if isinstance(said, bytes) else str(said)
            return error.status, error.headers or {}, text
        except HTTPError as error:
            raise unanswered(error) from None
        return 204, {}, ""

    async def close(self) -> None:
        if isinstance(self._client, httpx.AsyncClient):
            await self._client.aclose()
        elif self._client is not None:
            self._client.close()
