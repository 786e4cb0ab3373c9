"""Weather forecasts from a file, a topic and a mock of Open-Meteo; and the question of tomorrow."""

import json
import re
import threading
import time
from datetime import UTC
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import parse_qsl, urlsplit
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl
import pytest

import heatwatch as package
from benchmarks import buses
from benchmarks.forecast.weather import heat_network
from heatwatch.monitor.errors import InputError
from heatwatch.monitor.fleet import energy
from heatwatch.monitor.intake.weather import rows as weather_rows
from heatwatch.monitor.store.database import visit
from heatwatch.monitor.store.history import History
from heatwatch.monitor.times import iso
from tests.support.servers import wait_for
from tests.support.site import config_of, heatwatch, rows

LOAD = {"kind": "load", "topic": "site/heat", "step": "1 h", "forecast": {"every": "6 h"}}
NETWORK = heat_network(5, days=32, start="2025-01-01")
NOON = 1_736_942_400  # 15 January 2025


def stamp(hour):
    return iso(round(NETWORK.time[0] + 3600 * hour) * 10**6)


def readings(days):
    return [
        (
            "site/heat",
            json.dumps({"time": stamp(h), "load": NETWORK.power[h], "temperature": NETWORK.air[h] - 273.15}).encode(),
        )
        for h in range(24 * days.start, 24 * days.stop)
    ]


def hours_of(day):
    return [{"time": stamp(h), "temperature": round(NETWORK.air[h] - 272, 1)} for h in range(24 * day, 24 * day + 40)]


def write(folder, days=30):
    (folder / "heatwatch.yaml").write_text(json.dumps({"assets": {"heat": LOAD}}))
    (folder / "log.jsonl").write_bytes(b"\n".join(payload for _, payload in readings(range(days))))
    forecasts = [{"issued": stamp(24 * day)} | hour for day in range(days) for hour in hours_of(day)]
    pl.DataFrame(forecasts).write_csv(folder / "weather.csv")
    return folder / "heatwatch.yaml", folder / "log.jsonl", folder / "weather.csv"


@pytest.mark.parametrize(
    "message",
    [
        {"issued": NOON - 60, "forecast": [{"time": "2025-01-15T12:00Z", "temperature": -5}]},
        [{"datetime": "2025-01-15T13:00:00+01:00", "temperature": "-5.0"}, {"datetime": NOON, "temperature": None}],
        {"time": ["2025-01-15 13:00"], "temperature": [23], "unit": "degF"},
        {"issued": NOON - 60, "time": NOON, "temperature": -5},
        {"hourly_units": {"temperature_2m": "°C"}, "hourly": {"time": [NOON], "temperature_2m": [-5]}},
    ],
)
def test_the_shapes_of_a_message(message):
    read = weather_rows.of_message(json.dumps(message).encode(), (NOON - 60) * 10**6, ZoneInfo("Europe/Paris"))
    assert read[:, 0] == pytest.approx([NOON - 60, NOON, 268.15], abs=1e-6)
    assert read.shape == (3, 1)


@pytest.mark.parametrize(
    "payload",
    [b"", b"7", b"{}", b'{"forecast": [1]}', b'{"time": [1, 2], "temperature": [3]}', b'[{"temperature": 3}]'],
)
def test_a_message_that_is_no_forecast_is_refused(payload):
    with pytest.raises(InputError):
        weather_rows.of_message(payload, 0, UTC)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("time,temperature\n2025-01-15 12:00,3\n", "no 'issued'"),
        ("issued,time,temperature\n2025-01-15,2025-01-15 12:00,3\n2025-01-15,2025-01-15 13:00,276\n", ":3: '276'"),
        ("issued,time,temperature\n2025-01-15,noon,3\n", ":2: 'time' is 'noon'"),
    ],
)
def test_a_bad_file_is_refused_with_its_line(tmp_path, text, cause):
    (path := tmp_path / "weather.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        weather_rows.of_file(path, UTC)


@pytest.mark.parametrize(
    ("heading", "cell"), [("temperature [°F]", "41"), ("Temperature (K)", "278.15"), ("temperature,unit", "41,degF")]
)
def test_a_file_s_unit_counts_and_a_logger_s_code_is_missing(tmp_path, heading, cell):
    rows = [f"issued,time,{heading}", f"2025-01-15,2025-01-15 12:00,{cell}", "2025-01-15,2025-01-15 13:00,-999"]
    (path := tmp_path / "weather.csv").write_text("\n".join(rows), encoding="utf-8")
    assert weather_rows.of_file(path, UTC)[2] == pytest.approx([278.15])


def test_a_spreadsheet_s_file(tmp_path):
    (path := tmp_path / "weather.csv").write_text(
        "Issued;Time;Temperature\r\n15.01.2025 00:00;15.01.2025 12:00;-2,5\r\n"
    )
    assert weather_rows.of_file(path, UTC)[:, 0] == pytest.approx([NOON - 43200, NOON, 270.65], abs=1e-6)


def test_a_cluster_refuses_weather():
    with pytest.raises(InputError, match="cluster takes no weather"):
        config_of(kafka={"servers": "127.0.0.1:1"}, mqtt={"url": "mqtt://127.0.0.1:1"}, weather={"topic": "w"})


def test_an_import_equals_a_replay_also_when_the_weather_comes_later(tmp_path):
    config, log, weather = write(tmp_path)
    heatwatch("replay", config, log, "--weather", weather, "--out", tmp_path / "replayed")
    replayed = rows(tmp_path / "replayed" / "heat.forecast.csv")
    assert float(replayed[-120]["weather_hours"]) == 24
    assert float(replayed[-1]["energy_kwh"]) == pytest.approx(
        sum(float(r["value"]) for r in replayed[-24:]) / 1000, 1e-4
    )
    heatwatch("import", config, log)
    heatwatch("import", config, log, "--weather", weather)
    heatwatch("export", config, "--out", tmp_path / "exported")
    assert rows(tmp_path / "exported" / "heat.forecast.csv") == replayed
    in_a_notebook = package.replay(config, log, weather=pl.read_csv(weather)).forecasts["heat"]
    assert in_a_notebook["value"].to_list() == [float(row["value"]) for row in replayed]

    said = heatwatch("predict", "heat", "--outside", "-20 degC", "--config", config).out
    assert "At -20 °C, heat would take on Friday 31 Jan 2025" in said
    assert "This is an extrapolation" in said
    assert "extrapolation" not in heatwatch("predict", "heat", "--outside", "30 degF", "--config", config).out
    assert "needs a unit" in heatwatch("predict", "heat", "--outside", "5", "--config", config, status=2).err
    assert "Did you mean" in heatwatch("predict", "heet", "--outside", "5 degC", "--config", config, status=2).err


def test_forecasts_of_another_year_are_warned_of(tmp_path):
    config, log, weather = write(tmp_path, days=3)
    weather.write_text(weather.read_text().replace("2025-", "2024-"))
    assert (
        "No weather forecast was of use"
        in heatwatch("replay", config, log, "--weather", weather, "--out", tmp_path / "o").err
    )


@pytest.mark.slow
def test_live_with_late_forecasts_and_a_kill_equals_a_replay(site):
    site.configure({"heat": LOAD}, weather={"topic": "weather/+"}).start()
    sent = []
    for day in range(24):
        forecast = ("weather/here", json.dumps({"issued": stamp(24 * day), "forecast": hours_of(day)}).encode())
        today = readings(range(day, day + 1))
        site.broker.publish([*today[:9], forecast, *today[9:]] if day < 21 else today)  # some hours after its issue
        sent += today
        if day % 6 == 5:
            site.drain()
        if day == 11:
            site.kill()
            site.start()
    site.broker.publish([("weather/here", b"sunny")])
    site.drain()
    assert "weather" in [reject["reason"] for reject in site.get("/api/v1/intake").json()["rejects"]]
    assert site.get("/api/v1/forecast", params={"asset": "heat"}).json()["weather_hours"] == 0
    answer = site.get("/api/v1/predict", params={"asset": "heat", "outside": "0 degC"}).json()
    assert answer["energy_lower_kwh"] < 24e3 * (2.4 * 15.5 * 0.98 + 6.9) < answer["energy_upper_kwh"]
    assert site.get("/api/v1/predict", params={"asset": "heat", "outside": "cold"}).status_code == 422

    exported, log = site.export(), site.folder / "sent.jsonl"
    log.write_bytes(b"\n".join(payload for _, payload in sent))
    heatwatch("replay", site.path, log, "--weather", exported / "weather.forecasts.csv", "--out", site.folder / "again")
    live = rows(exported / "heat.forecast.csv")
    assert any(float(row["weather_hours"]) == 24 for row in live)
    assert live == rows(site.folder / "again" / "heat.forecast.csv")
    assert "no recent weather forecast" in (site.folder / "again" / "report.html").read_text()


class OpenMeteo(BaseHTTPRequestHandler):
    """Answers as its OpenAPI description says."""

    def do_GET(self):
        query = dict(parse_qsl(urlsplit(self.path).query))
        self.server.asked.append(query)
        midnight = int(time.time()) // 86400 * 86400
        hours = list(range(midnight, midnight + 86400 * int(query["forecast_days"]), 3600))
        body = {
            "hourly_units": {"temperature_2m": "°C"},
            "hourly": {"time": hours, "temperature_2m": [4.5] * len(hours)},
        }
        is_spent = query["apikey"] == "spent-key"
        self.send_response(429 if is_spent else 200)
        self.end_headers()
        self.wfile.write(
            json.dumps({"error": True, "reason": "Daily API request limit exceeded."} if is_spent else body).encode()
        )

    def log_message(self, *_):
        pass


def test_open_meteo_is_asked_once_it_is_configured(site):
    with HTTPServer(("127.0.0.1", 0), OpenMeteo) as server:
        server.asked = []
        threading.Thread(target=server.serve_forever, daemon=True).start()
        place = {"latitude": 52.5, "longitude": 13.4, "url": f"http://127.0.0.1:{server.server_port}/v1/forecast"}
        site.configure({"heat": LOAD}, weather={"open_meteo": place | {"api_key": "spent-key"}}).start()
        wait_for(lambda: "answers 429: Daily API request limit" in site.log.read_text(), "the warning")
        site.configure({"heat": LOAD}, weather={"open_meteo": place | {"api_key": "fresh-key"}})
        wait_for(lambda: (site.export() / "weather.forecasts.csv").exists(), "the forecast")
        server.shutdown()
    wanted = {"latitude": "52.5", "longitude": "13.4", "hourly": "temperature_2m", "timeformat": "unixtime"}
    assert server.asked == [wanted | {"forecast_days": "3", "apikey": key} for key in ("spent-key", "fresh-key")]
    assert {row["temperature"] for row in rows(site.export() / "weather.forecasts.csv")} == {"4.5"}
    assert "-key" not in site.log.read_text()


@pytest.mark.slow
def test_a_fleet_of_buses_is_asked_about_cold_that_it_has_not_seen(tmp_path):
    log = buses.simulate(31, buses.Rig(weak=0, weakening=0, buses=3))
    is_snap = pl.col("time") >= log["time"].max().replace(hour=0, minute=0)
    true_kwh = log.filter(is_snap)["hvac"].sum() / 60
    log.filter(pl.col("time") < log["time"].max().replace(hour=0, minute=0) - np.timedelta64(6, "h").item()).write_csv(
        tmp_path / "log.csv"
    )
    (config := tmp_path / "heatwatch.yaml").write_text(json.dumps({"assets": {"bus": buses.ENTRY | {"forecast": {}}}}))
    heatwatch("import", config, tmp_path / "log.csv")
    said = heatwatch("predict", "bus", "--outside", "-10 degC", "--config", config).out
    fleet, *members = (float(each.replace(",", "")) for each in re.findall(r"([\d,.]+) kWh \(90", said))
    assert fleet == pytest.approx(true_kwh, rel=0.2)
    assert (len(members), sum(members)) == (3, pytest.approx(fleet, rel=0.01))
    assert "extrapolation" in said
    assert "never run on a day" not in said
    assert "needs cooling" in heatwatch("predict", "bus", "--outside", "35 degC", "--config", config).out

    heatwatch("replay", config, tmp_path / "log.csv", "--out", tmp_path / "out")
    days = pl.read_csv(tmp_path / "out" / "bus.energy.csv").tail(30)
    truth = log.group_by(pl.col("time").dt.strftime("%F").alias("day")).agg(pl.sum("hvac") / 60)
    days = days.join(truth, left_on=pl.col("origin").str.head(10), right_on="day").sort("origin")
    assert days["members"].to_list() == [3] * 30
    assert days["hvac"].is_between(days["energy_lower_kwh"], days["energy_upper_kwh"]).mean() > 0.75
    assert days["energy_kwh"].sum() == pytest.approx(days["hvac"].sum(), rel=0.1)
    with visit(tmp_path / "data") as connection:
        live = energy.stored(History(connection), ["bus-01", "bus-02", "bus-03"])[-1]
    assert [live[name] for name in energy.COLUMNS] == pytest.approx(days.select(energy.COLUMNS).row(-1), rel=1e-3)
