"""Commands with which people answer alerts. They work whether or not the service is running."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from heatwatch.monitor.cli.common import (
    DEFAULT_CONFIG,
    By,
    ConfigOption,
    Note,
    OwnConfig,
    load_config,
    moment,
    records_of,
    seconds,
)
from heatwatch.monitor.cli.history import give, queue
from heatwatch.monitor.cli.logs import warn_of_ignored
from heatwatch.monitor.errors import InputError
from heatwatch.monitor.process import wall_clock

if TYPE_CHECKING:
    from heatwatch.monitor.config.loading import Config

app = typer.Typer(rich_markup_mode=None)
Asset = Annotated[str, typer.Argument(metavar="ASSET")]
Alert = Annotated[str, typer.Argument(metavar="ALERT", help="Such as fouling.")]


def cleaned(
    asset: Asset,
    at: Annotated[str | None, typer.Option(help="When it was cleaned. [default: now]")] = None,
    relearn: Annotated[bool, typer.Option("--relearn", help="Learn a new baseline, as after a rebuild.")] = False,
    undo: Annotated[bool, typer.Option("--undo", help="Take back the cleaning of --at, or the last one.")] = False,
    note: Note = "",
    by: By = "",
    config: ConfigOption = DEFAULT_CONFIG,
) -> None:
    """Record a cleaning: clear the asset's alert and start a new cycle."""
    from heatwatch.monitor.engine.records import Command

    loaded = load_config(config)
    when = moment(at, "--at", loaded) if at else None
    if undo and relearn:
        raise InputError("give either --undo or --relearn")
    command = Command(
        "undo_cleaning" if undo else "cleaned", wall_clock(), time=when, relearn=relearn, note=note, by=by
    )
    if undo or at:
        give(loaded, {asset: command})
    else:
        queue(loaded, asset, command)


def _config(context: typer.Context, own: Path | None) -> "Config":
    return load_config(own or context.obj)


def _line(alert: dict[str, Any]) -> str:
    parts = ["{asset} {alert} ({severity}) since {since}".format(**alert)]
    if alert["acknowledged"]:
        parts.append("acknowledged")
    if alert["shelved_until"]:
        parts.append(f"shelved until {alert['shelved_until']}")
    return f"{', '.join(parts)}: {alert['message']}"


@app.callback(invoke_without_command=True)
def alerts(
    context: typer.Context,
    config: ConfigOption = DEFAULT_CONFIG,
    history: Annotated[bool, typer.Option("--history", help="Show the last 100 events instead.")] = False,
    sent: Annotated[bool, typer.Option("--sent", help="Show the last 100 that were meant for receivers.")] = False,
) -> None:
    """List the alerts that stand; acknowledge or shelve one."""
    context.obj = config
    if context.invoked_subcommand is not None:
        return
    from heatwatch.monitor.errors import excerpt
    from heatwatch.monitor.web.views import standing

    with records_of(load_config(config)) as records:
        if history or sent:
            events = records.sent(100) if sent else sorted(records.alerts(most=100), key=lambda event: event.time)
            lines = ["{time} {asset} {alert} {event}: {message}".format(**event.columns()) for event in events]
        else:
            lines = [_line(alert) for alert in standing(records.books().values())]
    print("\n".join(excerpt(line, 1000) for line in lines) or "No alerts.")


@app.command()
def ack(
    context: typer.Context, asset: Asset, alert: Alert, note: Note = "", by: By = "", config: OwnConfig = None
) -> None:
    """Say that you have seen an alert."""
    from heatwatch.monitor.engine.records import Command

    queue(_config(context, config), asset, Command("acknowledge", wall_clock(), alert, note=note, by=by))


@app.command()
def shelve(
    context: typer.Context,
    asset: Asset,
    alert: Alert,
    duration: Annotated[str | None, typer.Option("--for", help="How long. [default: 8 h]")] = None,
    until: Annotated[str | None, typer.Option(help="A time, in place of --for.")] = None,
    note: Note = "",
    by: By = "",
    config: OwnConfig = None,
) -> None:
    """Silence an alert for a while. If it still stands then, it is sent again."""
    from heatwatch.monitor.engine.records import Command

    loaded = _config(context, config)
    warn_of_ignored({"--for": until and duration}, "with --until")
    end = (
        moment(until, "--until", loaded)
        if until
        else wall_clock() + round(seconds(duration or "8 h", "--for", "8 h") * 1e6)
    )
    if end <= wall_clock():
        raise InputError(f"--until: '{until}' has passed")
    queue(loaded, asset, Command("shelve", wall_clock(), alert, end, note=note, by=by))


@app.command()
def unshelve(context: typer.Context, asset: Asset, alert: Alert, config: OwnConfig = None) -> None:
    """End a shelving now."""
    from heatwatch.monitor.engine.records import Command

    queue(_config(context, config), asset, Command("unshelve", wall_clock(), alert))
