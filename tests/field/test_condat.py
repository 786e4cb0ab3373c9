from collections import Counter

import numpy as np
import polars as pl
import pytest

from benchmarks.field import run
from benchmarks.field.condat import CONFIG, loss_after
from tests.support.site import heatwatch, rows


@pytest.mark.parametrize("month", ["jan", "jun", "oct"])
def test_the_year_is_quiet_and_judged_whenever_it_begins(condat, month):
    outcome = run(f"condat/{month}")
    assert {alert.name for alert in outcome.raised} <= {"no_data"}
    assert outcome.judged > 0.85


@pytest.mark.parametrize("case", ["apr-2", "jul-5", "sep-20"])
def test_written_fouling_is_found_in_time(condat, case):
    outcome = run(f"condat/fouled-{case}")
    assert outcome.named == [True]
    assert loss_after(outcome, outcome.delays[0]) < 0.12
    assert outcome.false_alerts == []


def weekly_health(path):
    results = pl.read_csv(
        path, columns=["time", "health"], schema_overrides={"health": pl.Float64}, try_parse_dates=True
    )
    return results.drop_nulls().group_by_dynamic("time", every="1w").agg(pl.median("health"))["health"].to_numpy()


def raised(folder):
    return Counter(row["alert"] for row in rows(folder / "alerts.csv") if row["event"] == "raised")


def test_the_condat_year_is_quiet_and_level(condat, tmp_path):
    assert "520,802 rows used" in heatwatch("replay", CONFIG, condat, "--out", tmp_path).out
    weeks = weekly_health(tmp_path / "condat.csv")
    assert set(raised(tmp_path)) == {"no_data"}
    assert len(weeks) >= 35
    assert np.abs(weeks - 1).max() < 0.06


def test_from_the_condat_file_to_a_report_without_an_edit(condat, tmp_path):
    heatwatch("init", condat, "--out", config := tmp_path / "heatwatch.yaml")
    heatwatch("check", config, condat)
    heatwatch("replay", config, condat, "--out", tmp_path)
    assert set(raised(tmp_path)) == {"no_data"}
    assert np.abs(weekly_health(tmp_path / "hx1.csv") - 1).max() < 0.06
