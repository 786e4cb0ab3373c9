"""For equipment that is never steady: a filter follows its network's nodes, and the wear of its parts."""

import math
from abc import abstractmethod
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from heatwatch.models.core import wording
from heatwatch.models.core.kind import Flags, Floats, Settings, Setup, Spec, Status, Steps
from heatwatch.models.core.storage import realign
from heatwatch.models.core.table import Table
from heatwatch.models.estimators.base import Estimator, Fitted
from heatwatch.models.estimators.batch import Portion
from heatwatch.models.estimators.lumped.identification import identify
from heatwatch.models.estimators.lumped.inputs import HeldInputs
from heatwatch.models.estimators.lumped.kalman import Course, Filter, Filtered
from heatwatch.models.estimators.lumped.network import FlowTerms, ThermalNetwork
from heatwatch.models.estimators.lumped.wear import PART, RANGE, WEAK_PRIOR_SD, WearEvidence, WearingPart, WearState
from heatwatch.models.judgement.constants import CONFIRMATIONS, MODEL_SDS, WIDEST
from heatwatch.models.judgement.evidence import Condition, Estimate, Shifts, Tracked, Verdict
from heatwatch.models.reference.baseline import CannotLearnError, Sample

_HELD_STEPS = 4  # for which a missing input keeps its last value
_IDLE_NOISE = 400.0  # on the process noise's variance: at rest the model means little, so it must teach little
_REMEMBERED = CONFIRMATIONS - 1  # blocks, whose teaching is taken back when a sensor turns out to have failed
_FULL_DUTY = 0.5  # of the time. The simulators, on which the constants were chosen, run for longer
_WIDENING = 1.5  # of the parts' least standard deviations, while a sensor is done without


class Drive(NamedTuple):
    """What the readings of each step do to the network."""

    terms: FlowTerms
    guess: Floats  # of the nodes, from this step alone
    guess_sd: Floats
    running: Flags
    use: Mapping[str, Floats]  # by part, from 0 to 1: how much the step can tell of it
    circumstances: Mapping[str, Floats]
    seen: Any = None  # what the kind made of the readings on the way


@dataclass(frozen=True, kw_only=True)
class Trajectory:
    """The steps that the filter took."""

    steps: Steps
    running: Flags
    is_fresh: Flags
    circumstances: Table
    use: Floats  # per part
    filtered: Filtered
    places: np.ndarray  # the steps' rows in their batch
    time: Floats  # this and the next two begin with the step before them
    terms: FlowTerms
    seen: Any


@dataclass(kw_only=True)
class LumpedReference:
    """All that is stored of one asset."""

    scales: Any  # the kind's own
    used: list[str]  # the signals that the baseline had; others are ignored
    filter: Filter
    node_sd: dict[str, float]  # the least, since the constants are not as sure as the filter takes them to be
    ledger: WearState
    inputs: HeldInputs
    history: list[Floats] = field(default_factory=list)  # the filter's state at the ends of the last blocks
    dead: list[str] = field(default_factory=list)  # signals that are being done without

    def has(self, signal: str) -> bool:
        """Whether this signal is relied on now."""
        return signal in self.used and signal not in self.dead


R = TypeVar("R", bound=LumpedReference)


class LumpedEstimator(Estimator[R]):
    """A kind supplies its network, and what drives it."""

    parts: tuple[WearingPart, ...]
    circumstances: tuple[str, ...]  # with which the parts' errors grow
    needed: tuple[str, ...]  # signals
    may_lapse: tuple[str, ...] = ()  # those whose last value holds for any time
    longest_gap: float  # s that the model can bridge
    starts: tuple[Mapping[str, float], ...] = ({},)  # see `identify`
    error_share = 1.0  # of the filter's variance; the rest is inflated noise, and a walk that healthy parts never take
    stretch = 512  # a heavy node takes hours to become known

    def __init__(self, spec: Spec, settings: Settings, setup: Setup, totals: dict[str, float]) -> None:
        super().__init__(spec, settings, setup, totals)
        self._part_names = [part.name for part in self.parts]
        self._is_judged = np.isin(self._part_names, [fault.index for fault in self.faults])
        self._evidence = WearEvidence(
            self.parts, self.circumstances, step=setup.step, block=self.pace.block, baseline=settings.baseline
        )

    @abstractmethod
    def measure(self, steps: Steps) -> tuple[Any, Flags]:
        """From a baseline: the scales that `drive` will need, such as the usual load; and which steps ran."""

    @abstractmethod
    def network(self, scales: Any) -> ThermalNetwork: ...

    @abstractmethod
    def drive(self, steps: Steps, scales: Any) -> Drive:
        """A signal that is not used is NaN, and so may a second sensor be. No other is."""

    @abstractmethod
    def study(self, reference: R, trajectory: Trajectory) -> None:
        """Learn what else the kind needs from the filtered baseline, such as the weights of a sum of parts."""

    @abstractmethod
    def report(self, reference: R, trajectory: Trajectory, out: Table, prepared: Any) -> list[Condition]:
        """Write the kind's own estimates, or leave them for `finish` in what `prepare` returned."""

    def unwatched(self, reference: R) -> Collection[str]:
        """The parts that the sensors cannot tell from others."""
        return ()

    # Commissioning

    def fit(self, sample: Sample) -> Fitted[R]:
        """Identify the network's constants and noise, then track the baseline once to see how the parts wander."""
        steps, names = sample.steps, list(self.signal_names)
        scales, running = self.measure(steps)
        sample.require(running, "it has not run")
        shares = np.mean(~np.isnan(steps.mean[running]), axis=0)
        used = [name for name, share in zip(names, shares, strict=True) if share > 0.5]
        if lacking := [name for name in self.needed if name not in used]:
            raise CannotLearnError(f"it has too few readings of {lacking[0]}")
        network, inputs = self.network(scales), HeldInputs.empty(names)
        useless = [sensor.signal for sensor in network.sensors if sensor.needs and sensor.needs not in used]
        used = [name for name in used if name not in useless]
        usable, taken, measured = self._take(inputs, steps, used, network)
        sample.require(running & usable, "no step has all its readings")

        drive = self.drive(taken, scales)
        course = self._course(taken, measured, drive, np.zeros((len(taken.time), network.is_wear.sum())))
        unseen = network.unseen(used)
        found = identify(network, drive.terms, course, step=self.setup.step, starts=self.starts, unseen=unseen)
        running_share = running.sum() * sample.spacing * sample.stride / self.settings.baseline
        ledger = WearState(
            names=self._part_names,
            circumstances=list(self.circumstances),
            parts=np.zeros(len(self.parts), PART),
            ranges=np.zeros((len(self.parts), len(self.circumstances)), RANGE),
            weights=self._weights(network),
            duty=float(min(running_share / _FULL_DUTY, 1.0)),
        )
        use = self._use(drive)[1:]
        ledger.add(use, 0 * use, self._circumstances(drive).values[1:])
        ledger.learn(np.ones(len(self.parts), bool), worth=sample.stride)
        ledger.clear_block()
        node_sd = dict(zip(network.names, found.node_sd.tolist(), strict=False))
        reference = self.reference_type(
            scales=scales, used=used, filter=found.filter, node_sd=node_sd, ledger=ledger, inputs=inputs
        )
        self._rehearse(reference, taken, measured)
        return Fitted(
            reference=reference,
            is_working=running,
            needed=[name for name in used if name not in self.may_lapse],
        )

    def _rehearse(self, reference: R, taken: Steps, measured: Floats) -> None:
        """Track the baseline as if it were new, to see how far the estimates of healthy parts wander."""
        found, ledger, size = reference.filter, reference.ledger, self.network(reference.scales).size
        state, covariance = found.state.copy(), found.covariance.copy()
        trajectory = self._follow(reference, taken, measured, np.arange(len(taken.time) - 1))
        self.study(reference, trajectory)
        level, use = trajectory.filtered.state @ ledger.weights.T, trajectory.use
        blocks = np.unique(trajectory.steps.time // self.pace.block, return_inverse=True)[1]
        ledger.parts["scatter"] = self._evidence.least_sd
        for k in np.flatnonzero(self._evidence.is_mature(ledger)):
            weight, total = np.bincount(blocks, use[:, k]), np.bincount(blocks, use[:, k] * level[:, k])
            ledger.parts["scatter"][k] = np.sqrt(np.sum(total**2 / (weight + 1e-9)) / weight.sum())
        # The baseline is not to count twice, so only the nodes go on from here.
        state[:size], covariance[:size, :size] = found.state[:size], found.covariance[:size, :size]
        covariance[:size, size:] = covariance[size:, :size] = 0.0
        found.state, found.covariance, reference.history = state, covariance, [state.copy()]

    def realign(self, reference: R, /) -> None:
        network, stored = self.network(reference.scales), reference.filter.terms
        reference.history = [realign(state, stored, network.names, network.mean) for state in reference.history]
        reference.ledger.weights = realign(reference.ledger.weights, stored, network.names, axes=[1])
        reference.ledger.realign(self._part_names, list(self.circumstances), self._weights(network))
        reference.filter.realign(network)
        reference.inputs.realign(list(self.signal_names))

    # Steps

    def track(self, reference: R, portion: Portion, verdict: Verdict, /) -> Tracked:
        steps, out = portion.steps, portion.out
        used = [name for name in reference.used if name not in verdict.dead]
        usable, taken, measured = self._take(reference.inputs, steps, used, self.network(reference.scales))
        out["status"], running, conditions = Status.NO_DATA, np.zeros(len(usable), bool), []
        levels, sds = np.full((2, len(self.parts), len(usable)), np.nan)
        if usable.any():
            trajectory = self._follow(reference, taken, measured, portion.rows.start + np.flatnonzero(usable))
            rows = out.rows(usable)
            level, sd = (
                trajectory.filtered.level,
                self._evidence.step_sd(reference.ledger, trajectory.filtered.variance),
            )
            reference.ledger.add(trajectory.use, level, trajectory.circumstances.values)
            is_sure = (sd < WIDEST + self._evidence.least_sd) | (np.abs(level) > MODEL_SDS * sd)
            level = np.where(is_sure & self._is_watched(reference) & (not verdict.is_held), level, np.nan)
            has_estimate = ~np.isnan(level[:, self._is_judged]).all(axis=1)
            rows["status"] = np.where(
                trajectory.running, np.where(has_estimate, Status.OK, Status.SUSPECT), Status.IDLE
            )
            rows.update({part.output: health for part, health in zip(self.parts, np.exp(level.T), strict=True)})
            conditions = self.report(reference, trajectory, rows, portion.prepared)
            out.values[usable], running[usable] = rows.values, trajectory.running
            levels[:, usable], sds[:, usable] = level.T, sd.T
        estimates = {name: Estimate(level, sd) for name, level, sd in zip(self._part_names, levels, sds, strict=True)}
        return Tracked(estimates=estimates, is_working=running, conditions=conditions)

    def _take(
        self, inputs: HeldInputs, steps: Steps, used: Collection[str], network: ThermalNetwork
    ) -> tuple[Flags, Steps, Floats]:
        """Also the sensors' own readings: a held value may serve for a first guess, but it is no new measurement."""
        names, optional = self.signal_names, network.signals[1:]
        hold = dict.fromkeys(self.may_lapse, math.inf) | dict.fromkeys(optional, 0.0)
        usable, taken = inputs.take(
            steps,
            is_used=np.array([name in used for name in names]),
            is_needed=np.array([name not in optional for name in names]),
            longest_hold=np.array([hold.get(name, (_HELD_STEPS + 0.5) * self.setup.step) for name in names]),
        )
        measured = self.named(taken).select(network.signals)
        measured[1:, 0] = self.named(steps)[network.signals[0]][usable]
        return usable, taken, measured

    def _course(self, taken: Steps, measured: Floats, drive: Drive, walk: Floats) -> Course:
        gap = np.append(math.inf, np.diff(taken.time))
        has_run = drive.running & np.append(False, drive.running[:-1])
        return Course(
            time=taken.time,
            measured=measured,
            is_fresh=gap > max(self.longest_gap, 1.5 * self.setup.step),
            guess=np.ascontiguousarray(drive.guess),
            guess_sd=np.ascontiguousarray(drive.guess_sd),
            node_noise=np.where(has_run, 1.0, _IDLE_NOISE),
            walk=np.ascontiguousarray(walk),
        )

    def _follow(self, reference: R, taken: Steps, measured: Floats, places: np.ndarray) -> Trajectory:
        network, drive = self.network(reference.scales), self.drive(taken, reference.scales)
        use = self._use(drive)
        wearing = [self._part_names.index(each.name) for each in network.parameters if each.role == "wear"]
        course = self._course(taken, measured, drive, (self._evidence.walk(reference.ledger) * use)[:, wearing])
        filtered = reference.filter.follow(network, drive.terms, course, reference.ledger.weights)
        if not np.isfinite(reference.filter.covariance).all():
            raise ArithmeticError("the filter has diverged")
        new = slice(1, None)
        return Trajectory(
            steps=taken.rows(new),
            running=drive.running[new],
            is_fresh=course.is_fresh[new],
            circumstances=self._circumstances(drive).rows(new),
            use=use[new],
            filtered=filtered,
            places=places,
            time=taken.time,
            terms=drive.terms,
            seen=drive.seen,
        )

    def _use(self, drive: Drive) -> Floats:
        return np.column_stack([drive.use[name] for name in self._part_names]) * drive.running[:, None]

    def _circumstances(self, drive: Drive) -> Table:
        return Table(self.circumstances, np.column_stack([drive.circumstances[name] for name in self.circumstances]))

    def _weights(self, network: ThermalNetwork) -> Floats:
        return np.array([network.powers(part.name if part.constant else "") for part in self.parts])

    def _is_watched(self, reference: R) -> Flags:
        unwatched = self.unwatched(reference)
        return self._evidence.is_mature(reference.ledger) & [name not in unwatched for name in self._part_names]

    def set_sum(self, reference: R, name: str, shares: Mapping[str, float]) -> None:
        """Make a part the weighted mean of these parameters of wear."""
        network, total = self.network(reference.scales), sum(shares.values())
        weights = sum(share / total * network.powers(each) for each, share in shares.items())
        reference.ledger.weights[self._part_names.index(name)] = weights

    # Blocks

    def close_block(self, reference: R, time: float, /) -> Shifts:
        of_parts = self._evidence.close(
            reference.ledger,
            reference.filter,
            is_watched=self._is_watched(reference),
            error_share=self.error_share,
            widen=_WIDENING if reference.dead else 1.0,
        )
        # A kind's other sources see all parts together.
        sums = {name: each._replace(is_sum=True) for name, each in super().close_block(reference, time).indices.items()}
        return replace(of_parts, indices={**of_parts.indices, **sums})

    def conclude(self, reference: R, time: float, verdict: Verdict, /) -> None:
        """Each block also counts as a weak reading of no wear, which bounds the variance of a part that is not used."""
        super().conclude(reference, time, verdict)
        found, ledger, network = reference.filter, reference.ledger, self.network(reference.scales)
        if verdict.is_held or set(verdict.dead) - set(reference.dead):  # take back what such readings taught
            reference.history = reference.history[:1]
            found.state[network.size :] = reference.history[0][network.size :]
        else:
            if verdict.is_quiet:
                self._evidence.grow(ledger)
            ledger.learn(~self._evidence.is_mature(ledger))
            self._apply_weak_prior(reference, np.flatnonzero(network.is_wear))
            reference.history = [*reference.history, found.state.copy()][-_REMEMBERED:]
        reference.dead = list(verdict.dead)
        ledger.clear_block()

    @staticmethod
    def _apply_weak_prior(reference: LumpedReference, wear: Sequence[int] | np.ndarray) -> None:
        found, parts = reference.filter, reference.ledger.parts
        parts["walk_variance"] /= 1 + parts["walk_variance"] / WEAK_PRIOR_SD**2
        for j in wear:
            root = math.sqrt(found.covariance[j, j] + WEAK_PRIOR_SD**2)
            cross = found.covariance[j] / root
            found.state -= cross * (found.state[j] / root)
            found.covariance -= np.outer(cross, cross)

    def reopen(self, reference: R, /) -> None:
        super().reopen(reference)
        found, ledger, is_wear = reference.filter, reference.ledger, self.network(reference.scales).is_wear
        found.covariance += np.diag(np.where(is_wear, found.state**2, 0.0))
        ledger.parts["walk_variance"] += (ledger.weights @ found.state) ** 2
        found.state[is_wear] = 0.0
        reference.history = [found.state.copy()]
        ledger.clear_block()

    def rebase(self, reference: R, index: str, shift: float, /) -> None:
        """A part's constant takes the shift over. That of a sum goes to those of its parts that have no verdict."""
        if index not in self._part_names:
            return super().rebase(reference, index, shift)
        at, k = self.network(reference.scales).at, self._part_names.index(index)
        members = [part for part in self.parts if part.constant and reference.ledger.weights[k, at[part.name]]]
        for part in members:
            if part.name == index or part.name in self.unwatched(reference):
                for state in (reference.filter.state, *reference.history):
                    state[at[part.name]] -= shift
                    state[at[part.constant]] += shift

    def rewind(self, reference: R, /) -> None:
        self.reopen(reference)
        super().rewind(reference)
        reference.inputs, reference.dead = HeldInputs.empty(list(self.signal_names)), []
        reference.ledger.ranges["departure"] = 0.0

    def obstacle(self, reference: R, /) -> str:
        return " ".join(self._still_learning(reference)) or "Its readings do not fit the model. Check the sensors."

    def notes(self, reference: R | None, /) -> list[str]:
        return [] if reference is None else self._still_learning(reference)

    def _still_learning(self, reference: R) -> list[str]:
        is_mature, unwatched = self._evidence.is_mature(reference.ledger), self.unwatched(reference)
        young = [part for part, is_known in zip(self.parts, is_mature, strict=True) if not is_known]
        labels = [part.label for part in young if part.name not in unwatched]
        return [f"Still learning, for want of use: {wording.listed(labels)}."] if labels else []
