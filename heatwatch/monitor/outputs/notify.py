"""Alerts to people and their systems: a JSON webhook, or any service that apprise knows."""

import asyncio
import hashlib
import time
from collections import Counter, deque
from collections.abc import Sequence
from fnmatch import fnmatchcase
from typing import Any
from urllib.parse import quote, urlsplit

import httpx

from heatwatch.monitor.config.schema import Receiver
from heatwatch.monitor.engine.alerts import SEVERITIES
from heatwatch.monitor.engine.records import AlertEvent
from heatwatch.monitor.outputs.base import Output, TryLaterError, refusal
from heatwatch.monitor.store.history import SERVICE
from heatwatch.monitor.store.store import Stream

_WINDOW = 60.0  # s, over which `digest_after` counts
_MOST_LISTED = 20  # events spelt out in a digest's message


class Notifier(Output):
    streams = ("alerts",)

    def __init__(self, receiver: Receiver, number: int, page: str) -> None:
        """`page` is the address of the web page, for links."""
        self.receiver, self.page = receiver, page.rstrip("/")
        url = receiver.webhook or receiver.apprise or ""
        self.name = f"notify-{number} ({'webhook' if receiver.webhook else urlsplit(url).scheme})"
        self.key = f"notify-{hashlib.sha256(url.encode()).hexdigest()[:12]}"
        default = None if receiver.webhook else 5  # a program can take a flood, and a person cannot
        self._digest_after = receiver.digest_after or default
        self._sent: deque[float] = deque(maxlen=self._digest_after or 1)

    def wants(self, event: AlertEvent) -> bool:
        """An all-clear has its alarm's severity, so it goes to the same receivers."""
        grave_enough = SEVERITIES.index(event.severity) >= SEVERITIES.index(self.receiver.severity)
        named = any(event.asset == pattern or fnmatchcase(event.asset, pattern) for pattern in self.receiver.assets)
        return bool(event.notify) and grave_enough and named

    def plan(self, rows: Sequence[AlertEvent]) -> tuple[int, float]:
        wanted = [i for i, event in enumerate(rows) if self.wants(event)]
        if wanted and self._digest_after is not None:
            if len(self._sent) == self._digest_after and (wait := self._sent[0] + _WINDOW - time.monotonic()) > 0:
                return 0, wait
            if len(wanted) > self._digest_after or (len(wanted) > 1 and self._flooded):
                return len(rows), 0.0
        return (wanted[0] + 1 if wanted else len(rows)), 0.0

    @property
    def _flooded(self) -> bool:
        return len(self._sent) == self._digest_after and time.monotonic() - self._sent[0] < 2 * _WINDOW

    async def send(self, stream: Stream, rows: Sequence[AlertEvent]) -> list[str]:
        events = [event for event in rows if self.wants(event)]
        reason = await self.deliver(events) if events else None
        return [reason] * len(events) if reason else []

    async def deliver(self, events: Sequence[AlertEvent]) -> str | None:
        """Send one event, or several as a digest. Returns the reason if that is refused for good."""
        body = self._body(events[0]) if len(events) == 1 else self._digest(events)
        reason = await (self._post(body) if self.receiver.webhook else self._apprise(body))
        # After a digest, the rest of the flood waits for the next one.
        self._sent.extend([time.monotonic()] * len(events))
        return reason

    def _body(self, event: AlertEvent) -> dict[str, Any]:
        place = "" if event.asset == SERVICE else f"#/asset/{quote(event.asset, safe='')}"
        return {"id": event.id, **event.columns(), "url": f"{self.page}/{place}"}

    def _digest(self, events: Sequence[AlertEvent]) -> dict[str, Any]:
        tally = Counter(f"{event.alert} {event.event}" for event in events)
        lines = [f"{len(events)} alert events: {', '.join(f'{count} {what}' for what, count in tally.items())}."]
        lines += [f"{event.asset}: {event.alert} {event.event}" for event in events[:_MOST_LISTED]]
        worst = max((event.severity for event in events), key=SEVERITIES.index)
        digest = AlertEvent(events[-1].time, SERVICE, "digest", "raised", worst, "\n".join(lines))
        identity = hashlib.sha256("".join(event.id for event in events).encode()).hexdigest()[:20]
        return self._body(digest) | {"id": identity, "alerts": [self._body(event) for event in events]}

    async def _post(self, body: dict[str, Any]) -> str | None:
        try:
            async with httpx.AsyncClient(timeout=15) as client:
                answer = await client.post(self.receiver.webhook or "", json=body)
        except httpx.HTTPError as error:
            raise TryLaterError(f"no answer ({type(error).__name__})") from None
        return refusal(answer.status_code, answer.headers, "")  # its body might echo a secret in the address

    async def _apprise(self, body: dict[str, Any]) -> None:
        import apprise

        levels = {"info": "info", "warning": "warning", "critical": "failure"}
        level = "success" if body["event"] == "cleared" else levels[body["severity"]]
        title, text = f"{body['asset']}: {body['alert']} {body['event']}", f"{body['message']}\n{body['url']}"
        service = apprise.Apprise(self.receiver.apprise)
        # Declared as text, so that services which render HTML or Markdown get it escaped.
        if not await asyncio.to_thread(
            service.notify, text, title, apprise.NotifyType(level), apprise.NotifyFormat.TEXT
        ):
            raise TryLaterError("the service did not take the message")


def notifiers(receivers: Sequence[Receiver], page: str) -> list[Notifier]:
    found = [Notifier(receiver, number, page) for number, receiver in enumerate(receivers, 1)]
    seen: Counter[str] = Counter()
    for notifier in found:  # one address may be listed twice, with different routes
        seen[notifier.key] += 1
        notifier.key += f"-{seen[notifier.key]}"
    return found
