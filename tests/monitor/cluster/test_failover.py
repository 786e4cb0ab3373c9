import pytest

from tests.support.failover import kill_in_turn

pytestmark = pytest.mark.timeout(1200)  # it may have to wait for its turn at Kafka


def test_killing_a_worker_and_the_bridge_leaves_the_results_of_a_replay(cluster, endpoints):
    """`benchmarks.cluster` does the same with 200 assets."""
    _, alerts = kill_in_turn(cluster, endpoints, 21)
    assert alerts >= 5
