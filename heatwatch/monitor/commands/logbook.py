"""Adds entries to the logbook and undoes them. The service does the work; `store.commands` follows and cancels it."""

import sqlite3
from collections.abc import Mapping, Sequence

from heatwatch.monitor.config.assets import AssetSpec
from heatwatch.monitor.config.loading import Config
from heatwatch.monitor.engine import messages
from heatwatch.monitor.engine.alerts import AlertBook
from heatwatch.monitor.engine.logbook import LogbookEntry
from heatwatch.monitor.engine.records import Command
from heatwatch.monitor.errors import InputError, excerpt, nearest
from heatwatch.monitor.process import wall_clock
from heatwatch.monitor.store import commands, database, logbook
from heatwatch.monitor.store.asset_results import AssetResults
from heatwatch.monitor.store.history import History
from heatwatch.monitor.times import DAY, LATEST

_STEPS_FOR_HEALTH = 12


def known_specs(config: Config) -> dict[str, AssetSpec]:
    """Of the configured assets, and of the fleets' members in the store."""
    specs = {name: spec for name, spec in config.assets.items() if not spec.is_fleet}
    if (config.site.data_dir / database.FILE_NAME).is_file():
        with History.visit(config.site.data_dir) as history:
            specs |= history.specs(config)
    return specs


def known_entries(config: Config) -> list[LogbookEntry]:
    """Empty before there is a store."""
    if not (config.site.data_dir / database.FILE_NAME).is_file():
        return []
    with database.visit(config.site.data_dir) as connection:
        return logbook.entries(connection)


def additions(specs: Mapping[str, AssetSpec], entries: Sequence[LogbookEntry]) -> dict[str, Command]:
    """One command for each asset, so that its past is judged once."""
    by_asset: dict[str, list[LogbookEntry]] = {}
    for entry in entries:
        if entry.asset not in specs:
            raise InputError(f"there is no asset '{excerpt(entry.asset)}'. {nearest(entry.asset, specs)}")
        entry.check(specs[entry.asset])
        by_asset.setdefault(entry.asset, []).append(entry)
    return {asset: Command("logbook", wall_clock(), entries=tuple(own)) for asset, own in by_asset.items()}


def add(
    connection: sqlite3.Connection, specs: Mapping[str, AssetSpec], entries: Sequence[LogbookEntry]
) -> dict[str, int]:
    """Entries that someone has typed. Returns the number of each asset's command."""
    wanted = additions(specs, entries)
    for entry in entries:
        commands.refuse_before_first_step(connection, entry)
    return {asset: commands.submit(connection, asset, command) for asset, command in wanted.items()}


def without_undone(
    known: Sequence[LogbookEntry], lines: Sequence[LogbookEntry]
) -> tuple[list[LogbookEntry], list[str]]:
    """A file that is given again must not bring back what was undone since. Also returns a remark on each such line."""
    undone = {(each.asset, each.order, each.note): each for each in known if each.undone}
    standing = {(each.asset, each.order) for each in known if not each.undone}
    kept, remarks = [], []
    for line in lines:
        if (gone := undone.get((line.asset, line.order, line.note))) is None:
            kept.append(line)
        elif (line.asset, line.order) not in standing:
            remarks.append(
                f"{line.asset}: the {messages.name_of(gone)} was undone as entry {gone.id}, and is passed over. "
                "To add it again, change its note."
            )
    return kept, remarks


def undoing(entries: Sequence[LogbookEntry], entry_id: int, by: str = "", note: str = "") -> tuple[str, Command]:
    """The asset, and its command."""
    entry = next((each for each in entries if each.id == entry_id), None)
    if entry is None:
        raise InputError(f"the logbook has no entry {entry_id}; 'heatwatch logbook' lists them")
    if entry.undone is not None:
        raise InputError(f"entry {entry_id} has been undone already")
    return entry.asset, Command("logbook", wall_clock(), by=by, note=note, undoes=(entry_id,))


def undo(connection: sqlite3.Connection, entry_id: int, by: str = "", note: str = "") -> int:
    """Returns the command's number."""
    return commands.submit(connection, *undoing(logbook.entries(connection), entry_id, by, note))


def cautions(connection: sqlite3.Connection, spec: AssetSpec, entry: LogbookEntry) -> list[str]:
    """What an entry would hide, for whoever is about to make it."""
    time, results = entry.time or LATEST, AssetResults(connection, entry.asset)
    span = (entry.start, entry.end or 0) if entry.entry in ("healthy", "excluded") else (time, time + 1)
    events = History(connection).alerts(entry.asset)
    raised = (event.alert for event in events if event.event == "raised" and span[0] <= event.time < span[1])
    stood = dict.fromkeys((*AlertBook.at(entry.asset, events, span[0]).standing, *raised))
    alerts = [alert for alert in stood if alert in spec.kind.wear_alerts]
    names = " and ".join(alert.replace("_", " ") for alert in alerts)
    if entry.entry == "healthy":
        lines = [f"An alert of {names} stood in this period. That loss would count as healthy, and never be reported."]
        return (lines if alerts else []) + [
            f"This period overrules the {messages.name_of(each)}, which will then teach nothing. "
            "Results on its other side may be off, or show a sensor fault. A period that ends before it avoids that."
            for each in logbook.standing(connection, entry.asset)
            if each.teaches and each.time < span[1]
        ]
    if entry.entry == "excluded" and not entry.signal and span[1] > wall_clock() + DAY:
        return [f"Nothing will be judged, and no loss reported, until {messages.when(span[1])}."]
    if entry.entry != "false_alarm":
        return []
    lines = [] if alerts else ["No alert of a loss stood at that time."]
    if healths := sorted(results.healths(0, time, _STEPS_FOR_HEALTH, from_end=True)):
        health, least = healths[len(healths) // 2], spec.settings.min_loss
        lines.append(
            f"Health was {100 * health:.0f} % then, and that state becomes 100 %. "
            f"If the loss of {100 * max(0.0, 1 - health):.0f} % is real, it will stay hidden: the next alert comes at "
            f"about {100 * health * (1 - least):.0f} % of the present baseline, and lost money counts from there."
        )
    return lines
