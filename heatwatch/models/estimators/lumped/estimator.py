"""Watches equipment that is never steady: a filter follows its network's nodes, and the wear of its parts."""

import math
from abc import abstractmethod
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

import numpy as np

from heatwatch.models.core import wording
from heatwatch.models.core.kind import Flags, Floats, Settings, Setup, Spec, Status, Steps
from heatwatch.models.core.storage import realign
from heatwatch.models.core.table import Table
from heatwatch.models.estimators.base import Estimator, Fitted
from heatwatch.models.estimators.lumped.identification import Filter, identify
from heatwatch.models.estimators.lumped.network import Network, Terms
from heatwatch.models.estimators.lumped.stepping import Course
from heatwatch.models.judgement.constants import GROSS, WIDEST
from heatwatch.models.judgement.evidence import Condition, Estimate, Shift, Shifts, Tracked, Verdict
from heatwatch.models.numerics import ekf
from heatwatch.models.reference.baseline import CannotLearnError, Sample

_HELD_STEPS = 4  # for which a missing input keeps its last value
_IDLE_NOISE = 400.0  # at rest the model means little, so it must teach little
_MATURE = 0.06  # of the baseline's length in use, from which a part's healthy value counts as known
_WALK = 0.8  # of a part's least doubt, in a block of use
_LEASH = 0.6  # each block counts as a reading this unsure, so that the doubt about unseen wear stays bounded
_CROSSTALK = 0.1  # of the largest change may show in any other part
_OWN_DOUBT = 0.6  # of a part's least doubt is independent of the others'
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
class LumpedReference:
    terms: list[str]  # of the filter's state
    signals: list[str]
    present: Flags  # the signals that the baseline had; others are ignored
    scales: Floats  # the kind's own
    filter: Filter
    mix: Floats  # for each part, its weights on the filter's state
    scatter: Floats  # of each part's block means in the baseline
    unaided: Floats  # the variance that each part would have by now, had no reading told of it
    reference: Floats  # per part, while it matured: steps of use, and the sums of each circumstance
    block: Floats  # the same for the open block, then the sum of its estimate
    away: Floats  # per part: how far each circumstance has lately been from its reference
    latest: Floats  # each signal's last mean, spread and time
    before: Floats  # the last step that the filter took: its time, means and spreads
    history: list[Floats] = field(default_factory=list)  # the state at the ends of the last blocks


R = TypeVar("R", bound=LumpedReference)


class LumpedEstimator(Estimator[R]):
    """A kind supplies its network."""

    network: Network
    parts: tuple[Part, ...]
    constant_of: dict[str, str]  # for each parameter of wear
    needed: tuple[str, ...]  # signals
    longest_gap: float  # s that the model can bridge
    may_rest: tuple[str, ...] = ()  # signals that are sound when they do not move, or jump
    may_lapse: tuple[str, ...] = ()  # signals whose last value holds for any time
    starts: tuple[dict[str, float], ...] = ({},)
    error_share = 1.0  # of the filter's variance; the rest is pretended noise, and a walk that healthy parts never take
    stretch = 512  # a heavy node takes hours to become known

    def __init__(self, spec: Spec, settings: Settings, setup: Setup, totals: dict[str, float]) -> None:
        super().__init__(spec, settings, setup, totals)
        self._names = list(self.signal_names)
        self._own = [[part.name for part in self.parts].index(fault.index) for fault in self.faults]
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
    def study(self, w: R, followed: Followed) -> None:
        """Learn what else the kind needs from the filtered baseline, such as the `mix` of a part."""

    @abstractmethod
    def report(self, w: R, followed: Followed, out: Table) -> list[Condition]:
        """Write the kind's own estimates."""

    def for_learning(self, steps: Steps) -> Steps:
        """The baseline as the constants are to be fitted to it."""
        return steps

    def usable_signals(self, present: Flags) -> Flags:
        """Of the signals that the baseline had, those to go by."""
        return present

    def unwatched(self, w: R) -> tuple[str, ...]:
        """The parts that these sensors cannot tell from others."""
        return ()

    def fit(self, sample: Sample) -> Fitted[R]:
        steps, network = sample.steps, self.network
        scales, running = self.scales(steps)
        sample.require(running, "it has not run")
        present = self.usable_signals(np.mean(~np.isnan(steps.mean[running]), axis=0) > 0.5)
        if lacking := [name for name in self.needed if not present[self._names.index(name)]]:
            raise CannotLearnError(f"it has too few readings of {lacking[0]}")
        latest, before = np.full((3, len(present)), np.nan), np.full(1 + 2 * len(present), np.nan)
        usable, taken = self._usable(steps, present, latest, before)
        sample.require(running & usable, "no step has all its readings")
        drive = self.drive(taken, scales)
        terms = self.drive(self.for_learning(taken), scales).terms
        found = identify(network, terms, self._course(taken, drive), self.setup.step, self.starts)

        mix = np.array([network.powers(part.name * (part.name in network.at)) for part in self.parts])
        reference = sample.stride * self._sums(drive)[1:].sum(axis=0)
        w = self.reference_type(
            list(network.at),
            self._names,
            present,
            scales,
            found,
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
        lively = [name for name, has in zip(self._names, present, strict=True) if has]
        lively = [name for name in lively if name not in (*self.may_rest, *self.may_lapse)]
        return Fitted(reference=w, is_working=running, needed=lively, lively=lively)

    def realign(self, w: R, /) -> None:
        network, found, terms = self.network, w.filter, list(self.network.at)
        found.state = realign(found.state, w.terms, terms, network.mean)
        found.covariance = realign(found.covariance, w.terms, terms, np.diag(network.prior**2), axes=(0, 1))
        w.history = [realign(state, w.terms, terms, network.mean) for state in w.history]
        w.mix = realign(w.mix, w.terms, terms, axes=[1])
        w.present = realign(w.present, w.signals, self._names, False)
        w.latest = realign(w.latest, w.signals, self._names, np.nan, axes=[1])
        before = realign(w.before[1:].reshape(2, -1), w.signals, self._names, np.nan, axes=[1])
        w.before, w.terms, w.signals = np.append(w.before[0], before), terms, self._names

    def track(self, w: R, steps: Steps, verdict: Verdict, out: Table, /) -> Tracked:
        usable, taken = self._usable(steps, w.present, w.latest, w.before)
        out["status"], running = np.where(usable, Status.IDLE, Status.NO_DATA), np.zeros(len(usable), bool)
        levels, spreads = np.full((2, len(usable), len(self.parts)), np.nan)
        conditions = []
        if usable.any():
            drive = self.drive(taken, w.scales)
            followed, level, variance = self._follow(w, taken, drive)
            running[usable], sums = drive.running[1:], self._sums(drive)[1:]
            sums = np.dstack([sums, sums[:, :, 0] * level])
            w.block = np.cumsum([w.block, *sums], axis=0)[-1]  # in step order, whatever the batches
            spread = np.sqrt(variance + w.scatter**2 + self._least_doubt**2 / 4)
            is_sure = (spread < WIDEST + self._least_doubt) | (np.abs(level) > GROSS * spread)
            level = np.where(self._watched(w) & is_sure & (not verdict.is_held), level, np.nan)
            estimates = out.rows(usable)
            conditions = self.report(w, followed._replace(health=np.exp(level)), estimates)
            good = drive.running[1:] & ~np.isnan(level[:, self._own]).all(axis=1)
            estimates["status"] = np.select([good, drive.running[1:]], [Status.OK, Status.SUSPECT], Status.IDLE)
            out.values[usable], levels[usable], spreads[usable] = estimates.values, level, spread
        by_part = {part.name: Estimate(levels[:, k], spreads[:, k]) for k, part in enumerate(self.parts)}
        return Tracked(estimates=by_part, is_working=running, conditions=conditions)

    def close_block(self, w: R, time: float, /) -> Shifts:
        w.unaided += self._walk(w) * w.block[:, 0] * self.setup.step
        return self._weigh(w, w.block)

    def conclude(self, w: R, time: float, verdict: Verdict, /) -> None:
        block, w.block = w.block, np.zeros(w.block.shape)
        if verdict.is_held:  # what such readings taught the filter is taken back
            w.history = w.history[:1]
            w.filter.state[self.network.size :] = w.history[0][self.network.size :]
            return
        young = ~self._is_mature(w)
        w.reference[young] += block[young, :-1]
        self._leash(w)
        w.history = [*w.history, w.filter.state.copy()][-_REMEMBERED:]

    def rebase(self, w: R, index: str, shift: float, /) -> None:
        """Each parameter of wear multiplies the same flows as a constant does, which takes the shift over."""
        at = self.network.at
        for name in [index] if index in at else []:
            for state in (w.filter.state, *w.history):
                state[at[name]] -= shift
                state[at[self.constant_of[name]]] += shift

    def rewind(self, w: R, /) -> None:
        self.reopen(w)
        w.latest[:], w.before[:], w.away[:] = np.nan, np.nan, 0.0

    def reopen(self, w: R, /) -> None:
        w.block[:], wear = 0.0, self.network.is_wear
        w.filter.covariance += np.diag(np.where(wear, w.filter.state**2, 0.0))
        w.unaided += (w.mix @ w.filter.state) ** 2
        w.filter.state[wear] = 0.0
        w.history = [w.filter.state.copy()]

    def notes(self, w: R | None, /) -> list[str]:
        if w is None:
            return []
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

    def _follow(self, w: R, steps: Steps, drive: Drive) -> tuple[Followed, Floats, Floats]:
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

    def _rehearse(self, w: R, steps: Steps, drive: Drive) -> None:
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

    def _walk(self, w: R) -> Floats:
        """Each part's variance per s of use."""
        return self._is_mature(w) * (_WALK * self._least_doubt) ** 2 / self.pace.block

    def _is_mature(self, w: R) -> Flags:
        return w.reference[:, 0] * self.setup.step >= _MATURE * self.settings.baseline

    def _watched(self, w: R) -> Flags:
        return self._is_mature(w) & [part.name not in self.unwatched(w) for part in self.parts]

    def _leash(self, w: R) -> None:
        found, wear = w.filter, np.flatnonzero(self.network.is_wear)
        w.unaided /= 1 + w.unaided / _LEASH**2
        slope, noise = np.eye(len(found.state))[wear], _LEASH**2 * np.eye(len(wear))
        ekf.update(found.state, found.covariance, np.zeros(len(wear)), slope, noise, math.inf)

    def _weigh(self, w: R, block: Floats) -> Shifts:
        seen = self._is_mature(w) & (block[:, 0] * self.setup.step >= 0.08 * self.pace.block)
        means, usual = (sums[:, 1:] / np.maximum(sums[:, :1], 1e-9) for sums in (block, w.reference))
        renewed = self._is_mature(w) * -np.expm1(-block[:, 0] * self.setup.step / self.pace.block / _LINGERS)
        w.away += renewed[:, None] * (means[:, :-1] - usual - w.away)
        away = np.maximum(np.abs(means[:, :-1] - usual), np.abs(w.away))
        strayed, swayed = np.sum((self._stray * away) ** 2, axis=1), [part.sway for part in self.parts] * away[:, 0]
        is_single = np.array([part.name in self.network.at for part in self.parts])
        covariance = self.error_share * from_readings(w.mix @ w.filter.covariance @ w.mix.T, w.unaided * is_single)
        covariance += np.diag(w.scatter**2 + strayed) + np.outer(swayed, swayed)
        level, least, watched = means[:, -1], self._least_doubt, self._watched(w)
        if not len(single := np.flatnonzero(is_single & seen)):
            return Shifts(indices={})
        indices = {}
        for k in np.flatnonzero(seen).tolist():
            variance = 0.0 if is_single[k] else covariance[k, k]
            waits = not is_single[k] and (watched & is_single).any()  # for a part to be named
            indices[self.parts[k].name] = Shift(
                value=float(level[k]),
                variance=float(variance + least[k] ** 2 / 4),
                model_sd=float(np.sqrt(variance + least[k] ** 2 / 2) + waits * least[k]),
                is_sum=not is_single[k],
                is_watched=bool(watched[k]),
            )
        own = (_OWN_DOUBT * least[single]) ** 2 + (_CROSSTALK * np.abs(level[single]).max()) ** 2
        return Shifts(indices=indices, covariance=covariance[np.ix_(single, single)] + np.diag(own), rival_odds=1.0)


def from_readings(covariance: Floats, unaided: Floats) -> Floats:
    """Widen the directions in which the filter knows little more than it would `unaided`: there it only assumes."""
    among, scale = np.ix_(unaided > 0, unaided > 0), np.sqrt(np.outer(unaided, unaided))
    shares, directions = np.linalg.eigh(covariance[among] / scale[among])
    widened = covariance.copy()
    widened[among] = scale[among] * ((directions * shares / np.maximum(1 - shares**2, 0.01)) @ directions.T)
    return widened
