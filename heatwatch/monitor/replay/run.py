"""Logs through the engine, into result files and a report."""

import asyncio
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from datetime import tzinfo
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from heatwatch.models.core.kind import Floats, Steps
from heatwatch.models.forecasting.weather import WeatherForecasts
from heatwatch.monitor.engine import steps as runs
from heatwatch.monitor.engine.asset import Asset
from heatwatch.monitor.engine.logbook import LogbookEntry
from heatwatch.monitor.engine.records import AlertEvent
from heatwatch.monitor.errors import ServiceError, excerpt
from heatwatch.monitor.fleet import days, energy, peers
from heatwatch.monitor.intake.logs import logbook_file
from heatwatch.monitor.intake.logs.collect import Logs
from heatwatch.monitor.outputs.aside import in_scratch
from heatwatch.monitor.outputs.base import Destination, TryLaterError
from heatwatch.monitor.outputs.files import ENERGY, FORECAST, INPUTS, ResultFiles, in_order
from heatwatch.monitor.replay import judging
from heatwatch.monitor.replay.judging import Assignment, Judged, Judges
from heatwatch.monitor.setup import checkup
from heatwatch.monitor.store import frames, steps
from heatwatch.monitor.store.parts import Parts
from heatwatch.monitor.store.peers import LEAST_MEMBERS, Comparison, compare
from heatwatch.monitor.store.store import Stream, stored_forecast, stored_rows

WARNINGS, MISTAKES = "Warnings", "Likely mistakes in the configuration"
_TRIES = 4
_FEW = 0.03  # of an asset's readings


@dataclass
class Replay:
    logs: Logs
    files: ResultFiles | None = None
    outputs: Sequence[Destination] = ()
    logbook: Sequence[LogbookEntry] = ()
    weather: Floats | None = None  # forecasts, as `WeatherForecasts.add` takes them
    assets: dict[str, Asset] = field(default_factory=dict)  # each as its log left it
    results: dict[str, Parts] = field(default_factory=dict)  # of the assets that have any
    forecasts: dict[str, Parts] = field(default_factory=dict)
    events: list[AlertEvent] = field(default_factory=list)
    comparisons: dict[str, Comparison] = field(default_factory=dict)  # of the members of fleets

    def run(self, progress: Callable[[float], None], judges: Judges | None = None) -> None:
        spools = self.logs.spools
        total, done = sum(spool.rows for _, spool in spools.values()), 0
        self._samples = self._candidates()
        self._remarks: dict[str, Counter[str]] = {name: Counter() for name in (*spools, "")}
        self._set_aside: Counter[str] = Counter()
        self._weather = weather = WeatherForecasts()
        if self.weather is not None:
            weather.add(self.weather)
        jobs = [
            Assignment(
                name,
                spec.name,
                spool,
                name in self._samples or self.files is not None,
                self._entries(name),
                weather if spec.forecast else None,
            )
            for name, (spec, spool) in spools.items()
        ]
        with asyncio.Runner() as self._runner:
            try:
                for judged in (judges or judging.here(self.logs.specs))(jobs, lambda: self._mistakes):
                    self._keep(judged)
                    progress((done := done + judged.readings) / total)
                self.assets = {name: self.assets[name] for name in spools}  # they finish in any order
                events, same_day = days.replayed(self.assets, self.results)
                self.events = in_order(self.events + events)
                if self.files is not None:
                    self.files.write_alerts(self.events)
                    self._write_fleets_energy(self.files)
                self._send("alerts", self.events)
            finally:
                for output in self.outputs:
                    self._runner.run(output.close())
        self._compare_peers()
        self.comparisons |= same_day

    def _write_fleets_energy(self, files: ResultFiles) -> None:
        fleets: dict[str, dict[str, pl.LazyFrame]] = {}
        for name, asset in self.assets.items():
            if asset.spec.is_fleet and name in self.forecasts:
                fleets.setdefault(asset.spec.name, {})[name] = self.forecasts[name].whole()
        for fleet, members in fleets.items():
            files.append(fleet, energy.by_day(members), ENERGY)

    def _entries(self, name: str) -> list[LogbookEntry]:
        """A healthy period ends with the log at the latest, so that it can be learned."""
        last = max(stretch.latest for stretch in self.logs.spools[name][1].stretches)
        own = [entry for entry in self.logbook if entry.asset == name]
        if late := sum(entry.start > last for entry in own):
            self._remarks[name][f"of the logbook's entries for {name} lie after its last reading"] = late
        own = [entry for entry in own if entry.entry != "healthy" or entry.start < last]
        return [replace(each, end=min(each.end or 0, last)) if each.entry == "healthy" else each for each in own]

    @cached_property
    def _mistakes(self) -> list[str]:
        return checkup.likely_mistakes(self.logs)

    def _candidates(self) -> dict[str, Steps]:
        """The first members of each fleet, among which its typical one is chosen; each with no steps yet."""
        chosen, counts = {}, Counter[str]()
        for name, (spec, _) in self.logs.spools.items():
            counts[spec.name] += 1
            if spec.is_fleet and spec.kind.has_health and counts[spec.name] <= peers.CANDIDATES:
                chosen[name] = runs.none(len(spec.kind.signals))
        return chosen

    def _compare_peers(self) -> None:
        for fleet in dict.fromkeys(self.assets[name].spec.name for name in self._samples):
            members = [asset for asset in self.assets.values() if asset.spec.name == fleet]
            samples = [self._samples[asset.name] for asset in members if asset.name in self._samples]
            members = [asset for asset in members if asset.has_learned]
            if len(members) >= LEAST_MEMBERS and (common := peers.typical(samples)) is not None:
                ratings = {asset.name: peers.rate(asset, common) for asset in members}
                self.comparisons |= compare({name: rating for name, rating in ratings.items() if rating})

    def _keep(self, judged: Judged) -> None:
        name, update, remarks = judged.asset, judged.update, self._remarks[judged.asset]
        self.events += update.alerts
        if update.steps and self.files is not None:
            spec, spool = self.logs.spools[name]
            logged = np.any([stretch.filled for stretch in spool.stretches], axis=0)
            wires = dict.fromkeys(each.wire.column for each in spec.inputs if logged[each.column])
            self.files.append(name, steps.as_frame(spec, runs.joined(update.steps), wires), INPUTS)
        if update.steps and name in self._samples:
            self._samples[name] = peers.sample(judged.baseline, runs.joined([self._samples[name], *update.steps]))
        self._set_aside[name] += len(update.skipped)
        remarks.update(f"readings of {name} were set aside as {each.reason}" for each in update.skipped)
        remarks += Counter({f"values of {name} repeat an earlier time, whose value counts": update.repeated})
        if forecasts := [stored_forecast(issued) for issued in update.forecasts]:
            self._append(self.forecasts, name, FORECAST, frames.from_forecasts(forecasts))
            self._send("forecasts", forecasts)
        for results in update.results:
            self._append(self.results, name, "", frames.from_results(results))
            if any("results" in output.streams for output in self.outputs):
                self._send("results", list(stored_rows(results)))
        if judged.state is not None:
            self.assets[name] = Asset(name, replace(self.logs.spools[name][0], weather=self._weather), judged.state)
            with in_scratch(self.logs.folder):
                for parts in filter(None, (self.results.get(name), self.forecasts.get(name))):
                    parts.flush()

    def _append(self, tables: dict[str, Parts], asset: str, part: str, frame: pl.DataFrame) -> None:
        """To its file, and to the table from which the report is made."""
        if asset not in tables:
            tables[asset] = Parts(self.logs.folder / f"results-{len(tables)}{part}")
        frame = frames.rounded(frame)
        with in_scratch(self.logs.folder):
            tables[asset].append(frame)
        if self.files is not None:
            self.files.append_rounded(asset, frame, part)

    def _send(self, stream: Stream, rows: Sequence[Any]) -> None:
        for output in self.outputs:
            if stream in output.streams:
                refused = self._runner.run(send_now(output, stream, rows))
                self._remarks[""].update(f"rows were refused by {output.name}: {reason}" for reason in refused)

    def warnings(self) -> list[str]:
        """What puts the results in doubt."""
        lines = self.logs.heavy_losses() + self.logs.warnings
        if absent := sorted({entry.asset for entry in self.logbook} - self.logs.spools.keys()):
            lines.append(
                f"The logbook has entries for {excerpt(', '.join(absent), 200)}, but the logs have no readings."
            )
        for name, asset in self.assets.items() if self.weather is not None else ():
            if asset.state.forecasting and asset.state.forecasting.state.correction is None:
                lines.append(
                    f"No weather forecast was of use to {name}. Check their `issued` and `time` against its log."
                )
        for name, (_, spool) in self.logs.spools.items():
            if self._set_aside[name] > _FEW * spool.rows:
                lines.append(f"{self._set_aside[name]:,} of the {spool.rows:,} readings of {name} were set aside.")
        return lines

    def sections(self) -> dict[str, list[str]]:
        """The report's headings beside the assets, each with its lines. Call it while the logs are open."""
        remarks = [f"{count:,} {remark}." for each in self._remarks.values() for remark, count in each.items()]
        sections = {
            WARNINGS: self.warnings(),
            "How the logs were read": self.logs.describe() + remarks,
            MISTAKES: self._mistakes,
            "Poor from the start": [f"{name}: {each.note}" for name, each in self.comparisons.items() if each.note],
        }
        return {title: lines for title, lines in sections.items() if lines}


def logbook_of(path: Path, logs: Logs, zone: tzinfo) -> list[LogbookEntry]:
    """A site's logbook may name assets that these logs lack."""
    specs = {name: spec for name, spec in logs.specs.items() if not spec.is_fleet}
    specs |= {name: spec for name, (spec, _) in logs.spools.items()}
    entries = logbook_file.read(path, specs, zone, [spec for spec in logs.specs.values() if spec.is_fleet])
    return [replace(entry, id=number) for number, entry in enumerate(entries, 1)]


async def send_now(output: Destination, stream: Stream, rows: Sequence[Any]) -> list[str]:
    """Without an outbox: try a few times, then give up loudly. Returns the reasons for refused rows."""
    refused: list[str] = []
    while rows:
        waiting = rows[: output.batch_size]
        count = output.plan(waiting)[0] or len(waiting)
        for attempt in range(_TRIES):
            try:
                refused += await output.send(stream, waiting[:count])
                break
            except TryLaterError as error:
                if attempt == _TRIES - 1:
                    raise ServiceError(f"{output.name}: {error}") from None
                await asyncio.sleep(max(error.wait, 0.5 * 2**attempt))
        rows = rows[count:]
    return refused
