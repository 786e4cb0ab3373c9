"""`report.html`: findings and plots in one file that needs no network."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import jinja2
import polars as pl
from markupsafe import Markup

import heatwatch
from heatwatch.models.core import wording
from heatwatch.monitor.engine.asset import Asset
from heatwatch.monitor.engine.records import AlertEvent
from heatwatch.monitor.times import iso
from heatwatch.monitor.web import views
from heatwatch.monitor.web.charts import charts, forecast_facts

_HERE = Path(__file__).parent
MOST_PLOTTED = 40  # assets; the others are listed


@dataclass
class Findings:
    """What a replay says of one asset."""

    asset: Asset
    results: pl.LazyFrame
    forecasts: pl.LazyFrame | None
    events: Sequence[AlertEvent]

    def __post_init__(self) -> None:
        time, status = pl.col("time"), pl.col("status")
        ends, shares, estimate = pl.collect_all(
            [
                self.results.select(first=time.min(), last=time.max(), status=status.last()),
                self.results.group_by("status").len().sort("len", "status", descending=True),
                self.results.filter(status == "ok").tail(views.RECENT),
            ],
            engine="streaming",
        )
        first, last, last_status = ends.row(0)
        latest = views.headline(estimate.reverse().to_dicts())
        self.card = views.card(self.asset.spec.kind.name, self.asset.state.alerts, last, last_status, latest)
        self.facts = views.facts(self.asset.spec.kind, self.card) + forecast_facts(self.forecasts)
        self.notes = self.asset.notes()
        counted = ", ".join(f"{count:,} {name}" for name, count in shares.iter_rows())
        step = wording.span(self.asset.state.aligner.step / 1e6)
        self.period = f"{iso(first)[:10]} to {iso(last)[:10]} in steps of {step}: {counted}"


def write_report(path: Path, findings: Sequence[Findings], sections: dict[str, list[str]]) -> None:
    """`findings` come worst first; `sections` are further headings, each with its lines."""
    plots = [charts(each.asset.spec, each.results, each.forecasts, each.events) for each in findings[:MOST_PLOTTED]]
    environment = jinja2.Environment(loader=jinja2.FileSystemLoader(_HERE), autoescape=True, trim_blocks=True)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}

    def inline(*names: str) -> Markup:
        return Markup("\n".join((_HERE / "static" / name).read_text(encoding="utf-8") for name in names))

    page = environment.get_template("report.html").render(
        findings=findings, plots=plots, sections=sections, inline=inline, version=heatwatch.__version__
    )
    path.write_text(page, encoding="utf-8")
