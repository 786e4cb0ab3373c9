"""Commands that read or write logs and result files."""

import re
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from heatwatch.monitor.cli.common import ConfigPath, amount, load_config, moment, seconds
from heatwatch.monitor.cli.preparing import prepare_models
from heatwatch.monitor.errors import InputError
from heatwatch.monitor.process import run_async

if TYPE_CHECKING:
    from heatwatch.models.core.kind import Floats
    from heatwatch.monitor.config.loading import Config
    from heatwatch.monitor.demo.playback import Source
    from heatwatch.monitor.intake.logs.collect import Logs
    from heatwatch.monitor.outputs.base import Destination
    from heatwatch.monitor.web.report import Findings

Start = Annotated[str | None, typer.Option(help="When a log without dates began.")]
Period = Annotated[str | None, typer.Option(help="Between the rows of a log without times, such as '1 min'.")]
Logbook = Annotated[Path | None, typer.Option(help="Cleanings, exclusions and the like: see docs/logbook.md.")]
WeatherFile = Annotated[Path | None, typer.Option(help="Weather forecasts: issued, time, temperature (°C).")]
_MOST_SAMPLES = 20_000_000
_BETWEEN_LINES = 5.0  # s
_USUAL_QUEUE = 1000  # messages that Mosquitto and EMQX hold for a subscriber by default


@contextmanager
def progress_bar(label: str, also_in_a_log: bool = False) -> Iterator[Callable[[float], None]]:
    if not sys.stderr.isatty():
        yield _progress_lines(label) if also_in_a_log else lambda share: None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(label, total=1)
        yield lambda share: bar.update(task, completed=share)


def _progress_lines(label: str) -> Callable[[float], None]:
    last_said = time.monotonic()

    def say(share: float) -> None:
        nonlocal last_said
        if time.monotonic() - last_said >= _BETWEEN_LINES:
            last_said = time.monotonic()
            print(f"{label}: {100 * share:.0f} %", file=sys.stderr)

    return say


def warn(lines: list[str]) -> None:
    sys.stdout.flush()
    for line in lines[:30]:
        print(f"WARNING: {line}", file=sys.stderr)


def warn_of_ignored(options: Mapping[str, object], cause: str) -> None:
    warn([f"{option} has no effect {cause}." for option, value in options.items() if value])


@contextmanager
def read_logs(config: "Config", paths: list[Path], start: str | None, period: str | None) -> Iterator["Logs"]:
    import tempfile
    from dataclasses import replace

    from heatwatch.monitor import times
    from heatwatch.monitor.intake.logs.collect import Logs
    from heatwatch.monitor.outputs.aside import in_scratch

    given: dict[str, object] = {"start": times.iso(moment(start, "--start", config))} if start else {}
    given |= {"period": seconds(period, "--period")} if period else {}
    specs = {
        name: replace(spec, entry=spec.entry.model_copy(update={"time": spec.entry.time.model_copy(update=given)}))
        for name, spec in config.assets.items()
    }
    with tempfile.TemporaryDirectory(prefix="heatwatch-") as scratch:
        with progress_bar("Reading") as progress, in_scratch(Path(scratch)):
            logs = Logs(specs, Path(scratch)).read(paths, progress)
        yield logs


def read_weather(config: "Config", path: Path | None) -> "Floats | None":
    if path is None:
        return None
    from heatwatch.monitor.intake.weather import rows

    if not any(spec.forecast for spec in config.assets.values()):
        raise InputError("--weather needs an asset of the kind load, or one with the key 'forecast'")
    return rows.of_file(path, config.site.zone)


def replay(
    config: ConfigPath,
    logs: Annotated[list[Path], typer.Argument(metavar="LOG...", help="CSV, JSON Lines, Parquet, xlsx, gzip or zip.")],
    out: Annotated[Path | None, typer.Option(help="The folder for the results and report.html. [default: out]")] = None,
    labels: Annotated[Path | None, typer.Option(help="Known events to score the alerts against.")] = None,
    logbook: Logbook = None,
    weather: WeatherFile = None,
    start: Start = None,
    period: Period = None,
    influxdb: Annotated[bool, typer.Option("--influxdb", help="Also write to InfluxDB, under a run tag.")] = False,
    run: Annotated[str | None, typer.Option(help="The run tag. [default: replay-<time>]")] = None,
    notify: Annotated[bool, typer.Option("--notify", help="Also send the alerts to the receivers.")] = False,
    publish: Annotated[bool, typer.Option("--publish", help="Play the logs onto the broker instead.")] = False,
    speed: Annotated[float, typer.Option(min=0, help="With --publish: times faster than life; 0 is at once.")] = 0,
) -> None:
    """Run logs through the engine, and report what it finds."""
    loaded = load_config(config)
    site = loaded.site
    if publish:
        others = {
            "--out": out,
            "--labels": labels,
            "--logbook": logbook,
            "--weather": weather,
            "--influxdb": influxdb,
            "--notify": notify,
            "--run": run,
        }
        warn_of_ignored(others, "with --publish")
    else:
        warn_of_ignored({"--speed": speed}, "without --publish")
        warn_of_ignored({"--run": run and not influxdb}, "without --influxdb")
    for option, key, wanted in (("--influxdb", "influxdb", influxdb), ("--notify", "notify", notify)):
        if wanted and not getattr(site, key):
            raise InputError(f"{option} needs '{key}' in {config}")
    run = run or time.strftime("replay-%Y%m%dT%H%M%SZ", time.gmtime())
    if run == "live" or not re.fullmatch(r"[\w .:-]+", run):
        raise InputError("--run takes letters, digits, spaces and . : - _, and must not be 'live'")
    prepare_models(spec.kind for spec in loaded.assets.values())
    if publish:
        with read_logs(loaded, logs, start, period) as read:
            _publish(loaded, [(name, spec, read.readings(name)) for name, (spec, _) in read.spools.items()], speed)
            warn(read.warnings + read.heavy_losses())
        return
    from heatwatch.monitor.replay.judging import on_every_core

    with on_every_core(loaded.assets, logs) as judges, read_logs(loaded, logs, start, period) as read:
        from heatwatch.monitor.commands import daily
        from heatwatch.monitor.outputs.files import ResultFiles
        from heatwatch.monitor.replay import labels as scoring
        from heatwatch.monitor.replay.run import WARNINGS, Replay, logbook_of
        from heatwatch.monitor.web.report import findings_of, plan_of, write_report

        known = scoring.read_labels(labels, read.spools, site.zone) if labels else None
        entries = logbook_of(logbook, read, site.zone) if logbook else []
        forecasts = read_weather(loaded, weather)
        out = out or Path("out")
        with ResultFiles(out) as files:
            files.spare([*logs, *filter(None, [labels, logbook, weather])], read.spools)
            job = Replay(read, files, _outputs(loaded, read, run if influxdb else None, notify), entries, forecasts)
            with progress_bar("Replaying") as progress:
                job.run(progress, judges)
            findings, sections = findings_of(job, site), job.sections()
            if known is not None:
                outcomes = scoring.score(known, job.events)
                files.write_table("score.csv", scoring.HEADER, (outcome.row() for outcome in outcomes))
                sections["Against the labels"] = scoring.summary(outcomes)
            write_report(files.folder / "report.html", findings, sections, plan_of(daily.replayed(job), site))
    warnings = sections.pop(WARNINGS, [])
    _summarise(findings, sections)
    print(f"\nReport: {out / 'report.html'}")
    if influxdb:
        print(f"InfluxDB: run = {run}")
    warn(warnings)


def _outputs(config: "Config", logs: "Logs", run: str | None, notify: bool) -> list["Destination"]:
    outputs: list[Destination] = []
    if run and config.site.influxdb:
        from heatwatch.monitor.outputs.influx import Influx

        outputs.append(Influx(config.site.influxdb, {name: spec for name, (spec, _) in logs.spools.items()}, run))
    if notify:
        from heatwatch.monitor.outputs.notify import notifiers

        outputs += notifiers(config.site.notify, config.site.web.public_url, config.site.units)
    return outputs


def _summarise(findings: list["Findings"], sections: dict[str, list[str]]) -> None:
    from collections import Counter

    for title, lines in sections.items():
        print(f"{title}:", *(f"  {line}" for line in lines[:30]), sep="\n")
    for each in findings[:10]:
        print(f"\n{each.asset.name}: {each.card.verdict}\n  {each.period}")
        raised = [event for event in each.events if event.event == "raised"]
        shown = [event for event in each.events if event.alert != "no_data"][-6:]
        tally = ", ".join(f"{count} {alert}" for alert, count in Counter(event.alert for event in raised).items())
        lines = [
            " ".join(each.sentences),
            "; ".join(f"{label}: {value}" for label, value in each.facts),
            *map(each.formats.prose, each.notes),
            f"Alerts: {tally or 'none'}",
        ]
        lines += [
            f"  {each.formats.moment(event.time)}: {event.alert} {event.event}: {each.formats.prose(event.message)}"
            for event in shown
        ]
        print(*(f"  {line}" for line in lines if line), sep="\n")
    if len(findings) > 10:
        print(f"\n... and {len(findings) - 10} more assets, none of them worse.")


def _publish(config: "Config", sources: list["Source"], speed: float) -> None:
    from heatwatch.monitor.config.broker import Broker
    from heatwatch.monitor.demo import playback

    broker = Broker.of(config.site.broker)
    count = run_async(playback.publish(broker, playback.messages(sources), speed))
    print(f"Published {count:,} messages to {broker}")
    if count > _USUAL_QUEUE:
        dropped = (
            f"The broker may have dropped some of them without a word: most hold only {_USUAL_QUEUE:,} messages for a "
            "subscriber that is behind. And a service sets aside readings that are older than its latest. "
            "To give it history, use 'heatwatch import'."
        )
        warn([dropped])


def simulate(
    config: Annotated[
        Path | None, typer.Argument(metavar="[CONFIG]", help="[default: one heat exchanger, hx1]")
    ] = None,
    out: Annotated[Path | None, typer.Option(help="The CSV log to write.")] = None,
    publish: Annotated[bool, typer.Option("--publish", help="Publish to the configured broker.")] = False,
    duration: Annotated[str | None, typer.Option(help="[default: four baselines]")] = None,
    period: Annotated[str | None, typer.Option(help="Between readings. [default: from step and baseline]")] = None,
    loss: Annotated[str, typer.Option(help="Reached at the end; '0 %' stays healthy.")] = "30 %",
    fault_start: Annotated[str | None, typer.Option(help="After the start. [default: 1.25 baselines]")] = None,
    start: Annotated[str | None, typer.Option(help="[default: so that it ends now]")] = None,
    speed: Annotated[float, typer.Option(min=0, help="With --publish: times faster than life; 0 is at once.")] = 0,
    seed: Annotated[int, typer.Option(min=0)] = 0,
    force: Annotated[bool, typer.Option("--force", help="Replace --out even if it is not a simulation.")] = False,
) -> None:
    """Simulate the configured assets, into a log or onto a broker."""
    if out is None and not publish:
        raise InputError("say where the readings go: --out FILE, --publish, or both")
    warn_of_ignored({"--speed": speed and not publish}, "without --publish")
    warn_of_ignored({"--force": force and out is None}, "without --out")
    from heatwatch.monitor.config.loading import parse

    loaded = load_config(config) if config else parse("assets: {hx1: {kind: heat_exchanger}}", Path("default"))
    final_loss = amount(loss, "--loss", "", "30 %")
    if not 0 <= final_loss <= 0.9:
        raise InputError(f"--loss: '{loss}' is not between 0 and 90 %")
    prepare_models()
    from heatwatch.models.core.kind import Plan
    from heatwatch.monitor.demo import playback, simulation
    from heatwatch.monitor.engine.averaging import choose_step
    from heatwatch.monitor.outputs.aside import simulated_aside

    sources = []
    for number, spec in enumerate(loaded.assets.values()):
        baseline = spec.settings.baseline
        length = seconds(duration, "--duration", "30 d") if duration else 4 * baseline
        usual = min(choose_step(baseline / 5000, 0), spec.entry.step or spec.kind.longest_step)
        spacing = seconds(period, "--period") if period else usual
        if not 2 <= length / spacing <= length / min(spacing, 120) <= _MOST_SAMPLES:
            raise InputError(f"--duration and --period must give between 2 and {_MOST_SAMPLES:,} readings")
        onset = amount(fault_start, "--fault-start", "s", "20 d") if fault_start else min(1.25 * baseline, length / 2)
        began = moment(start, "--start", loaded) if start else round((time.time() - length) // 60 * 60e6)
        sources += simulation.simulate(spec, Plan(length, spacing, onset, final_loss, seed + number), began)
    if out is not None:
        with simulated_aside(out, force) as aside:
            count = playback.write_log(aside, sources)
        print(f"Wrote {count:,} rows to {out}")
    if publish:
        _publish(loaded, sources, speed)
