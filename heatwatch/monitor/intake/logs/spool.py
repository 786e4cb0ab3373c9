"""One asset's readings from logs, parked on disk so that any row order can be replayed in little memory."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from heatwatch.models.core.kind import Floats
from heatwatch.monitor.engine.records import Readings, Times

_BATCH = 30_000  # rows


class Spool:
    def __init__(self, path: Path, signals: int) -> None:
        self.path, self.signals = path, signals
        self.times: list[Times] = []  # one array for each table, added when it has been read
        self.rows = 0
        self.keeps_order = False  # recorded traffic is replayed as it arrived

    def write(self, values: Floats) -> None:
        with self.path.open("ab") as file:
            values.tofile(file)
        self.rows += len(values)

    def batches(self) -> Iterator[Readings]:
        """In time order; rows of equal time stay in the order of the files."""
        times = np.concatenate(self.times) if len(self.times) > 1 else self.times[0]
        order = None if self.keeps_order or (times[1:] >= times[:-1]).all() else np.argsort(times, kind="stable")
        for start in range(0, self.rows, _BATCH):
            rows = slice(start, start + _BATCH) if order is None else order[start : start + _BATCH]
            values = np.memmap(self.path, np.float64, "r", shape=(self.rows, self.signals))
            yield Readings(times[rows].copy(), np.array(values[rows]))
