"""A network's steps, against SciPy's matrix exponential."""

import numpy as np
import pytest
from scipy.linalg import expm

from heatwatch.models.estimators.lumped import stepping
from heatwatch.models.estimators.lumped.network import Flow, Node, Sensor, ThermalNetwork, link


def chain(size, outside):
    """A stiff chain whose first node is tied to the outside. Its terms, and A and B of dT/dt = A T + B u."""
    capacity, conductance = np.geomspace(2, 5000, size), np.linspace(1, 3, size)
    nodes = [Node(f"n{i}", capacity=capacity[i], guess_sd=1.0) for i in range(size)]
    flows, a = [Flow("n0", conductance[0], level=outside)], np.zeros((size, size))
    a[0, 0] = -conductance[0]
    for i in range(1, size):
        flows += link(f"n{i - 1}", f"n{i}", conductance[i])
        a[i - 1 : i + 1, i - 1 : i + 1] += conductance[i] * np.array([[-1, 1], [1, -1]])
    network = ThermalNetwork(nodes, [], [Sensor("first", node="n0", least_noise=0.1)])
    return network.terms(len(outside), flows, {}), a / capacity[:, None], np.eye(size)[0] * conductance[0] / capacity[0]


@pytest.mark.parametrize("size", [1, 2, 5, 7, 8])
@pytest.mark.parametrize("seconds", [0.01, 60.0, 3600.0])
def test_a_step_is_exact_for_an_input_that_changes_along_a_line(size, seconds):
    terms, a, b = chain(size, outside=np.array([10.0, 30.0]))
    start, whole = np.linspace(20, 50, size), np.zeros((size + 2, size + 2))  # then the input and its slope
    whole[:size, :size], whole[:size, size], whole[size, size + 1] = a, b, 1
    rising, held = (expm(whole * seconds) @ [*start, *inputs] for inputs in ((10, 20 / seconds), (30, 0)))
    moved = stepping.run(terms, np.array([0, seconds]), np.full((1, size), np.nan), start.copy())
    assert moved[0] == pytest.approx(rising[:size], abs=1e-3)
    assert stepping.ahead(terms, start[None], size, seconds / 6, np.array([2, 6]))[0, 1] == pytest.approx(held[:size])
