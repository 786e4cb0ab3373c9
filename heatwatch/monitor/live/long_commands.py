"""Imports and other commands that take a while, carried out by the running service or else by this process."""

import sqlite3
import time
from collections.abc import Callable, Mapping
from contextlib import closing
from dataclasses import dataclass, field

from heatwatch.models.core.kind import Floats
from heatwatch.monitor.config.loading import Config
from heatwatch.monitor.engine.records import Command, Update
from heatwatch.monitor.fleet import days, peers
from heatwatch.monitor.live.pipeline import Pipeline
from heatwatch.monitor.process import wall_clock
from heatwatch.monitor.store import commands, database, weather
from heatwatch.monitor.store.commands import Outcome
from heatwatch.monitor.store.store import BusyError, Store

_POLL = 0.05  # s
_LONGEST_DELIVERY = 86400.0  # s
_LOOK_FOR_THE_SERVICE = 2.0  # s; it may stop while a command waits for it


@dataclass
class Done:
    outcomes: dict[str, Outcome]  # by asset
    undelivered: dict[str, str] = field(default_factory=dict)  # the problem of each output that still lacks rows


def carry_out(
    config: Config, wanted: Mapping[str, Command], progress: Callable[[Outcome], None], forecasts: Floats | None = None
) -> Done:
    """Queue a command for each asset, and wait for all. Ctrl-C cancels those that have not taken effect.

    `forecasts` of the weather are stored with the commands.
    """
    numbers: dict[str, int] = {}
    try:
        return _carry_out(config, wanted, progress, numbers, forecasts)
    except KeyboardInterrupt:
        if numbers:
            with database.visit(config.site.data_dir, write=True) as connection:
                for number in numbers.values():
                    commands.cancel(connection, number)
        raise


def _carry_out(
    config: Config,
    wanted: Mapping[str, Command],
    progress: Callable[[Outcome], None],
    numbers: dict[str, int],
    forecasts: Floats | None,
) -> Done:
    folder = config.site.data_dir

    def queue() -> None:
        if not numbers:
            with database.visit(folder, write=True) as connection:
                if forecasts is not None:
                    weather.write(connection, forecasts)
                numbers.update({name: commands.submit(connection, name, each) for name, each in wanted.items()})

    outcomes: dict[str, Outcome] = {}

    def is_done() -> bool:
        present = Outcome()
        with database.visit(folder) as connection:
            for name in (name for name in numbers if name not in outcomes):
                if not (outcome := commands.outcome(connection, numbers[name])).is_done:
                    present = outcome
                    break
                outcomes[name] = outcome
        progress(Outcome(share=(len(outcomes) + present.share) / len(numbers), text=present.text))
        return len(outcomes) == len(numbers)

    while True:
        try:
            store = Store(folder)
        except BusyError:
            queue()
            deadline = time.monotonic() + _LOOK_FOR_THE_SERVICE
            while time.monotonic() < deadline:
                if is_done():
                    return Done(outcomes)
                time.sleep(_POLL)
        else:
            with closing(store):
                try:
                    return Done(outcomes, _in_place_of_the_service(config, store, queue, is_done))
                except sqlite3.Error as error:
                    raise database.failure(store.path, error) from None


def _in_place_of_the_service(
    config: Config, store: Store, queue: Callable[[], None], is_done: Callable[[], bool]
) -> dict[str, str]:
    from heatwatch.monitor.live.dispatch import Dispatch

    site = config.site
    with closing(Pipeline(config, store, wall_clock(), 0.0)) as pipeline:
        dispatch = Dispatch(site, pipeline.assets, f"heatwatch-{store.id}", site.web.public_url)
        dispatch.open(store)
        pipeline.commit()  # so that the commands find new assets
        queue()
        pipeline.work_until(is_done, wall_clock)
        while peers.review(store, config.assets.values()):
            pass
        pipeline.follow_peers(days.due(store, config.assets.values()))
        pipeline.commit(everything=True)
    # The broker may be the service's own, so its rows wait for the next start.
    dispatch.deliveries = [each for each in dispatch.deliveries if each.output.key != "mqtt"]
    dispatch.deliver_the_rest(_LONGEST_DELIVERY)
    events, rejects = dispatch.review(pipeline.service_alerts, wall_clock(), time.monotonic(), store.backlogs)
    pipeline.set_aside(rejects)
    pipeline.service_event(Update(alerts=events))
    pipeline.commit()
    return {each.name: each.problem for each in dispatch.statuses(store.backlogs()) if each.backlog and each.problem}
