"""From an asset's steps to hourly forecasts with 90 % intervals, and an alert for a load far outside them."""

import math
from dataclasses import dataclass, field
from datetime import tzinfo
from typing import NamedTuple

import numpy as np

from heatwatch.models.core import wording
from heatwatch.models.core.kind import Finding, Floats
from heatwatch.models.forecasting.calendar import LOCAL_HOUR, Ints, calendar
from heatwatch.models.forecasting.mfblp import LAGS, Mfblp, differencing
from heatwatch.models.forecasting.ridge import Ridge, earlier
from heatwatch.models.forecasting.scores import LOWER, METHODS, UPPER, VALUE, Scores
from heatwatch.models.forecasting.settings import HOUR, ForecastSettings
from heatwatch.models.numerics.compiled import compiled

_KEPT = 400  # hours of history; MFBLP's published settings need 368
_LEAST_HISTORY = 24  # hours; also the longest gap through which forecasts go on
_FAR, _CONFIRMED = 4.0, 3  # half widths of the interval, and hours in a row
_TRUSTED = 336  # hours of scores, before an alert may rest on the interval


class Forecast(NamedTuple):
    origin: float  # epoch s; the start of the first hour that is forecast
    values: Floats  # value, lower and upper (W), for each hour
    error: float  # these three are running figures; see `Scores.summary`
    coverage: float
    skill: float


@dataclass
class ForecasterState:
    mfblp: Mfblp
    ridges: list[Ridge]
    scores: Scores
    issued: Floats
    load: Floats = field(default_factory=lambda: np.full(_KEPT, np.nan))  # gaps are filled with forecasts
    weather: Floats = field(default_factory=lambda: np.full(_KEPT, np.nan))
    hour: int = 0  # the open one, since 1970
    sums: list[float] = field(default_factory=lambda: [0.0] * 4)  # load and temperature in it, each with its count
    scale: float = 0.0  # W
    gap: int = 0  # hours
    streak: int = 0  # hours in a row far outside the interval; or, while that alert stands, back inside
    alarmed: bool = False

    @classmethod
    def new(cls, settings: ForecastSettings, with_weather: bool) -> "ForecasterState":
        horizon, ridges = round(settings.horizon / HOUR), [Ridge.new(False), *[Ridge.new(True)] * with_weather]
        issued = np.full((horizon, UPPER + 1, horizon), np.nan)
        return cls(Mfblp(differencing(LAGS[settings.mfblp])), ridges, Scores.new(horizon), issued)


class Forecaster:
    def __init__(self, settings: ForecastSettings, zone: tzinfo, step: float, state: ForecasterState) -> None:
        self.settings, self.zone, self.step, self.state = settings, zone, step, state
        self.horizon = len(state.issued)
        self._only = METHODS.index(settings.method) if settings.method in METHODS else -1
        self._forecasts: list[Forecast] = []
        self._findings: list[Finding] = []

    def update(self, time: Floats, load: Floats, weather: Floats) -> tuple[list[Forecast], list[Finding]]:
        """Take each step's start (epoch s), mean load (W) and air temperature (K). A long step fills its hours."""
        state = self.state
        for start, *values in zip(time.tolist(), load.tolist(), weather.tolist(), strict=True):
            for part in range(max(1, round(self.step / HOUR))):
                hour = int(start // HOUR) + part
                if hour - state.hour > _KEPT:  # nothing that is kept bears on it any more
                    state.hour, state.load[:], state.weather[:], state.issued[:] = hour, np.nan, np.nan, np.nan
                while state.hour < hour:
                    self._close_hour()
                for i, value in enumerate(values):
                    if not math.isnan(value):
                        state.sums[2 * i] += value
                        state.sums[2 * i + 1] += 1
            if start + self.step >= (state.hour + 1) * HOUR:
                self._close_hour()
        done, self._forecasts, self._findings = (self._forecasts, self._findings), [], []
        return done

    def _close_hour(self) -> None:
        s, sums = self.state, self.state.sums
        truth, temperature = (sums[i] / sums[i + 1] if sums[i + 1] else math.nan for i in (0, 2))
        now, is_real = s.hour, not math.isnan(truth)
        s.hour, s.sums, s.gap = now + 1, [0.0] * 4, 0 if is_real else s.gap + 1
        days = calendar(s.hour - _KEPT, s.hour + self.horizon, self.zone, self.settings.holidays)
        if is_real:
            self._judge(now, truth)
            s.scores.add(s.issued, now, int(days[LOCAL_HOUR, _KEPT - 1] % 24), truth)
        else:
            truth = float(s.issued[now % self.horizon, VALUE if s.gap <= 3 else 0, 0])
        s.load = np.append(s.load[1:], truth)
        s.weather = np.append(s.weather[1:], s.weather[-24] if math.isnan(temperature) else temperature)
        if not s.scale and not np.isnan(s.load[-168:]).any():
            s.scale = float(np.abs(s.load[-168:]).mean())
        s.mfblp.learn(s.load, is_real)
        if is_real and s.scale:
            for ridge in s.ridges:
                ridge.learn(s.load / s.scale, s.weather, days)
        self._issue(days)

    def _issue(self, days: Ints) -> None:
        """Every hour is an origin for the scores, whether or not its forecast is published."""
        s, known = self.state, self.state.load[~np.isnan(self.state.load)]
        forecast = s.issued[s.hour % self.horizon]
        forecast[:] = np.nan
        if len(known) < _LEAST_HISTORY:
            return
        forecast[0], forecast[1] = _naive(s.load, days), s.mfblp.predict(s.load, self.horizon)
        if s.scale:
            weather = _expected_weather(s.weather, self.horizon)
            for row, ridge in enumerate(s.ridges, 2):
                forecast[row] = s.scale * ridge.predict(s.load / s.scale, weather, days)
        low, high = float(known.min()), float(known.max())
        floor = 0.0 if low >= 0 else -math.inf
        np.clip(forecast, max(2 * low - high, floor), 2 * high - low, out=forecast)  # a recursion can run away
        s.scores.serve(forecast, days[LOCAL_HOUR, _KEPT:] % 24, self._only, (high - low) / 3)
        forecast[LOWER] = np.maximum(forecast[LOWER], floor)
        if s.gap <= _LEAST_HISTORY and self._is_origin(days[LOCAL_HOUR, _KEPT - 1 : _KEPT + 1]):
            self._forecasts.append(Forecast(s.hour * HOUR, forecast[VALUE:].T.copy(), *s.scores.summary()))

    def _is_origin(self, local_hours: Ints) -> bool:
        """Of the hour before and this one. An origin in an hour that the clocks skipped comes right after it."""
        every = round(self.settings.every / HOUR)
        before, now = local_hours.tolist()
        return every == 1 or now // every > before // every

    def _judge(self, now: int, truth: float) -> None:
        """Against the forecast of up to a day before, since a later one has already followed the load."""
        s, lead = self.state, min(self.horizon, 24) - 1
        value, lower, upper = s.issued[(now - lead) % self.horizon, VALUE:, lead].tolist()
        if math.isnan(value) or s.scores.count[lead, VALUE] < _TRUSTED:
            return
        half = max((upper - lower) / 2, 0.03 * float(s.scores.size[lead]))
        # An outage misleads the next day's and the next week's forecasts, so earlier weeks are asked too.
        nearest = np.nanmin(np.abs(truth - np.array([value, s.load[-168], s.load[-336]])))
        speaks = abs(truth - value) <= half if s.alarmed else nearest > _FAR * half
        s.streak = s.streak + 1 if speaks else 0
        if s.streak >= (2 * _CONFIRMED if s.alarmed else _CONFIRMED):
            s.alarmed, s.streak = not s.alarmed, 0
            message = (
                f"The load is {truth / 1000:,.4g} kW where {lower / 1000:,.4g} to {upper / 1000:,.4g} kW was expected, "
                f"and has been far off since {wording.moment((now + 1 - _CONFIRMED) * HOUR)}. "
                "Check the meter, and what was switched."
            )
            text = message if s.alarmed else "The load is as expected again."
            self._findings.append(Finding((now + 1) * HOUR, "unusual_load", s.alarmed, text))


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


def _expected_weather(past: Floats, horizon: int) -> Floats:
    """The last day again, shifted at first by how much the last hour differs from that of the day before."""
    leads = np.arange(horizon)
    return np.append(past, past[-24:][leads % 24] + (past[-1] - past[-25]) * 0.9 ** (leads + 1))
