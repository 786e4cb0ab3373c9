import pytest

from benchmarks.field import run


@pytest.mark.parametrize("start", ["apr", "may", "jun"])
def test_the_year_is_quiet_and_half_of_the_written_losses_are_found(condat, start):
    outcome = run(f"solar/{start}")
    assert outcome.false_alerts == []
    assert sum(each.is_found for each in outcome.written) >= len(outcome.written) / 2
    assert not any(each.is_called_healthy for each in outcome.written)
