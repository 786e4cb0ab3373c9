"""A motor's temperatures against its limits: the unmeasured ones now, and all of them ahead."""

import numpy as np

from heatwatch.models.core.kind import Floats
from heatwatch.models.core.table import Table
from heatwatch.models.core.units import ZERO_CELSIUS
from heatwatch.models.equipment.motor.spec import MotorSettings
from heatwatch.models.estimators.lumped import stepping
from heatwatch.models.estimators.lumped.estimator import LumpedReference, Trajectory
from heatwatch.models.estimators.lumped.network import ThermalNetwork
from heatwatch.models.judgement.evidence import Condition

# What a sensor in the slots cannot show, as standard deviations. They are judgements of how far motors differ, checked
# on one real motor and on the simulator. An error is a factor on a rise, so it reaches further up than down, and these
# are of the upper side.
_END_ERROR = 0.5  # of the end winding's difference from the slots
_ROTOR_ERROR = 0.7  # of the rotor's rise over the coolant
ROTOR_SLOWNESS = 2.0  # its time constant may well be this many times the model's, so that error outlasts the load
_RISE_ERRORS = {"end": 0.16, "rotor": 0.15}  # of the slots' rise
_SURE = 2.0  # standard deviations by which an estimate must pass a limit
_CLEARS_BELOW = 3.0  # K

_TICKS_IN_HOUR = 64
_MARKS = np.array([0, 1, 2, 3, 4, 6, 8, 12, 16, 20, 24, 32, 40, 48, 64, 80, 96, 128, 160, 192, 256])  # ticks
_TICK = 3600 / _TICKS_IN_HOUR  # s
_HOTTEST = ZERO_CELSIUS + 1000  # past the load at which copper runs away, the model's numbers mean only "too hot"


def write_unmeasured(
    net: ThermalNetwork,
    reference: LumpedReference,
    trajectory: Trajectory,
    readings: Table,
    out: Table,
    *,
    past_rise: Floats,
) -> None:
    """No part of a motor is colder than all that surrounds it, whatever the filter makes of an odd reading.

    `past_rise` is that of a slower rotor, K.
    """
    nodes, coolant = Table(tuple(net.names), trajectory.filtered.state), readings["coolant_in"]
    coldest = np.fmin(np.minimum(coolant, readings["winding"]), readings["air_in"])
    for name, node, signal in (
        ("end_winding", "end", "end_winding"),
        ("iron", "iron", "iron"),
        ("magnet", "rotor", "magnet"),
    ):
        estimate = np.where(np.isnan(readings[signal]), np.maximum(nodes[node], coldest), nodes[node])
        out[f"{name}_c"] = estimate - ZERO_CELSIUS
    errors = {
        "end": _END_ERROR * (nodes["end"] - nodes["winding"]),
        "rotor": _ROTOR_ERROR * np.maximum(nodes["rotor"] - coolant, past_rise),
    }
    for signal, node in (("end_winding", "end"), ("magnet", "rotor")):
        variance = np.abs(trajectory.filtered.node_variance[:, net.at[node]])
        if signal not in reference.used:
            variance = variance + errors[node] ** 2 + (_RISE_ERRORS[node] * (nodes["winding"] - coolant)) ** 2
        out[f"{signal}_sd_k"] = np.maximum(np.sqrt(variance), reference.node_sd.get(node, 0.0))


def write_ahead(net: ThermalNetwork, settings: MotorSettings, trajectory: Trajectory, out: Table) -> None:
    """If the load and the coolant stay as they are."""
    has_limit = settings.winding_limit is not None or settings.magnet_limit is not None
    marks = _MARKS if has_limit else _MARKS[_MARKS == _TICKS_IN_HOUR]
    nodes = np.fmin(stepping.ahead(trajectory.terms, trajectory.filtered.state, net.size, _TICK, marks), _HOTTEST)
    winding, end, rotor = (nodes[:, :, net.at[name]] for name in ("winding", "end", "rotor"))
    out["winding_in_1h_c"] = winding[:, marks.searchsorted(_TICKS_IN_HOUR)] - ZERO_CELSIUS
    if settings.winding_limit is not None:
        out["winding_limit_in_s"] = _time_to(np.maximum(winding, end), settings.winding_limit)
    if settings.magnet_limit is not None:
        out["magnet_limit_in_s"] = _time_to(rotor, settings.magnet_limit)


def _time_to(course: Floats, limit: float) -> Floats:
    """Seconds until each row, given at `_MARKS`, first reaches the limit."""
    is_reached = course >= limit
    after, rows = np.maximum(is_reached.argmax(axis=1), 1), np.arange(len(course))
    low, high = course[rows, after - 1], course[rows, after]
    share = np.where(low >= limit, 0.0, np.clip((limit - low) / np.maximum(high - low, 1e-9), 0, 1))
    ticks = _MARKS[after - 1] + share * (_MARKS[after] - _MARKS[after - 1])
    return np.where(is_reached.any(axis=1), _TICK * ticks, np.nan)


def overheating(settings: MotorSettings, time: Floats, readings: Table, out: Table) -> Condition:
    """Limits hold from the first reading on, when only the sensors can speak."""
    labels = {"winding": "The winding", "end_winding": "The end winding", "magnet": "The magnets"}
    limits = np.array([settings.winding_limit, settings.winding_limit, settings.magnet_limit], float)
    measured = readings.select(list(labels))
    hot = np.where(np.isnan(measured), out.select([f"{name}_c" for name in labels]) + ZERO_CELSIUS, measured)
    # An estimate errs by a factor on its rise over the coolant, so its lower bound is the rise over that factor.
    rise = np.maximum(hot - readings["coolant_in"][:, None], 1e-9)
    margin = rise - rise / (1 + _SURE * out.select([f"{name}_sd_k" for name in labels]) / rise)
    least = np.where(np.isnan(measured), hot - margin, measured)
    excess = least - limits
    excess[np.isnan(excess)] = -np.inf
    worst = excess.max(axis=1)

    def message(row: int) -> str:
        j = int(excess[row].argmax())
        now = f"{hot[row, j] - ZERO_CELSIUS:.0f} °C"
        if np.isnan(measured[row, j]):
            now = f"an estimated {now}, and surely {least[row, j] - ZERO_CELSIUS:.0f} °C"
        return (
            f"{[*labels.values()][j]} reached {now}; the limit is {limits[j] - ZERO_CELSIUS:.0f} °C. Reduce the load."
        )

    return Condition(
        alert="overheating",
        time=time,
        begins=worst > 0,
        ends=(worst < -_CLEARS_BELOW) & ~np.isnan(readings["winding"]),
        message=message,
        all_clear="The motor is within its limits again.",
    )
