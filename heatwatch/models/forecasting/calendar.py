"""Local hours, weekdays and holidays."""

from collections.abc import Container
from datetime import date, datetime, timedelta, tzinfo
from functools import cache, lru_cache

import numpy as np
from numpy.typing import NDArray

Ints = NDArray[np.int64]
LOCAL_HOUR, HOLIDAY = range(2)  # rows of a calendar


@cache
def holidays_of(region: str) -> Container[date]:
    import holidays

    country, _, part = region.upper().partition("-")
    return holidays.country_holidays(country, subdiv=part or None)


@lru_cache(maxsize=4096)
def _day(day: int, zone: tzinfo, region: str | None) -> Ints:
    rows = []
    for hour in range(24 * day, 24 * day + 24):
        moment = datetime.fromtimestamp(3600 * hour, zone)
        local = hour + (moment.utcoffset() or timedelta()) // timedelta(hours=1)
        rows.append((local, region is not None and moment.date() in holidays_of(region)))
    return np.array(rows, np.int64).T


@lru_cache(maxsize=64)
def _days(first: int, last: int, zone: tzinfo, region: str | None) -> Ints:
    return np.concatenate([_day(day, zone, region) for day in range(first, last + 1)], axis=1)


def calendar(start: int, end: int, zone: tzinfo, region: str | None) -> Ints:
    """For each hour since 1970 from `start` up to `end`: the local clock's hour since 1970, and 1 on a holiday."""
    return _days(start // 24, end // 24, zone, region)[:, start % 24 : start % 24 + end - start].copy()
