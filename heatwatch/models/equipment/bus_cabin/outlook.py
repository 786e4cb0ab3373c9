"""Learns how to predict one cabin's next hour, and remembers what came before each step.

The network says where present inputs lead, but a thermostat will change them, and no network is exact. Regressions on
the baseline weigh it against the present. Their priors were chosen on the simulated bus and on a real car's trips.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from heatwatch.models.core.kind import Flags, Floats
from heatwatch.models.core.table import Table
from heatwatch.models.equipment.bus_cabin.prediction import (
    DAY,
    HORIZONS,
    HOUR,
    PAST,
    TRAFFIC,
    Habits,
    NextHour,
    electric,
)
from heatwatch.models.equipment.bus_cabin.readings import Journey
from heatwatch.models.estimators.lumped.estimator import Trajectory
from heatwatch.models.estimators.lumped.lag import Lag
from heatwatch.models.estimators.lumped.network import ThermalNetwork
from heatwatch.models.numerics.regression import ridge

_RECENT, _NOW = 900.0, 120.0  # s, over which the traffic and the drawn power are averaged
_WARM_UP = 600.0  # s
_THERMOSTAT_LAG = 1200.0  # s
_PRIOR_SD = 0.3  # of each weight
_LEAST_ROWS = 30
_TIMETABLE_PRIOR = 3  # steps, as which the day's mean counts in each hour


@dataclass(kw_only=True)
class Predictor(Habits):
    """A cabin's habits, and the lags from which its `PAST` comes."""

    recent: dict[str, Lag] = field(default_factory=dict)
    started: float = -math.inf  # the present spell of service, epoch s

    @classmethod
    def learn(cls, net: ThermalNetwork, journey: Journey, trajectory: Trajectory) -> "Predictor":
        """From the filtered baseline."""
        on, settings = trajectory.running, journey.settings
        hour = (journey.time[on] % DAY // HOUR).astype(int)
        count, traffic = np.bincount(hour, minlength=24), {name: getattr(journey, name)[on] for name in TRAFFIC}
        per_watt = {"heating": 1 / settings.heating_cop, "cooling": 1 / settings.cooling_cop}
        for mode, works in (("heating", journey.hvac > 0), ("cooling", journey.hvac < 0)):
            if (rows := works & (journey.power > 0)).sum() > _LEAST_ROWS:
                per_watt[mode] = float(journey.power[rows].sum() / np.abs(journey.hvac[rows]).sum())
        pull = -np.expm1(-HORIZONS / _THERMOSTAT_LAG)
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
            electric=per_watt,
        )
        past, owner = Table(PAST, found.remember(trajectory)), np.zeros(len(on), int)
        view = NextHour(
            net=net, journey=journey, state=trajectory.filtered.state, past=past, habits=[found], owner=owner
        )
        spells = np.cumsum(trajectory.is_fresh | ~on)
        found._fit_temperatures(view, on, spells)
        found._fit_power(view, on, spells)
        return found

    def remember(self, trajectory: Trajectory) -> Floats:
        """`PAST` at each step. Call it once for each."""
        journey, time = trajectory.seen, trajectory.seen.time[1:]
        present = {name: getattr(journey, name)[1:] for name in TRAFFIC}
        present["cabin"] = journey.x["cabin_temperature"][1:]
        present["drawn"] = np.where(trajectory.running, self._drawn(journey)[1:], 0.0)
        past = {
            name: self.recent.setdefault(name, Lag()).follow(time, values, _NOW if name == "drawn" else _RECENT)
            for name, values in present.items()
        }
        started = np.maximum.accumulate(np.where(trajectory.is_fresh | ~trajectory.running, time, self.started))
        self.started = float(started[-1])
        past["settled"] = -np.expm1(-(((time - started) / _WARM_UP) ** 2))
        return np.array([past[name] for name in PAST]).T

    def _fit_temperatures(self, view: NextHour, on: Flags, spells: np.ndarray) -> None:
        time, cabin, leads = view.journey.time, view.journey.x["cabin_temperature"], view.leads()
        step, prior_sd = np.median(np.diff(time)), np.full(len(leads), _PRIOR_SD)
        for n, horizon in enumerate(HORIZONS):
            later = np.minimum(time.searchsorted(time + horizon - step / 2), len(time) - 1)
            rows = on & (np.abs(time[later] - time - horizon) <= step / 2) & (spells[later] == spells)
            if rows.sum() > _LEAST_ROWS:
                features = np.column_stack([lead[rows, min(n, lead.shape[1] - 1)] for lead in leads.values()])
                miss = (cabin[later] - cabin)[rows] - features @ [self.weights[name][n] for name in leads]
                worth = min(step / horizon, 1.0) / (np.mean(miss**2) + 1e-4)  # neighbours share their future
                shifts = ridge(features, miss, np.full(len(miss), worth), prior_sd).mean
                for name, shift in zip(leads, shifts, strict=True):
                    self.weights[name][n] += shift

    def _fit_power(self, view: NextHour, on: Flags, spells: np.ndarray) -> None:
        """To the mean of the next hour, or of as much of it as the trip lasted."""
        time, total = view.journey.time, np.cumsum(np.where(on, self._drawn(view.journey), 0.0))
        last = np.minimum(time.searchsorted(time + HOUR, "right"), spells.searchsorted(spells, "right")) - 1
        with np.errstate(all="ignore"):
            coming = (total[last] - total) / (last - np.arange(len(time)))
            power = view.demand()[0]["predicted_power_w"]
        rows = on & (time[last] - time >= _WARM_UP) & np.isfinite(power)
        if rows.sum() > _LEAST_ROWS:
            surplus = view.surplus(power)
            features, prior = np.column_stack([*surplus.values()])[rows], [self.lasting[name] for name in surplus]
            miss = (coming - power)[rows] - features @ prior
            worth = min(np.median(np.diff(time)) / HOUR, 1.0) / (np.mean(miss**2) + 1.0)
            shifts = ridge(features, miss, np.full(len(miss), worth), np.full(len(prior), _PRIOR_SD)).mean
            self.lasting = dict(zip(surplus, np.clip(prior + shifts, 0, 1).tolist(), strict=True))

    def _drawn(self, journey: Journey) -> Floats:
        """Electric W."""
        return np.where(np.isnan(journey.power), electric(np.nan_to_num(journey.hvac), **self.electric), journey.power)
