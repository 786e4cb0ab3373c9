"""A bus of random build on a timetable, in more detail than the estimator's model.

It has two zones of air and a shell with mass; lights; clouds, shaded streets and gusts; a heat pump whose output
depends on the weather, under a PI thermostat; and a passenger counter that errs. It spends the night in the depot.
"""

import math

import numpy as np

from heatwatch.models.core.kind import Floats, Plan
from heatwatch.models.core.units import ZERO_CELSIUS
from heatwatch.models.equipment.bus_cabin import loads
from heatwatch.models.equipment.bus_cabin.spec import FAULTS, SIGNALS, CabinSettings
from heatwatch.models.equipment.bus_cabin.sun import Sky, solar_time
from heatwatch.models.equipment.simulation import DAY, sensed, wave
from heatwatch.models.numerics.compiled import compiled

_MOST_STEPS = 1_200_000
_AVERAGED_FROM = 45.0  # s; a gateway that sends less often sends means


def _noise(rng: np.random.Generator, time: Floats, memory: float) -> Floats:
    """Of about unit size, and new after `memory` s."""
    knots = np.arange(0, time[-1] + 2 * memory, memory)
    return 1.2 * np.interp(time, knots, rng.normal(size=len(knots)))


def simulate(settings: CabinSettings, units: dict[str, str], plan: Plan, alert: str | None = None) -> dict[str, Floats]:
    """The fault of this alert grows as the plan says; by default, heating and cooling both lose capacity."""
    rng, body, count = np.random.default_rng(plan.seed), settings.body, max(len(plan.times()), 1)
    fine = max(1, min(math.ceil(plan.period / 10), _MOST_STEPS // count), math.ceil(plan.period / 30))
    time = np.arange(count * fine) * plan.period / fine
    worn = (alert,) if alert else ("low_heating_capacity", "low_cooling_capacity")
    factor = {fault.alert: plan.health(time) ** -fault.sign if fault.alert in worn else 1.0 for fault in FAULTS}
    latitude = rng.uniform(36, 46) if settings.latitude is None else settings.latitude
    longitude = rng.uniform(-5, 30) if settings.longitude is None else settings.longitude

    coarse = np.arange(0, time[-1] + 600, 300.0)
    day, hour = solar_time(plan.start + coarse, np.array(longitude))
    sky = Sky(*(np.interp(time, coarse, part) for part in Sky.clear(day, hour, np.array(latitude))))
    summer = np.interp(time, coarse, -np.cos(2 * np.pi * (day - 20) / 365)) * np.sign(latitude + 1e-9)
    hour = ((plan.start + time) / 3600 + longitude / 15) % 24
    clearness = np.clip(0.7 + 0.15 * summer + 0.3 * _noise(rng, time, DAY / 2) + 0.15 * _noise(rng, time, 900), 0.05, 1)
    outside = ZERO_CELSIUS + rng.uniform(13, 16) + rng.uniform(10, 12) * summer + 2.2 * _noise(rng, time, 2 * DAY)
    outside += rng.uniform(3, 5) * np.cos(2 * np.pi * (hour - 15) / 24) + 0.3 * _noise(rng, time, 600)
    humidity = np.clip(0.6 + 0.1 * _noise(rng, time, DAY) - 0.15 * np.cos(2 * np.pi * (hour - 15) / 24), 0.15, 1)
    on = (hour > 5.25) & (hour < 23.5)
    speed, doors, passengers, heading = _route(rng, time, hour, on & (hour > 6), body.seats)
    sky = sky._replace(direct=sky.direct * clearness**2, diffuse=(sky.diffuse + 0.25 * (1 - clearness) * sky.on_ground))
    lit = sky._replace(direct=sky.direct * np.clip(0.8 + 0.3 * _noise(rng, time, 120), 0, 1))
    setpoint = ZERO_CELSIUS + np.round(2 * (23 + 1.5 * summer)) / 2

    def drawn(value: float, spread: float = 0.2) -> float:
        return value * math.exp(spread * np.clip(rng.normal(), -1.5, 1.5))

    size, gust = body.volume / 105, np.exp(0.15 * _noise(rng, time, 1800))
    air_speed = np.hypot(speed, 2 * gust)
    area, glass = body.roof + body.walls, sum(body.glass.values())
    wear, celsius, rated = (
        drawn(0.85) * factor["envelope_loss"],
        outside - ZERO_CELSIUS,
        drawn(1.5 * body.rated_output, 0.1),
    )
    moisture = np.maximum(loads.humidity_ratio(outside, humidity) - 0.008, 0)
    inputs = (
        outside,
        wear * glass * loads.transmittance(body.glass_resistance, air_speed),
        wear * area / (1 / (5.7 + 3.8 * air_speed) + body.panel_resistance / 2),
        wear * area / (1 / 8 + body.panel_resistance / 2),
        drawn(0.45 * size, 0.12)
        * (0.15 + 0.75 * on + 0.02 * air_speed)
        * factor["low_ventilation"]
        * factor["high_ventilation"],
        drawn(0.28 * size) * doors * gust * factor["door_leakage"],
        (passengers + on) * np.exp(0.04 * _noise(rng, time, 3600)),
        drawn(0.8) * sum(lit.gains(body, heading)),
        drawn(0.12) * body.roof * lit.on_ground,
        rated * (1 + rng.uniform(0, 0.012) * (celsius - 5)) * factor["low_heating_capacity"],
        rated * (1 - 0.008 * (celsius - 28)) * (1 - 15 * moisture) * factor["low_cooling_capacity"],
        np.where(on, setpoint, np.nan),
        rng.uniform(0, 800) * size * on,
    )
    capacities = [drawn(3.2e5 * size), drawn(1.5e6 * size), drawn(6e5 * size), drawn(body.volume, 0.08)]
    build = np.array([*capacities, drawn(900 * size), drawn(25.0), *rng.uniform([20, 20, 0.15], [60, 70, 0.3])])
    cabin, co2, command = _drive(np.column_stack(np.broadcast_arrays(*inputs)), build, plan.period / fine).T
    heating, cooling = (np.maximum(sign * command, 0) * rated * (1 + 0.15 * np.abs(command)) for sign in (1, -1))
    heating, cooling = heating / settings.heating_cop, cooling * (1 + 0.01 * (celsius - 28)) / settings.cooling_cop

    truth = {
        "cabin_temperature": cabin,
        "outside_temperature": outside + 0.5 * lit.on_ground / 1000 / (1 + speed / 3),
        "hvac_command": command,
        "speed": speed,
        "doors": doors,
        "passengers": np.rint(passengers * (drawn(1.0, 0.05) + 0.06 * _noise(rng, time, 1200))),
        "co2": co2 + rng.normal(0, 30) + rng.normal(0, 20, len(time)),
        "latitude": latitude + 0.02 * wave(rng, time, 7200),
        "longitude": longitude + 0.1 * wave(rng, time, 7200),
        "irradiance": sky.on_ground * drawn(1.0, 0.05),
        "outside_humidity": humidity,
        "hvac_power": heating + cooling,
        "heating_power": heating,
        "cooling_power": cooling,
        "setpoint": setpoint,
    }
    is_mean = plan.period >= _AVERAGED_FROM
    sent = {name: x.reshape(-1, fine).mean(axis=1) if is_mean else x[::fine] for name, x in truth.items()}
    readings = sensed(rng, SIGNALS, sent) | {"heading": heading[::fine], "setpoint": setpoint[::fine]}
    silent = ~on[::fine] & (rng.random() < 0.5)
    return {name: np.where(silent, np.nan, values)[: len(plan.times())] for name, values in readings.items()}


def _route(rng: np.random.Generator, time: Floats, hour: Floats, on: np.ndarray, seats: int) -> tuple[Floats, ...]:
    """Speed, doors, passengers and heading."""
    spacing = rng.uniform(110, 220)
    stops = np.cumsum(np.append(0, rng.uniform(0.5, 1.5, round(1.2 * time[-1] / spacing) + 10) * spacing))
    stop = stops.searchsorted(time, "right") - 1
    dwell, since, gap = rng.uniform(12, 35, len(stops))[stop], time - stops[stop], np.diff(stops)[stop]
    cruise = rng.uniform(9, 16) * rng.uniform(0.6, 1.2, len(stops))[stop]
    speed = cruise * np.clip(np.minimum(since - dwell, gap - since) / 15, 0, 1)
    trip = rng.uniform(2400, 4200)
    rush = 0.35 + 0.65 * (np.exp(-(((hour - 8) / 1.5) ** 2)) + np.exp(-(((hour - 17.5) / 2) ** 2)))
    crowd = (0.15 + 0.85 * np.sin(np.pi * (stops / trip % 1))) * rng.uniform(0.7, 1.2, len(stops))
    passengers = np.rint(rng.uniform(1.8, 2.8) * seats * crowd[stop] * rush[time.searchsorted(stops[stop])])
    heading = (rng.uniform(0, 360) + 180 * (time // trip) + 25 * _noise(rng, time, 200)) % 360
    return speed * on, 1.0 * (since < dwell) * on, passengers * on, heading


@compiled
def _drive(inputs: Floats, build: Floats, dt: float) -> Floats:
    """The cabin sensor's reading, the CO2 and the command."""
    air_mass, seat_mass, shell_mass, volume, coupling, mixing, probe_lag, duct_lag, gain = build
    out, air, breaths = np.zeros((len(inputs), 3)), np.zeros(2), np.zeros(2)
    air[0] = air[1] = seats = shell = probe = inputs[0, 0]
    duct = integral = 0.0
    for k in range(len(inputs)):
        outside, glass, outer, inner, fresh, door, people, sun, roof, heating, cooling, setpoint, lights = inputs[k]
        command = 0.0
        if not math.isnan(setpoint):
            command = min(max(gain * (setpoint - probe) + integral, -1.0), 1.0)
            integral += gain * (setpoint - probe) * dt / 900 * (abs(command) < 1)
        out[k, 0], out[k, 1], out[k, 2] = probe, 420 + breaths[0], command
        duct += (command * (heating if command > 0 else cooling) - duct) * -math.expm1(-dt / duct_lag)
        mean = (air[0] + air[1]) / 2
        door *= math.sqrt(abs(mean - outside) + 4)  # warm air leaves by its own buoyancy
        for zone in range(2):
            exchange, share = fresh / 2 + door * (0.4 + 0.2 * zone), 0.47 + 0.06 * zone
            body_heat = people * share * (74 - 2.5 * (air[zone] - 296))
            lost = glass / 2 + 1200 * exchange
            heat = lost * outside + (inner * shell + coupling * seats + duct + lights + 0.2 * sun) / 2
            inertia = air_mass / 2 / dt
            air[zone] = (inertia * air[zone] + heat + body_heat) / (inertia + lost + (inner + coupling) / 2)
            gas = volume / 2 / dt * breaths[zone] + 5 * people * share
            breaths[zone] = gas / (volume / 2 / dt + exchange)
        for pair in (air, breaths):
            carried = (pair[1] - pair[0]) / 2 * -math.expm1(-dt / mixing)
            pair[0], pair[1] = pair[0] + carried, pair[1] - carried
        seats += (coupling * (mean - seats) + 0.8 * sun) * dt / seat_mass
        shell = (shell_mass / dt * shell + outer * outside + inner * mean + 4 * roof) / (
            shell_mass / dt + outer + inner
        )
        probe += (air[0] - probe) * -math.expm1(-dt / probe_lag)
    return out
