"""The result columns of a commissioned exchanger."""

import math

import numpy as np

from heatwatch.models.core.kind import Floats
from heatwatch.models.core.units import ZERO_CELSIUS
from heatwatch.models.equipment.heat_exchanger import clean, tracker
from heatwatch.models.equipment.heat_exchanger.points import OK, PHASE_CHANGE, SUSPECT, Points
from heatwatch.models.equipment.heat_exchanger.spec import COLUMN, SIDES, ExchangerSettings
from heatwatch.models.equipment.heat_exchanger.verdict import Watching
from heatwatch.models.numerics.compiled import compiled

_WIDEST = 0.15  # an estimate less sure than this is no estimate
_SCALE_ERROR = 0.03  # of a loss, from the grid and from how the deposit follows the flow

# What `_estimate` works out for each step, in its order.
_ESTIMATED = (
    "health",
    "health_sd",
    "effectiveness",
    "ua_w_k",
    "ua_clean_w_k",
    "duty_w",
    "lost_duty_w",
    "lost_cost_per_h",
    "fouling_resistance_m2k_w",
    "hot_out_clean_c",
    "cold_out_clean_c",
    "hot_health",
    "cold_health",
    "cusum",
    "side",
    "limit_time_lower",
    "limit_time",
    "limit_time_upper",
    "cleaning_time",
)
_COLUMNS = np.array([COLUMN[name] for name in _ESTIMATED])
_IMBALANCE = COLUMN["imbalance"]


def factors(settings: ExchangerSettings, w: Watching) -> Floats:
    """What each estimate is multiplied by until the block ends: NaN for one that has no grounds."""

    def when(grounded: object, factor: float = 1.0) -> float:
        return factor if grounded and factor < math.inf else math.nan

    metered, trend = w.wiring.has_scale, w.cycle.trend
    resistance = (settings.area or 0.0) * math.exp(-w.tracker.parameters[clean.LN_UA])
    return np.array(
        [
            *[1.0] * 3,
            *[when(metered)] * 4,
            when(metered and settings.energy_price, (settings.energy_price or 0.0) / 1000),
            when(metered and resistance, resistance),
            *(when(source != PHASE_CHANGE) for source in w.wiring.sources),
            *[when(w.side != "unknown" and w.tells_sides)] * 2,
            w.cycle.worsening.total,
            SIDES.index(w.side),
            *(when(trend, date) for date in (*(trend.limit_times if trend else (0, 0, 0)), w.cleaning_time)),
        ]
    )


def fill_results(out: Floats, w: Watching, points: Points, tracked: tracker.Tracked, multipliers: Floats) -> None:
    """Write the steps' estimates into `out`, which starts as NaN, and add them to the block's sums."""
    doubt = w.health.doubt(tracked["features"][:, 0])
    wander = math.inf if w.held else w.health.scatter.wander
    share = clean.reference_share(w.tracker.parameters)
    _estimate(out, points, tracked, doubt, wander, share, w.imbalance is not None, multipliers, _COLUMNS, w.block_sums)


@compiled
def _estimate(
    out: Floats,
    points: Points,
    tracked: tracker.Tracked,
    doubt: Floats,
    wander: float,
    share: float,
    has_balance: bool,
    multipliers: Floats,
    columns: np.ndarray,
    sums: Floats,
) -> None:
    for i in range(len(out)):
        point, row = points[i], tracked[i]
        level, lost = row.state[tracker.LEVEL], row.duty[1] - row.duty[0]
        out[i, 0] = row.status
        if row.status != OK:
            continue
        if has_balance:
            out[i, _IMBALANCE] = math.expm1(row.state[tracker.IMBALANCE])
        # Half of the filter's variance allows for a random walk, which real fouling is not.
        variance = row.level_variance / 2 + wander + doubt[i] ** 2 + (_SCALE_ERROR * level * row.scale) ** 2
        if not variance < _WIDEST**2:
            out[i, 0] = SUSPECT
            continue
        sums[0], sums[1], sums[2] = sums[0] + 1, sums[1] + row.scale, sums[2] + lost
        health, apart = math.exp(level * row.scale), level * row.state[tracker.SIDE]
        change = np.fmax(point.inlet[0] - point.outlet[0], point.outlet[1] - point.inlet[1])
        estimates = (
            health,
            health * math.sqrt(variance),
            change / (point.inlet[0] - point.inlet[1]),
            row.ua_clean * health,
            row.ua_clean,
            row.duty[0],
            lost,
            lost,
            math.expm1(-level),
            row.clean_outlet[0] - ZERO_CELSIUS,
            row.clean_outlet[1] - ZERO_CELSIUS,
            math.exp(level + apart * (1 - share)),
            math.exp(level - apart * share),
        )
        for j in range(len(columns)):
            out[i, columns[j]] = multipliers[j] * (estimates[j] if j < len(estimates) else 1.0)
