"""Follows a signal's departure from its healthy map: ln target as a quadratic in the drivers."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from heatwatch.models.core.kind import Flags, Floats, Setup, Spec, Status
from heatwatch.models.core.table import Table
from heatwatch.models.equipment.performance.spec import DRIVERS, FAULT, PerformanceSettings
from heatwatch.models.estimators.base import Estimator, EvidenceSource, Fitted
from heatwatch.models.estimators.batch import Batch, Portion
from heatwatch.models.estimators.indices import Index, IndexTracker
from heatwatch.models.judgement.evidence import Tracked, Verdict
from heatwatch.models.reference.baseline import CannotLearnError, Sample
from heatwatch.models.reference.healthy_map import Slope

_IDLE_SHARE = 0.1  # of the target's usual size
_NOTHING = 0.1  # of that: a meter at rest may read so much
_RARELY = 0.02  # of the baseline's steps
_POSITIVE = 0.3  # a driver that stays above this share of its usual size probably acts by a power law
_BETTER = 0.5  # and so does one whose logarithm leaves less than this share of the variance, as a boiler's heat does
_CURVATURE = 0.05  # the prior of a second-order term, over that of a slope (the gas turbine's filter)
_EXPONENT_SDS = (2.0, 4.0)  # a pressure drop goes with the square of a flow, and a fan's power with the cube
_BEYOND_NOISE = 0.03  # no working meter scatters by so much
_ONLY_NOISE = 0.2  # a lag-one autocorrelation that white noise seldom reaches in a hundred steps
_LEAST_STEPS = 40  # slopes show within blocks too. The oil cooler's autocorrelation leaves 33 steps of its 360
_SLOPE_DOUBT = 0.3  # of each fitted slope, in the place of a prior from physics (the oil cooler)
_SEASON = 0.25  # of what the drivers leave unexplained, for each standard deviation of a season (the solar field)
_LEAST_SD = 0.01  # no physics vouches for the map, so it may be off by this much for good
# A fault may push its own drivers out of the known range. So far out, in standard deviations, the map cannot excuse a
# target that is this much worse than usual. A season goes 6 (the gas turbine), and the broken oil cooler 38.
_FAR, _MOST_EXCUSED = 15.0, 0.2


@dataclass
class Scale:
    """Turns a driver into standard deviations of the baseline."""

    unit: float
    least: float | None = None  # if it is taken in logarithms: the value below which that goes on as a line

    @classmethod
    def learn(cls, driver: Floats, is_power: bool) -> "Scale":
        low, high = np.quantile(driver, [0.0, 0.98]).tolist()
        found = cls(1.0, _POSITIVE * low if is_power or low > _POSITIVE * abs(high) else None)
        found.unit = max(float(found.of(driver).std()), 0.01 if found.least else 1e-9)
        return found

    def of(self, driver: Floats) -> Floats:
        if self.least is None:
            return driver / self.unit
        return (np.log(np.maximum(driver, self.least)) + np.minimum(driver / self.least - 1, 0.0)) / self.unit


@dataclass
class PerformanceReference:
    scales: dict[str, Scale]  # by signal
    trackers: dict[str, IndexTracker]
    least_target: float  # below which it is idle
    has_idled: bool = True  # in the baseline, while its drivers were as when it works


class PerformanceEstimator(Estimator[PerformanceReference]):
    reference_type = PerformanceReference
    settings: PerformanceSettings

    def __init__(self, spec: Spec, settings: PerformanceSettings, setup: Setup, totals: dict[str, float]) -> None:
        super().__init__(spec, settings, setup, totals)
        self.faults = (replace(FAULT, sign=1 if settings.worse == "higher" else -1),)

    def show(self, batch: Batch) -> None:
        batch.out["target"] = self.named(batch.steps)["target"]

    def fit(self, sample: Sample) -> Fitted[PerformanceReference]:
        readings, listed = self.named(sample.steps), self.settings.default_fields()
        usual = np.count_nonzero(~np.isnan(readings["target"])) / 2
        names = [name for name in DRIVERS if name in listed or np.count_nonzero(~np.isnan(readings[name])) > usual]
        used = ["target", *names]
        target, is_whole = readings["target"], ~np.isnan(readings.select(used)).any(axis=1)
        least = max(_IDLE_SHARE * float(np.quantile(np.nan_to_num(target), 0.9)), 0.0) if len(target) else 0.0
        running = (target > least) & is_whole
        sample.require(running, "no step has a target above 0 and all its drivers")

        values = np.log(target[running])
        seen = readings.select(names)[running]
        scales = {name: Scale.learn(seen[:, j], _acts_by_power(values, seen, j)) for j, name in enumerate(names)}
        drivers = _scaled(scales, readings.rows(running))
        size = max(float(values.std()), 0.01)
        slopes = {name: _prior(scale, size) for name, scale in scales.items()}
        reliability = {name: _reliability(scale, drivers[name]) for name, scale in scales.items()}
        index = Index(
            "target",
            least_sd=_LEAST_SD,
            is_plain=True,
            slopes=slopes,
            cross_sd=_CURVATURE * size,
            least_steps=_LEAST_STEPS,
            reliability=reliability,
        )
        tracker = IndexTracker.fit(index, sample, sample.steps.time[running], values, drivers, self.faults[0].sign)
        if tracker is None:
            raise CannotLearnError("too few steps have a target and all its drivers")
        tracker.healthy.doubt_beyond(_SLOPE_DOUBT * np.abs(tracker.healthy.slopes), _SEASON * math.sqrt(tracker.noise))
        has_idled = np.mean(is_whole & ~running & _is_driven(scales, readings)) > _RARELY
        return Fitted(
            reference=PerformanceReference(scales, {"target": tracker}, least, bool(has_idled)),
            is_working=running,
            needed=used,
            drifts={"target": tracker.baseline_drift},
        )

    def track(self, reference: PerformanceReference, portion: Portion, verdict: Verdict) -> Tracked:
        steps, out = portion.steps, portion.out
        readings, tracker, least = self.named(steps), reference.trackers["target"], reference.least_target
        target, drivers = readings["target"], _scaled(reference.scales, readings)
        is_whole = ~np.isnan(target + drivers.values.sum(axis=1))
        is_driven, expected = _is_driven(reference.scales, readings), tracker.healthy.at(drivers)
        is_asked = expected.value + 2 * expected.model_sd * is_driven > math.log(least or 1e-300)
        running = is_whole & is_asked & (target > least)
        if reference.scales and self.settings.worse == "lower" and not reference.has_idled:
            # A target that collapses while its drivers go on is a gross loss, and no stop.
            running |= is_whole & is_asked & is_driven & (target > _NOTHING * least)
        away = drivers.values - tracker.healthy.inputs["centre"]
        excused = self.faults[0].sign * (np.where(np.abs(away) > _FAR, away, 0.0) * tracker.healthy.slopes).sum(axis=1)
        values = np.log(np.where(running, target, np.nan))
        is_excused = (excused > _MOST_EXCUSED) & (np.abs(values - expected.value) < excused)
        followed = tracker.track(steps.time, np.where(is_excused, np.nan, values), drivers)
        good = ~np.isnan(followed.estimate.level) & (not verdict.is_held)
        out["status"] = np.select([good, running, is_whole], [Status.OK, Status.SUSPECT, Status.IDLE], Status.NO_DATA)
        out["expected"][good] = np.exp(followed.healthy[good])
        return Tracked(estimates={"target": followed.estimate}, is_working=running)

    def sources(self, reference: PerformanceReference) -> Iterable[tuple[str, EvidenceSource]]:
        return reference.trackers.items()


def _acts_by_power(ln_target: Floats, drivers: Floats, j: int) -> bool:
    """Whether least squares fit clearly better with the logarithm of the driver `j`."""
    if drivers[:, j].min() <= 0:
        return False

    def misfit(column: Floats) -> float:
        terms = np.column_stack([np.ones(len(column)), column, np.delete(drivers, j, axis=1)])
        return float(np.var(ln_target - terms @ np.linalg.lstsq(terms, ln_target, rcond=None)[0]))

    return misfit(np.log(drivers[:, j])) < _BETTER * misfit(drivers[:, j])


def _prior(scale: Scale, size: float) -> Slope:
    """A driver may account for the target's whole scatter, `size`, but only by a power that physics knows."""
    sd = float(np.clip(size / scale.unit, *_EXPONENT_SDS)) * scale.unit if scale.least else size
    return Slope(0.0, sd, _CURVATURE * min(sd, size))


def _reliability(scale: Scale, scaled: Floats) -> float:
    """The share of a driver's variance that is no meter's noise. Where it moves much, so does it from step to step."""
    share = 1 - float(np.mean(np.diff(scaled) ** 2) / 2 / (np.var(scaled) + 1e-300))
    if scale.least:
        return 1.0 if scale.unit > _BEYOND_NOISE else max(share - 2 / math.sqrt(len(scaled)), 0.0)  # less its error
    return float(share > _ONLY_NOISE)


def _scaled(scales: dict[str, Scale], readings: Table) -> Table:
    return Table.of({name: scale.of(readings[name]) for name, scale in scales.items()}, len(readings))


def _is_driven(scales: dict[str, Scale], readings: Table) -> Flags:
    """Whether no driver has collapsed, as a flow does at a stop."""
    is_driven = np.ones(len(readings), bool)
    for name, scale in scales.items():
        if scale.least is not None:
            is_driven &= readings[name] > scale.least
    return is_driven
