import pytest

from benchmarks.field import run

NOT_YET = pytest.mark.xfail(reason="the models do not meet this target yet", strict=False)


@pytest.mark.parametrize(
    "case",
    [
        pytest.param("dry-wet", marks=NOT_YET),
        "wet-dry",
        pytest.param("dry-wet-humidity", marks=NOT_YET),
        pytest.param("wet-dry-humidity", marks=NOT_YET),
    ],
)
def test_a_coil_that_turns_wet_or_dry_is_quiet_and_judged(shared_data, case):
    outcome = run(f"air_conditioner/{case}", shared_data)
    assert outcome.raised == []
    assert outcome.judged > 0.5
