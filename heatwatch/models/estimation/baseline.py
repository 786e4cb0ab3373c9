"""The steps of a baseline, in bounded memory."""

from dataclasses import dataclass, field

import numpy as np

from heatwatch.models.core.kind import Steps

LEAST_STEPS, MOST_STEPS = 20, 4500


class CannotLearnError(Exception):
    """The baseline does not show working equipment. The message says what it shows."""


def _row(signals: int) -> np.dtype[np.void]:
    return np.dtype([("time", "<f8"), ("mean", "<f4", (signals,)), ("spread", "<f4", (signals,))])


@dataclass
class Baseline:
    """When it is full, every other stretch of steps is dropped, so it always spans the whole period."""

    start: float  # epoch s
    end: float
    signals: int
    stride: int = 1
    rows: bytearray = field(default_factory=bytearray)
    stretch: int = 64  # steps that are kept or dropped together, so that dynamics can still be fitted

    def add(self, steps: Steps, step: float) -> None:
        rows = np.empty(len(steps.time), _row(self.signals))
        rows["time"], rows["mean"], rows["spread"] = steps
        self.rows += self._thin(rows[~np.isnan(steps.mean).all(axis=1)], step)
        while len(self.rows) > MOST_STEPS * rows.itemsize:
            self.stride *= 2
            self.rows = bytearray(self._thin(np.frombuffer(self.rows, rows.dtype), step))

    def _thin(self, rows: np.ndarray, step: float) -> bytes:
        stretch = np.rint((rows["time"] - self.start) / step) // self.stretch
        return rows[stretch % self.stride == 0].tobytes()

    def steps(self) -> Steps:
        rows = np.frombuffer(self.rows, _row(self.signals))
        return Steps(*(rows[name].astype(np.float64, order="C") for name in Steps._fields))
