"""Logs through the engine, into result files and a report."""

import asyncio
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path
from typing import Any

from heatwatch.models.core.kind import Steps
from heatwatch.monitor.engine import steps as runs
from heatwatch.monitor.engine.asset import Asset
from heatwatch.monitor.engine.records import AlertEvent, Readings, Update
from heatwatch.monitor.errors import ServiceError
from heatwatch.monitor.intake.logs.collect import Logs, losses
from heatwatch.monitor.outputs.base import Output, TryLaterError
from heatwatch.monitor.outputs.files import ResultFiles, in_order
from heatwatch.monitor.service import checkup, peers
from heatwatch.monitor.store import frames
from heatwatch.monitor.store.peers import LEAST_MEMBERS, Comparison, compare
from heatwatch.monitor.store.store import Stream, stored_forecast, stored_rows
from heatwatch.monitor.web import views
from heatwatch.monitor.web.report import Findings

WARNINGS, MISTAKES = "Warnings", "Likely mistakes in the configuration"
_TRIES = 4
_FEW = 0.03  # of an asset's readings


@dataclass
class Replay:
    logs: Logs
    files: ResultFiles
    outputs: Sequence[Output] = ()
    currency: str = ""
    assets: list[Asset] = field(default_factory=list)
    events: list[AlertEvent] = field(default_factory=list)
    remarks: Counter[str] = field(default_factory=Counter)
    comparisons: dict[str, Comparison] = field(default_factory=dict)  # of the members of fleets

    def run(self, progress: Callable[[float], None]) -> None:
        total, done = sum(spool.rows for _, spool in self.logs.spools.values()), 0
        self._samples: dict[str, dict[str, Steps]] = {}  # by fleet and member
        self._set_aside: Counter[str] = Counter()
        with asyncio.Runner() as self._runner:
            try:
                for name, (spec, _) in self.logs.spools.items():
                    self.assets.append(asset := Asset(name, spec))
                    if asset.has_unjudged_past:
                        self._learn_ahead(asset)
                    for readings in self.logs.readings(name):
                        self._keep(asset, asset.feed(readings))
                        done += len(readings.times)
                        progress(done / total)
                    self._keep(asset, asset.feed(Readings.none(spec.width), final=True))
                self.events = in_order(self.events)
                self.files.write_alerts(self.events)
                self._send("alerts", self.events)
            finally:
                for output in self.outputs:
                    self._runner.run(output.close())
        self._compare_peers()

    def _learn_ahead(self, asset: Asset) -> None:
        """A first pass through the log, up to the end of the baseline's dates."""
        scout = Asset(asset.name, asset.spec)

        def steps() -> Iterator[Steps]:
            for readings in self.logs.readings(asset.name):
                yield from scout.align(readings).steps
            yield from scout.align(Readings.none(asset.spec.width), final=True).steps

        batches = steps()
        if (first := next(batches, None)) is not None:  # by now the step is chosen
            self.events += asset.learn_ahead(chain([first], batches), scout.state.aligner.step)

    def _compare_peers(self) -> None:
        for fleet, samples in self._samples.items():
            members = [asset for asset in self.assets if asset.spec.name == fleet and asset.has_learned]
            if len(members) >= LEAST_MEMBERS and (common := peers.typical(list(samples.values()))) is not None:
                ratings = {asset.name: peers.rate(asset, common) for asset in members}
                self.comparisons |= compare({name: rating for name, rating in ratings.items() if rating})

    def _sample(self, asset: Asset, parts: list[Steps]) -> None:
        samples = self._samples.setdefault(asset.spec.name, {})
        if asset.name in samples:
            parts = [samples[asset.name], *parts]
        if asset.name in samples or len(samples) < peers.CANDIDATES:
            samples[asset.name] = peers.sample(asset, runs.joined(parts))

    def _keep(self, asset: Asset, update: Update) -> None:
        self.events += update.alerts
        if asset.spec.is_fleet and asset.spec.kind.has_health and update.steps:
            self._sample(asset, update.steps)
        self._set_aside[asset.name] += len(update.skipped)
        self.remarks.update(f"readings of {asset.name} were set aside as {each.reason}" for each in update.skipped)
        self.remarks += Counter({f"values of {asset.name} repeat an earlier time, whose value counts": update.repeated})
        forecasts = [stored_forecast(issued) for issued in update.forecasts]
        self.files.append_forecasts(forecasts)
        self._send("forecasts", forecasts)
        for results in update.results:
            self.files.append(asset.name, results.kind, frames.from_results(results))
            if any("results" in output.streams for output in self.outputs):
                self._send("results", list(stored_rows(results)))

    def _send(self, stream: Stream, rows: Sequence[Any]) -> None:
        for output in self.outputs:
            if stream in output.streams:
                refused = self._runner.run(send_now(output, stream, rows))
                self.remarks.update(f"rows were refused by {output.name}: {reason}" for reason in refused)

    def findings(self) -> list[Findings]:
        """Worst first."""
        events: dict[str, list[AlertEvent]] = {}
        for event in self.events:
            events.setdefault(event.asset, []).append(event)
        found = [
            Findings(
                a,
                self.files.scan(a.name),
                self.files.scan_forecasts(a.name),
                events.get(a.name, []),
                self.comparisons.get(a.name),
                self.currency,
            )
            for a in self.assets
            if a.name in self.files.kinds
        ]
        return sorted(found, key=lambda each: views.worst_first(each.card))

    def warnings(self) -> list[str]:
        """What puts the results in doubt."""
        lines = self.logs.heavy_losses() + self.logs.warnings
        for name, (_, spool) in self.logs.spools.items():
            if self._set_aside[name] > _FEW * spool.rows:
                lines.append(f"{self._set_aside[name]:,} of the {spool.rows:,} readings of {name} were set aside.")
        return lines

    def sections(self) -> dict[str, list[str]]:
        """The report's headings beside the assets, each with its lines. Call it while the logs are open."""
        remarks = [f"{count:,} {remark}." for remark, count in self.remarks.items()]
        sections = {
            WARNINGS: self.warnings(),
            "How the logs were read": describe(self.logs) + remarks,
            MISTAKES: checkup.likely_mistakes(self.logs),
            "Poor from the start": [f"{name}: {each.note}" for name, each in self.comparisons.items() if each.note],
        }
        return {title: lines for title, lines in sections.items() if lines}


def describe(logs: Logs) -> list[str]:
    """How each file was read, and what was not used."""
    lines = []
    for account in logs.accounts:
        if account.used or account.skipped:
            subject = Path(account.table).name + f" for {account.entry}" * (len(logs.specs) > 1 and bool(account.entry))
            lines.append(f"{subject}: {'; '.join(account.how)}. {account.used:,} rows used.")
            lines += [f"{subject}: {line}." for line in (*losses(account), *account.warnings)]
    return lines


async def send_now(output: Output, stream: Stream, rows: Sequence[Any]) -> list[str]:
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
