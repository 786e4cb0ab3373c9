"""Sudden losses, what a verdict rests on, patience in time, and what the logbook teaches."""

import numpy as np
import pytest

from heatwatch.models.core.kind import Grounding, Status
from heatwatch.monitor.engine.asset import Asset
from heatwatch.monitor.engine.logbook import LogbookEntry
from tests.support import equipment
from tests.support.equipment import Watched
from tests.support.site import START

DAY = 86400.0


def wandering(days, sd, hours, seed):
    """An influence that no driver shows."""
    knots = np.arange(0, days[-1] + 1, hours / 24)
    return np.interp(days, knots, np.random.default_rng(seed).normal(0, sd, len(knots)))


def watched(length, health, scatter=0.005, seed=0, spacing=3600.0, load=lambda days: 0.0, **entry):
    time = np.arange(0, length * DAY, spacing)
    days = time / DAY
    driver = np.exp(0.2 * np.sin(days * 4.4) + load(days))
    unexplained = wandering(days, scatter, 3, seed) + np.random.default_rng(seed + 1).normal(0, 0.005, len(time))
    signals = {"target": 50 * driver * health(days) * np.exp(unexplained), "driver_1": driver}
    return Watched(time, signals, **{"kind": "performance", "worse": "lower", "drivers": ["load"]} | entry)


def falls(*changes):
    """Pairs of a day and the health from then on."""
    days, healths = np.array([(0, 1), *changes]).T
    return lambda at: healths[np.searchsorted(days, at, side="right") - 1]


def between(w, name, first, last):
    return w[name][(w.time >= first * DAY) & (w.time < last * DAY)]


def day_of(w, number):
    return (w.events[number].time - START) / 1e6 / DAY


def test_a_sudden_loss_is_found_within_the_doubt_that_months_have_brought():
    assert watched(170, falls(), scatter=0.035).story == []
    w = watched(170, falls((150, 0.9)), scatter=0.035)
    assert w.story == ["degradation raised"]
    assert 150 < day_of(w, 0) < 157
    assert 2.5 * np.nanmedian(between(w, "health_sd", 140, 150)) > 0.09  # so the fixed reference could not tell


def test_a_spell_of_three_days_is_not():
    assert watched(170, falls((150, 0.9), (153, 1)), scatter=0.035).story == []


def test_slow_wear_that_runs_with_the_season_is_not_learned_away():
    """The load doubles in half a year, and hardly moves from day to day."""
    time, rng = np.arange(0, 200 * DAY, 3600.0), np.random.default_rng(0)
    days = time / DAY
    driver, health = np.exp(0.004 * days + wandering(days, 0.015, 24, 1)), 1 - 0.0008 * np.maximum(days - 20, 0)
    signals = {"target": 50 * driver * health * rng.normal(1, 0.01, len(time)), "driver_1": driver}
    w = Watched(time, signals, kind="performance", worse="lower", drivers=["load"])
    assert Grounding.HEALTHY not in between(w, "grounds", 145, 200)


def test_a_fall_from_a_slow_gain_is_measured_from_where_it_fell():
    w = watched(130, lambda days: np.exp(0.001 * np.clip(days - 14, 0, 90)) * falls((110, 0.9))(days))
    assert w.story == ["degradation raised"]
    assert w.last("health") == pytest.approx(0.9, abs=0.015)


@pytest.mark.parametrize("scatter", [0.01, 0.04, 0.08])
def test_a_loss_of_the_detection_limit_is_found(scatter):
    found = 0
    for seed in range(0, 16, 2):
        limit = watched(60, falls(), scatter, seed).last("detection_limit", 0.005)
        found += "degradation" in watched(74, falls((60, 1 - limit)), scatter, seed).raised
        assert limit < 0.06 + 3 * scatter
    assert found >= 7


def test_healthy_needs_no_loss_and_a_limit_near_min_loss():
    assert watched(30, falls()).last("grounds") == Grounding.HEALTHY
    assert watched(30, falls(), scatter=0.1).last("grounds") == Grounding.SCATTER
    assert watched(30, falls(), scatter=0.1, min_loss="20 %").last("grounds") == Grounding.HEALTHY
    assert watched(30, falls((29.3, 0.87)))["grounds"][-1] == Grounding.LOSS
    moved = watched(30.9, falls(), load=lambda days: 2.0 * (days > 29))
    assert moved["grounds"][-1] == Grounding.NEW_CONDITIONS


def test_a_month_s_history_makes_it_surer_of_conditions_that_come_and_go():
    w = watched(60, falls(), load=lambda days: 0.8 * (days > 15) * (days % 2 > 1))
    assert w.story == []
    assert np.nanmedian(between(w, "health_sd", 59.1, 60)) < np.nanmedian(between(w, "health_sd", 15.05, 15.2)) / 2


@pytest.mark.parametrize(("spacing", "hours"), [(600.0, 6), (3600.0, 6), (DAY, 72)])
def test_running_without_an_estimate_is_no_grounds_after_a_while(spacing, hours):
    time = np.arange(0, 40 * DAY, spacing)
    noise = np.random.default_rng(0).normal(1, 0.002, (2, len(time)))
    signals = {"target": 50 * noise[0], "driver_1": np.where(time >= 30 * DAY, 3.0, 1.0) * noise[1]}
    signals["driver_1"] *= np.where(time >= 30 * DAY, 1 + 1e-3 * np.sin(time), 1)
    w = Watched(time, signals, kind="performance", worse="lower", drivers=["load"], step=f"{spacing:g} s")
    first = w.time[w["grounds"] == Grounding.NONE][0]
    assert first + spacing - 30 * DAY == hours * 3600


def test_a_log_of_days_loses_none_and_alerts_on_the_third():
    w = watched(60, falls((40, 0.6)), spacing=DAY)
    assert (between(w, "status", 30, 60) == Status.OK).all()
    assert between(w, "health", 40, 41) == pytest.approx(0.6, abs=0.03)
    assert w.raised["degradation"][0] == 43 * DAY


@pytest.mark.parametrize("collapse", [((6, 0.37), (15, 1)), ((8, 0.37), (30, 1))], ids=["within", "at its end"])
def test_a_collapse_in_the_baseline_is_neither_scatter_nor_healthy(collapse):
    w = watched(80, falls(*collapse, (60, 0.6)), scatter=0.02, spacing=DAY)
    assert np.nanmedian(between(w, "health", 40, 60)) == pytest.approx(1, abs=0.04)
    assert w.story[-2:] == ["degradation raised", "service_due raised"]
    assert 60 < day_of(w, -2) < 65
    assert "during the baseline" in w.asset.notes()[-1]


def test_an_exchanger_s_log_of_days_with_a_collapse_in_its_baseline():
    time = np.arange(0, 80 * DAY, DAY)
    random = np.random.default_rng(0)
    flow = 10 * np.exp(random.normal(0, 0.1, len(time)))
    ua = 4e4 * (flow / 10) ** 0.4 * falls((6, 0.37), (14, 1), (60, 0.6))(time / DAY) * random.normal(1, 0.02, len(time))
    steam, water = random.normal(400, 1, len(time)), random.normal(320, 2, len(time))
    signals = {"hot_in": steam, "cold_in": water, "cold_out": steam - (steam - water) * np.exp(-ua / 4190 / flow)}
    w = Watched(time, signals | {"cold_flow": flow}, kind="heat_exchanger", hot={"fluid": "condensing"})
    assert (between(w, "status", 30, 80) == Status.OK).all()
    assert np.median(between(w, "health", 30, 60)) == pytest.approx(1, abs=0.04)
    assert w.story == ["fouling raised", "service_due raised"]
    assert 60 < day_of(w, 0) < 65


@pytest.mark.parametrize("health", [1.0, 0.85])
def test_a_condenser_without_a_meter_is_not_fouled_by_half_load(health):
    """Its approach does not follow the load, so its effectiveness does."""
    time = np.arange(0, 70 * DAY, 3600.0)
    days, random = time / DAY, np.random.default_rng(0)
    rise = 10 * np.where(days < 30, 1, 0.5) * (1 + 0.05 * np.sin(days * 6.3)) + random.normal(0, 0.03, len(time))
    water = 290 + np.sin(days / 2) + random.normal(0, 0.03, len(time))
    ntu = np.log((rise + 3 + 0.1 * rise) / (3 + 0.1 * rise)) * falls((55, health))(days)
    steam = water + rise / -np.expm1(-ntu) + random.normal(0, 0.03, len(time))
    signals = {"hot_in": steam, "cold_in": water, "cold_out": water + rise}
    w = Watched(time, signals, kind="heat_exchanger", hot={"fluid": "condensing"})
    wear = [day_of(w, n) for n, event in enumerate(w.story) if event == "fouling raised"]
    assert [55 < day < 62 for day in wear] == ([True] if health < 1 else [])


def test_a_whole_recovery_is_said_at_once_and_leaves_no_date():
    w = watched(60, lambda days: 1 - 0.01 * np.maximum(days - 30, 0) * (days < 50))
    assert w.story == ["degradation raised", "degradation cleared"]
    assert day_of(w, 1) <= 50.5
    assert np.isnan(between(w, "limit_time", 50.3, 60)).all()
    assert (between(w, "grounds", 50.6, 60) == Grounding.HEALTHY).all()


def test_a_loss_that_keeps_coming_back_stops_clearing():
    w = watched(120, lambda days: np.where((days > 20) & (days % 6 > 1.2), 0.85, 1))
    assert 2 <= w.story.count("degradation raised") <= 4  # of 17


def test_an_alert_gives_the_size_that_the_chart_shows():
    w = watched(40, falls((30, 0.8)), scatter=0.02)
    assert w.events[0].facts.loss == pytest.approx(1 - between(w, "health", 0, day_of(w, 0))[-1])


def test_a_driver_that_is_only_wired_is_used():
    w = watched(40, falls((30, 0.85)), load=lambda days: 0.01 * days, drivers=[], signals={"driver_1": "load"})
    assert w.story == ["degradation raised"]
    assert w.last("health") == pytest.approx(0.85, abs=0.02)


@pytest.fixture
def logbook(monkeypatch):
    def write(entry, day, **keys):
        entries = [LogbookEntry("a", entry, START + round(day * DAY * 1e6), **keys)]
        monkeypatch.setattr(equipment, "Asset", lambda name, spec: Asset.new(name, spec, entries))

    return write


def test_a_new_sensor_s_offset_is_learned_and_the_wear_carries_over(logbook):
    logbook("sensor_replaced", 30, signal="target")
    w = watched(50, falls((20, 0.9), (30, 0.9 * 1.2)))
    assert [event for event in w.story if "recorded" not in event] == ["degradation raised"]
    assert (between(w, "status", 30, 31.5) == Status.LEARNING).all()
    assert between(w, "health", 32, 50) == pytest.approx(0.9, abs=0.02)


def test_a_false_alarm_makes_the_state_healthy_and_a_further_loss_alerts(logbook):
    logbook("false_alarm", 30)
    w = watched(50, falls((20, 0.9), (40, 0.81)))
    alerts = [event for event in w.story if "recorded" not in event]
    assert alerts == ["degradation raised", "degradation cleared", "degradation raised"]
    assert (between(w, "grounds", 30.1, 40) == Grounding.HEALTHY).all()
    assert w.last("health") == pytest.approx(0.9, abs=0.02)


def wears(first, days, loss):
    return lambda at: 1 - loss * np.clip((at - first) / days, 0, 1)


@pytest.mark.parametrize("seed", [0, 2, 4])
def test_wear_of_weeks_is_found_where_the_fixed_reference_is_too_vague(seed):
    assert watched(230, falls(), 0.08, seed).story == []
    w = watched(230, wears(160, 60, 0.17), 0.08, seed)
    assert 2.5 * np.nanmedian(between(w, "health_sd", 140, 160)) > 0.22
    assert w.story[0] == "degradation raised"
    assert 160 < day_of(w, 0) < 222


def test_a_rough_baseline_does_not_blunt_it_for_good():
    def rough(days):
        return np.exp(np.random.default_rng(5).normal(0, np.where(days < 14, 0.15, 0.04)))

    w = watched(120, rough)
    assert w.story == []
    assert w.last("detection_limit", 0.005) < 0.6 * np.nanmedian(between(w, "detection_limit", 15, 20))
    assert watched(134, lambda days: rough(days) * falls((120, 0.9))(days)).story == ["degradation raised"]


def test_a_year_without_seasons_makes_slow_wear_show():
    w = watched(800, wears(400, 400, 0.18), scatter=0.06)
    assert np.nanmedian(between(w, "health_sd", 385, 400)) < 0.6 * np.nanmedian(between(w, "health_sd", 350, 365))
    assert w.story == ["degradation raised"]
    assert day_of(w, 0) > 500


def test_a_year_s_seasons_are_still_allowed_for_in_the_next():
    assert watched(1100, lambda days: np.exp(-0.1 * np.sin(np.pi * days / 365) ** 2), scatter=0.06).story == []


def test_the_end_of_a_good_spell_is_no_loss_and_raises_no_reference():
    w = watched(190, falls((150, 1.1), (162, 1)), scatter=0.035)
    assert w.story == []
    assert np.nanmedian(between(w, "health", 170, 190)) == pytest.approx(1, abs=0.03)


def test_fuel_that_follows_a_widely_moving_heat_is_no_loss_in_another_season():
    time, rng = np.arange(0, 200 * DAY, 3600.0), np.random.default_rng(0)
    days = time / DAY
    heat = 100 * np.exp(0.6 * np.sin(days * 6.28) + wandering(days, 0.25, 48, 1) + np.clip(days - 40, 0, 80) / 50)
    fuel = heat * rng.normal(1, 0.02, len(time)) / falls((180, 0.9))(days)
    w = Watched(time, {"target": fuel, "driver_1": heat}, kind="performance", worse="higher", drivers=["heat"])
    assert w.story == ["degradation raised"]
    assert 180 < day_of(w, 0) < 187


def water_side(time, rng, *, share, source, inlet, power):
    """Hourly means of a heat pump with a COP of 3, which runs for `share` of each hour and whose pump stops with it."""
    noise = rng.normal(0, 0.03, (3, len(time)))
    return {
        "condenser_in": inlet + noise[0],
        "condenser_out": inlet + share * 3 * power / (0.3 * 4180) + noise[1],
        "condenser_flow": 0.3 * share,
        "evaporator_in": source + noise[2],
        "power": share * power * rng.normal(1, 0.02, len(time)) + 12,
    }


def test_shorter_runs_for_the_tank_are_no_loss_without_a_heat_meter():
    time, rng = np.arange(0, 90 * DAY, 3600.0), np.random.default_rng(0)
    days = time / DAY
    share = (time % (12 * 3600) == 0) * np.where(days < 60, 0.9, 0.25)
    source, inlet = 293 + 2 * np.sin(days * 6.28), 313 + wandering(days, 1, 5, 1)
    signals = water_side(time, rng, share=share, source=source, inlet=inlet, power=2000.0)
    w = Watched(time, signals, kind="heat_pump", evaporator={"fluid": "air"})
    assert (between(w, "status", 60, 90) == Status.OK).any()
    assert "degradation raised" not in w.story


@pytest.mark.parametrize(("flow", "story"), [(1.04, []), (1.12, ["degradation raised"])])
def test_a_chiller_s_unmetered_flow_may_wander_a_little(flow, story):
    time, rng = np.arange(0, 120 * DAY, 3600.0), np.random.default_rng(0)
    days, noise = time / DAY, rng.normal(0, 0.02, (4, len(time)))
    load, tower = 0.7 + 0.2 * np.sin(days * 6.28), 298 + wandering(days, 1.5, 30, 1)
    signals = {
        "evaporator_in": 280 + 5 * load / np.interp(days, [30, 80], [1, flow]) + noise[0],
        "evaporator_out": 280 + noise[1],
        "condenser_in": tower + noise[2],
        "condenser_out": tower + 5 * load + noise[3],
        "power": 1e5 * load * (tower - 262) / 36 * rng.normal(1, 0.005, len(time)),
    }
    assert Watched(time, signals, kind="heat_pump", duty="cooling").story == story
