"""The filter for quantities that are measured directly, and drift slowly."""

import math

import numpy as np

from heatwatch.models.core.kind import Floats
from heatwatch.models.estimation import ekf
from heatwatch.models.numerics.compiled import compiled


@compiled
def follow(
    time: Floats, residual: Floats, noise: Floats, drift: Floats, level: Floats, covariance: Floats, last: Floats
) -> Floats:
    """For each step, the levels and their variances; NaN for an outlier. A lone outlier is struck from `residual`.

    `noise` has a covariance for each step. `last` carries the time of the last step and the outliers in a row.
    """
    size = len(level)
    out, slope, innovation = np.full((2, len(time), size), np.nan), np.eye(size), np.empty(size)
    for i in range(len(time)):
        measured = 0
        for j in range(size):
            innovation[j] = residual[i, j] - level[j]
            measured += not math.isnan(innovation[j])
        if measured == 0:
            continue
        ekf.predict(covariance, drift, time[i] - last[0])
        last[0], gate = time[i], math.sqrt(ekf.GATE**2 + 2 * (measured - 1))
        is_good = ekf.update(level, covariance, innovation, slope, noise[i], gate) <= gate
        last[1] = 0 if is_good else last[1] + 1
        for j in range(size):
            if is_good:
                out[0, i, j], out[1, i, j] = level[j], covariance[j, j]
            elif last[1] < ekf.PATIENCE:
                residual[i, j] = math.nan
            else:
                covariance[j, j] += ekf.JUMP**2
    return out


@compiled
def smooth(time: Floats, values: Floats, memory: float, last: Floats) -> Floats:
    """Exponential means of the columns, over `memory` s. `last` carries the time, then the means."""
    out = np.zeros(values.shape)
    for i in range(len(time)):
        kept, last[0] = math.exp((last[0] - time[i]) / memory), time[i]
        for j in range(values.shape[1]):
            out[i, j] = last[1 + j] = values[i, j] + (kept * (last[1 + j] - values[i, j]) if kept > 0 else 0.0)
    return out
