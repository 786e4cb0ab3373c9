import json
import subprocess
import sys

import polars as pl
import pytest

from tests.support.offline import Offline
from tests.support.site import heatwatch, rows

PLAIN = "assets: {hx1: {kind: heat_exchanger, baseline: 7 d}}"


@pytest.fixture(scope="module")
def log(tmp_path_factory):
    """Four weeks, with fouling from 9 January."""
    (config := tmp_path_factory.mktemp("log") / "plain.yaml").write_text(PLAIN)
    heatwatch(
        "simulate",
        config,
        "--out",
        config.with_name("log.csv"),
        "--start",
        "2025-01-01",
        "--period",
        "10 min",
        "--fault-start",
        "8 d",
    )
    return config.with_name("log.csv")


def test_replay_sums_up_and_writes_its_files(log, tmp_path):
    summary = heatwatch("replay", log.with_name("plain.yaml"), log, "--out", tmp_path).out
    assert "4,032 rows used" in summary
    assert "hx1: Service due" in summary
    assert sorted(path.name for path in tmp_path.iterdir()) == [
        "alerts.csv",
        "hx1.csv",
        "hx1.inputs.csv",
        "report.html",
    ]
    results = rows(tmp_path / "hx1.csv")
    assert list(results[0])[:4] == ["time", "status", "health", "health_sd"]
    assert (len(results), results[0]["time"], results[0]["status"], results[0]["health"]) == (
        4032,
        "2025-01-01T00:00:00Z",
        "learning",
        "",
    )
    assert float(results[-1]["health"]) == pytest.approx(0.7, abs=0.02)
    assert list(rows(tmp_path / "alerts.csv")[0]) == ["time", "asset", "alert", "event", "severity", "message"]


@pytest.mark.parametrize("count", [1, 2, 30])
def test_a_log_shorter_than_the_baseline_says_so(log, tmp_path, count):
    pl.read_csv(log).head(count).write_csv(short := tmp_path / "short.csv")
    assert "shorter `baseline`" in heatwatch("replay", log.with_name("plain.yaml"), short, "--out", tmp_path).out


@pytest.mark.parametrize(("units", "shown", "absent"), [("si", "W/K", "Btu/h"), ("us", "Btu/h·°F", "W/K")])
def test_a_replay_s_summary_and_report_are_in_the_site_s_units(tmp_path, units, shown, absent):
    plant = Offline(tmp_path).configure({"units": units})
    said = heatwatch("replay", plant.path, plant.log(plant.simulate(days=12)), "--out", tmp_path / "out").out
    for text in (said, (tmp_path / "out" / "report.html").read_text(encoding="utf-8")):
        assert shown in text
        assert absent not in text


def test_replay_never_overwrites_its_input(log, tmp_path):
    (own := tmp_path / "hx1.csv").write_bytes(log.read_bytes())
    assert "would overwrite" in heatwatch("replay", log.with_name("plain.yaml"), own, "--out", tmp_path, status=2).err
    assert own.read_bytes() == log.read_bytes()


@pytest.mark.parametrize(
    ("labels", "verdict", "outcomes"),
    [
        ("start\n2025-01-09", "Hits: 1, misses: 0, false alarms: 0; median delay 2.", ["hit"]),
        (
            "Asset;Start;End;Alert\nhx1;20.01.2025;21.01.2025;fouling",
            "Hits: 0, misses: 1, false alarms: 1.",
            ["miss", "false_alarm"],
        ),
        (
            "asset,start,end,alert\nhx1,2025-01-09,,\nhx1,2025-01-09,,sensor fault",
            "Hits: 1, misses: 1, false alarms: 0",
            ["hit", "miss"],
        ),
        ("asset,start,end", "Hits: 0, misses: 0, false alarms: 1.", ["false_alarm"]),
    ],
)
def test_alerts_are_scored_against_labels(log, tmp_path, labels, verdict, outcomes):
    (path := tmp_path / "labels.csv").write_text(labels)
    assert verdict in heatwatch("replay", log.with_name("plain.yaml"), log, "--out", tmp_path, "--labels", path).out
    assert [row["outcome"] for row in rows(tmp_path / "score.csv")] == outcomes


@pytest.mark.parametrize(
    ("labels", "words"),
    [
        ("asset,start\nhx2,2025-01-09", "labels.csv:2: there is no asset 'hx2'"),
        ("asset,start\nhx1,2025-01-09\nhx1,soon", "labels.csv:3: the start 'soon'"),
        ("start,end\n2025-01-09,2025-01-08", "ends before it starts"),
        ("what,ever\n1,2", "expected the columns"),
    ],
)
def test_bad_labels(log, tmp_path, labels, words):
    (path := tmp_path / "labels.csv").write_text(labels)
    assert (
        words
        in heatwatch("replay", log.with_name("plain.yaml"), log, "--out", tmp_path, "--labels", path, status=2).err
    )


@pytest.mark.parametrize(
    ("signals", "words"),
    [
        ("hot_in: hot_out, hot_out: hot_in", "hot_out is warmer than hot_in"),
        ("cold_in: cold_out, cold_out: cold_in", "cold_in is warmer than cold_out"),
        ("hot_in: cold_in, hot_out: cold_out, cold_in: hot_in, cold_out: hot_out", "cold side seem to be swapped"),
        ("hot_out: cold_out, cold_out: hot_out, hot_flow:, cold_flow:", "hot_out and cold_out seem to be swapped"),
        ("hot_flow: {unit: lb/s}, cold_flow:", "heat balance does not close"),
        ("hot_in: {unit: K}", "hot_in has no possible value"),
        ("hot_in: {unit: degF}", "wrong unit"),
        ("hot_flow: {unit: m3/h}, cold_flow: {unit: L/s}", "factor between m3/h and L/s"),
    ],
)
def test_check_catches_wrong_wiring(log, tmp_path, signals, words):
    (config := tmp_path / "site.yaml").write_text(
        f"assets: {{hx1: {{kind: heat_exchanger, signals: {{{signals.replace(':,', ': ,')} }}}}}}"
    )
    assert words in heatwatch("check", config, log, status=2).err


@pytest.mark.parametrize(
    ("kind", "keys", "words"),
    [
        ("bus_cabin", {"signals": {"hvac_command": "co2"}}, "most values of hvac_command are impossible"),
        ("bus_cabin", {"signals": {"hvac_power": {"unit": "mW"}}}, "the HVAC never takes more than"),
        (
            "bus_cabin",
            {"signals": {"cabin_temperature": "outside_temperature", "outside_temperature": "cabin_temperature"}},
            "are their temperatures swapped?",
        ),
        ("motor", {"rated_current": "40 A"}, "check its unit, and 'rated_current'"),
    ],
)
def test_check_and_replay_point_to_a_likely_mistake(tmp_path, kind, keys, words):
    config, log = tmp_path / "site.yaml", tmp_path / "log.csv"
    entry = {"kind": kind, "baseline": "1 d"} | ({"body": "standard"} if kind == "bus_cabin" else {})
    config.write_text(json.dumps({"assets": {"a": entry}}))
    heatwatch("simulate", config, "--out", log, "--duration", "2 d", "--period", "1 min", "--start", "2025-01-01")
    said = heatwatch("replay", config, log, "--out", tmp_path / "out")
    assert "Likely mistakes" not in said.out
    assert "skipped" not in said.out + said.err
    config.write_text(json.dumps({"assets": {"a": entry | keys}}))
    assert words in heatwatch("check", config, log, status=2).err
    assert words in heatwatch("replay", config, log, "--out", tmp_path / "out").out


@pytest.mark.parametrize(
    "names",
    [
        ["T1", "T2", "T3", "T4", "F1", "F2"],
        [
            "Primary supply [°C]",
            "Primary return [°C]",
            "Secondary return [°C]",
            "Secondary supply [°C]",
            "Primary flow [kg/s]",
            "Secondary flow [kg/s]",
        ],
        ["TT-101", "TT-102", "TT-201", "TT-202", "FT-101", "FT-201"],
        ["a", "b", "d", "e", "g", "j"],
    ],
)
def test_init_finds_the_roles_in_any_column_order(log, tmp_path, names):
    table = pl.read_csv(log)
    table.columns = ["when", *names]
    table.select("when", *(names[i] for i in (3, 5, 0, 2, 4, 1)), ambient=pl.col(names[2]) - 9).write_csv(
        own := tmp_path / "own.csv"
    )
    heatwatch("init", own, "--out", config := tmp_path / "site.yaml")
    assert [line.split("'")[1] for line in heatwatch("check", config, own).out.splitlines()[2:8]] == names
    assert config.read_text().count("GUESS: role") == 6
    assert "exists" in heatwatch("init", own, "--out", config, status=2).err


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["replay", "{config}", "nowhere.csv"], "nowhere.csv: cannot be read"),
        (["replay", "{config}", "."], "cannot be read"),
        (["replay", "nowhere.yaml", "{log}"], "nowhere.yaml: No such file"),
        (["replay", "{config}", "{log}", "--influxdb"], "needs 'influxdb'"),
        (["export", "{config}"], "there is no store"),
        (["cleaned", "hx1", "--config", "{config}"], "there is no store"),
        (["simulate"], "--out FILE"),
        (["simulate", "--out", "x", "--duration", "9"], "--duration: '9' needs a unit"),
        (["init", "{config}"], "error: "),
    ],
)
def test_a_user_s_mistake_ends_with_status_2(log, tmp_path, monkeypatch, arguments, words):
    monkeypatch.chdir(tmp_path)
    assert words in heatwatch(*(a.format(config=log.with_name("plain.yaml"), log=log) for a in arguments), status=2).err


def test_help_loads_nothing_heavy():
    script = "import sys, heatwatch.monitor.cli; print(*{'numpy', 'pydantic', 'polars', 'numba'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout == "\n"


def test_naming_a_refrigerant_does_not_load_coolprop_the_slow_way(tmp_path, monkeypatch):
    """Its saturation curves of extreme precision would add three seconds to every command."""
    monkeypatch.delenv("COOLPROP_DISABLE_SUPERANCILLARIES_ENTIRELY")
    (tmp_path / "site.yaml").write_text("assets: {unit: {kind: heat_pump, refrigerant: propane}}")
    script = """
import sys, pathlib
from heatwatch.monitor.cli.common import load_config
print(load_config(pathlib.Path(sys.argv[1])).assets["unit"].settings.refrigerant)
sys.modules["CoolProp"].AbstractState("HEOS", "Water").update_QT_pure_superanc(0, 300)
"""
    done = subprocess.run([sys.executable, "-c", script, tmp_path / "site.yaml"], capture_output=True, text=True)
    assert done.stdout == "n-Propane\n"
    assert "uperancillar" in done.stderr.splitlines()[-1]
