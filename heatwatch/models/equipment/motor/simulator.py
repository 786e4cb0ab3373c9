"""A motor of random size and design, in more detail than the estimator's four nodes.

It has two sectors, of which the small one holds the sensors; two layers of winding; teeth apart from the yoke; a
coolant that warms on its way; hysteresis, eddy and stray losses; and a jacket that is more than its film.
"""

import math

import numpy as np

from heatwatch.models.core.kind import Floats, Plan
from heatwatch.models.core.units import NUMBER, VOLUME_FLOW
from heatwatch.models.equipment.motor import convection
from heatwatch.models.equipment.motor.spec import SIGNALS, MotorSettings
from heatwatch.models.equipment.simulation import DAY, season, sensed, wave
from heatwatch.models.numerics.compiled import compiled

_SHARES = (0.15, 0.85)  # of the circumference
_CORE, _SKIN, _TEETH, _YOKE = range(4)  # a sector's nodes; the small sector's come first
_END, _ROTOR, _PROBE, _COOLANT, _AIR = range(8, 13)
_MOST_STEPS = 400_000


def simulate(
    settings: MotorSettings, units: dict[str, str], plan: Plan, alert: str = "jacket_fouling", is_steady: bool = False
) -> dict[str, Floats]:
    """The fault of this alert grows as the plan says, but a blockage and a loss of flow come at once."""
    rng, cycle = np.random.default_rng(plan.seed), min(DAY, settings.baseline / 5)
    inertia = min(10 ** rng.uniform(-0.9, 0.1), cycle / 20_000)
    fine = max(1, min(math.ceil(plan.period / (15 * inertia)), _MOST_STEPS // max(len(plan.times()), 1)))
    time = np.arange(len(plan.times()) * fine) * plan.period / fine
    sudden = 1 - plan.loss * (time >= plan.fault_start)
    health = dict.fromkeys(
        ("jacket_fouling", "insulation_damage", "local_blockage", "low_coolant_flow"), 1.0 + 0 * time
    )
    health[alert] = sudden if alert in ("local_blockage", "low_coolant_flow") else plan.health(time)

    load, speed = _duty(rng, time, max(cycle / 24, 3 * plan.period), is_steady)
    has_fan = settings.cooling == "air"
    pumped = (1 + rng.choice([0.01, 0.04]) * wave(rng, time, cycle)) * health["low_coolant_flow"]
    flow = (0.08 + 0.92 * speed) * health["low_coolant_flow"] if has_fan else pumped
    coolant = rng.uniform(288, 303) + rng.uniform(1, 5) * wave(rng, time, cycle) + rng.uniform(2, 8) * season(rng, time)
    air = coolant + (not has_fan) * (5 + 3 * wave(rng, time, cycle))

    def drawn(value: float) -> float:
        return value * math.exp(rng.normal(0, 0.2))

    design, film, heat = settings.network, rng.uniform(0.4, 0.8), rng.uniform(0.55, 0.85)
    copper, iron = heat * design.winding_loss * load**2, heat * drawn(design.iron_loss)
    eddy, slot, jacket = rng.uniform(0.3, 0.7), drawn(design.winding_to_iron), drawn(design.iron_to_coolant)
    core_loss = iron * ((1 - eddy) * speed + eddy * speed**2) * (0.9 + 0.1 * load) + rng.uniform(0, 0.1) * copper
    thinning = np.exp((coolant - 298) * (-0.002 if has_fan else 0.011))
    wetted, disc, bore, gap = _films(rng, has_fan, flow * thinning, speed)
    jacket_now = jacket / (0.93 - film + film / wetted + 0.07 / flow) * health["jacket_fouling"]
    winding_mass, iron_mass = drawn(design.winding_capacity), drawn(design.iron_capacity)

    links: list[tuple[int, int, Floats | float]] = [(_END, _COOLANT, design.end_to_coolant * (0.5 + 0.5 * disc))]
    links += [(_ROTOR, _AIR, design.rotor_to_air * bore), (_YOKE, 4 + _YOKE, 0.03 * jacket)]
    losses, masses = np.zeros((len(time), _COOLANT)), np.zeros(_COOLANT)
    for first, share in zip((0, 4), _SHARES, strict=True):
        links += [
            (first + _CORE, first + _SKIN, 3 * share * slot * health["insulation_damage"]),
            (first + _SKIN, first + _TEETH, 1.5 * share * slot * health["insulation_damage"]),
            (first + _TEETH, first + _YOKE, 20 * share * jacket),
            (first + _YOKE, _COOLANT, share * jacket_now * (1.0 if first else health["local_blockage"])),
            (first + _CORE, _END, share * design.winding_to_end),
            (first + _TEETH, _ROTOR, share * design.iron_to_rotor * gap),
        ]
        losses[:, first : first + 4] = share * np.column_stack(
            [copper / 2, copper / 2, 0.6 * core_loss, 0.4 * core_loss]
        )
        masses[first : first + 4] = share * np.array(
            [winding_mass / 2, winding_mass / 2, 0.35 * iron_mass, 0.65 * iron_mass]
        )
    links.append((_PROBE, _CORE, 1e-3))
    losses[:, _END], losses[:, _ROTOR] = (
        0.8 * heat * design.end_winding_loss * load**2,
        heat * design.magnet_loss * speed**2 * (1 + design.rotor_load_share * (load**2 - 1)),
    )
    masses[_END:] = design.end_winding_capacity, design.rotor_capacity, 1e-3 * rng.uniform(10, 60)
    is_copper = np.isin(np.arange(_COOLANT), (_CORE, _SKIN, 4 + _CORE, 4 + _SKIN, _END))
    conductances = np.column_stack([np.broadcast_to(each[2], len(time)) for each in links])
    ends, boundaries = np.array([each[:2] for each in links]), np.column_stack([coolant, air])
    nodes = _warm(ends, conductances, losses, is_copper, masses * inertia * fine / plan.period, boundaries)

    truth = {
        "winding": nodes[:, _PROBE],
        "iron": nodes[:, _YOKE],
        "end_winding": nodes[:, _END],
        "magnet": nodes[:, _ROTOR],
        "coolant_in": coolant,
        "air_in": air,
        "current": load * (1.0 if units.get("current") == NUMBER else settings.rated_current or 400.0),
        "speed": speed * (1.0 if units.get("speed") == NUMBER else 157.0),
        "coolant_flow": 4 * flow * (1e-3 if units.get("coolant_flow") == VOLUME_FLOW else 1.0),
    }
    return sensed(rng, SIGNALS, {name: values[::fine] for name, values in truth.items()})


def _films(rng: np.random.Generator, has_fan: bool, flow: Floats, speed: Floats) -> list[Floats]:
    """The films of the jacket, the end disc, the rotor's inside and the air gap, each over its rated value."""
    flow, speed, still = np.append(1.0, flow), np.append(1.0, speed), convection.tube_in_still_air(9.4e5)
    is_laminar = rng.random() < 0.3 and not has_fan
    films = (
        convection.water_slot(2000 * flow, 5, 3, 0.004) if is_laminar else convection.water_tube(5e4 * flow, 5, 0.04),
        convection.end_disc(2e5 * speed) + still,
        convection.rotor_bore(4e5 * speed) + convection.rotating_tube(7400 * speed, 0.7) + 20 * still,
        convection.air_gap(4e3 + 0 * speed, 1800 * speed, 0.7, 0.004, 1.02),
    )
    return [film[1:] / film[0] for film in films]


def _duty(rng: np.random.Generator, time: Floats, dwell: float, is_steady: bool) -> tuple[Floats, Floats]:
    """The current and the speed over their rated values: levels that last for about `dwell` s, and stops."""
    changes = np.cumsum(rng.gamma(2, dwell / 2, round(2 * time[-1] / dwell) + 10) if len(time) else [])
    spell = changes.searchsorted(time)
    level, other = rng.uniform(rng.uniform(0.3, 0.6), 1.0, (2, len(changes) + 1))[:, spell]
    running = rng.random(len(changes) + 1)[spell // 3] > rng.uniform(-0.1, 0.25)
    speed = [np.ones(len(time)), np.sqrt(level), other][rng.integers(3)]
    ripple = 1 + 0.02 * wave(rng, time, dwell / 3)
    return (0.85 + 0 * time, 1.0 + 0 * time) if is_steady else (level * ripple * running, speed * running)


@compiled
def _warm(
    ends: np.ndarray, conductances: Floats, losses: Floats, is_copper: np.ndarray, inertias: Floats, boundaries: Floats
) -> Floats:
    """Implicit Euler steps from cold, each solved by a few sweeps. `inertias` are capacities over the time step."""
    size = len(inertias)
    out, now, trial = np.zeros((len(losses), size)), np.zeros(size + 2), np.zeros((2, size + 2))
    for k in range(len(losses)):
        now[size], now[size + 1] = boundaries[k, 0], boundaries[k, 1]
        for i in range(size):
            now[i] = out[k, i] = out[k - 1, i] if k else now[size]
        for _ in range(4):
            for i in range(size):
                resistance = min(1 + 0.00393 * (now[i] - 378) / 1.334, 2.0) if is_copper[i] else 1.0
                trial[0, i], trial[1, i] = inertias[i] * out[k, i] + losses[k, i] * resistance, inertias[i]
            for m in range(len(ends)):
                for side in range(2):
                    trial[0, ends[m, side]] += conductances[k, m] * now[ends[m, 1 - side]]
                    trial[1, ends[m, side]] += conductances[k, m]
            for i in range(size):
                now[i] = trial[0, i] / trial[1, i]
        for i in range(size):
            out[k, i] = now[i]
    return out
