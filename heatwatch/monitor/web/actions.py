"""What people can ask for over HTTP, and the command that each request becomes."""

import time
from datetime import UTC, tzinfo
from typing import Literal

from fastapi import HTTPException
from pydantic import BaseModel, Field

from heatwatch.monitor import times
from heatwatch.monitor.engine.records import Command
from heatwatch.monitor.store.commands import MOST_NOTE, checked_note


def read_time(text: str, name: str, zone: tzinfo) -> int:
    try:
        return times.instant(text, zone)
    except ValueError as error:
        raise HTTPException(422, f"'{name}' {error}") from None


class Action(BaseModel):
    """A time is ISO 8601. Without an offset it is in the site's `timezone`."""

    asset: str
    action: Literal["acknowledge", "shelve", "unshelve", "cleaned", "undo_cleaning", "relearn"]
    alert: str = Field("", description="Which alert to acknowledge, shelve or unshelve")
    hours: float = Field(8, gt=0, le=24 * 366, description="For how long to shelve")
    relearn: bool = Field(False, description="With `cleaned`: learn a new baseline")
    at: str | None = Field(None, max_length=50, description="The cleaning's time; default: now, or to undo, the last")
    start: str | None = Field(None, max_length=50, alias="from", description="With `relearn`: when it was healthy")
    end: str | None = Field(None, max_length=50, alias="to", description="Without both: the configured baseline")
    by: str = Field("", max_length=80, description="Who acts, for the audit trail")
    note: str = Field("", max_length=MOST_NOTE, description="For the audit trail")

    def command(self, zone: tzinfo = UTC) -> Command:
        now = time.time_ns() // 1000
        if self.at is not None and self.action not in ("cleaned", "undo_cleaning"):
            raise HTTPException(422, "'at' is only for 'cleaned' and 'undo_cleaning'")
        when = read_time(self.at, "at", zone) if self.at else None
        when = now + round(self.hours * times.HOUR) if self.action == "shelve" else when
        return Command(self.action, now, self.alert, when, self.relearn, self._signed_note(), self._periods(zone))

    def _signed_note(self) -> str:
        """As one line, so that it cannot pass for a line of the log."""
        name, note = checked_note(self.by), checked_note(self.note)
        signed = f"{name}: {note}" if name and note else f"By {name}." if name else note
        if len(signed) > MOST_NOTE:
            raise HTTPException(422, f"the name and the note together may have {MOST_NOTE} characters")
        return signed

    def _periods(self, zone: tzinfo) -> tuple[tuple[int, int], ...]:
        if self.start is None and self.end is None:
            return ()
        if self.action != "relearn" or self.start is None or self.end is None:
            raise HTTPException(422, "'from' and 'to' go together, and only with 'relearn'")
        start, end = read_time(self.start, "from", zone), read_time(self.end, "to", zone)
        if end <= start:
            raise HTTPException(422, "'to' must be later than 'from'")
        return ((start, end),)
