"""An asset's results as plots that `static/plots.js` draws. Times in them are epoch s."""

from collections.abc import Iterable, Sequence
from datetime import tzinfo
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from heatwatch.models.core.kind import Output, Plot
from heatwatch.models.equipment.drawings import drawing_of
from heatwatch.monitor.engine.logbook import EVENT_NAMES
from heatwatch.monitor.engine.verdict import alert_words
from heatwatch.monitor.times import DAY, HOUR, LATEST, SECOND
from heatwatch.monitor.web.findings import AssetFindings
from heatwatch.monitor.web.formats import signal_label

Chart = dict[str, Any]
_POINTS = 700  # per plot, at most
_SHORT_STOP = 1 / 50  # of a plot's width
_TIME, _STATUS = pl.col("time"), pl.col("status")
_IS_STOPPED = _STATUS.is_in(["idle", "no_data"]).all().alias("is_stopped")  # a parked vehicle sends nothing
_WHY_EMPTY = {  # by the commonest status of the period's steps
    None: "There are no readings in this period.",
    "learning": "This period lies in the baseline, which is not judged.",
    "idle": "It did not run in this period.",
    "no_data": "A signal that it needs had no readings in this period.",
    "suspect": "Its readings gave no estimate in this period.",
    "excluded": "This period is excluded in the logbook.",
    "ok": "This was not estimated in this period.",
}
_ENTRY_MARKS = {"cleaned": ("Cleaned", "good"), "false_alarm": ("False alarm", "info")}


class _Grid(NamedTuple):
    """Equal spans of time, each of which becomes a point."""

    first: int
    last: int
    spacing: int  # between steps
    width: int

    @classmethod
    def over(cls, steps: pl.LazyFrame) -> "_Grid | None":
        ends = steps.select(first=_TIME.min(), last=_TIME.max(), count=pl.len())
        first, last, count = ends.collect(engine="streaming").row(0)
        if count < 2:
            return None
        spacing = (last - first) // (count - 1)
        width = spacing * -(-count // _POINTS)
        if width > max(4 * HOUR, spacing):  # over many months, the daily cycle only hides the trend
            width = -(-width // DAY) * DAY
        return cls(first, last, spacing, width)

    def pool(self, steps: pl.LazyFrame, columns: Sequence[pl.Expr]) -> pl.DataFrame:
        """A row for each span, with its middle as `x`."""
        pooled = steps.group_by(span=(_TIME - self.first) // self.width).agg(columns).collect(engine="streaming")
        spans = pl.DataFrame({"span": np.arange((self.last - self.first) // self.width + 1)})
        middle = (self.first + pl.col("span") * self.width + (self.width - self.spacing) // 2).clip(None, self.last)
        return spans.join(pooled, on="span", how="left").sort("span").with_columns(x=middle / SECOND)


def clock(zone: tzinfo) -> dict[str, Any]:
    """The site's zone for a browser: a name, or else a fixed offset in s."""
    offset = zone.utcoffset(None)
    return {"zone": str(zone)} if offset is None else {"offset": offset.total_seconds()}


def charts(found: AssetFindings) -> list[Chart]:
    """Each has a `group`: `main` for the one that leads, then `details` or `inputs`."""
    kind, results = found.spec.kind, found.source.frame(found.spec.kind, found.start, found.end)
    grid = _Grid.over(results)
    if grid is None and not found.start:
        return []
    names = dict.fromkeys(["health", "health_sd", *(name for plot in kind.plots for name in plot.fields)])
    columns = [*map(_pooled, names), _IS_STOPPED]
    points = _without_short_stops(grid.pool(results, columns)) if grid else _blank(found, found.start, names)
    commonest = results.select(_STATUS.cast(pl.String).mode().min()).collect().item()
    shared = _from_the_logbook(found) | {"why_empty": _WHY_EMPTY.get(commonest, "")}
    has_health = points["health"].count() or (found.start and kind.has_health and found.card.last_judged)
    plots = [_health_chart(found, points)] if has_health else []
    plots += filter(None, (_kind_chart(found, plot, points) for plot in kind.plots))
    plots = [{"group": "details", "x": points["x"].to_list()} | shared | chart for chart in plots]
    if found.forecasts is not None:
        plots.insert(len(plots) if kind.has_health else 0, shared | _forecast_chart(found, found.forecasts))
    if plots and not kind.has_health:
        plots[0]["group"] = "main"
    return plots + [shared | chart for chart in _input_charts(found)]


def _blank(found: AssetFindings, start: int, names: Iterable[str]) -> pl.DataFrame:
    """The two ends of a period without points."""
    ends = pl.DataFrame({"x": [start / SECOND, (found.end if found.end < LATEST else found.card.now) / SECOND]})
    return ends.with_columns(pl.lit(None, pl.Float64).alias(name) for name in names)


def _without_short_stops(points: pl.DataFrame) -> pl.DataFrame:
    """A gap for every night would make a solid line look dashed. Zooming in shows the stops again."""
    stopped = pl.col("is_stopped").fill_null(True)
    run = stopped.rle_id()
    is_short = pl.len().over(run) <= _SHORT_STOP * points.height
    return points.filter(~(stopped & is_short & run.is_between(0, run.max(), closed="none")))


def _pooled(name: str) -> pl.Expr:
    """The mean over the steps that have an estimate, or over all that ran where none has one."""
    column = pl.col(name)
    if name == "cusum":  # a mean would reach the alert's level only after the alert
        return column.max()
    judged, running = (pl.when(status).then(column).mean() for status in (_STATUS == "ok", _STATUS != "idle"))
    return pl.coalesce(judged, running).alias(name)


def _series(label: str, values: pl.Series, colour: str = "0", is_dashed: bool = False) -> dict[str, Any]:
    return {"label": label, "y": values.round_sig_figs(5).to_list(), "colour": colour, "dashed": is_dashed}


def _from_the_logbook(found: AssetFindings) -> Chart:
    """What every chart shows beside its lines: marks for alerts and entries, and shaded periods."""
    signals = {wire.signal.name: signal_label(found.spec, wire) for wire in found.spec.wires}
    marks = [
        (event.time, alert_words(event.alert), event.severity)
        for event in found.events
        if event.event in ("raised", "recorded") and event.alert != "no_data" and event.alert not in EVENT_NAMES
    ]
    entries = [
        (each.start, *_ENTRY_MARKS.get(each.entry, (f"New {signals.get(each.signal, each.signal)}", "info")))
        for each in found.entries
        if each.entry not in ("excluded", "healthy")
    ]
    excluded = [(each.start, each.end) for each in found.entries if each.end and each.entry in ("excluded", "cleaned")]
    return {
        "marks": [
            {"x": time / SECOND, "label": label, "level": level} for time, label, level in sorted(marks + entries)
        ],
        "baselines": [(start / SECOND, end / SECOND) for start, end in found.baselines],
        "exclusions": [(start / SECOND, end / SECOND) for start, end in excluded],
    }


def _health_chart(found: AssetFindings, points: pl.DataFrame) -> Chart:
    health, margin, settings = 100 * points["health"], 196 * points["health_sd"], found.spec.settings
    levels = (("Smallest loss worth an alert", settings.min_loss), ("Service limit", settings.limit))
    return {
        "group": "main",
        "title": "Health",
        "unit": "%",
        "series": [_series("Health", health)],
        "band": [_series("95 % band", health - margin), _series("high", health + margin)],
        "lines": [{"y": 100 * (1 - loss), "label": label} for label, loss in levels],
        "course": _course(found) if found.start <= found.card.now < found.end else None,
    }


def _course(found: AssetFindings) -> dict[str, float | None] | None:
    """From today's health to the service limit: at the expected date, and at the ends of its interval."""
    card = found.card
    if card.health is None or card.due is None or card.is_overdue or card.estimated is None:
        return None
    earliest, latest = (card.date(f"limit_time_{end}") for end in ("lower", "upper"))
    return {
        "x": card.estimated / SECOND,
        "y": 100 * card.health,
        "limit": 100 * (1 - found.spec.settings.limit),
        "due": card.due / SECOND,
        "earliest": max(earliest or card.due, card.now) / SECOND,
        "latest": latest and latest / SECOND,
    }


def _colours(outputs: Sequence[Output]) -> dict[str, str]:
    """Hot is red and cold is blue, so in such a plot no other series is. What is expected of one has its colour."""
    has_tones = any(output.tone for output in outputs)
    names = [output.name for output in outputs]
    colours: dict[str, str] = {}
    free = (str(number) for number in range(2 * has_tones, 100))
    for output in outputs:
        if output.expected_of not in names:
            colours[output.name] = output.tone if output.tone and output.tone not in colours.values() else next(free)
    return {output.name: colours.get(output.name) or colours[output.expected_of] for output in outputs}


def _kind_chart(found: AssetFindings, plot: Plot, points: pl.DataFrame) -> Chart | None:
    """Within a chosen period, a result that the asset has today keeps its chart even where it has no value."""
    usual = found.card.estimate if found.start else {}
    outputs = [found.spec.kind.output(name) for name in plot.fields if points[name].count() or name in usual]
    if not outputs:
        return None
    unit, colours = found.formats.unit(outputs[0], _size(points, *plot.fields)), _colours(outputs)
    series = [
        _series(output.label, unit.of(points[output.name]), colours[output.name], bool(output.expected_of))
        for output in outputs
    ]
    lines = [{"y": unit.of(y), "label": label} for label, y in plot.lines]
    return {"title": plot.title, "unit": unit.sign, "series": series, "lines": lines}


def _size(points: pl.DataFrame, *names: str) -> float:
    return float(points.select(pl.max_horizontal(pl.col(names).abs().max())).item() or 0.0)


def _forecast_chart(found: AssetFindings, recent: pl.LazyFrame) -> Chart:
    """A past hour has the earliest forecast that was made of it, and an hour ahead the latest."""
    kind, now = found.spec.kind, found.card.now
    start = found.start if found.is_period_chosen else now - 7 * DAY
    longer = found.issued(start - 7 * DAY, found.end) if start < now - 7 * DAY else None
    in_order = (recent if longer is None else longer).filter(_TIME.is_between(start, found.end)).sort("origin")
    chosen = [
        pl.when(_TIME.first() > now).then(pl.col(name).last()).otherwise(pl.col(name).first())
        for name in ("value", "lower", "upper")
    ]
    demand = pl.when(_STATUS == "idle").then(0.0).otherwise(pl.col(kind.demand or ""))
    actual = found.source.frame(kind, start, found.end).group_by(_TIME // HOUR * HOUR).agg(actual=demand.mean())
    hours = in_order.group_by("time").agg(chosen).join(actual, on="time", how="full", coalesce=True)
    grid, names = _Grid.over(hours), ("actual", "value", "lower", "upper")
    points = grid.pool(hours, [pl.exclude("time").mean()]) if grid else _blank(found, start, names)
    unit = found.formats.unit(kind.output(kind.demand or ""), _size(points, "value", "actual"))
    measured, value, lower, upper = (unit.of(points[name]) for name in names)
    return {
        "group": "details",
        "title": "Load and forecast",
        "has_own_period": not found.is_period_chosen,
        "unit": unit.sign,
        "lines": [],
        "baselines": [],
        "x": points["x"].to_list(),
        "band": [_series("90 % interval", lower), _series("high", upper)],
        "series": [_series("Measured", measured, "text"), _series("Forecast", value, is_dashed=True)],
    }


def _input_charts(found: AssetFindings) -> list[Chart]:
    """Signals of one unit share a plot."""
    frame = found.input_frame
    grid = None if frame.is_empty() else _Grid.over(frame.lazy())
    if grid is None:
        return []
    points = grid.pool(frame.lazy(), [pl.exclude("time").mean()])
    streams = drawing_of(found.spec.kind).streams
    tones = {name: stream.tone for stream in streams for name in (*stream.entering, *stream.leaving)}
    by_unit: dict[str, list[Output]] = {}
    for each in found.inputs:
        if each.is_measured:
            signal = Output(each.name, each.signal, "", each.unit, tone=tones.get(each.name, ""))
            by_unit.setdefault(each.unit or each.name, []).append(signal)
    return [_input_chart(signals, points) for signals in by_unit.values()]


def _input_chart(signals: list[Output], points: pl.DataFrame) -> Chart:
    colours, series = _colours(signals), []
    for signal in signals:
        is_second = bool(signal.tone) and colours[signal.name] != signal.tone  # an outlet, after its inlet
        series.append(_series(signal.label, points[signal.name], signal.tone or colours[signal.name], is_second))
    title = signals[0].label if len(signals) == 1 else "Inputs"
    plot = {"group": "inputs", "title": title, "unit": signals[0].unit, "series": series}
    return plot | {"x": points["x"].to_list(), "lines": [], "baselines": []}
