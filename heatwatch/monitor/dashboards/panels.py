"""The few kinds of panel that the dashboards are made of, over InfluxQL."""

from collections.abc import Sequence
from typing import Any

from grafana_foundation_sdk.builders import common, dashboard, stat, statetimeline, table, timeseries
from grafana_foundation_sdk.cog import builder, variants
from grafana_foundation_sdk.models import common as options
from grafana_foundation_sdk.models import dashboard as model

from heatwatch.models.core.kind import Output

SOURCE = options.DataSourceRef(type_val="influxdb", uid="heatwatch")
_UNITS = {"": "none", "W": "watt", "°C": "celsius", "Pa": "pressurepa", "%": "percentunit"}
DATE = "time:D MMM YYYY"  # of an estimate, whose hour would be false precision
Panel = builder.Builder[model.Panel]


class Query(variants.Dataquery, builder.Builder[variants.Dataquery]):
    """The SDK has no builder for InfluxDB."""

    def __init__(self, text: str, **keys: Any) -> None:
        self.keys = {
            "refId": "A",
            "query": text,
            "rawQuery": True,
            "resultFormat": "time_series",
            "alias": "$col",
        } | keys

    def build(self) -> "Query":
        return self

    def to_json(self) -> dict[str, Any]:
        return self.keys


def unit_of(output: Output) -> str:
    if output.is_time:
        return DATE
    return "percentunit" if output.in_percent else _UNITS.get(output.unit, f"suffix:{output.unit}")


def settings(**values: Any) -> list[model.DynamicConfigValue]:
    """Overrides for one field; `custom_x` stands for `custom.x`."""
    return [model.DynamicConfigValue(key.replace("_", "."), value) for key, value in values.items()]


def colour(name: str) -> dict[str, str]:
    return {"mode": "fixed", "fixedColor": name}


DASHED = {"fill": "dash", "dash": [8, 6]}


def steps(*levels: tuple[float | None, str]) -> dashboard.ThresholdsConfig:
    thresholds = [model.Threshold(value, name) for value, name in levels]
    return dashboard.ThresholdsConfig().mode(model.ThresholdsMode.ABSOLUTE).steps(thresholds)


def words(shown: dict[str, tuple[str, str]]) -> list[model.ValueMapping]:
    """For each value, its text and colour."""
    return [model.ValueMap(options={value: model.ValueMappingResult(*look) for value, look in shown.items()})]


def ranges(shown: Sequence[tuple[float | None, float | None, str, str]]) -> list[model.ValueMapping]:
    """For each range, its ends, text and colour. Grafana takes the first that fits, so the gravest goes first."""
    return [
        model.RangeMap(model.DashboardRangeMapOptions(low, high, model.ValueMappingResult(text, shade)))
        for low, high, text, shade in reversed(shown)
    ]


def _common(panel: Any, title: str, queries: Sequence[Query], width: int, height: int) -> Any:
    for letter, query in zip("ABCDEF", queries, strict=False):
        query.keys["refId"] = letter
    return panel.title(title).datasource(SOURCE).targets(list(queries)).span(width).height(height)


def figure(title: str, query: str, unit: str = "", width: int = 4, is_text: bool = False) -> stat.Panel:
    last = common.ReduceDataOptions().calcs(["lastNotNull"]).fields("/^value$/" if is_text else "")
    panel = (
        stat.Panel().reduce_options(last).graph_mode(options.BigValueGraphMode.NONE).thresholds(steps((None, "text")))
    )
    return _common(panel.unit(unit or "none").no_value("-"), title, [Query(query)], width, 4)


def lines(title: str, queries: Sequence[Query], unit: str, width: int = 12, height: int = 8) -> timeseries.Panel:
    legend = common.VizLegendOptions().show_legend(True).display_mode(options.LegendDisplayMode.LIST)
    panel = timeseries.Panel().unit(unit).line_width(2).legend(legend.placement(options.LegendPlacement.BOTTOM))
    panel.tooltip(common.VizTooltipOptions().mode(options.TooltipDisplayMode.MULTI)).max_data_points(500)
    return _common(panel, title, queries, width, height)


def with_band(panel: timeseries.Panel, low: str, high: str) -> timeseries.Panel:
    edge = {"color": colour("blue"), "custom_lineWidth": 0, "custom_showPoints": "never"}
    edge["custom_hideFrom"] = {"legend": True, "tooltip": False, "viz": False}
    panel.override_by_name(low, settings(**edge))
    return panel.override_by_name(high, settings(**edge, custom_fillBelowTo=low, custom_fillOpacity=18))


def rows(title: str, query: str, width: int = 24, height: int = 8) -> table.Panel:
    return _common(table.Panel().no_value("-"), title, [Query(query, resultFormat="table", alias="")], width, height)


def timeline(title: str, query: str, shown: dict[str, tuple[str, str]]) -> statetimeline.Panel:
    panel = statetimeline.Panel().mappings(words(shown)).merge_values(True).max_data_points(300)
    return _common(panel, title, [Query(query)], 24, 4)
