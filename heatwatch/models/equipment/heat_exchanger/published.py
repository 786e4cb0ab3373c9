"""The detector of the thesis, for comparison only."""

import math
from dataclasses import dataclass

import numpy as np

from heatwatch.models.core.kind import Floats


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
