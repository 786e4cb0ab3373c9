"""Which steps can be judged, and in which operating mode each ran. Every mode has a reference of its own."""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from heatwatch.models.core.kind import Flags, Floats
from heatwatch.models.numerics.smoothing import smooth

Modes = NDArray[np.str_]  # for each step, words with spaces between them; none for the ordinary mode

# Chosen on our simulators, and on the starts of the brine heat pump's log.
LEAST_UNREST = 0.08  # of the load, within a step or from the last one
_MOVING = 0.7  # K by which an inlet has left its recent mean
_SLOW_STEP = 7200.0  # s; steps this long may differ by their whole load and still each be steady

# For steps that average over starts and stops. Chosen on the hourly means of three homes' heat pumps.
CYCLING, SPORADIC = "cycling", "sporadic"
_LIKE_LOAD = 0.4  # of the larger of two loads in a row, by which they differ in unbroken running
_LIKE_INLET = 3.0  # K, likewise
_SELDOM = 0.2  # of the last day. A heat pump that runs less is, as a rule, only heating its tank
_DAY = 86400.0  # s


def joined(first: Modes, second: Modes) -> Modes:
    return np.char.strip(np.char.add(np.char.add(first, " "), second))


def stretches(modes: Modes, usable: Flags) -> list[tuple[str, slice]]:
    """The steps in order, cut wherever a usable one is in another mode than the usable one before it."""
    rows = np.flatnonzero(usable)
    if not len(rows):
        return []
    starts = [int(rows[0]), *rows[1:][modes[rows[1:]] != modes[rows[:-1]]].tolist()]
    return [(str(modes[a]), slice(a, b)) for a, b in zip(starts, [*starts[1:], len(modes)], strict=True)]


@dataclass
class Steadiness:
    """Tells the steps that ran without a start, a trip, a swing or a change of mode."""

    least_load: float
    unrest: float
    is_averaged: bool = False  # a step may hold starts and stops, so the pattern of running is a mode instead
    last_load: float = math.nan
    last_stop: float = -math.inf
    last_mode: str | None = None
    inlets: Floats = field(default_factory=lambda: np.zeros(0))  # as `smooth` carries them
    last_inlet: float = math.nan  # the first of them
    running_share: Floats = field(default_factory=lambda: np.full(2, -math.inf))  # as `smooth` carries it

    def anew(self) -> "Steadiness":
        return Steadiness(self.least_load, self.unrest, self.is_averaged)

    def follow(
        self, time: Floats, *, load: Floats, spread: Floats, inlets: Floats, modes: Modes, step: float, settling: float
    ) -> tuple[Flags, Modes]:
        """Whether each step is usable, and its mode. `inlets` has a column for each temperature that must rest."""
        before, is_running = np.append(self.last_load, load[:-1]), load > self.least_load
        has_switched = modes != np.append(modes[0] if self.last_mode is None else self.last_mode, modes[:-1])
        self.last_load, self.last_mode = float(load[-1]), str(modes[-1])
        if self.is_averaged:
            return is_running, joined(modes, self._pattern(time, load, before, inlets[:, 0]))

        stops = np.where(load <= self.least_load, time + step, np.where(has_switched, time, self.last_stop))
        stopped = np.maximum.accumulate(stops)
        self.last_stop = float(stopped[-1])
        is_moving = np.zeros(len(load), bool)
        if inlets.shape[1] and settling:
            if len(self.inlets) != 1 + inlets.shape[1]:
                self.inlets = np.full(1 + inlets.shape[1], -math.inf)
            known = ~np.isnan(inlets).any(axis=1)
            lagging = smooth(time[known], inlets[known], settling / 3, self.inlets)
            is_moving[known] = (np.abs(inlets[known] - lagging) > _MOVING).any(axis=1)
        swings = (spread > self.unrest * load) | (np.abs(load - before) > (2 * self.unrest + step / _SLOW_STEP) * load)
        return is_running & ~swings & ~is_moving & (time + step / 2 - stopped >= settling), modes

    def _pattern(self, time: Floats, load: Floats, before: Floats, inlet: Floats) -> Modes:
        """A mean over a stop pairs the energy of the running with temperatures of the standstill, which biases it."""
        is_known, share = ~np.isnan(load), np.ones(len(load))
        has_run = (load[is_known, None] > self.least_load).astype(float)
        share[is_known] = smooth(time[is_known], has_run, _DAY, self.running_share)[:, 0]
        change, self.last_inlet = np.abs(inlet - np.append(self.last_inlet, inlet[:-1])), float(inlet[-1])
        is_like = (np.abs(load - before) < _LIKE_LOAD * np.maximum(load, before)) & (change < _LIKE_INLET)
        return np.where(share < _SELDOM, SPORADIC, np.where(is_like & (before > self.least_load), "", CYCLING))
