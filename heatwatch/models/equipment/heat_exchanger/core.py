"""The lumped dynamic exchanger (S. A. Shah, MASc thesis, Ryerson University, 2009).

The state is the metal temperature of each cell. A fluid that crosses a cell of `a` transfer units leaves at
`T + (1 - exp(-a)) (w - T)`. The metal is stepped by backward Euler, so any time step is stable and an
infinite one gives the steady state.
"""

import math
from typing import NamedTuple

import numpy as np

from heatwatch.models.core.kind import Floats
from heatwatch.models.numerics.compiled import inner

COUNTERFLOW, PARALLEL, SHELL_AND_TUBE, CROSSFLOW, PLATE_FIN = range(5)
LAYOUTS = {
    "counterflow": COUNTERFLOW,
    "parallel": PARALLEL,
    "shell_and_tube": SHELL_AND_TUBE,
    "crossflow": CROSSFLOW,
    "plate_fin": PLATE_FIN,
}
# Fins only store heat. They are taken to hold half the metal, and to have the plate's film conductance.
_FIN_SHARE = 0.5


class Load(NamedTuple):
    """What acts on a core during one step."""

    hot_in: float  # K
    cold_in: float
    hot_rate: float  # mass flow times cp, W/K
    cold_rate: float
    hot_film: float  # film conductance of the whole side, W/K
    cold_film: float
    storage: float  # heat capacity of the metal over the time step, W/K; 0 for the steady state
    leak: float = 0.0  # conductance from the metal to the surroundings, W/K
    ambient: float = 293.15


def new_metal(layout: int, grid: int) -> Floats:
    """Metal for `grid` cells along each flow path. A first step with no storage sets its temperatures."""
    cells = {SHELL_AND_TUBE: 2 * grid, CROSSFLOW: grid**2, PLATE_FIN: 3 * grid**2}.get(layout, grid)
    return np.full(cells, 293.15)


@inner
def advance(layout: int, metal: Floats, load: Load, spare: Floats) -> tuple[float, float]:
    """Step `metal` in place and return the hot and cold outlet temperatures, K. `spare` is scratch of its length."""
    if layout == CROSSFLOW:
        return _crossflow(metal, load, spare)
    if layout == PLATE_FIN:
        return _plate_fin(metal, load, spare)
    return _axial(layout, metal, load, spare)


@inner
def _crossflow(metal: Floats, load: Load, cold: Floats) -> tuple[float, float]:
    """Both streams unmixed, each in its own lanes. One sweep in flow order solves the step."""
    cells = len(metal)
    lanes = round(math.sqrt(cells))
    hot_take = -math.expm1(-load.hot_film / (load.hot_rate * lanes))
    cold_take = -math.expm1(-load.cold_film / (load.cold_rate * lanes))
    hot_link, cold_link = load.hot_rate * hot_take * lanes, load.cold_rate * cold_take * lanes
    scale = 1 / (load.storage + hot_link + cold_link + load.leak)
    hot_sum = cold_sum = 0.0
    for j in range(lanes):
        cold[j] = load.cold_in
    for i in range(lanes):
        hot = load.hot_in
        for j in range(lanes):
            held = load.storage * metal[i * lanes + j] + load.leak * load.ambient
            wall = (held + hot_link * hot + cold_link * cold[j]) * scale
            metal[i * lanes + j] = wall
            hot += hot_take * (wall - hot)
            cold[j] += cold_take * (wall - cold[j])
        hot_sum += hot
    for j in range(lanes):
        cold_sum += cold[j]
    return hot_sum / lanes, cold_sum / lanes


@inner
def _plate_fin(metal: Floats, load: Load, cold: Floats) -> tuple[float, float]:
    """Cross-flow with a plate and two fins per cell, and each fluid as a stirred tank."""
    cells = len(metal) // 3
    lanes = round(math.sqrt(cells))
    hot_rate, cold_rate = load.hot_rate * lanes, load.cold_rate * lanes
    plate_storage, fin_storage = (1 - _FIN_SHARE) * load.storage, _FIN_SHARE / 2 * load.storage
    # A fin's film and its storage lie in series between the fluid and the fin's last temperature.
    hot_pull = load.hot_film / (load.hot_film + fin_storage)
    cold_pull = load.cold_film / (load.cold_film + fin_storage)
    hot_fin, cold_fin = fin_storage * hot_pull, fin_storage * cold_pull
    hot_take = load.hot_film / (hot_rate + hot_fin + load.hot_film)
    cold_take = load.cold_film / (cold_rate + cold_fin + load.cold_film)
    hot_link, cold_link = load.hot_film * (1 - hot_take), load.cold_film * (1 - cold_take)
    scale = 1 / (plate_storage + hot_link + cold_link + load.leak)
    hot_sum = cold_sum = 0.0
    for j in range(lanes):
        cold[j] = load.cold_in
    for i in range(lanes):
        hot = load.hot_in
        for j in range(lanes):
            plate = i * lanes + j
            above, below = cells + plate, 2 * cells + plate
            hot = (hot_rate * hot + hot_fin * metal[above]) / (hot_rate + hot_fin)
            cold[j] = (cold_rate * cold[j] + cold_fin * metal[below]) / (cold_rate + cold_fin)
            held = plate_storage * metal[plate] + load.leak * load.ambient
            metal[plate] = (held + hot_link * hot + cold_link * cold[j]) * scale
            hot += hot_take * (metal[plate] - hot)
            cold[j] += cold_take * (metal[plate] - cold[j])
            metal[above] += hot_pull * (hot - metal[above])
            metal[below] += cold_pull * (cold[j] - metal[below])
        hot_sum += hot
    for j in range(lanes):
        cold_sum += cold[j]
    return hot_sum / lanes, cold_sum / lanes


@inner
def _axial(layout: int, metal: Floats, load: Load, slopes: Floats) -> tuple[float, float]:
    """The hot stream meets the cells in order; the cold one runs with it, against it, or out and back.

    The stream that comes back is unknown on the way out, so each temperature is carried as `base + slope *
    that stream's temperature here`, and is resolved on the way back (the Thomas algorithm).
    """
    cells = len(metal)
    hot_take = -math.expm1(-load.hot_film / (load.hot_rate * cells))
    cold_take = -math.expm1(-load.cold_film / (load.cold_rate * cells))
    hot_link, cold_link = load.hot_rate * hot_take * cells, load.cold_rate * cold_take * cells
    scale = 1 / (load.storage + hot_link + cold_link + load.leak)
    from_hot, from_cold = hot_link * scale, cold_link * scale
    hot, hot_slope, cold, cold_slope = load.hot_in, 0.0, load.cold_in, 0.0
    for i in range(cells):
        wall = (load.storage * metal[i] + load.leak * load.ambient) * scale + from_hot * hot
        slope = from_hot * hot_slope
        if _runs_back(layout, i):
            # The returning stream leaves this cell at `base + gain * its inlet`.
            loop = 1 / (1 - slope * cold_take)
            wall, slope = wall * loop, (slope * (1 - cold_take) + from_cold) * loop
            base, gain = cold_take * wall, 1 - cold_take + cold_take * slope
            hot, hot_slope = hot + hot_slope * base, hot_slope * gain
            cold, cold_slope = cold + cold_slope * base, cold_slope * gain
        else:
            wall, slope = wall + from_cold * cold, slope + from_cold * cold_slope
            cold, cold_slope = cold + cold_take * (wall - cold), cold_slope + cold_take * (slope - cold_slope)
        hot, hot_slope = hot + hot_take * (wall - hot), hot_slope + hot_take * (slope - hot_slope)
        metal[i], slopes[i] = wall, slope

    cold /= 1 - cold_slope  # at the far end, the stream that went out is the one that comes back
    hot += hot_slope * cold
    for i in range(cells - 1, -1, -1):
        metal[i] += slopes[i] * cold
        if _runs_back(layout, i):
            cold += cold_take * (metal[i] - cold)
    return hot, cold


@inner
def _runs_back(layout: int, cell: int) -> bool:
    # The order out, back, back, out favours neither tube pass.
    return layout == COUNTERFLOW or (layout == SHELL_AND_TUBE and 1 <= cell % 4 <= 2)
