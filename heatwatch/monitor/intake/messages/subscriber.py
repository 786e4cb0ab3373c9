"""MQTT in, at least once: a message is acknowledged only when the caller says that it is stored."""

import asyncio
import logging
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

from heatwatch.monitor.config.broker import Broker
from heatwatch.monitor.engine.records import Message
from heatwatch.monitor.mqtt import packets
from heatwatch.monitor.mqtt.connection import Connection, MqttError
from heatwatch.monitor.mqtt.numbering import Numbering
from heatwatch.monitor.mqtt.packets import Packet
from heatwatch.monitor.process import wall_clock

log = logging.getLogger(__name__)
_MOST_WAITING, _MOST_WAITING_BYTES = 50_000, 128 * 2**20
# Messages. A backlog costs less for each when an asset gets many at once. A mere burst is taken in shares, so that the
# first results are on their way while the last are worked out.
_BATCH, _BURST, _SHARE = 25_000, 1500, 250
_LULL = 0.02  # s without a message, after which a burst begins
_FIRST_PAUSE, _LONGEST_PAUSE = 0.5, 8.0  # s between attempts to connect
_SHORT_LIFE = 5.0  # s; connections that keep ending sooner are being taken over
_FILTERS_PER_PACKET = 8  # AWS IoT Core disconnects a client that sends more
_CLOUD_FILTERS = 50  # what AWS IoT Core allows one connection by default


class Delivered(NamedTuple):
    message: Message
    connection: Connection
    acknowledgement: bytes  # the packet; empty if none is needed


class Subscriber:
    """Keep `run` going as a task, and call `take` for the messages. All of it happens on the event loop."""

    _connection: Connection  # the latest

    def __init__(
        self, broker: Broker, client_id: str, filters: list[str], persistent: bool = True, unwanted: Sequence[str] = ()
    ) -> None:
        """`unwanted` are filters that an old session may still hold."""
        self.broker, self.client_id, self.filters = broker, client_id, filters
        self.persistent, self.unwanted = persistent, unwanted
        self.problem = "not yet connected"  # empty while subscribed
        self._is_open = self._had_session = False
        self._waiting: list[Delivered] = []
        self._waiting_bytes = self._short_lived = self._taken_since_lull = 0
        self._unconfirmed: dict[int, Sequence[str]] = {}  # by the id of their SUBSCRIBE
        self._news = asyncio.Event()
        self._numbering = Numbering()
        self._dropped = 0

    async def run(self) -> None:
        """Connect, stay alive while the caller is busy, and connect again. Cancel it to disconnect."""
        pause = _FIRST_PAUSE
        while True:
            self._connection = connection = Connection(self._on_packets, self._news.set)
            self._numbering = Numbering()
            try:
                await connection.open(self.broker, self.client_id, clean=not self.persistent)
            except MqttError as error:
                self._report(f"{error}; trying again")
            else:
                began, self._is_open = time.monotonic(), True
                try:
                    self._subscribe()
                    await connection.ended.wait()
                except asyncio.CancelledError:
                    self.problem = "stopped"
                    await connection.close()
                    raise
                finally:
                    self._is_open = False
                pause = pause if self.problem else _FIRST_PAUSE
                self._report_loss(time.monotonic() - began)
            await asyncio.sleep(pause)
            pause = min(2 * pause, _LONGEST_PAUSE)

    async def take(self, patience: float) -> list[Delivered]:
        """The messages that have arrived, or none after `patience` s."""
        if not self._waiting:
            self._news.clear()
            began = time.monotonic()
            with suppress(TimeoutError):
                async with asyncio.timeout(patience):
                    await self._news.wait()
            if time.monotonic() - began > _LULL:
                self._taken_since_lull = 0
        most = _BATCH if self._taken_since_lull + len(self._waiting) > _BURST else _SHARE
        batch, self._waiting = self._waiting[:most], self._waiting[most:]
        self._taken_since_lull += len(batch)
        self._waiting_bytes -= sum([len(each.message.payload) for each in batch])
        if self._is_open:
            self._connection.set_reading(self._has_room)
        return batch

    def acknowledge(self, batch: list[Delivered]) -> None:
        """Packet ids are reused, so those of an earlier connection are dropped; the broker sends them again."""
        if own := [each.acknowledgement for each in batch if each.connection is self._connection]:
            self._connection.send(b"".join(own))

    def take_dropped(self) -> int:
        """How many messages the broker was seen to drop since the last call."""
        dropped, self._dropped = self._dropped, 0
        return dropped

    def change_filters(self, filters: list[str]) -> None:
        """At once if there is a connection, and else with the next one."""
        added, dropped = sorted({*filters} - {*self.filters}), sorted({*self.filters} - {*filters})
        self.filters, self.unwanted = filters, sorted({*self.unwanted, *dropped} - {*filters})
        if self._is_open and self._unconfirmed:  # a refused filter may be among the dropped, so all are asked again
            self._unconfirmed, added = {}, filters
        if self._is_open:
            self._ask_for(added, dropped)

    @property
    def _has_room(self) -> bool:
        return len(self._waiting) < _MOST_WAITING and self._waiting_bytes < _MOST_WAITING_BYTES

    def _subscribe(self) -> None:
        connection, self._unconfirmed = self._connection, {}
        if self._had_session and not connection.session_present:
            log.warning("MQTT broker %s has lost our session, and any messages that were queued in it", self.broker)
        self._had_session = self.persistent
        self._ask_for(self.filters, self.unwanted if connection.session_present else ())

    def _ask_for(self, wanted: Sequence[str], unwanted: Sequence[str]) -> None:
        connection = self._connection
        for part in _in_packets(unwanted):
            connection.send(packets.unsubscribe(connection.new_packet_id(), part))
        for part in _in_packets(wanted):
            number = connection.new_packet_id()
            self._unconfirmed[number] = part
            connection.send(packets.subscribe(number, part))
        if not self._unconfirmed:
            self.problem = ""

    def _on_packets(self, arrived: list[Packet]) -> None:
        connection, now = self._connection, wall_clock()
        for header, body in arrived:
            kind = header & packets.TYPE
            if kind == packets.PUBLISH:
                message, acknowledgement = packets.read_publish(header, body, now)
                self._waiting.append(Delivered(message, connection, acknowledgement))
                self._waiting_bytes += len(message.payload)
                if acknowledgement and not message.sent_again:
                    self._dropped += self._numbering.skipped_before(acknowledgement[2] << 8 | acknowledgement[3])
            elif kind == packets.SUBACK:
                self._on_subscribed(packets.packet_id(body), granted=body[2:])
            elif kind == packets.PUBREL:  # an old session of another program may hold a subscription at QoS 2
                connection.send(packets.complete(packets.packet_id(body)))
        if self._waiting:
            self._news.set()
        connection.set_reading(self._has_room)

    def _on_subscribed(self, number: int, granted: bytes) -> None:
        answers = zip(self._unconfirmed.get(number, ()), granted, strict=False)
        if refused := [topic for topic, qos in answers if qos == packets.SUBSCRIPTION_REFUSED]:
            self._report(f"it refused the subscription to {', '.join(refused[:5])}{self._too_many_filters}")
            return
        self._unconfirmed.pop(number, None)
        if 0 in granted:
            log.warning("MQTT broker %s grants only QoS 0, so readings can be lost", self.broker)
        if not self._unconfirmed:
            log.info("Subscribed to %d topic filter(s) at %s", len(self.filters), self.broker)
            self.problem = ""

    @property
    def _too_many_filters(self) -> str:
        advice = f"; some brokers allow fewer than our {len(self.filters)} topic filters, and a fleet with + needs one"
        return advice if len(self.filters) > _CLOUD_FILTERS else ""

    def _report_loss(self, lifetime: float) -> None:
        problem = self._connection.problem
        self._short_lived = self._short_lived + 1 if lifetime < _SHORT_LIFE else 0
        if self._unconfirmed:
            problem += f" while subscribing; check what mqtt.username may read{self._too_many_filters}"
        elif self._short_lived >= 3:
            problem += " again at once; is another client using the same mqtt.client_id?"
        self._report(problem)

    def _report(self, problem: str) -> None:
        if problem != self.problem:
            log.warning("MQTT broker %s: %s", self.broker, problem)
        self.problem = problem


def _in_packets(filters: Sequence[str]) -> Iterator[Sequence[str]]:
    return (filters[start : start + _FILTERS_PER_PACKET] for start in range(0, len(filters), _FILTERS_PER_PACKET))
