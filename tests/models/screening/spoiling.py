"""Healthy equipment of every kind, and the ways in which its readings are spoiled."""

from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from heatwatch.kinds import Indicator, Signal, define
from heatwatch.models.core.kind import Plan
from heatwatch.models.core.units import ABSOLUTE_PRESSURE, ATMOSPHERE, ZERO_CELSIUS
from heatwatch.models.registry import KINDS
from heatwatch.monitor.demo import simulation
from heatwatch.monitor.engine.alerts import AlertBook
from heatwatch.monitor.engine.records import Readings
from heatwatch.monitor.engine.verdict import Grounds, Step, verdict
from tests.support.site import DAY, START, spec_of

SECOND = 1_000_000
PERIOD, DAYS = 600, 26


def simulate_pump(time, health, rng):
    flow = 0.05 * (1 + 0.2 * np.sin(time / 9000))
    rise = 4e5 - 4e7 * flow**2
    truth = {"flow": flow, "rise": rise, "power": flow * rise / (0.7 * health * (1 - 200 * (flow - 0.05) ** 2))}
    return {name: values * rng.normal(1, 0.005, len(time)) for name, values in truth.items()}


PUMP = define(
    "pump",
    signals=[
        Signal("flow", "Through it", ("m^3/s",), "m3/h"),
        Signal("rise", "Across it", ("Pa",), "bar"),
        Signal("power", "Electric input", ("W",), "kW"),
    ],
    load="power",
    indicators=[Indicator(name="efficiency", formula=lambda x, _: x["flow"] * x["rise"] / x["power"], alert="wear")],
    drivers={"flow": lambda x, _: x["flow"]},
    simulate=simulate_pump,
)
ENTRIES = {kind: {} for kind in (*KINDS, "pump")} | {"performance": {"worse": "higher", "drivers": ["flow", "ambient"]}}


@cache
def healthy(kind, seed=0):
    """The spec, and readings in SI."""
    KINDS.setdefault("pump", PUMP)
    try:
        spec = spec_of(kind=kind, step=None, baseline="14 d", **ENTRIES[kind])
    finally:
        del KINDS["pump"]
    ((_, _, parts),) = simulation.simulate(spec, Plan(DAYS * DAY, PERIOD, DAYS * DAY, 0.0, seed), START)
    parts = list(parts)
    return spec, Readings(np.concatenate([p.times for p in parts]), np.concatenate([p.values for p in parts]))


class Spoiled(NamedTuple):
    readings: Readings
    signals: tuple[str, ...]


def measured(spec, readings):
    """The wires of the sensors that are related to the others, and move."""
    unrelated = (*spec.kind.laws(spec.settings).unrelated, "running", "mode")
    moves = np.mean(np.abs(np.diff(readings.values, axis=0)) > 0, axis=0) > 0.3
    return [wire for wire in spec.wires if wire.signal.name not in unrelated and moves[wire.column]]


def some(rng, wires):
    return [wires[k] for k in sorted(rng.choice(len(wires), rng.integers(1, len(wires) + 1), replace=False))]


def frozen(rng, wires, x, rows):
    chosen = some(rng, wires)
    for wire in chosen:
        x[rows, wire.column] = x[rows.start, wire.column]
    return chosen


def drawn(rng, wires, x, rows):
    chosen = some(rng, wires)
    for wire in chosen:
        x[rows, wire.column] = np.linspace(*x[[rows.start, rows.stop], wire.column], rows.stop - rows.start)
    return chosen


def swapped(rng, wires, x, rows):
    """Two of one unit that differ by more than they wander."""
    pairs = [
        (a, b)
        for a in wires
        for b in wires
        if a.column < b.column and a.si_unit == b.si_unit
        if abs(np.nanmean(gap := x[:, a.column] - x[:, b.column])) > max(np.nanstd(gap), 2 * (a.si_unit == "K"))
    ]
    if not pairs:
        return []
    a, b = pairs[rng.integers(len(pairs))]
    x[rows, [a.column, b.column]] = x[rows, [b.column, a.column]]
    return [a, b]


def converting(suits, convert, pick=some):
    def spoil(rng, wires, x, rows):
        suited = [wire for wire in wires if suits(wire)]
        chosen = pick(rng, suited) if suited else []
        for wire in chosen:
            x[rows, wire.column] = convert(x[rows, wire.column])
        return chosen

    return spoil


def is_meter(wire):
    return wire.si_unit in ("W", "kg/s", "m^3/s", "A") or wire.signal.name == "target"


def one(rng, wires):
    return [wires[rng.integers(len(wires))]]


def late(rng, wires, x, rows):
    """One whose changes follow from the others' in the same hour, and much less from those in the hour before."""
    hour = 3600 // PERIOD
    changes = np.diff(
        x[: len(x) // hour * hour, [w.column for w in wires]].reshape(-1, hour, len(wires)).mean(1), axis=0
    )
    pairs = np.hstack([changes[1:], changes[:-1]])
    is_usual = np.abs(pairs) <= 10 * np.nanquantile(np.abs(pairs), 0.9, axis=0)  # a rare trip may not come in time
    now, before = np.split(pairs[is_usual.all(axis=1)], 2, axis=1)

    def unexplained(k, own):
        others = np.delete(now, k, axis=1)
        return np.std(own[:, k] - others @ np.linalg.lstsq(others, now[:, k], rcond=None)[0])

    tied = [wire for k, wire in enumerate(wires) if unexplained(k, before) > 5 * unexplained(k, now)]
    chosen = one(rng, tied) if tied else []
    for wire in chosen:
        x[rows, wire.column] = x[rows.start - hour : rows.stop - hour, wire.column].copy()
    return chosen


WAYS = {
    "late": late,
    "frozen": frozen,
    "drawn": drawn,
    "swapped": swapped,
    "sign": converting(lambda wire: is_meter(wire) and wire.signal.name != "load", np.negative, one),
    "thousandth": converting(is_meter, lambda x: x / 1000, one),
    "thousandfold": converting(is_meter, lambda x: x * 1000, one),
    "fahrenheit": converting(lambda wire: wire.si_unit == "K", lambda x: (x - ZERO_CELSIUS) * 1.8 + 32 + ZERO_CELSIUS),
    "gauge": converting(lambda wire: wire.si_unit == ABSOLUTE_PRESSURE, lambda x: x - ATMOSPHERE, lambda _, all_: all_),
}


def spoiled(spec, readings, way, rng, start, end):
    """From `start` to `end`, in days. What leaves a signal's range is lost, as the intake loses it."""
    values = readings.values.copy()
    rows = slice(*np.searchsorted(readings.times, [START + round(day * DAY * SECOND) for day in (start, end)]))
    chosen = WAYS[way](rng, measured(spec, readings), values, rows)
    for wire in chosen:
        column = values[:, wire.column]
        column[(column < wire.signal.low) | (column > wire.signal.high)] = np.nan
    return Spoiled(Readings(readings.times, values), tuple(wire.signal.name for wire in chosen))


class Run:
    """What an asset makes of some readings. Times are in days."""

    def __init__(self, asset, readings):
        self.asset, update = asset, asset.feed(readings, final=True)
        # These two tell of the last hours' readings, sooner than those can be found out.
        self.alerts = [each for each in update.alerts if each.alert not in ("unusual_load", "discomfort")]
        self.results = update.results
        self.day = (np.concatenate([each.times for each in self.results]) - START) / SECOND / DAY
        self.story = [f"{event.alert} {event.event}" for event in self.alerts]
        self.days = [(event.time - START) / SECOND / DAY for event in self.alerts]

    def after(self, start, name, end=np.inf):
        column = [output.name for output in self.asset.spec.kind.outputs].index(name)
        return np.concatenate([each.values[:, column] for each in self.results])[(self.day >= start) & (self.day < end)]

    @cached_property
    def verdicts(self):
        """The day and the words, after each step."""
        book, grounds, events, found = AlertBook("a"), Grounds(), list(self.alerts), []
        for time, fields in (row for each in self.results for row in each.rows()):
            grounds.add(time, Step(**{name: fields.get(name) for name in Step.__struct_fields__}))
            while events and events[0].time <= time:
                event = events.pop(0)
                if event.event == "raised":
                    book.raise_(event.time, event.alert, event.severity, event.message)
                else:
                    book.clear(event.time, event.alert, event.message)
            found.append(((time - START) / SECOND / DAY, verdict(book, grounds).words))
        return found
