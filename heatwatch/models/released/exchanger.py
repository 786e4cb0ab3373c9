"""Format 1's exchanger."""

import numpy as np

from heatwatch.models.estimators.indices import FILTER
from heatwatch.models.released.indices import Plain, array, healthy_map

_SOURCES = ("mass_meter", "volume_meter", "heat_meter", "balance", "inlet_only")
_ERRORS = ("hot_in", "hot_out", "cold_in", "cold_out", "leak")
# A name that ends in 2 stands for a pair.
_PARAMETERS = (
    "ln_ua share exponent2 curvature2 warming mismatch mismatch_flow2 mismatch_warming leak ln_metal_time ln_lag "
    "inlet_bias2 outlet_bias2 reference_flow2 reference_film2 reference_temperature reference_rate tilt"
)


def _record(stored: object, names: str) -> np.ndarray:
    return array(stored).view([(n[:-1], "f8", (2,)) if n.endswith("2") else (n, "f8") for n in names.split()])


def drop_index(drop: Plain) -> str:
    return ("hot_dp", "cold_dp")[drop["side"]]


def known(watching: Plain, checked: list[str]) -> list[str]:
    """Any other signal that reports is then taken up, beside the watch. So is the approach, where UA does not show."""
    if watching["approach"] < 1.0:
        return []
    return checked + ["duty"] * (_SOURCES.index("balance") not in watching["wiring"]["sources"])


def upgrade(old: Plain) -> Plain:
    watching, tracker = old["watching"], old["watching"]["tracker"]
    sources, least = [_SOURCES[code] for code in watching["wiring"]["sources"]], array(watching["wiring"]["least"])
    parameters = _record(tracker["parameters"], _PARAMETERS)
    steps, scales, lost_duty = array(watching["block_sums"]).tolist()
    usual_flows = parameters["reference_flow"][0].tolist()
    for drop in watching["drops"]:
        usual_flows[drop["side"]] = drop["reference"][0]
    ua = {
        "tracker": {name: tracker[name] for name in ("layout", "drift", "state", "covariance", "memory")}
        | {
            "names": ["level", "imbalance", "side", "flow"],
            "parameters": parameters,
            "noise": _record(tracker["noise"], "still unrest health balance"),
            "last": _record(tracker["last"], "time inlet2 ln_flow2 unrest outliers started"),
        },
        "maps": {
            index: healthy_map(
                channel,
                centres=dict.fromkeys(("hot_flow", "cold_flow", "warming"), 0.0),
                errors=_ERRORS,
                pairs=[(0, 0), (1, 1)],
                order=[0, 1, 2, 3, 6, 7, 8, 9, 10, 4, 5],
                coefficients=np.zeros(11),
            )
            for index, channel in (("ua", watching["health"]), ("imbalance", watching["imbalance"]))
            if channel is not None
        },
        "published": watching["published"],
        "steps": steps,
        "scales": scales,
        "lost_duty": lost_duty,
        "cycle_start": watching["cycle"]["start"],
        "lost_heat": watching["lost"][0],
        "exposure": watching["lost"][1],
        "side_sd": watching["side_error"],
        "cleaning_time": watching["cleaning_time"],
    }
    return {
        "wiring": {
            "sources": sources,
            "least": dict(zip(("span", "hot_flow", "cold_flow", "duty"), least[[0, 4, 5, 6]].tolist(), strict=True)),
            "has_outlet": [source != "inlet_only" for source in sources],
        },
        "ua": ua,
        "trackers": {drop_index(drop): _drop(drop) for drop in watching["drops"]},
        "usual_flows": usual_flows,
        "approach": watching["approach"],
        "remark": old.get("remark", ""),
        "side": watching["side"],
    }


def _drop(drop: Plain) -> Plain:
    """The release fitted ln dp less 1.8 ln flow, and had no filter on it."""
    coefficients = array(drop["coefficients"])
    coefficients[1] += 1.8
    state = np.zeros(1, FILTER)
    state["variance"], state["drift"], state["time"] = 1.0, drop["variance"] / 86400, np.inf
    healthy = healthy_map(
        drop["channel"],
        centres={"flow": 0.0, "temperature": drop["reference"][1]},
        errors=["zero"],
        pairs=[(0, 0)],
        order=[0, 1, 3, 4, 2],
        coefficients=coefficients,
    )
    return {"healthy": healthy, "noise": drop["variance"], "filter": state, "least_sd": 0.0}
