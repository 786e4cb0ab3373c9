"""An entry under `assets`, checked against its kind and resolved."""

import json
import zlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import tzinfo
from functools import cached_property
from typing import cast

import numpy as np

from heatwatch.models.core.kind import Floats, Kind, Origin, Settings, Signal
from heatwatch.models.forecasting.settings import HOUR, ForecastSettings
from heatwatch.models.forecasting.weather import WeatherForecasts
from heatwatch.models.network.spec import is_neighbours
from heatwatch.models.physics.fluids import Fluid
from heatwatch.monitor.config import spellings
from heatwatch.monitor.config.keys.entry import AddedKeys, Entry, Source, added_keys
from heatwatch.monitor.config.wires import Input, Wire, per_hour, source_unit
from heatwatch.monitor.errors import nearest

__all__ = ["MEMBER", "SPARKPLUG", "AssetSpec", "MistakeError", "Wire", "fleet_levels", "member_name", "resolve"]

MEMBER = "{asset}"  # in a field, it stands for each member's own name
SPARKPLUG = "spBv1.0/"
MOLAR_MASSES = {"air": 0.028965, "nitrogen": 0.028013}  # kg/mol
_SPARKPLUG_HOLD = 86400.0  # s; Sparkplug reports on change, and announces a source's death


class MistakeError(ValueError):
    """All the mistakes in an entry, each with its path below the entry."""

    def __init__(self, mistakes: list[tuple[tuple[str, ...], str]]) -> None:
        super().__init__("; ".join(message for _, message in mistakes))
        self.mistakes = mistakes


@dataclass(frozen=True)
class AssetSpec:
    """One asset, or one fleet of like assets."""

    name: str
    kind: Kind
    entry: Entry
    wires: tuple[Wire, ...]
    zone: tzinfo
    overrides: Mapping[str, "AssetSpec"] = field(default_factory=dict)  # by asset, for members with keys of their own
    weather: WeatherForecasts | None = field(default=None, compare=False)  # the site's, if it has any
    own_name: str = ""  # what {asset} stands for, once it is `bound`

    def member(self, asset: str) -> "AssetSpec":
        """The spec by which one of its assets is judged."""
        return self.overrides.get(asset, self)

    def bound(self, own_name: str) -> "AssetSpec":
        """The spec by which a member is read: its fields have its name in place of {asset}."""
        spec = self.member(member_name(self.name, own_name))

        def named(wire: Wire) -> Wire:
            quality = wire.source.quality or spec.keys.quality
            flag = quality.field and quality.field.replace(MEMBER, own_name)
            time = [name.replace(MEMBER, own_name) for name in wire.source.time]
            update = {"time": time, "quality": quality.model_copy(update={"field": flag})}
            return replace(wire, source=wire.source.model_copy(update=update))

        return replace(spec, wires=tuple(map(named, spec.wires)), overrides={}, own_name=own_name)

    @cached_property
    def patterns(self) -> list[str]:
        """The fields that hold {asset}."""
        return [each.field for each in self.inputs if MEMBER in each.field]

    @property
    def settings(self) -> Settings:
        return cast(Settings, self.entry)

    @cached_property
    def forecast(self) -> ForecastSettings | None:
        return self.entry.forecast or (None if self.kind.has_health else ForecastSettings())

    @cached_property
    def is_fleet(self) -> bool:
        return bool(self.keys.columns.asset or self.patterns) or any(fleet_levels(wire.topic) for wire in self.wires)

    @cached_property
    def keys(self) -> AddedKeys:
        return added_keys(self.kind, self.entry)

    @cached_property
    def inputs(self) -> tuple[Input, ...]:
        """Every field that is read."""
        found = [(wire.column, (wire, wire.field)) for wire in self.wires if wire.formula is None]
        operands = [(wire, name) for wire in self.wires if wire.formula for name in wire.formula.fields]
        found += enumerate(operands, len(self.kind.signals))
        own = self.own_name or MEMBER
        return tuple(Input(wire, name.replace(MEMBER, own), column) for column, (wire, name) in found)

    @cached_property
    def operands(self) -> list[str]:
        """Names for the columns that follow the signals', which hold the fields of formulas."""
        counts = [(wire.signal.name, len(wire.formula.fields)) for wire in self.wires if wire.formula]
        return [f"{name}.{number}" for name, count in counts for number in range(count)]

    @cached_property
    def width(self) -> int:
        """The number of columns in a reading. Steps have one for each of the kind's signals, and no more."""
        return len(self.kind.signals) + len(self.operands)

    def widened(self, values: Floats, operands: Sequence[str], fill: float = np.nan) -> Floats:
        """Stored rows in today's columns, from a time when the kind had fewer signals, or other `operands`."""
        if values.shape[-1] == self.width and list(operands) == self.operands:
            return values
        signals = min(values.shape[-1] - len(operands), len(self.kind.signals))
        wide = np.full((*values.shape[:-1], self.width), fill, values.dtype)
        wide[..., :signals] = values[..., :signals]
        for column, name in enumerate(operands, values.shape[-1] - len(operands)):
            if name in self.operands:
                wide[..., len(self.kind.signals) + self.operands.index(name)] = values[..., column]
        return wide

    @cached_property
    def units(self) -> dict[str, str]:
        return {wire.signal.name: wire.si_unit for wire in self.wires}

    @cached_property
    def origins(self) -> dict[str, Origin]:
        return {wire.signal.name: wire.origin for wire in self.wires}

    @cached_property
    def basis(self) -> str:
        """All that the learned state depends on, as JSON. Compare a stored one with `changes_since`."""
        signals = {wire.signal.name: _meaning(wire) for wire in self.wires}
        basis = {"kind": self.kind.name, "step": self.entry.step, "signals": signals}
        operands = {"formula fields": self.operands} if self.operands else {}
        return json.dumps(basis | operands | self.settings.learning_basis(), sort_keys=True)

    def changes_since(self, basis: str) -> list[str]:
        """The settings that make what was learned under `basis` invalid. A signal that came or went is not one."""
        before, after = json.loads(basis), json.loads(self.basis)
        shared = before["signals"].keys() & after["signals"].keys()
        for each in (before, after):
            each["signals"] = {name: each["signals"][name] for name in shared}
            each.pop("formula fields", None)
        return [key for key in before | after if before.get(key) != after.get(key)]

    @staticmethod
    def operands_in(basis: str) -> list[str]:
        return json.loads(basis).get("formula fields", [])

    @cached_property
    def wirings(self) -> tuple[int, ...]:
        """A checksum of what the columns of a reading mean; then those of releases whose kind had fewer signals."""
        meanings = [(wire.signal.name, _meaning(wire)) for wire in self.wires]
        required = max((n for n, wire in enumerate(self.wires, 1) if wire.expected), default=1)
        return tuple(
            zlib.crc32(json.dumps([self.kind.name, dict(sorted(meanings[:count]))]).encode())
            for count in range(len(meanings), required - 1, -1)
        )


def _meaning(wire: Wire) -> str:
    scale, offset = wire.to_si
    derived = (" counter" if wire.source.counter else "") + (f" of {wire.formula}" if wire.formula else "")
    return f"{scale:.6g} x + {offset:.6g} {wire.si_unit or wire.unit}{derived}"


def member_name(entry: str, own_name: str) -> str:
    return f"{entry}-{own_name.strip().removeprefix(f'{entry}-')[:100]}"


def fleet_levels(topic: str) -> list[int]:
    """The levels of a topic filter that tell a fleet's members apart. Sparkplug's message type is not one."""
    levels = [i for i, level in enumerate(topic.split("/")) if level == "+"]
    return [i for i in levels if i != 2] if topic.startswith(SPARKPLUG) else levels


Report = Callable[[tuple[str, ...], str], None]


def resolve(name: str, kind: Kind, entry: Entry, zone: tzinfo) -> AssetSpec:
    """With no `signals`, every signal is looked for by its name; else the listed, required and implied ones."""
    mistakes: list[tuple[tuple[str, ...], str]] = []

    def report(path: tuple[str, ...], message: str) -> None:
        mistakes.append((path, message))

    names = [signal.name for signal in kind.signals]
    for listed in entry.signals:
        if listed not in names:
            report(("signals", listed), f"a {kind.name} has no signal '{listed}'. {nearest(listed, names)}")
    wires = _wires(name, kind, entry, report)
    _check_distinct(wires, report)

    numbers = [wire.signal.name for wire in wires] + [output.name for output in kind.outputs if output.is_number]
    for limited in entry.limits:
        if limited not in numbers:
            report(("limits", limited), f"'{limited}' is no signal or result. {nearest(limited, numbers)}")
    if entry.forecast and kind.demand is None:
        report(("forecast",), f"a {kind.name} has no load or duty to forecast")
    if (entry.forecast or not kind.has_health) and entry.step and max(entry.step, HOUR) % min(entry.step, HOUR):
        report(("step",), "forecasts are hourly, so the step must divide an hour or be whole hours")
    spec = AssetSpec(name, kind, entry, tuple(wires), zone)
    _check_fleet(spec, report)
    if mistakes:
        raise MistakeError(list(dict.fromkeys(mistakes)))
    return spec


def _check_fleet(spec: AssetSpec, report: Report) -> None:
    if spec.patterns and (spec.keys.columns.asset or any(fleet_levels(wire.topic) for wire in spec.wires)):
        report(
            ("signals",),
            "{asset} in a field names the members, so neither 'columns.asset' nor + in a topic may; # is fine",
        )
    for each in spec.inputs:
        if MEMBER in each.field and not any(map(str.isalnum, each.field.replace(MEMBER, ""))):
            report(("signals", each.wire.signal.name), "{asset} alone would fit every column; add the rest of the name")
    if spec.keys.members and not spec.is_fleet:
        report(("members",), "only a fleet has members: put {asset} in the fields, or + in the topic")


def _wires(name: str, kind: Kind, entry: Entry, report: Report) -> list[Wire]:
    settings, wires = cast(Settings, entry), []
    taken = {source.field for source in entry.signals.values()}
    for column, signal in enumerate(kind.signals):
        expected = signal.name in entry.signals or signal.name in settings.required_signals()
        is_implied = signal.name in settings.implied_signals() and signal.name not in taken
        if not (expected or is_implied or ((signal.units or signal.is_label) and not entry.signals)):
            continue
        if not expected and signal.name in settings.default_fields().values():  # such as a driver named `running`
            continue
        source = entry.signals.get(signal.name, Source())
        source = source.model_copy(update={"field": source.field or settings.default_fields().get(signal.name)})
        topic = source.topic or entry.topic or f"sensors/{name}".replace("+", "_").replace("#", "_")
        holds = (source.hold, entry.hold, _SPARKPLUG_HOLD if topic.startswith(SPARKPLUG) else 0.0)
        hold = next(hold for hold in holds if hold is not None)
        molar_mass = _molar_mass(signal, settings)
        try:
            si_unit, scale, offset = _to_si(signal, source, settings, molar_mass)
        except ValueError as error:
            report(("signals", signal.name, "unit"), str(error))
            si_unit, scale, offset = "", 1.0, 0.0
        wires.append(Wire(signal, column, source, topic, si_unit, scale, offset, hold, expected, molar_mass))
    return wires


def _molar_mass(signal: Signal, settings: Settings) -> float:
    """A stream's flow is named after the key that has its fluid."""
    fluid = getattr(settings, signal.name.removesuffix("_flow"), None)
    return MOLAR_MASSES.get(fluid.fluid, 0.0) if isinstance(fluid, Fluid) else 0.0


def _to_si(signal: Signal, source: Source, settings: Settings, molar_mass: float) -> tuple[str, float, float]:
    """The SI unit that the configured one suits, and the scale and offset to it."""
    unit = source_unit(signal, source)
    if not signal.units:
        return "", 1.0, 0.0
    known = spellings.standard(unit) if unit else "dimensionless"
    if known is None:
        number, _, rest = unit.partition(" ")
        is_scaled = spellings.standard(rest) and number.lstrip("-").replace(".", "", 1).isdecimal()
        advice = f"; write 'scale: {number}, unit: {rest}'" if is_scaled else ""
        raise ValueError(f"'{unit}' {spellings.ambiguity(unit) or f'is not a known unit{advice}'}")
    for si_unit in signal.units:
        if factors := spellings.factors(per_hour(known) if source.counter else known, si_unit, molar_mass):
            settings.check_unit(signal.name, si_unit)
            return si_unit, *factors
    if "kg/s" in signal.units and spellings.factors(per_hour(known) if source.counter else known, "mol/s"):
        raise ValueError(
            f"'{unit}' is an amount of gas, whose mass is known for the fluids air and nitrogen. For another, give "
            "its density at those conditions as 'scale', with a 'unit' such as kg/h"
        )
    takes = f"{signal.name}, which takes one like {' or '.join(signal.units)}"
    if source.counter:
        raise ValueError(f"a counter's unit is one like kWh or m3; '{unit}' per hour does not suit {takes}")
    is_register = any(spellings.factors(per_hour(known), si_unit) for si_unit in signal.units)
    advice = "; for a register, add 'counter: true'" if is_register else ""
    raise ValueError(f"'{unit}' is no unit for {takes}{advice}")


def _check_distinct(wires: list[Wire], report: Report) -> None:
    seen: dict[tuple[object, ...], str] = {}
    for wire in wires:
        reading = (wire.topic, wire.field, wire.source.scale, wire.source.offset)
        path, other = ("signals", wire.signal.name), seen.setdefault(reading, wire.signal.name)
        if other != wire.signal.name and not is_neighbours(wire.signal.name):
            report(path, f"the field '{wire.field}' is already read as {other}")
        if wire.expected and len(fleet_levels(wire.topic)) != len(fleet_levels(wires[0].topic)):
            report(path, "in a fleet, every signal's topic needs the same number of + levels")
        if wire.topic.startswith(SPARKPLUG) and (wire.topic.count("/") not in (3, 4) or "#" in wire.topic):
            report(("topic",), "a Sparkplug topic reads spBv1.0/<group>/DDATA/<node>/<device>")
