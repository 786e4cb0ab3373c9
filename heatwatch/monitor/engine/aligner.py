"""Decides, from event time alone, which readings count and when a step is over."""

from dataclasses import dataclass, field

import numpy as np

from heatwatch.models.equipment import Floats, Steps
from heatwatch.monitor.config.assets import AssetSpec
from heatwatch.monitor.engine.averaging import average, choose_step
from heatwatch.monitor.engine.records import Readings, Skipped, Times
from heatwatch.monitor.times import DAY, SECOND

_WITNESSES = 3  # readings that must agree before the asset's clock is believed to have jumped
_INTERVALS = 8  # of each required signal, from which a step is chosen
_MOST_UNSORTED = 5000  # readings; by then a step is chosen from what there is
_MOST_PENDING = 1_000_000  # readings in the open steps
_MOST_EMPTY = 10_000  # steps reported for one gap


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

    @classmethod
    def new(cls, spec: AssetSpec) -> "AlignerState":
        signals = len(spec.kind.signals)
        none, step = Readings.none(signals), round((spec.entry.step or 0) * SECOND)
        return cls(none, none, np.zeros(signals, np.int64), np.full(signals, np.nan), step)


class Aligner:
    def __init__(self, spec: AssetSpec, state: AlignerState) -> None:
        self.spec, self.state = spec, state
        self.wait = round(spec.entry.wait * SECOND)
        self.hold = np.zeros(len(spec.kind.signals), np.int64)
        for wire in spec.wires:
            self.hold[wire.column] = round(wire.hold * SECOND)

    def admit(self, readings: Readings, final: bool = False) -> list[Skipped]:
        """Take readings in order of arrival. With `final`, nothing more will come to confirm a jump."""
        state = self.state
        readings = state.ahead.followed_by(readings)
        if not state.step:
            state.ahead, state.step = readings, self._choose_step(readings, final)
            if not state.step:
                return []
        times = readings.times.tolist()
        taken, ahead, refused = self._sort_out(times, final)
        state.pending = state.pending.followed_by(
            readings if len(taken) == len(times) else readings.rows(taken)
        )
        if ahead or len(state.ahead.times):
            state.ahead = readings.rows(ahead)
        return [Skipped(reason, times[i], readings.values[i].tolist()) for i, reason in refused]

    def _sort_out(self, times: list[int], final: bool) -> tuple[list[int], list[int], list[tuple[int, str]]]:
        state, step, wait = self.state, self.state.step, self.wait
        taken: list[int] = []
        ahead: list[int] = []
        refused: list[tuple[int, str]] = []
        reach = 2 * step + wait

        def believe_earliest() -> None:
            for i in sorted(ahead, key=times.__getitem__):
                if times[i] > state.latest + reach:
                    if jumped:
                        break
                    jumped.append(i)
                    if state.latest:
                        state.gaps.append((state.latest, times[i]))
                    else:
                        state.open_from = (times[i] - wait) // step * step
                state.latest = times[i]
            taken.extend(i for i in ahead if times[i] <= state.latest)
            ahead[:] = [i for i in ahead if times[i] > state.latest]
            jumped.clear()

        jumped: list[int] = []
        for i, time in enumerate(times):
            if time <= state.latest:
                closed = (state.latest - wait) // step * step
                if time < closed or time < state.open_from:
                    refused.append((i, "late"))
                else:
                    taken.append(i)
            elif time <= state.latest + reach:
                state.latest = time
                taken.append(i)
                if ahead:  # the old clock goes on, so the jump was an error
                    refused += [(j, "ahead") for j in ahead]
                    ahead.clear()
            else:
                ahead.append(i)
                if len({times[j] for j in ahead}) >= _WITNESSES or len(ahead) > 200:
                    believe_earliest()
        while (
            final
            and ahead
            and (not state.latest or min(times[j] for j in ahead) < state.latest + max(30 * DAY, 20 * step))
        ):
            believe_earliest()
        if final:
            refused += [(j, "ahead") for j in ahead]
            ahead.clear()
        return taken, ahead, refused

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
        order = np.argsort(state.pending.times, kind="stable")
        count = int(np.count_nonzero(state.pending.times < until))
        closed, state.pending = state.pending.rows(order[:count]), state.pending.rows(order[count:])
        starts = self._starts(closed.times, until)
        state.open_from = until
        mean, spread, repeats = average(*closed, starts, step, self.hold, state.last_time, state.last_value)
        return Steps(starts / SECOND, mean, spread), repeats

    def _starts(self, times: Times, until: int) -> Times:
        """The grid up to `until`, from the first reading on, with very long gaps cut short."""
        state, step = self.state, self.state.step
        previous = int(state.last_time.max()) // step * step
        start = state.open_from if previous else int(times[0]) // step * step if len(times) else until
        if until - min(previous or start, start) <= _MOST_EMPTY * step:
            return np.arange(start, until, step)
        filled = np.unique(np.append(times // step * step, previous or start))
        ends = np.minimum(np.append(filled[1:], until), filled + _MOST_EMPTY * step)
        return np.concatenate([np.arange(max(a, start), b, step) for a, b in zip(filled, ends, strict=True)])

    def _choose_step(self, readings: Readings, final: bool) -> int:
        """From the shortest run of first readings that shows every required signal's period; else 0."""
        sampled = [wire for wire in self.spec.wires if not wire.hold]
        required = self.spec.settings.required_signals()
        times, present = readings.times[:_MOST_UNSORTED], ~np.isnan(readings.values[:_MOST_UNSORTED])
        deciding = [present[:, wire.column] for wire in sampled if wire.signal.name in required]
        needed = 0
        for rows in deciding or [present.any(axis=1)]:
            firsts = np.sort(np.flatnonzero(rows)[np.unique(times[rows], return_index=True)[1]])
            if len(firsts) <= _INTERVALS and not final and len(times) < _MOST_UNSORTED:
                return 0
            needed = max(needed, int(firsts[_INTERVALS]) + 1 if len(firsts) > _INTERVALS else len(times))
        times, present = times[:needed], present[:needed]
        columns = [present[:, wire.column] for wire in sampled] or [present.any(axis=1)]
        intervals = [np.diff(np.unique(times[rows])) for rows in columns]
        period = max((float(np.median(each)) for each in intervals if len(each)), default=60.0 * SECOND)
        return round(choose_step(period / SECOND, self.spec.settings.baseline) * SECOND)
