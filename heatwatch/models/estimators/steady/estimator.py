"""The estimator for equipment whose steady state gives several indices."""

import math
from abc import abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from heatwatch.models.core import wording
from heatwatch.models.core.kind import Flags, Floats, Status, Steps
from heatwatch.models.core.table import Table
from heatwatch.models.estimators.base import OUT_OF_RANGE, Estimator, EvidenceSource, Fitted
from heatwatch.models.estimators.batch import Portion
from heatwatch.models.estimators.indices import LEVEL, SD, Followed, Index, IndexTracker
from heatwatch.models.estimators.steady.readout import Readout, Running
from heatwatch.models.estimators.steady.reference import Mode, SteadyReference
from heatwatch.models.judgement.evidence import Estimate, Shifts, Tracked, Verdict
from heatwatch.models.reference.baseline import LEAST_STEPS, Baseline, CannotLearnError, Sample
from heatwatch.models.reference.modes import LEAST_UNREST, Modes, Steadiness, stretches

_IDLE_SHARE = 0.15  # of the usual load; a heat pump's standby and a plant's auxiliaries take less
_MOST_MODES, _MOST_NEW_MODES = 12, 4  # learned, and being learned; they bound an asset's memory
_STEPS_FOR_A_MODE = 2 * LEAST_STEPS  # a rare mode's first steps are often much alike
_SURE_SDS = 1.0  # by which a loss in the known modes is lessened, before a new mode inherits it
_NUDGE_K, _NUDGE = 0.1, 0.003  # a sensor's trial error: of a temperature, and of anything else relatively
_NO_EFFECT = 3e-4  # of that error on an index
_OK, _IDLE, _SUSPECT, _NO_DATA = map(float, (Status.OK, Status.IDLE, Status.SUSPECT, Status.NO_DATA))


class StepIndices(NamedTuple):
    """NaN where the readings give none."""

    indices: Mapping[str, Floats]
    drivers: Mapping[str, Floats]
    modes: Modes | None = None  # that each step's own readings tell
    # Only for steps that are to be judged although they hold starts and stops: what the meters show it to deliver.
    output: Floats | None = None


_OBSTACLES = {
    "unsteady": "It never runs steadily for a whole step. Choose a shorter `step`.",
    "impossible": "Its readings are incomplete or physically impossible; 'heatwatch check' says which.",
    "range": OUT_OF_RANGE,
    "mode": "It runs in a mode that the baseline did not show, and none is learned while something is in doubt.",
}


class SteadyEstimator(Estimator[SteadyReference]):
    """A kind supplies its physics."""

    reference_type = SteadyReference
    indices: Sequence[Index]
    needs: Mapping[str, Sequence[str]] = MappingProxyType({})  # by index: optional signals that it takes
    settling = 0.0  # s after a start, in which it is not yet steady
    inlets: tuple[str, ...] = ()  # temperatures whose quick change stores or frees heat

    @abstractmethod
    def load(self, steps: Steps) -> tuple[Floats, Floats]:
        """How hard it works in each step, and the spread of that within the step."""

    @abstractmethod
    def measure(self, readings: Table, has: Flags) -> StepIndices:
        """`has` says, for each step and signal, whether to rely on that signal or to do without it."""

    @abstractmethod
    def report(self, readings: Table, has: Flags, followed: Mapping[str, Followed], out: Table) -> None:
        """Write the kind's own estimates, for steps that have one. An index that is not watched is all NaN."""

    def suit(self, mode: str, readout: Readout) -> tuple[Sequence[Index], dict[str, float]]:
        """From a mode's baseline: the indices to watch in it, and its traits."""
        return self.indices, {}

    def derive(self, traits: Mapping[str, float], drivers: Table) -> Mapping[str, Floats]:
        """Fill in the drivers that depend on a mode's traits, and return the indices that do."""
        return {}

    def _fit_mode(self, mode: str, sample: Sample, steps: Steps, present: Sequence[str]) -> Mode:
        """From this mode's usable steps."""
        readout, trackers = self._read(steps, present), {}
        indices, traits = self.suit(mode, readout)
        readout.put(self.derive(traits, readout.drivers))
        for index in indices:
            sign = sum({fault.sign for fault in self.faults if fault.index == index.name})
            if tracker := IndexTracker.fit(index, sample, steps.time, readout.index(index.name), readout.drivers, sign):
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
        readout = self._read(steps, present)
        steadiness = Steadiness(least, unrest, readout.is_averaged)
        steady, modes = readout.running.classify(steadiness, self.setup.step, self.settling)
        sample.require(steady, "it never runs steadily for a whole step; choose a shorter step")

        learned: dict[str, Mode] = {}
        new: dict[str, Baseline] = {}
        names, counts = np.unique(modes[steady], return_counts=True)
        for rank, name in enumerate(names[np.argsort(-counts, kind="stable")][:_MOST_MODES].tolist()):
            own = steps.rows(steady & (modes == name))
            if rank and len(own.time) < _STEPS_FOR_A_MODE:
                self._collect(new, name, own)
            elif self._shows_faults(mode := self._fit_mode(name, sample, own, present)):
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
            drifts={index: tracker.baseline_drift for index, tracker in first.trackers.items()},
        )

    def track(self, reference: SteadyReference, portion: Portion, verdict: Verdict) -> Tracked:
        learned, status, readout = reference.modes, portion.out["status"], portion.prepared
        running = readout.running.rows(portion.rows)
        steady, modes = running.classify(reference.steadiness, self.setup.step, self.settling)
        is_running = running.load > reference.steadiness.least_load
        status[:] = np.where(is_running, _SUSPECT, np.where(np.isnan(running.load), _NO_DATA, _IDLE))
        values, tracked = readout.values[:, portion.rows], readout.tracked[:, portion.rows]
        values[:, ~steady] = np.nan
        has_index, has_estimate, is_new = np.zeros((3, len(steady)), bool)
        for name, rows in stretches(modes, steady):
            mode, drivers = learned.get(name), readout.drivers.rows(portion.rows).rows(rows)
            for index, value in self.derive(mode.traits if mode else reference.traits, drivers).items():
                values[readout.places[index], rows] = np.where(steady[rows], value, np.nan)
            watched = mode.trackers if mode else reference.trackers
            telling = [readout.places[f.index] for f in self.faults if f.index in watched and not f.is_witness]
            has_index[rows] = ~np.isnan(values[telling, rows]).all(axis=0)
            if mode is None:
                is_new[rows] = has_index[rows]
                if len(learned) < _MOST_MODES and verdict.is_settled and has_index[rows].any():
                    self._collect(reference.new_modes, name, portion.steps.rows(rows).rows(has_index[rows]))
                    status[rows][has_index[rows]] = Status.LEARNING
                continue
            reference.switch(name)
            for index, tracker in mode.trackers.items():
                place = readout.places[index]
                tracker.track_into(tracked[place, rows], running.time[rows], values[place, rows], drivers)
            has_estimate[rows] = ~np.isnan(tracked[telling, rows, LEVEL]).all(axis=0)
            if name == reference.usual_mode:
                self._note_point(reference, self.named(portion.steps).rows(rows), has_estimate[rows])
        if not verdict.is_held:
            status[has_estimate], readout.is_judged[portion.rows] = _OK, has_estimate
        if has_estimate[-1]:
            reference.obstacles.clear()
        else:
            lacking = {"unsteady": is_running & ~steady, "impossible": steady & ~has_index}
            reference.count_obstacles(lacking | {"range": has_index & ~is_new, "mode": is_new}, has_estimate)
        estimates = {index: Estimate(tracked[k, :, LEVEL], tracked[k, :, SD]) for index, k in readout.places.items()}
        return Tracked(estimates, steady)

    def used(self, reference: SteadyReference) -> tuple[str, ...]:
        return tuple(reference.present)

    def prepare(self, steps: Steps, out: Table, used: tuple[str, ...]) -> Readout:
        return self._read(steps, used)

    def finish(self, readout: Readout, out: Table) -> None:
        if (rows := readout.is_judged).any():
            judged = out.rows(rows)
            self.report(readout.readings.rows(rows), readout.has[rows], readout.followed(rows), judged)
            out.values[rows] = judged.values

    def sources(self, reference: SteadyReference) -> Iterable[tuple[str, EvidenceSource]]:
        return reference.every_tracker()

    def close_block(self, reference: SteadyReference, time: float) -> Shifts:
        """A mode that was learned later is vouched for once an older one has run again."""
        ran = {name for name, mode in reference.modes.items() if any(t.healthy.sums[0] for t in mode.trackers.values())}
        if ran - {*reference.unvouched}:
            reference.unvouched = []
        signatures, is_vouched = partial(self._signatures, reference), not reference.unvouched
        return replace(super().close_block(reference, time), signatures=signatures, is_vouched=is_vouched)

    def conclude(self, reference: SteadyReference, time: float, verdict: Verdict) -> None:
        super().conclude(reference, time, verdict)
        if not verdict.is_settled:
            reference.new_modes.clear()  # the loss may have begun in their steps
        for name in list(reference.new_modes):
            self._learn_mode(reference, name, verdict)

    def reopen(self, reference: SteadyReference) -> None:
        super().reopen(reference)
        reference.new_modes.clear()

    def rebase(self, reference: SteadyReference, index: str, shift: float) -> None:
        super().rebase(reference, index, shift)
        reference.new_modes.clear()

    def rewind(self, reference: SteadyReference) -> None:
        super().rewind(reference)
        reference.steadiness, reference.obstacles, reference.new_modes = reference.steadiness.anew(), {}, {}
        reference.recent, reference.unvouched = {}, []

    def realign(self, reference: SteadyReference) -> None:
        for name in reference.outdated:
            reference.new_modes.pop(name, None)
        reference.outdated = []
        for baseline in reference.new_modes.values():
            baseline.realign(list(self.signal_names))

    def can_do_without(self, reference: SteadyReference, signals: Sequence[str]) -> bool:
        if any(signal.is_label and signal.name in signals for signal in self.spec.signals):
            return False
        readings = self._around(reference, 1)
        readings.update(dict.fromkeys(signals, np.nan))
        readout = self._read_points(reference, readings)
        left = [readout.index(fault.index)[0] for fault in self.faults if fault.index in reference.trackers]
        # With most faults unwatched, "healthy" would have no grounds.
        return bool(readout.running.load[0] > 0 and np.mean(~np.isnan(left)) > 0.5)

    def obstacle(self, reference: SteadyReference) -> str:
        return _OBSTACLES[max(_OBSTACLES, key=lambda name: reference.obstacles.get(name, 0))]

    def notes(self, reference: SteadyReference | None) -> list[str]:
        if reference is None:
            return []
        watched = {fault.alert for fault in self.faults if fault.index in dict(reference.every_tracker())}
        unwatched = {fault.index for fault in self.faults if fault.alert not in watched}
        labels = {index.name: index.label for index in self.indices if index.name in unwatched and index.label}
        lacks = {name: [f"`{s}`" for s in self.needs.get(name, ()) if s not in reference.present] for name in labels}
        notes = []
        if unsensed := [label for name, label in labels.items() if lacks[name]]:
            sensors = list(dict.fromkeys(signal for signals in lacks.values() for signal in signals))
            notes.append(f"Not watched: {wording.listed(unsensed)}; add {wording.listed(sensors)} for them.")
        if others := [label for name, label in labels.items() if not lacks[name]]:
            reason = "the baseline's readings lack a sensor for it, are impossible, or show it being steered"
            notes.append(f"Not watched: {wording.listed(others)}; {reason}.")
        if reference.other_modes:
            notes.append(f"It runs in {len(reference.modes)} modes. Each has its own reference, and they share wear.")
        if reference.unvouched:
            notes.append(
                "Its present mode was learned after the baseline. A loss that came with the change of mode is hidden "
                "until it runs as before."
            )
        return notes

    def _shows_faults(self, mode: Mode) -> bool:
        return any(fault.index in mode.trackers for fault in self.faults if not fault.is_witness)

    def _collect(self, new_modes: dict[str, Baseline], name: str, steps: Steps) -> None:
        if name not in new_modes:
            if len(new_modes) == _MOST_NEW_MODES:
                del new_modes[min(new_modes, key=lambda each: len(new_modes[each].rows))]
            new_modes[name] = Baseline(float(steps.time[0]), math.inf, list(self.signal_names))
        new_modes[name].add(steps, self.setup.step)

    def _learn_mode(self, reference: SteadyReference, name: str, verdict: Verdict) -> None:
        """If it has run for long enough. Wear that the other modes are sure of does not become this one's normal."""
        baseline = reference.new_modes[name]
        if len((steps := baseline.steps()).time) < _STEPS_FOR_A_MODE:
            return
        step, length = self.setup.step, self.settings.baseline
        sample = Sample(steps=steps, step=step, block=self.pace.block, length=length, stride=baseline.stride)
        try:
            sample.require(np.ones(len(steps.time), bool), "")
            mode = self._fit_mode(name, sample, steps, reference.present)
        except (CannotLearnError, np.linalg.LinAlgError):
            return
        del reference.new_modes[name]
        if not self._shows_faults(mode):
            return
        newest = reference.modes[reference.usual_mode if reference.last_mode is None else reference.last_mode].trackers
        for index, sign in {(f.index, f.sign) for f in self.faults if f.index in mode.trackers and f.index in newest}:
            state = newest[index].filter[0]
            doubt = 0.0 if verdict.is_wearing else math.sqrt(state["variance"] + newest[index].least_sd ** 2)
            sure_loss = sign * state["level"] - _SURE_SDS * doubt
            if sure_loss > 0 and (verdict.is_wearing or not newest[index].is_vague):
                mode.trackers[index].rebase(-sign * float(sure_loss))
        reference.other_modes[name] = mode
        reference.unvouched.append(name)

    def _read(self, steps: Steps, present: Sequence[str]) -> Readout:
        """With the `present` signals alone."""
        is_present = np.array([name in present for name in self.signal_names])
        readings = Table(self.signal_names, np.where(is_present, steps.mean, np.nan))
        has = np.broadcast_to(is_present, steps.mean.shape)
        with np.errstate(all="ignore"):
            measured = self.measure(readings, has)
        values, drivers = (Table.of(columns, len(readings)) for columns in (measured.indices, measured.drivers))
        for table in (values, drivers):
            table.values[np.isinf(table.values)] = np.nan
        labels = [signal.name for signal in self.spec.signals if signal.is_label and signal.name in present]
        running = Running(
            steps.time,
            *self.load(steps),
            inlets=readings.select(self.inlets),
            output=np.full(len(readings), np.nan) if measured.output is None else measured.output,
            modes=np.full(len(readings), "") if measured.modes is None else measured.modes,
            is_labelled=np.asarray(~np.isnan(readings.select(labels)).any(axis=1)),
        )
        names = [index.name for index in self.indices]
        return Readout(running, readings, has, values, drivers, names, is_averaged=measured.output is not None)

    def _read_points(self, reference: SteadyReference, readings: Table) -> Readout:
        """Of made-up steps in the usual mode."""
        readout = self._read(Steps(np.zeros(len(readings)), readings.values, 0 * readings.values), reference.present)
        readout.put(self.derive(reference.traits, readout.drivers))
        return readout

    def _note_point(self, reference: SteadyReference, readings: Table, rows: Flags) -> None:
        whole = np.flatnonzero(rows & ~np.isnan(chosen := readings.select(reference.present)).any(axis=1))
        if len(whole):
            reference.point = dict(zip(reference.present, chosen[whole[-1]].tolist(), strict=True))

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
        readout = self._read_points(reference, readings)
        residuals = {n: readout.index(n) - t.healthy.at(readout.drivers).value for n, t in reference.trackers.items()}
        effects = np.nan_to_num([residual[1:] - residual[0] for residual in residuals.values()]).T
        return {
            signal.name: dict(zip(residuals, effect.tolist(), strict=True))
            for signal, effect in zip(signals, effects, strict=True)
            if np.abs(effect).max() > _NO_EFFECT
        }
