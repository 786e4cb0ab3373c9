"""An extended Kalman filter on a network's nodes and parameters (Simon, Optimal State Estimation, 2006, ch. 13)."""

import math
from dataclasses import dataclass
from typing import Annotated, NamedTuple

import numpy as np

from heatwatch.models.core.kind import Floats
from heatwatch.models.core.storage import conform, realign
from heatwatch.models.estimators.lumped import stepping
from heatwatch.models.estimators.lumped.network import NONE, FlowTerms, Sensed, ThermalNetwork
from heatwatch.models.estimators.lumped.stepping import CONSTANT, KEPT, RISING, SLOPES, SWING, Scratch
from heatwatch.models.numerics.compiled import Array, Integers, Mask, Matrix, Vector, inner, long_kernel

_CLIP = 3.5  # standard deviations, beyond which a reading pulls no harder: 1 in 2000 of normal noise
_PATIENCE = 3  # such readings in a row, which are no spike: the node has really moved
# No parameter is believed beyond this many standard deviations of its prior, nor wear beyond a factor of e⁴.
_WILDEST, _WEAR_SD = 10.0, 0.4

NOISE = np.dtype(
    [
        ("variance", "f8"),
        # On the square of what a change of the inputs did to the node, since its moment within the step is unknown.
        ("swing_factor", "f8"),
        ("process_factor", "f8"),  # on the process noise's variance, of the nodes that this sensor sees
        ("outliers", "f8"),  # in a row
    ]
)


class Course(NamedTuple):
    """What the filter is told of each step. The first only precedes the others."""

    time: Vector
    measured: Matrix  # per sensor
    is_fresh: Mask  # it follows a gap that the model cannot bridge
    guess: Matrix  # per node, from this step alone
    guess_sd: Matrix
    node_noise: Vector  # a factor on the variance of the nodes' process noise
    walk: Matrix  # per parameter of wear: its variance per s


class Filtered(NamedTuple):
    """A row for each step but the first."""

    state: Matrix
    node_variance: Matrix
    level: Matrix  # of each weighted sum of the state that was asked for
    variance: Matrix
    innovation: Matrix  # per sensor
    innovation_variance: Matrix


@dataclass(kw_only=True)
class Filter:
    """The state x, which holds the nodes and then the parameters, and its covariance P.

    predict:  x = f(x),   P = F P F' + Q
    correct:  x += P H' v / S,   P -= P H' H P / S,   with the innovation v, and S = H P H' + R

    The sensors are taken one after another, so no matrix is inverted.
    """

    terms: list[str]  # the names of the state's elements
    state: Floats
    covariance: Floats
    sensors: list[str]
    noise: np.ndarray  # a record for each sensor

    def follow(self, network: ThermalNetwork, terms: FlowTerms, course: Course, sums: Floats) -> Filtered:
        """Take these steps. `sums` has a row of weights on the state for each estimate that is wanted."""
        is_moving = (self.covariance.diagonal() > 0) | network.is_wear
        is_moving[: network.size] = True
        (moving,), slots = is_moving.nonzero(), np.full(len(self.state), NONE)
        among = moving[:, None], moving
        slots[moving] = np.arange(len(moving))
        covariance = self.covariance[among]  # most of the work grows with the square of its size
        model = _Model(
            sensed=network.sensed,
            noise=self.noise,
            process_variance=network.process_variance * self.noise["process_factor"][network.seen_by],
            prior_sd=network.prior_sd,
            memory=network.memory,
            moving=moving,
            slots=slots,
            wear=slots[network.is_wear],
        )
        size, sensors, width = network.size, len(self.sensors), len(moving)
        widths = len(self.state), size, len(sums), len(sums), sensors, sensors
        filtered = Filtered(*(np.zeros((len(course.time) - 1, each)) for each in widths))
        space = _Workspace(
            np.zeros(len(terms.wiring)), np.zeros((size, width)), np.zeros((size, width)), np.zeros(width)
        )
        _follow(model, terms, course, sums, self.state, covariance, Scratch.new(terms, size), space, filtered)
        self.covariance[among] = covariance
        return filtered

    def realign(self, network: ThermalNetwork) -> None:
        """A term that was not stored starts at its prior."""
        prior = np.diag(np.where(network.roles == "final", 0.0, network.prior_sd**2))
        self.state = realign(self.state, self.terms, network.names, network.mean)
        self.covariance = realign(self.covariance, self.terms, network.names, prior, axes=(0, 1))
        untuned = np.array([(sensor.least_noise**2, 1.0, 1.0, 0.0) for sensor in network.sensors], NOISE)
        self.noise = realign(conform(self.noise, NOISE), self.sensors, network.signals, untuned)
        self.terms, self.sensors = network.names, network.signals


class _Model(NamedTuple):
    sensed: Sensed
    noise: Annotated[np.ndarray, Array(NOISE)]
    process_variance: Vector  # per node and s
    prior_sd: Vector
    memory: Vector
    moving: Integers  # for each row of the covariance, its place in the state. The nodes come first
    slots: Integers  # and the reverse
    wear: Integers  # rows


class _Workspace(NamedTuple):
    flows: Vector  # of the present step
    jacobian: Matrix
    moved: Matrix
    cross: Vector


@long_kernel
def _follow(
    model: _Model,
    terms: FlowTerms,
    course: Course,
    sums: Matrix,
    state: Vector,
    covariance: Matrix,
    scratch: Scratch,
    space: _Workspace,
    filtered: Filtered,
) -> None:
    count, size, width = len(course.time) - 1, course.guess.shape[1], len(covariance)
    states, node_variances, levels, variances, innovations, expected = filtered
    (rates, before, matrices, vectors), (now, jacobian, moved, cross) = scratch, space
    sensed, noise, moving, slots = model.sensed, model.noise, model.moving, model.slots
    for k in range(1, count + 1):
        dt = course.time[k] - course.time[k - 1]
        _fade(moving, model.memory, model.prior_sd, dt, state, covariance)
        if course.is_fresh[k]:
            stepping.set_rates(terms, k, state, rates)
            stepping.set_slopes(terms.wiring, rates, matrices)
            _restart(course.guess[k], course.guess_sd[k], matrices, dt, state, covariance)
        else:
            for n in range(len(model.wear)):
                covariance[model.wear[n], model.wear[n]] += course.walk[k, n] * dt
            stepping.advance(terms, k, dt, state, rates, before, matrices, vectors)
            stepping.set_flows(terms, k, state, rates, now)
            _linearise(terms, k, slots, before, now, matrices, jacobian)
            _propagate(jacobian, matrices, model.process_variance, course.node_noise[k] / dt, moved, covariance)
        for s in range(len(sensed)):
            innovations[k - 1, s] = expected[k - 1, s] = math.nan
            if not math.isnan(course.measured[k, s]):
                swing = 0.0 if course.is_fresh[k] else vectors[SWING, sensed[s].follows]
                innovations[k - 1, s], expected[k - 1, s] = _correct(
                    course.measured[k, s], swing, sensed[s], noise[s], moving, slots, cross, state, covariance
                )
        for j in range(len(state)):
            if j >= size:
                wildest = _WILDEST * max(model.prior_sd[j], _WEAR_SD)
                state[j] = min(max(state[j], -wildest), wildest)
            else:
                node_variances[k - 1, j] = covariance[j, j]
            states[k - 1, j] = state[j]
        for n in range(len(sums)):
            for j in range(width):
                weight = sums[n, moving[j]]
                if weight != 0:
                    levels[k - 1, n] += weight * state[moving[j]]
                    for i in range(width):
                        variances[k - 1, n] += weight * covariance[j, i] * sums[n, moving[i]]


@inner
def _fade(moving: np.ndarray, memory: Floats, prior_sd: Floats, dt: float, state: Floats, covariance: Floats) -> None:
    """A passing parameter is an Ornstein-Uhlenbeck process."""
    for row in range(len(moving)):
        j = moving[row]
        if memory[j] < math.inf:
            kept = math.exp(-dt / memory[j])
            state[j] *= kept
            for i in range(len(moving)):
                covariance[i, row] *= kept
                covariance[row, i] *= kept
            covariance[row, row] += prior_sd[j] ** 2 * (1 - kept**2)


@inner
def _restart(guess: Floats, guess_sd: Floats, matrices: Floats, dt: float, state: Floats, covariance: Floats) -> None:
    """After a gap, each node has gone from where it was towards the guess, as far as its time constant allows."""
    for i in range(len(guess)):
        kept = math.exp(-abs(matrices[SLOPES, i, i]) * dt)
        variance = kept**2 * covariance[i, i] + (1 - kept**2) * guess_sd[i] ** 2
        variance += kept * (1 - kept) * (state[i] - guess[i]) ** 2
        for j in range(len(covariance)):
            covariance[i, j] = covariance[j, i] = 0.0
        state[i], covariance[i, i] = guess[i] + kept * (state[i] - guess[i]), variance


@inner
def _linearise(
    terms: FlowTerms, k: int, slots: np.ndarray, before: Floats, now: Floats, matrices: Floats, jacobian: Floats
) -> None:
    """The new nodes' derivatives by the old state. That of a flow by its parameter is the flow times the feature."""
    size = len(jacobian)
    for i in range(size):
        for j in range(jacobian.shape[1]):
            jacobian[i, j] = matrices[KEPT, i, j] if j < size else 0.0
    for m in range(len(now)):
        wire = terms.wiring[m]
        for n in range(wire.count):
            j = wire.factors[n]
            column = slots[j]
            if column != NONE and (before[m] != 0 or now[m] != 0):
                early = wire.signs[n] * before[m] * terms.feature[j, k - 1]
                change = wire.signs[n] * now[m] * terms.feature[j, k] - early
                for i in range(size):
                    jacobian[i, column] += (
                        matrices[CONSTANT, i, wire.node] * early + matrices[RISING, i, wire.node] * change
                    )


@inner
def _propagate(
    jacobian: Floats, matrices: Floats, process_variance: Floats, factor: float, moved: Floats, covariance: Floats
) -> None:
    """P = F P F' + Q, where F differs from I only in the nodes' rows."""
    size, width = jacobian.shape
    for i in range(size):
        for j in range(width):
            moved[i, j] = 0.0
        for n in range(width):
            slope = jacobian[i, n]
            if slope != 0:
                for j in range(width):
                    moved[i, j] += slope * covariance[n, j]
    for i in range(size):
        for j in range(size, width):
            covariance[i, j] = covariance[j, i] = moved[i, j]
        for j in range(i + 1):
            total = 0.0
            for n in range(size):
                total += matrices[CONSTANT, i, n] * process_variance[n] * matrices[CONSTANT, j, n]
            total *= factor
            for n in range(width):
                total += moved[i, n] * jacobian[j, n]
            covariance[i, j] = covariance[j, i] = total


@inner
def _correct(
    reading: float,
    swing: float,
    sensed: np.record,
    noise: np.record,
    moving: np.ndarray,
    slots: np.ndarray,
    cross: Floats,
    state: Floats,
    covariance: Floats,
) -> tuple[float, float]:
    """Weigh one reading. Returns its innovation, and the variance that was expected of that."""
    node, offset = sensed.node, NONE if sensed.offset == NONE else slots[sensed.offset]
    innovation = reading - state[node] - (0.0 if sensed.offset == NONE else state[sensed.offset])
    expected = covariance[node, node] + noise.variance + noise.swing_factor * swing**2
    if offset != NONE:
        expected += covariance[offset, offset] + 2 * covariance[node, offset]
    excess = max(innovation**2 / _CLIP**2 - expected, 0.0)
    noise.outliers = noise.outliers + 1 if excess > 0 else 0.0
    total = expected + excess
    if noise.outliers >= _PATIENCE:
        total += excess
        covariance[node, node] += excess
        if sensed.follows != node:
            covariance[sensed.follows, sensed.follows] += excess
            covariance[node, sensed.follows] += excess
            covariance[sensed.follows, node] += excess
    if 0 < total < math.inf:
        root = math.sqrt(total)
        for i in range(len(cross)):
            cross[i] = (covariance[node, i] + (0.0 if offset == NONE else covariance[offset, i])) / root
        for i in range(len(cross)):
            gain = cross[i]
            state[moving[i]] += gain * innovation / root
            for j in range(len(cross)):
                covariance[i, j] -= gain * cross[j]
    return innovation, expected
