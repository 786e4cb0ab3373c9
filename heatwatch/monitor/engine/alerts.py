"""The life of an asset's alerts, after ISA-18.2: raised, acknowledged, shelved, cleared."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import get_args

from heatwatch.models.core.facts import Facts
from heatwatch.models.core.kind import Severity
from heatwatch.monitor.engine import messages
from heatwatch.monitor.engine.records import AlertEvent, Command

SEVERITIES: tuple[Severity, ...] = get_args(Severity)
_MOST_REMEMBERED = 20
_NO_FACTS = Facts()


@dataclass
class Standing:
    """An alert that has been raised and not cleared."""

    since: int
    severity: Severity
    message: str
    acknowledged: bool = False
    heard: bool = True  # whoever heard of it must also hear of its end
    facts: Facts = _NO_FACTS


@dataclass
class AlertBook:
    asset: str
    standing: dict[str, Standing] = field(default_factory=dict)
    shelved: dict[str, int] = field(default_factory=dict)  # until when, by the wall clock
    # The name, start and severity of acknowledged alerts that have ended. An undo may bring one back.
    acknowledged: list[tuple[str, int, Severity]] = field(default_factory=list)

    @classmethod
    def at(cls, asset: str, events: Iterable[AlertEvent], end: int) -> "AlertBook":
        """The alerts that stood just before a time in the past."""
        book = cls(asset)
        for event in sorted((event for event in events if event.time < end), key=lambda event: event.time):
            if event.event == "raised":
                since = book.standing[event.alert].since if event.alert in book.standing else event.time
                book.standing[event.alert] = Standing(since, event.severity, event.message, facts=event.facts)
            elif event.event == "cleared":
                book.standing.pop(event.alert, None)
            elif event.event == "acknowledged" and event.alert in book.standing:
                book.standing[event.alert].acknowledged = True
        return book

    def raise_(
        self, time: int, alert: str, severity: Severity, message: str, facts: Facts = _NO_FACTS
    ) -> list[AlertEvent]:
        """Nothing happens if the alert already stands, unless its severity has grown."""
        before = self.standing.get(alert)
        if before is not None and SEVERITIES.index(severity) <= SEVERITIES.index(before.severity):
            return []
        if before is not None:  # a worse problem than the one that was shelved
            self.shelved.pop(alert, None)
        heard = alert not in self.shelved
        self.standing[alert] = Standing(before.since if before else time, severity, message, heard=heard, facts=facts)
        return [AlertEvent(time, self.asset, alert, "raised", severity, message, heard, facts)]

    def clear(self, time: int, alert: str, message: str, facts: Facts = _NO_FACTS) -> list[AlertEvent]:
        before = self.standing.pop(alert, None)
        if before is None:
            return []
        self.remember(alert, before)
        time = max(time, before.since)
        return [AlertEvent(time, self.asset, alert, "cleared", before.severity, message, before.heard, facts)]

    def remember(self, alert: str, ended: Standing) -> None:
        if ended.acknowledged and (key := (alert, ended.since, ended.severity)) not in self.acknowledged:
            self.acknowledged = [*self.acknowledged, key][-_MOST_REMEMBERED:]

    def apply(self, command: Command) -> list[AlertEvent]:
        standing, alert = self.standing.get(command.alert), command.alert
        if command.action == "unshelve":
            return self._unshelve(command.issued, alert) if alert in self.shelved else []
        if standing is None:
            return []
        if command.time is None:
            standing.acknowledged, event, text = True, "acknowledged", "Acknowledged."
        else:
            self.shelved[alert] = command.time
            event, text = "shelved", f"Shelved until {messages.when(command.time)}."
        by, note = command.by, command.note
        message = messages.signed(text, by, note)
        return [
            AlertEvent(command.issued, self.asset, alert, event, standing.severity, message, False, by=by, note=note)
        ]

    def tick(self, now: int) -> list[AlertEvent]:
        due = [(until, alert) for alert, until in self.shelved.items() if until <= now]
        return [event for until, alert in due for event in self._unshelve(until, alert)]

    def _unshelve(self, time: int, alert: str) -> list[AlertEvent]:
        del self.shelved[alert]
        standing = self.standing.get(alert)
        if standing is None:
            return []
        standing.heard = True
        return [
            AlertEvent(time, self.asset, alert, "unshelved", standing.severity, standing.message, facts=standing.facts)
        ]
