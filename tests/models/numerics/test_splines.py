import numpy as np
from scipy.interpolate import NdBSpline

from heatwatch.models.numerics.splines import Surface


def test_it_gives_scipy_s_values_inside_on_and_beyond_the_edges():
    rng = np.random.default_rng(0)
    surface = Surface.through(np.linspace(1, 2, 9), np.linspace(0, 1, 7) ** 2, rng.normal(size=(9, 7, 3)))
    x, y = np.append(rng.uniform(0.9, 2.1, 200), [1, 2, np.nan, 1]), np.append(rng.random(200), [0, 1, 0, np.nan])
    expected = NdBSpline(surface[:2], surface.coefficients, 3)(np.column_stack([x, y])).T
    np.testing.assert_allclose(surface.at(x, y), expected, atol=1e-11)
