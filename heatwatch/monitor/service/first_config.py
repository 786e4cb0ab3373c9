"""`heatwatch init`: a commented configuration, proposed from a survey of the data."""

import json
import re

import numpy as np

from heatwatch.models.core import wording
from heatwatch.models.core.units import conversion
from heatwatch.models.equipment.heat_exchanger.spec import HEAT_EXCHANGER
from heatwatch.monitor.errors import InputError, excerpt
from heatwatch.monitor.intake.roles import Candidate, Quantity, propose
from heatwatch.monitor.intake.survey import Offer, Survey

_SI_UNITS: dict[str, Quantity] = {"K": "temperature", "kg/s": "flow", "m^3/s": "flow", "W": "power", "Pa": "other"}
_UNIT_ENDINGS = {
    "m3h": "m3/h",
    "m3_h": "m3/h",
    "kg_s": "kg/s",
    "kgs": "kg/s",
    "l_min": "L/min",
    "lpm": "L/min",
    "l_s": "L/s",
    "gpm": "gal/min",
    "degf": "degF",
    "degc": "degC",
    "kw": "kW",
}


def _stated_unit(offer: Offer) -> tuple[str, Quantity] | None:
    endings = [unit for ending, unit in _UNIT_ENDINGS.items() if offer.field.lower().endswith(f"_{ending}")]
    for unit in filter(None, (*offer.units, *endings)):
        for si_unit, quantity in _SI_UNITS.items():
            try:
                if conversion(unit, si_unit):
                    return unit, quantity
            except ValueError:
                break
    return None


def _guessed_unit(signal: str, offer: Offer) -> str:
    usual = float(np.nanquantile(offer.values, 0.9))
    if signal.endswith(("_in", "_out")):
        return "K" if 255 < np.nanquantile(offer.values, 0.1) < 330 and usual < 420 else "degC"
    if signal.endswith("_flow"):
        return "kg/s" if offer.field == signal or re.search(r"mass|m_?dot|kg", offer.field, re.IGNORECASE) else "m3/h"
    return "W" if signal == "duty" and usual > 2e4 else "kW" if signal == "duty" else "Pa"


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)


def _line(text: str, comment: str) -> str:
    return f"{text:<62}  # {comment}"


def write(survey: Survey, source: str, broker_url: str | None) -> str:
    stated = [_stated_unit(offer) for offer in survey.offers]
    labels = [offer.field or offer.topic.rpartition("/")[2] for offer in survey.offers]
    roles = propose(
        [
            Candidate(label, unit and unit[1], o.values)
            for label, unit, o in zip(labels, stated, survey.offers, strict=True)
        ]
    )
    if not roles:
        raise InputError(
            f"{source}: found no four temperatures that behave like a heat exchanger's. "
            f"The numbers on offer are: {', '.join(map(excerpt, labels[:30])) or 'none'}. See docs/configuration.md"
        )
    topics = {survey.offers[i].topic for i in roles.values()}
    days = int(min(survey.span / 4 / 86400, 90))
    baseline = f"{days} d" if days >= 7 else wording.span(survey.span / 4) if survey.span else "14 d"

    lines = [
        f"# Written by 'heatwatch init' from {excerpt(source, 200)}.",
        "# Read each line marked GUESS, then run 'heatwatch check'.",
    ]
    if survey.is_local or broker_url:
        lines.append(_line("timezone: UTC", "GUESS: the zone of times that carry no offset, such as Europe/Paris"))
    lines += [f"mqtt: {{url: {_quoted(broker_url)}}}"] if broker_url else []
    lines += ["assets:", "  hx1:", f"    kind: {HEAT_EXCHANGER.name}"]
    if len(topics) == 1 and "" not in topics:
        lines.append(f"    topic: {_quoted(next(iter(topics)))}")
    if survey.time_keys:
        keys = ", ".join(f"{key}: {json.dumps(value)}" for key, value in survey.time_keys.items())
        lines.append(_line(f"    time: {{{keys}}}", "GUESS: the log does not tell"))
    lines += [
        _line(f"    baseline: {baseline}", "GUESS: taken as clean, from the first reading"),
        _line("    min_loss: 5 %", "the smallest loss worth an alert"),
        _line("    limit: 25 %", "the loss at which service is due"),
        _line("    arrangement: counterflow", "GUESS: or parallel, crossflow, shell_and_tube"),
        _line(
            "    hot: {fluid: water}", "GUESS: or air, condensing, {fluid: propylene_glycol, concentration: 30 %}, ..."
        ),
        _line("    cold: {fluid: water}", "GUESS"),
        "    signals:",
    ]
    for signal, i in roles.items():
        offer, unit = survey.offers[i], (stated[i] or (_guessed_unit(signal, survey.offers[i]),))[0]
        parts = [f"topic: {_quoted(offer.topic)}"] * (len(topics) > 1) + [f"field: {_quoted(offer.field)}"] * bool(
            offer.field
        )
        doubts = ["role"] * (labels[i].lower() != signal) + ["unit"] * (stated[i] is None)
        low, high = np.nanquantile(offer.values, [0.05, 0.95])
        comment = f"GUESS: {' and '.join(doubts)}; " * bool(doubts) + f"reads {low:.4g} to {high:.4g}"
        lines.append(_line(f"      {signal}: {{{', '.join([*parts, f'unit: {_quoted(unit)}'])}}}", comment))
    unused = [excerpt(label, 80) for i, label in enumerate(labels) if i not in roles.values()]
    return "\n".join([*lines, *(["# Not used:", *(f"#   {label}" for label in unused[:40])] if unused else []), ""])
