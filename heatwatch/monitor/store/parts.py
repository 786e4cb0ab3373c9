"""A table that grows in order of time, kept in Parquet files, so that any stretch of it is read in little memory."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import polars as pl

from heatwatch.monitor.times import LATEST

_ROWS = 20_000  # from which a part is written


class Part(NamedTuple):
    path: Path
    first: int  # time
    last: int


@dataclass
class Parts:
    stem: Path  # of the files
    written: list[Part] = field(default_factory=list)
    _waiting: list[pl.DataFrame] = field(default_factory=list)

    def append(self, frame: pl.DataFrame) -> None:
        self._waiting.append(frame)
        if sum(map(len, self._waiting)) >= _ROWS:
            self.flush()

    def flush(self) -> None:
        if self._waiting:
            frame, path = pl.concat(self._waiting), Path(f"{self.stem}.{len(self.written)}.parquet")
            frame.write_parquet(path, compression="lz4", statistics=False)
            self.written.append(Part(path, frame["time"][0], frame["time"][-1]))
            self._waiting = []

    def between(self, start: int, end: int) -> list[Part]:
        return [part for part in self.written if part.last >= start and part.first < end]

    def scan(self, start: int = 0, end: int = LATEST) -> pl.LazyFrame:
        """The rows from `start` up to `end`."""
        paths = [part.path for part in self.between(start, end) or self.written[:1]]
        return pl.scan_parquet(paths, glob=False).filter(pl.col("time").is_between(start, end, closed="left"))

    def whole(self) -> pl.LazyFrame:
        return pl.scan_parquet([part.path for part in self.written], glob=False)
