"""From one table to the readings of every configured entry, in one pass."""

from collections.abc import Callable, Collection, Iterator
from typing import NamedTuple

import numpy as np
import polars as pl

from heatwatch.models.core.kind import Flags
from heatwatch.monitor.config.assets import AssetSpec, member_name
from heatwatch.monitor.config.wires import Input
from heatwatch.monitor.engine.records import Readings, Times
from heatwatch.monitor.intake.logs.cells import Cells, Marks, split_by
from heatwatch.monitor.intake.logs.clock import NO_TIME
from heatwatch.monitor.intake.logs.feeds import Converter
from heatwatch.monitor.intake.logs.identity import Role, ValueTally
from heatwatch.monitor.intake.logs.plan import Feed, TablePart
from heatwatch.monitor.intake.logs.spool import Spool
from heatwatch.monitor.intake.logs.table import FAULT, LogTable
from heatwatch.monitor.intake.values.fields import Column
from heatwatch.monitor.intake.values.names import same_text

_MOST_HELD = 2_000_000  # rows kept while waiting for the table to settle a doubt
OTHER_ROWS = ("another signal", "another asset", "not chosen by 'where'")  # skipping these loses nothing


class Question(NamedTuple):
    """Whether the values of `column` split what is read as one series."""

    asset: str
    field: str
    column: str
    is_long: bool
    table: str  # empty if the column's name means the same in every table


class TableReader:
    def __init__(
        self,
        table: LogTable,
        parts: list[TablePart],
        known_assets: Collection[str],
        spool_of: Callable[[AssetSpec, str], Spool],
        tallies: dict[Question, ValueTally],
        free_units: dict[Input, str],
        by_file: Collection[str],
    ) -> None:
        """`by_file` are the fleets that have a file for each member."""
        self.table, self.parts, self.known_assets, self.spool_of = table, parts, known_assets, spool_of
        self.tallies, self.by_file = tallies, by_file
        self.marks = Marks()
        self.converter = Converter(table, self.marks, free_units)
        self.clocks = list(dict.fromkeys(clock for part in parts for clock in part.clocks))
        self._named: set[Feed] = set()  # those whose field has been seen as the name of a series

    def read(self) -> None:
        if not self.parts:
            return
        timed = {i for clock in self.clocks for i in clock.indices}
        self.marks.notice("", (c for row in self.table.sample[:100] for i, c in enumerate(row[:200]) if i not in timed))
        for frame in self._settled(self.table.batches(sorted({i for part in self.parts for i in part.columns}))):
            cells, faults = Cells(frame), frame[FAULT]
            reasons = [(fault, (faults == fault).fill_null(False).to_numpy()) for fault in faults.drop_nulls().unique()]
            sound = faults.is_null().to_numpy()
            for number, part in enumerate(self.parts):
                if not number or part.account is not self.parts[number - 1].account:
                    for fault, rows in reasons:
                        _skip(part, cells, np.arange(cells.height), rows, fault)
                self._convert(number, part, cells, sound)
        for part in self.parts:
            if part.long:
                part.account.note("a row for each value")
            if "," in self.marks.anywhere:
                part.account.note("decimal comma")
            if part.owner is not None and part.spec.is_fleet:
                part.account.note(f"members by '{self.table.columns[part.owner].names[0]}'")
            part.account.note(part.clocks[0].describe())
            if "no readable time" in part.account.skipped and (example := part.clocks[0].example_failure()):
                part.account.examples["no readable time"] = example

    def _settled(self, batches: Iterator[pl.DataFrame]) -> Iterator[pl.DataFrame]:
        """Hold batches back until the table has shown how to read its numbers."""
        names = {str(feed.column) for part in self.parts if not part.spec.entry.decimal for feed in part.feeds}
        held: list[pl.DataFrame] = []
        for batch in batches:
            held += [batch] if batch.height else []
            columns = [batch.get_column(name) for name in names]
            for column in columns:
                self.marks.study(column)
            if not any(map(self.marks.in_doubt, columns)) or sum(map(len, held)) > _MOST_HELD:
                yield from held
                held = []
        yield from held

    def _convert(self, number: int, part: TablePart, cells: Cells, sound: Flags) -> None:
        rows, sources = self._own_rows(part, cells, sound)
        if not len(rows):
            return
        first, second = (each[rows] for each in cells.times(part.clocks[0]))
        for clock in part.clocks[1:]:
            lacking = first == NO_TIME
            first[lacking], second[lacking] = (each[rows[lacking]] for each in cells.times(clock))
        keep = np.ones(len(rows), bool)
        if (lacking := first == NO_TIME).any():  # blank lines are no rows at all
            keep[lacking] = ~cells.are_empty([*part.clocks[0].indices, *(f.column for f in part.feeds)], rows[lacking])
            keep &= _skip(part, cells, rows, keep & lacking, "no readable time")
        keep &= _skip(part, cells, rows, first > second, f"a time that the clocks skipped in {part.clocks[0].zone}")

        values, series = np.full((len(rows), part.spec.width), np.nan), np.full(len(rows), number * 1000)
        for feed, source, among in sources:
            place = np.flatnonzero(keep if among is None else keep & among)
            values[place, feed.input.column] = self.converter.values(part, feed, source, cells, rows[place])
            if among is not None:
                series[place] += feed.input.column
        held = [feed.input.column for feed in part.feeds if feed.input.wire.hold]
        speaks = np.isfinite(values).any(axis=1) | np.isinf(values[:, held]).any(axis=1)
        if not speaks.all():
            is_sparse = part.clocks[0].indices and self.table.columns[part.clocks[0].indices[0]].scope
            _skip(
                part, cells, rows, keep & ~speaks & (~np.isnan(values).all(axis=1) if is_sparse else True), "no value"
            )

        for asset, own in self._owners(part, cells, rows, np.flatnonzero(speaks)):
            spool = self.spool_of(part.spec, asset)
            spool.write(self.table.name, Readings(first[own], values[own]), second[own], series[own])
            part.account.used += len(own)
            for feed in part.feeds if part.long else part.feeds[:1]:
                said = own[~np.isnan(values[own, feed.input.column])] if part.long else own
                if len(said):
                    self._tally(part, feed, asset, cells, rows[said], first[said])

    def _own_rows(
        self, part: TablePart, cells: Cells, sound: Flags
    ) -> tuple[Times, list[tuple[Feed, Column, Flags | None]]]:
        """The rows that are this part's. For each feed, its column or series, and which of those rows hold it."""
        rows = None
        if part.owner is not None and not part.spec.keys.columns.asset:
            owners = cells.coded(part.owner)
            entries = part.members or (part.spec.name,)
            own = [n for n, name in enumerate(owners.texts) if not all(self._is_foreign(e, name) for e in entries)]
            if len(own) < len(owners.texts):
                rows = _joined([owners.rows[n] for n in own])
                _count(part, "another asset", cells.height - len(rows))
        for column, wanted in part.where:
            coded, rows = cells.coded(column), np.arange(cells.height) if rows is None else rows
            chosen = np.array([same_text(text, wanted) for text in coded.texts])[coded.codes[rows]]
            _count(part, "not chosen by 'where'", len(rows) - int(chosen.sum()))
            rows = rows[chosen]
        if part.long is None:
            rows = np.flatnonzero(sound) if rows is None else rows[sound[rows]]
            return rows, [(feed, self.table.columns[feed.column], None) for feed in part.feeds]

        series, configured = part.long.series(cells), {feed.input.field for feed in part.feeds}
        if part is self.parts[0] and len(part.account.names) < 2000:
            part.account.names.update(name for column in series.fields.columns[:1000] for name in column.names[:2])
        found = {feed: series.fields.find(feed.input.field, configured) for feed in part.feeds}
        self._named |= {feed for feed in found if found[feed]}
        for feed in found:
            if feed.takes_any_series and feed not in self._named:
                found[feed] = list(range(len(series.fields.columns)))
        wanted_series = sorted({n for indices in found.values() for n in indices})
        offered = cells.height if rows is None else len(rows)
        if rows is None:
            rows = _joined([series.coded.rows[n] for n in wanted_series])
        else:
            rows = rows[np.isin(series.coded.codes[rows], wanted_series)]
        _count(part, "another signal", offered - len(rows))
        rows = rows[sound[rows]]
        codes = series.coded.codes[rows]
        return rows, [
            (
                feed,
                series.fields.columns[indices[0]],
                codes == indices[0] if len(indices) == 1 else np.isin(codes, indices),
            )
            for feed, indices in found.items()
            if indices
        ]

    def _is_foreign(self, entry: str, owner: str) -> bool:
        """Whether a row's owner is another configured asset, or a member of another fleet."""
        is_own = owner == entry or (owner.startswith(f"{entry}-") and owner not in self.known_assets)
        return not is_own and (owner in self.known_assets or owner.partition("-")[0] in self.known_assets)

    def _owners(self, part: TablePart, cells: Cells, rows: Times, used: Times) -> list[tuple[str, Times]]:
        """Each asset, with its share of `used`, which are indices into `rows`."""
        name = part.spec.name
        if not len(used):
            return []
        if part.spec.own_name:
            return [(member_name(name, part.spec.own_name), used)]
        if not part.spec.is_fleet or part.owner is None:
            return [(member_name(name, self.table.stem) if name in self.by_file else name, used)]
        owners = cells.coded(part.owner)
        shares = split_by(owners.codes[rows[used]], len(owners.texts))
        found = []
        for owner, share in zip(owners.texts, shares, strict=True):
            if len(share) and owner.isprintable() and owner not in ("", "null"):
                found.append((member_name(name, owner), used[share]))
            elif len(share):
                _skip(part, cells, rows[used[share]], np.ones(len(share), bool), "no member's name")
        return found

    def _tally(self, part: TablePart, feed: Feed, asset: str, cells: Cells, rows: Times, times: Times) -> None:
        columns = [(self.table.columns[i].names[0], role, cells.coded(i)) for i, role in part.suspects]
        if part.long:
            columns.append(("", Role.SERIES, part.long.series(cells).coded))
        for name, role, coded in columns:
            table = "" if role == Role.OWNER else self.table.name
            question = Question(asset, feed.input.field, name, part.long is not None, table)
            if question not in self.tallies:
                self.tallies[question] = ValueTally(role)
            self.tallies[question].add(coded, rows, times)


def _joined(shares: list[Times]) -> Times:
    return shares[0] if len(shares) == 1 else np.sort(np.concatenate([np.empty(0, np.int64), *shares]))


def _count(part: TablePart, reason: str, rows: int) -> None:
    if rows:
        part.account.skipped[reason] += rows


def _skip(part: TablePart, cells: Cells, rows: Times, skipped: Flags, reason: str) -> Flags:
    """Count the skipped ones among `rows`, and return the others."""
    if skipped.any():
        _count(part, reason, int(skipped.sum()))
        part.account.examples.setdefault(reason, f"line {cells.line(rows[skipped.argmax()])}")
    return ~skipped
