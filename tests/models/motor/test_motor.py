import numpy as np
import pytest

from benchmarks.equipment import TRIALS, run
from heatwatch.models.core.kind import Plan
from heatwatch.models.equipment.motor.simulator import simulate
from heatwatch.models.equipment.motor.spec import MotorSettings
from tests.support.equipment import Watched, named
from tests.support.site import DAY

K = 273.15
ONE_SENSOR = ("winding", "coolant_in", "current", "speed")


def simulated(alert="jacket_fouling", loss=0.0, seed=1, days=12, **options):
    plan = Plan(days * DAY, 120, 4 * DAY, loss, seed, 5 * DAY)
    return plan.times(), simulate(MotorSettings(), {}, plan, alert, **options)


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
        assert np.nanmax(np.abs(motor[f"{name}_c"] + K - signals[name])) < 25


def test_the_time_to_the_limit_is_that_which_then_passes():
    """The model itself is checked elsewhere; here the end winding has its own sensor, and so is the truth."""
    time, signals = simulated()
    limit = np.quantile(signals["end_winding"], 0.97)
    motor = watched(time, signals, (*ONE_SENSOR, "end_winding"), step="2 min", winding_limit=f"{limit} K")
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
