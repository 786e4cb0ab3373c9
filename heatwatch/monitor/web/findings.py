"""All that is shown of one asset, on its page or in a report."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from statistics import median
from typing import NamedTuple, Protocol

import polars as pl

from heatwatch.models.core import wording
from heatwatch.models.core.kind import Kind
from heatwatch.monitor.config.assets import AssetSpec
from heatwatch.monitor.engine.records import AlertEvent, Span
from heatwatch.monitor.store import frames, learned
from heatwatch.monitor.store.asset_results import AssetResults, cleanings
from heatwatch.monitor.store.history import History
from heatwatch.monitor.times import DAY, LATEST, SECOND
from heatwatch.monitor.web.formats import Formats, duration, number, percent
from heatwatch.monitor.web.sentence import sentences
from heatwatch.monitor.web.views import Card

_MOST_FIGURES = 4
_AROUND_CLEANING = 24  # judged steps on each side, from which its gain is taken
_LEAST_AFTER = 6
_SHOWN_APART = ("fault", "limit_time", "limit_time_lower", "limit_time_upper", "onset_time", "lost_cost_per_h")
_FORECAST_FIGURES = {"error": "Forecast error", "coverage": "Within its interval", "skill": "Skill over last week"}


class Source(Protocol):
    """An asset's steps, in the store or in a replay's file."""

    def first_time(self) -> int | None: ...

    def statuses(self, start: int) -> dict[str, int]: ...

    def healths(self, start: int, end: int, most: int, from_end: bool = False) -> list[float]: ...

    def frame(self, kind: Kind, start: int, end: int) -> pl.LazyFrame: ...

    def inputs(self, spec: AssetSpec, start: int, end: int) -> pl.DataFrame: ...


class Figure(NamedTuple):
    label: str
    value: str
    remark: str = ""
    is_alarming: bool = False


class Cleaning(NamedTuple):
    time: int
    message: str
    before: float | None  # health
    after: float | None
    saved_per_day: float | None


class Progress(NamedTuple):
    share: float
    words: str


class Input(NamedTuple):
    """What was read of one signal, in its configured unit."""

    signal: str
    field: str
    unit: str
    last: str
    lowest: str
    highest: str


@dataclass
class AssetFindings:
    card: Card
    spec: AssetSpec
    formats: Formats
    source: Source
    notes: list[str]
    events: Sequence[AlertEvent]  # in the order in which they were recorded
    forecasts: pl.LazyFrame | None
    baselines: list[Span]  # the periods that are taken as healthy
    start: int = 0  # of what is plotted
    end: int = LATEST
    reported_from: int = 0  # earlier events are left out of the history

    @classmethod
    def stored(
        cls, history: History, card: Card, spec: AssetSpec, formats: Formats, until: int = LATEST
    ) -> "AssetFindings":
        issued = [frames.from_forecasts(rows) for rows in history.forecasts(card.name, card.now - 14 * DAY, until)]
        notes = [note for stored in history.assets(card.name) for note in stored.notes]
        events = [event for event in history.alerts(card.name, 5000) if event.time < until]
        steps = AssetResults(history.connection, card.name, until)
        baselines = learned.baseline_periods(history.connection, card.name, spec)
        return cls(card, spec, formats, steps, notes, events, pl.concat(issued).lazy() if issued else None, baselines)

    @cached_property
    def sentences(self) -> list[str]:
        return sentences(self.card, self.spec.settings, self.formats)

    @property
    def history(self) -> list[AlertEvent]:
        """Newest first."""
        return sorted((event for event in self.events if event.time >= self.reported_from), key=lambda each: each.time)[
            ::-1
        ]

    @property
    def remarks(self) -> list[str]:
        """The model's notes, which wait while the progress says the same."""
        return (
            [] if self.card.grounds.status in (None, "learning") else [self.formats.prose(note) for note in self.notes]
        )

    @cached_property
    def period(self) -> str:
        """The period, and how many of its steps had each status."""
        counts, first = self.source.statuses(self.start), max(self.start, self.source.first_time() or LATEST)
        if not counts:
            return "No steps in this period"
        counted = ", ".join(
            f"{count:,} {status}" for status, count in sorted(counts.items(), key=lambda each: -each[1])
        )
        step = f" in steps of {wording.span(self.card.grounds.spacing / SECOND)}" * bool(self.card.grounds.spacing)
        return f"{self.formats.period(first, self.card.now)}{step}: {counted}"

    @cached_property
    def figures(self) -> list[Figure]:
        """The few that matter most."""
        lead = [figure for figure in (self._health(), self._cost(), self._due()) if figure]
        others = [Figure(*fact) for fact in self._headlines(numbers_only=True) + self._forecast_facts]
        return (lead + others)[:_MOST_FIGURES]

    def _health(self) -> Figure | None:
        card = self.card
        if card.health is None:
            return None
        margin = f"± {196 * card.estimate.get('health_sd', 0):.1f} points"
        return Figure("Health", percent(card.health), margin + f", {duration(card.age)} ago" * bool(card.age))

    def _cost(self) -> Figure | None:
        card, money = self.card, self.formats.money
        if card.lost_so_far is None:
            return None
        if card.lost_per_day is None:
            return Figure("Money lost so far", money(card.lost_so_far))
        return Figure("Money lost a day", money(card.lost_per_day), f"{money(card.lost_so_far)} so far")

    def _due(self) -> Figure | None:
        card = self.card
        if card.due is None:
            return None
        due = self.formats.when(card.due, card.now)
        if card.is_overdue:
            return Figure("Service due", "Overdue", f"since {due}", is_alarming=True)
        earliest, latest = (card.date(f"limit_time_{end}") for end in ("lower", "upper"))
        if earliest is None:
            return Figure("Service due", due, f"in {duration(card.due - card.now)}")
        shown = self.formats.moment if card.due - card.now < DAY else self.formats.date
        first = shown(max(earliest, card.now))
        return Figure("Service due", due, f"{first} to {shown(latest)}" if latest else f"{first} at the earliest")

    def _headlines(self, numbers_only: bool = False) -> list[tuple[str, str]]:
        estimate, kind = self.card.estimate, self.spec.kind
        outputs = [kind.output(name) for name in kind.headlines if name in estimate and name not in _SHOWN_APART]
        return [
            (output.label, self.formats.value(output, estimate[output.name], self.card.now))
            for output in outputs
            if output.is_number or (self.card.losses and not numbers_only)
        ]

    @cached_property
    def _forecast_facts(self) -> list[tuple[str, str]]:
        """The running figures of the last forecast."""
        last = {} if self.forecasts is None else self.forecasts.last().collect().row(0, named=True)
        return [(label, percent(last[name])) for name, label in _FORECAST_FIGURES.items() if last.get(name) is not None]

    @cached_property
    def details(self) -> list[tuple[str, str]]:
        """Labels and values of the headline results that are not among the figures."""
        shown = {figure.label for figure in self.figures}
        return [fact for fact in self._headlines() + self._forecast_facts if fact[0] not in shown]

    @property
    def facts(self) -> list[tuple[str, str]]:
        """The figures and the details, as plain text."""
        figures = [(each.label, each.value + f" ({each.remark})" * bool(each.remark)) for each in self.figures]
        return figures + self.details

    @cached_property
    def cleanings(self) -> list[Cleaning]:
        """Newest first, each with what it gained."""
        done = cleanings(self.events)
        bounds = [0, *(event.time for event in done), LATEST]
        found = []
        for earlier, event, later in zip(bounds, done, bounds[2:], strict=False):
            before = self.source.healths(earlier, event.time, _AROUND_CLEANING // 2, from_end=True)
            after = self.source.healths(event.time + 1, later, _AROUND_CLEANING)
            is_told = before and len(after) >= _LEAST_AFTER
            found.append(
                Cleaning(
                    event.time,
                    event.message.removeprefix("Cleaned.").strip(),
                    median(before) if before else None,
                    median(after[len(after) // 2 :]) if is_told else None,
                    self._saving(event.time) if is_told else None,
                )
            )
        return [cleaning for cleaning in reversed(found) if cleaning.time >= self.reported_from]

    def _saving(self, cleaned: int) -> float | None:
        """The fall in the cost of a day, if it runs as much as it did in the week before."""
        if not any(output.name == "lost_cost_per_h" for output in self.spec.kind.outputs):
            return None
        time, cost = pl.col("time"), pl.col("lost_cost_per_h")
        steps = self.source.frame(self.spec.kind, cleaned - 7 * DAY, cleaned + 7 * DAY)
        before, after, running = (
            steps.select(
                before=cost.filter(time.is_between(cleaned - DAY, cleaned, closed="left")).mean(),
                after=cost.filter(time > cleaned).drop_nulls().head(_AROUND_CLEANING).median(),
                running=pl.col("status").filter(time < cleaned).is_in(["ok", "suspect", "learning"]).mean(),
            )
            .collect()
            .row(0)
        )
        if before is None or after is None:
            return None
        return max(24 * running * (before - max(after, 0.0)), 0.0)

    @property
    def recent_cleaning(self) -> Cleaning | None:
        """The last one, while its gain is news."""
        last = next(iter(self.cleanings), None)
        return last if last and last.after is not None and self.card.now - last.time < 14 * DAY else None

    @cached_property
    def progress(self) -> Progress | None:
        """Through the baseline, while it is learned."""
        grounds = self.card.grounds
        if grounds.status != "learning":
            return None
        began, end = self.baselines[-1] if self.baselines else (0, 0)
        if end <= grounds.cleaned:  # it began after the last checkpoint, from which the baselines are read
            began = max(self.source.first_time() or 0, grounds.cleaned)
            end = began + round(self.spec.settings.baseline * SECOND)
        began = min(began, self.card.now)
        now = self.card.now + self.card.grounds.spacing
        if now >= end or "not_ready" in self.card.book.standing:
            return None
        share = (now - began) / (end - began)
        return Progress(
            share, f"{percent(share, 0)} done. The first verdict is expected on {self.formats.moment(end)}."
        )

    @cached_property
    def input_frame(self) -> pl.DataFrame:
        return self.source.inputs(self.spec, self.start, self.end)

    @property
    def inputs(self) -> list[Input]:
        frame = self.input_frame
        if frame.is_empty():
            return []
        found = []
        for wire in self.spec.wires:
            values = frame[wire.signal.name].drop_nulls().to_list() if wire.signal.name in frame.columns else []
            if len(values) or wire.expected:
                ends = (values[-1], min(values), max(values)) if len(values) else ()
                shown = [number(value, 4) for value in ends] or ["no reading", "", ""]
                found.append(Input(wire.signal.name, wire.field, unit_sign(wire.unit), *shown))
        return found


def unit_sign(unit: str) -> str:
    return {"degC": "°C", "degF": "°F", "deg": "°"}.get(unit, unit)
