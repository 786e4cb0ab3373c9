"""Commands that change an asset's past. They work whether or not the service is running."""

import sys
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from heatwatch.monitor.cli.common import (
    DEFAULT_CONFIG,
    By,
    ConfigOption,
    ConfigPath,
    Note,
    load_config,
    moment,
    reach_client,
    span,
)
from heatwatch.monitor.cli.logs import Logbook, Period, Start, WeatherFile, progress_bar, read_logs, read_weather, warn
from heatwatch.monitor.cli.preparing import compile_beside, prepare_models
from heatwatch.monitor.errors import InputError
from heatwatch.monitor.process import wall_clock

if TYPE_CHECKING:
    from heatwatch.models.core.kind import Floats
    from heatwatch.monitor.config.loading import Config
    from heatwatch.monitor.engine.records import Command
    from heatwatch.monitor.intake.logs.influx_history import Selection
    from heatwatch.monitor.store.commands import Outcome

_MOST_SHOWN = 30  # lines of a fleet
_PATIENCE = 3.0  # s for a running service to take a command


def import_(
    config: ConfigPath,
    logs: Annotated[
        list[Path] | None, typer.Argument(metavar="LOG...", help="In any format that replay reads.")
    ] = None,
    start: Start = None,
    period: Period = None,
    logbook: Logbook = None,
    weather: WeatherFile = None,
    replace: Annotated[
        bool, typer.Option("--replace", help="Where the store has values too, the log's count.")
    ] = False,
    influxdb: Annotated[bool, typer.Option("--influxdb", help="Read the raw signals from InfluxDB.")] = False,
    database: Annotated[
        str | None, typer.Option(help="Its database or bucket, or DB/POLICY. [default: the configured]")
    ] = None,
    measurement: Annotated[list[str] | None, typer.Option(help="May be repeated. [default: all]")] = None,
    where: Annotated[list[str] | None, typer.Option(metavar="TAG=VALUE", help="May be repeated.")] = None,
    since: Annotated[str | None, typer.Option("--from", help="With --influxdb. [default: its first point]")] = None,
    until: Annotated[str | None, typer.Option("--to", help="With --influxdb. [default: its last point]")] = None,
) -> None:
    """Put history into the live store, and judge everything as one replay would."""
    import tempfile

    loaded = load_config(config)
    refuse_a_cluster(loaded, "import")
    given = {"--database": database, "--measurement": measurement, "--where": where, "--from": since, "--to": until}
    if not influxdb and (ignored := [option for option, value in given.items() if value]):
        raise InputError(f"{ignored[0]} needs --influxdb")
    if not (logs or influxdb):
        raise InputError("name the logs to import, or give --influxdb")
    if influxdb and loaded.site.influxdb is None:
        raise InputError(f"--influxdb needs 'influxdb' in {config}")
    kinds = [spec.kind for spec in loaded.assets.values()]
    prepare_models(kinds)
    compile_beside(kinds)
    from heatwatch.monitor.commands import importing
    from heatwatch.monitor.commands.logbook import known_entries, known_specs, without_undone
    from heatwatch.monitor.intake.logs import logbook_file
    from heatwatch.monitor.replay import compiling
    from heatwatch.monitor.setup import checkup

    forecasts = read_weather(loaded, weather)
    weather_since = None if forecasts is None else round(forecasts[0].min() * 1e6)
    with tempfile.TemporaryDirectory(prefix="heatwatch-") as scratch:
        paths = list(logs or ())
        if influxdb and loaded.site.influxdb is not None:
            from heatwatch.monitor.intake.logs.influx_history import download

            selection = _selection(loaded, database, measurement or [], where or [], since, until)
            with progress_bar("Downloading", also_in_a_log=True) as progress:
                paths += download(loaded.site.influxdb, selection, Path(scratch), progress)
        with read_logs(loaded, paths, start, period) as read:
            print("How the logs were read:", *(f"  {line}" for line in read.describe()[:_MOST_SHOWN]), sep="\n")
            if compiling.is_needed(logged := {spec.kind for spec, _ in read.spools.values()}):
                compiling.compile_models(logged)
            warnings = checkup.likely_mistakes(read) + read.warnings + read.heavy_losses()
            specs = known_specs(loaded) | {name: spec for name, (spec, _) in read.spools.items()}
            entries = logbook_file.read(logbook, specs, loaded.site.zone) if logbook else []
            entries, passed_over = without_undone(known_entries(loaded), entries)
            with importing.staged(loaded, read, replace, entries, weather_since) as commands:
                carry_out(loaded, commands, "Importing", forecasts)
    warn(warnings + passed_over)


def _selection(
    config: "Config",
    database: str | None,
    measurements: list[str],
    where: list[str],
    since: str | None,
    until: str | None,
) -> "Selection":
    from heatwatch.monitor.intake.logs.influx_history import Selection

    for condition in where:
        if "=" not in condition[1:]:
            raise InputError(f"--where: write '{condition}' as TAG=VALUE")
    return Selection(database, measurements, dict(each.split("=", 1) for each in where), *span(since, until, config))


def relearn(
    asset: Annotated[str, typer.Argument(metavar="ASSET")],
    since: Annotated[list[str] | None, typer.Option("--from", help="The start of a healthy period.")] = None,
    until: Annotated[list[str] | None, typer.Option("--to", help="Its end. Repeat both for more periods.")] = None,
    note: Note = "",
    by: By = "",
    config: ConfigOption = DEFAULT_CONFIG,
) -> None:
    """Learn from stored steps, and judge all of them again. Without dates: from the configured baseline."""
    from heatwatch.monitor.engine.records import Command

    loaded = load_config(config)
    if len(since or ()) != len(until or ()):
        raise InputError("give a --to for each --from")
    dates = zip(since or (), until or (), strict=True)
    periods = tuple((moment(first, "--from", loaded), moment(last, "--to", loaded)) for first, last in dates)
    refuse_a_cluster(loaded, "relearn")
    give(loaded, {asset: Command("relearn", wall_clock(), note=note, periods=periods, by=by)})


def mend(asset: Annotated[str, typer.Argument(metavar="ASSET")], config: ConfigOption = DEFAULT_CONFIG) -> None:
    """Take an asset's readings from the future out of the store. Check this machine's clock first."""
    from heatwatch.monitor.engine.records import Command

    refuse_a_cluster(loaded := load_config(config), "mend")
    give(loaded, {asset: Command("mend", wall_clock())})


def export(
    config: ConfigPath,
    out: Annotated[Path, typer.Option(help="The folder for the files, or NAME.xlsx for one workbook.")] = Path("out"),
    start: Annotated[str | None, typer.Option("--from", help="A date or a time. [default: the first step]")] = None,
    end: Annotated[str | None, typer.Option("--to", help="Up to, and not including, this one. [default: all]")] = None,
) -> None:
    """Write the live store's results and logbook as CSV files and report.html, as a replay does."""
    from heatwatch.monitor.times import LATEST

    loaded = load_config(config)
    first, last = span(start, end, loaded)
    period = first or 0, last or LATEST
    prepare_models()
    from heatwatch.monitor.commands.export import export as write
    from heatwatch.monitor.outputs.files import ResultFiles
    from heatwatch.monitor.web.report import stored_report

    if out.suffix.lower() == ".xlsx":
        import tempfile

        from heatwatch.monitor.web.workbook import write_workbook

        out.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".heatwatch-", dir=out.parent) as scratch:
            with ResultFiles(Path(scratch) / "files") as files:
                count = write(loaded, files, *period)
            write_workbook(loaded, files.out, out, period[1])
        print(f"Wrote the results of {count} asset(s) to {out}")
        return
    site = loaded.site
    with ResultFiles(out) as files:
        count = write(loaded, files, *period, lambda history, specs: stored_report(history, specs, site, *period))
    print(f"Wrote the results of {count} asset(s) and alerts.csv to {out}\nReport: {out / 'report.html'}")


def backup(config: ConfigPath, out: Annotated[Path, typer.Option(help="The copy to make.")]) -> None:
    """Copy the store, also while the service runs."""
    from heatwatch.monitor.store import database

    database.backup(load_config(config).site.data_dir, out)
    print(f"Wrote {out}. To restore it, put it in an empty data_dir as {database.FILE_NAME}.")


def queue(config: "Config", asset: str, command: "Command") -> None:
    """For the service. Wait a little for it to be done."""
    from heatwatch.monitor.store import commands, database

    if config.site.kafka is not None:
        is_done = reach_client(config).submit(asset, command, _PATIENCE)
        return print("Done." if is_done else "Recorded. It takes effect when the asset's worker reaches it.")
    with database.visit(config.site.data_dir, write=True) as connection:
        number = commands.submit(connection, asset, command)
    deadline = time.monotonic() + _PATIENCE
    while time.monotonic() < deadline:
        time.sleep(0.1)
        with database.visit(config.site.data_dir) as connection:
            if (outcome := commands.outcome(connection, number)).error:
                raise InputError(outcome.error)
        if outcome.is_done:
            return print("Done.")
    return print("Recorded. It takes effect when the service next runs.")


def give(config: "Config", commands: "dict[str, Command]") -> None:
    """Commands that may judge the past again. Without a running service, this process does that."""
    from heatwatch.monitor.store import database

    if config.site.kafka is not None:
        client = reach_client(config)
        for asset, command in commands.items():  # all or none
            client.checked(asset, command)
        for asset, command in commands.items():
            queue(config, asset, command)
        return
    with database.visit(config.site.data_dir):  # there must be a store
        prepare_models()
    carry_out(config, commands, "Judging again")


def refuse_a_cluster(config: "Config", command: str) -> None:
    if config.site.kafka is not None:
        raise InputError(
            f"'{command}' needs the store of a single process, and a cluster keeps no steps. "
            "Run it with a configuration that has no 'kafka', and then 'heatwatch migrate'"
        )


def carry_out(config: "Config", commands: "dict[str, Command]", label: str, forecasts: "Floats | None" = None) -> None:
    from heatwatch.monitor.live import long_commands

    said = {""}

    def follow(outcome: "Outcome") -> None:
        progress(outcome.share)
        if outcome.text not in said:
            said.add(outcome.text)
            warn([f"{outcome.text} Ctrl-C cancels."])

    try:
        with progress_bar(label, also_in_a_log=True) as progress:
            done = long_commands.carry_out(config, commands, follow, forecasts)
    except KeyboardInterrupt:
        print("Cancelled. Each asset is as before, or finished.", file=sys.stderr)
        raise typer.Exit(130) from None
    lines = [f"{name}: {outcome.text}" for name, outcome in done.outcomes.items() if not outcome.error]
    for line in lines[:_MOST_SHOWN]:
        print(line)
    if len(lines) > _MOST_SHOWN:
        print(f"... and {len(lines) - _MOST_SHOWN:,} more.")
    warn(
        [
            f"{name} lacks some rows ({problem}); the service will send them."
            for name, problem in done.undelivered.items()
        ]
    )
    if errors := [outcome.error for outcome in done.outcomes.values() if outcome.error]:
        raise InputError("\n".join(errors[:_MOST_SHOWN]))
