"""States without a version, which held everything by position. The orders below are the release's, and never change."""

import math
from typing import Any

import numpy as np

from heatwatch.models.core.kind import StateError
from heatwatch.models.estimators.base import Estimator
from heatwatch.models.estimators.formulas import FormulaEstimator
from heatwatch.models.judgement.sensors import CHECK
from heatwatch.models.released import exchanger, indices
from heatwatch.models.released.indices import Plain, array

_SIGNALS = {
    "heat_exchanger": "hot_in hot_out cold_in cold_out hot_flow cold_flow duty hot_dp cold_dp",
    "performance": "target driver_1 driver_2 driver_3 driver_4 driver_5 driver_6",
    "power_plant": "brine_in brine_out brine_flow cooling_in high_pressure low_pressure turbine_in generator_power "
    "cooling_out pump_out turbine_out pump_power auxiliary_power fluid_flow cooling_flow",
    "heat_pump": "condenser_in evaporator_in power condenser_out condenser_flow evaporator_out evaporator_flow "
    "suction_pressure discharge_pressure suction_temperature discharge_temperature liquid_temperature liquid_pressure "
    "valve_temperature speed running",
    "motor": "winding coolant_in current speed coolant_flow iron end_winding magnet air_in",
    "bus_cabin": "cabin_temperature outside_temperature hvac_command speed doors passengers co2 latitude longitude "
    "heading irradiance outside_humidity hvac_power heating_power cooling_power setpoint",
}
_FAULTS = {
    "power_plant": "evaporator_fouling:evaporator condenser_fouling:condenser turbine_degradation:turbine "
    "turbine_deposits:turbine_flow turbine_erosion:turbine_flow pump_degradation:pump",
    "heat_pump": "condenser_fouling:condenser evaporator_fouling:evaporator low_condenser_flow:condenser_flow "
    "low_evaporator_flow:evaporator_flow refrigerant_loss:subcooling overcharge:subcooling restriction:superheat "
    "compressor_degradation:compressor degradation:cop",
    "motor": "jacket_fouling:jacket_wear insulation_damage:slot_wear degradation:cooling",
    "bus_cabin": "low_heating_capacity:heating_wear low_cooling_capacity:cooling_wear door_leakage:door_wear "
    "envelope_loss:envelope_wear low_ventilation:fresh_wear high_ventilation:fresh_wear",
}
_INDICES = {
    "power_plant": "evaporator condenser turbine_flow turbine pump turbine_balance flow_balance cooling_balance "
    "subcooling",
    "heat_pump": "cop condenser evaporator compressor displacement superheat subcooling condenser_flow evaporator_flow "
    "power_balance heat_balance valve liquid_line",
}
_DRIVERS = {
    "power_plant": "flow brine_flow cooling_flow cooling_in pressure_ratio",
    "heat_pump": "lift source speed condenser_flow evaporator_flow",
}
_SENSOR_FAULTS = ("missing", "flat", "spiky", "zero")
_CABIN_TOTALS = ("heating_kwh", "cooling_kwh", "electric_kwh", "distance_km")


def upgrade(old: Plain, estimator: Estimator[Any]) -> Plain:
    """To version 2."""
    try:
        return _upgrade(old, estimator)
    except (KeyError, IndexError, TypeError, ValueError) as error:
        raise StateError(f"its learned state cannot be upgraded: {error!r}") from None


def _upgrade(old: Plain, estimator: Estimator[Any]) -> Plain:
    # A user's kind may have a built-in one's name. Its own names are part of its basis, so they cannot have changed.
    kind = "" if isinstance(estimator, FormulaEstimator) else estimator.spec.name
    signals = _SIGNALS[kind].split() if kind else list(estimator.signal_names)
    new = {
        "version": 2,
        "baseline": old["baseline"] and old["baseline"] | {"signals": signals},
        "obstacle": old["obstacle"],
        "block_end": old["block_end"],
        "standing": sorted(old["active"]),
        "conditions": {
            alert: {"is_on": alert in old["active"], "count": each["steps"], "last": each["last"]}
            for alert, each in old.get("conditions", {}).items()
        },
        "totals": dict(zip(_CABIN_TOTALS, array(old["totals"]).tolist(), strict=True)) if "totals" in old else {},
    }
    if (watching := old["watching"]) is None:
        return new

    sensors = _sensors(watching["sensors"], signals, estimator)
    is_known = array(watching["present"]) if "present" in watching else sensors["checks"]["missing_limit"] > 0
    known = [name for name, is_there in zip(signals, is_known, strict=True) if is_there]
    explained, suspects = {}, watching.get("suspects", "")
    if kind == "heat_exchanger":
        reference, known = exchanger.upgrade(old), exchanger.known(watching, known)
        cycles = {f"fouling:{exchanger.drop_index(drop)}": drop["cycle"] for drop in watching["drops"]}
        cycles["fouling:ua"] = watching["cycle"]
        suspects = "a sensor of the heat balance" if watching["balance"]["open_since"] is not None else ""
    elif kind == "performance":
        reference, cycles = indices.performance(watching), {"degradation:target": watching["cycle"]}
    else:
        faults = _FAULTS[kind].split() if kind else [fault.key for fault in estimator.faults]
        cycles = dict(zip(faults, watching["wear"]["cycles"], strict=True))
        if kind in ("motor", "bus_cabin"):
            from heatwatch.models.released import lumped

            reference = lumped.upgrade(old, estimator)
        else:
            reference = _steady(watching, kind, signals, estimator)
            explained = dict(zip(faults, array(watching["explained"]).tolist(), strict=True))
    case = {
        "start": min(cycle["start"] for cycle in cycles.values()),
        "sensors": sensors,
        "cycles": {key: _cycle(cycle) for key, cycle in cycles.items()},
        "explained": explained,
        "drifting": {"is_on": bool(suspects)},
        "drift_problem": f"{suspects} has drifted" if suspects else "",
        "is_held": watching["held"],
    }
    return new | {"reference": reference, "case": case, "known": known}


def _steady(watching: Plain, kind: str, signals: list[str], estimator: Any) -> Plain:
    names = _INDICES[kind].split() if kind else list(estimator.formulas.indicators)
    drivers = _DRIVERS[kind].split() if kind else list(estimator.formulas.drivers)
    least_sd = {index.name: index.least_sd for index in estimator.indices}
    return indices.steady(watching, signals, {name: least_sd.get(name, 0.0) for name in names}, drivers)


def _cycle(old: Plain) -> Plain:
    return {name: old[name] for name in ("start", "worsening", "recovering", "peak", "trend")} | {
        "start_loss": old["left_over"],
        "points": [dict(zip(("time", "loss", "variance"), point, strict=True)) for point in old["points"]],
        "is_confirmed": old["alarmed"],
        "is_due": old["due"],
    }


def _sensors(old: Plain, signals: list[str], estimator: Estimator[Any]) -> Plain:
    checks = np.zeros(len(signals), CHECK)
    faults: dict[str, str] = {}
    checks["missing"], *_, checks["last"], _ = array(old["counters"])
    limit = array(old["limits"])[0]
    checks["missing_limit"] = np.where(limit < math.inf, limit, 0.0)
    for fault, is_faulty in zip(_SENSOR_FAULTS, array(old["faulty"]), strict=True):
        faults = {signals[j]: fault for j in np.flatnonzero(is_faulty)} | faults
    block_steps = estimator.pace.block / estimator.setup.step
    return {"signals": signals, "checks": checks, "block_steps": block_steps, "faults": faults}
