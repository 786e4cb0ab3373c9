"""MQTT in, at least once: a message is acknowledged only when the caller says that it is stored."""

import asyncio
import logging
import sys
import threading
import time
from collections import deque
from contextlib import suppress
from typing import Any, NamedTuple

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion

from heatwatch.monitor.config.broker import Broker
from heatwatch.monitor.engine.records import Message

log = logging.getLogger(__name__)
_MOST_WAITING, _MOST_WAITING_BYTES = 50_000, 128 * 2**20
_BATCH = 5000
_FILTERS_PER_PACKET = 100  # some brokers refuse large packets


class Delivered(NamedTuple):
    message: Message
    connection: int
    packet_id: int  # 0 if it needs no acknowledgement


class Subscriber:
    """paho's own thread receives; `take` hands the messages to asyncio in batches."""

    def __init__(self, broker: Broker, client_id: str, filters: list[str], persistent: bool = True) -> None:
        self.broker, self.filters, self.persistent = broker, filters, persistent
        self.problem = "not yet connected"  # empty while subscribed
        self._loop, self._arrived = asyncio.get_running_loop(), asyncio.Event()
        self._waiting: deque[Delivered] = deque()
        self._bytes_in = self._bytes_out = 0
        self._connection, self._connection_lock = 0, threading.Lock()
        self._unconfirmed: dict[int | None, list[str]] = {}
        self._connected_at, self._short_lived, self._stopping = 0.0, 0, False
        self._client = client = Client(
            CallbackAPIVersion.VERSION2, client_id, clean_session=not persistent, manual_ack=True
        )
        if broker.username is not None:
            client.username_pw_set(broker.username, broker.password)
        if broker.tls is not None:
            client.tls_set_context(broker.tls)
        client.reconnect_delay_set(1, 8)
        client.on_connect, client.on_connect_fail = self._on_connect, self._on_connect_fail
        client.on_subscribe, client.on_disconnect, client.on_message = (
            self._on_subscribe,
            self._on_disconnect,
            self._on_message,
        )

    def start(self) -> None:
        self._client.connect_async(self.broker.host, self.broker.port, self.broker.keepalive)
        self._client.loop_start()

    async def stop(self) -> None:
        self._stopping = True
        self._client.disconnect()
        await asyncio.to_thread(self._client.loop_stop)

    async def take(self, patience: float) -> list[Delivered]:
        """The messages that are waiting, or none after `patience` s."""
        self._arrived.clear()
        if not self._waiting:
            with suppress(TimeoutError):
                async with asyncio.timeout(patience):
                    await self._arrived.wait()
        batch = [self._waiting.popleft() for _ in range(min(len(self._waiting), _BATCH))]
        self._bytes_out += sum([len(each.message.payload) for each in batch])
        return batch

    def acknowledge(self, batch: list[Delivered]) -> None:
        """Packet ids are reused, so those of an earlier connection are dropped; the broker sends them again."""
        with self._connection_lock:
            for _, connection, packet_id in batch:
                if packet_id and connection == self._connection:
                    self._client.ack(packet_id, 1)

    def _report(self, problem: str) -> None:
        if problem != self.problem and not self._stopping:
            log.warning("MQTT broker %s: %s", self.broker, problem)
        self.problem = problem

    def _on_connect(self, client: Client, userdata: Any, flags: Any, reason: Any, properties: Any) -> None:
        if reason.is_failure:
            self._report(f"it refused the connection ({reason}); check mqtt.username and mqtt.password")
            return
        if self._connected_at and self.persistent and not flags.session_present:
            log.warning("MQTT broker %s has lost our session, and any messages that were queued in it", self.broker)
        self._connected_at, self._unconfirmed = time.monotonic(), {}
        for start in range(0, len(self.filters), _FILTERS_PER_PACKET):
            part = self.filters[start : start + _FILTERS_PER_PACKET]
            self._unconfirmed[client.subscribe([(topic, 1) for topic in part])[1]] = part

    def _on_connect_fail(self, client: Client, userdata: Any) -> None:
        self._report(f"no connection ({sys.exception() or 'no answer'}); trying again")

    def _on_subscribe(self, client: Client, userdata: Any, mid: int, reasons: list[Any], properties: Any) -> None:
        refused = [
            topic for topic, reason in zip(self._unconfirmed.get(mid, ()), reasons, strict=False) if reason.is_failure
        ]
        if refused:
            self._report(f"it refused the subscription to {', '.join(refused[:5])}")
            return
        if any(reason.value == 0 for reason in reasons):
            log.warning("MQTT broker %s grants only QoS 0, so readings can be lost", self.broker)
        self._unconfirmed.pop(mid, None)
        if not self._unconfirmed:
            log.info("Subscribed to %d topic filter(s) at %s", len(self.filters), self.broker)
            self.problem = ""

    def _on_disconnect(self, client: Client, userdata: Any, flags: Any, reason: Any, properties: Any) -> None:
        with self._connection_lock:
            self._connection += 1
        if self.problem:
            return
        self._short_lived = self._short_lived + 1 if time.monotonic() - self._connected_at < 5 else 0
        hint = " again at once; is another client using the same mqtt.client_id?" if self._short_lived >= 3 else ""
        self._report(f"connection lost{hint}")

    def _on_message(self, client: Client, userdata: Any, received: MQTTMessage) -> None:
        waiting = self._waiting
        # Not reading the socket leaves the rest with the broker.
        while (
            len(waiting) > _MOST_WAITING or self._bytes_in - self._bytes_out > _MOST_WAITING_BYTES
        ) and not self._stopping:
            time.sleep(0.05)
        try:
            topic = received.topic
        except UnicodeDecodeError:
            topic = "(not UTF-8)"
        message = Message(topic, bytes(received.payload), time.time_ns() // 1000, bool(received.retain), received.dup)
        self._bytes_in += len(received.payload)
        waiting.append(Delivered(message, self._connection, received.mid if received.qos else 0))
        if len(waiting) == 1:
            self._loop.call_soon_threadsafe(self._arrived.set)
