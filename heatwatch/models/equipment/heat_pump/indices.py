"""The heat pump's indices: what moves each on a healthy machine, and how well each can be known.

`cop` is ln(useful heat / power) less the logarithm of Carnot's COP at the inlets. `plain` is the same with the water's
change of temperature for the heat, and is watched where the heat of `cop` does not come from the water already.

The drivers are `lift` and `source` in units of 20 K, and the logarithms of `speed`, of either flow, and of the load.
Priors and least deviations are from our simulators, unless a comment names a log.
"""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from heatwatch.models.core.faults import KELVINS
from heatwatch.models.core.kind import Floats
from heatwatch.models.core.table import Table
from heatwatch.models.estimators.indices import Index, slope
from heatwatch.models.numerics.regression import ridge
from heatwatch.models.reference.healthy_map import Slope

DRIVER_KELVINS = 20.0
# The liquid's approach repeats better than the least error that any map is given, so its map is of this multiple.
LIQUID_GAIN = 4.0

# How ln power follows each driver on a machine that cannot turn down: the mean and the deviation.
_POWER_SLOPES = {"lift": (0.35, 0.15), "source": (0.4, 0.25), "speed": (1.0, 0.2)}
_MODULATING = 0.06  # a machine whose ln power scatters by more than this about those slopes follows a load
_FULL_LOAD = 0.05  # a shortfall of power that is smaller is no turndown

# What healthy runs of the RP-1043 chiller differ by, in K.
_SATURATION_SD, _LIQUID_SD = 0.13, 0.03
# A map may be wrong besides by this share of each temperature difference, beyond the least that machines have (K).
_SHARES = {"subcooling": 0.05, "liquid": 0.06, "superheat": 0.1}
_SMALL_DIFFERENCE = 1.5
# Without a meter, water that condenses passes for more air, and wet fins are less efficient. In NIST IR 7350, the NTU
# falls by about 0.1 while that flow seems to rise by 0.27.
_WETNESS = Slope(-0.2, 0.3)
HUMID_FLOW_SD = 0.08  # of an air flow that is told from the humidity: a third of that rise
_LAGGING_SD = 0.025  # of the compressor's efficiency, since its hot gas lags behind each change of the load
_LOAD_POINTS = 40  # independent steps in a baseline whose load varies: half of those in three runs of RP-1043
_CROSS_SD = 0.05  # of the product of two drivers, where the load is one


def _slopes(temperatures: float, speed: tuple[float, float], flows: float = 0.05) -> dict[str, Slope]:
    inlets, sides = slope(0.0, temperatures), slope(0.0, flows)
    return {"lift": inlets, "source": inlets, "speed": slope(*speed), "condenser_flow": sides, "evaporator_flow": sides}


INDICES = (
    Index("cop", label="the COP", least_sd=0.01, slopes=_slopes(0.2, (-0.15, 0.25), 0.15)),
    Index(
        "plain",
        least_sd=0.02,
        is_plain=True,
        slopes={"lift": slope(0.0, 0.3), "source": slope(0.0, 0.3), "water_load": slope(0.0, 0.4)},
    ),
    Index(
        "condenser",
        label="the condenser",
        least_sd=0.02,
        slopes=_slopes(0.15, (0.0, 0.3)) | {"condenser_flow": slope(0.4, 0.25)},
    ),
    Index(
        "evaporator",
        label="the evaporator",
        least_sd=0.02,
        slopes=_slopes(0.25, (0.3, 0.3)) | {"evaporator_flow": slope(0.3, 0.25)},
    ),
    Index("air_coil", least_sd=0.025, slopes=_slopes(0.25, (0.3, 0.3)) | {"evaporator_flow": _WETNESS}),
    Index("compressor", label="the compressor", least_sd=0.01, slopes=_slopes(0.12, (0.0, 0.15))),
    Index("displacement", least_sd=0.01, slopes=_slopes(0.1, (1.0, 0.1))),
    Index("superheat", label="superheat", least_sd=0.02, slopes=_slopes(0.12, (0.05, 0.15))),
    Index("subcooling", label="subcooling", least_sd=0.012, slopes=_slopes(0.1, (0.1, 0.15), 0.1)),
    Index("liquid", least_sd=0.04, slopes=_slopes(0.4, (0.4, 0.6), 0.4)),
    Index(
        "condenser_flow",
        label="the condenser's flow",
        least_sd=0.03,
        slopes={"lift": slope(0.0, 0.03), "source": slope(0.0, 0.03)},
        may_be_steered=True,
    ),
    Index(
        "evaporator_flow",
        label="the evaporator's flow",
        least_sd=0.03,
        slopes={"source": slope(0.0, 0.08)},
        may_be_steered=True,
    ),
    Index("power_balance", least_sd=0.005, slopes=_slopes(0.04, (0.0, 0.08), 0.03)),
    Index("heat_balance", least_sd=0.005, slopes=_slopes(0.03, (0.0, 0.05), 0.03)),
    Index("meter_balance", least_sd=0.015, slopes=_slopes(0.03, (0.0, 0.05), 0.03)),
    Index("valve", least_sd=0.006, slopes=_slopes(0.03, (0.0, 0.08))),
    Index("liquid_line", least_sd=0.004, slopes=_slopes(0.01, (0.0, 0.03))),
)

NEEDS = {
    "condenser": ("discharge_pressure",),
    "evaporator": ("suction_pressure",),
    "compressor": ("suction_pressure", "discharge_pressure", "suction_temperature", "discharge_temperature"),
    "superheat": ("suction_pressure", "suction_temperature"),
    "subcooling": ("discharge_pressure", "liquid_temperature"),
    "condenser_flow": ("condenser_flow",),
    "evaporator_flow": ("evaporator_flow",),
}

# From means over starts and stops, a fortnight teaches little that holds in another season, so these priors are narrow.
# They are the slopes of the three homes over two years. The flow is left out: its mean mostly tells of the stops.
AVERAGED_COP = Index(
    "cop",
    least_sd=0.04,
    is_plain=True,
    slopes={"lift": slope(-0.35, 0.12), "source": slope(-0.2, 0.12), "load": slope(0.05, 0.1)},
)
# In a short run for the tank, the mean of the water's temperature tells nothing, so `ideal` takes it out again.
TANK_COP = Index(
    "cop",
    least_sd=0.25,
    is_plain=True,
    slopes={"ideal": Slope(-1.0, 0.01), "source": slope(0.2, 0.15), "load": slope(0.05, 0.1)},
)
# Without a heat meter, such a run's heat is a product of two means, each of which is low by the share that it stood.
UNMETERED_TANK_SD = 0.6
UNMETERED_SD = 0.02  # of a COP that takes the water's flow as constant, which no pump keeps to within less
# Of the COP of an outdoor coil, from mild air to air that frosts it (the three homes). The humidity decides between
# nothing and twice that.
FROST = Slope(-0.08, 0.06, fickle_sd=0.08)
_FROSTING, _FROST_FREE = 274.0, 279.0  # K


def frost(air: Floats) -> Floats:
    """0 in air that leaves an outdoor coil free of frost, and 1 in air that frosts it."""
    return np.clip((_FROST_FREE - air) / (_FROST_FREE - _FROSTING), 0, 1)


def learn_power(drivers: Table) -> dict[str, float]:
    """The traits of a mode: whether the machine follows a load, and else the power that it draws when it runs.

    Power tells that more surely than heat does, which a wet coil or a noisy thermometer moves too.
    """
    names = [name for name in _POWER_SLOPES if np.mean(np.isnan(drivers[name])) < 0.5]
    rows = ~np.isnan(drivers.select([*names, "power"])).any(axis=1)
    if not rows.any():
        return {}
    inputs, power = drivers.select(names)[rows], drivers["power"][rows]
    mean, sd = np.array([_POWER_SLOPES[name] for name in names]).reshape(-1, 2).T
    centred = inputs - inputs.mean(axis=0)
    # The steps are far from independent, so all of them together count as one that is known to a percent.
    weights = np.full(len(power), 1 / (len(power) * 0.01**2))
    slopes = mean + ridge(centred, power - power.mean() - centred @ mean, weights, sd).mean
    level = power - inputs @ slopes
    low, middle, high = np.quantile(level, [0.1, 0.5, 0.9])
    if high - low > 2 * 1.28 * _MODULATING:  # as in a normal distribution
        return {"modulates": 1.0}
    if "speed" in names:
        return {}
    return {"full_power": float(middle)} | {f"power_by_{n}": float(s) for n, s in zip(names, slopes, strict=True)}


def add_turndown(traits: Mapping[str, float], drivers: Table) -> None:
    """`turndown` is ln power less its value in the baseline, where it is lower.

    It stands for the load of a machine that has not yet been seen to follow one. Wear cannot hide behind it, as it
    could behind the heat: a worn compressor gives less heat, but draws no less power.
    """
    if "full_power" in traits:
        full = traits["full_power"] + sum(traits.get(f"power_by_{n}", 0.0) * drivers[n] for n in ("lift", "source"))
        drivers["turndown"] = np.minimum(drivers["power"] - full + _FULL_LOAD, 0.0)


def with_load(index: Index, traits: Mapping[str, float]) -> Index | None:
    """The index with the load among its drivers. None if the load leaves it nothing to tell."""
    if "speed" not in index.slopes:
        return index
    speed = index.slopes["speed"]
    if "full_power" in traits:  # vanes or a hot-gas bypass lose where a lower speed gains, so the sign is open
        unknown = slope(0.0, 0.6) if index.name in ("cop", "compressor") else slope(speed.mean, 2 * speed.sd)
        return replace(index, slopes=index.slopes | {"turndown": unknown})
    if "modulates" not in traits:
        return index
    if index.name == "displacement":
        return None
    # A controller holds the heat to the demand, so no fault moves it. At low load, curves bend sharply (RP-1043).
    load = Slope(0.0 if index.name == "cop" else speed.mean, 1.5 * speed.sd, speed.sd)
    slopes = index.slopes | {"load": load}
    if index.name in ("condenser", "subcooling", "liquid"):  # the other side's flow reaches these only through the load
        del slopes["evaporator_flow"]
    least_sd = max(index.least_sd, _LAGGING_SD) if index.name == "compressor" else index.least_sd
    return replace(index, slopes=slopes, cross_sd=_CROSS_SD, least_sd=least_sd, least_steps=_LOAD_POINTS)


def with_least_sd(index: Index, typical: Mapping[str, float]) -> Index:
    """Sensors repeat to some tenths of a kelvin, which is much of a small approach and little of a large one.

    `typical` has the median superheat, subcooling, liquid approach and each exchanger's mean difference, in K.
    """
    size = typical.get(index.name, math.nan)
    if not math.isfinite(size):
        return index
    if index.name in _SHARES:
        sensors, gain = (_LIQUID_SD, LIQUID_GAIN) if index.name == "liquid" else (_SATURATION_SD, 1.0)
        model = _SHARES[index.name] * max(size - _SMALL_DIFFERENCE, 0.0)
        return replace(index, least_sd=gain * math.hypot(sensors, model) / KELVINS)
    return replace(index, least_sd=max(index.least_sd, _SATURATION_SD / max(size, 1.0)))
