"""Faults that show in one signal alone: dead, stuck or spiking, each against its own baseline."""

import math
from dataclasses import dataclass

import numpy as np

from heatwatch.models.core.kind import Flags, Floats, Steps
from heatwatch.models.numerics.compiled import compiled

FAULTS = ("has stopped reporting", "is stuck at one value", "is spiking", "reads zero while the equipment works")
# Rows of the counters: four that match FAULTS, the last value, and the steps since the equipment started.
_MISSING, _FLAT, _SPIKY, _ZERO, _LAST, _RUNNING = range(6)
_START_UP = 2  # steps in which a jump is no spike
_SPIKE = 4.0  # times the baseline's usual largest jump
_SPIKY_SHARE = 0.06  # of the steps


@dataclass
class SensorChecks:
    limits: Floats  # per fault and signal; inf where it is not checked
    usual_jump: Floats
    memory: float  # steps over which the share of spikes is averaged
    counters: Floats
    faulty: Flags

    @classmethod
    def learn(
        cls, steps: Steps, running: Flags, belied: Flags, used: Flags, block_steps: float, stride: int
    ) -> "SensorChecks":
        """Check the signals marked in `used`. `stride` is how far the baseline was thinned.

        `belied` marks, per step and signal, a reading of zero that the other signals contradict.
        """
        active, count = steps.rows(running), len(used)
        jumps = np.maximum(active.spread[1:], np.abs(np.diff(active.mean, axis=0)) / 2)
        flat_share = np.mean(jumps == 0, axis=0)
        usual_jump = np.where(used, np.quantile(np.nan_to_num(jumps), 0.97, axis=0), np.inf)
        usual_jump[usual_jump == 0] = np.inf  # a signal that never moved gives no scale for a spike

        memory = max(2 * block_steps, 48.0)
        counters, worst = np.zeros((6, count)), np.zeros((4, count))
        _count(steps.mean, steps.spread, running, belied, usual_jump, memory, counters, worst)
        worst[_FLAT] = np.where(flat_share > 0.9, np.inf, worst[_FLAT])
        worst[:_SPIKY] *= np.where(worst[:_SPIKY] > 32, stride, 1)  # thinning may have cut long runs short
        least = np.array(
            [[max(block_steps, 12)], [max(2 * block_steps, 24)], [_SPIKY_SHARE], [max(2 * block_steps, 24)]]
        )
        limits = np.where(used, np.maximum(least, worst * np.array([[1.5], [4], [2], [2]])), np.inf)
        counters[:_LAST] = 0
        return cls(limits, usual_jump, memory, counters, np.zeros((4, count), bool))

    def add(self, steps: Steps, running: Flags, belied: Flags) -> None:
        worst = np.zeros(self.limits.shape)
        _count(steps.mean, steps.spread, running, belied, self.usual_jump, self.memory, self.counters, worst)

    def faults(self) -> dict[int, str]:
        """Judge now: what is wrong with each faulty signal. A fault ends well below where it began."""
        self.faulty = self.counters[:_LAST] > self.limits * (1 - 0.75 * self.faulty)
        if not self.faulty.any():
            return {}
        return {int(signal): FAULTS[fault] for fault, signal in np.argwhere(self.faulty)[::-1]}


@compiled
def _count(
    mean: Floats,
    spread: Floats,
    running: Flags,
    belied: Flags,
    usual_jump: Floats,
    memory: float,
    counters: Floats,
    worst: Floats,
) -> None:
    signals = mean.shape[1]
    jumps = np.zeros(signals)
    for i in range(len(mean)):
        present = moving = 0
        for j in range(signals):
            jumps[j] = 0.0
            if not math.isnan(mean[i, j]):
                present += 1
                jumps[j] = max(spread[i, j], abs(mean[i, j] - counters[_LAST, j]) / 2)
                moving += jumps[j] > usual_jump[j]
        for j in range(signals):
            counters[_ZERO, j] = 0.0 if running[i] else counters[_ZERO, j] + belied[i, j]
            if present:
                counters[_RUNNING, j] = counters[_RUNNING, j] + 1 if running[i] else 0.0
            if math.isnan(mean[i, j]):
                counters[_MISSING, j] += present > 0  # when all are silent, no one sensor is to blame
            else:
                counters[_MISSING, j], counters[_LAST, j] = 0.0, mean[i, j]
                if running[i]:
                    counters[_FLAT, j] = counters[_FLAT, j] + 1 if jumps[j] == 0 else 0.0
                if counters[_RUNNING, j] > _START_UP:
                    spike = jumps[j] > _SPIKE * usual_jump[j] and moving == 1  # a real change moves several signals
                    counters[_SPIKY, j] += (spike - counters[_SPIKY, j]) / memory
            for fault in range(len(FAULTS)):
                worst[fault, j] = max(worst[fault, j], counters[fault, j])
