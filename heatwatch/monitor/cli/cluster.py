"""Commands for a cluster on Kafka."""

import socket
import warnings
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from heatwatch.monitor.cli.common import ConfigPath, load_config, reach_cluster, start_logging
from heatwatch.monitor.cli.preparing import prepare_models, prepare_service, settle_in
from heatwatch.monitor.errors import InputError, about, excerpt, nearest
from heatwatch.monitor.process import run_async

if TYPE_CHECKING:
    from heatwatch.monitor.config.loading import Config

Listen = Annotated[str | None, typer.Option(help="For the probes and metrics. [default: web.listen]")]


def _load(path: Path, listen: str | None) -> "Config":
    from heatwatch.monitor.config.keys.types import checked
    from heatwatch.monitor.config.keys.web import Web

    config = load_config(path)
    if listen is None:
        return config
    with about("--listen"):
        web = checked(Web, dict(config.site.web) | {"listen": listen})
    return replace(config, site=config.site.model_copy(update={"web": web}))


def bridge(
    config: ConfigPath,
    name: Annotated[str, typer.Option(help="It reads the topics of the assets whose 'bridge' this is.")] = "main",
    listen: Listen = None,
) -> None:
    """Move readings from MQTT to Kafka, until SIGTERM or Ctrl-C."""
    loaded = _load(config, listen)
    names = sorted({spec.entry.bridge for spec in loaded.assets.values()})
    if name not in names:
        raise InputError(f"--name: no asset has the bridge '{excerpt(name)}'. {nearest(name, names)}")
    start_logging()
    cluster = reach_cluster(loaded, create=True)
    from heatwatch.monitor.cluster.bridge import Bridge

    settle_in()
    run_async(Bridge(loaded, cluster, name).run())


def worker(
    config: ConfigPath,
    name: Annotated[str | None, typer.Option(help="Unlike any other worker's. [default: the host's]")] = None,
    listen: Listen = None,
) -> None:
    """Watch a share of the assets from Kafka, until SIGTERM or Ctrl-C."""
    from heatwatch.monitor.config.keys.types import plain_name

    loaded = _load(config, listen)
    with about("--name"):
        name = plain_name(socket.gethostname()[:64] if name is None else name)
    start_logging()
    prepare_service(spec.kind for spec in loaded.assets.values())
    cluster = reach_cluster(loaded, create=True)
    with warnings.catch_warnings(record=True):  # Quix Streams loads a schema registry's client, unused and noisy
        from heatwatch.monitor.cluster.worker import Worker

    settle_in()
    Worker(loaded, cluster, name).run()


def migrate(config: ConfigPath) -> None:
    """Hand what a stopped single process has learned to the cluster."""
    loaded = load_config(config)
    start_logging()
    prepare_models()
    cluster = reach_cluster(loaded, create=True)
    from heatwatch.monitor.cluster import migration

    print("\n".join(migration.migrate(loaded, cluster)))
