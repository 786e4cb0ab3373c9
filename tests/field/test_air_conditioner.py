import pytest

from benchmarks.field import run


@pytest.mark.parametrize("case", ["dry-wet", "wet-dry", "dry-wet-humidity", "wet-dry-humidity"])
def test_a_coil_that_turns_wet_or_dry_is_quiet_and_judged(shared_data, case):
    outcome = run(f"air_conditioner/{case}", shared_data)
    assert outcome.raised == []
    assert outcome.judged > 0.5
