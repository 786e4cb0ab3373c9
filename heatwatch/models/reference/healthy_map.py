"""How one index depends on the operating point when healthy, and how well that is known.

    index = c0 + sum(c_i x_i) + sum(c_ij x_i x_j) + sum(b_i below_i + a_i above_i + s_i season_i)

`x` are the inputs less their centres. Outside the baseline's range a product goes on along its tangent, and `below` and
`above` are the distances from that range. `season` is how far a driver's mean of the last week lies outside the range
that this mean had: a season brings more than its drivers show, so a slope from day to day need not hold for it. The
baseline says nothing of the last three; `learning` does, from later running.
"""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from itertools import accumulate
from typing import Annotated, NamedTuple

import numpy as np

from heatwatch.models.core.kind import Floats
from heatwatch.models.core.pace import usual_blocks
from heatwatch.models.core.storage import conform
from heatwatch.models.core.table import Table, places_of
from heatwatch.models.numerics.compiled import Array, Integers, Matrix, Vector, inner, kernel
from heatwatch.models.numerics.regression import ridge
from heatwatch.models.reference.learning import LEVEL, STATES, Learner, LevelChange
from heatwatch.models.reference.scatter import CLIP, SURELY_MOVED, Scatter, block_means

_RANGE = (0.02, 0.98)  # the quantiles of an input that count as the baseline's range
_FREE = 100.0  # the prior of the constant: none
# Beyond the range, this share of a slope's prior uncertainty returns (our simulators, with their flows halved).
EXTRAPOLATION = 0.4
SEASONAL = 0.5  # of that, as the prior of a season's own slope (the Condat and solar logs)
_NOISE_RANGE = 1.0  # the prior of how much ln variance changes over a driver's range
_NOISE_WORTH = 0.2  # of one row's ln square: its variance is about 2.5, and rows are not independent
_WEEK, _MONTH = 28.0, 120.0  # usual blocks
_MOST_MONTHS = 4.0
_SPELL = 0.6  # of a fickle slope's deviation, which lasts for days (the homes, begun in seven months each)

INPUT = np.dtype(
    [
        *((name, "f8") for name in ("centre", "low", "high", "beyond_sd")),
        ("is_driver", "?"),
        ("least_move", "f8"),  # of a block's mean; less is its meter's noise
        ("fickle_sd", "f8"),  # see `Slope`
        ("noise_slope", "f8"),  # of ln variance of a step's residual
        *(
            (name, "f8") for name in ("week", "week_low", "week_high")
        ),  # its mean of the last week, and that one's range
    ]
)
# A map, for compiled code: the places of its inputs among those that are given, or -1; then its `inputs`, `pairs`,
# `coefficients`, `covariance` and `sums`.
MapArrays = tuple[
    Integers, Annotated[np.ndarray, Array(INPUT)], Annotated[np.ndarray, Array(np.int64, 2)], Vector, Matrix, Vector
]


class Slope(NamedTuple):
    """The prior of an index's dependence on one input."""

    mean: float
    sd: float
    curvature_sd: float = 0.0
    is_driver: bool = True  # else the input is the index's sensitivity to an error, such as a sensor's bias
    fickle_sd: float = 0.0  # of the slope from block to block, where something that is not measured sets it


class Expected(NamedTuple):
    value: Floats
    model_sd: Floats  # of the map's own error, which no averaging removes
    terms: Floats


class Block(NamedTuple):
    """The weighted mean of an index's residual over one block of time."""

    value: float
    variance: float  # long-run: it allows for the autocorrelation of blocks
    model_sd: float
    change: LevelChange | None
    least_step: float  # that would be found as a change
    is_new: bool  # that is large because the conditions are new


@dataclass
class HealthyMap:
    names: list[str]  # of the inputs
    inputs: np.ndarray
    pairs: np.ndarray  # the two inputs of each product
    coefficients: Floats  # in the order of the equation; then the learner's states, whose terms are 0
    covariance: Floats
    learner: Learner
    inflation: float = 1.0  # see `Scatter`
    is_plain: bool = False  # no physics says that its drivers are all that moves the index
    sums: Floats = field(default_factory=lambda: np.zeros(0))  # of the open block: each term, then the residual
    last: Floats = field(default_factory=lambda: np.zeros(0))  # the terms from which it learned last

    def __post_init__(self) -> None:
        self.inputs = conform(self.inputs, INPUT)
        if not len(self.sums):
            self.sums = np.zeros(len(self.coefficients) + 1)
        if not len(self.last):
            self.last = np.zeros(len(self.coefficients))

    @classmethod
    def prior(
        cls, slopes: Mapping[str, Slope], seen: Table, weights: Floats, time: Floats, block: float, cross_sd: float = 0
    ) -> "HealthyMap":
        """What is known before a fit. `seen` holds the baseline's inputs, and `cross_sd` is the prior of x_i x_j."""
        names, priors = list(slopes), list(slopes.values())
        columns, inputs = seen.select(names), np.zeros(len(names), INPUT)
        inputs["is_driver"] = [slope.is_driver for slope in priors]
        inputs["fickle_sd"] = [slope.fickle_sd for slope in priors]
        for each, column in zip(inputs, columns.T, strict=True):
            each["centre"] = np.median(column) if each["is_driver"] else 0.0
            x = column - each["centre"]
            each["low"], each["high"] = np.quantile(x, _RANGE, weights=weights, method="inverted_cdf")
            means = block_means(time // block, x, 1 / weights)[0]
            share = usual_blocks(block) / _WEEK
            first = float(means[: math.ceil(1 / share)].mean())
            weeks = list(accumulate(means.tolist(), lambda week, mean: week + share * (mean - week), initial=first))  # noqa: B023
            each["week"], each["week_low"], each["week_high"] = weeks[-1], min(weeks), max(weeks)
        products = {
            (i, j): sd
            for i, slope in enumerate(priors)
            for j in range(i, len(names))
            if (sd := slope.curvature_sd if i == j else cross_sd)
        }
        later = np.zeros(3 * inputs["is_driver"].sum() + STATES)
        prior_sd = np.array([_FREE, *(slope.sd for slope in priors), *products.values(), *later])
        mean = np.zeros(len(prior_sd))
        mean[1 : 1 + len(names)] = [slope.mean for slope in priors]
        pairs = np.array(list(products), np.int64).reshape(-1, 2)
        learner = Learner.begun(len(mean), wander=0.0, noise=0.0, block=block)
        found = cls(names, inputs, pairs, mean, np.diag(prior_sd**2), learner)
        found.doubt_beyond(np.array([slope.sd for slope in priors]))
        return found

    @property
    def wander(self) -> float:
        """The variance of block means of late, beyond what the noise of single steps explains."""
        return float(self.learner.state[0]["wander"])

    @property
    def slow_variance(self) -> float:
        """Of what moves the index from month to month, which no verdict averages out.

        Where physics vouches for the map, that is about as much as wanders from block to block (the Condat log). Else
        each month since the baseline adds a block's whole scatter, up to a season (the solar field), until a whole year
        has shown that it is less.
        """
        state = self.learner.state[0]
        months = min(state["age"] / _MONTH, _MOST_MONTHS) if self.is_plain else 0.0
        seasons = months * (state["wander"] + state["noise"])
        return float(state["wander"] + min(seasons, self.learner.seasonal_variance(self.coefficients.item(LEVEL))))

    @property
    def prior_sd(self) -> Floats:
        """Of each coefficient, until it has learned."""
        return np.sqrt(self.covariance.diagonal())

    @property
    def slopes(self) -> Floats:
        return self.coefficients[1 : 1 + len(self.names)]

    def doubt_beyond(self, slope_sd: Floats, season_sd: float | None = None) -> None:
        """Set the priors of what lies outside the baseline's range, from how large each input's slope may be."""
        self.inputs["beyond_sd"] = EXTRAPOLATION * slope_sd
        sd = self.inputs["beyond_sd"][self.inputs["is_driver"]]
        later = 1 + len(self.names) + len(self.pairs) + np.arange(3 * len(sd))
        season = SEASONAL * sd if season_sd is None else np.full(len(sd), season_sd)
        self.covariance[later, later] = np.column_stack([sd, sd, season]).ravel() ** 2

    def last_input(self, name: str) -> float:
        """Its mean in the last block, less its centre."""
        return self.last.item(1 + self.names.index(name))

    def taught(self, reliability: Mapping[str, float]) -> Floats:
        """What to multiply each term by in a fit (regression calibration: Fuller, Measurement Error Models, 1987).

        An input's `reliability` is the share of its variance that is no noise: 0 if it stood still, and by default 1.
        """
        moved = np.array([reliability.get(name, 1.0) for name in self.names], float)
        taught = np.concatenate([[1.0], moved, moved[self.pairs].prod(axis=1)])
        return np.append(taught, np.zeros(len(self.coefficients) - len(taught)))

    def note_noise(self, seen: Table, noisy: Collection[str]) -> None:
        """Of these inputs, the baseline showed mostly noise. Only a move that is well beyond it can teach later."""
        for i, name in enumerate(self.names):
            if name in noisy:
                self.inputs["least_move"][i] = max(2 * np.median(np.abs(np.diff(seen[name]))), SURELY_MOVED)

    def learn_noise(self, seen: Table, residual: Floats) -> Floats:
        """How the variance of a step's residual follows the drivers (Harvey, Econometrica 44, 1976).

        Returns each row's over that at the centre. An index is often far noisier at a low load.
        """
        inputs = self.inputs
        x = np.clip(seen.select(self.names) - inputs["centre"], inputs["low"], inputs["high"])
        squares = np.log(residual**2 + 0.1 * np.median(residual**2) + 1e-12)
        prior_sd = _NOISE_RANGE * inputs["is_driver"] / (inputs["high"] - inputs["low"] + 1e-9)
        weights = np.full(len(x), _NOISE_WORTH)
        inputs["noise_slope"] = ridge(x - x.mean(axis=0), squares - squares.mean(), weights, prior_sd).mean
        return np.exp(x @ inputs["noise_slope"])

    def learn(self, blocks: Floats, terms: Floats, residual: Floats, variance: Floats, least_worth: float = 0) -> None:
        """Take the scatter and the coefficients' covariance from a fit's residuals. Untaught `terms` are 0."""
        scatter, prior_sd = Scatter.learn(blocks, residual, variance), self.prior_sd
        self.inflation, self.learner.state["wander"] = scatter.inflation, scatter.wander
        self.learner.state["noise"] = np.median(1 / block_means(blocks, residual, variance)[1])
        self.covariance = ridge(terms, residual, max(scatter.worth, least_worth) / variance, prior_sd).covariance

    def at(self, inputs: Table) -> Expected:
        """A driver that is missing is taken to be at its centre, which widens `model_sd`."""
        count = len(inputs)
        found = Expected(np.empty(count), np.empty(count), np.empty((count, len(self.coefficients))))
        _expect_each(self.arrays(inputs.names), np.ascontiguousarray(inputs.values), *found)
        return found

    def arrays(self, given: tuple[str, ...]) -> MapArrays:
        """For inputs that are given in this order."""
        places = places_of(given, tuple(self.names))
        return places, self.inputs, self.pairs, self.coefficients, self.covariance, self.sums

    def close(self, number: float, *, slow_share: float = 1.0, least_sd: float = 0.0) -> Block | None:
        """End the open block, and learn from it. None if it had no steps.

        `slow_share` of the slow variance counts as the map's error. So does `least_sd`: what it leaves out for good.
        """
        weight, wander, slow = self.sums.item(0), self.wander, slow_share * self.slow_variance
        if weight == 0:
            return None
        residual = self.sums.item(-1) / weight
        error, leap, fickle, spell = _close(self.arrays(()), self.last, self.learner.state[0]["block_length"] / _WEEK)
        noise = self.learner.calmed(1 / weight, least_sd) + fickle
        change, least_step, is_new = self.learner.add(
            self.coefficients, self.covariance, self.last, residual=residual, noise=noise, leap=leap, number=number
        )
        if spell:
            change = change and change._replace(sd=math.sqrt(change.sd**2 + spell))
            least_step = math.sqrt(least_step**2 + CLIP**2 * spell)
        if 2 * error > least_step:  # a loss that came with these conditions would still be hidden
            least_step, is_new = 2 * error, True
        variance = (noise + wander) * self.inflation
        return Block(residual, variance, math.sqrt(error**2 + slow + spell + least_sd**2), change, least_step, is_new)

    def conclude(self, *, is_held: bool, is_wearing: bool) -> None:
        """Readings that are in doubt teach nothing. Wear may follow the operating point too, so a map with physics
        behind it waits for the cleaning. A plain one cannot do without its seasons, and learns from quick moves.
        """
        self.learner.state[0]["is_wearing"], self.learner.state[0]["is_plain"] = is_wearing, self.is_plain
        if is_held or (is_wearing and not self.is_plain):
            self.learner.release(self.covariance)

    def reopen(self) -> None:
        """Drop the open block, and expect a jump."""
        self.sums[:] = 0
        self.learner.release(self.covariance)

    def rebase(self, shift: float) -> None:
        """What was this far from the map is healthy from now on."""
        self.sums[:] = 0
        self.coefficients[0] += shift
        self.coefficients[LEVEL] -= shift
        self.learner.rebase(shift)


@inner
def set_terms(healthy: MapArrays, given: Floats, terms: Floats) -> float:
    """Those of one operating point. Returns the variance that its missing drivers add."""
    places, inputs, pairs, coefficients, _, _ = healthy
    missing, terms[0], beyond = 0.0, 1.0, 1 + len(inputs) + len(pairs)
    for i in range(len(coefficients) - STATES, len(coefficients)):
        terms[i] = 0.0
    for i in range(len(inputs)):
        each = inputs[i]
        x = given[places[i]] - each.centre if places[i] >= 0 else math.nan
        if math.isnan(x):
            x = 0.0
            missing += (coefficients[1 + i] * (each.high - each.low) / 2) ** 2
        terms[1 + i] = x
        if each.is_driver:
            terms[beyond], terms[beyond + 1] = max(each.low - x, 0.0), max(x - each.high, 0.0)
            terms[beyond + 2] = each.week - min(max(each.week, each.week_low), each.week_high)
            beyond += 3
    for n in range(len(pairs)):
        i, j = pairs[n, 0], pairs[n, 1]
        x, y = terms[1 + i], terms[1 + j]
        x_inside, y_inside = min(max(x, inputs[i].low), inputs[i].high), min(max(y, inputs[j].low), inputs[j].high)
        terms[1 + len(inputs) + n] = x_inside * y + x * y_inside - x_inside * y_inside
    return missing


@inner
def value_at(healthy: MapArrays, terms: Floats) -> float:
    _, _, _, coefficients, _, _ = healthy
    value = 0.0
    for i in range(len(coefficients)):
        value += coefficients[i] * terms[i]
    return value


@inner
def error_at(healthy: MapArrays, terms: Floats, variance: float) -> float:
    """The standard deviation of the map's own error. `variance` is what missing drivers add."""
    _, inputs, _, coefficients, covariance, _ = healthy
    for i in range(len(inputs)):
        each, x = inputs[i], terms[1 + i]
        if not each.is_driver:  # it has no terms for beyond its range
            variance += (max(max(each.low - x, x - each.high), 0.0) * each.beyond_sd) ** 2
    for i in range(len(coefficients)):
        if terms[i] != 0:
            for j in range(len(coefficients)):
                variance += terms[i] * covariance[i, j] * terms[j]
    return math.sqrt(abs(variance))


@inner
def noise_at(healthy: MapArrays, terms: Floats) -> float:
    """The variance of a step's residual, over that at the centre."""
    inputs, exponent = healthy[1], 0.0
    for i in range(len(inputs)):
        exponent += inputs[i].noise_slope * min(max(terms[1 + i], inputs[i].low), inputs[i].high)
    return math.exp(exponent)


@inner
def pool(healthy: MapArrays, terms: Floats, residual: float, variance: float) -> None:
    """Add a step to the open block."""
    _, _, _, coefficients, _, sums = healthy
    if math.isfinite(residual) and 0 < variance < math.inf:
        for i in range(len(coefficients)):
            sums[i] += terms[i] / variance
        sums[-1] += residual / variance


@kernel
def _expect_each(healthy: MapArrays, given: Matrix, value: Vector, model_sd: Vector, terms: Matrix) -> None:
    """Row by row, so that no split into batches changes the rounding."""
    for row in range(len(given)):
        model_sd[row] = error_at(healthy, terms[row], set_terms(healthy, given[row], terms[row]))
        value[row] = value_at(healthy, terms[row])


@kernel
def _close(healthy: MapArrays, last: Vector, week_share: float) -> tuple[float, float, float, float]:
    """Move the open block's mean terms to `last`.

    Returns the map's error there, the variance of its move, and that of its fickle slopes' effect: in this block,
    and through a spell like the last week.
    """
    _, inputs, pairs, _, covariance, sums = healthy
    weight, beyond = sums[0], 1 + len(inputs) + len(pairs)
    for i in range(len(sums)):
        sums[i] /= weight
    error, fickle, spell = error_at(healthy, sums, 0.0), 0.0, 0.0
    for i in range(len(inputs)):
        each = inputs[i]
        each.week += min(week_share, 1.0) * (sums[1 + i] - each.week)
        fickle += (each.fickle_sd * (each.centre + sums[1 + i])) ** 2
        spell += (_SPELL * each.fickle_sd * (each.centre + each.week)) ** 2
        # A meter's noise enters the index too, and would slowly be learned as a law.
        if each.is_driver and abs(sums[1 + i] - last[1 + i]) < each.least_move:
            sums[1 + i], sums[beyond], sums[beyond + 1] = last[1 + i], last[beyond], last[beyond + 1]
        beyond += 3 * each.is_driver
    leap = 0.0
    for i in range(1, len(last)):
        for j in range(1, len(last)):
            leap += (sums[i] - last[i]) * covariance[i, j] * (sums[j] - last[j])
    for i in range(len(sums)):
        if i < len(last):
            last[i] = sums[i]
        sums[i] = 0.0
    return error, leap, fickle, spell
