"""Watches a user's indicators as those of a plant are watched."""

from collections.abc import Mapping, Sequence

import numpy as np

from heatwatch.models.core.kind import Flags, Floats, Settings, Setup, Signal, Steps
from heatwatch.models.equipment.own.spec import Formula, Indicator
from heatwatch.models.estimation.indices import Index
from heatwatch.models.estimation.steady import Measured, SteadyState, SteadyWatch, Tracked

_FIRST = 8  # column, after the common ones and the verdict's


class OwnWatch(SteadyWatch):
    settling = 0.0

    def __init__(
        self,
        settings: Settings,
        setup: Setup,
        state: SteadyState,
        signals: Sequence[Signal],
        load: str,
        indicators: Sequence[Indicator],
        drivers: Mapping[str, Formula],
    ) -> None:
        self.signals, self.drivers, self.faults = tuple(signals), tuple(drivers), tuple(i.fault for i in indicators)
        slopes = dict.fromkeys(drivers, (0.0, 0.5))
        self.indices = tuple(Index(each.name, f"the {each.label}", 0.008, slopes) for each in indicators)
        self.width, self._names = _FIRST + 2 * len(indicators), [signal.name for signal in signals]
        self._load, self._drivers = self._names.index(load), drivers
        self._formulas = {each.name: each.formula for each in indicators}
        super().__init__(settings, setup, state)

    def load(self, steps: Steps) -> tuple[Floats, Floats]:
        return steps.mean[:, self._load], steps.spread[:, self._load]

    def measure(self, readings: Floats, has: Flags) -> Measured:
        return Measured(*(np.log(self._evaluate(each, readings)) for each in (self._formulas, self._drivers)))

    def show(self, steps: Steps, out: Floats) -> None:
        out[:, _FIRST : _FIRST + len(self.faults)] = self._evaluate(self._formulas, steps.mean)

    def report(self, tracked: Tracked, out: Floats) -> None:
        out[:, -len(self.faults) :] = np.exp(-self._signs * tracked.level)

    def _evaluate(self, formulas: Mapping[str, Formula], readings: Floats) -> Floats:
        values = np.empty((len(readings), len(formulas)))
        for k, (name, formula) in enumerate(formulas.items()):
            try:
                with np.errstate(all="ignore"):
                    values[:, k] = formula(dict(zip(self._names, readings.T.copy(), strict=True)), self.settings)
            except Exception as error:  # a user's mistake costs one asset its estimates, and stops nothing else
                raise ValueError(f"the formula of {name} raised {error!r}") from error
        return np.where(np.isfinite(values), values, np.nan)
