"""Times, spans and lists as they appear in messages to operators."""

from collections.abc import Sequence
from datetime import UTC, datetime


def moment(time: float) -> str:
    """Epoch seconds, to the minute."""
    return datetime.fromtimestamp(time, UTC).strftime("%Y-%m-%d %H:%M UTC")


def span(seconds: float) -> str:
    """A duration in the largest unit that it fills twice."""
    for unit, size in (("d", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size or seconds == size:
            return f"{round(seconds / size, 1):g} {unit}"
    return f"{seconds:.3g} s"


def percent(fraction: float) -> str:
    return f"{round(100 * fraction, 1) + 0.0:g} %"


def listed(names: Sequence[str], last: str = "and") -> str:
    """'a, b and c'."""
    return f"{', '.join(names[:-1])} {last} {names[-1]}" if len(names) > 1 else "".join(names)
