"""An extended Kalman filter for slowly drifting parameters (Simon, Optimal State Estimation, 2006, ch. 13).

The caller evaluates its own model and passes the innovation and the Jacobian. Arrays change in place.
"""

import math

import numpy as np

from heatwatch.models.core.kind import Floats
from heatwatch.models.numerics.compiled import inner

GATE = 4.5  # standard deviations, beyond which a measurement is an outlier
PATIENCE = 4  # this many outliers in a row are a real change, such as a cleaning
JUMP = 0.1  # by how much a ln health may then move


def workspace(size: int, measured: int) -> np.dtype[np.void]:
    """The type of the record in which `update` works, for a state of this size."""
    shapes = {
        "h": (measured, size),
        "r": (measured, measured),  # transposed
        "s": (measured, measured),
        "cross": (size, measured),
        "scaled": (size + 1, measured),  # P H' above the innovation; then both divided by S
    }
    return np.dtype([(name, "f8", shape) for name, shape in shapes.items()])


def tuning(variance: float, step: float, block: float) -> tuple[float, float]:
    """A state's drift per s and its settled variance, such that the filter averages just long enough for 0.5 %.

    `variance` is that of one step's measurement of it; `step` and `block` are in s.
    """
    averaging = min(max(variance * step / 0.005**2, block / 2), 4 * block)
    return variance * step / averaging**2, variance * step / averaging


@inner
def predict(covariance: Floats, drift: Floats, dt: float) -> None:
    """Let each state walk at random for `dt` s; `drift` is its variance per second."""
    for i in range(len(drift)):
        covariance[i, i] += drift[i] * dt


@inner
def _clear(matrix: Floats) -> None:
    for i in range(matrix.shape[0]):
        for j in range(matrix.shape[1]):
            matrix[i, j] = 0.0


@inner
def _add_product(total: Floats, sign: float, a: Floats, b: Floats) -> None:
    """Add or subtract a b'. At these sizes plain loops beat a call to BLAS."""
    for i in range(total.shape[0]):
        for j in range(total.shape[1]):
            product = 0.0
            for k in range(a.shape[1]):
                product += a[i, k] * b[j, k]
            total[i, j] += sign * product


@inner
def _solve(matrix: Floats, rows: Floats) -> bool:
    """Replace `rows` by `rows matrix^-1`, destroying `matrix`. False unless that is positive definite."""
    for i in range(len(matrix)):
        if not matrix[i, i] > 0:
            return False
        for j in range(len(matrix)):
            if j != i:
                factor = matrix[i, j] / matrix[i, i]
                for k in range(len(matrix)):
                    matrix[k, j] -= factor * matrix[k, i]
                for k in range(len(rows)):
                    rows[k, j] -= factor * rows[k, i]
    for i in range(len(matrix)):
        for k in range(len(rows)):
            rows[k, i] /= matrix[i, i]
    return True


@inner
def update(
    state: Floats,
    covariance: Floats,
    innovation: Floats,
    jacobian: Floats,
    noise: Floats,
    gate: float,
    space: np.record,
) -> float:
    """Correct the state with the measurements whose innovation is not NaN.

    Returns the innovation's Mahalanobis distance. Nothing changes when that exceeds `gate`, or when it is
    NaN: there was no measurement, or the step was numerically unsound.
    """
    size, measured = len(state), len(innovation)
    h, r, s, cross, scaled = space.h, space.r, space.s, space.cross, space.scaled
    used = 0
    for i in range(measured):
        is_used = not math.isnan(innovation[i])
        used += is_used
        scaled[size, i] = innovation[i] if is_used else 0.0
        for j in range(size):
            h[i, j] = jacobian[i, j] if is_used else 0.0
        for j in range(measured):
            r[j, i] = noise[i, j] if is_used and not math.isnan(innovation[j]) else 0.0
        if not is_used:
            r[i, i] = 1.0  # with a zero row of H, this measurement has no effect

    _clear(cross)
    _add_product(cross, 1.0, covariance, h)
    for i in range(measured):
        for j in range(measured):
            total = 0.0
            for k in range(size):
                total += h[i, k] * cross[k, j]
            s[i, j] = total + r[j, i]
        for j in range(size):
            scaled[j, i] = cross[j, i]
    if used == 0 or not _solve(s, scaled):
        return math.nan
    squared = 0.0
    for i in range(measured):
        if not math.isnan(innovation[i]):
            squared += scaled[size, i] * innovation[i]
    if not math.isfinite(squared):
        return math.nan
    if squared > gate * gate:
        return math.sqrt(squared)

    # Joseph's form keeps the covariance positive definite despite rounding.
    # It is multiplied out as (I - K H) P, then (K R - that H') K', which needs no product of two full matrices.
    gain = scaled[:size]
    _add_product(covariance, -1.0, gain, cross)
    rest = cross
    _clear(rest)
    _add_product(rest, 1.0, gain, r)
    _add_product(rest, -1.0, covariance, h)
    _add_product(covariance, 1.0, rest, gain)
    for i in range(size):
        for j in range(measured):
            if not math.isnan(innovation[j]):
                state[i] += gain[i, j] * innovation[j]
        for j in range(i):
            covariance[i, j] = covariance[j, i] = 0.5 * (covariance[i, j] + covariance[j, i])
    return math.sqrt(max(squared, 0.0))
