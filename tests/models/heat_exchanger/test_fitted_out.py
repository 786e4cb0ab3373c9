"""Exchangers as they are really fitted out, and as dirty as they are found."""

import numpy as np
import pytest

from heatwatch.models.core.kind import Status
from heatwatch.models.equipment.heat_exchanger.simulator import DAY, Build
from tests.models.heat_exchanger.test_watch import SIX, Watched, films, ramp, slow


@pytest.mark.parametrize("signals", [("hot_flow",), ("hot_flow", "cold_flow"), ()])
def test_an_air_cooler_needs_no_air_outlet(signals):
    keys = {"signals": ("hot_in", "hot_out", "cold_in", *signals), "entry": {"cold": {"fluid": "air"}}}
    keys |= {"flow_swing": 0.25 if len(signals) == 2 else 0.02, "rate_ratio": 3.0, "build": Build(ntu=1.0)}
    assert Watched(**keys).story == []
    w = Watched(fouling=films(slow, slow), **keys)
    assert w.story == ["fouling raised"]
    assert w.loss_at(0) < 0.06


@pytest.mark.parametrize("stream", ["hot", "cold"])
def test_fouling_is_found_behind_a_valve_that_holds_the_outlet(stream):
    keys = {"signals": (*SIX, f"{stream}_bypass"), "bypass": stream, "flow_swing": 0.1, "inlet_swing": 0.03}
    assert Watched(**keys).story == []
    w = Watched(fouling=films(slow, slow), **keys)
    assert np.std(w.run.signals[f"{stream}_out"]) < 0.2
    assert w.story == ["fouling raised"]
    assert w.loss_at(0) < 0.08


PINCHED = {"signals": (*SIX[:4], "duty"), "build": Build(ntu=12.0), "rate_ratio": 4.0}


def test_a_pinched_exchanger_reports_its_excess_approach_and_the_flow_that_it_costs():
    assert Watched(**PINCHED).story == []
    w = Watched(**PINCHED, spoil=lambda time, s: {"hot_out": s["hot_out"] + 3 * ramp(time, 20, 21)})
    assert w.story == ["fouling raised"]
    assert "approach temperature is" in w.alerts[0].message
    assert np.nanmedian(w.between("excess_approach_k", 25, 40)) == pytest.approx(3, abs=0.2)
    assert np.nanmedian(w.between("extra_flow", 25, 40)) == pytest.approx(3 / 57, abs=0.01)


def test_readings_that_are_impossible_for_weeks_name_their_sensors():
    w = Watched(**PINCHED, spoil=lambda time, s: {"hot_out": s["hot_out"] - 2 * ramp(time, 10, 11)})
    assert w.story == ["sensor_fault raised"]
    assert "hot_out or cold_in reads what is physically impossible" in w.alerts[0].message
    assert 17 < w.when(0) < 25


@pytest.mark.parametrize(("was_below", "excess", "is_fouling"), [(0, 2, True), (2, 2, False), (2, 3.5, True)])
def test_thermometers_are_allowed_the_error_that_they_have_shown_since_the_baseline(was_below, excess, is_fouling):
    def spoil(time, signals):
        error = -was_below * (ramp(time, 9, 10) - ramp(time, 19, 20))
        return {"hot_out": signals["hot_out"] + error + excess * ramp(time, 26, 27)}

    assert ("fouling raised" in Watched(**PINCHED, spoil=spoil).story) == is_fouling


def test_a_meter_that_begins_later_is_taken_up_and_the_wear_until_then_is_kept():
    def late(time, signals):
        return {"cold_flow": np.where(time > 15 * DAY, signals["cold_flow"], np.nan)}

    entry, worn = {"min_loss": "20 %"}, films(deposit=lambda time: 0.06 * ramp(time, 8, 14))
    w = Watched(spoil=late, entry=entry, fouling=worn)
    assert w.story == []
    assert set(w.between("status", 8, 40)) <= {Status.OK, Status.SUSPECT}
    assert np.isnan(w.between("imbalance", 0, 20)).all()
    assert np.isfinite(w.between("imbalance", 30, 40)).mean() > 0.95
    assert np.nanmedian(w.between("health", 30, 40)) == pytest.approx(1 / 1.06, abs=0.015)


def test_a_dirty_baseline_corrects_itself_at_the_first_cleaning():
    def deposit(time):
        return np.where(time < 20 * DAY, 0.25 + 0.004 * time / DAY, 0.27 * ramp(time, 30, 60))

    w = Watched(60, fouling=films(deposit=deposit))
    assert w.story == ["fouling raised", "fouling cleared", "baseline_corrected recorded", "fouling raised"]
    assert "already 2" in w.alerts[2].message
    assert w.loss_at(3) < 0.06
    assert np.nanmedian(w.between("health", 59, 60)) == pytest.approx(w.run.usual_health[-1], abs=0.02)
