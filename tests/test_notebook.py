import json
import re
import subprocess
import sys
from datetime import UTC, date, datetime
from pathlib import Path

import pandas as pd
import polars as pl
import pytest

import heatwatch
from tests.support import site

CONFIG = {"assets": {"hx1": site.HX | {"forecast": {"horizon": "2 h"}}}}


@pytest.fixture(scope="module")
def log(tmp_path_factory):
    path = tmp_path_factory.mktemp("notebook") / "history.csv"
    options = ("--duration", "24 d", "--fault-start", "9 d", "--period", "30 min", "--start", "2025-01-01")
    site.heatwatch("simulate", "--out", path, *options)
    return path


def test_the_manual_s_example(log, monkeypatch):
    (example,) = re.findall(r"```python\n(.*?)```", (Path(__file__).parents[1] / "docs/history.md").read_text(), re.S)
    monkeypatch.chdir(log.parent)
    exec(example, names := {})
    assert names["health"].loc["2025-01-24"].median() == pytest.approx(0.705, abs=0.02)
    assert list(names["raised"]["alert"]) == ["fouling", "service_due"]
    assert "hx1" in (log.parent / "report.html").read_text()


def test_every_form_of_data_gives_the_command_s_results(log, tmp_path):
    (tmp_path / "c.yaml").write_text(json.dumps(CONFIG))
    site.heatwatch("replay", tmp_path / "c.yaml", log, "--out", tmp_path)
    written = {
        name: pl.read_csv(tmp_path / f"{name}.csv", infer_schema_length=None)
        for name in ("hx1", "hx1.forecast", "alerts")
    }
    indexed = pd.read_csv(log, index_col="time", parse_dates=True, float_precision="round_trip").rename_axis(None)
    for config, data, library in (
        (tmp_path / "c.yaml", str(log), pl),
        (CONFIG, pl.read_csv(log, try_parse_dates=True), pl),
        (CONFIG, indexed.tz_convert("Asia/Tokyo"), pd),
        (CONFIG | {"timezone": "Asia/Tokyo"}, indexed.tz_convert("Asia/Tokyo").tz_localize(None), pd),
    ):
        replayed = heatwatch.replay(config, data)
        for name, frame in zip(
            written, (replayed.results["hx1"], replayed.forecasts["hx1"], replayed.alerts), strict=True
        ):
            assert isinstance(frame, library.DataFrame)
            assert list(frame.columns) == written[name].columns
        results = replayed.results["hx1"]
        assert results["time"][0] == datetime(2025, 1, 1, tzinfo=UTC)
        assert list(results["health"][200:]) == list(written["hx1"]["health"][200:])


def test_a_dict_may_hold_dates(log):
    baseline = {"from": date(2025, 1, 2), "to": date(2025, 1, 9)}
    replayed = heatwatch.replay({"assets": {"hx1": site.HX | {"baseline": baseline}}}, [log], frames="pandas")
    assert "learning" not in set(replayed.results["hx1"]["status"])


def test_errors_carry_the_command_s_messages(log):
    with pytest.raises(heatwatch.InputError, match="Did you mean 'heat_exchanger'"):
        heatwatch.replay({"assets": {"hx1": {"kind": "heat_exchangr"}}}, log)
    with pytest.raises(heatwatch.InputError, match=r"^data.*no column 'hot_in'"):
        heatwatch.replay(CONFIG, pd.read_csv(log).drop(columns="hot_in"))
    with pytest.raises(heatwatch.InputError, match="expected a frame"):
        heatwatch.replay(CONFIG, 3)


def test_pandas_is_not_needed(log):
    code = f"import sys; sys.modules['pandas'] = None; import heatwatch; heatwatch.replay({CONFIG!r}, {str(log)!r})"
    subprocess.run([sys.executable, "-c", code], check=True)
