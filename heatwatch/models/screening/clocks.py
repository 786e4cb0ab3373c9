"""Signals whose clock is an hour behind the others', as when one of two loggers changes to summer time.

A relation is learned for the signals' changes from one hour's mean to the next, which wear leaves alone. Each hour, the
latest change of a set of signals is put beside the others' change of the hour before. The evidence that the set is late
is ln(misfit as read / misfit so shifted), and a CUSUM adds it up. It counts only for sets that it usually speaks
against: a winding follows its current an hour late in any case.
"""

import math
from typing import Annotated

import numpy as np

from heatwatch.models.core.kind import Floats
from heatwatch.models.numerics.compiled import Array, inner
from heatwatch.models.screening.explanations import is_ordinary
from heatwatch.models.screening.relation import MEAN, WEIGHT, factorise, learn, misfit

TOTAL, COUNT, LAST, CHANGE = range(4)  # rows: of the open hour's steps; the last hour's mean, and what led to it
# Hours of running. In a few days, smooth signals can be in step by chance.
_MEMORY, _LEARNING, _LEAST_HOURS = 28 * 24.0, 4 * 24.0, 24.0
_SLACK, _AGAINST = 0.3, -0.1  # of the evidence for each hour, which is 1 at the most
_DOUBT, _FAULT = 3.5, 7.0
_FEW = 4  # signals. More dilute the ratio of the misfits, so its logarithm is scaled, as in a likelihood ratio

CLOCK = np.dtype([("signals", "i8"), ("score", "f8"), ("since", "f8"), ("usual", "f8"), ("hours", "f8")])
HOURLY = np.dtype(
    [
        ("start", "f8"),  # of the open hour, epoch s
        ("has_run", "?"),  # in it
        ("is_in_doubt", "?"),
        ("late", "i8"),  # the place of the confirmed clock, plus 1
    ]
)
Clocks = Annotated[np.ndarray, Array(CLOCK)]
Hourly = Annotated[np.ndarray, Array(HOURLY)]


def blank_clocks(sets: np.ndarray) -> np.ndarray:
    clocks = np.zeros(len(sets), CLOCK)
    clocks["signals"] = sets
    return clocks


def blank_hours(signals: int) -> Floats:
    hours = np.zeros((4, signals))
    hours[LAST:] = np.nan
    return hours


@inner
def _score(clock: np.record, evidence: float, is_restored: bool, teaches: bool, time: float) -> None:
    """Another way of running may fit less badly when shifted, but the old relation is not restored then."""
    if clock.hours >= _LEAST_HOURS and (clock.usual < _AGAINST or clock.score > 0):
        clock.since = clock.since if clock.score else time
        clock.score = min(max(clock.score + (evidence if is_restored else min(evidence, 0.0)) - _SLACK, 0.0), _FAULT)
    if teaches:
        clock.hours = min(clock.hours + 1, _MEMORY)
        clock.usual += (evidence - clock.usual) / clock.hours


@inner
def _compare(
    hourly: np.record,
    clocks: np.ndarray,
    relation: Floats,
    now: Floats,
    before: Floats,
    traits: np.ndarray,
    columns: np.ndarray,
    root: Floats,
    scratch: Floats,
) -> None:
    """Score each set on two hours' changes, in the `columns` that `factorise` found."""
    usual, whitened, shifted, present = relation[MEAN], scratch[0], scratch[1], 0
    for j in columns:
        present |= 1 << j
    read = misfit(relation, usual, now, traits, columns, root, whitened)
    read += misfit(relation, usual, before, traits, columns, root, whitened)
    likeliest = 0
    for c in range(len(clocks)):
        clock, evidence, is_restored = clocks[c], 0.0, False
        if clock.signals & present and ~clock.signals & present:
            for j in columns:
                shifted[j] = now[j] if clock.signals >> j & 1 else before[j]
            undone = misfit(relation, usual, shifted, traits, columns, root, whitened)
            evidence = math.log((read + len(columns)) / (2 * undone + len(columns)))
            evidence *= max(len(columns) / _FEW, 1.0)
            is_restored = is_ordinary(undone, len(columns))
        if math.isfinite(evidence) and (evidence or clock.score):
            _score(clock, max(min(evidence, 1.0), -1.0), is_restored, not hourly.is_in_doubt, hourly.start)
        likeliest = c if clock.score > clocks[likeliest].score else likeliest
    if hourly.late and clocks[hourly.late - 1].score == 0:
        hourly.late = 0
    if not hourly.late and clocks[likeliest].score >= _FAULT:
        hourly.late = likeliest + 1
    hourly.is_in_doubt = hourly.late > 0 or clocks[likeliest].score > _DOUBT


@inner
def check_clocks(
    hourly: np.record,
    clocks: np.ndarray,
    hours: Floats,
    relation: Floats,
    time: float,
    values: Floats,
    runs: bool,
    traits: np.ndarray,
    columns: np.ndarray,
    root: Floats,
    scratch: Floats,
) -> None:
    """Take a step's believed values. The first of an hour closes the last. `traits` are those of changes."""
    start = 3600.0 * math.floor(time / 3600.0)
    if start != hourly.start:
        now, before = hours[TOTAL], hours[COUNT]  # these rows are free until the new hour begins
        for j in range(len(values)):
            mean = hours[TOTAL, j] / hours[COUNT, j] if start == hourly.start + 3600.0 else math.nan
            now[j], before[j] = mean - hours[LAST, j], hours[CHANGE, j]
            hours[LAST, j], hours[CHANGE, j] = mean, now[j]
            before[j] = math.nan if math.isnan(now[j]) else before[j]
        if hourly.has_run:
            count = factorise(relation, before, traits, columns, root)
            if count > 1 and relation[WEIGHT, 0] >= _LEARNING:
                _compare(hourly, clocks, relation, now, before, traits, columns[:count], root, scratch)
            if not hourly.is_in_doubt:
                learn(relation, relation[MEAN], now, traits, _MEMORY, columns, root, scratch)
        for j in range(len(values)):
            hours[TOTAL, j] = hours[COUNT, j] = 0.0
        hourly.start, hourly.has_run = start, False
    hourly.has_run = hourly.has_run or runs
    for j in range(len(values)):
        if not math.isnan(values[j]):
            hours[TOTAL, j] += values[j]
            hours[COUNT, j] += 1
