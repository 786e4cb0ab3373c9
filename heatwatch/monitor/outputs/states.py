"""Each asset's state as MQTT carries it: a step's results, with the verdict at that step."""

import math
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache

import msgspec

from heatwatch.monitor.engine.alerts import AlertBook
from heatwatch.monitor.engine.records import AlertEvent
from heatwatch.monitor.engine.verdict import AssetVerdict, Grounds, read_step, verdict
from heatwatch.monitor.store.asset_results import AssetResults
from heatwatch.monitor.store.history import SERVICE, StoredResult
from heatwatch.monitor.store.store import Store
from heatwatch.monitor.times import LATEST, iso

_SETTLING = 2.0  # s for which a changed alert waits for the step that may have come with it
_iso = lru_cache(maxsize=1024)(iso)  # a fleet's steps share their times


@dataclass(slots=True)
class Known:
    """An asset, as of its last state."""

    grounds: Grounds = field(default_factory=Grounds)
    fields: bytes = b""
    said: str = ""  # the verdict that was sent


class Recollection:
    """What a result does not say about its asset. Without a store, only the alerts can be looked up."""

    def __init__(self, changed_books: Callable[[], list[AlertBook]] = list) -> None:
        self.changed_books = changed_books  # since the last call; at the first call, all

    def recall(self, asset: str, before: int) -> Known:
        return Known()


class StoredRecollection(Recollection):
    def __init__(self, store: Store) -> None:
        super().__init__(self._changed_books)
        self._store = store
        self._position: int | None = None

    def _changed_books(self) -> list[AlertBook]:
        with self._store.history() as history:
            position = history.last_id("alerts")
            if self._position is None:
                books = list(history.books().values())
            else:
                books = [history.book(asset) for asset in history.alerted_after(self._position)]
        self._position = position
        return books

    def recall(self, asset: str, before: int) -> Known:
        with self._store.history() as history:
            results = AssetResults(history.connection, asset, before)
            grounds = results.grounds()
            return Known(grounds, results.encoded(grounds.time) if grounds.time else b"")


class States:
    """One thread at a time may call it, and the calls may block."""

    def __init__(self) -> None:
        self.memory = Recollection()
        self._books: dict[str, AlertBook] = {}
        self._known: dict[str, Known] = {}
        self._changed: dict[str, float] = {}  # since when the verdict may differ from the one sent

    def of_steps(self, rows: Sequence[StoredResult]) -> list[tuple[str, bytes]]:
        """The asset and the payload of each."""
        self._read_books()
        states = []
        for asset, _, when, fields in rows:
            known = self._known.get(asset)
            if known is None or when <= known.grounds.time:  # sent again, or judged again
                known = self._known[asset] = self.memory.recall(asset, when)
            known.grounds.add(when, read_step(fields))
            known.fields, book = fields, self._book(asset)
            if book.standing or self._changed:
                book = self._as_it_stood(book, when + known.grounds.spacing)
            states.append((asset, _payload(asset, known, verdict(book, known.grounds))))
        return states

    def note(self, events: Sequence[AlertEvent]) -> None:
        for event in events:
            if event.asset != SERVICE:
                self._changed[event.asset] = time.monotonic()
            if event.alert == "cleaning" and (known := self._known.get(event.asset)):
                grounds = known.grounds
                grounds.cleaned = max(grounds.cleaned, event.time) if event.event == "recorded" else 0

    def repeat(self, assets: Iterable[str]) -> None:
        """Have `revised` give their last states, changed or not."""
        for asset in assets:
            self._changed[asset] = -math.inf
            if known := self._known.get(asset):
                known.said = ""

    def revised(self) -> list[tuple[str, bytes]]:
        """The last states again, of assets whose verdict has changed with no new step, as when readings stop."""
        self._read_books()
        states, settled = [], time.monotonic() - _SETTLING
        for asset in [asset for asset, since in self._changed.items() if since <= settled]:
            known = self._known[asset] = self._known.get(asset) or self.memory.recall(asset, LATEST)
            del self._changed[asset]
            present = verdict(self._book(asset), known.grounds)
            if known.fields and present.words != known.said:
                states.append((asset, _payload(asset, known, present)))
        return states

    def _book(self, asset: str) -> AlertBook:
        return self._books.get(asset) or self._books.setdefault(asset, AlertBook(asset))

    def _read_books(self) -> None:
        for book in self.memory.changed_books():
            self._books[book.asset] = book
            if book.asset in self._known:
                self._changed[book.asset] = time.monotonic()

    def _as_it_stood(self, book: AlertBook, end: int) -> AlertBook:
        """Without the alerts that came after a step's end, which a step that waited in the outbox cannot have had."""
        standing = {name: alert for name, alert in book.standing.items() if alert.since <= end}
        if len(standing) == len(book.standing):
            self._changed.pop(book.asset, None)
            return book
        self._changed[book.asset] = time.monotonic()
        return replace(book, standing=standing)


def _payload(asset: str, known: Known, present: AssetVerdict) -> bytes:
    known.said = present.words
    head: dict[str, object] = {"time": _iso(known.grounds.time), "asset": asset}
    head |= {"verdict": present.words, "verdict_level": present.level}
    if present.estimate and present.estimate.step.health is not None:
        head["verdict_health"] = present.estimate.step.health
    return b"%s,%s" % (msgspec.json.encode(head)[:-1], known.fields[1:])
