"""The steady load of Tanyeri and Baslamisli (2020), with its corrections."""

import numpy as np
import pandas as pd
import psychrolib
import pvlib
import pytest

from heatwatch.models.equipment.bus_cabin import loads
from heatwatch.models.equipment.bus_cabin.body import Body
from heatwatch.models.equipment.bus_cabin.sun import Sky, solar_time

K, BUS, SPEED = 273.15, Body(), np.array(11.33)


def sky(day, hour):
    return Sky.clear(*np.array([[day], [hour], [41.015]]))


def test_people_and_envelope():
    assert pytest.approx(1.80, abs=0.001) == loads.SKIN
    assert pytest.approx((216, 108, 126), abs=0.01) == (loads.DRIVER, loads.SEATED, loads.STANDING)
    assert loads.people(BUS, np.array([80, 160])) == pytest.approx([9522, 19602], abs=1)
    films = [
        loads.outside_film(SPEED),
        *(loads.transmittance(r, SPEED) for r in (BUS.glass_resistance, BUS.panel_resistance)),
    ]
    assert films == pytest.approx([26.372, 6.510, 4.273], abs=0.001)
    assert loads.conductance(BUS, np.array([11.33, 0])) == pytest.approx([1028.5, 761.5], abs=0.1)


@pytest.mark.parametrize(
    ("day", "hour", "altitude", "direct", "gains"),
    [
        (202, 12, 69.43, 869.8, (4035, 2095, 2791)),
        (202, 16, 35.64, 760.6, (1321, 1762, 1636)),
        (21, 12, 28.85, 916.4, (10595, 1244, 1482)),
    ],
)
def test_the_sun(day, hour, altitude, direct, gains):
    found = sky(day, hour)
    assert (found.altitude[0], found.direct[0]) == (pytest.approx(altitude, abs=0.01), pytest.approx(direct, abs=0.1))
    assert found.gains(BUS, np.array([90.0]))[:, 0] == pytest.approx(gains, abs=1)
    each = np.mean([found.gains(BUS, np.array([heading + 0.5])) for heading in range(360)], axis=0)
    assert found.gains(BUS, np.array([np.nan])) == pytest.approx(each, rel=0.002)


@pytest.mark.parametrize(
    ("day", "hour", "outside", "inside", "expected"),
    [
        (202, 16, (33, 0.5), (26, 0.6), (7199, 10752, 12289, 54560)),
        (21, 7, (-3, 0.8), (20.5, 0.3), (-24169, -36096, -7853, -48516)),
    ],
)
def test_the_whole_load(day, hour, outside, inside, expected):
    wetter = loads.humidity_ratio(outside[0] + K, outside[1]) - loads.humidity_ratio(inside[0] + K, inside[1])
    air = loads.AirLoads.of(BUS, SPEED, 160, outside[0] - inside[0], wetter)
    total = sum(air) + loads.people(BUS, 160) + sky(day, hour).gains(BUS, np.array([90.0])).sum()
    assert (*air, total) == pytest.approx(expected, abs=1)


def test_the_sun_s_position_against_pvlib():
    time = 1_735_689_600 + 1800.0 * np.arange(365 * 48)
    theirs = pvlib.solarposition.get_solarposition(pd.to_datetime(time, unit="s", utc=True), 41.015, 28.979)
    ours, up = Sky.clear(*solar_time(time, np.array(28.979)), np.array(41.015)), theirs["elevation"].to_numpy() > 5
    assert np.abs(ours.altitude - theirs["elevation"])[up].max() < 1.2
    assert np.abs(ours.azimuth - theirs["azimuth"])[up].max() < 1.2


def test_humidity_against_psychrolib():
    psychrolib.SetUnitSystem(psychrolib.SI)
    theirs = [psychrolib.GetHumRatioFromRelHum(float(celsius), 0.6, 101325.0) for celsius in range(1, 41)]
    assert loads.humidity_ratio(np.arange(1, 41) + K, 0.6) == pytest.approx(theirs, rel=0.0035)
