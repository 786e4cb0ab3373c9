"""One reading in every shape that gateways send: hot_in 71.5, hot_out 50, cold_in -7 and cold_out 40 °C."""

import json
import struct
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

NASTY = ['a b,c=d "e"', "back\\slash", "end\\", "a\\,b", "two\nlines x=1", "#1", "'; DROP", "é☃"]
VALUES = {"hot_in": 71.5, "hot_out": 50, "cold_in": -7, "cold_out": 40}


def varint(number):
    out = b""
    while number > 127:
        out, number = out + bytes([number & 127 | 128]), number >> 7
    return out + bytes([number])


def field(number, value):
    """Protocol Buffers by hand, so that the product's own schema is not its own judge."""
    if isinstance(value, int):
        return varint(number << 3) + varint(value)
    if isinstance(value, float):
        return varint(number << 3 | 1) + struct.pack("<d", value)
    return varint(number << 3 | 2) + varint(len(value)) + value


def sparkplug(seconds, birth, extra=b""):
    metrics = b""
    for alias, (name, value) in enumerate(VALUES.items()):
        kind, datum = (10, field(13, value)) if isinstance(value, float) else (3, field(10, value % 2**32))
        named = field(1, f"HX/{name}".encode()) + field(4, kind) if birth else b""
        metrics += field(2, named + field(2, alias) + field(3, seconds * 1000) + datum + (extra if alias == 1 else b""))
    return field(1, seconds * 1000) + metrics


def _iso(seconds):
    return datetime.fromtimestamp(seconds, UTC).isoformat()


def _local(seconds, pattern="%Y-%m-%dT%H:%M:%S"):
    return datetime.fromtimestamp(seconds, ZoneInfo("Europe/Paris")).strftime(pattern)


def _fields(pattern):
    return {"signals": {name: pattern.format(name=name, i=i) for i, name in enumerate(VALUES)}}


_LINE = ",".join(f"{name}={value}{'i' * isinstance(value, int)}" for name, value in VALUES.items())

# name: (the entry's keys, a function from epoch seconds to payloads, or to subtopics and payloads)
SHAPES = {
    "flat": ({}, lambda t: [{"time": _iso(t), **VALUES}]),
    "epoch_s": ({}, lambda t: [{"ts": t, **VALUES}]),
    "epoch_ms": ({}, lambda t: [{"timestamp": t * 10**3, **VALUES}]),
    "epoch_us": ({}, lambda t: [{"t": t * 10**6, **VALUES}]),
    "epoch_ns": ({}, lambda t: [{"time": str(t * 10**9), **VALUES}]),
    "date_and_hour": ({}, lambda t: [{"Date": _local(t, "%d.%m.%Y"), "Time": _local(t, "%H:%M:%S"), **VALUES}]),
    "quoted": (
        {},
        lambda t: [{"ts": t, "quality": 73, "hot_flow": None} | {k.upper(): f"{v:.2f}" for k, v in VALUES.items()}],
    ),
    "almost_json": (
        {},
        lambda t: [json.dumps({"ts": t, "note": "nan", **VALUES})[:-1] + ', "hot_flow": nan, "duty": -Infinity}'],
    ),
    "tasmota": (
        _fields("DS18B20-{i}.Temperature"),
        lambda t: [
            {"Time": _local(t), "TempUnit": "F"}
            | {f"DS18B20-{i}": {"Temperature": 1.8 * v + 32} for i, v in enumerate(VALUES.values())}
        ],
    ),
    "shelly": (
        _fields("{name}.tC"),
        lambda t: [
            {"ts": t + 1} | {name: {"tC": 19.6, "is_valid": False} for name in VALUES},
            {"ts": t} | {name: {"tC": value, "is_valid": True} for name, value in VALUES.items()},
        ],
    ),
    "channels": (_fields("Temp[{i}]"), lambda t: [{"ts": t, "Temp": list(VALUES.values())}]),
    "samples": ({}, lambda t: [[{"ts": (t + n) * 1000, "values": VALUES} for n in range(2)]]),
    "columns": ({}, lambda t: [{"time": [t, t + 1]} | {name: [value] * 2 for name, value in VALUES.items()}]),
    "kepware": (
        _fields("Ch1.HX1.{name}"),
        lambda t: [
            {
                "timestamp": 1,
                "values": [
                    *(
                        {"id": f"Ch1.HX1.{name}", "v": str(value), "q": True, "t": t * 1000}
                        for name, value in VALUES.items()
                    ),
                    {"id": "Ch1.HX1.hot_in", "v": 0, "q": False, "t": t * 1000 + 5},
                    {"id": "Ch1.HX2.hot_in", "v": 3, "q": True, "t": t * 1000 + 9},
                ],
            }
        ],
    ),
    "value_objects": (
        {},
        lambda t: [{"ts": t} | {k: {"value": v + 273.15, "unit": "K", "quality": "GOOD"} for k, v in VALUES.items()}],
    ),
    "line_protocol": ({}, lambda t: [rf'hx,site=a\ b {_LINE},note="x, y=1" {t * 10**9}' + "\n"]),
    "line_per_value": ({}, lambda t: ["\n".join(f"temp,sensor={k} value={v} {t}" for k, v in VALUES.items())]),
    "value_per_topic": (
        {"topic": "{topic}/#"},
        lambda t: [(name, {"value": value, "ts": t}) for name, value in VALUES.items()],
    ),
    "bare": (
        {"topic": "{topic}/#"},
        lambda t: [*((name, str(value)) for name, value in VALUES.items()), ("hot_in", "unavailable"), ("hot_in", "")],
    ),
    "bare_own_topics": (
        {"signals": {name: {"topic": f"{{topic}}/{i}"} for i, name in enumerate(VALUES)}},
        lambda t: [(i, str(v)) for i, v in enumerate(VALUES.values())],
    ),
    "no_time": ({}, lambda t: [VALUES]),
    "sparkplug": ({"topic": "spBv1.0/site/DDATA/edge1/hx"} | _fields("HX/{name}"), None),
}
TIMELESS = ("bare", "bare_own_topics", "no_time")


def entry(shape):
    return json.loads(json.dumps({"topic": "{topic}"} | SHAPES[shape][0]).replace("{topic}", f"in/{shape}"))


def messages(shape, seconds, first=False):
    if shape == "sparkplug":
        return [(f"spBv1.0/site/{'DBIRTH' if first else 'DDATA'}/edge1/hx", sparkplug(seconds, first))]
    parts = [part if isinstance(part, tuple) else (None, part) for part in SHAPES[shape][1](seconds)]
    return [
        (f"in/{shape}" + f"/{sub}" * (sub is not None), (body if isinstance(body, str) else json.dumps(body)).encode())
        for sub, body in parts
    ]
