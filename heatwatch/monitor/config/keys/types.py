"""Checked types that several keys share."""

import re
from pathlib import Path
from typing import Annotated, Any
from urllib.parse import urlsplit

from pydantic import AfterValidator, BeforeValidator, SecretStr, TypeAdapter, ValidationError, ValidationInfo


def url_with(*schemes: str) -> AfterValidator:
    def check(url: str) -> str:
        try:
            parts = urlsplit(url)
            valid = parts.scheme in schemes and bool(parts.hostname) and parts.port != 0 and url.isprintable()
        except ValueError:
            valid = False
        if not valid:  # the address is not repeated, since it may hold a password
            raise ValueError(f"expected an address such as {' or '.join(f'{s}://host:port' for s in schemes)}")
        return url

    return AfterValidator(check)


def _beside_file(path: Path, info: ValidationInfo) -> Path:
    return (info.context or {}).get("folder", Path()) / path.expanduser()


def _existing(path: Path) -> Path:
    if not path.is_file():
        raise ValueError(f"there is no file {path}")
    return path


def _topic(topic: str) -> str:
    if topic.startswith(("$share/", "$queue/")):
        raise ValueError(
            "a shared subscription would give each listener only a part of an asset's readings; "
            "give the topic without '$share/<group>/'. To share the work, use a cluster"
        )
    levels = topic.split("/")
    misplaced = any(("+" in level or "#" in level) and len(level) > 1 for level in levels) or "#" in levels[:-1]
    if not topic or misplaced or not topic.isprintable():
        raise ValueError(f"'{topic}' is no MQTT topic: + and # stand alone between slashes, and # comes last")
    return topic


def plain_name(name: str) -> str:
    """One that can be part of a Kafka topic, an MQTT topic and a folder."""
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9._-]{0,63}", name):
        raise ValueError("a name here has at most 64 letters, digits, dots, hyphens and underscores")
    return name


def _one_line(text: str) -> str:
    if not text.isprintable():
        raise ValueError("this holds a line break or another control character")
    return text


def _secret(value: Any) -> Any:
    """A secret that was read from a file often ends in a line break."""
    return _one_line(value.strip("\r\n")) if isinstance(value, str) else value


def _token(value: Any) -> Any:
    if isinstance(value, str) and not _secret(value).isascii():
        raise ValueError("a token has only ASCII characters, since it is sent in an HTTP header")
    return _secret(value).strip() if isinstance(value, str) else value


def checked(of_type: Any, value: Any) -> Any:
    """For an option that stands for a key. Raises `ValueError` with the first mistake's cause."""
    try:
        return TypeAdapter(of_type).validate_python(value)
    except ValidationError as invalid:
        raise ValueError(invalid.errors()[0]["msg"].removeprefix("Value error, ")) from None


def as_list(value: Any) -> Any:
    return [] if value is None else value if isinstance(value, list) else [value]


LocalPath = Annotated[Path, AfterValidator(_beside_file)]
ExistingFile = Annotated[LocalPath, AfterValidator(_existing)]
Topic = Annotated[str, AfterValidator(_topic)]
HttpUrl = Annotated[str, url_with("http", "https")]
Names = Annotated[list[str], BeforeValidator(as_list, json_schema_input_type=str | list[str])]
OneLine = Annotated[str, AfterValidator(_one_line)]
Password = Annotated[SecretStr, BeforeValidator(_secret)]
Token = Annotated[SecretStr, BeforeValidator(_token)]
PlainName = Annotated[str, AfterValidator(plain_name)]
