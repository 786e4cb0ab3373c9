"""Tomorrow's energy and peak at a given temperature, from an asset's stored results."""

import sqlite3
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np

from heatwatch.models.core import wording
from heatwatch.models.core.units import ZERO_CELSIUS
from heatwatch.models.forecasting.energy import Energy, correlation
from heatwatch.models.forecasting.prediction import LEAST_DAYS, HourlyLoad, Prediction, predict_day
from heatwatch.monitor.config.assets import AssetSpec
from heatwatch.monitor.engine.asset import Asset
from heatwatch.monitor.engine.forecasts import longest_rest
from heatwatch.monitor.errors import InputError, excerpt, nearest
from heatwatch.monitor.store import learned
from heatwatch.monitor.times import DAY, HOUR, date_of, midnight

_HISTORY = 400 * DAY  # a year, so that it has seen the season
_COLDEST, _WARMEST = ZERO_CELSIUS - 60, ZERO_CELSIUS + 55
_NEITHER, _BEYOND = ZERO_CELSIUS + 16, 5.0  # a day that needs neither heating nor cooling, and K from which one does
_STEPS = """
    SELECT time / 1e6, CASE json_extract(f, '$.status') WHEN 'idle' THEN 0 WHEN 'excluded' THEN NULL
        ELSE json_extract(f, ?2) END, json_extract(f, ?3)
    FROM (SELECT time, CAST(fields AS TEXT) AS f FROM results
        WHERE asset = ?1 AND time > (SELECT max(time) FROM results WHERE asset = ?1) - ?4 ORDER BY time)
    WHERE json_extract(f, '$.status') != 'no_data'
"""


@dataclass(frozen=True)
class Answer:
    """For one asset, or for a fleet with its members."""

    name: str
    day: date
    outside: float  # K, the day's mean
    energy: Energy
    peak: float  # W, the mean of its highest hour
    peak_hour: int  # that hour's start, in microseconds since 1970
    is_extrapolated: bool
    seen: tuple[float, float]  # K, the coldest and the warmest day that it has run on
    notes: list[str]
    members: list["Answer"]


def predict(connection: sqlite3.Connection, specs: Mapping[str, AssetSpec], name: str, outside: float) -> Answer:
    """`specs` are those of the stored assets. `name` is one of them, or a fleet's entry."""
    if not _COLDEST <= outside <= _WARMEST:
        raise InputError(f"{outside - ZERO_CELSIUS:.0f} °C is no day's mean temperature; check its unit")
    chosen = {name: specs[name]} if name in specs else {a: spec for a, spec in specs.items() if spec.name == name}
    if not chosen:
        known = [*specs, *(spec.name for spec in specs.values())]
        raise InputError(f"the store has no asset or fleet '{excerpt(name)}'. {nearest(name, known)}")
    spec = next(iter(chosen.values()))
    if spec.kind.demand is None:
        raise InputError(f"{name} is a {spec.kind.name}, which has no load to predict")
    query = "SELECT max(time) FROM results WHERE asset = ?"
    latest = max(connection.execute(query, (asset,)).fetchone()[0] or 0 for asset in chosen)
    day = date_of(latest, spec.zone) + timedelta(days=1)
    first, end = (midnight(day + timedelta(n), spec.zone) // HOUR for n in (0, 1))

    made, lacking = {}, {}
    for asset, its_spec in chosen.items():
        try:
            made[asset] = _predict_one(connection, asset, its_spec, range(first, end), outside)
        except InputError as error:
            lacking[asset] = error
    if not made:
        raise next(iter(lacking.values()))

    def answer(whose: str, parts: list[Prediction], notes: list[str], members: list[Answer]) -> Answer:
        hours = np.sum([each.hours for each in parts], axis=0)
        is_extrapolated = any(each.is_extrapolated for each in parts)
        # All members err alike in weather that none has seen.
        shared = 1.0 if is_extrapolated else correlation([each.misses for each in parts])
        energy = Energy.of_fleet([each.energy for each in parts], shared)
        seen = max(each.seen[0] for each in parts), min(each.seen[1] for each in parts)
        if any(each.is_off for each in parts):
            notes = [*notes, "It is off for the season. This is what it would take once it runs again."]
        if outside > _NEITHER + _BEYOND > seen[1] + _BEYOND or outside < _NEITHER - _BEYOND < seen[0] - _BEYOND:
            unseen = "cooling" if outside > _NEITHER else "heating"
            notes = [*notes, f"It has never run on a day that needs {unseen}, so whatever that takes is left out."]
        peak_hour = (first + int(hours.argmax())) * HOUR
        return Answer(whose, day, outside, energy, float(hours.max()), peak_hour, is_extrapolated, seen, notes, members)

    members = [] if name in specs else [answer(asset, [each], [], []) for asset, each in made.items()]
    notes = [f"It leaves out {wording.listed(list(lacking))}, for lack of history."] if lacking else []
    return answer(name, list(made.values()), notes, members)


def _predict_one(connection: sqlite3.Connection, name: str, spec: AssetSpec, day: range, outside: float) -> Prediction:
    kind, region = spec.kind, spec.forecast.holidays if spec.forecast else None
    rows = connection.execute(_STEPS, (name, f"$.{kind.demand}", f"$.{kind.weather or 'none'}", _HISTORY)).fetchall()
    times, power, celsius = np.array(rows, float).reshape(-1, 3).T
    too_short = InputError(f"{name} has too little history: it takes about {LEAST_DAYS + 4} days on which it ran")
    if np.count_nonzero(np.isfinite(power)) < 2:
        raise too_short
    history = HourlyLoad.of_steps(times, power, celsius + ZERO_CELSIUS, longest_rest(spec))
    if kind.weather is None and spec.weather:
        hours = range(history.first, history.first + len(history.air))
        history.air[:] = [spec.weather.known_at(3600.0 * hour, hour, 1)[0] for hour in hours]
    if np.isnan(history.air).all():
        needs = "the signal for it" if kind.weather else "weather forecasts"
        raise InputError(f"the store has no outside temperatures for {name}; that takes {needs}")
    prediction = predict_day(history, day, outside, spec.zone, region, is_vehicle=kind.longest_rest > 0)
    if prediction is None:
        raise too_short
    basis, saved = learned.checkpoint(connection, name) or ("", b"")
    if saved and not spec.changes_since(basis) and (demand := Asset(name, spec, saved).model.demand(outside)):
        return prediction.at(demand)
    return prediction
