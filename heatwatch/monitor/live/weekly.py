"""The weekly summary: the work list in a few lines, to the receivers that ask for it, on Monday morning."""

import asyncio
import logging
import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from datetime import timedelta
from pathlib import Path

from heatwatch.monitor.config.assets import AssetSpec
from heatwatch.monitor.engine.records import AlertEvent
from heatwatch.monitor.errors import ServiceError
from heatwatch.monitor.outputs.base import TryLaterError
from heatwatch.monitor.outputs.notify import Notifier, Route
from heatwatch.monitor.process import wall_clock
from heatwatch.monitor.store.asset_results import cleanings
from heatwatch.monitor.store.history import SERVICE, History
from heatwatch.monitor.times import DAY, SECOND
from heatwatch.monitor.web.formats import Formats
from heatwatch.monitor.web.overview import Overview, Totals, in_order
from heatwatch.monitor.web.sentence import sentences
from heatwatch.monitor.web.views import Card

log = logging.getLogger(__name__)
_HOUR = 7  # on Monday, in the site's zone
_LOOK_EVERY = 60.0  # s
_MOST_LISTED = 10


class WeeklySummary:
    def __init__(self, folder: Path, formats: Formats, assets: Callable[[], Mapping[str, AssetSpec]]) -> None:
        self.folder, self.formats, self.assets = folder, formats, assets
        self._problems: dict[str, str] = {}  # so that each is logged once

    async def run(self, notifiers: Callable[[], Sequence[Notifier]]) -> None:
        while True:
            await self.send_due([each for each in notifiers() if each.receiver.weekly_summary], wall_clock())
            await asyncio.sleep(_LOOK_EVERY)

    async def send_due(self, notifiers: Sequence[Notifier], now: int) -> None:
        """A new receiver gets its first on the next Monday. One that was missed is made up for, once."""
        end = self.last_monday(now)
        for notifier in notifiers:
            try:
                told = await asyncio.to_thread(self._told, notifier.key)
                if told is not None and told < end:
                    event = await asyncio.to_thread(self._summary, notifier.route, end, now)
                    if refusal := await notifier.deliver([event]):
                        log.warning("%s refused the weekly summary: %s", notifier.name, refusal)
                if told is None or told < end:
                    await asyncio.to_thread(self._note_told, notifier.key, end)
                self._problems.pop(notifier.key, None)
            except (TryLaterError, ServiceError) as error:
                if self._problems.get(notifier.key) != str(error):
                    log.warning("%s: %s; the weekly summary is tried again", notifier.name, error)
                self._problems[notifier.key] = str(error)

    def last_monday(self, now: int) -> int:
        local = self.formats.local(now)
        monday = local.replace(hour=_HOUR, minute=0, second=0, microsecond=0) - timedelta(days=local.weekday())
        return round((monday if monday <= local else monday - timedelta(days=7)).timestamp() * SECOND)

    def _told(self, key: str) -> int | None:
        """The end of the last week that this receiver was told of."""
        with History.visit(self.folder) as history:
            return history.meta("summarised", dict[str, int], {}).get(key)

    def _note_told(self, key: str, end: int) -> None:
        with History.visit(self.folder, write=True) as history:
            history.set_meta("summarised", history.meta("summarised", dict[str, int], {}) | {key: end})

    def _summary(self, route: Route, end: int, now: int) -> AlertEvent:
        specs = {name: spec for name, spec in self.assets().items() if route.names(name)}
        with History.visit(self.folder) as history:
            cards = in_order(Overview().cards(history, specs, patience=math.inf))
            events = [event for event in history.alerts_between(now - 7 * DAY, now) if event.asset in specs]
        lines = [*self._totals(cards), *self._work(cards, specs), _happenings(events)]
        return AlertEvent(end, SERVICE, "weekly_summary", "recorded", "info", "\n".join(lines))

    def _totals(self, cards: Sequence[Card]) -> list[str]:
        site, money = Totals.of(cards), self.formats.money
        tally = ", ".join(f"{count:,} {words.lower()}" for _, words, count in site.verdicts)
        lines = [f"{site.needing_attention:,} of {site.assets:,} assets need attention. Verdicts: {tally}."]
        if site.lost_per_day is not None:
            so_far = ("over " if site.is_count_short else "") + money(site.lost_so_far or 0)
            lines.append(f"Money lost: {money(site.lost_per_day)} a day, and {so_far} so far.")
        return lines

    def _work(self, cards: Sequence[Card], specs: Mapping[str, AssetSpec]) -> list[str]:
        work = [card for card in cards if card.needs_attention]
        lines = [
            f"{card.name} ({card.verdict}): {' '.join(sentences(card, specs[card.name].settings, self.formats))}"
            for card in work[:_MOST_LISTED]
        ]
        return lines + [f"{len(work) - _MOST_LISTED:,} more are on the page."] * (len(work) > _MOST_LISTED)


def _happenings(events: Sequence[AlertEvent]) -> str:
    counts = Counter(event.event for event in events)
    cleaned = {event.asset for event in events if event.alert == "cleaning"}
    done = sum(len(cleanings(event for event in events if event.asset == asset)) for asset in cleaned)
    return f"In the last 7 days: alerts raised {counts['raised']:,}, cleared {counts['cleared']:,}; cleanings {done:,}."
