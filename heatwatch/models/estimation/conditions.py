"""Alerts on what is plain to see, such as a temperature above its limit, once it has lasted."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from heatwatch.models.core.kind import Finding, Flags, Floats
from heatwatch.models.estimation.watch import Alerts

_LEAST_STEPS = 2  # one reading may be a spike


@dataclass
class Condition:
    alert: str
    steps: int = 0  # in a row, that speak for a change
    last: float = 0.0

    def follow(
        self,
        alerts: Alerts,
        time: Floats,
        step: float,
        delay: float,
        begins: Flags,
        ends: Flags,
        message: Callable[[int], str],
        all_clear: str,
    ) -> list[Finding]:
        """Raise or clear after `delay` s of steps that say so. `message` is given the row that decides."""
        findings = []
        if not (ends if self.alert in alerts.active else begins).any():
            self.steps = 0
            return []
        for row in np.flatnonzero(begins | ends):
            is_active = self.alert in alerts.active
            if (ends if is_active else begins)[row]:
                self.steps = 1 + self.steps * bool(time[row] - self.last < 1.5 * step)
                self.last = float(time[row])
                if self.steps >= max(delay / step, _LEAST_STEPS):
                    self.steps = 0
                    text = all_clear if is_active else message(int(row))
                    findings += alerts.change(self.last + step, self.alert, not is_active, text)
        return findings
