"""How each member of a fleet compared with its peers when it learned its baseline."""

import sqlite3
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

LEAST_MEMBERS = 3
_MAD_TO_SD = 1.4826  # for a normal distribution
_UNUSUAL = 3.0  # robust standard deviations below the fleet's median
_LEAST_SHORTFALL = 0.08  # below this, sensors alone make like equipment differ


class Comparison(NamedTuple):
    ratio: float  # its reference over the fleet's median: 0.8 is 20 % poorer
    note: str  # empty unless it is unusually poor


def compare(ratings: Mapping[str, float]) -> dict[str, Comparison]:
    """The members of one fleet, given each one's reference over that of one typical member."""
    if len(ratings) < LEAST_MEMBERS:
        return {}
    shifts = np.log(list(ratings.values()))
    shifts -= np.median(shifts)
    scatter = _MAD_TO_SD * float(np.median(np.abs(shifts)))
    comparisons = {}
    for name, shift in zip(ratings, shifts.tolist(), strict=True):
        ratio = float(np.exp(shift))
        note = (
            f"During its baseline it was {100 * (1 - ratio):.0f} % poorer than its {len(ratings) - 1} peers at the "
            "same operating point. Unless it differs by design, it was not healthy then, and its health reads too high."
        )
        is_unusual = shift < -_UNUSUAL * scatter and 1 - ratio >= _LEAST_SHORTFALL
        comparisons[name] = Comparison(ratio, note if is_unusual else "")
    return comparisons


def comparisons(connection: sqlite3.Connection) -> dict[str, Comparison]:
    fleets: dict[str, dict[str, float]] = {}
    for asset, entry, rating in connection.execute("SELECT asset, entry, rating FROM ratings WHERE rating IS NOT NULL"):
        fleets.setdefault(entry, {})[asset] = rating
    return {name: found for ratings in fleets.values() for name, found in compare(ratings).items()}
