"""The estimator of an exchanger that is judged by steady balances: a network's member, or one with a data sheet."""

import math
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from heatwatch.models.core import wording
from heatwatch.models.core.kind import HIDDEN, Floats, Setup, Spec, Status, Steps
from heatwatch.models.core.periods import periods_of
from heatwatch.models.core.storage import conform
from heatwatch.models.core.table import Table
from heatwatch.models.core.units import ZERO_CELSIUS
from heatwatch.models.equipment.heat_exchanger.control import report_margin
from heatwatch.models.equipment.heat_exchanger.saturation import saturation_temperature
from heatwatch.models.equipment.heat_exchanger.spec import HEAT_TRANSFER, STREAMS, ExchangerSettings
from heatwatch.models.estimators.base import Estimator, Fitted
from heatwatch.models.estimators.batch import Batch, Portion
from heatwatch.models.judgement.evidence import Condition, Estimate, Shift, Shifts, Tracked, Verdict
from heatwatch.models.network import messages, tracking
from heatwatch.models.network.balances import Solution
from heatwatch.models.network.clean import LAW, law_of, refine
from heatwatch.models.network.flowsheet import LN_FLOW, flowsheet_of, without_repeats
from heatwatch.models.network.meters import Linearised, MeterTest
from heatwatch.models.network.spec import network_of
from heatwatch.models.network.stepping import BELIEF, METER, Memory
from heatwatch.models.numerics.compiled import record
from heatwatch.models.reference.baseline import CannotLearnError, NeverRanError, Sample

_WARM_UP = 3  # steps in place of a baseline: with a data sheet there is nothing to learn first
_BIAS_LEFT = 0.4  # of the meters' error, where a baseline has had the same
_WANDER = 0.005  # of ln UA from block to block, beyond its noise
_SHEET_ERROR, _SURE = 0.1, 2.5  # a sheet's U is good to this; the readings must pass it by so many deviations more
_FAR_FLOW = math.log(8.0)  # no exchanger lastingly runs this far from its design
_FAR_BELOW, _FIRST_DAYS = math.log(0.15), 3 * 86400.0  # nor is one found in service with so little of its UA
_LASTING = 4  # blocks, for which a contradiction must hold before it is said
_BEYOND_ANY = math.log(1e10)  # W/K
_SILENT = 86400.0  # s


@dataclass(kw_only=True)
class MemberReference:
    x: np.ndarray  # with the next two, the network's `Memory`
    beliefs: np.ndarray
    meters: np.ndarray
    test: MeterTest
    law: np.ndarray
    deposit: np.ndarray = field(default_factory=lambda: np.zeros(1, tracking.DEPOSIT))
    suspected: int = 0  # blocks in a row with a meter of its own under suspicion
    contradicted: int = 0  # and with readings that the data sheet cannot give
    contradiction: str = ""
    impossible: float = 0.0  # steps of the last block, with a duty that no UA gives

    @property
    def memory(self) -> Memory:
        return Memory(self.x, self.beliefs, self.meters)


class MemberEstimator(Estimator[MemberReference]):
    reference_type = MemberReference
    muted = ("sensor_fault",)
    settings: ExchangerSettings

    def __init__(self, spec: Spec, settings: ExchangerSettings, setup: Setup, totals: dict[str, float]) -> None:
        super().__init__(spec, settings, setup, totals)
        network, self.name = network_of(settings, setup.units)
        self.network = without_repeats(network)
        if settings.design and not periods_of(settings.baseline):
            self.settings = settings.model_copy(update={"baseline": _WARM_UP * setup.step})
        if self.network.utilities:
            self.spec = replace(spec, wasted_power=self._wasted_power)
        self.faults = (replace(HEAT_TRANSFER, also={}, can_start_worn=settings.design is None),)

        self.sheet = flowsheet_of(self.network)
        self._solution, count = Solution.blank(self.sheet), len(self.network.members)
        self._room = np.zeros((count + 3, max(count, 4)))
        self._laws = np.concatenate([law_of(member) for member in self.network.members.values()])
        self._columns = [sensor.column for sensor in self.network.sensors]
        self._is_own = np.array([sensor.member == self.name for sensor in self.network.sensors])
        self._own = record(
            tracking.OWN,
            member=list(self.network.members).index(self.name),
            step=setup.step,
            area=settings.area or math.nan,
            allowance=(settings.design and settings.design.fouling) or math.nan,
            bias_share=1.0 if settings.design else _BIAS_LEFT,
            has_flow=[not getattr(settings, stream).changes_phase for stream in STREAMS],
        )

    def _wasted_power(self, out: Table) -> Floats:
        """Utilities with prices of their own count by these, as heat at the member's `energy_price`."""
        if not self.network.is_priced:
            return out["utility_loss_w"]
        return out["lost_cost_per_h"] * 1000 / self.network.price

    def show(self, batch: Batch) -> None:
        readings = self.named(batch.steps)
        for name in ("hot_in", "hot_out", "cold_in", "cold_out"):
            batch.out[f"{name}_c"] = readings[name] - ZERO_CELSIUS

    def fit(self, sample: Sample) -> Fitted[MemberReference]:
        if not len(sample.steps.time):
            raise NeverRanError("it has had no valid reading")
        reference, is_working = self._blank(), np.ones(len(sample.steps.time), bool)
        if self.settings.design is None:
            is_working = self._learn_clean(reference, sample)
        return Fitted(reference=reference, is_working=is_working, needed=())

    def _blank(self) -> MemberReference:
        members = self.network.members
        return MemberReference(
            **Memory.blank(self.sheet)._asdict(),
            test=MeterTest.blank(len(self._columns), [member.design is not None for member in members.values()]),
            law=law_of(members[self.name]),
        )

    def _learn_clean(self, reference: MemberReference, sample: Sample) -> np.ndarray:
        """With no data sheet, the baseline is clean. Returns the steps that it was learned from."""
        steps, law = sample.steps, reference.law
        unknown = self._blank()
        unknown.law["ln_ua"] = _BEYOND_ANY  # so that whatever is read counts as a deposit
        out = self._rehearse(unknown, steps)
        if not (is_working := out["status"] == Status.OK).any() and (out["status"] == Status.SUSPECT).any():
            raise CannotLearnError(self.obstacle(reference).rstrip("."))
        sample.require(is_working, "no step shows it transferring heat")
        law["ln_ua"] = np.log(np.median(out["ua_w_k"][is_working]))
        self._rehearse(reference, steps)
        law["anchored"] = math.inf
        out = self._rehearse(replace(self._blank(), law=law.copy()), steps)
        law["ln_ua"] += np.nanmedian(np.log(out["ua_w_k"] / out["ua_clean_w_k"]))
        self.reopen(reference)
        return is_working

    def _rehearse(self, reference: MemberReference, steps: Steps) -> Table:
        out = Table.empty(tuple(output.name for output in self.spec.outputs), len(steps.time))
        blocks = steps.time // self.pace.block
        for start, end in pairwise([*np.unique(blocks, return_index=True)[1], len(blocks)]):
            self._track(reference, steps.rows(slice(start, end)), out.rows(slice(start, end)))
            self.close_block(reference, (blocks[start] + 1) * self.pace.block)
        return out

    def realign(self, reference: MemberReference) -> None:
        reference.beliefs, reference.meters = conform(reference.beliefs, BELIEF), conform(reference.meters, METER)
        reference.deposit = conform(reference.deposit, tracking.DEPOSIT)
        reference.law = conform(reference.law, LAW)

    def track(self, reference: MemberReference, portion: Portion, verdict: Verdict) -> Tracked:
        steps, out = portion.steps, portion.out
        estimate, conditions = self._track(reference, steps, out), self._conditions(reference, steps)
        if self.settings.controlled:
            conditions.append(report_margin(self.settings, steps.time, estimate.level, verdict, self.totals, out))
        # No step is called working, since a sensor that begins to report needs no new baseline here.
        is_working = np.zeros(len(steps.time), bool)
        return Tracked({"ua": estimate}, is_working, conditions)

    def _track(self, reference: MemberReference, steps: Steps, out: Table) -> Estimate:
        named, estimates = self.named(steps), np.full((2, len(steps.time)), np.nan)
        readings = named.select(self._columns)
        for k, sensor in enumerate(self.network.sensors):
            if sensor.signal.endswith("_pressure"):
                fluid = self.network.members[sensor.member].fluid(sensor.signal.split("_")[0])
                readings[:, k] = saturation_temperature(fluid.substance, readings[:, k])
        tracking.track(
            self.sheet,
            reference.memory,
            self._solution,
            self._own,
            reference.law,
            reference.deposit,
            steps.time,
            readings,
            named.select(("hot_bypass", "cold_bypass")),
            out.records(),
            estimates,
            self._room,
        )
        is_hidden, heard = (
            Table(self.signal_names, steps.spread).select(self._columns) == HIDDEN,
            reference.meters["heard"],
        )
        for k in np.flatnonzero(is_hidden.any(axis=0) & (heard > 0)).tolist():  # it is not silent, only left out
            heard[k] = max(heard[k], steps.time[is_hidden[:, k]][-1])
        out["status"][np.isnan(readings).all(axis=1)] = Status.NO_DATA
        return Estimate(*estimates)

    def _conditions(self, reference: MemberReference, steps: Steps) -> list[Condition]:
        """They change only when a block closes."""

        def condition(alert: str, begins: bool, ends: bool, message: "messages.Message", all_clear: str) -> Condition:
            flags = np.full(len(steps.time), begins), np.full(len(steps.time), ends)
            return Condition(
                alert=alert, time=steps.time, begins=flags[0], ends=flags[1], message=message, all_clear=all_clear
            )

        return [
            condition(
                "sensor_fault",
                reference.suspected >= _LASTING,
                not reference.suspected,
                lambda _: " ".join(["Sensor fault:", *self._sensor_problems(reference, only_own=True)]),
                "The network's sensors agree again.",
            ),
            condition(
                messages.DESIGN_MISMATCH,
                reference.contradicted >= _LASTING,
                not reference.contradicted,
                lambda _: messages.mismatch(reference.contradiction),
                "What it does now is taken as clean, in place of the data sheet.",
            ),
        ]

    def close_block(self, reference: MemberReference, time: float) -> Shifts:
        if reference.meters["count"].any():
            self._test_meters(reference, time)
        sums, shifts = reference.deposit[0].copy(), {}
        reference.impossible = float(sums["impossible"])
        if count := float(sums["count"]):
            deposit, total, point = sums["deposits"] / count, sums["totals"] / count, sums["points"] / count
            fouled = max(1 + deposit, 0.1)  # at the anchor, so that the flows do not move what is judged
            noise = max(sums["squares"] / count - deposit**2, 0.0) / (count - 1) if count > 1 else 0.02**2
            model_sd = math.sqrt(sums["variances"] / count) / fouled
            shifts["ua"] = Shift(-math.log(fouled), noise / fouled**2 + _WANDER**2, model_sd, tolerance=math.inf)
            if not reference.test.suspicions:
                refine(reference.law, time, count * self.setup.step, total, point)
        if self.settings.design and not reference.test.suspicions and (count or reference.impossible):
            self._check_design(reference, shifts.get("ua"), sums["points"] / max(count, 1))
        for name in ("count", "deposits", "squares", "totals", "variances", "points", "impossible"):
            reference.deposit[name] = 0.0
        return Shifts(indices=shifts)

    def _test_meters(self, reference: MemberReference, time: float) -> None:
        meters, s, count = reference.meters, self._solution, len(self._laws)
        if not np.isnan(reference.x[0]):
            s.weight[:], s.is_out[:], s.prior_weight[:] = 0.0, 0.0, 1.0
            losses, slopes = np.empty(count), np.empty((count, len(reference.x)))
            tracking.survey(self.sheet, reference.x, s, self._laws, losses, slopes, self._room[-1])
            # Only the readings count here.
            weak = np.where(self.sheet.unknowns["kind"] < LN_FLOW, 1e-9, 1e-5 + 1e8 * self.sheet.unknowns["is_fixed"])
            weak[:count] = 1e-5 * s.prior_weight[:count]
            weights = np.where(meters["count"] > 0, np.maximum(meters["sd"], 1e-9) ** -2.0, 0.0)
            residuals = meters["residuals"] / np.maximum(meters["count"], 1.0)
            block = Linearised(residuals, weights, s.sensor_slopes, weak, losses, slopes)
            is_whole = (np.abs(reference.x[:count]) > 0.01 * reference.beliefs["usual"][:count]).all()
            reference.test.judge(time, self.pace.block, block, bool(is_whole))
        meters["doubt"], meters["residuals"], meters["count"] = reference.test.doubts(), 0.0, 0.0
        is_suspected = any(self._is_own[each.sensors[0]] for each in reference.test.suspicions)
        # Once it stands, it stays with this member, though another's sensor may become the likelier.
        is_suspected |= reference.suspected >= _LASTING and bool(meters["doubt"][self._is_own].any())
        is_silent = bool((self._silent(reference) & self._is_own).any())
        reference.suspected = reference.suspected + 1 if is_suspected or is_silent else 0

    def _silent(self, reference: MemberReference) -> np.ndarray:
        heard = reference.meters["heard"]
        return np.asarray((heard > 0) & (heard < heard.max() - max(_SILENT, 12 * self.setup.step)))

    def _check_design(self, reference: MemberReference, shift: Shift | None, point: Floats) -> None:
        """A contradiction stands until the data sheet is changed: fouling would only hide it."""
        if reference.contradicted >= _LASTING:
            return
        away = np.abs(point - reference.law["anchor"][0])[:2]
        if shift is None:
            reference.contradiction = messages.beyond_any_ua(self.settings)
        elif away.max() > _FAR_FLOW:
            side = int(away.argmax())
            reference.contradiction = messages.far_flow(STREAMS[side], point[side] - reference.law["anchor"][0, side])
        elif shift.value > _SHEET_ERROR + _SURE * shift.model_sd or (
            shift.value < _FAR_BELOW and reference.law["anchored"][0] < _FIRST_DAYS
        ):
            reference.contradiction = messages.unlike_clean(math.exp(shift.value))
        else:
            reference.contradiction = ""
        reference.contradicted = reference.contradicted + 1 if reference.contradiction else 0

    def reopen(self, reference: MemberReference) -> None:
        reference.deposit[:] = np.zeros(1, tracking.DEPOSIT)
        reference.law["earlier_time"] = 0.0

    def rebase(self, reference: MemberReference, index: str, shift: float) -> None:
        reference.law["ln_ua"] += shift
        reference.contradicted = 0
        self.reopen(reference)

    def rewind(self, reference: MemberReference) -> None:
        vars(reference).update(vars(replace(self._blank(), law=reference.law)))
        self.reopen(reference)

    def obstacle(self, reference: MemberReference) -> str:
        meters = reference.meters
        is_reading = ((meters["heard"] > 0) | (not meters["heard"].any())) & ~self._silent(reference)
        if untold := messages.untold(self.network, self.name, is_reading.tolist()):
            return untold
        if problems := self._sensor_problems(reference, only_own=False):
            return " ".join(["The sensors disagree:", *problems])
        return messages.beyond_any_ua(self.settings) if reference.impossible else messages.TOO_UNSURE

    def _sensor_problems(self, reference: MemberReference, only_own: bool) -> list[str]:
        sensors, counts = self.network.sensors, self._is_own | (not only_own)
        silent = [str(sensors[k]) for k in np.flatnonzero(self._silent(reference) & counts)]
        suspicions = [each for each in reference.test.suspicions if counts[each.sensors].any()]
        problems = [messages.disagreement(sensors, each) for each in suspicions]
        if problems and not reference.test.trusted_at:
            problems.append("The balances have never closed, so check the order of the `streams` first.")
        return [*problems, f"No valid reading comes from {wording.listed(silent)}."] if silent else problems

    def remark(self, reference: MemberReference, alert: str) -> str:
        return messages.against(self.settings, alert)

    def notes(self, reference: MemberReference | None) -> list[str]:
        notes = messages.about(self.settings, self.network, self.setup.units)
        if reference is None:
            return notes
        problems = self._sensor_problems(reference, only_own=False)
        return [*notes, *problems]
