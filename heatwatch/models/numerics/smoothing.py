"""Means that forget, at uneven times."""

import math

import numpy as np

from heatwatch.models.core.kind import Floats
from heatwatch.models.numerics.compiled import Matrix, Vector, kernel


def smooth(time: Floats, values: Floats, memory: float, last: Floats) -> Floats:
    """Exponential means of the columns, over `memory` s. `last` carries the time, then the means."""
    out = np.empty(values.shape)
    _smooth(np.ascontiguousarray(time), np.ascontiguousarray(values), float(memory), last, out)
    return out


@kernel
def _smooth(time: Vector, values: Matrix, memory: float, last: Vector, out: Matrix) -> None:
    for i in range(len(time)):
        kept, last[0] = math.exp((last[0] - time[i]) / memory), time[i]
        for j in range(values.shape[1]):
            out[i, j] = last[1 + j] = values[i, j] + (kept * (last[1 + j] - values[i, j]) if kept > 0 else 0.0)
