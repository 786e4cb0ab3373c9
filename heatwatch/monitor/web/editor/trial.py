"""Trying a draft on its source: the checks, the history as it would be judged, and keeping that."""

import logging
import tempfile
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, NamedTuple

from heatwatch.models.core.laws import Check
from heatwatch.monitor.commands import importing
from heatwatch.monitor.config.loading import Config
from heatwatch.monitor.errors import InputError, ServiceError
from heatwatch.monitor.intake.logs.collect import Logs, SeveralSeriesError
from heatwatch.monitor.replay import compiling
from heatwatch.monitor.replay.run import Replay
from heatwatch.monitor.setup import checkup
from heatwatch.monitor.store import commands, database
from heatwatch.monitor.web.editor.sources import SetupSource
from heatwatch.monitor.web.report import Findings, findings_of

log = logging.getLogger(__name__)
Stage = Literal["reading", "compiling", "judging", "storing"]
_POLL = 0.2  # s


class CancelledError(Exception):
    pass


class Checked(NamedTuple):
    checks: list[Check]
    assets: Sequence[str] = ()  # that the source has readings of
    fleet_column: str = ""  # which shows that its rows are of several machines


def checks(config: Config, source: SetupSource) -> Checked:
    """Of a fleet's first member, since all share the entry."""
    with source.reading, tempfile.TemporaryDirectory(dir=source.folder) as scratch:
        try:
            logs = Logs(config.assets, Path(scratch)).read(source.paths)
        except InputError as error:
            refusals = [Check(source.told(line), False) for line in str(error).splitlines()]
            return Checked(refusals, fleet_column=error.column if isinstance(error, SeveralSeriesError) else "")
        doubts = [Check(line, False) for line in (*logs.heavy_losses(), *logs.warnings)]
        found = doubts + checkup.review(logs, next(iter(logs.spools)))
        return Checked([check._replace(text=source.told(check.text)) for check in found], list(logs.spools))


@dataclass
class TrialReplay:
    """Work on a source's history, in a thread of its own, so that it goes on when the page is closed."""

    source: SetupSource
    stage: Stage = "reading"
    share: float = 0.0  # of the stage
    is_done: bool = False
    is_cancelled: bool = False
    error: str = ""
    findings: list[Findings] = field(default_factory=list)  # worst first
    assets: list[str] = field(default_factory=list)  # whose history is stored

    def start(self, work: Callable[[], None]) -> "TrialReplay":
        def run() -> None:
            try:
                work()
            except (InputError, ServiceError, OSError) as error:
                self.error = self.source.told(str(error))
            except CancelledError:
                self.error = "it was cancelled"
            except Exception:
                log.exception("Judging a dropped log failed")
                self.error = "heatwatch failed on this log; its own log says where"
            self.is_done = True

        threading.Thread(target=run, name="trial", daemon=True).start()
        return self

    def _progress(self, share: float) -> None:
        if self.is_cancelled:
            raise CancelledError
        self.share = share

    def _read(self, config: Config) -> Logs:
        logs = Logs(config.assets, Path(tempfile.mkdtemp(dir=self.source.folder))).read(
            self.source.paths, self._progress
        )
        if compiling.is_needed(kinds := {spec.kind for spec in config.assets.values()}):
            self.stage, self.share = "compiling", 0.0
            compiling.compile_models(kinds)
        return logs

    def judge(self, config: Config) -> None:
        """As a replay does, so nothing is stored or sent."""
        replay = Replay(self._read(config))
        self.stage, self.share = "judging", 0.0
        replay.run(self._progress)
        self.findings = findings_of(replay, config.site)
        if not self.findings:
            raise InputError("the log is too short for a single step")

    def keep(self, config: Config) -> None:
        """Has the service import the source."""
        logs = self._read(config)
        self.stage, self.share = "storing", 0.0
        numbers = importing.queue(config, logs)
        while True:
            with database.visit(config.site.data_dir) as connection:
                outcomes = [commands.outcome(connection, number) for number in numbers.values()]
            self.share = sum(1.0 if each.is_done else each.share for each in outcomes) / len(outcomes)
            if all(each.is_done for each in outcomes):
                break
            time.sleep(_POLL)
        if errors := [each.error for each in outcomes if each.error]:
            raise InputError(errors[0])
        self.assets = list(numbers)
