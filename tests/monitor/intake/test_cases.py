"""Small inputs in the shapes of real gateways, historians and loggers, each in a folder with its right output.

A folder with `refusal.txt` is first refused in those words, and then read with `mended.yaml`.
"""

from pathlib import Path

import pytest

from tests.support.site import heatwatch, rows

CASES = Path(__file__).with_name("cases")


def logs_in(case):
    return sorted(p for p in case.iterdir() if p.suffix in (".csv", ".json", ".jsonl") and p.stem != "expected")


@pytest.mark.parametrize("case", sorted(p.parent for p in CASES.glob("*/expected.csv")), ids=lambda path: path.name)
def test_a_case_gives_its_right_values(case, tmp_path):
    config = case / "heatwatch.yaml"
    if (case / "refusal.txt").exists():
        error = heatwatch("replay", config, *logs_in(case), "--out", tmp_path, status=2).err
        assert all(words in error for words in (case / "refusal.txt").read_text().splitlines()), error
        config = case / "mended.yaml"
    heatwatch("replay", config, *logs_in(case), "--out", tmp_path)
    expected, found = rows(case / "expected.csv"), rows(tmp_path / "a.csv")
    assert [row["time"] for row in found] == [row["time"] for row in expected]
    for name in list(expected[0])[1:]:
        right, read = ([float(row[name] or "nan") for row in table] for table in (expected, found))
        assert read == pytest.approx(right, nan_ok=True), name


def healths(path):
    return [float(row["health"] or "nan") for row in rows(path)[-20:]]


def test_a_heat_meter_with_a_reversed_sign(tmp_path):
    case = CASES / "negative-heat-meter"
    error = heatwatch("check", case / "heatwatch.yaml", case / "log.csv", status=2).err
    assert "duty is negative nearly all the time: its sign seems reversed. Set 'scale: -1'" in error
    heatwatch("replay", case / "mended.yaml", case / "log.csv", "--out", tmp_path)
    assert healths(tmp_path / "a.csv") == pytest.approx([1] * 20, abs=0.05)
    heatwatch("init", case / "log.csv", "--out", config := tmp_path / "site.yaml")
    assert 'duty: {field: "heat", unit: "kW", scale: -1}' in config.read_text()


def test_one_outlet_falls_silent(tmp_path):
    case = CASES / "one-outlet-silent"
    heatwatch("replay", case / "heatwatch.yaml", case / "log.csv", "--out", tmp_path)
    assert any(row["alert"] == "sensor_fault" and "cold_out" in row["message"] for row in rows(tmp_path / "alerts.csv"))
    assert healths(tmp_path / "a.csv") == pytest.approx([1] * 20, abs=0.05)


def test_init_proposes_a_hold_for_a_log_of_changes(tmp_path):
    log = CASES / "init-on-change-history" / "history.csv"
    heatwatch("init", log, "--out", config := tmp_path / "site.yaml")
    assert "hold: 1 d" in config.read_text()
    heatwatch("replay", config, log, "--out", tmp_path / "out")
    steps = rows(tmp_path / "out" / "hx1.csv")
    assert sum(bool(row["cold_in_c"]) for row in steps) >= len(steps) - 1
    assert sum(bool(row["duty_w"]) for row in steps) > len(steps) / 2
