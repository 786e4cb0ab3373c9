"""`heatwatch init`: a commented configuration, proposed from a survey of the data."""

import json
import re
import textwrap
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from heatwatch.models.registry import KINDS
from heatwatch.monitor.config.assets import MEMBER
from heatwatch.monitor.errors import InputError, about, excerpt
from heatwatch.monitor.setup.proposal import Proposal, propose, try_out
from heatwatch.monitor.setup.recognition import Recogniser
from heatwatch.monitor.setup.survey import Survey, survey_log

_MOST_TRIED = 5  # entries, since each reads the whole log


def from_survey(survey: Survey, kind: str | None, given: Mapping[str, str], url: str) -> str:
    return _text(survey, _complete(survey, kind, given, url), url, url)


def from_log(path: Path, kind: str | None, given: Mapping[str, str]) -> str:
    survey = survey_log(path)
    proposals = _complete(survey, kind, given, path.name)
    for proposal in proposals[:_MOST_TRIED]:
        try_out(proposal, path)
    return _text(survey, proposals, path.name, None)


def _complete(survey: Survey, kind: str | None, given: Mapping[str, str], source: str) -> list[Proposal]:
    """Raises InputError with what is needed."""
    numbers = [excerpt(offer.label) for offer in survey.offers if not offer.is_words]
    offered = f"The numbers on offer are: {', '.join(numbers[:40]) or 'none'}."
    if kind is None and given:
        having = [name for name, each in KINDS.items() if set(given) <= {signal.name for signal in each.signals}]
        kind = having[0] if len(having) == 1 else None
    with about("--signal"):
        proposals = propose(survey, kind, given) if kind or not given else []
    if not proposals:
        marked = Recogniser(survey).marked()
        nearly = propose(survey, marked[0].name)[0] if len(marked) == 1 else None
        lacks = nearly and (nearly.doubts or [f"it lacks {', '.join(nearly.missing)}"])[0]
        hint = (
            f" The names suggest a {nearly.kind}, but {lacks}." if nearly and (nearly.doubts or nearly.missing) else ""
        )
        raise InputError(
            f"{source}: the kind of equipment cannot be told from these data.{hint} Add --kind, with one of "
            f"{', '.join(KINDS)}; and where a name does not say what it is, --signal NAME=FIELD. {offered}"
        )
    first = proposals[0]
    if first.impossible:
        raise InputError(f"--signal: {first.impossible[0]}")
    if missing := [name for name in first.missing if name not in first.comments]:
        raise InputError(
            f"{source}: found no field that can be a {first.kind}'s {', '.join(missing)}. "
            f"Name each, as in --signal {missing[0]}=FIELD, or give another --kind. {offered}"
        )
    return proposals


def _text(survey: Survey, proposals: Sequence[Proposal], source: str, broker_url: str | None) -> str:
    lines = [
        f"# Written by 'heatwatch init' from {excerpt(source, 200)}.",
        "# Read each line marked GUESS, then run 'heatwatch check'.",
        *(f"# CHECK: {excerpt(doubt, 400)}" for proposal in proposals for doubt in proposal.doubts[:10]),
    ]
    if survey.is_local or broker_url:
        lines.append(_line("timezone: UTC", "GUESS: the zone of times that carry no offset, such as Europe/Paris"))
    if broker_url:
        lines.append(f"mqtt: {{url: {json.dumps(broker_url)}}}")
    lines += ["assets:", *(line for proposal in proposals for line in _entry_lines(proposal))]
    used = {
        label.replace(MEMBER, own)
        for each in proposals
        for label in each.labels.values()
        for own in each.members or [""]
    }
    unused = [excerpt(offer.label, 80) for offer in survey.offers if offer.label not in used]
    return "\n".join([*lines, *_listed("Not used", unused), ""])


def _entry_lines(proposal: Proposal) -> list[str]:
    entry, comments = dict(proposal.entry), dict(proposal.comments)
    comments |= {key: f"GUESS: {comments[key]}".removesuffix(": ") for key in proposal.guessed}
    blocks = {key: entry.pop(key) for key in ("signals", "members") if key in entry}
    lines = [f"  {_yaml(proposal.name)}:", *(f"    {line}" for line in _listed("Its members", proposal.members))]
    lines += [_line(f"    {key}: {_yaml(value, key)}", comments.get(key, "")) for key, value in entry.items()]
    left = [key for key in comments if key not in proposal.entry and "." not in key]
    lines += [_line(f"    {'' if key in proposal.missing else '# '}{key}:", comments[key]) for key in left]
    for block, items in blocks.items():
        lines.append(f"    {block}:")
        lines += [_line(f"      {_yaml(k)}: {_yaml(v)}", comments.get(f"{block}.{k}", "")) for k, v in items.items()]
    return lines


def _listed(title: str, names: Sequence[str]) -> list[str]:
    text = f"{title}: {', '.join(excerpt(name, 80) for name in names[:200])}" if names else ""
    return [f"# {line}" for line in textwrap.wrap(text, 112, max_lines=8, placeholder=" ...")]


def _yaml(value: Any, key: str = "") -> str:
    """On one line. Names from the data are quoted, and none can refer to an environment variable."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{name}: {_yaml(item, name)}" for name, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(_yaml(item, "field") for item in value) + "]"
    if not isinstance(value, str):
        return f"{value:g}" if isinstance(value, float) else json.dumps(value)
    is_plain = key not in ("field", "topic", "unit", "asset") and re.fullmatch(r"(?!null$)\w[\w %/()*.-]*", value, re.I)
    return value if is_plain else json.dumps(value, ensure_ascii=not value.isprintable()).replace("${", "\\x24{")


def _line(text: str, comment: str) -> str:
    return f"{text:<62}  # {comment}" if comment else text
