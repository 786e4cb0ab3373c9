"""Any text payload as flat samples: bare values, JSON of every common shape, and InfluxDB line protocol."""

import re
from typing import Any

import msgspec

from heatwatch.monitor.errors import InputError, excerpt
from heatwatch.monitor.intake.names import TIME_NAMES, plain
from heatwatch.monitor.intake.values import is_bad_quality

MOST_BYTES = 4 * 2**20
MOST_NESTING = 32

# A sample maps field names to raw values; None is a value that was reported as invalid.
Sample = dict[str, Any]
BARE = ""  # the name of a value that came without one
OWN_TIME = "\0time"  # a time that the payload's shape ties to this sample
UNIT = "\0unit"  # after a field's name; alone, the unit of all temperatures

_ID_KEYS = ("id", "name", "tag", "key", "n")
_VALUE_KEYS = ("v", "value", "val")
_QUALITY_KEYS = ("q", "quality")
_VALID_KEYS = ("is_valid", "isvalid", "valid", "good")
_WRAPPERS = ("values", "data", "fields", "payload", "d", "state", "reported", "measurements", "readings", "metrics")
_NOT_JSON = re.compile(rb'"(?:[^"\\]|\\.)*+"?|([-+]?\b(?:nan|inf(?:inity)?|none)\b)', re.IGNORECASE | re.DOTALL)
_decode_json = msgspec.json.Decoder(float_hook=float).decode


class PayloadError(ValueError):
    """The message says why a payload cannot be read."""


def decode(payload: bytes) -> list[Sample]:
    if len(payload) > MOST_BYTES:
        raise PayloadError(f"the message is larger than {MOST_BYTES >> 20} MiB")
    if payload[:1] != b"{":
        payload = payload.removeprefix(b"\xef\xbb\xbf").strip(b" \t\r\n\0")
    if payload[:1] in (b"{", b"["):
        return _samples(_json(payload), 0, None)
    try:
        text = payload.decode()
    except UnicodeDecodeError:
        raise PayloadError("the message is not UTF-8 text") from None
    if "=" in text:
        return [_line(line) for line in text.split("\n") if line.strip() and not line.startswith("#")]
    return [{BARE: text.strip('"')}]


def _json(payload: bytes) -> Any:
    try:
        try:
            return _decode_json(payload)
        except (msgspec.DecodeError, UnicodeDecodeError):
            # A bare nan, or a legacy degree sign, should cost only its own field.
            mended = _NOT_JSON.sub(lambda match: b"null" if match[1] else match[0], payload.rstrip(b"\0"))
            return _decode_json(mended.decode(errors="replace"))
    except RecursionError:
        raise PayloadError(f"the JSON is nested more than {MOST_NESTING} deep") from None
    except msgspec.DecodeError as error:
        raise PayloadError(f"not valid JSON: {error}") from None


def _first(keys: tuple[str, ...], item: dict[str, Any]) -> str | None:
    """The key of `item` that is, but for its spelling, the earliest of `keys`."""
    spelt = {plain(key): key for key in item}
    return next((spelt[key] for key in keys if key in spelt), None)


def _samples(node: Any, depth: int, time: Any) -> list[Sample]:
    """The samples in one JSON value. `time` is that of the object around it."""
    if isinstance(node, dict) and time is None and _is_flat(node):
        return [node]
    sample: Sample = {}
    samples = [sample]
    _gather(node, "", sample, samples, depth, time)
    if len(samples) > 1 and not any(plain(key) not in TIME_NAMES for key in sample):
        del samples[0]
    return samples


_SPECIAL = frozenset(
    spelt for key in (*_VALUE_KEYS, *_QUALITY_KEYS, *_VALID_KEYS) for spelt in (key, key.title(), key.upper())
) | {"TempUnit", "isValid"}


def _is_flat(node: dict[str, Any]) -> bool:
    kinds = set(map(type, node.values()))
    return dict not in kinds and list not in kinds and _SPECIAL.isdisjoint(node)


def _gather(node: Any, path: str, sample: Sample, samples: list[Sample], depth: int, time: Any) -> None:
    if depth > MOST_NESTING:
        raise PayloadError(f"the JSON is nested more than {MOST_NESTING} deep")
    if len(path) > 1000:
        raise PayloadError("a field's path is longer than 1,000 characters")
    if isinstance(node, dict):
        _gather_object(node, path, sample, samples, depth, time)
    elif not isinstance(node, list):
        _put(sample, path, node)
    elif node and all(isinstance(item, dict) and _is_sample(item) for item in node):
        for item in node:
            samples += _samples(item, depth + 1, time)
    else:
        for i, item in enumerate(node):
            _gather(item, f"{path}.{i}" if path else str(i), sample, samples, depth + 1, time)


def _is_sample(item: dict[str, Any]) -> bool:
    return bool(_first(TIME_NAMES[:4], item) or (_first(_ID_KEYS, item) and _first(_VALUE_KEYS, item))) or _has_epoch(
        item
    )


def _has_epoch(item: dict[str, Any]) -> bool:
    return isinstance(item.get("t"), int | float) and item["t"] > 1e8


def _gather_object(
    node: dict[str, Any], path: str, sample: Sample, samples: list[Sample], depth: int, time: Any
) -> None:
    time_key, value_key = _first(TIME_NAMES, node), _first(_VALUE_KEYS, node)
    if time_key in ("t", "T") and not (_has_epoch(node) or isinstance(node[time_key], str | list)):
        time_key = None  # a temperature
    own_time = node[time_key] if time_key else None
    if isinstance(own_time, list) and depth == 0:  # columns of equal length
        columns = {key: value for key, value in node.items() if isinstance(value, list) and len(value) == len(own_time)}
        samples += [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
        return
    if time is not None and not path and own_time is None:
        sample[OWN_TIME] = time
    time = time if own_time is None or isinstance(own_time, dict | list) else own_time

    quality = node.get(_first(_QUALITY_KEYS, node) or "\0")
    invalid = any(node[key] in (False, "false") for key in node if key.lower() in _VALID_KEYS)
    # A number called quality may be that of the air or the Wi-Fi, unless it stands beside a value.
    invalid |= is_bad_quality(quality) and (value_key is not None or isinstance(quality, bool | str))
    if value_key is not None and not isinstance(node[value_key], dict | list):
        id_key = None if path else _first(_ID_KEYS, node)
        name = str(node[id_key]) if id_key else path
        if path and own_time is not None:
            sample = {}
            samples.append(sample)
        if own_time is not None and (path or id_key):
            sample[OWN_TIME] = time
        _put(sample, name, None if invalid else node[value_key])
        if isinstance(node.get("unit"), str):
            _put(sample, name + UNIT, node["unit"])
    for key, value in node.items():
        if key == "TempUnit":
            sample[UNIT] = value
        spoilt = invalid and key != time_key and key != "asset" and not isinstance(value, dict | list)
        _gather(None if spoilt else value, f"{path}.{key}" if path else key, sample, samples, depth + 1, time)


def _put(sample: Sample, path: str, value: Any) -> None:
    """Under its whole path, and also without wrappers such as 'values.'."""
    sample[path] = value
    head, dot, path = path.partition(".")
    while dot and head.lower() in _WRAPPERS:
        sample.setdefault(path, value)
        head, dot, path = path.partition(".")


_TOKEN = r"(?:[^ ,=\\]|\\.?)++"
_FIELD = rf'({_TOKEN})=("(?:[^"\\]|\\.)*+"|[^ ,"]++)'
_LINE = re.compile(rf"(?P<series>(?:[^ \\]|\\.?)++) +(?P<fields>{_FIELD}(?:,{_FIELD})*+)(?: +(?P<time>\d{{1,19}}))?\s*")


def _line(line: str) -> Sample:
    """A field goes by its key, and by its measurement or any tag's value with a dot and the key."""
    match = _LINE.fullmatch(line)
    if match is None:
        raise PayloadError(f"'{excerpt(line)}' is neither JSON, a number nor line protocol")
    measurement, *tags = re.split(r"(?<!\\),", match["series"], maxsplit=32)
    sample: Sample = {OWN_TIME: int(match["time"])} if match["time"] else {}
    owners = [measurement] + [tag.partition("=")[2] for tag in tags]
    sample |= dict(_unescape(tag).split("=", 1) for tag in tags if tag.startswith("asset="))
    for key, text in re.findall(_FIELD, match["fields"]):
        value = text[:-1] if re.fullmatch(r"-?\d+[iu]", text) else text.strip('"')
        names = [key, *(f"{owner}.{key}" for owner in owners), *(owners if key == "value" else ())]
        sample |= dict.fromkeys(map(_unescape, names), {"t": 1, "f": 0}.get(value.lower(), value))
    return sample


def _unescape(name: str) -> str:
    return re.sub(r"\\([ ,=])", r"\1", name)


def split_array(text: str, source: str) -> list[bytes]:
    """The items of a JSON file that is one array."""
    try:
        return [msgspec.json.encode(item) for item in _json(text.encode())]
    except (PayloadError, RecursionError) as error:
        raise InputError(f"{source}: {error}") from None
