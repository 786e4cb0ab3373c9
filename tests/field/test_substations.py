from pathlib import Path

import pytest

from benchmarks.field import run
from benchmarks.field.case import DAY
from tests.support.site import heatwatch, rows

CONFIG = Path(__file__).parents[2] / "config" / "district_heating.yaml"


@pytest.mark.parametrize("case", ["L4", "L4-jul", "L22-mar", "L22-nov"])
def test_most_running_steps_are_judged_whenever_the_log_begins(shared_data, case):
    assert run(f"substations/{case}", shared_data).judged > 0.5


@pytest.mark.parametrize("case", ["L4-warm-second", "L22-warm-first"])
def test_a_warmer_primary_return_is_found_within_two_weeks(shared_data, case):
    outcome = run(f"substations/{case}", shared_data)
    assert outcome.delays[0] <= 14 * DAY
    assert outcome.named == [True]


def test_one_odd_block_at_the_start_of_a_season_does_not_become_the_reference(shared_data):
    assert run("substations/L4-nov", shared_data).false_alerts == []


@pytest.mark.parametrize("case", ["L22-mar", "L22-apr"])
def test_a_thermometer_that_jumps_between_two_errors_is_no_fouling(shared_data, case):
    assert run(f"substations/{case}", shared_data).false_alerts == []


def test_the_example_configuration_gives_no_storm(shared_data, tmp_path):
    heatwatch("replay", CONFIG, shared_data / "district-heating" / "xai4heat_scada_L4.csv.gz", "--out", tmp_path)
    raised = [row for row in rows(tmp_path / "alerts.csv") if row["event"] == "raised"]
    frozen = [row for row in raised if "Every signal has been stuck" in row["message"]]
    assert {row["alert"] for row in raised} <= {"no_data", "sensor_fault", "not_ready", "cannot_judge"}
    assert len(frozen) == 5  # the log does repeat one row for so many spells, of up to three weeks
    assert len(raised) - len(frozen) < 20  # in four and a half years
