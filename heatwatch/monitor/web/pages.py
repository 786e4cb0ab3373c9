"""The routes behind the page's views. Each gives `blocks` of HTML, which `static/app.js` puts in place."""

import time
from datetime import date, datetime, timedelta
from typing import Annotated, Any

from fastapi import APIRouter, HTTPException, Query
from fastapi.responses import HTMLResponse

from heatwatch.monitor.store.asset_results import AssetResults
from heatwatch.monitor.store.history import SERVICE
from heatwatch.monitor.times import DAY, LATEST, SECOND
from heatwatch.monitor.web import views
from heatwatch.monitor.web.context import Context
from heatwatch.monitor.web.overview import Totals, columns_for, in_order, matching
from heatwatch.monitor.web.rendering import Row, render_blocks, sparkline
from heatwatch.monitor.web.status import Status, intake_report

_MOST_ALERTS = 100
Seconds = Annotated[float | None, Query(ge=0, le=LATEST / SECOND)]
Day = Annotated[date | None, Query(ge=date(1971, 1, 2), le=date(2199, 1, 1))]


def page_routes(context: Context) -> APIRouter:
    routes, formats = APIRouter(prefix="/page", include_in_schema=False), context.formats

    def view(now: Status, template: str | None, **values: Any) -> dict[str, Any]:
        blocks = render_blocks(template, f=formats, **values) if template else None
        return {"problem": now.problem, "notice": now.notice, "timezone": str(formats.zone), "blocks": blocks}

    @routes.get("/overview")
    def overview(
        sort: str = "verdict", reverse: bool = False, find: str = "", most: Annotated[int, Query(ge=1, le=2000)] = 100
    ) -> dict[str, Any]:
        now = context.status()
        with context.history() as history:
            cards = context.overview.cards(history, now.assets)
            columns = columns_for(cards)
            sort = sort if sort in columns else "verdict"
            found = in_order(matching(cards, find), columns[sort], reverse)
            rows = [
                Row(card, sparkline(card, AssetResults(history.connection, card.name), now.assets[card.name]))
                for card in found[:most]
            ]
        listing = {"columns": columns, "sort": sort, "reverse": reverse, "rows": rows, "hidden": len(found) - len(rows)}
        return view(now, "overview.html", site=Totals.of(cards), uncounted=context.overview.uncounted, **listing)

    @routes.get("/asset")
    def asset(
        name: str,
        days: Annotated[float, Query(ge=0, le=40_000)] = 0,
        start: Seconds = None,
        end: Seconds = None,
        seen: str = "",
    ) -> dict[str, Any]:
        """Of the last `days`, or from `start` to `end`. Nothing is worked out again for a version that was `seen`."""
        from heatwatch.monitor.web.charts import charts, clock
        from heatwatch.monitor.web.findings import AssetFindings

        now, spec, wall = context.status(), context.spec_of(name), time.time_ns() // 1000
        with context.history() as history:
            card = context.overview.card(history, now.assets, name)
            if card is None:
                raise HTTPException(404, "this asset is still being stored")
            version = f"{card.version} {card.lost_so_far} {days} {start} {end} {formats.for_input(wall)}"
            if version == seen:
                return view(now, None)
            found = AssetFindings.stored(history, card, spec, formats)
            if start is not None and end is not None:
                start = min(start * SECOND, card.now - 10 * card.grounds.spacing)  # so that there is something to draw
                found.start, found.end = round(start), round(max(end * SECOND, start + 10 * card.grounds.spacing))
            elif days:
                found.start = card.now - round(days * DAY)
            first, last = max(found.start, found.source.first_time() or wall), min(found.end, card.now or wall)
            return (
                card.as_json()
                | view(now, "asset.html", found=found)
                | {
                    "version": version,
                    "has_health": spec.kind.has_health,
                    "sentence": " ".join(found.sentences),
                    "notes": found.notes,
                    "facts": found.facts,
                    "charts": charts(found),
                    "events": [event.columns() for event in found.history[:200]],
                    "clock": clock(formats.zone),
                    "now": formats.for_input(wall),
                    "period": {
                        "from": formats.for_input(first),
                        "to": formats.for_input(last),
                        "words": formats.period(first, last),
                    },
                }
            )

    @routes.get("/alerts")
    def alerts() -> dict[str, Any]:
        now = context.status()
        with context.history() as history:
            books = [card.book for card in context.overview.cards(history, now.assets)]
            standing = views.standing([*books, history.service_alerts()])
            events = [
                event for event in history.newest_alerts(200) if event.asset in now.assets or event.asset == SERVICE
            ]
        shown = standing[:_MOST_ALERTS]
        return view(now, "alerts.html", alerts=shown, hidden=len(standing) - len(shown), events=events)

    @routes.get("/intake")
    def intake() -> dict[str, Any]:
        now = context.status()
        with context.history() as history:
            return view(now, "intake.html", **intake_report(now, history.rejects(50)))

    @routes.get("/report", response_class=HTMLResponse)
    def report(first_day: Day = None, last_day: Day = None) -> HTMLResponse:
        from heatwatch.monitor.web.report import stored_report

        def midnight(day: date) -> int:
            return round(datetime(day.year, day.month, day.day, tzinfo=formats.zone).timestamp() * SECOND)

        start = midnight(first_day) if first_day else 0
        end = midnight(last_day + timedelta(days=1)) if last_day else LATEST
        if end <= start:
            raise HTTPException(422, "the last day is before the first")
        with context.history() as history:
            page = stored_report(history, context.status().assets, formats, start, end)
        return HTMLResponse(page, headers={"Content-Disposition": 'attachment; filename="report.html"'})

    return routes
