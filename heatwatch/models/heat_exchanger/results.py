"""The result columns of a commissioned exchanger."""

import math

import numpy as np

from heatwatch.models.equipment import Floats
from heatwatch.models.heat_exchanger import clean, tracker
from heatwatch.models.heat_exchanger.kind import COLUMN, SIDES, ExchangerSettings
from heatwatch.models.heat_exchanger.points import OK, PHASE_CHANGE, SUSPECT, Points
from heatwatch.models.heat_exchanger.verdict import Watching
from heatwatch.models.units import ZERO_CELSIUS

_WIDEST = 0.15  # an estimate less sure than this is no estimate
_SCALE_ERROR = 0.05  # of a loss, from the grid and from how the deposit follows the flow


def fill_results(
    out: Floats, settings: ExchangerSettings, w: Watching, points: Points, tracked: tracker.Tracked
) -> None:
    """Write the steps' estimates into `out`, which starts as NaN."""
    level = tracked["state"][:, tracker.LEVEL]
    ln_health = level * tracked["scale"]
    doubt = w.health.doubt(tracked["features"][:, 0])
    variance = (
        tracked["level_variance"] + w.health.scatter.wander + doubt**2 + (_SCALE_ERROR * ln_health) ** 2
    )
    running = tracked["status"] == OK
    good = running & (variance < _WIDEST**2) & (not w.held)
    health, (duty, clean_duty) = np.exp(ln_health), tracked["duty"].T
    span = points["inlet"][:, 0] - points["inlet"][:, 1]
    with np.errstate(invalid="ignore", divide="ignore"):
        effectiveness = np.fmax(*np.abs(points["outlet"] - points["inlet"]).T) / span

    estimates: dict[str, Floats | float] = {
        "health": health,
        "health_sd": health * np.sqrt(variance),
        "effectiveness": effectiveness,
        "cusum": w.cycle.worsening.total,
        "side": SIDES.index(w.side),
    }
    for side, name in enumerate(("hot_out_clean_c", "cold_out_clean_c")):
        if w.wiring.sources[side] != PHASE_CHANGE:
            estimates[name] = tracked["clean_outlet"][:, side] - ZERO_CELSIUS
    if w.wiring.has_scale:
        lost = clean_duty - duty
        estimates |= {"ua_w_k": tracked["ua_clean"] * health, "ua_clean_w_k": tracked["ua_clean"]}
        estimates |= {"duty_w": duty, "lost_duty_w": lost}
        if settings.energy_price:
            estimates["lost_cost_per_h"] = lost / 1000 * settings.energy_price
        if settings.area:
            clean_resistance = settings.area * math.exp(-w.tracker.parameters[clean.LN_UA])
            estimates["fouling_resistance_m2k_w"] = clean_resistance * np.expm1(-level)
    if w.side != "unknown" and 0 < w.tracker.covariance[tracker.SIDE, tracker.SIDE] < 0.3**2:
        share = 1 / (1 + math.exp(-w.tracker.parameters[clean.SHARE]))
        apart = level * tracked["state"][:, tracker.SIDE]
        estimates |= {
            "hot_health": np.exp(level + apart * (1 - share)),
            "cold_health": np.exp(level - apart * share),
        }
    if w.cycle.trend is not None:
        dates = (*w.cycle.trend.limit_times, w.cleaning_time)
        names = ("limit_time_lower", "limit_time", "limit_time_upper", "cleaning_time")
        estimates |= {name: date for name, date in zip(names, dates, strict=True) if date < math.inf}

    for name, values in estimates.items():
        np.copyto(out[:, COLUMN[name]], values, where=good)
    if w.imbalance is not None:
        np.copyto(
            out[:, COLUMN["imbalance"]], np.expm1(tracked["state"][:, tracker.IMBALANCE]), where=running
        )
    out[:, COLUMN["status"]] = np.where(running & ~good, SUSPECT, tracked["status"])
