"""The topics of assets that have left the configuration. A file that is saved half-written must cost no reading."""

import logging
import sqlite3
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import msgspec
from paho.mqtt.matcher import MQTTMatcher

from heatwatch.monitor.config.loading import Config
from heatwatch.monitor.engine.records import Message
from heatwatch.monitor.intake.messages.router import Router
from heatwatch.monitor.store.store import Commit, Store

log = logging.getLogger(__name__)
GRACE = 3600.0  # s for which such a topic stays subscribed
_MOST_KEPT, _MOST_KEPT_BYTES = 200_000, 64 * 2**20
_Use = tuple[str, str]  # an entry, and one of its topic filters


class Departed:
    """It keeps a copy of their messages, and gives those back if the asset returns. Times are monotonic, in s."""

    def __init__(self, store: Store, config: Config, uptime: float) -> None:
        self._store = store
        with store.history() as history:
            self._stored = history.meta("subscribed", list[_Use], [])
        self._used = set(self._stored)
        self._left: dict[_Use, float] = {}  # since when
        self._kept: deque[Message] = deque()
        self._kept_bytes = 0
        self.follow(config, uptime)

    @property
    def filters(self) -> list[str]:
        """All that are to be subscribed to."""
        return sorted({pattern for _, pattern in (*self._used, *self._left)})

    def follow(self, config: Config, uptime: float) -> list[Message]:
        """Take up a new configuration. Returns the messages that its returning assets have missed."""
        used = {(spec.name, pattern) for spec in config.assets.values() for pattern in Router([spec]).filters}
        if config.site.weather and config.site.weather.topic:
            used.add(("weather", config.site.weather.topic))
        returned = {pattern for _, pattern in used & self._left.keys()}
        left = dict.fromkeys(self._used, uptime) | self._left
        self._used, self._left = used, {use: since for use, since in left.items() if use not in used}
        # Another asset on the same topic has had them, and takes them as repeats.
        missed = [message._replace(sent_again=True) for message in _matching(self._kept, returned)]
        self._settle()
        return missed

    def keep(self, messages: Sequence[Message]) -> None:
        if self._left:
            self._add(_matching(messages, {pattern for _, pattern in self._left}))

    def expire(self, uptime: float) -> bool:
        """Whether `filters` may have changed."""
        over = [use for use, since in self._left.items() if uptime - since > GRACE]
        for use in over:
            log.info("%s has not come back to %s, so its messages there are given up", *use)
            del self._left[use]
        if over:
            self._settle()
        return bool(over)

    def _settle(self) -> None:
        """The broker's session outlives a restart, and so must the list of what is in it."""
        kept, self._kept, self._kept_bytes = self._kept, deque(), 0
        self.keep(kept)
        if (listed := sorted((*self._used, *self._left))) != self._stored:
            with suppress(sqlite3.OperationalError):  # the intake reports a store that cannot be written
                self._store.commit(Commit(meta={"subscribed": msgspec.json.encode(listed)}))
                self._stored = listed

    def _add(self, messages: list[Message]) -> None:
        self._kept += messages
        self._kept_bytes += sum(len(message.payload) for message in messages)
        while len(self._kept) > _MOST_KEPT or self._kept_bytes > _MOST_KEPT_BYTES:
            self._kept_bytes -= len(self._kept.popleft().payload)


def _matching(messages: Sequence[Message], patterns: set[str]) -> list[Message]:
    matcher: Any = MQTTMatcher()  # type: ignore[no-untyped-call]
    for pattern in patterns:
        matcher[pattern] = True
    topics = {topic for topic in {message.topic for message in messages} if any(matcher.iter_match(topic))}
    return [message for message in messages if message.topic in topics]
