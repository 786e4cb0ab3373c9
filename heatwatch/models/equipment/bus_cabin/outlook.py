"""The next hour: the cabin's temperature, and what the HVAC will have to do."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from heatwatch.models.core.kind import Floats
from heatwatch.models.equipment.bus_cabin import loads, thermal
from heatwatch.models.equipment.bus_cabin.readings import Journey
from heatwatch.models.equipment.bus_cabin.spec import MINUTES, CabinSettings
from heatwatch.models.estimators.lumped import stepping
from heatwatch.models.estimators.lumped.estimator import Followed
from heatwatch.models.estimators.lumped.network import Network
from heatwatch.models.numerics.regression import ridge
from heatwatch.models.numerics.smoothing import smooth

_HORIZONS = 60.0 * np.array(MINUTES)
_RECENT = 900.0  # s
_OVERSHOOT = 3.0  # K, that a thermostat allows on its way to the setpoint
_HOURS = np.arange(24) + 0.5


class View(NamedTuple):
    """The filter's steps, and the means of their last quarter of an hour."""

    journey: Journey
    state: Floats
    recent: Floats  # rows: passengers, doors, speed and the cabin's temperature


@dataclass
class Outlook:
    """The network says where present inputs lead, but a thermostat will change them: a regression weighs the two."""

    usual_temperature: float
    timetable: Floats  # rows: passengers, doors and speed; for each hour of the UTC day
    weights: Floats  # for each horizon, on the columns of `_leads`
    electric: Floats  # W for each nominal W of heating and of cooling
    recent: Floats  # as `smooth` carries it

    @classmethod
    def learn(cls, net: Network, settings: CabinSettings, journey: Journey, followed: Followed) -> "Outlook":
        on, cabin, time = followed.drive.running[1:], journey.x["cabin_temperature"], journey.time
        hour = (time[on] % 86400 // 3600).astype(int)
        count = np.bincount(hour, minlength=24)
        traffic = (journey.passengers[on], journey.doors[on], journey.speed[on])
        timetable = np.array([(np.bincount(hour, x, 24) + 3 * x.mean()) / (count + 3) for x in traffic])
        hvac, power = journey.hvac(settings), journey.power
        electric = np.array([1 / settings.heating_cop, 1 / settings.cooling_cop])
        for mode, rows in enumerate((hvac > 0, hvac < 0)):
            if (rows := rows & (power > 0)).sum() > 30:
                electric[mode] = power[rows].sum() / np.abs(hvac[rows]).sum()
        pull = -np.expm1(-_HORIZONS / 1200)
        weights = np.column_stack([0.4 * (1 - pull), 0 * pull, 0.5 * pull, 0 * pull, 0.3 * pull, 0.3 + 0 * pull])
        found = cls(float(np.median(cabin[on])), timetable, weights, electric, np.full(5, -np.inf))

        now, leads = found._leads(net, settings, found.view(journey, followed))
        stops, half_step = np.cumsum(followed.is_fresh | ~on), np.median(np.diff(time)) / 2
        for n, horizon in enumerate(_HORIZONS):
            later = np.minimum(time.searchsorted(time + horizon - half_step), len(time) - 1)
            rows = on & (np.abs(time[later] - time - horizon) <= half_step) & (stops[later] == stops)
            if rows.sum() > 30:
                miss = (cabin[later] - now - leads[:, n] @ weights[n])[rows]
                worth = min(2 * half_step / horizon, 1.0) / (np.mean(miss**2) + 1e-4)  # neighbours share their future
                weights[n] += ridge(leads[rows, n], miss, np.full(len(miss), worth), np.full(6, 0.3))[0]
        return found

    def view(self, journey: Journey, followed: Followed) -> View:
        """Call it once for each step."""
        values = np.column_stack([journey.passengers, journey.doors, journey.speed, journey.x["cabin_temperature"]])
        return View(journey, followed.state, smooth(journey.time, values, _RECENT, self.recent).T)

    def temperatures(self, net: Network, settings: CabinSettings, view: View) -> Floats:
        """K, with a column for each horizon."""
        now, leads = self._leads(net, settings, view)
        ahead, target = now[:, None] + np.cumsum(leads * self.weights, axis=2)[:, :, -1], self._target(view.journey)
        lowest = np.where(now > target + _OVERSHOOT, target - _OVERSHOOT, -np.inf)
        highest = np.where(now < target - _OVERSHOOT, target + _OVERSHOOT, np.inf)
        return np.clip(ahead, lowest[:, None], highest[:, None])

    def demand(self, net: Network, settings: CabinSettings, view: View) -> Floats:
        """Rows of the next hour's load, electric power, kWh/km and margin. The weather is taken to stay."""
        journey, body, target = view.journey, settings.body, self._target(view.journey)
        hour = journey.time % 86400 / 3600

        def soon(usual: Floats, recent: Floats) -> Floats:
            """What is usual in half an hour, and half of what has been unusual of late."""
            then, lately = (np.interp(hour + shift, _HOURS, usual, period=24) for shift in (0.5, -0.25))
            return np.maximum(then + (recent - lately) / 2, 0)

        passengers, doors, speed = map(soon, self.timetable, view.recent)
        coming = journey._replace(passengers=passengers, doors=doors, speed=speed, heading=np.nan * speed)
        state, at, sky = view.state.copy(), net.at, coming.sky(1800.0)
        state[:, at["air"]], state[:, at["duct"]] = target, 0.0
        state[:, at["stray"]] *= 0.3  # its mean over the hour in which it fades
        idle = thermal.terms(net, body, coming, sky, 0 * speed)
        load = net.inflow(idle, state, "air")
        nominal = -load
        for _ in range(2):  # the unit's output for each nominal W depends a little on how hard it works
            gain = (
                net.inflow(thermal.terms(net, body, coming, sky, nominal), state, "duct") * body.rated_output / nominal
            )
            nominal = -load / gain
        power = np.abs(nominal) * np.where(load < 0, *self.electric)
        air = thermal.fresh_air(body) * net.multiplier(state, "fresh fresh_wear") + thermal.size(
            body
        ) * doors * net.multiplier(state, "door door_wear")
        latent = (load > 0) * (loads.AIR_LATENT * air * coming.wetter(target))
        per_km = np.where(speed > 0.5, power / (3600 * np.maximum(speed, 0.5)), np.nan)
        return np.array([load + latent, power, per_km, gain * body.rated_output - np.abs(load)])

    def _target(self, journey: Journey) -> Floats:
        return np.where(np.isnan(journey.x["setpoint"]), self.usual_temperature, journey.x["setpoint"])

    def _leads(self, net: Network, settings: CabinSettings, view: View) -> tuple[Floats, Floats]:
        """The sensor's reading; and for each step and horizon, the signs of where it is going."""
        journey, probe = view.journey, net.at["probe"]
        steadied = journey._replace(doors=view.recent[1], speed=view.recent[2])
        terms = thermal.terms(net, settings.body, steadied, journey.sky(), journey.hvac(settings))
        held = stepping.ahead(terms, view.state, net.size, 300.0, np.array(MINUTES) // 5)[:, :, probe]
        held, now = held - view.state[:, [probe]], journey.x["cabin_temperature"]
        short = self._target(journey) - now
        others = (held[:, 0], short, np.tanh(short / 2), view.recent[3] - now, view.state[:, probe] - now)
        return now, np.stack([held, *(np.broadcast_to(each[:, None], held.shape) for each in others)], axis=2)
