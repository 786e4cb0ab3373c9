"""Cross-flow over a cylinder (Manohar and Ramroop, 2010), and its use as a prior."""

import math

import numpy as np
import pytest

from heatwatch.models.equipment.heat_exchanger.spec import Tubes
from heatwatch.models.equipment.heat_exchanger.tubes import Film
from heatwatch.models.physics.convection import CORRELATIONS
from heatwatch.models.physics.fluids import Fluid
from tests.support.equipment import Watched
from tests.support.site import DAY

ORDER = ("hilpert", "morgan", "fand_keswani", "zukauskas", "churchill_bernstein")
AIR = Fluid(fluid="air")


@pytest.mark.parametrize(
    ("reynolds", "hilpert", "morgan", "zukauskas", "churchill"),
    [
        (10, 1.9628, 1.7090, 1.6510, 1.8291),
        (100, 5.1855, 4.5293, 4.4695, 5.1561),
        (2000, 20.9443, 18.5703, 21.7910, 22.6772),
        (1e4, 50.8070, 44.7330, 57.2347, 53.3278),
        (1e5, 253.9392, 216.9848, 227.8556, 214.1260),
    ],
)
def test_the_five_correlations(reynolds, hilpert, morgan, zukauskas, churchill):
    found = [CORRELATIONS[name].nusselt(reynolds, 0.7, 0.7) for name in ORDER]
    assert found == pytest.approx([hilpert, morgan, morgan, zukauskas, churchill], abs=1e-4)


def test_their_ranges_and_a_band_s_lower_limit():
    holding = {re: [CORRELATIONS[name].holds(re, 0.7) for name in ORDER] for re in (0.2, 2, 2.2e5, 2e6)}
    assert holding == {0.2: [0, 1, 0, 0, 0], 2: [1, 1, 0, 1, 1], 2.2e5: [1, 0, 1, 1, 1], 2e6: [0, 0, 0, 0, 1]}
    assert CORRELATIONS["hilpert"].nusselt(4000, 1, 1) == 0.193 * 4000**0.618


@pytest.mark.parametrize(
    ("diameter", "speed", "measured", "reynolds", "churchill", "zukauskas", "hilpert", "morgan"),
    [
        (0.034, 0.80, 15.45, 1513, 19.71, 18.48, 18.43, 16.32),
        (0.034, 1.35, 22.57, 2554, 25.80, 25.29, 23.52, 20.88),
        (0.034, 2.50, 30.13, 4729, 35.65, 36.61, 32.05, 27.91),
        (0.049, 0.80, 21.45, 2181, 23.77, 23.01, 21.85, 19.38),
        (0.049, 1.35, 32.00, 3681, 31.22, 31.49, 27.89, 24.80),
        (0.049, 2.50, 42.63, 6816, 43.36, 45.58, 40.17, 35.17),
    ],
)
def test_the_measured_pipes(diameter, speed, measured, reynolds, churchill, zukauskas, hilpert, morgan):
    for name, expected in zip(ORDER, (hilpert, morgan, morgan, zukauskas, churchill), strict=True):
        tubes = Tubes(outside="cold", diameter=f"{diameter} m", length="1 m", face_area="1 m2", correlation=name)
        film = Film.outside(tubes, AIR, 1.0925 * speed, 323.15, 323.15)
        nusselt = film.conductance / (math.pi * 0.02808)
        assert (film.reynolds, nusselt) == pytest.approx((reynolds, expected), rel=1e-3)
        assert -0.23 < nusselt / measured - 1 < 0.28


def test_the_geometry_helps_when_a_flow_leaves_what_the_baseline_saw():
    """Air crosses a coil so slowly that its film goes with the flow's root. The truth is Hilpert's, the prior not."""
    rng, time = np.random.default_rng(0), np.arange(0, 12 * DAY, 1800.0)
    geometry = {"outside": "cold", "diameter": "10 mm", "length": "400 m", "face_area": "2 m2"}
    air = np.where(time < 8 * DAY, 2.0, 1.2)
    truth = Tubes(**geometry, correlation="hilpert")
    outer = {flow: Film.outside(truth, AIR, flow, 300, 340).conductance for flow in (2.0, 1.2)}
    ua, rate = 1 / (1 / np.vectorize(outer.get)(air) + 1 / 10_000), 1007 * air
    decay = np.exp(-ua / rate * (1 - rate / 4190))
    heat = rate * 60 * (1 - decay) / (1 - rate / 4190 * decay)
    temperatures = {"hot_in": 350, "cold_in": 290, "hot_out": 350 - heat / 4190, "cold_out": 290 + heat / rate}
    signals = {name: x + rng.normal(0, 0.03, len(time)) for name, x in temperatures.items()}
    signals |= {"hot_flow": rng.normal(1, 0.002, len(time)), "cold_flow": air * rng.normal(1, 0.002, len(time))}

    plain, told = (Watched(time, signals, cold="air", **keys) for keys in ({}, {"tubes": geometry}))
    assert abs(told.last("health") - 1) < min(0.03, abs(plain.last("health") - 1) / 2)
    assert "of the resistance" in told.asset.notes()[0]
    finned = Watched(time, signals, cold="air", tubes=geometry | {"length": "20 m"})
    assert "Are there fins?" in finned.asset.notes()[0]
