"""A bicubic spline. SciPy fits it; reading it here is several times as fast as with `NdBSpline`."""

from typing import NamedTuple

import numpy as np
from scipy.interpolate import make_interp_spline

from heatwatch.models.core.kind import Floats
from heatwatch.models.numerics.compiled import Cube, Matrix, Vector, inner, kernel

_ORDER = 4  # of a cubic: so many basis functions are not zero at any point


class Surface(NamedTuple):
    x_knots: Floats
    y_knots: Floats
    coefficients: Floats  # by x, y and quantity

    @classmethod
    def through(cls, x: Floats, y: Floats, values: Floats) -> "Surface":
        """`values` are by x, y and quantity."""
        first = make_interp_spline(x, values)
        second = make_interp_spline(y, first.c.swapaxes(0, 1))
        return cls(first.t, second.t, np.ascontiguousarray(second.c.swapaxes(0, 1)))

    def at(self, x: Floats, y: Floats) -> Floats:
        """A row for each quantity, and a column for each point. NaN gives NaN."""
        values = np.empty((self.coefficients.shape[2], len(x)))
        _evaluate(*self, np.ascontiguousarray(x), np.ascontiguousarray(y), np.empty((2, _ORDER)), values)
        return values


@inner
def _basis(knots: Floats, x: float, weights: Floats) -> int:
    """Cox and de Boor's recursion (Piegl and Tiller, The NURBS Book, 1997, A2.2). Returns the first one's number."""
    span, last = _ORDER - 1, len(knots) - _ORDER - 1
    while span < last:
        middle = (span + last + 1) // 2
        span, last = (middle, last) if knots[middle] <= x else (span, middle - 1)
    weights[0] = 1.0
    for degree in range(1, _ORDER):
        carried = 0.0
        for n in range(degree):
            left, right = x - knots[span + 1 - degree + n], knots[span + 1 + n] - x
            share = weights[n] / (left + right)
            weights[n], carried = carried + right * share, left * share
        weights[degree] = carried
    return span + 1 - _ORDER


@kernel
def _evaluate(
    x_knots: Vector, y_knots: Vector, coefficients: Cube, x: Vector, y: Vector, weights: Matrix, values: Matrix
) -> None:
    across, along = weights[0], weights[1]
    for point in range(len(x)):
        i, j = _basis(x_knots, x[point], across), _basis(y_knots, y[point], along)
        for quantity in range(len(values)):
            total = 0.0
            for a in range(_ORDER):
                for b in range(_ORDER):
                    total += across[a] * along[b] * coefficients[i + a, j + b, quantity]
            values[quantity, point] = total
