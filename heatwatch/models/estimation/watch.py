"""The life of a model that learns on a baseline, then tracks each step and judges each block of steps."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

import numpy as np

from heatwatch.models.core import wording
from heatwatch.models.core.kind import Finding, Flags, Floats, Settings, Setup, Status, Steps
from heatwatch.models.estimation.baseline import LEAST_STEPS, Baseline, CannotLearnError
from heatwatch.models.estimation.cusum import CONFIRMATIONS, Pace
from heatwatch.models.estimation.cycle import Rules

Learned = TypeVar("Learned")
_CRITICAL = ("service_due", "overheating", "local_blockage")
_LEAST_RUNNING = 0.1  # of the baseline's length


@dataclass
class WatchState:
    watching: Any = None  # what was learned; a kind's subclass gives its type
    baseline: Baseline | None = None
    block_end: float = 0.0
    active: set[str] = field(default_factory=set)
    obstacle: str = ""  # why the baseline had to be extended


class Alerts:
    """Turns conditions into findings, only when they change."""

    def __init__(self, active: set[str]) -> None:
        self.active = active

    def change(self, time: float, alert: str, active: bool, message: str) -> list[Finding]:
        if active == (alert in self.active):
            return []
        (self.active.add if active else self.active.remove)(alert)
        return [Finding(time, alert, active, message, "critical" if alert in _CRITICAL else "warning")]

    def sensors(self, time: float, problems: list[str], held: bool) -> list[Finding]:
        if not problems:
            return self.change(time, "sensor_fault", False, "The sensors are sound again; monitoring has resumed.")
        outlook = "The verdict is on hold until it is mended." if held else "Monitoring goes on."
        return self.change(time, "sensor_fault", True, f"Sensor fault: {'; '.join(problems)}. {outlook}")


class BlockWatch(ABC, Generic[Learned]):
    """An `equipment.Model`, once a kind has filled in the abstract methods."""

    wear_alerts: tuple[str, ...]  # those that a service ends
    width: int  # the number of outputs
    stretch = Baseline.stretch

    def __init__(self, settings: Settings, setup: Setup, state: WatchState) -> None:
        self.settings, self.setup, self.state = settings, setup, state
        self.pace = Pace.choose(settings.baseline, setup.step, settings.false_alarm_interval)
        self.rules = Rules(self.pace, -math.log1p(-settings.min_loss), -math.log1p(-settings.limit))
        self.alerts = Alerts(state.active)

    @abstractmethod
    def show(self, steps: Steps, out: Floats) -> None:
        """Write the outputs that need nothing learned."""

    @abstractmethod
    def commission(self, baseline: Baseline, now: float) -> Learned:
        """Raise `CannotLearnError` to have the baseline extended."""

    @abstractmethod
    def track(self, learned: Learned, steps: Steps, out: Floats, /) -> list[Finding]:
        """Write the status and the estimates of steps that lie within one block."""

    @abstractmethod
    def close_block(self, learned: Learned, time: float, /) -> list[Finding]:
        """Judge the block that ends at `time`."""

    @abstractmethod
    def restart(self, learned: Learned, time: float, /) -> None:
        """Begin a new cycle after a service at `time`."""

    @abstractmethod
    def remarks(self, learned: Learned, /) -> list[str]:
        """What the user should know about these estimates."""

    @property
    def learns_at(self) -> float:
        return self.state.baseline.end if self.state.baseline else math.inf

    def update(self, steps: Steps) -> tuple[Floats, list[Finding]]:
        state, step, done = self.state, self.setup.step, 0
        out = np.full((len(steps.time), self.width), np.nan)
        self.show(steps, out)
        findings: list[Finding] = []
        while done < len(out):
            findings += self._catch_up(float(steps.time[done]), steps.mean.shape[1])
            rows = slice(done, int(steps.time.searchsorted(self._deadline() - step / 2)))
            if state.baseline is None:
                findings += self.track(state.watching, steps.rows(rows), out[rows])
            else:
                state.baseline.add(steps.rows(rows), step)
                out[rows, 0] = np.where(np.isnan(steps.mean[rows]).all(axis=1), Status.NO_DATA, Status.LEARNING)
            done = rows.stop
            findings += self._catch_up(float(steps.time[done - 1]) + step, steps.mean.shape[1])
        return out, findings

    def serviced(self, time: float, relearn: bool) -> list[Finding]:
        if not relearn and time < self.state.block_end - (CONFIRMATIONS + 1) * self.pace.block:
            return []  # the readings since then have been judged, and a recovery would have been recognised
        alerts = (*self.wear_alerts, "sensor_fault") if relearn else self.wear_alerts
        message = "A cleaning was recorded." + " The baseline is being learned again." * relearn
        if relearn:
            self.state.baseline = self.state.watching = None
        elif self.state.watching is not None:
            self.restart(self.state.watching, time)
        return [found for alert in alerts for found in self.alerts.change(time, alert, False, message)]

    def notes(self) -> list[str]:
        if self.state.watching is not None:
            return self.remarks(self.state.watching)
        until = f" until {wording.moment(self.state.baseline.end)}" if self.state.baseline else ""
        reason = f"The baseline was extended: {self.state.obstacle}." if self.state.obstacle else ""
        return [f"Learning what is healthy{until}. {reason or 'A shorter `baseline` gives results sooner.'}"]

    def check_enough(self, baseline: Baseline, steps: Steps, running: Flags, now: float, if_none: str) -> float:
        """Raise `CannotLearnError` unless it ran for long enough. Returns the usual spacing of its steps, s."""
        if not running.any():  # what was idle until now must not crowd out what is to come
            baseline.start, baseline.stride, baseline.rows = now, 1, bytearray()
            raise CannotLearnError(if_none)
        spacing = float(np.median(np.diff(steps.time))) if len(running) > 1 else self.setup.step
        count, length = int(running.sum()), self.settings.baseline
        if count < LEAST_STEPS or count * spacing * baseline.stride < _LEAST_RUNNING * length:
            raise CannotLearnError(f"it has run for only {count} steps")
        if self.state.obstacle and now - steps.time[running][0] < 0.9 * length:
            raise CannotLearnError("it began to run only after the baseline was over")
        return spacing

    def _deadline(self) -> float:
        """When the baseline or the open block ends."""
        if self.state.watching is not None:
            return self.state.block_end
        return self.state.baseline.end if self.state.baseline else -math.inf

    def _catch_up(self, now: float, signals: int) -> list[Finding]:
        """End the baseline or the block, if `now` has reached its end."""
        state, step, findings = self.state, self.setup.step, []
        if now < self._deadline() - step / 2:
            return []
        if state.watching is not None:
            findings = self.close_block(state.watching, state.block_end)
        elif state.baseline is not None:
            findings = self._end_baseline(state.baseline, now)
        else:
            state.baseline = Baseline(now, now + max(self.settings.baseline, step), signals, stretch=self.stretch)
        state.block_end = ((now + step / 2) // self.pace.block + 1) * self.pace.block
        return findings

    def _end_baseline(self, baseline: Baseline, now: float) -> list[Finding]:
        try:
            self.state.watching = self.commission(baseline, now)
        except (CannotLearnError, np.linalg.LinAlgError) as obstacle:
            self.state.obstacle = str(obstacle)
            baseline.end = now + max(self.settings.baseline / 4, 4 * self.setup.step)
            message = f"The baseline cannot be learned yet: {obstacle}. Learning goes on."
            return self.alerts.change(now, "not_ready", True, message)
        self.state.baseline, self.state.obstacle = None, ""
        return self.alerts.change(now, "not_ready", False, "The baseline is learned; monitoring has begun.")
