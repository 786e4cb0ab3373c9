"""A lumped network, such as one of heat capacities and conductances, whose terms have uncertain multipliers.

    C_i dT_i/dt = Σ rate · exp(Σ ±feature · parameter) · (level + T_other + own · T_i)

The sum runs over the flows into node i. A kind describes its network by names, and here it becomes arrays.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Annotated, Literal, NamedTuple

import numpy as np

from heatwatch.models.core.kind import Floats
from heatwatch.models.numerics.compiled import Array, Matrix

NONE = -1  # in an array of places in the state


@dataclass(frozen=True)
class Parameter:
    """The logarithm of a multiplier, an exponent, or a sensor's offset.

    Its role says when it may move:
    - `learned`: in the baseline and after it, so that it follows into new circumstances;
    - `final`: in the baseline alone, since what the model lacks would move it later, and hide some wear;
    - `fixed`: only when the reference is corrected;
    - `wear`: after the baseline, in which it is 0 by definition;
    - `passing`: at any time, and it fades over its `memory`, as a cloud does.
    """

    name: str
    prior_sd: float = 0.0
    _: KW_ONLY
    mean: float = 0.0
    role: Literal["learned", "final", "fixed", "wear", "passing"] = "learned"
    memory: float = math.inf  # s


@dataclass(frozen=True)
class Node:
    """A store of heat, or of anything else that flows. Its capacity is in J/K, or in the like unit."""

    name: str
    _: KW_ONLY
    capacity: float
    by: str = ""  # the parameters that multiply its capacity
    guess_sd: float  # of a first guess
    process_noise: float = 0.0  # what the model leaves out, per root second; commissioning rescales it
    seen_by: str = ""  # the signal whose innovations do that, if not the first sensor's


@dataclass(frozen=True)
class Sensor:
    """A signal that reads one node, plus any offset."""

    signal: str
    _: KW_ONLY
    node: str
    least_noise: float  # standard deviation
    offset: str = ""  # a parameter
    follows: str = ""  # the node that `node` lags behind
    needs: str = ""  # another signal, without which it tells nothing
    shows: tuple[str, ...] = ()  # constants that stay at their prior means without it
    # Noise that is added on purpose, times root s, so that the filter goes by slow balances. Quick movements mislead
    # it where a controller answers within the step.
    inflation: float = 0.0


class Flow(NamedTuple):
    """One term of the module's equation. With a minus in front, a parameter in `by` divides."""

    node: str
    rate: Floats | float
    by: str = ""
    level: Floats | float = 0.0
    other: str = ""
    own: float = -1.0


def source(node: str, power: Floats | float, by: str = "") -> Flow:
    """W that do not depend on any node."""
    return Flow(node, power, by, level=1.0, own=0.0)


def link(a: str, b: str, conductance: Floats | float, by: str = "") -> tuple[Flow, Flow]:
    """conductance (T_b - T_a) into `a`, and the reverse into `b`; in W/K."""
    return Flow(a, conductance, by, other=b), Flow(b, conductance, by, other=a)


_MOST_FACTORS = 8
_WIRING = np.dtype(
    [
        ("node", "i8"),
        ("other", "i8"),
        ("own", "f8"),
        ("capacity", "f8"),
        ("count", "i8"),  # of the parameters that multiply it, with those that divide it through the capacity
        ("factors", "i8", (_MOST_FACTORS,)),
        ("signs", "f8", (_MOST_FACTORS,)),
    ]
)
_SENSED = np.dtype([("node", "i8"), ("offset", "i8"), ("follows", "i8")])
Sensed = Annotated[np.ndarray, Array(_SENSED)]


class FlowTerms(NamedTuple):
    """A network's flows at each step."""

    wiring: Annotated[np.ndarray, Array(_WIRING)]  # a record for each flow
    rate: Matrix  # per flow and step
    level: Matrix
    feature: Matrix  # per element of the state and step


class ThermalNetwork:
    """A filter's state holds the nodes, then the parameters. `at` gives the place of each."""

    def __init__(self, nodes: Sequence[Node], parameters: Sequence[Parameter], sensors: Sequence[Sensor]) -> None:
        self.nodes, self.parameters, self.sensors, self.size = nodes, parameters, sensors, len(nodes)
        self.names = [node.name for node in nodes] + [each.name for each in parameters]
        self.at = {name: place for place, name in enumerate(self.names)}
        self.signals = [sensor.signal for sensor in sensors]
        self.prior_sd = np.array([node.guess_sd for node in nodes] + [each.prior_sd for each in parameters])
        self.mean = np.array([0.0] * self.size + [each.mean for each in parameters])
        self.memory = np.array([math.inf] * self.size + [each.memory for each in parameters])
        self.roles = np.array(["node"] * self.size + [each.role for each in parameters])
        self.is_wear = self.roles == "wear"
        self.seen_by = np.array([self.signals.index(node.seen_by or self.signals[0]) for node in nodes])
        self.process_variance = np.array([node.process_noise**2 for node in nodes])
        places = [(self.at[s.node], self.at.get(s.offset, NONE), self.at[s.follows or s.node]) for s in sensors]
        self.sensed = np.array(places, _SENSED)
        self._wirings: dict[tuple[tuple[str, str, str, float], ...], np.ndarray] = {}

    def terms(self, count: int, flows: Sequence[Flow], features: Mapping[str, Floats]) -> FlowTerms:
        """For `count` steps. A parameter with a feature is an exponent: with ln flow, it gives a power of the flow."""
        rate, level = np.empty((2, len(flows), count))
        for m, flow in enumerate(flows):
            rate[m], level[m] = flow.rate, flow.level
        feature = np.ones((len(self.names), count))
        for name, values in features.items():
            feature[self.at[name]] = values
        shape = tuple((flow.node, flow.other, flow.by, flow.own) for flow in flows)
        if shape not in self._wirings:
            self._wirings[shape] = self._wire(flows)
        return FlowTerms(self._wirings[shape], rate, level, feature)

    def unseen(self, signals: Collection[str]) -> list[str]:
        """The constants that these signals do not show."""
        return [name for sensor in self.sensors if sensor.signal not in signals for name in sensor.shows]

    def powers(self, by: str) -> Floats:
        """The weights on a state whose sum is the logarithm of this product."""
        weights = np.zeros(len(self.names))
        for name in by.split():
            weights[self.at[name.lstrip("-")]] += -1 if name.startswith("-") else 1
        return weights

    def multiplier(self, states: Floats, by: str, features: Mapping[str, Floats] | None = None) -> Floats:
        """The product of these parameters, for one state or for a row of each step."""
        features = features or {}
        return np.exp(sum(states[..., self.at[name]] * features.get(name, 1.0) for name in by.split()))

    def _wire(self, flows: Sequence[Flow]) -> np.ndarray:
        wiring = np.zeros(len(flows), _WIRING)
        for wire, flow in zip(wiring, flows, strict=True):
            node = self.nodes[self.at[flow.node]]
            powers = self.powers(flow.by) - self.powers(node.by)
            factors = np.flatnonzero(powers)
            wire["node"], wire["other"] = self.at[flow.node], self.at.get(flow.other, NONE)
            wire["own"], wire["capacity"], wire["count"] = flow.own, node.capacity, len(factors)
            wire["factors"][: len(factors)], wire["signs"][: len(factors)] = factors, powers[factors]
        return wiring
