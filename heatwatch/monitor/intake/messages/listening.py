"""Listening to a broker without the service, to record it or to set equipment up."""

import asyncio
import secrets
import time
from collections.abc import Callable

from heatwatch.monitor.config.broker import Broker
from heatwatch.monitor.engine.records import Message
from heatwatch.monitor.errors import InputError, ServiceError
from heatwatch.monitor.intake.messages.subscriber import Subscriber
from heatwatch.monitor.process import on_stop

_PATIENCE = 10.0  # s for the first connection
_MOST_MESSAGES, _MOST_PAYLOAD = 20_000, 2**16


async def listen(
    broker: Broker,
    filters: list[str],
    seconds: float,
    keep: Callable[[list[Message]], None],
    handles_signals: bool = True,
) -> None:
    """For `seconds` from the subscription, or until SIGTERM or SIGINT. It has a session of its own."""
    subscriber = Subscriber(broker, f"heatwatch-{secrets.token_hex(4)}", filters, persistent=False)
    stop = asyncio.Event()
    if handles_signals:
        on_stop(stop.set)
    connection = asyncio.create_task(subscriber.run())
    began, subscribed = time.monotonic(), None
    try:
        while not stop.is_set() and (subscribed is None or time.monotonic() - subscribed < seconds):
            batch = await subscriber.take(0.1)
            keep([delivered.message for delivered in batch])
            subscriber.acknowledge(batch)
            subscribed = subscribed or (None if subscriber.problem else time.monotonic())
            if subscribed is None and time.monotonic() - began > _PATIENCE:
                raise ServiceError(f"MQTT broker {broker}: {subscriber.problem}")
    finally:
        connection.cancel()
        await asyncio.wait([connection])


async def overhear(broker: Broker, topic: str, seconds: float, handles_signals: bool) -> list[Message]:
    """What the broker carries, less heatwatch's own results."""
    heard: list[Message] = []

    def keep(messages: list[Message]) -> None:
        others = [m for m in messages if len(m.payload) < _MOST_PAYLOAD and not m.topic.startswith("heatwatch/")]
        heard.extend(others[: _MOST_MESSAGES - len(heard)])

    await listen(broker, [topic], seconds, keep, handles_signals)
    if not heard:
        raise InputError(f"no message came on '{topic}' in {seconds:g} s; listen for longer, or check the gateway")
    return heard
