"""The alert `unusual_load`: a load far from its forecast, or one that stops while it is needed."""

from dataclasses import dataclass

import numpy as np

from heatwatch.models.core import wording
from heatwatch.models.core.facts import Facts
from heatwatch.models.core.kind import Finding, Floats
from heatwatch.models.core.units import ZERO_CELSIUS
from heatwatch.models.forecasting.scores import Scores
from heatwatch.models.forecasting.settings import HOUR

_FAR, _CONFIRMED = 4.0, 3  # half widths of the interval, and hours in a row
_TRUSTED = 336  # hours of scores, before an alert may rest on the interval
_STOPPED = 0.15  # of the load that was expected
_OUTAGE = 6.0  # hours at the peak day's mean: the energy that a stop must have left out
_LOW_SEASON = 0.35  # of the peak day's mean. Below it, heating and cooling are switched on and off at will
_MILD = (10.0, 20.0)  # °C, a day's mean, at which a building may do without either
LONGEST_DROP = 72  # hours
_YEAR = 8760  # hours


@dataclass
class Unusual:
    alarmed: bool = False
    streak: int = 0  # hours in a row far outside the interval; or, while the alert stands, back inside
    stopped: int = 0  # hours
    left_out: float = 0.0  # Wh that were expected in them
    dropped_at: int = 0  # the hour since 1970 in which the load fell, if that is what the alert is about

    def hours_dropped(self, now: int) -> int:
        """The last hours, which tell nothing of the load to come; 0 once the drop has lasted so long that they do."""
        return now + 1 - self.dropped_at if self.alarmed and now - self.dropped_at < LONGEST_DROP else 0

    def judge(
        self,
        now: int,
        load: Floats,
        air: Floats,
        peak: float,
        forecast: Floats,
        scores: Scores,
        lead: int,
        on_holiday: float,
    ) -> list[Finding]:
        """The last hour of `load` (W), against the value and interval that were forecast at this lead.

        `on_holiday` is the load to expect if today is a holiday that nobody has declared, or NaN if it cannot be.
        """
        truth, (value, lower, upper) = float(load[-1]), forecast.tolist()
        if not scores.is_proven(lead, _TRUSTED):
            return []
        # An outage misleads the next day's and the next week's forecasts, so earlier weeks are asked too.
        expected = np.array([value, load[-169], load[-337]])
        half = max((upper - lower) / 2, 0.03 * float(scores.size[lead]))
        celsius = float(air[-24:].mean()) - ZERO_CELSIUS
        # Three days, so that a weekend is not taken for a season.
        is_in_season = np.abs(load[-73:-1]).reshape(3, 24).mean(axis=1).max() >= _LOW_SEASON * peak
        may_be_first_heating = truth > value and celsius < np.mean(_MILD) and not scores.is_proven(lead, _YEAR)
        is_left_on = value < _STOPPED * peak < truth <= np.fmax.reduce(load[:-24])  # through its usual night's rest
        is_switched = not is_in_season or may_be_first_heating or is_left_on
        is_far = np.fmin.reduce(np.abs(truth - np.append(expected, on_holiday))) > _FAR * half and not is_switched

        # An erratic load's interval is too wide for that, but it can still be missed for too long.
        # A usual night's rest goes on with a stop, but begins none.
        if abs(truth) >= _STOPPED * max(value, _LOW_SEASON * peak if self.stopped else 0.0) or self.stopped >= 168:
            self.stopped, self.left_out = 0, 0.0
        else:
            self.stopped += 1
            if is_in_season and not _MILD[0] < celsius < _MILD[1]:
                self.left_out += min(value, float(np.fmax.reduce(expected[1:], initial=0.0)))
        is_out = self.left_out > _OUTAGE * peak

        speaks = abs(truth - value) <= half and not is_out if self.alarmed else is_far
        is_resting = self.hours_dropped(now) and value < _STOPPED * peak  # a quiet night says nothing of a drop
        self.streak = self.streak + (not is_resting) if speaks else 0
        if self.alarmed and self.streak >= 2 * _CONFIRMED:
            self.alarmed, self.streak = False, 0
            facts = Facts(reason="condition_ended")
            return [Finding((now + 1) * HOUR, "unusual_load", False, "The load is as expected again.", facts=facts)]
        if self.alarmed or not (is_out or self.streak >= _CONFIRMED):
            return []
        since = (now + 1 - (self.stopped if is_out else self.streak)) * HOUR
        self.alarmed, self.streak, self.dropped_at = True, 0, int(since // HOUR) if is_out or truth < value else 0
        usual = f"{max(lower, min(np.nanmin(load), 0.0)) / 1000:,.4g} to {upper / 1000:,.4g} kW"
        state = (
            f"is {truth / 1000:,.4g} kW where {usual} was expected, and has been far off since {wording.moment(since)}"
        )
        if is_out:
            state = f"has been off since {wording.moment(since)}, and has left out {self.left_out / 1000:,.0f} kWh"
        message = f"The load {state}. Check the meter, and what was switched."
        return [Finding((now + 1) * HOUR, "unusual_load", True, message, facts=Facts(reason="condition", since=since))]
