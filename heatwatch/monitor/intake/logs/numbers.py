"""A column of text as numbers, once the file has shown what its commas and points mean."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from heatwatch.models.core.kind import Floats
from heatwatch.monitor.engine.records import BAD
from heatwatch.monitor.intake.values import AmbiguousNumberError, decimal_mark, parse_number

_DOUBTFUL = r"^\s*[-+\u2212]?[1-9]\d{0,2}[.,]\d{3}\s*([^\d.,eE].*)?$"
_PLAIN_COMMA = r"^[-+]?\d+,\d+([eE][-+]?\d+)?$"


@dataclass
class Marks:
    """The decimal marks that a table has proved, in each column and anywhere."""

    given: str | None
    anywhere: set[str] = field(default_factory=set)
    by_column: dict[str, set[str]] = field(default_factory=dict)

    def notice(self, column: str, cells: Iterable[str]) -> None:
        found = {mark for cell in cells if (mark := decimal_mark(cell))}
        self.by_column.setdefault(column, set()).update(found)
        self.anywhere |= found

    def study(self, cells: pl.Series) -> None:
        if cells.dtype == pl.String and not (self.given or self.by_column.get(cells.name)):
            telling = cells.filter(cells.str.contains("[.,]") & ~cells.str.contains(_DOUBTFUL))
            self.notice(cells.name, telling.head(200))

    def of(self, column: str) -> str | None:
        marks = self.by_column.get(column) or self.anywhere
        return self.given or (next(iter(marks)) if len(marks) == 1 else None)

    def in_doubt(self, cells: pl.Series) -> bool:
        return cells.dtype == pl.String and self.of(cells.name) is None and bool(cells.str.contains(_DOUBTFUL).any())


def to_numbers(
    cells: pl.Series, mark: str | None, convert: Callable[[float, str], float | None]
) -> tuple[Floats, dict[int, str]]:
    """NaN for an empty cell and BAD for no value; also the first rows that are unreadable, with the cause.

    `convert` brings a number that carries a unit to the column's own, or returns None if it cannot.
    """
    if cells.dtype.is_numeric() or cells.dtype == pl.Boolean:
        return cells.cast(pl.Float64).fill_nan(BAD).to_numpy(writable=True), {}
    text = (
        cells.cast(pl.String, strict=False).str.strip_chars()
        if not cells.dtype.is_nested()
        else cells.clear(len(cells)).cast(pl.String)
    )
    simple = text
    if mark == ",":
        simple = (
            text.to_frame("x")
            .select(
                pl.when(pl.col("x").str.contains(_PLAIN_COMMA))
                .then(pl.col("x").str.replace(",", ".", literal=True))
                .when(~pl.col("x").str.contains(".", literal=True))
                .then(pl.col("x"))
            )
            .to_series()
        )
    numbers = simple.cast(pl.Float64, strict=False)
    values = numbers.fill_nan(BAD).to_numpy(writable=True)
    rest = np.flatnonzero((numbers.is_null() & (text.str.len_bytes() > 0)).fill_null(False).to_numpy())
    unreadable: dict[int, str] = {}
    known: dict[str, float] = {}
    for i, cell in zip(rest.tolist(), text.gather(rest).to_list(), strict=True):
        if cell not in known:
            try:
                value, unit = parse_number(cell, mark)
                converted = convert(value, unit) if unit else value
                if converted is None:
                    raise ValueError("has a unit that does not suit the signal")
                known[cell] = converted
            except AmbiguousNumberError as error:
                raise AmbiguousNumberError(i, cell, str(error)) from None
            except ValueError as error:
                unreadable[i], values[i] = str(error), BAD
                continue
        values[i] = known[cell]
    return values, unreadable
