"""Readings averaged to the step grid."""

import math

import numpy as np

from heatwatch.models.core.kind import Floats
from heatwatch.models.numerics.compiled import Integers, Matrix, Vector, kernel
from heatwatch.monitor.engine.records import Times

_ROUND_STEPS = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1200, 1800, 3600, 7200, 10800, 14400, 21600, 43200, 86400)


def choose_step(period: float, baseline: float, longest: float = 600.0) -> float:
    """A round step (s) for readings `period` s apart.

    About ten readings a step take the meters' noise out of the inputs, but no more than `longest` is spent on
    that, and the baseline should hold a few hundred steps.
    """
    wanted = max(0.9 * period, min(max(9 * period, 10.0), longest, baseline / 300))
    return float(next((step for step in _ROUND_STEPS if step >= wanted), round(period / 86400) * 86400))


def average(
    times: Times, values: Floats, starts: Times, step: int, hold: Times, last_time: Times, last_value: Floats
) -> tuple[Floats, Floats, int]:
    """Mean and spread of each signal in each step, from readings in time order; and the count of repeats.

    Of two values for one signal and time, the first counts. A signal with a `hold` is weighted by how long each
    value stood. `last_time` and `last_value` carry each signal's latest reading from call to call.
    """
    shape = len(starts), values.shape[1]
    mean, spread = np.empty(shape), np.empty(shape)
    return mean, spread, _average(times, values, starts, step, hold, last_time, last_value, mean, spread)


@kernel
def _average(
    times: Integers,
    values: Matrix,
    starts: Integers,
    step: int,
    hold: Integers,
    last_time: Integers,
    last_value: Vector,
    mean: Matrix,
    spread: Matrix,
) -> int:
    repeats = 0
    for j in range(values.shape[1]):
        i = 0
        for k in range(len(starts)):
            end = starts[k] + step
            weights = total = squares = 0.0
            origin = math.nan  # sums are taken from the first value, so that a constant has no spread at all
            finished = False
            while not finished:
                finished = i == len(times) or times[i] >= end
                until, value = (end, math.nan) if finished else (times[i], values[i, j])
                if not finished:
                    i += 1
                    if math.isnan(value):
                        continue
                    if until == last_time[j] and math.isfinite(last_value[j]):
                        repeats += 1
                        continue
                counted, weight = value, 1.0
                if hold[j] > 0:
                    counted = last_value[j]
                    weight = float(min(until, last_time[j] + hold[j]) - max(last_time[j], starts[k]))
                if weight > 0 and math.isfinite(counted):
                    origin = counted if math.isnan(origin) else origin
                    weights += weight
                    total += weight * (counted - origin)
                    squares += weight * (counted - origin) ** 2
                if not finished:
                    last_time[j], last_value[j] = until, value
            mean[k, j] = origin + total / weights
            spread[k, j] = math.sqrt(abs(squares / weights - (total / weights) ** 2))
    return repeats
