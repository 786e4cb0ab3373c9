"""Faults that show in one signal alone: dead, stuck, spiking, at zero, or reading what cannot be."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Annotated

import numpy as np

from heatwatch.models.core.kind import Flags, Floats, Signal, Steps
from heatwatch.models.core.storage import conform, realign
from heatwatch.models.judgement.constants import (
    ADAPTATION,
    BLIND_BLOCKS,
    IMPOSSIBLE_BLOCKS,
    IMPOSSIBLE_SHARE,
    SPIKE,
    SPIKY_SHARE,
    START_UP,
    USUAL_JUMP,
)
from heatwatch.models.judgement.evidence import CONTRADICTED, IMPOSSIBLE, Doubts
from heatwatch.models.numerics.compiled import Array, Mask, Matrix, Vector, inner, kernel
from heatwatch.models.reference.baseline import Sample

# Each has a counter and a limit. The first that applies is the one that is reported.
FAULTS = {
    "missing": "has stopped reporting",
    "flat": "is stuck at one value",
    "spiky": "is spiking",
    "zero": "reads zero while the equipment works",
    "impossible": "reads what is physically impossible",
}
_ENDS_AT = 0.25  # of its limit, so that a fault does not come and go
_NEARLY_ZERO = 0.1  # of a signal's usual size
_MOSTLY_FLAT = 0.9  # a signal that stood still in this share of the baseline's steps is not checked for that

CHECK = np.dtype(
    [
        *((fault, "f8") for fault in FAULTS),  # steps in a row; for spiky and impossible, a share of the steps
        *((f"{fault}_limit", "f8") for fault in FAULTS),  # 0 where it is not checked
        *((f"{fault}_worst", "f8") for fault in FAULTS),  # so far
        ("is_temperature", "?"),
        ("usual_jump", "f8"),  # the baseline's usual largest; 0 where it gives no scale
        ("usual_size", "f8"),
        ("typical_jump", "f8"),  # the baseline's median
        ("recent_jump", "f8"),  # the median of late
        ("last", "f8"),  # value
        ("last_change", "f8"),
        ("last_jump", "f8"),
        ("running", "f8"),  # steps since the start
    ]
)


@dataclass
class SensorChecks:
    signals: list[str]
    checks: np.ndarray
    block_steps: float  # steps with readings in a block
    faults: dict[str, str] = field(default_factory=dict)  # by signal

    def __post_init__(self) -> None:
        self.checks = conform(self.checks, CHECK)

    @classmethod
    def learn(
        cls,
        signals: Sequence[Signal],
        sample: Sample,
        *,
        working: Flags,
        lively: Collection[str],
        needed: Collection[str],
        doubts: Doubts | None,
    ) -> "SensorChecks":
        """Signals that are `needed` must report, and those that are `lively` must also move, but without spikes."""
        found = cls([signal.name for signal in signals], np.zeros(len(signals), CHECK), sample.block / sample.spacing)
        checks, active, is_lively = found.checks, sample.steps.rows(working), np.isin(found.signals, list(lively))
        jumps = np.maximum(active.spread[1:], np.abs(np.diff(active.mean, axis=0)) / 2)
        checks["is_temperature"] = [signal.units == ("K",) for signal in signals]
        checks["typical_jump"], checks["usual_jump"] = np.quantile(np.nan_to_num(jumps), [0.5, USUAL_JUMP], axis=0)
        checks["recent_jump"] = checks["typical_jump"]
        checks["usual_size"] = np.quantile(np.abs(np.nan_to_num(active.mean)), USUAL_JUMP, axis=0)
        found.add(sample.steps, working, doubts)

        def limit(fault: str, least: float, margin: float) -> Floats:
            """Well above the baseline's worst. Its thinning may have cut long runs short."""
            worst = checks[f"{fault}_worst"]
            return np.maximum(least, margin * worst * np.where(worst > sample.stretch / 2, sample.stride, 1))

        block = max(found.block_steps, 12)  # where steps are long, a block alone is too few of them
        may_stick = is_lively & (np.mean(jumps == 0, axis=0) < _MOSTLY_FLAT)
        checks["missing_limit"] = limit("missing", block, 1.5) * np.isin(found.signals, list(needed))
        checks["flat_limit"] = limit("flat", 2 * block, 4) * may_stick
        checks["spiky_limit"] = limit("spiky", SPIKY_SHARE, 2) * is_lively
        checks["zero_limit"] = limit("zero", 2 * block, 2) * is_lively
        checks["impossible_limit"] = IMPOSSIBLE_SHARE
        found.reset()
        return found

    def realign(self, signals: list[str]) -> None:
        self.checks, self.signals = realign(self.checks, self.signals, signals, np.zeros(1, CHECK)), signals

    def reset(self) -> None:
        self.faults = {}
        for fault in FAULTS:
            self.checks[fault] = 0

    def add(self, steps: Steps, working: Flags, doubts: Doubts | None) -> None:
        doubts = np.zeros(steps.mean.shape, np.uint8) if doubts is None else doubts
        _count(self.checks, steps.mean, steps.spread, working, doubts, self.block_steps, np.empty(len(self.checks)))

    def judge(self) -> dict[str, str]:
        """What is now wrong with each faulty signal."""
        before, self.faults = self.faults, {}
        for fault in FAULTS:
            counts, bounds = self.checks[fault].tolist(), self.checks[f"{fault}_limit"].tolist()
            for signal, count, limit in zip(self.signals, counts, bounds, strict=True):
                if limit > 0 and count > _ENDS_AT * limit and (count > limit or before.get(signal) == fault):
                    self.faults.setdefault(signal, fault)
        for signal, fault in before.items():
            if fault in ("missing", "flat") and signal not in self.faults:
                # A sensor that comes and goes by itself, as a logger that rests at night does, is given more time.
                limits, k = self.checks[f"{fault}_limit"], self.signals.index(signal)
                limits[k] = max(limits[k], min(2 * limits[k], BLIND_BLOCKS * self.block_steps))
        return self.faults


@inner
def _is_spike(checks: np.ndarray, j: int, size: float, jumps: Floats) -> bool:
    """A spike is far larger than this signal's jumps are at its level and in this season, and no other follows it."""
    check = checks[j]
    scale = max(check.recent_jump / check.typical_jump, 1.0) if check.typical_jump > 0 else 1.0
    if not check.is_temperature and check.usual_size > 0:
        scale = max(scale, min(abs(check.last), abs(check.last - check.last_change)) / check.usual_size)
    if check.usual_jump == 0 or size <= SPIKE * check.usual_jump * scale:
        return False
    for k in range(len(checks)):
        other, jump = checks[k], max(jumps[k], checks[k].last_jump)
        if k != j and other.usual_jump > 0:
            if jump > SPIKE / 2 * other.usual_jump:
                return False
            if check.is_temperature and other.is_temperature and SPIKE * jump > size:
                return False
    return True


@kernel
def _count(
    checks: Annotated[np.ndarray, Array(CHECK)],
    mean: Matrix,
    spread: Matrix,
    working: Mask,
    doubts: Doubts,
    block_steps: float,
    jumps: Vector,
) -> None:
    spike_memory = max(2 * block_steps, 48.0)
    for i in range(len(mean)):
        present = moving = 0
        for j in range(len(checks)):
            jumps[j] = 0.0
            if not math.isnan(mean[i, j]):
                present += 1
                jumps[j] = max(spread[i, j], abs(mean[i, j] - checks[j].last) / 2)
                moving += jumps[j] > checks[j].typical_jump / 2
        if not present:  # when all are silent, no one sensor is to blame
            continue
        for j in range(len(checks)):
            check = checks[j]
            is_back = working[i] and abs(mean[i, j]) > _NEARLY_ZERO * check.usual_size
            check.zero = 0.0 if is_back else check.zero + (doubts[i, j] == CONTRADICTED)
            check.running = check.running + 1 if working[i] else 0.0
            is_missing = math.isnan(mean[i, j])
            check.missing = check.missing + 1 if is_missing else 0.0
            if working[i] and not is_missing:
                check.flat = check.flat + (moving > 0) if jumps[j] == 0 else 0.0
                is_impossible = doubts[i, j] == IMPOSSIBLE
                check.impossible += (is_impossible - check.impossible) / (IMPOSSIBLE_BLOCKS * block_steps)
            if check.running > START_UP and not is_missing:
                # A value that went out and came back spoiled two differences. A ramp or a step is no spike.
                change = mean[i, j] - check.last
                there_and_back = min(abs(change), abs(check.last_change)) / 2 * (change * check.last_change < 0)
                spikes = max(2 * _is_spike(checks, j, there_and_back, jumps), _is_spike(checks, j, spread[i, j], jumps))
                check.spiky += (spikes - check.spiky) / spike_memory
                if check.spiky < SPIKY_SHARE / 2:
                    check.recent_jump *= 1 + ADAPTATION if jumps[j] > check.recent_jump else 1 / (1 + ADAPTATION)
                    check.recent_jump = max(check.recent_jump, check.typical_jump)
            check.missing_worst = max(check.missing_worst, check.missing)
            check.flat_worst = max(check.flat_worst, check.flat)
            check.spiky_worst = max(check.spiky_worst, check.spiky)
            check.zero_worst = max(check.zero_worst, check.zero)
        for j in range(len(checks)):
            if not math.isnan(mean[i, j]):
                check = checks[j]
                check.last_change, check.last, check.last_jump = mean[i, j] - check.last, mean[i, j], jumps[j]
