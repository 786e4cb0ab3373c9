"""Read a configuration file, and report each mistake with its line and cause."""

import os
import re
import types
import typing
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, tzinfo
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails
from ruamel.yaml import YAML, MappingNode, Node, ScalarNode, SequenceNode
from ruamel.yaml.error import MarkedYAMLError, YAMLError

from heatwatch.models.registry import BROKEN, KINDS
from heatwatch.monitor.config.assets import AssetSpec, MistakeError, resolve
from heatwatch.monitor.config.schema import Site, entry_type
from heatwatch.monitor.config.text import STRAY_BYTES, sniff_encoding
from heatwatch.monitor.errors import InputError, excerpt, nearest

Location = tuple[str | int, ...]
RESERVED_NAMES = ("alerts", "rejects", "score", "status", "heatwatch")  # files and topics of the service's own
_MOST_VALUES = 2_000_000  # aliases can multiply a small file


@dataclass(frozen=True)
class Config:
    site: Site
    assets: dict[str, AssetSpec]


def load(path: Path) -> Config:
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    return parse(raw.decode(sniff_encoding(raw), errors=STRAY_BYTES), path)


def parse(text: str, path: Path) -> Config:
    document = _Document(text, path)
    site = document.validate(Site, document.data, ())
    entries = document.data.get("assets")
    assets = {}
    for name, keys in entries.items() if isinstance(entries, dict) else ():
        spec = _asset(document, name, keys, site) if isinstance(keys, dict) else None
        if spec is not None:
            assets[name] = spec
    if site is None or document.mistakes:
        raise InputError("\n".join(message for _, message in sorted(document.mistakes)[:20]))
    return Config(site, assets)


def _asset(document: "_Document", name: str, keys: dict[str, Any], site: Site | None) -> AssetSpec | None:
    where: Location = ("assets", name)
    twins = [other for other in document.data["assets"] if other.lower() == name.lower()]
    is_taken = name.lower() in RESERVED_NAMES or name.lower().endswith(".forecast")
    if is_taken or not 0 < len(name) <= 80 or not name.isprintable() or twins[0] != name:
        rule = "must be printable, at most 80 characters long, and unlike the others in more than letter case"
        document.report(where, f"an asset's name {rule}; {', '.join(RESERVED_NAMES)} are taken")
    kind = KINDS.get(str(keys.get("kind")))
    if kind is None:
        problem = f"unknown kind '{excerpt(keys['kind'])}'" if "kind" in keys else "'kind' is missing"
        problem = BROKEN.get(str(keys.get("kind"))) or f"{problem}. {nearest(keys.get('kind'), KINDS)}"
        document.report((*where, "kind"), problem)
        return None
    zone = site.zone if site else UTC
    entry = document.validate(entry_type(kind), keys, where, zone)
    try:
        return resolve(name, kind, entry, zone) if entry else None
    except MistakeError as mistake:
        document.report((*where, *mistake.path), str(mistake))
        return None


class _Document:
    """YAML as plain data, with the line of every key. Scalars stay text, for pydantic to read."""

    def __init__(self, text: str, path: Path) -> None:
        self.path = path
        self.lines: dict[Location, int] = {(): 1}
        self.mistakes: list[tuple[int, str]] = []
        # An unquoted ${NAME} inside braces is not YAML, so its braces are hidden from the parser.
        text = re.sub(r"\$\{(\w+)\}", "$\ue000\\1\ue001", text).replace("\u00a0", " ")
        try:
            root = YAML(typ="safe", pure=True).compose(text)
            data = self._plain(root, ()) if root is not None else None
        except MarkedYAMLError as error:
            mark = error.problem_mark or error.context_mark
            opened = f" ({error.context} from line {error.context_mark.line + 1})" if error.context_mark else ""
            hint = " Indent with spaces, not tabs." * ("'\\t'" in str(error.problem))
            raise InputError(f"{path}:{mark.line + 1}: not valid YAML: {error.problem}{opened}.{hint}") from None
        except (YAMLError, RecursionError, AssertionError, ValueError) as error:
            raise InputError(f"{path}:1: not valid YAML: {excerpt(error, 100)}") from None
        if not isinstance(data, dict):
            raise InputError(f"{path}:1: expected keys and values, with 'assets' among them. Is it the configuration?")
        self.data: dict[str, Any] = data
        if self.mistakes:
            raise InputError("\n".join(message for _, message in self.mistakes[:20]))

    def _plain(self, node: Node, where: Location) -> Any:
        self.lines.setdefault(where, node.start_mark.line + 1)
        if len(self.lines) > _MOST_VALUES or len(where) > 20:
            raise ValueError("its aliases are circular or too many")
        if isinstance(node, SequenceNode):
            return [self._plain(item, (*where, i)) for i, item in enumerate(node.value)]
        if not isinstance(node, MappingNode):
            return None if str(node.tag).endswith(":null") else self._expand(node.value, where)
        own: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        for key_node, value in node.value:
            key = self._expand(key_node.value, where) if isinstance(key_node, ScalarNode) else "?"
            if key == "<<":
                for source in value.value if isinstance(value, SequenceNode) else [value]:
                    inherited = self._plain(source, (*where, key))
                    merged = inherited | merged if isinstance(inherited, dict) else merged
                continue
            self.lines[(*where, key)] = key_node.start_mark.line + 1
            if key in own:
                self.report((*where, key), "this key appears twice")
            own[key] = self._plain(value, (*where, key))
        # A key without a value is a key left out, except for a signal, which then takes its defaults.
        keep_empty = where[-1:] in (("signals",), ("assets",))
        return {key: value for key, value in (merged | own).items() if value is not None or keep_empty}

    def _expand(self, text: str, where: Location) -> str:
        def value(match: re.Match[str]) -> str:
            if match[1] not in os.environ:
                self.report(where, f"the environment variable {match[1]} is not set")
            return os.environ.get(match[1], "")

        return re.sub("\\$\ue000(\\w+)\ue001", value, text)

    def report(self, where: Location, message: str) -> None:
        line = next(self.lines[where[:n]] for n in range(len(where), -1, -1) if where[:n] in self.lines)
        key = ".".join(excerpt(part) for part in where)
        self.mistakes.append((line, f"{self.path}:{line}: {key}{': ' * bool(key)}{message}"))

    def validate(
        self, model: type["_Model"], data: dict[str, Any], where: Location, zone: tzinfo = UTC
    ) -> "_Model | None":
        try:
            return model.model_validate(data, context={"folder": self.path.resolve().parent, "zone": zone})
        except ValidationError as invalid:
            for error in invalid.errors():
                self.report((*where, *error["loc"]), _explain(model, error))
            return None


_Model = typing.TypeVar("_Model", bound=BaseModel)


def _explain(model: type[BaseModel], error: ErrorDetails) -> str:
    where, kind = error["loc"], error["type"]
    if kind == "extra_forbidden":
        return f"unknown key. {nearest(where[-1], _keys(model, where[:-1]))}"
    if kind == "literal_error":
        choices = re.findall(r"'([^']*)'", error["ctx"]["expected"])
        hints = dict.fromkeys((nearest(error["input"], choices), nearest("", choices)))
        return f"unknown value '{excerpt(error['input'])}'. {' '.join(hints)}"
    if kind == "value_error":
        return str(error["ctx"]["error"])
    plain = {
        "missing": "this key is required",
        "model_type": "expected keys and values below this key",
        "dict_type": "expected keys and values below this key",
        "list_type": "expected a list, with a '-' before each item",
    }
    return plain.get(kind, error["msg"].replace("Input should", "should"))


def _keys(annotation: Any, where: Sequence[str | int]) -> list[str]:
    """The valid keys at a place in a schema."""
    origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
    if origin in (typing.Annotated, typing.Union, types.UnionType):
        return _keys(arguments[0], where)
    if origin in (list, dict):
        return _keys(arguments[-1], where[1:])
    fields = annotation.model_fields
    return _keys(fields[where[0]].annotation, where[1:]) if where else list(fields)
