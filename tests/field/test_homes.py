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
