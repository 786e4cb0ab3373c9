"""The steps of one call: of one asset over many blocks, or of many assets that have the same settings.

Only what an asset remembers must go asset by asset and block by block. What follows from each step alone costs
little more for a thousand steps than for one, so it is worked out once for the whole batch.
"""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import numpy as np

from heatwatch.models.core.kind import MODEL_FAILURES, Steps
from heatwatch.models.core.table import Table

Result = TypeVar("Result")


class Batch:
    def __init__(self, steps: Steps, out: Table, is_shared: bool) -> None:
        self.steps, self.out, self.is_shared = steps, out, is_shared
        self.times: list[float] = steps.time.tolist()  # single numbers are read faster from a list
        self.later: list[Callable[[], None]] = []  # writes results, once all steps have been tracked
        self._known: dict[Hashable, Any] = {}

    def once(self, function: Callable[..., Result], *arguments: Hashable) -> Result:
        """`function(self, *arguments)`. A method may use its estimator's settings, but nothing of its asset."""
        key = function.__qualname__, arguments
        if key not in self._known:
            try:
                self._known[key] = function(self, *arguments)
            except MODEL_FAILURES as error:
                if self.is_shared:  # it must not count against the asset that happened to ask
                    raise RuntimeError("the steps of one of several assets have made the model fail") from error
                raise
        return self._known[key]

    def without(self, columns: tuple[int, ...]) -> "Batch":
        """With no values of these signals. Its results are this batch's."""
        mean, spread = self.steps.mean.copy(), self.steps.spread.copy()
        mean[:, columns] = spread[:, columns] = np.nan
        other = Batch(Steps(self.steps.time, mean, spread), self.out, self.is_shared)
        other.later = self.later
        return other

    def complete(self) -> None:
        for write in self.later:
            write()
        self.later.clear()
        self._known.clear()  # these refer back to the batch, and would else wait for the garbage collector


class Portion:
    """The rows of a batch that are one asset's, and lie within one block."""

    __slots__ = ("batch", "out", "rows", "steps")

    def __init__(self, batch: Batch, rows: slice) -> None:
        self.batch, self.rows = batch, rows
        self.steps, self.out = batch.steps.rows(rows), batch.out.rows(rows)
