"""The routes behind `static/editor/`. The guard lets only those through who may edit."""

import asyncio
import time
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated, Any
from zoneinfo import available_timezones

from fastapi import APIRouter, Query, Request
from pydantic import BaseModel, Field

from heatwatch.models.registry import KINDS
from heatwatch.monitor.config import editing
from heatwatch.monitor.config.assets import AssetSpec
from heatwatch.monitor.config.broker import Broker
from heatwatch.monitor.config.keys.types import Topic
from heatwatch.monitor.config.loading import ConfigError
from heatwatch.monitor.errors import InputError
from heatwatch.monitor.intake.messages.listening import overhear
from heatwatch.monitor.store import steps
from heatwatch.monitor.web import first_day
from heatwatch.monitor.web.context import Context
from heatwatch.monitor.web.editor import sources as intake
from heatwatch.monitor.web.editor.entries import Draft, Entries, TextToCopyError
from heatwatch.monitor.web.editor.forms import form_of
from heatwatch.monitor.web.formats import keep_together
from heatwatch.monitor.web.guard import EDITOR, UPLOAD
from heatwatch.monitor.web.status import WatchedFile

if TYPE_CHECKING:
    from heatwatch.monitor.web.editor.trial import TrialReplay

_TAKING_EFFECT = 20.0  # s that a save waits for the service to read the file


class Listening(BaseModel):
    topic: Topic = Field("#", max_length=500)
    seconds: float = Field(10, ge=1, le=120)


class Choice(BaseModel):
    """What the user has settled so far."""

    kind: str | None = None
    given: dict[str, str] = Field({}, description="By signal: a column's label or pattern, or nothing")


class Attempt(Draft):
    source: str = ""


def editor_routes(context: Context, file: WatchedFile) -> APIRouter:
    routes, editor = APIRouter(include_in_schema=False), _Editor(context, file)
    routes.get(f"{EDITOR}form")(editor.form)
    routes.post(UPLOAD)(editor.upload)
    routes.post(f"{EDITOR}listen")(editor.listen)
    routes.get(f"{EDITOR}sources/{{source}}")(editor.survey)
    routes.post(f"{EDITOR}sources/{{source}}/proposals")(editor.propose)
    routes.get(f"{EDITOR}sources/{{source}}/trial")(editor.trial)
    routes.post(f"{EDITOR}sources/{{source}}/cancel")(editor.cancel)
    routes.post(f"{EDITOR}check")(editor.check)
    routes.post(f"{EDITOR}judge")(editor.judge)
    routes.post(f"{EDITOR}save")(editor.save)
    return routes


class _Editor:
    def __init__(self, context: Context, file: WatchedFile) -> None:
        self.context, self.file, self.entries = context, file, Entries(file)
        self.sources = intake.Sources(context.site.data_dir / "dropped")
        self.trials: dict[str, TrialReplay] = {}  # the last of each source

    def form(self, entry: str = "") -> dict[str, Any]:
        """For a new entry, or for one that there is, whose last messages are then its source."""
        site, now = self.context.site, self.context.status()
        form = {
            "file": self.file.path.name,
            "is_writable": editing.is_writable(self.file.path),
            "kinds": [form_of(kind) for kind in KINDS.values()],
            "site": {"timezone": site.timezone, "currency": site.currency, "units": site.units},
            "zones": sorted(available_timezones()),
            "taken": list(self.file.config.assets),
            "broker": str(Broker.of(site.broker)),
            "has_own_broker": site.mqtt is None,
            "most_bytes": intake.MOST_BYTES,
        }
        if not entry:
            return form
        spec = self.file.config.assets.get(entry)
        messages = first_day.last_messages(spec, now.last_messages) if spec else []
        return form | {
            "draft": self.entries.opened(entry),
            "source": self.sources.of_messages(messages).id if messages else "",
            "found_by_name": self._found_by_name(spec, bool(messages)) if spec else [],
            "members": [name for name, own in now.assets.items() if own.name == entry and own.is_fleet],
        }

    def _found_by_name(self, spec: AssetSpec, has_messages: bool) -> list[str]:
        """The signals to list once any is listed. One that never came would then be missed in every log."""
        if has_messages:
            return [wire.signal.name for wire in spec.wires]
        with self.context.history() as past:
            seen = steps.newest_signals(past.connection, spec.name)
        return [wire.signal.name for wire in spec.wires if wire.expected or wire.signal.name in seen]

    async def upload(self, request: Request, name: Annotated[str, Query(max_length=300)], source: str = "") -> Any:
        """One file as the body. With `source`, it joins the files that were dropped with it."""
        own = self.sources[source] if source else self.sources.new()
        try:
            path = await intake.receive(own, name, int(request.headers["content-length"]), request.stream())
            await asyncio.to_thread(intake.admit, own, path)
        except BaseException:
            self.sources.discard(own)
            raise
        return {"source": own.id}

    async def listen(self, listening: Listening) -> dict[str, str]:
        broker = Broker.of(self.context.site.broker)
        messages = await overhear(broker, listening.topic, listening.seconds, handles_signals=False)
        return {"source": self.sources.of_messages(messages).id}

    def survey(self, source: str) -> dict[str, Any]:
        from heatwatch.monitor.setup.proposal import summarize

        own = self.sources[source]
        return {
            "id": own.id,
            "files": [path.name for path in own.paths],
            "is_live": own.is_live,
            "span": own.survey.span,
            "is_local": own.survey.is_local,
            "columns": [asdict(column) | {"is_words": bool(column.is_words)} for column in summarize(own.survey)],
        }

    def propose(self, source: str, choice: Choice) -> list[dict[str, Any]]:
        from heatwatch.monitor.setup.proposal import propose

        if choice.kind is not None and choice.kind not in KINDS:
            raise InputError("choose one of the installed kinds")
        return [asdict(each) for each in propose(self.sources[source].survey, choice.kind, choice.given)]

    def check(self, attempt: Attempt) -> dict[str, Any]:
        from heatwatch.monitor.web.editor.trial import Checked, checks

        try:
            config = self.entries.alone(attempt)
        except ConfigError as error:
            return {"mistakes": [{"keys": keys, "text": text} for keys, text in error.mistakes], "checks": []}
        spec, formats = config.assets[attempt.name], self.context.formats
        source = self.sources[attempt.source] if attempt.source else None
        # A message or two of an asset that is running already prove nothing.
        found = checks(config, source) if source and not (source.is_live and attempt.version) else Checked([])
        return {
            "mistakes": [],
            "checks": [
                {
                    "text": keep_together(formats.prose(check.text)),
                    "is_sound": bool(check.is_sound),
                    "signals": check.signals,
                }
                for check in found.checks
            ],
            "members": found.assets,
            "fleet_column": found.fleet_column,
            "is_fleet": spec.is_fleet,
            "starts_over": self._starts_over(spec),
        }

    def _starts_over(self, spec: AssetSpec) -> list[str]:
        """The changes after which the asset has to learn again."""
        running = self.file.config.assets.get(spec.name)
        return spec.changes_since(running.basis) if running else []

    def _begin(self, source: str) -> "TrialReplay":
        from heatwatch.monitor.web.editor.trial import TrialReplay

        if source in self.trials:
            self.trials[source].is_cancelled = True
        self.trials = {key: trial for key, trial in self.trials.items() if trial.source.folder.exists()}
        self.trials[source] = TrialReplay(self.sources[source])
        return self.trials[source]

    def judge(self, attempt: Attempt) -> None:
        config, trial = self.entries.alone(attempt), self._begin(attempt.source)
        trial.start(lambda: trial.judge(config))

    def cancel(self, source: str) -> None:
        if source in self.trials:
            self.trials[source].is_cancelled = True

    def trial(self, source: str, asset: str = "") -> dict[str, Any]:
        """How far it has come; and once the history is judged, the findings of one asset."""
        from heatwatch.monitor.web.editor.preview import preview

        if (trial := self.trials.get(source)) is None:
            raise InputError("the service has been restarted; drop the log again")
        state = {name: getattr(trial, name) for name in ("is_done", "stage", "share", "error", "assets")}
        return state | (preview(trial.findings, asset) if state["is_done"] and trial.findings else {})

    def save(self, attempt: Attempt) -> dict[str, Any]:
        """When this returns, the entry is in force, and its source's history is on its way into the store."""
        source = self.sources[attempt.source] if attempt.source else None
        config, before = attempt.entry and self.entries.alone(attempt), self.file.config
        try:
            self.entries.save(attempt)
        except TextToCopyError as error:
            return {"by_hand": str(error), "text": error.text}
        deadline = time.monotonic() + _TAKING_EFFECT
        while self.file.config is before and time.monotonic() < deadline:
            time.sleep(0.05)
        if not config or source is None or source.is_live:
            return {"is_storing": False}
        trial = self._begin(source.id)

        def keep() -> None:
            trial.keep(config)
            self.sources.discard(source)

        trial.start(keep)
        return {"is_storing": True}
