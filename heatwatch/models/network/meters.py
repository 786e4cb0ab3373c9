"""Which meter disagrees with the rest: the measurement test on a block's mean residuals.

The sensors of one balance cannot be told apart by it. But each one's error would also move the members' UA in its own
way, and a deposit grows slowly. So the likeliest is the one without which every UA is what it was before.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from heatwatch.models.core.kind import Floats

# In standard deviations of a balance between sound instruments.
_OPEN = 3.0  # it is off by more than they could be
_MOVED = 1.2  # or it has moved by this much, and by more than
_WANDERS = 4.0  # this many times its own wander
_HYSTERESIS, _QUIET = 0.6, 0.4  # of either: an open balance closes, and one is so well closed that the UAs are trusted
_LEARNING = 14 * 86400.0  # s, in which a balance shows what is usual
_LOSS_SD, _LOSS_PER_DAY = 0.012, 0.001  # by which a member's ln UA moves anyway
_SHEET_LOSS, _SHEET_SD = 0.3, 0.5  # what to expect of a member that has only its data sheet
_RIVAL = 4.0  # of the misfit: an explanation that is 7 times less likely is still named
_MOST_FAULTS = 3
_UNCHECKED = 1e-3  # a sensor with less redundancy than this is in no balance
_LEFT_OUT = 5.0  # times its error is added to the uncertainty of a sensor that is surely the one


@dataclass
class Suspicion:
    sensors: list[int]  # likeliest first
    errors: list[float]  # that each would have, in the units of its reading


@dataclass
class MeterTest:
    usual: np.ndarray  # each sensor's residual
    losses: np.ndarray  # each member's, when the balances were last closed; NaN if not known
    trusted_at: float = 0.0  # epoch s
    learned: float = 0.0  # s
    wander: float = 0.0  # variance
    suspicions: list[Suspicion] = field(default_factory=list)

    @classmethod
    def blank(cls, sensors: int, has_design: list[bool]) -> "MeterTest":
        return cls(np.zeros(sensors), np.where(has_design, _SHEET_LOSS, np.nan))

    def doubts(self) -> Floats:
        """For each sensor, the standard deviation to add to its own."""
        doubts = np.zeros(len(self.usual))
        for each in self.suspicions:
            doubts[each.sensors] = np.abs(each.errors) * (_LEFT_OUT if len(each.sensors) == 1 else 1.0)
        return doubts

    def judge(self, time: float, length: float, block: "Linearised", is_whole: bool) -> None:
        """`length` is the block's, in s. With a member out of service the balances are others, and none is usual."""
        leniency, self.suspicions = _HYSTERESIS if self.suspicions else 1.0, []
        is_learned = self.learned >= _LEARNING
        least_move = max(_MOVED, _WANDERS * math.sqrt(self.wander)) if is_learned and is_whole else _OPEN
        weights = block.weights.copy()
        while len(self.suspicions) < _MOST_FAULTS:
            fit = _Fit(block, weights)
            opened, moved = fit.largest(block.residuals), fit.largest(block.residuals - self.usual)
            # A move towards a closed balance is a mended sensor.
            level = max(opened / _OPEN, min(moved, 2 * opened) / least_move)
            if level < leniency:
                break
            self.suspicions.append(self._suspect(time, fit, block))
            weights[self.suspicions[-1].sensors[0]] = 0.0
        if self.suspicions or not is_whole:
            return
        if not is_learned:
            self.learned += length
            share = length / self.learned
            self.wander += share * (moved**2 * (share < 1) - self.wander)
            self.usual += share * np.where(weights > 0, block.residuals - self.usual, 0.0)
        if not is_learned or moved < _QUIET * least_move:
            self.losses, self.trusted_at = np.where(fit.is_told, block.losses, np.nan), time

    def _suspect(self, time: float, fit: "_Fit", block: "Linearised") -> Suspicion:
        residuals = block.residuals - self.usual
        scores = fit.scores(residuals)
        errors = scores / np.sqrt(np.where(fit.is_checked, fit.redundancy * fit.weights, np.inf))
        # With every sensor believed, and then without each in turn.
        changes = block.losses - fit.effects @ block.residuals - self.losses
        changes = changes[:, None] + fit.effects * errors
        sd = _LOSS_SD + _LOSS_PER_DAY * abs(time - self.trusted_at) / 86400 if self.trusted_at else _SHEET_SD
        # Student's t, so that one member's cleaning does not decide.
        unrest = np.nansum(5 * np.log1p((changes[fit.is_told] / sd) ** 2 / 4), axis=0)
        unexplained = (np.max(scores**2) - scores**2) / (0.1 + 0.01 * np.max(scores**2))
        misfit = np.where(fit.is_checked, unexplained + unrest, np.inf)
        order = [int(j) for j in np.argsort(misfit, kind="stable") if misfit[j] < misfit.min() + _RIVAL]
        return Suspicion(order, errors[order].tolist())


@dataclass(frozen=True)
class Linearised:
    """The network, linearised at a block's last step."""

    residuals: Floats  # the block's means
    weights: Floats  # of sound sensors; 0 for those that did not read
    slopes: Floats  # of the sensors, by the unknowns
    prior_weights: Floats
    losses: Floats  # of the members
    ua_slopes: Floats


class _Fit:
    """Weighted least squares on the linearised balances."""

    def __init__(self, block: Linearised, weights: Floats) -> None:
        weighted = block.slopes.T * weights
        normal = weighted @ block.slopes + np.diag(block.prior_weights)
        scale = np.diagonal(normal) ** -0.5
        covariance = np.linalg.inv(normal * scale * scale[:, None]) * scale * scale[:, None]
        gain = covariance @ weighted
        self.weights, self._projection = weights, np.eye(len(weights)) - block.slopes @ gain
        self.redundancy = np.diagonal(self._projection)
        self.is_checked = (self.redundancy > _UNCHECKED) & (weights > 0)
        self.effects = block.ua_slopes @ gain  # of each sensor on each member's ln UA
        self.is_told = np.sum(block.ua_slopes @ covariance * block.ua_slopes, axis=1) < 0.15**2
        self._scale = np.sqrt(weights / np.where(self.is_checked, self.redundancy, np.inf))

    def scores(self, residuals: Floats) -> Floats:
        """Each sensor's residual, in its own standard deviations."""
        return self._scale * (self._projection @ residuals)

    def largest(self, residuals: Floats) -> float:
        return float(np.abs(self.scores(residuals)).max())
