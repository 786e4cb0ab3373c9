"""Alerts to people and their systems: a JSON webhook, or any service that apprise knows."""

import asyncio
import hashlib
import os
import ssl
import time
from collections import Counter, deque
from collections.abc import Sequence
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import quote

import certifi
import httpx

from heatwatch.models.core.kind import Severity
from heatwatch.monitor.config.keys.connections import Receiver
from heatwatch.monitor.config.trust import http_context
from heatwatch.monitor.config.us_units import in_us_units
from heatwatch.monitor.engine.alerts import SEVERITIES
from heatwatch.monitor.engine.records import AlertEvent
from heatwatch.monitor.outputs.base import Destination, TryLaterError, refusal, unanswered
from heatwatch.monitor.store.history import SERVICE
from heatwatch.monitor.store.store import Stream

_WINDOW = 60.0  # s, over which `digest_after` counts
_MOST_LISTED = 20  # events spelt out in a digest's message


class Target(NamedTuple):
    """One chat, mailbox, phone or service."""

    scheme: str
    service: Any  # apprise's plugin


class Route(NamedTuple):
    """Which alerts a receiver is to get."""

    assets: list[str]
    severity: Severity

    def takes(self, event: AlertEvent) -> bool:
        """An all-clear has its alarm's severity, so it goes to the same receivers."""
        return self.names(event.asset) and SEVERITIES.index(event.severity) >= SEVERITIES.index(self.severity)

    def names(self, asset: str) -> bool:
        return any(asset == pattern or fnmatchcase(asset, pattern) for pattern in self.assets)


def targets_of(address: str) -> list[Target]:
    """An address may list several URLs, and a URL several recipients. apprise reports one failure for them all."""
    from apprise import Apprise
    from apprise.plugins import url_to_dict
    from apprise.utils.parse import parse_list, parse_urls

    found = []
    for url in parse_urls(address):
        whole, parsed = Apprise.instantiate(url), url_to_dict(url) or {}
        recipients = parse_list(parsed.get("targets") or []) if whole is not None and len(whole) > 1 else []
        parts = [Apprise.instantiate((url_to_dict(url) or {}) | {"targets": [each]}) for each in recipients]
        # A service that addresses its recipients in some other way stays whole, so that none is left out.
        is_split = whole is not None and [0 if part is None else len(part) for part in parts] == [1] * len(whole)
        found += [Target(url.partition(":")[0].lower(), service) for service in (parts if is_split else [whole])]
    return found


class Notifier(Destination):
    streams = ("alerts",)

    def __init__(
        self, receiver: Receiver, number: int | str, page: str, target: Target | None = None, units: str = "si"
    ) -> None:
        """`page` is the address of the web page, for links. `target` is one of those of an apprise address."""
        self.receiver, self.page, self._target = receiver, page.rstrip("/"), target
        self._is_us = units == "us"
        url = receiver.webhook or receiver.apprise or ""
        self.name = f"notify-{number} ({target.scheme if target else 'webhook'})"
        self.key = f"notify-{hashlib.sha256(url.encode()).hexdigest()[:12]}"
        self.route = Route(receiver.assets, receiver.severity)
        self._tls = http_context(receiver.ca_file, "notify")
        if target is not None and target.service.verify_certificate:
            target.service.verify_certificate = _bundle(receiver.ca_file)
        default = None if receiver.webhook else 5  # a program can take a flood, and a person cannot
        self._digest_after = receiver.digest_after or default
        self._sent: deque[float] = deque(maxlen=self._digest_after or 1)

    def wants(self, event: AlertEvent) -> bool:
        return bool(event.notify) and self.route.takes(event)

    def wants_any(self, rows: Sequence[AlertEvent]) -> bool:
        return any(map(self.wants, rows))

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
        reason = await (self._post(body) if self._target is None else self._apprise(self._target, body))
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
            async with httpx.AsyncClient(timeout=15, verify=self._tls) as client:
                answer = await client.post(self.receiver.webhook or "", json=body)
        except (httpx.HTTPError, httpx.InvalidURL, ValueError) as error:
            raise unanswered(error) from None
        return refusal(answer.status_code, answer.headers, "")  # its body might echo a secret in the address

    async def _apprise(self, target: Target, body: dict[str, Any]) -> None:
        import apprise

        levels = {"info": "info", "warning": "warning", "critical": "failure"}
        level = "success" if body["event"] == "cleared" else levels[body["severity"]]
        title, text = f"{body['asset']}: {body['alert']} {body['event']}", f"{body['message']}\n{body['url']}"
        if body["alert"] == "weekly_summary":
            title = f"{body['asset']}: weekly summary"
        if self._is_us:
            text = in_us_units(text)
        service = apprise.Apprise(target.service)
        # Declared as text, so that services which render HTML or Markdown get it escaped.
        if not await asyncio.to_thread(
            service.notify, text, title, getattr(apprise.NotifyType, level.upper()), apprise.NotifyFormat.TEXT
        ):
            raise TryLaterError("the service did not take the message")


def _bundle(ca_file: Path | None) -> str | bool:
    """apprise hands this to requests, which takes no context, and by itself would pass over the system's store."""
    if ca_file is None and {"REQUESTS_CA_BUNDLE", "CURL_CA_BUNDLE"} & os.environ.keys():
        return True
    return str(ca_file or ssl.get_default_verify_paths().cafile or certifi.where())


def notifiers(receivers: Sequence[Receiver], page: str, units: str = "si") -> list[Notifier]:
    """One for each target, so that a dead one neither repeats nor delays the others' alerts."""
    found: list[Notifier] = []
    listed: Counter[str | None] = Counter()  # one address may be listed twice, with different routes
    for number, receiver in enumerate(receivers, 1):
        listed[address := receiver.webhook or receiver.apprise] += 1
        targets: Sequence[Target | None] = targets_of(receiver.apprise) if receiver.apprise else [None]
        for place, target in enumerate(targets, 1):
            notifier = Notifier(receiver, f"{number}.{place}" if len(targets) > 1 else number, page, target, units)
            notifier.key += f"-{listed[address]}" + (f".{place}" if place > 1 else "")
            found.append(notifier)
    return found
