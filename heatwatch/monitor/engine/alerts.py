"""The life of an asset's alerts, after ISA-18.2: raised, acknowledged, shelved, cleared."""

from dataclasses import dataclass, field
from typing import get_args

from heatwatch.models.core import wording
from heatwatch.models.core.kind import Severity
from heatwatch.monitor.engine.records import AlertEvent, Command
from heatwatch.monitor.times import SECOND

SEVERITIES: tuple[Severity, ...] = get_args(Severity)


@dataclass
class Standing:
    """An alert that has been raised and not cleared."""

    since: int
    severity: Severity
    message: str
    acknowledged: bool = False
    heard: bool = True  # whoever heard of it must also hear of its end


@dataclass
class AlertBook:
    asset: str
    standing: dict[str, Standing] = field(default_factory=dict)
    shelved: dict[str, int] = field(default_factory=dict)  # until when, by the wall clock

    def raise_(self, time: int, alert: str, severity: Severity, message: str) -> list[AlertEvent]:
        """Nothing happens if the alert already stands, unless its severity has grown."""
        before = self.standing.get(alert)
        if before is not None and SEVERITIES.index(severity) <= SEVERITIES.index(before.severity):
            return []
        if before is not None:  # a worse problem than the one that was shelved
            self.shelved.pop(alert, None)
        heard = alert not in self.shelved
        self.standing[alert] = Standing(before.since if before else time, severity, message, heard=heard)
        return [AlertEvent(time, self.asset, alert, "raised", severity, message, heard)]

    def clear(self, time: int, alert: str, message: str) -> list[AlertEvent]:
        before = self.standing.pop(alert, None)
        if before is None:
            return []
        return [
            AlertEvent(max(time, before.since), self.asset, alert, "cleared", before.severity, message, before.heard)
        ]

    def apply(self, command: Command) -> list[AlertEvent]:
        standing, note = self.standing.get(command.alert), f" {command.note}" * bool(command.note)
        if command.action == "unshelve":
            return self._unshelve(command.issued, command.alert) if command.alert in self.shelved else []
        if standing is None or (command.action == "acknowledge" and standing.acknowledged):
            return []
        if command.time is None:
            standing.acknowledged, event, message = True, "acknowledged", "Acknowledged."
        else:
            self.shelved[command.alert] = command.time
            event, message = "shelved", f"Shelved until {wording.moment(command.time / SECOND)}."
        return [AlertEvent(command.issued, self.asset, command.alert, event, standing.severity, message + note, False)]

    def tick(self, now: int) -> list[AlertEvent]:
        due = [(until, alert) for alert, until in self.shelved.items() if until <= now]
        return [event for until, alert in due for event in self._unshelve(until, alert)]

    def _unshelve(self, time: int, alert: str) -> list[AlertEvent]:
        del self.shelved[alert]
        standing = self.standing.get(alert)
        if standing is None:
            return []
        standing.heard = True
        return [AlertEvent(time, self.asset, alert, "unshelved", standing.severity, standing.message)]
