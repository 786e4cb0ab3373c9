"""The one way to wait until something that needs no statistics has lasted."""

from dataclasses import dataclass

import numpy as np

from heatwatch.models.judgement.evidence import Condition

_LEAST_STEPS = 2  # one reading may be a spike


@dataclass
class Debouncer:
    is_on: bool = False
    count: float = 0.0  # of what speaks for a change
    last: float = 0.0  # the time of the last step that did

    def add(self, *, begins: bool, ends: bool, needed: float, weight: float = 1.0) -> bool:
        """Whether it has switched. What speaks for the present state starts the count anew."""
        if ends if self.is_on else begins:
            self.count += weight
        elif begins or ends:
            self.count = 0.0
        if self.count < needed - 1e-9:
            return False
        self.is_on, self.count = not self.is_on, 0.0
        return True

    def follow(self, condition: Condition, step: float) -> list[tuple[int, bool]]:
        """The rows at which a condition switches, and to what. It must hold in every step of its delay."""
        begins, ends, switches = condition.begins, condition.ends, []
        if not (ends if self.is_on else begins).any():
            return []
        needed = max(condition.delay / step, _LEAST_STEPS)
        for row in np.flatnonzero(begins | ends).tolist():
            if (ends if self.is_on else begins)[row]:
                if condition.time[row] - self.last > 1.5 * step:
                    self.count = 0.0
                self.last = float(condition.time[row])
                if self.add(begins=begins[row], ends=ends[row], needed=needed):
                    switches.append((row, self.is_on))
        return switches
