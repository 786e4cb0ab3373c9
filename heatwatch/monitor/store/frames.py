"""Results as tables, from the engine's arrays or from stored rows. `time` is in microseconds."""

import io
from collections.abc import Sequence

import numpy as np
import polars as pl

from heatwatch.models.equipment import Kind
from heatwatch.monitor.engine.records import Results


def schema(kind: Kind) -> dict[str, type[pl.DataType]]:
    return {output.name: pl.Float64 if output.is_number else pl.String for output in kind.outputs}


def iso(microseconds: pl.Expr) -> pl.Expr:
    return microseconds.cast(pl.Datetime("us")).dt.strftime("%Y-%m-%dT%H:%M:%S%.fZ")


def from_results(results: Results) -> pl.DataFrame:
    outputs = results.kind.outputs
    values = np.where(np.isfinite(results.values), results.values, np.nan)
    frame = pl.DataFrame({o.name: values[:, i] for i, o in enumerate(outputs)}, nan_to_null=True)
    texts = [
        pl.col(o.name).cast(pl.Int64).replace_strict(dict(enumerate(o.choices)), return_dtype=pl.String)
        for o in outputs
        if o.choices
    ]
    dates = [iso(pl.col(o.name).cast(pl.Int64) * 1_000_000) for o in outputs if o.is_time]
    return frame.with_columns(*texts, *dates).insert_column(0, pl.Series("time", results.times))


def from_stored(kind: Kind, rows: Sequence[tuple[int, bytes]]) -> pl.DataFrame:
    lines = io.BytesIO(b"\n".join(fields for _, fields in rows))
    frame = pl.read_ndjson(lines, schema=schema(kind)) if rows else pl.DataFrame(schema=schema(kind))
    return frame.insert_column(0, pl.Series("time", [time for time, _ in rows], pl.Int64))
