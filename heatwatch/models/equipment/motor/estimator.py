"""Follows a motor's temperatures and the wear of its two heat paths, and finds sudden faults of its cooling.

Unless a constant names another source, it was chosen on the simulator.
"""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import median_filter

from heatwatch.models.core import wording
from heatwatch.models.core.kind import Flags, Floats, Steps
from heatwatch.models.core.table import Table
from heatwatch.models.core.units import NUMBER, ZERO_CELSIUS
from heatwatch.models.equipment.motor import outlook, thermal
from heatwatch.models.equipment.motor.design import SHIP, MotorDesign
from heatwatch.models.equipment.motor.spec import MotorSettings
from heatwatch.models.estimators.base import Fitted
from heatwatch.models.estimators.batch import Batch, Portion
from heatwatch.models.estimators.lumped import stepping
from heatwatch.models.estimators.lumped.estimator import Drive, LumpedEstimator, LumpedReference, Trajectory
from heatwatch.models.estimators.lumped.lag import Lag
from heatwatch.models.estimators.lumped.network import ThermalNetwork
from heatwatch.models.estimators.lumped.wear import WearingPart
from heatwatch.models.judgement.evidence import Condition
from heatwatch.models.reference.baseline import CannotLearnError, Sample

_IDLE = 0.1  # of the rated current
_WARM = 2.0  # K over the coolant. Below it, a meter's noise at rest would pass for a load
_OVERLOAD = 3.0  # times the rated current, which no motor bears for long
_LARGEST = 5.0  # times the rated current or speed; more is a glitch
_STEADY = 0.85  # a signal's low values over its high ones, above which it counts as steady
_MEDIAN_STEPS, _CURRENT_NOISE, _NOISE_SDS = 31, 0.015, 4.0  # the smoothing of a steady current, for learning

# After a gap, each node's rise over the coolant is guessed from the slots' rise. The rotor may have been at rest.
_GUESSED_RISE = {"winding": 1.0, "iron": 0.7, "rotor": 0.6, "probe": 1.0}
_GUESSED_END_RISE = {"ordinary": 1.15, "ship": 1.5}
_USUAL_RISE = 50.0  # K, at which the nodes' `guess_sd` hold
_COLD_SHARE = 0.15  # of those, which is left in a motor that is as cold as its coolant

# Of the winding's rise over the coolant: more than a sudden loss of a quarter of the jacket's conductance gives, and
# less than a blocked sector. Clad's blocked coil (NTNU thesis, 2013) was too hot by 4.6 times its rise.
_SUDDEN = {"ordinary": 0.28, "ship": 0.4}
_LEAST_EXCESS = 6.0  # K
_BLOCKAGE_DELAY, _BLOCKAGE_STEPS = 120.0, 3
_IRON_LAGS = 2.0  # time constants of the iron, after which a first guess is forgotten
_LOW_FLOW, _FLOW_RESUMES, _FLOW_DELAY = 0.6, 0.8, 300.0  # of the baseline's lowest; s

_OWN_SD = {"load_squared": 0.02, "log_speed": 0.04, "log_flow": 0.03}
_SECOND_SENSORS = ("iron", "end_winding", "magnet")


@dataclass(frozen=True, kw_only=True)
class MotorScales:
    """From the baseline. NaN where there is no such signal."""

    rated_current: float
    rated_speed: float
    usual_flow: float
    usual_coolant: float
    steady: list[str]  # signals
    is_ship: bool = False  # it was commissioned when the ship motor was the default, and `network` was not set


@dataclass(kw_only=True)
class MotorReference(LumpedReference):
    scales: MotorScales
    expected: dict[str, float] = field(default_factory=dict)  # the nodes, run without the winding's sensor
    restarted: float = 0.0  # when the filter last had to start from a guess, epoch s
    stood: float = 0.0  # when the motor last did
    usual_error: float = math.inf  # of the expected reading, K
    least_flow: float = 0.0
    rotor_rise: Lag = field(default_factory=Lag)


class MotorEstimator(LumpedEstimator[MotorReference]):
    reference_type = MotorReference
    parts = (
        WearingPart(
            "jacket_wear", label="the jacket", output="jacket_health", constant="jacket", least_sd=0.02, own_sd=_OWN_SD
        ),
        WearingPart(
            "slot_wear",
            label="the insulation",
            output="insulation_health",
            constant="slot",
            least_sd=0.02,
            own_sd=_OWN_SD,
        ),
        WearingPart("cooling", label="the cooling as a whole", output="cooling_health", least_sd=0.015, own_sd=_OWN_SD),
    )
    circumstances = tuple(_OWN_SD)
    needed = ("winding", "coolant_in", "current")
    longest_gap = 600.0
    starts = ({}, {"inertia": -1.5}, {"inertia": -3.0})
    disturbances = ("local_blockage", "low_coolant_flow")
    settings: MotorSettings

    def fit(self, sample: Sample) -> Fitted[MotorReference]:
        """At a steady load all that moves the current is noise, and the winding would seem deaf to its losses."""
        steps = sample.steps._replace(mean=sample.steps.mean.copy())
        column = self.named(steps)["current"]
        if len(current := column[~np.isnan(column)]) > 1:
            median = median_filter(current, _MEDIAN_STEPS, mode="mirror")
            noise = min(float(np.median(np.abs(np.diff(current)))), _CURRENT_NOISE * float(np.abs(current).mean()))
            column[~np.isnan(column)] = np.where(np.abs(current - median) < _NOISE_SDS * noise, median, current)
        return super().fit(replace(sample, steps=steps))

    def measure(self, steps: Steps) -> tuple[MotorScales, Flags]:
        x = self.named(steps)
        current = np.nan_to_num(self._rms(steps, "current"))
        warm = x["winding"] - x["coolant_in"] > _WARM
        running = (current > _IDLE * np.quantile(np.append(current[warm], 0.0), 0.98)) & warm

        def usual(values: Floats, quantile: float) -> float:
            values = np.abs(values[running & ~np.isnan(values)])
            return (float(np.quantile(values, quantile)) if len(values) else 0.0) or math.nan

        rated = 1.0 if self.setup.units.get("current") == NUMBER else self.settings.rated_current
        high = usual(current, 0.95)
        if rated and high > _OVERLOAD * rated:
            raise CannotLearnError(f"its current is {high / rated:.0f} times the rating; check its unit")
        inputs = {"current": current, "speed": x["speed"], "coolant_flow": x["coolant_flow"]}
        scales = MotorScales(
            rated_current=rated or high,
            rated_speed=usual(x["speed"], 0.95),
            usual_flow=usual(x["coolant_flow"], 0.5),
            usual_coolant=usual(x["coolant_in"], 0.5),
            steady=[name for name, values in inputs.items() if usual(values, 0.05) > _STEADY * usual(values, 0.95)],
        )
        return scales, running

    def network(self, scales: MotorScales) -> ThermalNetwork:
        return thermal.network(self._design(scales), self.settings.cooling == "air")

    def drive(self, steps: Steps, scales: MotorScales) -> Drive:
        """The inputs over their rated values. After a gap, each node is guessed as a share of the slots' rise."""
        x, net = self.named(steps), self.network(scales)
        load = np.minimum(self._rms(steps, "current") / scales.rated_current, _LARGEST)
        running, coolant = load > _IDLE, x["coolant_in"]
        speed = np.minimum(self._rms(steps, "speed") / scales.rated_speed, _LARGEST)
        flow = np.abs(x["coolant_flow"]) / scales.usual_flow
        duty = thermal.Duty(
            current_squared=load**2,
            speed=np.where(np.isnan(speed), running, speed),
            flow=np.where(np.isnan(flow), 1.0, flow),
            coolant=coolant,
            air=np.where(np.isnan(x["air_in"]), coolant, x["air_in"]),
        )
        rise, design = (x["winding"] - coolant)[:, None], self._design(scales)
        shares = _GUESSED_RISE | {"end": _GUESSED_END_RISE[design.preset]}
        return Drive(
            terms=thermal.terms(net, design, duty, scales.usual_coolant),
            guess=coolant[:, None] + rise * [shares[node.name] for node in net.nodes],
            guess_sd=np.hypot(rise / _USUAL_RISE, _COLD_SHARE) * net.prior_sd[: net.size],
            running=running,
            use=dict.fromkeys((part.name for part in self.parts), np.ones(len(x))),
            circumstances={
                "load_squared": duty.current_squared,
                "log_speed": np.log(np.maximum(duty.speed, _IDLE / 2)),
                "log_flow": np.log(np.maximum(duty.flow, _IDLE / 2)),
            },
        )

    def unwatched(self, reference: MotorReference) -> Collection[str]:
        if "current" in reference.scales.steady and not reference.has("iron"):
            return ("jacket_wear", "slot_wear")  # one load cannot separate resistances in series
        return ()

    def can_do_without(self, reference: MotorReference, signals: Sequence[str], /) -> bool:
        """An input can be replaced by its usual value only if it hardly varied."""
        steady = {*reference.scales.steady} - {"current"}
        return {*signals} <= {*_SECOND_SENSORS, "air_in", *steady}

    def study(self, reference: MotorReference, trajectory: Trajectory) -> None:
        """The two heat paths lie in series, so each counts in their sum by its share of the winding's rise."""
        x, running, state = self.named(trajectory.steps), trajectory.running, trajectory.filtered.state
        net = self.network(reference.scales)
        winding, iron = (np.mean(state[running, net.at[node]]) for node in ("winding", "iron"))
        share = float(np.clip((winding - iron) / (winding - np.mean(x["coolant_in"][running])), 0.05, 0.95))
        self.set_sum(reference, "cooling", {"slot_wear": share, "jacket_wear": 1 - share})
        error = np.nan_to_num(np.abs(x["winding"] - self._expect(reference, state[-1], trajectory)))
        lasting = sliding_window_view(error, _BLOCKAGE_STEPS).min(axis=1)  # a brief one raises no alert
        reference.usual_error = float(np.quantile(lasting, 0.995))
        reference.least_flow = float(np.quantile(np.nan_to_num(np.abs(x["coolant_flow"][running])), 0.02))

    def show(self, batch: Batch) -> None:
        x, out = self.named(batch.steps), batch.out
        out["winding_c"], out["coolant_c"] = x["winding"] - ZERO_CELSIUS, x["coolant_in"] - ZERO_CELSIUS

    def report(self, reference: MotorReference, trajectory: Trajectory, out: Table, prepared: None) -> list[Condition]:
        net, x = self.network(reference.scales), self.named(trajectory.steps)
        design, settled = self._design(reference.scales), reference.history[-2:][0]  # as it was before the last block
        lag = design.rotor_capacity / (design.iron_to_rotor + design.rotor_to_air)
        lag *= outlook.ROTOR_SLOWNESS * float(net.multiplier(settled, "inertia rotor_mass"))
        rise = trajectory.filtered.state[:, net.at["rotor"]] - x["coolant_in"]
        past_rise = reference.rotor_rise.follow(trajectory.steps.time, rise, lag)
        outlook.write_unmeasured(net, reference, trajectory, x, out, past_rise=past_rise)
        outlook.write_ahead(net, self.settings, trajectory, out)
        expected = self._expect(reference, settled, trajectory)
        out["expected_winding_c"] = expected - ZERO_CELSIUS
        out["load"] = np.sqrt(trajectory.circumstances["load_squared"])
        low_flow = self._low_flow(reference, trajectory)
        return [low_flow, self._blockage(reference, trajectory, expected, is_starved=low_flow.begins)]

    def conditions(self, portion: Portion) -> list[Condition]:
        if self.settings.winding_limit is None and self.settings.magnet_limit is None:
            return []
        return [outlook.overheating(self.settings, portion.steps.time, self.named(portion.steps), portion.out)]

    def rewind(self, reference: MotorReference, /) -> None:
        super().rewind(reference)
        reference.restarted, reference.stood, reference.rotor_rise = 0.0, 0.0, Lag()

    def notes(self, reference: MotorReference | None, /) -> list[str]:
        notes = super().notes(reference)
        if reference is not None and self.network(reference.scales).unseen(reference.used):
            preset = self._design(reference.scales).preset
            notes.append(f"Temperatures that no sensor measures rest on the proportions in `network` (`{preset}`).")
        if reference is not None and not (self.settings.winding_limit or self.settings.magnet_limit):
            notes.append("Set `winding_limit` or `magnet_limit` for the time to it, and an alert.")
        return notes

    def _design(self, scales: MotorScales) -> MotorDesign:
        return SHIP if scales.is_ship else self.settings.network

    def _rms(self, steps: Steps, signal: str) -> Floats:
        column = self.signal_names.index(signal)
        return np.hypot(steps.mean[:, column], steps.spread[:, column])

    def _settling(self, reference: MotorReference, parameters: Floats) -> float:
        """Seconds after which the nodes no longer depend on where they started."""
        design, inertia = (
            self._design(reference.scales),
            self.network(reference.scales).multiplier(parameters, "inertia iron_mass"),
        )
        return max(_IRON_LAGS * design.iron_capacity / design.iron_to_coolant * float(inertia), self.setup.step)

    def _expect(self, reference: MotorReference, parameters: Floats, trajectory: Trajectory) -> Floats:
        """The winding's reading from the inputs alone; NaN while the nodes are not yet known."""
        net, time = self.network(reference.scales), trajectory.steps.time
        restarted = np.maximum.accumulate(np.where(trajectory.is_fresh, time, reference.restarted))
        is_unknown = (time - restarted <= self._settling(reference, parameters)) | ~trajectory.running
        filtered, state = trajectory.filtered.state[:, : net.size], parameters.copy()
        state[: net.size] = [reference.expected.get(node.name, filtered[0, i]) for i, node in enumerate(net.nodes)]
        nodes = stepping.run(trajectory.terms, trajectory.time, np.where(is_unknown[:, None], filtered, np.nan), state)
        reference.expected = dict(zip(net.names, state[: net.size].tolist(), strict=False))
        reference.restarted = float(restarted[-1])
        return np.where(is_unknown, np.nan, nodes[:, net.at["probe"]] + parameters[net.at["winding_offset"]])

    def _low_flow(self, reference: MotorReference, trajectory: Trajectory) -> Condition:
        flow = np.abs(self.named(trajectory.steps)["coolant_flow"]) / (reference.least_flow or math.nan)
        return Condition(
            alert="low_coolant_flow",
            time=trajectory.steps.time,
            begins=trajectory.running & (flow < _LOW_FLOW),
            ends=trajectory.running & (flow > _FLOW_RESUMES),
            delay=_FLOW_DELAY,
            message=lambda row: (
                f"Under load, the coolant's flow is {wording.percent(flow[row])} of the baseline's lowest. "
                "Check the pump, the valves and the strainer."
            ),
            all_clear="The coolant flows as it should again.",
        )

    def _blockage(
        self, reference: MotorReference, trajectory: Trajectory, expected: Floats, is_starved: Flags
    ) -> Condition:
        x = self.named(trajectory.steps)
        excess, rise = x["winding"] - expected, expected - x["coolant_in"]
        sudden = _SUDDEN[self._design(reference.scales).preset] * rise
        least = max(_LEAST_EXCESS, 2 * reference.usual_error)
        # After a stop the expectation starts from the measured temperatures, so at first it cannot clear the alert.
        stood = np.maximum.accumulate(np.where(trajectory.running, reference.stood, trajectory.steps.time))
        reference.stood = float(stood[-1])
        has_settled = trajectory.steps.time - stood > self._settling(reference, reference.history[0])
        return Condition(
            alert="local_blockage",
            time=trajectory.steps.time,
            begins=(excess > np.maximum(sudden, least)) & ~is_starved,
            ends=has_settled & (excess < sudden / 2),  # not `least`, or a light load would end it
            delay=max(_BLOCKAGE_DELAY, _BLOCKAGE_STEPS * self.setup.step),
            message=lambda row: (
                f"The winding has quickly become {excess[row]:.0f} K hotter than its load explains. "
                "The cooling is probably blocked near its sensor; a stopped flow or a faulty sensor would look alike. "
                "Reduce the load, and check the cooling."
            ),
            all_clear="The winding follows its load again.",
        )
