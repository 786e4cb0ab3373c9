"""An exchanger's indices that follow from one step: its pressure drops, and its approach where UA does not show."""

from dataclasses import dataclass

import numpy as np

from heatwatch.models.core.faults import KELVINS
from heatwatch.models.core.kind import Flags, Floats
from heatwatch.models.core.table import Table
from heatwatch.models.equipment.heat_exchanger.points import OK, Points, Wiring, approaches, changes
from heatwatch.models.equipment.heat_exchanger.spec import STREAMS
from heatwatch.models.estimators.indices import Index, slope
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
_SPAN = 20.0  # K, a large change


def pressure_drop(side: int, drop: Floats, points: Points, usual_flow: float) -> tuple[Floats, Table]:
    """ln dp, and its drivers. `usual_flow` is a logarithm too."""
    running = (points["status"] == OK) & (drop > 0)
    flow = np.where(running, points["ln_flow"][:, side] + np.log1p(-points["bypass"][:, side]) - usual_flow, 0.0)
    drivers = {"flow": flow, "temperature": points["inlet"][:, side], "zero": np.exp(-DP_EXPONENT * flow)}
    return np.log(np.where(running, drop, np.nan)), Table.of(drivers, len(points))


@dataclass
class Pinch:
    """The end at which one stream leaves at nearly the other's inlet temperature.

    Fouling widens that approach. The stream then gives or takes less heat for each kilogram, and needs more flow:
    flow / clean flow = (change + excess) / change, all in K.
    """

    side: int  # of that stream
    usual_load: float

    @classmethod
    def learn(cls, wiring: Wiring, points: Points) -> "Pinch":
        running = points[points["status"] == OK]
        found = cls(int(np.argmin(np.median(np.nan_to_num(approaches(running), nan=np.inf), axis=0))), 1.0)
        found.usual_load = float(np.nanquantile(found.load(wiring, running), 0.75))
        return found

    def load(self, wiring: Wiring, points: Points) -> Floats:
        """The heat, from the other stream if it can be, so that this one's outlet cannot hide its own excess."""
        side = 1 - self.side if wiring.has_outlet[1 - self.side] else self.side
        return changes(points)[:, side] * (points["rate"][:, side] if wiring.has_scale else 1.0)

    def is_loaded(self, wiring: Wiring, points: Points) -> Flags:
        return (points["status"] == OK) & (self.load(wiring, points) > _LOADED * self.usual_load)

    def measure(self, wiring: Wiring, points: Points) -> tuple[Floats, Table]:
        """The approach as an index, and its drivers."""
        span = points["inlet"][:, 0] - points["inlet"][:, 1]
        drivers = Table.of({"load": self.load(wiring, points) / self.usual_load, "span": span / _SPAN}, len(points))
        return np.where(self.is_loaded(wiring, points), approaches(points)[:, self.side] / KELVINS, np.nan), drivers
