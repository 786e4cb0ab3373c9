"""An entry under `assets`, checked against its kind and resolved."""

import json
from dataclasses import dataclass
from datetime import tzinfo
from functools import cached_property
from typing import cast

from heatwatch.models.core.kind import Kind, Settings, Signal
from heatwatch.models.core.units import conversion
from heatwatch.models.forecasting.settings import HOUR, ForecastSettings
from heatwatch.monitor.config.schema import Entry, Source
from heatwatch.monitor.errors import nearest

SPARKPLUG = "spBv1.0/"
_FAULT_CODES = (-999.0, -999.9, -9999.0, -9999.9, -32768.0, -99999.0)  # what loggers write for no value
_SPARKPLUG_HOLD = 86400.0  # s; Sparkplug reports on change, and announces a source's death


class MistakeError(ValueError):
    """A mistake at `path` below the entry."""

    def __init__(self, path: tuple[str, ...], message: str) -> None:
        super().__init__(message)
        self.path = path


@dataclass(frozen=True)
class Wire:
    """One signal's way from a field to its column in a reading."""

    signal: Signal
    column: int
    source: Source
    topic: str
    si_unit: str
    scale: float
    offset: float
    hold: float  # s
    expected: bool  # its absence from a log is an error

    @property
    def field(self) -> str:
        return self.source.field or self.signal.name

    @property
    def unit(self) -> str:
        return self.source.unit or self.signal.default_unit

    @cached_property
    def fault_codes(self) -> tuple[float, ...]:
        return (*_FAULT_CODES, *self.source.missing)

    def factors(self, stated_unit: str) -> tuple[float, float] | None:
        """Scale and offset to SI from a unit that the data state, or None if that is not this kind of unit."""
        if not self.si_unit:  # its unit is the user's own affair, so long as it stays the same
            return (1.0, 0.0) if stated_unit and self.source.unit in (None, stated_unit) else None
        return _factors(stated_unit, self.si_unit)

    def could_take(self, stated_unit: str) -> bool:
        """Whether the signal could be configured with this unit."""
        return any(_factors(stated_unit, si_unit) for si_unit in self.signal.units)


def _factors(unit: str, si_unit: str) -> tuple[float, float] | None:
    try:
        return conversion(unit, si_unit) if unit else None
    except ValueError:
        return None


@dataclass(frozen=True)
class AssetSpec:
    """One asset, or one fleet of like assets."""

    name: str
    kind: Kind
    entry: Entry
    wires: tuple[Wire, ...]
    zone: tzinfo

    @property
    def settings(self) -> Settings:
        return cast(Settings, self.entry)

    @cached_property
    def forecast(self) -> ForecastSettings | None:
        return self.entry.forecast or (None if self.kind.has_health else ForecastSettings())

    @cached_property
    def is_fleet(self) -> bool:
        return any(fleet_levels(wire.topic) for wire in self.wires)

    @cached_property
    def units(self) -> dict[str, str]:
        return {wire.signal.name: wire.si_unit for wire in self.wires}

    @cached_property
    def basis(self) -> str:
        """All that the learned state depends on, as JSON."""
        signals = {
            wire.signal.name: f"{wire.scale:.6g} x + {wire.offset:.6g} {wire.si_unit or wire.unit}"
            for wire in self.wires
        }
        basis = {"kind": self.kind.name, "step": self.entry.step, "signals": signals}
        return json.dumps(basis | self.settings.learning_basis(), sort_keys=True)


def fleet_levels(topic: str) -> list[int]:
    """The levels of a topic filter that tell a fleet's members apart. Sparkplug's message type is not one."""
    levels = [i for i, level in enumerate(topic.split("/")) if level == "+"]
    return [i for i in levels if i != 2] if topic.startswith(SPARKPLUG) else levels


def resolve(name: str, kind: Kind, entry: Entry, zone: tzinfo) -> AssetSpec:
    """With no `signals`, every signal is looked for by its name; else the listed and the required ones."""
    settings = cast(Settings, entry)
    names = [signal.name for signal in kind.signals]
    for listed in entry.signals:
        if listed not in names:
            raise MistakeError(("signals", listed), f"a {kind.name} has no signal '{listed}'. {nearest(listed, names)}")
    wires = []
    for column, signal in enumerate(kind.signals):
        expected = signal.name in entry.signals or signal.name in settings.required_signals()
        if expected or signal.name in settings.implied_signals() or (signal.units and not entry.signals):
            source = entry.signals.get(signal.name, Source())
            source = source.model_copy(update={"field": source.field or settings.default_fields().get(signal.name)})
            topic = source.topic or entry.topic or f"sensors/{name}".replace("+", "_").replace("#", "_")
            holds = (source.hold, entry.hold, _SPARKPLUG_HOLD if topic.startswith(SPARKPLUG) else 0.0)
            hold = next(hold for hold in holds if hold is not None)
            wires.append(Wire(signal, column, source, topic, *_to_si(signal, source, settings), hold, expected))
    _check_distinct(wires)

    numbers = [wire.signal.name for wire in wires] + [output.name for output in kind.outputs if output.is_number]
    for limited in entry.limits:
        if limited not in numbers:
            raise MistakeError(("limits", limited), f"'{limited}' is no signal or result. {nearest(limited, numbers)}")
    if entry.forecast and kind.demand is None:
        raise MistakeError(("forecast",), f"a {kind.name} has no load or duty to forecast")
    if (entry.forecast or not kind.has_health) and entry.step and max(entry.step, HOUR) % min(entry.step, HOUR):
        raise MistakeError(("step",), "forecasts are hourly, so the step must divide an hour or be whole hours")
    return AssetSpec(name, kind, entry, tuple(wires), zone)


def _to_si(signal: Signal, source: Source, settings: Settings) -> tuple[str, float, float]:
    unit = source.unit or signal.default_unit
    if not signal.units:
        return "", 1.0, 0.0
    try:
        for si_unit in signal.units:
            if factors := conversion(unit, si_unit):
                settings.check_unit(signal.name, si_unit)
                return si_unit, *factors
        raise ValueError(f"'{unit}' is no unit for {signal.name}, which takes one like {' or '.join(signal.units)}")
    except ValueError as error:
        raise MistakeError(("signals", signal.name, "unit"), str(error)) from None


def _check_distinct(wires: list[Wire]) -> None:
    seen: dict[tuple[str, str], str] = {}
    for wire in wires:
        path, other = (("signals", wire.signal.name), seen.setdefault((wire.topic, wire.field), wire.signal.name))
        if other != wire.signal.name:
            raise MistakeError(path, f"the field '{wire.field}' is already read as {other}")
        if wire.expected and len(fleet_levels(wire.topic)) != len(fleet_levels(wires[0].topic)):
            raise MistakeError(path, "in a fleet, every signal's topic needs the same number of + levels")
        if wire.topic.startswith(SPARKPLUG) and (wire.topic.count("/") not in (3, 4) or "#" in wire.topic):
            raise MistakeError(("topic",), "a Sparkplug topic reads spBv1.0/<group>/DDATA/<node>/<device>")
