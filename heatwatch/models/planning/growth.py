"""An asset's law of fouling, from all its cycles.

After a cleaning the resistance R rests at a floor for an induction time, and then grows by

    dR/dt = rate (1 - bend min(R / peak, 1))

where `peak` is the highest R so far. That is a straight line when `bend` is 0, levels off when it is positive (Kern and
Seaton, 1959), and steepens when it is negative. It depends on R and not on the age, so equipment that has never been
seen clean has a law too. Rate and bend are weighed on a grid, and the laws that are drawn from it give a plan's range.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from heatwatch.models.core.kind import Floats
from heatwatch.models.judgement.trend import fit_trend
from heatwatch.models.planning.cycles import FoulingCycle, scatter

DRAWS = 41  # the first is the likeliest law

_BY_BEND = {-4.0: 0.3, -2.0: 0.5, -1.0: 1, -0.5: 1.5, 0.0: 10, 0.25: 2, 0.5: 2, 0.7: 1.5, 0.85: 1, 0.95: 1, 1.0: 1}
_BENDS, _BEND_PRIOR = np.array([*_BY_BEND]), np.array([*_BY_BEND.values()])
_USUAL_CYCLE, _RATE_SPREAD = 730.0, 1.2  # until the readings tell, the peak took so many days, within e to this power
_LN_RATES = np.linspace(-5.0, 7.0, 601)  # over that usual rate
_SPANS = 8  # into which the longest cycle is cut; the rise from each to the next is one observation
_UNSTEADY = 0.3  # the share by which such a rise differs from the law's, until the readings tell
_OLDER = 0.7  # the weight of a cycle, against the next one
_FUTURE_SD = 0.2  # of ln rate: no two years foul alike
_USUALLY_LEFT = 0.04  # of the peak, by a cleaning
_LEAST_RISE = 0.02  # less is no fouling
_MOST = 20.0  # a health of 5 %


@dataclass(frozen=True)
class Growth:
    """Each array has a value for each draw. Times are in days."""

    rate: Floats
    bend: Floats
    floor: Floats
    peak: float
    induction: float

    def course(self, start: Floats, days: int, rest: float = 0.0) -> Floats:
        """R at noon of each day, by draw and day, if it stays at `start` for `rest` days."""
        level, found = start.copy(), np.empty((len(start), days))
        for day, growing in enumerate(np.clip(np.arange(1, days + 1) - rest, 0.0, 1.0)):
            rise = growing * self.rate * (1 - self.bend * np.minimum(level / self.peak, 1.0))
            found[:, day] = level + rise / 2
            level += rise
        return np.minimum(found, _MOST)

    def after_cleaning(self, days: int) -> Floats:
        return self.course(self.floor, days, self.induction)


class _Rises(NamedTuple):
    rise: Floats
    length: Floats
    level: Floats
    weight: Floats


def learn(cycles: Sequence[FoulingCycle], random: np.random.Generator) -> tuple[Growth, float]:
    """The law; and the days for which the last cycle has yet to rest. Some cycle must have a day."""
    judged = [cycle for cycle in cycles if len(cycle.days)]
    noise = scatter(np.concatenate([cycle.resistance for cycle in judged]))
    peak = max(_LEAST_RISE, *(max(cycle.first_level, cycle.last_level) for cycle in judged))
    onsets = [_onset(cycle, noise, peak) for cycle in judged]
    if all(onset is None for onset in onsets):  # then whatever growth there is lies hidden in all of them
        onsets = [int(cycle.days[0]) for cycle in judged]
    # A cycle that never began to foul has rested for its whole length.
    rests = [(cycle.days[-1] if at is None else at) - cycle.days[0] for cycle, at in zip(judged, onsets, strict=True)]
    began = sum(at is not None and _began_clean(cycle, peak) for cycle, at in zip(judged, onsets, strict=True))
    induction = float(sum(rests) / max(began, 1))

    growing = [(cycle, at) for cycle, at in zip(judged, onsets, strict=True) if at is not None]
    rate, bend = _draw(_rises(growing), peak, noise, random)
    # One poor cleaning is no reason to expect another. Two are.
    left = sorted([_USUALLY_LEFT * peak, *(cycle.first_level for cycle in judged if cycle.follows_cleaning)])
    floor = np.append(left[(len(left) - 1) // 2], random.choice(left, DRAWS - 1))
    rest = induction if not len(cycles[-1].days) else induction - rests[-1] if onsets[-1] is None else 0.0
    return Growth(rate, bend, floor, peak, induction), max(rest, 0.0)


def _began_clean(cycle: FoulingCycle, peak: float) -> bool:
    return cycle.follows_cleaning or cycle.first_level < peak / 10


def _onset(cycle: FoulingCycle, noise: float, peak: float) -> int | None:
    """The day on which it began to foul; None if it has not yet."""
    first, rise = int(cycle.days[0]), cycle.last_level - cycle.first_level
    if not _began_clean(cycle, peak) or len(cycle.days) < _SPANS:
        return first
    if rise < max(_LEAST_RISE, 3 * noise):
        return None
    variance = np.full(len(cycle.days), max(noise, _LEAST_RISE / 10) ** 2)
    trend = fit_trend(86400.0 * cycle.days.astype(np.float64), cycle.resistance, variance, cycle.first_level, _MOST)
    return int(np.clip(trend.onset / 86400.0, first, cycle.days[-2]))


def _rises(growing: Sequence[tuple[FoulingCycle, int]]) -> _Rises:
    width = max(1.0, max(cycle.days[-1] + 1 - onset for cycle, onset in growing) / _SPANS)
    found: list[tuple[float, float, float, float]] = []
    for age, (cycle, onset) in enumerate(reversed(growing)):
        days, resistance = cycle.days[cycle.days >= onset], cycle.resistance[cycle.days >= onset]
        spans = (days - onset) // width
        points = np.array(
            [[np.median(each[spans == span]) for each in (days, resistance)] for span in np.unique(spans)]
        )
        for (day, level), (next_day, next_level) in pairwise(points):
            found.append((next_level - level, next_day - day, (level + next_level) / 2, _OLDER**age))
    return _Rises(*np.reshape(found, (-1, 4)).T)


def _draw(rises: _Rises, peak: float, noise: float, random: np.random.Generator) -> tuple[Floats, Floats]:
    """Rates and bends. Both the prior of ln rate and the misfit are Student's t, so that neither overrules the data."""
    rates = peak / _USUAL_CYCLE * np.exp(_LN_RATES)
    belief = np.log(_BEND_PRIOR)[:, None] - 2.5 * np.log1p((_LN_RATES / _RATE_SPREAD) ** 2 / 4)
    if len(rises.rise):
        shapes = rises.length * (1 - _BENDS[:, None] * np.minimum(rises.level / peak, 1.0))
        misfit = (rises.rise - rates[:, None] * shapes[:, None, :]) ** 2 @ rises.weight
        # Meters drift together over days, so a short span tells less than its scatter suggests.
        expected = np.hypot(_UNSTEADY * np.mean(np.abs(rises.rise)), max(noise, 0.005 * (1 + peak)))
        belief = belief - (rises.weight.sum() + 3) / 2 * np.log(misfit + 3 * expected**2)
    belief = np.exp(belief - belief.max())
    belief /= belief.sum()
    likeliest = _median(belief.sum(axis=1))
    rows, columns = np.unravel_index(random.choice(belief.size, DRAWS - 1, p=belief.ravel()), belief.shape)
    drawn = rates[columns] * np.exp(random.normal(0.0, _FUTURE_SD, DRAWS - 1))
    return np.append(rates[_median(belief[likeliest])], drawn), _BENDS[np.append(likeliest, rows)]


def _median(weights: Floats) -> int:
    return int(np.searchsorted(np.cumsum(weights), weights.sum() / 2))
