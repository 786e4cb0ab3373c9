"""Commands that make and check a configuration."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from heatwatch.monitor.cli.common import DEFAULT_CONFIG, ConfigPath, load_config, seconds
from heatwatch.monitor.cli.logs import Period, Start, read_logs
from heatwatch.monitor.cli.preparing import prepare_models
from heatwatch.monitor.errors import InputError, ServiceError, about, excerpt, nearest
from heatwatch.monitor.process import run_async, wall_clock

if TYPE_CHECKING:
    from heatwatch.monitor.config.loading import Config
    from heatwatch.monitor.setup.survey import Survey


def init(
    source: Annotated[str, typer.Argument(metavar="LOG_OR_BROKER", help="A log file, or mqtt://host:port.")],
    out: Annotated[Path, typer.Option(help="The configuration to write.")] = DEFAULT_CONFIG,
    topic: Annotated[str, typer.Option(help="With a broker: what to listen to.")] = "#",
    duration: Annotated[str, typer.Option(help="With a broker: for how long.")] = "30 s",
    kind: Annotated[str | None, typer.Option(help="The kind of equipment. [default: recognised]")] = None,
    signal: Annotated[
        list[str] | None, typer.Option(metavar="NAME=FIELD", help="A signal's field, if its name does not tell.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace an existing file.")] = False,
) -> None:
    """Write a configuration from a log, or by listening to a broker."""
    import re

    if out.exists() and not force:
        raise InputError(f"{out} exists; choose another --out, or add --force")
    prepare_models()
    from heatwatch.models.registry import BROKEN, KINDS
    from heatwatch.monitor.setup import first_config

    if kind is not None and kind not in KINDS:
        raise InputError(f"--kind: {BROKEN.get(kind) or f'{excerpt(kind)} is not known. {nearest(kind, KINDS)}'}")
    if not all("=" in pair for pair in signal or ()):
        raise InputError("--signal takes a signal's name and its field, as in hot_in=T1")
    given = dict(pair.split("=", 1) for pair in signal or ())
    if "://" in source:
        public = re.sub(r"(//[^/:@]*):[^/]*@", r"\1:${MQTT_PASSWORD}@", source)
        text = first_config.from_survey(_listen(source, topic, seconds(duration, "--duration")), kind, given, public)
    else:
        text = first_config.from_log(Path(source), kind, given)
    out.write_text(text, encoding="utf-8")
    print(f"{text.partition('# Not used:')[0]}\nWrote {out}")


def _listen(url: str, topic: str, duration: float) -> "Survey":
    import sys

    from heatwatch.monitor.config.broker import Broker
    from heatwatch.monitor.config.keys.connections import Mqtt
    from heatwatch.monitor.config.keys.types import Topic, checked
    from heatwatch.monitor.intake.messages.listening import overhear
    from heatwatch.monitor.setup.survey import survey_messages

    with about("the broker"):
        broker = Broker.of(checked(Mqtt, {"url": url}))
    with about("--topic"):
        checked(Topic, topic)
    print(f"Listening to {topic} at {broker} for {duration:g} s", file=sys.stderr)
    return survey_messages(run_async(overhear(broker, topic, duration, handles_signals=True)))


def check(
    config: ConfigPath,
    logs: Annotated[list[Path] | None, typer.Argument(metavar="[LOG]...", help="Logs to check it against.")] = None,
    start: Start = None,
    period: Period = None,
    notify: Annotated[bool, typer.Option("--notify", help="Send a test to every receiver.")] = False,
) -> None:
    """Check a configuration, and with a log its signals, units and heat balance."""
    loaded = load_config(config)
    prepare_models()
    from heatwatch.monitor.config.broker import Broker
    from heatwatch.monitor.history import preview
    from heatwatch.monitor.setup import checkup, networks

    Broker.of(loaded.site.broker)  # loads the certificates
    problems = []
    if logs:
        with read_logs(loaded, logs, start, period) as read:
            print(*read.describe(), *(f"WARNING: {line}" for line in (*read.heavy_losses(), *read.warnings)), sep="\n")
            for asset in read.spools:
                lines, found = checkup.against_logs(read, asset)
                print(*lines, sep="\n")
                problems += found
            problems = problems or networks.against_logs(read)
    else:
        print(*(line for spec in loaded.assets.values() for line in checkup.wiring(spec)), sep="\n")
    lines, untold = networks.review(loaded)
    for line in lines:
        print(line)
    problems += untold
    if effects := preview.effects(loaded):
        print("Effect on what has been learned:", *(f"  {line}" for line in effects), sep="\n")
    if problems:
        raise InputError("\n".join(problems))
    if notify:
        _test_receivers(loaded)
    print(f"{config}: no mistake found.")


def _test_receivers(config: "Config") -> None:

    from heatwatch.monitor.engine.records import AlertEvent
    from heatwatch.monitor.outputs.base import TryLaterError
    from heatwatch.monitor.outputs.notify import notifiers
    from heatwatch.monitor.store.history import SERVICE

    if not config.site.notify:
        raise InputError("--notify needs 'notify' in the configuration")
    test = AlertEvent(wall_clock(), SERVICE, "test", "raised", "info", "This is a test. Nothing needs doing.")
    failures = []
    for notifier in notifiers(config.site.notify, config.site.web.public_url):
        try:
            problem = run_async(notifier.deliver([test]))
        except TryLaterError as error:
            problem = str(error)
        print(f"{notifier.name}: {problem or 'test sent'}")
        if problem:
            failures.append(notifier.name)
    if failures:
        raise ServiceError(f"the test did not reach {', '.join(failures)}")


def schema() -> None:
    """Print the configuration's JSON Schema, for editors."""
    from heatwatch.monitor.config.json_schema import json_schema

    print(json_schema(), end="")
