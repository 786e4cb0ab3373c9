"""MQTT in, at least once: a message is acknowledged only when the caller says that it is stored."""

import asyncio
import logging
import socket
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion

from heatwatch.monitor.config.broker import Broker
from heatwatch.monitor.engine.records import Message
from heatwatch.monitor.intake.buffered import BufferedClient

log = logging.getLogger(__name__)
_MOST_WAITING, _MOST_WAITING_BYTES = 50_000, 128 * 2**20
_BATCH = 4000
_LONGEST_PAUSE = 8.0  # s between attempts to connect
_FILTERS_PER_PACKET = 100  # some brokers refuse large packets


class Delivered(NamedTuple):
    message: Message
    connection: int
    packet_id: int  # 0 if it needs no acknowledgement


class Subscriber:
    """Keep `run` going as a task, and call `take` for the messages. All of it happens on the event loop."""

    def __init__(
        self, broker: Broker, client_id: str, filters: list[str], persistent: bool = True, unwanted: Sequence[str] = ()
    ) -> None:
        """`unwanted` are filters that an old session may still hold."""
        self.unwanted = list(unwanted)
        self.broker, self.filters, self.persistent = broker, filters, persistent
        self.problem = "not yet connected"  # empty while subscribed
        self._waiting: list[Delivered] = []
        self._waiting_bytes = self._connection = self._short_lived = 0
        self._unconfirmed: dict[int | None, list[str]] = {}
        self._connected_at = self._exchanged_at = 0.0
        self._on_news: Callable[[], None] = lambda: None
        self._is_open = False  # while it is not, another thread may be connecting the client
        self._client = client = BufferedClient(
            CallbackAPIVersion.VERSION2, client_id, clean_session=not persistent, manual_ack=True
        )
        if broker.username is not None:
            client.username_pw_set(broker.username, broker.password)
        if broker.tls is not None:
            client.tls_set_context(broker.tls)
        client.on_connect, client.on_subscribe = self._on_connect, self._on_subscribe
        client.on_disconnect, client.on_message = self._on_disconnect, self._on_message
        client.on_socket_register_write = lambda *_: None  # leaves all writing to `exchange`

    async def run(self) -> None:
        """Connect, stay alive while the caller is busy, and connect again. Cancel it to disconnect."""
        broker, client, pause = self.broker, self._client, 0.5
        while True:
            try:
                await asyncio.to_thread(client.connect, broker.host, broker.port, broker.keepalive)
            except (OSError, ValueError) as error:
                self._report(f"no connection ({error}); trying again")
            else:
                self._is_open = True
                try:
                    while self._is_open:
                        # While messages are being taken, reading here would only compete with their processing.
                        if time.monotonic() - self._exchanged_at > min(broker.keepalive / 4, 2) or self.problem:
                            self._exchange()
                        pause = pause if self.problem else 0.5
                        await asyncio.sleep(0.05 if self.problem else 0.25)
                finally:
                    if self._is_open:
                        self._is_open, self.problem = False, "stopped"
                        client.exchange(read=False)  # the last acknowledgements
                        client.disconnect()
                        client.exchange(read=False)
            await asyncio.sleep(pause)
            pause = min(2 * pause, _LONGEST_PAUSE)

    def _exchange(self) -> None:
        # Not reading the socket leaves the rest with the broker.
        has_room = len(self._waiting) < _MOST_WAITING and self._waiting_bytes < _MOST_WAITING_BYTES
        if self._is_open:
            self._exchanged_at = time.monotonic()
            self._client.exchange(read=has_room)
            self._is_open = self._client.socket() is not None

    async def take(self, patience: float) -> list[Delivered]:
        """The messages that have arrived, or none after `patience` s."""
        if not self._waiting:
            await self._readable(patience)
        before = -1
        while before < len(self._waiting) < _BATCH:
            before = len(self._waiting)
            self._exchange()
        batch, self._waiting = self._waiting[:_BATCH], self._waiting[_BATCH:]
        self._waiting_bytes = sum([len(each.message.payload) for each in self._waiting])
        return batch

    async def _readable(self, patience: float) -> None:
        wire = self._client.wire
        if self.problem or wire is None:
            await asyncio.sleep(min(patience, 0.1))
            return
        # On its own descriptor, since paho may close the socket meanwhile. `run` may also have read it dry.
        loop, ready = asyncio.get_running_loop(), asyncio.Event()
        with socket.socket(fileno=socket.dup(wire.fileno())) as twin:
            loop.add_reader(twin, ready.set)
            self._on_news = ready.set
            try:
                with suppress(TimeoutError):
                    async with asyncio.timeout(patience):
                        await ready.wait()
            finally:
                loop.remove_reader(twin)

    def acknowledge(self, batch: list[Delivered]) -> None:
        """Packet ids are reused, so those of an earlier connection are dropped; the broker sends them again."""
        if self._is_open:
            for _, connection, packet_id in batch:
                if packet_id and connection == self._connection:
                    self._client.ack(packet_id, 1)
            self._client.exchange(read=False)

    def _report(self, problem: str) -> None:
        if problem != self.problem:
            log.warning("MQTT broker %s: %s", self.broker, problem)
        self.problem = problem

    def _on_connect(self, client: Client, userdata: Any, flags: Any, reason: Any, properties: Any) -> None:
        if reason.is_failure:
            self._report(f"it refused the connection ({reason}); check mqtt.username and mqtt.password")
            return
        if self._connected_at and self.persistent and not flags.session_present:
            log.warning("MQTT broker %s has lost our session, and any messages that were queued in it", self.broker)
        self._connected_at, self._unconfirmed = time.monotonic(), {}
        for start in range(0, len(self.unwanted) if flags.session_present else 0, _FILTERS_PER_PACKET):
            client.unsubscribe(self.unwanted[start : start + _FILTERS_PER_PACKET])
        for start in range(0, len(self.filters), _FILTERS_PER_PACKET):
            part = self.filters[start : start + _FILTERS_PER_PACKET]
            self._unconfirmed[client.subscribe([(topic, 1) for topic in part])[1]] = part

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
        self._connection += 1
        if self.problem:
            return
        self._short_lived = self._short_lived + 1 if time.monotonic() - self._connected_at < 5 else 0
        hint = " again at once; is another client using the same mqtt.client_id?" if self._short_lived >= 3 else ""
        self._report(f"connection lost{hint}")

    def _on_message(self, client: Client, userdata: Any, received: MQTTMessage) -> None:
        try:
            topic = received.topic
        except UnicodeDecodeError:
            topic = "(not UTF-8)"
        message = Message(topic, bytes(received.payload), time.time_ns() // 1000, bool(received.retain), received.dup)
        self._waiting_bytes += len(received.payload)
        self._waiting.append(Delivered(message, self._connection, received.mid if received.qos else 0))
        self._on_news()
