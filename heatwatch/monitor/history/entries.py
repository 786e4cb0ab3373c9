"""The job that adds entries to an asset's logbook, or undoes some."""

from collections.abc import Sequence
from dataclasses import replace

from heatwatch.monitor.engine import messages
from heatwatch.monitor.engine import steps as runs
from heatwatch.monitor.engine.asset import Asset
from heatwatch.monitor.engine.logbook import LogbookEntry, Undoing, in_order
from heatwatch.monitor.engine.records import AlertEvent, Command
from heatwatch.monitor.errors import InputError
from heatwatch.monitor.history.job import Job, first_affected
from heatwatch.monitor.times import SECOND

_MOST_NAMED = 3


class LogbookChange:
    """What a command does to an asset's logbook. Raises `InputError` if it cannot be done."""

    def __init__(self, asset: Asset, command: Command) -> None:
        self.command, self.removed, self.added = command, _undone_by(command, asset), list[LogbookEntry]()
        self.logbook = [entry for entry in asset.state.logbook if entry not in self.removed]
        self.twins: list[LogbookEntry] = []  # that stand already, with another's name or note
        for entry in map(asset.dated, command.added(asset.name)):
            entry.check(asset.spec)
            if entry.entry == "healthy" and entry.start < asset.state.judged_until < (entry.end or 0):
                entry = replace(entry, end=asset.state.judged_until)  # nobody knows the future to be healthy
            twin = next(filter(entry.repeats, self.logbook), None)
            if twin is not None and (twin.note, twin.by) != (entry.note, entry.by):
                self.twins.append(twin)
            if twin is None:
                self.added.append(entry)
                self.logbook.append(entry)
        changed = (*self.added, *self.removed)
        self.moves_baseline = command.action == "relearn" or any(entry.entry == "healthy" for entry in changed)
        self.since = min((entry.start for entry in changed), default=None)
        is_to_come = all(entry.start > asset.state.reached for entry in self.removed)
        self.is_quick = is_to_come and all(map(asset.can_enter, self.added)) and not self.moves_baseline

    def record(self, job: Job) -> None:
        """In the logbook and the trail. Call it after the judging, which has said which entries were reached."""
        command, reached = self.command, job.asset.state.reached or self.command.issued
        undoing = Undoing(command.issued, command.by, command.note)
        job.rewrite.entries = [*self.added, *(replace(entry, undone=undoing) for entry in self.removed)]
        job.deeds += [messages.undone(entry, undoing) for entry in self.removed if entry.time <= reached]
        job.deeds += [messages.recorded(entry) for entry in self.added if entry.time <= reached]

    def summary(self) -> str:
        lines = [f"The {messages.name_of(entry)} was undone." for entry in self.removed]
        lines += [f"The {messages.name_of(entry)} is entry {entry.id}." for entry in self.added]
        if len(lines) > _MOST_NAMED:
            lines = [f"{len(self.added):,} entries were added, and {len(self.removed):,} undone."]
        lines += [
            f"The {messages.name_of(twin)} is entry {twin.id} already; undo that to give it another name or note."
            for twin in self.twins[:_MOST_NAMED]
        ]
        return " ".join(lines) or "The logbook has this already."


def _undone_by(command: Command, asset: Asset) -> list[LogbookEntry]:
    logbook = asset.state.logbook
    if command.action == "relearn":
        return [entry for entry in logbook if entry.entry == "healthy"]
    if command.action != "undo_cleaning":
        if missing := set(command.undoes) - {entry.id for entry in logbook}:
            raise InputError(f"the logbook of {asset.name} has no entry {min(missing)} that stands")
        return [entry for entry in logbook if entry.id in command.undoes]
    if not (cleanings := [entry for entry in logbook if entry.entry == "cleaned"]):
        raise InputError(f"{asset.name} has no recorded cleaning")
    wanted = cleanings[-1].time if command.time is None else command.time
    nearest = min(reversed(cleanings), key=lambda entry: abs(entry.time - wanted))
    if abs(nearest.time - wanted) >= 60 * SECOND:  # people see times to the minute
        known = ", ".join(messages.when(entry.time) for entry in cleanings[-10:])
        raise InputError(f"{asset.name} has no cleaning at {messages.when(wanted)}; the last were at {known}")
    return [nearest]


def change_logbook(job: Job, command: Command) -> None:
    old, change = job.old, LogbookChange(job.old, command)
    if command.action == "relearn" and not job.spec.kind.has_health:
        raise InputError(f"{job.name} is a {job.spec.kind.name}, which has no baseline")
    job.reason = job.rewrite.answer = change.summary()
    if change.is_quick:
        old.take_logbook(entry for entry in old.state.logbook if entry not in change.removed)
        job.judged += [event for entry in in_order(change.added) for event in old.enter(entry).alerts]
    else:
        judge_with(job, change, change.since or 0)
    if change.moves_baseline and job.asset.has_learned:
        text = f"The baseline is now {messages.stretches(job.asset.baseline_periods)}."
        job.reason = f"{text} Against it, this alert does not stand."
        job.rewrite.answer = text if command.action == "relearn" else f"{job.rewrite.answer} {text}"
        if command.action == "relearn":
            by, note, message = command.by, command.note, messages.signed(text, command.by, command.note)
            job.deeds.append(
                AlertEvent(command.issued, job.name, "baseline", "relearned", "info", message, False, by=by, note=note)
            )
    elif not change.is_quick:
        job.reason += " With that, this alert does not stand."
    change.record(job)


def judge_with(job: Job, change: LogbookChange, since: int) -> None:
    """Judge the past with the changed logbook. Raises `InputError` if the steps then give no baseline."""
    old = job.old
    asset, lacks_baseline = job.unlearned(old.state, change.logbook), job.lacks_baseline(old)
    if change.moves_baseline:
        _check_periods(job, asset, [entry for entry in change.added if entry.entry == "healthy"])
    if lacks_baseline and not (change.moves_baseline and asset.dates):
        if change.moves_baseline or any(entry.teaches for entry in change.removed):
            raise InputError(
                f"{job.name} learned before steps were kept, so that baseline cannot be learned again. "
                "Say when it was healthy, or import its history first"
            )
        return job.judge_again(asset, since, reference=old)
    job.judge_again(asset, 0 if change.moves_baseline else first_affected(since, old))
    is_chosen = any(entry.entry == "healthy" for entry in change.added)
    obstacles = [event for event in job.judged if (event.alert, event.event) == ("not_ready", "raised")]
    if (is_chosen and obstacles) or (
        change.moves_baseline and not asset.has_learned and (is_chosen or old.has_learned)
    ):
        cause = obstacles[0].message if obstacles else " ".join(asset.notes())
        raise InputError(f"{job.name} keeps its baseline, since those steps do not give one. With them: {cause}")
    return None


def _check_periods(job: Job, asset: Asset, healthy: Sequence[LogbookEntry]) -> None:
    first, unseen = 0, {(entry.start, entry.end or 0) for entry in healthy}
    for batch in job.all_steps(asset.state.aligner.step):
        filled = batch.rows(runs.has_values(batch))
        unseen = {period for period in unseen if not runs.within(filled, [period]).any()}
        if (first := first or int(runs.starts(filled)[:1].sum())) and not unseen:
            return
    if not first:
        raise InputError(f"{job.name} has no stored steps to learn from; 'heatwatch import' adds them from a log")
    raise InputError(
        f"{job.name} has no stored steps from {messages.stretches([min(unseen)])}; it has some from "
        f"{messages.stretches([(first, asset.state.judged_until)])}. 'heatwatch import' adds others from a log"
    )
