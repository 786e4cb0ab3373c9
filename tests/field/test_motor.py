import pytest

from benchmarks.field import motor, run


@pytest.fixture(params=["forward", "backward"])
def outcome(request, shared_data):
    return run(f"motor/{request.param}", shared_data)


def test_the_healthy_motor_is_quiet_and_estimated(outcome):
    assert outcome.false_alerts == []
    assert motor.estimated(outcome) > 0.5


def test_the_unmeasured_temperatures_are_close_or_stated_as_unsure(outcome):
    assert motor.rms(outcome, "end_winding_c", "end_winding") < 4
    assert motor.magnets_covered(outcome) >= 0.8
