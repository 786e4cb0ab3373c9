"""Equipment with several things that can wear, each with its own cycle and its own alert."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from heatwatch.models.core import wording
from heatwatch.models.core.kind import TREND_OUTPUTS, Finding, Floats, Output
from heatwatch.models.estimation.cycle import Cycle, Evidence, Rules
from heatwatch.models.estimation.watch import Alerts

KELVINS = 25.0  # a temperature difference is weighed as this many K to a loss of 1: 1 K is about 4 %


@dataclass(frozen=True)
class Fault:
    """One way in which a part wears."""

    alert: str
    index: str  # the estimate that shows it
    sign: int  # of that estimate's movement
    quantity: str  # its name at the start of a sentence
    advice: str
    in_kelvin: bool = False
    # By how much other estimates may move with it, from lowest to highest, for each unit of its own loss.
    also: dict[str, tuple[float, float]] = field(default_factory=dict)

    def statement(self, loss: float) -> str:
        change = self.sign * loss
        size = f"{abs(change) * KELVINS:.1f} K" if self.in_kelvin else wording.percent(abs(math.expm1(change)))
        return f"{self.quantity} is {size} {'above' if change > 0 else 'below'} its healthy value"


def verdict_outputs(faults: Sequence[Fault]) -> tuple[Output, ...]:
    """The columns that `Wear.write` fills after the common ones."""
    names = ("none", *(fault.alert.replace("_", " ") for fault in faults))
    return (
        Output("fault", "Fault", "The confirmed fault with the largest loss", choices=names),
        Output("cusum", "CUSUM", "The strongest evidence of any fault; its alert is raised at 1"),
        *TREND_OUTPUTS,
    )


@dataclass
class Wear:
    cycles: list[Cycle]  # one for each fault

    @classmethod
    def new(cls, faults: Sequence[Fault], start: float) -> "Wear":
        return cls([Cycle(start) for _ in faults])

    def judge(
        self,
        faults: Sequence[Fault],
        blocks: Sequence[Evidence | None],
        rules: Rules,
        alerts: Alerts,
        caveats: dict[str, str],
    ) -> list[Finding]:
        """`caveats` holds, by alert, a sentence to add when it is raised."""
        findings, times = [], [block.time for block in blocks if block]
        for fault, cycle, block in zip(faults, self.cycles, blocks, strict=True):
            if block is not None:
                cycle.observe(block, rules)
                message = f"{fault.statement(cycle.loss)}: it has recovered."
                if cycle.alarmed:
                    case = f"{fault.statement(cycle.loss)}; {cycle.case(block.time)}."
                    message = f"{case} {fault.advice} {caveats.get(fault.alert, '')}".rstrip()
                findings += alerts.change(block.time, fault.alert, cycle.alarmed, message)
        due = [fault.statement(cycle.loss) for fault, cycle in zip(faults, self.cycles, strict=True) if cycle.due]
        message = f"{'. '.join(due)}, past the loss at which service is due." if due else "No part is past its limit."
        return findings + (alerts.change(times[0], "service_due", bool(due), message) if times else [])

    def write(self, loss: Floats, spread: Floats, out: Floats, rows: np.ndarray) -> None:
        """From each fault's loss and its standard deviation in these rows, write health and the verdict's columns.

        Health is that of the part with the largest loss that is sure, so a vague estimate does not drag it down.
        """
        worst = np.nan_to_num(loss - 2 * spread, nan=-np.inf).argmax(axis=1)[:, None]
        health = np.exp(-np.take_along_axis(loss, worst, 1)[:, 0])
        out[rows, 1], out[rows, 2] = health, health * np.take_along_axis(spread, worst, 1)[:, 0]
        confirmed = [(cycle.loss, number) for number, cycle in enumerate(self.cycles, 1) if cycle.alarmed]
        trends = [cycle.trend.limit_times for cycle in self.cycles if cycle.trend]
        soonest = min(trends, key=lambda dates: (dates[1], dates[0]), default=(math.inf,) * 3)
        lower, middle, upper = (date if date < math.inf else math.nan for date in soonest)
        evidence = max(cycle.worsening.total for cycle in self.cycles)
        out[rows, 3:8] = max(confirmed, default=(0, 0))[1], evidence, middle, lower, upper

    def restart(self, time: float) -> None:
        for cycle in self.cycles:
            cycle.restart(time)

    def forget_since(self, time: float) -> None:
        for cycle in self.cycles:
            cycle.forget_since(time)
