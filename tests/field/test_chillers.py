import pytest

from benchmarks.field import run
from benchmarks.field.case import DAY


@pytest.mark.parametrize("sensors", ["flow", "bare"])
def test_the_plant_is_quiet_and_more_power_is_found_within_a_week(shared_data, sensors):
    assert run(f"chillers/{sensors}", shared_data).false_alerts == []
    assert run(f"chillers/{sensors}-worn", shared_data).delays[0] < 7 * DAY
