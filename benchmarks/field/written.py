"""Losses that are written into a healthy log at seeded random dates, so that quiet cannot pass for accuracy.

The log is judged once. At each date its asset is forked from a checkpoint, and fed what follows with a sudden loss of
10 %, or with one that grows to 25 % in two months.
"""

import math
import zlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from benchmarks.field.case import DAY, Case

LOSS, HORIZON = 0.1, 14 * DAY
GROWN, GROWING = 0.25, 60 * DAY
FEWEST, MOST, SPACING = 3, 8, 20 * DAY  # dates in a log: one for each such time in which it can have one


class Written(NamedTuple):
    onset: float
    moved: bool  # whether the loss also moved the drivers
    delay: float  # s to the first wear alert; inf if none came within the horizon
    limit: float  # the `detection_limit` that was stated last before the onset; NaN if there was none
    others: tuple[str, ...]  # alerts that blame something else
    healthy: float  # the share of the later half of the estimates that had grounds for "Healthy"

    @property
    def is_found(self) -> bool:
        return self.delay < math.inf

    @property
    def is_called_healthy(self) -> bool:
        return not self.is_found and self.healthy > 0.5


def onsets(name: str, case: Case, baseline_end: float) -> list[float]:
    """Times at which the equipment runs, and goes on to run on half of the next 14 days. They depend on the log alone.

    A log that ends too soon for that has its dates in the first third of what follows the baseline.
    """
    time = case.log["time"][case.running & (case.log["time"] >= baseline_end + DAY / 2)]
    if not len(time):
        return []
    days = np.unique(time // DAY) * DAY
    days_to_run = np.searchsorted(days, time + HORIZON) - np.searchsorted(days, time)
    is_fair = (days_to_run >= HORIZON / DAY / 2) & (time + HORIZON <= time[-1])
    is_fair |= (time[-1] - time[0] < 1.5 * HORIZON) & (time < time[0] + (time[-1] - time[0]) / 3)
    for fault in case.faults:
        is_fair &= (time + HORIZON < fault.start) | (time > fault.end)
    fair = time[is_fair]
    fair_days = np.unique(fair // DAY)
    count = min(int(np.clip(len(fair_days) * DAY // SPACING, FEWEST, MOST)), len(fair_days))
    random = np.random.default_rng(zlib.crc32(name.encode()))
    chosen = np.sort(random.choice(fair_days, count, replace=False))  # by day, since a log's period can change
    return [float(random.choice(fair[fair // DAY == day])) for day in chosen]


def tally(losses: list[Written]) -> str:
    return f"{sum(each.is_found for each in losses)} of {len(losses)}"


def figures(label: str, losses: list[Written], growing: list[Written]) -> Iterator[str]:
    if not losses:
        return
    if growing:
        yield (
            f"{label}: {tally(growing)} growing losses found within 14 d of reaching 25 %; "
            f"{sum(each.is_called_healthy for each in growing)} called healthy"
        )
    plain, moved = [each for each in losses if not each.moved], [each for each in losses if each.moved]
    promised = [each for each in losses if each.limit < LOSS]
    yield (
        f"{label}: {tally(losses)} written losses found within 14 d: {tally(plain)} plain, "
        f"{tally(moved)} with the drivers moved, {tally(promised)} of those above `detection_limit`; "
        f"{sum(bool(each.others) for each in losses)} blamed on something else, "
        f"{sum(each.is_called_healthy for each in losses)} called healthy"
    )
