from benchmarks.field import run


def test_a_healthy_run_is_quiet_and_mostly_judged(shared_data):
    outcome = run("brine/45min", shared_data)
    assert outcome.raised == []
    assert outcome.judged > 0.5
