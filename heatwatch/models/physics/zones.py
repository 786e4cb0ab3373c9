"""An exchanger split where its fluid changes phase."""

from typing import NamedTuple

import numpy as np

from heatwatch.models.core.kind import Floats

_LEAST_DIFFERENCE = 0.02  # K


class Zones(NamedTuple):
    heat: Floats  # a row for each zone
    difference: Floats  # of the two temperatures; a row for each end of a zone

    @property
    def ua(self) -> Floats:
        """In W/K; NaN at a temperature cross."""
        return np.where(self.difference.min(axis=0) > _LEAST_DIFFERENCE, self.needed().sum(axis=0), np.nan)

    def needed(self) -> Floats:
        """Each zone's UA. It goes on growing past a temperature cross, so that a solver finds its way back."""
        floor = np.maximum(self.difference, _LEAST_DIFFERENCE)
        a, b = floor[:-1], floor[1:] * (1 + 1e-9)
        overshoot = (floor - self.difference).max(axis=0)
        return self.heat * np.log(a / b) / (a - b) * (1 + overshoot)
