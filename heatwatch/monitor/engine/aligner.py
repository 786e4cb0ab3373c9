"""Decides, from event time alone, which readings count and when a step is over."""

from bisect import bisect_left
from dataclasses import dataclass, field
from operator import sub
from typing import cast

import numpy as np

from heatwatch.models.core.kind import Floats, Steps
from heatwatch.monitor.config.assets import AssetSpec
from heatwatch.monitor.engine.averaging import average, choose_step
from heatwatch.monitor.engine.derived import Derived, DerivedState
from heatwatch.monitor.engine.records import Readings, Skipped, Times
from heatwatch.monitor.times import DAY, SECOND

_WITNESSES = 3  # readings that must agree before the asset's clock is believed to have jumped
_INTERVALS = 8  # of each required signal, from which a step is chosen
_MOST_UNSORTED = 5000  # readings; by then a step is chosen from what there is
_MOST_PENDING = 1_000_000  # readings in the open steps
_MOST_PUT_BY = 200  # readings
_MOST_EMPTY = 10_000  # steps reported for one gap
_EMPTY_PER_FILLED = 10  # steps; in the long run, so that a few readings far apart cannot fill the memory
MOST_HELD_AT_ONCE = 100_000  # steps that held values alone may fill in one call


@dataclass
class AlignerState:
    pending: Readings  # in the steps that are still open
    ahead: Readings  # after a jump in time that is not yet confirmed; before a step is chosen, all
    last_time: Times
    last_value: Floats
    step: int = 0
    open_from: int = 0
    latest: int = 0
    gaps: list[tuple[int, int]] = field(default_factory=list)  # jumps in time, until the caller takes them
    operands: list[str] = field(default_factory=list)  # the columns after those of the signals
    spare_empty: int = _MOST_EMPTY  # steps that may follow the last filled one
    derived: DerivedState | None = None
    # Readings that follow `pending`, in a form that costs less to add to. `settle` joins them to it.
    put_by_times: list[int] = field(default_factory=list)
    put_by_values: bytearray = field(default_factory=bytearray)

    @classmethod
    def new(cls, spec: AssetSpec) -> "AlignerState":
        none, step = Readings.none(spec.width), round((spec.entry.step or 0) * SECOND)
        last_time, last_value = np.zeros(spec.width, np.int64), np.full(spec.width, np.nan)
        return cls(none, none, last_time, last_value, step, operands=spec.operands)

    def reach(self, wait: int) -> int:
        """The longest move of the asset's clock that is believed without witnesses."""
        return 2 * self.step + wait

    def settle(self) -> Readings:
        """Returns all the pending readings."""
        if self.put_by_times:
            self.pending = self.pending.followed_by(self.take_put_by(len(self.put_by_times)))
        return self.pending

    def take_put_by(self, count: int) -> Readings:
        """The first so many."""
        width = len(self.last_value)
        times, values = self.put_by_times[:count], self.put_by_values[: 8 * count * width]
        del self.put_by_times[:count], self.put_by_values[: len(values)]
        return Readings(np.array(times, np.int64), np.ndarray((count, width), buffer=values))

    def widen(self, spec: AssetSpec) -> None:
        """Make room for the signals and formulas that came since this was stored."""
        self.settle()
        self.pending = Readings(self.pending.times, spec.widened(self.pending.values, self.operands))
        self.ahead = Readings(self.ahead.times, spec.widened(self.ahead.values, self.operands))
        self.last_time = cast(Times, spec.widened(cast(Floats, self.last_time), self.operands, fill=0))
        self.last_value = spec.widened(self.last_value, self.operands)
        if self.derived is not None:
            self.derived.widen(spec, self.operands)
        self.operands = spec.operands


class _Sorting:
    """Sorts readings, by index, into those taken, those held as `ahead` and those refused."""

    def __init__(self, state: AlignerState, wait: int, times: Times) -> None:
        self.state, self.wait, self.reach = state, wait, state.reach(wait)
        self.times: list[int] = times.tolist()
        self.taken: list[int] = []
        self.ahead: list[int] = []
        self.refused: list[tuple[int, str]] = []
        breaks = list(range(1, len(times) + 1))
        if len(times) > 50:  # a run in order and without a jump is taken whole
            moves = np.diff(times)
            breaks = [*(np.flatnonzero((moves < 0) | (moves > self.reach)) + 1).tolist(), len(times)]
        i = 0
        for end in breaks:
            while i < end:
                i += 1
                if self._take(i - 1):
                    self.taken += range(i, end)
                    state.latest, i = self.times[end - 1], end

    def _take(self, i: int) -> bool:
        """True if the reading simply moved the asset's clock on."""
        state, time = self.state, self.times[i]
        if time <= state.latest:
            if time < max(state.open_from, (state.latest - self.wait) // state.step * state.step):
                self.refused.append((i, "late"))
            else:
                self.taken.append(i)
            return False
        if time <= state.latest + self.reach:
            self.taken.append(i)
            self._refuse_ahead()  # the old clock goes on, so any jump was an error
            return True
        self.ahead.append(i)
        if len({self.times[j] for j in self.ahead}) >= _WITNESSES or len(self.ahead) > 200:
            self._believe_jump()
        return False

    def _believe_jump(self) -> None:
        """Move the clock to the earliest reading that is ahead, and on through those close behind it."""
        state, waiting = self.state, sorted(self.times[i] for i in self.ahead)
        if state.latest:
            state.gaps.append((state.latest, waiting[0]))
        else:
            state.open_from = (waiting[0] - self.wait) // state.step * state.step
        state.latest = waiting[0]
        for time in waiting:
            state.latest = time if time <= state.latest + self.reach else state.latest
        self.taken += [i for i in self.ahead if self.times[i] <= state.latest]
        self.ahead = [i for i in self.ahead if self.times[i] > state.latest]

    def _refuse_ahead(self) -> None:
        if self.ahead:
            self.refused += [(i, "ahead") for i in self.ahead]
            self.ahead = []

    def finish(self) -> None:
        """Nothing more will come, so a jump is believed unless it is huge."""
        state = self.state
        while self.ahead:
            jump = min(self.times[i] for i in self.ahead) - state.latest
            if state.latest and jump > max(30 * DAY, 20 * state.step):
                self._refuse_ahead()
            else:
                self._believe_jump()


class Aligner:
    def __init__(self, spec: AssetSpec, state: AlignerState) -> None:
        self.spec, self.state = spec, state
        self.wait = round(spec.entry.wait * SECOND)
        self.hold = np.zeros(spec.width, np.int64)
        for each in spec.inputs:
            self.hold[each.column] = round(each.wire.hold * SECOND)
        self._longest_hold = int(self.hold.max())
        self._labels = [wire.column for wire in spec.wires if wire.signal.is_label]
        state.widen(spec)
        self._derived = None
        if state.derived is not None or any(wire.is_derived for wire in spec.wires):
            state.derived = state.derived or DerivedState.new(spec)
            self._derived = Derived(spec, state.derived)

    def put_by(self, readings: Readings) -> bool:
        """Admit a few readings that are neither late nor far ahead, as most live ones are, at almost no cost."""
        state, count = self.state, len(readings.times)
        if not 0 < count <= _MOST_PUT_BY - len(state.put_by_times) or len(state.ahead.times) or not state.latest:
            return False
        times = readings.times.tolist()
        in_order = sorted(times)
        if in_order[0] < state.open_from:
            return False
        if in_order[-1] >= state.open_from + state.step + self.wait:  # a step ends, so the order counts
            longest = max(map(sub, times, [state.latest, *times]))
            if times != in_order or longest > state.reach(self.wait):
                return False
        state.latest = max(state.latest, in_order[-1])
        state.put_by_times += times
        state.put_by_values += readings.values.tobytes()
        return True

    def admit(self, readings: Readings, final: bool = False) -> list[Skipped]:
        """Take readings in order of arrival. With `final`, nothing more will come to confirm a jump."""
        state = self.state
        state.settle()
        readings = state.ahead.followed_by(readings) if len(readings.times) else state.ahead
        if not state.step:
            state.ahead, state.step = readings, self._choose_step(readings, final)
            if not state.step:
                return []
        sorting = _Sorting(state, self.wait, readings.times)
        if final:
            sorting.finish()
        whole = len(sorting.taken) == len(readings.times)
        state.pending = state.pending.followed_by(readings if whole else readings.rows(sorting.taken))
        if sorting.ahead or len(state.ahead.times):
            state.ahead = readings.rows(sorting.ahead)
        return [Skipped(reason, sorting.times[i], readings.values[i].tolist()) for i, reason in sorting.refused]

    def close(self, final: bool = False) -> tuple[Steps, int] | None:
        """The steps that are over, and the count of repeated values in them. With `final`, all are over."""
        state, step = self.state, self.state.step
        if not state.latest:
            return None
        until = (state.latest - self.wait) // step * step
        if final or len(state.pending.times) > _MOST_PENDING:  # a stopped clock must not fill the memory
            until = (state.latest // step + 1) * step
        if until <= state.open_from:
            return None
        closed = self._take_before(until)
        starts = self._starts(closed.times, until)
        state.open_from = until
        if self._derived is not None:
            self._derived.join(closed)
        mean, spread, repeats = average(*closed, starts, step, self.hold, state.last_time, state.last_value)
        for column in self._labels:  # the mean of two modes is no mode
            mean[spread[:, column] > 0, column] = np.nan
        if self._derived is not None:
            starts, mean, spread = self._derived.finish(closed, starts, mean, spread, step, until, final)
        return Steps(starts / SECOND, mean, spread), repeats

    def _take_before(self, until: int) -> Readings:
        """The pending readings before this time, in order of time."""
        state = self.state
        if not len(state.pending.times) and state.put_by_times == sorted(state.put_by_times):
            return state.take_put_by(bisect_left(state.put_by_times, until))
        times, values = state.settle()
        order = times.argsort(kind="stable")
        over, left = np.split(order, [times.searchsorted(until, sorter=order)])
        if len(left) < _MOST_PUT_BY:  # so that the next step can end the quick way
            state.put_by_times, state.put_by_values = times[left].tolist(), bytearray(values[left].tobytes())
            left = left[:0]
        state.pending = Readings(times[left], values.take(left, 0))
        return Readings(times[over], values.take(over, 0))

    def _starts(self, times: Times, until: int) -> Times:
        """The grid up to `until`, from the first reading on, with long gaps cut short."""
        state, step = self.state, self.state.step
        previous = max(state.last_time.tolist()) // step * step
        start = state.open_from if previous else int(times[0]) // step * step if len(times) else until
        if until - (previous or start) <= _EMPTY_PER_FILLED * step and state.spare_empty == _MOST_EMPTY:
            return np.arange(start, until, step)
        filled = np.unique(np.append(times // step * step, previous or start))
        lengths = self._run_lengths(np.diff(filled, append=until) // step)
        within = np.arange(lengths.sum()) - np.repeat(np.cumsum(lengths) - lengths, lengths)
        starts = np.repeat(filled, lengths) + within * step
        return starts[starts >= start]

    def _run_lengths(self, distances: Times) -> Times:
        """How many steps to report from each filled step on, given the distance in steps to the next.

        Each filled step earns some empty ones, and up to _MOST_EMPTY can be saved. That depends on the readings
        alone. The bound on held steps does depend on the batch, so a replay keeps its batches below it.
        """
        state = self.state
        held = min(-(-self._longest_hold // state.step), _MOST_EMPTY)
        if np.minimum(distances - 1, held).sum() > MOST_HELD_AT_ONCE:
            held = MOST_HELD_AT_ONCE // len(distances)
        empty = np.maximum(distances - 1 - held, 0)
        allowed, spare, done = empty.copy(), state.spare_empty, 0
        last = len(empty) - 1  # its gap may go on in the next call, so it is not paid for yet
        for i in [*np.flatnonzero(empty[:last] > _EMPTY_PER_FILLED).tolist(), last]:
            spare = min(spare + int(np.sum(_EMPTY_PER_FILLED - empty[done:i])), _MOST_EMPTY)
            state.spare_empty, allowed[i] = spare, min(empty[i], spare)
            spare, done = min(spare - int(allowed[i]) + _EMPTY_PER_FILLED, _MOST_EMPTY), i + 1
        return np.minimum(distances - empty + allowed, _MOST_EMPTY)

    def _choose_step(self, readings: Readings, final: bool) -> int:
        """From the shortest run of first readings that shows every required signal's period; else 0."""
        sampled = [each for each in self.spec.inputs if not each.wire.hold]
        settings = self.spec.settings
        times, present = readings.times[:_MOST_UNSORTED], ~np.isnan(readings.values[:_MOST_UNSORTED])
        required, implied = (
            [present[:, each.column] for each in sampled if each.wire.signal.name in names]
            for names in (settings.required_signals(), settings.implied_signals())
        )
        needed = 0
        for is_implied, columns in enumerate((required or [np.any(present, axis=1)], implied)):
            # An implied signal is waited for only if it has shown itself by then.
            for rows in [rows for rows in columns if not is_implied or rows[:needed].any()]:
                firsts = np.sort(np.flatnonzero(rows)[np.unique(times[rows], return_index=True)[1]])
                if len(firsts) <= _INTERVALS and not final and len(times) < _MOST_UNSORTED:
                    return 0
                needed = max(needed, int(firsts[_INTERVALS]) + 1 if len(firsts) > _INTERVALS else len(times))
        times, present = times[:needed], present[:needed]
        columns = [present[:, each.column] for each in sampled] or [np.any(present, axis=1)]
        intervals = [np.diff(np.unique(times[rows])) for rows in columns]
        period = max((float(np.median(each.astype(float))) for each in intervals if len(each)), default=60.0 * SECOND)
        return round(choose_step(period / SECOND, self.spec.settings.baseline, self.spec.kind.longest_step) * SECOND)
