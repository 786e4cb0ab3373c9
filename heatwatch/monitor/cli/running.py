"""Commands that keep running, or that look after a running service."""

from pathlib import Path
from typing import Annotated

import typer

from heatwatch.monitor.cli.common import DEFAULT_CONFIG, ConfigPath, load_config, seconds, start_logging
from heatwatch.monitor.cli.preparing import cache_units, prepare_service, settle_in
from heatwatch.monitor.errors import InputError
from heatwatch.monitor.process import run_async


def run(
    config: Annotated[
        Path | None,
        typer.Argument(
            metavar="[CONFIG]", envvar="HEATWATCH_CONFIG", help="Without it: heatwatch.yaml, which is made if need be."
        ),
    ] = None,
    broker: Annotated[str | None, typer.Option(help="For a new heatwatch.yaml: mqtt://host:port.")] = None,
    listen: Annotated[str | None, typer.Option(help="For a new heatwatch.yaml: the page's host:port.")] = None,
) -> None:
    """Watch the configured assets live, until SIGTERM or Ctrl-C."""
    if config is None and not DEFAULT_CONFIG.exists():
        _write_starter(DEFAULT_CONFIG, broker, listen)
    elif broker or listen:
        option, key = ("--broker", "mqtt.url") if broker else ("--listen", "web.listen")
        raise InputError(
            f"{option} is for a first start with no configuration; set '{key}' in {config or DEFAULT_CONFIG}"
        )
    config = config or DEFAULT_CONFIG
    loaded = load_config(config)
    if loaded.site.kafka is not None:
        raise InputError(f"{config} has 'kafka', so it is for 'heatwatch bridge' and 'heatwatch worker'")
    start_logging()
    from heatwatch.models.registry import KINDS

    prepare_service([spec.kind for spec in loaded.assets.values()] or KINDS.values())
    from heatwatch.monitor.live.service import Service

    settle_in()
    run_async(Service(loaded, path=config).run())


def _write_starter(path: Path, broker: str | None, listen: str | None) -> None:
    """A password in the broker's address stays out of the file, and is read from the environment."""
    import json
    import os
    from urllib.parse import unquote, urlsplit

    from pydantic import ValidationError

    cache_units()
    from heatwatch.monitor.config.keys.connections import Mqtt
    from heatwatch.monitor.config.keys.web import Web

    try:
        url = urlsplit(Mqtt(url=broker).url) if broker else None
        token = os.environ.get("HEATWATCH_TOKEN")
        Web.model_validate({"listen": listen, "token": token} if listen else {})
    except ValidationError as invalid:
        mistake, option = invalid.errors()[0], "--broker" if invalid.title == "Mqtt" else "--listen"
        hint = (
            ". Put one of 12 or more characters in HEATWATCH_TOKEN"
            if "token" in f"{mistake['loc']}{mistake['msg']}"
            else ""
        )
        raise InputError(f"{option}: {mistake['msg'].removeprefix('Value error, ')}{hint}") from None
    lines = ["# Written by 'heatwatch run'. Add equipment on its page, or here."]
    if url is not None:
        address = f"{url.scheme}://{url.netloc.rpartition('@')[2]}"
        lines += ["mqtt:", f"  url: {json.dumps(address)}"]
        if url.username:
            lines.append(f"  username: {json.dumps(unquote(url.username))}")
        if url.password:
            os.environ["MQTT_PASSWORD"] = unquote(url.password)
            lines.append("  password: ${MQTT_PASSWORD}")
            print("The password is not in the file: set MQTT_PASSWORD before each later start.")
    if listen:
        lines += ["web:", f"  listen: {json.dumps(listen)}", *(["  token: ${HEATWATCH_TOKEN}"] if token else [])]
    path.write_text("\n".join([*lines, "assets: {}", ""]), encoding="utf-8")
    print(f"Wrote {path.resolve()}", flush=True)


def demo(
    listen: Annotated[str | None, typer.Option(help="The page's address. [default: 127.0.0.1:8080]")] = None,
    speed: Annotated[float, typer.Option(min=1, help="How many times faster than life the past is played.")] = 170_000,
    data_dir: Annotated[Path | None, typer.Option(help="Keep the store and its configuration here.")] = None,
) -> None:
    """Watch simulated equipment degrade. Needs nothing else."""
    start_logging()
    cache_units()
    from heatwatch.models.registry import KINDS

    prepare_service(KINDS.values())
    import tempfile

    from heatwatch.monitor.demo.run import demo_config, run_demo

    if data_dir and data_dir.exists() and any(data_dir.iterdir()):
        raise InputError(f"--data-dir: {data_dir} is not empty. To carry on, use 'heatwatch run'")
    with tempfile.TemporaryDirectory(prefix="heatwatch-") as scratch:
        run_async(run_demo(demo_config(data_dir or Path(scratch), listen), speed))


def record(
    config: ConfigPath,
    out: Annotated[Path, typer.Option(help="The recording; an existing one is continued.")],
    duration: Annotated[str | None, typer.Option(help="Such as '2 h'. [default: until Ctrl-C]")] = None,
) -> None:
    """Save live traffic as a log that replays to the same results."""
    import math

    from heatwatch.monitor.config.broker import Broker
    from heatwatch.monitor.engine.records import Message
    from heatwatch.monitor.intake.messages import recording
    from heatwatch.monitor.intake.messages.listening import listen
    from heatwatch.monitor.intake.messages.router import Router

    loaded, count = load_config(config), 0
    length = seconds(duration, "--duration") if duration else math.inf
    start_logging()
    with recording.continued(out) as file:

        def keep(messages: list[Message]) -> None:
            nonlocal count
            file.writelines(map(recording.encode, messages))
            file.flush()
            count += len(messages)

        run_async(listen(Broker.of(loaded.site.broker), Router(loaded.assets.values()).filters, length, keep))
    print(f"Recorded {count:,} messages in {out}")
