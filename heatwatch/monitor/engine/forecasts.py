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
        return stored if is_valid else cls(basis, ForecasterState.new(spec.forecast, spec.kind.weather is not None))

    def update(
        self, spec: AssetSpec, step: float, time: Floats, results: Floats
    ) -> tuple[list[Forecast], list[Finding]]:
        names = [output.name for output in spec.kind.outputs]
        load = np.where(results[:, 0] == Status.IDLE, 0.0, results[:, names.index(spec.kind.demand or "")])
        weather = results[:, names.index(spec.kind.weather)] if spec.kind.weather else np.full(len(time), np.nan)
        forecaster = Forecaster(spec.forecast or ForecastSettings(), spec.zone, step, self.state)
        return forecaster.update(time, load, weather + ZERO_CELSIUS)
