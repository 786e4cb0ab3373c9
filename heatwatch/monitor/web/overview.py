"""Every asset's card, kept up to date by following the store, and the work list that is made of them."""

import threading
import time
from collections import Counter
from collections.abc import Callable, Container, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from heatwatch.monitor.config.assets import AssetSpec
from heatwatch.monitor.engine.verdict import LEVELS, Grounds, read_step
from heatwatch.monitor.process import wall_clock
from heatwatch.monitor.store import peers
from heatwatch.monitor.store.asset_results import AssetResults
from heatwatch.monitor.store.history import History
from heatwatch.monitor.web.losses import Ledger
from heatwatch.monitor.web.views import Card, natural, soonest_due, worst_first

_MOST_FOLLOWED = 30  # new results for each asset; past that, it is quicker to look up each asset's last ones
_COMPARE_EVERY = 0.005  # s for each member of a fleet; their baselines seldom change
_COUNTING = 0.5  # s that one request spends on adding up losses; the next goes on from there


class Overview:
    """Any thread may ask. Only assets that have changed since the last request are read again."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._cards: dict[str, Card] = {}
        self._fingerprints: dict[str, tuple[str, bytes]] = {}
        self._uncounted: dict[str, Ledger | None] = {}  # with the ledger to go on from
        self._results = self._alerts = 0  # the ids up to which the store has been followed
        self._compared: dict[str, peers.Comparison] = {}
        self._compare_at = 0.0  # by the monotonic clock

    @property
    def uncounted(self) -> int:
        """Assets whose losses are still to be added up."""
        return len(self._uncounted)

    def cards(
        self,
        history: History,
        watched: Mapping[str, AssetSpec],
        patience: float = _COUNTING,
        unheard: Container[AssetSpec] = (),
    ) -> list[Card]:
        """`history` must not have been read yet, so that no request brings an older snapshot than the last did."""
        with self._lock:
            try:
                self._follow(history, watched)
                self._count(history, time.monotonic() + patience)
            except BaseException:  # half an update would be taken for a whole one
                self._cards, self._uncounted = {}, {}
                raise
            wall = wall_clock()
            for name, card in self._cards.items():
                card.note_silence(wall, watched[name] in unheard)
            return list(self._cards.values())

    def card(
        self, history: History, watched: Mapping[str, AssetSpec], name: str, unheard: Container[AssetSpec] = ()
    ) -> Card | None:
        """With its losses added up, however many others wait for that."""
        card = next((card for card in self.cards(history, watched, 0, unheard) if card.name == name), None)
        with self._lock:
            if card is not None and card is self._cards.get(name) and name in self._uncounted:
                card.count_losses(AssetResults(history.connection, name), self._uncounted.pop(name))
        return card

    def _follow(self, history: History, watched: Mapping[str, AssetSpec]) -> None:
        fingerprints = {name: each for name, each in history.fingerprints().items() if name in watched}
        old = {
            name: card
            for name, card in self._cards.items()
            if name in fingerprints and self._fingerprints[name][0] == fingerprints[name][0]
        }
        advanced, rewritten = self._advance(history, old)
        alerted = history.alerted_after(self._alerts) if old else set()
        cards, compared = {}, self._comparisons(history)
        for name, fingerprint in fingerprints.items():
            card = old.get(name)
            if card is None or name in advanced or name in alerted or fingerprint != self._fingerprints[name]:
                steps, is_known = AssetResults(history.connection, name), name not in rewritten and name not in alerted
                grounds = (is_known and advanced.get(name)) or steps.grounds()
                book = card.book if card and fingerprint == self._fingerprints[name] else history.book(name)
                earlier, card = card, Card.of(watched[name].kind, book, grounds, steps)
                ledger = self._uncounted.pop(name, earlier.ledger if earlier else None)
                if card.has_cost:
                    self._uncounted[name] = ledger if is_known else None
                    if earlier and earlier.has_cost:  # shown until they have been counted again
                        card.lost_per_day, card.lost_so_far = earlier.lost_per_day, earlier.lost_so_far
            card.peers, cards[name] = compared.get(name), card
        self._cards, self._fingerprints = cards, fingerprints
        self._results, self._alerts = history.last_id("results"), history.last_id("alerts")

    def _comparisons(self, history: History) -> dict[str, peers.Comparison]:
        if time.monotonic() >= self._compare_at:
            self._compared = peers.comparisons(history.connection)
            self._compare_at = time.monotonic() + _COMPARE_EVERY * len(self._compared)
        return self._compared

    def _advance(self, history: History, cards: Mapping[str, Card]) -> tuple[dict[str, Grounds | None], set[str]]:
        """The assets with new results, with their grounds carried on; and those whose past may have changed."""
        advanced: dict[str, Grounds | None] = {}
        rewritten = set()
        if history.last_id("results") - self._results > _MOST_FOLLOWED * len(cards):
            return dict.fromkeys(cards), set(cards)
        for name, when, fields in history.results_after(self._results):
            if name in cards:
                grounds = advanced[name] = advanced.get(name) or cards[name].grounds.copy()
                if when <= grounds.time:
                    rewritten.add(name)
                else:
                    grounds.add(when, read_step(fields))
        return advanced, rewritten

    def _count(self, history: History, deadline: float) -> None:
        for name in list(self._uncounted):
            ledger = self._uncounted.pop(name)
            if name in self._cards:
                self._cards[name].count_losses(AssetResults(history.connection, name), ledger)
            if time.monotonic() > deadline:
                return


@dataclass(frozen=True)
class ListColumn:
    title: str
    value: Callable[[Card], Any]  # by which it sorts; cards with None come last
    largest_first: bool = False


COLUMNS = {
    "asset": ListColumn("Asset", lambda card: natural(card.name)),
    "kind": ListColumn("Kind", lambda card: card.kind.name),
    "verdict": ListColumn("Verdict", worst_first),
    "health": ListColumn("Health", lambda card: card.health),
    "per_day": ListColumn("Lost a day", lambda card: card.present_cost, largest_first=True),
    "so_far": ListColumn("Lost so far", lambda card: card.lost_so_far, largest_first=True),
    "due": ListColumn("Service due", lambda card: card.due),
    "peers": ListColumn("Against peers", lambda card: card.peers and card.peers.ratio),
}


def columns_for(cards: Sequence[Card]) -> dict[str, ListColumn]:
    """Without those for money or peers, where they would be empty."""
    unused = set() if any(card.lost_so_far is not None for card in cards) else {"per_day", "so_far"}
    unused |= set() if any(card.peers for card in cards) else {"peers"}
    return {key: column for key, column in COLUMNS.items() if key not in unused}


def in_order(cards: Sequence[Card], column: ListColumn = COLUMNS["verdict"], reverse: bool = False) -> list[Card]:
    valued = [(column.value(card), card) for card in sorted(cards, key=lambda card: natural(card.name))]
    filled = [each for each in valued if each[0] is not None]
    filled.sort(key=lambda each: each[0], reverse=reverse != column.largest_first)
    return [card for _, card in filled] + [card for value, card in valued if value is None]


def matches(words: str, *texts: str) -> bool:
    """Whether each of the words is somewhere in the texts."""
    text = " ".join(texts).casefold().replace("_", " ")
    return all(word in text for word in words.casefold().replace("_", " ").split())


def matching(cards: Sequence[Card], words: str, verdict: str = "") -> list[Card]:
    chosen = [card for card in cards if verdict in ("", card.verdict)]
    return [card for card in chosen if matches(words, card.name, card.verdict, card.kind.name)] if words else chosen


@dataclass(frozen=True)
class Totals:
    """Of a site."""

    assets: int
    needing_attention: int
    overdue: int
    next_due: Card | None
    lost_per_day: float | None
    lost_so_far: float | None
    is_count_short: bool  # some of what was lost so far has expired with its results
    unpriced: int  # assets with a loss that is not in those sums
    verdicts: list[tuple[str, str, int]]  # level, words and count, worst first

    def at_level(self, wanted: str) -> int:
        return sum(count for level, _, count in self.verdicts if level == wanted)

    @classmethod
    def of(cls, cards: Sequence[Card]) -> "Totals":
        per_day = [card.present_cost for card in cards if card.present_cost is not None]
        so_far = [card.lost_so_far for card in cards if card.lost_so_far is not None]
        counts = Counter((card.level, card.verdict) for card in cards).most_common()
        counts.sort(key=lambda each: -LEVELS.index(each[0][0]))
        return cls(
            assets=len(cards),
            needing_attention=sum(card.needs_attention for card in cards),
            overdue=sum(card.is_overdue for card in cards),
            next_due=min((card for card in cards if card.due and not card.is_overdue), key=soonest_due, default=None),
            lost_per_day=sum(per_day) if per_day else None,
            lost_so_far=sum(so_far) if so_far else None,
            is_count_short=any(card.counted_from for card in cards),
            unpriced=sum(bool(card.losses) and card.present_cost is None for card in cards),
            verdicts=[(level, words, count) for (level, words), count in counts],
        )
