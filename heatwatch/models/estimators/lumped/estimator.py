"""Watches equipment that is never steady: a filter follows its network's nodes, and the wear of its parts."""

import math
from abc import abstractmethod
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from heatwatch.models.core import wording
from heatwatch.models.core.kind import Finding, Flags, Floats, Settings, Setup, Signal, Status, Steps
from heatwatch.models.estimation.attribution import Estimates, Suspect, attribute, from_readings
from heatwatch.models.estimation.conditions import Condition
from heatwatch.models.estimation.cycle import Evidence
from heatwatch.models.estimation.identification import Filter, identify
from heatwatch.models.estimation.parts import Fault, Wear
from heatwatch.models.estimation.sensors import SensorChecks
from heatwatch.models.estimation.watch import BlockWatch, WatchState
from heatwatch.models.estimators.lumped.network import Network, Terms
from heatwatch.models.estimators.lumped.stepping import Course
from heatwatch.models.numerics import ekf
from heatwatch.models.reference.baseline import Baseline, CannotLearnError

_HELD_STEPS = 4  # for which a missing input keeps its last value
_IDLE_NOISE = 400.0  # at rest the model means little, so it must teach little
_MATURE = 0.06  # of the baseline's length in use, from which a part's healthy value counts as known
_WALK = 0.8  # of a part's least doubt, in a block of use
_LEASH = 0.6  # each block counts as a reading this unsure, so that the doubt about unseen wear stays bounded
_WIDEST = 0.15  # an estimate less sure than this is no estimate
_REMEMBERED = 5  # blocks
_LINGERS = 30.0  # blocks of use, for which an error from other circumstances stays in an estimate


class Part(NamedTuple):
    """A parameter of wear; or, with a `mix`, a weighted sum of several that is surer than any of them."""

    name: str
    label: str
    least_doubt: float  # what the kind's physics leaves out, as a standard deviation
    stray: tuple[float, ...] = ()  # the same, for each unit by which a circumstance differs from the baseline's
    sway: float = 0.0  # more of that for the first circumstance, in which all parts err together


class Drive(NamedTuple):
    """What the readings of each step do to the network."""

    terms: Terms
    guess: Floats  # of the nodes, from this step alone
    running: Flags
    use: Floats  # per part, from 0 to 1: how much the step can tell of it
    circumstances: Floats


class Followed(NamedTuple):
    """The steps that the filter took. `time` and `drive` begin with the one before them."""

    time: Floats
    steps: Steps
    drive: Drive
    is_fresh: Flags
    state: Floats
    spread: Floats  # standard deviation of each node
    health: Floats  # each part's multiplier; NaN where it is not known


@dataclass
class Watching:
    present: Flags  # the signals that the baseline had; others are ignored
    scales: Floats  # the kind's own
    filter: Filter
    sensors: SensorChecks
    wear: Wear
    mix: Floats  # for each part, its weights on the filter's state
    scatter: Floats  # of each part's block means in the baseline
    unaided: Floats  # the variance that each part would have by now, had no reading told of it
    reference: Floats  # per part, while it matured: steps of use, and the sums of each circumstance
    block: Floats  # the same for the open block, then the sum of its estimate
    away: Floats  # per part: how far each circumstance has lately been from its reference
    latest: Floats  # each signal's last mean, spread and time
    before: Floats  # the last step that the filter took: its time, means and spreads
    history: list[Floats] = field(default_factory=list)  # the state at the ends of the last blocks
    held: bool = False


@dataclass
class DynamicState(WatchState):
    watching: Watching | None = None
    conditions: dict[str, Condition] = field(default_factory=dict)


class DynamicWatch(BlockWatch[Watching]):
    """A kind supplies its network. Its outputs begin with the common ones and `verdict_outputs`."""

    signals: tuple[Signal, ...]
    network: Network
    parts: tuple[Part, ...]
    faults: tuple[Fault, ...]
    needed: tuple[str, ...]  # signals
    longest_gap: float  # s that the model can bridge
    may_rest: tuple[str, ...] = ()  # signals that are sound when they do not move, or jump
    may_lapse: tuple[str, ...] = ()  # signals whose last value holds for any time
    starts: tuple[dict[str, float], ...] = ({},)
    error_share = 1.0  # of the filter's variance; the rest is pretended noise, and a walk that healthy parts never take
    stretch = 512  # a heavy node takes hours to become known
    state: DynamicState

    def __init__(self, settings: Settings, setup: Setup, state: DynamicState) -> None:
        super().__init__(settings, setup, state)
        self.wear_alerts = (*(fault.alert for fault in self.faults), "service_due")
        self._names = [signal.name for signal in self.signals]
        self._own = [[part.name for part in self.parts].index(fault.index) for fault in self.faults]
        self._signs = np.array([fault.sign for fault in self.faults])
        self._least_doubt = np.array([part.least_doubt for part in self.parts])
        self._stray = np.array([part.stray for part in self.parts])
        self._sensed = [sensor.signal for sensor in self.network.sensors]
        self._lapse = np.where(np.isin(self._names, self.may_lapse), np.inf, (_HELD_STEPS + 0.5) * setup.step)

    @abstractmethod
    def scales(self, steps: Steps) -> tuple[Floats, Flags]:
        """From a baseline: what `drive` will need, such as the usual load; and which steps ran."""

    @abstractmethod
    def drive(self, steps: Steps, scales: Floats) -> Drive:
        """A signal that the baseline lacked is NaN. No input that it had is."""

    @abstractmethod
    def study(self, w: Watching, followed: Followed) -> None:
        """Learn what else the kind needs from the filtered baseline, such as the `mix` of a part."""

    @abstractmethod
    def report(self, w: Watching, followed: Followed, out: Floats) -> list[Finding]:
        """Write the kind's own estimates."""

    def for_learning(self, steps: Steps) -> Steps:
        """The baseline as the constants are to be fitted to it."""
        return steps

    def usable_signals(self, present: Flags) -> Flags:
        """Of the signals that the baseline had, those to go by."""
        return present

    def unwatched(self, w: Watching) -> tuple[str, ...]:
        """The parts that these sensors cannot tell from others."""
        return ()

    def is_disturbed(self) -> bool:
        """Whether something that is no wear would now pass for it."""
        return False

    def condition(self, alert: str) -> Condition:
        return self.state.conditions.setdefault(alert, Condition(alert))

    def commission(self, baseline: Baseline, now: float) -> Watching:
        steps, network = baseline.steps(), self.network
        scales, running = self.scales(steps)
        spacing = self.check_enough(baseline, steps, running, now, "it has not run")
        present = self.usable_signals(np.mean(~np.isnan(steps.mean[running]), axis=0) > 0.5)
        if lacking := [name for name in self.needed if not present[self._names.index(name)]]:
            raise CannotLearnError(f"it has too few readings of {lacking[0]}")
        latest, before = np.full((3, len(present)), np.nan), np.full(1 + 2 * len(present), np.nan)
        usable, taken = self._usable(steps, present, latest, before)
        self.check_enough(baseline, steps, running & usable, now, "no step has all its readings")
        drive = self.drive(taken, scales)
        terms = self.drive(self.for_learning(taken), scales).terms
        found = identify(network, terms, self._course(taken, drive), self.setup.step, self.starts)

        checked = present & ~np.isin(self._names, (*self.may_rest, *self.may_lapse))
        never = np.zeros(steps.mean.shape, bool)
        sensors = SensorChecks.learn(steps, running, never, checked, self.pace.block / spacing, baseline.stride)
        mix = np.array([network.powers(part.name * (part.name in network.at)) for part in self.parts])
        reference = baseline.stride * self._sums(drive)[1:].sum(axis=0)
        w = Watching(
            present,
            scales,
            found,
            sensors,
            Wear.new(self.faults, baseline.start),
            mix,
            self._least_doubt.copy(),
            np.zeros(len(mix)),
            reference,
            np.zeros((len(mix), reference.shape[1] + 1)),
            0 * self._stray,
            latest,
            before,
        )
        self._rehearse(w, taken, drive)
        return w

    def track(self, w: Watching, steps: Steps, out: Floats) -> list[Finding]:
        usable, taken = self._usable(steps, w.present, w.latest, w.before)
        out[:, 0], running = np.where(usable, Status.IDLE, Status.NO_DATA), np.zeros(len(usable), bool)
        findings = []
        if usable.any():
            drive = self.drive(taken, w.scales)
            followed, level, variance = self._follow(w, taken, drive)
            running[usable], sums = drive.running[1:], self._sums(drive)[1:]
            sums = np.dstack([sums, sums[:, :, 0] * level])
            w.block = np.cumsum([w.block, *sums], axis=0)[-1]  # in step order, whatever the batches
            spread = np.sqrt(variance + w.scatter**2 + self._least_doubt**2 / 4)
            level = np.where(self._watched(w) & (spread < _WIDEST + self._least_doubt) & (not w.held), level, np.nan)
            estimates = out[usable]
            findings = self.report(w, followed._replace(health=np.exp(level)), estimates)
            good = drive.running[1:] & ~np.isnan(level[:, self._own]).all(axis=1)
            estimates[:, 0] = np.select([good, drive.running[1:]], [Status.OK, Status.SUSPECT], Status.IDLE)
            loss = self._signs * level[good][:, self._own]
            w.wear.write(loss, spread[good][:, self._own], estimates, np.flatnonzero(good))
            out[usable] = estimates
        w.sensors.add(steps, running, np.zeros(steps.mean.shape, bool))
        return findings

    def close_block(self, w: Watching, time: float) -> list[Finding]:
        problems = [f"{self._names[j]} {fault}" for j, fault in sorted(w.sensors.faults().items())]
        is_held, block = bool(problems) or self.is_disturbed(), w.block
        if is_held and not w.held:
            w.wear.forget_since(time - _REMEMBERED * self.pace.block)
        w.held, w.block = is_held, np.zeros(block.shape)
        w.unaided += self._walk(w) * block[:, 0] * self.setup.step
        findings = self.alerts.sensors(time, problems, True)
        if w.held:  # what such readings taught the filter is taken back
            w.history = w.history[:1]
            w.filter.state[self.network.size :] = w.history[0][self.network.size :]
            return findings
        evidence, caveats = self._weigh(w, block, time)
        young = ~self._is_mature(w)
        w.reference[young] += block[young, :-1]
        self._leash(w)
        w.history = [*w.history, w.filter.state.copy()][-_REMEMBERED:]
        return findings + w.wear.judge(self.faults, evidence, self.rules, self.alerts, caveats)

    def restart(self, w: Watching, time: float) -> None:
        w.wear.restart(time)
        w.block[:], wear = 0.0, self.network.is_wear
        w.filter.covariance += np.diag(np.where(wear, w.filter.state**2, 0.0))
        w.unaided += (w.mix @ w.filter.state) ** 2
        w.filter.state[wear] = 0.0
        w.history = [w.filter.state.copy()]

    def remarks(self, w: Watching) -> list[str]:
        young = [part for part, is_known in zip(self.parts, self._is_mature(w), strict=True) if not is_known]
        labels = [part.label for part in young if part.name not in self.unwatched(w)]
        return [f"Still learning, for want of use: {wording.listed(labels)}."] * bool(labels)

    def _usable(self, steps: Steps, present: Flags, latest: Floats, before: Floats) -> tuple[Flags, Steps]:
        """Which steps the filter can take; and those, after the last one that it took. Both arrays are carried."""
        mean = np.where(present, steps.mean, np.nan)
        stacked = np.concatenate([latest[:, None], [mean, steps.spread, steps.time[:, None] + 0 * mean]], axis=1)
        newest = np.maximum.accumulate(np.arange(len(mean) + 1)[:, None] * ~np.isnan(stacked[0]), axis=0)[1:]
        held, spread, since = filled = np.take_along_axis(stacked, newest[None], 1)
        latest[:] = filled[:, -1]
        is_known = (steps.time[:, None] - since <= self._lapse) | ~present
        is_known[:, self._sensed[1:]] = True
        usable = is_known.all(axis=1) & ~np.isnan(mean).all(axis=1)
        held[:, self._sensed[1:]] = mean[:, self._sensed[1:]]
        spread[:, self._sensed[0]] = np.where(np.isnan(mean[:, self._sensed[0]]), np.nan, spread[:, self._sensed[0]])
        rows = np.vstack([before, np.column_stack([steps.time, held, spread])[usable]])
        before[:] = rows[-1]
        if math.isnan(rows[0, 0]) and usable.any():
            rows[0], rows[0, 0] = rows[1], rows[1, 0] - 1e9
        return usable, Steps(rows[:, 0].copy(), *np.hsplit(rows[:, 1:], 2))

    def _course(self, steps: Steps, drive: Drive) -> Course:
        is_fresh = np.diff(steps.time, prepend=-math.inf) > max(self.longest_gap, 1.5 * self.setup.step)
        drift = np.zeros((len(is_fresh), len(self.network.at)))
        drift[:, : self.network.size] = np.where(drive.running & np.roll(drive.running, 1), 1.0, _IDLE_NOISE)[:, None]
        # A held value may serve as a first guess, but it is no new measurement.
        measured = np.where(np.isnan(steps.spread), np.nan, steps.mean)[:, self._sensed]
        return Course(steps.time, np.ascontiguousarray(measured), is_fresh, np.ascontiguousarray(drive.guess), drift)

    def _follow(self, w: Watching, steps: Steps, drive: Drive) -> tuple[Followed, Floats, Floats]:
        """With each part's estimate and its variance."""
        course, size = self._course(steps, drive), self.network.size
        walk = self._walk(w)
        for k, part in enumerate(self.parts):
            if part.name in self.network.at:
                course.drift[:, self.network.at[part.name]] = walk[k] * drive.use[:, k] * drive.running
        seen = w.filter.follow(self.network, drive.terms, course, np.vstack([np.eye(size, w.mix.shape[1]), w.mix]))
        if not np.isfinite(w.filter.covariance).all():
            raise ArithmeticError("the filter has diverged")
        level, variance = np.cumsum(seen.state[:, None] * w.mix, axis=2)[:, :, -1], np.abs(seen.variance)
        spread = np.sqrt(variance[:, :size])
        followed = Followed(
            steps.time, steps.rows(slice(1, None)), drive, course.is_fresh[1:], seen.state, spread, np.exp(level)
        )
        return followed, level, variance[:, size:]

    def _rehearse(self, w: Watching, steps: Steps, drive: Drive) -> None:
        """Track the baseline as if it were new, to see how far the estimates of healthy parts wander."""
        network, found = self.network, w.filter
        state, covariance = found.state.copy(), found.covariance.copy()
        self.study(w, followed := self._follow(w, steps, drive)[0])
        level, use = followed.state @ w.mix.T, self._sums(drive)[1:, :, 0]
        blocks = np.unique(steps.time[1:] // self.pace.block, return_inverse=True)[1]
        for k in np.flatnonzero(self._is_mature(w)):
            weight, total = np.bincount(blocks, use[:, k]), np.bincount(blocks, use[:, k] * level[:, k])
            w.scatter[k] = np.sqrt(np.sum(total**2 / (weight + 1e-9)) / weight.sum())
        # The baseline is not to count twice, so only the nodes go on from here.
        state[: network.size] = found.state[: network.size]
        covariance[: network.size, : network.size] = found.covariance[: network.size, : network.size]
        found.state, found.covariance, w.history = state, covariance, [state.copy()]

    def _sums(self, drive: Drive) -> Floats:
        """Per step and part: its use, and that times each circumstance."""
        each = np.column_stack([np.ones(len(drive.use)), drive.circumstances])
        return (drive.use * drive.running[:, None])[:, :, None] * each[:, None, :]

    def _walk(self, w: Watching) -> Floats:
        """Each part's variance per s of use."""
        return self._is_mature(w) * (_WALK * self._least_doubt) ** 2 / self.pace.block

    def _is_mature(self, w: Watching) -> Flags:
        return w.reference[:, 0] * self.setup.step >= _MATURE * self.settings.baseline

    def _watched(self, w: Watching) -> Flags:
        return self._is_mature(w) & [part.name not in self.unwatched(w) for part in self.parts]

    def _leash(self, w: Watching) -> None:
        found, wear = w.filter, np.flatnonzero(self.network.is_wear)
        w.unaided /= 1 + w.unaided / _LEASH**2
        slope, noise = np.eye(len(found.state))[wear], _LEASH**2 * np.eye(len(wear))
        ekf.update(found.state, found.covariance, np.zeros(len(wear)), slope, noise, math.inf)

    def _weigh(self, w: Watching, block: Floats, time: float) -> tuple[list[Evidence | None], dict[str, str]]:
        seen = self._is_mature(w) & (block[:, 0] * self.setup.step >= 0.08 * self.pace.block)
        means, usual = (sums[:, 1:] / np.maximum(sums[:, :1], 1e-9) for sums in (block, w.reference))
        renewed = self._is_mature(w) * -np.expm1(-block[:, 0] * self.setup.step / self.pace.block / _LINGERS)
        w.away += renewed[:, None] * (means[:, :-1] - usual - w.away)
        away = np.maximum(np.abs(means[:, :-1] - usual), np.abs(w.away))
        strayed, swayed = np.sum((self._stray * away) ** 2, axis=1), [part.sway for part in self.parts] * away[:, 0]
        is_single = np.array([part.name in self.network.at for part in self.parts])
        covariance = self.error_share * from_readings(w.mix @ w.filter.covariance @ w.mix.T, w.unaided * is_single)
        covariance += np.diag(w.scatter**2 + strayed) + np.outer(swayed, swayed)
        estimates = Estimates(np.where(seen, means[:, -1], np.nan), covariance, self._least_doubt, is_single)
        suspects = [
            Suspect(fault, k, cycle.alarmed, self.parts[k].label, self._watched(w)[k])
            for fault, k, cycle in zip(self.faults, self._own, w.wear.cycles, strict=True)
        ]
        return attribute(estimates, suspects, time)
