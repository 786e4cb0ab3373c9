"""The estimator for equipment whose steady state gives several indices."""

import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from heatwatch.models.core import wording
from heatwatch.models.core.kind import Flags, Floats, Status, Steps
from heatwatch.models.core.table import Table
from heatwatch.models.estimators.base import OUT_OF_RANGE, Fitted
from heatwatch.models.estimators.indices import Followed, Index, IndexEstimator, IndexTracker
from heatwatch.models.judgement.evidence import Estimate, Shifts, Tracked, Verdict
from heatwatch.models.numerics.smoothing import smooth
from heatwatch.models.reference.baseline import CannotLearnError, Sample

_IDLE_SHARE = 0.15  # of the usual load; a heat pump's standby and a plant's auxiliaries take less
# Chosen on our simulators, and on the starts of the brine heat pump's log.
_UNREST = 0.08  # of the load, within a step or from the last one
_MOVING = 0.7  # K by which an inlet has left its recent mean
_SLOW_STEP = 7200.0  # s; steps this long may differ by their whole load and still each be steady
_NUDGE_K, _NUDGE = 0.1, 0.003  # a sensor's trial error: of a temperature, and of anything else relatively
_NO_EFFECT = 3e-4  # of that error on an index


class Measured(NamedTuple):
    """NaN where the readings give none."""

    indices: Mapping[str, Floats]
    drivers: Mapping[str, Floats]


@dataclass
class Steadiness:
    """Tells the steps that ran without a start, a trip or a swing."""

    least_load: float
    unrest: float
    last_load: float = math.nan
    last_stop: float = -math.inf
    inlets: Floats = field(default_factory=lambda: np.zeros(0))  # as `smooth` carries them

    def follow(self, time: Floats, load: Floats, spread: Floats, inlets: Floats, step: float, settling: float) -> Flags:
        before = np.append(self.last_load, load[:-1])
        stopped = np.maximum.accumulate(np.where(load <= self.least_load, time + step, self.last_stop))
        self.last_load, self.last_stop = float(load[-1]), float(stopped[-1])
        is_moving = np.zeros(len(load), bool)
        if inlets.shape[1] and settling:
            if len(self.inlets) != 1 + inlets.shape[1]:
                self.inlets = np.full(1 + inlets.shape[1], -math.inf)
            known = ~np.isnan(inlets).any(axis=1)
            lagging = smooth(time[known], inlets[known], settling / 3, self.inlets)
            is_moving[known] = (np.abs(inlets[known] - lagging) > _MOVING).any(axis=1)
        swings = (spread > self.unrest * load) | (np.abs(load - before) > (2 * self.unrest + step / _SLOW_STEP) * load)
        return (load > self.least_load) & ~swings & ~is_moving & (time + step / 2 - stopped >= settling)


@dataclass
class SteadyReference:
    present: list[str]  # the signals that the baseline had; others are ignored
    steadiness: Steadiness
    trackers: dict[str, IndexTracker]  # by the index that is watched
    point: dict[str, float]  # the readings of the last step that gave an estimate
    # What the running steps without an estimate have lacked, since the last one with an estimate.
    obstacles: dict[str, int] = field(default_factory=dict)


_OBSTACLES = {
    "unsteady": "It never runs steadily for a whole step. Choose a shorter `step`.",
    "impossible": "Its readings are incomplete or physically impossible; 'heatwatch check' says which.",
    "range": OUT_OF_RANGE,
}


class SteadyEstimator(IndexEstimator[SteadyReference]):
    """A kind supplies its physics."""

    reference_type = SteadyReference
    indices: Sequence[Index]
    settling = 0.0  # s after a start, in which it is not yet steady
    may_rest: tuple[str, ...] = ()  # signals that are sound when they do not move
    inlets: tuple[str, ...] = ()  # temperatures whose quick change stores or frees heat

    @abstractmethod
    def load(self, steps: Steps) -> tuple[Floats, Floats]:
        """How hard it works in each step, and the spread of that within the step."""

    @abstractmethod
    def measure(self, readings: Table, has: Flags) -> Measured:
        """`has` says, for each step and signal, whether to rely on that signal or to do without it."""

    @abstractmethod
    def report(self, readings: Table, has: Flags, followed: Mapping[str, Followed], out: Table) -> None:
        """Write the kind's own estimates, for steps that have one. An index that is not watched is all NaN."""

    def fit(self, sample: Sample) -> Fitted[SteadyReference]:
        steps = sample.steps
        load, spread = self.load(steps)
        least = max(_IDLE_SHARE * float(np.quantile(np.nan_to_num(load), 0.98)), 0.0) if len(load) else 0.0
        running = load > least
        sample.require(running, "it has not run")
        steadiness = Steadiness(least, max(_UNREST, 3 * float(np.quantile(spread[running] / load[running], 0.3))))
        steady = self._steady(steadiness, steps)
        sample.require(steady, "it never runs steadily for a whole step; choose a shorter step")
        is_present = np.mean(~np.isnan(steps.mean[running]), axis=0) > 0.5
        present = [name for name, is_there in zip(self.signal_names, is_present, strict=True) if is_there]

        readings = self.named(steps.rows(steady))
        values, drivers = self._measure(readings, present)
        trackers = {}
        for index in self.indices:
            signs = {fault.sign for fault in self.faults if fault.index == index.name}
            if tracker := IndexTracker.fit(index, sample, steps.time[steady], values[index.name], drivers, sum(signs)):
                trackers[index.name] = tracker
        if not any(fault.index in trackers for fault in self.faults):
            raise CannotLearnError("its readings are missing or physically impossible; 'heatwatch check' says which")
        point = {name: float(np.nanmedian(steps.mean[running, self.signal_names.index(name)])) for name in present}
        return Fitted(
            reference=SteadyReference(present, steadiness, trackers, point),
            is_working=steady,
            needed=present,
            lively=[name for name in present if name not in self.may_rest],
            drifts={name: tracker.baseline_drift for name, tracker in trackers.items()},
        )

    def track(self, reference: SteadyReference, steps: Steps, verdict: Verdict, out: Table) -> Tracked:
        steady, load = self._steady(reference.steadiness, steps), self.load(steps)[0]
        is_running = load > reference.steadiness.least_load
        out["status"] = np.where(is_running, Status.SUSPECT, np.where(np.isnan(load), Status.NO_DATA, Status.IDLE))
        has_index, has_estimate, estimates = np.zeros(len(load), bool), np.zeros(len(load), bool), {}
        if steady.any():
            readings = self.named(steps)
            values, drivers = self._measure(readings, reference.present)
            followed = {
                name: tracker.track(steps.time, np.where(steady, values[name], np.nan), drivers)
                for name, tracker in reference.trackers.items()
            }
            estimates = {name: each.estimate for name, each in followed.items()}
            for index in {fault.index for fault in self.faults} & followed.keys():
                has_index |= ~np.isnan(values[index])
                has_estimate |= ~np.isnan(estimates[index].level)
            if has_estimate.any():
                self._note_point(reference, readings, has_estimate)
                if not verdict.is_held:
                    self._report(reference, readings, followed, np.flatnonzero(has_estimate), out)
        _count_obstacles(reference.obstacles, is_running, steady, has_index, has_estimate)
        return Tracked(estimates=estimates, is_working=steady)

    def close_block(self, reference: SteadyReference, time: float) -> Shifts:
        return Shifts(indices=self.shifts(reference, time), signatures=partial(self._signatures, reference))

    def rewind(self, reference: SteadyReference) -> None:
        reference.steadiness = Steadiness(reference.steadiness.least_load, reference.steadiness.unrest)
        reference.obstacles = {}
        super().rewind(reference)

    def can_do_without(self, reference: SteadyReference, signals: Sequence[str]) -> bool:
        readings = self._around(reference, 1)
        readings.update(dict.fromkeys(signals, np.nan))
        values = self._measure(readings, reference.present)[0]
        load = self.load(Steps(np.zeros(1), readings.values, 0 * readings.values))[0]
        left = [values[fault.index][0] for fault in self.faults if fault.index in reference.trackers]
        # With most faults unwatched, "healthy" would have no grounds.
        return bool(load[0] > 0 and np.mean(~np.isnan(left)) > 0.5)

    def obstacle(self, reference: SteadyReference) -> str:
        return _OBSTACLES[max(_OBSTACLES, key=lambda name: reference.obstacles.get(name, 0))]

    def notes(self, reference: SteadyReference | None) -> list[str]:
        if reference is None:
            return []
        own = {fault.index for fault in self.faults}
        unseen = [index.label for index in self.indices if index.name in own - reference.trackers.keys()]
        reason = "the baseline's readings lack a sensor for it, are impossible, or show it being steered"
        return [f"Not watched: {wording.listed(unseen)}; {reason}."] * bool(unseen)

    def _steady(self, steadiness: Steadiness, steps: Steps) -> Flags:
        inlets = self.named(steps).select(self.inlets)
        return steadiness.follow(steps.time, *self.load(steps), inlets, self.setup.step, self.settling)

    def _given(self, readings: Table, present: Sequence[str]) -> tuple[Table, Flags]:
        is_present = np.array([name in present for name in self.signal_names])
        given = Table(self.signal_names, np.where(is_present, readings.values, np.nan))
        return given, np.broadcast_to(is_present, readings.values.shape)

    def _measure(self, readings: Table, present: Sequence[str]) -> tuple[Table, Table]:
        """The indices and the drivers."""
        with np.errstate(all="ignore"):
            measured = self.measure(*self._given(readings, present))
        indices, drivers = (Table.of(columns, len(readings)) for columns in measured)
        for table in (indices, drivers):
            table.values[np.isinf(table.values)] = np.nan
        return indices, drivers

    def _note_point(self, reference: SteadyReference, readings: Table, rows: Flags) -> None:
        whole = np.flatnonzero(rows & ~np.isnan(chosen := readings.select(reference.present)).any(axis=1))
        if len(whole):
            reference.point = dict(zip(reference.present, chosen[whole[-1]].tolist(), strict=True))

    def _report(
        self,
        reference: SteadyReference,
        readings: Table,
        followed: Mapping[str, Followed],
        rows: np.ndarray,
        out: Table,
    ) -> None:
        nothing = np.full(len(rows), np.nan)
        chosen = {index.name: Followed(nothing, nothing, Estimate(nothing, nothing)) for index in self.indices}
        for name, (healthy, residual, (level, sd)) in followed.items():
            chosen[name] = Followed(healthy[rows], residual[rows], Estimate(level[rows], sd[rows]))
        estimates = out.rows(rows)
        self.report(*self._given(readings.rows(rows), reference.present), chosen, estimates)
        estimates["status"] = Status.OK
        out.values[rows] = estimates.values

    def _around(self, reference: SteadyReference, rows: int) -> Table:
        """Copies of the last operating point."""
        readings = Table.empty(self.signal_names, rows)
        readings.update(reference.point)
        return readings

    def _signatures(self, reference: SteadyReference) -> dict[str, dict[str, float]]:
        """What a sensor's error does is found by trying it on the kind's own physics."""
        signals = [signal for signal in self.spec.signals if signal.name in reference.point and not signal.is_label]
        readings = self._around(reference, 1 + len(signals))
        for row, signal in enumerate(signals, 1):
            readings[signal.name][row] += _NUDGE_K if signal.units == ("K",) else _NUDGE * reference.point[signal.name]
        values, drivers = self._measure(readings, reference.present)
        residuals = {name: values[name] - t.healthy.at(drivers).value for name, t in reference.trackers.items()}
        effects = np.nan_to_num([residual[1:] - residual[0] for residual in residuals.values()]).T
        return {
            signal.name: dict(zip(residuals, effect.tolist(), strict=True))
            for signal, effect in zip(signals, effects, strict=True)
            if np.abs(effect).max() > _NO_EFFECT
        }


def _count_obstacles(counts: dict[str, int], running: Flags, steady: Flags, has_index: Flags, judged: Flags) -> None:
    first = 0
    if judged.any():
        counts.clear()
        first = int(np.flatnonzero(judged)[-1]) + 1
    if running[first:].any():
        lacking = {"unsteady": running & ~steady, "impossible": steady & ~has_index, "range": steady & has_index}
        for name, rows in lacking.items():
            counts[name] = counts.get(name, 0) + int(rows[first:].sum())
