"""Entries under `networks`, checked against the assets. Each member then reads the sensors of all the others too."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, cast

from heatwatch.models.equipment.heat_exchanger.spec import STREAMS, ExchangerSettings
from heatwatch.models.network import spec as networks
from heatwatch.models.network.spec import (
    Member,
    MemberSide,
    MemberSignal,
    Network,
    Path,
    Split,
    Stream,
    Utility,
    sides_of,
)
from heatwatch.models.registry import is_exchanger, member_kind
from heatwatch.monitor.config.assets import AssetSpec, MistakeError, resolve
from heatwatch.monitor.config.keys.entry import Source, entry_type
from heatwatch.monitor.config.keys.network import NetworkKeys
from heatwatch.monitor.config.wires import Wire
from heatwatch.monitor.errors import excerpt, nearest

Location = tuple[str | int, ...]
Report = Callable[[Location, str], None]
_MOST_MEMBERS = 40
# Each member reads its neighbours' messages and rows by its own.
_NETWORK_WIDE = ("time", "decimal", "step", "bridge", "columns", "where", "encoding")


def network_of(spec: AssetSpec) -> Network | None:
    return spec.entry.network if isinstance(spec.entry, networks.MemberSettings) else None


def own_wires(spec: AssetSpec) -> list[Wire]:
    """Without those by which a member reads its neighbours' sensors."""
    return [wire for wire in spec.wires if network_of(spec) is None or not networks.is_neighbours(wire.signal.name)]


def joined(assets: Mapping[str, AssetSpec], entries: Mapping[str, NetworkKeys], report: Report) -> dict[str, AssetSpec]:
    """The assets, with each network's members in their new form."""
    found, taken = dict(assets), dict[MemberSide, tuple[str, str]]()
    for name, keys in entries.items():
        reader = _Reader(name, assets, taken)
        network = reader.network(keys)
        for where, message in reader.mistakes:
            report(where, message)
        for member in network.members if not reader.mistakes else ():
            try:
                found[member] = _as_member(assets, network, member)
            except MistakeError as error:
                report(("assets", member), str(error))
    return found


class _Reader:
    def __init__(self, name: str, assets: Mapping[str, AssetSpec], taken: dict[MemberSide, tuple[str, str]]) -> None:
        """`taken` has the network and stream of each side that has been named so far."""
        self.name, self.assets, self.taken = name, assets, taken
        self.mistakes: list[tuple[Location, str]] = []

    def network(self, keys: NetworkKeys) -> Network:
        where: Location = ("networks", self.name)
        streams = {name: self._stream((*where, "streams", name), name, parts) for name, parts in keys.streams.items()}
        names = {side.member for path in streams.values() for side in sides_of(path)}
        specs = [spec for name, spec in self.assets.items() if name in names]
        if len(specs) > _MOST_MEMBERS:
            self._refuse(where, f"a network may have {_MOST_MEMBERS} members; split it where a stream is measured")
        for spec in specs[1:]:
            for key in (key for key in _NETWORK_WIDE if getattr(spec.entry, key) != getattr(specs[0].entry, key)):
                self._refuse(("assets", spec.name, key), f"'{key}' must be as for {specs[0].name}, in the same network")
        sensors = [
            MemberSignal(spec.name, wire.signal.name, wire.si_unit, "", wire.field)
            for spec in specs
            for wire in _listed(spec)
            if wire.signal.name in networks.SHARED
        ]
        if not (sensors or self.mistakes):
            self._refuse(where, "none of its members lists any 'signals'")
        utilities = self._utilities((*where, "utilities"), keys, streams)
        return Network.model_construct(
            name=self.name,
            members={spec.name: Member.of(cast(ExchangerSettings, spec.settings)) for spec in specs},
            streams=streams,
            sensors=tuple(sensors),
            utilities=(*utilities, *_held_by_utilities(specs, streams, utilities)),
        )

    def _refuse(self, where: Location, message: str) -> None:
        self.mistakes.append((where, message))

    def _stream(self, where: Location, name: str, parts: list[Any]) -> Path:
        earlier, path = len(self.mistakes), self._path(where, name, parts)
        sides = list(sides_of(path))
        if not sides and len(self.mistakes) == earlier:
            self._refuse(where, "a stream needs at least one side, such as [E1.cold]")
        fluids = [getattr(self.assets[side.member].settings, side.stream) for side in sides]
        for side, fluid in zip(sides, fluids, strict=True):
            if fluid != fluids[0]:
                self._refuse(("assets", *side), f"{name} also passes {sides[0]}, so both need the same fluid")
            elif fluid.changes_phase and len(sides) > 1:
                self._refuse(where, f"{side} is {fluid.fluid}, so it cannot share a stream; leave it out")
        return path

    def _path(self, where: Location, stream: str, parts: list[Any]) -> Path:
        found: list[MemberSide | Split | None] = []
        for i, part in enumerate(parts):
            if not isinstance(part, list):
                found.append(self._side((*where, i), stream, part))
            elif len(part) < 2:
                self._refuse((*where, i), "an inner list is parallel branches, so it needs two or more; [] is a bypass")
            else:
                branches = [each if isinstance(each, list) else [each] for each in part]
                paths = tuple(self._path((*where, i, k), stream, branch) for k, branch in enumerate(branches))
                found.append(Split.model_construct(branches=paths))
        return tuple(part for part in found if part is not None)

    def _side(self, where: Location, stream: str, text: object) -> MemberSide | None:
        member, _, which = str(text).rpartition(".")
        side, spec = MemberSide(member, cast(Stream, which)), self.assets.get(member)
        elsewhere = next((place[0] for other, place in self.taken.items() if other.member == member), self.name)
        if spec is None or which not in STREAMS:
            sides = [
                f"{name}.{each}" for name, one in self.assets.items() if is_exchanger(one.kind) for each in STREAMS
            ]
            self._refuse(where, f"there is no side '{excerpt(text)}'. {nearest(text, sides)}".rstrip())
        elif not is_exchanger(spec.kind) or spec.is_fleet:
            self._refuse(where, f"{member} is a {'fleet' if spec.is_fleet else spec.kind.name}, not one heat_exchanger")
        elif elsewhere != self.name:
            self._refuse(where, f"{member} is in the network {elsewhere} already; make one network of the two")
        elif side in self.taken and self.taken[side][1] == stream:
            self._refuse(where, f"{stream} passes {side} twice, which makes a loop; cut a circuit open at its pump")
        elif side in self.taken:
            self._refuse(where, f"{side} carries {self.taken[side][1]} already")
        else:
            self.taken[side] = self.name, stream
            return side
        return None

    def _utilities(self, where: Location, keys: NetworkKeys, streams: Mapping[str, Path]) -> list[Utility]:
        found: list[Utility] = []
        for name, each in keys.utilities.items():
            if each.stream not in streams:
                problem = f"there is no stream '{excerpt(each.stream)}'. {nearest(each.stream, streams)}"
                self._refuse((*where, name, "stream"), problem)
            elif twin := next((other for other in found if other.stream == each.stream), None):
                self._refuse((*where, name, "stream"), f"{each.stream} ends at {twin.name} already")
            elif sides := list(sides_of(streams[each.stream])):
                price = each.energy_price and each.energy_price / each.efficiency
                found.append(Utility(name, each.stream, sides[-1].stream == "cold", each.outlet, price))
        return found


def _held_by_utilities(
    specs: Sequence[AssetSpec], streams: Mapping[str, Path], utilities: Sequence[Utility]
) -> Iterator[Utility]:
    """A member that holds its outlet makes up for those before it, with steam or water that is paid for.

    That is at its own `energy_price`, or else at that of the utility on the stream that it holds.
    """
    carried = {side: name for name, path in streams.items() for side in sides_of(path)}
    for spec in specs:
        settings = cast(ExchangerSettings, spec.settings)
        hot, cold = MemberSide(spec.name, "hot"), MemberSide(spec.name, "cold")
        heats = settings.controlled == "cold_out"
        driving, held = (hot, cold) if heats else (cold, hot)
        if not settings.controlled or driving in carried:
            continue
        prices = (each.price for each in utilities if each.stream == carried.get(held))
        if price := settings.energy_price or next(prices, 0):
            yield Utility(spec.name, networks.own_stream(driving), heats, None, price)


def _listed(spec: AssetSpec) -> list[Wire]:
    return [wire for wire in spec.wires if wire.signal.name in spec.entry.signals]


def _as_member(assets: Mapping[str, AssetSpec], network: Network, name: str) -> AssetSpec:
    """A field that several members list is read once."""
    own = assets[name]
    sources = {wire.signal.name: _spelt_out(own, wire) for wire in _listed(own)}
    columns = {_reading(own, wire): wire.signal.name for wire in _listed(own)}
    signals, sensors, owners = [], [], dict[str, tuple[str, ...]]()
    for sensor in network.sensors:
        spec = assets[sensor.member]
        wire = next(wire for wire in spec.wires if wire.signal.name == sensor.signal)
        if (reading := _reading(spec, wire)) not in columns:
            columns[reading] = column = networks.neighbours_signal(sensor.member, sensor.signal)
            sources[column] = _spelt_out(spec, wire)
            signals.append(replace(wire.signal, name=column, description=f"{sensor.signal} of {sensor.member}"))
        sensors.append(sensor._replace(column=columns[reading]))
        owners[columns[reading]] = (*owners.get(columns[reading], ()), sensor.member)
    kind = member_kind(tuple(signals))
    keys: dict[str, Any] = vars(own.entry) | {"signals": sources, "member": name}
    keys["network"] = network.model_copy(update={"sensors": tuple(sensors)})
    if network.is_priced:
        keys |= {"energy_price": network.price, "loss_price": None}
    entry = entry_type(kind).model_construct({*own.entry.model_fields_set, "network", "member"}, **keys)
    spec = resolve(name, kind, entry, own.zone)
    return replace(spec, wires=tuple(replace(w, owners=owners.get(w.signal.name, (name,))) for w in spec.wires))


def _reading(spec: AssetSpec, wire: Wire) -> tuple[object, ...]:
    """A field that only has its signal's name is each member's own."""
    return wire.topic, wire.field, wire.source.scale, wire.source.offset, wire.field == wire.signal.name and spec.name


def _spelt_out(spec: AssetSpec, wire: Wire) -> Source:
    """With all that it took from its entry."""
    field, quality = None if wire.source.formula else wire.field, wire.source.quality or spec.keys.quality
    return wire.source.model_copy(update={"field": field, "topic": wire.topic, "hold": wire.hold, "quality": quality})
