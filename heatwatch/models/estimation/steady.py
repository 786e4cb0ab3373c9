"""Watches equipment whose steady state gives several indices: tracks them, and tells faults from sensors."""

import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from heatwatch.models.core import wording
from heatwatch.models.core.kind import Finding, Flags, Floats, Settings, Setup, Signal, Status, Steps
from heatwatch.models.estimation import ekf, indices, levels
from heatwatch.models.estimation.baseline import Baseline, CannotLearnError
from heatwatch.models.estimation.channel import Block, Samples
from heatwatch.models.estimation.cusum import CONFIRMATIONS
from heatwatch.models.estimation.cycle import Evidence
from heatwatch.models.estimation.diagnosis import RIVAL, Cause, Explanation, explain
from heatwatch.models.estimation.indices import HealthyMap, Index
from heatwatch.models.estimation.parts import Fault, Wear
from heatwatch.models.estimation.sensors import SensorChecks
from heatwatch.models.estimation.watch import BlockWatch, WatchState

_IDLE_SHARE = 0.15  # of the usual load
_UNREST = 0.08  # of the load, within a step or from the last one
_MOVING = 0.7  # K by which an inlet has left its recent mean
_WIDEST = 0.15  # an estimate less sure than this is no estimate
_SYMPTOM = 0.3  # of the movement that an explanation needs
_LEAST_DRIFT = 0.03  # a sensor that moves no index by this much is not worth an alert


class Measured(NamedTuple):
    values: Floats  # a column for each index; NaN where the readings give none
    drivers: Floats


class Tracked(NamedTuple):
    """Steps that have an estimate. The last three have a column for each index."""

    readings: Floats
    has: Flags
    healthy: Floats
    residual: Floats  # the step's own departure from `healthy`
    level: Floats  # the filter's


@dataclass
class Watching:
    present: Flags  # the signals that the baseline had; others are ignored
    healthy: HealthyMap
    sensors: SensorChecks
    wear: Wear
    least_load: float
    unrest: float
    drift: Floats
    level: Floats
    covariance: Floats
    last: Floats  # as `levels.follow` has it
    recent: Floats  # the last load, the time of the last stop, and `levels.smooth`'s carry for the inlets
    point: Floats  # the readings of the last step that gave an estimate
    explained: Floats  # of each fault's loss, the part that other causes account for
    complete: Floats  # in the open block: steady steps with all readings, then those of them that gave each index
    impossible: int = 0  # blocks in a row in which such steps gave no index
    suspicion: int = 0  # rises with each block that only a sensor explains
    suspects: str = ""
    held: bool = False


@dataclass
class SteadyState(WatchState):
    watching: Watching | None = None


class SteadyWatch(BlockWatch[Watching]):
    """A kind supplies its physics. Its outputs begin with the common ones and `verdict_outputs`."""

    signals: tuple[Signal, ...]
    indices: tuple[Index, ...]
    drivers: tuple[str, ...]
    faults: tuple[Fault, ...]
    settling: float  # s after a start, in which it is not yet steady
    may_rest: tuple[str, ...] = ()  # signals that are sound when they do not move
    inlets: tuple[int, ...] = ()  # temperatures whose quick change stores or frees heat
    steered: tuple[str, ...] = ()  # indices that a controller moves, and that so say nothing of health

    def __init__(self, settings: Settings, setup: Setup, state: SteadyState) -> None:
        super().__init__(settings, setup, state)
        self.wear_alerts = (*(fault.alert for fault in self.faults), "service_due")
        self.column = {index.name: k for k, index in enumerate(self.indices)}
        self._own = [self.column[fault.index] for fault in self.faults]
        self._signs = np.array([fault.sign for fault in self.faults])
        self._least_doubt = np.array([index.least_doubt for index in self.indices])

    @abstractmethod
    def load(self, steps: Steps) -> tuple[Floats, Floats]:
        """How hard it works in each step, and the spread of that within the step."""

    @abstractmethod
    def measure(self, readings: Floats, has: Flags) -> Measured:
        """`has` says, for each step and signal, whether to rely on that signal or to do without it."""

    @abstractmethod
    def report(self, tracked: Tracked, out: Floats) -> None:
        """Write the kind's own estimates."""

    def commission(self, baseline: Baseline, now: float) -> Watching:
        steps = baseline.steps()
        load, spread = self.load(steps)
        least = _IDLE_SHARE * float(np.quantile(np.nan_to_num(load), 0.98)) if len(load) else 0.0
        running = load > max(least, 0.0)
        spacing = self.check_enough(baseline, steps, running, now, "it has not run")
        unrest = max(_UNREST, 3 * float(np.quantile(spread[running] / load[running], 0.3)))
        recent = np.array([math.nan, *[-math.inf] * (2 + len(self.inlets))])
        steady = self._steady(steps, least, unrest, recent)
        present = np.mean(~np.isnan(steps.mean[running]), axis=0) > 0.5
        self.check_enough(
            baseline, steps, steady, now, "it never runs steadily for a whole step; choose a shorter step"
        )
        measured = self._measure(steps.mean[steady], present)
        measured.values[:, [self.column[name] for name in self.steered]] = np.nan
        healthy = indices.learn(self.indices, self.drivers, steps.time[steady] // self.pace.block, *measured)
        if not healthy.watched[self._own].any():
            raise CannotLearnError("its readings are missing or physically impossible; 'heatwatch check' says which")

        checked = present & [signal.name not in self.may_rest for signal in self.signals]
        never = np.zeros(steps.mean.shape, bool)
        sensors = SensorChecks.learn(steps, steady, never, checked, self.pace.block / spacing, baseline.stride)
        drift, settled = np.array([ekf.tuning(v, self.setup.step, self.pace.block) for v in healthy.noise.diagonal()]).T
        return Watching(
            present,
            healthy,
            sensors,
            Wear.new(self.faults, baseline.start),
            least,
            unrest,
            drift.copy(),
            np.zeros(len(drift)),
            np.diag(settled),
            np.array([now, 0.0]),
            recent,
            steps.mean[steady][-1],
            np.zeros(len(self.faults)),
            np.zeros(1 + len(drift)),
        )

    def track(self, w: Watching, steps: Steps, out: Floats) -> list[Finding]:
        steady, load = self._steady(steps, w.least_load, w.unrest, w.recent), self.load(steps)[0]
        w.sensors.add(steps, steady, np.zeros(steps.mean.shape, bool))
        out[:, 0] = np.select([np.isnan(load), load > w.least_load], [Status.NO_DATA, Status.SUSPECT], Status.IDLE)
        if not steady.any():
            return []
        readings = np.where(w.present, steps.mean[steady], np.nan)
        values, drivers = self._measure(readings, w.present)
        whole = ~np.isnan(readings[:, w.present]).any(axis=1)
        w.complete += [whole.sum(), *np.sum(~np.isnan(values[whole]), axis=0)]
        features = w.healthy.features(drivers)
        healthy = w.healthy.expected(features)
        doubt = np.column_stack([c.doubt(features) if c else features[:, 0] for c in w.healthy.channels])
        residual = np.ascontiguousarray(np.where(doubt < _WIDEST, values - healthy, np.nan))
        noise = w.healthy.noise + doubt[:, :, None] ** 2 * np.eye(len(self.indices))
        filtering = (w.drift, w.level, w.covariance, w.last)
        level, variance = levels.follow(steps.time[steady], residual, np.ascontiguousarray(noise), *filtering)
        for k, channel in enumerate(w.healthy.channels):
            if channel:
                channel.add(Samples(residual[:, k], noise[:, k, k], features))

        level = np.where(np.isnan(residual), np.nan, level)
        good = ~np.isnan(level[:, self._own]).all(axis=1)
        w.point = readings[good][-1] if good.any() else w.point
        if good.any() and not w.held:
            rows, has = np.flatnonzero(steady)[good], np.broadcast_to(w.present, readings[good].shape)
            wander = [c.scatter.wander if c else 0.0 for c in w.healthy.channels]
            spread = np.sqrt(variance / 2 + wander + doubt**2 + self._least_doubt**2 / 4)[good][:, self._own]
            estimates = out[rows]
            self.report(Tracked(readings[good], has, healthy[good], residual[good], level[good]), estimates)
            out[rows], out[rows, 0] = estimates, Status.OK
            w.wear.write(self._signs * level[good][:, self._own] - w.explained, spread, out, rows)
        return []

    def close_block(self, w: Watching, time: float) -> list[Finding]:
        blocks = [channel.close() if channel else None for channel in w.healthy.channels]
        problems = [f"{self.signals[j].name} {fault}" for j, fault in sorted(w.sensors.faults().items())]
        problems = problems or self._impossible(w)
        w.complete[:] = 0
        evidence: list[Evidence | None] = []
        caveats: dict[str, str] = {}
        if not problems and any(blocks):
            evidence, caveats = self._weigh(w, blocks, time)
        problems += [f"the readings no longer agree; {w.suspects} has drifted"] * bool(w.suspects and not problems)
        if problems and not w.held:
            w.wear.forget_since(time - CONFIRMATIONS * self.pace.block)
        w.held = bool(problems)
        findings = self.alerts.sensors(time, problems, w.held)
        if w.held or not evidence:
            return findings
        return findings + w.wear.judge(self.faults, evidence, self.rules, self.alerts, caveats)

    def restart(self, w: Watching, time: float) -> None:
        for channel in filter(None, w.healthy.channels):
            channel.close()  # the open block mixes before and after
        w.wear.restart(time)
        w.explained[:], w.complete[:] = 0.0, 0
        w.covariance += ekf.JUMP**2 * np.eye(len(w.level))

    def remarks(self, w: Watching) -> list[str]:
        unseen = [self.indices[k].label for k in dict.fromkeys(self._own) if not w.healthy.watched[k]]
        reason = "the baseline's readings lack a sensor for it, are impossible, or show it being steered"
        return [f"Not watched: {wording.listed(unseen)}; {reason}."] * bool(unseen)

    def _steady(self, steps: Steps, least: float, unrest: float, recent: Floats) -> Flags:
        """Which steps ran without a start, a trip or a swing. `recent` is carried from call to call."""
        load, spread = self.load(steps)
        before = np.append(recent[0], load[:-1])
        stopped = np.maximum.accumulate(np.where(load <= least, steps.time + self.setup.step, recent[1]))
        recent[:2] = load[-1], stopped[-1]
        known = ~np.isnan(steps.mean[:, self.inlets]).any(axis=1)
        inlets, is_moving = steps.mean[known][:, self.inlets], np.zeros(len(load), bool)
        if self.inlets and self.settling:
            lagging = levels.smooth(steps.time[known], np.ascontiguousarray(inlets), self.settling / 3, recent[2:])
            is_moving[known] = (np.abs(inlets - lagging) > _MOVING).any(axis=1)
        # Steps of half an hour or more may differ much and still each be steady.
        swings = (spread > unrest * load) | (np.abs(load - before) > (2 * unrest + self.setup.step / 7200) * load)
        return (load > least) & ~swings & ~is_moving & (steps.time + self.setup.step / 2 - stopped >= self.settling)

    def _measure(self, readings: Floats, present: Flags) -> Measured:
        with np.errstate(all="ignore"):
            measured = self.measure(np.where(present, readings, np.nan), np.broadcast_to(present, readings.shape))
        return Measured(*(np.where(np.isfinite(part), part, np.nan) for part in measured))

    def _impossible(self, w: Watching) -> list[str]:
        """Readings such as a temperature cross give no index at all, and so would stay unnoticed."""
        if w.complete[0]:
            w.impossible = 0 if w.complete[1:][w.healthy.watched].all() else w.impossible + 1
        return ["the readings are physically impossible"] * (w.impossible >= CONFIRMATIONS)

    def _weigh(
        self, w: Watching, blocks: list[Block | None], time: float
    ) -> tuple[list[Evidence | None], dict[str, str]]:
        """Each fault's evidence, less what other causes explain; and the caveats of their alerts."""
        shift, variance, doubt = np.array([block[:3] if block else (np.nan,) * 3 for block in blocks]).T
        wander = np.array([c.scatter.wander if c else 0.0 for c in w.healthy.channels])
        doubt = np.sqrt(doubt**2 + self._least_doubt**2 + wander / 2)
        known = {fault.alert for fault, cycle in zip(self.faults, w.wear.cycles, strict=True) if cycle.alarmed}
        stories = explain(shift, np.sqrt(variance + doubt**2), self._causes(w), known)
        best, rivals = stories[0], [story for story in stories if story.cost < stories[0].cost + RIVAL]
        self._suspect_sensors(w, rivals)
        rivals = [best, *(story for story in rivals[1:] if self._has_symptoms(story, shift))]

        evidence: list[Evidence | None] = []
        caveats = {}
        for n, (fault, k) in enumerate(zip(self.faults, self._own, strict=True)):
            if blocks[k] is None:
                evidence.append(None)
                continue
            # A fault in the opposite direction, of the same index, explains a shift but is no gain.
            others = [fault.sign * story.beside(fault.alert, k) for story in rivals]
            others = others if fault.alert in best.effects else [max(other, 0.0) for other in others]
            w.explained[n] = others[0]
            evidence.append(
                Evidence(time, fault.sign * shift[k] - others[0], variance[k], doubt[k], max(others) - others[0])
            )
            if alike := [story.sensor for story in stories if story.sensor and fault.alert not in story.effects]:
                caveats[fault.alert] = (
                    f"A drift of {wording.listed(list(dict.fromkeys(alike)), 'or')} would look alike."
                )
        return evidence, caveats

    def _has_symptoms(self, story: Explanation, shift: Floats) -> bool:
        """A fault with wide side effects can mimic another. It is no rival unless its own index has moved too."""
        return not any(
            fault.sign * shift[k] < _SYMPTOM * fault.sign * sum(effect[k] for effect in story.effects.values())
            for fault, k in zip(self.faults, self._own, strict=True)
            if fault.alert in story.effects
        )

    def _suspect_sensors(self, w: Watching, rivals: list[Explanation]) -> None:
        best = rivals[0]
        size = float(np.abs(best.effects[best.sensor]).max()) if best.sensor else 0.0
        if size > _LEAST_DRIFT and all(story.sensor for story in rivals):
            w.suspicion = min(w.suspicion + 1, CONFIRMATIONS)
        elif size < _LEAST_DRIFT / 2:
            w.suspicion = max(w.suspicion - 2, 0)
        if w.suspicion == 0:
            w.suspects = ""
        elif w.suspicion == CONFIRMATIONS and not w.suspects:
            w.suspects = wording.listed(list(dict.fromkeys(story.sensor or "" for story in rivals)), "or")

    def _causes(self, w: Watching) -> list[Cause]:
        causes = []
        for fault, k in zip(self.faults, self._own, strict=True):
            if w.healthy.watched[k]:
                ranges = {**fault.also, fault.index: (fault.sign, fault.sign)}
                watched = zip(self.indices, w.healthy.watched, strict=True)
                causes.append(
                    Cause.within(fault.alert, tuple(ranges.get(i.name, (0, 0)) if on else (0, 0) for i, on in watched))
                )
        # What a sensor's error does is found by trying it on the kind's own physics.
        wired = np.flatnonzero(w.present)
        nudges = np.where([signal.units == ("K",) for signal in self.signals], 0.1, 0.003 * w.point)
        values, drivers = self._measure(np.vstack([w.point, w.point + np.diag(nudges)[wired]]), w.present)
        residual = values - w.healthy.expected(w.healthy.features(drivers))
        for j, signature in zip(wired, np.nan_to_num(residual[1:] - residual[0]), strict=True):
            if np.abs(signature).max() > 3e-4:
                causes.append(Cause.sensor(self.signals[j].name, signature))
        return causes
