import pytest

from benchmarks.field import homes, run
from benchmarks.field.case import DAY


@pytest.mark.parametrize("meter", ["", "-heat"])
def test_the_healthy_homes_are_quiet(shared_data, meter):
    outcomes = [run(f"homes/{home}{meter}", shared_data) for home in homes.HOMES]
    assert [alert for each in outcomes for alert in each.raised if alert.severity == "critical"] == []
    assert sum(len(each.wear_alerts) for each in outcomes) <= 1


@pytest.mark.parametrize("case", ["a-heat", "b", "c"])
def test_a_quarter_more_power_is_found_within_a_month(shared_data, case):
    assert run(f"homes/{case}-worn", shared_data).delays[0] <= 30 * DAY


@pytest.mark.parametrize("case", ["b-heat-later-2", "c-later-4", "c-heat-later-4", "c-heat-later-9", "c-heat-later-10"])
def test_a_foggy_frost_and_a_hot_summer_are_no_loss(shared_data, case):
    assert run(f"homes/{case}", shared_data).wear_alerts == []


def test_a_pump_at_its_least_speed_is_no_drawn_line(shared_data):
    assert not [alert for alert in run("homes/c-later-2", shared_data).raised if "straight line" in alert.message]


@pytest.mark.parametrize("case", ["b-heat", "c-heat"])
def test_most_losses_that_grow_for_two_months_are_found(shared_data, case):
    losses = run(f"homes/{case}", shared_data).growing
    assert sum(each.is_found for each in losses) > len(losses) / 2
