"""The declaration of `load`."""

from typing import Any

from heatwatch.models.core.kind import (
    COMMON_OUTPUTS,
    Output,
    Plot,
    Settings,
    Signal,
    Spec,
)


class LoadSettings(Settings):
    def required_signals(self) -> tuple[str, ...]:
        return ("load",)

    def learning_basis(self) -> dict[str, Any]:
        return {}


SPEC = Spec(
    name="load",
    settings=LoadSettings,
    signals=(
        Signal("load", "Power", ("W",), "W", -1e13, 1e13),
        Signal("temperature", "Outside air", ("K",), "degC", 180.0, 340.0),
    ),
    outputs=(
        *COMMON_OUTPUTS,
        Output("load_w", "Load", "The step's mean", "W"),
        Output("temperature_c", "Temperature", "Of the outside air", "°C"),
    ),
    headlines=("load_w",),
    plots=(Plot("Load", ("load_w",)), Plot("Outside temperature", ("temperature_c",))),
    has_health=False,
    demand="load_w",
    weather="temperature_c",
)
