import pytest

from benchmarks.field import cooler, run
from benchmarks.field.case import HOUR


@pytest.mark.parametrize("kind", ["exchanger", "performance"])
def test_the_recorded_fault_is_found_within_two_hours(shared_data, kind):
    outcome = run(f"cooler/{kind}", shared_data)
    assert outcome.delays[0] <= 2 * HOUR
    assert outcome.false_alerts == []
    assert cooler.healthy_while_broken(outcome) < 0.2  # those two hours, of ten
