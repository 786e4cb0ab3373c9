"""An asset's daily resistances, cut into cycles at its cleanings.

The resistance is the relative one, 1 / health - 1. For an exchanger that is the fouling's over the clean one.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from heatwatch.models.core.kind import Floats

DayNumbers = NDArray[np.int64]

_LEAST_SHARE, _LEAST_GAIN, _SURE = 0.25, 0.04, 5.0  # a fall takes this much of the resistance, of UA, and of the noise
_BEFORE, _AFTER, _LEAST_AFTER = 7, 5, 2  # judged days that are compared around a fall
_MISDATED = 7  # days by which a logbook may be off
_EDGE = 7  # judged days that tell the resistance at a cycle's end


class Break(NamedTuple):
    """Between two cycles. The days from `first` to `last` belong to neither."""

    first: int
    last: int
    cause: Literal["recorded", "seen", "redefined"]  # a cleaning in the logbook; one that is not; a new 100 %


@dataclass(frozen=True)
class FoulingCycle:
    opened_by: Break | None
    days: DayNumbers  # that were judged
    resistance: Floats

    @property
    def follows_cleaning(self) -> bool:
        return self.opened_by is not None and self.opened_by.cause != "redefined"

    @property
    def first_level(self) -> float:
        return _level(self.days[:_EDGE], self.resistance[:_EDGE], 0)

    @property
    def last_level(self) -> float:
        return _level(self.days[-_EDGE:], self.resistance[-_EDGE:], -1)


def _level(days: DayNumbers, resistance: Floats, end: int) -> float:
    """At one end of a line through the points, by Theil and Sen's medians. NaN if there are none."""
    if len(days) < _EDGE:
        return max(float(np.median(resistance)), 0.0) if len(days) else math.nan
    earlier, later = np.triu_indices(len(days), 1)
    slope = np.median((resistance[later] - resistance[earlier]) / (days[later] - days[earlier]))
    return max(float(np.median(resistance - max(slope, 0.0) * (days - days[end]))), 0.0)


def scatter(resistance: Floats) -> float:
    """The standard deviation of one day's value about its course."""
    changes = np.diff(resistance[np.isfinite(resistance)])
    return 1.05 * float(np.median(np.abs(changes - np.median(changes)))) if len(changes) else 0.0


def cycles_of(resistance: Floats, recorded: Sequence[Break]) -> list[FoulingCycle]:
    """`resistance` has a value or NaN for each day. Where the readings show the day of a cleaning, that counts."""
    days = np.flatnonzero(np.isfinite(resistance))
    seen, breaks = _falls(days, resistance[days]), []
    for entry in recorded:
        near = [fall for fall in seen if fall.first - _MISDATED <= entry.last and entry.first <= fall.last + _MISDATED]
        if near:
            fall = min(near, key=lambda each: abs(each.first - entry.first))
            seen.remove(fall)
            breaks.append(Break(min(fall.first, entry.first), max(fall.last, entry.last), entry.cause))
        else:
            breaks.append(entry)
    breaks = sorted(breaks + seen)
    cycles = []
    for opening, closing in zip([None, *breaks], [*breaks, None], strict=True):
        own = days[(days > (opening.last if opening else -1)) & (days < (closing.first if closing else math.inf))]
        cycles.append(FoulingCycle(opening, own, resistance[own]))
    return cycles


def _falls(days: DayNumbers, resistance: Floats) -> list[Break]:
    """Sudden and lasting ones."""
    found: list[Break] = []
    noise, start = scatter(resistance), 0
    for i in (np.flatnonzero(np.diff(resistance) < 0) + 1).tolist():  # the first point after
        if i - start < _LEAST_AFTER or i + _LEAST_AFTER > len(days):
            continue
        before, after = np.median(resistance[max(i - _BEFORE, start) : i]), np.median(resistance[i : i + _AFTER])
        least = max(_LEAST_SHARE * before, _LEAST_GAIN * (1 + before), _SURE * noise)
        if before - after > least and resistance[i] < (before + after) / 2:
            is_same = found and days[i] - found[-1].last <= _MISDATED  # an estimate may take days to follow
            found.append(Break(found.pop().first if is_same else int(days[i - 1]) + 1, int(days[i]) - 1, "seen"))
            start = i
    return found
