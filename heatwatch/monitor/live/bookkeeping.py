"""What every live process does around the engine: dating, counting, logging and wording."""

import logging
from collections import Counter, deque
from collections.abc import Iterable, Sequence

import msgspec

from heatwatch.monitor.engine.asset import Asset
from heatwatch.monitor.engine.records import AlertEvent, Message, Reject, Skipped
from heatwatch.monitor.errors import excerpt
from heatwatch.monitor.times import iso

log = logging.getLogger(__name__)
_MOST_TOPICS, _LONGEST_SHOWN = 20_000, 2**16
_SKIPPED = {
    "late": "its step was already closed: it is a repeat, or later than 'wait' allows",
    "ahead": "its time jumped ahead, and the readings after it did not follow",
}


class Recent:
    """The last few messages, and the last of each topic, for the page."""

    def __init__(self) -> None:
        self.messages: deque[Message] = deque(maxlen=20)
        self.by_topic: dict[str, Message] = {}

    def add(self, messages: Sequence[Message]) -> None:
        self.messages.extend(map(_cut, messages[-20:]))
        if len(self.by_topic) > _MOST_TOPICS:
            self.by_topic = {}
        self.by_topic.update((topic, _cut(each)) for topic, each in {m.topic: m for m in messages}.items())


def _cut(message: Message) -> Message:
    return (
        message
        if len(message.payload) <= _LONGEST_SHOWN
        else message._replace(payload=message.payload[:_LONGEST_SHOWN])
    )


def as_reject(asset: Asset, skipped: Skipped, now: int) -> Reject:
    values = {wire.signal.name: skipped.values[wire.column] for wire in asset.spec.wires if not wire.formula}
    reading = msgspec.json.encode({"asset": asset.name, "time": iso(skipped.time), "si_values": values})
    detail = f"the reading of {iso(skipped.time)}: {skipped.cause or _SKIPPED[skipped.reason]}"
    return Reject(now, asset.spec.wires[0].topic, skipped.reason, detail, reading)


def count_rejects(rejects: Iterable[Reject], by_reason: Counter[str]) -> None:
    for reject in rejects:
        by_reason[reject.reason] += 1
        count = by_reason[reject.reason]
        if count & (count - 1) == 0:  # the first, second, fourth, ...: a flood stays out of the log
            log.warning(
                "Set aside (%s, %d so far) from %s: %s", reject.reason, count, excerpt(reject.topic), reject.detail
            )


def log_alerts(events: Iterable[AlertEvent]) -> None:
    for event in events:
        level = logging.WARNING if event.event == "raised" else logging.INFO
        log.log(level, "%s: %s %s: %s", event.asset, event.alert, event.event, excerpt(event.message, 2000))
