"""One cycle of wear, from clean to cleaned: when to raise an alert, when service is due, when it is over.

A loss here is `-ln(health)`, and a resistance is `1 / health - 1`.
"""

import math
from dataclasses import dataclass, field
from statistics import median

import numpy as np

from heatwatch.models.core import wording
from heatwatch.models.estimation.cusum import CONFIRMATIONS, Cusum, Pace
from heatwatch.models.estimation.trend import Trend, fit_trend

_MOST_POINTS = 64
_REFIT = 0.04  # a trend that still fits is renewed when it has aged by this share
_DOUBTS = 2.5  # a loss must exceed this many standard deviations of the model's own error


@dataclass(frozen=True)
class Rules:
    pace: Pace
    min_loss: float
    limit: float | None = None  # without one there is no trend and no service date


@dataclass(frozen=True)
class Evidence:
    """One block's loss."""

    time: float  # end of the block, epoch s
    loss: float
    variance: float
    doubt: float  # standard deviation of the model's own error
    excuse: float = 0.0  # the part of the loss that a faulty sensor could explain
    scale: float = 1.0  # the loss at this operating point, over that at the baseline's


@dataclass
class Cycle:
    start: float  # epoch s
    left_over: float | None = 0.0  # the loss that the last cleaning left; None until it is known
    points: list[tuple[float, float, float]] = field(default_factory=list)  # time, loss, variance
    worsening: Cusum = field(default_factory=Cusum)
    recovering: Cusum = field(default_factory=Cusum)
    peak: float = 0.0
    alarmed: bool = False
    due: bool = False
    trend: Trend | None = None

    @property
    def loss(self) -> float:
        """The present loss at the baseline's operating point."""
        if self.trend is not None:
            return math.log1p(max(float(self.trend.at(self.points[-1][0])), -0.5))
        return median(point[1] for point in self.points[-3:]) if self.points else 0.0

    def observe(self, block: Evidence, rules: Rules) -> bool:
        """Judge a block. True means that the equipment has recovered, and a new cycle has begun."""
        self._remember(block.time - rules.pace.block / 2, block.loss / block.scale, block.variance)
        if self.left_over is None and len(self.points) >= 3:
            # What a poor cleaning leaves is itself worth an alert, and so is no allowance.
            self.left_over = max(self.loss, 0.0) if self.loss < rules.min_loss else 0.0

        slack = max(rules.min_loss / 2, _DOUBTS * block.doubt)
        if not self.alarmed:
            level = max(slack, (self.left_over or 0.0) + 0.6 * slack)
            excess = block.loss - block.excuse - level
            self.alarmed = self.worsening.add(block.time, excess, 2 * slack, block.variance, rules.pace)
            if not self.alarmed:
                return False

        held = min(point[1] for point in self.points[-CONFIRMATIONS:])
        self.peak = max(self.peak, held)
        level = max(self.peak - max(0.4 * self.peak, 0.6 * slack) - block.doubt, rules.min_loss / 4)
        gain = level - block.loss / block.scale
        if self.recovering.add(block.time, gain, max(2 * slack, self.peak), block.variance, rules.pace):
            self.restart(self.recovering.since)
            return True
        if rules.limit is not None and len(self.points) >= 3 and self.recovering.total < 0.3:
            self._forecast(rules.limit)
            self.due |= (
                min(self.loss, block.loss / block.scale - block.excuse - block.doubt / 2) >= rules.limit
                and held > rules.limit / 1.25
            )
        return False

    def case(self, now: float) -> str:
        """The onset of a confirmed loss and the evidence for it, as the end of a sentence."""
        onset = max(min(self.trend.onset, self.worsening.since), self.start) if self.trend else self.start
        return (
            f"the loss began about {wording.moment(onset)}. "
            f"It has held for {wording.span(now - self.worsening.since)}, "
            f"against a usual scatter of {wording.percent(math.sqrt(self.points[-1][2]))}"
        )

    def restart(self, time: float) -> None:
        """Begin a new cycle at `time`, against the same clean reference."""
        vars(self).update(vars(Cycle(time, None, [point for point in self.points if point[0] >= time])))

    def forget_since(self, time: float) -> None:
        """Drop the evidence that a faulty sensor has spoiled."""
        self.points = [point for point in self.points if point[0] < time]
        self.recovering = Cusum()
        if not self.alarmed:
            self.worsening = Cusum()
        if len(self.points) < 3:
            self.trend = None

    def _remember(self, time: float, loss: float, variance: float) -> None:
        self.points.append((time, loss, variance))
        if len(self.points) > _MOST_POINTS:  # merge the older half in pairs
            half = _MOST_POINTS // 2
            pairs = zip(self.points[0:half:2], self.points[1:half:2], strict=True)
            self.points[:half] = [_merged(*pair) for pair in pairs]

    def _forecast(self, limit: float) -> None:
        now, latest, spread = self.points[-1]
        trend = self.trend
        if trend and now - trend.fitted < _REFIT * (now - trend.onset) and (latest - self.loss) ** 2 < 4 * spread:
            return
        time, loss, variance = np.array(self.points).T
        start = math.expm1(self.left_over or 0.0)
        self.trend = fit_trend(time, np.expm1(loss), variance * np.exp(2 * loss), start, math.expm1(limit))


def _merged(a: tuple[float, float, float], b: tuple[float, float, float]) -> tuple[float, float, float]:
    share = b[2] / (a[2] + b[2])
    return share * a[0] + (1 - share) * b[0], share * a[1] + (1 - share) * b[1], share * a[2]
