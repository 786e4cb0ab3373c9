"""The days of cleaning that cost least over a horizon: the cleanings, their downtime and the losses between them.

With the others' days given, one asset's best are found exactly, by dynamic programming over its next cleaning. The
assets take turns until none can do better. Then two that stand in each other's way try the opposite order.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import permutations

import numpy as np

from heatwatch.models.core.kind import Flags, Floats
from heatwatch.models.planning.cycles import DayNumbers
from heatwatch.models.planning.pricing import Price

Dates = Mapping[str, Sequence[int]]  # on which each asset's cleanings begin, counted from the plan's first day

_LEVELS = 7  # resistances at which an asset's price is looked up, with straight lines between
_MOST_ROUNDS = 6
_WORTH = 1e-6  # of the cost: a smaller gain is none


@dataclass(frozen=True, eq=False)
class Prospect:
    """An asset's future. The resistances are by draw and day."""

    name: str
    untouched: Floats
    after_cleaning: Floats  # from the day on which it is back in service
    cleaning_cost: float | None  # None if it is not to be planned
    downtime: float  # days
    is_allowed: Flags  # to begin on each day
    fixed: tuple[int, ...] = ()

    @property
    def days_out(self) -> int:
        return max(math.ceil(self.downtime - 1e-9), 1)

    def cycle(self, draws: slice) -> tuple[Floats, Floats]:
        """From the start of a cleaning: its resistance, and the share of each day for which it is out."""
        ages = np.arange(self.untouched.shape[1])
        return self.after_cleaning[draws, np.maximum(ages - int(self.downtime), 0)], np.clip(self.downtime - ages, 0, 1)

    def course(self, dates: Sequence[int], draws: slice = slice(1)) -> tuple[Floats, Floats]:
        """The same through the horizon, with cleanings on these dates."""
        (cycle, cycle_out), resistance = self.cycle(draws), self.untouched[draws].copy()
        out = np.zeros(len(cycle_out))
        for day in sorted(day for day in dates if day < len(out)):
            resistance[:, day:] = np.minimum(cycle[:, : len(out) - day], self.untouched[draws, day:])
            out[day:] = cycle_out[: len(out) - day]
        return resistance, out


@dataclass(frozen=True, eq=False)
class Group:
    """A network, or one asset alone."""

    members: Sequence[Prospect]
    price: Price
    days: DayNumbers  # of the horizon, as the price counts them

    def courses(self, dates: Dates, draws: slice = slice(1)) -> tuple[Floats, Floats]:
        """Resistances by draw, day and member; and the shares out of service by day and member."""
        resistances, outs = zip(*(each.course(dates.get(each.name, ()), draws) for each in self.members), strict=True)
        return np.stack(resistances, axis=-1), np.stack(outs, axis=-1)

    def cost(self, dates: Dates) -> float:
        spent = sum((each.cleaning_cost or 0.0) * len(dates.get(each.name, ())) for each in self.members)
        return spent + float(daily_costs(self.price, *self.courses(dates), self.days).sum())


def daily_costs(price: Price, resistances: Floats, out: Floats, days: DayNumbers) -> Floats:
    """Members that are out for parts of the same day count as out together."""
    costs, share = price(resistances, days), out.max(axis=-1)
    if (some := np.flatnonzero(share)).size:
        while_out = price(np.where(out[some] > 0, np.inf, resistances[..., some, :]), days[some])
        costs[..., some] += share[some] * (while_out - costs[..., some])
    return costs


class DateCosts:
    """What one member's dates would cost, while the others keep theirs."""

    def __init__(self, group: Group, member: Prospect, dates: Dates) -> None:
        self.member, own = member, group.members.index(member)
        resistances, out = group.courses({**dates, member.name: ()})
        untouched, (cycle, cycle_out) = member.untouched[0], member.cycle(slice(1))
        self._levels = np.linspace(0.0, 1.0, _LEVELS) ** 1.3 * max(untouched.max(), cycle.max(), 1e-3)
        resistances = np.repeat(resistances, _LEVELS + 1, axis=0)
        resistances[:, :, own] = np.append(self._levels, np.inf)[:, None]
        self._table = daily_costs(group.price, resistances, out, group.days).T  # by day and level; the last is out
        self._cycle = self._weights(cycle[0], cycle_out)
        self._untouched = np.append(0.0, np.cumsum((self._table * self._weights(untouched, 0 * cycle_out)).sum(axis=1)))

    def _weights(self, resistance: Floats, out: Floats) -> Floats:
        hats = [np.interp(resistance, self._levels, row) for row in np.eye(_LEVELS)]
        return np.column_stack([*(hat * (1 - out) for hat in hats), out])

    def _from(self, day: int) -> Floats:
        """Of a cleaning on this day, and of the days up to the end of each later one."""
        daily = np.einsum("ij,ij->i", self._table[day:], self._cycle[: len(self._table) - day])
        return (self.member.cleaning_cost or 0.0) + np.cumsum(daily)

    def best(self, is_free: Flags) -> list[int]:
        """A fixed date holds even where it is not free."""
        member, end = self.member, len(self._table)
        onwards, following = np.append(np.full(end, np.inf), 0.0), np.full(end, end)
        stop = end  # the next fixed date, which cannot be passed over
        for day in sorted({*np.flatnonzero(is_free).tolist(), *member.fixed}, reverse=True):
            soonest = day + member.days_out
            if day in member.fixed or stop == end:
                soonest = min(soonest, stop)
            if soonest <= stop:
                options = self._from(day)[soonest - day - 1 : stop - day] + onwards[soonest : stop + 1]
                following[day], onwards[day] = soonest + options.argmin(), options.min()
            stop = day if day in member.fixed else stop
        day, dates = int(np.argmin((self._untouched + onwards)[: stop + 1])), []
        while day < end:
            dates.append(day)
            day = int(following[day])
        return dates

    def best_single_saving(self) -> float:
        """Of one cleaning on any day that leaves it time to run again, free or not."""
        days = range(max(len(self._table) - self.member.days_out, 1) // 2 + 1)
        return max(float(self._untouched[-1] - self._untouched[day] - self._from(day)[-1]) for day in days)


def schedule(groups: Sequence[Group], at_once: int | None) -> dict[str, list[int]]:
    search = _Search(groups, at_once)
    search.take_turns()
    if search.swap():
        search.take_turns()
    return search.dates


class _Search:
    def __init__(self, groups: Sequence[Group], at_once: int | None) -> None:
        self.at_once = at_once or math.inf
        self.groups = {member: group for group in groups for member in group.members}
        self.dates = {member.name: sorted(member.fixed) for member in self.groups}
        self.costs = {group: group.cost(self.dates) for group in groups}
        self.choices: dict[Prospect, DateCosts] = {}
        # Smith's rule: first those that lose most for each day that they keep the others waiting.
        self.planned = sorted((each for each in self.groups if each.cleaning_cost is not None), key=self._patience)

    def _patience(self, member: Prospect) -> float:
        group = self.groups[member]
        now = np.repeat(group.courses({})[0][:, :1], 2, axis=0)
        now[1, 0, group.members.index(member)] = member.after_cleaning[0, 0]
        dirty, clean = group.price(now, group.days[:1])[:, 0]
        return float(clean - dirty) / member.days_out

    def _free_days(self, member: Prospect, dates: Dates) -> Flags:
        busy = np.zeros(len(member.is_allowed) + member.days_out)
        for other in (each for each in self.groups if each is not member):
            for day in dates[other.name]:
                busy[day : day + other.days_out] += 1
        is_full = np.convolve(busy >= self.at_once, np.ones(member.days_out), "valid")[:-1] > 0
        return np.asarray(member.is_allowed & ~is_full)

    def _try(self, order: Sequence[Prospect]) -> bool:
        """Take these out, and put them back in this order. True if that is cheaper, and then it stays."""
        dates = self.dates | {member.name: sorted(member.fixed) for member in order}
        for member in order:
            dates[member.name] = self.choices[member].best(self._free_days(member, dates))
        if dates == self.dates:
            return False
        costs = {group: group.cost(dates) for group in dict.fromkeys(self.groups[member] for member in order)}
        before = sum(self.costs[group] for group in costs)
        if is_better := sum(costs.values()) < before - _WORTH * abs(before):
            self.dates, self.costs = dates, self.costs | costs
        return is_better

    def take_turns(self) -> None:
        for _ in range(_MOST_ROUNDS):
            has_moved = False
            for member in self.planned:
                if member not in self.choices or len(self.groups[member].members) > 1:
                    self.choices[member] = DateCosts(self.groups[member], member, self.dates)
                has_moved |= self._try([member])
            if not has_moved:
                return

    def swap(self) -> bool:
        """True if any did."""
        has_moved = False
        for first, second in permutations(self.planned, 2):
            if self._is_in_the_way(first, second):
                if self.groups[first] is self.groups[second]:
                    self.choices[second] = DateCosts(
                        self.groups[second], second, {**self.dates, first.name: first.fixed}
                    )
                has_moved |= self._try([second, first])
        return has_moved

    def _is_in_the_way(self, first: Prospect, second: Prospect) -> bool:
        if self.at_once == math.inf and self.groups[first] is not self.groups[second]:
            return False
        if self.at_once < math.inf and self.dates[first.name] and not self.dates[second.name]:
            return bool(self.choices[second].best(second.is_allowed))  # it would like a date, and none is left
        return any(day + first.days_out in self.dates[second.name] for day in self.dates[first.name])
