"""Does a sample of readings look like this exchanger? Finds swapped sensors and wrong units."""

import math

import numpy as np

from heatwatch.models.core.kind import Floats, Steps
from heatwatch.models.core.units import ZERO_CELSIUS
from heatwatch.models.equipment.heat_exchanger.points import FLOW, INLET, OK, OUTLET, Wiring
from heatwatch.models.equipment.heat_exchanger.spec import NAMES, ExchangerSettings

_BALANCE = 0.15  # of ln(heat taken up / heat given off); meters and fluid data explain less
_MIX_UPS = {
    3.6: "m3/h and L/s",
    1000 / 60: "m3/h and L/min",
    4.403: "m3/h and gal/min",
    60.0: "per minute and per second",
    1000.0: "litres and cubic metres",
    3600.0: "per hour and per second",
}


def inspect(settings: ExchangerSettings, units: dict[str, str], readings: Floats) -> list[str]:
    """`readings` are step means in SI, with a column for each signal."""
    outlets = [name for name in settings.implied_signals() if not np.isnan(readings[:, NAMES.index(name)]).all()]
    required = [NAMES.index(name) for name in ("hot_in", "cold_in", *(outlets or settings.implied_signals()))]
    if empty := [NAMES[j] for j in required if np.isnan(readings[:, j]).all()]:
        return [f"{name} has no possible value: check its unit" for name in empty]
    readings = readings[~np.isnan(readings[:, required]).any(axis=1)]
    for flow in FLOW:  # judge only where it runs
        if len(readings) and not np.isnan(readings[:, flow]).all():
            readings = readings[readings[:, flow] >= 0.3 * np.nanquantile(readings[:, flow], 0.98)]
    if not len(readings):
        return ["no step has all the temperatures while the fluids flow"]
    spread = np.ptp(readings[:, required], axis=1)
    readings = readings[spread >= 0.5 * np.quantile(spread, 0.9)]
    return _temperatures(settings, readings) or _balance(settings, units, readings)


def _temperatures(settings: ExchangerSettings, readings: Floats) -> list[str]:
    (hot_in, cold_in), (hot_out, cold_out) = readings[:, INLET].T, readings[:, OUTLET].T
    hot_out = hot_in if settings.hot.changes_phase or np.isnan(hot_out).all() else hot_out
    cold_out = cold_in if settings.cold.changes_phase or np.isnan(cold_out).all() else cold_out

    def above(a: Floats, b: Floats, margin: float = 0.3) -> bool:
        return bool(np.mean(a > b + margin) > 0.7)

    if above(cold_in, hot_in) and above(hot_out, hot_in, -0.3) and above(cold_in, cold_out, -0.3):
        return ["cold_in is warmer than hot_in: the hot and the cold side seem to be swapped"]
    problems = []
    for name, fluid, warmest in (("hot_in", settings.hot, hot_in), ("cold_in", settings.cold, cold_in)):
        celsius = float(np.median(warmest)) - ZERO_CELSIUS
        if fluid.is_named and fluid.fluid.endswith(("water", "glycol")) and celsius > 230:
            problems.append(f"{name} is about {celsius:.0f} °C, which {fluid.fluid} hardly is: check its unit")
    checks = (
        (above(hot_out, hot_in), "hot_out is warmer than hot_in: they seem to be swapped, or one has a wrong unit"),
        (above(cold_in, cold_out), "cold_in is warmer than cold_out: they seem to be swapped, or one has a wrong unit"),
    )
    problems += [problem for found, problem in checks if found]
    checks = (
        (
            above(cold_out, hot_in, 1.0),
            "cold_out is warmer than hot_in, which is impossible: check their fields and units",
        ),
        (
            above(cold_in, hot_out, 1.0),
            "hot_out is colder than cold_in, which is impossible: check their fields and units",
        ),
    )
    problems = problems or [problem for found, problem in checks if found]
    if not problems and settings.arrangement == "parallel" and above(cold_out, hot_out, 1.0):
        return ["cold_out is warmer than hot_out, which parallel flow cannot give: check 'arrangement'"]
    return problems


def _balance(settings: ExchangerSettings, units: dict[str, str], readings: Floats) -> list[str]:
    steps = Steps(np.arange(len(readings), dtype=float), np.ascontiguousarray(readings), np.zeros(readings.shape))
    wiring = Wiring.learn(settings, units, steps)
    points = wiring.points(steps, (settings.hot.table(), settings.cold.table()))
    points = points[points["status"] == OK]
    if not len(points):
        return ["no step shows a running exchanger: both flows on, and hot_in at least 1.5 K above cold_in"]
    if not wiring.has_balance:
        return []

    def wander(outlets: Floats) -> float:
        heat = np.abs(outlets - points["inlet"]) * points["rate"] + 1e-9
        return float(np.ptp(np.quantile(np.log(heat[:, 1] / heat[:, 0]), [0.2, 0.8])))

    if wander(points["outlet"][:, ::-1]) < wander(points["outlet"]) / 3 - 0.005:
        return ["hot_out and cold_out seem to be swapped: the heat balance is far steadier the other way round"]
    given, taken = np.median(np.abs(points["outlet"] - points["inlet"]) * points["rate"], axis=0)
    error = abs(math.log((taken + 1e-9) / (given + 1e-9)))
    if error < _BALANCE:
        return []
    mix_up = next((words for factor, words in _MIX_UPS.items() if abs(error - math.log(factor)) < 0.1), None)
    cause = "Check the units, the fluids, and whether two sensors are swapped"
    cause = f"That is the factor between {mix_up}: check the flows' units" if mix_up else cause
    return [
        f"the heat balance does not close: the hot side gives off {given / 1000:.4g} kW and the cold side takes up "
        f"{taken / 1000:.4g} kW. {cause}"
    ]
