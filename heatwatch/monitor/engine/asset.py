"""One asset: its aligner, its model and its alerts. Live running and replay both drive this class."""

import math
from dataclasses import dataclass, field

import numpy as np

from heatwatch.models.core import wording
from heatwatch.models.core.kind import Finding, Floats, Model, Setup, Status, Steps
from heatwatch.monitor.config.assets import AssetSpec
from heatwatch.monitor.engine import state as codec
from heatwatch.monitor.engine.alerts import AlertBook
from heatwatch.monitor.engine.aligner import Aligner, AlignerState
from heatwatch.monitor.engine.forecasts import Forecasting
from heatwatch.monitor.engine.limits import check_limits
from heatwatch.monitor.engine.records import AlertEvent, Command, Issued, Readings, Results, Update
from heatwatch.monitor.times import DAY, HOUR, SECOND

_LONGEST_HABIT = 3 * DAY  # a weekend


@dataclass
class AssetState:
    aligner: AlignerState
    alerts: AlertBook
    model: bytes = b""  # encoded apart, since only its kind knows its type
    cleanings: list[Command] = field(default_factory=list)  # waiting for the steps to reach them
    limits: dict[str, float] = field(default_factory=dict)
    silences: tuple[int, int] = (0, 0)  # the two longest so far
    forecasting: Forecasting | None = None


class Asset:
    def __init__(self, name: str, spec: AssetSpec, saved: bytes | None = None) -> None:
        self.name, self.spec = name, spec
        self.state = codec.decode(saved, AssetState) if saved else AssetState(AlignerState.new(spec), AlertBook(name))
        self.state.forecasting = Forecasting.continued(self.state.forecasting, spec)
        self._aligner = Aligner(spec, self.state.aligner)
        self._model: Model | None = None

    @property
    def model(self) -> Model:
        if self._model is None:
            setup, saved = Setup(self.state.aligner.step / SECOND, self.spec.units), self.state.model
            self._model = self.spec.kind.build(
                self.spec.settings, setup, lambda of_type: codec.decode(saved, of_type) if saved else None
            )
            self.state.model = b""
        return self._model

    @property
    def latest(self) -> int:
        """The time of the latest reading that was believed, or 0."""
        return self.state.aligner.latest

    @property
    def patience(self) -> int:
        """How long a silence may last. One that has happened twice, like a night's stop, is a habit."""
        if self.spec.entry.no_data_after is not None:
            return round(self.spec.entry.no_data_after * SECOND)
        rest = round(self.spec.kind.longest_rest * SECOND)
        return max(HOUR, rest, 12 * self.state.aligner.step, self.state.silences[1] * 5 // 4)

    def will_commission(self, readings: Readings) -> bool:
        """Whether feeding these readings may end the baseline, which takes long."""
        learns_at = self.model.learns_at if self.latest else math.inf
        return learns_at < math.inf and readings.times.max() >= learns_at * SECOND

    def notes(self) -> list[str]:
        return self.model.notes() if self.state.aligner.step else ["Waiting for the first readings."]

    def save(self) -> bytes:
        self._aligner.settle()
        if self._model is None:
            return codec.encode(self.state)
        return codec.encode(vars(self.state) | {"model": codec.encode(self._model.state)})

    def feed(self, readings: Readings, final: bool = False) -> Update:
        """Take readings in order of arrival. `final` also closes the last step, at the end of a log."""
        if not final and "no_data" not in self.state.alerts.standing and self._aligner.put_by(readings):
            return Update()
        before = self.latest
        update = Update(skipped=self._aligner.admit(readings, final))
        if self.state.aligner.gaps or "no_data" in self.state.alerts.standing:
            self._note_gaps(readings.rows(readings.times > before), update)
        closed = self._aligner.close(final)
        if closed is not None and len(closed[0].time):
            update.repeated = closed[1]
            self._estimate(closed[0], update)
        return update

    def tick(self, now: int, silent_for: int) -> list[AlertEvent]:
        """The wall clock's input: `silent_for` is the time since a reading last arrived."""
        events = self.state.alerts.tick(now) if self.state.alerts.shelved else []
        if silent_for > self.patience and "no_data" not in self.state.alerts.standing:
            events += self._silence(self.latest or now - silent_for)
        return events

    def command(self, command: Command) -> Update:
        update = Update()
        if command.action != "cleaned":
            update.alerts += self.state.alerts.apply(command)
        elif command.time is not None and command.time > self.state.aligner.open_from:
            self.state.cleanings = sorted([*self.state.cleanings, command], key=lambda each: each.time or 0)
        else:
            self._clean(command, update)
        return update

    def start_over(self, now: int, reason: str) -> Update:
        """Forget what was learned, and withdraw the alerts that rested on it."""
        book = self.state.alerts
        update = Update(alerts=[event for alert in list(book.standing) for event in book.clear(now, alert, reason)])
        self.state = AssetState(AlignerState.new(self.spec), book, forecasting=Forecasting.continued(None, self.spec))
        self._aligner, self._model = Aligner(self.spec, self.state.aligner), None
        return update

    def drop_stale_alerts(self, now: int) -> list[AlertEvent]:
        """Withdraw the alerts of limits and forecasts that have left the configuration."""
        limits = self.spec.entry.limits
        kept = {
            f"{name}_{side}" for name in limits for side in ("high", "low") if getattr(limits[name], side) is not None
        }
        stale = sorted(self.state.limits.keys() - kept)
        if self.state.forecasting is None or not self.state.forecasting.state.alarmed:
            stale.append("unusual_load")
        self.state.limits = {alert: since for alert, since in self.state.limits.items() if alert in kept}
        return [event for alert in stale for event in self.state.alerts.clear(now, alert, "Its setting was changed.")]

    def _estimate(self, steps: Steps, update: Update) -> None:
        cleanings, step = self.state.cleanings, self.state.aligner.step / SECOND
        while len(steps.time):
            while cleanings and (cleanings[0].time or 0) <= steps.time[0] * SECOND:
                self._clean(cleanings.pop(0), update)
            count = int(np.searchsorted(steps.time * SECOND, cleanings[0].time or 0)) if cleanings else len(steps.time)
            part, steps = steps.rows(slice(count)), steps.rows(slice(count, None))
            values, findings = self._run_model(part)
            findings += check_limits(self.spec, self.state.limits, part, values, step)
            if self.state.forecasting is not None:
                forecasts, unusual = self.state.forecasting.update(self.spec, step, part.time, values)
                update.forecasts += [Issued(self.name, forecast) for forecast in forecasts]
                findings += unusual
            times = np.rint(part.time * SECOND).astype(np.int64)
            update.results.append(Results(self.name, self.spec.kind, times, values))
            self._record(findings, update)

    def _run_model(self, steps: Steps) -> tuple[Floats, list[Finding]]:
        """A numerical failure costs this asset its estimates for these steps, is reported, and stops nothing."""
        start = float(steps.time[0])
        try:
            values, findings = self.model.update(steps)
        except (ArithmeticError, ValueError, IndexError) as error:
            values = np.full((len(steps.time), len(self.spec.kind.outputs)), np.nan)
            values[:, 0] = Status.SUSPECT
            message = f"The model failed ({error!r}). If this lasts, run 'heatwatch cleaned --relearn'."
            return values, [Finding(start, "model_failure", True, message)]
        values[np.isinf(values)] = np.nan  # such as an efficiency, when its meter reads 0
        if "model_failure" in self.state.alerts.standing and (values[:, 0] == Status.OK).any():
            findings.insert(0, Finding(start, "model_failure", False, "The model works again."))
        return values, findings

    def _record(self, findings: list[Finding], update: Update) -> None:
        book = self.state.alerts
        for found in findings:
            time = round(found.time * SECOND)
            if found.active:
                update.alerts += book.raise_(time, found.alert, found.severity, found.message)
            else:
                update.alerts += book.clear(time, found.alert, found.message)

    def _clean(self, command: Command, update: Update) -> None:
        time = command.time or self.state.aligner.open_from or command.issued
        message = f"Cleaned.{' The baseline is learned again.' * command.relearn} {command.note}".rstrip()
        update.alerts.append(AlertEvent(time, self.name, "cleaning", "recorded", "info", message, notify=False))
        if self.state.aligner.step:
            self._record(self.model.serviced(time / SECOND, command.relearn), update)

    def _note_gaps(self, readings: Readings, update: Update) -> None:
        """A gap in event time gives the same two events as the silence would have given live.

        `readings` are the new ones that lie past the asset's clock.
        """
        book, resumed = self.state.alerts, "Readings are arriving again."
        for before, after in self.state.aligner.gaps:
            if after - before > self.patience:
                update.alerts += self._silence(before) + book.clear(after, "no_data", resumed)
            if after - before <= _LONGEST_HABIT:
                longest, second = self.state.silences
                self.state.silences = max(longest, after - before), max(second, min(longest, after - before))
        self.state.aligner.gaps.clear()
        if np.isfinite(readings.values).any() and not len(self.state.aligner.ahead.times):
            update.alerts += book.clear(int(readings.times[0]), "no_data", resumed)

    def _silence(self, last: int) -> list[AlertEvent]:
        since = wording.moment(last / SECOND)
        message = f"No new reading has arrived since {since}. Check the gateway, its clock and the topic."
        return self.state.alerts.raise_(last + self.patience, "no_data", "warning", message)
