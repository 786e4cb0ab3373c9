"""The exchanger's estimator: UA where that shows, else the approach temperature; and the pressure drops."""

import math
from collections.abc import Iterable, Sequence
from copy import deepcopy
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from heatwatch.models.core import wording
from heatwatch.models.core.faults import KELVINS
from heatwatch.models.core.kind import Flags, Setup, Spec, Status, Steps
from heatwatch.models.core.table import Table
from heatwatch.models.core.units import ZERO_CELSIUS
from heatwatch.models.equipment.heat_exchanger import indices, tracker
from heatwatch.models.equipment.heat_exchanger.commissioning import Commissioned, commission
from heatwatch.models.equipment.heat_exchanger.indices import Pinch
from heatwatch.models.equipment.heat_exchanger.points import OK, Points, Tables, Wiring, approaches, changes
from heatwatch.models.equipment.heat_exchanger.published import PublishedCusum
from heatwatch.models.equipment.heat_exchanger.sheet import Sheet
from heatwatch.models.equipment.heat_exchanger.spec import (
    APPROACH,
    HEAT_TRANSFER,
    PRESSURE_DROPS,
    SIDES,
    STREAMS,
    ExchangerSettings,
)
from heatwatch.models.equipment.heat_exchanger.ua import Factors, Maps, Ua
from heatwatch.models.estimators.base import OUT_OF_RANGE, Estimator, EvidenceSource, Fitted
from heatwatch.models.estimators.batch import Batch, Portion
from heatwatch.models.estimators.indices import IndexTracker
from heatwatch.models.judgement.evidence import Condition, Estimate, Shifts, Tracked, Verdict
from heatwatch.models.physics.fluids import Fluid
from heatwatch.models.reference.baseline import CannotLearnError, Sample

_PINCHED = 1.0  # K of approach, below which the thermometers' errors decide UA
_NARROW = 0.15  # of the span: with a smaller approach and no heat balance, UA must prove steady to be believed
_WIDE = 6.0  # K; an approach beyond that moves with the flows as much as UA does
_STEADY_UA = 0.015  # its wander then. Our simulators stay below 1 %, and the substations of Niš above 4 %
_ERRATIC_UA = 0.08  # with more, the approach serves better even where it is twice as wide (the substation L22)
_SIDE_SHOWS = 0.1  # the loss from which the flows can tell the side


@dataclass(kw_only=True)
class ExchangerReference:
    wiring: Wiring
    ua: Ua | None = None
    pinch: Pinch | None = None  # in its place
    trackers: dict[str, IndexTracker] = field(default_factory=dict)
    usual_flows: tuple[float, float] = (0.0, 0.0)  # logarithms
    approach: float = math.inf  # K from an outlet to the other inlet, usually, at the closer end
    remark: str = ""  # from commissioning
    side: str = "unknown"
    is_makeshift: bool = False  # in the open block, a sensor is being done without


class _Terms(NamedTuple):
    """What holds for a block, unless the reference is moved."""

    wiring: Wiring  # without a meter that has failed
    for_ua: tuple[Factors, Maps, bool] | None  # see `Ua.track`


class ExchangerEstimator(Estimator[ExchangerReference]):
    reference_type = ExchangerReference
    settings: ExchangerSettings

    def __init__(self, spec: Spec, settings: ExchangerSettings, setup: Setup, totals: dict[str, float]) -> None:
        super().__init__(spec, settings, setup, totals)
        self.tables = _tables(settings.hot, settings.cold)
        self.faults = (
            HEAT_TRANSFER,
            replace(APPROACH, min_loss=settings.min_excess / KELVINS),
            *(replace(fault, min_loss=math.log1p(settings.min_dp_rise)) for fault in PRESSURE_DROPS),
        )
        self.muted = (*spec.wear_alerts, "service_due") if settings.detector == "published" else ()
        self._terms: _Terms | None = None
        self._evidence: np.ndarray | None = None  # the published detector's, for the steps in hand

    def show(self, batch: Batch) -> None:
        readings = self.named(batch.steps)
        for name in tracker.THERMOMETERS:
            batch.out[f"{name}_c"] = readings[name] - ZERO_CELSIUS

    def fit(self, sample: Sample) -> Fitted[ExchangerReference]:
        steps, readings, self._terms = sample.steps, self.named(sample.steps), None
        for names in (["hot_in"], ["cold_in"], self.settings.implied_signals()):
            if np.isnan(readings.select(names)).all():
                raise CannotLearnError(
                    f"{wording.listed(names, 'or')} has had no valid reading; check its field and unit"
                )
        wiring = Wiring.learn(self.settings, self.setup.units, steps)
        points = wiring.points(steps, self.tables)
        running = points["status"] == OK
        sample.require(running, "no step shows flow on both sides, with hot_in above cold_in and all readings present")

        hot_flow, cold_flow = np.median(points["ln_flow"][running], axis=0).tolist()
        reference = ExchangerReference(wiring=wiring, usual_flows=(hot_flow, cold_flow))
        drifts = {}
        if found := self._commission(reference, points, sample):
            rehearsal = deepcopy(found.tracker).track(points, sample.step)
            published = PublishedCusum.learn(rehearsal["state"][rehearsal["status"] == OK, tracker.LEVEL])
            reference.ua = Ua(tracker=found.tracker, maps=found.maps, published=published)
            reference.remark, drifts["ua"] = found.remark, found.drift
        else:
            running = self._fit_approach(reference, points, sample)
        for side, (stream, index) in enumerate(indices.PRESSURE_DROPS.items()):
            if wiring.has_scale and wiring.sources[side] != "inlet_only":
                drop = readings[f"{stream}_dp"]
                rows = running & (drop > 0)
                measured = indices.pressure_drop(side, drop[rows], points[rows], reference.usual_flows[side])
                if rows.any() and (fitted := IndexTracker.fit(index, sample, steps.time[rows], *measured, wear_sign=1)):
                    reference.trackers[index.name] = fitted
        return Fitted(
            reference=reference,
            is_working=running,
            needed=[
                *wiring.used(),
                *wiring.valves(),
                *(name for name in reference.trackers if name in self.signal_names),
            ],
            drifts=drifts | {name: each.baseline_drift for name, each in reference.trackers.items()},
        )

    def _commission(self, reference: ExchangerReference, points: Points, sample: Sample) -> Commissioned | None:
        """None if UA does not show."""
        wiring, pinch = reference.wiring, Pinch.learn(reference.wiring, points)
        loaded = points[pinch.is_loaded(wiring, points)]
        reference.approach = float(np.nanmedian(approaches(loaded)[:, pinch.side]))
        span = float(np.median(loaded["inlet"][:, 0] - loaded["inlet"][:, 1]))
        narrow = min(max(_PINCHED, _NARROW * span), _WIDE)
        is_pinched = reference.approach < (_PINCHED if wiring.has_balance else narrow)
        try:
            found = commission(self.settings, wiring, points, sample)
        except (CannotLearnError, np.linalg.LinAlgError):
            if is_pinched:
                return None
            raise
        scatter = math.sqrt(found.maps["ua"].wander + found.tracker.drift[tracker.LEVEL] * sample.block)
        if is_pinched:
            return found if reference.approach > 0 and scatter < _STEADY_UA else None
        is_erratic = wiring.has_scale and scatter > _ERRATIC_UA and reference.approach < 2 * narrow
        return None if is_erratic else found

    def _fit_approach(self, reference: ExchangerReference, points: Points, sample: Sample) -> Flags:
        """Returns the steps that it was fitted to."""
        reference.pinch = pinch = Pinch.learn(reference.wiring, points)
        loaded = pinch.is_loaded(reference.wiring, points)
        sample.require(loaded, "it has not carried a load")
        measured = pinch.measure(reference.wiring, points[loaded])
        index = replace(indices.APPROACH, least_sd=indices.approach_sd(reference.approach))
        fitted = IndexTracker.fit(index, sample, points["time"][loaded], *measured, wear_sign=1)
        if fitted is None:
            raise CannotLearnError("too few steps have all readings while it runs")
        reference.trackers["approach"] = fitted
        return loaded

    def prepare(self, steps: Steps, out: Table, used: tuple[str, ...]) -> Sheet:
        return Sheet.blank(steps, out)

    def track(self, reference: ExchangerReference, portion: Portion, verdict: Verdict) -> Tracked:
        steps, out, ua, estimates, conditions = portion.steps, portion.out, reference.ua, {}, []
        if self._terms is None:
            self._terms = self._terms_for(reference, verdict)
        wiring, for_ua = self._terms
        sheet = portion.prepared.rows(portion.rows)
        points, working = sheet.points, sheet.is_running
        wiring.read_into(points, working, steps, self.tables)
        if ua is not None and for_ua is not None:
            estimates["ua"] = ua.track(sheet, self.setup.step, *for_ua)
            if self.settings.detector == "published":
                conditions.append(self._published(ua.published, steps, estimates["ua"]))
        elif reference.pinch is not None:
            working = reference.pinch.is_loaded(wiring, points)
            reference.pinch.note(wiring, points)
            estimates["approach"] = self._track_approach(reference, reference.pinch, points, verdict, out)
        for side, stream in enumerate(STREAMS) if reference.trackers else ():
            if drop := reference.trackers.get(f"{stream}_dp"):
                reading = self.named(steps)[f"{stream}_dp"]
                values, drivers = indices.pressure_drop(side, reading, points, reference.usual_flows[side])
                out[f"{stream}_dp_ratio"] = np.exp(drop.track(steps.time, values, drivers).residual)
        return Tracked(estimates, working, conditions)

    def _terms_for(self, reference: ExchangerReference, verdict: Verdict) -> _Terms:
        wiring, ua, dead = reference.wiring, reference.ua, verdict.dead
        reference.is_makeshift = any(signal not in reference.trackers for signal in dead)
        if ua is None:
            return _Terms(wiring, None)
        factors = ua.factors(self.settings, wiring, reference.side, verdict.is_held, reference.is_makeshift)
        has_meters = set(dead).isdisjoint(wiring.meters)
        for_ua = factors, ua.map_arrays(), bool(factors["has_balance"][0])
        return _Terms(wiring if has_meters else wiring.without(dead, ua.heat_ratio), for_ua)

    def _track_approach(
        self, reference: ExchangerReference, pinch: Pinch, points: Points, verdict: Verdict, out: Table
    ) -> Estimate:
        wiring = reference.wiring
        tracker, (values, drivers) = reference.trackers["approach"], pinch.measure(wiring, points)
        estimate = tracker.track(points["time"], values, drivers).estimate
        good = ~np.isnan(estimate.level) & (not verdict.is_held)
        otherwise = np.where(points["status"] == OK, Status.IDLE, points["status"])
        out["status"] = np.where(good, Status.OK, np.where(pinch.is_loaded(wiring, points), Status.SUSPECT, otherwise))
        judged, excess = points[good], KELVINS * estimate.level[good]
        change = np.maximum(changes(judged)[:, pinch.side], 1.0)
        out["excess_approach_k"][good], out["extra_flow"][good] = excess, np.maximum(excess / change, -0.5)
        out["effectiveness"][good] = change / (judged["inlet"][:, 0] - judged["inlet"][:, 1])
        out["side"][good] = SIDES.index(reference.side)
        if wiring.has_scale:
            out["duty_w"][good] = pinch.load(wiring, judged)
        return estimate

    def _published(self, detector: PublishedCusum, steps: Steps, estimate: Estimate) -> Condition:
        self._evidence = np.array([math.nan if math.isnan(x) else detector.add(x) for x in estimate.level.tolist()])
        return Condition(
            alert="fouling",
            time=steps.time,
            begins=self._evidence > 1,
            ends=np.zeros(len(steps.time), bool),
            message=lambda row: "The published CUSUM has passed its limit. It is known to raise false alarms.",
            all_clear="",
        )

    def conditions(self, portion: Portion) -> list[Condition]:
        if self._evidence is not None:
            portion.out["cusum"], self._evidence = self._evidence, None
        return []

    def sources(self, reference: ExchangerReference) -> Iterable[tuple[str, EvidenceSource]]:
        return reference.trackers.items()

    def close_block(self, reference: ExchangerReference, time: float) -> Shifts:
        # A pressure drop says nothing of the sensors: it may rise for good, or fall after a cleaning.
        closed = super().close_block(reference, time).indices
        shifts = {name: shift._replace(tolerance=math.inf) for name, shift in closed.items()}
        if reference.pinch is not None:
            reference.pinch.close_block()
            tracker = reference.trackers["approach"]
            tracker.least_sd = max(tracker.least_sd, indices.approach_sd(reference.pinch.lasting_approach))
        if reference.ua is None:
            return Shifts(indices=shifts)
        own = reference.ua.close(time / self.pace.block, reference.wiring, reference.is_makeshift)
        return Shifts(indices=own | shifts, signatures=partial(reference.ua.signatures, reference.wiring))

    def conclude(self, reference: ExchangerReference, time: float, verdict: Verdict) -> None:
        super().conclude(reference, time, verdict)
        for healthy in reference.ua.maps.values() if reference.ua else ():
            healthy.conclude(is_held=verdict.is_held, is_wearing=verdict.is_wearing)
        reference.side, self._terms = _side(reference, verdict), None

    def reopen(self, reference: ExchangerReference) -> None:
        super().reopen(reference)
        reference.side, self._terms = "unknown", None
        if reference.ua is not None:
            reference.ua.reopen()

    def rebase(self, reference: ExchangerReference, index: str, shift: float) -> None:
        super().rebase(reference, index, shift)
        if reference.ua is not None and index in reference.ua.maps:
            reference.ua.rebase(index, shift)
        self._terms = None

    def rewind(self, reference: ExchangerReference) -> None:
        super().rewind(reference)
        self.reopen(reference)
        if reference.ua is not None:
            reference.ua.tracker.rewind()

    def can_do_without(self, reference: ExchangerReference, signals: Sequence[str]) -> bool:
        """The heat balance replaces any one outlet or flow meter."""
        lost, wiring = [signal for signal in signals if signal not in reference.trackers], reference.wiring
        is_redundant = reference.ua is not None and wiring.has_balance and wiring.has_both_flows
        return not lost or (is_redundant and len(lost) == 1 and lost[0].endswith(("_out", "_flow")))

    def obstacle(self, reference: ExchangerReference) -> str:
        if reference.ua is not None and reference.approach < _PINCHED:
            return "An outlet is so close to the other inlet that UA does not show. Run 'heatwatch cleaned --relearn'."
        return OUT_OF_RANGE

    def remark(self, reference: ExchangerReference, alert: str) -> str:
        wiring = reference.wiring
        if alert == "service_due":
            named = {"unknown": "The data cannot tell which side has fouled.", "both": "Both sides have fouled."}
            return f"{named.get(reference.side, f'The {reference.side} side has fouled most.')} Clean the exchanger."
        if reference.ua is not None and wiring.has_balance:
            return "The heat balance has not moved enough to blame a sensor."
        basis = "It is judged by effectiveness alone. " if reference.ua is not None and not wiring.has_scale else ""
        return f"{basis}These sensors cannot check each other, so check them first."

    def notes(self, reference: ExchangerReference | None) -> list[str]:
        if reference is None:
            return []
        wiring, ua, notes = reference.wiring, reference.ua, [reference.remark] * bool(reference.remark)
        if ua is not None and not wiring.has_scale:
            notes.append("The baseline had no flow or duty: health follows effectiveness alone, and moves with flow.")
        for stream, source in zip(STREAMS, wiring.sources, strict=True):
            if source == "inlet_only" and not getattr(self.settings, stream).changes_phase:
                notes.append(f"{stream}_out is not measured, so less {stream} flow also shows as a loss of UA.")
        if ua is None or not wiring.has_balance:
            notes.append("These sensors give no heat balance, so a drifting sensor can pass for fouling.")
        if ua is None:
            notes.append(
                f"An outlet usually comes within {max(reference.approach, 0.1):.1f} K of the other stream's inlet, "
                "where UA hardly shows. The excess of that approach temperature is watched in its place."
            )
            return notes
        if not 0.8 < ua.heat_ratio < 1.25:
            notes.append(
                f"In the baseline the cold side took up {ua.heat_ratio:.3g} times the heat that the hot side gave off. "
                "Health allows for that, but check the flows' units and the fluids before you trust UA or duty."
            )
        return notes


@cache
def _tables(hot: Fluid, cold: Fluid) -> Tables:
    """A fleet shares them."""
    return hot.table(), cold.table()


def _side(reference: ExchangerReference, verdict: Verdict) -> str:
    """Name a side only on clear evidence: from the pressure drops, or from how the loss follows the flows."""
    drops = {
        s: verdict.wear[f.key] for s, f in zip(STREAMS, PRESSURE_DROPS, strict=True) if f.index in reference.trackers
    }
    risen = [stream for stream, wear in drops.items() if wear.is_confirmed]
    if len(risen) == 2:
        return "both"
    if len(risen) == 1 and len(drops) == 2:
        quiet, loud = sorted(wear.loss for wear in drops.values())
        if quiet < loud / 4:
            return risen[0]
    ua, wear = reference.ua, verdict.wear[HEAT_TRANSFER.key]
    can_tell = ua is not None and ua.tells_sides(reference.wiring) and wear.is_confirmed and wear.loss > _SIDE_SHOWS
    return ua.weaker_film() if ua is not None and can_tell else "unknown"
