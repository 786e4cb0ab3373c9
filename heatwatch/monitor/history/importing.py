"""The job that puts a log's readings beneath, between and after those that an asset has."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from heatwatch.models.core import wording
from heatwatch.models.core.kind import Flags, Floats, Steps
from heatwatch.monitor.engine import messages
from heatwatch.monitor.engine import steps as runs
from heatwatch.monitor.engine.aligner import AlignerState
from heatwatch.monitor.engine.asset import Asset
from heatwatch.monitor.engine.logbook import in_order
from heatwatch.monitor.engine.records import AlertEvent, Command, Readings, Span
from heatwatch.monitor.errors import InputError
from heatwatch.monitor.history.entries import LogbookChange, judge_with
from heatwatch.monitor.history.job import PIECE, Job
from heatwatch.monitor.store import staging
from heatwatch.monitor.times import SECOND

_TOLERANCE = 1e-3  # by which a log may differ from the live readings, through rounding, without a remark


@dataclass
class _Earlier:
    """What is known of the part of a log that lies before the asset's open step."""

    silences: list[AlertEvent] = field(default_factory=list)
    completes: float | None = None  # the asset's first step, if that is worked out again with the log's readings
    added: int = 0  # steps with values
    differing: int = 0  # steps in which the store's values count


def take_in(job: Job, command: Command) -> None:
    log, state = staging.Staged(job.store.folder / command.file), job.old.state
    if not job.layout.agrees_with(log.layout) or job.layout.columns != log.layout.columns:
        raise InputError(f"the service reads {job.name} with other signals or units than this configuration gives")
    was_open, earlier = (len(job.old.open_readings().times), job.old.latest), _Earlier()
    if state.aligner.last_time.any():
        _overlay(job, log, earlier)
        waiting, state.aligner.ahead = state.aligner.ahead, Readings.none(job.spec.width)
    else:  # no step is closed, so all its readings are still here
        waiting, state.aligner = job.old.open_readings(), AlignerState.new(job.spec)
        job.asset = job.old = Asset(job.name, job.spec, state)
    old, is_changed, cut = job.old, job.new_steps is not None, state.aligner.open_from
    if is_changed:
        _merge_silences(job, earlier)
    later = _merged((batch.rows(batch.times >= cut) for batch in log.batches()), waiting)
    added, job.share = earlier.added + job.add_readings(old, later), 0.1

    change = LogbookChange(old, command)
    weather_since = command.weather_since if job.spec.forecast else None
    starts = change.since, job.new_steps and job.new_steps[0], weather_since, state.judged_until
    since = min(time for time in starts if time is not None)
    is_changed |= weather_since is not None and weather_since < state.judged_until
    if is_changed or not change.is_quick or (old.has_unjudged_past and state.judged_until >= old.dates[-1][1]):
        judge_with(job, change, since)
    else:
        job.judged += [event for entry in in_order(change.added) for event in old.enter(entry).alerts]
        job.carry_on(old)
    change.record(job)
    job.reason = "With the imported history, this alert does not stand."
    if job.new_steps is not None:
        standing = ", ".join(job.asset.state.alerts.standing) or "none"
        steps = f"{added:,} new steps" if added else "Steps have changed"
        text = f"{steps}, from {messages.stretches([job.new_steps])}. Alerts that stand: {standing}."
    elif was_open[1] == old.latest and (was_open[1] or was_open[0] == len(old.open_readings().times)):
        text = "Nothing is new: it has these readings already."
    else:
        text = "Too few readings to close a step yet."
    job.rewrite.answer = " ".join([text, *([change.summary()] if change.added else []), *_remarks(job, log, earlier)])


def _merged(batches: Iterable[Readings], others: Readings) -> Iterator[Readings]:
    """The batches, with the other readings at their places in time."""
    for batch in batches:
        if len(batch.times):
            is_due = others.times <= batch.times.max()
            if is_due.any():
                batch, others = batch.followed_by(others.rows(is_due)), others.rows(~is_due)
                batch = batch.rows(np.argsort(batch.times, kind="stable"))
            yield batch
    if len(others.times):
        yield others


def _earlier_steps(job: Job, log: staging.Staged, earlier: _Earlier) -> Iterator[Steps]:
    """The log's own steps, up to the asset's open one."""
    state, width = job.old.state, job.spec.width
    side, first, others = Asset(job.name, job.spec), state.first_readings, Readings.none(width)
    side.state.aligner.step = step = state.aligner.step
    if first is not None and len(first.times) and log.first <= first.times.min():
        # Two empty readings confirm the jump in time, as the live ones that followed would have.
        # They must lie in the same step, so they go towards its middle.
        earliest = first.times.min()
        witnesses = earliest + np.array([1, 2] if earliest % step < step // 2 else [-2, -1])
        others = first.followed_by(Readings(witnesses, np.full((2, width), np.nan)))
        others = others.rows(np.argsort(others.times, kind="stable"))
        earlier.completes = earliest // step * step / SECOND
    for readings in _merged((batch.rows(batch.times < state.aligner.open_from) for batch in log.batches()), others):
        update = side.align(readings)
        earlier.silences += update.alerts
        yield from update.steps
    # A value that is sent only when it changes goes on standing after the log's end.
    hold = round(max(wire.hold for wire in job.spec.wires) * SECOND)
    held_until, end = min(side.latest + hold, state.aligner.open_from - 1), Readings.none(width)
    if side.latest and held_until > side.latest and not len(side.state.aligner.ahead.times):
        end = Readings(np.array([held_until]), np.full((1, width), np.nan))
    yield from side.align(end, final=True).steps
    if earlier.completes is not None or log.first < state.baseline.first_step:
        state.first_readings = side.state.first_readings
    longest = sorted({*state.silences, *side.state.silences, 0, -1}, reverse=True)
    state.silences = max(state.silences, side.state.silences, (longest[0], max(longest[1], 0)))


def _overlay(job: Job, log: staging.Staged, earlier: _Earlier) -> None:
    """Add the steps in which the log makes a difference."""
    state, step = job.old.state, job.old.state.aligner.step
    if log.first >= state.aligner.open_from:
        return
    own = (part.rows(runs.starts(part) < state.judged_until) for part in _earlier_steps(job, log, earlier))
    stored_steps = job.stored_steps(step, (log.first // step * step, state.judged_until))
    for logged, stored in runs.side_by_side(runs.rebatched(own, PIECE), runs.rebatched(stored_steps, PIECE)):
        counts = logged if log.replaces else logged.rows(logged.time == earlier.completes)
        merged = runs.overlaid(counts, runs.overlaid(stored, logged))
        rows, is_changed = np.searchsorted(merged.time, stored.time), np.ones(len(merged.time), bool)
        is_changed[rows] = _differs(merged.mean[rows], stored.mean) | _differs(merged.spread[rows], stored.spread)
        job.add_steps(merged.rows(is_changed), step)
        earlier.added += int(runs.has_values(merged).sum() - runs.has_values(stored).sum())
        means = merged.mean[np.searchsorted(merged.time, logged.time)]
        earlier.differing += int((np.abs(means - logged.mean) > _TOLERANCE * np.abs(means)).any(axis=1).sum())


def _differs(new: Floats, old: Floats) -> Flags:
    return np.asarray(((new != old) & ~(np.isnan(new) & np.isnan(old))).any(axis=1))


def _merge_silences(job: Job, earlier: _Earlier) -> None:
    """A silence in the log counts unless the store has readings then, and one in the store unless the log has."""
    step = job.old.state.aligner.step

    def silences(events: Iterable[AlertEvent]) -> Iterator[tuple[tuple[AlertEvent, AlertEvent], Span]]:
        turns = (e for e in events if e.alert == "no_data" and e.event in ("raised", "cleared"))
        for a, b in pairwise(sorted(turns, key=lambda e: e.time)):
            if (a.event, b.event) == ("raised", "cleared"):
                yield (a, b), (a.time, b.time - step + 1)

    def speak(batches: Iterable[Steps]) -> bool:
        return any(runs.has_values(batch).any() for batch in batches)

    for pair, span in silences(earlier.silences):
        if not speak(job.stored_steps(step, span)):
            job.judged += pair
    for pair, span in silences(job.trail().events.values()):
        if speak(job.added_steps(span)) and not speak(job.stored_steps(step, span)):
            job.superseded += pair


def _remarks(job: Job, log: staging.Staged, earlier: _Earlier) -> list[str]:
    remarks, step = [], job.asset.state.aligner.step
    if (count := earlier.differing) > 2:  # the steps at a log's two ends may be partial
        remarks.append(
            f"In {count:,} steps the log differs from what was stored, which counts; --replace changes that."
        )
    alone = Asset(job.name, job.spec)
    alone.align(next(log.batches(), Readings.none(job.spec.width)).rows(slice(5000)))
    if (own := alone.state.aligner.step) and step and own != step:
        remarks.append(
            f"Its steps stay {wording.span(step / SECOND)} long, where a replay of the log would choose "
            f"{wording.span(own / SECOND)}. To have those, set 'step' and import again."
        )
    if log.future:
        remarks.append(
            f"{log.future:,} reading(s) lie in the future, up to {messages.when(log.last)}, and were set aside. "
            "Check the log's dates and the `timezone`."
        )
    return remarks
