"""The plant's indices, and what is reported from them."""

import numpy as np

from heatwatch.models.core.kind import Flags, Floats, Setup, Steps
from heatwatch.models.core.units import ZERO_CELSIUS
from heatwatch.models.equipment.power_plant.exergy import Costing, Exergy
from heatwatch.models.equipment.power_plant.rankine import Conditions, Cycle, Media, settle
from heatwatch.models.equipment.power_plant.readings import ASSUMED_PUMP_EFFICIENCY, Observed, observe
from heatwatch.models.equipment.power_plant.spec import (
    COLUMN,
    COMPONENTS,
    FAULTS,
    NAMES,
    OUTPUTS,
    PARAMETERS,
    SIGNALS,
    PlantSettings,
)
from heatwatch.models.estimation.indices import Index
from heatwatch.models.estimation.steady import Measured, SteadyState, SteadyWatch, Tracked, Watching

_POWER, _COOLING_IN, _COOLING_OUT = map(NAMES.index, ("generator_power", "cooling_in", "cooling_out"))
_NOTICEABLE = 0.01  # a smaller loss is noise, and costs nothing
# Even a balance moves a little with the operating point, through its sensors' constant errors.
_BIAS = {"flow": (0.0, 0.02), "cooling_in": (0.0, 0.01), "pressure_ratio": (0.0, 0.02)}
INDICES = (
    Index(
        "evaporator", "the evaporator", 0.015, {"flow": (0.25, 0.2), "brine_flow": (0.25, 0.2), "cooling_in": (0, 0.03)}
    ),
    Index(
        "condenser",
        "the condenser",
        0.018,
        {"flow": (0, 0.2), "cooling_flow": (0.35, 0.25), "cooling_in": (0.05, 0.08)},
    ),
    Index("turbine_flow", "the turbine's flow capacity", 0.006, _BIAS | {"flow": (0.0, 0.05)}),
    Index("turbine", "the turbine", 0.006, _BIAS | {"flow": (0.0, 0.15), "pressure_ratio": (0.0, 0.1)}),
    Index("pump", "the pump", 0.012, _BIAS | {"flow": (0.0, 0.4), "pressure_ratio": (0.0, 0.1)}),
    Index("turbine_balance", "", 0.003, _BIAS | {"flow": (0.0, 0.05)}),
    Index("flow_balance", "", 0.003, _BIAS),
    Index("cooling_balance", "", 0.005, _BIAS | {"cooling_flow": (0.0, 0.03)}),
    Index("subcooling", "", 0.006, {"flow": (0.0, 0.1), "cooling_in": (0.0, 0.03), "cooling_flow": (0.0, 0.05)}),
)


class PlantWatch(SteadyWatch):
    width = len(OUTPUTS)
    signals, indices = SIGNALS, INDICES
    drivers = ("flow", "brine_flow", "cooling_flow", "cooling_in", "pressure_ratio")
    may_rest = ("auxiliary_power", "cooling_flow", "brine_in", "cooling_in")
    settings: PlantSettings

    def __init__(self, settings: PlantSettings, setup: Setup, state: SteadyState) -> None:
        self.faults, self.settling, self.media = FAULTS, settings.settling, Media.of(settings)
        self.steered = ("turbine_flow",) * settings.variable_nozzles
        super().__init__(settings, setup, state)

    def load(self, steps: Steps) -> tuple[Floats, Floats]:
        return steps.mean[:, _POWER], steps.spread[:, _POWER]

    def measure(self, readings: Floats, has: Flags) -> Measured:
        seen = self._observe(readings, has)
        cycle, e = seen.cycle, seen.cycle.expansion
        flows = np.log([cycle.flow, cycle.given.brine_flow, cycle.given.cooling_flow])
        drivers = np.column_stack([*flows, cycle.given.cooling_in / 20, np.log(e.high.pressure / e.low.pressure)])
        return Measured(np.column_stack([np.log(seen.parameters), seen.checks]), drivers)

    def show(self, steps: Steps, out: Floats) -> None:
        readings, settings = steps.mean, self.settings
        with np.errstate(all="ignore"):
            seen = self._observe(readings, ~np.isnan(readings))
            cycle, net = seen.cycle, seen.net_power
            exergy = Exergy.of(cycle, settings.working_fluid, settings.dead_state)
            columns = {
                "heat_in_w": cycle.heat_in,
                "energy_efficiency": net / cycle.heat_in,
                "exergy_efficiency": net / exergy.brine_in,
                "approach_k": cycle.expansion.low.bubble.temperature - readings[:, _COOLING_OUT],
                **{f"{name}_destruction_w": row for name, row in zip(COMPONENTS, exergy.destruction, strict=True)},
            }
            if settings.costs is not None:
                costing = Costing.of(exergy, net, settings.costs)
                columns |= {
                    f"{n}_destruction_per_h": row for n, row in zip(COMPONENTS, costing.destruction, strict=True)
                }
                columns["cost_per_kwh"] = costing.all_in
        possible = (net > 0) & (seen.parameters[:, 0] > 0) & (seen.parameters[:, 3] < 1.1)
        for name, column in columns.items():
            out[:, COLUMN[name]] = np.where(possible & np.isfinite(column), column, np.nan)
        # A plant at a standstill has no cycle, but its meters still hold.
        pump, auxiliaries = (readings[:, NAMES.index(name)] for name in ("pump_power", "auxiliary_power"))
        metered = readings[:, _POWER] - np.nan_to_num(pump) - np.nan_to_num(auxiliaries)
        out[:, COLUMN["net_power_w"]] = np.where(possible, net, metered)
        out[:, COLUMN["cooling_in_c"]] = readings[:, _COOLING_IN] - ZERO_CELSIUS

    def report(self, tracked: Tracked, out: Floats) -> None:
        count, price = len(PARAMETERS), self.settings.energy_price or np.nan
        with np.errstate(all="ignore"):
            seen = self._observe(tracked.readings, tracked.has)
        level = tracked.level[:, :count]
        tracked_now = np.exp(tracked.healthy[:, :count] + level)
        now = np.where(np.isnan(tracked_now), seen.parameters, tracked_now)
        out[:, COLUMN["evaporator_ua_w_k"] :][:, :count] = now
        out[:, COLUMN["evaporator_health"] :][:, :count] = np.exp(level)
        now[:, -1] = np.where(np.isnan(now[:, -1]), ASSUMED_PUMP_EFFICIENCY, now[:, -1])

        # One solution for the plant as it is, one for each worn component made healthy, and one for all together.
        worn = np.where(np.array(PARAMETERS) == "turbine_flow", np.abs(level), -level) > _NOTICEABLE
        mended = np.concatenate([np.zeros((1, *worn.shape), bool), worn & np.eye(count, dtype=bool)[:, None], [worn]])
        case, row = np.nonzero(mended.any(axis=2) | (np.arange(len(mended)) == 0)[:, None])
        power = np.full(mended.shape[:2], np.nan)
        power[case, row] = self._power(seen.cycle, row, np.where(mended, now / np.exp(level), now)[case, row])
        lost = np.where(mended[1:].any(axis=2), power[1:] - power[0], 0.0).T
        lost[:, :count][np.isnan(level)] = np.nan

        out[:, COLUMN["predicted_power_w"]] = power[0] - self._electric(seen.cycle) + seen.net_power
        out[:, COLUMN["lost_power_w"]], out[:, COLUMN["lost_cost_per_h"]] = lost[:, -1], lost[:, -1] * price / 1000
        out[:, COLUMN["evaporator_lost_w"] :][:, :count] = lost[:, :count]
        out[:, COLUMN["evaporator_lost_per_h"] :][:, :count] = lost[:, :count] * price / 1000

    def remarks(self, w: Watching) -> list[str]:
        checked = w.healthy.watched[[self.column["turbine_balance"], self.column["flow_balance"]]].any()
        unchecked = "Without a dry turbine_out or a fluid_flow, a drifting sensor is harder to tell from a fault."
        return super().remarks(w) + [unchecked] * (not checked)

    def _observe(self, readings: Floats, has: Flags) -> Observed:
        return observe(self.settings, self.setup.units, self.media, readings, has)

    def _power(self, seen: Cycle, rows: np.ndarray, parameters: Floats) -> Floats:
        given, e = Conditions(*(each[rows] for each in seen.given)), seen.expansion
        pressures = np.column_stack([e.high.pressure, e.low.pressure])[rows]
        with np.errstate(all="ignore"):
            return self._electric(settle(self.media, given, parameters, pressures))

    def _electric(self, cycle: Cycle) -> Floats:
        """The generator's output less the pump's input."""
        settings = self.settings
        return cycle.turbine_power * settings.generator_efficiency - cycle.pump_power / settings.pump_motor_efficiency
