"""A load has no health. It passes its mean on, for the forecaster that every kind can have."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from heatwatch.models.core.kind import (
    COMMON_OUTPUTS,
    Finding,
    Floats,
    Kind,
    Model,
    Output,
    Plan,
    Plot,
    Settings,
    Setup,
    Signal,
    Status,
    Steps,
)
from heatwatch.models.core.units import ZERO_CELSIUS


class LoadSettings(Settings):
    def required_signals(self) -> tuple[str, ...]:
        return ("load",)

    def learning_basis(self) -> dict[str, Any]:
        return {}


class LoadWatch:
    state = None
    learns_at = math.inf

    def update(self, steps: Steps) -> tuple[Floats, list[Finding]]:
        load, temperature = steps.mean.T
        status, none = np.where(np.isnan(load), Status.NO_DATA, Status.OK), np.full(len(load), np.nan)
        return np.column_stack([status, none, none, load, temperature - ZERO_CELSIUS]), []

    def serviced(self, time: float, relearn: bool) -> list[Finding]:
        return []

    def rewind(self) -> None:
        pass

    def notes(self) -> list[str]:
        return []


def _build(settings: LoadSettings, setup: Setup, stored: Callable[[type], Any]) -> Model:
    return LoadWatch()


def _simulate(settings: LoadSettings, units: dict[str, str], plan: Plan) -> dict[str, Floats]:
    from heatwatch.models.equipment.load.simulator import simulate

    return simulate(plan)


def _inspect(settings: LoadSettings, units: dict[str, str], readings: Floats) -> list[str]:
    load = readings[~np.isnan(readings[:, 0]), 0]
    if len(load) > 48 and (np.diff(load) >= 0).all() and load[-1] > load[0]:
        return ["load never falls, like an energy counter; it must be a power"]
    return []


LOAD = Kind(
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
    build=_build,
    simulate=_simulate,
    inspect=_inspect,
    has_health=False,
    demand="load_w",
    weather="temperature_c",
)
