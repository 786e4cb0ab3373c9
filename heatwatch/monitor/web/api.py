"""The HTTP routes."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any, Literal

import msgspec
from fastapi import FastAPI, HTTPException, Query, Response
from fastapi.responses import FileResponse, PlainTextResponse
from fastapi.staticfiles import StaticFiles
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from pydantic import BaseModel, Field

import heatwatch
from heatwatch.monitor import times
from heatwatch.monitor.config.assets import AssetSpec
from heatwatch.monitor.config.schema import Site, Web
from heatwatch.monitor.engine.records import Command, Reject
from heatwatch.monitor.errors import InputError, ServiceError
from heatwatch.monitor.store import database
from heatwatch.monitor.store.history import SERVICE, History
from heatwatch.monitor.web import status as service_status
from heatwatch.monitor.web import views
from heatwatch.monitor.web.guard import Guard

STATIC = Path(__file__).parent / "static"
_PLOTTED_STEPS = 20_000


class Action(BaseModel):
    asset: str
    action: Literal["acknowledge", "shelve", "unshelve", "cleaned"]
    alert: str = Field("", description="Which alert; not for `cleaned`")
    hours: float = Field(8, gt=0, le=24 * 366, description="For how long to shelve")
    relearn: bool = Field(False, description="With `cleaned`: learn a new baseline")
    note: str = Field("", max_length=500, description="For the audit trail")

    def command(self) -> Command:
        now = time.time_ns() // 1000
        until = now + round(self.hours * times.HOUR) if self.action == "shelve" else None
        return Command(self.action, now, self.alert, until, self.relearn, self.note)


def create_probes(web: Web, status: Callable[[], service_status.Status]) -> FastAPI:
    """The guard and the routes that every kind of process has."""
    # The interactive documentation is left out, since it loads scripts from the internet.
    app = FastAPI(
        title="heatwatch",
        version=heatwatch.__version__,
        docs_url=None,
        redoc_url=None,
        openapi_url="/api/v1/openapi.json",
    )
    app.middleware("http")(Guard(web))
    metrics = service_status.registry(status)

    @app.get("/healthz", response_class=PlainTextResponse)
    async def alive() -> str:
        return "ok"

    @app.get("/readyz", response_class=PlainTextResponse)
    def ready() -> Response:
        """200 while the service is subscribed and can store; else 503 and the reason."""
        problem = status().problem
        return PlainTextResponse(problem or "ok", 503 if problem else 200)

    @app.get("/metrics", response_class=PlainTextResponse)
    def prometheus() -> Response:
        return Response(generate_latest(metrics), media_type=CONTENT_TYPE_LATEST)

    return app


def intake_report(now: service_status.Status, rejects: list[Reject]) -> dict[str, Any]:
    return {
        "problem": now.problem,
        "counts": now.figures(),
        "rejected": now.rejected,
        "outputs": [asdict(output) for output in now.outputs],
        "messages": [views.message(each) for each in reversed(now.recent)],
        "rejects": [views.message(each) | {"reason": each.reason, "detail": each.detail} for each in rejects],
    }


def create_app(site: Site, status: Callable[[], service_status.Status]) -> FastAPI:
    app = create_probes(site.web, status)
    app.mount("/static", StaticFiles(directory=STATIC))

    @contextmanager
    def history(write: bool = False) -> Iterator[History]:
        try:
            with database.visit(site.data_dir, write) as connection:
                yield History(connection)
        except (InputError, ServiceError) as error:
            raise HTTPException(404 if isinstance(error, InputError) else 503, str(error)) from None

    def spec_of(asset: str) -> AssetSpec:
        spec = status().assets.get(asset)
        if spec is None:
            raise HTTPException(404, "there is no such asset")
        return spec

    @app.get("/", include_in_schema=False)
    def page() -> FileResponse:
        return FileResponse(STATIC / "index.html")

    @app.get("/api/v1/assets")
    def assets() -> list[dict[str, Any]]:
        """Every asset's verdict, worst first."""
        watched = status().assets
        with history() as past:
            cards = [views.stored_card(past, stored) for stored in past.assets() if stored.name in watched]
        return sorted(cards, key=views.worst_first)

    @app.get("/api/v1/results")
    def results(
        asset: str, since: str | None = None, limit: Annotated[int, Query(ge=1, le=20_000)] = 1000
    ) -> list[dict[str, Any]]:
        """An asset's results in time order, from the ISO 8601 time `since`."""
        spec_of(asset)
        try:
            start = times.instant(since, site.zone) if since else 0
        except ValueError as error:
            raise HTTPException(422, f"'since' {error}") from None
        with history() as past:
            rows = next(past.results(asset, start), [])[:limit]
        return [{"time": times.iso(when), **msgspec.json.decode(fields)} for when, fields in rows]

    @app.get("/api/v1/forecast")
    def forecast(asset: str) -> dict[str, Any]:
        """An asset's latest forecast: `value`, `lower` and `upper` in W, by the hour from `origin`."""
        spec_of(asset)
        with history() as past:
            recent = [
                row for rows in past.forecasts(asset, (past.latest(asset) or (0,))[0] - 7 * times.DAY) for row in rows
            ]
        if not recent:
            raise HTTPException(404, "this asset has no forecast yet")
        return {"origin": times.iso(recent[-1].time), "asset": asset, **msgspec.json.decode(recent[-1].fields)}

    @app.get("/api/v1/alerts")
    def standing() -> list[dict[str, Any]]:
        """The alerts that stand now, gravest first."""
        watched = {*status().assets, SERVICE}
        with history() as past:
            return views.standing(book for name, book in past.books().items() if name in watched)

    @app.get("/api/v1/events")
    def events(asset: str | None = None, limit: Annotated[int, Query(ge=1, le=10_000)] = 200) -> list[dict[str, str]]:
        """The audit trail, newest first."""
        with history() as past:
            return [{"id": event.id} | event.columns() for event in reversed(past.alerts(asset, limit))]

    @app.post("/api/v1/actions", status_code=202)
    def act(action: Action) -> dict[str, str]:
        """The action is stored at once, and takes effect within a second."""
        with history(write=True) as past:
            past.submit(action.asset, action.command())
        return {"status": "accepted"}

    @app.get("/api/v1/intake")
    def intake() -> dict[str, Any]:
        """Counts since the start, the last messages, what was set aside, and each output's backlog."""
        now = status()
        with history() as past:
            return intake_report(now, past.rejects(50))

    @app.get("/page/asset", include_in_schema=False)
    def asset_page(name: str, days: Annotated[float, Query(ge=0, le=40_000)] = 0) -> dict[str, Any]:
        import polars as pl

        from heatwatch.monitor.store import frames
        from heatwatch.monitor.web.charts import charts, forecast_facts

        spec = spec_of(name)
        with history() as past:
            stored = next(iter(past.assets(name)), None)
            if stored is None:
                raise HTTPException(404, "this asset is still being stored")
            latest = (past.latest(name) or (0,))[0]
            since = latest - round(days * times.DAY) if days else 0
            issued = [frames.from_forecasts(rows) for rows in past.forecasts(name, latest - 14 * times.DAY)]
            forecasts = pl.concat(issued).lazy() if issued else None
            parts = [frames.from_stored(spec.kind, rows) for rows in past.results(name, since, _PLOTTED_STEPS)]
            card, trail = views.stored_card(past, stored), past.alerts(name, 200)
        plots = charts(spec, pl.concat(parts).lazy(), forecasts, trail) if parts else []
        facts = views.facts(spec.kind, card) + forecast_facts(forecasts)
        shown = [event.columns() for event in reversed(trail)]
        return card | {
            "has_health": spec.kind.has_health,
            "notes": stored.notes,
            "facts": facts,
            "charts": plots,
            "events": shown,
        }

    return app
