"""The estimator for equipment whose steady state gives several indices."""

import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from heatwatch.models.core import wording
from heatwatch.models.core.kind import Flags, Floats, Settings, Setup, Spec, Status, Steps
from heatwatch.models.core.table import Table
from heatwatch.models.estimators.base import OUT_OF_RANGE, Estimator, Fitted
from heatwatch.models.estimators.indices import Followed, Index, IndexTracker
from heatwatch.models.judgement.evidence import Estimate, Shift, Shifts, Tracked, Verdict
from heatwatch.models.reference.baseline import LEAST_STEPS, Baseline, CannotLearnError, Sample
from heatwatch.models.reference.modes import LEAST_UNREST, Modes, Steadiness, joined, stretches

_IDLE_SHARE = 0.15  # of the usual load; a heat pump's standby and a plant's auxiliaries take less
_MOST_MODES, _MOST_NEW_MODES = 12, 4  # learned, and being learned; they bound an asset's memory
_STEPS_FOR_A_MODE = 2 * LEAST_STEPS  # a rare mode's first steps are often much alike
_SURE_SDS = 1.0  # by which a loss in the known modes is lessened, before a new mode inherits it
_SHARED = ["level", "variance", "time", "outliers"]  # of an index's filter: wear is the same in every mode
_NUDGE_K, _NUDGE = 0.1, 0.003  # a sensor's trial error: of a temperature, and of anything else relatively
_NO_EFFECT = 3e-4  # of that error on an index


class Measured(NamedTuple):
    """NaN where the readings give none."""

    indices: Mapping[str, Floats]
    drivers: Mapping[str, Floats]


class _Unreported(NamedTuple):
    """Steps with an estimate, which `report` has yet to see."""

    readings: Floats
    has: Flags
    followed: Floats  # by index; then the healthy value, the residual, the level and its deviation; then by step
    out: Table
    rows: np.ndarray  # of `out`


@dataclass
class Mode:
    """What healthy looks like in one operating mode."""

    trackers: dict[str, IndexTracker]  # by the index that is watched
    traits: dict[str, float] = field(default_factory=dict)  # what else the kind has learned of it


@dataclass
class SteadyReference:
    present: list[str]  # the signals that the baseline had; others are ignored
    steadiness: Steadiness
    trackers: dict[str, IndexTracker]  # of the usual mode
    point: dict[str, float]  # the readings of its last step that gave an estimate
    # What the running steps without an estimate have lacked, since the last one with an estimate.
    obstacles: dict[str, int] = field(default_factory=dict)
    traits: dict[str, float] = field(default_factory=dict)  # of the usual mode
    usual_mode: str = ""
    other_modes: dict[str, Mode] = field(default_factory=dict)
    new_modes: dict[str, Baseline] = field(default_factory=dict)  # the steps from which each will be learned
    outdated: list[str] = field(default_factory=list)  # modes that are judged, and learned again meanwhile
    last_mode: str | None = None  # whose filters are the newest
    recent: dict[str, float] = field(default_factory=dict)  # what the kind keeps of the last blocks

    @property
    def modes(self) -> dict[str, Mode]:
        return {self.usual_mode: Mode(self.trackers, self.traits)} | self.other_modes


_OBSTACLES = {
    "unsteady": "It never runs steadily for a whole step. Choose a shorter `step`.",
    "impossible": "Its readings are incomplete or physically impossible; 'heatwatch check' says which.",
    "range": OUT_OF_RANGE,
    "mode": "It runs in a mode that the baseline did not show, and none is learned while a loss stands.",
}


class SteadyEstimator(Estimator[SteadyReference]):
    """A kind supplies its physics."""

    reference_type = SteadyReference
    indices: Sequence[Index]
    settling = 0.0  # s after a start, in which it is not yet steady
    may_rest: tuple[str, ...] = ()  # signals that are sound when they do not move
    inlets: tuple[str, ...] = ()  # temperatures whose quick change stores or frees heat

    def __init__(self, spec: Spec, settings: Settings, setup: Setup, totals: dict[str, float]) -> None:
        super().__init__(spec, settings, setup, totals)
        self._unreported: list[_Unreported] = []

    @abstractmethod
    def load(self, steps: Steps) -> tuple[Floats, Floats]:
        """How hard it works in each step, and the spread of that within the step."""

    @abstractmethod
    def measure(self, readings: Table, has: Flags) -> Measured:
        """`has` says, for each step and signal, whether to rely on that signal or to do without it."""

    @abstractmethod
    def report(self, readings: Table, has: Flags, followed: Mapping[str, Followed], out: Table) -> None:
        """Write the kind's own estimates, for steps that have one. An index that is not watched is all NaN."""

    def modes(self, readings: Table) -> Modes:
        """The operating mode that each step's own readings tell."""
        return np.full(len(readings), "")

    def is_averaged(self, present: Sequence[str]) -> bool:
        """Whether steps are to be judged although they may hold starts and stops."""
        return False

    def output(self, readings: Table) -> Floats:
        """For such steps: what the meters show it to deliver, in any unit."""
        return np.full(len(readings), np.nan)

    def study(self, drivers: Table) -> dict[str, float]:
        """Learn a mode's traits from the drivers in its baseline."""
        return {}

    def derive(self, traits: Mapping[str, float], drivers: Table) -> None:
        """Fill in the drivers that depend on those traits."""

    def suit(self, mode: str, traits: Mapping[str, float], readings: Table, values: Table) -> Sequence[Index]:
        """The indices to watch in a mode, given the readings and the indices' values in its baseline."""
        return self.indices

    def fit_mode(self, mode: str, sample: Sample, steps: Steps, present: Sequence[str]) -> Mode:
        """From this mode's usable steps."""
        readings = self._given(self.named(steps), present)[0]
        values, drivers = self._measure(readings, present, {})
        traits, trackers = self.study(drivers), {}
        self.derive(traits, drivers)
        for index in self.suit(mode, traits, readings, values):
            signs = {fault.sign for fault in self.faults if fault.index == index.name}
            if tracker := IndexTracker.fit(index, sample, steps.time, values[index.name], drivers, sum(signs)):
                trackers[index.name] = tracker
        return Mode(trackers, traits)

    def fit(self, sample: Sample) -> Fitted[SteadyReference]:
        steps = sample.steps
        load, spread = self.load(steps)
        least = max(_IDLE_SHARE * float(np.quantile(np.nan_to_num(load), 0.98)), 0.0) if len(load) else 0.0
        running = load > least
        sample.require(running, "it has not run")
        usual = self.named(steps.rows(running))
        present = [name for name in self.signal_names if np.mean(~np.isnan(usual[name])) > 0.5]
        unrest = max(LEAST_UNREST, 3 * float(np.quantile(spread[running] / load[running], 0.3)))
        steadiness = Steadiness(least, unrest, self.is_averaged(present))
        steady, modes = self._classify(steadiness, steps, present)
        sample.require(steady, "it never runs steadily for a whole step; choose a shorter step")

        learned: dict[str, Mode] = {}
        new: dict[str, Baseline] = {}
        names, counts = np.unique(modes[steady], return_counts=True)
        for rank, name in enumerate(names[np.argsort(-counts, kind="stable")][:_MOST_MODES].tolist()):
            own = steps.rows(steady & (modes == name))
            if rank and len(own.time) < _STEPS_FOR_A_MODE:
                self._collect(new, name, own)
            elif self._shows_faults(mode := self.fit_mode(name, sample, own, present)):
                learned[name] = mode
        if not learned:
            sample.require(steady & (modes == names[counts.argmax()]), "it has not run")
            raise CannotLearnError("its readings are missing or physically impossible; 'heatwatch check' says which")
        name = next(iter(learned))
        first, usual = learned.pop(name), self.named(steps.rows(steady & (modes == name)))
        seen = {signal: usual[signal][~np.isnan(usual[signal])] for signal in present}
        point = {signal: float(np.median(values)) if len(values) else 0.0 for signal, values in seen.items()}
        return Fitted(
            reference=SteadyReference(
                present,
                steadiness,
                first.trackers,
                point,
                traits=first.traits,
                usual_mode=name,
                other_modes=learned,
                new_modes=new,
            ),
            is_working=steady,
            needed=present,
            lively=[signal for signal in present if signal not in self.may_rest],
            drifts={index: tracker.baseline_drift for index, tracker in first.trackers.items()},
        )

    def track(self, reference: SteadyReference, steps: Steps, verdict: Verdict, out: Table) -> Tracked:
        steady, modes = self._classify(reference.steadiness, steps, reference.present)
        load, learned = self.load(steps)[0], reference.modes
        is_running = load > reference.steadiness.least_load
        out["status"] = np.where(is_running, Status.SUSPECT, np.where(np.isnan(load), Status.NO_DATA, Status.IDLE))
        has_index, has_estimate, is_new = np.zeros((3, len(load)), bool)
        estimates: dict[str, Estimate] = {}
        for name, rows in stretches(modes, steady):
            part, readings = steps.rows(rows), self.named(steps.rows(rows))
            mode = learned.get(name, Mode({}))
            values, drivers = self._measure(readings, reference.present, mode.traits)
            watched = mode.trackers or reference.trackers
            telling = [fault.index for fault in self.faults if fault.index in watched and not fault.is_witness]
            has_index[rows] = steady[rows] & ~np.isnan(values.select(telling)).all(axis=1)
            if name not in learned:
                is_new[rows] = has_index[rows]
                if verdict.is_quiet and len(learned) < _MOST_MODES and is_new[rows].any():
                    self._collect(reference.new_modes, name, part.rows(is_new[rows]))
                    out["status"][rows][is_new[rows]] = Status.LEARNING
                continue
            if name in reference.outdated and verdict.is_quiet and has_index[rows].any():
                self._collect(reference.new_modes, name, part.rows(has_index[rows]))
            _switch(reference, name)
            followed = {
                index: tracker.track(
                    part.time, np.where(steady[rows], values[index], np.nan), tracker.healthy.at(drivers)
                )
                for index, tracker in mode.trackers.items()
            }
            for index, each in followed.items():
                whole = estimates.setdefault(index, Estimate(*np.full((2, len(load)), np.nan)))
                whole.level[rows], whole.sd[rows] = each.estimate
                has_estimate[rows] |= ~np.isnan(each.estimate.level) & (index in telling)
            if name == reference.usual_mode:
                self._note_point(reference, readings, has_estimate[rows])
            if has_estimate[rows].any() and not verdict.is_held:
                self._put_off(reference.present, readings, followed, np.flatnonzero(has_estimate[rows]), out.rows(rows))
        lacking = {
            "unsteady": is_running & ~steady,
            "impossible": steady & ~has_index,
            "range": has_index & ~is_new,
            "mode": is_new,
        }
        _count_obstacles(reference.obstacles, lacking, has_estimate)
        return Tracked(estimates=estimates, is_working=steady)

    def complete(self) -> None:
        """A kind's physics costs little more for many blocks at once than for one."""
        parts, self._unreported = self._unreported, []
        if not parts:
            return
        columns = np.concatenate([part.followed for part in parts], axis=2)
        followed = {
            index.name: Followed(healthy, residual, Estimate(level, sd))
            for index, (healthy, residual, level, sd) in zip(self.indices, columns, strict=True)
        }
        out = Table(parts[0].out.names, np.concatenate([part.out.values[part.rows] for part in parts]))
        readings = Table(self.signal_names, np.concatenate([part.readings for part in parts]))
        self.report(readings, np.concatenate([part.has for part in parts]), followed, out)
        done = 0
        for part in parts:
            part.out.values[part.rows] = out.values[done : (done := done + len(part.rows))]

    def close_mode(self, mode: Mode, block_number: float) -> dict[str, Shift]:
        return {index: shift for index, tracker in mode.trackers.items() if (shift := tracker.shift(block_number))}

    def close_block(self, reference: SteadyReference, time: float) -> Shifts:
        by_mode = [self.close_mode(mode, time / self.pace.block) for mode in reference.modes.values()]
        names = dict.fromkeys(name for shifts in by_mode for name in shifts)
        indices = {name: _pooled([shifts[name] for shifts in by_mode if name in shifts]) for name in names}
        return Shifts(indices=indices, signatures=partial(self._signatures, reference))

    def conclude(self, reference: SteadyReference, time: float, verdict: Verdict) -> None:
        if not verdict.is_quiet:
            reference.new_modes.clear()  # the loss may have begun in their steps
            return
        for _, tracker in _every_tracker(reference):
            tracker.healthy.grow(time / self.pace.block)
        for name in list(reference.new_modes):
            self._learn_mode(reference, name)

    def reopen(self, reference: SteadyReference) -> None:
        reference.new_modes.clear()
        for _, tracker in _every_tracker(reference):
            tracker.reopen()

    def rebase(self, reference: SteadyReference, index: str, shift: float) -> None:
        reference.new_modes.clear()
        for name, tracker in _every_tracker(reference):
            if name == index:
                tracker.rebase(shift)

    def rewind(self, reference: SteadyReference) -> None:
        reference.steadiness, reference.obstacles, reference.new_modes = reference.steadiness.anew(), {}, {}
        reference.recent, reference.outdated = {}, []
        for _, tracker in _every_tracker(reference):
            tracker.rewind()

    def realign(self, reference: SteadyReference) -> None:
        for baseline in reference.new_modes.values():
            baseline.realign(list(self.signal_names))

    def can_do_without(self, reference: SteadyReference, signals: Sequence[str]) -> bool:
        if any(signal.is_label and signal.name in signals for signal in self.spec.signals):
            return False
        readings = self._around(reference, 1)
        readings.update(dict.fromkeys(signals, np.nan))
        values = self._measure(readings, reference.present, reference.traits)[0]
        load = self.load(Steps(np.zeros(1), readings.values, 0 * readings.values))[0]
        left = [values[fault.index][0] for fault in self.faults if fault.index in reference.trackers]
        # With most faults unwatched, "healthy" would have no grounds.
        return bool(load[0] > 0 and np.mean(~np.isnan(left)) > 0.5)

    def obstacle(self, reference: SteadyReference) -> str:
        return _OBSTACLES[max(_OBSTACLES, key=lambda name: reference.obstacles.get(name, 0))]

    def notes(self, reference: SteadyReference | None) -> list[str]:
        if reference is None:
            return []
        watched = {fault.alert for fault in self.faults if fault.index in dict(_every_tracker(reference))}
        unwatched = {fault.index for fault in self.faults if fault.alert not in watched}
        notes = []
        if unseen := [index.label for index in self.indices if index.name in unwatched and index.label]:
            reason = "the baseline's readings lack a sensor for it, are impossible, or show it being steered"
            notes.append(f"Not watched: {wording.listed(unseen)}; {reason}.")
        if reference.other_modes:
            notes.append(f"It runs in {len(reference.modes)} modes. Each has its own reference, and they share wear.")
        return notes

    def _classify(self, steadiness: Steadiness, steps: Steps, present: Sequence[str]) -> tuple[Flags, Modes]:
        """Whether each step is usable, and its mode. A label that changed within a step has no value there."""
        readings, (load, spread) = self._given(self.named(steps), present)[0], self.load(steps)
        labels = [signal.name for signal in self.spec.signals if signal.is_label and signal.name in present]
        modes, inlets, step = self.modes(readings), readings.select(self.inlets), self.setup.step
        if steadiness.is_averaged:
            output = self.output(readings)
            pattern = steadiness.pattern(steps.time, load=load, inlet=inlets[:, 0], output=output, step=step)
            steady, modes = load > steadiness.least_load, joined(modes, pattern)
        else:
            steady = steadiness.follow(
                steps.time, load=load, spread=spread, inlets=inlets, modes=modes, step=step, settling=self.settling
            )
        return steady & ~np.isnan(readings.select(labels)).any(axis=1), modes

    def _shows_faults(self, mode: Mode) -> bool:
        return any(fault.index in mode.trackers for fault in self.faults if not fault.is_witness)

    def _collect(self, new_modes: dict[str, Baseline], name: str, steps: Steps) -> None:
        if name not in new_modes:
            if len(new_modes) == _MOST_NEW_MODES:
                del new_modes[min(new_modes, key=lambda each: len(new_modes[each].rows))]
            new_modes[name] = Baseline(float(steps.time[0]), math.inf, list(self.signal_names))
        new_modes[name].add(steps, self.setup.step)

    def _learn_mode(self, reference: SteadyReference, name: str) -> None:
        """If it has run for long enough. Wear that the other modes are sure of does not become this one's normal."""
        baseline = reference.new_modes[name]
        if len((steps := baseline.steps()).time) < _STEPS_FOR_A_MODE:
            return
        step, length = self.setup.step, self.settings.baseline
        if name in reference.outdated and steps.time[-1] - baseline.start < length:
            return
        sample = Sample(steps=steps, step=step, block=self.pace.block, length=length, stride=baseline.stride)
        try:
            sample.require(np.ones(len(steps.time), bool), "")
            mode = self.fit_mode(name, sample, steps, reference.present)
        except (CannotLearnError, np.linalg.LinAlgError):
            return
        del reference.new_modes[name]
        if not self._shows_faults(mode):
            return
        newest = reference.modes[reference.usual_mode if reference.last_mode is None else reference.last_mode].trackers
        for index, sign in {(f.index, f.sign) for f in self.faults if f.index in mode.trackers and f.index in newest}:
            state = newest[index].filter[0]
            sure_loss = sign * state["level"] - _SURE_SDS * math.sqrt(state["variance"] + newest[index].least_sd ** 2)
            if sure_loss > 0:
                mode.trackers[index].rebase(-sign * float(sure_loss))
        if name == reference.usual_mode:
            reference.trackers, reference.traits = mode.trackers, mode.traits
        else:
            reference.other_modes[name] = mode
        reference.outdated = [each for each in reference.outdated if each != name]

    def _given(self, readings: Table, present: Sequence[str]) -> tuple[Table, Flags]:
        is_present = np.array([name in present for name in self.signal_names])
        given = Table(self.signal_names, np.where(is_present, readings.values, np.nan))
        return given, np.broadcast_to(is_present, readings.values.shape)

    def _measure(self, readings: Table, present: Sequence[str], traits: Mapping[str, float]) -> tuple[Table, Table]:
        """The indices and the drivers."""
        with np.errstate(all="ignore"):
            measured = self.measure(*self._given(readings, present))
        indices, drivers = (Table.of(columns, len(readings)) for columns in measured)
        for table in (indices, drivers):
            table.values[np.isinf(table.values)] = np.nan
        self.derive(traits, drivers)
        return indices, drivers

    def _note_point(self, reference: SteadyReference, readings: Table, rows: Flags) -> None:
        whole = np.flatnonzero(rows & ~np.isnan(chosen := readings.select(reference.present)).any(axis=1))
        if len(whole):
            reference.point = dict(zip(reference.present, chosen[whole[-1]].tolist(), strict=True))

    def _put_off(
        self, present: list[str], readings: Table, followed: Mapping[str, Followed], rows: np.ndarray, out: Table
    ) -> None:
        out["status"][rows] = Status.OK
        columns = np.full((len(self.indices), 4, len(rows)), np.nan)
        for own, index in zip(columns, self.indices, strict=True):
            if each := followed.get(index.name):
                own[:] = np.array([each.healthy, each.residual, *each.estimate])[:, rows]
        given, has = self._given(readings.rows(rows), present)
        self._unreported.append(_Unreported(given.values, has, columns, out, rows))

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
        values, drivers = self._measure(readings, reference.present, reference.traits)
        residuals = {name: values[name] - t.healthy.at(drivers).value for name, t in reference.trackers.items()}
        effects = np.nan_to_num([residual[1:] - residual[0] for residual in residuals.values()]).T
        return {
            signal.name: dict(zip(residuals, effect.tolist(), strict=True))
            for signal, effect in zip(signals, effects, strict=True)
            if np.abs(effect).max() > _NO_EFFECT
        }


def _every_tracker(reference: SteadyReference) -> list[tuple[str, IndexTracker]]:
    return [pair for mode in reference.modes.values() for pair in mode.trackers.items()]


def _switch(reference: SteadyReference, name: str) -> None:
    """Hand the filters' state from the last mode to this one."""
    if reference.last_mode not in (None, name):
        modes = reference.modes
        last, now = modes[str(reference.last_mode)].trackers, modes[name].trackers
        for index in last.keys() & now.keys():
            now[index].filter[_SHARED] = last[index].filter[_SHARED]
    reference.last_mode = name


def _pooled(shifts: Sequence[Shift]) -> Shift:
    """One index over a block, from each mode that ran in it. Their references may well err alike."""
    if len(shifts) == 1:
        return shifts[0]
    value, variance, model_sd = np.array([(each.value, each.variance, each.model_sd) for each in shifts]).T
    weight = 1 / (variance + model_sd**2)
    weight /= weight.sum()
    return Shift(float(weight @ value), float(weight**2 @ variance), float(weight @ model_sd))


def _count_obstacles(counts: dict[str, int], lacking: Mapping[str, Flags], judged: Flags) -> None:
    first = 0
    if judged.any():
        counts.clear()
        first = int(np.flatnonzero(judged)[-1]) + 1
    for name, rows in lacking.items():
        if count := int(np.count_nonzero(rows[first:])):
            counts[name] = counts.get(name, 0) + count
