"""A residual that averaged zero over the baseline: how it scatters, and how far its model can be trusted."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from heatwatch.models.core.kind import Floats
from heatwatch.models.numerics.compiled import compiled

# No model of real equipment is known better than this, however long the baseline. Both are relative.
_BEST_PRECISION = 0.0012
_LEAST_WANDER = 0.002
# Beyond the baseline's range, this share of a coefficient's prior uncertainty returns.
_EXTRAPOLATION = 0.4


class Samples(NamedTuple):
    """A residual at each step. The features are its sensitivities to the model's coefficients."""

    value: Floats  # NaN where there is none
    variance: Floats
    features: Floats


class Block(NamedTuple):
    """The residual's weighted mean over one block of time."""

    value: float
    variance: float  # long-run: it allows for the likeness of neighbouring blocks
    doubt: float  # standard deviation of the model's own error here, which no averaging removes
    features: Floats


@dataclass
class Scatter:
    """How a residual's block means behaved in the baseline."""

    wander: float  # their variance beyond what the noise of single steps explains
    memory: float  # (1 + r) / (1 - r), with r their lag-one autocorrelation
    worth: float  # of one step in a fit, against an independent one

    @classmethod
    def learn(cls, blocks: Floats, value: Floats, variance: Floats) -> "Scatter":
        """`blocks` numbers the block of each step."""
        index = np.unique(blocks, return_inverse=True)[1]
        weight = np.bincount(index, 1 / variance)
        means = np.bincount(index, value / variance) / weight
        wander = _LEAST_WANDER**2
        for _ in range(20):  # maximum likelihood, with odd blocks clipped at three standard deviations
            total = wander + 1 / weight
            excess = np.minimum(means**2, 9 * total) - 1 / weight
            wander = max(float(np.average(excess, weights=total**-2)), _LEAST_WANDER**2)
        scores = np.clip(means / np.sqrt(wander + 1 / weight), -3, 3)
        likeness = float(np.clip(scores[1:] @ scores[:-1] / (scores @ scores + 1e-12), 0, 0.8))
        memory = (1 + likeness) / (1 - likeness)
        information = min(float(np.sum(1 / (wander + 1 / weight))) / memory, _BEST_PRECISION**-2)
        return cls(wander, memory, information / float(weight.sum()))


def has_moved(driver: Floats) -> bool:
    """Whether a driver, such as ln flow, moved by more than its meter's noise, which would be fitted as a law."""
    spread, noise = np.std(driver), 1.05 * np.median(np.abs(np.diff(driver)))
    return bool(spread > 0.06 or spread > max(0.02, 2.5 * noise))


def regress(features: Floats, value: Floats, weight: Floats, prior: Floats) -> tuple[Floats, Floats]:
    """Bayesian linear regression with zero-mean priors of standard deviation `prior`: mean and covariance."""
    scaled = features * prior
    inverse = np.linalg.inv(scaled.T @ (scaled * weight[:, None]) + np.eye(len(prior)))
    return prior * (inverse @ (scaled.T @ (weight * value))), inverse * np.outer(prior, prior)


@dataclass
class Channel:
    """Pools a residual into blocks, and says how much each block is worth."""

    scatter: Scatter
    covariance: Floats  # of the model's coefficients
    limits: Floats  # per feature: lowest and highest in the baseline, and the error per unit beyond them
    sums: Floats  # of the open block: weight, then weighted value and features

    @classmethod
    def learn(cls, blocks: Floats, samples: Samples, prior: Floats, taught: Floats) -> "Channel":
        """`taught` is 0 for a feature whose movement in the baseline was only noise, else 1."""
        present = ~np.isnan(samples.value)
        value, variance, features = (part[present] for part in samples)
        scatter = Scatter.learn(blocks[present], value, variance)
        covariance = regress(features * taught, value, scatter.worth / variance, prior)[1]
        low, high = np.quantile(features, [0.02, 0.98], axis=0, weights=1 / variance, method="inverted_cdf")
        return cls(scatter, covariance, np.array([low, high, _EXTRAPOLATION * prior]), np.zeros(len(prior) + 2))

    def add(self, samples: Samples) -> None:
        _pool(
            self.sums,
            np.ascontiguousarray(samples.value),
            np.ascontiguousarray(samples.variance),
            np.ascontiguousarray(samples.features),
        )

    def doubt(self, features: Floats) -> Floats:
        """Standard deviation of the model's own error, for each row of features."""
        return _doubt(np.ascontiguousarray(features), self.covariance, self.limits)

    def close(self) -> Block | None:
        """End the open block. None if it had no samples."""
        weight = float(self.sums[0])
        if weight == 0:
            return None
        means = self.sums[1:] / weight
        self.sums[:] = 0
        variance = (1 / weight + self.scatter.wander) * self.scatter.memory
        return Block(float(means[0]), variance, float(self.doubt(means[None, 1:])[0]), means[1:])


@compiled
def _pool(sums: Floats, value: Floats, variance: Floats, features: Floats) -> None:
    """Sums in step order, so that no split into batches changes the rounding."""
    for i in range(len(value)):
        if math.isfinite(value[i]) and 0 < variance[i] < math.inf:
            sums[0] += 1 / variance[i]
            sums[1] += value[i] / variance[i]
            for j in range(features.shape[1]):
                sums[2 + j] += features[i, j] / variance[i]


@compiled
def _doubt(features: Floats, covariance: Floats, limits: Floats) -> Floats:
    out = np.empty(len(features))
    for i in range(len(features)):
        variance = 0.0
        for j in range(features.shape[1]):
            beyond = max(limits[0, j] - features[i, j], features[i, j] - limits[1, j], 0.0)
            variance += (beyond * limits[2, j]) ** 2
            for k in range(features.shape[1]):
                variance += features[i, j] * covariance[j, k] * features[i, k]
        out[i] = math.sqrt(abs(variance))
    return out
