"""A network as a flow diagram: a row for each stream, in the order of flow, with parallel branches one below the other.

A member is drawn once, on the longest stream that passes it. Its other stream, if that has a name, is a row of its own
in which the member is only named. So no lines cross, whatever the network.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from heatwatch.models.network.spec import MemberSide, Network, Path, Split, Utility, sides_of
from heatwatch.monitor.config.assets import AssetSpec
from heatwatch.monitor.config.networks import network_of
from heatwatch.monitor.web.views import Card


class Stop(NamedTuple):
    """A stream's way through a member."""

    side: MemberSide
    card: Card | None  # None until it is stored
    is_repeat: bool

    @property
    def outlet(self) -> float | None:
        """°C"""
        return self.card.estimate.get(f"{self.side.stream}_out_c") if self.card else None


class Fork(NamedTuple):
    branches: list[list["Stop | Fork"]]


class StreamRow(NamedTuple):
    name: str
    tone: str  # hot or cold
    inlet: float | None  # °C
    parts: list[Stop | Fork]
    utility: Utility | None


@dataclass(frozen=True)
class Diagram:
    name: str
    streams: list[StreamRow]

    @classmethod
    def of(cls, network: Network, cards: Mapping[str, Card]) -> "Diagram":
        drawn: set[str] = set()

        def parts(path: Path) -> list[Stop | Fork]:
            found: list[Stop | Fork] = []
            for part in path:
                if isinstance(part, Split):
                    found.append(Fork([parts(branch) for branch in part.branches]))
                else:
                    found.append(Stop(part, cards.get(part.member), part.member in drawn))
                    drawn.add(part.member)
            return found

        rows, utilities = [], {each.stream: each for each in network.utilities}
        for name, path in sorted(network.streams.items(), key=lambda stream: -len(list(sides_of(stream[1])))):
            first = next(sides_of(path))
            inlet = cards[first.member].estimate.get(f"{first.stream}_in_c") if first.member in cards else None
            rows.append(StreamRow(name, first.stream, inlet, parts(path), utilities.get(name)))
        return cls(network.name, rows)


def diagrams(specs: Iterable[AssetSpec], cards: Sequence[Card]) -> list[Diagram]:
    """Of the networks that these assets are members of."""
    networks = {network.name: network for spec in specs if (network := network_of(spec))}
    by_name = {card.name: card for card in cards} if networks else {}
    return [Diagram.of(network, by_name) for network in networks.values()]
