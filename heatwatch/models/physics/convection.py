"""Convection from a cylinder in cross-flow: the five laws that Manohar and Ramroop compare (2010), as corrected.

A band includes its lower limit. Properties are at the film temperature, but for Zukauskas at the free stream's.
"""

from bisect import bisect_right
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from ht import conv_external

Bands = tuple[tuple[float, float, float], ...]  # the lowest Reynolds number, the factor and the exponent
_HILPERT = ((0.4, 0.989, 0.330), (4, 0.911, 0.385), (40, 0.683, 0.466), (4e3, 0.193, 0.618), (4e4, 0.027, 0.805))
_MORGAN = (
    (1e-4, 0.437, 0.0895),
    (0.004, 0.565, 0.136),
    (0.09, 0.800, 0.280),
    (1, 0.795, 0.384),
    (35, 0.583, 0.471),
    (5e3, 0.148, 0.633),
    (5e4, 0.0208, 0.814),
)


def _power_law(bands: Bands, reynolds: float, prandtl: float, wall_prandtl: float) -> float:
    _, factor, exponent = bands[max(bisect_right([band[0] for band in bands], reynolds) - 1, 0)]
    return factor * reynolds**exponent * prandtl ** (1 / 3)


class Correlation(NamedTuple):
    nusselt: Callable[[float, float, float], float]  # from the Reynolds number, and the Prandtl numbers of both
    holds: Callable[[float, float], bool]  # from the Reynolds and the Prandtl number
    at_film: bool = True


CORRELATIONS = {
    "hilpert": Correlation(partial(_power_law, _HILPERT), lambda re, pr: 0.4 <= re <= 4e5),
    "fand_keswani": Correlation(partial(_power_law, _MORGAN[3:]), lambda re, pr: 4 <= re <= 2.3e5),
    "morgan": Correlation(partial(_power_law, _MORGAN), lambda re, pr: 1e-4 <= re <= 2e5),
    "zukauskas": Correlation(conv_external.Nu_cylinder_Zukauskas, lambda re, pr: 1 <= re <= 1e6, at_film=False),
    "churchill_bernstein": Correlation(
        lambda re, pr, wall: conv_external.Nu_cylinder_Churchill_Bernstein(re, pr), lambda re, pr: re * pr > 0.2
    ),
}
