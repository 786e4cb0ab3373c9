"""Water vapour in air at sea level."""

import numpy as np

from heatwatch.models.core.kind import Floats
from heatwatch.models.core.units import ZERO_CELSIUS

LATENT_HEAT = 2.48e6  # J/kg, of water near 10 °C
_ATMOSPHERE = 101325.0  # Pa
_MOLAR_MASSES = 0.621945  # of water over dry air


def humidity_ratio(temperature: Floats, relative: Floats | float) -> Floats:
    """kg of water in a kg of dry air at this temperature (K): w = 0.622 e / (p - e), with e by Magnus's formula."""
    celsius = np.clip(temperature - ZERO_CELSIUS, -80, 80)
    vapour = relative * 611.2 * np.exp(17.62 * celsius / (243.12 + celsius))
    return _MOLAR_MASSES * vapour / (_ATMOSPHERE - vapour)
