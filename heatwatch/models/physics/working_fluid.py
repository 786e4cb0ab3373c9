"""A refrigerant or working fluid below its critical pressure: asked of CoolProp once, then read from splines.

The tables start on the saturation line, so noise near it can never flip the phase, and whole logs are
evaluated as arrays. Units: Pa, K, J/kg, J/(kg K), kg/m3.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from heatwatch.models.core.kind import Floats
from heatwatch.models.numerics.splines import Surface

_SHARES = np.linspace(0, 1, 24) ** 2.5  # of the way from saturation to a table's far edge
_SUPERHEAT = 180.0  # K, at that edge


class State(NamedTuple):
    temperature: Floats
    enthalpy: Floats
    entropy: Floats
    ln_density: Floats
    cp: Floats


class WorkingFluid:
    def __init__(self, name: str) -> None:
        import CoolProp

        fluid = CoolProp.AbstractState("HEOS", name)
        self.critical_temperature, self.critical_pressure = fluid.T_critical(), fluid.p_critical()
        self.coldest = max(fluid.Tmin() + 2, 0.4 * self.critical_temperature)
        fluid.update(CoolProp.QT_INPUTS, 0, self.coldest + 5)
        self.pressure_range = (max(fluid.p(), 500.0), 0.95 * self.critical_pressure)
        last, first = self._coordinate(np.array(self.pressure_range))
        grid = np.linspace(first, last, 56)
        pressures = self.critical_pressure * np.exp(-(grid**2))
        liquid, vapour = (np.array([self._isobar(fluid, p, quality) for p in pressures]) for quality in (0, 1))

        self.edges = CubicSpline(grid, np.concatenate([liquid[:, 0], vapour[:, 0], vapour[:, -1]], axis=1))
        self.liquid = Surface.through(grid, _SHARES, liquid)
        # Vapour is looked up by its temperature, enthalpy or entropy.
        respaced = (np.array([_respaced(row, key) for row in vapour]) for key in range(3))
        self.vapour = [Surface.through(grid, _SHARES, states) for states in respaced]
        self._dew_line = CubicSpline(vapour[::-1, 0, 0], np.log(pressures[::-1]))

    def at(self, pressure: Floats) -> "Isobar":
        """Beyond `pressure_range`, every property is NaN."""
        low, high = self.pressure_range
        return Isobar(
            self, pressure, self._coordinate(np.where((pressure >= low) & (pressure <= high), pressure, np.nan))
        )

    def dew_pressure(self, temperature: Floats) -> Floats:
        return np.exp(self._dew_line(temperature))

    def _coordinate(self, pressure: Floats) -> Floats:
        """Saturation properties follow a square root near the critical point, and are smooth in this."""
        return np.sqrt(np.log(self.critical_pressure / pressure))

    def _isobar(self, fluid: Any, pressure: float, quality: int) -> list[list[float]]:
        """States from saturation outwards. Each density is found from the last, which keeps it in its phase."""
        import CoolProp

        fluid.unspecify_phase()
        fluid.update(CoolProp.PQ_INPUTS, pressure, quality)
        start, density, rows = fluid.T(), fluid.rhomass(), []
        fluid.specify_phase(CoolProp.iphase_gas if quality else CoolProp.iphase_liquid)
        for temperature in start + _SHARES * (_SUPERHEAT if quality else self.coldest - start):
            for _ in range(30):
                fluid.update(CoolProp.DmassT_INPUTS, density, temperature)
                change = (pressure - fluid.p()) / fluid.first_partial_deriv(CoolProp.iP, CoolProp.iDmass, CoolProp.iT)
                density += min(max(change, -0.1 * density), 0.1 * density)
                if abs(change) < 1e-9 * density:
                    break
            rows.append([temperature, fluid.hmass(), fluid.smass(), np.log(density), fluid.cpmass()])
        return rows


class Isobar:
    """The fluid at an array of pressures."""

    def __init__(self, fluid: WorkingFluid, pressure: Floats, coordinate: Floats) -> None:
        self.pressure, self._fluid, self._coordinate = pressure, fluid, coordinate
        self._edges = fluid.edges(coordinate).T.reshape(3, len(State._fields), -1)
        self.bubble, self.dew, self._hottest = map(State._make, self._edges)

    def liquid(self, temperature: Floats) -> State:
        """A temperature above the bubble point gives saturated liquid."""
        share = (self.bubble.temperature - temperature) / (self.bubble.temperature - self._fluid.coldest)
        return self._look_up(self._fluid.liquid, share)

    def vapour(self, temperature: Floats) -> State:
        """A temperature below the dew point gives saturated vapour."""
        return self._look_up(self._fluid.vapour[0], (temperature - self.dew.temperature) / _SUPERHEAT)

    def with_enthalpy(self, enthalpy: Floats) -> State:
        """Vapour, dry or wet."""
        return self._dry_or_wet(1, enthalpy)

    def with_entropy(self, entropy: Floats) -> State:
        return self._dry_or_wet(2, entropy)

    def _dry_or_wet(self, key: int, value: Floats) -> State:
        bubble, dew, _ = self._edges
        dry = self._look_up(self._fluid.vapour[key], (value - dew[key]) / (self._hottest[key] - dew[key]))
        wetness = (dew[key] - value) / (dew[key] - bubble[key])
        return State(*np.where(wetness > 0, dew + wetness * (bubble - dew), dry))

    def _look_up(self, surface: Surface, share: Floats) -> State:
        share = np.where(share > 1, np.nan, np.maximum(share, 0.0))
        return State._make(surface.at(self._coordinate, share))


def _respaced(states: Floats, key: int) -> Floats:
    along = states[:, key]
    return CubicSpline((along - along[0]) / (along[-1] - along[0]), states)(_SHARES)


working_fluid = cache(WorkingFluid)
