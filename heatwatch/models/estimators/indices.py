"""An index that follows from one steady step: its fit to a baseline, and a filter on its departure from that."""

import math
from dataclasses import KW_ONLY, dataclass, field
from typing import Annotated, NamedTuple

import numpy as np

from heatwatch.models.core.kind import Floats
from heatwatch.models.core.storage import conform
from heatwatch.models.core.table import Table
from heatwatch.models.judgement.constants import WIDEST
from heatwatch.models.judgement.evidence import Estimate, Shift, Verdict, is_passing, is_usable
from heatwatch.models.numerics import ekf
from heatwatch.models.numerics.compiled import Array, Matrix, Vector, kernel
from heatwatch.models.numerics.regression import (
    DEGREES_OF_FREEDOM,
    RobustFit,
    ordinary_variance,
    robust_ridge,
    robust_variance,
)
from heatwatch.models.reference import learning
from heatwatch.models.reference.baseline import LEAST_STEPS, Sample
from heatwatch.models.reference.healthy_map import (
    HealthyMap,
    MapArrays,
    Slope,
    error_at,
    noise_at,
    pool,
    set_terms,
    value_at,
)
from heatwatch.models.reference.scatter import Scatter, block_means, has_moved, wear_course

_CURVATURE = 0.4  # its prior standard deviation, over that of the slope (our simulators' part-load curves)
_LEAST_NOISE = 0.001  # so that data without noise cannot make the filter deaf
_STEERED = 0.04  # an index whose block means scatter by more than this is being moved by a controller
_SLOWEST = 4.0  # times its noise, by which the map's error may lessen a step's weight in the filter
_LEAST_WEIGHT = 25.0  # the same in its block

# Of the index's departure from its map: the level, its variance, and that variance's growth per s.
# Then the last row's time, the outliers in a row, and the usual s between rows.
FILTER = np.dtype([(name, "f8") for name in ("level", "variance", "drift", "time", "outliers", "spacing")])


def slope(mean: float, sd: float) -> Slope:
    """The prior of a driver that is scaled so that 1 is a large change."""
    return Slope(mean, sd, _CURVATURE * sd)


@dataclass(frozen=True)
class Index:
    """The logarithm of a parameter, or anything else for which 0.01 is a small change and 0.3 a large one."""

    name: str
    _: KW_ONLY
    label: str = ""
    least_sd: float  # what the kind's physics leaves out
    slopes: dict[str, Slope] = field(default_factory=dict)  # by driver
    cross_sd: float = 0.0  # the prior of the product of two drivers
    least_steps: float = 0.0  # independent ones that a baseline is worth, however alike its blocks are
    reliability: dict[str, float] = field(default_factory=dict)  # of drivers whose scale says nothing of their noise
    is_plain: bool = False  # no physics says that its drivers are all that moves it
    magnifies_noise: bool = False  # a tenth of a kelvin is worth several percent of it
    may_be_steered: bool = False  # it then tells of health only where nothing moves it


class Followed(NamedTuple):
    """An index at each step."""

    healthy: Floats
    residual: Floats  # the step's own departure from `healthy`
    level: Floats  # the filter's estimate of that; NaN where there is no usable one
    sd: Floats

    @property
    def estimate(self) -> Estimate:
        return Estimate(self.level, self.sd)


HEALTHY, RESIDUAL, LEVEL, SD = range(len(Followed._fields))


@dataclass
class IndexTracker:
    healthy: HealthyMap
    noise: float  # variance of one step's residual
    filter: np.ndarray
    least_sd: float
    baseline_drift: float = 0.0  # by how much wear moved the index during the baseline

    def __post_init__(self) -> None:
        self.filter = conform(self.filter, FILTER)

    @property
    def is_vague(self) -> bool:
        """So much is left out that the index can jump by itself, and tells only of a gross loss."""
        return self.least_sd > WIDEST

    @classmethod
    def fit(
        cls, index: Index, sample: Sample, time: Floats, values: Floats, drivers: Table, wear_sign: int = 0
    ) -> "IndexTracker | None":
        """From steady steps. None if too few of them give the index, or if it is being steered.

        `wear_sign` is the way in which wear moves the index. A plain trend that way is not taken for scatter.
        """
        slopes = {name: prior for name, prior in index.slopes.items() if np.mean(np.isnan(drivers[name])) < 0.5}
        rows = ~np.isnan(values + drivers.select(list(slopes)).sum(axis=1))
        if rows.sum() < max(LEAST_STEPS, len(rows) / 2):
            return None
        time, drivers, blocks = time[rows], drivers.rows(rows), time[rows] // sample.block
        healthy = HealthyMap.prior(slopes, drivers, np.ones(len(time)), time, sample.block, index.cross_sd)
        moved = {name: float(prior.is_driver and has_moved(blocks, drivers[name])) for name, prior in slopes.items()}
        moved |= index.reliability
        healthy.note_noise(drivers, [name for name, share in moved.items() if share < 1])
        prior = healthy.at(drivers)
        terms = prior.terms * healthy.taught(moved)

        least_worth = min(index.least_steps / len(time), 1.0)

        def fit(wear: Floats | float) -> RobustFit:
            return robust_ridge(
                terms,
                values[rows] - prior.value - wear,
                healthy.prior_sd,
                least_noise=_LEAST_NOISE,
                worth=lambda residual, variance: max(Scatter.learn(blocks, residual, variance).worth, least_worth),
            )

        found = fit(0.0)
        wear = wear_course(time, sample.block, found.residual, found.variance, wear_sign)
        for _ in range(2 if wear.any() else 0):  # the first fit has put some of it down to the drivers
            found = fit(wear)
            wear = wear_course(time, sample.block, found.residual + wear, found.variance, wear_sign)
        means = block_means(blocks, found.residual, np.ones(len(time)))[0]
        if index.may_be_steered and np.quantile(np.abs(means), 0.9) > _STEERED:
            return None
        shape = healthy.learn_noise(drivers, found.residual)
        usual = max(ordinary_variance(found.residual / np.sqrt(shape)), _LEAST_NOISE**2)
        noise = usual * shape
        healthy.learn(blocks, terms, found.residual, robust_variance(found.residual, noise), least_worth)
        healthy.is_plain, healthy.learner.state["magnifies_noise"] = index.is_plain, index.magnifies_noise
        healthy.coefficients += found.coefficients
        state = np.zeros(1, FILTER)
        state["drift"], state["variance"] = ekf.tuning(found.noise, sample.step, sample.block)
        state["level"], state["time"], healthy.coefficients[learning.LEVEL] = wear[-1], time[-1], wear[-1]
        state["spacing"] = np.median(np.diff(time))
        return cls(healthy, usual, state, index.least_sd, wear_sign * float(np.ptp(wear)))

    def track(self, time: Floats, values: Floats, drivers: Table) -> Followed:
        followed = np.empty((len(time), len(Followed._fields)))
        self.track_into(followed, np.ascontiguousarray(time), np.ascontiguousarray(values), drivers)
        return Followed(*followed.T)

    def track_into(self, followed: Floats, time: Floats, values: Floats, drivers: Table) -> None:
        """Into the columns of `followed`, from arrays that are contiguous."""
        healthy, slow_variance = self.healthy.arrays(drivers.names), self.healthy.slow_variance + self.least_sd**2 / 4
        terms, filtering = np.empty(len(self.healthy.coefficients)), (self.noise, slow_variance, self.filter)
        _follow(followed, time, values, drivers.values, healthy, terms, *filtering)

    def shift(self, number: float) -> Shift | None:
        """Close the block of this number."""
        block = self.healthy.close(number, least_sd=self.least_sd)
        if block and block.change and self.is_vague:
            block = block._replace(change=block.change._replace(sd=math.hypot(block.change.sd, self.least_sd)))
        return block and Shift.of(block)

    def conclude(self, verdict: Verdict) -> None:
        self.healthy.conclude(is_held=verdict.is_held, is_wearing=verdict.is_wearing)

    def reopen(self) -> None:
        self.healthy.reopen()
        self.filter["variance"] += ekf.JUMP**2

    def rebase(self, shift: float) -> None:
        self.healthy.rebase(shift)
        self.filter["level"] -= shift

    def rewind(self) -> None:
        self.reopen()
        self.filter["level"], self.filter["time"], self.filter["outliers"] = 0.0, math.inf, 0


@kernel
def _follow(
    followed: Matrix,
    time: Vector,
    values: Vector,
    drivers: Matrix,
    healthy: MapArrays,
    terms: Vector,
    usual_noise: float,
    slow_variance: float,
    states: Annotated[np.ndarray, Array(FILTER)],
) -> None:
    """A Kalman filter on a random walk. A lone outlier loses its residual, and several in a row are a real change."""
    state = states[0]
    for i in range(len(time)):
        row, missing = followed[i], set_terms(healthy, drivers[i], terms)
        row[HEALTHY], row[RESIDUAL], row[LEVEL], row[SD] = value_at(healthy, terms), math.nan, math.nan, math.nan
        residual = values[i] - row[HEALTHY]
        if math.isnan(residual):
            continue
        model_sd, noise = error_at(healthy, terms, missing), usual_noise * noise_at(healthy, terms)
        if model_sd > WIDEST:  # too far from what is known for the filter, but a gross loss still shows
            level, variance = residual, noise
        else:
            state.variance += state.drift * max(time[i] - state.time, 0.0)
            state.time, innovation = time[i], residual - state.level
            step_variance = noise + min(model_sd**2, _SLOWEST * noise)
            is_outlier = innovation**2 > ekf.GATE**2 * (state.variance + noise + model_sd**2)
            state.outliers = state.outliers + 1 if is_outlier else 0.0
            if is_outlier and is_passing(state.outliers, state.spacing):
                continue
            if is_outlier:
                state.variance += innovation**2
            gain = state.variance / (state.variance + step_variance)
            state.level += gain * innovation
            state.variance *= 1 - gain
            # Half of the filter's variance allows for a random walk, which real wear is not.
            level, variance = state.level, state.variance / 2
        doubt = min(model_sd**2, _LEAST_WEIGHT * noise) + (residual - level) ** 2 / DEGREES_OF_FREEDOM
        pool(healthy, terms, residual, noise + doubt)
        row[RESIDUAL], row[SD] = residual, math.sqrt(variance + slow_variance + model_sd**2)
        if is_usable(level, model_sd):
            row[LEVEL] = level
