"""The heat pump's indices, and what is reported from them."""

import numpy as np

from heatwatch.models.core.kind import Flags, Floats, Setup, Steps
from heatwatch.models.core.units import ZERO_CELSIUS
from heatwatch.models.equipment.heat_pump.readings import REFRIGERANT_SIDE, observe
from heatwatch.models.equipment.heat_pump.spec import COLUMN, FAULTS, NAMES, OUTPUTS, SIGNALS, HeatPumpSettings
from heatwatch.models.estimation.indices import Index
from heatwatch.models.estimation.steady import Measured, SteadyState, SteadyWatch, Tracked, Watching

_SINK, _SOURCE, _POWER = range(3)
_SPEED, _RUNNING = NAMES.index("speed"), NAMES.index("running")


def _slopes(temperatures: float, speed: tuple[float, float], flows: float = 0.05) -> dict[str, tuple[float, float]]:
    """Priors, for 20 K of the lift or of the source, and for the logarithms of the speed and of either flow."""
    inlets, sides = (0.0, temperatures), (0.0, flows)
    return {"lift": inlets, "source": inlets, "speed": speed, "condenser_flow": sides, "evaporator_flow": sides}


INDICES = (
    Index("cop", "the COP", 0.01, _slopes(0.2, (-0.15, 0.25), 0.15)),
    Index("condenser", "the condenser", 0.02, _slopes(0.15, (0.0, 0.3)) | {"condenser_flow": (0.4, 0.25)}),
    Index("evaporator", "the evaporator", 0.02, _slopes(0.25, (0.3, 0.3)) | {"evaporator_flow": (0.3, 0.25)}),
    Index("compressor", "the compressor", 0.01, _slopes(0.12, (0.0, 0.15))),
    Index("displacement", "", 0.01, _slopes(0.1, (1.0, 0.1))),
    Index("superheat", "superheat", 0.02, _slopes(0.12, (0.05, 0.15))),
    Index("subcooling", "subcooling", 0.012, _slopes(0.1, (0.1, 0.15), 0.1)),
    Index("condenser_flow", "the condenser's flow", 0.03, {"lift": (0.0, 0.03), "source": (0.0, 0.03)}, if_steady=True),
    Index("evaporator_flow", "the evaporator's flow", 0.03, {"source": (0.0, 0.08)}, if_steady=True),
    Index("power_balance", "", 0.005, _slopes(0.04, (0.0, 0.08), 0.03)),
    Index("heat_balance", "", 0.005, _slopes(0.03, (0.0, 0.05), 0.03)),
    Index("valve", "", 0.006, _slopes(0.03, (0.0, 0.08))),
    Index("liquid_line", "", 0.004, _slopes(0.01, (0.0, 0.03))),
)


class HeatPumpWatch(SteadyWatch):
    width = len(OUTPUTS)
    signals, indices, faults = SIGNALS, INDICES, FAULTS
    inlets = (_SINK, _SOURCE)
    drivers = ("lift", "source", "speed", "condenser_flow", "evaporator_flow")
    may_rest = ("speed", "running", "condenser_flow", "evaporator_flow")
    settings: HeatPumpSettings

    def __init__(self, settings: HeatPumpSettings, setup: Setup, state: SteadyState) -> None:
        self.settling = settings.settling
        super().__init__(settings, setup, state)

    def load(self, steps: Steps) -> tuple[Floats, Floats]:
        return np.where(steps.mean[:, _RUNNING] < 0.5, 0.0, steps.mean[:, _POWER]), steps.spread[:, _POWER]

    def measure(self, readings: Floats, has: Flags) -> Measured:
        found = observe(self.settings, self.setup.units, readings, has).indices
        sink, source, speed = readings[:, _SINK] / 20, readings[:, _SOURCE] / 20, np.log(readings[:, _SPEED])
        drivers = np.column_stack([sink - source, source, speed, found["condenser_flow"], found["evaporator_flow"]])
        return Measured(np.column_stack([found[index.name] for index in INDICES]), drivers)

    def show(self, steps: Steps, out: Floats) -> None:
        readings = steps.mean
        with np.errstate(all="ignore"):
            results = observe(self.settings, self.setup.units, readings, ~np.isnan(readings)).results
        # At a standstill, heat that lingers over a power near 0 would be an absurd COP.
        works = (self.load(steps)[0] > 0) & ~(results["cop"] > 25)
        for name, column in results.items():
            shown = column - ZERO_CELSIUS * name.endswith("_c")
            out[:, COLUMN[name]] = np.where(works & np.isfinite(shown), shown, np.nan)
        out[:, COLUMN["power_w"]], out[:, COLUMN["source_c"]] = readings[:, _POWER], readings[:, _SOURCE] - ZERO_CELSIUS
        out[:, COLUMN["lift_k"]] = readings[:, _SINK] - readings[:, _SOURCE]

    def report(self, tracked: Tracked, out: Floats) -> None:
        out[:, COLUMN["cop_health"] :][:, :4] = health = np.exp(tracked.level[:, :4])
        out[:, COLUMN["healthy_cop"]] = out[:, COLUMN["cop"]] / np.exp(tracked.residual[:, 0])
        out[:, COLUMN["excess_power_w"]] = excess = tracked.readings[:, _POWER] * np.maximum(1 - health[:, 0], 0)
        out[:, COLUMN["lost_cost_per_h"]] = excess / 1000 * (self.settings.energy_price or np.nan)

    def remarks(self, w: Watching) -> list[str]:
        if not w.present[[NAMES.index(name) for name in REFRIGERANT_SIDE]].any():
            return [
                "With no sensor on the refrigerant, the COP is watched against the lift, and no fault can be named."
            ]
        return super().remarks(w)
