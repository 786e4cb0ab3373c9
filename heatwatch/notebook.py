"""`heatwatch.replay`: the command of that name as a function, for notebooks and scripts."""

import json
import os
import tempfile
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Generic, Literal, TypeVar, overload

import numpy as np
import polars as pl

from heatwatch.monitor.commands import daily
from heatwatch.monitor.config.keys.site import Site
from heatwatch.monitor.config.loading import Config, load, parse
from heatwatch.monitor.errors import InputError
from heatwatch.monitor.intake.logs.collect import Logs
from heatwatch.monitor.intake.weather import rows
from heatwatch.monitor.replay.run import MISTAKES, WARNINGS, Replay, logbook_of
from heatwatch.monitor.web.report import findings_of, plan_of, write_report

if TYPE_CHECKING:
    import pandas as pd  # type: ignore[import-untyped,unused-ignore]

Frame = TypeVar("Frame")
PathLike = str | os.PathLike[str]
Configuration = PathLike | Mapping[str, Any]
Paths = PathLike | Sequence[PathLike]
_ALERT_COLUMNS = ("asset", "alert", "event", "severity", "message")


class Replayed(Generic[Frame]):
    """What a replay found. The frames have the columns of the result files, with times as datetimes in UTC."""

    results: dict[str, Frame]  # by asset
    forecasts: dict[str, Frame]  # by asset, for those that have any
    alerts: Frame
    notes: dict[str, list[str]]  # how the data were read, and likely mistakes; by heading

    def __init__(self, job: Replay, site: Site, scratch: "tempfile.TemporaryDirectory[str]", library: str) -> None:
        self._site = site
        self._job, self._scratch, self.notes = job, scratch, job.sections()  # the report reads the scratch files
        convert: Any = _to_pandas if library == "pandas" else lambda frame: frame
        events, self.results, self.forecasts = job.events, {}, {}
        for name, asset in job.assets.items():
            if name in job.results:
                dates = [each.name for each in asset.spec.kind.outputs if each.is_time]
                self.results[name] = convert(_with_datetimes(job.results[name].whole(), dates))
            if name in job.forecasts:
                self.forecasts[name] = convert(_with_datetimes(job.forecasts[name].whole()))
        columns = {name: [getattr(event, name) for event in events] for name in ("time", *_ALERT_COLUMNS)}
        schema = {"time": pl.Int64} | dict.fromkeys(_ALERT_COLUMNS, pl.String)
        self.alerts = convert(_with_datetimes(pl.LazyFrame(columns, schema)))

    def report(self, path: PathLike) -> Path:
        """Write the report, one HTML file that needs no network. Returns its path."""
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        plan = plan_of(daily.replayed(self._job), self._site)
        write_report(Path(path), findings_of(self._job, self._site), self.notes, plan)
        return Path(path)


@overload
def replay(
    config: Configuration, data: pl.DataFrame | pl.LazyFrame | Paths, *, logbook: Any = None, weather: Any = None
) -> Replayed[pl.DataFrame]: ...
@overload
def replay(
    config: Configuration, data: "pd.DataFrame", *, logbook: Any = None, weather: Any = None
) -> "Replayed[pd.DataFrame]": ...
@overload
def replay(
    config: Configuration, data: Any, *, frames: Literal["pandas"], logbook: Any = None, weather: Any = None
) -> "Replayed[pd.DataFrame]": ...
@overload
def replay(
    config: Configuration, data: Any, *, frames: Literal["polars"], logbook: Any = None, weather: Any = None
) -> Replayed[pl.DataFrame]: ...
def replay(
    config: Configuration, data: Any, *, frames: str | None = None, logbook: Any = None, weather: Any = None
) -> Replayed[Any]:
    """Run readings through the engine, as `heatwatch replay` does.

    `config` is the path of a configuration, or a dict with the same keys. `data` is a pandas or polars frame that
    is laid out like a log, or the path of a log, or several paths. The results are frames of the same library as
    `data`, and of polars for paths; `frames` chooses otherwise. `logbook` is the path of a logbook, a frame with its
    columns, or a list of dicts with those keys. `weather` is the path of weather forecasts, or a frame of them.

    Raises `heatwatch.InputError`, with the command's message, for a bad configuration or unreadable data.
    """
    if frames not in (None, "pandas", "polars"):
        raise InputError(f"frames: expected 'pandas' or 'polars', but found {frames!r}")
    is_pandas = _is_pandas(data)
    loaded, scratch = _configuration(config), tempfile.TemporaryDirectory(prefix="heatwatch-")
    folder = Path(scratch.name)
    try:
        logs = Logs(loaded.assets, folder).read(_paths(data, folder / "data"))
        path = _logbook_path(logbook, folder / "logbook")
        entries = logbook_of(path, logs, loaded.site.zone) if path else []
        forecasts = None if weather is None else rows.of_file(_paths(weather, folder / "weather")[0], loaded.site.zone)
    except InputError as error:
        raise InputError(str(error).replace(f"{folder}{os.sep}", "")) from None
    job = Replay(logs, logbook=entries, weather=forecasts)
    job.run(lambda share: None)
    replayed = Replayed[Any](job, loaded.site, scratch, frames or ("pandas" if is_pandas else "polars"))
    for line in (*replayed.notes.get(WARNINGS, ()), *replayed.notes.get(MISTAKES, ())):
        warnings.warn(line, stacklevel=2)
    return replayed


def _configuration(config: Configuration) -> Config:
    if isinstance(config, Mapping):  # JSON is YAML
        return parse(json.dumps(config, default=_plain, ensure_ascii=False, indent=1), Path("config"))
    return load(Path(config))


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return dict(value)
    return f"{value.total_seconds()} s" if hasattr(value, "total_seconds") else str(value)


def _is_pandas(data: Any) -> bool:
    return any(each.__module__.split(".")[0] == "pandas" for each in type(data).__mro__)


def _logbook_path(logbook: Any, scratch: Path) -> Path | None:
    if isinstance(logbook, list | tuple) and all(isinstance(row, Mapping) for row in logbook):
        texts = [{key: "" if cell is None else str(cell) for key, cell in row.items()} for row in logbook]
        logbook = pl.DataFrame(texts, infer_schema_length=None)
    if logbook is None or getattr(logbook, "shape", (1,))[0] == 0:
        return None
    return _paths(logbook, scratch)[0]


def _paths(data: Any, scratch: Path) -> list[Path]:
    """A frame is written to `scratch`."""
    if _is_pandas(data) or isinstance(data, pl.DataFrame | pl.LazyFrame):
        (_from_pandas(data) if _is_pandas(data) else data.lazy().collect()).write_parquet(scratch)
        return [scratch]
    try:
        return [Path(data)] if isinstance(data, str | os.PathLike) else [Path(each) for each in data]
    except TypeError:
        raise InputError(
            f"data: expected a frame, a path or a list of paths, but found a {type(data).__name__}"
        ) from None


def _from_pandas(table: Any) -> pl.DataFrame:
    """Column by column, since polars' own conversion needs pyarrow. An index of times or names counts as columns."""
    table = table.to_frame() if table.ndim == 1 else table
    if table.index.dtype.kind == "M" and table.index.name is None and "time" not in table.columns:
        table = table.rename_axis("time")
    names = [name for name in table.index.names if name is not None and name not in table.columns]
    table = table.reset_index(names) if names else table
    if not table.columns.is_unique:
        raise InputError(f"data: the column '{table.columns[table.columns.duplicated()][0]}' appears twice")
    columns = []
    for name, column in table.items():
        if column.dtype.kind == "M":  # times without a zone are in the configured one, as in a log
            is_zoned = column.dt.tz is not None
            times = (column.dt.tz_convert(None) if is_zoned else column).to_numpy("datetime64[us]")
            columns.append(pl.Series(str(name), times).dt.replace_time_zone("UTC" if is_zoned else None))
        elif column.dtype.kind == "m":
            columns.append(pl.Series(str(name), column.dt.total_seconds().to_numpy(), nan_to_null=True))
        elif column.dtype.kind == "f":
            columns.append(pl.Series(str(name), column.to_numpy(np.float64, na_value=np.nan), nan_to_null=True))
        else:
            cells = [None if is_missing else str(cell) for cell, is_missing in zip(column, column.isna(), strict=True)]
            columns.append(pl.Series(str(name), cells, pl.String))
    return pl.DataFrame(columns)


def _with_datetimes(frame: pl.LazyFrame, written: Sequence[str] = ()) -> pl.DataFrame:
    """`written` are the columns that hold times as text."""
    counted = pl.col("^(origin|time)$").cast(pl.Datetime("us", "UTC"))
    parsed = (
        pl.col(name).str.to_datetime("%Y-%m-%dT%H:%M:%S%.fZ", time_unit="us", time_zone="UTC") for name in written
    )
    return frame.with_columns(counted, *parsed).collect()


def _to_pandas(frame: pl.DataFrame) -> Any:
    import pandas as pd

    return pd.DataFrame(
        {
            column.name: pd.to_datetime(column.to_numpy(), utc=True)
            if column.dtype == pl.Datetime
            else column.to_numpy()
            for column in frame
        }
    )
