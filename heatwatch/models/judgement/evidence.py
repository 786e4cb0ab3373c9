"""All that passes between an estimator and the judge.

An index is an estimate that is 0 on healthy equipment, such as the logarithm of UA over its clean value.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from heatwatch.models.core.kind import Flags, Floats, Severity
from heatwatch.models.judgement.constants import GROSS, OUTLIER_TIME, OUTLIERS, RIVAL_ODDS, SENSOR_TOLERANCE, WIDEST
from heatwatch.models.judgement.trend import Trend
from heatwatch.models.numerics.compiled import inner
from heatwatch.models.reference.healthy_map import Block
from heatwatch.models.reference.learning import LevelChange


@inner
def is_usable(level: float, model_sd: float) -> bool:
    """An unsure estimate is no estimate, unless it lies so far from 0 that its exact size does not matter."""
    return model_sd < WIDEST or abs(level) > GROSS * model_sd


@inner
def is_passing(outliers: float, spacing: float) -> bool:
    """Whether so many outliers in a row, `spacing` s apart, may still be no real change."""
    return outliers < OUTLIERS and outliers * spacing < OUTLIER_TIME


class Estimate(NamedTuple):
    """An index at each step."""

    level: Floats  # NaN where there is no usable one
    sd: Floats


@dataclass(frozen=True, kw_only=True)
class Condition:
    """Something plain to see, such as a temperature above its limit. It raises its alert once it has lasted."""

    alert: str
    time: Floats  # of the steps
    begins: Flags
    ends: Flags
    delay: float = 0.0  # s
    message: Callable[[int], str]  # from the row that decides
    all_clear: str
    severity: Severity = "warning"

    def rows(self, rows: slice) -> "Condition":
        time, begins, ends = self.time[rows], self.begins[rows], self.ends[rows]
        return replace(self, time=time, begins=begins, ends=ends, message=lambda row: self.message(rows.start + row))


class Tracked(NamedTuple):
    """What an estimator made of some steps. It has written their status itself."""

    estimates: Mapping[str, Estimate]  # by index; the same ones throughout a block
    is_working: Flags  # steadily
    conditions: Sequence[Condition] = ()


class Shift(NamedTuple):
    """An index over one block."""

    value: float
    variance: float  # of its noise, which more blocks average out
    model_sd: float  # of the reference's own error, which they do not
    scale: float = 1.0  # the shift at this operating point, over that at the baseline's
    tolerance: float = SENSOR_TOLERANCE  # a sensor's error that moves the index by less is ordinary
    is_sum: bool = False  # of other indices. It is surer than they are, and names no part
    is_watched: bool = True  # else its faults only serve as rivals
    change: LevelChange | None = None
    least_step: float = math.inf  # that would be found as a change
    is_new: bool = False  # that is large because the conditions are new

    @classmethod
    def of(cls, block: Block) -> "Shift":
        value, variance, model_sd, change, least_step, is_new = block
        return cls(value, variance, model_sd, change=change, least_step=least_step, is_new=is_new)


def pooled(shifts: Sequence[Shift]) -> Shift:
    """One index over a block, from each mode that ran in it. Their references may well err alike."""
    if len(shifts) == 1:
        return shifts[0]
    value, variance, model_sd = np.array([(each.value, each.variance, each.model_sd) for each in shifts]).T
    weight = 1 / (variance + model_sd**2)
    weight /= weight.sum()
    changes = [each.change for each in shifts if each.change]
    return min(shifts, key=lambda each: each.least_step)._replace(
        value=float(weight @ value),
        variance=float(weight**2 @ variance),
        model_sd=float(weight @ model_sd),
        change=max(changes, key=lambda change: abs(change.size) / change.sd, default=None),
    )


@dataclass(frozen=True, kw_only=True)
class Shifts:
    """A block's evidence."""

    indices: Mapping[str, Shift]
    # For indices that err together, as a filter's do: the covariance of those that are no sums, in their order.
    covariance: Floats | None = None
    # By signal, how its error would move each index, in proportion. Called only when something has moved.
    signatures: Callable[[], Mapping[str, Mapping[str, float]]] = dict
    rival_odds: float = RIVAL_ODDS
    is_vouched: bool = True  # else its reference was learned later, and may hold a loss that nothing has shown


class Wear(NamedTuple):
    """What the judge holds of one fault."""

    is_confirmed: bool
    loss: float  # -ln(health), at the baseline's operating point
    cycle_start: float  # the last cleaning or recovery, epoch s
    trend: Trend | None


@dataclass(frozen=True, kw_only=True)
class Verdict:
    """The judge's view, from the end of one block to the end of the next."""

    wear: Mapping[str, Wear]  # by the fault's key
    is_held: bool  # the readings are in doubt, so no estimate is given
    dead: Sequence[str]  # signals that the estimator is doing without; it is given NaN for them
    is_wearing: bool  # some fault is confirmed
    is_suspicious: bool = False  # the evidence for another is mounting

    @property
    def is_settled(self) -> bool:
        """Whether the state is known well enough for a new mode to inherit it."""
        return not (self.is_held or self.dead or self.is_suspicious)

    @property
    def is_quiet(self) -> bool:
        """Whether a new reference may be learned."""
        return not (self.is_held or self.dead or self.is_wearing)
