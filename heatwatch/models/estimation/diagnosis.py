"""Which few causes explain a shift in several estimates at once?

A cause moves the estimates in known proportions, or within known ranges of them: a cone. Sets of causes are fitted
by non-negative least squares, and each cause pays a price in log odds, so the simplest sufficient story wins.
"""

from collections.abc import Sequence
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from heatwatch.models.core.kind import Floats

FAULT_PRICE = 4.0
SENSOR_PRICE = 7.5
RIVAL = 3.0  # an explanation that costs this much more than the best still casts doubt on it
_CONCEIVABLE = 5.0
_BEAM = 4  # explanations that are tried with one more cause
_PROPORTION_ERROR = 0.04  # of any shift: no signature is exact


class Cause(NamedTuple):
    name: str
    rays: Floats  # a column for each edge of its cone
    is_sensor: bool = False

    @classmethod
    @cache
    def within(cls, name: str, ranges: tuple[tuple[float, float], ...]) -> "Cause":
        return cls(name, np.array(list(product(*(sorted({*ends}) for ends in ranges))), float).T)

    @classmethod
    def sensor(cls, name: str, signature: Floats) -> "Cause":
        return cls(name, np.column_stack([signature, -signature]), True)


class Explanation(NamedTuple):
    cost: float  # negative log odds, up to a constant
    effects: dict[str, Floats]  # of each cause on each estimate
    sensor: str | None

    def beside(self, name: str, index: int) -> float:
        """How far the other causes move this estimate."""
        return sum(float(effect[index]) for cause, effect in self.effects.items() if cause != name)


def explain(shift: Floats, spread: Floats, causes: Sequence[Cause], known: set[str]) -> list[Explanation]:
    """The conceivable explanations, best first. NaN marks a missing estimate; causes in `known` cost nothing."""
    seen = ~np.isnan(shift)
    weight = np.where(seen, 1 / np.hypot(spread, _PROPORTION_ERROR * shift), 0.0)
    target = np.where(seen, shift, 0.0) * weight
    standing = frozenset(i for i, cause in enumerate(causes) if cause.name in known)

    def price(chosen: frozenset[int]) -> float:
        return sum(SENSOR_PRICE if causes[i].is_sensor else FAULT_PRICE for i in chosen - standing)

    def fit(chosen: frozenset[int]) -> Explanation:
        members = [causes[i] for i in sorted(chosen)]
        if not members:
            return Explanation(float(target @ target) / 2, {}, None)
        amounts, misfit = nnls(np.hstack([cause.rays for cause in members]) * weight[:, None], target, maxiter=2000)
        shares = np.split(amounts, np.cumsum([cause.rays.shape[1] for cause in members])[:-1])
        effects = {cause.name: cause.rays @ share for cause, share in zip(members, shares, strict=True)}
        sensor = next((cause.name for cause in members if cause.is_sensor), None)
        return Explanation(price(chosen) + misfit**2 / 2, effects, sensor)

    found, beam = {standing: fit(standing)}, [standing]
    while beam:
        longer = {
            chosen | {i}
            for chosen in beam
            for i, cause in enumerate(causes)
            if i not in chosen and not (cause.is_sensor and found[chosen].sensor)
        }
        tried = []
        for chosen in sorted(longer, key=lambda each: (price(each), sorted(each))):
            if price(chosen) < min(each.cost for each in found.values()) + _CONCEIVABLE:
                found[chosen] = fit(chosen)
                tried.append(chosen)
        beam = sorted(tried, key=lambda each: found[each].cost)[:_BEAM]
    ranked = sorted(found.values(), key=lambda each: each.cost)
    return [each for each in ranked if each.cost < ranked[0].cost + _CONCEIVABLE]
