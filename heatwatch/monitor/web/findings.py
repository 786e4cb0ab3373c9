"""All that is shown of one asset, on its page or in a report."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from statistics import median
from typing import NamedTuple, Protocol

import polars as pl

from heatwatch.models.core import wording
from heatwatch.models.core.kind import Kind
from heatwatch.models.core.periods import periods_of
from heatwatch.monitor.config.assets import AssetSpec
from heatwatch.monitor.engine.logbook import LogbookEntry
from heatwatch.monitor.engine.records import AlertEvent, Span
from heatwatch.monitor.store import frames, learned, logbook
from heatwatch.monitor.store.asset_results import AssetResults
from heatwatch.monitor.store.history import History
from heatwatch.monitor.times import DAY, LATEST, SECOND
from heatwatch.monitor.web.formats import Formats, duration, number, percent, signal_label
from heatwatch.monitor.web.sentence import sentences
from heatwatch.monitor.web.views import Card

_MOST_FIGURES = 4
_AROUND_CLEANING = 24  # judged steps on each side, from which its gain is taken
_LEAST_AFTER = 6
_MOST_FORECAST = 400 * DAY  # of the forecasts that are read for one chart
_SHOWN_APART = (
    "fault",
    "detection_limit",
    "limit_time",
    "limit_time_lower",
    "limit_time_upper",
    "onset_time",
    "lost_cost_per_h",
)
_FORECAST_FIGURES = {"error": "Forecast error", "coverage": "Within its interval", "skill": "Skill over last week"}


class StepSource(Protocol):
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

    @property
    def as_text(self) -> tuple[str, str]:
        return self.label, f"{self.value} ({self.remark})" if self.remark else self.value


class Cleaning(NamedTuple):
    time: int
    before: float  # health
    after: float
    saved_per_day: float | None


class Progress(NamedTuple):
    share: float
    words: str


class InputRange(NamedTuple):
    """What was read of one signal."""

    name: str
    signal: str  # as people know it
    field: str
    topic: str
    unit: str
    last: str = ""
    lowest: str = ""
    highest: str = ""

    @property
    def is_measured(self) -> bool:
        return bool(self.last)


@dataclass
class AssetFindings:
    card: Card
    spec: AssetSpec
    formats: Formats
    source: StepSource
    notes: list[str]
    events: Sequence[AlertEvent]  # in the order in which they were recorded
    issued: Callable[[int, int], pl.LazyFrame | None]  # the forecasts that were made between two times
    baselines: list[Span]  # the periods that are taken as healthy
    logbook: Sequence[LogbookEntry]  # in order of their start, with those that were undone
    doubts: list[str] = field(default_factory=list)  # about its wiring, while it has no verdict
    expired_before: int = 0  # the retention has deleted the results up to then
    is_period_chosen: bool = False
    start: int = 0  # of what is plotted
    end: int = LATEST
    reported_from: int = 0  # earlier events are left out of the history

    @classmethod
    def stored(
        cls, history: History, card: Card, spec: AssetSpec, formats: Formats, until: int = LATEST
    ) -> "AssetFindings":
        def issued(start: int, end: int) -> pl.LazyFrame | None:
            end = min(end, until, card.now + DAY)
            batches = history.forecasts(card.name, max(start, end - _MOST_FORECAST), end)
            found = [frames.from_forecasts(rows) for rows in batches]
            return pl.concat(found).lazy() if found else None

        notes = [note for stored in history.assets(card.name) for note in stored.notes]
        of_fleet = history.alerts(spec.name, 5000) if spec.name != card.name else []
        events = [event for event in (*history.alerts(card.name, 5000), *of_fleet) if event.time < until]
        steps = AssetResults(history.connection, card.name, until)
        baselines = learned.baseline_periods(history.connection, card.name, spec)
        entries = [each for each in logbook.entries(history.connection, card.name) if each.start < until]
        return cls(
            card, spec, formats, steps, notes, events, issued, baselines, entries, expired_before=steps.expired_before()
        )

    @cached_property
    def forecasts(self) -> pl.LazyFrame | None:
        """Of the last two weeks."""
        return self.issued(self.card.now - 14 * DAY, LATEST)

    @cached_property
    def entries(self) -> list[LogbookEntry]:
        """Those that are in force."""
        return [each for each in self.logbook if not (each.undone or each.is_waiting)]

    @property
    def entries_reported(self) -> list[LogbookEntry]:
        return [each for each in self.entries if (each.end or each.start) >= self.reported_from]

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
        expired = ""
        if self.start < self.expired_before:
            expired = f". Results before {self.formats.date(self.expired_before)} are past the retention"
        if not counts:
            return f"No steps in this period{expired}"
        counted = ", ".join(
            f"{count:,} {status.replace('_', ' ')}"
            for status, count in sorted(counts.items(), key=lambda each: -each[1])
        )
        step = f" in steps of {wording.span(spacing / SECOND)}" if (spacing := self.card.grounds.spacing) else ""
        return f"{self.formats.period(first, self.card.now)}{step}: {counted}{expired}"

    @cached_property
    def figures(self) -> list[Figure]:
        """The few that matter most."""
        lead = [figure for figure in (self._health(), self._cost(), self._due(), self._detection_limit()) if figure]
        others = [Figure(*fact) for fact in self._headlines(numbers_only=True)]
        return (lead + others + self._forecast_facts)[:_MOST_FIGURES]

    def _health(self) -> Figure | None:
        card = self.card
        if card.health is None:
            return None
        margin = f"± {196 * card.estimate.get('health_sd', 0):.1f} points"
        return Figure("Health", percent(card.health), f"{margin}, {duration(card.age)} ago" if card.age else margin)

    def _detection_limit(self) -> Figure | None:
        limit = self.card.estimate.get("detection_limit")
        if limit is None or self.card.losses:
            return None
        return Figure("Smallest loss it would find", percent(limit), "if it came suddenly")

    def _cost(self) -> Figure | None:
        card, money = self.card, self.formats.money
        if card.lost_so_far is None:
            return None
        so_far = f"since {self.formats.date(card.counted_from)}, and more before" if card.counted_from else "so far"
        if card.present_cost is None:
            return Figure(
                f"Money lost {so_far}", money(card.lost_so_far), "up to its last reading" if card.today else ""
            )
        return Figure("Money lost a day", money(card.present_cost), f"{money(card.lost_so_far)} {so_far}")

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
            if (output.is_number and not output.is_loss)
            or (self.card.losses and (output.is_number or not numbers_only))
        ]

    @cached_property
    def _forecast_facts(self) -> list[Figure]:
        """The running figures of the last forecast."""
        last = {} if self.forecasts is None else self.forecasts.last().collect().row(0, named=True)
        facts = [
            Figure(label, percent(last[name]))
            for name, label in _FORECAST_FIGURES.items()
            if last.get(name) is not None
        ]
        if last.get("energy_kwh") is None:
            return facts
        energy, lower, upper = (number(last[f"energy{end}_kwh"]) for end in ("", "_lower", "_upper"))
        return [Figure("Next 24 h", f"{energy} kWh", f"{lower} to {upper}"), *facts]

    @cached_property
    def details(self) -> list[tuple[str, str]]:
        """Labels and values of the headline results that are not among the figures."""
        shown = {figure.label for figure in self.figures}
        return [
            fact
            for fact in (*self._headlines(), *(each.as_text for each in self._forecast_facts))
            if fact[0] not in shown
        ]

    @property
    def facts(self) -> list[tuple[str, str]]:
        """The figures and the details, as plain text."""
        return [each.as_text for each in self.figures] + self.details

    @cached_property
    def cleanings(self) -> dict[int, Cleaning]:
        """By the time of each, what it gained."""
        done = [each.start for each in self.entries if each.entry == "cleaned"]
        found = {}
        for earlier, time, later in zip([0, *done], done, [*done[1:], LATEST], strict=False):
            before = self.source.healths(earlier, time, _AROUND_CLEANING // 2, from_end=True)
            after = self.source.healths(time + 1, later, _AROUND_CLEANING)
            if before and len(after) >= _LEAST_AFTER:
                found[time] = Cleaning(time, median(before), median(after[len(after) // 2 :]), self._saving(time))
        return found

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
        last = max((each.start for each in self.entries if each.entry == "cleaned"), default=0)
        return self.cleanings.get(last) if self.card.now - last < 14 * DAY else None

    @cached_property
    def progress(self) -> Progress | None:
        """Through the baseline, while it is learned."""
        grounds = self.card.grounds
        if grounds.status != "learning":
            return None
        began, end = self.baselines[-1] if self.baselines else (0, 0)
        if end <= grounds.cleaned:  # it began after the last checkpoint, from which the baselines are read
            usable = self.source.inputs(self.spec, grounds.cleaned, LATEST)
            if usable.is_empty():
                return Progress(0.0, "Learning begins again with its next readings.")
            began = usable["time"][0]
            end = began + round(self.spec.settings.baseline * SECOND)
        began = min(began, self.card.now)
        now = self.card.now + self.card.grounds.spacing
        if now >= end or "not_ready" in self.card.book.standing:
            return None
        share, first = (now - began) / (end - began), self.source.first_time() or began
        is_again = began > first + grounds.spacing and not periods_of(self.spec.settings.baseline)
        again = f"Learning began again on {self.formats.moment(began)}. " if is_again else ""
        verdict = f"The first verdict is expected on {self.formats.moment(end)}."
        return Progress(share, f"{again}{percent(share, 0)} done. {verdict}")

    @cached_property
    def input_frame(self) -> pl.DataFrame:
        """In the units that are shown."""
        frame = self.source.inputs(self.spec, self.start, self.end)
        wires = [wire for wire in self.spec.wires if wire.signal.name in frame.columns]
        return frame.with_columns(self.formats.input_unit(wire).of(pl.col(wire.signal.name)) for wire in wires)

    @cached_property
    def inputs(self) -> list[InputRange]:
        """Those that have values, and those that are waited for."""
        frame, found = self.input_frame, []
        for wire in self.spec.wires:
            name = wire.signal.name
            values = frame[name].drop_nulls().to_list() if name in frame.columns else []
            if values or wire.expected:
                ends = [number(value, 4) for value in (values[-1], min(values), max(values))] if values else []
                unit = self.formats.input_unit(wire).sign
                found.append(InputRange(name, signal_label(self.spec, wire), wire.field, wire.topic, unit, *ends))
        return found
