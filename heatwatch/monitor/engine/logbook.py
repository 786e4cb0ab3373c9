"""What people know about an asset and no sensor shows. Times are microseconds since 1970, UTC."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np

from heatwatch.models.core.kind import HIDDEN, Steps
from heatwatch.monitor.config.assets import AssetSpec
from heatwatch.monitor.errors import InputError, excerpt, nearest
from heatwatch.monitor.times import SECOND, iso

EntryKind = Literal["cleaned", "excluded", "healthy", "sensor_replaced", "false_alarm"]
ENTRY_KINDS: tuple[EntryKind, ...] = get_args(EntryKind)
# What the audit trail calls each in its column `alert`.
EVENT_OF = {kind: str(kind) for kind in ENTRY_KINDS} | {"cleaned": "cleaning"}
EVENT_NAMES = tuple(EVENT_OF.values())


@dataclass(frozen=True)
class Undoing:
    made: int
    by: str = ""
    note: str = ""


@dataclass(frozen=True)
class LogbookEntry:
    asset: str
    entry: EntryKind
    start: int  # 0 stands for the end of the last judged step, until the entry is taken
    end: int | None = None
    signal: str = ""
    note: str = ""
    by: str = ""
    relearn: bool = False  # a cleaning that starts a new baseline
    id: int = 0
    made: int = 0  # by the wall clock
    undone: Undoing | None = None
    is_waiting: bool = False  # the service has yet to take it

    @property
    def time(self) -> int:
        """When it takes effect: work counts from its end, and a false alarm teaches the state at its end."""
        return self.end if self.end and self.entry not in ("excluded", "healthy") else self.start

    @property
    def order(self) -> tuple[int, int, int, int, str, bool]:
        """All of it that bears on results, in the order in which the model is told."""
        return self.time, ENTRY_KINDS.index(self.entry), self.start, self.end or 0, self.signal, self.relearn

    @property
    def excludes(self) -> bool:
        """Whether the steps from its start to its end are kept from the model."""
        return self.entry in ("excluded", "cleaned", "sensor_replaced") and self.end is not None

    @property
    def teaches(self) -> bool:
        """Whether it changes the model's reference."""
        return self.relearn or self.entry in ("sensor_replaced", "false_alarm")

    def repeats(self, other: "LogbookEntry") -> bool:
        """Whoever made it, and with whatever note: else undoing one of the two would seem to change nothing."""
        return (self.asset, self.order) == (other.asset, other.order)

    def check(self, spec: AssetSpec) -> None:
        """Raise `InputError` unless an asset of this spec can take it."""
        if self.entry not in ENTRY_KINDS:
            raise InputError(f"there is no entry '{excerpt(self.entry)}'. {nearest(self.entry, ENTRY_KINDS)}")
        if self.entry in ("excluded", "healthy") and not (self.start and self.end):
            raise InputError(f"'{self.entry}' needs a start and an end")
        if self.end is not None and not self.start:
            raise InputError("an entry with an end needs a start")
        if self.end is not None and self.end <= self.start:
            raise InputError(f"the end, {iso(self.end)}, must be later than the start, {iso(self.start)}")
        if self.entry in ("healthy", "false_alarm") and not spec.kind.has_health:
            raise InputError(f"{self.asset} is a {spec.kind.name}, which has no baseline")
        if self.relearn and self.entry != "cleaned":
            raise InputError("only 'cleaned' can start a new baseline")
        signals = [wire.signal.name for wire in spec.wires]
        if self.signal and self.entry not in ("sensor_replaced", "excluded"):
            raise InputError(f"'{self.entry}' is about the whole asset, and takes no signal")
        if self.entry == "sensor_replaced" and not self.signal:
            raise InputError(f"'sensor_replaced' needs a signal. {nearest('', signals)}")
        if self.signal and self.signal not in signals:
            raise InputError(f"{self.asset} reads no signal '{excerpt(self.signal)}'. {nearest(self.signal, signals)}")


def in_order(entries: Iterable[LogbookEntry]) -> list[LogbookEntry]:
    return sorted(entries, key=lambda entry: (entry.order, entry.note, entry.by))


def edges(logbook: Sequence[LogbookEntry], step: int) -> list[int]:
    """The times at which a run of steps must be cut: a step that starts at or after one is treated otherwise."""
    exclusions = [entry for entry in logbook if entry.excludes]
    around = [time for entry in exclusions for time in (entry.start - step + 1, entry.end or 0)]
    return sorted({*around, *(entry.time for entry in logbook)})


def without_excluded(logbook: Sequence[LogbookEntry], spec: AssetSpec, steps: Steps, step: int) -> Steps:
    """Without the steps that overlap an exclusion; or, where it names a signal, without that signal's values."""
    signals = [signal.name for signal in spec.kind.signals]
    for entry in (entry for entry in logbook if entry.excludes):
        times = np.rint(steps.time * SECOND)
        if not (inside := (times + step > entry.start) & (times < (entry.end or 0))).any():
            continue
        if not entry.signal:
            steps = steps.rows(~inside)
        elif entry.signal in signals:
            steps = Steps(steps.time, steps.mean.copy(), steps.spread.copy())
            column = signals.index(entry.signal)
            steps.mean[inside, column], steps.spread[inside, column] = np.nan, HIDDEN  # so that it is no sensor fault
    return steps
