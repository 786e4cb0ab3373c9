"""What people can ask for over HTTP: actions on alerts, and entries in the logbook."""

from datetime import UTC, tzinfo
from typing import Annotated, Any, Literal

from fastapi import APIRouter, HTTPException, Path
from pydantic import BaseModel, ConfigDict, Field, model_validator

from heatwatch.monitor import times
from heatwatch.monitor.commands import logbook
from heatwatch.monitor.engine.logbook import EntryKind, LogbookEntry
from heatwatch.monitor.engine.records import Command
from heatwatch.monitor.process import wall_clock
from heatwatch.monitor.store import commands
from heatwatch.monitor.store.commands import MOST_NOTE, checked_note
from heatwatch.monitor.store.logbook import entries
from heatwatch.monitor.web.context import Context

Number = Annotated[int, Path(ge=1, lt=2**63)]


def read_time(text: str, name: str, zone: tzinfo) -> int:
    try:
        return times.instant(text, zone)
    except ValueError as error:
        raise HTTPException(422, f"'{name}' {error}") from None


class Signed(BaseModel):
    by: str = Field("", max_length=80, description="Who acts, for the audit trail")
    note: str = Field("", max_length=MOST_NOTE, description="Why, for the audit trail")

    @property
    def signature(self) -> dict[str, Any]:
        """Each as one line, so that it cannot pass for a line of the log."""
        return {"by": checked_note(self.by), "note": checked_note(self.note)}


class Action(Signed):
    """A time is ISO 8601. Without an offset it is in the site's `timezone`."""

    asset: str
    action: Literal["acknowledge", "shelve", "unshelve", "cleaned", "undo_cleaning", "relearn"]
    alert: str = Field("", description="Which alert to acknowledge, shelve or unshelve")
    hours: float = Field(8, gt=0, le=24 * 366, description="For how long to shelve")
    relearn: bool = Field(False, description="With `cleaned`: learn a new baseline")
    at: str | None = Field(None, max_length=50, description="The cleaning's time; default: now, or to undo, the last")
    start: str | None = Field(None, max_length=50, alias="from", description="With `relearn`: when it was healthy")
    end: str | None = Field(None, max_length=50, alias="to", description="Without both: the configured baseline")

    @model_validator(mode="before")
    @classmethod
    def _no_time_is_passed_over(cls, fields: Any) -> Any:
        is_dated = isinstance(fields, dict) and fields.get("action") in ("cleaned", "undo_cleaning", "relearn")
        if is_dated and fields.keys() & {"start", "end"} and not fields.keys() & {"at", "from"}:
            raise ValueError("an action's time is 'at', or 'from' and 'to'; 'start' and 'end' are the logbook's")
        return fields

    def command(self, zone: tzinfo = UTC) -> Command:
        now = wall_clock()
        if self.at is not None and self.action not in ("cleaned", "undo_cleaning"):
            raise HTTPException(422, "'at' is only for 'cleaned' and 'undo_cleaning'")
        when = read_time(self.at, "at", zone) if self.at else None
        when = now + round(self.hours * times.HOUR) if self.action == "shelve" else when
        return Command(self.action, now, self.alert, when, self.relearn, periods=self._periods(zone), **self.signature)

    def _periods(self, zone: tzinfo) -> tuple[tuple[int, int], ...]:
        if self.start is None and self.end is None:
            return ()
        if self.action != "relearn" or self.start is None or self.end is None:
            raise HTTPException(422, "'from' and 'to' go together, and only with 'relearn'")
        start, end = read_time(self.start, "from", zone), read_time(self.end, "to", zone)
        if end <= start:
            raise HTTPException(422, "'to' must be later than 'from'")
        return ((start, end),)


class NewEntry(Signed):
    """With the columns of a logbook file. A time is ISO 8601; without an offset it is in the site's `timezone`."""

    model_config = ConfigDict(extra="forbid")

    asset: str
    entry: EntryKind
    start: str | None = Field(None, max_length=50, description="Default: now")
    end: str | None = Field(None, max_length=50, description="Needed for `excluded` and `healthy`")
    signal: str = Field("", max_length=100, description="The sensor that was replaced, or the one signal to exclude")
    relearn: bool = Field(False, description="With `cleaned`: learn a new baseline")

    def for_logbook(self, zone: tzinfo) -> LogbookEntry:
        start = read_time(self.start, "start", zone) if self.start else 0
        end = read_time(self.end, "end", zone) if self.end else None
        return LogbookEntry(self.asset, self.entry, start, end, self.signal, relearn=self.relearn, **self.signature)


def as_json(entry: LogbookEntry) -> dict[str, Any]:
    plain = {name: getattr(entry, name) for name in ("id", "asset", "entry", "signal", "relearn", "by", "note")}
    moments = {name: times.iso(when) if (when := getattr(entry, name)) else None for name in ("start", "end", "made")}
    undone = entry.undone and {"made": times.iso(entry.undone.made), "by": entry.undone.by, "note": entry.undone.note}
    return plain | moments | {"waiting": entry.is_waiting, "undone": undone}


def action_routes(context: Context) -> APIRouter:
    routes, history = APIRouter(), context.history

    @routes.post("/api/v1/actions", status_code=202)
    def act(action: Action) -> dict[str, Any]:
        """The action is stored at once, and takes effect within a second. One that takes longer gets an `id`."""
        command = action.command(context.site.zone)
        with history(write=True) as past:
            number = commands.submit(past.connection, action.asset, command)
        return {"status": "accepted"} | ({"id": number} if command.action in commands.REBUILDING else {})

    @routes.get("/api/v1/actions/{number}")
    def outcome(number: Number) -> dict[str, Any]:
        """How far the judging of the past has come. When it is `done`, there is an `error` or a `text`."""
        with history() as past:
            found, prose = commands.outcome(past.connection, number), context.formats.prose
        return {"done": found.is_done, "share": found.share, "error": prose(found.error), "text": prose(found.text)}

    @routes.post("/api/v1/actions/{number}/cancel")
    def cancel(number: Number) -> dict[str, bool]:
        """If it is `cancelled`, nothing will change. Otherwise it is too late, and an entry can be undone instead."""
        with history(write=True) as past:
            return {"cancelled": commands.cancel(past.connection, number)}

    @routes.get("/api/v1/logbook")
    def read(asset: str | None = None) -> list[dict[str, Any]]:
        """The entries in order of their `start`, with those that were undone."""
        with history() as past:
            return [as_json(entry) for entry in entries(past.connection, asset)]

    @routes.post("/api/v1/logbook", status_code=202)
    def add(new: NewEntry) -> dict[str, Any]:
        """The past is then judged again; follow that by the action's `id`."""
        specs, entry = {new.asset: context.spec_of(new.asset)}, new.for_logbook(context.site.zone)
        with history(write=True, refusal=422) as past:
            return {"status": "accepted", "id": logbook.add(past.connection, specs, [entry])[new.asset]}

    @routes.post("/api/v1/logbook/{entry}/undo", status_code=202)
    def undo(entry: Number, signed: Signed) -> dict[str, Any]:
        """The past is judged again as if the entry had not been made; follow that by the action's `id`."""
        with history(write=True) as past:
            return {"status": "accepted", "id": logbook.undo(past.connection, entry, **signed.signature)}

    @routes.post("/page/cautions", include_in_schema=False)
    def cautions(new: NewEntry) -> list[str]:
        """What to know before making this entry."""
        spec, entry = context.spec_of(new.asset), new.for_logbook(context.site.zone)
        with history(refusal=422) as past:
            return [context.formats.prose(line) for line in logbook.cautions(past.connection, spec, entry)]

    return routes
