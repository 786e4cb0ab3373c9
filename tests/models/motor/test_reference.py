"""The ship motor of Seghir-Oualil et al. (2009) as four nodes, and the coil that Clad (2013) measured."""

import math

import numpy as np
import pytest
from CoolProp.CoolProp import PropsSI
from scipy.signal import lfilter

from heatwatch.models.equipment.motor import convection, thermal
from heatwatch.models.equipment.motor.design import SHIP
from heatwatch.models.estimators.lumped import stepping
from tests.support.equipment import Watched

K = 273.15
NETWORK = thermal.network(SHIP, False)


def four_nodes(load, seconds, **factors):
    """°C, after a start from 40 °C."""
    state = NETWORK.mean + sum(math.log(factor) * NETWORK.powers(name) for name, factor in factors.items())
    state[: NETWORK.size], state[NETWORK.at["stray_loss"]] = 40 + K, -50  # that motor has none
    terms = thermal.terms(NETWORK, SHIP, thermal.Duty(*np.array([[load**2], [1], [1], [40 + K], [45 + K]])), 40 + K)
    return stepping.ahead(terms, state[None], NETWORK.size, seconds, np.array([1]))[0, 0, :4] - K


@pytest.mark.parametrize(
    ("load", "seconds", "factors", "expected"),
    [
        (1, 1e6, {}, (104.99, 179.16, 80.00, 72.12)),
        (0.5, 1e6, {}, (69.70, 77.60, 64.35, 64.77)),
        (1, 1e6, {"jacket_wear": 0.8}, (115.87, 188.41, 90.19, 76.91)),
        (1, 1e6, {"slot_wear": 0.8}, (112.17, 185.26, 80.36, 72.29)),
        (1, 3600.0, {}, (88.53, 131.67, 67.81, 52.48)),
    ],
)
def test_the_four_nodes(load, seconds, factors, expected):
    assert four_nodes(load, seconds, **factors) == pytest.approx(expected, abs=0.01)


def test_its_time_constants_and_its_runaway():
    def rates(load):
        terms = thermal.terms(NETWORK, SHIP, thermal.Duty(*np.array([[load**2], [1], [1], [40 + K], [45 + K]])), 40 + K)
        terms = terms._replace(wiring=terms.wiring.view(np.recarray))
        flows, _, matrices, _ = stepping.Scratch.new(terms, NETWORK.size)
        stepping.set_rates(terms, 0, NETWORK.mean, flows)
        stepping.set_slopes(terms.wiring, flows, matrices)
        return np.sort(np.linalg.eigvals(matrices[stepping.SLOPES, :4, :4]).real)

    assert -1 / rates(1) == pytest.approx([355, 1979, 2763, 4633], abs=1)
    assert rates(1.95)[-1] < 0 < rates(2.05)[-1]


def properties(fluid, celsius):
    """Kinematic viscosity, conductivity, the Prandtl number, density and cp."""
    viscosity, *others = (PropsSI(key, "T", celsius + K, "P", 101325, fluid) for key in ("V", "L", "Prandtl", "D", "C"))
    return viscosity / others[2], *others


def test_the_films():
    (nu, k, prandtl, *_), spin = properties("Air", 80), 250 * math.pi / 30
    assert convection.rotor_bore(spin * 0.83**2 / (2 * nu)) * k / 0.83 == pytest.approx(52, abs=0.5)
    assert convection.end_disc(spin * 0.415**2 / nu) * k / 0.415 == pytest.approx(25, abs=0.5)
    assert convection.rotating_tube(7400, prandtl) * k / 0.11 == pytest.approx(11.6, abs=0.05)
    assert convection.tube_in_still_air(9.4e5) * properties("Air", 60)[1] / 0.11 == pytest.approx(4.3, abs=0.05)
    nu, k, prandtl, *_ = properties("Water", 40)
    assert convection.water_tube(10.3 * 0.1 / nu, prandtl, 0.1 / 2.3) * k / 0.1 == pytest.approx(23_553, abs=5)


@pytest.mark.parametrize(
    ("speed", "gap", "expected"),
    [(0.05, 0.002, (66.69, 308.8, 6.16)), (0.5, 0.002, (28.09, 2068.6, 10.67)), (0.15, 0.001, (73.41, 491.8, 5.91))],
)
def test_the_water_slot(speed, gap, expected):
    outlet = 50.0
    for _ in range(30):
        nu, k, prandtl, density, cp = properties("Water", (15 + outlet) / 2)
        reynolds = 2 * gap * speed / nu
        nusselt = convection.water_slot(reynolds, prandtl, properties("Water", 90)[2], gap / 0.5)
        outlet = 90 - 75 * math.exp(-nusselt * k / (2 * gap) * 0.5 / (density * speed * gap * cp))
    assert (outlet, reynolds, nusselt) == pytest.approx(expected, rel=1e-3)


COIL = np.array(
    [  # g/min, A, the inlet's and the coil's mean °C
        [167, 151.3, 22.0, 55.8],
        [144, 109.2, 19.6, 39.0],
        [158, 80.6, 23.8, 34.1],
        [302, 100.5, 22.2, 34.7],
        [555, 128.5, 23.5, 37.9],
        [188, 98.7, 22.6, 37.0],
    ]
)


def coil_after(*runs):
    """Commission on the six measured runs, each held for 20 min; then hold each of these."""
    flow, current, inlet, mean = np.repeat(np.vstack([COIL, *runs]), 120, axis=0).T
    kept = math.exp(-10 / 60)  # its measured time constant is 51 to 66 s
    mean = mean[0] + lfilter([1 - kept], [1, -kept], mean - mean[0])
    signals = {"coolant_flow": flow / 6e4, "current": current, "coolant_in": inlet + K, "winding": mean + K}
    # The bench has no iron.
    network = {"iron_loss": "1 W", "magnet_loss": "1 W"} | {
        f"{node}_capacity": "20 kJ/K" for node in ("winding", "end_winding", "iron", "rotor")
    }
    return Watched(10.0 * np.arange(len(flow)), signals, kind="motor", baseline="2 h", step="10 s", network=network)


def test_the_measured_coil_is_fitted_and_a_run_beyond_it_is_predicted():
    coil = coil_after(COIL, [900, 195, 22.0, 51.4])
    expected = coil["expected_winding_c"][120 * 6 + 119 :: 120]
    assert expected[:6] == pytest.approx(COIL[:, 3], abs=1.1)
    assert expected[6] == pytest.approx(51.4, abs=2.5)
    assert coil.story == []


def test_the_coil_s_real_blockage_is_caught_within_minutes():
    coil = coil_after([770, 80, 20.8, 25.7], [770, 80, 20.8, 48.3])
    assert coil.last("expected_winding_c") == pytest.approx(25.7, abs=1)
    assert coil.story == ["local_blockage raised"]
    assert coil.raised["local_blockage"][0] - 7 * 1200 < 300
