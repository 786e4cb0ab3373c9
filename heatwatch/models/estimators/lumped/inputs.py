"""Bridges short gaps in single signals, since the filter needs every input in every step."""

import math
from dataclasses import dataclass

import numpy as np

from heatwatch.models.core.kind import Flags, Floats, Steps
from heatwatch.models.core.storage import realign

_LONG_AGO = 1e9  # s
HELD = np.dtype(
    [
        ("mean", "f8"),  # of the signal's last reading
        ("spread", "f8"),
        ("time", "f8"),
        ("taken_mean", "f8"),  # of the last step that the filter took
        ("taken_spread", "f8"),
    ]
)


@dataclass(kw_only=True)
class HeldInputs:
    signals: list[str]
    held: np.ndarray  # a record for each
    taken_time: float = math.nan

    @classmethod
    def empty(cls, signals: list[str]) -> "HeldInputs":
        return cls(signals=signals, held=np.full(len(signals), np.nan, HELD))

    def realign(self, signals: list[str]) -> None:
        self.held, self.signals = realign(self.held, self.signals, signals, np.full(1, np.nan, HELD)), signals

    def take(self, steps: Steps, *, is_used: Flags, is_needed: Flags, longest_hold: Floats) -> tuple[Flags, Steps]:
        """Which steps the filter can take; and those, after the last one that it took.

        The flags and the holds, in s, are by signal. One that is not used is NaN.
        """
        held, is_new = self.held, is_used & ~np.isnan(steps.mean)
        newest = np.maximum.accumulate(np.arange(1, len(is_new) + 1)[:, None] * is_new, axis=0)  # 0: an earlier call
        mean = np.take_along_axis(np.vstack([held["mean"], steps.mean]), newest, axis=0)
        spread = np.take_along_axis(np.vstack([held["spread"], steps.spread]), newest, axis=0)
        time = np.where(newest > 0, steps.time[newest - 1], held["time"])
        held["mean"], held["spread"], held["time"] = mean[-1], spread[-1], time[-1]

        is_known = is_used & (steps.time[:, None] - time <= longest_hold)
        usable = np.asarray((is_known | ~(is_used & is_needed)).all(axis=1) & is_new.any(axis=1))
        taken = Steps(
            np.append(self.taken_time, steps.time[usable]),
            np.vstack([held["taken_mean"], np.where(is_known, mean, np.nan)[usable]]),
            np.vstack([held["taken_spread"], spread[usable]]),
        )
        if usable.any():
            if math.isnan(self.taken_time):
                taken.time[0], taken.mean[0], taken.spread[0] = (
                    taken.time[1] - _LONG_AGO,
                    taken.mean[1],
                    taken.spread[1],
                )
            self.taken_time = float(taken.time[-1])
            held["taken_mean"], held["taken_spread"] = taken.mean[-1], taken.spread[-1]
        return usable, taken
