"""A simulated exchanger that the estimator's model does not match.

It has a finer grid, a wall resistance, fluid properties that follow temperature with their own exponents,
heat lost to changing surroundings, and sensors with lag, noise and bias.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from heatwatch.models.core.kind import Floats, Plan
from heatwatch.models.core.units import VOLUME_FLOW
from heatwatch.models.equipment.heat_exchanger import core
from heatwatch.models.equipment.heat_exchanger.points import look_up
from heatwatch.models.equipment.heat_exchanger.spec import NAMES, STREAMS, ExchangerSettings
from heatwatch.models.numerics.compiled import compiled
from heatwatch.models.physics import fluids

DAY = 86400.0
_LONGEST_SUBSTEP = 300.0  # s
_MOST_BYPASSED, _BISECTIONS = 0.95, 12


class Build(NamedTuple):
    """The true exchanger, at its design point."""

    ntu: float = 2.0
    hot_share: float = 0.5  # of the two films' resistance
    wall_share: float = 0.1  # of the whole resistance
    hot_exponent: float = 0.72
    cold_exponent: float = 0.62
    property_effect: float = 1.15  # of temperature on the films, against the tabulated one
    metal_time: float = 40.0  # heat capacity of the metal over both capacity rates, s
    leak: float = 0.005  # conductance to the surroundings over the smaller capacity rate
    sensor_lag: float = 2.0  # s


class Valve(NamedTuple):
    side: int  # -1 if there is none
    setpoint: float  # of that side's mixed outlet, K


def _clean(time: Floats) -> tuple[Floats, Floats, Floats]:
    return np.ones_like(time), np.ones_like(time), np.zeros_like(time)


@dataclass(frozen=True)
class Scenario:
    """An exchanger and how it is run. Times in s, temperatures in K."""

    settings: ExchangerSettings = field(default_factory=ExchangerSettings)
    build: Build = field(default_factory=Build)
    duration: float = 30 * DAY
    period: float = 600.0
    hot_in: float = 353.15
    cold_in: float = 293.15
    hot_rate: float = 8000.0  # capacity rate, W/K
    rate_ratio: float = 1.3  # cold over hot
    flow_swing: float = 0.25
    inlet_swing: float = 0.08  # of the difference between the inlets
    cycle: float = DAY  # the slowest movement of flows and inlets
    hours_on: float = 24.0
    temperature_noise: float = 0.1
    flow_noise: float = 0.01
    temperature_bias: float = 0.1  # standard deviation of each sensor's constant error
    flow_bias: float = 0.015
    # Of time: multipliers of the hot and cold films, and an added resistance over the clean one.
    fouling: Callable[[Floats], tuple[Floats, Floats, Floats]] = _clean
    flow_shift: Callable[[Floats], Floats] = np.ones_like  # of time: a multiplier of both flows
    bypass: str = ""  # the stream whose outlet a bypass valve holds
    demand: float = 0.7  # the share of its clean temperature change that the valve lets it have
    rangeability: float = 30.0
    seed: int = 0


class Run(NamedTuple):
    time: Floats
    signals: dict[str, Floats]  # as measured, in SI; flows by mass
    health: Floats  # the truth: UA over clean UA at the same operating point
    usual_health: Floats  # the same at the median operating point


def run_scenario(scenario: Scenario) -> Run:
    """Run the scenario. The seed fixes operation and noise, whatever the fouling and the duration."""
    s, rng = scenario, np.random.default_rng(scenario.seed)
    substeps = max(2, math.ceil(s.period / _LONGEST_SUBSTEP))
    time: Floats = np.arange(round(s.duration / s.period) * substeps, dtype=float) * (s.period / substeps)
    hot_table, cold_table = s.settings.hot.table(), s.settings.cold.table()

    def wave() -> Floats:
        periods = s.cycle / np.array([1.0, 2.3, 5.9, 17.0]) * rng.uniform(0.75, 1.25, 4)
        parts = zip((0.5, 0.3, 0.15, 0.05), periods, rng.uniform(0, 2 * np.pi, 4), strict=True)
        return sum((a * np.sin(2 * np.pi * time / p + phase) for a, p, phase in parts), np.zeros_like(time))

    running = (time / 3600 - 6.3) % 24 < s.hours_on
    pumps = np.where(running, s.flow_shift(time), 1e-3)
    hot_flow, cold_flow = ((1 + s.flow_swing * wave()) * pumps for _ in range(2))
    if s.settings.hot.changes_phase or s.settings.cold.changes_phase:  # such a film does not follow the flow
        (hot_flow if s.settings.hot.changes_phase else cold_flow)[:] = 1
    hot_in, cold_in = (t + s.inlet_swing * (s.hot_in - s.cold_in) * wave() for t in (s.hot_in, s.cold_in))
    ambient = 288.0 + 6 * np.sin(2 * np.pi * time / DAY)
    fouling = s.fouling(time)
    drive = np.column_stack([hot_in, cold_in, hot_flow, cold_flow, ambient, *fouling])

    # A stream that changes phase behaves as one of endless capacity rate.
    hot_rate = s.hot_rate * (1e5 if s.settings.hot.changes_phase else 1)
    cold_rate = s.hot_rate * s.rate_ratio * (1e5 if s.settings.cold.changes_phase else 1)
    layout = core.LAYOUTS[s.settings.arrangement]
    metal = core.new_metal(layout, {core.COUNTERFLOW: 100, core.PARALLEL: 60, core.SHELL_AND_TUBE: 40}.get(layout, 14))
    design = (s.hot_in, s.cold_in, hot_rate, cold_rate)
    fixed = (layout, metal, s.build, design, hot_table, cold_table)
    valve = Valve(-1, 0.0)
    if s.bypass:  # its setpoint takes a share of what the clean exchanger could do at its design point
        side, at_design = STREAMS.index(s.bypass), np.array([[s.hot_in, s.cold_in, 1, 1, 288.0, 1, 1, 0]])
        inlet, outlet = _integrate(*fixed, at_design, s.period, valve)[0, 2 * side : 2 * side + 2]
        valve = Valve(side, inlet + s.demand * (outlet - inlet))
    true = _integrate(*fixed, drive, s.period / substeps, valve)

    sampled = slice(substeps - 1, None, substeps)
    true, count = true[sampled], len(time) // substeps
    hot_film, cold_film, added = (part[sampled] for part in fouling)
    hot_cp, cold_cp = (
        look_up(table, fluids.HEAT_CAPACITY, (s.hot_in + s.cold_in) / 2) for table in (hot_table, cold_table)
    )
    scaled = [
        hot_flow[sampled] * hot_rate / hot_cp * (1e-5 if s.settings.hot.changes_phase else 1),
        cold_flow[sampled] * cold_rate / cold_cp * (1e-5 if s.settings.cold.changes_phase else 1),
        true[:, 4],
        # Deposits narrow the passage, and raise its pressure drop faster than its resistance.
        3e4 * hot_flow[sampled] ** 1.8 / hot_film**2,
        2e4 * cold_flow[sampled] ** 1.9 / cold_film**2,
    ]

    def error(bias: float, noise: float) -> Floats:
        return rng.spawn(1)[0].normal(rng.normal(0, bias), noise, count)

    columns = [true[:, i] + error(s.temperature_bias, s.temperature_noise) for i in range(4)]
    columns += [values * (1 + error(s.flow_bias, s.flow_noise)) for values in scaled]
    hot, cold, wall, design_resistance = np.median(true[running[sampled], 6:10], axis=0)
    usual_health = (hot + cold + wall) / (hot / hot_film + cold / cold_film + wall + added * design_resistance)
    signals = dict(zip(NAMES, columns, strict=False))
    if s.bypass:
        signals[f"{s.bypass}_bypass"] = np.clip(_position(true[:, 10], s.rangeability) + error(0.005, 0.002), 0, 1)
    return Run(time[::substeps], signals, true[:, 5], usual_health)


def _position(bypassed: Floats, rangeability: float) -> Floats:
    """Of a three-way valve: its bypass port is equal-percentage, Kv = (R^x - 1) / (R - 1), and the other is linear."""
    position = np.linspace(0, 1, 500)
    port = (rangeability**position - 1) / (rangeability - 1)
    return np.interp(bypassed, port / (port + 1 - position), position)


@compiled
def _integrate(
    layout: int,
    metal: Floats,
    build: Build,
    design: tuple[float, float, float, float],
    hot_table: Floats,
    cold_table: Floats,
    drive: Floats,
    dt: float,
    valve: Valve,
) -> Floats:
    """Per row of `drive`: the four temperatures as lagging sensors see them, the duty, the health, and the clean
    resistances of the hot film, the cold film, the wall, and all three at the design point; the share bypassed.
    """
    middle = (design[0] + design[1]) / 2
    smaller = min(design[2], design[3])
    resistance = 1 / (build.ntu * smaller)
    films, wall = resistance * (1 - build.wall_share), resistance * build.wall_share
    capacity = build.metal_time * (min(design[2], 5 * smaller) + min(design[3], 5 * smaller))
    follow = -math.expm1(-dt / build.sensor_lag)
    out, spare = np.empty((len(drive), 11)), np.empty(len(metal))
    hot_out = cold_out = middle
    for i in range(len(drive)):
        row = drive[i]
        hot_cp, hot_effect = _against_design(hot_table, (row[0] + hot_out) / 2, middle)
        cold_cp, cold_effect = _against_design(cold_table, (row[1] + cold_out) / 2, middle)
        # With a valve, bisect for the share of the flow past the core at which the mixed outlet is at its setpoint.
        low, high = 0.0, _MOST_BYPASSED if valve.side >= 0 else 0.0
        for trial in range(_BISECTIONS if valve.side >= 0 else 0, -1, -1):
            past = (low + high) / 2
            hot_flow, cold_flow = row[2] * (1 - past * (valve.side == 0)), row[3] * (1 - past * (valve.side == 1))
            hot = films * build.hot_share / (hot_flow**build.hot_exponent * hot_effect**build.property_effect)
            cold = films * (1 - build.hot_share) / (cold_flow**build.cold_exponent * cold_effect**build.property_effect)
            between = (wall + row[7] * resistance) / 2
            hot_fouled, cold_fouled = hot / row[5] + between, cold / row[6] + between
            load = core.Load(
                hot_in=row[0],
                cold_in=row[1],
                hot_rate=design[2] * hot_flow * hot_cp,
                cold_rate=design[3] * cold_flow * cold_cp,
                hot_film=1 / hot_fouled,
                cold_film=1 / cold_fouled,
                storage=capacity / dt if i else 0.0,
                leak=build.leak * smaller,
                ambient=row[4],
            )
            hot_out, cold_out = core.advance(layout, metal.copy() if trial else metal, load, spare)
            duty = load.cold_rate * (cold_out - row[1])
            hot_out += (row[0] - hot_out) * past * (valve.side == 0)
            cold_out += (row[1] - cold_out) * past * (valve.side == 1)
            is_too_much = hot_out < valve.setpoint if valve.side == 0 else cold_out > valve.setpoint
            low, high = (past, high) if is_too_much else (low, past)
        out[i, 10] = past
        for j, value in enumerate((row[0], hot_out, row[1], cold_out)):
            out[i, j] = out[i - 1, j] + follow * (value - out[i - 1, j]) if i else value
        out[i, 4] = duty
        out[i, 5] = (hot + cold + wall) / (hot_fouled + cold_fouled)
        out[i, 6], out[i, 7], out[i, 8], out[i, 9] = hot, cold, wall, resistance
    return out


@compiled
def _against_design(table: Floats, temperature: float, design: float) -> tuple[float, float]:
    """cp and the film factor, over their values at the design temperature."""
    cp = look_up(table, fluids.HEAT_CAPACITY, temperature) / look_up(table, fluids.HEAT_CAPACITY, design)
    return cp, math.exp(look_up(table, fluids.LN_FILM, temperature) - look_up(table, fluids.LN_FILM, design))


def simulate(settings: ExchangerSettings, units: dict[str, str], plan: Plan) -> dict[str, Floats]:
    """An ordinary exchanger whose two films degrade alike, at a steady rate, from `plan.fault_start`."""

    def fouling(time: Floats) -> tuple[Floats, Floats, Floats]:
        progress = np.clip(
            (time - plan.fault_start) / max(min(plan.duration, plan.fault_end) - plan.fault_start, 1), 0, 1
        )
        film = 1 / (1 + progress * plan.loss / (1 - plan.loss) / (1 - Build().wall_share))
        return film, film, np.zeros_like(time)

    cycle = min(DAY, max(settings.baseline / 3, 40 * plan.period))
    # Every signal is wired where none is listed, so a valve is simulated only where its twin is not.
    valves = [stream for stream in STREAMS if f"{stream}_bypass" in units]
    scenario = Scenario(
        settings,
        Build(),
        plan.duration,
        plan.period,
        cycle=cycle,
        fouling=fouling,
        bypass=valves[0] if len(valves) == 1 else "",
        seed=plan.seed,
    )
    signals = run_scenario(scenario).signals
    for side, fluid in (("hot", settings.hot), ("cold", settings.cold)):
        if units.get(f"{side}_flow") == VOLUME_FLOW:
            table, temperature = fluid.table(), (signals[f"{side}_in"] + signals[f"{side}_out"]) / 2
            signals[f"{side}_flow"] /= np.interp(temperature, table[fluids.TEMPERATURE], table[fluids.DENSITY])
    return signals
