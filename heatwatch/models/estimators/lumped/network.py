"""A lumped network, such as one of heat capacities and conductances, whose terms have uncertain multipliers.

A kind describes its network in words. Here it becomes arrays, on which `stepping` works.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from heatwatch.models.core.kind import Floats


class Parameter(NamedTuple):
    """The logarithm of a multiplier, an exponent, or a sensor's offset."""

    name: str
    prior: float  # standard deviation; 0 for wear, which is 0 in the baseline by definition
    mean: float = 0.0
    memory: float = math.inf  # s; if finite it comes and goes, as a cloud does
    is_final: bool = False  # after the baseline: what the model lacks would move it, and some wear along with it
    is_fixed: bool = False  # with a prior of 0, and no wear


class Node(NamedTuple):
    name: str
    capacity: float
    by: str  # the parameters that multiply its capacity
    unsure: float  # standard deviation of a first guess
    noise: float = 0.0  # what the model leaves out, per root second; commissioning rescales it
    seen_by: int = 0  # the sensor whose errors do that


class Sensor(NamedTuple):
    signal: int
    node: str
    least_noise: float
    offset: str = ""  # a parameter
    follows: str = ""  # the node that `node` lags behind
    # Noise that is only pretended, times root s, so that the filter goes by slow balances. Quick movements mislead
    # it where a controller answers within the step.
    blur: float = 0.0


class Flow(NamedTuple):
    """Into `node` goes `rate (level + other + own node)`, times the exponential of each parameter in `by`."""

    node: str
    rate: Floats | float
    by: str = ""  # with a minus in front, a parameter divides
    level: Floats | float = 0.0
    other: str = ""
    own: float = -1.0


def source(node: str, power: Floats | float, by: str = "") -> Flow:
    return Flow(node, power, by, 1.0, own=0.0)


def link(a: str, b: str, conductance: Floats | float, by: str = "") -> tuple[Flow, Flow]:
    return Flow(a, conductance, by, other=b), Flow(b, conductance, by, other=a)


class Terms(NamedTuple):
    """A network's flows at each step, each over its node's capacity."""

    ends: np.ndarray  # per flow: its node, and the other one or -1
    own: Floats
    powers: Floats  # per flow and parameter
    rate: Floats  # per step and flow
    level: Floats
    feature: Floats  # per step and parameter: what it multiplies in the exponent


@dataclass
class Network:
    """A filter's state holds the nodes, then the parameters."""

    nodes: tuple[Node, ...]
    parameters: tuple[Parameter, ...]
    sensors: tuple[Sensor, ...]

    def __post_init__(self) -> None:
        self.size = len(self.nodes)
        self.at = {each[0]: i for i, each in enumerate((*self.nodes, *self.parameters))}
        self.prior = np.array([*(node.unsure for node in self.nodes), *(each.prior for each in self.parameters)])
        self.mean = np.array([0.0] * self.size + [each.mean for each in self.parameters])
        self.memory = np.array([math.inf] * self.size + [each.memory for each in self.parameters])
        self.is_wear = np.array([False] * self.size + [not (each.prior or each.is_fixed) for each in self.parameters])
        self.is_constant = (np.arange(len(self.at)) >= self.size) & (self.prior > 0) & np.isinf(self.memory)
        self.sensed = np.array(
            [[self.at.get(name, -1) for name in (s.node, s.offset, s.follows or s.node)] for s in self.sensors]
        )
        self._shapes: dict[tuple[tuple[str, str, str, float], ...], tuple[np.ndarray, Floats, Floats]] = {}

    def terms(self, count: int, flows: Sequence[Flow], features: dict[str, Floats]) -> Terms:
        """For `count` steps. A parameter with a feature is an exponent: with ln flow, it gives a power of the flow."""
        rate, level = np.empty((2, count, len(flows)))
        for m, flow in enumerate(flows):
            rate[:, m], level[:, m] = flow.rate / self.nodes[self.at[flow.node]].capacity, flow.level
        feature = np.ones((count, len(self.parameters)))
        for name, values in features.items():
            feature[:, self.at[name] - self.size] = values
        shape = tuple((flow.node, flow.other, flow.by, flow.own) for flow in flows)
        if shape not in self._shapes:
            ends = np.array([[self.at[flow.node], self.at.get(flow.other, -1)] for flow in flows])
            powers = [self.powers(flow.by) - self.powers(self.nodes[self.at[flow.node]].by) for flow in flows]
            self._shapes[shape] = ends, np.array([flow.own for flow in flows]), np.array(powers)[:, self.size :].copy()
        return Terms(*self._shapes[shape], rate, level, feature)

    def inflow(self, terms: Terms, states: Floats, node: str) -> Floats:
        """The sum of the flows into a node, at each step."""
        i, total = self.at[node], np.zeros(len(states))
        for m in np.flatnonzero(terms.ends[:, 0] == i):
            powers = np.append(np.zeros(self.size), terms.powers[m]) + self.powers(self.nodes[i].by)
            exponent = sum(powers[j] * terms.feature[:, j - self.size] * states[:, j] for j in np.flatnonzero(powers))
            other = states[:, terms.ends[m, 1]] if terms.ends[m, 1] >= 0 else 0.0
            total += terms.rate[:, m] * np.exp(exponent) * (terms.level[:, m] + other + terms.own[m] * states[:, i])
        return total * self.nodes[i].capacity

    def powers(self, by: str) -> Floats:
        """The weights on a state whose sum is the logarithm of this product."""
        weights = np.zeros(len(self.at))
        for name in by.split():
            weights[self.at[name.lstrip("-")]] += -1 if name.startswith("-") else 1
        return weights

    def multiplier(self, states: Floats, by: str) -> Floats:
        """Summed row by row, so that no split into batches changes the rounding."""
        return np.exp(np.cumsum(states * self.powers(by), axis=-1)[..., -1])
