"""One asset's results in a table, as a replay has them. It answers the questions that `AssetResults` does."""

from dataclasses import dataclass
from typing import Any

import polars as pl

from heatwatch.models.core.kind import Kind
from heatwatch.monitor.config.assets import AssetSpec
from heatwatch.monitor.engine.verdict import Grounds, Step
from heatwatch.monitor.store.asset_results import HourlyCost
from heatwatch.monitor.times import HOUR

_TIME, _STATUS = pl.col("time"), pl.col("status")


def _collect(frame: pl.LazyFrame) -> pl.DataFrame:
    return frame.collect(engine="streaming")


@dataclass
class TableResults:
    results: pl.LazyFrame

    def first_time(self) -> int | None:
        return _collect(self.results.select(_TIME).head(1)).item()

    def grounds(self, cleaned: int) -> Grounds:
        telling = _collect(self.results.filter(_STATUS.is_in(["ok", "learning"])).tail(Grounds.KEPT))
        since = self.results.filter(_TIME.gt(telling["time"].last() or 0), _STATUS == "suspect")
        last_two, unjudged = pl.collect_all([self.results.tail(2), since.select(pl.len())], engine="streaming")
        self._last = pl.concat([telling, last_two]).unique("time")
        rows = self._last.select("time", pl.col("^(status|health|health_sd|cusum)$")).rows_by_key(
            "time", named=True, unique=True
        )
        return Grounds.rebuilt({time: Step(**row) for time, row in rows.items()}, unjudged.item(), cleaned)

    def fields(self, time: int) -> dict[str, Any]:
        """Of one of the steps in `grounds`."""
        row = self._last.filter(time == _TIME).drop("time").row(0, named=True)
        return {name: value for name, value in row.items() if value is not None}

    def statuses(self, start: int) -> dict[str, int]:
        return dict(_collect(self.results.filter(start <= _TIME).group_by("status").len().sort("status")).iter_rows())

    def healths(self, start: int, end: int, most: int, from_end: bool = False) -> list[float]:
        judged = self._within(start, end).filter(_STATUS == "ok").select("health").drop_nulls()
        return _collect(judged.tail(most) if from_end else judged.head(most))["health"].to_list()

    def hourly_costs(self, start: int) -> list[HourlyCost]:
        cost, ran = pl.col("lost_cost_per_h"), self.results.filter(start <= _TIME, _STATUS.is_in(["ok", "suspect"]))
        hours = ran.group_by(hour=_TIME // HOUR * HOUR).agg(total=cost.sum(), priced=cost.count(), running=pl.len())
        return [HourlyCost(*row) for row in _collect(hours).sort("hour").iter_rows()]

    def frame(self, kind: Kind, start: int, end: int) -> pl.LazyFrame:
        return self._within(start, end)

    def inputs(self, spec: AssetSpec, start: int, end: int) -> pl.DataFrame:
        """A replay has its log to show those."""
        return pl.DataFrame()

    def _within(self, start: int, end: int) -> pl.LazyFrame:
        return self.results.filter(_TIME.is_between(start, end, closed="left"))
