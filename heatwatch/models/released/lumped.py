"""A motor's or a cabin's reference, from format 1. That stored numbers by position; their order is frozen here."""

from typing import Any

from heatwatch.models.estimators.base import Estimator

_TERMS = {
    "motor": """winding end iron rotor probe losses iron_loss end_loss magnet_loss stray_loss slot inertia winding_mass
        end_mass iron_mass rotor_mass rotor_air lag winding_offset iron_offset slot_wear jacket_wear iron_by_speed
        jacket_by_flow jacket_by_speed jacket_by_coolant""",
    "bus_cabin": """air interior shell probe duct stray co2 air_mass interior_mass coupling volume shell_mass hvac_lag
        envelope fresh door sun roof heating cooling fresh_by_speed cooling_by_moisture co2_offset heating_wear
        cooling_wear door_wear envelope_wear fresh_wear fans breath door_heat heating_by_share cooling_by_share
        heating_by_outside cooling_by_outside door_by_difference cloud miscount""",
}
_SIGNALS = {
    "motor": "winding coolant_in current speed coolant_flow iron end_winding magnet air_in",
    "bus_cabin": """cabin_temperature outside_temperature hvac_command speed doors passengers co2 latitude longitude
        heading irradiance outside_humidity hvac_power heating_power cooling_power setpoint""",
}
_OWN = {"motor": ("expected", "since", "usual_error", "least_flow"), "bus_cabin": ("outlook",)}


def upgrade(old: dict[str, Any], estimator: Estimator[Any]) -> dict[str, Any]:
    """From the whole state of a commissioned asset, as plain data."""
    kind = estimator.spec.name
    kept = {name: value for name, value in old["watching"].items() if name not in ("sensors", "wear", "held")}
    names = {"terms": _TERMS[kind].split(), "signals": _SIGNALS[kind].split()}
    return kept | names | {name: old[name] for name in _OWN[kind]}
