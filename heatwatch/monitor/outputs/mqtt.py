"""Results and alerts to MQTT, and the service's status with a last will."""

import asyncio
import re
import time
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import lru_cache
from typing import Any
from urllib.parse import quote

import msgspec

from heatwatch.monitor.config.broker import Broker
from heatwatch.monitor.engine.records import AlertEvent
from heatwatch.monitor.mqtt.connection import MqttError
from heatwatch.monitor.mqtt.packets import Will
from heatwatch.monitor.mqtt.publisher import Publisher
from heatwatch.monitor.outputs.base import Output, TryLaterError
from heatwatch.monitor.outputs.home_assistant import Discovery
from heatwatch.monitor.outputs.states import States
from heatwatch.monitor.store.history import StoredForecast
from heatwatch.monitor.store.store import Stream
from heatwatch.monitor.times import iso

_REVIEW_EVERY = 1.0  # s


@lru_cache(maxsize=100_000)
def topic_level(name: str) -> str:
    """A name as one level of a topic."""
    return re.sub(r"[/+#%]", lambda match: quote(match[0], safe=""), name)


class MqttResults(Output):
    name = key = "mqtt"
    batch_size = 2000

    def __init__(
        self,
        broker: Broker,
        client_id: str,
        prefix: str,
        status_topic: str = "status",
        discovery: Discovery | None = None,
    ) -> None:
        self.broker, self.prefix, self.states = broker, prefix, States()
        self._status, self._discovery = f"{prefix}/{status_topic}", discovery
        self._publisher = Publisher(broker, f"{client_id}-out", Will(self._status, b"offline"))
        self._revised: list[tuple[str, bytes]] = []  # kept until the broker has them
        self._next_review = 0.0  # by the monotonic clock

    async def send(self, stream: Stream, rows: Sequence[Any]) -> list[str]:
        try:
            if not self._publisher.is_connected:
                await self._connect()
            await self._review()
            if stream == "results" and rows:
                await self._publish_states(await asyncio.to_thread(self.states.of_steps, rows))
            elif rows:
                await self._publisher.publish(map(self._message, rows))
        except MqttError as error:
            raise TryLaterError(f"{self.broker}: {error}") from None
        if stream == "alerts":
            self.states.note(rows)
        return []

    async def keep_alive(self) -> None:
        await self.send("results", [])

    async def close(self) -> None:
        if self._publisher.is_connected:  # a clean disconnect discards the will
            with suppress(MqttError):
                await self._publisher.publish([(self._status, b"offline", True)], patience=1)
        await self._publisher.close()

    async def _connect(self) -> None:
        await self._publisher.connect()
        await self._publisher.publish([(self._status, b"online", True)])
        if self._discovery is not None:  # a broker that restarted may have lost what was retained
            self._discovery.announced.clear()

    async def _review(self) -> None:
        """Now and then, send what no row brings about: new devices, and verdicts that changed between steps."""
        if time.monotonic() >= self._next_review:
            self._next_review = time.monotonic() + _REVIEW_EVERY
            if self._discovery is not None:
                await self._announce(self._discovery)
            self._revised += await asyncio.to_thread(self.states.revised)
        if self._revised:
            await self._publish_states(self._revised)
            self._revised = []

    async def _announce(self, discovery: Discovery) -> None:
        news = discovery.news()
        await self._publisher.publish(
            (topic, payload, True)
            for asset, spec in news.items()
            for topic, payload in discovery.messages(asset, spec, self._topic(asset, "state"), self._status)
        )
        discovery.announced |= news

    async def _publish_states(self, states: Iterable[tuple[str, bytes]]) -> None:
        await self._publisher.publish((self._topic(asset, "state"), payload, True) for asset, payload in states)

    def _topic(self, asset: str, last_level: str) -> str:
        return f"{self.prefix}/{topic_level(asset)}/{last_level}"

    def _message(self, row: AlertEvent | StoredForecast) -> tuple[str, bytes, bool]:
        if isinstance(row, AlertEvent):
            return self._topic(row.asset, "alert"), msgspec.json.encode({"id": row.id} | row.columns()), False
        head = msgspec.json.encode({"origin": iso(row.time), "asset": row.asset})
        return self._topic(row.asset, "forecast"), b"%s,%s" % (head[:-1], row.fields[1:]), True
