"""Runs of steps, joined and cut. `Steps.time` is in s; all other times here are in microseconds."""

from collections.abc import Iterator, Sequence

import numpy as np

from heatwatch.models.core.kind import Flags, Steps
from heatwatch.monitor.engine.records import Span, Times
from heatwatch.monitor.times import SECOND


def none(signals: int) -> Steps:
    return Steps(np.empty(0), np.empty((0, signals)), np.empty((0, signals)))


def starts(steps: Steps) -> Times:
    return np.rint(steps.time * SECOND).astype(np.int64)


def has_values(steps: Steps) -> Flags:
    return np.asarray(~np.isnan(steps.mean).all(axis=1))


def within(steps: Steps, spans: Sequence[Span]) -> Flags:
    times, inside = starts(steps), np.zeros(len(steps.time), bool)
    for start, end in spans:
        inside |= (times >= start) & (times < end)
    return inside


def joined(parts: Sequence[Steps]) -> Steps:
    return Steps(*map(np.concatenate, zip(*parts, strict=True)))


def in_batches(steps: Steps, size: int) -> Iterator[Steps]:
    return (steps.rows(slice(start, start + size)) for start in range(0, len(steps.time), size))


def overlaid(upper: Steps, lower: Steps) -> Steps:
    """The steps of both. Where both have a value for a signal, the upper one counts."""
    time = np.union1d(upper.time, lower.time)
    mean, spread = (np.full((len(time), upper.mean.shape[1]), np.nan) for _ in range(2))
    for layer in (lower, upper):
        rows, absent = np.searchsorted(time, layer.time), np.isnan(layer.mean)
        mean[rows] = np.where(absent, mean[rows], layer.mean)
        spread[rows] = np.where(absent, spread[rows], layer.spread)
    return Steps(time, mean, spread)


def spans(steps: Steps, step: int) -> list[Span]:
    """The stretches that the steps cover without a break."""
    times = starts(steps)
    runs = np.split(times, np.flatnonzero(np.diff(times) > step) + 1)
    return [(int(run[0]), int(run[-1]) + step) for run in runs if len(run)]
