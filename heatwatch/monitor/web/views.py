"""An asset at a glance, and the JSON that the routes give."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from itertools import count
from time import time_ns
from typing import Any, Protocol

from heatwatch.models.core.kind import Kind
from heatwatch.monitor.engine.alerts import SEVERITIES, AlertBook
from heatwatch.monitor.engine.verdict import LEVELS, LONGEST_REST, Grounds, verdict
from heatwatch.monitor.store.asset_results import HourlyCost
from heatwatch.monitor.store.peers import Comparison
from heatwatch.monitor.times import DAY, HOUR, LATEST, iso
from heatwatch.monitor.web.formats import instant
from heatwatch.monitor.web.losses import Ledger


class CardSource(Protocol):
    """An asset's results, in the store or in a replay's file."""

    def first_time(self) -> int | None: ...

    def fields(self, time: int) -> dict[str, Any]: ...

    def hourly_costs(self, start: int) -> list[HourlyCost]: ...


def standing(books: Iterable[AlertBook]) -> list[dict[str, Any]]:
    """Gravest first, and of equal ones the newest."""
    alerts = [(book, name, alert) for book in books for name, alert in book.standing.items()]
    alerts.sort(key=lambda each: (-SEVERITIES.index(each[2].severity), -each[2].since))
    return [
        {
            "asset": book.asset,
            "alert": name,
            "severity": alert.severity,
            "since": iso(alert.since),
            "message": alert.message,
            "acknowledged": alert.acknowledged,
            "shelved_until": iso(book.shelved[name]) if name in book.shelved else None,
        }
        for book, name, alert in alerts
    ]


@dataclass
class Card:
    """An asset at a glance. Its `now` is the time of its latest step, so that a replay reads as it did on the day."""

    kind: Kind
    book: AlertBook
    grounds: Grounds
    verdict: str
    level: str
    estimate: dict[str, Any]  # the fields of a recent judged step; empty if none can be trusted
    estimated: int | None  # that step's time
    began: int | None  # the loss, by the model's estimate
    peers: Comparison | None = None
    ledger: Ledger | None = None
    lost_per_day: float | None = None
    lost_so_far: float | None = None
    today: int = 0  # the wall clock, once the asset has fallen silent; its figures are then old
    version: int = field(default_factory=count(time_ns()).__next__)  # no two cards have the same

    @classmethod
    def of(cls, kind: Kind, book: AlertBook, grounds: Grounds, results: CardSource) -> "Card":
        words, level, chosen = verdict(book, grounds)
        shown = chosen or next(reversed(grounds.estimates), None)  # even a stale one knows when its loss began
        fields = results.fields(shown.time) if shown else {}
        began = instant(fields["onset_time"]) if "onset_time" in fields else None
        return cls(kind, book, grounds, words, level, fields if chosen else {}, chosen.time if chosen else None, began)

    @property
    def name(self) -> str:
        return self.book.asset

    @property
    def now(self) -> int:
        return self.grounds.time

    @property
    def health(self) -> float | None:
        return self.estimate.get("health")

    @property
    def last_judged(self) -> int | None:
        return self.grounds.estimates[-1].time if self.grounds.estimates else None

    @property
    def age(self) -> int:
        """Of the last estimate, or 0 while that is as fresh as estimates get."""
        age = max(self.now, self.today) - self.last_judged if self.last_judged else 0
        return age if age > max(HOUR // 2, 2 * self.grounds.spacing) else 0

    @cached_property
    def losses(self) -> list[str]:
        """The standing alerts that report a loss, oldest first."""
        names = [name for name in self.book.standing if name in (*self.kind.wear_alerts, "service_due")]
        return sorted(names, key=lambda name: self.book.standing[name].since)

    @cached_property
    def onset(self) -> int | None:
        """When the standing loss began, or else when it was reported."""
        if not self.losses:
            return None
        reported = self.book.standing[self.losses[0]].since
        return min(self.began or reported, reported)

    def date(self, output: str) -> int | None:
        return instant(self.estimate[output]) if output in self.estimate else None

    @cached_property
    def due(self) -> int | None:
        """When the loss will reach the limit, or when it did."""
        if "service_due" in self.book.standing:
            return self.book.standing["service_due"].since
        return self.date("limit_time")

    @property
    def is_overdue(self) -> bool:
        return "service_due" in self.book.standing or (self.due is not None and self.due < max(self.now, self.today))

    def note_silence(self, wall: int, is_unheard: bool = False) -> None:
        """An old step alone proves nothing, since a gateway's clock may be behind."""
        is_late = self.now and wall - self.now > max(HOUR, 3 * self.grounds.spacing)
        self.today = wall if is_late and (is_unheard or "no_data" in self.book.standing) else 0
        if self.level == "good" and self.today - self.now > LONGEST_REST:  # it was in good order, as of then
            self.level = "quiet"

    @property
    def present_cost(self) -> float | None:
        """Of a day."""
        return None if self.today else self.lost_per_day

    @property
    def counted_from(self) -> int:
        """If the results of the loss's beginning have expired, from when `lost_so_far` counts; else 0."""
        return self.ledger.counted_from if self.ledger else 0

    @property
    def needs_attention(self) -> bool:
        return self.level in ("warning", "critical")

    @cached_property
    def has_cost(self) -> bool:
        """Only a confirmed loss is priced: on healthy equipment the figure is noise around zero."""
        return bool(self.losses) and any(output.name == "lost_cost_per_h" for output in self.kind.outputs)

    def count_losses(self, results: CardSource, earlier: Ledger | None = None) -> None:
        """Fill in the money. An `earlier` card's ledger saves adding up the past again."""
        if not (self.has_cost and self.onset and self.grounds.spacing):
            return
        start = self.onset // HOUR * HOUR
        if earlier is None or abs(earlier.start - start) > (self.now - start) // 20:
            first = results.first_time() or 0  # the onset is an estimate, and it has moved
            earlier = Ledger(start, self.grounds.spacing, counted_from=first if first > start + DAY else 0)
        self.ledger = earlier
        self.ledger.add(results.hourly_costs(self.ledger.open_from))
        self.lost_so_far = self.ledger.so_far()
        self.lost_per_day = self.ledger.per_day(self.now) if self.estimate else None

    def as_json(self) -> dict[str, Any]:
        return {
            "asset": self.name,
            "kind": self.kind.name,
            "verdict": self.verdict,
            "level": self.level,
            "status": self.grounds.status,
            "time": iso(self.now) if self.now else None,
            "estimate": {"time": iso(self.estimated), **self.estimate} if self.estimated else {},
            "alerts": standing([self.book]),
            "last_judged": self.last_judged and iso(self.last_judged),
            "lost_per_day": self.lost_per_day,
            "lost_so_far": self.lost_so_far,
            "lost_counted_from": iso(self.counted_from) if self.counted_from else None,
            "due": self.due and iso(self.due),
            "overdue": self.is_overdue,
            "old": bool(self.today),
            "peer_ratio": self.peers and self.peers.ratio,
        }


@lru_cache(maxsize=100_000)
def natural(name: str) -> tuple[Any, ...]:
    """Sorts hx2 before hx10."""
    parts = re.split(r"(\d{1,100})", name.casefold())
    return tuple(int(part) if i % 2 else part for i, part in enumerate(parts))


def worst_first(card: Card) -> tuple[Any, ...]:
    """The gravest; of equal ones the costliest, and then the one that is due first."""
    loss = round(1 - card.health, 2) if card.health is not None and card.level != "good" else 0.0
    return -LEVELS.index(card.level), -(card.present_cost or 0.0), soonest_due(card), -loss, natural(card.name)


def soonest_due(card: Card) -> int:
    return card.due or LATEST
