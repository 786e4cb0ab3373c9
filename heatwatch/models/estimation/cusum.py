"""Cumulative-sum tests (Page, Biometrika 41, 1954)."""

import math
from dataclasses import dataclass

import numpy as np

from heatwatch.models.core.kind import Floats

CONFIRMATIONS = 6  # blocks: no evidence, however strong, decides in fewer
_LONGEST_CREDIT = 3  # blocks


@dataclass(frozen=True)
class Pace:
    """How often evidence is judged, and how much of it convinces."""

    block: float  # s
    threshold: float  # log-likelihood ratio

    @classmethod
    def choose(cls, baseline: float, step: float, false_alarm_interval: float) -> "Pace":
        """All in s. After a baseline of a week or more, blocks are 6 h, so one odd day cannot confirm.

        A threshold `h` keeps the mean time to a false alarm above `exp(h)` blocks (Lorden, Annals of
        Mathematical Statistics 42, 1971).
        """
        wanted = 6 * 3600.0 if baseline >= 7 * 86400 else baseline / 48
        block = step * max(1, math.ceil(wanted / step - 1e-9))
        return cls(block, max(1.0, math.log(false_alarm_interval / block)))


@dataclass
class Cusum:
    """A one-sided test on block means, scaled so that it decides at 1. It never clears itself."""

    total: float = 0.0
    since: float = 0.0  # start of the first block in the present run of evidence, epoch s
    last_for: float | None = None  # end of the last block, if that block spoke for the change

    def add(self, time: float, excess: float, shift: float, variance: float, pace: Pace) -> bool:
        """Weigh the block that ends at `time`, and say whether the test has decided.

        `excess` is the block's mean less the level halfway between the two hypotheses, `shift` the distance
        between them, and `variance` the long-run variance of a block's mean.
        """
        # A night's stop between two bad blocks counts as time for which the change has held.
        elapsed = 1.0 if self.last_for is None else min((time - self.last_for) / pace.block, _LONGEST_CREDIT)
        evidence = shift * excess / variance / pace.threshold
        if self.total == 0:
            self.since = time - pace.block
        self.total += min(max(evidence, -3 / CONFIRMATIONS), elapsed / CONFIRMATIONS)
        self.total = round(min(max(self.total, 0.0), 1.0) + 1e-10, 9)
        self.last_for = time if evidence > 0 else None
        return self.total >= 1


@dataclass
class PublishedCusum:
    """The lower CUSUM of Shah's thesis (2009), on every estimate.

    It takes the estimates for independent, which they are not, so it raises false alarms.
    """

    mean: float
    error: float  # s / sqrt(n)
    total: float = 0.0

    @classmethod
    def learn(cls, estimates: Floats) -> "PublishedCusum":
        window = max(1.0, len(estimates) / 20)
        return cls(float(np.mean(estimates)), max(float(np.std(estimates)) / math.sqrt(window), 1e-12))

    def add(self, estimate: float) -> float:
        """Return the sum over its alarm limit."""
        self.total = max(0.0, self.total + self.mean - 1.96 * self.error - estimate)
        return self.total / (1.96 * self.error)
