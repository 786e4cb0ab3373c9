"""What cleanings save, net of their cost and downtime: those of a plan, and those of the past."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from heatwatch.models.core.kind import Floats
from heatwatch.models.planning.cycles import Break, FoulingCycle
from heatwatch.models.planning.growth import DRAWS, Growth
from heatwatch.models.planning.pricing import Price
from heatwatch.models.planning.schedule import Dates, Group, daily_costs

MONTH = 30  # days
_PRICE_SD = 0.1  # of ln money: the load to come is not quite the past one
_SAMPLED_DAYS = 26  # of the horizon, on which the draws are priced


@dataclass(frozen=True)
class Planned:
    asset: str
    day: int
    health: float  # just before
    savings: Floats  # net, up to the end of the horizon, by draw
    delay_cost: float  # of doing it a month later


def planned(group: Group, dates: Dates, random: np.random.Generator) -> list[Planned]:
    """Each is credited with what it adds to those before it, so that they add up to the plan's saving."""
    members, horizon = {member.name: member for member in group.members}, len(group.days)
    sampled = np.unique((np.arange(_SAMPLED_DAYS) + 0.5) * horizon / _SAMPLED_DAYS // 1).astype(int)
    load = np.exp(np.append(0.0, random.normal(0.0, _PRICE_SD, DRAWS - 1)))

    def losses(dates: Dates) -> Floats:
        resistances = group.courses(dates, slice(None))[0][:, sampled]
        return np.asarray(horizon * group.price(resistances, group.days[sampled]).mean(axis=1))

    so_far: dict[str, list[int]] = {name: [] for name in members}
    found, whole, cost, lost = [], group.cost(dates), group.cost({}), losses({})
    for day, name in sorted((start, each) for each in members for start in dates[each]):
        member, cost_before, lost_before = members[name], cost, lost
        health = 1 / (1 + member.course(so_far[name])[0][0, day])
        so_far[name].append(day)
        cost, lost = group.cost(so_far), losses(so_far)
        spared, spent = lost_before - lost, member.cleaning_cost or 0.0
        savings = (cost_before - cost + spent + spared - spared[0]) * load - spent
        # A cleaning that would be put off past the next one, or past the horizon, is dropped.
        end = min((each for each in dates[name] if each > day), default=horizon)
        delayed = [each for each in dates[name] if each != day] + [each for each in [day + MONTH] if each < end]
        found.append(Planned(name, day, float(health), savings, group.cost({**dates, name: delayed}) - whole))
    return found


class Past(NamedTuple):
    """A member's past."""

    cycles: Sequence[FoulingCycle]
    growth: Growth
    cleaning_cost: float
    downtime: float  # days


class CleaningMade(NamedTuple):
    member: int
    cleaning: Break
    before: float  # health
    after: float
    savings: Floats  # net, on each day from its first


def done(members: Sequence[Past], price: Price, days: int) -> list[CleaningMade]:
    """Each is compared with having left it out, for as long as its cycle lasted. `days` is the length of the past."""
    actual = np.column_stack([_filled(member.cycles, days) for member in members])
    found = []
    for i, member in enumerate(members):
        for before, after in pairwise(member.cycles):
            if not (after.opened_by and after.follows_cleaning and len(before.days) and len(after.days)):
                continue
            on = np.arange(after.opened_by.first, after.days[-1] + 1)
            courses = [member.growth.course(np.full(DRAWS, level), len(on))[0] for level in _levels(before, after)]
            skipped, out = actual[on], np.zeros((len(on), len(members)))
            skipped[:, i] += courses[0] - courses[1]
            out[:, i] = np.clip(member.downtime - np.arange(len(on)), 0.0, 1.0)
            savings = price(skipped, on) - daily_costs(price, actual[on], out, on)
            savings[0] -= member.cleaning_cost
            found.append(
                CleaningMade(i, after.opened_by, 1 / (1 + before.last_level), 1 / (1 + after.first_level), savings)
            )
    return found


def _levels(before: FoulingCycle, after: FoulingCycle) -> tuple[float, float]:
    """A cleaning makes nothing dirtier."""
    return max(before.last_level, after.first_level), after.first_level


def _filled(cycles: Sequence[FoulingCycle], days: int) -> Floats:
    """A resistance for every day. From a cleaning's first day on, it is that of the next cycle."""
    found = np.zeros(days)
    for number, cycle in enumerate(cycle for cycle in cycles if len(cycle.days)):
        start = max(cycle.opened_by.first, 0) if cycle.opened_by and number else 0
        found[start:] = np.interp(np.arange(start, days), cycle.days, cycle.resistance)
    return np.maximum(found, 0.0)
