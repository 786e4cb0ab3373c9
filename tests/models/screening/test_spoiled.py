"""Whatever the kind, and whichever way its readings are spoiled: one alert, no verdict, and no harm afterwards."""

import zlib
from functools import cache
from itertools import pairwise

import numpy as np
import pytest

from heatwatch.models.core.kind import Status
from heatwatch.monitor.engine.asset import Asset
from heatwatch.monitor.engine.records import Readings
from tests.models.screening.spoiling import ENTRIES, PERIOD, SECOND, WAYS, Run, healthy, spoiled
from tests.support.site import DAY, START

FORK = 15  # the day from which the runs after the baseline differ


def rows_between(readings, start, end=np.inf):
    day = (readings.times - START) / SECOND / DAY
    return readings.rows((day >= start) & (day < end))


@cache
def learned(kind):
    spec, readings = healthy(kind)
    asset = Asset("a", spec)
    asset.feed(rows_between(readings, 0, FORK))
    return asset.save()


@cache
def unspoiled(kind):
    spec, readings = healthy(kind)
    return Run(Asset("a", spec, learned(kind)), rows_between(readings, FORK))


def draw(kind, way, earliest, latest, seed=0):
    rng = np.random.default_rng([zlib.crc32(f"{kind} {way}".encode()), seed])
    start = rng.uniform(earliest, latest)
    end = start + rng.uniform(2.5, 4.5)
    return spoiled(*healthy(kind), way, rng, start, end), start, end


@cache
def suits(kind, way):
    return bool(draw(kind, way, 1, 2)[0].signals)


def assert_one_alert_and_no_harm(run, kind, signals, start, end):
    assert run.story == ["sensor_fault raised", "sensor_fault cleared"]
    raised, cleared = run.days
    assert start < raised < start + 2
    assert end <= cleared < end + 2
    assert set(run.alerts[0].facts.signals) & set(signals)
    assert "Healthy" not in {words for day, words in run.verdicts if raised <= day < end}

    clean, since = unspoiled(kind), max(end + 2, FORK)
    status = run.after(since, "status")
    assert np.mean(status == Status.OK) > 0.9 * np.mean(clean.after(since, "status") == Status.OK)
    error = np.abs(run.after(since, "health") - clean.after(since, "health"))
    band = 2 * run.after(since, "health_sd") + 0.005
    # With all its signals spoiled at once, a cabin is left just outside its band in a few steps.
    assert np.mean(error > band) < 0.1 if kind == "bus_cabin" else not (error > band).any()
    assert not (error > 2 * band).any()


@pytest.mark.slow
@pytest.mark.parametrize("kind", ENTRIES)
def test_after_the_baseline(kind):
    assert unspoiled(kind).story == []
    for way in (way for way in WAYS if suits(kind, way)):
        print(way)
        (readings, signals), start, end = draw(kind, way, FORK + 0.5, FORK + 3)
        run = Run(Asset("a", healthy(kind)[0], learned(kind)), rows_between(readings, FORK))
        assert_one_alert_and_no_harm(run, kind, signals, start, end)


def plant_with_a_late_clock(signal, seed):
    """From day 16 to day 20."""
    spec, readings = healthy("power_plant", seed)
    (column,) = (wire.column for wire in spec.wires if wire.signal.name == signal)
    values, hour, day = readings.values.copy(), 3600 // PERIOD, round(DAY / PERIOD)
    values[16 * day : 20 * day, column] = readings.values[16 * day - hour : 20 * day - hour, column]
    return Run(Asset("a", spec), Readings(readings.times, values))


@pytest.mark.slow
@pytest.mark.parametrize(("signal", "seed"), [("turbine_in", 2), ("turbine_in", 3), ("pump_power", 3)])
def test_a_late_clock_shows_among_a_plant_s_many_signals(signal, seed):
    run = plant_with_a_late_clock(signal, seed)
    assert run.story == ["sensor_fault raised", "sensor_fault cleared"]
    assert list(run.alerts[0].facts.signals) == [signal]
    assert 16 < run.days[0] < 18
    assert 20 <= run.days[1] < 22


@pytest.mark.slow
@pytest.mark.parametrize("signal", ["pump_out", "high_pressure", "generator_power"])
def test_a_late_clock_of_a_signal_that_hardly_moves_is_not_taken_for_wear(signal):
    assert {alert.alert for alert in plant_with_a_late_clock(signal, 0).alerts} <= {"sensor_fault"}


@pytest.mark.slow
@pytest.mark.parametrize("kind", ENTRIES)
def test_during_the_baseline(kind):
    ways = [way for way in WAYS if suits(kind, way)]
    for way in np.random.default_rng(zlib.crc32(kind.encode())).choice(ways, 2, replace=False):
        print(way)
        (readings, signals), start, end = draw(kind, way, *((9, 11) if way == "late" else (2, 6)))
        assert_one_alert_and_no_harm(Run(Asset("a", healthy(kind)[0]), readings), kind, signals, start, end)


@pytest.mark.parametrize("way", ["frozen", "drawn", "swapped", "thousandth", "late"])
def test_batch_sizes_and_restarts_change_nothing(way):
    earliest = 6 if way == "late" else 0.1  # a clock shows only against what was learned
    spec, (readings, _) = healthy("heat_exchanger")[0], draw("heat_exchanger", way, earliest, earliest + 1.9)[0]
    readings, rng = rows_between(readings, 0, earliest + 7), np.random.default_rng(0)
    cuts = sorted({0, *range(1, 20), *rng.integers(1, len(readings.times), 120), len(readings.times)})
    asset, whole, parts = Asset("a", spec), Asset("a", spec), []
    expected = whole.feed(readings)
    for start, end in pairwise(cuts):
        parts.append(asset.feed(readings.rows(slice(start, end))))
        asset = Asset("a", spec, asset.save())
    values = np.concatenate([each.values for part in parts for each in part.results])
    np.testing.assert_array_equal(values, np.concatenate([each.values for each in expected.results]))
    assert [event for part in parts for event in part.alerts] == expected.alerts != []
    assert asset.model.screen.state.relations.tobytes() == whole.model.screen.state.relations.tobytes()
