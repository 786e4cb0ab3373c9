"""Counters and formulas, from readings to steps."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from heatwatch.monitor.config import formula
from heatwatch.monitor.engine import state as codec
from heatwatch.monitor.engine.aligner import Aligner, AlignerState
from heatwatch.monitor.engine.derived import as_read
from heatwatch.monitor.engine.records import BAD, Readings
from tests.support.site import START, spec_of

NAN = np.nan


def load(step="1 h", **source):
    return spec_of(kind="load", step=step, signals={"load": {"unit": "kW"} | source})


def meter(step="1 h", **source):
    return load(step, **{"counter": True, "unit": "kWh"} | source)


def kilowatts(spec, minutes, *fields, cuts=()):
    """Each step's mean. At each cut, the state is stored and read back."""
    values = np.full((len(minutes), spec.width), NAN)
    values[:, [each.column for each in spec.inputs]] = np.array(fields, float).T
    data = Readings(START + np.array(minutes, np.int64) * 60_000_000, values)
    state, means, ends = AlignerState.new(spec), [], [0, *cuts, len(minutes)]
    for n, (start, end) in enumerate(pairwise(ends), 2):
        aligner = Aligner(spec, state)
        aligner.admit(data.rows(slice(start, end)), n == len(ends))
        if closed := aligner.close(n == len(ends)):
            assert closed[0].mean.shape[1] == len(spec.kind.signals)
            means += closed[0].mean[:, 0].tolist()
        state = codec.decode(codec.encode(state), AlignerState)
    return np.array(means) / 1000


@pytest.mark.parametrize(
    ("registers", "rates", "keys"),
    [
        ([10, 16, 23, 23, 31], [6, 7, 0, 8], {}),
        ([99985, 99991, 99997, 3, 9], [6, 6, 6, 6], {}),
        ([99997, 3, 9], [6, 6], {}),
        ([65520, 65530, 4, 14], [10, 10, 10], {}),
        ([2**32 - 15, 2**32 - 5, 5], [10, 10], {}),
        ([4980, 4990, 0, 10], [10, 10, 10], {"rollover": 5000}),
        ([5000, 5006, 2, 8], [6, NAN, 6], {}),  # reset
        ([5000, 5006, 71234, 71240], [6, NAN, 6], {}),  # replaced by a used meter
        ([5000, 5006, 0, 5018, 5024], [6, NAN, NAN, 6], {}),  # one wrong reading
        ([5000, 5006, BAD, 5018], [6, 6, 6], {}),
        ([100.01, 100.04, 106.04, 112.04], [0.03, NAN, 6], {}),  # a start from standby is believed the second time
        ([100, 160, 220], [6, 6], {"scale": 0.1, "offset": 5}),
        ([-100, -106, -112], [6, 6], {"scale": -1}),
    ],
)
def test_a_register_read_each_hour(registers, rates, keys):
    found = kilowatts(meter(**keys), 60 * np.arange(len(registers)), registers)
    np.testing.assert_allclose(found, [*rates, NAN], atol=1e-9)


def test_a_short_gap_is_bridged_and_a_long_one_is_not():
    found = kilowatts(meter(), [0, 60, 180, 600, 660], [0, 6, 18, 90, 96])
    np.testing.assert_allclose(found, [6, 6, 6, *[NAN] * 7, 6, NAN])


def test_a_coarse_register_gives_no_spikes():
    minutes = np.arange(120)
    found = kilowatts(meter("1 min"), minutes, np.floor(500.95 + 6 * minutes / 60))
    np.testing.assert_allclose(found[1:111], 6)
    assert np.isnan(found[111:]).all()


def test_a_register_that_reports_on_change_stands_meanwhile():
    found = kilowatts(meter("30 min", hold="1 d"), [0, 30, 600, 630], [10, 13, 21, 24])
    np.testing.assert_allclose(found, [6, *[0] * 15, 4, 4, 4, 4, 6, NAN])


def test_two_tariffs_roll_over_apart():
    found = kilowatts(meter(formula="day + night"), [0, 60, 120], [9990, 9996, 2], [50, 54, 58])
    np.testing.assert_allclose(found, [10, 10, NAN])


def test_a_register_in_two_words():
    found = kilowatts(meter(formula="65536 * high + low"), [0, 60, 120], [0, 0, 1], [65526, 65532, 2])
    np.testing.assert_allclose(found, [6, 6, NAN])


def test_a_formula_is_worked_out_for_each_time_at_which_its_fields_come():
    spec = load(formula="volts * amps")
    assert kilowatts(spec, [0, 30], [1, 3], [1, 3]).tolist() == [5]
    assert kilowatts(spec, [0, 0, 30, 30], [1, NAN, 3, NAN], [NAN, 1, NAN, 3]).tolist() == [5]


def test_fields_that_arrive_apart_are_joined_in_their_step():
    found = kilowatts(load(formula="a - b"), [0, 1, 60, 61, 120], [9, NAN, 20, NAN, 7], [NAN, 4, NAN, 5, NAN])
    np.testing.assert_array_equal(found, [5, 15, NAN])
    assert kilowatts(load(formula="a - b", hold="1 d"), [0, 30, 90], [9, 11, NAN], [4, NAN, 4]).tolist() == [6, 7]


def test_a_formula_without_a_result_is_missing():
    np.testing.assert_array_equal(
        kilowatts(load(formula="a / b"), [0, 60, 120], [1, 1, 1], [0, BAD, 2]), [NAN, NAN, 0.5]
    )


@given(
    st.lists(
        st.tuples(st.sampled_from([-7, 0, 1, 7, 30, 200]), *[st.sampled_from([0, 0, 1, 1, 5, 900, -50, NAN, BAD])] * 2),
        min_size=1,
        max_size=30,
    ),
    st.sets(st.integers(0, 30)),
    st.sampled_from([{}, {"hold": "3 h"}]),
    st.sampled_from([{"formula": "a + b", "counter": True, "unit": "kWh"}, {"formula": "a * b"}]),
)
def test_any_batches_and_restarts_give_the_same_steps(moves, cuts, hold, source):
    minutes, *changes = np.array(moves, float).T
    fields = [
        np.cumsum(np.where(np.isfinite(each), each, 0)) + np.where(np.isfinite(each), 0, each) for each in changes
    ]
    arguments = load("10 min", **hold, **source), np.cumsum(minutes), *fields
    np.testing.assert_array_equal(
        kilowatts(*arguments, cuts=sorted(cut for cut in cuts if cut <= len(moves))), kilowatts(*arguments)
    )


@pytest.mark.parametrize("spec", [meter(), load(formula="(a - b) * 4.19 * c", scale=2), meter(formula="a + b")])
def test_simulated_fields_give_the_signal_back(spec):
    signals = Readings(START + np.arange(3) * 3_600_000_000, np.array([[5000, NAN], [7000, NAN], [6000, NAN]]))
    fields = as_read(spec, signals).values[:, [each.column for each in spec.inputs]]
    np.testing.assert_allclose(kilowatts(spec, [0, 60, 120], *fields.T)[:2], [5, 7])


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("a - b - 1", 3),
        ("a / b / 3", 1),
        ("-b ^ 2 + a", 2),
        ("b ** 3 ** 0 * (a + 1e1)", 32),
        ('max(0, "T in [°C]" - `meters[0].x`, 1)', 4),
        ("sqrt(abs(Power[0] - DS18B20.T))", 2),
    ],
)
def test_arithmetic(text, value):
    parsed = formula.parse(text)
    by_name = {"b": 2.0, "meters[0].x": 2.0, "DS18B20.T": 2.0}
    assert parsed([np.array([by_name.get(name, 6.0)]) for name in parsed.fields]).tolist() == [value]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("a +", "ends where"),
        ("supply temp - b", "double quotes"),
        ("(a", r"'\)'"),
        ("1 + 2", "between 1 and"),
        ("open('x')", "no known function"),
        ("a if b else c", "an operator"),
        ("a; b", "no arithmetic"),
        ("(" * 99 + "a" + ")" * 99, "nested"),
    ],
)
def test_anything_else_is_refused(text, words):
    with pytest.raises(ValueError, match=words):
        formula.parse(text)
