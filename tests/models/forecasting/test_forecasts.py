from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from benchmarks.forecast.grids import GRIDS, hourly, mape, rolling
from heatwatch.models.core.kind import Plan, Settings
from heatwatch.models.equipment.load.simulator import DAY, simulate
from heatwatch.models.forecasting import mfblp
from heatwatch.models.forecasting.forecaster import Forecaster, ForecasterState
from heatwatch.models.forecasting.settings import ForecastSettings

Z = np.array([1, 3, 2, 5, 4, 6, 3, 7, 5, 8, 6, 9.0])
START = datetime(2025, 1, 2, tzinfo=UTC).timestamp()


def equations(series, order, length):
    return sum(mfblp.normal_equations(segment, order) for segment in series.reshape(-1, length))


def test_mfblp_reference_values():
    assert equations(Z, 2, 6).tolist() == [[456, 420, 420], [420, 473, 456]]
    weights = mfblp.solve(equations(Z, 2, 6))
    assert weights == pytest.approx([0.18173488, 0.80268784], abs=1e-8)
    mfblp.extend(series := np.append(Z, [0, 0, 0]), 12, weights)
    assert series[12:] == pytest.approx([6.451741, 8.396697, 6.704707], abs=1e-6)
    assert mfblp.solve(equations(Z, 2, 12)) == pytest.approx([0.14140559, 0.84589331], abs=1e-8)
    wave = np.sin(2 * np.pi * np.arange(96) / 24 + 0.3)
    assert mfblp.solve(equations(wave, 2, 48)) == pytest.approx([2 * np.cos(2 * np.pi / 24), -1], abs=1e-12)


def test_the_published_differencing():
    terms = {lag: sign for lag, sign in enumerate(mfblp.differencing(mfblp.LAGS["published"])) if sign}
    assert terms == {0: 1, 1: -1, 24: -1, 25: 1, 168: -1, 169: 1, 192: 1, 193: -1}


def forecast(load, zone=UTC, **keys):
    settings, time = ForecastSettings(**keys), START + 3600.0 * np.arange(len(load))
    return Forecaster(settings, zone, 3600.0, ForecasterState.new(settings)).update(time, load, load * np.nan)


def site_load(days, loss=0.0):
    return simulate(Settings(), {}, Plan(days * DAY, 3600.0, 0.0, loss))["load"]


def test_a_forecast_uses_only_what_came_before_its_origin():
    load = site_load(50)
    changed = np.append(load[:1100], 3 * load[1100:])
    for before, after in zip(forecast(load)[0], forecast(changed)[0], strict=True):
        assert (before.values == after.values).all() == (before.origin <= START + 1100 * 3600)


@pytest.mark.parametrize("hours", [1, 168])
def test_it_beats_last_week_with_honest_intervals_and_says_so(hours):
    load = site_load(150)
    forecasts, findings = forecast(load, horizon=f"{hours} h")
    rows = [
        (f.values[-1], load[t], load[t - 168])
        for f in forecasts[1500:-hours]
        for t in [round((f.origin - START) / 3600) + hours - 1]
    ]
    (value, lower, upper), truth, naive = np.array([row[0] for row in rows]).T, *np.array([row[1:] for row in rows]).T
    assert mape(value, truth) < mape(naive, truth) * (0.5 if hours == 1 else 1)
    assert np.mean((lower <= truth) & (truth <= upper)) == pytest.approx(0.9, abs=0.04)
    assert forecasts[-1].coverage == pytest.approx(0.9, abs=0.04)
    assert 0 < forecasts[-1].error < 0.05
    assert forecasts[-1].skill > 0
    assert findings == []


def test_an_outage_is_an_alert_and_its_end_an_all_clear():
    assert [found.active for found in forecast(site_load(40, loss=0.3))[1]] == [True, False]


@pytest.mark.parametrize(
    ("share", "holidays", "is_unusual"), [(0.6, None, False), (0.6, "FR", True), (0.3, None, True), (1.4, None, True)]
)
def test_a_working_day_like_a_sunday_may_be_a_holiday_until_the_holidays_are_known(share, holidays, is_unusual):
    shares = np.where((np.arange(70) + 3) % 7 >= 5, 0.6, 1.0)
    shares[62] = share  # a Wednesday
    load = np.outer(shares, 1000 + 300 * np.sin(np.arange(24) * np.pi / 12)).ravel()
    raised = [found.time for found in forecast(load, holidays=holidays)[1] if found.active]
    assert [(time - START) // DAY for time in raised] == [62] * is_unusual


def office(days):
    hours = np.arange(24 * days)
    is_open = (hours % 24 >= 6) & (hours % 24 < 18)
    return np.where(is_open, 1000.0, 20.0) * np.random.default_rng(0).normal(1, 0.05, len(hours))


def test_the_day_after_an_outage_is_forecast_as_an_ordinary_one():
    load = office(60)
    load[50 * 24 : 51 * 24] = 0
    forecasts, findings = forecast(load, every="24 h")
    (after,) = (each for each in forecasts if each.origin == START + 51 * DAY)
    assert after.energy_kwh == pytest.approx(load[51 * 24 : 52 * 24].sum() / 1000, rel=0.1)
    assert [found.active for found in findings] == [True, False]
    assert findings[0].facts.since >= START + 50 * DAY  # and not from the evening before, when it rested as usual
    assert findings[1].time < START + 52 * DAY


def test_a_drop_that_lasts_or_comes_each_week_becomes_usual():
    for days in (range(50, 100), range(50, 100, 7)):
        load = office(100).reshape(-1, 24)
        load[days] *= 0.3
        forecasts, findings = forecast(load.ravel(), every="24 h")
        assert [found.active for found in findings] == [True, False]
        (last,) = (each for each in forecasts if each.origin == START + 99 * DAY)
        assert last.energy_kwh == pytest.approx(load[99].sum() / 1000, rel=0.3)


def test_an_outage_is_no_second_alert_a_week_later():
    load = np.tile(1000 + 500 * np.sin(np.arange(24) * np.pi / 12), 60)
    load[40 * 24 : 41 * 24] = 0
    assert [found.active for found in forecast(load)[1]] == [True, False]


def test_origins_keep_to_local_midnight_and_the_pattern_to_the_local_clock():
    paris = ZoneInfo("Europe/Paris")
    local = [datetime.fromtimestamp(START + 3600 * n, paris) for n in range(24 * 95)]
    load = np.array([1000.0 + 500 * (8 <= moment.hour < 17) for moment in local])
    forecasts = forecast(load, paris, every="24 h")[0]
    assert len(forecasts) == 94
    assert {datetime.fromtimestamp(f.origin, paris).hour for f in forecasts} == {0}
    for each in forecasts[75:-1]:  # across 30 March
        start = round((each.origin - START) / 3600)
        assert each.values[:, 0] == pytest.approx(load[start : start + 24], abs=60)


@pytest.mark.parametrize("shape", ["zero", "constant", "on and off", "negative", "gaps"])
def test_awkward_loads(shape):
    usual, hours = site_load(50), np.arange(1200)
    load = {
        "zero": 0 * usual,
        "constant": 0 * usual + 5,
        "on and off": usual * (hours % 24 < 9),
        "negative": usual - usual.mean(),
        "gaps": np.where((hours % 97 < 5) | (np.abs(hours - 500) < 100), np.nan, usual),
    }[shape]
    forecasts = forecast(load)[0]
    value, lower, upper = np.array([each.values for each in forecasts]).T
    assert forecasts[0].origin - START < 30 * 3600
    assert ((lower <= value) & (value <= upper)).all()
    assert (lower.min() >= 0) == (shape != "negative")
    assert (
        np.nanmean(np.abs(value[:, -25] - load[-24:]))
        <= 0.05 * usual.mean() * (shape not in ("zero", "constant")) + 1e-3
    )


@pytest.mark.parametrize(("grid", "to_beat"), [("New South Wales", 2.80), ("Victoria", 3.77)])
def test_real_grids(shared_data, grid, to_beat):
    name, region, zone = GRIDS[grid]
    time, load, weather = hourly(shared_data / "load" / name)
    _, value, lower, upper, truth, _ = rolling(time, load, zone, weather, holidays=region)
    assert mape(value, truth) < to_beat
    assert 0.87 < np.mean((lower <= truth) & (truth <= upper)) < 0.93
