"""The live store's results, as the files that a replay writes."""

from heatwatch.models.registry import KINDS
from heatwatch.monitor.config.loading import Config
from heatwatch.monitor.engine.asset import Asset
from heatwatch.monitor.errors import InputError
from heatwatch.monitor.outputs.files import ResultFiles
from heatwatch.monitor.store import database, frames
from heatwatch.monitor.store.history import History
from heatwatch.monitor.store.store import stored_forecast


def export(config: Config, files: ResultFiles) -> None:
    """One snapshot. The step that is still open is closed on a copy, as at the end of a log."""
    with database.visit(config.site.data_dir) as connection:
        history = History(connection)
        events = {event.id: event for event in history.alerts()}
        for stored in history.assets():
            if stored.kind not in KINDS:
                raise InputError(f"{stored.name} is stored as a '{stored.kind}'; install the package of that kind")
            kind, last = KINDS[stored.kind], 0
            files.append(stored.name, kind, frames.from_stored(kind, []))
            for rows in history.results(stored.name):
                files.append(stored.name, kind, frames.from_stored(kind, rows))
                last = rows[-1][0]
            last_origin = 0
            for forecasts in history.forecasts(stored.name):
                files.append_forecasts(forecasts)
                last_origin = forecasts[-1].time
            spec = config.assets.get(stored.entry)
            if spec is not None and spec.basis == stored.basis:
                asset = Asset(stored.name, spec, history.checkpoint(stored.name))
                update = asset.feed(history.journal(stored.name, len(kind.signals)), final=True)
                events |= {event.id: event for event in update.alerts}
                files.append_forecasts(
                    [row for row in map(stored_forecast, update.forecasts) if row.time > last_origin]
                )
                for results in update.results:
                    files.append(stored.name, kind, frames.from_results(results).filter(results.times > last))
        files.write_alerts(events.values())
        if rejects := history.rejects():
            files.write_rejects(reversed(rejects))
