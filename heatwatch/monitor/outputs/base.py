"""What an output is, and the one policy for HTTP answers."""

import math
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from typing import Any

from heatwatch.monitor.config.trust import why
from heatwatch.monitor.errors import excerpt
from heatwatch.monitor.store.store import Stream

_LONGEST_WAIT = 3600.0  # s, whatever Retry-After says


class TryLaterError(Exception):
    """Nothing is wrong with the rows: keep them, and send them again."""

    def __init__(self, cause: str, wait: float = 0.0) -> None:
        super().__init__(cause)
        self.wait = wait


class Destination:
    """Takes rows from the outbox. Sending the same rows twice must do no harm."""

    name: str  # for people; holds no secret
    key: str  # under which its place in the outbox is kept
    streams: tuple[Stream, ...] = ("alerts", "results", "forecasts")
    batch_size = 5000
    wants_history = False  # whether a new output is also sent what was stored before it

    def plan(self, rows: Sequence[Any]) -> tuple[int, float]:
        """How many of the waiting rows go in the next `send`, or else how many s to wait for more."""
        return len(rows), 0.0

    def wants_any(self, rows: Sequence[Any]) -> bool:
        """Whether `send` does more with these than pass over them."""
        return True

    async def send(self, stream: Stream, rows: Sequence[Any]) -> list[str]:
        """Return the reason for each row that was refused for good, or raise `TryLaterError`."""
        raise NotImplementedError

    async def keep_alive(self) -> None:
        """Called when there is nothing to send."""

    async def close(self) -> None:
        """Let go of any connection."""


def unanswered(error: Exception) -> TryLaterError:
    if isinstance(error, ValueError) and not isinstance(error, OSError):  # a refused certificate is both
        return TryLaterError("the request cannot be made; check its address and token for stray characters")
    return TryLaterError(f"no answer ({why(error)})")


def refusal(status: int, headers: Mapping[str, str], body: str) -> str | None:
    """None for success, or the reason if the content itself is at fault. Else raise `TryLaterError`."""
    if 200 <= status < 300:
        return None
    answer = f"HTTP {status} {excerpt(body.strip(), 200)}".strip()
    if status in (400, 413, 422):
        return answer
    raise TryLaterError(answer, _retry_after(headers.get("Retry-After", "")))


def _retry_after(value: str) -> float:
    try:
        seconds = float(value)
    except ValueError:
        try:
            seconds = (parsedate_to_datetime(value) - datetime.now(UTC)).total_seconds()
        except (ValueError, TypeError):
            return 0.0
    return min(max(seconds, 0.0), _LONGEST_WAIT) if math.isfinite(seconds) else 0.0
