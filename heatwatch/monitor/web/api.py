"""The HTTP routes."""

import mimetypes
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import msgspec
from fastapi import FastAPI, HTTPException, Query, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import FileResponse, JSONResponse, PlainTextResponse
from fastapi.staticfiles import StaticFiles
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

import heatwatch
from heatwatch.monitor import times
from heatwatch.monitor.config.editing import EditedMeanwhileError
from heatwatch.monitor.config.keys.site import Site
from heatwatch.monitor.config.keys.web import Web
from heatwatch.monitor.errors import InputError, ServiceError
from heatwatch.monitor.store import steps
from heatwatch.monitor.store.history import SERVICE
from heatwatch.monitor.web import status as service_status
from heatwatch.monitor.web import views
from heatwatch.monitor.web.actions import Action, action_routes, read_time
from heatwatch.monitor.web.context import Context
from heatwatch.monitor.web.editor.routes import editor_routes
from heatwatch.monitor.web.editor.sources import TooLargeError
from heatwatch.monitor.web.first_day import Unheard
from heatwatch.monitor.web.guard import Guard
from heatwatch.monitor.web.overview import in_order
from heatwatch.monitor.web.pages import page_routes
from heatwatch.monitor.web.plan import plan_routes
from heatwatch.monitor.web.prediction import prediction_routes
from heatwatch.monitor.web.status import intake_report

__all__ = ["Action", "create_app", "create_probes", "intake_report"]

STATIC = Path(__file__).parent / "static"


def create_probes(web: Web | Callable[[], Web], status: Callable[[], service_status.ServiceStatus]) -> FastAPI:
    """The guard and the routes that every kind of process has."""
    # The interactive documentation is left out, since it loads scripts from the internet.
    app = FastAPI(
        title="heatwatch",
        version=heatwatch.__version__,
        docs_url=None,
        redoc_url=None,
        openapi_url="/api/v1/openapi.json",
    )
    app.middleware("http")(Guard(web if callable(web) else lambda: web))

    @app.exception_handler(RequestValidationError)
    def refuse(_: Request, invalid: RequestValidationError) -> JSONResponse:
        """Without the input, which may be no JSON, such as NaN."""
        causes = [{"type": each["type"], "loc": each["loc"], "msg": each["msg"]} for each in invalid.errors()]
        return JSONResponse({"detail": causes}, 422)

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


def create_app(
    site: Site, status: Callable[[], service_status.ServiceStatus], file: service_status.WatchedFile | None = None
) -> FastAPI:
    context = Context(site, status, file)
    history, spec_of = context.history, context.spec_of
    app = create_probes(lambda: context.site.web, status)
    mimetypes.add_type("text/javascript", ".js")  # Windows may say otherwise, and a browser then loads no module
    app.mount("/static", StaticFiles(directory=STATIC))
    app.include_router(page_routes(context))
    app.include_router(prediction_routes(context))
    app.include_router(plan_routes(context))
    app.include_router(action_routes(context))
    if file is not None:
        app.include_router(editor_routes(context, file))

    @app.exception_handler(InputError)
    @app.exception_handler(ServiceError)
    def explain(_: Request, error: Exception) -> JSONResponse:
        status = {EditedMeanwhileError: 409, TooLargeError: 413}.get(type(error), 422)
        detail = context.formats.prose(str(error))
        return JSONResponse({"detail": detail}, 503 if isinstance(error, ServiceError) else status)

    @app.get("/", include_in_schema=False)
    def page() -> FileResponse:
        return FileResponse(STATIC / "index.html")

    @app.get("/api/v1/assets")
    def assets() -> list[dict[str, Any]]:
        """Every asset's verdict, worst first."""
        now = status()
        with history() as past:
            cards = context.overview.cards(past, now.assets, unheard=Unheard(now.last_messages))
            return [card.as_json() for card in in_order(cards)]

    @app.get("/api/v1/results")
    def results(
        asset: str, since: str | None = None, limit: Annotated[int, Query(ge=1, le=20_000)] = 1000
    ) -> list[dict[str, Any]]:
        """An asset's results in time order, from the ISO 8601 time `since`."""
        spec_of(asset)
        start = read_time(since, "since", context.site.zone) if since else 0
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

    @app.get("/api/v1/inputs")
    def inputs(
        asset: str, since: str | None = None, limit: Annotated[int, Query(ge=1, le=20_000)] = 1000
    ) -> list[dict[str, Any]]:
        """Each step's mean of each signal, in its configured unit."""
        spec, start = spec_of(asset), read_time(since, "since", context.site.zone) if since else 0
        with history() as past:
            rows = steps.inputs(past.connection, asset, spec, start).head(limit).to_dicts()
        return [row | {"time": times.iso(row["time"])} for row in rows]

    @app.get("/api/v1/intake")
    def intake() -> dict[str, Any]:
        """Counts since the start, the last messages, what was set aside, and each output's backlog."""
        now = status()
        with history() as past:
            return intake_report(now, past.rejects(50))

    return app
