"""The cabin's network: its air and its interior, the lags of the HVAC and of the sensor, and its CO2."""

from functools import cache

import numpy as np

from heatwatch.models.core.kind import Floats
from heatwatch.models.core.units import ZERO_CELSIUS
from heatwatch.models.equipment.bus_cabin import loads
from heatwatch.models.equipment.bus_cabin.body import Body
from heatwatch.models.equipment.bus_cabin.readings import Journey
from heatwatch.models.equipment.bus_cabin.spec import NAMES
from heatwatch.models.equipment.bus_cabin.sun import Sky
from heatwatch.models.estimators.lumped.network import Flow, Network, Node, Parameter, Sensor, Terms, link, source

HEATING, COOLING = (f"{m} {m}_wear {m}_by_outside {m}_by_share" for m in ("heating", "cooling"))
COOLING += " cooling_by_moisture"
ENVELOPE, FRESH, DOOR = "envelope envelope_wear", "fresh fresh_wear fresh_by_speed", "door door_wear door_by_difference"
OUTSIDE_CO2 = 420.0  # ppm
_BREATH = 5.0  # mL/s of CO2 from each person
_SENSIBLE = 0.65  # of people's heat
_SUN_TO_AIR = 0.3  # the rest warms the interior
_STRAY_MEMORY = 1200.0  # s


def size(body: Body) -> float:
    """Its surface over the articulated bus's, whose capacities and flows are the defaults."""
    return (sum(body.glass.values()) + body.roof + body.walls) / 219.8


def fresh_air(body: Body) -> float:
    """m3/s from the fan and the leaks."""
    return 0.35 * size(body)


@cache
def network(body: Body) -> Network:
    """`duct` and `stray` hold heat flows as shares of the rated output. `stray` is all that the model leaves out."""
    nodes = (
        Node("air", 3e5 * size(body), "air_mass", 3.0, 0.006),
        Node("interior", 2e6 * size(body), "interior_mass", 4.0, 0.002),
        Node("shell", 3500 * (body.roof + body.walls), "shell_mass", 3.0, 0.002),
        Node("probe", 1.0, "", 3.0),
        Node("duct", 40.0, "hvac_lag", 0.3),
        Node("stray", _STRAY_MEMORY, "", 0.03, 0.0012),
        Node("co2", body.volume, "volume", 500.0, 0.8, 1),
    )
    priors = {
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
    } | dict.fromkeys(("heating_wear", "cooling_wear", "door_wear", "envelope_wear", "fresh_wear"), 0.0)
    # People's heat is the yardstick of all the others, and these could bend it.
    final = {"fans": 0.15, "breath": 0.15, "door_heat": 0.3, "heating_by_share": 0.15, "cooling_by_share": 0.15}
    parameters = (
        *(Parameter(*each) for each in priors.items()),
        *(Parameter(*each, is_final=True) for each in final.items()),
        Parameter("heating_by_outside", 0.15, 0.08),  # a heat pump gives less against a larger lift
        Parameter("cooling_by_outside", 0.12, -0.08),
        Parameter("door_by_difference", 0.3, 0.4),  # buoyancy alone would give 0.5
        Parameter("cloud", 0.5, memory=7200.0),
        Parameter("miscount", 0.06, memory=1800.0),
    )
    sensors = (
        Sensor(NAMES.index("cabin_temperature"), "probe", 0.02, follows="air", blur=11.0),
        Sensor(NAMES.index("co2"), "co2", 8.0, "co2_offset"),
    )
    return Network(nodes, parameters, sensors)


def terms(net: Network, body: Body, journey: Journey, sky: Sky, hvac: Floats) -> Terms:
    """`hvac` is the nominal heat, in W."""
    x, rated, scale = journey.x, body.rated_output, size(body)
    outside, sun = x["outside_temperature"], sum(sky.gains(body, journey.heading))
    panels = body.roof + body.walls
    fresh, door, aboard = fresh_air(body), scale * journey.doors, 1.0 * journey.in_service
    flows = (
        Flow(
            "air",
            sum(body.glass.values()) * loads.transmittance(body.glass_resistance, journey.speed),
            ENVELOPE,
            outside,
        ),
        *link("air", "shell", panels / (1 / loads.INSIDE_FILM + body.panel_resistance / 2), ENVELOPE),
        Flow("shell", panels / (1 / loads.outside_film(journey.speed) + body.panel_resistance / 2), ENVELOPE, outside),
        Flow("air", loads.AIR_HEAT * fresh, FRESH, outside),
        Flow("air", loads.AIR_HEAT * door, f"{DOOR} door_heat", outside),
        *link("air", "interior", 900 * scale, "coupling"),
        source("air", _SENSIBLE * loads.people(body, journey.passengers) * aboard, "miscount"),
        source("air", _SUN_TO_AIR * sun, "sun cloud"),
        source("interior", (1 - _SUN_TO_AIR) * sun, "sun cloud"),
        source("shell", 0.4 * body.roof * sky.on_ground, "roof cloud"),
        source("air", 1e3 * scale, "fans"),  # any constant heat, of either sign: a thermometer's bias looks like one
        source("air", -1e3 * scale, "-fans"),
        Flow("air", rated, other="stray", own=0.0),
        Flow("air", rated, other="duct", own=0.0),
        source("duct", np.maximum(hvac, 0) / rated, HEATING),
        source("duct", np.minimum(hvac, 0) / rated, COOLING),
        Flow("duct", 1.0),
        Flow("stray", 1.0),
        Flow("probe", 1 / 30, other="air"),
        Flow("co2", fresh, FRESH, OUTSIDE_CO2),
        Flow("co2", door, DOOR, OUTSIDE_CO2),
        source("co2", _BREATH * (journey.passengers + aboard), "breath miscount"),
    )
    celsius, share = outside - ZERO_CELSIUS, np.minimum(np.abs(hvac) / rated, 2) - 0.4
    features = {
        "fresh_by_speed": np.minimum(journey.speed / 11, 2) - 0.5,
        "heating_by_outside": (np.minimum(celsius, 20) - 5) / 10,
        "cooling_by_outside": (np.maximum(celsius, 10) - 25) / 10,
        "heating_by_share": share,
        "cooling_by_share": share,
        "cooling_by_moisture": journey.wetter(np.array(ZERO_CELSIUS + 18)) / 0.005,
        "door_by_difference": np.log(np.hypot(celsius - 23, 4) / 10),
        "cloud": np.where(np.isnan(x["irradiance"]), 1.0, 0.3),
    }
    return net.terms(len(hvac), flows, features)
