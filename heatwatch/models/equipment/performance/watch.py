"""Follows a signal's departure from its healthy map, with the shared filter and CUSUM."""

import math
from dataclasses import dataclass

import numpy as np

from heatwatch.models.core import wording
from heatwatch.models.core.kind import Finding, Floats, Setup, Status, Steps
from heatwatch.models.equipment.performance.fit import Map, learn
from heatwatch.models.equipment.performance.spec import OUTPUTS, PerformanceSettings
from heatwatch.models.estimation import ekf, levels
from heatwatch.models.estimation.baseline import Baseline
from heatwatch.models.estimation.channel import Channel, Samples
from heatwatch.models.estimation.cycle import Cycle, Evidence
from heatwatch.models.estimation.sensors import SensorChecks
from heatwatch.models.estimation.watch import BlockWatch, WatchState

_IDLE_SHARE = 0.1  # of the target's usual size
_WIDEST = 0.15  # an estimate less sure than this is no estimate


@dataclass
class Watching:
    healthy: Map
    channel: Channel
    sensors: SensorChecks
    cycle: Cycle
    least_target: float
    drift: Floats  # variance per s of ln(target / expected), which is the filter's state
    level: Floats
    covariance: Floats
    last: Floats  # the time of the last running step, and the outliers in a row
    held: bool = False


@dataclass
class PerformanceState(WatchState):
    watching: Watching | None = None


class PerformanceWatch(BlockWatch[Watching]):
    wear_alerts = ("degradation", "service_due")
    width = len(OUTPUTS)

    def __init__(self, settings: PerformanceSettings, setup: Setup, state: PerformanceState) -> None:
        super().__init__(settings, setup, state)
        self.names = ["target", *settings.drivers]
        self.sign = 1 if settings.worse == "higher" else -1  # of a loss, in ln target

    def show(self, steps: Steps, out: Floats) -> None:
        out[:, 3] = steps.mean[:, 0]

    def commission(self, baseline: Baseline, now: float) -> Watching:
        steps = baseline.steps()
        target, drivers = steps.mean[:, 0], steps.mean[:, 1 : len(self.names)]
        least = max(_IDLE_SHARE * float(np.quantile(np.nan_to_num(target), 0.9)), 0.0) if len(target) else 0.0
        running = (target > least) & ~np.isnan(drivers).any(axis=1)
        spacing = self.check_enough(baseline, steps, running, now, "no step has a target above 0 and all its drivers")
        healthy, channel = learn(steps.time[running] // self.pace.block, target[running], drivers[running])
        used = np.arange(steps.mean.shape[1]) < len(self.names)
        sensors = SensorChecks.learn(
            steps, running, np.zeros(steps.mean.shape, bool), used, self.pace.block / spacing, baseline.stride
        )
        drift, settled = ekf.tuning(healthy.variance, self.setup.step, self.pace.block)
        filtering = (np.array([drift]), np.zeros(1), np.array([[settled]]), np.array([now, 0.0]))
        return Watching(healthy, channel, sensors, Cycle(baseline.start), least, *filtering)

    def track(self, w: Watching, steps: Steps, out: Floats) -> list[Finding]:
        target, drivers = steps.mean[:, 0], steps.mean[:, 1 : len(self.names)]
        features = w.healthy.features(drivers)
        expected, present = w.healthy.expected(features), ~np.isnan(steps.mean[:, : len(self.names)]).any(axis=1)
        running = (target > w.least_target) & (expected > math.log(w.least_target or 1e-300))
        doubt = w.channel.doubt(features)
        known = running & (doubt < _WIDEST)
        residual = np.where(known, np.log(np.where(known, target, 1.0)) - expected, np.nan)
        variance = w.healthy.variance + doubt**2
        filtering = (w.drift, w.level, w.covariance, w.last)
        level, level_variance = levels.follow(steps.time, residual[:, None], variance[:, None, None], *filtering)[
            ..., 0
        ]
        w.sensors.add(steps, running, np.zeros(steps.mean.shape, bool))
        w.channel.add(Samples(residual, variance, features))

        good = ~np.isnan(level) & (not w.held)
        health = np.exp(-self.sign * level)
        spread = health * np.sqrt(level_variance / 2 + w.channel.scatter.wander + doubt**2)
        dates = (
            [date if date < math.inf else math.nan for date in w.cycle.trend.limit_times]
            if w.cycle.trend
            else [math.nan] * 3
        )
        out[:, 0] = np.select([good, running, present], [Status.OK, Status.SUSPECT, Status.IDLE], Status.NO_DATA)
        out[good, 1], out[good, 2], out[good, 4] = health[good], spread[good], np.exp(expected[good])
        out[good, 5:] = w.cycle.worsening.total, dates[1], dates[0], dates[2]
        return []

    def close_block(self, w: Watching, time: float) -> list[Finding]:
        block, cycle = w.channel.close(), w.cycle
        problems = [f"{self.names[signal]} {fault}" for signal, fault in sorted(w.sensors.faults().items())]
        if problems and not w.held:
            cycle.forget_since(time - 3 * self.pace.block)
        w.held = bool(problems)
        findings = self.alerts.sensors(time, problems, w.held)
        if block is None or w.held:
            return findings
        cycle.observe(Evidence(time, self.sign * block.value, block.variance, block.doubt), self.rules)
        departure = math.expm1(self.sign * cycle.loss)
        now = (
            f"The target is {wording.percent(abs(departure))} {'above' if departure > 0 else 'below'} its healthy value"
        )
        case = f"{now} at the same drivers; {cycle.case(time)}. Plan a service."
        due = f"{now}, past the {wording.percent(self.settings.limit)} loss at which service is due."
        findings += self.alerts.change(
            time, "degradation", cycle.alarmed, case if cycle.alarmed else f"{now}: it has recovered."
        )
        return findings + self.alerts.change(
            time, "service_due", cycle.due, due if cycle.due else f"{now}: it has recovered."
        )

    def restart(self, w: Watching, time: float) -> None:
        w.channel.close()  # the open block mixes before and after
        w.cycle.restart(time)
        w.covariance += ekf.JUMP**2

    def remarks(self, w: Watching) -> list[str]:
        scatter = math.sqrt(w.channel.scatter.wander * w.channel.scatter.memory)
        late = f"The drivers leave {wording.percent(scatter)} unexplained, so a loss of `min_loss` is noticed late."
        return [late] * (scatter > self.settings.min_loss / 2)
