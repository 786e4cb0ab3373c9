"""A forecaster on the duty or load of any kind."""

from dataclasses import dataclass

import numpy as np

from heatwatch.models.core.kind import Finding, Floats, Status
from heatwatch.models.core.units import ZERO_CELSIUS
from heatwatch.models.forecasting.forecaster import Forecast, Forecaster, ForecasterState
from heatwatch.models.forecasting.settings import ForecastSettings
from heatwatch.monitor.config.assets import AssetSpec


@dataclass
class Forecasting:
    basis: str  # the settings that its state depends on
    state: ForecasterState

    @classmethod
    def continued(cls, stored: "Forecasting | None", spec: AssetSpec) -> "Forecasting | None":
        """What was stored, unless the configuration has left it behind."""
        if spec.forecast is None:
            return None
        basis = f"{spec.forecast.horizon:g} {spec.forecast.mfblp}"
        is_valid = stored is not None and stored.basis == basis
        return stored if is_valid else cls(basis, ForecasterState.new(spec.forecast))

    def update(
        self, spec: AssetSpec, step: float, time: Floats, results: Floats
    ) -> tuple[list[Forecast], list[Finding]]:
        names, status = [output.name for output in spec.kind.outputs], results[:, 0]
        load = results[:, names.index(spec.kind.demand or "")]
        load = np.where(status == Status.EXCLUDED, np.nan, np.where(status == Status.IDLE, 0.0, load))
        air = results[:, names.index(spec.kind.weather)] if spec.kind.weather else np.full(len(time), np.nan)
        settings = spec.forecast or ForecastSettings()
        settings = settings.model_copy(update={"longest_rest": longest_rest(spec)})
        is_heard = status != Status.NO_DATA if settings.longest_rest else slice(None)
        forecaster = Forecaster(
            settings, spec.zone, step, self.state, spec.weather, is_vehicle=spec.kind.longest_rest > 0
        )
        return forecaster.update(time[is_heard], load[is_heard], air[is_heard] + ZERO_CELSIUS)

    def notes(self, spec: AssetSpec) -> list[str]:
        """Where the site has weather forecasts, and the latest forecast of the load had to do without."""
        if not spec.weather or self.state.expected_air is not None or not self.state.hour:
            return []
        return [
            "There is no recent weather forecast, or its times lie more than 6 h apart. So the load's forecast assumes "
            "that the last day's weather repeats, and its interval is wider."
        ]


def longest_rest(spec: AssetSpec) -> float:
    """s of silence that still mean no load."""
    given = spec.forecast.longest_rest if spec.forecast else None
    return spec.kind.longest_rest if given is None else given
