"""Follows a motor's temperatures and the wear of its two heat paths, and looks ahead to its limits."""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from heatwatch.models.core import wording
from heatwatch.models.core.kind import Flags, Floats, Setup, Spec, Steps
from heatwatch.models.core.table import Table
from heatwatch.models.core.units import NUMBER, ZERO_CELSIUS
from heatwatch.models.equipment.motor import thermal
from heatwatch.models.equipment.motor.spec import NAMES, MotorSettings
from heatwatch.models.estimators.lumped import stepping
from heatwatch.models.estimators.lumped.estimator import Drive, Followed, LumpedEstimator, LumpedReference, Part
from heatwatch.models.judgement.evidence import Condition
from heatwatch.models.reference.baseline import CannotLearnError

_WINDING, _COOLANT, _CURRENT, _SPEED, _FLOW = range(5)
_AIR = NAMES.index("air_in")
_IDLE = 0.1  # of the rated current
_MINUTES = np.array([0, 1, 2, 3, 4, 6, 8, 11, 15, 20, 26, 34, 45, 60, 80, 105, 135, 180, 240])
_SUDDEN = 0.4  # of the winding's rise over the coolant
_STEADY = 0.85  # the lower loads over the higher
_LOW_FLOW = 0.6  # of the baseline's lowest
_STRAY = (0.02, 0.04, 0.03)  # by load squared, ln speed and ln flow


@dataclass
class MotorReference(LumpedReference):
    expected: Floats = field(default_factory=lambda: np.zeros(0))  # the nodes, run without the winding's sensor
    since: float = 0.0  # when the filter last had to start from a guess, or the motor last stood
    usual_error: float = math.inf  # of `expected`, K
    least_flow: float = 0.0


class MotorEstimator(LumpedEstimator[MotorReference]):
    reference_type, needed = MotorReference, NAMES[:3]
    constant_of = {"jacket_wear": "jacket", "slot_wear": "slot"}
    disturbances = ("local_blockage", "low_coolant_flow")
    parts = (
        Part("jacket_wear", "the jacket", 0.02, _STRAY),
        Part("slot_wear", "the insulation", 0.02, _STRAY),
        Part("cooling", "the cooling as a whole", 0.015, _STRAY),
    )
    longest_gap = 600.0
    may_rest = ("current", "speed", "coolant_flow", "coolant_in", "air_in")
    starts = ({}, {"inertia": -1.5}, {"inertia": -3.0})
    settings: MotorSettings

    def __init__(self, spec: Spec, settings: MotorSettings, setup: Setup, totals: dict[str, float]) -> None:
        self.network = thermal.network(settings.network, settings.cooling == "air")
        super().__init__(spec, settings, setup, totals)

    def scales(self, steps: Steps) -> tuple[Floats, Flags]:
        """The rated current and speed; the usual flow and coolant; and the lower loads over the higher."""
        current = np.nan_to_num(np.hypot(steps.mean[:, _CURRENT], steps.spread[:, _CURRENT]))
        warm = steps.mean[:, _WINDING] - steps.mean[:, _COOLANT] > 2  # at rest, a meter's noise would pass for a load
        running = (current > _IDLE * np.quantile(np.append(current[warm], 0.0), 0.98)) & warm

        def usual(values: Floats, quantile: float) -> float:
            values = np.abs(values[running & ~np.isnan(values)])
            return (float(np.quantile(values, quantile)) if len(values) else 0.0) or math.nan

        rated = 1.0 if self.setup.units.get("current") == NUMBER else self.settings.rated_current
        speed, flow, coolant = (steps.mean[:, j] for j in (_SPEED, _FLOW, _COOLANT))
        high, low = usual(current, 0.95), usual(current, 0.05)
        if rated and high > 3 * rated:
            raise CannotLearnError(f"its current is {high / rated:.0f} times the rating; check its unit")
        return np.array([rated or high, usual(speed, 0.95), usual(flow, 0.5), usual(coolant, 0.5), low / high]), running

    def unwatched(self, w: MotorReference) -> tuple[str, ...]:
        return ("jacket_wear", "slot_wear") * bool(w.scales[4] > _STEADY and not w.present[NAMES.index("iron")])

    def for_learning(self, steps: Steps) -> Steps:
        """At a steady load all that moves the current is noise, and the winding would seem deaf to its losses."""
        mean, current = steps.mean.copy(), steps.mean[:, _CURRENT]
        smooth = np.median(sliding_window_view(np.pad(current, 15, "reflect"), 31), axis=1)
        noise = min(float(np.median(np.abs(np.diff(current)))), 0.015 * float(np.abs(current).mean()))
        mean[:, _CURRENT] = np.where(np.abs(current - smooth) < 4 * noise, smooth, current)
        return steps._replace(mean=mean)

    def drive(self, steps: Steps, scales: Floats) -> Drive:
        x, spread = steps.mean, steps.spread
        squared = np.minimum((x[:, _CURRENT] ** 2 + spread[:, _CURRENT] ** 2) / scales[0] ** 2, 25.0)
        running = squared > _IDLE**2
        speed = np.minimum(np.hypot(x[:, _SPEED], spread[:, _SPEED]) / scales[1], 5.0)
        speed, flow = np.where(np.isnan(speed), running, speed), np.nan_to_num(np.abs(x[:, _FLOW]) / scales[2], nan=1.0)
        coolant, air = x[:, _COOLANT], np.where(np.isnan(x[:, _AIR]), x[:, _COOLANT], x[:, _AIR])
        terms = thermal.terms(self.network, self.settings.network, squared, speed, flow, coolant, air, scales[3])
        guess = coolant[:, None] + (x[:, _WINDING] - coolant)[:, None] * [1.0, 1.5, 0.7, 0.6, 1.0]
        circumstances = np.column_stack([squared, np.log(np.maximum([speed, flow], 0.05)).T])
        return Drive(terms, guess, running, np.ones((len(x), len(self.parts))), circumstances)

    def study(self, w: MotorReference, followed: Followed) -> None:
        running, at = followed.drive.running[1:], self.network.at
        winding, iron = (np.mean(followed.state[running, at[node]]) for node in ("winding", "iron"))
        share = np.clip((winding - iron) / (winding - np.mean(followed.steps.mean[running, _COOLANT])), 0.05, 0.95)
        w.mix[2] = share * w.mix[1] + (1 - share) * w.mix[0]
        w.expected, w.since = followed.state[0, : self.network.size].copy(), 0.0
        error = np.abs(followed.steps.mean[:, _WINDING] - self._expect(w, followed.state[-1], followed))
        w.usual_error = float(np.quantile(np.nan_to_num(error), 0.995))
        w.least_flow = float(np.quantile(np.nan_to_num(np.abs(followed.steps.mean[running, _FLOW])), 0.02))

    def show(self, steps: Steps, out: Table) -> None:
        out["winding_c"], out["coolant_c"] = steps.mean[:, [_WINDING, _COOLANT]].T - ZERO_CELSIUS

    def report(self, w: MotorReference, followed: Followed, out: Table) -> list[Condition]:
        state, size, settings = followed.state, self.network.size, self.settings
        out["end_winding_c"], out["iron_c"], out["magnet_c"] = state[:, 1:4].T - ZERO_CELSIUS
        out["end_winding_sd_k"], out["magnet_sd_k"] = np.maximum(followed.spread, w.filter.unsure)[:, [1, 3]].T
        out["load"] = np.sqrt(followed.drive.circumstances[1:, 0])
        out["jacket_health"], out["insulation_health"], out["cooling_health"] = followed.health.T
        # Past the load at which copper runs away, the model's numbers mean only "too hot".
        ahead = np.fmin(stepping.ahead(followed.drive.terms, state, size, 60.0, _MINUTES), 1000 + ZERO_CELSIUS)
        out["winding_in_1h_c"] = ahead[:, _MINUTES.searchsorted(60), 0] - ZERO_CELSIUS
        out["winding_limit_in_s"] = _time_to(ahead[:, :, :2].max(axis=2), settings.winding_limit)
        out["magnet_limit_in_s"] = _time_to(ahead[:, :, 3], settings.magnet_limit)
        expected = self._expect(w, w.history[max(len(w.history) - 2, 0)], followed)
        out["expected_winding_c"] = expected - ZERO_CELSIUS
        return self._sudden_faults(w, followed, expected)

    def conditions(self, steps: Steps, out: Table) -> list[Condition]:
        """Limits hold from the first reading on, when only the sensors can speak."""
        places = {"winding_c": "The winding", "end_winding_c": "The end winding", "magnet_c": "The magnets"}
        sensed = steps.mean[:, [NAMES.index(name) for name in ("winding", "end_winding", "magnet")]]
        hot = np.where(np.isnan(sensed), out.select(list(places)) + ZERO_CELSIUS, sensed)
        limits = np.array([self.settings.winding_limit] * 2 + [self.settings.magnet_limit], float)
        excess = np.nan_to_num(hot - limits, nan=-np.inf)

        def message(row: int) -> str:
            j = int(excess[row].argmax())
            how = "an estimated " * bool(np.isnan(sensed[row, j]))
            now, limit = hot[row, j] - ZERO_CELSIUS, limits[j] - ZERO_CELSIUS
            return f"{[*places.values()][j]} reached {how}{now:.0f} °C; the limit is {limit:.0f} °C. Reduce the load."

        begins, ends = excess.max(axis=1) > 0, (excess.max(axis=1) < -3) & ~np.isnan(hot[:, 0])
        all_clear = "The motor is within its limits again."
        return [
            Condition(
                alert="overheating", time=steps.time, begins=begins, ends=ends, message=message, all_clear=all_clear
            )
        ]

    def rewind(self, w: MotorReference, /) -> None:
        super().rewind(w)
        w.since = 0.0

    def notes(self, w: MotorReference | None, /) -> list[str]:
        if w is None:
            return []
        notes = super().notes(w)
        if not w.present[[NAMES.index("end_winding"), NAMES.index("magnet")]].all():
            notes.append("Temperatures that no sensor measures rest on the proportions in `network`.")
        if not (self.settings.winding_limit or self.settings.magnet_limit):
            notes.append("Set `winding_limit` or `magnet_limit` for the time to it, and an alert.")
        return notes

    def _expect(self, w: MotorReference, settled: Floats, followed: Followed) -> Floats:
        """The winding's reading from the inputs alone, with these parameters; NaN while the nodes are not yet known."""
        state, size, time = w, self.network.size, followed.time[1:]
        since = np.maximum.accumulate(np.where(followed.is_fresh, time, state.since))
        design = self.settings.network
        lag = design.iron_capacity / design.iron_to_coolant * self.network.multiplier(settled, "inertia iron_mass")
        is_unknown = (time - since <= np.maximum(2 * lag, self.setup.step)) | ~followed.drive.running[1:]
        whole = np.append(state.expected, settled[size:])
        nodes = stepping.run(
            followed.drive.terms, followed.time, np.where(is_unknown[:, None], followed.state[:, :size], np.nan), whole
        )
        state.expected, state.since = whole[:size], float(since[-1])
        return np.where(
            is_unknown, np.nan, nodes[:, self.network.at["probe"]] + settled[self.network.at["winding_offset"]]
        )

    def _sudden_faults(self, w: MotorReference, followed: Followed, expected: Floats) -> list[Condition]:
        x, time, step, running = followed.steps.mean, followed.time[1:], self.setup.step, followed.drive.running[1:]
        flow = np.abs(x[:, _FLOW]) / (w.least_flow or math.nan)
        is_starved = running & (flow < _LOW_FLOW)
        starved = Condition(
            alert="low_coolant_flow",
            time=time,
            delay=300.0,
            begins=is_starved,
            ends=running & (flow > 0.8),
            message=lambda row: (
                f"Under load, the coolant's flow is {wording.percent(flow[row])} of the baseline's lowest."
            ),
            all_clear="The coolant flows as it should again.",
        )
        excess, rise = x[:, _WINDING] - expected, expected - x[:, _COOLANT]
        allowed = np.maximum(_SUDDEN * rise, max(8.0, 2 * w.usual_error))
        blocked = Condition(
            alert="local_blockage",
            time=time,
            delay=max(120.0, 3 * step),
            begins=(excess > allowed) & ~is_starved,
            ends=excess < allowed / 2,
            message=lambda row: (
                f"The winding has quickly become {excess[row]:.0f} K hotter than its load explains. "
                "The cooling is probably blocked near its sensor; a stopped flow or a faulty sensor would look alike."
            ),
            all_clear="The winding follows its load again.",
        )
        return [starved, blocked]


def _time_to(course: Floats, limit: float | None) -> Floats:
    """Seconds until each row, given at `_MINUTES`, first reaches the limit."""
    if limit is None:
        return np.full(len(course), np.nan)
    after, rows = np.maximum((course >= limit).argmax(axis=1), 1), np.arange(len(course))
    low, high = course[rows, after - 1], course[rows, after]
    share = np.clip((limit - low) / np.maximum(high - low, 1e-9), 0, 1)
    minutes = _MINUTES[after - 1] + share * (_MINUTES[after] - _MINUTES[after - 1])
    return np.where((course >= limit).any(axis=1), 60 * minutes, np.nan)
