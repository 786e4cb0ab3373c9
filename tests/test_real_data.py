"""Public measurements. Their sources and licences are in docs/benchmarks.md."""

from collections import Counter
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from benchmarks.condat import injected_fouling, read_year
from tests.support.site import heatwatch, rows

CONFIG = Path(__file__).parent.parent / "config"


def weekly_health(path):
    results = pl.read_csv(
        path, columns=["time", "health"], schema_overrides={"health": pl.Float64}, try_parse_dates=True
    )
    return results.drop_nulls().group_by_dynamic("time", every="1w").agg(pl.median("health"))["health"].to_numpy()


def raised(folder):
    return Counter(row["alert"] for row in rows(folder / "alerts.csv") if row["event"] == "raised")


def test_the_condat_year_is_quiet_and_level(condat, tmp_path):
    assert "520,802 rows used" in heatwatch("replay", CONFIG / "condat.yaml", condat, "--out", tmp_path).out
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


@pytest.mark.parametrize(("start", "per_month"), [("2020-04-15", 0.03), ("2020-07-01", 0.1), ("2020-09-15", 0.06)])
def test_fouling_written_into_condat_is_found_in_time(condat, start, per_month):
    loss, others = injected_fouling(*read_year(condat), start, per_month)
    assert 0 < loss < 0.12
    assert others == []


def test_the_district_heating_substation_gives_no_storm_and_no_baseless_verdict(shared_data, tmp_path):
    log = shared_data / "district-heating" / "xai4heat_scada_L4.csv.gz"
    summary = heatwatch("replay", CONFIG / "district_heating.yaml", log, "--out", tmp_path).out
    assert "little or nothing about UA" in summary
    assert raised(tmp_path).keys() <= {"no_data", "sensor_fault", "not_ready"}
    assert raised(tmp_path).total() < 20  # in four and a half years
