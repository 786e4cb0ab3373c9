"""A tower's Merkel number against its fill's characteristic.

The air's flow goes with the fan's speed, and the water's with its meter or its pumps. Their ratio L/G is then known
but for one factor, which is learned from the baseline with the fill's C. Solving for C at each step would fail at a
slow fan, where the air leaves nearly saturated and a tenth of a kelvin is worth any C. So the index is linear in the
measured range R, which overstates a loss of 30 % by about 3 points:

    ln(C / C_baseline) = (R / R_expected - 1) / (d ln R / d ln C)

The index's sensitivities to that factor and to the thermometers' errors are drivers of its healthy map, which thus goes
on learning them. So a baseline in winter, at the slowest fan, also serves for the summer.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from heatwatch.models.core.kind import Flags, Floats, Steps
from heatwatch.models.core.table import Table
from heatwatch.models.core.units import ZERO_CELSIUS
from heatwatch.models.equipment.cooling_tower import merkel
from heatwatch.models.estimators.batch import Batch
from heatwatch.models.estimators.indices import Followed, Index, slope
from heatwatch.models.estimators.steady.estimator import SteadyEstimator, StepIndices
from heatwatch.models.estimators.steady.readout import Readout
from heatwatch.models.reference.healthy_map import Slope

_PUMP_EXPONENT = 0.9  # of the flow in their number: pumps in parallel add a little less each
_SLOWEST_FAN = 0.1  # below it the natural draught counts
_LEAST_SPAN = 2.0  # K from the wet bulb to the warm water
# Mean and deviation of ln L/G at full speed and the baseline's flow, of ln C, and of the range's bias in K.
_PRIOR, _PRIOR_SD = np.array([0.0, math.log(1.6), 0.0]), np.array([0.6, 0.25, 0.28])
_SHAPE_ERROR, _INDEPENDENT_STEPS = 0.1, 30  # K of range, and what a baseline is worth
_NUDGE = 0.01
_LEAST_SENSITIVITY = 0.05  # d ln R / d ln C; below it the air leaves saturated, whatever the fill
_TEMPERATURES = ("water_in", "water_out", "wet_bulb")

_MERKEL = Index(
    "merkel",
    label="the fill",
    least_sd=0.015,
    magnifies_noise=True,
    slopes={
        "ln_fan": slope(0.0, 0.1),
        "ln_water": slope(0.0, 0.1),
        "weather": slope(0.0, 0.01),  # per 10 K
        "by_factor": Slope(0.0, 0.25),
        "by_pumps": Slope(0.0, 0.1),
        "by_range": Slope(0.0, 0.28),  # K
        "by_span": Slope(0.0, 0.28),
    },
)


class TowerEstimator(SteadyEstimator):
    indices = (_MERKEL,)
    may_rest = ("fan_speed", "water_flow", "pumps", "water_out")

    def load(self, steps: Steps) -> tuple[Floats, Floats]:
        readings, spread = self.named(steps), Table(self.signal_names, steps.spread)
        is_off = (readings["fan_speed"] < _SLOWEST_FAN) | (readings["pumps"] == 0) | (readings["water_flow"] <= 0)
        return np.where(is_off, 0.0, readings["water_in"] - readings["water_out"]), spread["water_in"]

    def measure(self, readings: Table, has: Flags) -> StepIndices:
        """The index waits for `derive`, which knows the factor."""
        has_signal = dict(zip(self.signal_names, has.T, strict=True))
        ln_pumps = np.where(has_signal["pumps"] & ~has_signal["water_flow"], np.log(readings["pumps"]), 0.0)
        warm, cold, wet_bulb = readings.select(_TEMPERATURES).T
        span, gradient = merkel.potential(warm, cold, wet_bulb)
        drivers = {
            "range": warm - cold,
            "span": warm - wet_bulb,
            "potential": np.where(warm - wet_bulb > _LEAST_SPAN, span, np.nan),
            "gradient": gradient,
            "ln_fan": np.where(has_signal["fan_speed"], np.log(readings["fan_speed"]), 0.0),
            "ln_water": np.where(has_signal["water_flow"], np.log(readings["water_flow"]), _PUMP_EXPONENT * ln_pumps),
            "ln_pumps": ln_pumps,
            "weather": (wet_bulb - ZERO_CELSIUS) / 10,
        }
        unknown = np.full(len(readings), np.nan)
        later = ("ln_ratio", "ln_fill", *(name for name in _MERKEL.slopes if name not in drivers))
        return StepIndices({"merkel": unknown}, drivers | dict.fromkeys(later, unknown))

    def suit(self, mode: str, readout: Readout) -> tuple[Sequence[Index], dict[str, float]]:
        """The likeliest factor, C and bias of the range."""
        from scipy.optimize import least_squares

        drivers = readout.drivers
        x = drivers.rows(~np.isnan(drivers.select(["range", "potential", "ln_fan", "ln_water"]).sum(axis=1)))
        if not len(x):
            return (), {}
        usual = float(np.median(x["ln_water"]))

        def misses(guess: Floats) -> Floats:
            ln_factor, ln_fill, bias = guess
            share = merkel.cooling(ln_fill, ln_factor + x["ln_water"] - usual - x["ln_fan"], x["gradient"])
            weight = math.sqrt(_INDEPENDENT_STEPS / len(x)) / _SHAPE_ERROR
            return np.append(weight * (share * x["potential"] + bias - x["range"]), (guess - _PRIOR) / _PRIOR_SD)

        ln_factor, ln_fill, bias = least_squares(misses, _PRIOR).x.tolist()
        pumps = float(np.median(x["ln_pumps"]))
        return self.indices, {"ln_factor": ln_factor - usual, "ln_fill": ln_fill, "bias": bias, "ln_pumps": pumps}

    def derive(self, traits: Mapping[str, float], drivers: Table) -> Mapping[str, Floats]:
        if not traits:
            return {}
        x = drivers
        x["ln_ratio"], x["ln_fill"] = traits["ln_factor"] + x["ln_water"] - x["ln_fan"], traits["ln_fill"]
        fills, ratios = _NUDGE * np.array([[[0], [1], [0]], [[0], [0], [1]]])
        share, better, wetter = merkel.cooling(x["ln_fill"] + fills, x["ln_ratio"] + ratios, x["gradient"])
        expected, by_fill = share * x["potential"], np.log(better / share) / _NUDGE
        by_fill[by_fill < _LEAST_SENSITIVITY] = np.nan
        x["by_factor"] = np.log(wetter / share) / _NUDGE / by_fill
        x["by_pumps"] = x["by_factor"] * (x["ln_pumps"] - traits["ln_pumps"])
        x["by_range"], x["by_span"] = 1 / (expected * by_fill), 1 / (x["span"] * by_fill)
        excess = (x["range"] - traits["bias"]) / expected - 1
        return {"merkel": np.where(excess < 1, excess / by_fill, np.nan)}  # no fill doubles the range

    def show(self, batch: Batch) -> None:
        readings, out = self.named(batch.steps), batch.out
        for name in _TEMPERATURES:
            out[f"{name}_c"] = readings[name] - ZERO_CELSIUS
        out["range_k"] = readings["water_in"] - readings["water_out"]
        out["approach_k"] = readings["water_out"] - readings["wet_bulb"]

    def report(self, readings: Table, has: Flags, followed: Mapping[str, Followed], out: Table) -> None:
        """Left to `finish`, which has L/G."""

    def finish(self, readout: Readout, out: Table) -> None:
        """The heat and the fan are taken to stay. So the excess is the lost range, over what 1 K less would lose."""
        if (rows := readout.is_judged).any():
            fill, x = readout.followed(rows)["merkel"], readout.drivers.rows(rows)
            warm, cold, wet_bulb = readout.readings.rows(rows).select(_TEMPERATURES).T
            potential, gradient = merkel.potential(warm - 1, cold - 1, wet_bulb)
            colder = potential * merkel.cooling(x["ln_fill"], x["ln_ratio"], gradient)
            clean = x["potential"] * merkel.cooling(x["ln_fill"], x["ln_ratio"], x["gradient"])
            out["excess_approach_k"][rows] = excess = -fill.level / x["by_range"] / (clean - colder)
            out["water_out_clean_c"][rows] = out["water_out_c"][rows] - excess
