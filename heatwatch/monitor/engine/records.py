"""What goes into the engine and what comes out. Times are microseconds since 1970, UTC."""

import hashlib
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache, lru_cache
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from heatwatch.models.core.facts import Facts
from heatwatch.models.core.kind import Floats, Kind, Severity, Steps
from heatwatch.models.forecasting.forecaster import FIGURES, Forecast
from heatwatch.monitor.engine.logbook import LogbookEntry
from heatwatch.monitor.times import SECOND, iso

Times = NDArray[np.int64]
Span = tuple[int, int]  # from a time up to, and not including, another
Fields = dict[str, float | str]
BAD = math.inf  # a signal that was reported as having no valid value; NaN is one that was not mentioned


class Message(NamedTuple):
    topic: str
    payload: bytes
    received: int  # by the wall clock
    retained: bool = False
    sent_again: bool = False  # by the broker, which missed our acknowledgement


class Readings(NamedTuple):
    """Rows in order of arrival, with a column for each of the kind's signals, in SI."""

    times: Times
    values: Floats

    @classmethod
    def none(cls, signals: int) -> "Readings":
        return cls(np.empty(0, np.int64), np.empty((0, signals)))

    def rows(self, index: slice | list[int] | np.ndarray) -> "Readings":
        return Readings(self.times[index], self.values[index])

    @classmethod
    def joined(cls, batches: Sequence["Readings"], width: int) -> "Readings":
        return cls(*map(np.concatenate, zip(cls.none(width), *batches, strict=True)))

    @classmethod
    def unpacked(cls, times: bytes, values: bytes) -> "Readings":
        """As they are stored: little-endian, of 8 bytes each."""
        rows = np.frombuffer(bytearray(values), "<f8").reshape(len(times) // 8, -1)
        return cls(np.frombuffer(bytearray(times), "<i8"), rows)

    def followed_by(self, later: "Readings") -> "Readings":
        if not len(self.times):
            return later
        return Readings(np.concatenate((self.times, later.times)), np.concatenate((self.values, later.values)))


class Results(NamedTuple):
    """One asset's closed steps, with a column for each of the kind's outputs. Values are finite or NaN."""

    asset: str
    kind: Kind
    times: Times
    values: Floats

    def rows(self) -> Iterator[tuple[int, Fields]]:
        """Each step's time and the fields that have a value."""
        names, worded = _columns(self.kind)
        for time, row in zip(self.times.tolist(), self.values.tolist(), strict=True):
            for column, choices in worded:
                if (value := row[column]) == value:
                    row[column] = choices[int(value)] if choices else _iso_of_seconds(int(value))
            yield time, {name: value for name, value in zip(names, row, strict=True) if value == value}


@cache
def _columns(kind: Kind) -> tuple[list[str], list[tuple[int, tuple[str, ...]]]]:
    """The outputs' names; and the columns that hold a choice or a time, each with its choices."""
    worded = [(column, output.choices) for column, output in enumerate(kind.outputs) if not output.is_number]
    return [output.name for output in kind.outputs], worded


@lru_cache(maxsize=4096)  # a date that is expected stays the same from step to step
def _iso_of_seconds(seconds: int) -> str:
    return iso(seconds * SECOND)


class Issued(NamedTuple):
    """One asset's forecast from one origin."""

    asset: str
    forecast: Forecast

    def fields(self) -> dict[str, Any]:
        """A list for each of value, lower and upper, by the hour from the origin; and the running figures."""
        lists = dict(zip(("value", "lower", "upper"), self.forecast.values.T.tolist(), strict=True))
        figures = {name: getattr(self.forecast, name) for name in FIGURES}
        return lists | {name: value for name, value in figures.items() if math.isfinite(value)}


@dataclass(frozen=True)
class AlertEvent:
    time: int
    asset: str
    alert: str
    event: str
    severity: Severity
    message: str
    notify: bool = True
    facts: Facts = field(default_factory=Facts)
    by: str = ""  # the person who acted
    note: str = ""  # theirs

    @property
    def id(self) -> str:
        """The same wherever and however often the event is worked out."""
        key = "\n".join((self.asset, self.alert, self.event, self.severity, str(self.time)))
        if self.alert in ("excluded", "healthy", "sensor_replaced"):  # several of these may share a time
            key += self.message
        return hashlib.sha256(key.encode()).hexdigest()[:20]

    def columns(self) -> dict[str, str]:
        names = ("asset", "alert", "event", "severity", "message")
        return {"time": iso(self.time)} | {name: getattr(self, name) for name in names}


@dataclass(frozen=True)
class Command:
    """A person's action on an asset."""

    action: Literal[
        "acknowledge", "shelve", "unshelve", "logbook", "cleaned", "undo_cleaning", "relearn", "import", "mend"
    ]
    issued: int
    alert: str = ""
    time: int | None = None  # of a cleaning, or the end of a shelving
    relearn: bool = False
    note: str = ""
    periods: tuple[Span, ...] = ()  # to relearn from; none for the configured baseline
    file: str = ""  # in the data_dir, with the readings to import
    by: str = ""
    entries: tuple[LogbookEntry, ...] = ()  # to add to the logbook
    undoes: tuple[int, ...] = ()  # the ids of entries
    weather_since: int | None = None  # the first issue of the weather forecasts that were stored with an import

    @property
    def is_about_an_alert(self) -> bool:
        return self.action in ("acknowledge", "shelve", "unshelve")

    def added(self, asset: str) -> tuple[LogbookEntry, ...]:
        """Its entries. `cleaned` and `relearn` are short ways to write some."""
        who: dict[str, Any] = {"note": self.note, "by": self.by, "made": self.issued}
        if self.action == "cleaned" and not self.entries:
            return (LogbookEntry(asset, "cleaned", self.time or 0, relearn=self.relearn, **who),)
        return self.entries or tuple(LogbookEntry(asset, "healthy", start, end, **who) for start, end in self.periods)


class Skipped(NamedTuple):
    """A reading that the engine could not use."""

    reason: str
    time: int
    values: list[float]
    cause: str = ""  # of a failure


@dataclass(slots=True)
class Update:
    """What one call to an asset brought about."""

    results: list[Results] = field(default_factory=list)
    forecasts: list[Issued] = field(default_factory=list)
    alerts: list[AlertEvent] = field(default_factory=list)
    skipped: list[Skipped] = field(default_factory=list)
    steps: list[Steps] = field(default_factory=list)  # the inputs of the results
    repeated: int = 0  # values that came a second time

    def extend(self, later: "Update") -> None:
        """With its rows and events. What it set aside is left out."""
        self.results += later.results
        self.forecasts += later.forecasts
        self.alerts += later.alerts
        self.steps += later.steps


class Reject(NamedTuple):
    """A message or a value that was set aside."""

    received: int
    topic: str
    reason: str  # one of a few words, for counting
    detail: str
    payload: bytes
