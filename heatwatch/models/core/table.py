"""An array whose columns have names."""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np

from heatwatch.models.core.kind import Floats


@cache
def _places(names: tuple[str, ...]) -> dict[str, int]:
    return {name: place for place, name in enumerate(names)}


@cache
def places_of(names: tuple[str, ...], wanted: tuple[str, ...]) -> np.ndarray:
    """Of each wanted column among `names`, or -1."""
    return np.array([_places(names).get(name, -1) for name in wanted], np.int64)


@cache
def _selection(names: tuple[str, ...], wanted: tuple[str, ...]) -> tuple[np.ndarray, np.ndarray | None]:
    """The place of each wanted column, and which of them are lacking."""
    places = places_of(names, wanted)
    return places, np.flatnonzero(places < 0) if (places < 0).any() else None


@cache
def record_of(names: tuple[str, ...]) -> np.dtype[np.void]:
    return np.dtype([(name, "f8") for name in names])


class Table:
    """A row for each step. A column is a view, so `table["health"][rows] = 1` writes through."""

    __slots__ = ("_places", "names", "values")

    def __init__(self, names: tuple[str, ...], values: Floats, places: dict[str, int] | None = None) -> None:
        self.names, self.values, self._places = names, values, places or _places(names)

    @classmethod
    def empty(cls, names: tuple[str, ...], rows: int) -> "Table":
        return cls(names, np.full((rows, len(names)), np.nan))

    @classmethod
    def of(cls, columns: Mapping[str, Floats], rows: int) -> "Table":
        table = cls.empty(tuple(columns), rows)
        table.update(columns)
        return table

    def __len__(self) -> int:
        return len(self.values)

    def __contains__(self, name: str) -> bool:
        return name in self._places

    def __getitem__(self, name: str) -> Floats:
        return self.values[:, self._places[name]]

    def __setitem__(self, name: str, column: Any) -> None:
        self.values[:, self._places[name]] = column

    def update(self, columns: Mapping[str, Any]) -> None:
        for name, column in columns.items():
            self[name] = column

    def rows(self, index: slice | np.ndarray) -> "Table":
        """A view for a slice, and else a copy."""
        return Table(self.names, self.values[index], self._places)

    def select(self, names: Sequence[str]) -> Floats:
        """A copy of these columns. One that the table lacks is NaN."""
        places, lacking = _selection(self.names, tuple(names))
        chosen = self.values.take(places, axis=1)
        if lacking is not None:
            chosen[:, lacking] = np.nan
        return chosen

    def records(self) -> np.ndarray:
        """The same memory as one record for each row, so that compiled code can use the names too."""
        return self.values.view(record_of(self.names))[:, 0]
