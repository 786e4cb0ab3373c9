"""Shares a block's shifts out among faults and sensors."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from heatwatch.models.core.faults import Fault
from heatwatch.models.core.kind import Floats
from heatwatch.models.judgement import constants
from heatwatch.models.judgement.cycle import Evidence, Rules
from heatwatch.models.judgement.diagnosis import Cause, Hypothesis, cone, explain
from heatwatch.models.judgement.evidence import Shifts, is_usable


@dataclass
class Pool:
    """The last few blocks, whose mean shows a sensor's small effects better than one block does."""

    values: list[dict[str, float]] = field(default_factory=list)
    variances: list[dict[str, float]] = field(default_factory=list)

    def add(self, shifts: Shifts) -> None:
        has_jumped = self.values and any(
            (shift.value - self.mean(name)[0]) ** 2 > constants.JUMP_SDS**2 * shift.variance
            for name, shift in shifts.indices.items()
            if name in self.values[-1]
        )
        kept = slice(len(self.values) if has_jumped else 1 - constants.POOLED_BLOCKS, None)
        self.values = [*self.values[kept], {name: shift.value for name, shift in shifts.indices.items()}]
        self.variances = [*self.variances[kept], {name: shift.variance for name, shift in shifts.indices.items()}]

    def mean(self, name: str) -> tuple[float, float]:
        """With its variance."""
        blocks = [(a[name], b[name]) for a, b in zip(self.values, self.variances, strict=True) if name in a]
        weight = sum(1 / variance for _, variance in blocks)
        return sum(value / variance for value, variance in blocks) / weight, 1 / weight


@dataclass(kw_only=True)
class Blame:
    evidence: dict[str, Evidence] = field(default_factory=dict)  # by the fault's key
    explained: dict[str, float] = field(default_factory=dict)  # how far other faults have moved its index, as a loss
    lookalikes: dict[str, list[Cause]] = field(default_factory=dict)  # what else would explain its loss
    # The loss that every likely hypothesis puts down to some new fault, and the fault whose index shows it.
    unnamed: tuple[Fault, Evidence] | None = None
    candidates: list[Cause] = field(default_factory=list)  # all that the likely hypotheses blame, likeliest first
    drift: float = 0.0  # the effect of the best hypothesis' sensor, over what is ordinary
    is_drift_sure: bool = False  # no likely hypothesis does without a sensor


class Weighing:
    """One block, against the faults of a kind."""

    def __init__(self, faults: Sequence[Fault], shifts: Shifts, pool: Pool, time: float) -> None:
        self.shifts, self.time = shifts, time
        self.faults = [fault for fault in faults if fault.index in shifts.indices]
        self.names = [name for name, shift in shifts.indices.items() if not shift.is_sum]
        self.latest = np.array([shifts.indices[name].value for name in self.names])
        if shifts.covariance is None:
            self.pooled, noise = np.array([pool.mean(name) for name in self.names]).reshape(-1, 2).T
            model_sd = np.array([shifts.indices[name].model_sd for name in self.names])
            self.covariance = np.diag(noise + model_sd**2 + (constants.PROPORTION_ERROR * self.pooled) ** 2)
            self._information: np.ndarray = np.eye(len(self.names))
        else:  # a filter has done the averaging
            self.pooled, self.covariance = self.latest, shifts.covariance
            self._information = np.linalg.inv(shifts.covariance)
        self._wholes = {fault.key: self._alone(fault) for fault in self.faults}

    def blame(self, rules: Mapping[str, Rules], confirmed: Collection[str], improving: Collection[str]) -> Blame:
        """`confirmed` and `improving` hold the keys of faults that stand, and of those that have just been mended."""
        hypotheses = self._hypotheses(rules, confirmed, improving)
        best = hypotheses[0]
        rivals = [each for each in hypotheses if each.cost < best.cost + self.shifts.rival_odds]
        blame = Blame(candidates=list({cause.name: cause for each in rivals for cause in each.effects}.values()))
        sure: dict[str, list[float]] = {}  # under each rival, the loss that no sensor or standing fault explains
        for fault in self.faults:
            if fault.index in self.names and (whole := self._wholes[fault.key]):
                others = self._others(fault, best, lambda cause: cause.nature != "sensor")
                doubting = [each for each in rivals if each is best or _casts_doubt(each, fault)]
                losses = [self._left(fault, whole, self._others(fault, each, lambda _: True)) for each in doubting]
                sure[fault.key] = [self._left(fault, whole, self._others(fault, each, _is_no_news)) for each in rivals]
                loss = self._left(fault, whole, others)
                allowance = max(abs(loss) - min(map(abs, losses)), 0.0)
                blame.evidence[fault.key] = whole._replace(loss=loss, allowance=allowance)
                moved = 0.0 if others is None else others.item(self.names.index(fault.index))
                blame.explained[fault.key] = fault.sign * moved
                without = [each for each in hypotheses if all(cause.name != fault.alert for cause in each.effects)]
                blame.lookalikes[fault.key] = [cause for each in without for cause in each.effects if cause.price]
        for fault in self.faults:
            if fault.index not in self.names and (whole := self._wholes[fault.key]):
                # A sum is worth an alert only while no part is known to be the cause.
                named = [
                    key for key, each in blame.evidence.items() if each.sure_loss > rules[key].slack(each.model_sd)
                ]
                blame.evidence[fault.key] = whole._replace(allowance=abs(whole.loss) * bool(named))
        unconfirmed = [f for f in self.faults if f.key in sure and f.key not in confirmed and not f.is_witness]
        if unconfirmed:
            blame.unnamed = self._unnamed(unconfirmed, blame.evidence, sure, rivals, rules)
        if best.sensor and not any(self._is_mere_gain(each) for each in rivals):
            tolerance = [self.shifts.indices[name].tolerance for name in self.names]
            blame.drift = float(np.max(np.abs(best.effects[best.sensor]) / tolerance))
            blame.is_drift_sure = all(each.sensor for each in rivals)
        return blame

    def _hypotheses(
        self, rules: Mapping[str, Rules], confirmed: Collection[str], improving: Collection[str]
    ) -> list[Hypothesis]:
        least = min((rule.min_loss for rule in rules.values()), default=math.inf) / 2
        ordinary = np.minimum([self.shifts.indices[name].tolerance for name in self.names], least) / 2
        has_moved = np.maximum(np.abs(self.latest), np.abs(self.pooled)) > np.maximum(
            ordinary, np.sqrt(self.covariance.diagonal())
        )
        if not has_moved.any() or (not confirmed and self._is_slight(rules)):  # most blocks are spared the search
            return [Hypothesis(0.0, {})]
        return explain(self.pooled, self.covariance, self._causes(confirmed, improving))

    def _is_slight(self, rules: Mapping[str, Rules]) -> bool:
        """No loss is large enough to count, and chance explains the shifts for less than any cause would cost."""
        if any(each and abs(each.loss) > rules[key].slack(each.model_sd) for key, each in self._wholes.items()):
            return False
        return bool(self.pooled @ np.linalg.solve(self.covariance, self.pooled) / 2 < constants.FAULT_PRICE)

    def _causes(self, confirmed: Collection[str], improving: Collection[str]) -> list[Cause]:
        causes = []
        standing = {fault.alert for fault in self.faults if fault.key in confirmed}
        for fault in (fault for fault in self.faults if fault.index in self.names):
            ranges = {**fault.also, fault.index: (fault.sign, fault.sign)}
            rays, own = cone(tuple(ranges.get(name, (0, 0)) for name in self.names)), self.names.index(fault.index)
            price = 0.0 if fault.alert in standing else constants.FAULT_PRICE
            causes.append(Cause(name=fault.alert, nature="fault", price=price, rays=rays, index=own))
            if fault.sign * self.pooled[own] < 0 and can_start_worn(fault, self.faults):
                price = constants.FAULT_PRICE if fault.key in improving else constants.SENSOR_PRICE
                causes.append(Cause(name=f"no {fault.alert}", nature="recovery", price=price, rays=-rays, index=own))
        for signal, effects in self.shifts.signatures().items():
            ray = np.array([effects.get(name, 0.0) for name in self.names])
            rays = np.column_stack([ray, -ray])
            causes.append(Cause(name=signal, nature="sensor", price=constants.SENSOR_PRICE, rays=rays))
        return causes

    def _alone(self, fault: Fault) -> Evidence | None:
        """The fault's evidence if nothing else were wrong. None if its index says nothing."""
        shift = self.shifts.indices[fault.index]
        loss, variance = fault.sign * shift.value, 0.0
        if self.shifts.covariance is not None and not shift.is_sum:
            own = self.names.index(fault.index)
            loss, variance = self._along(fault, self.latest), 1 / float(self._information[own, own])
        model_sd = math.sqrt(shift.model_sd**2 + variance)
        if not (shift.is_watched and is_usable(loss, model_sd)):
            return None
        variance += shift.variance
        return Evidence(time=self.time, loss=loss, variance=variance, model_sd=model_sd, scale=shift.scale)

    def _along(self, fault: Fault, movement: Floats) -> float:
        """The fault's loss that best fits a movement of the indices, by generalised least squares."""
        own = self.names.index(fault.index)
        return fault.sign * float(self._information[own] @ movement / self._information[own, own])

    def _others(self, fault: Fault, hypothesis: Hypothesis, counts: Callable[[Cause], bool]) -> Floats | None:
        """How far the hypothesis' other causes move each index. None if it has none."""
        own, total = self.names.index(fault.index), None
        for cause, effect in hypothesis.effects.items():
            if cause.index != own and cause.name != fault.alert and counts(cause):
                total = effect if total is None else total + effect
        return total

    def _left(self, fault: Fault, whole: Evidence, others: Floats | None) -> float:
        """Other causes may explain a loss or a gain away, but never make one."""
        return whole.loss if others is None else towards_zero(whole.loss, self._along(fault, others))

    def _unnamed(
        self,
        faults: Sequence[Fault],
        evidence: Mapping[str, Evidence],
        losses: Mapping[str, list[float]],
        rivals: Sequence[Hypothesis],
        rules: Mapping[str, Rules],
    ) -> tuple[Fault, Evidence]:
        def excess(pair: tuple[Fault, float]) -> float:
            return pair[1] - rules[pair[0].key].slack(evidence[pair[0].key].model_sd)

        worst = [max(((fault, losses[fault.key][n]) for fault in faults), key=excess) for n in range(len(rivals))]
        if not rivals[0].sensor:  # a sensor that is less likely than a fault excuses half of the loss, and not all
            halved = (worst[0][0], worst[0][1] / 2)
            worst = [max(pair, halved, key=excess) if r.sensor else pair for pair, r in zip(worst, rivals, strict=True)]
        fault, loss = min(worst, key=excess)
        shown = max(evidence[fault.key].loss, loss)
        return fault, evidence[fault.key]._replace(loss=shown, allowance=shown - loss if shown > 0 else 0.0)

    @staticmethod
    def _is_mere_gain(hypothesis: Hypothesis) -> bool:
        return not hypothesis.sensor and any(cause.nature == "recovery" for cause in hypothesis.effects)


def _casts_doubt(rival: Hypothesis, fault: Fault) -> bool:
    """A rival that pays for this fault too differs only on its size.

    A witness is finer than the other indices, so a fault that fits within their errors could always excuse it.
    """
    is_accused = any(cause.name == fault.alert and cause.price for cause in rival.effects)
    return bool(rival.sensor) or not (is_accused or fault.is_witness)


def _is_no_news(cause: Cause) -> bool:
    return cause.nature != "fault" or not cause.price


def can_start_worn(fault: Fault, faults: Sequence[Fault]) -> bool:
    """A move the other way is an improvement only if it is no fault itself."""
    return fault.can_start_worn and all(other.sign == fault.sign for other in faults if other.index == fault.index)


def towards_zero(loss: float, explained: float) -> float:
    return min(max(loss - explained, min(loss, 0.0)), max(loss, 0.0))
