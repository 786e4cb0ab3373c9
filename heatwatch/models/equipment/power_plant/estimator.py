"""The plant's indices, and what is reported from them."""

from collections.abc import Mapping, Sequence

import numpy as np

from heatwatch.models.core.kind import Flags, Floats, Setup, Spec, Steps
from heatwatch.models.core.table import Table
from heatwatch.models.core.units import ZERO_CELSIUS
from heatwatch.models.equipment.power_plant.exergy import Costing, Exergy
from heatwatch.models.equipment.power_plant.rankine import Conditions, Media, RankineCycle, settle
from heatwatch.models.equipment.power_plant.readings import ASSUMED_PUMP_EFFICIENCY, PlantReadings, observe
from heatwatch.models.equipment.power_plant.spec import COMPONENTS, PARAMETERS, PlantSettings
from heatwatch.models.estimators.batch import Batch
from heatwatch.models.estimators.indices import Followed, Index, slope
from heatwatch.models.estimators.steady.estimator import SteadyEstimator, StepIndices
from heatwatch.models.estimators.steady.reference import SteadyReference

_NOTICEABLE = 0.01  # a smaller loss is noise, and costs nothing
_BEST_TURBINE = 1.1  # an efficiency above this is no error of sound sensors
# The priors and least deviations below are from our simulator.
# Even a balance moves a little with the operating point, through its sensors' constant errors.
_BIAS = {"flow": slope(0.0, 0.02), "cooling_in": slope(0.0, 0.01), "pressure_ratio": slope(0.0, 0.02)}
INDICES = (
    Index(
        "evaporator",
        label="the evaporator",
        least_sd=0.015,
        slopes={"flow": slope(0.25, 0.2), "brine_flow": slope(0.25, 0.2), "cooling_in": slope(0, 0.03)},
    ),
    Index(
        "condenser",
        label="the condenser",
        least_sd=0.018,
        slopes={"flow": slope(0, 0.2), "cooling_flow": slope(0.35, 0.25), "cooling_in": slope(0.05, 0.08)},
    ),
    Index(
        "turbine_flow", label="the turbine's flow capacity", least_sd=0.006, slopes=_BIAS | {"flow": slope(0.0, 0.05)}
    ),
    Index(
        "turbine",
        label="the turbine",
        least_sd=0.006,
        slopes=_BIAS | {"flow": slope(0.0, 0.15), "pressure_ratio": slope(0.0, 0.1)},
    ),
    Index(
        "pump",
        label="the pump",
        least_sd=0.012,
        slopes=_BIAS | {"flow": slope(0.0, 0.4), "pressure_ratio": slope(0.0, 0.1)},
    ),
    Index("turbine_balance", least_sd=0.003, slopes=_BIAS | {"flow": slope(0.0, 0.05)}),
    Index("flow_balance", least_sd=0.003, slopes=_BIAS),
    Index("cooling_balance", least_sd=0.005, slopes=_BIAS | {"cooling_flow": slope(0.0, 0.03)}),
    Index(
        "subcooling",
        least_sd=0.006,
        slopes={"flow": slope(0.0, 0.1), "cooling_in": slope(0.0, 0.03), "cooling_flow": slope(0.0, 0.05)},
    ),
)
_OUTPUT = {
    "evaporator": "evaporator_ua_w_k",
    "condenser": "condenser_ua_w_k",
    "turbine_flow": "turbine_flow_m2",
    "turbine": "turbine_efficiency",
    "pump": "pump_efficiency",
}
_DRIVER_KELVINS = 20.0  # of the coolant's temperature, which count as a large change


class PlantEstimator(SteadyEstimator):
    indices: Sequence[Index] = INDICES
    settings: PlantSettings

    def __init__(self, spec: Spec, settings: PlantSettings, setup: Setup, totals: dict[str, float]) -> None:
        super().__init__(spec, settings, setup, totals)
        self.settling, self.media = settings.settling, Media.of(settings)
        if settings.variable_nozzles:
            self.indices = tuple(index for index in INDICES if index.name != "turbine_flow")

    def load(self, steps: Steps) -> tuple[Floats, Floats]:
        return self.named(steps)["generator_power"], Table(self.signal_names, steps.spread)["generator_power"]

    def measure(self, readings: Table, has: Flags) -> StepIndices:
        seen = self._observe(readings, has)
        cycle, expansion = seen.cycle, seen.cycle.expansion
        drivers = {
            "flow": np.log(cycle.flow),
            "brine_flow": np.log(cycle.given.brine_flow),
            "cooling_flow": np.log(cycle.given.cooling_flow),
            "cooling_in": cycle.given.cooling_in / _DRIVER_KELVINS,
            "pressure_ratio": np.log(expansion.high.pressure / expansion.low.pressure),
        }
        return StepIndices({name: np.log(seen.parameters[name]) for name in PARAMETERS} | seen.checks, drivers)

    def show(self, batch: Batch) -> None:
        steps, out = batch.steps, batch.out
        readings, settings = self.named(steps), self.settings
        with np.errstate(all="ignore"):
            seen = self._observe(readings, ~np.isnan(steps.mean))
            cycle, net = seen.cycle, seen.net_power
            exergy = Exergy.of(cycle, settings.working_fluid, settings.dead_state)
            columns = {
                "heat_in_w": cycle.heat_in,
                "energy_efficiency": net / cycle.heat_in,
                "exergy_efficiency": net / exergy.brine_in,
                "approach_k": cycle.expansion.low.bubble.temperature - readings["cooling_out"],
                **{f"{name}_destruction_w": row for name, row in zip(COMPONENTS, exergy.destruction, strict=True)},
            }
            if settings.costs is not None:
                costing = Costing.of(exergy, net, settings.costs)
                columns |= {
                    f"{n}_destruction_per_h": row for n, row in zip(COMPONENTS, costing.destruction, strict=True)
                }
                columns["cost_per_kwh"] = costing.all_in
        possible = (net > 0) & (seen.parameters["evaporator"] > 0) & (seen.parameters["turbine"] < _BEST_TURBINE)
        for name, column in columns.items():
            out[name] = np.where(possible & np.isfinite(column), column, np.nan)
        # A plant at a standstill has no cycle, but its meters still hold.
        pump, auxiliaries = readings["pump_power"], readings["auxiliary_power"]
        metered = readings["generator_power"] - np.nan_to_num(pump) - np.nan_to_num(auxiliaries)
        out["net_power_w"] = np.where(possible, net, metered)
        out["cooling_in_c"] = readings["cooling_in"] - ZERO_CELSIUS

    def report(self, readings: Table, has: Flags, followed: Mapping[str, Followed], out: Table) -> None:
        count, price = len(PARAMETERS), self.settings.energy_price or np.nan
        with np.errstate(all="ignore"):
            seen = self._observe(readings, has)
        levels, present = Table.empty(PARAMETERS, len(out)), Table(PARAMETERS, seen.parameters.values.copy())
        for name in followed.keys() & set(PARAMETERS):
            levels[name] = followed[name].level
            tracked = np.exp(followed[name].healthy + levels[name])
            present[name] = np.where(np.isnan(tracked), present[name], tracked)
        for name in PARAMETERS:
            out[_OUTPUT[name]], out[f"{name}_health"] = present[name], np.exp(levels[name])
        present["pump"] = np.nan_to_num(present["pump"], nan=ASSUMED_PUMP_EFFICIENCY)
        level, now = levels.values, present.values

        # One solution for the plant as it is, one for each worn component made healthy, and one for all together.
        worn = np.where(np.array(PARAMETERS) == "turbine_flow", np.abs(level), -level) > _NOTICEABLE
        mended = np.concatenate([np.zeros((1, *worn.shape), bool), worn & np.eye(count, dtype=bool)[:, None], [worn]])
        case, row = np.nonzero(mended.any(axis=2) | (np.arange(len(mended)) == 0)[:, None])
        power = np.full(mended.shape[:2], np.nan)
        power[case, row] = self._power(seen.cycle, row, np.where(mended, now / np.exp(level), now)[case, row])
        lost = np.where(mended[1:].any(axis=2), power[1:] - power[0], 0.0).T
        lost[:, :count][np.isnan(level)] = np.nan

        out["predicted_power_w"] = power[0] - self._electric(seen.cycle) + seen.net_power
        out["lost_power_w"] = lost[:, -1]
        for name, watts in zip(PARAMETERS, lost.T, strict=False):
            out[f"{name}_lost_w"], out[f"{name}_lost_per_h"] = watts, watts * price / 1000

    def notes(self, reference: SteadyReference | None) -> list[str]:
        checked = reference is None or reference.trackers.keys() & {"turbine_balance", "flow_balance"}
        unchecked = "Without a dry turbine_out or a fluid_flow, a drifting sensor is harder to tell from a fault."
        return super().notes(reference) + ([] if checked else [unchecked])

    def _observe(self, readings: Table, has: Flags) -> PlantReadings:
        return observe(self.settings, self.setup.units, self.media, readings.values, has)

    def _power(self, seen: RankineCycle, rows: np.ndarray, parameters: Floats) -> Floats:
        given, e = Conditions(*(each[rows] for each in seen.given)), seen.expansion
        recuperated = np.broadcast_to(seen.recuperated, len(seen.flow))[rows]
        pressures = np.column_stack([e.high.pressure, e.low.pressure])[rows]
        with np.errstate(all="ignore"):
            return self._electric(settle(self.media, given, parameters, pressures, recuperated))

    def _electric(self, cycle: RankineCycle) -> Floats:
        """The generator's output less the pump's input."""
        settings = self.settings
        return cycle.turbine_power * settings.generator_efficiency - cycle.pump_power / settings.pump_motor_efficiency
