from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from heatwatch.monitor.engine.aligner import Aligner, AlignerState
from heatwatch.monitor.engine.averaging import choose_step
from heatwatch.monitor.engine.records import BAD, Readings
from tests.support.site import START, spec_of

NAN = np.nan
WIDTH = spec_of().width


def readings(pairs, columns=(0,)):
    """(seconds, value) for the given signals."""
    values = np.full((len(pairs), WIDTH), NAN)
    values[:, columns] = np.array([value for _, value in pairs]).reshape(-1, 1)
    return Readings(START + np.array([round(time * 1e6) for time, _ in pairs], np.int64), values)


def align(data, cuts=(), **entry):
    """{start in s: mean of the first signal}, the refusals, and the count of repeats."""
    spec = spec_of(**{"step": "10 s"} | entry)
    aligner, means, refused, repeats = Aligner(spec, AlignerState.new(spec)), {}, [], 0
    ends = [0, *cuts, len(data.times)]
    for n, (start, end) in enumerate(pairwise(ends), 2):
        part, final = data.rows(slice(start, end)), n == len(ends)
        if final or not aligner.put_by(part):
            refused += [(s.reason, (s.time - START) / 1e6) for s in aligner.admit(part, final)]
        if closed := aligner.close(final):
            means |= {
                time - START / 1e6: None if np.isnan(mean) else mean
                for time, mean in zip(closed[0].time, closed[0].mean[:, 0], strict=True)
            }
            repeats += closed[1]
    return means, refused, repeats


def test_steps_lie_on_a_grid_and_gaps_are_reported_empty():
    assert align(readings([(3, 1), (9, 3), (10, 5), (31, 7)])) == ({0: 2, 10: 5, 20: None, 30: 7}, [], 0)


def test_order_within_an_open_step_does_not_matter_and_a_repeat_counts_once():
    assert align(readings([(1, 1), (2, 2), (9, 6), (5, 3), (9, 100), (2, 2)])) == ({0: 3}, [], 2)


def test_a_reading_for_a_closed_step_is_late_unless_the_step_waits():
    data = readings([(1, 1), (2, 1), (3, 1), (12, 5), (8, 5)])
    assert align(data) == ({0: 1, 10: 5}, [("late", 8)], 0)
    assert align(data, wait="5 s") == ({0: 2, 10: 5}, [], 0)


@pytest.mark.parametrize("place", [0, 1, 4])
def test_one_wrong_clock_does_not_make_later_readings_late(place):
    pairs = [(time, 1) for time in range(0, 40, 5)]
    pairs.insert(place, (1e8, 99))
    assert align(readings(pairs)) == ({0: 1, 10: 1, 20: 1, 30: 1}, [("ahead", 1e8)], 0)


def test_a_real_jump_is_believed_and_its_gap_is_bounded():
    means, refused, _ = align(readings([(0, 1), (1, 1), (2, 1), *((1e8 + n, 2) for n in range(3))]))
    assert (len(means), means[1e8], refused) == (10_001, 2, [])


def test_a_held_value_is_weighted_by_time_until_it_expires_or_turns_bad():
    data = readings([(0, 10), (8, 20), (50, 30), (55, BAD), (71, 40)])
    assert align(data, hold="22 s")[0] == {0: 12, 10: 20, 20: 20, 30: None, 40: None, 50: 30, 60: None, 70: 40}


@pytest.mark.parametrize(
    ("period", "step"), [(0.5, 10), (1, 10), (10, 120), (60, 600), (299, 600), (900, 900), (3610, 3600)]
)
def test_the_default_step(period, step):
    assert choose_step(period, 14 * 86400) == step


def test_the_step_suits_the_slowest_signal():
    fast, slow = (
        readings([(t, 1) for t in range(0, 40_000, 20)], (0, 1, 2)),
        readings([(t, 1) for t in range(0, 40_000, 1800)], (3,)),
    )
    both = fast.followed_by(slow)
    assert list(align(both.rows(np.argsort(both.times, kind="stable")), step=None)[0])[:2] == [0, 1800]


@given(
    st.lists(st.tuples(st.integers(-15, 40) | st.just(500), st.floats(0, 100)), min_size=1, max_size=40),
    st.sets(st.integers(0, 40)),
    st.sampled_from([{}, {"wait": "15 s"}, {"hold": "25 s"}, {"step": None}]),
)
def test_any_batches_give_the_same_steps(moves, cuts, entry):
    times = np.cumsum([move for move, _ in moves])
    data = readings([(time, value) for time, (_, value) in zip(times, moves, strict=True)], (0, 1, 2, 3))
    assert align(data, sorted(cut for cut in cuts if cut <= len(moves)), **entry) == align(data, **entry)


@pytest.mark.parametrize(("hold", "most"), [("0 s", 14_100), ("1 d", 114_100)])
def test_a_few_readings_far_apart_give_a_bounded_number_of_steps(hold, most):
    means, refused, _ = align(readings([(86400 * day, day) for day in range(365)]), step="1 s", hold=hold)
    assert len(means) < most
    assert ([means[86400 * day] for day in range(365)], refused) == (list(range(365)), [])


def test_which_empty_steps_are_left_out_does_not_depend_on_the_batches():
    data = readings([(time, 1) for time in np.cumsum([1, 1, 1, 9000, 3, 4000, 1, 1, 500, 20, 20, 700, 1, 1])])
    whole = align(data, step="1 s", wait="30 s")
    assert 10_000 < len(whole[0]) < 10_200
    assert align(data, range(1, 14), step="1 s", wait="30 s") == whole


def test_a_step_with_two_labels_has_none():
    spec = spec_of(step="10 s")
    labelled = replace(spec.wires[0], signal=replace(spec.wires[0].signal, is_label=True))
    spec = replace(spec, wires=(labelled, *spec.wires[1:]))
    aligner = Aligner(spec, AlignerState.new(spec))
    aligner.admit(readings([(0, 1), (5, 1), (10, 1), (15, 3), (20, 3)]), True)
    np.testing.assert_array_equal(aligner.close(True)[0].mean[:, 0], [1, NAN, 3])


def test_a_state_from_before_the_kind_had_its_last_signals_is_widened():
    spec, open_step = spec_of(step="10 s"), readings([(0, 1), (1, 2), (2, 3)])
    none = Readings.none(7)
    state = AlignerState(Readings(open_step.times, open_step.values[:, :7]), none, np.zeros(7, np.int64), np.zeros(7))
    state.step, state.open_from, state.latest = 10_000_000, START, int(open_step.times[-1])
    aligner = Aligner(spec, state)
    aligner.admit(readings([(3, 6)], (0, 8)), True)
    assert aligner.close(True)[0].mean[0, [0, 8]].tolist() == [3, 6]
