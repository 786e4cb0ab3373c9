import numpy as np
import polars as pl
import pytest
from CoolProp.CoolProp import PropsSI

import heatwatch
from benchmarks import utilities
from heatwatch.models.equipment.cooling_tower import merkel
from heatwatch.models.physics import steam
from heatwatch.monitor.errors import InputError

CONDENSER = utilities.ASSETS["condenser"]
CURVE = [{"pressure": "20 mbar", "power": "0 %"}, {"pressure": "120 mbar", "power": "-5 %"}]


def test_water_s_saturation_agrees_with_coolprop():
    kelvin = np.linspace(275, 620, 30)
    pascals = PropsSI("P", "T", kelvin, "Q", 0, "Water")
    assert steam.saturation_pressure(kelvin) == pytest.approx(pascals, rel=2e-4)
    assert steam.saturation_temperature(pascals) == pytest.approx(kelvin, abs=0.01)
    assert np.isnan(steam.saturation_temperature(np.array([0.0, -3e4, 3e7]))).all()


@pytest.mark.parametrize("ratio", [0.8, 1.5, 3.0])
def test_the_tower_s_closed_form_agrees_with_merkel_s_integral(ratio):
    wet_bulb = np.array([8.0, 16.0, 24.0])
    cold = utilities.basin(wet_bulb, 5.0, ratio, 1.7 * ratio**-merkel.EXPONENT) + 273.15
    potential, gradient = merkel.potential(cold + 5, cold, wet_bulb + 273.15)
    assert potential * merkel.cooling(np.log(1.7), np.log(ratio), gradient) == pytest.approx(5.0, rel=0.04)


@pytest.mark.parametrize("seed", [1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (2, 3))])
def test_from_january_second_pumps_and_a_steered_fan_are_no_change_of_health(seed):
    for run in utilities.judged(seed, fouls=False).values():
        assert not run["alerts"]
        assert run["judged"] > 0.9
        assert run["error"] < 1.5 * run["stated"] < 0.12


@pytest.mark.parametrize("seed", [1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (2, 3))])
def test_fouling_is_found_with_its_excess(seed):
    runs = utilities.judged(seed, fouls=True)
    for name, latest in (("condenser", 0.15), ("tower", 0.15)):
        assert set(runs[name]["alerts"]) <= {"fouling", "service_due"}
        assert 0.02 < runs[name]["alerts"]["fouling"] < latest
        assert runs[name]["excess"] == pytest.approx(1, abs=0.15)


def test_a_condenser_s_lost_power_follows_its_curve_and_its_ua_its_meter():
    log, truth = utilities.simulate(4, fouls=True)
    log = log.with_columns(flow=pl.col("cw_pumps").replace_strict({1: 2400.0, 2: 4000.0}))
    signals = CONDENSER["signals"] | {"cooling_flow": {"field": "flow", "unit": "kg/s"}}
    asset = CONDENSER | {"signals": signals, "power_curve": CURVE, "energy_price": "60 per MWh"}
    last = heatwatch.replay({"assets": {"c": asset}}, log).results["c"].tail(240).fill_nan(None).mean()
    health, excess = (series[-240:].mean() for series in truth["condenser"])
    lost = log["mw"].tail(240).mean() * 1e6 * 0.05 * excess / 1e4
    assert last["lost_power_w"].item() == pytest.approx(lost, rel=0.2)
    assert last["lost_cost_per_h"].item() == pytest.approx(60e-6 * last["lost_power_w"].item())
    assert last["ua_w_k"].item() == pytest.approx(6000 * 3200 * 0.6**0.5 * 0.85 * health, rel=0.15)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"energy_price": 0.06}, "needs 'power_curve'"),
        ({"power_curve": CURVE[:1]}, "two points or more"),
        ({"power_curve": CURVE[::-1]}, "rising pressure"),
        ({"power_curve": [CURVE[0], {"pressure": "120 mbar", "power": "5 %"}]}, "must fall"),
    ],
)
def test_a_curve_that_cannot_price_a_loss_is_refused(keys, cause):
    with pytest.raises(InputError, match=cause):
        heatwatch.replay({"assets": {"c": CONDENSER | keys}}, utilities.simulate(1, False)[0].head(5))
