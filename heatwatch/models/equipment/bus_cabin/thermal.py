"""The cabin's network: its air and its interior, the lags of the HVAC and of the sensor, and its CO2.

    C dT_air/dt = HVAC + people + sun + (glass + rho cp (fresh air + door air)) (T_outside - T_air) + panels + interior
    V dc/dt     = breath + (fresh air + door air) (c_outside - c)

The nominal values are estimates for the articulated bus, scaled by the surface. Commissioning fits a factor on each.
"""

from functools import cache

import numpy as np

from heatwatch.models.core.kind import Floats
from heatwatch.models.core.units import ZERO_CELSIUS
from heatwatch.models.equipment.bus_cabin import loads
from heatwatch.models.equipment.bus_cabin.body import Body
from heatwatch.models.equipment.bus_cabin.readings import Journey
from heatwatch.models.estimators.lumped.network import (
    Flow,
    FlowTerms,
    Node,
    Parameter,
    Sensor,
    ThermalNetwork,
    link,
    source,
)

_HEATING = "heating heating_wear heating_by_outside heating_by_share"
_COOLING = "cooling cooling_wear cooling_by_outside cooling_by_share cooling_by_moisture"
_ENVELOPE = "envelope envelope_wear"
_FRESH = "fresh fresh_wear fresh_by_speed"
_DOOR = "door door_wear door_by_difference"

OUTSIDE_CO2 = 420.0  # ppm
SENSIBLE = 0.65  # of people's heat
_BREATH = 5.0  # mL/s of CO2 from each person
_SUN_TO_AIR = 0.3  # the rest warms the interior
_ROOF_ABSORBS = 0.4
_PANEL_CAPACITY = 3500.0  # J/(m2 K)
_HVAC_LAG, _PROBE_LAG, DISTURBANCE_MEMORY = 40.0, 30.0, 1200.0  # s
_CLOUD_IF_MEASURED = 0.3  # the share of the sun's uncertainty that a pyranometer leaves

# Of the articulated bus
_SURFACE = 219.8  # m2
_AIR_CAPACITY, _INTERIOR_CAPACITY = 3e5, 2e6  # J/K; the air's with that of light fittings
_COUPLING = 900.0  # W/K, between the two
_FRESH_AIR, _DOOR_AIR = 0.35, 1.0  # m3/s
_FANS = 1e3  # W
_SPEED = 11.0  # m/s

# Standard deviations of logarithms, and of the offset in ppm: how far vehicles are expected to differ from the preset.
_LEARNED = {
    "air_mass": 0.7,
    "interior_mass": 0.8,
    "coupling": 0.7,
    "volume": 0.3,
    "shell_mass": 0.6,
    "hvac_lag": 0.8,
    "envelope": 0.4,
    "fresh": 0.6,
    "door": 0.7,
    "sun": 0.5,
    "roof": 0.6,
    "heating": 0.6,
    "cooling": 0.6,
    "fresh_by_speed": 0.2,
    "cooling_by_moisture": 0.1,
    "co2_offset": 50.0,
}
# People's heat is the yardstick of all the others, and these could bend it.
_FINAL = {"fans": 0.15, "breath": 0.15, "door_heat": 0.3, "heating_by_share": 0.15, "cooling_by_share": 0.15}


def size(body: Body) -> float:
    """Its surface over the articulated bus's."""
    return (sum(body.glass.values()) + body.roof + body.walls) / _SURFACE


def fresh_air(body: Body) -> float:
    """m3/s from the fan and the leaks."""
    return _FRESH_AIR * size(body)


def door_air(body: Body) -> float:
    """m3/s while the doors are open."""
    return _DOOR_AIR * size(body)


def relative_speed(speed: Floats) -> Floats:
    """About 0 in town traffic."""
    return np.minimum(speed / _SPEED, 2) - 0.5


@cache
def network(body: Body) -> ThermalNetwork:
    """`duct` and `disturbance` hold heat flows as shares of the rated output. The latter is all that is left out."""
    panels, scale = body.roof + body.walls, size(body)
    nodes = (
        Node("air", capacity=_AIR_CAPACITY * scale, by="air_mass", guess_sd=3.0, process_noise=0.006),
        Node("interior", capacity=_INTERIOR_CAPACITY * scale, by="interior_mass", guess_sd=4.0, process_noise=0.002),
        Node("shell", capacity=_PANEL_CAPACITY * panels, by="shell_mass", guess_sd=3.0, process_noise=0.002),
        Node("probe", capacity=1.0, guess_sd=3.0),
        Node("duct", capacity=_HVAC_LAG, by="hvac_lag", guess_sd=0.3),
        Node("disturbance", capacity=DISTURBANCE_MEMORY, guess_sd=0.03, process_noise=0.0012),
        Node("co2", capacity=body.volume, by="volume", guess_sd=500.0, process_noise=0.8, seen_by="co2"),
    )
    parameters = (
        *(Parameter(name, sd) for name, sd in _LEARNED.items()),
        *(Parameter(f"{part}_wear", role="wear") for part in ("heating", "cooling", "door", "envelope", "fresh")),
        *(Parameter(name, sd, role="final") for name, sd in _FINAL.items()),
        Parameter("heating_by_outside", 0.15, mean=0.08),  # a heat pump gives less against a larger lift
        Parameter("cooling_by_outside", 0.12, mean=-0.08),
        Parameter("door_by_difference", 0.3, mean=0.4),  # buoyancy alone would give 0.5
        Parameter("cloud", 0.5, role="passing", memory=7200.0),
        Parameter("miscount", 0.06, role="passing", memory=1800.0),
    )
    sensors = (
        Sensor("cabin_temperature", node="probe", least_noise=0.02, follows="air", inflation=11.0),
        Sensor("co2", node="co2", least_noise=8.0, offset="co2_offset", needs="passengers"),
    )
    return ThermalNetwork(nodes, parameters, sensors)


def terms(net: ThermalNetwork, journey: Journey, *, hvac: Floats, sun: Floats, on_ground: Floats) -> FlowTerms:
    """`hvac` is the nominal heat and `sun` what passes the glass, in W. `on_ground` is the irradiance, W/m2."""
    body, outside = journey.settings.body, journey.x["outside_temperature"]
    rated, scale, panels = body.rated_output, size(body), body.roof + body.walls
    glass = sum(body.glass.values()) * loads.transmittance(body.glass_resistance, journey.speed)
    outer = panels / (1 / loads.outside_film(journey.speed) + body.panel_resistance / 2)
    fresh, door, aboard = fresh_air(body), door_air(body) * journey.doors, 1.0 * journey.in_service
    flows = (
        Flow("air", glass, _ENVELOPE, level=outside),
        *link("air", "shell", panels / (1 / loads.INSIDE_FILM + body.panel_resistance / 2), _ENVELOPE),
        Flow("shell", outer, _ENVELOPE, level=outside),
        Flow("air", loads.AIR_HEAT * fresh, _FRESH, level=outside),
        Flow("air", loads.AIR_HEAT * door, f"{_DOOR} door_heat", level=outside),
        *link("air", "interior", _COUPLING * scale, "coupling"),
        source("air", SENSIBLE * loads.people(body, journey.passengers) * aboard, "miscount"),
        source("air", _SUN_TO_AIR * sun, "sun cloud"),
        source("interior", (1 - _SUN_TO_AIR) * sun, "sun cloud"),
        source("shell", _ROOF_ABSORBS * body.roof * on_ground, "roof cloud"),
        source("air", _FANS * scale, "fans"),  # any constant heat, of either sign: a thermometer's bias looks like one
        source("air", -_FANS * scale, "-fans"),
        Flow("air", rated, other="disturbance", own=0.0),
        Flow("air", rated, other="duct", own=0.0),
        source("duct", np.maximum(hvac, 0) / rated, _HEATING),
        source("duct", np.minimum(hvac, 0) / rated, _COOLING),
        Flow("duct", 1.0),
        Flow("disturbance", 1.0),
        Flow("probe", 1 / _PROBE_LAG, other="air"),
        Flow("co2", fresh, _FRESH, level=OUTSIDE_CO2),
        Flow("co2", door, _DOOR, level=OUTSIDE_CO2),
        source("co2", _BREATH * (journey.passengers + aboard), "breath miscount"),
    )
    features = _hvac_features(journey, hvac) | {
        "fresh_by_speed": relative_speed(journey.speed),
        "door_by_difference": np.log(np.hypot(outside - ZERO_CELSIUS - 23, 4) / 10),
        "cloud": np.where(np.isnan(journey.x["irradiance"]), 1.0, _CLOUD_IF_MEASURED),
    }
    return net.terms(len(hvac), flows, features)


def hvac_gain(net: ThermalNetwork, journey: Journey, states: Floats, hvac: Floats) -> Floats:
    """The heat that the unit gives for each nominal W, when it works this hard."""
    features = _hvac_features(journey, hvac)
    return np.where(hvac > 0, net.multiplier(states, _HEATING, features), net.multiplier(states, _COOLING, features))


def _hvac_features(journey: Journey, hvac: Floats) -> dict[str, Floats]:
    """Each is 0 at a usual operating point, and changes by about 1 over its usual range."""
    celsius = journey.x["outside_temperature"] - ZERO_CELSIUS
    share = np.minimum(np.abs(hvac) / journey.settings.body.rated_output, 2) - 0.4
    return {
        "heating_by_outside": (np.minimum(celsius, 20) - 5) / 10,
        "cooling_by_outside": (np.maximum(celsius, 10) - 25) / 10,
        "heating_by_share": share,
        "cooling_by_share": share,
        "cooling_by_moisture": journey.moisture / 0.005,
    }
