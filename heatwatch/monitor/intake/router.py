"""From MQTT messages to each asset's readings. Live traffic and recordings both pass through here."""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from paho.mqtt.matcher import MQTTMatcher

from heatwatch.monitor import times
from heatwatch.monitor.config.assets import SPARKPLUG, AssetSpec, Wire, fleet_levels
from heatwatch.monitor.engine.records import BAD, Message, Readings, Reject
from heatwatch.monitor.errors import excerpt, nearest
from heatwatch.monitor.intake import payloads, sparkplug
from heatwatch.monitor.intake.names import ASSET_FIELD, TIME_NAMES, find
from heatwatch.monitor.intake.payloads import BARE, OWN_TIME, UNIT, PayloadError, Sample
from heatwatch.monitor.intake.values import parse_number

_JITTER = 300 * times.SECOND  # by which readings may be out of order
_read_time = lru_cache(256)(times.parse)  # many assets report at one moment
_MOST_CACHED = 200_000  # topics or message layouts


@dataclass
class Batch:
    """What a run of messages held."""

    rows: dict[str, tuple[list[int], list[list[float]]]] = field(default_factory=dict)
    alive: dict[str, int] = field(default_factory=dict)  # per asset, the latest time of a valid, unretained reading
    sent_again: set[tuple[str, int]] = field(default_factory=set)  # assets and times of readings
    rejects: list[Reject] = field(default_factory=list)
    counts: Counter[str] = field(default_factory=Counter)
    births: sparkplug.Births = field(default_factory=dict)

    def readings(self) -> Iterable[tuple[str, Readings]]:
        for asset, (stamps, values) in self.rows.items():
            yield asset, Readings(np.array(stamps, np.int64), np.array(values))


class RefusalError(Exception):
    def __init__(self, reason: str, detail: str) -> None:
        self.reason, self.detail = reason, detail


class _Layout(NamedTuple):
    """Where a sample with a given set of keys keeps its time and its signals."""

    time_keys: list[str]
    signals: list[tuple[Wire, str, str | None]]  # the keys of the value, and of its unit


@dataclass
class _Subscription:
    spec: AssetSpec
    topic: str  # as configured
    wires: list[Wire]
    layouts: dict[tuple[str, ...], _Layout] = field(default_factory=dict)


class Router:
    """`members` and `latest` start from what is stored: each asset's spec, and its last reading's time."""

    def __init__(self, specs: Iterable[AssetSpec], births: sparkplug.Births | None = None) -> None:
        self.births = births or {}
        self.members: dict[str, AssetSpec] = {}
        self.latest: dict[str, int] = {}
        self._fleet_sizes: Counter[str] = Counter()
        self._matcher: Any = MQTTMatcher()  # type: ignore[no-untyped-call]
        self._routes: dict[str, list[tuple[_Subscription, str, str]]] = {}
        by_filter: dict[str, list[_Subscription]] = {}
        for spec in specs:
            if not spec.is_fleet:
                self.join(spec.name, spec)
            for topic in dict.fromkeys(wire.topic for wire in spec.wires if wire.expected):
                subscription = _Subscription(spec, topic, [wire for wire in spec.wires if wire.topic == topic])
                for pattern in sparkplug.filters(topic) if topic.startswith(SPARKPLUG) else [topic]:
                    by_filter.setdefault(pattern, []).append(subscription)
        for pattern, subscriptions in by_filter.items():
            self._matcher[pattern] = subscriptions
        self.filters = list(by_filter)

    def join(self, asset: str, spec: AssetSpec) -> None:
        self._fleet_sizes[spec.name] += asset not in self.members
        self.members[asset] = spec

    def take(self, messages: Iterable[Message]) -> Batch:
        batch = Batch()
        for message in messages:
            parts = self._node_death(message.topic) if "/NDEATH/" in message.topic else (message.topic,)
            try:
                for topic in parts:
                    self._take(message if topic is message.topic else message._replace(topic=topic), batch)
            except RefusalError as refusal:
                self._refuse(message, refusal, batch)
        return batch

    def _node_death(self, topic: str) -> list[str]:
        """A node's death is also that of its devices."""
        if not topic.startswith(SPARKPLUG):
            return [topic]
        node = sparkplug.source_of(topic)
        sources = [source.split("/", 1) for source in self.births if f"{source}/".startswith(f"{node}/")]
        return [f"{SPARKPLUG}{group}/{'D' if '/' in rest else 'N'}DEATH/{rest}" for group, rest in sources]

    def _refuse(self, message: Message, refusal: RefusalError, batch: Batch) -> None:
        batch.rejects.append(Reject(message.received, message.topic, refusal.reason, refusal.detail, message.payload))

    def _take(self, message: Message, batch: Batch) -> None:
        routes = self._routes.get(message.topic) or self._route(message.topic)
        try:
            if message.topic.startswith(SPARKPLUG):
                samples = sparkplug.decode(message.topic, message.payload, self.births)
                if "BIRTH/" in message.topic and (source := sparkplug.source_of(message.topic)) in self.births:
                    batch.births[source] = self.births[source]
                if not any(samples):
                    return
            else:
                samples = payloads.decode(message.payload)
        except PayloadError as error:
            raise RefusalError("unreadable", str(error)) from None
        used = False
        for subscription, asset, subtopic in routes:
            for sample in samples:
                try:
                    used |= self._sample(
                        subscription, asset, _named(sample, subtopic) if subtopic else sample, message, batch
                    )
                except RefusalError as refusal:
                    self._refuse(message, refusal, batch)
                    used = True
        if used:
            return
        if routes[0][2] or message.topic.startswith(SPARKPLUG):  # other signals share such a subscription
            batch.counts["unused"] += 1
            return
        wanted, keys = (
            routes[0][0].wires[0].field,
            [key for sample in samples[:20] for key in sample if "\0" not in key],
        )
        found = (
            "It is not JSON; a bare value needs a topic for each signal."
            if keys == [BARE]
            else nearest(wanted, keys[:200])
        )
        raise RefusalError("no_signal", f"it has no configured field, such as '{wanted}'. {found}".rstrip())

    def _route(self, topic: str) -> list[tuple[_Subscription, str, str]]:
        """For each subscription that a topic meets: the asset, and the levels that stand for a '#'."""
        routes, levels = [], topic.split("/")
        for subscription in (
            (each for found in self._matcher.iter_match(topic) for each in found) if len(levels) < 100 else ()
        ):
            spec, pattern = subscription.spec, subscription.topic
            if pattern.startswith(SPARKPLUG) and len(levels) != pattern.count("/") + 1:
                continue
            asset = "-".join([spec.name, *(levels[i] for i in fleet_levels(pattern))])
            subtopic = "/".join(levels[pattern.count("/") :]) if pattern.endswith("#") else ""
            routes.append((subscription, asset, subtopic))
        if not routes:
            raise RefusalError("unknown_topic", "no asset is configured for this topic")
        if len(self._routes) > _MOST_CACHED:
            self._routes.clear()
        self._routes[topic] = routes
        return routes

    def _sample(self, subscription: _Subscription, asset: str, sample: Sample, message: Message, batch: Batch) -> bool:
        """Add the sample to the batch. False if it holds nothing for this asset."""
        spec = subscription.spec
        layout = subscription.layouts.get(tuple(sample)) or _learn_layout(subscription, sample)
        if not layout.signals or (ASSET_FIELD in sample and self._names_another(sample[ASSET_FIELD], asset)):
            return False
        if message.retained and not layout.time_keys:
            batch.counts["retained"] += 1
            return True
        if self.members.get(asset) is not spec:
            self._admit(asset, spec)
        time = self._time(spec, asset, [sample[key] for key in layout.time_keys], message.received)
        row, valid = [math.nan] * len(spec.kind.signals), False
        for wire, key, unit_key in layout.signals:
            value = sample[key]
            if type(value) is float and unit_key is None and value not in wire.fault_codes:
                value = wire.scale * value + wire.offset
            else:
                try:
                    value = _to_si(wire, value, sample[unit_key] if unit_key is not None else "", spec.entry.decimal)
                except (ValueError, OverflowError) as error:
                    self._refuse(message, RefusalError("bad_value", f"{wire.field}: '{excerpt(value)}' {error}"), batch)
                    value = BAD
            if math.isfinite(value) and wire.signal.low <= value <= wire.signal.high:
                row[wire.column], valid = value, True
            else:
                row[wire.column] = BAD
                batch.counts["missing_value"] += 1
        if valid and not message.retained:
            batch.alive[asset] = max(time, batch.alive.get(asset, 0))
        if valid or any(wire.hold for wire, _, _ in layout.signals):
            stamps, rows = batch.rows.get(asset) or batch.rows.setdefault(asset, ([], []))
            stamps.append(time)
            rows.append(row)
            self.latest[asset] = time
            if message.sent_again or message.retained:
                batch.sent_again.add((asset, time))
            batch.counts["reading"] += 1
        return True

    def _names_another(self, named: Any, asset: str) -> bool:
        return isinstance(named, str) and named != asset and named in self.members

    def _admit(self, asset: str, spec: AssetSpec) -> None:
        if asset in self.members or len(asset) > 120 or not asset.isprintable():
            raise RefusalError("fleet", f"'{excerpt(asset)}' is taken, too long or unprintable as an asset's name")
        if self._fleet_sizes[spec.name] >= spec.entry.max_assets:
            raise RefusalError("fleet", f"{spec.name} already has its 'max_assets' of {spec.entry.max_assets} members")
        self.join(asset, spec)

    def _time(self, spec: AssetSpec, asset: str, parts: list[Any], received: int) -> int:
        if not parts:
            if spec.entry.time.field:
                raise RefusalError("bad_time", f"it has no time field '{spec.entry.time.field[0]}'")
            return received
        clock, latest = spec.entry.time, self.latest.get(asset, 0)
        written = parts[0] if len(parts) == 1 else " ".join(map(str, parts))
        try:
            read = _read_time if type(written) is str and len(written) < 40 else times.parse
            time, is_local = read(written, clock.day_first, clock.format)
        except ValueError as error:
            raise RefusalError("bad_time", f"the time '{excerpt(written)}' {error}") from None
        if is_local:
            first, second = times.candidates(time, spec.zone)
            if first > second:
                raise RefusalError(
                    "bad_time", f"'{excerpt(written)}' does not exist in {spec.zone}: the clocks skipped it"
                )
            # In the hour that repeats, the time of arrival tells the round; in a backlog, a step back does.
            is_fresh = abs(received - second) < (second - first) // 4
            time = second if is_fresh or first < latest - _JITTER else first
        if time > max(received, latest) + times.DAY:
            raise RefusalError("future", f"its time, {times.iso(time)}, is more than a day ahead")
        return time


def _named(sample: Sample, subtopic: str) -> Sample:
    """Below a '#', a bare value takes its subtopic's name, and other fields may be prefixed with it."""
    prefixed = {f"{subtopic}.{key}": value for key, value in sample.items() if key and key[0] != "\0"}
    return {(subtopic + key if key in (BARE, UNIT) else key): value for key, value in sample.items()} | prefixed


def _learn_layout(subscription: _Subscription, sample: Sample) -> _Layout:
    keys = [key for key in sample if "\0" not in key]
    columns, fields = [(key,) for key in keys], [wire.field for wire in subscription.spec.wires]
    signals = []
    for wire in subscription.wires:
        found = [keys[i] for i in find(wire.field, columns, fields)]
        if not found and len(subscription.wires) == 1 and BARE in sample:
            found = [BARE]
        if len(found) > 1:
            raise RefusalError("no_signal", f"'{wire.field}' could mean '{excerpt(found[0])}' or '{excerpt(found[1])}'")
        for key in found:
            unit_keys = [each for each in (key + UNIT, UNIT if wire.si_unit == "K" else "\0") if each in sample]
            signals.append((wire, key, unit_keys[0] if unit_keys else None))

    configured = subscription.spec.entry.time.field
    if OWN_TIME in sample:
        time_keys = [OWN_TIME]
    elif configured:
        time_keys = [keys[i] for name in configured for i in find(name, columns)[:1]]
        time_keys = time_keys if len(time_keys) == len(configured) else []
    else:
        taken = [key for _, key, _ in signals]
        named = [keys[i] for name in TIME_NAMES for i in find(name, columns) if keys[i] not in taken]
        time_keys = [key for key in named if key.lower() != "t" or _looks_like_time(sample[key])][:1]
        dates = [keys[i] for i in find("date", columns)]
        if dates and not (time_keys and _looks_like_time(sample[time_keys[0]])):
            time_keys = dates[:1] + time_keys
    if len(subscription.layouts) > 64 or len(sample) > 10_000:
        subscription.layouts.clear()
    subscription.layouts[tuple(sample)] = _Layout(time_keys, signals)
    return _Layout(time_keys, signals)


def _looks_like_time(value: Any) -> bool:
    try:
        times.parse(value, day_first=True)
    except ValueError:
        return False
    return True


def _to_si(wire: Wire, value: Any, unit: Any, decimal: str | None) -> float:
    """A unit that the message states overrules the configured one."""
    if isinstance(value, str):
        value, suffix = parse_number(value, decimal)
        if suffix and wire.factors(suffix) is None:
            raise ValueError(f"is not a number in a unit like {wire.unit}")
        unit = suffix or unit
    if isinstance(value, dict | list | bytes):
        raise ValueError("is not a number")
    if value is None or value in wire.fault_codes:
        return BAD
    scale, offset = wire.factors(str(unit)) or (wire.scale, wire.offset)
    return scale * float(value) + offset
