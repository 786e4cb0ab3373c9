"""From an asset's steps to hourly forecasts with 90 % intervals, and an alert for a load far outside them.

Each hour is forecast twice: as if the last day's weather repeated, and with the weather forecast where there is one.
The two are scored apart, so when the weather forecast fails, the first stands ready with its own, wider interval.
"""

import math
from copy import deepcopy
from dataclasses import dataclass, field
from datetime import tzinfo
from typing import NamedTuple

import numpy as np

from heatwatch.models.core.kind import Finding, Floats
from heatwatch.models.forecasting.calendar import LOCAL_HOUR, Ints, calendar
from heatwatch.models.forecasting.energy import Energy, EnergyScores
from heatwatch.models.forecasting.mfblp import LAGS, Mfblp, differencing
from heatwatch.models.forecasting.response import OFF, Response, felt
from heatwatch.models.forecasting.ridge import Ridge, earlier
from heatwatch.models.forecasting.scores import LOWER, METHODS, UPPER, VALUE, Scores
from heatwatch.models.forecasting.settings import HOUR, SHORTEST_REST, ForecastSettings
from heatwatch.models.forecasting.unusual import LONGEST_DROP, Unusual
from heatwatch.models.forecasting.weather import Correction, WeatherForecasts, joined, repeated_weather
from heatwatch.models.numerics.compiled import compiled

KEPT = 400  # hours of history; MFBLP's published settings need 368
_LEAST_HISTORY = 24  # hours; also the longest gap through which forecasts go on
_PEAK_FADING = 0.5 ** (1 / 17_532)  # per hour: a half in two years
_NAIVE, _MFBLP, _RIDGE, _WEATHER_RIDGE, _RESPONSE = range(len(METHODS))


class Forecast(NamedTuple):
    origin: float  # epoch s; the start of the first hour that is forecast
    values: Floats  # value, lower and upper (W), for each hour
    error: float  # these three are running figures; see `Scores.summary`
    coverage: float
    skill: float
    energy_kwh: float = math.nan  # of the first 24 hours, with its interval
    energy_lower_kwh: float = math.nan
    energy_upper_kwh: float = math.nan
    energy_miss_kwh: float = math.nan  # at midnight: by how much the day that ends took more than was forecast
    weather_hours: float = math.nan  # that had a weather forecast


FIGURES = Forecast._fields[2:]


@dataclass
class Track:
    """The forecasts of the last origins, in a ring, and how such forecasts have done."""

    issued: Floats
    scores: Scores
    energy: EnergyScores = field(default_factory=EnergyScores)


@dataclass
class ForecasterState:
    mfblp: Mfblp
    ridges: list[Ridge]  # the second has the temperature
    plain: Track  # as if the weather repeated
    informed: Track | None = None  # by weather forecasts
    correction: Correction | None = None
    response: Response | None = None
    unusual: Unusual = field(default_factory=Unusual)
    load: Floats = field(default_factory=lambda: np.full(KEPT, np.nan))  # gaps are filled with forecasts
    filled: Floats = field(default_factory=lambda: np.zeros(KEPT))  # what was added to `load` in an outage
    weather: Floats = field(default_factory=lambda: np.full(KEPT, np.nan))
    hour: int = 0  # the open one, since 1970
    sums: list[float] = field(default_factory=lambda: [0.0] * 4)  # load and temperature in it, each with its count
    scale: float = 0.0  # W
    peak: float = 0.0  # W: the highest mean of a day
    gap: int = 0  # hours
    expected_air: float | None = None  # K in the open hour, from the weather forecast
    heard_until: float = 0.0  # the end of the last step, epoch s

    @classmethod
    def new(cls, settings: ForecastSettings) -> "ForecasterState":
        horizon = round(settings.horizon / HOUR)
        track = Track(np.full((horizon, UPPER + 1, horizon), np.nan), Scores.new(horizon))
        return cls(Mfblp(differencing(LAGS[settings.mfblp])), [Ridge.new(with_weather=False)], track)


class Forecaster:
    def __init__(
        self,
        settings: ForecastSettings,
        zone: tzinfo,
        step: float,
        state: ForecasterState,
        weather_forecasts: WeatherForecasts | None = None,
        is_vehicle: bool = False,
    ) -> None:
        self.settings, self.zone, self.step, self.state = settings, zone, step, state
        self.horizon = len(state.plain.issued)
        self._weather_forecasts, self._is_vehicle = weather_forecasts, is_vehicle
        self._only = METHODS.index(settings.method) if settings.method in METHODS else -1
        self._forecasts: list[Forecast] = []
        self._findings: list[Finding] = []
        self._energy_miss = math.nan  # of the day that ends with the hour in hand

    def update(self, time: Floats, load: Floats, weather: Floats) -> tuple[list[Forecast], list[Finding]]:
        """Take each step's start (epoch s), mean load (W) and air temperature (K). A long step fills its hours."""
        for start, power, air in zip(time.tolist(), load.tolist(), weather.tolist(), strict=True):
            if SHORTEST_REST <= start - self.state.heard_until <= (self.settings.longest_rest or 0.0):
                for silent in np.arange(self.state.heard_until, start - self.step / 2, self.step).tolist():
                    self._take_step(silent, 0.0, math.nan)
            self._take_step(start, power, air)
        done, self._forecasts, self._findings = (self._forecasts, self._findings), [], []
        return done

    def _take_step(self, start: float, *values: float) -> None:
        state = self.state
        for part in range(max(1, round(self.step / HOUR))):
            hour = int(start // HOUR) + part
            if hour - state.hour > KEPT:  # nothing that is kept bears on it any more
                state.hour, state.load[:], state.weather[:], state.filled[:] = hour, np.nan, np.nan, 0.0
                for track in self._tracks():
                    track.issued[:] = np.nan
            while state.hour < hour:
                self._close_hour()
            for i, value in enumerate(values):
                if not math.isnan(value):
                    state.sums[2 * i] += value
                    state.sums[2 * i + 1] += 1
        state.heard_until = start + self.step
        if state.heard_until >= (state.hour + 1) * HOUR:
            self._close_hour()

    def _tracks(self) -> list[Track]:
        return [track for track in (self.state.informed, self.state.plain) if track is not None]

    def _close_hour(self) -> None:
        s, sums = self.state, self.state.sums
        truth, temperature = (sums[i] / sums[i + 1] if sums[i + 1] else math.nan for i in (0, 2))
        now, is_real = s.hour, not math.isnan(truth)
        s.hour, s.sums, s.gap = now + 1, [0.0] * 4, 0 if is_real else s.gap + 1
        days = calendar(s.hour - KEPT, s.hour + self.horizon, self.zone, self.settings.holidays)
        if not is_real:
            truth = float(s.plain.issued[now % self.horizon, VALUE if s.gap <= 3 else _NAIVE, 0])
        s.load, s.filled = np.append(s.load[1:], truth), np.append(s.filled[1:], 0.0)
        self._take_temperature(now, temperature)
        day_means = np.abs(s.load[-168:]).reshape(7, 24).mean(axis=1)
        s.peak = float(np.fmax(s.peak * _PEAK_FADING, day_means[-1]))
        is_off = bool(day_means.max() < OFF * s.peak)
        if is_real:
            is_real = not self._judge(now, days)
        self._energy_miss = math.nan
        if is_real and not is_off:
            self._score(now, int(days[LOCAL_HOUR, KEPT - 1] % 24))
        self._learn(days, float(day_means.mean()), counts=is_real and not is_off)
        self._issue(days, is_off)

    def _take_temperature(self, now: int, measured: float) -> None:
        """Where none is measured, the weather forecast stands in, and else the day before."""
        s = self.state
        if s.correction is not None:
            s.correction.learn(now, measured)
        if math.isnan(measured):
            measured = s.expected_air or s.weather[-24]
        if math.isnan(measured):
            measured = s.weather[-1]
        s.weather = np.append(s.weather[1:], measured)
        if s.response is None and not math.isnan(measured):
            s.response = Response.new(KEPT, self.horizon, self._is_vehicle)
            # The ridge cannot reach beyond the cold that it has seen, and a vehicle's power rises steeply there.
            s.ridges[1:] = [] if self._is_vehicle else s.ridges[1:] or [Ridge.new(with_weather=True)]

    def _judge(self, now: int, days: Ints) -> bool:
        """Whether the hour is part of an outage. That is filled in, or the next day would be forecast as one."""
        s, lead = self.state, min(self.horizon, 24) - 1  # a later forecast has already followed the load
        # Where the holidays are not known, any day may be one, and then looks like the last Sunday.
        sunday = earlier(days, KEPT - 1, 24 * (1 + int(days[LOCAL_HOUR, KEPT - 1] // 24 + 3) % 7))
        measured = s.load - s.filled  # so that a drop which comes each week is seen to be usual
        if s.unusual.hours_dropped(now - 1) == LONGEST_DROP:  # it is the load's new level after all
            s.load[-LONGEST_DROP - 1 :], s.filled[-LONGEST_DROP - 1 :] = measured[-LONGEST_DROP - 1 :], 0.0
        on_holiday = math.nan if self.settings.holidays else float(measured[sunday])
        for track in self._tracks():
            if not np.isnan(forecast := track.issued[(now - lead) % self.horizon, VALUE:, lead]).any():
                found = s.unusual.judge(now, measured, s.weather, s.peak, forecast, track.scores, lead, on_holiday)
                self._findings += found
                if (hours := s.unusual.hours_dropped(now)) and (found or s.load[-1] < forecast[LOWER - VALUE]):
                    for t in range(KEPT - (hours if found else 1), KEPT):
                        s.filled[t] = np.fmax(s.load[earlier(days, t, 168)] - measured[t], 0.0)
                        s.load[t] = measured[t] + s.filled[t]
                    return True
                break
        return False

    def _score(self, now: int, local_hour: int) -> None:
        hours = min(self.horizon, 24)
        for track in self._tracks():
            track.scores.add(track.issued, now, local_hour, self.state.load[-1])
            if local_hour == 23:
                miss = track.energy.add(track.issued[(now + 1 - hours) % self.horizon], self.state.load[-hours:])
                self._energy_miss = miss if math.isnan(self._energy_miss) else self._energy_miss

    def _learn(self, days: Ints, week_mean: float, counts: bool) -> None:
        s, weather = self.state, felt(self.state.weather)
        if week_mean > 3 * s.scale:  # at first, and when a log that began in summer meets its winter
            for ridge in s.ridges:
                ridge.rescale(s.scale / week_mean)
            s.scale = week_mean
        s.mfblp.learn(s.load, counts)
        for ridge in s.ridges if counts and s.scale else ():
            ridge.learn(s.load / s.scale, weather, days)
        if s.response is not None:
            s.response.learn(s.load, weather, days, s.peak, counts)

    def _issue(self, days: Ints, is_off: bool) -> None:
        """Every hour is an origin for the scores, whether or not its forecast is published."""
        s = self.state
        repeated = repeated_weather(s.weather, self.horizon)
        air = self._forecast_air(repeated)
        for track in self._tracks():
            track.issued[s.hour % self.horizon] = np.nan
        if np.count_nonzero(~np.isnan(s.load)) < _LEAST_HISTORY:
            return
        forecast, track = s.plain.issued[s.hour % self.horizon], s.plain
        forecast[_NAIVE] = _naive(s.load, days)
        if not is_off:
            forecast[_MFBLP] = s.mfblp.predict(s.load, self.horizon)
        weather = felt(np.append(s.weather, repeated))
        if s.scale and not is_off:
            forecast[_RIDGE] = s.scale * s.ridges[0].predict(s.load / s.scale, weather, days)
        self._serve(s.plain, forecast, weather, days, is_off)

        has_weather = ~np.isnan(air)
        if has_weather.any():
            s.informed = s.informed or deepcopy(s.plain)  # a forecast of the weather does no worse than none
            informed = s.informed.issued[s.hour % self.horizon]
            informed[:] = forecast
            self._serve(s.informed, informed, felt(np.append(s.weather, joined(air, repeated))), days, is_off)
            # Past the weather forecast's end, the value goes on from it, but is no surer than one without.
            informed[LOWER:, ~has_weather] = (forecast[LOWER:] + informed[VALUE] - forecast[VALUE])[:, ~has_weather]
            forecast, track = informed.copy(), s.informed if has_weather[:24].mean() > 0.75 else s.plain
            informed[:, ~has_weather] = np.nan
        if s.gap <= _LEAST_HISTORY and self._is_origin(days[LOCAL_HOUR, KEPT - 1 : KEPT + 1]):
            self._publish(forecast, track, float(has_weather.sum()) if self._weather_forecasts else math.nan)

    def _forecast_air(self, repeated: Floats) -> Floats:
        """K in each hour to come, by the weather forecasts that had been issued by now; NaN without one."""
        s, air = self.state, np.full(self.horizon, np.nan)
        if self._weather_forecasts:
            raw = self._weather_forecasts.known_at(s.hour * HOUR, s.hour - 1, self.horizon + 2)
            if not np.isnan(raw[1:-1]).all():
                s.correction = s.correction or Correction()
                air = s.correction.apply(s.hour, raw, repeated)
        s.expected_air = None if math.isnan(air[0]) else float(air[0])
        return air

    def _serve(self, track: Track, forecast: Floats, weather: Floats, days: Ints, is_off: bool) -> None:
        """Add the methods that follow the air's temperature, and blend all."""
        s = self.state
        low, high = float(np.fmin.reduce(s.load)), float(np.fmax.reduce(s.load))
        floor = 0.0 if low >= 0 else -math.inf
        if s.scale and len(s.ridges) > 1 and not is_off:
            forecast[_WEATHER_RIDGE] = s.scale * s.ridges[1].predict(s.load / s.scale, weather, days)
        recursive = forecast[:_RESPONSE]
        np.clip(recursive, max(2 * low - high, floor), 2 * high - low, out=recursive)  # these can run away
        if s.response is not None and not is_off and floor == 0:
            response = np.maximum(s.response.predict(s.load, weather, days, s.peak), 0.0)
            # The methods that know no weather are told what its forecast changes.
            change, blind = np.nan_to_num(response - forecast[_RESPONSE]), forecast[_MFBLP:_WEATHER_RIDGE]
            np.maximum(blind + change, 0.0, out=blind)
            forecast[_RESPONSE] = response
        track.scores.serve(forecast, days[LOCAL_HOUR, KEPT:] % 24, self._only, (high - low) / 3)

    def _publish(self, forecast: Floats, track: Track, weather_hours: float) -> None:
        forecast = forecast.copy()
        if np.fmin.reduce(self.state.load) >= 0:
            forecast[LOWER] = np.maximum(forecast[LOWER], 0.0)
        energy = track.energy.serve(forecast) if self.horizon >= 24 else Energy(math.nan, math.nan, math.nan)
        values = forecast[VALUE:].T.copy()
        self._forecasts.append(
            Forecast(self.state.hour * HOUR, values, *track.scores.summary(), *energy, self._energy_miss, weather_hours)
        )

    def _is_origin(self, local_hours: Ints) -> bool:
        """Of the hour before and this one. An origin in an hour that the clocks skipped comes right after it."""
        every = round(self.settings.every / HOUR)
        before, now = local_hours.tolist()
        return every == 1 or now // every > before // every


@compiled
def _naive(load: Floats, days: Ints) -> Floats:
    """The same hour a week earlier; with less history, a day or else an hour earlier."""
    series = np.empty(days.shape[1])
    for t in range(len(series)):
        series[t] = load[t] if t < len(load) else math.nan
        for lag in (168, 24, 1):
            if t >= len(load) and math.isnan(series[t]):
                series[t] = series[earlier(days, t, lag)]
    return series[len(load) :]
