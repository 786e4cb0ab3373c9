"""The estimator of a user's own kind, whose indices and drivers are the logarithms of formulas."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from heatwatch.models.core.kind import Flags, Floats, Settings, Setup, Spec, Steps
from heatwatch.models.core.table import Table
from heatwatch.models.estimators.batch import Batch
from heatwatch.models.estimators.indices import Followed, Index, slope
from heatwatch.models.estimators.steady.estimator import SteadyEstimator, StepIndices

_LEAST_SD = 0.008  # as a turbine's efficiency has, in our plant
_EXPONENT_SD = 0.5  # an efficiency seldom follows a driver by a higher power


@dataclass(frozen=True, kw_only=True)
class Formulas:
    load: str  # the signal that shows it working
    indicators: Mapping[str, Callable[[dict[str, Floats], Any], Floats]]
    drivers: Mapping[str, Callable[[dict[str, Floats], Any], Floats]]


class FormulaEstimator(SteadyEstimator):
    def __init__(
        self, formulas: Formulas, spec: Spec, settings: Settings, setup: Setup, totals: dict[str, float]
    ) -> None:
        super().__init__(spec, settings, setup, totals)
        self.formulas, slopes = formulas, dict.fromkeys(formulas.drivers, slope(0.0, _EXPONENT_SD))
        self.indices = [
            Index(name, label=f"the {name.replace('_', ' ')}", least_sd=_LEAST_SD, slopes=slopes)
            for name in formulas.indicators
        ]

    def load(self, steps: Steps) -> tuple[Floats, Floats]:
        column = self.signal_names.index(self.formulas.load)
        return steps.mean[:, column], steps.spread[:, column]

    def measure(self, readings: Table, has: Flags) -> StepIndices:
        indices, drivers = (
            self._evaluate(each, readings) for each in (self.formulas.indicators, self.formulas.drivers)
        )
        return StepIndices({n: np.log(v) for n, v in indices.items()}, {n: np.log(v) for n, v in drivers.items()})

    def show(self, batch: Batch) -> None:
        batch.out.update(self._evaluate(self.formulas.indicators, self.named(batch.steps)))

    def report(self, readings: Table, has: Flags, followed: Mapping[str, Followed], out: Table) -> None:
        for fault in self.faults:
            out[f"{fault.index}_health"] = np.exp(-fault.sign * followed[fault.index].level)

    def _evaluate(self, formulas: Mapping[str, Callable[..., Floats]], readings: Table) -> dict[str, Floats]:
        found = {}
        for name, formula in formulas.items():
            values = np.empty(len(readings))
            try:
                with np.errstate(all="ignore"):
                    values[:] = formula(dict(zip(readings.names, readings.values.T.copy(), strict=True)), self.settings)
            except Exception as error:  # a user's mistake costs one asset its estimates, and stops nothing else
                raise ValueError(f"the formula of {name} raised {error!r}") from error
            found[name] = np.where(np.isfinite(values), values, np.nan)
        return found
