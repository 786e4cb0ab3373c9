"""Hands logs to the service, which puts them into its store."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from heatwatch.monitor.config.loading import Config
from heatwatch.monitor.engine.layout import Layout
from heatwatch.monitor.engine.logbook import LogbookEntry
from heatwatch.monitor.engine.records import Command
from heatwatch.monitor.errors import ServiceError
from heatwatch.monitor.intake.logs.collect import Logs
from heatwatch.monitor.outputs.aside import naming_a_full_disk
from heatwatch.monitor.process import wall_clock
from heatwatch.monitor.store import commands, database, staging
from heatwatch.monitor.store.history import History
from heatwatch.monitor.store.store import take_lock


def queue(config: Config, logs: Logs, replaces: bool = False, entries: Sequence[LogbookEntry] = ()) -> dict[str, int]:
    """For a running service. Returns the number of each asset's command."""
    with staged(config, logs, replaces, entries) as wanted, database.visit(config.site.data_dir, True) as connection:
        return {name: commands.submit(connection, name, command) for name, command in wanted.items()}


@contextmanager
def staged(
    config: Config, logs: Logs, replaces: bool, entries: Sequence[LogbookEntry] = (), weather_since: int | None = None
) -> Iterator[dict[str, Command]]:
    """A command for each asset in the logs or the entries, with its readings beside the store. One at a time."""
    data_dir, now = config.site.data_dir, wall_clock()
    (data_dir / staging.FOLDER).mkdir(parents=True, exist_ok=True)
    lock = take_lock(data_dir / "import.lock", ServiceError(f"another import into {data_dir} is running"))
    try:
        with naming_a_full_disk(data_dir):
            _remove_leftovers(config)
            files = {
                name: staging.stage(data_dir, spec.name, Layout.of(spec), logs.readings(name), replaces, now)
                for name, (spec, _) in logs.spools.items()
            }
            yield {
                name: Command(
                    "import" if name in files else "logbook",
                    now,
                    file=files.get(name, ""),
                    entries=tuple(entry for entry in entries if entry.asset == name),
                    weather_since=weather_since,
                )
                for name in dict.fromkeys([*files, *(entry.asset for entry in entries)])
            }
    finally:
        _remove_leftovers(config)
        lock.release()


def _remove_leftovers(config: Config) -> None:
    """Of an import that ended before it had queued its commands."""
    data_dir, wanted = config.site.data_dir, set()
    if (data_dir / database.FILE_NAME).is_file():
        with database.visit(data_dir) as connection:
            wanted = {data_dir / command.file for _, _, command in History(connection).commands()}
    for path in set((data_dir / staging.FOLDER).iterdir()) - wanted:
        path.unlink(missing_ok=True)
