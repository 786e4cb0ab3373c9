"""What every process needs of its machine: the clock, an event loop, and signals."""

import signal
import time
from collections.abc import Callable, Coroutine
from typing import Any, TypeVar

Value = TypeVar("Value")


def wall_clock() -> int:
    """Microseconds since 1970, UTC."""
    return time.time_ns() // 1000


def run_async(job: Coroutine[Any, Any, Value]) -> Value:
    """On a loop that can watch sockets, as MQTT needs and the default on Windows cannot."""
    import asyncio

    with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
        return runner.run(job)


def on_stop(stop: Callable[[], object]) -> None:
    """At SIGTERM or Ctrl-C."""
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: stop())
