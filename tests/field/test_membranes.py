import pytest

from benchmarks.field import membranes, run


@pytest.mark.parametrize("drivers", membranes.DRIVERS)
def test_nine_in_ten_cycles_are_found_before_a_quarter_is_lost(shared_data, drivers):
    outcomes = [run(f"membranes/{unit}{drivers}", shared_data) for unit in membranes.UNITS]
    losses = [loss for each in outcomes for loss in membranes.losses_at_alert(each, each.delays)]
    assert len(losses) == 10
    assert sum(loss < 0.25 for loss in losses) >= 9
