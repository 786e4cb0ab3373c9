"""An asset's results as plots that `static/plots.js` draws."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from heatwatch.monitor.config.assets import AssetSpec
from heatwatch.monitor.engine.records import AlertEvent
from heatwatch.monitor.times import DAY, SECOND
from heatwatch.monitor.web.views import scaled

_POINTS = 500  # per plot, at most


def charts(spec: AssetSpec, results: pl.LazyFrame, events: Sequence[AlertEvent]) -> list[dict[str, Any]]:
    """Each point is a mean over the steps that have an estimate, or over all steps where none has one."""
    kind = spec.kind
    first, last, count = results.select(first=pl.min("time"), last=pl.max("time"), count=pl.len()).collect().row(0)
    if count < 2:
        return []
    step = (last - first) // (count - 1)
    width = step * -(-count // _POINTS)
    width = width if width < DAY // 3 else -(-width // DAY) * DAY  # whole days hide a daily cycle's aliasing
    names = list(dict.fromkeys(["health", "health_sd", *(name for plot in kind.plots for name in plot.fields)]))
    good = pl.col("status") == "ok"
    means = [
        pl.coalesce(
            pl.when(good).then(pl.col(name)).mean(), pl.when(pl.col("status") != "idle").then(pl.col(name)).mean()
        ).alias(name)
        for name in names
    ]
    pooled = results.group_by(bucket=(pl.col("time") - first) // width).agg(means).collect()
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

    def series(label: str, values: pl.Series) -> dict[str, Any]:
        return {"label": label, "y": values.round_sig_figs(5).to_list()}

    found = []
    if grid["health"].count():
        health, band = 100 * grid["health"], 196 * grid["health_sd"]
        levels = (("smallest loss worth an alert", spec.settings.min_loss), ("service limit", spec.settings.limit))
        found.append({
            "title": "Health, with its 95 % band", "unit": "%", "series": [series("Health", health)],
            "band": [series("low", health - band), series("high", health + band)],
            "lines": [{"y": 100 * (1 - loss), "label": label} for label, loss in levels],
        })  # fmt: skip
    for plot in kind.plots:
        present = [name for name in plot.fields if grid[name].count()]
        if present:
            size = max(float(np.nanmax(np.abs(grid[name].to_numpy()))) for name in present)
            unit, factor = scaled(kind.output(present[0]).unit, size)
            lines = [{"y": y, "label": label} for label, y in plot.lines]
            drawn = [series(kind.output(name).label, grid[name] / factor) for name in present]
            found.append({"title": plot.title, "unit": unit, "series": drawn, "lines": lines})
    return [chart | shared for chart in found]
