import numpy as np
import pytest

from benchmarks.equipment import TRIALS, run
from heatwatch.models.core.table import Table
from heatwatch.models.core.units import VOLUME_FLOW
from heatwatch.models.equipment.heat_pump.readings import REFRIGERANT_SIDE, observe
from heatwatch.models.equipment.heat_pump.spec import NAMES, HeatPumpSettings
from tests.support.equipment import named
from tests.support.site import heatwatch, rows

K = 273.15
MEASURED = {  # the three runs of Abu-Mulaweh (2009)
    "evaporator_in": np.array([23.6, 23.8, 24.1]) + K,
    "condenser_in": np.array([28.2, 28.2, 28.9]) + K,
    "condenser_out": np.array([37.9, 39.0, 38.2]) + K,
    "condenser_flow": np.array([3.7854e-5, 3.3438e-5, 3.9116e-5]),
    "suction_temperature": np.array([10.9, 11.1, 11.4]) + K,
    "discharge_temperature": np.array([82.5, 81.3, 81.2]) + K,
    "liquid_temperature": np.array([38.3, 39.3, 38.8]) + K,
    "suction_pressure": np.array([407.5, 406.8, 413.0]) * 1e3,
    "discharge_pressure": np.array([1177.6, 1216.9, 1200.4]) * 1e3,
    "liquid_pressure": np.array([1179.0, 1208.7, 1191.4]) * 1e3,
}


def test_the_measured_runs():
    readings = np.column_stack([MEASURED.get(name, np.full(3, np.nan)) for name in NAMES])
    seen = observe(HeatPumpSettings(), {"condenser_flow": VOLUME_FLOW}, Table(NAMES, readings), ~np.isnan(readings))
    enthalpies = [
        [405.36, 405.57, 405.68],
        [462.53, 460.68, 460.81],
        [253.85, 255.33, 254.59],
        [427.55, 428.51, 427.99],
    ]
    np.testing.assert_allclose(np.array(seen.enthalpies) / 1e3, enthalpies, atol=0.03)
    np.testing.assert_allclose(
        [seen.given_off, seen.taken_up], [[1526.5, 1501.0, 1512.0], [1108.3, 1098.2, 1107.8]], rtol=5e-4
    )
    np.testing.assert_allclose(1e3 * seen.flow, [7.315, 7.309, 7.332], rtol=5e-4)
    np.testing.assert_allclose(1e3 * seen.flow, [7.363, 7.337, 7.350], rtol=0.007)  # the refrigerant's own meter
    for name, expected, tolerance in (
        ("evaporating_c", np.array([9.48, 9.43, 9.88]) + K, 0.01),
        ("condensing_c", np.array([45.63, 46.59, 46.04]) + K, 0.01),
        ("superheat_k", [1.42, 1.67, 1.52], 0.01),
        ("subcooling_k", [7.33, 7.29, 7.24], 0.01),
        ("compressor_efficiency", [0.388, 0.416, 0.405], 0.001),
        ("cycle_cop", [3.650, 3.726, 3.741], 0.002),
        ("carnot_cop", [8.82, 8.60, 8.83], 0.01),
        ("condenser_ua_w_k", [128.0, 123.0, 127.2], 0.1),
        ("evaporator_ua_w_k", [78.5, 76.4, 77.9], 0.1),
        ("suction_flow_m3_s", 3.695e-4, 0.03e-4),
    ):
        np.testing.assert_allclose(seen.results[name], expected, atol=tolerance, err_msg=name)


@pytest.mark.parametrize("alert", [None, *TRIALS["heat_pump"].faults])
def test_a_fault_is_named_by_its_signature_and_a_healthy_machine_is_quiet(alert):
    """Low flow and overcharge raise the condensing pressure as fouling does."""
    assert named(run("heat_pump", 10, alert)[0]) == {alert} - {None}


@pytest.mark.parametrize("alert", ["condenser_fouling", "overcharge", "refrigerant_loss", "low_evaporator_flow"])
def test_a_blend_s_glide_does_not_confuse_the_signatures(alert):
    """In this machine the water comes near the bubble point."""
    assert named(run("heat_pump", 37, alert, refrigerant="R407C")[0]) == {alert}


def test_wear_that_lowers_the_heat_does_not_pass_for_a_lower_load():
    assert named(run("heat_pump", 10, "compressor_degradation", without=("speed",))[0]) == {"compressor_degradation"}


def test_a_drifting_pressure_sensor_is_no_fouling():
    assert named(run("heat_pump", 10, drift="discharge_pressure")[0]) == {"sensor_fault"}


def test_with_the_water_side_alone_the_cop_is_watched_against_the_lift():
    without = (*REFRIGERANT_SIDE, "liquid_pressure", "valve_temperature", "condenser_flow", "evaporator_flow")
    assert named(run("heat_pump", 9, None, without=without)[0]) == set()
    raised, results, _ = run("heat_pump", 9, "compressor_degradation", without=without)
    assert named(raised) == {"degradation"}
    healthy, worn = (run("heat_pump", 9, alert)[1]["cop"][-300:] for alert in (None, "compressor_degradation"))
    assert np.nanmedian(results["cop_health"][-300:]) == pytest.approx(np.nanmedian(worn / healthy), abs=0.01)


def test_a_cascade_s_lower_stage():
    keys = {"condenser": "boiling", "without": ("condenser_out", "condenser_flow")}
    assert named(run("heat_pump", 10, None, **keys)[0]) == set()
    assert named(run("heat_pump", 10, "condenser_fouling", **keys)[0]) == {"condenser_fouling"}


@pytest.mark.parametrize("baseline", ["20 min", "45 min", "90 min"])
def test_a_real_run_raises_no_alert(shared_data, tmp_path, baseline):
    (config := tmp_path / "site.yaml").write_text(f"""
        assets:
          hp:
            kind: heat_pump
            baseline: {baseline}
            nominal_flow: 0.4 kg/s
            signals:
              condenser_in: {{field: HP/Temperatures/T_Water_return, unit: K}}
              condenser_out: {{field: HP/Temperatures/T_Water_supply, unit: K}}
              evaporator_in: {{field: HP/Temperatures/T_Brine_in, unit: K}}
              evaporator_out: {{field: HP/Temperatures/T_Brine_out, unit: K}}
              power: HP/Power/Total_effPow
              running: HP/Status/Status_Compressor_Run
    """)
    log = shared_data / "heat-pump" / "MeasuredHeatPumpData.txt.gz"
    heatwatch("replay", config, log, "--out", tmp_path, "--start", "2025-01-01")
    assert rows(tmp_path / "alerts.csv") == []
    cops = [float(row["cop"]) for row in rows(tmp_path / "hp.csv") if row["status"] == "ok"]
    assert len(cops) > 50
    assert 3 < np.median(cops) < 6
