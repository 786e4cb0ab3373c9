from benchmarks.field import run


def test_each_filter_is_found_and_none_is_blamed_on_a_sensor(shared_data):
    outcome = run("turbine/filter", shared_data)
    assert outcome.named == [True, True]
    assert outcome.false_alerts == []
