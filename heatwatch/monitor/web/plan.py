"""The cleaning plan over HTTP."""

import threading
import time
from datetime import date
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

from fastapi import APIRouter, HTTPException, Query

from heatwatch.models.core.units import read_quantity
from heatwatch.monitor.config.keys.plan import checked_horizon
from heatwatch.monitor.errors import about
from heatwatch.monitor.store import logbook
from heatwatch.monitor.web.context import Context
from heatwatch.monitor.web.rendering import render_blocks

if TYPE_CHECKING:
    from heatwatch.monitor.commands.plan import CleaningPlan
    from heatwatch.monitor.web.plan_words import PlanWords

_IDLE = 20  # new results alone are planned anew only after this many times what the last plan took
Horizon = Annotated[str | None, Query(max_length=40, examples=["365 d"])]


class _Made(NamedTuple):
    plan: "CleaningPlan"
    premises: object
    results: int  # the id of the last one
    good_until: float  # by the monotonic clock


class _Plans:
    """Keeps the last plan, since the page asks every few seconds."""

    def __init__(self, context: Context) -> None:
        self.context, self.lock = context, threading.Lock()
        self._made: _Made | None = None

    def words(self, horizon: str | None, first_day: date | None, last_day: date | None) -> "PlanWords":
        from heatwatch.monitor.commands import daily
        from heatwatch.monitor.commands.plan import make_plan
        from heatwatch.monitor.web.plan_words import PlanWords

        site, specs = self.context.site, dict(self.context.status().assets)
        if first_day and last_day and last_day < first_day:
            raise HTTPException(422, "the last day is before the first")
        with about("horizon"):
            seconds = checked_horizon(read_quantity(horizon, "s", "365 d")) if horizon else site.plan.horizon
        keys = site.plan.model_copy(update={"horizon": seconds})
        with self.lock, self.context.history() as history:
            settings = {name: spec.settings for name, spec in specs.items()}
            premises = keys, site.zone, settings, logbook.entries(history.connection)
            made, results, began = self._made, history.last_id("results"), time.monotonic()
            if made is None or made.premises != premises or (made.results != results and began > made.good_until):
                plan = make_plan(daily.stored(history.connection, specs), keys, site.zone)
                made = self._made = _Made(plan, premises, results, began + _IDLE * (time.monotonic() - began))
        return PlanWords(made.plan, self.context.formats, first_day, last_day)


def plan_routes(context: Context) -> APIRouter:
    routes, plans = APIRouter(), _Plans(context)

    @routes.get("/api/v1/plan")
    def plan(horizon: Horizon = None, first_day: date | None = None, last_day: date | None = None) -> dict[str, Any]:
        """Which assets to clean when; and what past cleanings saved from `first_day` to `last_day`."""
        from heatwatch.monitor.web.plan_words import PAST_COLUMNS, PLAN_COLUMNS

        words = plans.words(horizon, first_day, last_day)
        return {
            "first_day": words.plan.first_day,
            "days": words.plan.days,
            **dict(zip(("net_saving", "net_saving_lower", "net_saving_upper"), words.plan.net_saving, strict=True)),
            "plan": [dict(zip(PLAN_COLUMNS, row, strict=True)) for row in words.plan_rows()],
            "saved": words.saved,
            "past": [dict(zip(PAST_COLUMNS, row, strict=True)) for row in words.past_rows()],
            "notes": words.notes,
        }

    @routes.get("/page/plan", include_in_schema=False)
    def page(horizon: Horizon = None, first_day: date | None = None, last_day: date | None = None) -> dict[str, Any]:
        if plans.lock.locked():  # a large site's takes a while, and requests must not pile up
            return {"blocks": None}
        words = plans.words(horizon, first_day, last_day)
        return {"blocks": render_blocks("plan.html", words=words), "is_planned": words.plan.first_day is not None}

    return routes
