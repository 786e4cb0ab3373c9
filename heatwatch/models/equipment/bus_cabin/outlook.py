"""The next hour: the cabin's temperature, and what the HVAC will have to do.

The network says where present inputs lead, but a thermostat will change them, and no network is exact. Regressions on
the baseline weigh it against the present. Their priors were chosen on the simulated bus and on a real car's trips.
"""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from heatwatch.models.core.kind import Flags, Floats
from heatwatch.models.core.units import ZERO_CELSIUS
from heatwatch.models.equipment.bus_cabin import loads, thermal
from heatwatch.models.equipment.bus_cabin.readings import Journey
from heatwatch.models.equipment.bus_cabin.spec import MINUTES
from heatwatch.models.estimators.lumped import stepping
from heatwatch.models.estimators.lumped.estimator import Followed
from heatwatch.models.estimators.lumped.lag import Lag
from heatwatch.models.estimators.lumped.network import Network
from heatwatch.models.numerics.regression import ridge

_HOUR, _DAY = 3600.0, 86400.0
_HORIZONS = 60.0 * np.array(MINUTES)
_TRAFFIC = ("passengers", "doors", "speed")
_RECENT, _NOW = 900.0, 120.0  # s, over which the traffic and the drawn power are averaged
_WARM_UP = 600.0  # s
_THERMOSTAT_LAG = 1200.0  # s
_OVERSHOOT = 3.0  # K, that a thermostat allows on its way to the setpoint
_PRIOR_SD = 0.3  # of each weight
_LEAST_ROWS = 30
_TIMETABLE_PRIOR = 3  # steps, as which the day's mean counts in each hour
_CRAWL = 0.5  # m/s
_DISTURBANCE_LEFT = 0.3  # its mean over the hour in which it fades


class View(NamedTuple):
    """The filter's steps, and what came before each."""

    journey: Journey
    state: Floats
    recent: dict[str, Floats]  # means of the traffic, the cabin's temperature and the drawn power
    is_settled: Floats  # from 0 at the start of service to 1 after the warm-up


@dataclass(kw_only=True)
class Outlook:
    usual_temperature: float
    timetable: dict[str, Floats]  # of the traffic, for each hour of the UTC day
    weights: dict[str, Floats]  # on each of `_leads`, for each horizon
    electric: dict[str, float]  # W for each nominal W of heating and of cooling
    # The share of the present power's difference from the model's that lasts through the hour.
    lasting: dict[str, float] = field(default_factory=lambda: {"starting": 0.2, "settled": 0.6})
    recent: dict[str, Lag] = field(default_factory=dict)
    started: float = -math.inf  # the present spell of service, epoch s

    @classmethod
    def learn(cls, net: Network, journey: Journey, followed: Followed) -> "Outlook":
        on, settings = followed.running, journey.settings
        hour = (journey.time[on] % _DAY // _HOUR).astype(int)
        count, traffic = np.bincount(hour, minlength=24), {name: getattr(journey, name)[on] for name in _TRAFFIC}
        electric = {"heating": 1 / settings.heating_cop, "cooling": 1 / settings.cooling_cop}
        for mode, works in (("heating", journey.hvac > 0), ("cooling", journey.hvac < 0)):
            if (rows := works & (journey.power > 0)).sum() > _LEAST_ROWS:
                electric[mode] = float(journey.power[rows].sum() / np.abs(journey.hvac[rows]).sum())
        pull = -np.expm1(-_HORIZONS / _THERMOSTAT_LAG)
        found = cls(
            usual_temperature=float(np.median(journey.x["cabin_temperature"][on])),
            timetable={
                name: (np.bincount(hour, values, 24) + _TIMETABLE_PRIOR * values.mean()) / (count + _TIMETABLE_PRIOR)
                for name, values in traffic.items()
            },
            weights={
                "course": 0.4 * (1 - pull),
                "first_course": 0 * pull,
                "shortfall": 0.5 * pull,
                "small_shortfall": 0 * pull,
                "recent": 0.3 * pull,
                "filtered": 0.3 + 0 * pull,
            },
            electric=electric,
        )
        view, spells = found.view(journey, followed), np.cumsum(followed.is_fresh | ~on)
        found._fit_temperatures(net, view, on, spells)
        found._fit_power(net, view, on, spells)
        return found

    def view(self, journey: Journey, followed: Followed) -> View:
        """Call it once for each step."""
        present = {name: getattr(journey, name) for name in _TRAFFIC}
        present |= {
            "cabin": journey.x["cabin_temperature"],
            "drawn": np.where(followed.running, self._drawn(journey), 0),
        }
        recent = {
            name: self.recent.setdefault(name, Lag()).follow(journey.time, values, _NOW if name == "drawn" else _RECENT)
            for name, values in present.items()
        }
        started = np.maximum.accumulate(np.where(followed.is_fresh | ~followed.running, journey.time, self.started))
        self.started = float(started[-1])
        return View(journey, followed.filtered.state, recent, -np.expm1(-(((journey.time - started) / _WARM_UP) ** 2)))

    def predict(self, net: Network, view: View) -> dict[str, Floats]:
        """By the output's name."""
        now, target = view.journey.x["cabin_temperature"][:, None], self._target(view.journey)[:, None]
        ahead = now + sum(self.weights[name] * lead for name, lead in self._leads(net, view).items())
        lowest = np.where(now > target + _OVERSHOOT, target - _OVERSHOOT, -np.inf)
        highest = np.where(now < target - _OVERSHOOT, target + _OVERSHOOT, np.inf)
        celsius = np.clip(ahead, lowest, highest) - ZERO_CELSIUS
        demand, speed = self._demand(net, view)
        power = demand["predicted_power_w"]
        power = np.maximum(power + sum(self.lasting[name] * x for name, x in self._surplus(view, power).items()), 0.0)
        return {
            **{f"cabin_in_{minutes}min_c": celsius[:, n] for n, minutes in enumerate(MINUTES)},
            **demand,
            "predicted_power_w": power,
            "predicted_kwh_km": np.where(speed > _CRAWL, power / (_HOUR * np.maximum(speed, _CRAWL)), np.nan),
        }

    def _fit_temperatures(self, net: Network, view: View, on: Flags, spells: np.ndarray) -> None:
        time, cabin, leads = view.journey.time, view.journey.x["cabin_temperature"], self._leads(net, view)
        step, prior_sd = np.median(np.diff(time)), np.full(len(leads), _PRIOR_SD)
        for n, horizon in enumerate(_HORIZONS):
            later = np.minimum(time.searchsorted(time + horizon - step / 2), len(time) - 1)
            rows = on & (np.abs(time[later] - time - horizon) <= step / 2) & (spells[later] == spells)
            if rows.sum() > _LEAST_ROWS:
                features = np.column_stack([lead[rows, min(n, lead.shape[1] - 1)] for lead in leads.values()])
                miss = (cabin[later] - cabin)[rows] - features @ [self.weights[name][n] for name in leads]
                worth = min(step / horizon, 1.0) / (np.mean(miss**2) + 1e-4)  # neighbours share their future
                shifts = ridge(features, miss, np.full(len(miss), worth), prior_sd).mean
                for name, shift in zip(leads, shifts, strict=True):
                    self.weights[name][n] += shift

    def _fit_power(self, net: Network, view: View, on: Flags, spells: np.ndarray) -> None:
        """To the mean of the next hour, or of as much of it as the trip lasted."""
        time, total = view.journey.time, np.cumsum(np.where(on, self._drawn(view.journey), 0.0))
        last = np.minimum(time.searchsorted(time + _HOUR, "right"), spells.searchsorted(spells, "right")) - 1
        with np.errstate(all="ignore"):
            coming = (total[last] - total) / (last - np.arange(len(time)))
            power = self._demand(net, view)[0]["predicted_power_w"]
        rows = on & (time[last] - time >= _WARM_UP) & np.isfinite(power)
        if rows.sum() > _LEAST_ROWS:
            surplus = self._surplus(view, power)
            features, prior = np.column_stack([*surplus.values()])[rows], [self.lasting[name] for name in surplus]
            miss = (coming - power)[rows] - features @ prior
            worth = min(np.median(np.diff(time)) / _HOUR, 1.0) / (np.mean(miss**2) + 1.0)
            shifts = ridge(features, miss, np.full(len(miss), worth), np.full(len(prior), _PRIOR_SD)).mean
            self.lasting = dict(zip(surplus, np.clip(prior + shifts, 0, 1).tolist(), strict=True))

    def _drawn(self, journey: Journey) -> Floats:
        """Electric W."""
        return np.where(np.isnan(journey.power), self._electric(np.nan_to_num(journey.hvac)), journey.power)

    def _electric(self, nominal: Floats) -> Floats:
        return nominal * np.where(nominal > 0, self.electric["heating"], -self.electric["cooling"])

    @staticmethod
    def _surplus(view: View, power: Floats) -> dict[str, Floats]:
        surplus = view.recent["drawn"] - power
        return {"starting": (1 - view.is_settled) * surplus, "settled": view.is_settled * surplus}

    def _demand(self, net: Network, view: View) -> tuple[dict[str, Floats], Floats]:
        """The network's own view of the next hour, and its speed. The weather is taken to stay."""
        journey, body, target = view.journey, view.journey.settings.body, self._target(view.journey)
        hour = journey.time % _DAY / _HOUR

        def soon(name: str) -> Floats:
            """What is usual in half an hour, and half of what has been unusual of late."""
            usual = np.tile(self.timetable[name], 3)
            then, lately = (np.interp(hour + shift, np.arange(-24, 48) + 0.5, usual) for shift in (0.5, -0.25))
            return np.maximum(then + (view.recent[name] - lately) / 2, 0)

        coming = replace(journey, passengers=soon("passengers"), doors=soon("doors"), speed=soon("speed"))
        state, sky = view.state.copy(), journey.sky_in(_HOUR / 2)
        state[:, net.at["air"]], state[:, net.at["duct"]] = target, 0.0
        state[:, net.at["disturbance"]] *= _DISTURBANCE_LEFT
        idle = thermal.terms(
            net, coming, hvac=0 * hour, sun=sky.gains(body, np.nan * hour).sum(axis=0), on_ground=sky.on_ground
        )
        change, decay = stepping.warming(idle, state, net.size)
        for i in (net.at["interior"], net.at["shell"]):  # their means over the hour in which they settle
            state[:, i] += change[:, i] / decay[:, i] * (1 + np.expm1(-decay[:, i] * _HOUR) / (decay[:, i] * _HOUR))
        capacity = net.nodes[net.at["air"]].capacity * net.multiplier(state, "air_mass")
        load = capacity * stepping.warming(idle, state, net.size)[0][:, net.at["air"]]
        # The unit's output for each nominal W depends a little on how hard it works.
        gain = thermal.hvac_gain(net, journey, state, -load / thermal.hvac_gain(net, journey, state, -load))
        air = thermal.fresh_air(body) * net.multiplier(state, "fresh fresh_wear")
        air += thermal.door_air(body) * coming.doors * net.multiplier(state, "door door_wear")
        demand = {
            "predicted_load_w": load + (load > 0) * loads.AIR_LATENT * air * journey.wetter(target),
            "predicted_power_w": self._electric(-load / gain),
            "margin_w": gain * body.rated_output - np.abs(load),
        }
        return demand, coming.speed

    def _target(self, journey: Journey) -> Floats:
        return np.where(np.isnan(journey.x["setpoint"]), self.usual_temperature, journey.x["setpoint"])

    def _leads(self, net: Network, view: View) -> dict[str, Floats]:
        """The signs of where the sensor's reading is going, in K. Each has one column, or one for each horizon."""
        journey, now = view.journey, view.journey.x["cabin_temperature"][:, None]
        steadied = replace(journey, doors=view.recent["doors"], speed=view.recent["speed"])
        terms = thermal.terms(net, steadied, hvac=journey.hvac, sun=journey.sun, on_ground=journey.sky.on_ground)
        probe, marks = view.state[:, [net.at["probe"]]], np.array(MINUTES) // MINUTES[0]
        course = stepping.ahead(terms, view.state, net.size, _HORIZONS[0], marks)[:, :, net.at["probe"]] - probe
        shortfall = self._target(journey)[:, None] - now
        return {
            "course": course,
            "first_course": course[:, :1],
            "shortfall": shortfall,
            "small_shortfall": np.tanh(shortfall / 2),
            "recent": view.recent["cabin"][:, None] - now,
            "filtered": probe - now,
        }
