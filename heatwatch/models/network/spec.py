"""What a network is: its members, their sensors, the streams that join them, and the utilities at their ends.

Each member is an asset of its own that reads all the network's sensors, and reconciles them for itself. So no asset
waits for another, and whatever can be done with an exchanger can be done with a member.
"""

from collections.abc import Iterator
from typing import Any, Literal, NamedTuple

from heatwatch.models.core.kind import Strict
from heatwatch.models.equipment.heat_exchanger.design import Design
from heatwatch.models.equipment.heat_exchanger.spec import ExchangerSettings
from heatwatch.models.physics.fluids import Fluid

Stream = Literal["hot", "cold"]
# The signals that bear on the balances. Every member reads them, wherever they are measured.
SHARED = (
    *(f"{stream}_{what}" for stream in ("hot", "cold") for what in ("in", "out", "flow", "pressure")),
    "duty",
    "running",
)


class MemberSide(NamedTuple):
    member: str
    stream: Stream

    def __str__(self) -> str:
        return f"{self.member}.{self.stream}"


class Split(Strict):
    """Parallel branches that mix again. An empty one is a bypass."""

    branches: tuple[tuple["MemberSide | Split", ...], ...]


Path = tuple[MemberSide | Split, ...]  # in the order of flow


def sides_of(path: Path) -> Iterator[MemberSide]:
    for part in path:
        if isinstance(part, Split):
            yield from (side for branch in part.branches for side in sides_of(branch))
        else:
            yield part


class Member(Strict):
    """What its neighbours need to know of an exchanger."""

    hot: Fluid
    cold: Fluid
    arrangement: str
    shells: int
    area: float | None
    design: Design | None
    controlled: str | None

    @classmethod
    def of(cls, settings: ExchangerSettings) -> "Member":
        return cls.model_construct(**{key: getattr(settings, key) for key in cls.model_fields})

    def fluid(self, stream: str) -> Fluid:
        return self.hot if stream == "hot" else self.cold


class MemberSignal(NamedTuple):
    member: str
    signal: str
    unit: str  # SI
    column: str  # the signal under which this asset reads it
    tag: str = ""  # its field

    @property
    def name(self) -> str:
        """Among the network's."""
        return f"{self.member}.{self.signal}" if self.member else self.signal

    def __str__(self) -> str:
        return f"{self.name} ('{self.tag}')" if self.tag and self.tag != self.signal else self.name


class Utility(NamedTuple):
    """Brings a stream to its target after the last exchanger."""

    name: str
    stream: str
    heats: bool  # or cools
    outlet: float | None  # K
    price: float | None  # of a kWh that the stream takes up or gives off


class Network(Strict):
    name: str
    members: dict[str, Member]
    streams: dict[str, Path]
    sensors: tuple[MemberSignal, ...]
    utilities: tuple[Utility, ...] = ()

    @property
    def price(self) -> float:
        """Of a kWh of heat at its dearest utility; 0 if none has one."""
        return max((utility.price or 0.0 for utility in self.utilities), default=0.0)

    @property
    def is_priced(self) -> bool:
        return self.price > 0

    def paths(self) -> dict[str, Path]:
        """The streams; and for each side that none of them names, a stream of its own."""
        named = {side for path in self.streams.values() for side in sides_of(path)}
        sides = (MemberSide(member, stream) for member in self.members for stream in ("hot", "cold"))
        return self.streams | {own_stream(side): (side,) for side in sides if side not in named}


def own_stream(side: MemberSide) -> str:
    """The name of a stream that passes nothing else. No user's can be alike."""
    return f"\0{side}"


def neighbours_signal(member: str, signal: str) -> str:
    """A full stop would make it the field of a formula."""
    return f"{member.replace('.', '_')}:{signal}"


def is_neighbours(signal: str) -> bool:
    return ":" in signal


class MemberSettings(ExchangerSettings):
    """Made from an exchanger's, once the whole configuration is known."""

    network: Network
    member: str

    @property
    def is_reconciled(self) -> bool:
        return True

    def required_signals(self) -> tuple[str, ...]:
        return ()

    def implied_signals(self) -> tuple[str, ...]:
        return tuple(name for name in super().implied_signals() if name in getattr(self, "signals", ()))

    def check_unit(self, signal: str, unit: str) -> None:
        """Each has been checked at the member that lists it."""

    def learning_basis(self) -> dict[str, Any]:
        network = self.network.model_dump(mode="json", include={"members", "streams"}, exclude_defaults=True)
        sensors = [sensor.name for sensor in self.network.sensors]
        return {**super().learning_basis(), "network": {**network, "sensors": sensors}}


def network_of(settings: ExchangerSettings, units: dict[str, str]) -> tuple[Network, str]:
    """With the exchanger's name in it. One that stands alone is a network of one, and has no name."""
    if isinstance(settings, MemberSettings):
        return settings.network, settings.member
    unused = [f"{stream}_pressure" for stream in ("hot", "cold") if settings.inlet_signal(stream) == f"{stream}_in"]
    sensors = tuple(
        MemberSignal("", name, units[name], name, name) for name in SHARED if name in units and name not in unused
    )
    return Network.model_construct(name="", members={"": Member.of(settings)}, streams={}, sensors=sensors), ""
