"""Real loggers' files, replayed as they are and checked against a plain reading of their text."""

import csv
import json
from collections import defaultdict
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pytest

from tests.support.site import heatwatch, rows

ZERO = datetime(2025, 1, 1, tzinfo=UTC)


def local(pattern, hours=0):
    return lambda text: datetime.strptime(text, pattern).replace(tzinfo=timezone(timedelta(hours=hours)))


def elapsed(text):
    return ZERO + timedelta(seconds=float(text))


def below(name):
    return lambda table: table[next(i for i, row in enumerate(table) if row[:1] == [name]) + 1 :]


# name: field, further options, separator, the data rows, and the columns of time and value with the time's reader
FILES = {
    "TestLogger_Hourly_1.dat": ("AirT_C(42)", [], ",", lambda t: t[4:], 0, 5, local("%Y-%m-%d %H:%M:%S")),
    "sample_hobo_u12_data.csv": ("Temp", [], ",", lambda t: t[2:], 1, 2, local("%m/%d/%y %I:%M:%S %p", 1)),
    "example_meas_data_aeheaders.csv": ("column_3", [], ",", lambda t: t[4:], 0, 2, local("%m/%d/%y %H:%M")),
    "home-assistant-history.csv": (
        "sensor.electricity_meter_feed_in_tariff_1",
        [],
        ",",
        lambda t: t[1:],
        2,
        1,
        datetime.fromisoformat,
    ),
    "influx-annotated.csv": (
        "value",
        [],
        ",",
        lambda t: [r for r in t if r[7:8] == ["value"]],
        5,
        6,
        datetime.fromisoformat,
    ),
    "varmelager_grafana_data_export.csv": (
        "Probe-2",
        [],
        ";",
        lambda t: [r for r in t if r[0] == "Probe-2"],
        1,
        2,
        datetime.fromisoformat,
    ),
    "with_comments.lvm": ("Temperatura", ["--start", ZERO], "\t", below("X_Value"), 0, 2, elapsed),
    "with_empty_fields.lvm": ("Dev0/Ai2", ["--start", ZERO], "\t", below("X_Value"), 0, 2, elapsed),
    "short.lvm": (
        "Response (Trigger)",
        ["--start", ZERO, "--period", "1 s"],
        "\t",
        lambda t: [[n, row[2].replace(",", ".")] for n, row in enumerate(below("X_Value")(t))],
        0,
        1,
        elapsed,
    ),
}


@pytest.mark.parametrize("name", FILES)
def test_a_logger_s_file(shared_data, tmp_path, name):
    field, options, separator, data, time, value, read_time = FILES[name]
    with (path := shared_data / "logger-files" / name).open(encoding="latin-1", newline="") as file:
        table = list(csv.reader(file, delimiter=separator))
    first_values, steps = {}, defaultdict(list)
    for row in data(table):
        if row and row[value] not in ("", "null"):
            first_values.setdefault(read_time(row[time]).timestamp(), float(row[value]))
    for moment, number in first_values.items():
        steps[moment // 60 * 60].append(number)

    entry = {"kind": "performance", "worse": "lower", "step": "1 min", "signals": {"target": field}}
    (config := tmp_path / "site.yaml").write_text(json.dumps({"assets": {"a": entry}}))
    heatwatch("replay", config, path, "--out", tmp_path, *options)
    read = {
        datetime.fromisoformat(row["time"]).timestamp(): float(row["target"])
        for row in rows(tmp_path / "a.csv")
        if row["target"]
    }
    assert read == pytest.approx({step: np.mean(values) for step, values in steps.items()}, rel=1e-7)
    assert read
