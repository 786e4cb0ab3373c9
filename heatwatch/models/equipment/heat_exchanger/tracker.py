"""The extended Kalman filter that follows an exchanger's health.

Only the slow parameters have a covariance. The metal's sensitivities to them are carried along as nudged
copies of the model, so a step costs in proportion to the number of cells, not to its cube.

The health at an operating point is `exp(level (1 + side d_share + flow d_ln_ua))`, where `d_share` and
`d_ln_ua` are the changes in the hot film's share and in the clean UA since the reference point. `flow` is 1
for a deposit of fixed resistance and 0 for a weakened film; `side` is positive when the hot film has lost more.
"""

import math
from dataclasses import dataclass

import numpy as np

from heatwatch.models.core.kind import Floats
from heatwatch.models.equipment.heat_exchanger import clean
from heatwatch.models.equipment.heat_exchanger.points import FLOW_EFFECT, IDLE, OK, SUSPECT, Points
from heatwatch.models.estimation import ekf
from heatwatch.models.numerics.compiled import compiled

LEVEL, IMBALANCE, SIDE, FLOW = range(4)  # the filter's state
STILL, UNREST, HEALTH_NOISE, BALANCE_NOISE = range(4)  # variances: K2, per K2 of unrest, and two relative ones
_NOW, _HEALTHIER, _TILTED, _CLEAN = range(4)  # the copies of the model
# What the filter remembers of the last step: time, inlets, ln flows, unrest, outliers in a row, time of a start.
_TIME, _INLET, _LN_FLOW, _UNREST, _OUTLIERS, _STARTED = 0, 1, 3, 5, 6, 7

NUDGE = 1e-5

# A residual's sensitivities: 1, two ln flows, warming, the flows' squares, four temperature sensors, the leak.
FEATURES = 11
SENSORS = slice(6, 10)

# Pairs are ln health, then imbalance; or hot, then cold.
TRACKED = np.dtype(
    [
        ("status", "i8"),
        ("apparent", "f8", (2,)),  # what this step alone says; NaN if nothing
        ("variance", "f8", (2,)),
        ("inverse", "f8", (2, 2)),  # from the outlets' residuals to `apparent`
        ("features", "f8", (2, FEATURES)),
        ("unrest", "f8"),  # K
        ("state", "f8", (4,)),
        ("level_variance", "f8"),
        ("scale", "f8"),  # ln health here over the level
        ("ua_clean", "f8"),
        ("duty", "f8", (2,)),  # W: now, and if clean
        ("clean_outlet", "f8", (2,)),
    ]
)
Tracked = np.ndarray


@dataclass
class Tracker:
    layout: int
    parameters: Floats
    noise: Floats
    drift: Floats  # variance per s of each state
    state: Floats
    covariance: Floats
    memory: Floats
    last: Floats

    @classmethod
    def fixed(cls, layout: int, parameters: Floats, noise: Floats) -> "Tracker":
        """A filter that is sure of a clean exchanger. Give it drift and covariance to let it move."""
        memory = np.tile(clean.new_memory(layout), (4, 1))
        last = np.array([-np.inf, 0, 0, 0, 0, 0, 0, -np.inf])
        return cls(layout, parameters, noise, np.zeros(4), np.array([0, 0, 0, 0.5]), np.zeros((4, 4)), memory, last)

    def track(self, points: Points, step: float, gate: float = ekf.GATE) -> Tracked:
        out = np.zeros(len(points), TRACKED)
        _track(
            out,
            points,
            self.layout,
            self.parameters,
            self.noise,
            self.drift,
            self.state,
            self.covariance,
            self.memory,
            self.last,
            step,
            gate,
        )
        return out


@compiled
def reopen(covariance: Floats) -> None:
    """Let the level and the imbalance jump."""
    if covariance[LEVEL, LEVEL] > 0:
        covariance[LEVEL, LEVEL] += ekf.JUMP**2
    if covariance[IMBALANCE, IMBALANCE] > 0:
        covariance[IMBALANCE, IMBALANCE] += 0.05**2


@compiled
def _unrest(point: np.record, last: Floats, dt: float, settling: float, step: float) -> float:
    """How far from steady the step was, as K: within itself, since the last step, and from earlier upsets."""
    squared = point.unrest**2
    span = point.inlet[0] - point.inlet[1]
    for side in range(2):
        if dt < 3 * step + 3 * settling:
            squared += (point.inlet[side] - last[_INLET + side]) ** 2 / 4
            squared += (FLOW_EFFECT * span * (point.ln_flow[side] - last[_LN_FLOW + side])) ** 2 / 4
        last[_INLET + side], last[_LN_FLOW + side] = point.inlet[side], point.ln_flow[side]
    last[_UNREST] = max(math.sqrt(squared), last[_UNREST] * math.exp(-dt / settling))
    return last[_UNREST]


@compiled
def _sensor_effects(effects: Floats, p: Floats, point: np.record, outlets: Floats) -> None:
    """Each outlet's residual per K of error in each temperature sensor, and per unit of leak."""
    span = point.inlet[0] - point.inlet[1]
    hot = min(max((point.inlet[0] - outlets[0]) / span, 0.0), 1.0)
    cold = min(max((outlets[1] - point.inlet[1]) / span, 0.0), 1.0)
    effects[0, 0], effects[0, 1], effects[0, 2], effects[0, 3] = hot - 1, 1.0, -hot, 0.0
    effects[1, 0], effects[1, 1], effects[1, 2], effects[1, 3] = -cold, 0.0, cold - 1, 1.0
    lost = (point.inlet[1] + span / 2 - clean.AMBIENT) * p[clean.REFERENCE_RATE] / 2
    rates = clean.rates(p, point, 0.0)
    effects[0, 4], effects[1, 4] = -lost / rates[0], -lost / rates[1]


@compiled
def _explain(
    row: np.record,
    residual: Floats,
    slopes: Floats,
    effects: Floats,
    offsets: tuple[float, float, float],
    temperature_variance: float,
    noise: Floats,
) -> None:
    """Read the residuals as a change of health and of imbalance. One outlet alone tells only the health."""
    both = not (math.isnan(residual[0]) or math.isnan(residual[1]))
    determinant = slopes[0, 0] * slopes[1, 1] - slopes[0, 1] * slopes[1, 0]
    for side in range(2):
        if both:
            row.inverse[0, side] = (1 - 2 * side) * slopes[1 - side, 1] / determinant
            row.inverse[1, side] = (2 * side - 1) * slopes[1 - side, 0] / determinant
        elif not math.isnan(residual[side]):
            row.inverse[0, side] = 1 / slopes[side, 0]
    for k in range(2):
        features, hot, cold = row.features[k], row.inverse[k, 0], row.inverse[k, 1]
        features[0], features[1], features[2], features[3] = 1.0, offsets[0], offsets[1], offsets[2]
        features[4], features[5] = offsets[0] ** 2, offsets[1] ** 2
        row.variance[k], row.apparent[k] = noise[HEALTH_NOISE + k], 0.0
        for j in range(5):
            features[6 + j] = hot * effects[0, j] + cold * effects[1, j]
            row.variance[k] += temperature_variance * features[6 + j] ** 2 * (j < 4)
        for side in range(2):
            if not math.isnan(residual[side]):
                row.apparent[k] += row.inverse[k, side] * residual[side]
    if not both:
        row.apparent[1] = math.nan
        row.variance[0] += (
            noise[BALANCE_NOISE] * (row.inverse[0, 0] * slopes[0, 1] + row.inverse[0, 1] * slopes[1, 1]) ** 2
        )


@compiled
def _track(
    out: Tracked,
    points: Points,
    layout: int,
    p: Floats,
    noise: Floats,
    drift: Floats,
    x: Floats,
    covariance: Floats,
    memory: Floats,
    last: Floats,
    step: float,
    gate: float,
) -> None:
    settling = math.exp(p[clean.LN_METAL_TIME]) / 2 + math.exp(p[clean.LN_LAG])
    reference_share = clean.reference_share(p)
    residual, slopes, effects = np.empty(2), np.empty((2, 2)), np.empty((2, 5))
    jacobian, r = np.empty((2, 4)), np.empty((2, 2))
    for i in range(len(points)):
        point, row = points[i], out[i]
        row.status, row.apparent[0], row.apparent[1] = point.status, math.nan, math.nan
        if point.status == IDLE:
            last[_STARTED] = math.inf
        if point.status != OK:
            continue
        elapsed = point.time - last[_TIME] if last[_TIME] > -math.inf else step
        dt = math.inf if last[_STARTED] == math.inf else point.time - last[_TIME]
        last[_TIME], last[_STARTED] = point.time, point.time if last[_STARTED] == math.inf else last[_STARTED]
        row.unrest = _unrest(point, last, dt, settling, step)
        ekf.predict(covariance, drift, elapsed)

        row.ua_clean, share = clean.conductance(p, point)
        d_share, d_ln_ua = share - reference_share, math.log(row.ua_clean) - p[clean.LN_UA]
        scale = min(max(1 + x[SIDE] * d_share + x[FLOW] * d_ln_ua, 0.3), 2.0)
        ln_health, imbalance = x[LEVEL] * scale, x[IMBALANCE]
        for copy in range(4):
            health = 1.0 if copy == _CLEAN else math.exp(ln_health + NUDGE * (copy == _HEALTHIER))
            tilted = imbalance + NUDGE * (copy == _TILTED)
            clean.respond(layout, memory[copy], p, point, dt, row.ua_clean * health, share, tilted)
        if point.time - last[_STARTED] < 3 * settling:  # the metal is still on its way from rest
            row.status = IDLE
            continue

        outlets = memory[_NOW, -2:]
        _sensor_effects(effects, p, point, outlets)
        temperature_variance = noise[STILL] + noise[UNREST] * row.unrest**2
        for side in range(2):
            residual[side] = point.outlet[side] - outlets[side]
            slopes[side, 0] = (memory[_HEALTHIER, side - 2] - outlets[side]) / NUDGE
            slopes[side, 1] = (memory[_TILTED, side - 2] - outlets[side]) / NUDGE
            jacobian[side, LEVEL], jacobian[side, IMBALANCE] = slopes[side, 0] * scale, slopes[side, 1]
            jacobian[side, SIDE] = slopes[side, 0] * x[LEVEL] * d_share
            jacobian[side, FLOW] = slopes[side, 0] * x[LEVEL] * d_ln_ua
        for a in range(2):
            for b in range(2):
                r[a, b] = noise[HEALTH_NOISE] * slopes[a, 0] * slopes[b, 0]
                r[a, b] += noise[BALANCE_NOISE] * slopes[a, 1] * slopes[b, 1]
                for j in range(4):
                    r[a, b] += temperature_variance * effects[a, j] * effects[b, j]
        _explain(row, residual, slopes, effects, clean.offsets(p, point), temperature_variance, noise)
        for k, now in enumerate((ln_health, imbalance)):  # far off, the slopes do not hold
            row.apparent[k] = np.minimum(np.maximum(row.apparent[k] + now, -3.0), 1.5)

        if ekf.update(x, covariance, residual, jacobian, r, gate) <= gate:
            last[_OUTLIERS] = 0
        else:
            row.status = SUSPECT
            last[_OUTLIERS] += 1
            if last[_OUTLIERS] < ekf.PATIENCE:
                row.apparent[0] = row.apparent[1] = math.nan
            elif covariance[LEVEL, LEVEL] < 0.5**2:
                reopen(covariance)

        # Bounds keep the model where its slopes are alive, whatever a broken sensor says.
        x[LEVEL], x[IMBALANCE] = min(max(x[LEVEL], -3.0), 0.7), min(max(x[IMBALANCE], -1.5), 1.5)
        x[SIDE], x[FLOW] = min(max(x[SIDE], -5.0), 5.0), min(max(x[FLOW], -0.5), 1.5)
        row.scale = min(max(1 + x[SIDE] * d_share + x[FLOW] * d_ln_ua, 0.3), 2.0)
        health_move, imbalance_move = ((x[LEVEL] * row.scale - ln_health) / NUDGE, (x[IMBALANCE] - imbalance) / NUDGE)
        for j in range(memory.shape[1]):
            move = (memory[_HEALTHIER, j] - memory[_NOW, j]) * health_move
            move += (memory[_TILTED, j] - memory[_NOW, j]) * imbalance_move
            for copy in range(_CLEAN):
                memory[copy, j] += move
        _report(row, p, point, x, covariance, memory)


@compiled
def _report(row: np.record, p: Floats, point: np.record, x: Floats, covariance: Floats, memory: Floats) -> None:
    for j in range(4):
        row.state[j] = x[j]
    row.level_variance = covariance[LEVEL, LEVEL]
    rates = clean.rates(p, point, x[IMBALANCE])
    side = 0 if rates[0] < rates[1] else 1  # its temperature changes most
    bias = p[clean.OUTLET_BIAS + side] - p[clean.INLET_BIAS + side]
    for k, copy in enumerate((_NOW, _CLEAN)):
        row.duty[k] = (2 * side - 1) * rates[side] * (memory[copy, side - 2] - point.inlet[side] - bias)
        row.clean_outlet[k] = memory[_CLEAN, k - 2]
