"""Results and alerts to MQTT, and the service's status with a last will."""

import asyncio
import logging
import re
import socket
from collections.abc import Iterable, Sequence
from contextlib import AsyncExitStack, suppress
from itertools import islice
from typing import Any
from urllib.parse import quote

import aiomqtt
import msgspec

from heatwatch.monitor.config.broker import Broker
from heatwatch.monitor.engine.records import AlertEvent
from heatwatch.monitor.outputs.base import Output, TryLaterError
from heatwatch.monitor.store.history import StoredForecast, StoredResult
from heatwatch.monitor.store.store import Stream
from heatwatch.monitor.times import iso

_QUIET = logging.getLogger("heatwatch.aiomqtt")
_QUIET.disabled = True  # its failures come back as exceptions, and are logged once from there


def connect(broker: Broker, identifier: str | None = None, will: aiomqtt.Will | None = None) -> aiomqtt.Client:
    return aiomqtt.Client(
        broker.host,
        broker.port,
        username=broker.username,
        password=broker.password,
        identifier=identifier,
        tls_context=broker.tls,
        keepalive=broker.keepalive,
        will=will,
        logger=_QUIET,
        max_inflight_messages=1000,
        socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
    )


async def publish_all(client: aiomqtt.Client, messages: Iterable[tuple[str, bytes, bool]]) -> None:
    """Publish (topic, payload, retain) in order, and wait until the broker has them all."""
    waiting = iter(messages)
    while part := list(islice(waiting, 200)):  # aiomqtt's cost per message grows with the number under way
        sent = [client.publish(topic, payload, qos=1, retain=retain) for topic, payload, retain in part]
        for outcome in await asyncio.gather(*sent, return_exceptions=True):
            if isinstance(outcome, BaseException):
                raise outcome


def topic_level(name: str) -> str:
    """A name as one level of a topic."""
    return re.sub(r"[/+#%]", lambda match: quote(match[0], safe=""), name)


class MqttResults(Output):
    name = key = "mqtt"
    batch_size = 2000

    def __init__(self, broker: Broker, client_id: str, prefix: str, status_topic: str = "status") -> None:
        self._status = f"{prefix}/{status_topic}"
        self.broker, self.client_id, self.prefix = broker, client_id, prefix
        self._client: aiomqtt.Client | None = None
        self._watcher: asyncio.Task[None] | None = None
        self._stack = AsyncExitStack()

    async def send(self, stream: Stream, rows: Sequence[Any]) -> list[str]:
        try:
            await publish_all(await self._connected(), map(self._message, rows))
        except aiomqtt.MqttError as error:
            await self._drop()
            raise TryLaterError(f"{self.broker}: {error}") from None
        return []

    async def keep_alive(self) -> None:
        await self.send("results", [])

    async def close(self) -> None:
        if self._client is not None:  # a clean disconnect discards the will
            with suppress(aiomqtt.MqttError):
                await self._client.publish(self._status, b"offline", qos=1, retain=True, timeout=1)
        await self._drop()

    def _message(self, row: AlertEvent | StoredResult | StoredForecast) -> tuple[str, bytes, bool]:
        base = f"{self.prefix}/{topic_level(row.asset)}"
        if isinstance(row, AlertEvent):
            return f"{base}/alert", msgspec.json.encode({"id": row.id} | row.columns()), False
        topic, time = ("state", "time") if isinstance(row, StoredResult) else ("forecast", "origin")
        head = msgspec.json.encode({time: iso(row.time), "asset": row.asset})
        return f"{base}/{topic}", b"%s,%s" % (head[:-1], row.fields[1:]), True

    async def _connected(self) -> aiomqtt.Client:
        if self._watcher is not None and self._watcher.done():
            await self._drop()
        if self._client is None:
            client = connect(self.broker, f"{self.client_id}-out", aiomqtt.Will(self._status, b"offline", 1, True))
            self._client = await self._stack.enter_async_context(client)
            self._watcher = asyncio.create_task(_until_lost(client))
            await client.publish(self._status, b"online", qos=1, retain=True)
        return self._client

    async def _drop(self) -> None:
        if self._watcher is not None:
            self._watcher.cancel()
        self._client = self._watcher = None
        with suppress(aiomqtt.MqttError):
            await self._stack.aclose()


async def _until_lost(client: aiomqtt.Client) -> None:
    with suppress(aiomqtt.MqttError):
        async for _ in client.messages:
            pass
