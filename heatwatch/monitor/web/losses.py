"""What a loss costs: a day at present, and so far."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from heatwatch.monitor.store.asset_results import HourlyCost
from heatwatch.monitor.times import DAY, HOUR

_WEEK = 7 * DAY


@dataclass
class Ledger:
    """Adds up `lost_cost_per_h` from the hour `start` on.

    A step that ran and was not judged counts like the judged ones of its hour. An hour with none counts nothing.
    """

    start: int
    spacing: int  # between steps
    counted_from: int = 0  # if the results between `start` and then have expired
    _earlier: float = 0.0
    _week: dict[int, HourlyCost] = field(default_factory=dict)

    @property
    def open_from(self) -> int:
        """The hours from this one on are yet to be added, or added again."""
        return max(self._week, default=self.start)

    def add(self, hours: Iterable[HourlyCost]) -> None:
        self._week |= {each.hour: each for each in hours}
        oldest = self.open_from - _WEEK
        for hour in [hour for hour in self._week if hour <= oldest]:
            self._earlier += self._cost(self._week.pop(hour))

    def _cost(self, hour: HourlyCost) -> float:
        return hour.total / hour.priced * hour.running * self.spacing / HOUR if hour.priced else 0.0

    def so_far(self) -> float | None:
        if not (self._earlier or any(hour.priced for hour in self._week.values())):
            return None
        return max(self._earlier + sum(map(self._cost, self._week.values())), 0.0)

    def per_day(self, now: int) -> float | None:
        """The cost of an hour's running, as on the last day that it ran, times the hours it runs on a usual day."""
        priced = [hour for hour in self._week.values() if hour.priced]
        if not priced:
            return None
        since = max(hour.hour for hour in priced) - DAY
        last_day = [hour for hour in priced if hour.hour > since]
        rate = sum(hour.total for hour in last_day) / sum(hour.priced for hour in last_day)
        since = max(self.start, (now - _WEEK) // HOUR * HOUR + HOUR)
        ran = sum(hour.running for hour in self._week.values() if hour.hour >= since) * self.spacing
        return max(24 * rate * min(ran / (now + self.spacing - since), 1.0), 0.0)
