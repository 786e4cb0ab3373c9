"""From a single process's store to the cluster, with nothing learned again."""

import sqlite3
from contextlib import closing

from heatwatch.monitor.cluster import bridge, records
from heatwatch.monitor.cluster.connection import PATIENCE, Cluster
from heatwatch.monitor.cluster.records import Birth
from heatwatch.monitor.cluster.sender import Sender
from heatwatch.monitor.config.loading import Config
from heatwatch.monitor.engine.asset import Asset
from heatwatch.monitor.errors import InputError, ServiceError
from heatwatch.monitor.live.dispatch import Dispatch
from heatwatch.monitor.live.pipeline import Pipeline
from heatwatch.monitor.process import wall_clock
from heatwatch.monitor.store import database, learned
from heatwatch.monitor.store.store import Store

_DELIVERY_TIME = 60.0  # s for the rows that the single process had left in its outbox
_FLUSH_AFTER = 2**24  # bytes


def migrate(config: Config, cluster: Cluster) -> list[str]:
    """Returns what to tell the user. Holding the store keeps the single process from running meanwhile."""
    folder = config.site.data_dir
    if not (folder / database.FILE_NAME).is_file():
        raise InputError(f"there is no store at {folder / database.FILE_NAME}")
    with closing(Store(folder)) as store:
        try:
            with closing(Pipeline(config, store, wall_clock(), 0.0)) as pipeline:
                _bring_up_to_date(pipeline)
                count = _hand_over(pipeline, Sender(cluster))
            session = config.site.broker.client_id or f"heatwatch-{store.id}"
            dispatch = Dispatch(config.site, pipeline.assets, session, config.site.web.public_url)
            dispatch.open(store)
            dispatch.deliver_the_rest(_DELIVERY_TIME)
            behind = [output for output in dispatch.statuses(store.backlogs()) if output.backlog]
        except sqlite3.Error as error:
            raise database.failure(store.path, error) from None
    lines = [f"Handed {count:,} asset(s) to {cluster}."]
    lines += [f"{each.name} still lacks {each.backlog:,} row(s); run this again when it works." for each in behind]
    if bridge.client_id(config, cluster, "main") != session:
        lines.append(f"Set 'mqtt.client_id: {session}' before the bridge starts, so that it gets the queued messages.")
    return lines


def _bring_up_to_date(pipeline: Pipeline) -> None:
    """Fold the journal and the waiting commands into the checkpoints, as a start and a clean stop would."""
    pipeline.work_until(lambda: True, wall_clock)
    pipeline.tick(wall_clock(), 0.0)
    pipeline.commit(everything=True)


def _hand_over(pipeline: Pipeline, sender: Sender) -> int:
    def flush() -> None:
        if not sender.flush(6 * PATIENCE):
            raise ServiceError(sender.cluster.silence)

    store, count, unflushed = pipeline.store, 0, 0
    for source, metrics in store.births().items():
        sender.send("births", source, Birth(source, metrics))
    with store.history() as history:
        for name, spec in pipeline.assets.items():
            _, state = learned.checkpoint(history.connection, name) or ("", b"")
            asset = Asset(name, spec, state)
            if not (asset.latest or len(asset.state.aligner.ahead.times) or asset.state.alerts.standing):
                continue  # it has nothing to hand over, and must not replace what the cluster has
            for record in records.handover(wall_clock(), name, spec, state, f"{store.id} {asset.latest}"):
                sender.about("readings", name, record)
            count, unflushed = count + 1, unflushed + len(state)
            if unflushed > _FLUSH_AFTER:
                flush()
                unflushed = 0
    flush()
    return count
