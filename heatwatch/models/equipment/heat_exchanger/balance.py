"""Fouling or sensor? Fouling leaves the heat balance closed; a drifting sensor opens it."""

import math
from dataclasses import dataclass, field

from heatwatch.models.core.kind import Floats
from heatwatch.models.equipment.heat_exchanger import clean, tracker
from heatwatch.models.equipment.heat_exchanger.points import HEAT_METER, Wiring
from heatwatch.models.equipment.heat_exchanger.spec import NAMES
from heatwatch.models.estimation.channel import Block
from heatwatch.models.estimation.cusum import Cusum, Pace

# A shift of the balance is ordinary if it is less than a thermometer's error of 1.2 K would cause, within bounds.
_ORDINARY_ERROR, _LEAST_FAULT, _SURE_FAULT = 1.2, 0.012, 0.04
_PER_LOSS = 0.04  # fouling moves the temperatures, and with them the effect of heat loss and sensor bias
_RECENT = 4  # blocks


def signatures(p: Floats, wiring: Wiring, health: Block, balance: Block) -> dict[str, float]:
    """For each sensor, the change in ln health that its error fakes per unit of imbalance."""
    share, tilt = clean.reference_share(p), p[clean.TILT]
    meters = (share * p[clean.EXPONENT] - (1 - tilt), tilt - (1 - share) * p[clean.EXPONENT + 1])
    thermometers = health.features[tracker.SENSORS] / balance.features[tracker.SENSORS]
    found = {}
    for side, source in enumerate(wiring.sources):
        if source == HEAT_METER:  # this side's temperatures then cancel out of the balance
            found["duty"] = float(meters[side])
        else:
            found[NAMES[4 + side]] = float(meters[side])
            found |= {NAMES[j]: float(thermometers[j]) for j in (2 * side, 2 * side + 1)}
    return found


@dataclass
class Balance:
    """Watches the heat balance, block by block."""

    recent: list[tuple[float, float, float]] = field(default_factory=list)  # imbalance, its variance, ln health
    high: Cusum = field(default_factory=Cusum)
    low: Cusum = field(default_factory=Cusum)
    mending: Cusum = field(default_factory=Cusum)
    open_since: float | None = None
    last_sound: tuple[float, float] = (0.0, 0.0)  # imbalance and ln health when it was last beyond doubt

    @property
    def level(self) -> tuple[float, float, float]:
        """The recent imbalance, its variance, and ln health over the same blocks."""
        weight = sum(1 / variance for _, variance, _ in self.recent)
        imbalance, ln_health = (sum(block[i] / block[1] for block in self.recent) / weight for i in (0, 2))
        return imbalance, 1 / weight, ln_health

    def observe(self, time: float, balance: Block, health: Block, wander: float, loss: float, pace: Pace) -> None:
        """`loss` is the fouling that is already confirmed."""
        self.recent = [*self.recent[1 - _RECENT :], (balance.value, balance.variance, health.value)]
        ordinary = _ORDINARY_ERROR * float(abs(balance.features[tracker.SENSORS]).min())
        slack = (
            max(min(ordinary, _SURE_FAULT), _LEAST_FAULT, 3 * math.sqrt(balance.doubt**2 + wander)) + _PER_LOSS * loss
        )
        if self.open_since is not None:
            if self.mending.add(time, 0.6 * slack - abs(self.level[0]), 2 * slack, balance.variance, pace):
                vars(self).update(vars(Balance(self.recent)))
            return
        for test, sign in ((self.high, 1), (self.low, -1)):
            if test.add(time, sign * balance.value - slack, 2 * slack, balance.variance, pace):
                self.open_since = test.since
        imbalance, _, ln_health = self.level
        if abs(imbalance) < slack / 4:
            self.last_sound = imbalance, ln_health

    def excuse(self, balance: Block, faked: dict[str, float]) -> float:
        """The largest loss that one drifting sensor could be faking, given how far the balance has moved."""
        imbalance, variance, _ = self.level
        if (balance.value - imbalance) ** 2 > 9 * balance.variance:  # a jump, which the mean would blunt
            imbalance, variance = balance.value, balance.variance
        beyond_noise = math.copysign(max(abs(imbalance) - 1.7 * math.sqrt(variance + balance.doubt**2), 0.0), imbalance)
        return max(0.0, *(-ratio * beyond_noise for ratio in faked.values()))

    def suspects(self, faked: dict[str, float], health_error: float) -> list[str]:
        """The sensors whose error would explain both the imbalance and the apparent health, likeliest first."""
        imbalance, _, ln_health = self.level
        moved, seen = imbalance - self.last_sound[0], ln_health - self.last_sound[1]
        misfit = {
            name: abs(seen - ratio * moved) / math.hypot(health_error, 0.15 * moved, 0.25 * ratio * moved)
            for name, ratio in faked.items()
        }
        ranked = sorted(misfit, key=lambda name: misfit[name])
        return [name for name in ranked if misfit[name] < misfit[ranked[0]] + 2]
