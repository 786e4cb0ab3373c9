"""The cleaning plan of a site, and what its past cleanings have saved."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date, timedelta, tzinfo
from functools import partial
from typing import Literal, NamedTuple, cast

import numpy as np

from heatwatch.models.core.kind import Floats
from heatwatch.models.core.prices import PricedSettings
from heatwatch.models.network.costs import FIELDS, OperatingPoint
from heatwatch.models.network.spec import Network
from heatwatch.models.planning import growth, pricing, savings
from heatwatch.models.planning.cycles import FoulingCycle, cycles_of
from heatwatch.models.planning.schedule import DateCosts, Group, Prospect, schedule
from heatwatch.monitor.commands.daily import Calendar, Daily, Subject
from heatwatch.monitor.config.assets import AssetSpec
from heatwatch.monitor.config.keys.plan import PlanKeys
from heatwatch.monitor.config.networks import network_of

_DAY = 86400.0  # s
_LITTLE_HISTORY, _STALE = 30, 30  # days
_POOR = 0.3  # of the resistance, left by a cleaning

Day = date  # inside a class that has a field of that name
Lack = Literal["price", "cleaning_cost", "estimate"]
Caveat = Literal["little_history", "expired", "stale", "poor_cleaning", "unknown_name", "fixed_outside", "fixed_barred"]


class Range(NamedTuple):
    """With its 90 % interval."""

    value: float
    lower: float
    upper: float

    @classmethod
    def of(cls, draws: Floats) -> "Range":
        lower, upper = np.quantile(draws, [0.05, 0.95]).tolist()
        return cls(float(draws[0]), min(lower, float(draws[0])), max(upper, float(draws[0])))


_NOTHING = Range(0.0, 0.0, 0.0)


class PlannedCleaning(NamedTuple):
    asset: str
    date: date
    days_out: int
    is_fixed: bool
    health: float  # as expected just before
    cost: float
    net_saving: Range
    delay_cost: float  # of doing it a month later


class LeftAlone(NamedTuple):
    asset: str
    health: float
    cost: float
    best_saving: float  # net, of one cleaning on its best day. Above 0, it lacks only a free date
    deadline: date | None  # within the horizon: when it reaches its limit, or its controller's margin ends
    is_controlled: bool


class PastCleaning(NamedTuple):
    asset: str
    date: Day
    is_recorded: bool  # in the logbook; else it shows only in the readings
    before: float  # health
    after: float
    cost: float
    savings: Floats  # net, on each day from `date` on

    def saved(self, first: Day | None, last: Day | None) -> float | None:
        """On these days and those between; None if its cycle had none of them."""
        start = max((first - self.date).days, 0) if first else 0
        within = self.savings[start : max((last - self.date).days + 1, 0) if last else None]
        return float(within.sum()) if len(within) else None


@dataclass
class CleaningPlan:
    first_day: date | None = None  # None while no asset has an estimate
    days: int = 0
    at_once: int | None = None
    cleanings: list[PlannedCleaning] = field(default_factory=list)  # in order of date
    net_saving: Range = _NOTHING
    loss_untouched: float = 0.0  # over the horizon, with no cleaning at all
    left_alone: list[LeftAlone] = field(default_factory=list)
    left_out: dict[str, Lack] = field(default_factory=dict)
    caveats: dict[Caveat, list[str]] = field(default_factory=dict)
    past: list[PastCleaning] = field(default_factory=list)

    def saved(self, first: date | None = None, last: date | None = None) -> list[tuple[PastCleaning, float]]:
        """The past cleanings that bear on a period, each with its net saving within it."""
        return [(each, amount) for each in self.past if (amount := each.saved(first, last)) is not None]


def priced_network(spec: AssetSpec) -> Network | None:
    network = network_of(spec)
    return network if network and network.is_priced else None


def _is_priced(spec: AssetSpec) -> bool:
    settings = spec.settings
    has_price = isinstance(settings, PricedSettings) and (settings.loss_price or getattr(settings, "energy_price", 0))
    return bool(has_price or priced_network(spec))


def _cleaning_cost(spec: AssetSpec) -> float | None:
    return spec.settings.cleaning_cost if isinstance(spec.settings, PricedSettings) else None


def _names(subject: Subject) -> set[str]:
    """Its own, its fleet's and its network's."""
    network = network_of(subject.spec)
    return {subject.name, subject.spec.name, network.name if network else subject.name}


def is_plannable(spec: AssetSpec) -> bool:
    return _is_priced(spec) and _cleaning_cost(spec) is not None


def make_plan(subjects: Sequence[Subject], keys: PlanKeys, zone: tzinfo) -> CleaningPlan:
    """It begins on the day after the last step of any priced asset."""
    plan = CleaningPlan(days=round(keys.horizon / _DAY), at_once=keys.at_once)
    units: dict[tuple[str, str], list[Subject]] = {}  # a network, or an asset alone
    for each in subjects:
        if _is_priced(each.spec):
            network = priced_network(each.spec)
            units.setdefault((network.name, "") if network else ("", each.name), []).append(each)
            plan.left_out[each.name] = "estimate" if is_plannable(each.spec) else "cleaning_cost"
        elif _cleaning_cost(each.spec):
            plan.left_out[each.name] = "price"
    known = {name for each in subjects for name in _names(each)}
    named = [*(each.asset for each in keys.fixed), *(name for each in keys.barred for name in each.assets)]
    if unknown := [name for name in named if name not in known]:
        plan.caveats["unknown_name"] = unknown
    wanted = [unit for unit in units.values() if any(is_plannable(each.spec) for each in unit)]
    heard = [[each for each in unit if each.last] for unit in wanted]
    if any(heard):
        _Planner(plan, keys, Calendar([each for unit in heard for each in unit], zone)).fill_in(heard)
    return plan


class _Known(NamedTuple):
    """An asset that has had an estimate."""

    subject: Subject
    daily: Daily
    cycles: list[FoulingCycle]


class _Planner:
    def __init__(self, plan: CleaningPlan, keys: PlanKeys, calendar: Calendar) -> None:
        self.plan, self.keys, self.calendar = plan, keys, calendar
        self.known: dict[str, _Known] = {}

    def fill_in(self, units: Sequence[Sequence[Subject]]) -> None:
        groups = [group for unit in units if (group := self._group(unit))]
        if not groups:
            return
        plan, dates = self.plan, schedule(groups, self.keys.at_once)
        plan.first_day, total = self.calendar.day(self.calendar.days), np.zeros(growth.DRAWS)
        for group in groups:
            members = {member.name: member for member in group.members}
            plan.loss_untouched += group.cost({})
            for each in savings.planned(group, dates, _random(*members)):
                member, total = members[each.asset], total + each.savings
                when = plan.first_day + timedelta(each.day), member.days_out, each.day in member.fixed
                money = member.cleaning_cost or 0.0, Range.of(each.savings), each.delay_cost
                plan.cleanings.append(PlannedCleaning(each.asset, *when, each.health, *money))
            for member in (each for each in group.members if each.cleaning_cost is not None):
                del plan.left_out[member.name]
                if not dates[member.name]:
                    plan.left_alone.append(
                        self._left_alone(member, DateCosts(group, member, dates).best_single_saving())
                    )
        plan.net_saving = Range.of(total)
        plan.cleanings.sort(key=lambda each: (each.date, each.asset))
        plan.left_alone.sort(key=lambda each: -each.best_saving / each.cost)
        plan.past.sort(key=lambda each: (each.date, each.asset))

    def _left_alone(self, member: Prospect, best_saving: float) -> LeftAlone:
        subject, daily, _ = self.known[member.name]
        is_near = daily.deadline and self.calendar.number(daily.deadline) < self.calendar.days + self.plan.days
        health, is_controlled = 1 / (1 + member.untouched[0, 0]), getattr(subject.spec.settings, "controlled", None)
        deadline = daily.deadline if is_near else None
        return LeftAlone(member.name, health, member.cleaning_cost or 0.0, best_saving, deadline, bool(is_controlled))

    def _group(self, unit: Sequence[Subject]) -> Group | None:
        known = []
        for subject in unit:
            daily = Daily.of(subject, self.calendar)
            cycles = cycles_of(daily.resistance, daily.breaks)
            if any(len(cycle.days) for cycle in cycles):
                known.append(_Known(subject, daily, cycles))
        if not known:
            return None
        self.known |= {each.subject.name: each for each in known}
        price, (members, pasts) = self._price(known), zip(*map(self._member, known), strict=True)
        for each in savings.done(pasts, price, self.calendar.days):
            if cost := (member := members[each.member]).cleaning_cost:
                when = self.calendar.day(each.cleaning.first), each.cleaning.cause == "recorded"
                self.plan.past.append(PastCleaning(member.name, *when, each.before, each.after, cost, each.savings))
        return Group(members, price, self.calendar.days + np.arange(self.plan.days))

    def _price(self, known: Sequence[_Known]) -> pricing.Price:
        (subject, daily, _), days = known[0], self.calendar.days + self.plan.days
        if network := priced_network(subject.spec):
            means = {each.subject.name: {name: each.daily.recent(name) for name in FIELDS} for each in known}
            point = OperatingPoint(network, means)
            hours = np.fmax.reduce([each.daily.hours for each in known])
            return pricing.price_together(partial(point.cost_per_h, names=list(means)), hours, days)
        cost, product = daily.means["lost_cost_per_h"], subject.spec.kind.product
        per_kwh = getattr(subject.spec.settings, "energy_price", None)
        outage = cost + per_kwh / 1000 * daily.means[product] if per_kwh and product else None
        return pricing.price_alone(daily.resistance, cost, daily.hours, outage, days)

    def _member(self, known: _Known) -> tuple[Prospect, savings.Past]:
        (subject, daily, cycles), today, days = known, self.calendar.days, self.plan.days
        random, settings, last = _random(subject.name), cast(PricedSettings, subject.spec.settings), cycles[-1]
        law, rest = growth.learn(cycles, random)
        if len(last.days):
            sd = daily.means["health_sd"][last.days[-1]] * (1 + last.last_level) ** 2
            errors = np.append(0.0, random.normal(0.0, np.nan_to_num(sd), growth.DRAWS - 1))
            start, since = np.maximum(last.last_level + errors, 0.0), today - int(last.days[-1]) - 1
        else:  # it has just been cleaned
            start, since = law.floor, max(today - (last.opened_by.last if last.opened_by else today) - 1, 0)
        untouched = law.course(start, since + days, rest)[:, since:]

        judged = [cycle for cycle in cycles if len(cycle.days)]
        was_poor = len(judged) > 1 and judged[-1].first_level > _POOR * judged[-2].last_level + 0.05
        caveats: dict[Caveat, bool] = {
            "little_history": sum(len(cycle.days) for cycle in judged) < _LITTLE_HISTORY,
            "expired": subject.has_expired,
            "stale": since > _STALE,
            "poor_cleaning": was_poor and judged[-1].follows_cleaning and law.floor[0] < judged[-1].first_level / 2,
        }
        downtime = settings.downtime / _DAY
        allowed = self._allowed(subject, downtime)
        ahead = sorted({self._ahead(each.date) for each in self.keys.fixed if each.asset == subject.name})
        fixed = tuple(day for day in ahead if 0 <= day < days) if settings.cleaning_cost else ()
        caveats["fixed_outside"] = any(day >= days for day in ahead)
        caveats["fixed_barred"] = not allowed[list(fixed)].all()
        for caveat in (caveat for caveat, holds in caveats.items() if holds and settings.cleaning_cost):
            self.plan.caveats.setdefault(caveat, []).append(subject.name)

        cleaned = law.after_cleaning(days)
        member = Prospect(subject.name, untouched, cleaned, settings.cleaning_cost, downtime, allowed, fixed)
        return member, savings.Past(cycles, law, settings.cleaning_cost or 0.0, downtime)

    def _ahead(self, day: date) -> int:
        return self.calendar.number(day) - self.calendar.days

    def _allowed(self, subject: Subject, downtime: float) -> np.ndarray:
        names, days = _names(subject), np.arange(self.plan.days)
        is_allowed = np.ones(len(days), bool)
        for barred in (each for each in self.keys.barred if not each.assets or names & set(each.assets)):
            is_allowed &= (days + max(downtime, 1.0) <= self._ahead(barred.first)) | (days > self._ahead(barred.last))
        return is_allowed


def _random(*names: str) -> np.random.Generator:
    """Seeded, so that the same results give the same plan; and by name, so that assets err independently."""
    return np.random.default_rng([len(names), *"\0".join(names).encode()])
