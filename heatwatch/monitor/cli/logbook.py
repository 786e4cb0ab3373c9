"""The logbook: what people know and no sensor shows. It works whether or not the service is running."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from heatwatch.monitor.cli.common import DEFAULT_CONFIG, By, ConfigOption, Note, OwnConfig, load_config, reach_client
from heatwatch.monitor.cli.history import give
from heatwatch.monitor.cli.logs import warn

if TYPE_CHECKING:
    from heatwatch.monitor.config.assets import AssetSpec
    from heatwatch.monitor.config.loading import Config
    from heatwatch.monitor.engine.logbook import LogbookEntry

app = typer.Typer(rich_markup_mode=None)


def _entries(config: "Config") -> "list[LogbookEntry]":
    from heatwatch.monitor.store import database, logbook

    if config.site.kafka is not None:
        return reach_client(config).entries()
    with database.visit(config.site.data_dir) as connection:
        return logbook.entries(connection)


def _specs(config: "Config") -> "dict[str, AssetSpec]":
    from heatwatch.monitor.commands.logbook import known_specs

    if config.site.kafka is None:
        return known_specs(config)
    return {name: config.assets[each.entry].member(name) for name, each in reach_client(config).listings().items()}


def _cautions(config: "Config", specs: "dict[str, AssetSpec]", entries: "list[LogbookEntry]") -> list[str]:
    """Of the entries that are new."""
    from heatwatch.monitor.commands.logbook import cautions
    from heatwatch.monitor.store import database, logbook

    if config.site.kafka is not None:
        return []
    with database.visit(config.site.data_dir) as connection:
        known = {(each.asset, each.order) for each in logbook.entries(connection) if not each.undone}
        new = (each for each in entries if (each.asset, each.order) not in known)
        return [f"{each.asset}: {line}" for each in new for line in cautions(connection, specs[each.asset], each)]


@app.callback(invoke_without_command=True)
def logbook(
    context: typer.Context,
    config: ConfigOption = DEFAULT_CONFIG,
    asset: Annotated[str | None, typer.Option(help="Only this one's entries.")] = None,
) -> None:
    """List the logbook: cleanings, exclusions, healthy periods, new sensors and false alarms."""
    context.obj = config
    if context.invoked_subcommand is not None:
        return
    from heatwatch.monitor.engine.messages import signed
    from heatwatch.monitor.errors import excerpt, nearest
    from heatwatch.monitor.times import iso

    loaded, lines = load_config(config), []
    if asset and asset not in (specs := _specs(loaded)):
        warn([f"No asset '{excerpt(asset)}' is watched. {nearest(asset, specs)}"])
    for entry in (each for each in _entries(loaded) if asset in (None, each.asset)):
        what = [str(entry.id), entry.asset, entry.entry, entry.signal, iso(entry.start)]
        what += [f"to {iso(entry.end)}" if entry.end else "", "with a new baseline" if entry.relearn else ""]
        line = " ".join(filter(None, what)) + (f", entered {iso(entry.made // 10**6 * 10**6)}." if entry.made else ".")
        line = signed(line, entry.by, entry.note) + (" (Waiting for the service.)" if entry.is_waiting else "")
        lines.append(f"{line} ({signed('Undone.', entry.undone.by, entry.undone.note)})" if entry.undone else line)
    print("\n".join(excerpt(line, 2000) for line in lines) or "The logbook is empty.")


@app.command()
def add(
    context: typer.Context,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="With asset, entry, start, end, signal and note.")],
    by: By = "",
    config: OwnConfig = None,
) -> None:
    """Add a file's entries, and judge the past again. Those that the logbook has already are passed over."""
    from dataclasses import replace

    from heatwatch.monitor.commands.logbook import additions, without_undone
    from heatwatch.monitor.intake.logs import logbook_file

    loaded = load_config(config or context.obj)
    entries = logbook_file.read(file, specs := _specs(loaded), loaded.site.zone)
    entries, passed_over = without_undone(_entries(loaded), entries)
    warn(passed_over)
    if entries:
        warn(_cautions(loaded, specs, entries))
        give(loaded, additions(specs, [replace(entry, by=entry.by or by) for entry in entries]))
    else:
        print(f"{file} has no entries to add.")


@app.command()
def undo(
    context: typer.Context,
    number: Annotated[int, typer.Argument(metavar="ID", help="The first number on its line in the list.")],
    note: Note = "",
    by: By = "",
    config: OwnConfig = None,
) -> None:
    """Take an entry back. The results become what they would have been without it."""
    from heatwatch.monitor.commands.logbook import undoing

    loaded = load_config(config or context.obj)
    give(loaded, dict([undoing(_entries(loaded), number, by, note)]))


@app.command()
def cancel(context: typer.Context, config: OwnConfig = None) -> None:
    """Cancel the entries and imports that are waiting, or still being worked on."""
    from heatwatch.monitor.cli.history import refuse_a_cluster
    from heatwatch.monitor.store import commands, database

    loaded = load_config(config or context.obj)
    refuse_a_cluster(loaded, "logbook cancel")
    with database.visit(loaded.site.data_dir, write=True) as connection:
        names = [name for number, name, _ in commands.waiting(connection) if commands.cancel(connection, number)]
    print(f"Cancelled for {', '.join(dict.fromkeys(names))}." if names else "Nothing is waiting.")
