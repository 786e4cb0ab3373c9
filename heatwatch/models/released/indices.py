"""Format 1's maps and filters of indices."""

import math
from collections.abc import Mapping, Sequence
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from heatwatch.models.core.kind import Floats
from heatwatch.models.core.storage import to_array
from heatwatch.models.estimators.indices import FILTER
from heatwatch.models.reference.healthy_map import INPUT

Plain = dict[str, Any]


def array(stored: Any) -> np.ndarray:
    return to_array(np.ndarray, stored)


def healthy_map(
    channel: Plain,
    *,
    centres: Mapping[str, float],
    errors: Sequence[str] = (),
    pairs: Sequence[tuple[int, int]],
    order: Sequence[int],
    coefficients: Floats,
) -> Plain:
    """The inputs are the drivers of `centres`, then `errors`. `order` has the old place of 1, each input and each pair.

    The terms beyond the baseline's range are new. They start at 0, as unsure as the release took that region to be.
    """
    order, count = list(order), len(centres) + len(errors)
    inputs = np.zeros(count, INPUT)
    inputs["low"], inputs["high"], inputs["beyond_sd"] = array(channel["limits"])[:, order[1 : 1 + count]]
    inputs["centre"][: len(centres)], inputs["is_driver"][: len(centres)] = list(centres.values()), True
    beyond = np.repeat(inputs["beyond_sd"][: len(centres)], 2)
    covariance = np.diag(np.append(np.zeros(len(order)), beyond**2))
    covariance[: len(order), : len(order)] = array(channel["covariance"])[np.ix_(order, order)]
    scatter, sums = channel["scatter"], array(channel["sums"])
    return {
        "names": [*centres, *errors],
        "inputs": inputs,
        "pairs": np.array(pairs, np.int64).reshape(-1, 2),
        "coefficients": np.append(coefficients[order], 0 * beyond),
        "covariance": covariance,
        "scatter": {"wander": scatter["wander"], "inflation": scatter["memory"], "worth": scatter["worth"]},
        "wander": scatter["wander"],
        "sums": np.concatenate([sums[2:][order], 0 * beyond, sums[1:2]]),
    }


def _filter(watching: Plain, k: int) -> np.ndarray:
    state = np.zeros(1, FILTER)
    state["level"], state["drift"] = array(watching["level"])[k], array(watching["drift"])[k]
    state["variance"], state["time"] = array(watching["covariance"])[k, k], array(watching["last"])[0]
    return state


def steady(watching: Plain, signals: Sequence[str], least_sd: Mapping[str, float], drivers: Sequence[str]) -> Plain:
    """`least_sd` has the indices in the release's order."""
    healthy, centre = watching["healthy"], array(watching["healthy"]["centre"])
    measured, trackers = np.flatnonzero(~np.isnan(centre)), {}
    for k, (name, channel) in enumerate(zip(least_sd, healthy["channels"], strict=True)):
        if channel is not None:
            trackers[name] = {
                "healthy": healthy_map(
                    channel,
                    centres={drivers[int(j)]: float(centre[j]) for j in measured},
                    pairs=[(i, i) for i in range(len(measured))],
                    order=[0, *(1 + measured), *(1 + len(drivers) + measured)],
                    coefficients=array(healthy["coefficients"])[k],
                ),
                "noise": float(array(healthy["noise"])[k, k]),
                "filter": _filter(watching, k),
                "least_sd": least_sd[name],
            }
    present = [name for name, is_there in zip(signals, array(watching["present"]), strict=True) if is_there]
    point, recent = dict(zip(signals, array(watching["point"]).tolist(), strict=True)), array(watching["recent"])
    return {
        "present": present,
        "steadiness": {
            "least_load": watching["least_load"],
            "unrest": watching["unrest"],
            "last_load": float(recent[0]),
            "last_stop": float(recent[1]),
            "inlets": recent[2:],
        },
        "trackers": trackers,
        "point": {name: point[name] for name in present},
    }


def performance(watching: Plain) -> Plain:
    old, scales, centres = watching["healthy"], {}, {}
    lowest = array(watching["channel"]["limits"])[0, 1:]
    for n, (in_logs, centre, unit) in enumerate(
        zip(*(array(old[k]) for k in ("in_logs", "centre", "spread")), strict=True)
    ):
        least = 0.3 * math.exp(centre + unit * lowest[n]) if in_logs else None
        scales[f"driver_{n + 1}"], centres[f"driver_{n + 1}"] = {"unit": float(unit), "least": least}, centre / unit
    coefficients, pairs = array(old["coefficients"]), list(combinations_with_replacement(range(len(scales)), 2))
    healthy = healthy_map(
        watching["channel"], centres=centres, pairs=pairs, order=range(len(coefficients)), coefficients=coefficients
    )
    tracker = {"healthy": healthy, "noise": old["variance"], "filter": _filter(watching, 0), "least_sd": 0.0}
    return {"scales": scales, "trackers": {"target": tracker}, "least_target": watching["least_target"]}
