"""`report.html`: the work list and each asset's findings, in one file that needs no network."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import polars as pl
from markupsafe import Markup

import heatwatch
from heatwatch.monitor.commands import daily
from heatwatch.monitor.commands.plan import CleaningPlan, is_plannable, make_plan
from heatwatch.monitor.config.assets import AssetSpec
from heatwatch.monitor.config.keys.site import Site
from heatwatch.monitor.engine.alerts import AlertBook
from heatwatch.monitor.engine.asset import Asset
from heatwatch.monitor.engine.records import AlertEvent
from heatwatch.monitor.engine.verdict import LONGEST_REST
from heatwatch.monitor.process import wall_clock
from heatwatch.monitor.store import peers
from heatwatch.monitor.store.asset_results import AssetResults
from heatwatch.monitor.store.history import History
from heatwatch.monitor.store.parts import Parts
from heatwatch.monitor.store.peers import Comparison
from heatwatch.monitor.times import LATEST
from heatwatch.monitor.web.charts import charts, clock
from heatwatch.monitor.web.findings import AssetFindings, StepSource
from heatwatch.monitor.web.flow_diagram import diagrams
from heatwatch.monitor.web.formats import Formats
from heatwatch.monitor.web.overview import Totals, columns_for, in_order
from heatwatch.monitor.web.plan_words import PlanWords
from heatwatch.monitor.web.rendering import FOLDER, Row, render, sparkline
from heatwatch.monitor.web.table import TableResults
from heatwatch.monitor.web.views import Card, worst_first

if TYPE_CHECKING:
    from heatwatch.monitor.replay.run import Replay

MOST_PLOTTED = 40  # assets; the others are listed
_MOST_SPARKLINES, _MOST_PLANNED = 500, 200


class Findings(AssetFindings):
    """What a replay says of one asset."""

    def __init__(
        self,
        asset: Asset,
        results: Parts,
        forecasts: pl.LazyFrame | None,
        events: Sequence[AlertEvent],
        peers: Comparison | None = None,
        formats: Formats = Formats(),  # noqa: B008
    ) -> None:
        self.asset, table = asset, TableResults(results)
        cleaned = max((each.start for each in asset.state.logbook if each.entry == "cleaned"), default=0)
        card = Card.of(asset.spec.kind, asset.state.alerts, table.grounds(cleaned), table)
        card.peers = peers
        card.count_losses(table)
        learned = asset.baseline_periods, asset.state.logbook
        super().__init__(card, asset.spec, formats, table, asset.notes(), events, lambda *_: forecasts, *learned)


def findings_of(replay: "Replay", site: Site) -> list[Findings]:
    """Worst first."""
    events: dict[str, list[AlertEvent]] = {}
    for event in replay.events:
        events.setdefault(event.asset, []).append(event)
    found = [
        Findings(
            asset,
            replay.results[name],
            replay.forecasts[name].whole() if name in replay.forecasts else None,
            [event for owner in dict.fromkeys((name, asset.spec.name)) for event in events.get(owner, [])],
            replay.comparisons.get(name),
            Formats.of(site),
        )
        for name, asset in replay.assets.items()
        if name in replay.results
    ]
    return sorted(found, key=lambda each: worst_first(each.card))


@dataclass
class _Entry:
    """An asset in a report. Its findings are worked out only if it is among those that are plotted."""

    card: Card
    spec: AssetSpec
    source: StepSource
    findings: Callable[[], AssetFindings]


def write_report(
    path: Path, findings: Sequence[AssetFindings], sections: dict[str, list[str]], plan: CleaningPlan | None = None
) -> None:
    """Of a replay. `sections` are further headings, each with its lines."""
    entries = [_Entry(each.card, each.spec, each.source, lambda each=each: each) for each in findings]  # type: ignore[misc]
    formats = findings[0].formats if findings else Formats()
    path.write_text(
        _render(entries, formats, 0, sections, PlanWords(plan, formats) if plan else None), encoding="utf-8"
    )


def plan_of(subjects: Sequence[daily.Subject], site: Site) -> CleaningPlan | None:
    """For a report, which must not wait for that of a large fleet."""
    count = sum(is_plannable(each.spec) for each in subjects)
    return make_plan(subjects, site.plan, site.zone) if 0 < count <= _MOST_PLANNED else None


def stored_report(history: History, specs: Mapping[str, AssetSpec], site: Site, start: int, end: int) -> str:
    """Of the steps from `start` up to `end`, with each asset as it was at that end."""
    compared, formats = peers.comparisons(history.connection), Formats.of(site)

    def entry(name: str, spec: AssetSpec) -> _Entry:
        card = stored_card(history, name, spec, end)
        card.peers = compared.get(name)

        def findings() -> AssetFindings:
            found = AssetFindings.stored(history, card, spec, formats, end)
            found.start = found.reported_from = start
            found.notes = found.notes if (history.latest(name) or (0,))[0] < end else []
            return found

        return _Entry(card, spec, AssetResults(history.connection, name, end), findings)

    plan = plan_of(daily.stored(history.connection, specs, end), site)
    days = formats.local(start).date() if start else None, formats.local(end - 1).date() if end < LATEST else None
    entries = [entry(name, spec) for name, spec in specs.items()]
    return _render(entries, formats, start, {}, PlanWords(plan, formats, *days) if plan else None)


def stored_card(history: History, name: str, spec: AssetSpec, end: int) -> Card:
    """As the asset was at that time."""
    results, events = AssetResults(history.connection, name, end), history.alerts(name) if end < LATEST else []
    is_past = end <= max([(history.latest(name) or (0,))[0], *(event.time for event in events)])
    card = Card.of(
        spec.kind, AlertBook.at(name, events, end) if is_past else history.book(name), results.grounds(), results
    )
    wall = min(end, wall_clock())
    card.note_silence(wall, card.level == "good" and wall - card.now > LONGEST_REST)
    card.count_losses(results)
    return card


def _render(
    entries: Sequence[_Entry], formats: Formats, start: int, sections: dict[str, list[str]], plan: PlanWords | None
) -> str:
    by_name = {entry.card.name: entry for entry in entries}
    cards = in_order([entry.card for entry in entries])
    entries = [by_name[card.name] for card in cards]
    findings = [entry.findings() for entry in entries[:MOST_PLOTTED]]
    rows = [
        Row(entry.card, sparkline(entry.card, entry.source, entry.spec) if i < _MOST_SPARKLINES else "")
        for i, entry in enumerate(entries)
    ]
    first = max(start, min((each.source.first_time() or LATEST for each in findings), default=LATEST))
    last = max((card.now for card in cards), default=0)

    def inline(*names: str) -> Markup:
        return Markup("\n".join((FOLDER / "static" / name).read_text(encoding="utf-8") for name in names))

    return render(
        "report.html",
        f=formats,
        period=formats.period(first, last) if first <= last else "No steps in this period",
        site=Totals.of(cards),
        columns=columns_for(cards),
        rows=rows,
        networks=diagrams((entry.spec for entry in entries), cards),
        plan=plan,
        findings=findings,
        plots=[[chart for chart in charts(each) if chart["group"] != "inputs"] for each in findings],
        clock=clock(formats.zone),
        sections=sections,
        inline=inline,
        version=heatwatch.__version__,
    )
