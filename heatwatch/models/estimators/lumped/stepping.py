"""A network through time: by itself, and in an extended Kalman filter on its nodes and parameters.

Steps are exact for constant inputs, however stiff the network. Between two steps, inputs change along a line:
an exponential integrator (Hochbruck and Ostermann, Acta Numerica 19, 2010).
"""

import math
from typing import NamedTuple

import numpy as np

from heatwatch.models.core.kind import Flags, Floats
from heatwatch.models.estimators.lumped.network import Terms
from heatwatch.models.numerics import ekf
from heatwatch.models.numerics.compiled import compiled, compiled_long
from heatwatch.models.numerics.ekf import product

_CLIP = 3.5  # standard deviations, beyond which a reading pulls no harder
_WILDEST = 10.0  # standard deviations of its prior, beyond which no parameter is believed


class Course(NamedTuple):
    """What the filter is told of each step. The first only precedes the others."""

    time: Floats
    measured: Floats  # per sensor
    is_fresh: Flags  # after a gap, the nodes start from `guess`
    guess: Floats
    drift: Floats  # per element of the state: variance per s


class Filtered(NamedTuple):
    state: Floats
    variance: Floats  # of each weighted sum that was asked for
    innovation: Floats
    expected: Floats  # the variance that the filter gave it


@compiled
def _slopes(terms: Terms, k: int, state: Floats, size: int) -> tuple[Floats, Floats]:
    """The nodes' rates of change with the inputs of step `k`, and their derivatives by the whole state."""
    change, slopes = np.zeros((size, 1)), np.zeros((size, len(state)))
    for m in range(len(terms.own)):
        if terms.rate[k, m] == 0:
            continue
        node, other, exponent = terms.ends[m, 0], terms.ends[m, 1], 0.0
        for j in range(len(state) - size):
            exponent += terms.powers[m, j] * terms.feature[k, j] * state[size + j]
        rate = terms.rate[k, m] * math.exp(exponent)
        flow = rate * (terms.level[k, m] + terms.own[m] * state[node] + (state[other] if other >= 0 else 0.0))
        change[node, 0] += flow
        slopes[node, node] += rate * terms.own[m]
        if other >= 0:
            slopes[node, other] += rate
        for j in range(len(state) - size):
            slopes[node, size + j] += flow * terms.powers[m, j] * terms.feature[k, j]
    return change, slopes


@compiled
def _exponentials(slopes: Floats, dt: float) -> tuple[Floats, Floats, Floats]:
    """exp(A dt), and the responses to a constant input and to one that rises from 0; by scaling and squaring."""
    size, largest, halvings = len(slopes), 0.0, 0
    for i in range(size):
        largest = max(largest, abs(slopes[i, i]))
    while largest * dt > 0.1 and halvings < 60:
        dt, halvings = dt / 2, halvings + 1
    scaled, term = np.zeros((size, size)), np.zeros((size, size))
    kept, constant, rising = np.zeros((size, size)), np.zeros((size, size)), np.zeros((size, size))
    for i in range(size):
        term[i, i] = 1.0
        for j in range(size):
            scaled[i, j] = slopes[i, j] * dt
    for order in range(1, 6):
        for i in range(size):
            for j in range(size):
                kept[i, j] += term[i, j]
                term[i, j] /= order
                constant[i, j] += term[i, j] * dt
                rising[i, j] += term[i, j] * dt / (order + 1)
        term = product(term, scaled, False)
    for _ in range(halvings):
        later, risen = product(kept, constant, False), product(kept, rising, False)
        for i in range(size):
            for j in range(size):
                rising[i, j] = (risen[i, j] + constant[i, j] + rising[i, j]) / 2
                constant[i, j] += later[i, j]
        kept = product(kept, kept, False)
    return kept, constant, rising


@compiled
def _advance(terms: Terms, k: int, dt: float, state: Floats, size: int) -> tuple[Floats, Floats, Floats]:
    """Move the nodes from step `k - 1` to `k`.

    Returns their derivatives by the old state, their response to a constant input, and to the inputs' change.
    """
    before, slopes_before = _slopes(terms, k - 1, state, size)
    now, slopes = _slopes(terms, k, state, size)
    kept, constant, rising = _exponentials(slopes, dt)
    for i in range(size):
        now[i, 0] -= before[i, 0]
    moved, swing = product(constant, before, False), product(rising, now, False)
    for i in range(size):
        state[i] += moved[i, 0] + swing[i, 0]
    slopes, jacobian = _slopes(terms, k, state, size)[1], np.zeros((size, len(state)))
    for i in range(size):
        for n in range(size):
            jacobian[i, n] = kept[i, n]
            for j in range(size, len(state)):
                jacobian[i, j] += (constant[i, n] - rising[i, n]) * slopes_before[n, j] + rising[i, n] * slopes[n, j]
    return jacobian, constant, swing


@compiled_long
def follow(
    terms: Terms,
    course: Course,
    sensed: np.ndarray,
    noise: Floats,
    prior: Floats,
    memory: Floats,
    sums: Floats,
    state: Floats,
    covariance: Floats,
    outliers: Floats,
) -> Filtered:
    """Filter all steps but the first. The last three arguments are carried from call to call.

    `noise` has each sensor's variance; and below it a factor on the square of what a change of the inputs did, since
    its moment within the step is unknown. `sums` has a row of weights on the state for each variance that is wanted.
    """
    count, size, sensors = len(course.time) - 1, course.guess.shape[1], len(sensed)
    states, variances = np.zeros((count, len(state))), np.zeros((count, len(sums)))
    innovations, expected = np.zeros((count, sensors)), np.zeros((count, sensors))
    for k in range(1, count + 1):
        dt = course.time[k] - course.time[k - 1]
        for j in range(size, len(state)):
            if memory[j] < math.inf:
                fade = math.exp(-dt / memory[j])
                state[j] *= fade
                for i in range(len(state)):
                    covariance[i, j] *= fade
                    covariance[j, i] *= fade
                covariance[j, j] += prior[j] ** 2 * (1 - fade**2)
        if course.is_fresh[k]:
            swing = np.zeros((size, 1))
            for i in range(size):
                for j in range(len(state)):
                    covariance[i, j] = covariance[j, i] = 0.0
                state[i], covariance[i, i] = course.guess[k, i], prior[i] ** 2
        else:
            swing = _predict(terms, k, dt, course.drift[k], state, covariance, size)
        for s in range(sensors):
            variance = noise[0, s] + noise[1, s] * swing[sensed[s, 2], 0] ** 2
            innovations[k - 1, s], expected[k - 1, s] = _correct(
                course.measured[k, s], sensed[s], variance, state, covariance, outliers[s:]
            )
        for j in range(len(state)):
            if j >= size:
                wildest = _WILDEST * max(prior[j], 0.4)
                state[j] = min(max(state[j], -wildest), wildest)
            states[k - 1, j] = state[j]
            for n in range(len(sums)):
                if sums[n, j] != 0:
                    for i in range(len(state)):
                        variances[k - 1, n] += sums[n, j] * covariance[j, i] * sums[n, i]
    return Filtered(states, variances, innovations, expected)


@compiled
def _predict(terms: Terms, k: int, dt: float, drift: Floats, state: Floats, covariance: Floats, size: int) -> Floats:
    for j in range(size, len(state)):
        covariance[j, j] += drift[j] * dt
    jacobian, constant, swing = _advance(terms, k, dt, state, size)
    moved = product(jacobian, covariance, True)
    among = product(moved, jacobian, True)
    for i in range(size):
        for j in range(size, len(state)):
            covariance[i, j] = covariance[j, i] = moved[i, j]
        for j in range(i + 1):
            added = 0.0
            for n in range(size):
                added += constant[i, n] * drift[n] / dt * constant[j, n]
            covariance[i, j] = covariance[j, i] = among[i, j] + added
    return swing


@compiled
def _correct(
    reading: float, sensed: np.ndarray, noise: float, state: Floats, covariance: Floats, outliers: Floats
) -> tuple[float, float]:
    """Weigh one reading. Returns its innovation, and the variance that was expected of it."""
    if math.isnan(reading):
        return math.nan, math.nan
    node, offset, follows = sensed[0], sensed[1], sensed[2]
    innovation, slope, variance = np.zeros(1), np.zeros((1, len(state))), np.zeros((1, 1))
    innovation[0], slope[0, node], expected = reading - state[node], 1.0, covariance[node, node] + noise
    if offset >= 0:
        innovation[0], slope[0, offset] = innovation[0] - state[offset], 1.0
        expected += covariance[offset, offset] + 2 * covariance[node, offset]
    excess = innovation[0] ** 2 / _CLIP**2 - expected
    outliers[0] = outliers[0] + 1 if excess > 0 else 0.0
    if outliers[0] >= ekf.PATIENCE - 1:  # not a spike, then: the node has really moved
        for i in (node, follows):
            for j in (node, follows):
                covariance[i, j] += excess
    variance[0, 0] = noise + max(excess, 0.0)
    ekf.update(state, covariance, innovation, slope, variance, math.inf)
    return innovation[0], expected


@compiled
def run(terms: Terms, time: Floats, restart: Floats, state: Floats) -> Floats:
    """The nodes at all steps but the first, with no correction; but where `restart` has values, they take those."""
    size = restart.shape[1]
    nodes = np.zeros(restart.shape)
    for k in range(1, len(time)):
        if math.isnan(restart[k - 1, 0]):
            _advance(terms, k, time[k] - time[k - 1], state, size)
        for i in range(size):
            if not math.isnan(restart[k - 1, i]):
                state[i] = restart[k - 1, i]
            nodes[k - 1, i] = state[i]
    return nodes


@compiled
def ahead(terms: Terms, states: Floats, size: int, dt: float, marks: np.ndarray) -> Floats:
    """For each of the last steps, its nodes after these multiples of `dt` s, if its inputs stay as they are."""
    first, nodes = len(terms.rate) - len(states), np.zeros((len(states), len(marks), size))
    for k in range(len(states)):
        change, slopes = _slopes(terms, first + k, states[k], size)
        kept, constant, _ = _exponentials(slopes, dt)
        step, total, done = product(constant, change, False), np.zeros((size, 1)), 0
        for mark in range(len(marks)):
            while done < marks[mark]:
                for i in range(size):
                    change[i, 0] = step[i, 0]
                    for j in range(size):
                        change[i, 0] += kept[i, j] * total[j, 0]
                total, change, done = change, total, done + 1
            for i in range(size):
                nodes[k, mark, i] = states[k, i] + total[i, 0]
    return nodes
