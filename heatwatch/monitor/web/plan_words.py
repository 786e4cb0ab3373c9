"""A cleaning plan in words and rows: the same for the page, the report and the command line."""

from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property
from typing import Any

from heatwatch.monitor.commands.plan import CleaningPlan, LeftAlone, PastCleaning, Range
from heatwatch.monitor.errors import listed
from heatwatch.monitor.times import midnight
from heatwatch.monitor.web.formats import Formats

PLAN_COLUMNS = (
    *("asset", "date", "net_saving", "net_saving_lower", "net_saving_upper"),
    *("month_delay_cost", "cleaning_cost", "health", "note"),
)
PAST_COLUMNS = ("asset", "date", "net_saving", "cleaning_cost", "health_before", "health_after", "note")
NOTHING_TO_PLAN = (
    "a plan needs an asset with `cleaning_cost` and a price: `energy_price`, `loss_price` or its network's"
)
UNRECORDED = "seen in the readings, and not in the logbook"
_LACKS = {
    "price": "Left out, for lack of `energy_price` or `loss_price`: {}.",
    "cleaning_cost": "Left out, for lack of `cleaning_cost`: {}.",
    "estimate": "Left out, since there is no estimate of health yet: {}.",
}
_CAVEATS = {
    "little_history": "With less than a month of estimates, the rate of fouling is partly assumed: {}.",
    "expired": "Results past the `retention` are gone, so earlier cleanings and what they taught are left out: {}.",
    "stale": "The last estimate is more than a month old, and is carried forward: {}.",
    "poor_cleaning": "The last cleaning left much of the loss, and the plan counts on a better one: {}.",
    "fixed_outside": "A fixed date lies beyond the horizon, and is left out: {}.",
    "fixed_barred": "A fixed date is barred too, and is kept: {}.",
    "unknown_name": "The keys under `plan` name what has no readings: {}.",
}


@dataclass(frozen=True)
class PlanWords:
    plan: CleaningPlan
    formats: Formats
    first: date | None = None  # the days for which past savings are added up
    last: date | None = None

    def day(self, day: date) -> str:
        return self.formats.date(midnight(day, self.formats.zone))

    def money(self, amount: float) -> str:
        return ("-" if amount < 0 else "") + self.formats.money(abs(amount))

    def interval(self, amounts: Range) -> str:
        return f"{self.money(amounts.lower)} to {self.money(amounts.upper)}"

    @property
    def horizon(self) -> str:
        first = self.plan.first_day
        return f"{self.day(first)} to {self.day(first + timedelta(self.plan.days - 1))}" if first else ""

    @property
    def period(self) -> str:
        ends = [f"{word} {self.day(day)}" for word, day in (("from", self.first), ("up to", self.last)) if day]
        return " ".join(ends) or "so far"

    @cached_property
    def past(self) -> list[tuple[PastCleaning, float]]:
        return self.plan.saved(self.first, self.last)

    @property
    def saved(self) -> float:
        return sum(amount for _, amount in self.past)

    def why_not(self, each: LeftAlone) -> str:
        due = self.day(each.deadline) if each.deadline else ""
        if each.is_controlled:
            margin = f" Its margin ends about {due}." if due else ""
            return f"Its controller holds the duty, so a cleaning saves no energy.{margin}"
        if each.best_saving > 0:
            return f"No date is free for it. A cleaning would save up to {self.money(each.best_saving)}, net."
        spared, limit = each.best_saving + each.cost, f" Its limit for service is reached by {due}." if due else ""
        gain = f"save {self.money(spared)} at best" if spared >= 0.01 * each.cost else "save next to nothing"
        return f"Not worth cleaning: it would {gain}, and cost {self.money(each.cost)}.{limit}"

    @property
    def notes(self) -> list[str]:
        plan = self.plan
        lacking = {text: [a for a, lack in plan.left_out.items() if lack == key] for key, text in _LACKS.items()}
        doubted = {_CAVEATS[key]: names for key, names in plan.caveats.items()}
        return [text.format(listed(names, 12)) for text, names in (lacking | doubted).items() if names]

    def plan_rows(self) -> list[tuple[Any, ...]]:
        """Under `PLAN_COLUMNS`. An asset that is not to be cleaned has one, without a date."""
        rows: list[tuple[Any, ...]] = []
        for each in self.plan.cleanings:
            amounts = (round(amount, 2) for amount in (*each.net_saving, each.delay_cost, each.cost))
            note = "The date is fixed." if each.is_fixed else ""
            rows.append((each.asset, each.date.isoformat(), *amounts, round(each.health, 3), note))
        for alone in self.plan.left_alone:
            rows.append(
                (alone.asset, None, 0.0, 0.0, 0.0, 0.0, alone.cost, round(alone.health, 3), self.why_not(alone))
            )
        return rows

    def past_rows(self) -> list[tuple[Any, ...]]:
        """Under `PAST_COLUMNS`."""
        rows = []
        for each, amount in self.past:
            healths, note = (round(each.before, 3), round(each.after, 3)), "" if each.is_recorded else UNRECORDED
            rows.append((each.asset, each.date.isoformat(), round(amount, 2), each.cost, *healths, note))
        return rows
