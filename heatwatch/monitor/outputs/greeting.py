"""A new or changed receiver hears what stands, and takes over what was waiting for the one that it replaces."""

import sqlite3
from collections.abc import Container, Sequence
from typing import Any

from heatwatch.monitor.engine.alerts import AlertBook
from heatwatch.monitor.engine.records import AlertEvent
from heatwatch.monitor.outputs.notify import Notifier, Route
from heatwatch.monitor.store.history import SERVICE, History
from heatwatch.monitor.store.store import Store, Stream

_NOTHING = Route([], "info")


def _routes(db: sqlite3.Connection) -> dict[str, Route]:
    """By each receiver's key, the alerts that it is up to date on."""
    return History(db).meta("routes", dict[str, Route], {})


def _places(db: sqlite3.Connection) -> dict[str, int]:
    return dict(db.execute("SELECT output, position FROM outbox WHERE stream = 'alerts' AND output LIKE 'notify-%'"))


def hand_over(store: Store, notifiers: Sequence[Notifier]) -> int:
    """Call it before the outbox is opened. Returns how many events were waiting for a receiver that has no heir."""
    with store.transaction() as db:
        places, routes = _places(db), _routes(db)
        # The further targets of an address, `<key>.2` and so on, have shared its place.
        new = [each.key for each in notifiers if places.keys().isdisjoint((each.key, each.key.partition(".")[0]))]
        History(db).set_meta(
            "routes", {n.key: _NOTHING if n.key in new else routes.get(n.key, n.route) for n in notifiers}
        )
        gone = [places[key] for key in places.keys() - {each.key for each in notifiers}]
        if gone and new:
            db.executemany("INSERT INTO outbox VALUES (?, 'alerts', ?)", ((key, min(gone)) for key in new))
            return 0
        query = "SELECT count(*) FROM alerts WHERE id > ? AND notify AND NOT is_past"
        return sum(db.execute(query, (place,)).fetchone()[0] for place in gone)


def audible(book: AlertBook) -> list[AlertEvent]:
    """The standing alerts that are not shelved, as the events that raised them."""
    return [
        AlertEvent(standing.since, book.asset, alert, "raised", standing.severity, standing.message)
        for alert, standing in book.standing.items()
        if alert not in book.shelved
    ]


class Greeting:
    """A receiver's outbox, with the standing alerts that it has not heard of in front. Those have positions below 0."""

    def __init__(self, store: Store, notifier: Notifier, assets: Container[str]) -> None:
        self._store, self._notifier = store, notifier
        with store.transaction() as db:
            before, place = _routes(db)[notifier.key], _places(db)[notifier.key]
            self._is_over = before == notifier.route
            books = {} if self._is_over else History(db).books()
            query = "SELECT asset, alert FROM alerts WHERE id > ? AND event = 'raised' AND notify AND NOT is_past"
            coming = set(db.execute(query, (place,)) if books else ())
        unheard = [
            event
            for name, book in books.items()
            for event in audible(book)
            if (name == SERVICE or name in assets) and not before.takes(event) and (name, event.alert) not in coming
        ]
        self._waiting = list(enumerate(sorted(unheard, key=lambda event: event.time), -len(unheard)))

    def undelivered(self, output: str, stream: Stream, most: int) -> list[tuple[int, Any]]:
        if not (self._waiting or self._is_over):
            with self._store.transaction() as db:
                History(db).set_meta("routes", _routes(db) | {output: self._notifier.route})
            self._is_over = True
        return self._waiting[:most] or self._store.undelivered(output, stream, most)

    def delivered(self, output: str, stream: Stream, position: int) -> None:
        if position < 0:
            self._waiting = [each for each in self._waiting if each[0] > position]
        else:
            self._store.delivered(output, stream, position)
