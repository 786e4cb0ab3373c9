"""The heat pump's indices, and what is reported from them."""

from collections.abc import Mapping

import numpy as np

from heatwatch.models.core.kind import Flags, Floats, Setup, Spec, Steps
from heatwatch.models.core.table import Table
from heatwatch.models.core.units import ZERO_CELSIUS
from heatwatch.models.equipment.heat_pump.readings import REFRIGERANT_SIDE, observe
from heatwatch.models.equipment.heat_pump.spec import HeatPumpSettings
from heatwatch.models.estimators.indices import Followed, Index, slope
from heatwatch.models.estimators.steady import Measured, SteadyEstimator, SteadyReference
from heatwatch.models.reference.healthy_map import Slope


def _slopes(temperatures: float, speed: tuple[float, float], flows: float = 0.05) -> dict[str, Slope]:
    """Priors, for 20 K of the lift or of the source, and for the logarithms of the speed and of either flow."""
    inlets, sides = slope(0.0, temperatures), slope(0.0, flows)
    return {"lift": inlets, "source": inlets, "speed": slope(*speed), "condenser_flow": sides, "evaporator_flow": sides}


INDICES = (
    Index("cop", label="the COP", least_sd=0.01, slopes=_slopes(0.2, (-0.15, 0.25), 0.15)),
    Index(
        "condenser",
        label="the condenser",
        least_sd=0.02,
        slopes=_slopes(0.15, (0.0, 0.3)) | {"condenser_flow": slope(0.4, 0.25)},
    ),
    Index(
        "evaporator",
        label="the evaporator",
        least_sd=0.02,
        slopes=_slopes(0.25, (0.3, 0.3)) | {"evaporator_flow": slope(0.3, 0.25)},
    ),
    Index("compressor", label="the compressor", least_sd=0.01, slopes=_slopes(0.12, (0.0, 0.15))),
    Index("displacement", least_sd=0.01, slopes=_slopes(0.1, (1.0, 0.1))),
    Index("superheat", label="superheat", least_sd=0.02, slopes=_slopes(0.12, (0.05, 0.15))),
    Index("subcooling", label="subcooling", least_sd=0.012, slopes=_slopes(0.1, (0.1, 0.15), 0.1)),
    Index(
        "condenser_flow",
        label="the condenser's flow",
        least_sd=0.03,
        slopes={"lift": slope(0.0, 0.03), "source": slope(0.0, 0.03)},
        may_be_steered=True,
    ),
    Index(
        "evaporator_flow",
        label="the evaporator's flow",
        least_sd=0.03,
        slopes={"source": slope(0.0, 0.08)},
        may_be_steered=True,
    ),
    Index("power_balance", least_sd=0.005, slopes=_slopes(0.04, (0.0, 0.08), 0.03)),
    Index("heat_balance", least_sd=0.005, slopes=_slopes(0.03, (0.0, 0.05), 0.03)),
    Index("valve", least_sd=0.006, slopes=_slopes(0.03, (0.0, 0.08))),
    Index("liquid_line", least_sd=0.004, slopes=_slopes(0.01, (0.0, 0.03))),
)


class HeatPumpEstimator(SteadyEstimator):
    indices = INDICES
    inlets = ("condenser_in", "evaporator_in")
    may_rest = ("speed", "running", "condenser_flow", "evaporator_flow")
    settings: HeatPumpSettings

    def __init__(self, spec: Spec, settings: HeatPumpSettings, setup: Setup, totals: dict[str, float]) -> None:
        super().__init__(spec, settings, setup, totals)
        self.settling = settings.settling

    def load(self, steps: Steps) -> tuple[Floats, Floats]:
        mean, spread = self.named(steps), Table(self.signal_names, steps.spread)
        return np.where(mean["running"] < 0.5, 0.0, mean["power"]), spread["power"]

    def measure(self, readings: Table, has: Flags) -> Measured:
        found = observe(self.settings, self.setup.units, readings.values, has).indices
        drivers = {
            "lift": (readings["condenser_in"] - readings["evaporator_in"]) / 20,
            "source": readings["evaporator_in"] / 20,
            "speed": np.log(readings["speed"]),
            "condenser_flow": found["condenser_flow"],
            "evaporator_flow": found["evaporator_flow"],
        }
        return Measured(found, drivers)

    def show(self, steps: Steps, out: Table) -> None:
        readings = self.named(steps)
        with np.errstate(all="ignore"):
            results = observe(self.settings, self.setup.units, steps.mean, ~np.isnan(steps.mean)).results
        # At a standstill, heat that lingers over a power near 0 would be an absurd COP.
        works = (self.load(steps)[0] > 0) & ~(results["cop"] > 25)
        for name, column in results.items():
            shown = column - ZERO_CELSIUS * name.endswith("_c")
            out[name] = np.where(works & np.isfinite(shown), shown, np.nan)
        out["power_w"], out["source_c"] = readings["power"], readings["evaporator_in"] - ZERO_CELSIUS
        out["lift_k"] = readings["condenser_in"] - readings["evaporator_in"]

    def report(self, readings: Table, has: Flags, followed: Mapping[str, Followed], out: Table) -> None:
        for name in ("cop", "condenser", "evaporator", "compressor"):
            out[f"{name}_health"] = np.exp(followed[name].estimate.level)
        out["healthy_cop"] = out["cop"] / np.exp(followed["cop"].residual)
        out["excess_power_w"] = readings["power"] * np.maximum(1 - out["cop_health"], 0)
        out["lost_cost_per_h"] = out["excess_power_w"] / 1000 * (self.settings.energy_price or np.nan)

    def notes(self, reference: SteadyReference | None) -> list[str]:
        if reference is not None and not set(REFRIGERANT_SIDE) & set(reference.present):
            return [
                "With no sensor on the refrigerant, the COP is watched against the lift, and no fault can be named."
            ]
        return super().notes(reference)
