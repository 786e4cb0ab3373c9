"""The heat pump's modes and drivers, which indices suit a machine, and what is reported from them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from heatwatch.models.core.faults import KELVINS
from heatwatch.models.core.kind import Flags, Floats, Setup, Spec, Steps
from heatwatch.models.core.table import Table
from heatwatch.models.core.units import ZERO_CELSIUS
from heatwatch.models.equipment.heat_pump import indices
from heatwatch.models.equipment.heat_pump.faults import faults_for
from heatwatch.models.equipment.heat_pump.readings import REFRIGERANT_SIDE, Observed, ideal_cop, is_reversed, observe
from heatwatch.models.equipment.heat_pump.spec import NAMES, HeatPumpSettings
from heatwatch.models.estimators.base import Fitted
from heatwatch.models.estimators.batch import Batch
from heatwatch.models.estimators.indices import Followed, Index
from heatwatch.models.estimators.steady.estimator import SteadyEstimator, StepIndices
from heatwatch.models.estimators.steady.readout import Readout
from heatwatch.models.estimators.steady.reference import SteadyReference
from heatwatch.models.judgement.evidence import Shift, Shifts, Verdict
from heatwatch.models.reference.baseline import Sample
from heatwatch.models.reference.modes import CYCLING, SPORADIC, Modes, joined

REVERSED, HOT_WATER = "reversed", "hot water"
_HEATING_LIMIT = 289.0  # K of outdoor air, above which a building needs no heating
ABSURD_COP = 25.0  # at a standstill, heat that lingers over a power near 0 gives more
_REFRIGERANT_COLUMNS = [NAMES.index(name) for name in REFRIGERANT_SIDE]
_METERS = frozenset({"heat", "condenser_flow", "evaporator_flow"})
_AVERAGING_STEP = 1800.0  # s; a home's heat pump starts and stops within such a step

# Below these, in K, the evaporator is flooded and the condenser is a chiller's. RP-1043 has about 1 and 3.5.
_FLOODED = {"superheat": 3.0, "condenser": 5.5}
# A fault moves the liquid in proportion to the load, so blocks differ by this share of the shift, up to 0.15 K.
_LOAD_SHARE, _LOAD_SD = 0.25, 0.15 / KELVINS

# Non-condensable gas, against overcharge. In RP-1043 the liquid falls by 0.17 to 0.29 K for each K of subcooling that
# refrigerant adds, and rises by 0.01 K for each that gas adds.
_GAS_LIQUID = (-0.07, 0.15)
_GAS_SUBCOOLING = 1.0  # K; below it, that ratio is noise
_ROOM_TO_FALL = 0.5  # K; a liquid that is nearer to the inlet could not show an overcharge
_GAS_MEMORY = 0.7  # the share of the earlier blocks in the means that decide


class HeatPumpEstimator(SteadyEstimator):
    needs = indices.NEEDS
    indices = indices.INDICES
    inlets = ("condenser_in", "evaporator_in")
    settings: HeatPumpSettings

    def __init__(self, spec: Spec, settings: HeatPumpSettings, setup: Setup, totals: dict[str, float]) -> None:
        super().__init__(spec, settings, setup, totals)
        self.settling = settings.settling
        self._has_outdoor_coil = settings.duty == "heating" and settings.evaporator.fluid == "air"
        self.faults = faults_for(settings.min_loss, is_flooded=False)

    def fit(self, sample: Sample) -> Fitted[SteadyReference]:
        fitted = super().fit(sample)
        self.realign(fitted.reference)
        return fitted

    def realign(self, reference: SteadyReference) -> None:
        super().realign(reference)
        self.faults = faults_for(self.settings.min_loss, is_flooded="flooded" in reference.traits)

    def load(self, steps: Steps) -> tuple[Floats, Floats]:
        mean, spread = self.named(steps), Table(self.signal_names, steps.spread)
        # The mean of `running` over a long step is the share of it that ran.
        has_stood = mean["running"] <= 0 if self.setup.step >= _AVERAGING_STEP else mean["running"] < 0.5
        return np.where(has_stood, 0.0, mean["power"]), spread["power"]

    def _modes(self, readings: Table) -> Modes:
        # The refrigerant's own sensors allow for the tank's higher temperature, but means of the water's do not.
        is_blind = self._has_outdoor_coil & np.isnan(readings.select(REFRIGERANT_SIDE)).all(axis=1)
        is_summer = is_blind & (readings["evaporator_in"] > _HEATING_LIMIT)
        told = np.where(is_reversed(self.settings, readings), REVERSED, np.where(is_summer, HOT_WATER, ""))
        if np.isnan(readings["mode"]).all():
            return told
        # A baseline stores single precision, and its labels must be those of the steps that follow.
        labels = np.array(["" if np.isnan(x) else f"{x:.7g}" for x in readings["mode"].astype(np.float32)])
        return joined(labels, np.where(told == REVERSED, REVERSED, ""))

    def _output(self, readings: Table) -> Floats:
        side, sign = ("condenser", 1) if self.settings.duty == "heating" else ("evaporator", -1)
        by_flow = sign * readings[f"{side}_flow"] * (readings[f"{side}_out"] - readings[f"{side}_in"])
        return np.where(np.isnan(readings["heat"]), by_flow, 0.0)  # a heat meter sums, and so has no such error

    def measure(self, readings: Table, has: Flags) -> StepIndices:
        seen = observe(self.settings, self.setup.units, readings, has)
        drivers = {
            "lift": (readings["condenser_in"] - readings["evaporator_in"]) / indices.DRIVER_KELVINS,
            "source": readings["evaporator_in"] / indices.DRIVER_KELVINS,
            "speed": np.log(readings["speed"]),
            "condenser_flow": seen.indices["condenser_flow"],
            "evaporator_flow": seen.dry_flow,
            "load": np.log(seen.load),
            "water_load": np.log(seen.change),
            "power": np.log(readings["power"]),
            "ideal": np.log(ideal_cop(readings["condenser_in"], readings["evaporator_in"], heats=True)),
            "frost": indices.frost(readings["evaporator_in"]),
            "turndown": np.full(len(readings), np.nan),
        }
        # Energies may be averaged over a stop, but pressures may not.
        is_averaged = self.setup.step >= _AVERAGING_STEP and not has[:, _REFRIGERANT_COLUMNS].any()
        values = seen.indices | {"liquid": indices.LIQUID_GAIN * seen.indices["liquid"]}
        return StepIndices(values, drivers, self._modes(readings), self._output(readings) if is_averaged else None)

    def derive(self, traits: Mapping[str, float], drivers: Table) -> Mapping[str, Floats]:
        indices.add_turndown(traits, drivers)
        return {}

    def suit(self, mode: str, readout: Readout) -> tuple[Sequence[Index], dict[str, float]]:
        traits, typical = indices.learn_power(readout.drivers), self._typical(readout.readings)
        if all(typical.get(name, math.inf) < most for name, most in _FLOODED.items()):
            traits["flooded"] = 1.0
        frosts = self._has_outdoor_coil and REVERSED not in mode
        present = self._present(readout.readings)
        if readout.is_averaged and frosts and _is_for_tank(mode):
            least_sd = indices.TANK_COP.least_sd if "heat" in present else indices.UNMETERED_TANK_SD
            suited = [replace(indices.TANK_COP, least_sd=least_sd)]
        elif readout.is_averaged and frosts:
            suited = [indices.AVERAGED_COP]
        else:
            names = {"cop"} if REVERSED in mode or readout.is_averaged else self._measurable(present)
            loaded = (indices.with_load(index, traits) for index in self.indices if index.name in names)
            suited = [indices.with_least_sd(index, typical) for index in loaded if index is not None]
        for place, index in enumerate(suited):
            if index.name == "cop" and present.isdisjoint(_METERS) and not present.issuperset(REFRIGERANT_SIDE):
                suited[place] = index = replace(index, least_sd=max(index.least_sd, indices.UNMETERED_SD))
            if index.name == "cop" and frosts:
                suited[place] = replace(index, slopes=index.slopes | {"frost": indices.FROST})
            elif index.name == "evaporator_flow" and any(each.name == "air_coil" for each in suited):
                suited[place] = replace(index, least_sd=indices.HUMID_FLOW_SD)
        return suited, traits

    def _present(self, readings: Table) -> set[str]:
        return {name for name in self.signal_names if not np.isnan(readings[name]).all()}

    def _measurable(self, present: set[str]) -> set[str]:
        """A coil that turns wet seems to gain UA and flow. Only the humidity tells that from a change of the flow."""
        names = {index.name for index in self.indices}
        if self.settings.evaporator.fluid != "air" or "evaporator_out" not in present or "evaporator_flow" in present:
            return names - {"air_coil"}
        return names - ({"evaporator"} if "evaporator_humidity" in present else {"evaporator", "evaporator_flow"})

    def close_block(self, reference: SteadyReference, time: float) -> Shifts:
        shifts = super().close_block(reference, time)
        found = dict(shifts.indices)
        if liquid := found.get("liquid"):
            found["liquid"] = _without_gain(liquid)
        # Temperature differences shrink with the load, so a sensor's usual error is a larger share of them.
        for name in found.keys() & {"condenser", "evaporator"} & reference.trackers.keys():
            if "load" in (tracker := reference.trackers[name]).healthy.names:
                least_sd = tracker.least_sd * math.exp(-tracker.healthy.last_input("load"))
                found[name] = found[name]._replace(model_sd=max(found[name].model_sd, least_sd))
        shifts = replace(shifts, indices=dict(found))
        if subcooling := found.get("subcooling"):
            # Its rise counts either for an overcharge or for gas. As a sum, the other takes no part in the diagnosis.
            nothing = subcooling._replace(value=0.0, is_sum=True, change=None)
            if self._tells_gas(reference, shifts):
                found |= {"false_subcooling": subcooling, "subcooling": nothing}
            else:
                found["false_subcooling"] = nothing
        return replace(shifts, indices=found, signatures=partial(_as_judged, shifts))

    def rebase(self, reference: SteadyReference, index: str, shift: float) -> None:
        super().rebase(reference, index, shift * indices.LIQUID_GAIN if index == "liquid" else shift)

    def conclude(self, reference: SteadyReference, time: float, verdict: Verdict) -> None:
        super().conclude(reference, time, verdict)
        reference.recent.pop("named_gas", None)
        for key, is_gas in (("overcharge:subcooling", 0.0), ("non_condensables:false_subcooling", 1.0)):
            if verdict.wear[key].is_confirmed:
                reference.recent["named_gas"] = is_gas

    def show(self, batch: Batch) -> None:
        steps, out = batch.steps, batch.out
        readings = self.named(steps)
        results = self._observe(readings).results
        works = (self.load(steps)[0] > 0) & ~(results["cop"] > ABSURD_COP)
        for name, column in results.items():
            shown = column - ZERO_CELSIUS if name.endswith("_c") else column
            out[name] = np.where(works & np.isfinite(shown), shown, np.nan)
        out["power_w"], out["source_c"] = readings["power"], readings["evaporator_in"] - ZERO_CELSIUS
        out["lift_k"] = readings["condenser_in"] - readings["evaporator_in"]

    def report(self, readings: Table, has: Flags, followed: Mapping[str, Followed], out: Table) -> None:
        for name in ("cop", "condenser", "compressor"):
            out[f"{name}_health"] = np.exp(followed[name].level)
        plain = followed["plain"]
        shows_more = plain.level + 2 * plain.sd < followed["cop"].level
        out["cop_health"][shows_more] = np.exp(plain.level[shows_more])
        out["evaporator_health"] = np.exp(np.fmin(followed["evaporator"].level, followed["air_coil"].level))
        out["healthy_cop"] = out["cop"] / np.exp(followed["cop"].residual)
        out["excess_power_w"] = readings["power"] * np.maximum(1 - out["cop_health"], 0)

    def notes(self, reference: SteadyReference | None) -> list[str]:
        notes = super().notes(reference)
        if reference is None:
            return notes
        if _METERS.isdisjoint(reference.present):
            notes.append(
                "With no meter of flow or heat, the water's flow is taken as constant; more of it looks like a loss."
            )
            if self.settings.nominal_flow is None and not {*REFRIGERANT_SIDE} <= {*reference.present}:
                notes.append("Set `nominal_flow` for the capacity, the COP and the UAs as figures.")
        return notes

    def _observe(self, readings: Table) -> Observed:
        with np.errstate(all="ignore"):
            return observe(self.settings, self.setup.units, readings, ~np.isnan(readings.values))

    def _typical(self, readings: Table) -> dict[str, float]:
        """The medians of the temperature differences behind some indices, in K."""
        seen = self._observe(readings)
        sizes = {name: seen.indices[name] * KELVINS for name in ("superheat", "subcooling", "liquid")}
        with np.errstate(all="ignore"):
            sizes["condenser"] = seen.given_off / np.exp(seen.indices["condenser"])
            sizes["evaporator"] = seen.taken_up / np.exp(seen.indices["evaporator"])
        return {name: float(np.nanmedian(size)) for name, size in sizes.items() if np.isfinite(size).any()}

    def _tells_gas(self, reference: SteadyReference, shifts: Shifts) -> bool:
        """An alert that stands keeps its name."""
        recent = reference.recent
        if "liquid" not in shifts.indices:
            return bool(recent.get("named_gas"))
        for name in ("subcooling", "liquid"):
            kelvins = shifts.indices[name].value * KELVINS
            recent[name] = _GAS_MEMORY * recent.get(name, 0.0) + (1 - _GAS_MEMORY) * kelvins
        if "named_gas" in recent:
            return bool(recent["named_gas"])
        tracker = reference.trackers.get("liquid")
        usual = tracker.healthy.coefficients[0] * KELVINS / indices.LIQUID_GAIN if tracker else 0.0
        has_risen = max(recent["subcooling"], shifts.indices["subcooling"].value * KELVINS) > _GAS_SUBCOOLING
        low, high = (ratio * recent["subcooling"] for ratio in _GAS_LIQUID)
        return bool(has_risen and usual > _ROOM_TO_FALL and low < recent["liquid"] < high)


def _is_for_tank(mode: str) -> bool:
    return SPORADIC in mode or (HOT_WATER in mode and CYCLING in mode)


def _without_gain(liquid: Shift) -> Shift:
    gain = indices.LIQUID_GAIN
    by_load = min(_LOAD_SHARE * abs(liquid.value) / gain, _LOAD_SD)
    if change := liquid.change:
        change = change._replace(
            size=change.size / gain, sd=math.hypot(change.sd / gain, by_load), before=change.before / gain
        )
    return liquid._replace(
        value=liquid.value / gain,
        variance=liquid.variance / gain**2 + by_load**2,
        model_sd=liquid.model_sd / gain,
        change=change,
        least_step=liquid.least_step / gain,
    )


def _as_judged(shifts: Shifts) -> dict[str, dict[str, float]]:
    """The sensors' signatures, for the indices as the judge is given them."""
    return {
        signal: {
            **moves,
            "false_subcooling": moves.get("subcooling", 0.0),
            "liquid": moves.get("liquid", 0.0) / indices.LIQUID_GAIN,
        }
        for signal, moves in shifts.signatures().items()
    }
