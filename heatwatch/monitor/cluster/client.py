"""People's questions to a cluster, and their commands. It needs Kafka only, and no worker."""

import time
from contextlib import closing
from dataclasses import replace

from confluent_kafka import TopicPartition

from heatwatch.monitor.cluster import present, topics
from heatwatch.monitor.cluster.connection import PATIENCE, Cluster, committed
from heatwatch.monitor.cluster.records import Listing, Order
from heatwatch.monitor.cluster.sender import Sender
from heatwatch.monitor.config.loading import Config
from heatwatch.monitor.engine.alerts import AlertBook
from heatwatch.monitor.engine.logbook import LogbookEntry
from heatwatch.monitor.engine.records import AlertEvent, Command, Reject
from heatwatch.monitor.errors import InputError, ServiceError
from heatwatch.monitor.store import commands


class ClusterClient:
    def __init__(self, config: Config, cluster: Cluster) -> None:
        self.config, self.cluster = config, cluster

    def listings(self) -> dict[str, Listing]:
        """Of the assets that a worker has seen, and that are still configured."""
        latest = {listing.alerts.asset: listing for listing in topics.read(self.cluster, "assets", Listing)}
        return {name: listing for name, listing in latest.items() if self.config.assets.get(listing.entry)}

    def books(self) -> dict[str, AlertBook]:
        return {name: listing.alerts for name, listing in self.listings().items()}

    def alerts(self, most: int) -> list[AlertEvent]:
        """The latest events, oldest first, and each once."""
        return list({event.id: event for event in topics.read(self.cluster, "alerts", AlertEvent, most)}.values())

    def sent(self, most: int) -> list[AlertEvent]:
        return [event for event in self.alerts(most) if event.notify]

    def rejects(self, most: int) -> list[Reject]:
        return topics.read(self.cluster, "rejects", Reject, most)

    def entries(self) -> list[LogbookEntry]:
        """Those that stand. The audit trail has the others."""
        found = (entry for listing in self.listings().values() for entry in listing.logbook)
        return sorted(found, key=lambda entry: (entry.start, entry.id))

    def checked(self, asset: str, command: Command) -> Command:
        """With its entries numbered. Refuses what would need the past to be judged again."""
        if command.action in ("relearn", "import", "mend"):
            raise InputError(f"'{command.action}' needs the stored steps of a single process; a cluster keeps none")
        listings = self.listings()
        books = {name: listing.alerts for name, listing in listings.items()}
        command = commands.checked(books, asset, command, listings[asset].latest if asset in listings else 0)
        own = listings[asset]
        for entry in command.entries:
            entry.check(self.config.assets[own.entry].member(asset))
        if refusal := present.refusal(asset, command, own.logbook, own.latest):
            raise InputError(refusal)
        last = max((entry.id for listing in listings.values() for entry in listing.logbook), default=0)
        return replace(command, entries=tuple(replace(e, id=n) for n, e in enumerate(command.entries, last + 1)))

    def submit(self, asset: str, command: Command, patience: float = 0.0) -> bool:
        """Queue a command behind the asset's readings. True if its owner has carried it out within `patience` s."""
        command, cluster, sender = self.checked(asset, command), self.cluster, Sender(self.cluster)
        sender.about("readings", asset, Order(command.issued, asset, command))
        if not sender.flush(PATIENCE):
            raise ServiceError(cluster.silence)
        place = TopicPartition(cluster.name("readings"), cluster.partition_of(asset))
        deadline = time.monotonic() + patience
        with cluster.explaining(), closing(cluster.consumer(cluster.workers)) as group:  # asked, but never joined
            while time.monotonic() < deadline:
                if committed(group, [place])[0].offset > sender.last_offset:
                    return True
                time.sleep(0.1)
        return False
