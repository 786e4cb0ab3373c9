"""Each step's input means and spreads, kept so that anything learned can be learned again."""

import sqlite3
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

import msgspec
import numpy as np

from heatwatch.models.core.kind import Steps
from heatwatch.monitor import times
from heatwatch.monitor.config.assets import AssetSpec
from heatwatch.monitor.engine import steps as runs
from heatwatch.monitor.engine.layout import Layout
from heatwatch.monitor.engine.records import Span
from heatwatch.monitor.store import learned

if TYPE_CHECKING:
    import polars as pl

_BLOCK = 500  # steps at most; the retention deletes whole blocks


class _Block(msgspec.Struct, array_like=True):
    """Little-endian float64, to the bit. Signals without any value take no room."""

    signals: list[str]
    time: bytes
    mean: bytes
    spread: bytes


class StoredBlock(NamedTuple):
    asset: str
    layout: int
    step: int
    first: int
    last: int
    is_baseline: bool
    block: bytes


def blocks(asset: str, layout: Layout, step: int, steps: Steps, baseline: Sequence[Span]) -> Iterator[StoredBlock]:
    for part in runs.in_batches(steps, _BLOCK):
        used = np.flatnonzero(~np.isnan(part.mean).all(axis=0))
        arrays = (array.astype("<f8").tobytes() for array in (part.time, part.mean[:, used], part.spread[:, used]))
        block = msgspec.msgpack.encode(_Block([layout.signals[column] for column in used], *arrays))
        first, last = round(part.time[0] * times.SECOND), round(part.time[-1] * times.SECOND)
        is_baseline = any(start <= last and first < end for start, end in baseline)
        yield StoredBlock(asset, layout.id, step, first, last, is_baseline, block)


def write(connection: sqlite3.Connection, rows: Sequence[StoredBlock]) -> None:
    connection.executemany(f"INSERT INTO steps ({', '.join(StoredBlock._fields)}) VALUES (?, ?, ?, ?, ?, ?, ?)", rows)


def _usable(known: dict[int, Layout], layout: Layout) -> str:
    """The condition on a block, given its asset and the length of a step."""
    numbers = ", ".join(str(number) for number, each in known.items() if layout.agrees_with(each))
    return f"asset = ? AND step = ? AND layout IN ({numbers})"


def delete(connection: sqlite3.Connection, asset: str, layout: Layout, step: int) -> None:
    """All that `read` would give."""
    connection.execute(f"DELETE FROM steps WHERE {_usable(learned.layouts(connection), layout)}", (asset, step))


def read(
    connection: sqlite3.Connection, asset: str, layout: Layout, step: int, span: Span = (0, times.LATEST)
) -> Steps:
    """The steps of this length whose signals mean what they do in `layout`, up to the asset's checkpoint."""
    known, parts = learned.layouts(connection), [runs.none(len(layout.signals))]
    query = f"SELECT layout, block FROM steps WHERE {_usable(known, layout)} AND last >= ? AND first < ? ORDER BY id"
    for number, data in connection.execute(query, (asset, step, *span)):
        block = msgspec.msgpack.decode(data, type=_Block)
        time = np.frombuffer(block.time, "<f8")
        mean, spread = (
            layout.take_steps(
                np.frombuffer(each, "<f8").reshape(len(time), len(block.signals)), known[number], block.signals
            )
            for each in (block.mean, block.spread)
        )
        parts.append(Steps(time, mean, spread))
    steps = runs.joined(parts)
    in_order = np.unique(steps.time, return_index=True)[1]
    steps = Steps(*(array[in_order] for array in steps))
    return steps.rows(runs.within(steps, [span]))


def inputs(
    connection: sqlite3.Connection,
    asset: str,
    spec: AssetSpec,
    since: int = 0,
    until: int | None = None,
    most: int | None = None,
) -> "pl.DataFrame":
    """`time`, and each signal's means in its configured unit. With `most`, every nth step, up to the latest."""
    import polars as pl

    steps, span = runs.none(len(spec.kind.signals)), (since, times.LATEST if until is None else until + 1)
    if found := learned.restore(connection, asset, spec):
        copy, journal = found
        recent = copy.align(journal).steps
        steps = runs.joined([read(connection, asset, Layout.of(spec), copy.state.aligner.step, span), *recent])
        steps = steps.rows(runs.within(steps, [span]))
    if most is not None and len(steps.time) > most:
        stride = (len(steps.time) // most + 1) | 1  # an odd stride falls on every time of day in turn
        steps = steps.rows(slice((len(steps.time) - 1) % stride, None, stride))
    columns = {
        wire.signal.name: (steps.mean[:, wire.column] - wire.offset) / wire.scale
        for wire in spec.wires
        if not np.isnan(steps.mean[:, wire.column]).all()
    }
    return pl.DataFrame({"time": runs.starts(steps), **columns}, nan_to_null=True)
