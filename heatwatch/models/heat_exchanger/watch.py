"""An exchanger under watch: collect the baseline, commission, then track and judge block by block."""

import math
from copy import deepcopy
from dataclasses import dataclass, field

import numpy as np

from heatwatch.models import wording
from heatwatch.models.equipment import Finding, Floats, Setup, Status, Steps
from heatwatch.models.estimation.baseline import Baseline
from heatwatch.models.estimation.cusum import Pace, PublishedCusum
from heatwatch.models.estimation.cycle import Cycle
from heatwatch.models.estimation.sensors import SensorChecks
from heatwatch.models.heat_exchanger import clean, tracker
from heatwatch.models.heat_exchanger.commissioning import LEAST_STEPS, CannotLearnError, commission, samples
from heatwatch.models.heat_exchanger.kind import COLUMN, HOT_DP, HOT_FLOW, NAMES, OUTPUTS, ExchangerSettings
from heatwatch.models.heat_exchanger.points import OK, PHASE_CHANGE, Wiring
from heatwatch.models.heat_exchanger.pressure import PressureDrop
from heatwatch.models.heat_exchanger.results import factors, fill_results
from heatwatch.models.heat_exchanger.verdict import Judge, Watching
from heatwatch.models.units import ZERO_CELSIUS

_TEMPERATURES = [COLUMN[f"{name}_c"] for name in NAMES[:HOT_FLOW]]
_PINCHED = 1.0  # K
_LEAST_RUNNING = 0.1  # of the baseline's length


@dataclass
class ExchangerState:
    baseline: Baseline | None = None
    watching: Watching | None = None
    active: set[str] = field(default_factory=set)
    obstacle: str = ""  # why the baseline had to be extended


class ExchangerWatch:
    """The heat exchanger's `equipment.Model`."""

    def __init__(self, settings: ExchangerSettings, setup: Setup, state: ExchangerState) -> None:
        self.settings, self.setup, self.state = settings, setup, state
        self.pace = Pace.choose(settings.baseline, setup.step, settings.false_alarm_interval)
        self.judge = Judge(settings, setup.step, self.pace, state.active)
        self.tables = settings.hot.table(), settings.cold.table()
        self._factors: Floats | None = None  # of the open block

    @property
    def learns_at(self) -> float:
        return self.state.baseline.end if self.state.baseline else math.inf

    def update(self, steps: Steps) -> tuple[Floats, list[Finding]]:
        out = np.full((len(steps.time), len(OUTPUTS)), np.nan)
        out[:, _TEMPERATURES] = steps.mean[:, :HOT_FLOW] - ZERO_CELSIUS
        findings: list[Finding] = []
        done = 0
        while done < len(out):
            findings += self._catch_up(float(steps.time[done]))
            rows = slice(done, int(np.searchsorted(steps.time, self._deadline() - self.setup.step / 2)))
            if self.state.watching is not None:
                findings += self._track(self.state.watching, steps.rows(rows), out[rows])
            elif self.state.baseline is not None:
                self.state.baseline.add(steps.rows(rows), self.setup.step)
                out[rows, 0] = np.where(np.isnan(steps.mean[rows]).all(axis=1), Status.NO_DATA, Status.LEARNING)
            done = rows.stop
            findings += self._catch_up(float(steps.time[done - 1]) + self.setup.step)
        return out, findings

    def serviced(self, time: float, relearn: bool) -> list[Finding]:
        alerts = ("fouling", "service_due", "sensor_fault") if relearn else ("fouling", "service_due")
        message = "A cleaning was recorded." + " The baseline is being learned again." * relearn
        findings = [found for alert in alerts for found in self.judge.change(time, alert, False, message)]
        w, self._factors = self.state.watching, None
        if relearn:
            self.state.baseline = self.state.watching = None
        elif w is not None:
            for channel, cycle in ((w.health, w.cycle), *((drop.channel, drop.cycle) for drop in w.drops)):
                channel.close()  # the open block mixes before and after
                cycle.restart(time)
            tracker.reopen(w.tracker.covariance)
            w.side, w.lost, w.block_sums[:], w.published.total = "unknown", (0.0, 0.0), 0.0, 0.0
        return findings

    def notes(self) -> list[str]:
        w, baseline = self.state.watching, self.state.baseline
        if w is None:
            until = f" until {wording.moment(baseline.end)}" if baseline else ""
            reason = f"The baseline was extended: {self.state.obstacle}." if self.state.obstacle else ""
            return [f"Learning the clean exchanger{until}.", reason or "A shorter `baseline` gives results sooner."]
        notes = []
        if not w.wiring.has_scale:
            notes.append("The baseline had no flow or duty: health follows effectiveness alone, and moves with flow.")
        if not w.wiring.has_balance:
            notes.append("These sensors give no heat balance, so a drifting sensor can pass for fouling.")
        scatter = math.sqrt(w.health.scatter.wander + w.tracker.drift[tracker.LEVEL] * self.pace.block)
        if w.approach < _PINCHED:
            notes.append(
                f"An outlet usually comes within {max(w.approach, 0):.1f} K of the other stream's inlet. "
                "So close to that limit, temperatures say little or nothing about UA."
            )
        elif scatter > self.settings.min_loss / 2:
            notes.append(f"Health scatters by {wording.percent(scatter)}, so a loss of `min_loss` is noticed late.")
        mismatch = math.exp(w.tracker.parameters[clean.MISMATCH])
        if not 0.8 < mismatch < 1.25:
            notes.append(
                f"In the baseline the cold side took up {mismatch:.3g} times the heat that the hot side gave off. "
                "Health allows for that, but check the flows' units and the fluids before you trust UA or duty."
            )
        return notes

    def _deadline(self) -> float:
        """When the baseline or the open block ends."""
        if self.state.watching is not None:
            return self.state.watching.block_end
        return self.state.baseline.end if self.state.baseline else -math.inf

    def _catch_up(self, now: float) -> list[Finding]:
        """End the baseline or the block, if `now` has reached its end."""
        findings: list[Finding] = []
        if now < self._deadline() - self.setup.step / 2:
            return findings
        self._factors = None
        if self.state.watching is not None:
            findings = self.judge.close_block(self.state.watching)
        elif self.state.baseline is not None:
            findings = self._end_baseline(self.state.baseline, now)
        else:
            self.state.baseline = Baseline(now, now + max(self.settings.baseline, self.setup.step), len(NAMES))
        if self.state.watching is not None:
            self.state.watching.block_end = ((now + self.setup.step / 2) // self.pace.block + 1) * self.pace.block
        return findings

    def _end_baseline(self, baseline: Baseline, now: float) -> list[Finding]:
        try:
            self.state.watching = self._commission(baseline, now)
        except CannotLearnError as obstacle:
            self.state.obstacle = str(obstacle)
            baseline.end = now + max(self.settings.baseline / 4, 4 * self.setup.step)
            message = f"The baseline cannot be learned yet: {obstacle}. Learning goes on."
            return self.judge.change(now, "not_ready", True, message)
        self.state.baseline, self.state.obstacle = None, ""
        return self.judge.change(now, "not_ready", False, "The baseline is learned; monitoring has begun.")

    def _commission(self, baseline: Baseline, now: float) -> Watching:
        steps, step = baseline.steps(), self.setup.step
        for name in self.settings.required_signals():
            if np.isnan(steps.mean[:, NAMES.index(name)]).all():
                raise CannotLearnError(f"{name} has had no valid reading; check its field and unit")
        wiring = Wiring.learn(self.settings, self.setup.units, steps)
        points = wiring.points(steps, self.tables)
        running = points["status"] == OK
        if not running.any():  # what was idle until now must not crowd out what is to come
            baseline.start, baseline.stride, baseline.rows = now, 1, bytearray()
            raise CannotLearnError(
                "no step shows flow on both sides, with hot_in above cold_in and all readings present"
            )
        spacing = float(np.median(np.diff(steps.time))) if len(points) > 1 else step
        ran = running.sum() * spacing * baseline.stride
        if running.sum() < LEAST_STEPS or ran < _LEAST_RUNNING * self.settings.baseline:
            raise CannotLearnError(f"it has run for only {running.sum()} steps")
        if self.state.obstacle and now - steps.time[running][0] < 0.9 * self.settings.baseline:
            raise CannotLearnError("it began to run only after the baseline was over")

        found = commission(self.settings, wiring, points, step, self.pace)
        sides = [side for side in range(2) if wiring.has_scale and wiring.sources[side] != PHASE_CHANGE]
        drops = [drop for side in sides if (drop := PressureDrop.learn(side, steps, points, now, self.pace))]
        used = wiring.used()
        used[[HOT_DP + drop.side for drop in drops]] = True
        sensors = SensorChecks.learn(steps, running, used, self.pace.block / spacing, baseline.stride)
        rehearsal = deepcopy(found.tracker).track(points, step)
        published = PublishedCusum.learn(rehearsal["state"][rehearsal["status"] == OK, tracker.LEVEL])
        ends = (points["outlet"][running] - points["inlet"][running, ::-1]) * [1, -1]
        approach = float(np.nanmedian(np.nanmin(ends, axis=1)))
        cycle = Cycle(baseline.start)
        return Watching(wiring, found.tracker, found.health, found.balance, sensors, drops, published, cycle, approach)

    def _track(self, w: Watching, steps: Steps, out: Floats) -> list[Finding]:
        points = w.wiring.points(steps, self.tables)
        tracked = w.tracker.track(points, self.setup.step)
        w.sensors.add(steps, points["status"] == OK)
        w.health.add(samples(tracked, 0))
        if w.imbalance is not None:
            w.imbalance.add(samples(tracked, 1))
        for drop in w.drops:
            out[:, COLUMN["hot_dp_ratio"] + drop.side] = drop.add(steps, points)
        if self._factors is None:
            self._factors = factors(self.settings, w)
        fill_results(out, w, points, tracked, self._factors)
        return self._published(w, steps, tracked, out) if self.settings.detector == "published" else []

    def _published(self, w: Watching, steps: Steps, tracked: tracker.Tracked, out: Floats) -> list[Finding]:
        findings = []
        for i in np.flatnonzero(tracked["status"] == OK):
            evidence = out[i, COLUMN["cusum"]] = w.published.add(float(tracked["state"][i, tracker.LEVEL]))
            if evidence > 1:
                message = "The published CUSUM has passed its limit. It is known to raise false alarms."
                findings += self.judge.change(float(steps.time[i]) + self.setup.step, "fouling", True, message)
        return findings
