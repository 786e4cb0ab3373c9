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
CYCLING, SPORADIC, PHANTOM = "cycling", "sporadic", "phantom"
_LIKE_LOAD = 0.4  # of the larger of two loads in a row, by which they differ in unbroken running
_LIKE_INLET = 3.0  # K, likewise
_SELDOM = 0.2  # of the last day. A heat pump that runs less is, as a rule, only heating its tank
_PHANTOM_SHARE = 0.2  # of the output while running. Sound meters show under 0.07 at a standstill
_STANDING = 0.25  # of the least load; a step between the two has run for some minutes
_SOME_STANDSTILL = 0.02  # of the last day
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
    # Of the last day, as `smooth` carries them: the shares of running and of standing, and the output during each.
    day: Floats = field(default_factory=lambda: np.full(5, -math.inf))

    def anew(self) -> "Steadiness":
        return Steadiness(self.least_load, self.unrest, self.is_averaged)

    def follow(
        self, time: Floats, *, load: Floats, spread: Floats, inlets: Floats, modes: Modes, step: float, settling: float
    ) -> Flags:
        """Whether each step is steady. `inlets` has a column for each temperature that must rest."""
        before, is_running = np.append(self.last_load, load[:-1]), load > self.least_load
        has_switched = modes != np.append(modes[0] if self.last_mode is None else self.last_mode, modes[:-1])
        self.last_load, self.last_mode = float(load[-1]), str(modes[-1])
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
        return is_running & ~swings & ~is_moving & (time + step / 2 - stopped >= settling)

    def pattern(self, time: Floats, *, load: Floats, inlet: Floats, output: Floats, step: float) -> Modes:
        """How it ran, in steps that may hold starts and stops. `output` is what its meters show it to deliver.

        A mean over a stop pairs the energy of the running with the temperatures of the standstill. Meters that show
        an output at a standstill, as one does that holds its last flow, add that to the mean as well.
        """
        before, self.last_load = np.append(self.last_load, load[:-1]), float(load[-1])
        change, self.last_inlet = np.abs(inlet - np.append(self.last_inlet, inlet[:-1])), float(inlet[-1])
        is_like = (np.abs(load - before) < _LIKE_LOAD * np.maximum(load, before)) & (change < _LIKE_INLET)

        is_known, day = ~np.isnan(load), np.full((len(load), 4), np.nan)
        states = np.column_stack([load > self.least_load, load < _STANDING * self.least_load]).astype(float)
        seen = np.hstack([states, states * np.nan_to_num(output)[:, None]])
        # Many loggers write nothing at a standstill, so a silence counts as one.
        elapsed = np.full(len(load), step)
        elapsed[is_known] = np.nan_to_num(np.diff(time[is_known], prepend=self.day[0]), posinf=step)
        seen *= (step / np.maximum(elapsed, step))[:, None]
        day[is_known] = smooth(time[is_known], seen[is_known], _DAY, self.day)
        ran, stood, delivered, phantom = day.T
        has_phantom = (stood > _SOME_STANDSTILL) & (phantom * ran > _PHANTOM_SHARE * np.abs(delivered) * stood)
        is_unbroken = is_like & (before > self.least_load) & (elapsed < 2 * step)
        return np.select([has_phantom, ran < _SELDOM, is_unbroken], [PHANTOM, SPORADIC, ""], CYCLING)
