"""Fits a network's constants and its noise to a baseline, by running the filter over it several times."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from heatwatch.models.core.kind import Floats
from heatwatch.models.estimators.lumped import stepping
from heatwatch.models.estimators.lumped.network import Network, Terms
from heatwatch.models.estimators.lumped.stepping import Course, Filtered
from heatwatch.models.reference.baseline import CannotLearnError

# For each pass: how firmly it holds the constants, and how much the step after it is damped. Where the data say
# little, a loose filter wanders and takes that for knowledge; a firm one stays where it began.
_PASSES = ((1, 0), (1, 0), (1, 0), (400, 0), (400, 1), (400, 10), (400, 400))
_WORTH = 0.3  # of a step, against an independent one: no model's errors are
_TRIAL_STEPS = 1000


@dataclass
class Filter:
    state: Floats
    covariance: Floats
    noise: Floats  # as `stepping.follow` takes it
    roughness: Floats  # each sensor's factor on the variance of the nodes that it sees
    outliers: Floats
    unsure: Floats  # each node's standard deviation, with that of the constants which are now taken as known

    def follow(self, network: Network, terms: Terms, course: Course, sums: Floats) -> Filtered:
        drift = course.drift.copy()
        drift[:, : network.size] *= [node.noise**2 * self.roughness[node.seen_by] for node in network.nodes]
        fixed = (network.sensed, self.noise, network.prior, network.memory, sums)
        return stepping.follow(terms, course._replace(drift=drift), *fixed, self.state, self.covariance, self.outliers)


def identify(network: Network, terms: Terms, course: Course, step: float, starts: Sequence[dict[str, float]]) -> Filter:
    """`starts` are shifts of the prior means, for a filter that may not find its way from one alone."""
    constant = np.flatnonzero(network.is_constant)
    least = np.array([[s.least_noise**2 + s.blur**2 / step, 2.0 if s.blur else 1e-3] for s in network.sensors]).T
    among, no_sums, prior = np.ix_(constant, constant), np.zeros((0, len(network.at))), network.prior[constant] ** -2
    stride = np.maximum(network.prior[constant], 1.5)  # the most that one pass may move each
    noise, roughness = np.array([2 * least[0], 0.04 + least[1]]), np.ones(len(network.sensors))
    early = Course(*(part[:_TRIAL_STEPS] for part in course))  # type: ignore[arg-type]

    def begin(mean: Floats, precision: Floats) -> Filter:
        begun = Filter(network.mean.copy(), np.diag(network.prior**2), noise, roughness, 0 * roughness, np.zeros(0))
        begun.state[constant], begun.covariance[among] = mean, np.linalg.inv(precision)
        return begun

    def surprise(mean: Floats) -> float:
        seen = begin(mean, np.diag(prior + 9 / stride**2)).follow(network, terms, early, no_sums)
        with np.errstate(all="ignore"):  # a poor start may diverge
            cost = np.log(seen.expected) + 5 * np.log1p(seen.innovation**2 / seen.expected / 4)
        return float(np.nansum(cost)) if np.isfinite(seen.state[-1]).all() else np.inf

    means = [sum((s * network.powers(name) for name, s in start.items()), network.mean)[constant] for start in starts]
    mean, information = min(means, key=surprise) if len(means) > 1 else means[0], np.diag(27 / stride**2)
    for firmness, damping in _PASSES:
        precision = 0.3 * information + firmness * np.diag(prior + stride**-2)
        found = begin(mean, precision)
        seen = found.follow(network, terms, course, no_sums)
        if not np.isfinite(found.covariance).all():
            raise CannotLearnError("its readings do not fit the model; check their units and their wiring")
        # Each pass starts from the last one's result, so what the data alone said is taken apart from that.
        after = np.linalg.inv(found.covariance[among])
        information, pull = _WORTH * (after - precision), _WORTH * (after @ found.state[constant] - precision @ mean)
        anchor = prior * (network.mean[constant] + damping * mean)
        best = np.linalg.solve(information + (1 + damping) * np.diag(prior), pull + anchor)
        mean = mean + np.clip(best - mean, -stride, stride)
        noise, roughness = _retuned(seen, course, noise, roughness)
        np.maximum(noise, least, out=noise)
    found, trial = (begin(mean, information + np.diag(prior)) for _ in range(2))
    variance = trial.follow(network, terms, early, np.eye(network.size, len(network.at))).variance
    found.unsure = np.sqrt(np.quantile(np.abs(variance), 0.7, axis=0))
    for j in (network.at[parameter.name] for parameter in network.parameters if parameter.is_final):
        found.covariance -= np.outer(found.covariance[j], found.covariance[j]) / found.covariance[j, j]
        found.covariance[j] = found.covariance[:, j] = 0.0
    return found


def _retuned(seen: Filtered, course: Course, noise: Floats, roughness: Floats) -> tuple[Floats, Floats]:
    """Innovations should be as large as expected, and unlike their neighbours (Mehra, IEEE TAC 15, 1970)."""
    noise, roughness = noise.copy(), roughness.copy()
    telling = ~course.is_fresh[1:] & (course.drift[1:, 0] == 1)
    for s, (innovation, expected) in enumerate(zip(seen.innovation[telling].T, seen.expected[telling].T, strict=True)):
        if (has := ~np.isnan(innovation)).sum() > 20:
            scores = np.clip(innovation[has] / np.sqrt(expected[has]), -5, 5)
            calm, lively = (np.mean(half**2) + 1e-3 for half in np.array_split(scores[expected[has].argsort()], 2))
            likeness = float(np.mean(scores[1:] * scores[:-1])) / ((calm + lively) / 2)
            noise[0, s] *= calm * np.exp(-2.5 * likeness)
            noise[1, s] = min(noise[1, s] * lively**2 / calm, 4)
            roughness[s] = np.clip(roughness[s] * calm * np.exp(3.5 * likeness), 0.25, 1e4)
    return noise, roughness
