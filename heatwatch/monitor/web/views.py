"""Verdicts and figures as people read them, for the page, the report and the command line."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import msgspec

from heatwatch.models.core.kind import Kind, Output
from heatwatch.monitor.engine.alerts import SEVERITIES, AlertBook
from heatwatch.monitor.engine.records import Message, Reject
from heatwatch.monitor.store.history import History, StoredAsset
from heatwatch.monitor.times import DAY, iso, parse

LEVELS = ("good", "quiet", *SEVERITIES)
_STATUS_WORDS = {
    "ok": "Healthy",
    "idle": "Idle",
    "learning": "Learning",
    "suspect": "No estimate",
    "no_data": "No data",
}
RECENT = 12  # steps from which the headline is chosen
_DOUBTFUL = 0.9  # a health that is surely below this is not called healthy, even with no alert
_PREFIXED = ("W", "W/K")


def standing(books: Iterable[AlertBook]) -> list[dict[str, Any]]:
    """Gravest first, and of equal ones the newest."""
    alerts = [(book, name, alert) for book in books for name, alert in book.standing.items()]
    alerts.sort(key=lambda each: (-SEVERITIES.index(each[2].severity), -each[2].since))
    return [
        {
            "asset": book.asset,
            "alert": name,
            "severity": alert.severity,
            "since": iso(alert.since),
            "message": alert.message,
            "acknowledged": alert.acknowledged,
            "shelved_until": iso(book.shelved[name]) if name in book.shelved else None,
        }
        for book, name, alert in alerts
    ]


def card(kind: str, book: AlertBook, time: int | None, status: str | None, estimate: dict[str, Any]) -> dict[str, Any]:
    """An asset at a glance. `estimate` holds the fields of a recent step that is `ok`."""
    alerts = standing([book])
    if "sensor_fault" in book.standing and status != "ok":
        estimate = {}  # the faulty sensor had already bent it
    words = _STATUS_WORDS | ({} if "health" in estimate else {"ok": "As expected"})
    if alerts:
        level, verdict = alerts[0]["severity"], alerts[0]["alert"].replace("_", " ").capitalize()
    elif estimate.get("cusum", 0) >= 0.5 or estimate.get("health", 1) + 2 * estimate.get("health_sd", 0) < _DOUBTFUL:
        level, verdict = "info", "Possible loss"
    else:
        shown = "ok" if estimate and status in ("idle", "suspect") else status or "no_data"
        level, verdict = ("good" if shown == "ok" else "quiet", words[shown] if status else "Waiting for data")
    return {
        "asset": book.asset,
        "kind": kind,
        "verdict": verdict,
        "level": level,
        "status": status,
        "time": time and iso(time),
        "estimate": estimate,
        "alerts": alerts,
    }


def headline(recent: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """Of the last `ok` steps, newest first, the one to show. The very last is often a vague one, from a stop."""
    best = min((step.get("health_sd") or 0 for step in recent), default=0)
    chosen = next((step for step in recent if (step.get("health_sd") or 0) <= 1.5 * best), {})
    return {name: iso(value) if name == "time" else value for name, value in chosen.items() if value is not None}


def stored_card(history: History, asset: StoredAsset) -> dict[str, Any]:
    time, encoded = history.latest(asset.name) or (None, b"{}")
    status = msgspec.json.decode(encoded).get("status")
    recent = history.estimates(asset.name, RECENT) if status not in (None, "learning") else []
    estimate = headline([{"time": when, **msgspec.json.decode(fields)} for when, fields in recent])
    return card(asset.kind, asset.alerts, time, status, estimate)


def worst_first(card: Mapping[str, Any]) -> tuple[int, float, str]:
    return -LEVELS.index(card["level"]), round(card["estimate"].get("health", 1.0), 2), card["asset"]


def scaled(unit: str, size: float) -> tuple[str, float]:
    """The unit with the prefix that suits values of this size, and its factor."""
    power = min(int(math.log10(size) // 3), 3) if unit in _PREFIXED and size >= 1000 else 0
    return " kMG"[power].strip() + unit, 1000.0**power


def _shown(output: Output, value: Any, now: str) -> str:
    if output.is_time:  # the hour of a date that is days away would be false precision
        return value[:16].replace("T", " ") if value[:10] == now[:10] else value[:10]
    if output.choices:
        return "cannot be told" if value == "unknown" else value
    unit, factor = scaled(output.unit, abs(value))
    return f"{float(f'{value / factor:.3g}'):g} {unit}".strip()


def facts(kind: Kind, card: Mapping[str, Any]) -> list[tuple[str, str]]:
    """Labels and values of the kind's headline results."""
    estimate = card["estimate"]
    found = [(kind.output(name), estimate[name]) for name in kind.headlines if estimate.get(name) is not None]
    health = estimate.get("health")
    lead = [] if health is None else [("Health", f"{100 * health:.1f} % ± {196 * estimate['health_sd']:.1f}")]
    if estimate and parse(card["time"]).time - parse(estimate["time"]).time > DAY:
        lead.append(("Last estimated", estimate["time"][:10]))
    return lead + [
        (output.label, _shown(output, value, estimate["time"]))
        for output, value in found
        if value != "unknown" or "limit_time" in estimate
    ]


def message(received: Message | Reject) -> dict[str, str]:
    return {
        "time": iso(received.received),
        "topic": received.topic,
        "payload": received.payload[:500].decode(errors="replace"),
    }
