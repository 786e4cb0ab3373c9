"""A logbook as a table, in any format that a log may have."""

from collections.abc import Callable, Iterable
from datetime import tzinfo
from pathlib import Path
from typing import cast

from heatwatch.monitor import times
from heatwatch.monitor.config.assets import AssetSpec
from heatwatch.monitor.engine.logbook import EntryKind, LogbookEntry
from heatwatch.monitor.errors import InputError, excerpt, nearest
from heatwatch.monitor.intake.logs.listing import moments, rows_of
from heatwatch.monitor.store.commands import checked_note

COLUMNS = ("asset", "entry", "start", "end", "signal", "note", "by", "relearn")
_TRUTHS = dict.fromkeys(("true", "yes", "1", "x"), True) | dict.fromkeys(("false", "no", "0", ""), False)
_MOST_MISTAKES = 10


def read(path: Path, specs: dict[str, AssetSpec], zone: tzinfo, fleets: Iterable[AssetSpec] = ()) -> list[LogbookEntry]:
    """It may name the assets in `specs` and any member of the `fleets`. `InputError` gives each mistake's line."""
    found, rows = rows_of(path, {name: (name,) for name in COLUMNS})
    if not found.keys() >= {"entry", "start"} or ("asset" not in found and len(specs) > 1):
        raise InputError(f"{path}: expected the columns asset, entry, start, end, signal and note")
    written = {cells.get("asset", "") for _, cells in rows}
    specs = {name: each.member(name) for each in fleets for name in written if name.startswith(f"{each.name}-")} | specs
    entries, mistakes, moment = [], [], moments(rows, zone)
    for line, cells in rows:
        try:
            entries.append(_entry(cells, specs, moment))
        except InputError as error:
            mistakes.append(f"{path}:{line}: {error}")
    if mistakes:
        raise InputError("\n".join(mistakes[:_MOST_MISTAKES]))
    first = {(entry.asset, entry.order): entry for entry in reversed(entries)}  # a repeat adds nothing
    return list(reversed(first.values()))


def _entry(
    cells: dict[str, str], specs: dict[str, AssetSpec], moment: Callable[[dict[str, str], str], int]
) -> LogbookEntry:
    asset = _name(_as_written(cells.get("asset", "")), specs)
    if not cells["start"]:
        raise InputError("it has no start")
    if (relearn := _TRUTHS.get(cells.get("relearn", "").lower())) is None:
        raise InputError(f"relearn is '{excerpt(cells['relearn'])}'; write true, or leave it empty")
    kind = cast(EntryKind, "_".join(cells["entry"].lower().replace("-", " ").split()))
    start, end = moment(cells, "start"), moment(cells, "end") if cells.get("end") else None
    note, by = (checked_note(_as_written(cells.get(key, ""))) for key in ("note", "by"))
    if end == start and kind not in ("excluded", "healthy"):
        end = None
    entry = LogbookEntry(asset, kind, start, end, _signal(cells.get("signal", ""), specs[asset]), note, by, relearn)
    entry.check(specs[asset])
    return entry


def _name(written: str, specs: dict[str, AssetSpec]) -> str:
    """A fleet's member may go by its own name, without the fleet's."""
    if written in specs:
        return written
    fitting = [name for name, spec in specs.items() if not written or name == f"{spec.name}-{written}"]
    if len(fitting) != 1:
        raise InputError(f"there is no asset '{excerpt(written)}'. {nearest(written, specs)}")
    return fitting[0]


def _signal(written: str, spec: AssetSpec) -> str:
    """By its name or its field."""
    named = {name.lower(): wire.signal.name for wire in spec.wires for name in (wire.field, wire.signal.name)}
    return named.get(written.lower(), written)


def _as_written(text: str) -> str:
    """Without the quote that keeps a spreadsheet from taking it for a formula."""
    return text[1:] if text.startswith(("'=", "'+", "'-", "'@")) else text


def as_rows(entries: Iterable[LogbookEntry]) -> list[list[str]]:
    """In the order of `COLUMNS`."""
    return [
        [
            *(each.asset, each.entry, times.iso(each.start), times.iso(each.end) if each.end else ""),
            *(each.signal, each.note, each.by, "true" if each.relearn else ""),
        ]
        for each in entries
    ]
