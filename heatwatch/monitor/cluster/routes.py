"""A worker's HTTP routes. Any worker answers for the alerts of the whole cluster."""

from collections.abc import Callable
from typing import Annotated, Any

from fastapi import FastAPI, Query, Request
from fastapi.responses import JSONResponse, PlainTextResponse

from heatwatch.monitor.cluster.client import ClusterClient
from heatwatch.monitor.errors import InputError, ServiceError
from heatwatch.monitor.web import views
from heatwatch.monitor.web.api import Action, create_probes, intake_report
from heatwatch.monitor.web.status import ServiceStatus


def create_app(client: ClusterClient, status: Callable[[], ServiceStatus]) -> FastAPI:
    app = create_probes(client.config.site.web, status)

    @app.exception_handler(InputError)
    @app.exception_handler(ServiceError)
    def explain(_: Request, error: Exception) -> JSONResponse:
        return JSONResponse({"detail": str(error)}, 404 if isinstance(error, InputError) else 503)

    @app.get("/", response_class=PlainTextResponse, include_in_schema=False)
    def page() -> str:
        return (
            "This is a worker of a heatwatch cluster. Its results are in Grafana, and 'heatwatch alerts' lists alerts."
        )

    @app.get("/api/v1/alerts")
    def standing() -> list[dict[str, Any]]:
        """The alerts that stand now, gravest first."""
        return views.standing(client.books().values())

    @app.get("/api/v1/events")
    def events(asset: str | None = None, limit: Annotated[int, Query(ge=1, le=10_000)] = 200) -> list[dict[str, str]]:
        """The audit trail, newest first. An asset's events are looked for among the cluster's last 100,000."""
        found = [event for event in client.alerts(100_000 if asset else limit) if asset in (None, event.asset)]
        return [{"id": event.id} | event.columns() for event in reversed(found[-limit:])]

    @app.post("/api/v1/actions", status_code=202)
    def act(action: Action) -> dict[str, str]:
        """The action is in Kafka at once, and takes effect when the asset's owner reaches it."""
        client.submit(action.asset, action.command(client.config.site.zone))
        return {"status": "accepted"}

    @app.get("/api/v1/intake")
    def intake() -> dict[str, Any]:
        """This worker's counts and outputs, and what the whole cluster has set aside."""
        return intake_report(status(), client.rejects(50)[::-1])

    return app
