"""What several commands share: arguments, and getting the process ready."""

import gc
import os
import sys
from collections.abc import Coroutine, Iterable
from contextlib import suppress
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer

from heatwatch.monitor.errors import InputError, ServiceError

if TYPE_CHECKING:
    from heatwatch.models.core.kind import Kind
    from heatwatch.monitor.cluster.connection import Cluster
    from heatwatch.monitor.config.loading import Config

ConfigPath = Annotated[Path, typer.Argument(metavar="CONFIG", help="The configuration file.")]
ConfigOption = Annotated[
    Path, typer.Option("--config", "-c", envvar="HEATWATCH_CONFIG", help="The configuration file.")
]
Result = TypeVar("Result")
DEFAULT_CONFIG = Path("heatwatch.yaml")


def load_config(path: Path) -> "Config":
    from heatwatch.monitor.config.loading import load

    _cache_units()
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


def compile_beside(kinds: "Iterable[Kind]") -> None:
    """For a service, which needs few of its models until a baseline ends. Call it before any thread starts."""
    from heatwatch.monitor.service import compiling, crew

    wanted = list(dict.fromkeys(kinds))

    def compile_each() -> None:
        os.nice(10)  # the service goes first
        for kind in wanted:
            compiling.compile_models([kind])

    if crew.room() and compiling.is_needed(wanted):
        with suppress(OSError):  # where no further process is allowed, each model is compiled when it is needed
            crew.beside(compile_each)


def settle_in() -> None:
    """The libraries' objects never die, and walking over them again and again stalls the intake."""
    gc.freeze()


@cache
def _cache_units() -> None:
    """Parsing pint's definitions takes half a second, which its own cache saves."""
    import pint

    with suppress(Exception):  # with no usable cache, pint parses them as usual
        pint.set_application_registry(pint.UnitRegistry(cache_folder=":auto:"))  # type: ignore[no-untyped-call]


def seconds(text: str, option: str, example: str = "10 min") -> float:
    value = amount(text, option, "s", example)
    if not 0 < value < 3.2e9:
        raise InputError(f"{option}: '{text}' must be more than 0 and less than 100 years")
    return value


def amount(text: str, option: str, unit: str, example: str) -> float:
    from heatwatch.models.core.units import read_quantity

    try:
        return read_quantity(text, unit, example)
    except ValueError as error:
        raise InputError(f"{option}: {error}") from None


def moment(text: str, option: str, config: "Config") -> int:
    from heatwatch.monitor import times

    try:
        return times.instant(text, config.site.zone)
    except ValueError as error:
        cause = "could be day or month first" if isinstance(error, times.AmbiguousDateError) else error
        raise InputError(f"{option}: '{text}' {cause}; write it as 2025-01-31T08:00") from None


def run_async(job: Coroutine[Any, Any, Result]) -> Result:
    """On a loop that can watch sockets, as MQTT needs and the default on Windows cannot."""
    import asyncio

    with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
        return runner.run(job)


def start_logging() -> None:
    import logging

    logging.basicConfig(format="%(asctime)s %(levelname)-7s %(message)s", datefmt="%Y-%m-%d %H:%M:%S")
    logging.getLogger("heatwatch").setLevel(logging.INFO)
    for chatty in ("apprise", "urllib3"):  # their lines can hold a secret address
        logging.getLogger(chatty).setLevel(logging.CRITICAL)


def prepare_models(is_service: bool = False) -> None:
    """Call before any thread starts: have CoolProp load the quick way, and a first compilation announced."""
    # CoolProp spends seconds on saturation curves of extreme precision unless told not to, and then says so on
    # standard output. A service has no use for that stream, and so can leave the import until it is needed.
    os.environ.setdefault("COOLPROP_DISABLE_SUPERANCILLARIES_ENTIRELY", "1")
    sys.stdout.flush()
    stdout = os.dup(1)
    with Path(os.devnull).open("w") as nowhere:
        os.dup2(nowhere.fileno(), 1)
    if not is_service:
        import ctypes

        import CoolProp.CoolProp  # noqa: F401

        with suppress(OSError, TypeError):  # in a pipe, its line waits in C's buffer; Windows has no such call
            ctypes.CDLL(None).fflush(None)
        os.dup2(stdout, 1)
    os.close(stdout)

    from numba.core import event

    speakers = {os.getpid()}  # not the copies of this process

    class Announcer(event.Listener):  # type: ignore[misc]
        def on_start(self, _: Any) -> None:
            if os.getpid() in speakers:
                speakers.clear()
                print("Compiling the models for this machine. This takes up to half a minute, once.", file=sys.stderr)

        def on_end(self, _: Any) -> None:
            pass

    event.register("numba:compile", Announcer())
