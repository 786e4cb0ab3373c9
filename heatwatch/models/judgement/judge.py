"""The one judge of every kind: sensor or equipment, which faults, since when, and until when."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from heatwatch.models.core import wording
from heatwatch.models.core.facts import Facts
from heatwatch.models.core.faults import DEGRADATION, Fault
from heatwatch.models.core.kind import Grounding, Settings, Status, Steps
from heatwatch.models.core.pace import Pace
from heatwatch.models.core.table import Table
from heatwatch.models.judgement import messages
from heatwatch.models.judgement.alerts import Alerts
from heatwatch.models.judgement.blame import Blame, Pool, Weighing, can_start_worn
from heatwatch.models.judgement.columns import Columns
from heatwatch.models.judgement.constants import (
    CONFIRMATIONS,
    HYSTERESIS,
    SIGNS_OF_LOSS,
    SUSPICION,
    UNNAMED,
    UNSURE_DRIFT,
)
from heatwatch.models.judgement.cycle import Cycle, Improvement, Rules
from heatwatch.models.judgement.debounce import Debouncer
from heatwatch.models.judgement.evidence import Shifts, Tracked, Verdict, Wear
from heatwatch.models.judgement.grounds import Coverage
from heatwatch.models.judgement.replacement import Replacement
from heatwatch.models.judgement.sensors import SensorChecks
from heatwatch.models.judgement.sudden import after_sudden_loss


@dataclass
class Case:
    """All that the judge knows of one commissioned asset. Faults are held by their keys."""

    start: float  # of the baseline, epoch s
    sensors: SensorChecks
    cycles: dict[str, Cycle] = field(default_factory=dict)
    worn_in_baseline: dict[str, float] = field(default_factory=dict)
    improvements: dict[str, Improvement] = field(default_factory=dict)
    explained: dict[str, float] = field(default_factory=dict)  # the part of each loss that other faults account for
    unnamed: Cycle | None = None  # the loss that is sure whichever hypothesis holds
    unnamed_fault: str = ""  # whose index shows it
    pool: Pool = field(default_factory=Pool)
    drifting: Debouncer = field(default_factory=Debouncer)
    drift_problem: str = ""
    dead: list[str] = field(default_factory=list)  # signals that the estimator does without
    is_held: bool = False
    is_suspicious: bool = False  # in the last block
    grounds: Coverage = field(default_factory=Coverage)
    charted: dict[str, float] = field(default_factory=dict)  # each loss in the last step's results
    new_sensor: Replacement | None = None


@dataclass(frozen=True, kw_only=True)
class Queries:
    """What the judge may ask an estimator while a block closes."""

    can_do_without: Callable[[Sequence[str]], bool]  # these signals
    obstacle: Callable[[], str]  # why running steps give no estimate
    remark: Callable[[str], str]  # a sentence to add to this alert
    is_disturbed: bool = False  # by something that has its own alert, and would pass for wear


class Judge:
    def __init__(self, faults: Sequence[Fault], settings: Settings, pace: Pace, alerts: Alerts, case: Case) -> None:
        self.faults, self.settings, self.pace, self.alerts, self.case = faults, settings, pace, alerts, case
        min_loss, limit = -math.log1p(-settings.min_loss), -math.log1p(-settings.limit)
        self.rules = {f.key: Rules(pace, f.min_loss or min_loss, None if f.is_witness else limit) for f in faults}
        self._by_key = {fault.key: fault for fault in faults}
        self._columns: Columns | None = None
        for key in self._by_key:
            case.cycles.setdefault(key, Cycle(case.start))
        self._renew()

    def observe(self, steps: Steps, tracked: Tracked, out: Table) -> None:
        """Check the sensors in these steps, and write the steps' health and the verdict's columns."""
        case, grounds = self.case, self.case.grounds
        case.sensors.add(steps)
        if case.new_sensor is not None:
            out["status"][out["status"] == Status.OK] = Status.LEARNING
        if self._columns is None:
            shown = [fault for fault in self.faults if fault.index in tracked.estimates and not fault.is_witness]
            parts = [(fault, case.explained.get(fault.key, 0.0), self.rules[fault.key].min_loss) for fault in shown]
            patience = Coverage.patience(self.pace.block / case.sensors.block_steps)
            self._columns = Columns(parts, self._verdict_columns(), patience, out)
        judged, running, grounds.unjudged = self._columns.write(tracked.estimates, out, grounds.unjudged, case.charted)
        grounds.judged += judged
        grounds.running += running

    def close_block(self, time: float, shifts: Shifts, ask: Queries) -> dict[str, float]:
        """Judge the block that ends at `time`. Returns, by index, any shift that is to become part of the reference."""
        case, blame, corrections = self.case, None, {}
        faulty = case.sensors.judge()
        is_broken = self._check_sensors(time, faulty, ask)
        sudden = after_sudden_loss(shifts, self.faults, self.rules)
        if shifts.indices and not is_broken and case.new_sensor is not None:
            if (offsets := case.new_sensor.add(shifts, self.pace)) is not None:
                corrections, case.new_sensor = offsets, None
        elif shifts.indices and not is_broken:
            blame = self._blame(time, sudden[0] if sudden else shifts)
        is_held = is_broken or case.drifting.is_on or ask.is_disturbed
        if is_held and not case.is_held:
            self._forget(time)
        case.is_held = is_held
        problems = messages.faulty_sensors(faulty, self.settings.default_fields())
        problems += [case.drift_problem] * case.drifting.is_on
        self.alerts.sensors(time, problems, list(faulty), is_held=is_held, is_replaced=bool(case.dead))
        self._check_grounds(time, ask)

        if blame is not None and not is_held:
            if not sudden:
                case.grounds.note(self.faults, blame.evidence, shifts, self.rules)
            corrections = self._weigh(time, blame, shifts, sudden and sudden[1], ask)
            if not (faulty or sudden):
                corrections |= self._correct(time, blame, shifts)
        mounting = [cycle.worsening.total for cycle in case.cycles.values() if not cycle.is_confirmed]
        case.is_suspicious = blame is not None and max(mounting, default=0.0) > SUSPICION
        self._renew()
        return corrections

    def begin(self, time: float) -> None:
        """Begin the first cycles at `time`."""
        self.case.start, self.case.cycles = time, {key: Cycle(time) for key in self._by_key}
        self._renew()

    def restart(self, time: float) -> None:
        """Begin new cycles, after a service at `time`."""
        for cycle in self.case.cycles.values():
            cycle.restart(time)
        self._start_afresh()

    def replace_sensor(self) -> None:
        case, wear = self.case, {}
        for fault in self.faults:
            wear[fault.index] = fault.sign * (case.cycles[fault.key].loss + case.explained.get(fault.key, 0.0))
        case.new_sensor, case.drifting, case.is_held = Replacement(wear), Debouncer(), False
        case.improvements, case.pool = {}, Pool()
        self._renew()

    def accept(self, time: float) -> dict[str, float]:
        """Take the present state as healthy. Returns, by index, the shift that is to become part of the reference."""
        pool = self.case.pool
        shifts = {index: pool.mean(index)[0] for index in (pool.values[-1] if pool.values else ())}
        self.case.cycles, self.case.drifting = {key: Cycle(time) for key in self._by_key}, Debouncer()
        self.case.is_held = False
        self._start_afresh()
        return shifts

    def notes(self) -> list[str]:
        return [messages.worn_in_baseline(self._by_key[key], loss) for key, loss in self.case.worn_in_baseline.items()]

    def _start_afresh(self) -> None:
        case = self.case
        case.unnamed, case.explained, case.pool, case.charted = None, {}, Pool(), {}
        if case.new_sensor is not None:
            case.new_sensor = Replacement({})
        self._renew()

    def _renew(self) -> None:
        """The verdict and its columns hold until this is called again."""
        wear = {key: Wear(c.is_confirmed, c.loss, c.start, c.trend) for key, c in self._cycles().items()}
        is_wearing = any(each.is_confirmed for each in wear.values())
        case = self.case
        self.verdict = Verdict(
            wear=wear, is_held=case.is_held, dead=case.dead, is_wearing=is_wearing, is_suspicious=case.is_suspicious
        )
        self._columns = None

    def _cycles(self) -> dict[str, Cycle]:
        cycles = {key: self.case.cycles[key] for key in self._by_key}
        return cycles | ({DEGRADATION: self.case.unnamed} if self.case.unnamed else {})

    # Steps

    def _verdict_columns(self) -> dict[str, float]:
        alerts = list(dict.fromkeys((*(fault.alert for fault in self.faults), DEGRADATION)))
        cycles = {fault.key: (fault.alert, self.case.cycles[fault.key]) for fault in self.faults}
        if self.case.unnamed and DEGRADATION in self.alerts:
            cycles[DEGRADATION] = (DEGRADATION, self.case.unnamed)
        confirmed = [(c.loss, 1 + alerts.index(alert), c.onset) for alert, c in cycles.values() if c.is_confirmed]
        _, fault, onset = max(confirmed, default=(0.0, 0, math.nan))
        trends = [cycle.trend.limit_times for _, cycle in cycles.values() if cycle.trend and not cycle.is_recovering]
        soonest = min(trends, key=lambda dates: (dates[1], dates[0]), default=(math.inf,) * 3)
        lower, middle, upper = (date if date < math.inf else math.nan for date in soonest)
        cusum, grounds = max(cycle.worsening.total for _, cycle in cycles.values()), self.case.grounds
        return {
            "grounds": Grounding.LOSS if cusum >= SIGNS_OF_LOSS else grounds.grounding,
            "detection_limit": -math.expm1(-grounds.sight.limit),
            "fault": fault,
            "onset_time": onset,
            "cusum": cusum,
            "limit_time": middle,
            "limit_time_lower": lower,
            "limit_time_upper": upper,
        }

    # Sensors

    def _check_sensors(self, time: float, faulty: Mapping[str, str], ask: Queries) -> bool:
        """Whether a sensor has failed that the others cannot replace."""
        failed = sorted(faulty)
        is_broken = bool(failed) and not ask.can_do_without(failed)
        dead = [] if is_broken else failed
        if set(dead) - set(self.case.dead):  # what it read before it was found out proves nothing, either way
            self._forget(time)
            self.case.drifting = Debouncer()
        self.case.dead = dead
        return is_broken

    def _check_drift(self, time: float, blame: Blame) -> None:
        drifting = self.case.drifting
        weight = 1.0 if drifting.is_on or blame.is_drift_sure else UNSURE_DRIFT
        drifting.add(begins=blame.drift > 1, ends=blame.drift < HYSTERESIS, needed=CONFIRMATIONS, weight=weight)
        if drifting.is_on and not self.case.is_held:
            self.case.drift_problem = messages.drift(time - CONFIRMATIONS * self.pace.block, blame.candidates)

    def _forget(self, time: float) -> None:
        for cycle in self._cycles().values():
            cycle.forget_since(time - CONFIRMATIONS * self.pace.block)
        self.case.improvements, self.case.pool = {}, Pool()

    def _check_grounds(self, time: float, ask: Queries) -> None:
        grounds = self.case.grounds
        grounds.close(time, pace=self.pace, block_steps=self.case.sensors.block_steps, is_held=self.case.is_held)
        if not grounds.blind.is_on:
            self.alerts.clear(time, "cannot_judge", Facts(reason="estimates_resumed"))
        elif "cannot_judge" not in self.alerts:
            since = f" since {wording.moment(grounds.last_judged)}" if grounds.last_judged else ""
            message = f"It runs, but has had no usable estimate{since}, so a fault could be hidden."
            facts = Facts(reason="no_estimate", since=grounds.last_judged or None)
            self.alerts.raise_(time, "cannot_judge", facts, message, ask.obstacle())

    # Wear

    def _blame(self, time: float, shifts: Shifts) -> Blame:
        case = self.case
        case.pool.add(shifts)
        confirmed = [key for key, cycle in case.cycles.items() if cycle.is_confirmed]
        improving = [key for key, each in case.improvements.items() if each.since is not None]
        blame = Weighing(self.faults, shifts, case.pool, time).blame(self.rules, confirmed, improving)
        self._check_drift(time, blame)
        return blame

    def _weigh(
        self, time: float, blame: Blame, shifts: Shifts, fallen_from: dict[str, float] | None, ask: Queries
    ) -> dict[str, float]:
        """Returns corrections of the reference. One of 0 only ends an index's change.

        With `fallen_from` the evidence is of a sudden loss, which does not say how far the limit is.
        """
        case, corrections = self.case, {}
        case.explained |= blame.explained
        before = {key for key, cycle in self._cycles().items() if cycle.is_confirmed}
        for fault in self.faults:
            if evidence := blame.evidence.get(fault.key):
                rules = self.rules[fault.key]
                case.cycles[fault.key].observe(evidence, rules if fallen_from is None else replace(rules, limit=None))
            elif fault.index in shifts.indices and fault.key not in before:
                case.cycles[fault.key].worsening.fade()
        newly_named = [f for f in self.faults if case.cycles[f.key].is_confirmed and f.key not in before]
        self._weigh_unnamed(blame, is_named=bool(newly_named))
        confirmed = {key for key, cycle in self._cycles().items() if cycle.is_confirmed}
        if confirmed != before:  # also at a recovery: what the fault had moved the other way has fallen, and is no loss
            corrections = {index: 0.0 for index, shift in shifts.indices.items() if shift.change}
        if fallen_from and confirmed - before:
            corrections |= fallen_from
            for fault in (fault for fault in self.faults if fault.key in case.charted):
                case.charted[fault.key] -= fault.sign * corrections.get(fault.index, 0.0)
        self._announce_faults(time, blame, ask)
        self._announce_degradation(time, blame, newly_named)
        self._announce_service(time, ask)
        return corrections

    def _loss(self, key: str, cycle: Cycle) -> messages.Loss:
        """As the chart shows it, unless that has yet to follow."""
        fault = self._by_key.get(key) or self._by_key[self.case.unnamed_fault]
        charted = self.case.charted.get(fault.key, 0.0)
        return messages.Loss(fault, charted if charted > cycle.loss / 2 else cycle.loss, cycle)

    def _announce_faults(self, time: float, blame: Blame, ask: Queries) -> None:
        cycles = self.case.cycles
        for alert in dict.fromkeys(fault.alert for fault in self.faults):
            faults = [fault for fault in self.faults if fault.alert == alert]
            losses = [self._loss(fault.key, cycles[fault.key]) for fault in faults if cycles[fault.key].is_confirmed]
            if losses and alert not in self.alerts:
                first, sentences = losses[0].fault, [messages.case(loss, time) for loss in losses]
                alike = blame.lookalikes.get(first.key, ())
                sentences += [first.advice, messages.lookalikes(alike), ask.remark(alert)]
                self.alerts.raise_(time, alert, losses[0].facts("loss", alike), *sentences)
            elif not losses and alert != DEGRADATION and alert in self.alerts:
                last = max(faults, key=lambda fault: cycles[fault.key].start)
                facts = Facts(reason="recovery", fault=last.key, since=cycles[last.key].start)
                self.alerts.clear(time, alert, facts, messages.recovery(last, cycles[last.key]))

    def _weigh_unnamed(self, blame: Blame, is_named: bool) -> None:
        """This loss must be larger than a named one, which leaves a fault the time to be named."""
        case = self.case
        if is_named:
            case.unnamed = None
        elif blame.unnamed is not None:
            fault, evidence = blame.unnamed
            rules = self.rules[fault.key]
            case.unnamed, case.unnamed_fault = case.unnamed or Cycle(evidence.time - self.pace.block), fault.key
            case.unnamed.start_loss = case.cycles[fault.key].start_loss or 0.0  # else it would overtake that fault
            case.unnamed.observe(evidence, replace(rules, min_loss=UNNAMED * rules.min_loss))
        elif case.unnamed is not None and not case.unnamed.is_confirmed:
            case.unnamed.worsening.fade()

    def _announce_degradation(self, time: float, blame: Blame, newly_named: Sequence[Fault]) -> None:
        """A kind may have a fault of its own under this alert, which `_weigh` has raised."""
        case, unnamed = self.case, self.case.unnamed
        own = [fault for fault in self.faults if fault.alert == DEGRADATION]
        named = [fault.alert for fault in newly_named if fault.alert != DEGRADATION]
        if unnamed is not None and unnamed.is_confirmed:
            # A named fault whose evidence is mounting may take as long again. A gross loss waits for one block only.
            least = 1 - 1 / CONFIRMATIONS if unnamed.is_due else 0.0
            is_mounting = any(least < c.worsening.total < 1 for c in case.cycles.values())
            has_waited = time - unnamed.worsening.since >= 2 * CONFIRMATIONS * self.pace.block
            if DEGRADATION not in self.alerts and (has_waited or not is_mounting):
                loss = self._loss(DEGRADATION, unnamed)
                sentences = messages.case(loss, time), messages.candidates(blame.candidates)
                self.alerts.raise_(time, DEGRADATION, loss.facts("loss", blame.candidates), *sentences)
        elif DEGRADATION in self.alerts and not any(case.cycles[fault.key].is_confirmed for fault in own):
            recovered = messages.recovery(own[0], case.cycles[own[0].key]) if own else "The loss has gone."
            message = f"The loss now has a name: {wording.listed(named)}." if named else recovered
            self.alerts.clear(time, DEGRADATION, Facts(reason="named" if named else "recovery"), message)

    def _announce_service(self, time: float, ask: Queries) -> None:
        due = [self._loss(key, cycle) for key, cycle in self._cycles().items() if cycle.is_due]
        if not due:
            self.alerts.clear(time, "service_due", Facts(reason="within_limit"))
        elif "service_due" not in self.alerts:
            sentences = messages.past_limit(due, self.settings.limit), ask.remark("service_due")
            self.alerts.raise_(time, "service_due", due[0].facts("past_limit"), *sentences, severity="critical")

    def _correct(self, time: float, blame: Blame, shifts: Shifts) -> dict[str, float]:
        """A lasting improvement shows that the baseline was worn."""
        case = self.case
        corrections: dict[str, float] = {}
        for key, evidence in blame.evidence.items():
            fault = self._by_key[key]
            if not can_start_worn(fault, self.faults):
                continue
            improvement = case.improvements.setdefault(key, Improvement())
            if gain := improvement.observe(evidence, self.rules[key]):
                since = improvement.since or time
                # The indices that the wear had moved along with its own were wrong in the baseline too.
                for index, (low, high) in fault.also.items():
                    if index in shifts.indices:
                        moved = min(max(case.pool.mean(index)[0], -gain * high), -gain * low)
                        corrections.setdefault(index, moved)
                corrections[fault.index] = -fault.sign * gain
                case.cycles[key] = Cycle(since)
                case.worn_in_baseline.pop(key, None)
                del case.improvements[key]
                facts = Facts(reason="worn_baseline", fault=key, loss=-math.expm1(-gain), since=since)
                self.alerts.record(time, "baseline_corrected", facts, messages.corrected(fault, gain, since))
        if corrections:
            case.pool, case.unnamed = Pool(), None
        return corrections
