"""What a survey offers, and the entries that it supports, as plain data for `init` and for the page."""

import json
import re
import tempfile
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from heatwatch.models.core import wording
from heatwatch.models.core.kind import Kind
from heatwatch.models.core.naming import Guess, Starter
from heatwatch.models.registry import KINDS, naming_of
from heatwatch.monitor.config.assets import MEMBER
from heatwatch.monitor.config.keys.entry import Source
from heatwatch.monitor.config.loading import parse
from heatwatch.monitor.errors import InputError, excerpt, nearest
from heatwatch.monitor.intake.logs.collect import Logs, SeveralSeriesError
from heatwatch.monitor.intake.values.fields import Column
from heatwatch.monitor.intake.values.members import members_among
from heatwatch.monitor.intake.values.names import plain
from heatwatch.monitor.setup import checkup
from heatwatch.monitor.setup.groups import TagGroup, shortened
from heatwatch.monitor.setup.recognition import Machine, Recogniser
from heatwatch.monitor.setup.survey import Survey

_DAY, _POINTS = 86400.0, 120


@dataclass(frozen=True)
class ColumnSummary:
    label: str  # no other has it
    field: str
    topic: str
    unit: str  # as the data state it
    quantity: str
    low: float | None  # with `high`, of all but the extreme values
    high: float | None
    series: list[float | None]
    is_words: bool
    pattern: str  # with `member`, if it is in a repeated group: '{asset}.HOT_IN' and 'E101'
    member: str


@dataclass
class Proposal:
    name: str
    kind: str
    entry: dict[str, Any]  # what goes under assets.<name>
    labels: dict[str, str]  # by signal: its column's label, or pattern
    comments: dict[str, str]  # by key, such as 'baseline' or 'signals.hot_in'; also for keys that are left to the user
    guessed: list[str]  # those of these keys that want a look
    missing: list[str]  # required signals and settings
    members: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    impossible: list[str] = field(default_factory=list)  # the given columns whose values do not suit their signals


def summarize(survey: Survey) -> list[ColumnSummary]:
    recogniser = Recogniser(survey)
    repeated = _repeated(recogniser.groups)

    def number(value: float) -> float | None:
        return float(f"{value:.6g}") if np.isfinite(value) else None

    return [
        ColumnSummary(
            label=label,
            field=recogniser.offers[label].field,
            topic=recogniser.offers[label].topic,
            unit=tag.unit,
            quantity=tag.quantity or "",
            low=number(tag.span[0]),
            high=number(tag.span[1]),
            series=[number(value) for value in tag.values[:: -(-len(tag.values) // _POINTS)]],
            is_words=recogniser.offers[label].is_words,
            pattern=repeated[label].pattern(label) if label in repeated else "",
            member=repeated[label].name if label in repeated else "",
        )
        for label, tag in recogniser.tags.items()
    ]


def _repeated(groups: Sequence[TagGroup]) -> dict[str, TagGroup]:
    """By label, the group whose pattern for it others share; of several, the one that its name gives first."""
    alike: dict[str, dict[str, TagGroup]] = {}
    for group in (group for group in groups if len(group.spans) > 1):
        for label in group.spans:
            alike.setdefault(group.pattern(label), {})[label] = group
    patterns = sorted(alike, key=lambda pattern: (-pattern.index(MEMBER), len(alike[pattern])))
    several = [alike[pattern] for pattern in patterns if len(alike[pattern]) > 1]
    return {label: group for each in several for label, group in zip(each, shortened(list(each.values())), strict=True)}


def propose(survey: Survey, kind: str | None = None, given: Mapping[str, str] | None = None) -> list[Proposal]:
    """One for each machine or fleet that the evidence supports. With a kind there is always one, if incomplete.

    `given` has the user's own choices by signal: a label, a pattern with {asset}, or '' for none.
    """
    recogniser, chosen = Recogniser(survey), KINDS[kind] if kind else None
    if chosen and given:
        return [_as_chosen(survey, recogniser, chosen, given)]
    machines = recogniser.machines(chosen) or ([recogniser.closest(chosen, {})] if chosen else [])
    alike: dict[object, list[Machine]] = {}
    for machine in machines:
        alike.setdefault(_likeness(machine), []).append(machine)
    proposals: list[Proposal] = []
    for each in sorted(alike.values(), key=len, reverse=True):
        fleet = _fleet(survey, recogniser, each) if len(each) > 1 else None
        proposals += [fleet] if fleet else [_single(survey, machine, len(machines) > 1) for machine in each]
    for number, proposal in enumerate(proposals):
        if any(proposal.name.lower() == other.name.lower() for other in proposals[:number]):
            proposal.name += f"_{number + 1}"
    return proposals


def _likeness(machine: Machine) -> object:
    """The same for machines that one entry can read: their kind, and the patterns of their required tags."""
    kind, guesses, group = machine.roles.kind, machine.roles.guesses, machine.group
    if group is None:
        return id(machine)
    required = [guesses[name] for name in machine.roles.required if name in guesses]
    return kind, frozenset(plain(group.pattern(guess.tag.label)) for guess in required)


def _as_chosen(survey: Survey, recogniser: Recogniser, kind: Kind, given: Mapping[str, str]) -> Proposal:
    signals = [signal.name for signal in kind.signals]
    if unknown := next((name for name in given if name not in signals), None):
        raise InputError(f"a {kind.name} has no signal '{excerpt(unknown)}'. {nearest(unknown, signals)}")
    patterns = [label for label in given.values() if MEMBER in label]
    members = _members(recogniser, patterns) if patterns else []

    def label_of(name: str) -> str:
        name = name.replace(MEMBER, members[0]) if members else name
        loose = (label for label, tag in recogniser.tags.items() if plain(name) in tag.spellings)
        if name and name not in recogniser.tags and (name := next(loose, name)) not in recogniser.tags:
            raise InputError(f"there is no field '{excerpt(name)}'. {nearest(name, recogniser.tags)}")
        return name

    machine = recogniser.closest(kind, {signal: label_of(name) for signal, name in given.items()})
    if not members:
        return _single(survey, machine, False)
    own = members[0]
    starts = {label: label.index(own) for label in machine.labels if own in label}
    starts |= {pattern.replace(MEMBER, own): pattern.index(MEMBER) for pattern in patterns}
    group = TagGroup({label: (start, start + len(own)) for label, start in starts.items()}, True)
    proposal = _single(survey, Machine(machine.roles, group), False, as_member=True)
    proposal.members = members
    return proposal


def _members(recogniser: Recogniser, patterns: Sequence[str]) -> list[str]:
    """Those that have all of them."""
    columns = [Column.named(label) for label in recogniser.offers]
    first, *others = (members_among(columns, [pattern]) for pattern in patterns)
    return [own for own in first if all(own in each for each in others)]


def _fleet(survey: Survey, recogniser: Recogniser, machines: list[Machine]) -> Proposal | None:
    """What most have is the entry's, and the rest is each member's own. None if one entry cannot read them."""
    for signal in machines[0].roles.kind.signals:  # units that only the size of the numbers suggested
        guesses = [each.roles.guesses[signal.name] for each in machines if signal.name in each.roles.guesses]
        units = [guess.unit for guess in guesses]
        for guess in guesses:
            guess.unit = max(units, key=units.count) if "unit" in guess.doubts else guess.unit
    groups = shortened([machine.group for machine in machines if machine.group])
    own = [
        _single(survey, Machine(each.roles, group), False, True) for each, group in zip(machines, groups, strict=True)
    ]
    spelt = Counter(json.dumps(each.entry) for each in own)
    fleet = max(own, key=lambda each: (len(each.labels), spelt[json.dumps(each.entry)]))
    required = [fleet.labels[name] for name in machines[0].roles.required if MEMBER in fleet.labels.get(name, "")]
    if not required:
        return None
    fleet.members = _members(recogniser, required)
    overrides = {group.name: _differences(fleet.entry, each.entry) for each, group in zip(own, groups, strict=True)}
    if any(overrides.values()):
        fleet.entry["members"] = {name: keys for name, keys in overrides.items() if keys}
    try:
        is_fleet = bool(fleet.missing) or _assets(fleet)[fleet.name].is_fleet
    except InputError:
        return None
    return fleet if is_fleet else None


def _differences(fleet: dict[str, Any], own: dict[str, Any]) -> dict[str, Any]:
    keys = {key: value for key, value in own.items() if key != "signals" and value != fleet.get(key)}
    for name, source in own["signals"].items():
        usual = fleet["signals"].get(name, {})
        whole = {key: Source.model_fields[key].default for key in usual} | source
        if plain(whole.get("field") or "") == plain(usual.get("field", "")):
            whole.pop("field", None)
        if changed := {key: value for key, value in whole.items() if value != usual.get(key)}:
            keys.setdefault("signals", {})[name] = changed
    return keys


def _single(survey: Survey, machine: Machine, has_own_name: bool, as_member: bool = False) -> Proposal:
    roles, group = machine.roles, machine.group
    kind, guesses, naming = roles.kind, roles.guesses, naming_of(roles.kind)
    sources = {name: _source(guess, group if as_member else None) for name, guess in guesses.items()}
    keys: dict[str, Starter] = {"kind": Starter(kind.name, "", is_guess=False)}
    if len(topics := {source.get("topic") for source in sources.values()}) == 1 and None not in topics:
        keys["topic"] = Starter(topics.pop(), "", is_guess=False)
        sources = {name: {key: own[key] for key in own if key != "topic"} for name, own in sources.items()}
    if survey.time_keys:
        keys["time"] = Starter(survey.time_keys, "the log does not tell")
    if any(offer.on_change and offer.label in machine.labels for offer in survey.offers):
        keys["hold"] = Starter("1 d", "values come only when they change, and stand this long")
    if kind.has_health:
        keys["baseline"] = Starter(_baseline(survey.span), "taken as healthy, from the first reading")
        keys["min_loss"] = Starter("5 %", "the smallest loss worth an alert", is_guess=False)
        keys["limit"] = Starter("25 %", "the loss at which service is due", is_guess=False)
    fields = {guess.tag.source.get("field"): sources[name].get("field") for name, guess in guesses.items()}
    for key, starter in naming.starters(guesses).items():
        lists_fields = isinstance(starter.value, list)
        keys[key] = (
            starter._replace(value=[fields.get(each, each) for each in starter.value]) if lists_fields else starter
        )
    unset = [key for key, setting in kind.settings.model_fields.items() if setting.is_required() and key not in keys]
    keys |= dict.fromkeys(unset, Starter(None, "this key needs a value"))

    name = naming.entry or kind.name
    if as_member:
        name = name.rstrip("1")
    elif has_own_name and group:
        name = re.sub(r"[^\w.-]+", "_", group.name)[-60:]
    described = keys | {f"signals.{name}": _described(guess) for name, guess in guesses.items()}
    return Proposal(
        name=name,
        kind=kind.name,
        entry={key: each.value for key, each in keys.items() if each.value is not None} | {"signals": sources},
        labels={
            name: group.pattern(g.tag.label) if group and as_member else g.tag.label for name, g in guesses.items()
        },
        comments={key: each.comment for key, each in described.items()},
        guessed=[key for key, each in described.items() if each.is_guess],
        missing=[*roles.missing, *unset],
        doubts=[*roles.impossible, *roles.contradictions],
        impossible=roles.impossible,
    )


def _source(guess: Guess, member: TagGroup | None) -> dict[str, Any]:
    """For a fleet, the member's name gives way to {asset} in the field, or else to + in the topic."""
    label, own = guess.tag.label, dict(guess.tag.source)
    topic, name = own.pop("topic", ""), own.pop("field", "")
    if member and label in member.spans:
        start, end = member.spans[label]
        if label.endswith(name) and len(label) - len(name) <= start:
            name = member.pattern(label)[len(label) - len(name) :]
        elif (place := topic.rfind(label[:end])) >= 0:
            named = range(topic.count("/", 0, place + start), topic.count("/", 0, place + end) + 1)
            topic = "/".join("+" if i in named else level for i, level in enumerate(topic.split("/")))
    keys = {"topic": topic, "field": name, "unit": guess.unit, "scale": guess.scale != 1 and guess.scale}
    return {key: value for key, value in (keys | {"counter": guess.counter}).items() if value} | own


def _described(guess: Guess) -> Starter:
    doubts = [*guess.doubts, *(key for key in ("signed", "missing") if key in guess.tag.source)]
    doubts += ["scale"] if abs(guess.scale) != 1 else []
    reads = "reads words" if np.isnan(guess.tag.span[0]) else "reads {:.4g} to {:.4g}".format(*guess.tag.span)
    return Starter(None, f"{' and '.join(doubts)}; {reads}" if doubts else reads, bool(doubts))


def _baseline(span: float) -> str:
    """A quarter of the log."""
    if span >= 28 * _DAY:
        return f"{min(span / 4 // _DAY, 90):.0f} d"
    return wording.span(max(span / 4, 1.0)) if span else "14 d"


def _assets(proposal: Proposal) -> dict[str, Any]:
    text = json.dumps({"assets": {proposal.name: proposal.entry}}).replace("$", "\\u0024")  # names are no variables
    return parse(text, Path("the proposal")).assets


def try_out(proposal: Proposal, path: Path) -> None:
    """Read the log with a complete proposal, so that it works, and note what looks wrong."""

    def doubts() -> list[str]:
        with tempfile.TemporaryDirectory(prefix="heatwatch-") as scratch:
            logs = Logs(_assets(proposal), Path(scratch)).read([path])
            return [*logs.heavy_losses(), *logs.warnings, *checkup.likely_mistakes(logs)]

    if proposal.missing or proposal.impossible:
        return
    try:
        proposal.doubts = doubts()
    except SeveralSeriesError as several:
        proposal.entry = {"kind": proposal.kind, "columns": {"asset": several.column}} | proposal.entry
        proposal.comments["columns"] = "each of its values is an asset"
        proposal.guessed.append("columns")
        proposal.doubts = doubts()
