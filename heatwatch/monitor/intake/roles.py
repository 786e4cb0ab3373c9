"""Which of a log's columns are an exchanger's temperatures and flows, from their names and their values."""

import itertools
import re
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from heatwatch.models.core.kind import Floats
from heatwatch.models.equipment.heat_exchanger.spec import NAMES

Quantity = Literal["temperature", "flow", "power", "other"]

_QUANTITY_WORDS: dict[Quantity, str] = {
    "flow": "flow ft fit fi f m mdot vdot durchfluss volumenstrom debit caudal portata",
    "power": "power duty heat leistung puissance pe q",
    "other": "outdoor outside amb ambient ref setpoint sp set id record pressure dp p rh humidity speed battery",
    "temperature": "t tt ti te temp temperature temperatur th tc",
}
_HOT, _COLD = "hot h th pri prim primary warm", "cold c tc sec sek secondary process kalt"
_IN, _OUT = "in inlet i ein entree", "out outlet o aus sortie"
_SUPPLY, _RETURN = "sup supply vl vorlauf", "ret return rl rücklauf"  # as seen from the heat's source
_MOST_TEMPERATURES, _MOST_FLOWS = 12, 4


class Candidate(NamedTuple):
    name: str
    quantity: Quantity | None  # as its unit tells
    values: Floats


def _words(name: str) -> set[str]:
    return {word.lower() for word in re.findall(r"[A-Z]+(?![a-zü])|[A-Z]?[a-zü]+", re.sub(r"\[.*?\]|°.", " ", name))}


def _has(words: set[str], vocabulary: str) -> int:
    return int(not words.isdisjoint(vocabulary.split()))


def _quantity(column: Candidate) -> Quantity | None:
    words = _words(column.name)
    if _has(words, "outdoor outside amb ambient ref setpoint"):
        return "other"
    if column.quantity or _has(words, "temp temperature"):
        return column.quantity or "temperature"
    named = next((quantity for quantity, vocabulary in _QUANTITY_WORDS.items() if _has(words, vocabulary)), None)
    return named or ("temperature" if _has(words, f"{_IN} {_OUT} {_SUPPLY} {_RETURN}") else None)


def _name_score(name: str, role: int) -> int:
    """+1 for each of side and end that the name confirms, and -1 for each that it contradicts."""
    words, side = _words(name), role // 2 if role < 4 else role - 4
    score = (_has(words, _HOT) - _has(words, _COLD)) * (1 - 2 * side)
    if role < 4:
        score += (_has(words, _IN) - _has(words, _OUT)) * (1 - 2 * (role % 2))
        score += (_has(words, _SUPPLY) - _has(words, _RETURN)) * (1 if role in (0, 3) else -1)
    return score


def propose(columns: Sequence[Candidate]) -> dict[str, int]:
    """The index of the column for each signal that can be told; nothing if there are no four temperatures."""
    columns = [column._replace(quantity=_quantity(column)) for column in columns]
    exact = {name: i for name in NAMES for i, column in enumerate(columns) if column.name.lower() == name}
    if all(name in exact for name in NAMES[:4]):
        return exact

    def of(quantity: Quantity, most: int, roles: range) -> list[int]:
        known = [i for i, column in enumerate(columns) if column.quantity == quantity]
        unknown = [i for i, column in enumerate(columns) if column.quantity is None] if len(known) < len(roles) else []
        return sorted(known + unknown, key=lambda i: -max(_name_score(columns[i].name, role) for role in roles))[:most]

    temperatures, flows = of("temperature", _MOST_TEMPERATURES, range(4)), of("flow", 6, range(4, 6))
    if len(temperatures) < 4:
        return {}
    values = np.column_stack([column.values for column in columns])
    values = _running(values, temperatures, [i for i in flows if columns[i].quantity == "flow"][:_MOST_FLOWS])
    scores = np.array([[_name_score(column.name, role) for role in range(6)] for column in columns])
    options = [
        (misfit - 0.25 * sum(scores[i, role] for role, i in chosen.items()), chosen)
        for four in itertools.permutations(temperatures, 4)
        for misfit, chosen in _options(values, four, [i for i in flows if i not in four], columns)
    ]
    if not options:
        return {}
    found = {NAMES[role]: i for role, i in min(options, key=lambda option: option[0])[1].items()}
    meters = [i for i, column in enumerate(columns) if column.quantity == "power"]
    return found | ({"duty": meters[0]} if len(found) == 4 and len(meters) == 1 else {})


def _running(values: Floats, temperatures: list[int], flows: list[int]) -> Floats:
    """A few hundred rows in which heat is plainly being moved."""
    filled = np.nan_to_num(values)
    activity = filled[:, flows].prod(axis=1) if flows else np.ptp(filled[:, temperatures], axis=1)
    active = values[activity >= (0.05 if flows else 0.4) * np.quantile(activity, 0.9)]
    return active[:: len(active) // 400 + 1]


def _options(
    values: Floats, four: Sequence[int], flows: list[int], columns: Sequence[Candidate]
) -> list[tuple[float, dict[int, int]]]:
    """For four temperatures in the roles' order: how badly the heat balance wanders, with each choice of flows."""
    hot_in, hot_out, cold_in, cold_out = values[:, four].T
    possible = (hot_in > hot_out) & (cold_out > cold_in) & (hot_in > cold_out) & (hot_out > cold_in)
    if not possible.any() or possible.sum() < 0.6 * np.isfinite(hot_in + hot_out + cold_in + cold_out).sum():
        return []
    # Two sensors at one place would pass for an exchanger without any approach.
    if np.median((hot_in - cold_out + hot_out - cold_in)[possible] / (hot_in - cold_in)[possible]) < 0.04:
        return []
    ratio = np.log((cold_out - cold_in)[possible] / (hot_in - hot_out)[possible])

    def wander(series: Floats) -> float:
        series = series[np.isfinite(series)]
        return float(np.log(np.median(np.abs(series - np.median(series))) + 0.003)) if len(series) else np.inf

    roles = dict(enumerate(four))
    with np.errstate(invalid="ignore", divide="ignore"):
        logs = {i: np.log(values[possible, i]) for i in flows}
        pairs = [
            (wander(ratio + logs[c] - logs[h]) - 1, roles | {4: h, 5: c}) for h, c in itertools.permutations(flows, 2)
        ]
    single = [(wander(ratio) - 0.1, roles | {role: i}) for i in flows if columns[i].quantity for role in (4, 5)]
    return [*pairs, *single, (wander(ratio), roles)]
