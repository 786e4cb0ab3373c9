"""From averaged readings to operating points, with whichever sensors the exchanger has."""

import math
from dataclasses import dataclass

import numpy as np

from heatwatch.models.core.kind import Flags, Floats, Status, Steps
from heatwatch.models.core.units import VOLUME_FLOW
from heatwatch.models.equipment.heat_exchanger.spec import (
    COLD_FLOW,
    COLD_IN,
    COLD_OUT,
    DUTY,
    HOT_FLOW,
    HOT_IN,
    HOT_OUT,
    NAMES,
    ExchangerSettings,
)
from heatwatch.models.numerics.compiled import compiled
from heatwatch.models.physics import fluids

# Where a side's capacity rate comes from.
MASS_METER, VOLUME_METER, HEAT_METER, BALANCE, PHASE_CHANGE = range(5)
OK, IDLE, SUSPECT, NO_DATA = (int(status) for status in Status if status != Status.LEARNING)

# Pairs are hot, then cold.
POINT = np.dtype(
    [
        ("time", "f8"),
        ("status", "i8"),
        ("inlet", "f8", (2,)),  # K
        ("outlet", "f8", (2,)),
        ("rate", "f8", (2,)),  # capacity rate, W/K; only relative without any meter
        ("ln_flow", "f8", (2,)),
        ("ln_film", "f8", (2,)),  # the fluid's effect on its film at this temperature
        ("unrest", "f8"),  # how much the temperatures and flows moved within the step, as K
    ]
)
Points = np.ndarray
Tables = tuple[Floats, Floats]

_LEAST_SPAN = 1.5  # K between the inlets
_LEAST_CHANGE = 0.3  # K along a stream whose flow is inferred
_IDLE_SHARE = 0.1  # of the usual flow or span
_STOP_SPREAD = 0.4  # a flow that scatters by this share within a step started or stopped in it
FLOW_EFFECT = 0.25  # a relative change of flow moves an outlet by about this share of the span


@dataclass
class Wiring:
    """Which sensors the baseline showed to be there, and the levels below which the exchanger is idle."""

    sources: tuple[int, int]
    least: Floats  # per signal; at HOT_IN, the least difference between the inlets

    @classmethod
    def learn(cls, settings: ExchangerSettings, units: dict[str, str], steps: Steps) -> "Wiring":
        counts = np.sum(~np.isnan(steps.mean), axis=0)
        present = counts > 0.2 * counts[HOT_IN]

        def source(fluid: fluids.Fluid, flow: int) -> int:
            if fluid.changes_phase:
                return PHASE_CHANGE
            if present[flow]:
                return VOLUME_METER if units.get(NAMES[flow]) == VOLUME_FLOW else MASS_METER
            return HEAT_METER if present[DUTY] else BALANCE

        levels = np.nan_to_num(steps.mean)
        levels[:, HOT_IN] = np.nan_to_num(steps.mean[:, HOT_IN] - steps.mean[:, COLD_IN])
        least = np.maximum(_IDLE_SHARE * np.quantile(levels, 0.98, axis=0), 0.0)
        least[HOT_IN] = max(least[HOT_IN], _LEAST_SPAN)
        return cls((source(settings.hot, HOT_FLOW), source(settings.cold, COLD_FLOW)), least)

    @property
    def has_balance(self) -> bool:
        """Whether the heat is measured twice over, so that a faulty sensor shows."""
        return max(self.sources) <= HEAT_METER and min(self.sources) < HEAT_METER

    @property
    def has_scale(self) -> bool:
        """Whether any meter turns temperatures into watts."""
        return min(self.sources) <= HEAT_METER

    def used(self) -> Flags:
        """The signals on which the estimate rests."""
        hot, cold = self.sources
        used = np.zeros(len(NAMES), bool)
        used[[HOT_IN, COLD_IN]] = True
        used[[HOT_OUT, COLD_OUT]] = hot != PHASE_CHANGE, cold != PHASE_CHANGE
        used[[HOT_FLOW, COLD_FLOW, DUTY]] = hot < HEAT_METER, cold < HEAT_METER, HEAT_METER in self.sources
        return used

    def belied(self, steps: Steps) -> Flags:
        """Per step and signal: a flow that reads zero while the other stream, flowing, plainly exchanges heat."""
        found = np.zeros(steps.mean.shape, bool)
        if max(self.sources) < HEAT_METER:
            _belied(found, steps.mean, self.least)
        return found

    def points(self, steps: Steps, tables: Tables) -> Points:
        points = np.zeros(len(steps.time), POINT)
        _fill(points, steps.time, steps.mean, steps.spread, self.sources, self.least, tables)
        return points


@compiled
def look_up(table: Floats, row: int, temperature: float) -> float:
    """A property at `temperature` (K), by linear interpolation."""
    last = table.shape[1] - 1
    position = min(max((temperature - table[0, 0]) / (table[0, 1] - table[0, 0]), 0.0), last - 1e-9)
    i = int(position)
    return table[row, i] + (position - i) * (table[row, i + 1] - table[row, i])


@compiled
def _belied(found: Flags, means: Floats, least: Floats) -> None:
    for i in range(len(means)):
        mean = means[i]
        span = max(mean[HOT_IN] - mean[COLD_IN], least[HOT_IN])
        drop, rise = mean[HOT_IN] - mean[HOT_OUT], mean[COLD_OUT] - mean[COLD_IN]
        hot_flows, cold_flows = mean[HOT_FLOW] > least[HOT_FLOW], mean[COLD_FLOW] > least[COLD_FLOW]
        found[i, HOT_FLOW] = mean[HOT_FLOW] <= least[HOT_FLOW] and cold_flows and rise > 0.15 * span
        found[i, COLD_FLOW] = mean[COLD_FLOW] <= least[COLD_FLOW] and hot_flows and drop > 0.15 * span


@compiled
def _status(mean: Floats, spread: Floats, sources: tuple[int, int], least: Floats) -> int:
    span = mean[HOT_IN] - mean[COLD_IN]
    missing = math.isnan(span)
    outlets = 0
    for side in range(2):
        source = sources[side]
        if source == PHASE_CHANGE:
            continue
        change = mean[HOT_IN] - mean[HOT_OUT] if side == 0 else mean[COLD_OUT] - mean[COLD_IN]
        outlets += not math.isnan(change)
        if source != BALANCE:
            meter = DUTY if source == HEAT_METER else HOT_FLOW + side
            if mean[meter] <= least[meter] or spread[meter] > _STOP_SPREAD * mean[meter]:
                return IDLE
            missing |= math.isnan(mean[meter])
        if source >= HEAT_METER or max(sources) == BALANCE:
            if change < _LEAST_CHANGE:
                return IDLE
            missing |= math.isnan(change)
    if span < least[HOT_IN]:
        return IDLE
    return NO_DATA if missing or outlets == 0 else OK


@compiled
def _fill(
    points: Points,
    time: Floats,
    means: Floats,
    spreads: Floats,
    sources: tuple[int, int],
    least: Floats,
    tables: Tables,
) -> None:
    change, cp = np.empty(2), np.empty(2)
    for i in range(len(points)):
        point, mean, spread = points[i], means[i], spreads[i]
        point.time, point.status = time[i], _status(mean, spread, sources, least)
        if point.status != OK:
            continue
        span = mean[HOT_IN] - mean[COLD_IN]
        for side in range(2):
            source, table = sources[side], tables[side]
            inlet, outlet = mean[2 * side], math.nan if source == PHASE_CHANGE else mean[2 * side + 1]
            point.inlet[side], point.outlet[side] = inlet, outlet
            point.unrest += spread[2 * side] ** 2
            change[side] = abs(outlet - inlet)
            middle = inlet + (side - 0.5) * span / 2 if math.isnan(outlet) else (inlet + outlet) / 2
            cp[side] = look_up(table, fluids.HEAT_CAPACITY, middle)
            point.ln_film[side] = look_up(table, fluids.LN_FILM, middle)
            if source <= HEAT_METER:
                meter = DUTY if source == HEAT_METER else HOT_FLOW + side
                point.rate[side] = mean[meter] * (1 / change[side] if source == HEAT_METER else cp[side])
                point.unrest += (FLOW_EFFECT * span * spread[meter] / mean[meter]) ** 2
            if source == VOLUME_METER:
                point.rate[side] *= look_up(table, fluids.DENSITY, middle)

        for side in range(2):
            other = 1 - side
            if sources[side] == BALANCE:
                ratio = 1.0 if sources[other] == PHASE_CHANGE else change[other] / change[side]
                point.rate[side] = point.rate[other] * ratio if sources[other] < BALANCE else math.sqrt(ratio)
        for side in range(2):
            if sources[side] == PHASE_CHANGE:
                point.rate[side] = 1e5 * point.rate[1 - side]
            else:
                point.ln_flow[side] = math.log(point.rate[side] / cp[side])
        point.unrest = math.sqrt(point.unrest)
