"""Pressure drop, corrected for flow and temperature: a second witness, and one that knows its side."""

from dataclasses import dataclass

import numpy as np

from heatwatch.models.core.kind import Floats, Steps
from heatwatch.models.equipment.heat_exchanger.points import OK, Points
from heatwatch.models.equipment.heat_exchanger.spec import HOT_DP
from heatwatch.models.estimation.baseline import LEAST_STEPS
from heatwatch.models.estimation.channel import Channel, Samples, has_moved, regress
from heatwatch.models.estimation.cusum import Pace
from heatwatch.models.estimation.cycle import Cycle

_EXPONENT = 1.8  # of the flow, for turbulent flow; the baseline corrects it
# Of ln dp: a constant, ln flow, its square, the temperature in K, and the gauge's zero error.
_PRIOR = np.array([100.0, 0.4, 0.05, 0.004, 0.01])


@dataclass
class PressureDrop:
    side: int
    reference: tuple[float, float]  # ln flow, and the inlet temperature
    coefficients: Floats
    variance: float
    channel: Channel
    cycle: Cycle

    @classmethod
    def learn(cls, side: int, steps: Steps, points: Points, now: float, pace: Pace) -> "PressureDrop | None":
        """None if the baseline has too few readings of this side's pressure drop."""
        rows = (points["status"] == OK) & (steps.mean[:, HOT_DP + side] > 0)
        if rows.sum() < LEAST_STEPS:
            return None
        steps, points = steps.rows(rows), points[rows]
        reference = (float(np.median(points["ln_flow"][:, side])), float(np.median(points["inlet"][:, side])))
        value, features = _terms(side, reference, steps, points)
        moved = float(has_moved(features[:, 1]))
        taught = np.array([1, moved, moved, 1, 0])
        residual = value - np.median(value)
        for _ in range(5):
            variance = max(float(np.median(residual**2)) * 2.2, 0.003**2)
            weight = 1 / (variance + residual**2 / 5)
            coefficients = regress(features * taught, value, weight * min(1, 100 / len(value)), _PRIOR)[0]
            residual = value - features @ coefficients
        samples = Samples(residual, variance + residual**2 / 5, features)
        channel = Channel.learn(steps.time // pace.block, samples, _PRIOR, taught)
        return cls(side, reference, coefficients, variance, channel, Cycle(now))

    def add(self, steps: Steps, points: Points) -> Floats:
        """Pool the steps, and return each one's pressure drop over the clean one."""
        value, features = _terms(self.side, self.reference, steps, points)
        rise = value - (features * self.coefficients).sum(axis=1)
        self.channel.add(Samples(np.clip(rise, -1.0, 2.0), np.full(len(rise), self.variance), features))
        return np.exp(rise)


def _terms(side: int, reference: tuple[float, float], steps: Steps, points: Points) -> tuple[Floats, Floats]:
    drop = steps.mean[:, HOT_DP + side]
    running = (points["status"] == OK) & (drop > 0)
    flow = np.where(running, points["ln_flow"][:, side] - reference[0], 0.0)
    warmer = points["inlet"][:, side] - reference[1]
    features = np.column_stack([np.ones_like(flow), flow, flow**2, warmer, np.exp(-_EXPONENT * flow)])
    return np.log(np.where(running, drop, np.nan)) - _EXPONENT * flow, features
