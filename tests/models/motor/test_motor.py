import numpy as np
import pytest

from benchmarks.equipment import TRIALS, run
from heatwatch.models.core.kind import Plan
from heatwatch.models.equipment.motor import thermal
from heatwatch.models.equipment.motor.simulator import simulate
from heatwatch.models.equipment.motor.spec import MotorSettings
from heatwatch.models.estimators.lumped.network import ThermalNetwork
from tests.support.equipment import Watched, named
from tests.support.site import DAY

K = 273.15
ONE_SENSOR = ("winding", "coolant_in", "current", "speed")


def simulated(alert="jacket_fouling", loss=0.0, seed=1, days=12, network="ordinary", **options):
    plan = Plan(days * DAY, 120, 4 * DAY, loss, seed, 5 * DAY)
    return plan.times(), simulate(MotorSettings(network=network), {}, plan, alert, **options)


def watched(time, signals, names=ONE_SENSOR, **keys):
    return Watched(time, {name: signals[name] for name in names}, kind="motor", baseline="3 d", **keys)


@pytest.mark.parametrize("alert", [None, *TRIALS["motor"].faults])
def test_one_winding_sensor_names_the_fault_and_a_healthy_motor_is_quiet(alert):
    assert named(run("motor", 2, alert, without=("iron",))[0]) == {alert} - {None}


@pytest.mark.parametrize("alert", ["jacket_fouling", "insulation_damage"])
def test_at_a_steady_load_it_names_no_wrong_part_and_the_iron_s_sensor_names_the_right_one(alert):
    time, signals = simulated(alert, 0.25, is_steady=True)
    assert set(watched(time, signals).raised) - {alert} == {"degradation"}
    assert set(watched(time, signals, (*ONE_SENSOR, "iron")).raised) - {"service_due"} == {alert}


def test_a_metered_loss_of_flow_is_no_fouling():
    motor = watched(*simulated("low_coolant_flow", 0.6), (*ONE_SENSOR, "coolant_flow"))
    assert motor.story == ["low_coolant_flow raised"]


def test_unmeasured_temperatures_are_estimated_within_their_uncertainty():
    time, signals = simulated()
    motor = watched(time, signals, step="2 min")
    for name in ("end_winding", "magnet"):
        error = np.abs(motor[f"{name}_c"] + K - signals[name])
        assert np.nanmedian(error) < min(2.5 * np.nanmedian(motor[f"{name}_sd_k"]), 8)


@pytest.mark.parametrize("is_steady", [False, True])
@pytest.mark.parametrize("alert", ["jacket_fouling", "insulation_damage", "low_coolant_flow"])
def test_a_sudden_fault_does_not_throw_the_unmeasured_temperatures(alert, is_steady):
    plan = Plan(6 * DAY, 120, 4 * DAY, 0.4, 1, 4 * DAY + 1)
    signals = simulate(MotorSettings(), {}, plan, alert, is_steady)
    motor = watched(plan.times(), signals, step="2 min")
    for name in ("end_winding", "magnet"):
        error = np.abs(motor[f"{name}_c"] + K - signals[name])
        assert np.nanmax(error - motor[f"{name}_sd_k"]) < 20


def test_the_time_to_the_limit_is_that_which_then_passes():
    """The model itself is checked elsewhere; here the end winding has its own sensor, and so is the truth."""
    time, signals = simulated(network="ship")
    limit = np.quantile(signals["end_winding"], 0.97)
    motor = watched(
        time, signals, (*ONE_SENSOR, "end_winding"), step="2 min", winding_limit=f"{limit} K", network="ship"
    )
    is_hot, errors = signals["end_winding"] >= limit, []
    for crossing in np.flatnonzero(is_hot[1:] & ~is_hot[:-1] & (time[1:] > 4 * DAY)) + 1:
        if np.ptp(signals["current"][crossing - 6 : crossing]) < 0.05 * 400 and not is_hot[crossing - 5]:
            errors.append(motor["winding_limit_in_s"][crossing - 5] - 540)
    assert len(errors) >= 3
    assert np.median(np.nan_to_num(np.abs(errors), nan=np.inf)) < 180
    assert "The end winding reached" in motor.raised["overheating"][1]
    assert np.isnan(motor["winding_limit_in_s"][signals["current"] == 0][-20:]).all()


def test_a_cleaning_ends_the_alert_and_a_stuck_sensor_is_not_wear():
    (time, worn), (_, healthy) = simulated(loss=0.2, days=16), simulated(days=16)
    signals = {name: np.where(time < 8 * DAY, worn[name], healthy[name]) for name in worn}
    signals["winding"][(time > 11 * DAY) & (time < 13 * DAY)] = 400.0
    motor = watched(time, signals)
    story = [each for each in motor.story if not each.startswith("local_blockage")]
    assert story == ["jacket_fouling raised", "jacket_fouling cleared", "sensor_fault raised", "sensor_fault cleared"]
    assert motor.last("health") == pytest.approx(1, abs=0.03)


def test_after_a_gap_the_estimates_are_possible_and_only_a_sure_one_overheats():
    time, signals = simulated(days=5)
    kept = (time < 3 * DAY) | (time % (DAY / 8) < DAY / 16)
    limits = {
        f"{part}_limit": f"{signals[name].max() + 3} K"
        for part, name in (("winding", "end_winding"), ("magnet", "magnet"))
    }
    motor = watched(time[kept], {name: values[kept] for name, values in signals.items()}, step="2 min", **limits)
    rows = time.searchsorted(motor.time)
    assert "overheating" not in motor.raised
    for name in ("end_winding", "magnet"):
        assert np.nanmin(motor[f"{name}_c"] - np.minimum(motor["winding_c"], motor["coolant_c"])) > -1e-6
        error = np.abs(motor[f"{name}_c"] + K - signals[name][rows])
        assert np.mean((error < 2 * motor[f"{name}_sd_k"])[~np.isnan(error)]) > 0.9
    hot = watched(
        time, signals, winding_limit=f"{signals['winding'].max() + 1} K", network="ordinary", magnet_limit="35 degC"
    )
    assert "an estimated" in hot.raised["overheating"][1]


@pytest.mark.parametrize(("signal", "value"), [("iron", 330.0), ("coolant_flow", np.nan)])
def test_a_dead_second_sensor_is_done_without(signal, value):
    time, signals = simulated(loss=0.25)
    signals[signal][time > 3.2 * DAY] = value
    motor = watched(time, signals, (*ONE_SENSOR, signal))
    assert "goes on with the other sensors" in motor.raised["sensor_fault"][1]
    assert "jacket_fouling" in motor.raised
    assert motor.last("health") == pytest.approx(0.75, abs=0.06)


def test_a_stored_reference_survives_a_new_order_of_the_terms(monkeypatch):
    time, signals = simulated(days=4)
    model = watched(time, signals).asset.model.model
    reference, old = model.state.reference, thermal.network(MotorSettings().network, False)
    before = dict(
        zip(old.names, zip(reference.filter.state, reference.filter.covariance.diagonal(), strict=True), strict=True)
    )
    new = ThermalNetwork(old.nodes, old.parameters[::-1], old.sensors)
    monkeypatch.setattr(thermal, "network", lambda *_: new)
    model.estimator.realign(reference)
    assert list(zip(reference.filter.state, reference.filter.covariance.diagonal(), strict=True)) == [
        before[name] for name in new.names
    ]
    assert reference.ledger.weights[0, new.at["jacket_wear"]] == 1


def test_the_network_is_part_of_the_basis_only_where_it_is_set():
    assert "network" not in MotorSettings().learning_basis()
    assert MotorSettings(network={"iron_loss": "1 kW"}).learning_basis()["network"] == {"iron_loss": 1000}
    assert MotorSettings(network="ship").learning_basis()["network"] == {"preset": "ship"}
    assert MotorSettings(network={"preset": "ordinary", "iron_loss": "1 kW"}).network.winding_loss == 900
