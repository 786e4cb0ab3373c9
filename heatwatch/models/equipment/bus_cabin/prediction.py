"""The next hour: the cabin's temperature, and what the HVAC will have to do. For the steps of any number of cabins."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from heatwatch.models.core.kind import Floats
from heatwatch.models.core.table import Table
from heatwatch.models.core.units import ZERO_CELSIUS
from heatwatch.models.equipment.bus_cabin import loads, thermal
from heatwatch.models.equipment.bus_cabin.readings import Journey
from heatwatch.models.equipment.bus_cabin.spec import MINUTES
from heatwatch.models.estimators.lumped import stepping
from heatwatch.models.estimators.lumped.network import ThermalNetwork

HOUR, DAY = 3600.0, 86400.0
HORIZONS = 60.0 * np.array(MINUTES)
TRAFFIC = ("passengers", "doors", "speed")
# Of each step: the recent means of the traffic, the cabin's temperature and the drawn power; and a share that goes from
# 0 at the start of service to 1 after the warm-up.
PAST = (*TRAFFIC, "cabin", "drawn", "settled")
_OVERSHOOT = 3.0  # K, that a thermostat allows on its way to the setpoint
_CRAWL = 0.5  # m/s
_DISTURBANCE_LEFT = 0.3  # its mean over the hour in which it fades


@dataclass(kw_only=True)
class Habits:
    """What the baseline showed of one cabin."""

    usual_temperature: float
    timetable: dict[str, Floats]  # of the traffic, for each hour of the UTC day
    weights: dict[str, Floats]  # on each of `NextHour.leads`, for each horizon
    electric: dict[str, float]  # W for each nominal W of heating and of cooling
    # The share of the present power's difference from the model's that lasts through the hour.
    lasting: dict[str, float] = field(default_factory=lambda: {"starting": 0.2, "settled": 0.6})


def electric(nominal: Floats, heating: Floats | float, cooling: Floats | float) -> Floats:
    """The W that are drawn for this nominal heat."""
    return nominal * np.where(nominal > 0, heating, -cooling)


@dataclass(frozen=True, kw_only=True)
class NextHour:
    """From some steps in service."""

    net: ThermalNetwork
    journey: Journey
    state: Floats  # the filter's, at each step
    past: Table
    habits: Sequence[Habits]
    owner: np.ndarray  # for each step, which of those are its cabin's

    def outputs(self) -> dict[str, Floats]:
        """By name. A temperature ahead is the reading plus the weighted sum of the `leads`."""
        now, target = self.journey.x["cabin_temperature"][:, None], self._target()[:, None]
        ahead = now + sum(self._learned("weights", name) * lead for name, lead in self.leads().items())
        lowest = np.where(now > target + _OVERSHOOT, target - _OVERSHOOT, -np.inf)
        highest = np.where(now < target - _OVERSHOOT, target + _OVERSHOOT, np.inf)
        celsius = np.clip(ahead, lowest, highest) - ZERO_CELSIUS
        demand, speed = self.demand()
        power = demand["predicted_power_w"]
        lasting = sum(self._learned("lasting", name) * part for name, part in self.surplus(power).items())
        power = np.maximum(power + lasting, 0.0)
        return {
            **{f"cabin_in_{minutes}min_c": celsius[:, n] for n, minutes in enumerate(MINUTES)},
            **demand,
            "predicted_power_w": power,
            "predicted_kwh_km": np.where(speed > _CRAWL, power / (HOUR * np.maximum(speed, _CRAWL)), np.nan),
        }

    def surplus(self, power: Floats) -> dict[str, Floats]:
        """W by which it has lately drawn more than `power`, split by how far the warm-up is over."""
        surplus = self.past["drawn"] - power
        return {"starting": (1 - self.past["settled"]) * surplus, "settled": self.past["settled"] * surplus}

    def demand(self) -> tuple[dict[str, Floats], Floats]:
        """The network's own view of the next hour, and its speed. The weather is taken to stay."""
        net, journey, body, target = self.net, self.journey, self.journey.settings.body, self._target()
        passengers, doors, speed = map(self._soon, TRAFFIC)
        coming, none = replace(journey, passengers=passengers, doors=doors, speed=speed), np.zeros(len(target))
        state, sky = self.state.copy(), journey.sky_in(HOUR / 2)
        state[:, net.at["air"]], state[:, net.at["duct"]] = target, 0.0
        state[:, net.at["disturbance"]] *= _DISTURBANCE_LEFT
        sun = sky.gains(body, np.nan * none).sum(axis=0)
        idle = thermal.terms(net, coming, hvac=none, sun=sun, on_ground=sky.on_ground)
        change, decay = stepping.warming(idle, state, net.size)
        for i in (net.at["interior"], net.at["shell"]):  # their means over the hour in which they settle
            state[:, i] += change[:, i] / decay[:, i] * (1 + np.expm1(-decay[:, i] * HOUR) / (decay[:, i] * HOUR))
        capacity = net.nodes[net.at["air"]].capacity * net.multiplier(state, "air_mass")
        load = capacity * stepping.warming(idle, state, net.size)[0][:, net.at["air"]]
        # The unit's output for each nominal W depends a little on how hard it works.
        gain = thermal.hvac_gain(net, journey, state, -load / thermal.hvac_gain(net, journey, state, -load))
        air = thermal.fresh_air(body) * net.multiplier(state, "fresh fresh_wear")
        air += thermal.door_air(body) * coming.doors * net.multiplier(state, "door door_wear")
        demand = {
            "predicted_load_w": load + (load > 0) * loads.AIR_LATENT * air * journey.wetter(target),
            "predicted_power_w": electric(
                -load / gain, self._learned("electric", "heating"), self._learned("electric", "cooling")
            ),
            "margin_w": gain * body.rated_output - np.abs(load),
        }
        return demand, coming.speed

    def leads(self) -> dict[str, Floats]:
        """The signs of where the sensor's reading is going, in K. Each has one column, or one for each horizon."""
        net, journey, now = self.net, self.journey, self.journey.x["cabin_temperature"][:, None]
        steadied = replace(journey, doors=self.past["doors"], speed=self.past["speed"])
        terms = thermal.terms(net, steadied, hvac=journey.hvac, sun=journey.sun, on_ground=journey.sky.on_ground)
        probe, marks = self.state[:, [net.at["probe"]]], np.array(MINUTES) // MINUTES[0]
        course = stepping.ahead(terms, self.state, net.size, HORIZONS[0], marks)[:, :, net.at["probe"]] - probe
        shortfall = self._target()[:, None] - now
        return {
            "course": course,
            "first_course": course[:, :1],
            "shortfall": shortfall,
            "small_shortfall": np.tanh(shortfall / 2),
            "recent": self.past["cabin"][:, None] - now,
            "filtered": probe - now,
        }

    def _learned(self, habit: str, name: str) -> Floats:
        """For each step."""
        return np.array([getattr(each, habit)[name] for each in self.habits])[self.owner]

    def _target(self) -> Floats:
        setpoint, usual = self.journey.x["setpoint"], np.array([each.usual_temperature for each in self.habits])
        return np.where(np.isnan(setpoint), usual[self.owner], setpoint)

    def _soon(self, traffic: str) -> Floats:
        """What is usual in half an hour, and half of what has been unusual of late."""
        timetables, hour = np.array([each.timetable[traffic] for each in self.habits]), self.journey.time % DAY / HOUR

        def usual(hours_ahead: float) -> Floats:
            before, share = np.divmod(hour + hours_ahead - 0.5, 1.0)  # an hour's mean holds at its middle
            early, late = (timetables[self.owner, (before.astype(int) + n) % 24] for n in range(2))
            return early + share * (late - early)

        return np.maximum(usual(0.5) + (self.past[traffic] - usual(-0.25)) / 2, 0)
