"""A map goes on learning, and a sudden change is told from what it learns. Once a block:

    index = terms . coefficients + level + noise

One Kalman filter holds the coefficients and the level. The level is wear and all else that drifts: from 0 at the
baseline's end, a random walk plus a steady rate. So the coefficients learn from moves of the operating point that are
quicker than those, and stay unsure of what only moves with the season.

A generalised likelihood ratio test (Willsky and Jones, IEEE Transactions on Automatic Control 21, 1976) looks for a
step of the level at several past onsets. With g the part of a unit step that the filter has not yet taken up, v the
innovation and S its variance,

    d = sum(g v / S),  c = sum(g² / S)

the step is d / c with the variance 1 / c. Once it is sure, the filter is put where it would be had it known of it.

Wear that takes weeks has no step, and the filter follows it. So one more state trails the level, as its mean of the
last month, and the level's distance from that is a change too. A step back towards that mean ends a spell, and is none.
Both hold for a plain map only: where physics vouches for the fixed reference, that sees slow wear better.

Durations are in usual blocks of 6 h. The constants were chosen on the Condat, solar and homes' logs.
"""

import math
from dataclasses import dataclass
from typing import Annotated, NamedTuple

import numpy as np

from heatwatch.models.core.kind import Floats
from heatwatch.models.core.pace import usual_blocks
from heatwatch.models.core.storage import conform
from heatwatch.models.numerics.compiled import Array, Matrix, Vector, inner, kernel
from heatwatch.models.reference.scatter import LEAST_WANDER

# The last states: the level's rate; the level; what it was before a step; and its mean of the last month.
RATE, LEVEL, BEFORE, USUAL = range(-4, 0)
STATES = 4

_WALK = 0.0013  # of the level in a block: 1 % in two weeks
_WALK_SHARE = 0.002  # of a block's variance, added to that: what scatters much also drifts much
_RATE = 1.7e-4  # of steady wear, in a block: 2 % a month
_RATE_SHARE = 1e-4  # of a block's variance, if that is more: only fast wear shows where much scatters
_YEAR = 1460.0  # in which that may change by as much, and in which the seasons show
_WEARING = 16.0  # times that variance, while a loss stands or the filter lags by a standard deviation
# A leap into the unknown may be a fault that moves its own drivers. So the level may leap too, by this many times the
# map's variance, and only later moves show which it was.
_LEAP = 4.0
_OPEN = 1.0  # the variance of a level that may be anywhere
_HUBER = 2.5  # standard deviations, beyond which a lone block pulls no harder (Huber, 1964)
_SURE = 4.5  # standard deviations of a step
_GONE = 2.0  # the same, below which a change is over
_ONSETS, _OLDEST = 6, 80  # how many are tried, and for how many blocks
_LASTING, _SETTLED = 10.0, 40.0  # a change outlasts a spell of odd weather; it is left to the fixed reference
_RECENT = 112.0  # over which the level's mean is taken: four weeks. With eight, a first autumn passes for wear
_UNUSUAL = 0.7  # of a step, which must lead away from that mean
_HELD = 4  # blocks for which a level must have stood, for a step from it to be a change
_HORIZON = 36.0  # in which a step must be sure, to be confirmed within 14 d
_ADAPTATION = 0.05  # for each block, at which the scatter follows the innovations
_QUARTILE_SQUARE = 1.32  # of a standard normal
_CALMING = 0.025  # the same for the noise: it takes about as many blocks as a baseline has
_CALMEST = math.log(9.0)  # a third of the baseline's standard deviation

STATE = np.dtype(
    [
        ("wander", "f8"),  # the variance of block means, beyond the noise of their steps
        ("noise", "f8"),  # the usual variance from that noise
        ("calm", "f8"),  # ln of the noise's variance as the baseline showed it, over what the blocks have shown since
        ("unknown", "f8"),  # the usual variance of the filter's prediction
        ("block_length", "f8"),
        ("spacing", "f8"),  # usually, from one block that runs to the next
        ("age", "f8"),  # since the baseline
        ("lowest", "f8"),  # that the level has been
        ("highest", "f8"),
        ("known", "f8"),  # for how long those two were noted: up to a year
        ("number", "f8"),  # of the last one
        ("score", "f8"),  # its innovation, in standard deviations
        ("bias", "f8"),  # the mean of the last scores, which steady wear makes
        ("change_age", "f8"),  # 0 while there is none
        ("recent", "f8"),  # for how much running `USUAL` is the level's mean
        ("held", "f8"),  # blocks since the level last jumped
        ("is_wearing", "?"),
        ("is_plain", "?"),  # else physics vouches for the fixed reference, which then sees slow wear better
        ("has_seasons", "?"),  # against which a rate of wear must be allowed for. A rig's blocks of minutes have none
        ("magnifies_noise", "?"),  # the index scatters by its sensors' noise, so only its wander tells how it drifts
    ]
)
ONSET = np.dtype([("age", "f8"), ("d", "f8"), ("c", "f8"), ("held", "f8")])


class LevelChange(NamedTuple):
    """A step or a ramp of an index, against what it was before in like conditions."""

    size: float
    sd: float
    before: float  # against the reference
    is_lasting: bool


@dataclass
class Learner:
    """The filter's state and covariance are its map's, and are passed in."""

    state: np.ndarray
    onsets: np.ndarray
    taken: Floats  # for each onset: how far a unit step has moved each state

    def __post_init__(self) -> None:
        self.state, self.onsets = conform(self.state, STATE), conform(self.onsets, ONSET)

    @classmethod
    def begun(cls, states: int, *, wander: float, noise: float, block: float) -> "Learner":
        """`block` is in s."""
        state = np.zeros(1, STATE)
        state["wander"], state["noise"], state["number"] = wander, noise, math.inf
        state["block_length"] = state["spacing"] = usual_blocks(block)
        state["held"], state["has_seasons"] = _HELD, block >= 3600.0
        return cls(state, np.zeros(_ONSETS, ONSET), np.zeros((_ONSETS, states)))

    def add(
        self, x: Floats, covariance: Floats, terms: Floats, *, residual: float, noise: float, leap: float, number: float
    ) -> tuple[LevelChange | None, float, bool]:
        """Learn from the block of this number. Its `residual` is the index less the map, with the variance `noise`.
        `leap` is the variance of the map's move since the last block.

        Returns any change that stands, the smallest step that would be found, and whether time will lessen that.
        """
        size, variance, age, least_step, is_new = _add(
            x, covariance, terms, residual, noise, leap, number, self.state, self.onsets, self.taken, np.empty(len(x))
        )
        change = LevelChange(size, math.sqrt(variance), x.item(LEVEL) - size, age > _LASTING) if age else None
        return change, least_step, is_new

    def calmed(self, noise: float, least_sd: float) -> float:
        """A block's variance, from what the baseline's noise makes it. Calm ends at what the map leaves out."""
        return max(noise * math.exp(-self.state[0]["calm"]), min(noise, least_sd**2))

    def seasonal_variance(self, level: float) -> float:
        """How far the seasons move the level to this side: the first year's farthest is two standard deviations."""
        state = self.state[0]
        is_known = state["has_seasons"] and state["known"] >= _YEAR
        return float(state["lowest" if level < 0 else "highest"] / 2) ** 2 if is_known else math.inf

    def rebase(self, shift: float) -> None:
        self.state["lowest"] = np.minimum(self.state["lowest"] - shift, 0.0)
        self.state["highest"] = np.maximum(self.state["highest"] - shift, 0.0)
        self.forget()

    def forget(self) -> None:
        """What came before is nothing to compare with."""
        self.state["change_age"], self.state["recent"], self.onsets[:], self.taken[:] = 0.0, 0.0, 0, 0.0

    def release(self, covariance: Floats) -> None:
        """The level may now be anywhere, so its next jump teaches the map nothing, and is no change."""
        self.forget()
        covariance[LEVEL, LEVEL] = max(covariance[LEVEL, LEVEL], _OPEN)


@kernel
def _add(
    x: Vector,
    covariance: Matrix,
    terms: Vector,
    residual: float,
    noise: float,
    leap: float,
    number: float,
    states: Annotated[np.ndarray, Array(STATE)],
    onsets: Annotated[np.ndarray, Array(ONSET)],
    taken: Matrix,
    cross: Vector,
) -> tuple[float, float, float, float, bool]:
    state = states[0]
    elapsed, state.number = max(number - state.number, 1.0) * state.block_length, number
    state.age += elapsed
    state.spacing += _ADAPTATION * (min(elapsed, _HORIZON / 3) - state.spacing)
    state.noise += _ADAPTATION * (min(noise, 4 * (state.noise + state.wander)) - state.noise)
    unexplained = state.wander + (0.0 if state.magnifies_noise else state.noise)
    walk = _WALK**2 + _WALK_SHARE * unexplained
    is_wearing = state.is_wearing or abs(state.bias) > 1
    if state.has_seasons:
        _wear_on(x, covariance, taken, elapsed, unexplained)
    covariance[LEVEL, LEVEL] += walk * elapsed * (_WEARING if is_wearing else 1.0)
    covariance[LEVEL, LEVEL] += _LEAP * max(leap - noise - state.wander, 0.0)

    for i in range(len(x)):
        cross[i] = _observed(terms, covariance[i])
    innovation, unknown = residual - x[LEVEL], _observed(terms, cross)
    variance = _weigh(state, innovation, unknown, noise)
    for i in range(len(x)):
        x[i] += cross[i] * innovation / variance
        for j in range(len(x)):
            covariance[i, j] -= cross[i] * cross[j] / variance

    running = min(elapsed, _LASTING / 3)  # a stop shows nothing to have lasted
    if state.change_age:
        state.change_age += running
    surest = _try_onsets(onsets, taken, terms, cross, innovation, variance, state.held)
    has_jumped = (cross[LEVEL] * innovation / variance) ** 2 > _SURE**2 * (state.noise + state.wander)
    state.held = 0.0 if has_jumped else state.held + 1
    if surest >= 0:
        _take_step(state, x, covariance, onsets, taken, surest, cross)
    if not (state.change_age and state.recent):
        state.recent = running if state.is_wearing or has_jumped else min(state.recent + running, _RECENT)
        _trail(x, covariance, taken, running / state.recent)
    if state.known < _YEAR:
        state.known += elapsed
        state.lowest, state.highest = min(state.lowest, x[LEVEL]), max(state.highest, x[LEVEL])
    size, size_variance = _from(x, covariance, BEFORE)
    if size**2 < _GONE**2 * size_variance or state.change_age > _SETTLED:
        state.change_age = 0.0

    # A step is measured by the mean of the blocks after it, until the level's walk spoils that.
    scatter, walk = state.noise + state.wander, walk * state.spacing
    blocks = min(math.sqrt(3 * scatter / walk), _HORIZON / state.spacing)
    after = scatter / blocks + walk * blocks / 3
    if unknown < _OPEN / 2:
        state.unknown += 0.3 * (min(unknown, 4 * (state.unknown + after)) - state.unknown)
    least_step = (_SURE + 1) * math.sqrt(state.unknown + after)  # with one more deviation, it is found 5 times in 6
    is_new = state.unknown > 3 * after
    away, away_variance = _from(x, covariance, USUAL)
    if not state.is_plain or (state.change_age and size * away > _UNUSUAL * size**2):
        return size, size_variance, state.change_age, least_step, is_new
    is_ramp = away**2 > (_SURE + 1) ** 2 * (away_variance + after)
    return away, away_variance, is_ramp * state.recent, least_step, is_new


@inner
def _from(x: Floats, covariance: Floats, past: int) -> tuple[float, float]:
    """The level's distance from one of its past states, with the variance of that."""
    return x[LEVEL] - x[past], abs(covariance[LEVEL, LEVEL] + covariance[past, past] - 2 * covariance[LEVEL, past])


@inner
def _wear_on(x: Floats, covariance: Floats, taken: Floats, elapsed: float, scatter: float) -> None:
    covariance[RATE, RATE] += max(_RATE**2, _RATE_SHARE * scatter) * (
        elapsed / _YEAR if covariance[RATE, RATE] else 1.0
    )
    x[LEVEL] += elapsed * x[RATE]
    for k in range(len(taken)):
        taken[k, LEVEL] += elapsed * taken[k, RATE]
    for i in range(len(x)):
        covariance[LEVEL, i] += elapsed * covariance[RATE, i]
    for i in range(len(x)):
        covariance[i, LEVEL] += elapsed * covariance[i, RATE]


@inner
def _trail(x: Floats, covariance: Floats, taken: Floats, share: float) -> None:
    x[USUAL] += share * (x[LEVEL] - x[USUAL])
    for k in range(len(taken)):
        taken[k, USUAL] += share * (taken[k, LEVEL] - taken[k, USUAL])
    for i in range(len(x)):
        covariance[USUAL, i] += share * (covariance[LEVEL, i] - covariance[USUAL, i])
    for i in range(len(x)):
        covariance[i, USUAL] += share * (covariance[i, LEVEL] - covariance[i, USUAL])


@inner
def _observed(terms: Floats, states: Floats) -> float:
    total = states[LEVEL]
    for i in range(len(terms) + LEVEL):
        total += terms[i] * states[i]
    return total


@inner
def _weigh(state: np.record, innovation: float, unknown: float, noise: float) -> float:
    """The innovation's variance. The wander follows the upper quartile, which an odd day hardly moves.

    Where blocks are steadier than even their noise allows, the baseline was a rough time, and the noise follows too.
    Blocks of minutes are too alike to show that, and a map with physics behind it is sharp enough without.
    """
    own, usual = noise + state.wander, state.noise + state.wander
    score, last = innovation / math.sqrt(unknown + own), state.score
    telling = min(own, 2 * usual) / (unknown + own)
    is_large = (score - state.bias) ** 2 > _QUARTILE_SQUARE
    if state.is_plain and state.has_seasons and (is_large or state.wander <= LEAST_WANDER**2):
        state.calm = min(max(state.calm + _CALMING * telling * (-1.0 if is_large else 1.0), 0.0), _CALMEST)
    state.wander += _ADAPTATION * usual * telling * (3.0 if is_large else -1.0)
    state.wander, state.score = max(state.wander, LEAST_WANDER**2), score
    state.bias += 0.15 * (min(max(score, -_SURE), _SURE) - state.bias)
    is_repeated = score * last > 0 and abs(last) > _SURE
    return (unknown + own) * max(abs(score) / (max(abs(last), _HUBER) if is_repeated else _HUBER), 1.0)


@inner
def _try_onsets(
    onsets: np.ndarray, taken: Floats, terms: Floats, cross: Floats, innovation: float, variance: float, held: float
) -> int:
    """This block replaces the least likely onset. Returns the one whose step is sure, or -1."""
    weakest, least = 0, math.inf
    for k in range(len(onsets)):
        onset = onsets[k]
        evidence = onset.d**2 / onset.c if 0 < onset.age < _OLDEST else -1.0
        if evidence < least and not 0 < onset.age < 3:
            weakest, least = k, evidence
    _clear(onsets[weakest], taken[weakest])
    onsets[weakest].held = held
    surest, most = -1, _SURE**2
    for k in range(len(onsets)):
        onset = onsets[k]
        if onset.age or k == weakest:
            left = 1 - _observed(terms, taken[k])
            onset.age += 1
            onset.d += left * innovation / variance
            onset.c += left**2 / variance
            for i in range(len(cross)):
                taken[k, i] += left * cross[i] / variance
            if onset.age > 1 and onset.d**2 > most * onset.c:
                surest, most = k, onset.d**2 / onset.c
    return surest


@inner
def _take_step(
    state: np.record, x: Floats, covariance: Floats, onsets: np.ndarray, taken: Floats, k: int, missed: Floats
) -> None:
    """A step that follows another is measured from the level before both, so that a spell which ends is no change."""
    step, variance = onsets[k].d / onsets[k].c, 1 / onsets[k].c
    for i in range(len(x)):
        missed[i] = -taken[k, i]
    if not state.change_age:
        x[BEFORE], missed[BEFORE] = x[LEVEL], missed[LEVEL]
        for i in range(len(x)):
            covariance[BEFORE, i] = covariance[i, BEFORE] = covariance[LEVEL, i]
        covariance[BEFORE, BEFORE] = covariance[LEVEL, LEVEL]
    missed[LEVEL] += 1
    for i in range(len(x)):
        x[i] += missed[i] * step
        for j in range(len(x)):
            covariance[i, j] += missed[i] * missed[j] * variance
    if abs(step) > abs(x[LEVEL] - x[BEFORE]) / 2 if state.change_age else onsets[k].held >= _HELD:
        state.change_age = 1.0
    for j in range(len(onsets)):
        _clear(onsets[j], taken[j])


@inner
def _clear(onset: np.record, taken: Floats) -> None:
    onset.age = onset.d = onset.c = 0.0
    for i in range(len(taken)):
        taken[i] = 0.0
