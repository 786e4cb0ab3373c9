"""Health indices that follow from one steady step, and how each depends on the operating point when healthy."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from heatwatch.models.core.kind import Flags, Floats
from heatwatch.models.estimation.baseline import LEAST_STEPS
from heatwatch.models.estimation.channel import Channel, Samples, Scatter, has_moved, regress

_CURVATURE = 0.4  # its prior standard deviation, over that of the slope
_LEAST_NOISE = 0.001
_HELD_STILL = 0.04  # an index whose block means scatter by more than this is being steered


@dataclass(frozen=True)
class Index:
    """The logarithm of a parameter, or anything else for which 0.01 is a small change and 0.3 a large one."""

    name: str
    label: str
    least_doubt: float  # what the kind's physics leaves out, as a standard deviation
    slopes: dict[str, tuple[float, float]] = field(default_factory=dict)  # by driver: prior mean and deviation
    if_steady: bool = False  # it tells of health only where nothing steers it


@dataclass
class HealthyMap:
    """Each index as a parabola in each driver. Drivers are scaled so that 1 is a large change."""

    centre: Floats  # NaN for a driver that is not measured
    coefficients: Floats  # a row for each index; NaN for one that is not watched
    noise: Floats  # covariance of one step's residuals
    channels: list[Channel | None]

    @property
    def watched(self) -> Flags:
        return ~np.isnan(self.coefficients[:, 0])

    def features(self, drivers: Floats) -> Floats:
        moved = np.where(np.isnan(self.centre), 0.0, drivers - self.centre)
        return np.column_stack([np.ones(len(moved)), moved, moved**2])

    def expected(self, features: Floats) -> Floats:
        """Summed row by row, so that no split into batches changes the rounding."""
        return np.cumsum(features[:, None, :] * self.coefficients, axis=2)[:, :, -1]


def _block_means(blocks: Floats, values: Floats) -> Floats:
    index = np.unique(blocks[~np.isnan(values)], return_inverse=True)[1]
    return np.bincount(index, values[~np.isnan(values)]) / np.bincount(index)


def learn(
    indices: Sequence[Index], names: Sequence[str], blocks: Floats, values: Floats, drivers: Floats
) -> HealthyMap:
    """From the steady steps of a baseline. `names` are the drivers', and `blocks` numbers each step's block."""
    seen = [column[~np.isnan(column)] for column in drivers.T]
    centre = np.array([np.median(column) if len(column) > len(drivers) / 2 else np.nan for column in seen])
    # A driver that is worked out from other readings can be noisy enough to seem to move.
    slow = [len(c) > 2 and np.std(_block_means(blocks, each)) > 0.02 for c, each in zip(seen, drivers.T, strict=True)]
    moved = np.array([is_slow and has_moved(column) for column, is_slow in zip(seen, slow, strict=True)], float)
    taught = np.concatenate([[1.0], moved, moved])
    found = HealthyMap(centre, np.full((len(indices), len(taught)), np.nan), np.eye(len(indices)), [])
    features, scores = found.features(drivers), np.zeros(values.shape)
    spreads = np.ones(len(indices))
    for k, index in enumerate(indices):
        rows = ~np.isnan(values[:, k] + features.sum(axis=1))
        found.channels.append(None)
        if rows.sum() < max(LEAST_STEPS, len(rows) / 2):
            continue
        slope, slope_sd = np.array([index.slopes.get(name, (0.0, 1e-6)) for name in names]).T
        mean = np.concatenate([[0.0], slope, 0 * slope])
        prior = np.concatenate([[100.0], slope_sd, _CURVATURE * slope_sd])
        x, y = features[rows], values[rows, k] - features[rows] @ mean
        residual = y - np.median(y)
        for _ in range(4):
            usual = max(2.2 * float(np.median(residual**2)), _LEAST_NOISE**2)
            variance = usual + residual**2 / 5
            worth = Scatter.learn(blocks[rows], residual, variance).worth
            fitted = regress(x * taught, y, worth / variance, prior)[0]
            residual = y - x @ fitted
        if not (index.if_steady and np.quantile(np.abs(_block_means(blocks[rows], residual)), 0.9) > _HELD_STILL):
            found.coefficients[k], spreads[k] = mean + fitted, np.sqrt(usual)
            found.channels[k] = Channel.learn(blocks[rows], Samples(residual, variance, x), prior, taught)
            scores[rows, k] = np.clip(residual / spreads[k], -4, 4)
    # The part that is independent keeps two indices that share their sensors from vouching for each other.
    found.noise = np.outer(spreads, spreads) * (scores.T @ scores / len(scores) + 0.2 * np.eye(len(indices)))
    return found
