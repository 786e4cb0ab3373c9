"""One case's replay through the engine, and its score."""

import json
import math
from collections import Counter
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.field import rival, written
from benchmarks.field.case import DAY, Case, Fault, Log, between
from benchmarks.field.written import Written
from heatwatch.models.core.kind import Flags, Floats, Grounding, Status
from heatwatch.monitor.config.assets import AssetSpec
from heatwatch.monitor.config.loading import parse
from heatwatch.monitor.engine.asset import Asset
from heatwatch.monitor.engine.records import BAD, Readings, Results
from heatwatch.monitor.errors import InputError
from heatwatch.monitor.times import SECOND

# These say that there is no verdict. They are listed apart, and the share of judged steps counts their cost.
NOTICES = ("no_data", "not_ready", "cannot_judge")


class Alert(NamedTuple):
    time: float
    name: str
    event: str = "raised"
    severity: str = "warning"
    message: str = ""


def readings_of(spec: AssetSpec, log: Log) -> Readings:
    """The log's columns in SI, as the configuration wires them."""
    values = np.full((len(log["time"]), len(spec.kind.signals)), np.nan)
    for each in spec.inputs:
        wire = each.wire
        if wire.field not in log and not wire.expected:
            continue
        if wire.field not in log:
            raise InputError(f"{wire.signal.name} is required, and this log does not have it")
        column = log[wire.field]
        values[:, wire.column] = np.where(np.isin(column, each.fault_codes), BAD, column * wire.scale + wire.offset)
    return Readings(np.rint(log["time"] * SECOND).astype(np.int64), values).rows(~np.isnan(values).all(axis=1))


def is_during(fault: Fault, alert: Alert) -> bool:
    return fault.start <= alert.time < fault.end


def delay(fault: Fault, alerts: list[Alert]) -> float:
    """Seconds to the first of these alerts that is raised during the fault; inf if it is missed.

    An alert that already stood when the fault began has not found it.
    """
    return min((alert.time - fault.start for alert in alerts if is_during(fault, alert)), default=math.inf)


class Outcome:
    """`outcome["health"]` is a column of the results, and `time` holds the start of each of their steps."""

    def __init__(self, name: str, case: Case) -> None:
        self.name, self.case = name, case
        self.spec = parse(json.dumps({"assets": {"case": case.entry}}), Path(name)).assets["case"]
        self.asset = Asset("case", self.spec)
        onsets = written.onsets(name, case, self.baseline_end) if case.worsen else []
        self._checkpoints: dict[float, bytes] = {}
        results, events = [], []
        for start, end in pairwise([-math.inf, *onsets, math.inf]):
            update = self.asset.feed(readings_of(self.spec, between(case.log, start, end)), final=end == math.inf)
            results += update.results
            events += update.alerts
            if end < math.inf:
                self._checkpoints[end] = self.asset.save()
        self.step = self.asset.state.aligner.step / SECOND
        self.time, self.columns = self._results(results)
        self.events = [Alert(e.time / SECOND, e.alert, e.event, e.severity, e.message) for e in events]
        self.raised = [alert for alert in self.events if alert.event == "raised"]

    def __getitem__(self, column: str) -> Floats:
        return self.columns[column]

    def measured(self, readings: Floats) -> Floats:
        """The mean in each step of any value that is given for each of the log's readings."""
        time = self.case.log["time"]
        row = np.maximum(np.searchsorted(self.time, time, side="right") - 1, 0)
        inside = (time >= self.time[row]) & (time < self.time[row] + self.step) & ~np.isnan(readings)
        counts = np.bincount(row[inside], minlength=len(self.time))
        return np.bincount(row[inside], readings[inside], len(self.time)) / np.where(counts, counts, np.nan)

    @cached_property
    def baseline_end(self) -> float:
        """When the case's own `baseline` ends; by default, when the equipment has run on each of 14 days.

        It is told from the log, so a model that goes on learning after it is charged for those steps.
        """
        time, length = self.case.log["time"], self.spec.settings.baseline / rival.BLOCKS
        if "baseline" in self.case.entry:
            return float(time[0] + self.spec.settings.baseline)
        blocks = np.unique((time[self.case.running] - time[0]) // length)
        return float(time[0] + (blocks[: rival.BLOCKS][-1] + 1) * length)

    @cached_property
    def running(self) -> Flags:
        """The steps after the baseline in which the equipment ran throughout."""
        return (self.measured(self.case.running.astype(float)) == 1) & (self.time >= self.baseline_end)

    @property
    def is_judged(self) -> Flags:
        return (self["status"] == Status.OK) & np.isfinite(self["health"])

    @property
    def judged(self) -> float:
        """The share of the running steps that have a verdict."""
        return float(self.is_judged[self.running].mean()) if self.running.any() else math.nan

    def statuses(self, steps: Flags | slice = slice(None)) -> Counter[str]:
        return Counter(Status(int(status)).name.lower() for status in self["status"][steps])

    @property
    def _wear_names(self) -> set[str]:
        return {*self.spec.kind.wear_alerts, "degradation", "service_due"}

    @property
    def wear_alerts(self) -> list[Alert]:
        return [alert for alert in self.raised if alert.name in self._wear_names]

    @property
    def notices(self) -> list[Alert]:
        """The alerts that are neither false nor the finding of a fault."""
        return [alert for alert in self.raised if alert.name in NOTICES + self.case.true_alerts]

    @property
    def false_alerts(self) -> list[Alert]:
        """Wear where there is none, and every other claim, such as a fault that is blamed on a sensor."""
        right = self.notices + [alert for alert in self.wear_alerts if self._has_cause(alert)]
        return [alert for alert in self.raised if alert not in right]

    @property
    def delays(self) -> list[float]:
        """For each fault, seconds until any wear alert; inf if it is missed."""
        return [delay(fault, self.wear_alerts) for fault in self.case.faults]

    @property
    def named(self) -> list[bool]:
        return [any(is_during(f, alert) and alert.name in f.names for alert in self.raised) for f in self.case.faults]

    @cached_property
    def rival_alerts(self) -> list[Alert]:
        times = rival.alert_times(self.case, self.spec.settings.baseline, self.baseline_end)
        return [Alert(time, "rival") for time in times]

    @property
    def rival_false_alerts(self) -> list[Alert]:
        return [alert for alert in self.rival_alerts if not self._has_cause(alert)]

    @property
    def rival_delays(self) -> list[float]:
        return [delay(fault, self.rival_alerts) for fault in self.case.faults]

    @cached_property
    def written(self) -> list[Written]:
        """The sudden losses that are written into this log, each without and with its drivers moved."""
        return [self._with_loss(onset, written.LOSS, moved) for onset in self._checkpoints for moved in (False, True)]

    @cached_property
    def growing(self) -> list[Written]:
        """The losses that grow, from each of those dates that leaves them the time."""
        onsets = [onset for onset in self._checkpoints if onset + written.GROWING < self.case.log["time"][-1]]
        return [self._with_loss(onset, written.GROWN, False, written.GROWING) for onset in onsets]

    def _with_loss(self, onset: float, loss: float, moved: bool, growing: float = 0.0) -> Written:
        """An alert that the healthy log has too, at the same time, owes nothing to the loss."""
        log = between(self.case.log, onset, onset + growing + written.HORIZON)
        share = np.minimum((log["time"] - onset) / growing, 1.0) if growing else np.ones(len(log["time"]))
        log = self.case.worsen(log, 1 - loss * share, moved)
        update = Asset("case", self.spec, self._checkpoints[onset]).feed(readings_of(self.spec, log), final=True)
        anyway = {(alert.time, alert.name) for alert in self.raised}
        raised = [(e.time / SECOND, e.alert) for e in update.alerts if e.event == "raised"]
        raised = [each for each in raised if each not in anyway]
        wait = min((time - onset for time, name in raised if name in self._wear_names), default=math.inf)
        others = tuple(name for _, name in raised if name not in {*self._wear_names, *NOTICES})
        time, columns = self._results(update.results)
        grounds = columns["grounds"][(time > (onset + time[-1]) / 2) & (columns["status"] == Status.OK)]
        healthy = float(np.mean(grounds == Grounding.HEALTHY)) if len(grounds) else 0.0
        return Written(onset, moved, wait, self._limit_before(onset), others, healthy)

    def _results(self, results: list[Results]) -> tuple[Floats, dict[str, Floats]]:
        values = np.concatenate([each.values for each in results])
        columns = {output.name: column for output, column in zip(self.spec.kind.outputs, values.T, strict=True)}
        return np.concatenate([each.times for each in results]) / SECOND, columns

    def _limit_before(self, time: float) -> float:
        limits = self.columns.get("detection_limit", np.full(len(self.time), np.nan))
        recent = limits[(self.time > time - 7 * DAY) & (self.time + self.step <= time) & ~np.isnan(limits)]
        return float(recent[-1]) if len(recent) else math.nan

    def _has_cause(self, alert: Alert) -> bool:
        return any(is_during(fault, alert) for fault in self.case.faults)
