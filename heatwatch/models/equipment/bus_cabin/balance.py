"""The energy of each trip, or of each block of service, against what the weather and the warm-up call for.

    mean HVAC input = Σ coefficient · mean nominal heat flow        W

The filter lets wear move only slowly, and puts a sudden misfit down to disturbances. This regression has no memory,
so it shows a sudden or a large loss at once. It is too coarse for a small one. Its index is ln(expected / measured).
Its constants were chosen on the simulated bus and on twelve trips of a real car.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from heatwatch.models.core.kind import Flags, Floats
from heatwatch.models.core.storage import realign
from heatwatch.models.core.units import ZERO_CELSIUS
from heatwatch.models.equipment.bus_cabin import loads, thermal
from heatwatch.models.equipment.bus_cabin.body import Body
from heatwatch.models.equipment.bus_cabin.readings import Journey
from heatwatch.models.estimators.lumped.lag import Lag
from heatwatch.models.judgement.evidence import Shift
from heatwatch.models.numerics.regression import ridge, robust_variance

MODES = {"heating_energy": 1, "cooling_energy": -1}  # the sign of the HVAC's heat
# Each coefficient's mean and standard deviation. `whole` is the sum of the others at their means.
_PRIORS = {
    "losses": (1.0, 0.4),
    "losses_by_outside": (0.0, 0.3),
    "losses_by_speed": (0.0, 0.5),
    "doors": (1.0, 0.7),
    "people": (1.0, 0.3),
    "sun": (0.7, 0.4),
    "moisture": (0.0, 0.7),
    "quick_warm_up": (1.0, 0.7),
    "slow_warm_up": (1.0, 0.7),
    "constant": (0.0, 0.03),
    "whole": (0.0, 0.6),
}
_TERMS = list(_PRIORS)
_MEAN, _SD = np.array(list(_PRIORS.values())).T
_QUICK, _SLOW = 300.0, 2200.0  # s: the air with the panels, and the seats
_MILD, _KELVINS = ZERO_CELSIUS + 15, 20.0

_SHORTEST = 600.0  # s of service in a block
_LEAST_WORK = 0.08  # of the rated output, as a block's mean
_ONE_MODE = 0.9  # of the HVAC's input, which a block must have in one mode
_LEAST_BLOCKS = 6  # before a mode is judged
_FIRST_SCATTER, _LEAST_SCATTER, _FIRST_WORTH = 0.12, 0.06, 3  # relative; the first counts as this many blocks
_LEAST_ERROR = 0.015  # of the rated output
_LEAST_SD = 0.11  # of the index. So it stays silent where a leakier body or door is the likelier cause
_LEAST_HEALTH, _LEAST_SCALE = 0.05, 0.3  # of the measured input: keep the logarithm and its error finite
_ORDINARY = 2.5  # standard deviations, within which a block may teach
_RENEWAL = 0.3  # the weight of a block in the level that is shown


class Block(NamedTuple):
    """Means over the steps in service, in W and with the sign of its mode."""

    mode: str
    flows: Floats
    measured: float


@dataclass
class Regression:
    """One mode's."""

    terms: list[str] = field(default_factory=_TERMS.copy)
    coefficients: Floats = field(default_factory=_MEAN.copy)
    covariance: Floats = field(default_factory=lambda: np.diag(_SD**2))
    scatter: float = _FIRST_SCATTER
    blocks: int = 0  # that it has learned from
    correction: float = 0.0  # of the index, where the baseline turned out to be worn
    level: float = math.nan  # the index of late
    level_sd: float = math.nan

    @classmethod
    def fit(cls, blocks: list[Block], rated: float) -> "Regression":
        """Its scatter is that of the leave-one-out residuals, so that a few blocks do not look surer than they are."""
        found = cls(blocks=len(blocks))
        if not blocks:
            return found
        flows, measured = np.array([each.flows for each in blocks]), np.array([each.measured for each in blocks])
        residual = np.zeros(len(blocks))
        for _ in range(3):
            weights = 1 / robust_variance(residual, found._noise(measured, rated))
            shift, found.covariance = ridge(flows, measured - flows @ _MEAN, weights, _SD)
            found.coefficients = _MEAN + shift
            leverage = weights * np.sum(flows @ found.covariance * flows, axis=1)
            residual = (measured - flows @ found.coefficients) / (1 - leverage)
            squares = np.minimum((residual / measured) ** 2, (_ORDINARY * _FIRST_SCATTER) ** 2)
            variance = (squares.sum() + _FIRST_WORTH * _FIRST_SCATTER**2) / (len(blocks) + _FIRST_WORTH)
            found.scatter = max(math.sqrt(variance), _LEAST_SCATTER)
        return found

    def realign(self) -> None:
        self.coefficients = realign(self.coefficients, self.terms, _TERMS, _MEAN)
        self.covariance = realign(self.covariance, self.terms, _TERMS, np.diag(_SD**2), axes=(0, 1))
        self.terms = _TERMS.copy()

    def judge(self, block: Block, rated: float) -> Shift | None:
        if self.blocks < _LEAST_BLOCKS:
            return None
        expected = float(block.flows @ self.coefficients) * math.exp(-self.correction)
        scale = max(expected, _LEAST_SCALE * block.measured)
        error = math.sqrt(block.flows @ self.covariance @ block.flows + (_LEAST_ERROR * rated) ** 2)
        return Shift(
            value=math.log(max(expected / block.measured, _LEAST_HEALTH)),
            variance=self.scatter**2,
            model_sd=math.hypot(error / scale, _LEAST_SD),
            is_sum=True,
        )

    def show(self, shift: Shift) -> None:
        weight = 1.0 if math.isnan(self.level) or abs(shift.value - self.level) > _ORDINARY * self.scatter else _RENEWAL
        self.level = weight * shift.value + (1 - weight) * float(np.nan_to_num(self.level))
        self.level_sd = shift.model_sd

    def grow(self, block: Block, rated: float) -> None:
        """Learn from a block while there are few, and later only from one in new circumstances that looks ordinary."""
        measured = block.measured * math.exp(self.correction)
        cross, residual = self.covariance @ block.flows, measured - block.flows @ self.coefficients
        unknown, noise = block.flows @ cross, self._noise(np.array(measured), rated)
        is_new = unknown > noise / 2 and residual**2 < _ORDINARY**2 * (unknown + noise)
        if self.blocks < _LEAST_BLOCKS or is_new:
            self.coefficients = self.coefficients + cross * residual / (unknown + noise)
            self.covariance = self.covariance - np.outer(cross, cross) / (unknown + noise)
            self.blocks += 1

    def _noise(self, measured: Floats, rated: float) -> Floats:
        return (self.scatter * measured) ** 2 + (_LEAST_ERROR * rated) ** 2


@dataclass
class Balance:
    modes: dict[str, Regression] = field(default_factory=lambda: {mode: Regression() for mode in MODES})
    quick: Lag = field(default_factory=Lag)  # of the cabin's temperature
    slow: Lag = field(default_factory=Lag)
    sums: dict[str, float] = field(default_factory=dict)  # of the open block

    @classmethod
    def learn(cls, body: Body, journey: Journey, running: Flags, *, step: float, block: float) -> "Balance":
        found = cls()
        columns, numbers = found._columns(body, journey), journey.time // block
        blocks = []
        for number in np.unique(numbers[running]):
            rows = running & (numbers == number)
            found.sums = {name: float(values[rows].sum()) for name, values in columns.items()}
            blocks.append(found.block(body, step))
        found.sums = {}
        for mode in MODES:
            found.modes[mode] = Regression.fit([b for b in blocks if b and b.mode == mode], body.rated_output)
        return found

    def add(self, body: Body, journey: Journey, running: Flags) -> None:
        """In the order of the steps, so that no split into batches changes the rounding."""
        columns = self._columns(body, journey)
        rows = np.vstack([[self.sums.get(name, 0.0) for name in columns], np.array([*columns.values()]).T[running]])
        self.sums = dict(zip(columns, rows.cumsum(axis=0)[-1].tolist(), strict=True))

    def block(self, body: Body, step: float) -> Block | None:
        """The open block, if the HVAC has worked long and hard enough in one mode."""
        sums = self.sums
        if not sums or sums["steps"] * step < _SHORTEST:
            return None
        measured = abs(sums["hvac"]) / sums["steps"]
        if measured < _LEAST_WORK * body.rated_output or abs(sums["hvac"]) < _ONE_MODE * sums["work"]:
            return None
        mode = next(mode for mode, sign in MODES.items() if sign * sums["hvac"] > 0)
        return Block(mode, MODES[mode] * np.array([sums.get(name, 0.0) for name in _TERMS]) / sums["steps"], measured)

    def _columns(self, body: Body, journey: Journey) -> dict[str, Floats]:
        """The heat that each cause asks of the HVAC, W; and what it gave."""
        cabin, outside = journey.x["cabin_temperature"], journey.x["outside_temperature"]
        warmer, fresh = cabin - outside, loads.AIR_HEAT * thermal.fresh_air(body)
        losses = (loads.conductance(body, journey.speed) + fresh) * warmer
        capacity = {node.name: node.capacity for node in thermal.network(body).nodes}
        quick, slow = self.quick.follow(journey.time, cabin, _QUICK), self.slow.follow(journey.time, cabin, _SLOW)
        flows = {
            "losses": losses,
            "losses_by_outside": losses * (outside - _MILD) / _KELVINS,
            "losses_by_speed": fresh * warmer * thermal.relative_speed(journey.speed),
            "doors": loads.AIR_HEAT * thermal.door_air(body) * journey.doors * warmer,
            "people": -thermal.SENSIBLE * loads.people(body, journey.passengers),
            "sun": -journey.sun,
            "moisture": -loads.AIR_LATENT * thermal.fresh_air(body) * journey.moisture,
            "quick_warm_up": (capacity["air"] + capacity["shell"] / 2) / _QUICK * (cabin - quick),
            "slow_warm_up": capacity["interior"] / _SLOW * (cabin - slow),
            "constant": np.full(len(cabin), body.rated_output),
        }
        flows["whole"] = sum((_PRIORS[name][0] * values for name, values in flows.items()), 0 * cabin)
        return flows | {"hvac": journey.hvac, "work": np.abs(journey.hvac), "steps": np.ones(len(cabin))}
