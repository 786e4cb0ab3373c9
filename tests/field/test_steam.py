import pytest

from benchmarks.field import run


@pytest.mark.parametrize("heater", ["h2", "h5", "air-a", "air-b"])
def test_a_heater_is_quiet_and_a_tenth_is_found(shared_data, heater):
    outcome = run(f"steam/{heater}", shared_data)
    assert outcome.false_alerts == []
    assert all(each.is_found for each in outcome.written if not each.moved)
