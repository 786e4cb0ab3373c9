"""The routes behind the page's views. Each gives `blocks` of HTML, which `static/views.js` puts in place."""

import time
from datetime import date, timedelta
from typing import TYPE_CHECKING, Annotated, Any

from fastapi import APIRouter, HTTPException, Query, Request
from fastapi.responses import HTMLResponse

from heatwatch.monitor.config.broker import Broker
from heatwatch.monitor.process import wall_clock
from heatwatch.monitor.store import commands
from heatwatch.monitor.store.asset_results import AssetResults
from heatwatch.monitor.store.history import SERVICE
from heatwatch.monitor.times import DAY, LATEST, SECOND, midnight
from heatwatch.monitor.web import views
from heatwatch.monitor.web.context import Context
from heatwatch.monitor.web.first_day import Unheard
from heatwatch.monitor.web.flow_diagram import diagrams
from heatwatch.monitor.web.guard import why_not_edit
from heatwatch.monitor.web.overview import Totals, columns_for, in_order, matches, matching
from heatwatch.monitor.web.rendering import Row, render_blocks, sparkline
from heatwatch.monitor.web.status import intake_report

if TYPE_CHECKING:
    from heatwatch.monitor.web.findings import AssetFindings

_REVIEWING = 0.3  # s that the work list spends on the first steps of its assets; the next request goes on from there
_FORECAST_DAYS = 7  # shown at first of an asset that is there to be forecast
Most = Annotated[int, Query(ge=1, le=100_000)]
Seconds = Annotated[float | None, Query(ge=0, le=LATEST / SECOND)]
Day = Annotated[date | None, Query(ge=date(1971, 1, 2), le=date(2199, 1, 1))]


def page_routes(context: Context) -> APIRouter:
    routes, pages = APIRouter(prefix="/page", include_in_schema=False), _Pages(context)
    for view in (pages.service, pages.overview, pages.asset, pages.alerts, pages.intake):
        routes.get(f"/{view.__name__}")(view)
    routes.get("/report", response_class=HTMLResponse)(pages.report)
    return routes


class _Pages:
    def __init__(self, context: Context) -> None:
        self.context = context

    def _view(self, template: str, **values: Any) -> dict[str, Any]:
        broker = Broker.of(self.context.site.broker)
        return {"blocks": render_blocks(template, f=self.context.formats, broker=broker, **values)}

    def service(self, request: Request) -> dict[str, Any]:
        """What every view shows above itself. The page asks every few seconds, to know that the service lives."""
        now, site, file = self.context.status(), self.context.site, self.context.file
        return {
            "problem": now.problem,
            "notice": now.notice,
            "mistakes": file.mistakes.replace(str(file.path), file.path.name).splitlines() if file else [],
            "needs_restart": file.needs_restart if file else [],
            "timezone": str(site.zone),
            "time": self.context.formats.moment(wall_clock()),
            "has_token": site.web.token is not None,
            "has_entries": bool(site.assets),
            "why_not_edit": why_not_edit(request, site.web) if file else "this service runs without a file",
        }

    def overview(
        self, sort: str = "verdict", reverse: bool = False, find: str = "", verdict: str = "", most: Most = 100
    ) -> dict[str, Any]:
        context, now, deadline = self.context, self.context.status(), time.monotonic() + _REVIEWING
        with context.history() as history:
            cards = context.overview.cards(history, now.assets, unheard=Unheard(now.last_messages))
            columns = columns_for(cards)
            sort = sort if sort in columns else "verdict"
            found, rows = in_order(matching(cards, find, verdict), columns[sort], reverse), []
            for card in found[:most]:
                spec = now.assets[card.name]
                line = sparkline(card, AssetResults(history.connection, card.name), spec)
                rows.append(Row(card, line, context.first_day.doubts(history, card, spec, now.last_messages, deadline)))
        watched = {spec.name for spec in now.assets.values()}
        specs = context.file.config.assets.values() if context.file else ()
        empty_fleets = [
            (spec, context.first_day.of_entry(spec, now.last_messages).get("", {}))
            for spec in specs
            if spec.is_fleet and spec.name not in watched
        ]
        return self._view(
            "overview.html",
            site=Totals.of(cards),
            uncounted=context.overview.uncounted,
            empty_fleets=empty_fleets,
            networks=[] if find or verdict else diagrams(now.assets.values(), cards),
            **{"columns": columns, "sort": sort, "reverse": reverse, "verdict": verdict},
            **{"rows": rows, "hidden": len(found) - len(rows)},
        )

    def asset(
        self,
        name: str,
        days: Annotated[float | None, Query(ge=0, le=40_000)] = None,
        start: Seconds = None,
        end: Seconds = None,
        seen: str = "",
    ) -> dict[str, Any]:
        """Of the last `days`, or from `start` to `end`. Nothing is worked out again for a version that was `seen`."""
        from heatwatch.monitor.web.charts import charts, clock
        from heatwatch.monitor.web.findings import AssetFindings

        context, formats, wall = self.context, self.context.formats, wall_clock()
        now, spec = context.status(), context.spec_of(name)
        days = _FORECAST_DAYS if days is None and not spec.kind.has_health else days or 0
        tomorrow = {"unit": "°F" if formats.is_us else "°C", "fleet": spec.name if spec.is_fleet else None}
        with context.history() as history:
            card = context.overview.card(history, now.assets, name, Unheard(now.last_messages))
            if card is None:  # it is still being stored
                return {"blocks": None}
            doubts = context.first_day.doubts(history, card, spec, now.last_messages)
            waiting = commands.waiting(history.connection, name)
            work = {number: commands.outcome(history.connection, number) for number, _, _ in waiting}
            state = card.version, card.lost_so_far, bool(card.today), id(spec), formats, doubts, work
            version = str(hash(repr((state, days, start, end, formats.for_input(wall)))))
            if version == seen:
                return {"blocks": None}
            found = AssetFindings.stored(history, card, spec, formats)
            found.doubts = doubts
            _narrow(found, days, start, end)
            first, last = max(found.start, found.source.first_time() or wall), min(found.end, card.now or wall)
            return (
                card.as_json()
                | self._view("asset.html", found=found, work=work)
                | {
                    "version": version,
                    "has_health": spec.kind.has_health,
                    "sentence": " ".join(found.sentences),
                    "notes": found.notes,
                    "facts": found.facts,
                    "charts": charts(found),
                    "events": [event.columns() for event in found.history[:200]],
                    "signals": {each.name: each.signal for each in found.inputs if each.is_measured},
                    "clock": clock(formats.zone),
                    "now": formats.for_input(wall),
                    "days": days,
                    "tomorrow": tomorrow if spec.kind.demand and spec.kind.weather and card.now else None,
                    "period": {
                        "from": formats.for_input(first),
                        "to": formats.for_input(last),
                        "words": formats.period(first, last),
                    },
                }
            )

    def alerts(self, find: str = "", most: Most = 100) -> dict[str, Any]:
        now = self.context.status()
        with self.context.history() as history:
            cards = self.context.overview.cards(history, now.assets, unheard=Unheard(now.last_messages))
            standing = views.standing([*(card.book for card in cards), history.service_alerts()])
            unlinked = {SERVICE, *(spec.name for spec in now.assets.values())} - now.assets.keys()  # such as a fleet
            events = [each for each in history.newest_alerts(200) if each.asset in now.assets or each.asset in unlinked]
        found = [each for each in standing if matches(find, each["asset"], each["alert"], each["severity"])]
        events = [each for each in events if matches(find, each.asset, each.alert, each.severity)]
        listing = {"alerts": found[:most], "hidden": len(found[most:]), "find": find}
        return self._view("alerts.html", events=events, unlinked=unlinked, **listing)

    def intake(self) -> dict[str, Any]:
        now = self.context.status()
        with self.context.history() as history:
            return self._view("intake.html", **intake_report(now, history.rejects(50)))

    def report(self, first_day: Day = None, last_day: Day = None) -> HTMLResponse:
        from heatwatch.monitor.web.report import stored_report

        zone = self.context.site.zone

        start = midnight(first_day, zone) if first_day else 0
        end = midnight(last_day + timedelta(days=1), zone) if last_day else LATEST
        if end <= start:
            raise HTTPException(422, "the last day is before the first")
        with self.context.history() as history:
            page = stored_report(history, self.context.status().assets, self.context.site, start, end)
        return HTMLResponse(page, headers={"Content-Disposition": 'attachment; filename="report.html"'})


def _narrow(found: "AssetFindings", days: float, start: float | None, end: float | None) -> None:
    """To the period that was chosen, and at least ten steps."""
    card = found.card
    found.is_period_chosen = True
    if start is not None and end is not None:
        found.start = round(start * SECOND)
        found.end = max(round(end * SECOND), found.start + max(10 * card.grounds.spacing, SECOND))
    elif days:
        found.start = max(card.now - round(days * DAY), 0)
