"""Commands with which people answer alerts. They work whether or not the service is running."""

import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from heatwatch.monitor.cli.common import DEFAULT_CONFIG, ConfigOption, load_config, moment, reach_cluster, seconds
from heatwatch.monitor.cli.history import rebuild
from heatwatch.monitor.cli.logs import warn_of_ignored
from heatwatch.monitor.errors import InputError

if TYPE_CHECKING:
    from heatwatch.monitor.cluster.desk import Desk
    from heatwatch.monitor.config.loading import Config
    from heatwatch.monitor.engine.alerts import AlertBook
    from heatwatch.monitor.engine.records import AlertEvent, Command

app = typer.Typer(rich_markup_mode=None)
Asset = Annotated[str, typer.Argument(metavar="ASSET")]
Alert = Annotated[str, typer.Argument(metavar="ALERT", help="Such as fouling.")]
Note = Annotated[str, typer.Option(help="For the audit trail.")]
_PATIENCE = 3.0  # s for a running service to take a command


def _now() -> int:
    return time.time_ns() // 1000


def _submit(config: "Config", asset: str, command: "Command") -> None:
    from dataclasses import replace

    from heatwatch.monitor.store.commands import checked_note

    command = replace(command, note=checked_note(command.note))
    if config.site.kafka is None:
        is_done, when = _submit_to_store(config, asset, command), "the service next runs"
    else:
        is_done, when = _desk(config).submit(asset, command, _PATIENCE), "the asset's worker reaches it"
    print("Done." if is_done else f"Recorded. It takes effect when {when}.")


def _desk(config: "Config") -> "Desk":
    cluster = reach_cluster(config)
    from heatwatch.monitor.cluster.desk import Desk

    return Desk(config, cluster)


def _books(config: "Config") -> "dict[str, AlertBook]":
    from heatwatch.monitor.store import database
    from heatwatch.monitor.store.history import History

    if config.site.kafka is not None:
        return _desk(config).books()
    with database.visit(config.site.data_dir) as connection:
        return History(connection).books()


def _events(config: "Config", most: int) -> "list[AlertEvent]":
    from heatwatch.monitor.store import database
    from heatwatch.monitor.store.history import History

    if config.site.kafka is not None:
        return _desk(config).alerts(most)
    with database.visit(config.site.data_dir) as connection:
        return History(connection).alerts(most=most)


def _submit_to_store(config: "Config", asset: str, command: "Command") -> bool:
    from heatwatch.monitor.store import database
    from heatwatch.monitor.store.history import History

    with database.visit(config.site.data_dir, write=True) as connection:
        number = History(connection).submit(asset, command)
    deadline = time.monotonic() + _PATIENCE
    while time.monotonic() < deadline:
        time.sleep(0.1)
        with database.visit(config.site.data_dir) as connection:
            if all(waiting != number for waiting, _, _ in History(connection).commands()):
                return True
    return False


def cleaned(
    asset: Asset,
    at: Annotated[str | None, typer.Option(help="When it was cleaned. [default: now]")] = None,
    relearn: Annotated[bool, typer.Option("--relearn", help="Learn a new baseline, as after a rebuild.")] = False,
    undo: Annotated[bool, typer.Option("--undo", help="Take back the cleaning of --at, or the last one.")] = False,
    note: Note = "",
    config: ConfigOption = DEFAULT_CONFIG,
) -> None:
    """Record a cleaning: clear the asset's alert and start a new cycle."""
    from heatwatch.monitor.engine.records import Command

    loaded = load_config(config)
    when = moment(at, "--at", loaded) if at else None
    if undo and relearn:
        raise InputError("give either --undo or --relearn")
    if undo:
        rebuild(loaded, asset, Command("undo_cleaning", _now(), time=when, note=note), "cleaned --undo")
    else:
        _submit(loaded, asset, Command("cleaned", _now(), time=when, relearn=relearn, note=note))


def _config(context: typer.Context, own: Path | None) -> "Config":
    return load_config(own or context.obj)


OwnConfig = Annotated[Path | None, typer.Option("--config", "-c", help="The configuration file.")]


@app.callback(invoke_without_command=True)
def alerts(
    context: typer.Context,
    config: ConfigOption = DEFAULT_CONFIG,
    history: Annotated[bool, typer.Option("--history", help="Show the last 100 events instead.")] = False,
) -> None:
    """List the alerts that stand; acknowledge or shelve one."""
    context.obj = config
    if context.invoked_subcommand is not None:
        return
    from heatwatch.monitor.errors import excerpt
    from heatwatch.monitor.web.views import standing

    loaded = load_config(config)
    if history:
        lines = ["{time} {asset} {alert} {event}: {message}".format(**e.columns()) for e in _events(loaded, 100)]
    else:
        lines = [
            "{asset} {alert} ({severity}) since {since}".format(**alert)
            + ", acknowledged" * alert["acknowledged"]
            + f", shelved until {alert['shelved_until']}" * bool(alert["shelved_until"])
            + f": {alert['message']}"
            for alert in standing(_books(loaded).values())
        ]
    print("\n".join(excerpt(line, 1000) for line in lines) or "No alerts.")


@app.command()
def ack(context: typer.Context, asset: Asset, alert: Alert, note: Note = "", config: OwnConfig = None) -> None:
    """Say that you have seen an alert."""
    from heatwatch.monitor.engine.records import Command

    _submit(_config(context, config), asset, Command("acknowledge", _now(), alert, note=note))


@app.command()
def shelve(
    context: typer.Context,
    asset: Asset,
    alert: Alert,
    duration: Annotated[str | None, typer.Option("--for", help="How long. [default: 8 h]")] = None,
    until: Annotated[str | None, typer.Option(help="A time, in place of --for.")] = None,
    note: Note = "",
    config: OwnConfig = None,
) -> None:
    """Silence an alert for a while. If it still stands then, it is sent again."""
    from heatwatch.monitor.engine.records import Command

    loaded = _config(context, config)
    warn_of_ignored({"--for": until and duration}, "with --until")
    end = (
        moment(until, "--until", loaded) if until else _now() + round(seconds(duration or "8 h", "--for", "8 h") * 1e6)
    )
    if end <= _now():
        raise InputError(f"--until: '{until}' has passed")
    _submit(loaded, asset, Command("shelve", _now(), alert, end, note=note))


@app.command()
def unshelve(context: typer.Context, asset: Asset, alert: Alert, config: OwnConfig = None) -> None:
    """End a shelving now."""
    from heatwatch.monitor.engine.records import Command

    _submit(_config(context, config), asset, Command("unshelve", _now(), alert))
