"""MQTT out, at least once."""

import asyncio
from collections.abc import Iterable
from itertools import islice

from heatwatch.monitor.config.broker import Broker
from heatwatch.monitor.mqtt import packets
from heatwatch.monitor.mqtt.connection import Connection, MqttError
from heatwatch.monitor.mqtt.packets import Packet, Will

_AT_ONCE = 1000  # messages in one write, and so the most that wait for the broker's acknowledgement
_PATIENCE = 10.0  # s without an acknowledgement
# A broker acknowledges messages one by one, and waking for each would cost more than sending it did. So while many are
# still to come, they are left to gather for a moment.
_MANY, _MOMENT = 100, 0.003  # messages; s


class Publisher:
    """One task at a time may use it. It keeps no session: after an `MqttError`, connect and publish again."""

    def __init__(self, broker: Broker, client_id: str, will: Will | None = None) -> None:
        self.broker, self.client_id, self.will = broker, client_id, will
        self._connection: Connection | None = None
        self._unacknowledged: set[int] = set()
        self._news = asyncio.Event()

    @property
    def is_connected(self) -> bool:
        return self._connection is not None and not self._connection.problem

    async def connect(self) -> None:
        connection = Connection(self._on_packets, self._news.set)
        await connection.open(self.broker, self.client_id, clean=True, will=self.will)
        self._connection, self._unacknowledged = connection, set()

    async def publish(self, messages: Iterable[tuple[str, bytes, bool]], patience: float = _PATIENCE) -> None:
        """Publish each (topic, payload, retain) in order, and wait until the broker has them all."""
        if (connection := self._connection) is None:
            raise MqttError("not connected")
        waiting = iter(messages)
        while part := [(connection.new_packet_id(), *message) for message in islice(waiting, _AT_ONCE)]:
            self._unacknowledged.update([number for number, _, _, _ in part])
            connection.send(b"".join([packets.publish(*numbered) for numbered in part]))
            await self._until_acknowledged(connection, patience)

    async def close(self) -> None:
        if self._connection is not None:
            await self._connection.close()
            self._connection = None

    async def _until_acknowledged(self, connection: Connection, patience: float) -> None:
        while self._unacknowledged:
            if connection.problem:
                raise MqttError(connection.problem)
            self._news.clear()
            if len(self._unacknowledged) > _MANY:
                connection.set_reading(False)
                try:
                    await asyncio.sleep(_MOMENT)
                finally:
                    connection.set_reading(True)
            try:
                async with asyncio.timeout(patience):
                    await self._news.wait()
            except TimeoutError:
                connection.abort("it does not acknowledge what is published")

    def _on_packets(self, arrived: list[Packet]) -> None:
        if acknowledged := [packets.packet_id(body) for header, body in arrived if header == packets.PUBACK]:
            self._unacknowledged.difference_update(acknowledged)
            self._news.set()
