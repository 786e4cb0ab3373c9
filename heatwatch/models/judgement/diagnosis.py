"""Which few causes explain a shift in several indices at once?

A cause moves the indices in known proportions, or within known ranges of them: a cone. Sets of causes are fitted by
non-negative least squares, and each pays a price in log odds, so the simplest sufficient hypothesis wins.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import product
from typing import Literal, NamedTuple

import numpy as np

from heatwatch.models.core.kind import Floats
from heatwatch.models.judgement.constants import BEAM, CONCEIVABLE_ODDS, SYMPTOM, UNSEEN_PRICE


@dataclass(frozen=True, kw_only=True, eq=False)
class Cause:
    name: str  # causes of one name pay one price
    nature: Literal["fault", "recovery", "sensor"]
    price: float  # one that costs nothing is part of every hypothesis
    rays: Floats  # a column for each edge of its cone
    index: int | None = None  # its own, which must move if it is to blame


@cache
def cone(ranges: tuple[tuple[float, float], ...]) -> Floats:
    """The edges of all movements that keep each index within its range."""
    return np.array(list(product(*(sorted({*ends}) for ends in ranges))), float).T


class Hypothesis(NamedTuple):
    cost: float  # negative log odds, up to a constant
    effects: dict[Cause, Floats]  # on each index

    @property
    def sensor(self) -> Cause | None:
        return next((cause for cause in self.effects if cause.nature == "sensor"), None)


def explain(shift: Floats, covariance: Floats, causes: Sequence[Cause]) -> list[Hypothesis]:
    """The conceivable hypotheses, best first, by a beam search. Each blames at most one sensor."""
    from scipy.optimize import nnls

    whiten = np.linalg.inv(np.linalg.cholesky(covariance))
    target, rays = whiten @ shift, [whiten @ cause.rays for cause in causes]
    margin, moved = (2 * np.sqrt(covariance.diagonal())).tolist(), shift.tolist()

    @cache
    def price(chosen: frozenset[int]) -> float:
        return sum({causes[i].name: causes[i].price for i in sorted(chosen, reverse=True) if causes[i].price}.values())

    def fit(chosen: frozenset[int]) -> Hypothesis:
        members = sorted(chosen)
        if not members:
            return Hypothesis(float(target @ target) / 2, {})
        amounts, misfit = nnls(np.concatenate([rays[i] for i in members], axis=1), target, maxiter=2000)
        effects = {}
        for i in members:
            share, amounts = amounts[: rays[i].shape[1]], amounts[rays[i].shape[1] :]
            effects[causes[i]] = causes[i].rays.dot(share)
        unseen = sum(lacking(cause, effect) > 0 for cause, effect in effects.items() if cause.price)
        return Hypothesis(price(chosen) + UNSEEN_PRICE * unseen + misfit**2 / 2, effects)

    def lacking(cause: Cause, effect: Floats) -> float:
        """By how much the cause's own index falls short of the symptom that this effect calls for."""
        if cause.index is None:
            return 0.0
        own = effect.item(cause.index)
        return SYMPTOM * abs(own) - ((own > 0) - (own < 0)) * moved[cause.index]

    def has_symptoms(hypothesis: Hypothesis) -> bool:
        """Else faults would mimic others with their side effects, or cancel each other without bound."""
        return all(
            lacking(cause, effect) <= margin[cause.index]
            for cause, effect in hypothesis.effects.items()
            if cause.index is not None
        )

    standing = frozenset(i for i, cause in enumerate(causes) if not cause.price)
    beam = list({standing: None, frozenset(): None} if not has_symptoms(fit(standing)) else [standing])
    found = {chosen: hypothesis for chosen in beam if has_symptoms(hypothesis := fit(chosen))}
    while beam := [chosen for chosen in beam if chosen in found]:
        longer = {
            chosen | {i}
            for chosen in beam
            for i, cause in enumerate(causes)
            if i not in chosen and not (cause.nature == "sensor" and found[chosen].sensor)
        }
        least, tried = min(each.cost for each in found.values()), []
        for chosen in sorted(longer - found.keys(), key=lambda each: (price(each), sorted(each))):
            if price(chosen) < least + CONCEIVABLE_ODDS and has_symptoms(hypothesis := fit(chosen)):
                found[chosen], least = hypothesis, min(least, hypothesis.cost)
                tried.append(chosen)
        beam = sorted(tried, key=lambda each: found[each].cost)[:BEAM]
    ranked = sorted(found.values(), key=lambda each: each.cost)
    return [each for each in ranked if each.cost < ranked[0].cost + CONCEIVABLE_ODDS]
