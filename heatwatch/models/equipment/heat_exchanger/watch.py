"""An exchanger under watch: collect the baseline, commission, then track and judge block by block."""

import math
from copy import deepcopy
from dataclasses import dataclass

import numpy as np

from heatwatch.models.core import wording
from heatwatch.models.core.kind import Finding, Floats, Setup, Steps
from heatwatch.models.core.units import ZERO_CELSIUS
from heatwatch.models.equipment.heat_exchanger import clean, tracker
from heatwatch.models.equipment.heat_exchanger.commissioning import commission, samples
from heatwatch.models.equipment.heat_exchanger.points import OK, PHASE_CHANGE, Wiring
from heatwatch.models.equipment.heat_exchanger.pressure import PressureDrop
from heatwatch.models.equipment.heat_exchanger.results import factors, fill_results
from heatwatch.models.equipment.heat_exchanger.spec import COLUMN, HOT_DP, HOT_FLOW, NAMES, OUTPUTS, ExchangerSettings
from heatwatch.models.equipment.heat_exchanger.verdict import Judge, Watching
from heatwatch.models.estimation.baseline import Baseline, CannotLearnError
from heatwatch.models.estimation.cusum import PublishedCusum
from heatwatch.models.estimation.cycle import Cycle
from heatwatch.models.estimation.sensors import SensorChecks
from heatwatch.models.estimation.watch import BlockWatch, WatchState

_TEMPERATURES = [COLUMN[f"{name}_c"] for name in NAMES[:HOT_FLOW]]
_PINCHED = 1.0  # K


@dataclass
class ExchangerState(WatchState):
    watching: Watching | None = None
    remark: str = ""  # from commissioning


class ExchangerWatch(BlockWatch[Watching]):
    settings: ExchangerSettings
    state: ExchangerState
    wear_alerts = ("fouling", "service_due")
    width = len(OUTPUTS)

    def __init__(self, settings: ExchangerSettings, setup: Setup, state: ExchangerState) -> None:
        super().__init__(settings, setup, state)
        self.judge = Judge(settings, setup.step, self.pace, self.alerts)
        self.tables = settings.hot.table(), settings.cold.table()
        self._factors: Floats | None = None  # of the open block

    def show(self, steps: Steps, out: Floats) -> None:
        out[:, _TEMPERATURES] = steps.mean[:, :HOT_FLOW] - ZERO_CELSIUS

    def commission(self, baseline: Baseline, now: float) -> Watching:
        self._factors = None
        steps, step = baseline.steps(), self.setup.step
        for name in self.settings.required_signals():
            if np.isnan(steps.mean[:, NAMES.index(name)]).all():
                raise CannotLearnError(f"{name} has had no valid reading; check its field and unit")
        wiring = Wiring.learn(self.settings, self.setup.units, steps)
        points = wiring.points(steps, self.tables)
        running = points["status"] == OK
        never = "no step shows flow on both sides, with hot_in above cold_in and all readings present"
        spacing = self.check_enough(baseline, steps, running, now, never)

        found = commission(self.settings, wiring, points, step, self.pace)
        self.state.remark = found.remark
        sides = [side for side in range(2) if wiring.has_scale and wiring.sources[side] != PHASE_CHANGE]
        drops = [drop for side in sides if (drop := PressureDrop.learn(side, steps, points, now, self.pace))]
        used = wiring.used()
        used[[HOT_DP + drop.side for drop in drops]] = True
        sensors = SensorChecks.learn(
            steps, running, wiring.belied(steps), used, self.pace.block / spacing, baseline.stride
        )
        rehearsal = deepcopy(found.tracker).track(points, step)
        published = PublishedCusum.learn(rehearsal["state"][rehearsal["status"] == OK, tracker.LEVEL])
        ends = (points["outlet"][running] - points["inlet"][running, ::-1]) * [1, -1]
        approach = float(np.nanmedian(np.nanmin(ends, axis=1)))
        cycle = Cycle(baseline.start)
        return Watching(wiring, found.tracker, found.health, found.balance, sensors, drops, published, cycle, approach)

    def track(self, w: Watching, steps: Steps, out: Floats) -> list[Finding]:
        points = w.wiring.points(steps, self.tables)
        tracked = w.tracker.track(points, self.setup.step)
        w.sensors.add(steps, points["status"] == OK, w.wiring.belied(steps))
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
                findings += self.alerts.change(float(steps.time[i]) + self.setup.step, "fouling", True, message)
        return findings

    def close_block(self, w: Watching, time: float) -> list[Finding]:
        self._factors = None
        return self.judge.close_block(w, time)

    def restart(self, w: Watching, time: float) -> None:
        self._factors = None
        for channel, cycle in ((w.health, w.cycle), *((drop.channel, drop.cycle) for drop in w.drops)):
            channel.close()  # the open block mixes before and after
            cycle.restart(time)
        tracker.reopen(w.tracker.covariance)
        w.side, w.lost, w.block_sums[:], w.published.total = "unknown", (0.0, 0.0), 0.0, 0.0

    def remarks(self, w: Watching) -> list[str]:
        notes = [self.state.remark] * bool(self.state.remark)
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
