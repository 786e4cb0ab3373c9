"""Which of a table's columns each configured entry reads, and what for."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field

from heatwatch.monitor.config import spellings
from heatwatch.monitor.config.assets import AssetSpec
from heatwatch.monitor.config.wires import Input
from heatwatch.monitor.errors import InputError, excerpt
from heatwatch.monitor.intake.logs import identity
from heatwatch.monitor.intake.logs.cells import Cells
from heatwatch.monitor.intake.logs.clock import TimeColumn, TimeStyle
from heatwatch.monitor.intake.logs.dating import clock_columns
from heatwatch.monitor.intake.logs.identity import Role, Suspect
from heatwatch.monitor.intake.logs.series import LongLayout, required
from heatwatch.monitor.intake.logs.table import Content, LogTable
from heatwatch.monitor.intake.values import conversion, names, quality
from heatwatch.monitor.intake.values.fields import Related
from heatwatch.monitor.intake.values.members import members_among
from heatwatch.monitor.intake.values.names import ASSET_FIELD

BY_FILE = "\0file"  # in place of a fleet's column: each file is one member's


@dataclass
class Account:
    """How a table was read for one entry."""

    table: str
    entry: str
    how: list[str]
    signals: dict[str, str] = field(default_factory=dict)  # by input: where it was found, and in what unit
    used: int = 0
    skipped: Counter[str] = field(default_factory=Counter)  # rows, by reason
    bad_values: Counter[str] = field(default_factory=Counter)
    good_values: Counter[str] = field(default_factory=Counter)  # by input
    examples: dict[str, str] = field(default_factory=dict)  # the first case of each reason
    warnings: list[str] = field(default_factory=list)
    names: set[str] = field(default_factory=set)  # every column or series that the table offers; shared

    def note(self, how: str) -> None:
        if how not in self.how:
            self.how.append(how)

    def warn(self, warning: str) -> None:
        if warning not in self.warnings:
            self.warnings.append(warning)


@dataclass(eq=False)
class Feed:
    """The column that an input's values stand in, and those that describe them."""

    input: Input
    column: int
    flags: list[quality.Flag]
    units: list[Related]
    takes_any_series: bool = False  # in a table with a row for each value, its field is the values' column


@dataclass(eq=False)
class TablePart:
    """Feeds whose rows have their time and their owner in common."""

    spec: AssetSpec
    account: Account
    clocks: tuple[TimeColumn, ...]  # each stands in where those before it have no time
    owner: int | None  # says whose row it is
    where: tuple[tuple[int, str], ...]
    long: LongLayout | None
    feeds: list[Feed] = field(default_factory=list)
    suspects: list[Suspect] = field(default_factory=list)

    @property
    def members(self) -> tuple[str, ...]:
        """In a network, those whose rows it reads."""
        return self.feeds[0].input.wire.owners

    @property
    def columns(self) -> set[int]:
        describing = [flag.column for feed in self.feeds for flag in feed.flags]
        describing += [unit.column for feed in self.feeds for unit in feed.units]
        return {
            *(feed.column for feed in self.feeds),
            *describing,
            *(i for clock in self.clocks for i in clock.indices),
            *([] if self.owner is None else [self.owner]),
            *(i for i, _ in self.where),
            *((*self.long.naming, *self.long.tags) if self.long else ()),
            *(suspect.column for suspect in self.suspects),
        }


@dataclass
class Hindsight:
    """What only a whole pass through the logs can show. If the first went against it, they are read again."""

    owners: dict[str, str] = field(default_factory=dict)  # by fleet, the column that tells its members apart
    styles: dict[object, TimeStyle] = field(default_factory=dict)  # by the key of a time column
    members: dict[str, dict[str, AssetSpec]] = field(default_factory=dict)  # by fleet, those that its fields name


class Planner:
    def __init__(self, table: LogTable, follows: Mapping[str, int | None], hindsight: Hindsight) -> None:
        """`follows` has by entry where the last log without dates ended."""
        self.table, self.follows, self.hindsight = table, follows, hindsight
        self.offered = {column.names[0] for column in table.columns if "\0" not in column.names[0]}
        self.clocks: dict[object, TimeColumn] = {}
        self._layouts: dict[object, LongLayout | None] = {}

    def members(self, spec: AssetSpec) -> list[str]:
        """What stands for {asset} in the names of the table's columns, or else in those of its series."""
        wide = members_among(self.table.fields.columns, spec.patterns)
        long = None if wide else self._long_layout(spec, set())
        if long is None:
            return wide
        batches = (batch for batch in self.table.batches(sorted({*long.naming, *long.tags})) if batch.height)
        series = {column: None for batch in batches for column in long.series(Cells(batch)).fields.columns}
        self.offered.update(column.names[0] for column in list(series)[:1000])
        return members_among(series, spec.patterns)

    def plan(self, specs: Mapping[str, list[AssetSpec]]) -> tuple[list[Account], list[TablePart]]:
        """`specs` has for each entry its own, or one for each member that its fields name."""
        accounts = [Account(self.table.name, entry, [self.table.format], names=self.offered) for entry in specs]
        parts = [part for account in accounts for spec in specs[account.entry] for part in self._parts(spec, account)]
        read = {i for part in parts for i in part.columns - {part.owner}}
        # A column called 'Unit' may name a machine.
        stating = {unit.column for part in parts for feed in part.feeds for unit in feed.units if not unit.is_own}
        read -= {i for i in stating if not any(map(spellings.quantity_of, self.table.cells(i, 12)))}
        found = identity.suspects(self.table, read) if any(part.long is None for part in parts) else []
        for part in parts:
            if part.long:
                roles = [(i, identity.role_of(self.table, i)) for i in part.long.tags]
                is_influx = part.long.influx_field is not None
                part.suspects = [Suspect(i, Role.OWNER if is_influx else role or Role.TEXT) for i, role in roles]
            else:
                scope = self.table.columns[part.feeds[0].column].scope
                scopes = [(each, self.table.columns[each.column].scope) for each in found]
                part.suspects = [each for each, its in scopes if its == scope[: len(its)]]
            if part.spec.is_fleet or part.members:
                part.suspects = [each for each in part.suspects if each.column != part.owner]
        return accounts, parts

    def _parts(self, spec: AssetSpec, account: Account) -> list[TablePart]:
        table, configured = self.table, {each.field for each in spec.inputs}
        found = {each: indices for each in spec.inputs if (indices := table.fields.find(each.field, configured))}
        long = self._long_layout(spec, {indices[0] for indices in found.values()})
        if long:
            columns = dict.fromkeys(spec.inputs, long.value)
        else:
            columns = {each: self._only(each, indices) for each, indices in found.items()}
            account.signals |= {each.name: "" for each in columns}
        taken = {*columns.values(), *(long.naming if long else ())}
        parts: dict[object, TablePart] = {}
        for each, i in columns.items():
            clocks = tuple(self._clock(spec, indices) for indices in clock_columns(table, spec, each, i, taken))
            where = tuple((self._beside(i, name, "where"), value) for name, value in spec.keys.where.items())
            owner = self._owner(spec, i, taken)
            key = clocks, owner, where, owner is not None and each.wire.owners
            part = parts.setdefault(key, TablePart(spec, account, clocks, owner, where, long))
            feed = self._feed(spec, each, i, long, taken)
            feed.takes_any_series = long is not None and found.get(each) == [long.value]
            part.feeds.append(feed)
        return list(parts.values())

    def _only(self, each: Input, found: list[int]) -> int:
        columns = self.table.columns
        if len(found) > 1 and columns[found[0]].path:
            choices = self.table.fields.choices(found)
            raise InputError(f"{self.table.name}: '{each.field}' fits several series: {choices}. Set 'field' to one")
        if len(found) > 1:
            places = " and ".join(f"column_{i + 1} ('{excerpt(columns[i].names[-2:][0])}')" for i in found[:4])
            raise InputError(f"{self.table.name}: '{each.field}' names {places}; set 'field' of {each.name} to one")
        return found[0]

    def _long_layout(self, spec: AssetSpec, wide: set[int]) -> LongLayout | None:
        keys = spec.keys.columns
        if len(wide) > 1 and not keys.name:
            return None
        taken = tuple(i for name in (keys.asset, *spec.entry.time.field) if name for i in self.table.fields.find(name))
        key = (tuple(keys.name), keys.value, taken)
        if key not in self._layouts:
            self._layouts[key] = LongLayout.of(self.table, keys, taken)
        long = self._layouts[key]
        if long is None or keys.name or not wide:
            return long
        (i,) = wide
        is_generic = self.table.columns[i].is_value or set(self.table.columns[i].leaves) & set(names.NAMED_VALUES)
        return long if (i == long.value and is_generic) or i in (*long.naming, *long.tags) else None

    def _beside(self, i: int, name: str, key: str) -> int:
        nearest = self.table.fields.nearest(i, name)
        return required(self.table, name, key) if nearest is None else nearest

    def _owner(self, spec: AssetSpec, i: int, taken: set[int]) -> int | None:
        fields, settled = self.table.fields, self.hindsight.owners.get(spec.name)
        usual = fields.nearest(i, ASSET_FIELD)
        if spec.keys.columns.asset:
            is_missing = fields.nearest(i, spec.keys.columns.asset) is None
            return (
                usual if is_missing and usual is not None else self._beside(i, spec.keys.columns.asset, "columns.asset")
            )
        if settled:
            return None if settled == BY_FILE else fields.nearest(i, settled)
        if usual is not None or not spec.is_fleet:
            return usual
        named = (found.column for found in fields.related(i, names.OWNERS) if found.column not in taken)
        return next((j for j in named if self.table.content(j) in (Content.TEXT, Content.INTEGER)), None)

    def _clock(self, spec: AssetSpec, indices: list[int]) -> TimeColumn:
        clock, follows = spec.entry.time, self.follows.get(spec.name)
        key = (*indices, repr(clock), frozenset(clock.model_fields_set), spec.zone, follows)
        if key not in self.clocks:
            self.clocks[key] = column = TimeColumn(self.table, clock, spec.zone, indices, follows)
            column.order, column.zone = self.hindsight.styles.get(column.key, (column.order, column.zone))
        return self.clocks[key]

    def _feed(self, spec: AssetSpec, each: Input, i: int, long: LongLayout | None, taken: set[int]) -> Feed:
        table, keys = self.table, each.wire.source.quality or spec.keys.quality
        is_value = long is not None or table.is_only_measurement(i)
        for name, key in ((keys.field, "quality"), (spec.keys.columns.unit, "columns.unit")):
            if name:
                self._beside(i, name, key)
        flags = [flag for flag in quality.flags_of(table.fields, i, keys, is_value) if flag.column not in taken]
        stating = conversion.unit_columns(table.fields, i, each, spec.keys.columns.unit, long is not None)
        units = [unit for unit in stating if unit.column not in taken]
        if long and long.unit_in_measurement is not None:
            units.append(Related(long.unit_in_measurement, "unit", False))
        return Feed(each, i, flags, units)
