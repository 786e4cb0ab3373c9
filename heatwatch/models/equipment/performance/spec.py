"""The declaration of `performance`."""

from collections.abc import Callable
from typing import Any, Literal

import numpy as np
from pydantic import Field

from heatwatch.models.core.kind import (
    COMMON_OUTPUTS,
    TREND_OUTPUTS,
    Floats,
    Kind,
    Model,
    Output,
    Plan,
    Plot,
    Settings,
    Setup,
    Signal,
)

MOST_DRIVERS = 6
OUTPUTS = (
    *COMMON_OUTPUTS,
    Output("target", "Measured", "The step's mean, in the signal's own unit"),
    Output("expected", "If healthy", "What the baseline would have given with these drivers"),
    Output("cusum", "CUSUM", "Evidence of degradation; the alert is raised at 1"),
    *TREND_OUTPUTS,
)


class PerformanceSettings(Settings):
    worse: Literal["higher", "lower"] = Field(description="Which way the target moves as the equipment degrades")
    drivers: list[str] = Field([], max_length=MOST_DRIVERS, description="The fields that the target should follow")

    def required_signals(self) -> tuple[str, ...]:
        return ("target", *self.default_fields())

    def default_fields(self) -> dict[str, str]:
        return {f"driver_{number}": field for number, field in enumerate(self.drivers, 1)}

    def learning_basis(self) -> dict[str, Any]:
        return {**super().learning_basis(), "worse": self.worse, "drivers": self.drivers}


def _build(settings: PerformanceSettings, setup: Setup, stored: Callable[[type], Any]) -> Model:
    from heatwatch.models.equipment.performance.watch import PerformanceState, PerformanceWatch

    return PerformanceWatch(settings, setup, stored(PerformanceState) or PerformanceState())


def _simulate(settings: PerformanceSettings, units: dict[str, str], plan: Plan) -> dict[str, Floats]:
    from heatwatch.models.equipment.performance.simulator import simulate

    return simulate(settings, plan)


def _inspect(settings: PerformanceSettings, units: dict[str, str], readings: Floats) -> list[str]:
    return [] if np.any(readings[:, 0] > 0) else ["target is never above 0, so it has no relative loss"]


PERFORMANCE = Kind(
    name="performance",
    settings=PerformanceSettings,
    signals=(
        Signal("target", "What should follow the drivers", (), "", -1e15, 1e15),
        *(
            Signal(f"driver_{n + 1}", "One of `drivers`", (), "", -1e15, 1e15, is_usual=False)
            for n in range(MOST_DRIVERS)
        ),
    ),
    outputs=OUTPUTS,
    headlines=("limit_time", "target", "expected", "limit_time_lower", "limit_time_upper"),
    plots=(
        Plot("Measured, and if healthy", ("target", "expected")),
        Plot("Evidence of degradation", ("cusum",), (("alert", 1.0),)),
    ),
    build=_build,
    simulate=_simulate,
    inspect=_inspect,
    wear_alerts=("degradation",),
)
