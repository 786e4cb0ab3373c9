"""The clean exchanger as commissioning finds it: the core, its film laws and its sensors' quirks."""

import math

import numpy as np

from heatwatch.models.core.kind import Floats
from heatwatch.models.equipment.heat_exchanger import core
from heatwatch.models.equipment.heat_exchanger.points import IDLE, OK, Points
from heatwatch.models.numerics.compiled import compiled, compiled_long

# Places in the vector of parameters. A pair is hot, then cold.
LN_UA = 0  # ln W/K, at the reference point
SHARE = 1  # logit of the hot film's share of the resistance there
EXPONENT = 2  # pair: of each film's flow
CURVATURE = 4  # pair: of ln UA in ln flow
WARMING = 6  # of ln UA per K, beyond what the fluids' tables give
MISMATCH = 7  # ln of the error in the ratio of the capacity rates
MISMATCH_FLOW = 8  # pair: its slope in each ln flow
MISMATCH_WARMING = 10
LEAK = 11  # conductance to the surroundings over the smaller capacity rate
LN_METAL_TIME = 12  # ln s: the metal's heat capacity over the smaller capacity rate
LN_LAG = 13  # ln s, of the outlet sensors
INLET_BIAS = 14  # pair, K
OUTLET_BIAS = 16  # pair, K
FITTED = 18
# The rest describe the baseline's middle.
REFERENCE_FLOW = 18  # pair
REFERENCE_FILM = 20  # pair
REFERENCE_TEMPERATURE = 22
REFERENCE_RATE = 23  # the smaller one
TILT = 24  # the share of an imbalance that is put down to the hot side's rate
SIZE = 25

AMBIENT = 293.15  # K; the sensor biases absorb the difference from the real one
# Cells per flow path: enough that the grid moves a 25 % loss by less than a point.
_GRID = {core.COUNTERFLOW: 40, core.PARALLEL: 20, core.SHELL_AND_TUBE: 16, core.CROSSFLOW: 9, core.PLATE_FIN: 9}


def new_memory(layout: int) -> Floats:
    """What a model carries between steps: the metal's temperatures, then the two lagging outlets."""
    return np.append(core.new_metal(layout, _GRID[layout]), [AMBIENT, AMBIENT])


@compiled
def reference_share(p: Floats) -> float:
    """The hot film's share of the resistance at the reference point."""
    return 1 / (1 + math.exp(-p[SHARE]))


@compiled
def offsets(p: Floats, point: np.record) -> tuple[float, float, float]:
    """The point's distance from the reference: two ln flows, and the mean temperature in K."""
    warmer = (point.inlet[0] + point.inlet[1]) / 2 - p[REFERENCE_TEMPERATURE]
    return point.ln_flow[0] - p[REFERENCE_FLOW], point.ln_flow[1] - p[REFERENCE_FLOW + 1], warmer


@compiled
def conductance(p: Floats, point: np.record) -> tuple[float, float]:
    """The clean UA (W/K) at this point, and the hot film's share of its resistance."""
    hot_flow, cold_flow, warmer = offsets(p, point)
    share = reference_share(p)
    hot = share * math.exp(p[REFERENCE_FILM] - point.ln_film[0] - p[EXPONENT] * hot_flow)
    cold = (1 - share) * math.exp(p[REFERENCE_FILM + 1] - point.ln_film[1] - p[EXPONENT + 1] * cold_flow)
    shape = p[CURVATURE] * hot_flow**2 + p[CURVATURE + 1] * cold_flow**2 + p[WARMING] * warmer
    return math.exp(p[LN_UA] + shape) / (hot + cold), hot / (hot + cold)


@compiled
def rates(p: Floats, point: np.record, imbalance: float) -> tuple[float, float]:
    """The capacity rates (W/K), corrected so that the heat balance closes."""
    hot_flow, cold_flow, warmer = offsets(p, point)
    imbalance += p[MISMATCH] + p[MISMATCH_WARMING] * warmer
    imbalance += p[MISMATCH_FLOW] * hot_flow + p[MISMATCH_FLOW + 1] * cold_flow
    hot_factor = math.exp(p[TILT] * imbalance)
    return point.rate[0] * hot_factor, point.rate[1] * hot_factor * math.exp(-imbalance)


@compiled
def respond(
    layout: int, memory: Floats, p: Floats, point: np.record, dt: float, ua: float, share: float, imbalance: float
) -> None:
    """Step `memory` by `dt` s (inf for the steady state). Its last two values are the outlets as read."""
    hot_rate, cold_rate = rates(p, point, imbalance)
    load = core.Load(
        point.inlet[0] - p[INLET_BIAS],
        point.inlet[1] - p[INLET_BIAS + 1],
        hot_rate,
        cold_rate,
        ua / share,
        ua / (1 - share),
        math.exp(p[LN_METAL_TIME]) * p[REFERENCE_RATE] / dt,
        p[LEAK] * p[REFERENCE_RATE],
        AMBIENT,
    )
    hot_out, cold_out = core.advance(layout, memory[:-2], load)
    follow = 1 / (1 + math.exp(p[LN_LAG]) / dt)
    memory[-2] += follow * (hot_out + p[OUTLET_BIAS] - memory[-2])
    memory[-1] += follow * (cold_out + p[OUTLET_BIAS + 1] - memory[-1])


@compiled_long
def clean_outlets(layout: int, memory: Floats, p: Floats, points: Points) -> Floats:
    """The outlet readings (K) that the clean exchanger would give at each point."""
    outlets = np.zeros((len(points), 2))
    last = -math.inf
    for i in range(len(points)):
        point = points[i]
        if point.status == IDLE:
            last = -math.inf
        elif point.status == OK:
            ua, share = conductance(p, point)
            respond(layout, memory, p, point, point.time - last, ua, share, 0.0)
            last, outlets[i, 0], outlets[i, 1] = point.time, memory[-2], memory[-1]
    return outlets
