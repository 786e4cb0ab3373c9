"""Fits a network's constants and its noise to a baseline, by running the filter over it several times.

Each pass is one damped Gauss-Newton step, whose gradient and information come from the filter. The constants of this
module were chosen on the motor's and the bus's simulators.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from heatwatch.models.core.kind import Floats
from heatwatch.models.estimators.lumped.kalman import NOISE, Course, Filter, Filtered
from heatwatch.models.estimators.lumped.network import FlowTerms, ThermalNetwork
from heatwatch.models.reference.baseline import LEAST_STEPS, CannotLearnError


class _Pass(NamedTuple):
    """Where the data say little, a loose filter wanders and takes that for knowledge; a firm one stays put."""

    firmness: float  # with which it holds the constants, over their prior's
    damping: float  # of the step after it


_PASSES = (*[_Pass(1, 0)] * 3, _Pass(400, 0), _Pass(400, 1), _Pass(400, 10), _Pass(400, 400))
_WORTH = 0.3  # of a step, against an independent one: no model's errors are independent
_STRIDE = 1.5  # the most that one pass may move a constant, unless its prior is wider
_FIRST_FIRMNESS = 9.0  # so that the first pass moves it by about a third of that
_TRIAL_STEPS = 1000  # on which the starts are compared
_DEGREES_OF_FREEDOM = 4  # of Student's t, by which they are
_USUAL = 0.7  # the quantile of a node's standard deviation that is given as its least

_SWING_FACTORS = (1e-3, 4.0)
_FIRST_SWING_FACTOR = 0.04
_CONTROLLED_SWING_FACTOR = 2.0  # the least, for a sensor whose noise is inflated
_PROCESS_FACTORS = (0.25, 1e4)
_NOISE_GAIN, _PROCESS_GAIN = -2.5, 3.5  # on the logarithms of the variances, for each unit of autocorrelation
_LARGEST_SCORE = 5.0


class Identified(NamedTuple):
    filter: Filter
    node_sd: Floats  # with that of the constants which the filter now takes as known


def identify(
    network: ThermalNetwork,
    terms: FlowTerms,
    course: Course,
    *,
    step: float,
    starts: Sequence[Mapping[str, float]],
    unseen: Collection[str],
) -> Identified:
    """`starts` are shifts of the prior means, for a filter that may not find its way from one alone.

    The `unseen` constants stay at their prior means. No sensor shows them, so they could only soak up other errors.
    """
    is_unseen = np.isin(network.names, list(unseen))
    constant = np.flatnonzero(np.isin(network.roles, ("learned", "final")) & ~is_unseen)
    among, no_sums = np.ix_(constant, constant), np.zeros((0, len(network.names)))
    prior, stride = network.prior_sd[constant] ** -2, np.maximum(network.prior_sd[constant], _STRIDE)
    least = _least_noise(network, step)
    noise = least.copy()
    noise["variance"] *= 2
    noise["swing_factor"] += _FIRST_SWING_FACTOR
    early = Course._make(part[:_TRIAL_STEPS] for part in course)

    def begin(mean: Floats, precision: Floats) -> Filter:
        state, covariance = network.mean.copy(), np.diag(np.where(is_unseen, 0.0, network.prior_sd**2))
        state[constant], covariance[among] = mean, np.linalg.inv(precision)
        sensors = network.signals
        return Filter(terms=network.names, state=state, covariance=covariance, sensors=sensors, noise=noise.copy())

    def misfit(mean: Floats) -> float:
        """Twice the negative log likelihood."""
        seen = begin(mean, np.diag(prior + _FIRST_FIRMNESS / stride**2)).follow(network, terms, early, no_sums)
        with np.errstate(all="ignore"):  # a poor start may diverge
            squares = seen.innovation**2 / seen.innovation_variance
            cost = np.log(seen.innovation_variance) + (_DEGREES_OF_FREEDOM + 1) * np.log1p(
                squares / _DEGREES_OF_FREEDOM
            )
        return float(np.nansum(cost)) if np.isfinite(seen.state[-1]).all() else np.inf

    means = [sum((s * network.powers(name) for name, s in start.items()), network.mean)[constant] for start in starts]
    mean = min(means, key=misfit) if len(means) > 1 else means[0]
    information = np.diag(_FIRST_FIRMNESS / stride**2) / _WORTH
    for firmness, damping in _PASSES:
        precision = _WORTH * information + firmness * np.diag(prior + stride**-2)
        found = begin(mean, precision)
        seen = found.follow(network, terms, course, no_sums)
        if not np.isfinite(found.covariance).all():
            raise CannotLearnError("its readings do not fit the model; check their units and their wiring")
        # Each pass starts from the last one's result, so what the data alone said is taken apart from that.
        after = np.linalg.inv(found.covariance[among])
        information = _WORTH * (after - precision)
        pull = _WORTH * (after @ found.state[constant] - precision @ mean)
        anchor = prior * (network.mean[constant] + damping * mean)
        best = np.linalg.solve(information + (1 + damping) * np.diag(prior), pull + anchor)
        mean = mean + np.clip(best - mean, -stride, stride)
        _retune(noise, least, seen, course)

    found, trial = (begin(mean, information + np.diag(prior)) for _ in range(2))
    node_variance = trial.follow(network, terms, early, no_sums).node_variance
    for j in np.flatnonzero((network.roles == "final") & ~is_unseen):
        found.covariance -= np.outer(found.covariance[j], found.covariance[j]) / found.covariance[j, j]
        found.covariance[j] = found.covariance[:, j] = 0.0
    return Identified(found, np.sqrt(np.quantile(np.abs(node_variance), _USUAL, axis=0)))


def _least_noise(network: ThermalNetwork, step: float) -> np.ndarray:
    least = np.zeros(len(network.sensors), NOISE)
    for record, sensor in zip(least, network.sensors, strict=True):
        record["variance"] = sensor.least_noise**2 + sensor.inflation**2 / step
        record["swing_factor"] = _CONTROLLED_SWING_FACTOR if sensor.inflation else _SWING_FACTORS[0]
        record["process_factor"] = 1.0
    return least


def _retune(noise: np.ndarray, least: np.ndarray, seen: Filtered, course: Course) -> None:
    """Innovations should be as large as expected, and not autocorrelated (Mehra, IEEE TAC 15, 1970)."""
    telling = ~course.is_fresh[1:] & (course.node_noise[1:] == 1)
    for s, (record, floor) in enumerate(zip(noise, least, strict=True)):
        rows = telling & ~np.isnan(seen.innovation[:, s])
        if rows.sum() <= LEAST_STEPS:
            continue
        expected = seen.innovation_variance[rows, s]
        scores = np.clip(seen.innovation[rows, s] / np.sqrt(expected), -_LARGEST_SCORE, _LARGEST_SCORE)
        calm, lively = (np.mean(half**2) + 1e-3 for half in np.array_split(scores[expected.argsort()], 2))
        autocorrelation = float(np.mean(scores[1:] * scores[:-1])) / ((calm + lively) / 2)
        variance = record["variance"] * calm * np.exp(_NOISE_GAIN * autocorrelation)
        process_factor = record["process_factor"] * calm * np.exp(_PROCESS_GAIN * autocorrelation)
        swing_factor = record["swing_factor"] * lively**2 / calm
        record["variance"] = max(variance, floor["variance"])
        record["swing_factor"] = np.clip(swing_factor, floor["swing_factor"], _SWING_FACTORS[1])
        record["process_factor"] = np.clip(process_factor, *_PROCESS_FACTORS)
