"""The configured outputs as a whole: their deliveries, and the service's own alerts and figures about them."""

import asyncio
import time
from collections import Counter
from collections.abc import AsyncIterator, Callable, Mapping
from contextlib import asynccontextmanager, suppress

from heatwatch.monitor.config.assets import AssetSpec
from heatwatch.monitor.config.broker import Broker
from heatwatch.monitor.config.keys.site import Site
from heatwatch.monitor.engine.alerts import AlertBook
from heatwatch.monitor.engine.records import AlertEvent, Reject
from heatwatch.monitor.live.losses import Losses
from heatwatch.monitor.live.weekly import WeeklySummary
from heatwatch.monitor.outputs.base import Destination, TryLaterError
from heatwatch.monitor.outputs.delivery import Delivery, Outbox
from heatwatch.monitor.outputs.greeting import Greeting, hand_over
from heatwatch.monitor.outputs.home_assistant import Discovery
from heatwatch.monitor.outputs.influx import Influx
from heatwatch.monitor.outputs.line_protocol import line
from heatwatch.monitor.outputs.mqtt import MqttResults
from heatwatch.monitor.outputs.notify import Notifier, notifiers
from heatwatch.monitor.outputs.states import Recollection, StoredRecollection
from heatwatch.monitor.process import run_async, wall_clock
from heatwatch.monitor.store.store import Store
from heatwatch.monitor.web.formats import Formats
from heatwatch.monitor.web.status import OutputStatus, ServiceStatus

FAILING_TOO_LONG = 300.0  # s for which an output may fail before that is an alert
REPORT_EVERY = 10.0  # s
EXPIRED = "the retention ran out before delivery"
_FAREWELL = 3.0  # s for the outputs to finish when the service stops


class Dispatch:
    def __init__(
        self,
        site: Site,
        assets: Mapping[str, AssetSpec],
        client_id: str,
        page: str,
        status_topic: str = "status",
        changed_books: Callable[[], list[AlertBook]] = list,
    ) -> None:
        """`changed_books` gives the alerts for MQTT's verdicts, where there is no store to ask."""
        mqtt, page = site.broker, site.web.url or page
        self.discovery = Discovery(assets, mqtt.prefix, site.currency, page) if mqtt.home_assistant else None
        self._mqtt = MqttResults(Broker.of(mqtt), client_id, mqtt.prefix, status_topic, self.discovery)
        self._mqtt.states.memory = Recollection(changed_books)
        self._assets = assets
        self._formats = Formats.of(site)
        self._store: Store | None = None
        self._influx = Influx(site.influxdb, assets) if site.influxdb else None
        self._notifiers = notifiers(site.notify, page, site.units)
        for_results = [self._mqtt if mqtt.results else None, self._influx]
        self.outputs: list[Destination] = [*filter(None, for_results), *self._notifiers]
        self.deliveries: list[Delivery] = []
        self.losses = Losses(time.monotonic())

    def open(self, store: Store) -> None:
        """Give each output its place in the store's outbox, and draw from there."""
        if orphans := hand_over(store, self._notifiers):
            self.refused("a receiver", ["it was removed from the configuration while they waited"] * orphans)
        store.open_outbox((each.key, stream, each.wants_history) for each in self.outputs for stream in each.streams)
        self.draw_from(lambda each: Greeting(store, each, self._assets) if isinstance(each, Notifier) else store)
        self._store, self._mqtt.states.memory = store, StoredRecollection(store)

    def draw_from(self, outbox_of: Callable[[Destination], Outbox]) -> None:
        self.deliveries = [
            Delivery(each, outbox_of(each), lambda output, reasons: self.refused(output.name, reasons))
            for each in self.outputs
        ]

    @asynccontextmanager
    async def delivering(self, tasks: asyncio.TaskGroup, farewell: float = _FAREWELL) -> AsyncIterator[None]:
        """On leaving, the outputs get `farewell` s for what is left."""
        running = [tasks.create_task(delivery.run()) for delivery in self.deliveries]
        yield
        for delivery in self.deliveries:
            delivery.finish()
        for unfinished in (await asyncio.wait(running, timeout=farewell))[1] if running else ():
            unfinished.cancel()

    def deliver_the_rest(self, patience: float) -> None:
        """For a command that stands in for the service. An output that fails ends its part at once."""

        async def deliver() -> None:
            async with asyncio.TaskGroup() as tasks, self.delivering(tasks, patience):
                pass

        run_async(deliver())

    def refused(self, name: str, reasons: list[str]) -> None:
        """The output of this name will never get a row for each of these reasons."""
        self.losses.add(name, Counter(reasons))

    def review(
        self, book: AlertBook, now: int, uptime: float, backlogs: Callable[[], dict[str, int]]
    ) -> tuple[list[AlertEvent], list[Reject]]:
        """The service's own alerts: rows that an output will never get, and an output that keeps failing."""
        busy = {d.output.name for d in self.deliveries if d.is_busy and not d.problem}
        events, rejects = self.losses.review(book, now, uptime, busy)
        failing = [d for d in self.deliveries if d.failing_since is not None]
        if overdue := [d for d in failing if uptime - (d.failing_since or uptime) > FAILING_TOO_LONG]:
            causes = "; ".join(f"{d.output.name}: {d.problem}" for d in overdue)
            events += book.raise_(
                now, "output_failing", "warning", f"{causes}. Its data are kept until it works again."
            )
        elif not failing and "output_failing" in book.standing and not any(backlogs().values()):
            events += book.clear(now, "output_failing", "Every output has caught up.")
        return events, rejects

    def statuses(self, backlogs: dict[str, int]) -> list[OutputStatus]:
        return [
            OutputStatus(
                d.output.name, backlogs.get(d.output.key, 0), self.losses.totals[d.output.name], d.problem, d.has_sent
            )
            for d in self.deliveries
        ]

    async def report(self, instance: str, status: Callable[[], ServiceStatus]) -> None:
        """What is sent by the clock, and not from the outbox."""
        jobs = [self._send_figures(instance, status)]
        if self._store is not None:
            weekly = WeeklySummary(self._store.folder, self._formats, lambda: status().assets)
            jobs.append(weekly.run(lambda: self._notifiers))
        await asyncio.gather(*jobs)

    async def _send_figures(self, instance: str, status: Callable[[], ServiceStatus]) -> None:
        """The service's own figures, for its dashboard. They are not worth keeping through an outage."""
        while self._influx is not None:
            await asyncio.sleep(REPORT_EVERY)
            figures = (await asyncio.to_thread(status)).figures()
            with suppress(TryLaterError):
                await self._influx.write(
                    [line("heatwatch", {"instance": instance, "run": "live"}, figures, wall_clock())]
                )
