"""An exchanger's indices that follow from one step: its pressure drops, and its approach where UA does not show."""

import math
from dataclasses import dataclass, field
from statistics import median

import numpy as np

from heatwatch.models.core.faults import KELVINS
from heatwatch.models.core.kind import Flags, Floats
from heatwatch.models.core.table import Table
from heatwatch.models.equipment.heat_exchanger.points import OK, Points, Wiring, approaches, changes
from heatwatch.models.equipment.heat_exchanger.spec import STREAMS
from heatwatch.models.estimators.indices import Index, slope
from heatwatch.models.judgement.constants import MODEL_SDS
from heatwatch.models.reference.healthy_map import Slope

DP_EXPONENT = 1.8  # of the flow, for turbulent flow in smooth passages (Blasius); the baseline corrects it
_DP_SLOPES = {
    "flow": Slope(DP_EXPONENT, 0.4, 0.05),
    "temperature": Slope(0.0, 0.004),  # per K, through the viscosity
    "zero": Slope(0.0, 0.01, is_driver=False),  # the gauge's zero error, over the usual drop
}
PRESSURE_DROPS = {stream: Index(f"{stream}_dp", least_sd=0.0, slopes=_DP_SLOPES) for stream in STREAMS}

# From the two substations of Niš: from one winter to the next, their approach at a given load moves by up to 0.6 K.
APPROACH = Index(
    "approach", least_sd=0.6 / KELVINS, slopes={"load": slope(0.0, 1.5 / KELVINS), "span": slope(0.0, 0.5 / KELVINS)}
)
_LOADED = 0.4  # of the usual load. Below it the flow all but stops, and an outlet's sensor reads standing water
_LOAD_BLOCKS = 28  # a week
_LEAST_APPROACH = -0.5  # K, what two sound thermometers can show
_BROKEN = -3.0  # K; a larger error is a failed sensor, and says nothing of the one that replaces it
_SPAN = 20.0  # K, a large change


def pressure_drop(side: int, drop: Floats, points: Points, usual_flow: float) -> tuple[Floats, Table]:
    """ln dp, and its drivers. `usual_flow` is a logarithm too."""
    running = (points["status"] == OK) & (drop > 0)
    flow = np.where(running, points["ln_flow"][:, side] + np.log1p(-points["bypass"][:, side]) - usual_flow, 0.0)
    drivers = {"flow": flow, "temperature": points["inlet"][:, side], "zero": np.exp(-DP_EXPONENT * flow)}
    return np.log(np.where(running, drop, np.nan)), Table.of(drivers, len(points))


def approach_sd(lasting: float) -> float:
    """The index's least error. A `lasting` approach below 0 K shows by how much these thermometers can err."""
    return math.hypot(APPROACH.least_sd, min(max(lasting, _BROKEN), 0.0) / KELVINS / MODEL_SDS)


@dataclass
class Pinch:
    """The end at which one stream leaves at nearly the other's inlet temperature.

    Fouling widens that approach. The stream then gives or takes less heat for each kilogram, and needs more flow:
    flow / clean flow = (change + excess) / change, all in K.
    """

    side: int  # of that stream
    usual_load: float  # in the baseline
    heavy_load: float = 0.0  # since then, if that is more: a baseline in autumn does not show the winter's
    loads: list[float] = field(default_factory=list)  # the highest of each of the last blocks that ran
    peak: float = 0.0  # of the open block
    open_approaches: list[float] = field(default_factory=list)  # K, of its loaded steps
    approaches: list[float] = field(default_factory=list)  # the median of each of the last blocks

    @classmethod
    def learn(cls, wiring: Wiring, points: Points) -> "Pinch":
        running = points[points["status"] == OK]
        found = cls(int(np.argmin(np.median(np.nan_to_num(approaches(running), nan=np.inf), axis=0))), 1.0)
        found.usual_load = found.heavy_load = float(np.nanquantile(found.load(wiring, running), 0.75))
        return found

    def load(self, wiring: Wiring, points: Points) -> Floats:
        """The heat, from the other stream if it can be, so that this one's outlet cannot hide its own excess."""
        side = 1 - self.side if wiring.has_outlet[1 - self.side] else self.side
        return changes(points)[:, side] * (points["rate"][:, side] if wiring.has_scale else 1.0)

    def is_loaded(self, wiring: Wiring, points: Points) -> Flags:
        return (points["status"] == OK) & (self.load(wiring, points) > _LOADED * self.heavy_load)

    def note(self, wiring: Wiring, points: Points) -> None:
        self.peak = float(np.nanmax(self.load(wiring, points[points["status"] == OK]), initial=self.peak))
        read = approaches(points[self.is_loaded(wiring, points)])[:, self.side]
        self.open_approaches += read[~np.isnan(read)].tolist()

    @property
    def lasting_approach(self) -> float:
        """In K, over the last week of running; inf before there is one."""
        return median(self.approaches) if len(self.approaches) == _LOAD_BLOCKS else math.inf

    def close_block(self) -> None:
        if self.open_approaches:
            self.approaches = [*self.approaches[1 - _LOAD_BLOCKS :], median(self.open_approaches)]
            self.open_approaches = []
        if self.peak > 0:
            self.loads, self.peak = [*self.loads[1 - _LOAD_BLOCKS :], self.peak], 0.0
        if len(self.loads) == _LOAD_BLOCKS:
            self.heavy_load = max(self.usual_load, float(np.median(self.loads)))

    def measure(self, wiring: Wiring, points: Points) -> tuple[Floats, Table]:
        """The approach as an index, and its drivers."""
        span = points["inlet"][:, 0] - points["inlet"][:, 1]
        drivers = Table.of({"load": self.load(wiring, points) / self.usual_load, "span": span / _SPAN}, len(points))
        approach = approaches(points)[:, self.side]
        # No exchanger is cleaner than an approach of 0. What lies further below is a thermometer's error, whose end
        # must not pass for fouling; a little of it is kept, so that the scatter does not vanish.
        approach = np.maximum(approach, _LEAST_APPROACH + 0.2 * (np.maximum(approach, _BROKEN) - _LEAST_APPROACH))
        return np.where(self.is_loaded(wiring, points), approach / KELVINS, np.nan), drivers
