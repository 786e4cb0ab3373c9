"""The modified forward-backward linear predictor (Baharudin and Kamel, Int. J. of Engineering 3(3), 2009).

The load is differenced, and one set of autoregressive coefficients is fitted to the forward and backward
equations of all its segments.
"""

from dataclasses import dataclass, field

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from heatwatch.models.core.kind import Floats
from heatwatch.models.numerics.compiled import compiled

ORDER, SEGMENT = 175, 730
# The published triple difference integrates errors, and loses to the naive forecast over a week.
LAGS = {"published": (1, 24, 168), "weekly": (168,)}


def differencing(lags: tuple[int, ...]) -> Floats:
    """The coefficients of the product of `1 - B^lag`, from B^0 up."""
    polynomial = np.ones(1)
    for lag in lags:
        polynomial = np.convolve(polynomial, [1.0, *[0.0] * (lag - 1), -1.0])
    return polynomial


def normal_equations(segment: Floats, order: int) -> Floats:
    """One segment's D'D, with D'w as a last column."""
    windows = sliding_window_view(segment, order + 1)
    rows = np.roll(np.concatenate([windows[:, ::-1], windows]), -1, axis=1)  # each row's target comes last
    return rows[:, :-1].T @ rows


def solve(equations: Floats) -> Floats:
    """Of minimum norm, since a flat or purely periodic load leaves the equations short of rank."""
    return np.linalg.lstsq(equations[:, :-1], equations[:, -1], rcond=1e-10)[0].astype(float)


@compiled
def extend(series: Floats, known: int, weights: Floats) -> None:
    """Fill `series` from index `known` on: each value is the ones before it, latest first, times `weights`."""
    for t in range(known, len(series)):
        total = 0.0
        for k in range(len(weights)):
            total += weights[k] * series[t - 1 - k]
        series[t] = total


@dataclass
class Mfblp:
    difference: Floats
    equations: Floats = field(default_factory=lambda: np.zeros((ORDER, ORDER + 1)))
    segment: list[float] = field(default_factory=list)
    weights: Floats = field(default_factory=lambda: np.zeros(0))  # on the load itself, with the differencing undone

    def learn(self, history: Floats, is_real: bool) -> None:
        """Take the last load of `history`. A gap ends the segment."""
        value = float(self.difference @ history[: -len(self.difference) - 1 : -1]) if is_real else np.nan
        if not np.isnan(value):
            self.segment.append(value)
        if np.isnan(value) or len(self.segment) == SEGMENT:
            if len(self.segment) > 1.5 * ORDER:
                self.equations += normal_equations(np.array(self.segment), ORDER)
                self.weights = -np.convolve(np.append(1.0, -solve(self.equations)), self.difference)[1:]
            self.segment = []

    def predict(self, history: Floats, horizon: int) -> Floats:
        series = np.append(history, np.full(horizon, np.nan))
        if len(self.weights):
            extend(series, len(history), self.weights)
        return series[len(history) :]
