"""An asset's results as plots that `static/plots.js` draws."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from heatwatch.models.core.kind import Kind
from heatwatch.monitor.config.assets import AssetSpec
from heatwatch.monitor.engine.records import AlertEvent
from heatwatch.monitor.times import DAY, HOUR, SECOND
from heatwatch.monitor.web.views import scaled

_POINTS = 500  # per plot, at most


def charts(
    spec: AssetSpec, results: pl.LazyFrame, forecasts: pl.LazyFrame | None, events: Sequence[AlertEvent]
) -> list[dict[str, Any]]:
    """Each point is a mean over the steps that have an estimate, or over all steps where none has one."""
    kind = spec.kind
    first, last, count = (
        results.select(first=pl.min("time"), last=pl.max("time"), count=pl.len()).collect(engine="streaming").row(0)
    )
    if count < 2:
        return []
    step = (last - first) // (count - 1)
    width = step * -(-count // _POINTS)
    width = width if width < 2 * HOUR else -(-width // DAY) * DAY  # over months, the daily cycle only hides the trend
    names = list(dict.fromkeys(["health", "health_sd", *(name for plot in kind.plots for name in plot.fields)]))
    good = pl.col("status") == "ok"
    means = [
        pl.coalesce(
            pl.when(good).then(pl.col(name)).mean(), pl.when(pl.col("status") != "idle").then(pl.col(name)).mean()
        ).alias(name)
        for name in names
    ]
    pooled = results.group_by(bucket=(pl.col("time") - first) // width).agg(means).collect(engine="streaming")
    grid = (
        pl.DataFrame({"bucket": np.arange((last - first) // width + 1)})
        .join(pooled, on="bucket", how="left")
        .sort("bucket")
    )
    shared = {
        "x": ((first + grid["bucket"] * width + (width - step) // 2) // SECOND).to_list(),
        "marks": [
            {
                "x": event.time // SECOND,
                "label": "cleaned" if event.alert == "cleaning" else event.alert.replace("_", " "),
            }
            for event in events
            if event.event in ("raised", "recorded") and event.alert != "no_data" and event.time >= first
        ],
    }

    found = []
    if grid["health"].count():
        health, band = 100 * grid["health"], 196 * grid["health_sd"]
        levels = (("smallest loss worth an alert", spec.settings.min_loss), ("service limit", spec.settings.limit))
        found.append(
            {
                "title": "Health, with its 95 % band",
                "unit": "%",
                "series": [_series("Health", health)],
                "band": [_series("low", health - band), _series("high", health + band)],
                "lines": [{"y": 100 * (1 - loss), "label": label} for label, loss in levels],
            }
        )
    for plot in kind.plots:
        present = [name for name in plot.fields if grid[name].count()]
        if present:
            size = max(float(np.nanmax(np.abs(grid[name].to_numpy()))) for name in present)
            unit, factor = scaled(kind.output(present[0]).unit, size)
            lines = [{"y": y, "label": label} for label, y in plot.lines]
            drawn = [_series(kind.output(name).label, grid[name] / factor) for name in present]
            found.append({"title": plot.title, "unit": unit, "series": drawn, "lines": lines})
    ahead = [] if forecasts is None else [_forecast_chart(kind, results, forecasts)]
    plots = [chart | shared for chart in found]
    return plots + ahead if kind.has_health else ahead + plots


def _series(label: str, values: pl.Series) -> dict[str, Any]:
    return {"label": label, "y": values.round_sig_figs(5).to_list()}


def _forecast_chart(kind: Kind, results: pl.LazyFrame, forecasts: pl.LazyFrame) -> dict[str, Any]:
    """The last week and the hours ahead. Each past hour has the earliest forecast that was made of it."""
    start = forecasts.select(pl.max("origin")).collect().item() - 7 * DAY
    earliest = forecasts.filter(pl.col("time") >= start).group_by("time").agg(pl.all().sort_by("origin").first())
    demand = pl.when(pl.col("status") == "idle").then(0.0).otherwise(pl.col(kind.demand or ""))
    actual = results.filter(pl.col("time") >= start).group_by(pl.col("time") // HOUR * HOUR).agg(actual=demand.mean())
    hours = earliest.join(actual, on="time", how="full", coalesce=True).sort("time").collect()
    unit, factor = scaled("W", float(np.nanmax(np.abs(hours["value"].to_numpy()))))
    measured, value, lower, upper = (hours[name] / factor for name in ("actual", "value", "lower", "upper"))
    return {
        "title": "Load and forecast, with its 90 % interval",
        "unit": unit,
        "lines": [],
        "marks": [],
        "x": (hours["time"] // SECOND).to_list(),
        "band": [_series("low", lower), _series("high", upper)],
        "series": [_series("Measured", measured), _series("Forecast", value)],
    }


def forecast_facts(forecasts: pl.LazyFrame | None) -> list[tuple[str, str]]:
    """The running figures of the last forecast."""
    labels = {"error": "Forecast error", "coverage": "Within its interval", "skill": "Skill over last week"}
    last = {} if forecasts is None else forecasts.last().collect().row(0, named=True)
    return [(label, f"{100 * last[name]:.1f} %") for name, label in labels.items() if last.get(name) is not None]
