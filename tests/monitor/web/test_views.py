import pytest

from heatwatch.monitor.engine.alerts import AlertBook
from heatwatch.monitor.web.views import card


@pytest.mark.parametrize(
    ("health", "health_sd", "cusum", "verdict"),
    [
        (0.99, 0.01, 0.1, "Healthy"),
        (0.97, 0.01, 0.6, "Possible loss"),
        (0.85, 0.01, 0.0, "Possible loss"),
        (0.85, 0.10, 0.0, "Healthy"),  # too vague to doubt
    ],
)
def test_an_asset_with_no_alert_is_not_called_healthy_against_the_evidence(health, health_sd, cusum, verdict):
    estimate = {"health": health, "health_sd": health_sd, "cusum": cusum}
    assert card("heat_exchanger", AlertBook("hx"), 1, "ok", estimate)["verdict"] == verdict
