"""The healthy map: ln target as a quadratic in its drivers, fitted robustly and with priors."""

from dataclasses import dataclass

import numpy as np

from heatwatch.models.core.kind import Flags, Floats
from heatwatch.models.estimation.channel import Channel, Samples, regress

_EXTRAPOLATION = 0.2  # beyond the baseline, each slope is doubted by this share of itself
_WORTH = 300  # however long the baseline, its steps count as no more independent ones than this


@dataclass
class Map:
    in_logs: Flags  # the drivers that stay well above 0, whose effect is usually a power law
    centre: Floats
    spread: Floats
    coefficients: Floats
    variance: float  # of one step's residual

    def features(self, drivers: Floats) -> Floats:
        """NaN where a driver is missing, or has left the positive numbers that it kept to."""
        scaled = (_transformed(drivers, self.in_logs) - self.centre) / self.spread
        first, second = np.triu_indices(drivers.shape[1])
        return np.column_stack([np.ones(len(drivers)), scaled, scaled[:, first] * scaled[:, second]])

    def expected(self, features: Floats) -> Floats:
        """Of ln target. Summed row by row, so that no split into batches changes the rounding."""
        return np.cumsum(features * self.coefficients, axis=1)[:, -1]


def _transformed(drivers: Floats, in_logs: Flags) -> Floats:
    return np.where(in_logs, np.log(np.where(drivers > 0, drivers, np.nan)), drivers)


def learn(blocks: Floats, target: Floats, drivers: Floats) -> tuple[Map, Channel]:
    """From steps that have a positive target and all drivers. The channel is of ln(target / expected)."""
    value, count = np.log(target), drivers.shape[1]
    low, high = np.quantile(drivers, [0.0, 0.98], axis=0)
    in_logs = low > 0.3 * np.abs(high)
    shown = _transformed(drivers, in_logs)
    spread = np.maximum(shown.std(axis=0), np.where(in_logs, 0.01, 1e-9))
    found = Map(in_logs, shown.mean(axis=0), spread, np.zeros(0), 0.0)
    features, size = found.features(drivers), max(float(value.std()), 0.01)
    prior = np.concatenate([[100.0], np.full(count, size), np.full(features.shape[1] - count - 1, 0.05 * size)])

    residual = value - np.median(value)
    for _ in range(8):
        found.variance = max(2.2 * float(np.median(residual**2)), 0.002**2)
        variance = found.variance + residual**2 / 5
        found.coefficients = regress(features, value, min(1, _WORTH / len(value)) / variance, prior)[0]
        residual = value - found.expected(features)
    channel = Channel.learn(blocks, Samples(residual, variance, features), prior, np.ones(len(prior)))
    channel.limits[2] = _EXTRAPOLATION * np.abs(found.coefficients)
    return found, channel
