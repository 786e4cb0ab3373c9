"""A machine of random design, built from parts that the estimator knows nothing of.

A fixed charge is shared between exchangers with zones, a thermostatic valve meters the flow, and the compressor has
curves and loses heat. So a fault's signature is not put in: it comes out. A thermostat starts and stops it.
"""

from typing import NamedTuple

import numpy as np

from heatwatch.models.core.kind import Floats, Plan
from heatwatch.models.core.units import VOLUME_FLOW
from heatwatch.models.equipment.heat_pump.faults import FAULTS
from heatwatch.models.equipment.heat_pump.spec import SIGNALS, HeatPumpSettings
from heatwatch.models.equipment.simulation import DAY, coarse_times, season, sensed, since_start, wave
from heatwatch.models.numerics import newton
from heatwatch.models.physics.fluids import DENSITY, HEAT_CAPACITY, TEMPERATURE
from heatwatch.models.physics.working_fluid import working_fluid
from heatwatch.models.physics.zones import Zones

_SIDES = ("condenser", "evaporator")
_ALERTS = tuple(fault.alert for fault in FAULTS)


class _Given(NamedTuple):
    sink: Floats
    source: Floats
    speed: Floats  # these three over their design values
    condenser_flow: Floats
    evaporator_flow: Floats


def simulate(
    settings: HeatPumpSettings, units: dict[str, str], plan: Plan, alert: str = "condenser_fouling"
) -> dict[str, Floats]:
    """The fault of this alert grows as the plan says; the loss is one of area, flow, charge or valve capacity.

    Two alerts with a `+` between them grow together.
    """
    rng, cycle = np.random.default_rng(plan.seed), min(DAY, settings.baseline / 5)
    time, machine = coarse_times(plan, cycle), _Machine(rng, settings)
    health = dict.fromkeys(_ALERTS, np.ones(len(time))) | dict.fromkeys(alert.split("+"), plan.health(time))
    weather = rng.uniform(1, 4) * wave(rng, time, cycle) + rng.uniform(2, 6) * season(rng, time)
    given = _Given(
        machine.sink - 0.5 * weather + 2 * wave(rng, time, cycle / 2),
        machine.source + weather,
        1 + rng.choice([0.0, 0.0, 0.2]) * wave(rng, time, cycle),
        health["low_condenser_flow"] * (1 + 0.005 * wave(rng, time, cycle)),
        health["low_evaporator_flow"] * (1 + 0.005 * wave(rng, time, cycle)),
    )
    steady = machine.settle(given, health)
    for side in _SIDES:
        table = getattr(settings, side).table()
        density, cp = (
            np.interp(steady[f"{side}_in"], table[TEMPERATURE], table[row]) for row in (DENSITY, HEAT_CAPACITY)
        )
        steady[f"{side}_flow"] /= cp * (density if units.get(f"{side}_flow") == VOLUME_FLOW else 1.0)
    truth = {name: np.interp(plan.times(), time, values) for name, values in steady.items()}
    return sensed(rng, SIGNALS, _with_stops(rng, plan.times(), truth, max(cycle / 4, 1800.0)))


class _Machine:
    def __init__(self, rng: np.random.Generator, settings: HeatPumpSettings) -> None:
        self.fluid = working_fluid(settings.refrigerant)
        condensing = min(rng.uniform(311, 323), self.fluid.critical_temperature - 28)
        evaporating, superheat, subcooling = condensing - rng.uniform(38, 46), rng.uniform(5, 7), rng.uniform(4, 7)
        self.sink, self.source = condensing - rng.uniform(10, 14), evaporating + rng.uniform(11, 14)
        self.displacement, self.efficiency = 10 ** rng.uniform(-3, -1.5), rng.uniform(0.62, 0.75)
        self.clearance, self.shell_loss, self.friction = rng.uniform([0.015, 0.02, 0.003], [0.04, 0.08, 0.02])
        self.start = np.array(
            [[*np.log(self.fluid.dew_pressure(np.array([evaporating, condensing]))), superheat / 25, subcooling / 25]]
        )
        self.best_ratio = np.exp(self.start[0, 1] - self.start[0, 0]) * rng.uniform(0.8, 1.1)

        design, healthy = (
            _Given(*np.array([[self.sink], [self.source], [1], [1], [1]])),
            dict.fromkeys(_ALERTS, np.ones(1)),
        )
        self.rates = np.ones(2)  # W/K
        with np.errstate(all="ignore"):
            readings = self._run(design, healthy, self.start)[1]
        changes = [readings["condenser_out"][0] - self.sink, self.source - readings["evaporator_out"][0]]
        boils = [1e6 if getattr(settings, side).changes_phase else 1.0 for side in _SIDES]
        self.rates = np.array(changes) / rng.uniform([4, 3], [7, 5]) * boils
        self.needs = self._run(design, healthy, self.start)[0]

    def _run(self, given: _Given, health: dict[str, Floats], x: Floats) -> tuple[Floats, dict[str, Floats]]:
        """The two areas, valve and charge that trial pressures, superheat and subcooling need; and the readings."""
        low, high, (superheat, subcooling) = (
            self.fluid.at(np.exp(x[:, 0])),
            self.fluid.at(np.exp(x[:, 1])),
            25 * x.T[2:],
        )
        suction, ratio, wear = (
            low.vapour(low.dew.temperature + superheat),
            high.pressure / low.pressure,
            health["compressor_degradation"],
        )
        flow = self.displacement * given.speed * wear * (1 - self.clearance * (ratio - 1)) * np.exp(suction.ln_density)
        efficiency = (
            self.efficiency * wear * (1 - 0.15 * np.log(ratio / self.best_ratio) ** 2 - 0.15 * (given.speed - 1) ** 2)
        )
        work = (high.with_entropy(suction.entropy).enthalpy - suction.enthalpy) / efficiency
        discharge = high.with_enthalpy(suction.enthalpy + work * (1 - self.shell_loss / given.speed))
        # A subcooling below 0 stands for vapour in the liquid line.
        liquid, flash = high.liquid(high.bubble.temperature - subcooling), np.maximum(-subcooling, 0) * high.bubble.cp
        h3, quality = liquid.enthalpy + flash, flash / (high.dew.enthalpy - high.bubble.enthalpy)

        out = flow * (np.array([h3, np.maximum(high.bubble.enthalpy, h3), high.dew.enthalpy, discharge.enthalpy]) - h3)
        sink = given.sink + out / (self.rates[0] * given.condenser_flow)
        warm = np.array([liquid.temperature, high.bubble.temperature, high.dew.temperature, discharge.temperature])
        condenser = Zones(np.diff(out, axis=0), warm - sink).needed() * (
            0.5 * given.condenser_flow**-0.7 + [[1.5], [0.5], [2.0]]
        )
        taken = flow * (suction.enthalpy - np.array([suction.enthalpy, low.dew.enthalpy, h3]))
        source = given.source - taken / (self.rates[1] * given.evaporator_flow)
        cool = np.array([suction.temperature, low.dew.temperature, low.dew.temperature])
        films = np.array([2.5 * given.speed**-0.6, 0.4 * given.speed**-0.4])
        evaporator = Zones(np.diff(taken, axis=0), source - cool).needed() * (0.6 * given.evaporator_flow**-0.6 + films)

        opening = np.tanh(np.maximum(superheat - 2.5, 0.05) / 6) / np.sqrt(1 + 40 * quality)
        valve = flow / (opening * np.sqrt(np.exp(liquid.ln_density) * (high.pressure - low.pressure)))
        flooded, wetted = condenser / condenser.sum(axis=0), evaporator[1] / evaporator.sum(axis=0)
        charge = flooded[0] + (0.2 * flooded[1] + 0.1) / (1 + 15 * quality) + 0.12 * wetted
        needs = [
            condenser.sum(axis=0) / health["condenser_fouling"],
            evaporator.sum(axis=0) / health["evaporator_fouling"],
            valve / health["restriction"],
            charge / health["refrigerant_loss"] * health["overcharge"],
        ]
        friction = self.friction * given.speed**2
        return np.column_stack(needs), {
            "condenser_in": given.sink,
            "condenser_out": sink[-1],
            "condenser_flow": self.rates[0] * given.condenser_flow,
            "evaporator_in": given.source,
            "evaporator_out": source[-1],
            "evaporator_flow": self.rates[1] * given.evaporator_flow,
            "power": flow * work / (0.93 * health["degradation"]),
            "suction_pressure": low.pressure * (1 - friction),
            "discharge_pressure": high.pressure * (1 + friction / 2),
            "liquid_pressure": high.pressure * (1 - friction / 2),
            "suction_temperature": suction.temperature + 0.03 * (293 - suction.temperature),
            "discharge_temperature": discharge.temperature + 0.02 * (293 - discharge.temperature),
            "liquid_temperature": liquid.temperature,
            "valve_temperature": low.dew.temperature + 30 * friction,
            "speed": 50 * given.speed,
        }

    def settle(self, given: _Given, health: dict[str, Floats]) -> dict[str, Floats]:
        def misfit(x: Floats, rows: np.ndarray) -> Floats:
            now = {name: values[rows] for name, values in health.items()}
            return np.log(self._run(_Given(*(each[rows] for each in given)), now, x)[0] / self.needs)

        start = np.tile(self.start, (len(given.sink), 1))
        start[:, :2] = np.log(self.fluid.dew_pressure(np.column_stack([given.source - 17, given.sink + 17])))
        return self._run(given, health, newton.solve(misfit, start, 0.05))[1]


def _with_stops(rng: np.random.Generator, time: Floats, truth: dict[str, Floats], period: float) -> dict[str, Floats]:
    """While it stands, the pressures equalise; after a start, everything takes some minutes to settle."""
    running = (time / period + 0.3 * wave(rng, time, 5 * period)) % 1 < rng.uniform(0.6, 1.1)
    settled = -np.expm1(-since_start(time, running) / rng.uniform(40, 110))
    equalised = np.sqrt(truth["suction_pressure"] * truth["discharge_pressure"])
    for name, values in truth.items():
        if name in ("power", "speed"):
            truth[name] = values * (running * (0.8 + 0.2 * settled) + 0.01 * ~running * (name == "power"))
        elif not name.endswith(("_in", "_flow")):
            side = "evaporator_in" if name.startswith(("evaporator", "suction", "valve")) else "condenser_in"
            rest = equalised if name.endswith("pressure") else truth[side]
            truth[name] = rest + (values - rest) * settled
    return truth | {"running": running.astype(float)}
