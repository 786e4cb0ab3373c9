"""What several commands share: their arguments and options."""

from contextlib import AbstractContextManager, nullcontext
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from heatwatch.monitor.cli.preparing import cache_units, quick_coolprop
from heatwatch.monitor.errors import InputError, ServiceError, about

if TYPE_CHECKING:
    from heatwatch.monitor.cluster.client import ClusterClient
    from heatwatch.monitor.cluster.connection import Cluster
    from heatwatch.monitor.config.loading import Config
    from heatwatch.monitor.store.history import History

ConfigPath = Annotated[Path, typer.Argument(metavar="CONFIG", help="The configuration file.")]
ConfigOption = Annotated[
    Path, typer.Option("--config", "-c", envvar="HEATWATCH_CONFIG", help="The configuration file.")
]
OwnConfig = Annotated[Path | None, typer.Option("--config", "-c", help="The configuration file.")]  # of a subcommand
Note = Annotated[str, typer.Option(help="Why, for the audit trail.")]
By = Annotated[str, typer.Option(help="Who, for the audit trail.")]
DEFAULT_CONFIG = Path("heatwatch.yaml")


def load_config(path: Path) -> "Config":
    cache_units()
    with quick_coolprop():  # it knows the names of refrigerants
        from heatwatch.monitor.config.loading import load

        return load(path)


def reach_cluster(config: "Config", create: bool = False) -> "Cluster":
    """Call it before importing anything else from `cluster`. With `create`, missing topics are made."""
    if config.site.kafka is None:
        raise InputError("this command is for a cluster: add 'kafka: {servers: host:9092}' to the configuration")
    if not (find_spec("quixstreams") and find_spec("confluent_kafka")):
        raise ServiceError("a cluster needs more packages: pip install 'heatwatch[kafka]'")
    from heatwatch.monitor.cluster.connection import Cluster
    from heatwatch.monitor.cluster.topics import prepare

    cluster = Cluster(config.site.kafka)
    prepare(cluster, create)
    return cluster


def reach_client(config: "Config") -> "ClusterClient":
    cluster = reach_cluster(config)
    from heatwatch.monitor.cluster.client import ClusterClient

    return ClusterClient(config, cluster)


def records_of(config: "Config") -> "AbstractContextManager[History | ClusterClient]":
    """Whoever knows the alerts and their history."""
    from heatwatch.monitor.store.history import History

    return History.visit(config.site.data_dir) if config.site.kafka is None else nullcontext(reach_client(config))


def seconds(text: str, option: str, example: str = "10 min") -> float:
    value = amount(text, option, "s", example)
    if not 0 < value < 3.2e9:
        raise InputError(f"{option}: '{text}' must be more than 0 and less than 100 years")
    return value


def amount(text: str, option: str, unit: str, example: str) -> float:
    from heatwatch.models.core.units import read_quantity

    with about(option):
        return read_quantity(text, unit, example)


def moment(text: str, option: str, config: "Config") -> int:
    from heatwatch.monitor import times

    try:
        return times.instant(text, config.site.zone)
    except ValueError as error:
        raise InputError(f"{option}: '{text}' {error}") from None


def span(start: str | None, end: str | None, config: "Config") -> tuple[int | None, int | None]:
    """Of the options --from and --to."""
    first, last = moment(start, "--from", config) if start else None, moment(end, "--to", config) if end else None
    if first and last and last <= first:
        raise InputError("--to must be later than --from")
    return first, last


def start_logging() -> None:
    import logging

    logging.basicConfig(format="%(asctime)s %(levelname)-7s %(message)s", datefmt="%Y-%m-%d %H:%M:%S")
    logging.getLogger("heatwatch").setLevel(logging.INFO)
    for chatty in ("apprise", "urllib3"):  # their lines can hold a secret address
        logging.getLogger(chatty).setLevel(logging.CRITICAL)
