"""From one table to one configured entry's readings."""

from collections import Counter
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from heatwatch.models.core.kind import Floats
from heatwatch.monitor.config.assets import AssetSpec, Wire
from heatwatch.monitor.engine.records import BAD, Times
from heatwatch.monitor.errors import InputError, excerpt
from heatwatch.monitor.intake.logs.clock import NO_TIME, TimeColumn, settle_repeats, time_columns
from heatwatch.monitor.intake.logs.header import first_of, locate
from heatwatch.monitor.intake.logs.numbers import Marks, to_numbers
from heatwatch.monitor.intake.logs.spool import Spool
from heatwatch.monitor.intake.logs.tables import FAULT, LINE, Table
from heatwatch.monitor.intake.names import ASSET_FIELD, find, split_unit
from heatwatch.monitor.intake.values import AmbiguousNumberError, is_bad_quality

# The columns of a log with one row per value.
NAME_COLUMNS = (
    "entity_id",
    "series",
    "field",
    "tag",
    "tag name",
    "signal",
    "sensor",
    "variable",
    "metric",
    "parameter",
    "channel",
    "point",
    "name",
    "key",
    "id",
)
VALUE_COLUMNS = ("value", "state", "val", "reading", "wert")
UNIT_COLUMNS = ("unit", "units", "uom", "unit of measurement", "engineering units", "einheit")
_MOST_HELD = 2_000_000  # rows kept while waiting for the table to settle a doubt


@dataclass
class Account:
    """How a table was read for one entry."""

    table: str
    entry: str
    how: list[str]
    signals: dict[str, str] = field(default_factory=dict)  # where each was found, and in what unit
    used: int = 0
    skipped: Counter[str] = field(default_factory=Counter)  # rows, by reason
    bad_values: Counter[str] = field(default_factory=Counter)
    good_values: Counter[str] = field(default_factory=Counter)  # by signal
    examples: dict[str, str] = field(default_factory=dict)  # the first case of each reason
    warnings: list[str] = field(default_factory=list)
    names: set[str] = field(default_factory=set)  # every column or series that the table offers


def long_layout(table: Table) -> tuple[int, int] | None:
    """The columns of names and of values, if the table has a row for each value."""
    names, values = first_of(table.columns, NAME_COLUMNS), first_of(table.columns, VALUE_COLUMNS)
    return None if names is None or values is None else (names, values)


class TableReader:
    def __init__(self, table: Table, spec: AssetSpec, known_assets: Collection[str], follows: int | None) -> None:
        self.table, self.spec, self.known_assets = table, spec, known_assets
        self.account = Account(table.name, spec.name, [table.format], names={c.names[0] for c in table.columns})
        self.fields = [wire.field for wire in spec.wires]
        self.wide = {wire.signal.name: i for wire in spec.wires if (i := self._column(wire)) is not None}
        self.long = None if len(self.wide) > 1 else long_layout(table)
        self.follows, self.ends = follows, follows
        extras = {ASSET_FIELD: (ASSET_FIELD,)} | ({"quality": ("quality",), "unit": UNIT_COLUMNS} if self.long else {})
        self.extras = {key: i for key, names in extras.items() if (i := first_of(table.columns, names)) is not None}
        self.marks = Marks(spec.entry.decimal)
        self._times: dict[str, bytearray] = {}  # grows in place, where a list of arrays would be copied
        self._doubled: dict[str, list[tuple[int, int, int]]] = {}

    def _column(self, wire: Wire) -> int | None:
        found = locate(self.table.columns, wire.field, self.fields)
        if len(found) > 1:
            places = " and ".join(f"column_{i + 1} ('{excerpt(self.table.columns[i].names[0])}')" for i in found[:4])
            raise InputError(
                f"{self.table.name}: '{wire.field}' names {places}; set 'field' of {wire.signal.name} to one"
            )
        return found[0] if found else None

    def read(self, spool_of: Callable[[str], Spool]) -> None:
        """Add the table's readings to the spools of the assets that they belong to."""
        if not (self.wide or self.long):
            return
        self.account.signals = {} if self.long else dict.fromkeys(self.wide, "")
        values = [self.long[1]] if self.long else list(self.wide.values())
        taken = [*values, *self.extras.values(), *(self.long or ())]
        indices = time_columns(self.table, self.spec.entry.time, taken)
        clock = TimeColumn(self.table, self.spec.entry.time, self.spec.zone, indices, self.follows)
        self.marks.notice(
            "", (c for row in self.table.sample[:100] for i, c in enumerate(row[:200]) if i not in indices)
        )
        for batch in self._settled(self.table.batches(sorted({*taken, *indices})), clock, values):
            self._convert(batch, clock, spool_of)

        for asset, parts in self._times.items():
            stamps = np.frombuffer(parts, np.int64)
            settle_repeats(stamps, self._doubled[asset])
            spool_of(asset).times.append(stamps)
            if clock.is_elapsed:
                self.ends = int(stamps.max() + (np.median(np.diff(np.unique(stamps))) if np.ptp(stamps) else 1))
        self.account.how += ["a row for each value"] * bool(self.long) + ["decimal comma"] * (
            "," in self.marks.anywhere
        )
        self.account.how.append(clock.describe())
        if example := clock.example_failure():
            self.account.examples["no readable time"] = example

    def _settled(self, batches: Iterator[pl.DataFrame], clock: TimeColumn, values: list[int]) -> Iterator[pl.DataFrame]:
        """Hold batches back until the table has shown how to read its dates and numbers."""
        held: list[pl.DataFrame] = []
        for batch in batches:
            held.append(batch)
            for i in values:
                self.marks.study(batch[str(i)])
            doubts = clock.in_doubt(batch) or any(self.marks.in_doubt(batch[str(i)]) for i in values)
            if not doubts or sum(map(len, held)) > _MOST_HELD:
                yield from held
                held = []
        yield from held

    def _skip(self, batch: pl.DataFrame, rows: np.ndarray, reason: str) -> np.ndarray:
        if rows.any():
            self.account.skipped[reason] += int(rows.sum())
            self.account.examples.setdefault(reason, f"line {batch[LINE][int(rows.argmax())]}")
        return ~rows

    def _convert(self, batch: pl.DataFrame, clock: TimeColumn, spool_of: Callable[[str], Spool]) -> None:
        for fault in batch[FAULT].drop_nulls().unique(maintain_order=True):
            self._skip(batch, (batch[FAULT] == fault).fill_null(False).to_numpy(), fault)
        sound = batch[FAULT].is_null().to_numpy()
        first, second = clock.read(batch)
        values, series = self._values(batch, sound & (first != NO_TIME))
        keep = sound.copy()
        if (first == NO_TIME).any():  # blank lines are no rows at all
            filled = pl.exclude(LINE).cast(pl.String, strict=False).str.strip_chars().fill_null("") != ""
            keep &= batch.select(pl.any_horizontal(filled)).to_series().to_numpy()
        keep &= self._skip(batch, keep & (first == NO_TIME), "no readable time")
        keep &= self._skip(batch, keep & (first > second), f"a time that the clocks skipped in {clock.zone}")
        keep &= self._skip(batch, keep & (series < 0), "another signal")
        held = [wire.column for wire in self.spec.wires if wire.hold]
        speaks = np.isfinite(values).any(axis=1) | np.isinf(values[:, held]).any(axis=1)
        keep &= self._skip(batch, keep & ~speaks, "no value")

        for asset, rows in self._owners(batch, keep):
            parts = self._times.setdefault(asset, bytearray())
            before, doubled = len(parts) // 8, np.flatnonzero(first[rows] != second[rows])
            self._doubled.setdefault(asset, []).extend(
                zip(
                    (before + doubled).tolist(),
                    second[rows][doubled].tolist(),
                    series[rows][doubled].tolist(),
                    strict=True,
                )
            )
            parts += first[rows].tobytes()
            spool_of(asset).write(values[rows])
            self.account.used += len(rows)

    def _owners(self, batch: pl.DataFrame, keep: np.ndarray) -> list[tuple[str, np.ndarray]]:
        """An `asset` column shares the rows out among a fleet's members, or among configured assets."""
        name = self.spec.name
        if ASSET_FIELD not in self.extras:
            return [(name, np.flatnonzero(keep))] if keep.any() else []
        owner = pl.col(str(self.extras[ASSET_FIELD])).cast(pl.String).str.strip_chars().fill_null("")
        others = [asset for asset in self.known_assets if asset != name]
        foreign = owner.is_in(others) | (owner.str.extract("^(.*?)-").is_in(others).fill_null(False) & (owner != name))
        keep &= self._skip(batch, keep & batch.select(foreign).to_series().to_numpy(), "another asset")
        if not self.spec.is_fleet:
            return [(name, np.flatnonzero(keep))] if keep.any() else []
        member = (name + "-" + owner.str.strip_prefix(f"{name}-").str.slice(0, 100)).alias("member")
        groups = batch.select(member).with_row_index().filter(keep).group_by("member", maintain_order=True).agg("index")
        return [(asset, np.array(rows)) for asset, rows in groups.iter_rows()]

    def _values(self, batch: pl.DataFrame, counted: np.ndarray) -> tuple[Floats, Times]:
        """The readings in SI, and a number for each row's series: -1 where it is not one of ours."""
        values = np.full((batch.height, len(self.spec.kind.signals)), np.nan)
        series = np.full(batch.height, -1 if self.long else 0)
        if self.long is None:
            for wire in self.spec.wires:
                if (i := self.wide.get(wire.signal.name)) is not None:
                    column = self.table.columns[i]
                    part = batch.filter(counted) if not counted.all() else batch
                    values[counted, wire.column] = self._signal(wire, part, i, column.names[0], column.units)
            return values, series

        names = batch[str(self.long[0])].cast(pl.String).str.strip_chars().fill_null("")
        offered = names.unique(maintain_order=True).to_list()
        self.account.names |= set(offered[:1000])
        for wire in self.spec.wires:
            found = [offered[i] for i in find(wire.field, [(name,) for name in offered], self.fields)]
            if len(found) > 1:
                raise InputError(
                    f"{self.table.name}: '{wire.field}' could mean '{excerpt(found[0])}' or '{excerpt(found[1])}'"
                )
            for name in found:
                rows = (names == name).to_numpy() & counted
                part = batch.filter(rows)
                units = (
                    part[str(self.extras["unit"])].cast(pl.String).drop_nulls().unique().to_list()
                    if "unit" in self.extras
                    else []
                )
                if len(units) > 1:
                    raise InputError(
                        f"{self.table.name}: '{excerpt(name)}' comes in several units: {excerpt(sorted(units))}"
                    )
                converted = self._signal(wire, part, self.long[1], name, (*units, split_unit(name)[1]))
                if "quality" in self.extras:
                    converted[np.array([is_bad_quality(flag) for flag in part[str(self.extras["quality"])]], bool)] = (
                        BAD
                    )
                values[rows, wire.column], series[rows] = converted, wire.column
        return values, series

    def _signal(self, wire: Wire, batch: pl.DataFrame, index: int, name: str, stated: tuple[str, ...]) -> Floats:
        unit, (scale, offset) = self._unit(wire, name, stated)
        self.account.signals[wire.signal.name] = f"'{excerpt(name)}' in {unit or 'its own unit'}"

        def convert(value: float, own_unit: str) -> float | None:
            factors = wire.factors(own_unit)
            return factors and (factors[0] * value + factors[1] - offset) / scale

        cells = batch[str(index)]
        try:
            numbers, unreadable = to_numbers(cells, self.marks.of(cells.name), convert)
        except AmbiguousNumberError as error:
            row, text, cause = error.args
            raise InputError(
                f"{self.table.name}:{batch[LINE][row]}: '{excerpt(text)}' in '{excerpt(name)}' {cause}"
            ) from None
        values = np.where(np.isin(numbers, wire.fault_codes), BAD, scale * numbers + offset)
        impossible = np.isfinite(values) & ((values < wire.signal.low) | (values > wire.signal.high))
        self.account.good_values[wire.signal.name] += int(np.sum(np.isfinite(values) & ~impossible))
        for reason, rows in (
            ("unreadable", list(unreadable)),
            ("impossible", np.flatnonzero(impossible).tolist()),
            ("invalid", [row for row in np.flatnonzero(np.isinf(values)).tolist() if row not in unreadable]),
        ):
            if rows:
                key = f"{reason} values of {wire.signal.name}"
                self.account.bad_values[key] += len(rows)
                self.account.examples.setdefault(key, f"'{excerpt(cells[rows[0]])}' in line {batch[LINE][rows[0]]}")
        return np.where(impossible | np.isinf(values), BAD, values)

    def _unit(self, wire: Wire, name: str, stated: tuple[str, ...]) -> tuple[str, tuple[float, float]]:
        """The configured unit; or, with none, the one in the header. A conflict is never passed over."""
        configured = wire.unit, (wire.scale, wire.offset)
        for unit in stated:
            factors = wire.factors(unit)
            if wire.source.unit is None and factors:
                return unit, factors
            if wire.source.unit is None and wire.could_take(unit):
                raise InputError(
                    f"{self.table.name}: '{excerpt(name)}' is in {unit}; set 'unit: {unit}' for {wire.signal.name}"
                )
            if wire.could_take(unit) and not (factors and np.allclose(factors, configured[1], rtol=1e-3)):
                warning = f"'{excerpt(name)}' is marked as {unit}, but is read as {wire.unit}, as configured"
                self.account.warnings += [warning] * (warning not in self.account.warnings)
        return configured
