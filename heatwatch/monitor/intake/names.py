"""Finding a configured field among the names that the data use."""

import re
import unicodedata
from collections.abc import Collection, Iterable, Sequence
from functools import lru_cache

# In order of preference.
TIME_NAMES = (
    "timestamp",
    "time",
    "datetime",
    "ts",
    "t",
    "timeutc",
    "timestamputc",
    "utc",
    "datetimeutc",
    "lastchanged",
    "lastupdated",
    "timestampms",
    "epoch",
    "unixtime",
    "localtime",
    "zeitstempel",
    "zeit",
    "horodatage",
)
ASSET_FIELD = "asset"
_UNIT_SUFFIX = re.compile(r"(.*\S)\s*(?:\[([^\[\]]*)\]|\(([^()]*)\))\s*")
_COMMA_SUFFIX = re.compile(r"([^,]+),\s*([^,(]*)(?:\(.*\))?\s*")


@lru_cache(maxsize=65536)
def plain(name: str) -> str:
    """A name without its case, spacing and punctuation. Numbers stay apart: T1.1 is not T11."""
    words = re.findall(r"[^\W\d_]+|\d+", unicodedata.normalize("NFKC", name).casefold())
    return re.sub(r"(?<!\d) | (?!\d)", "", " ".join(words))


def split_unit(name: str) -> tuple[str, str]:
    """'Flow [m3/h]' as ('Flow', 'm3/h'). The second part need not be a unit."""
    match = _COMMA_SUFFIX.fullmatch(name[:200]) or _UNIT_SUFFIX.fullmatch(name[:200])
    return (match[1], match[match.lastindex or 2].strip()) if match else (name, "")


def find(wanted: str, columns: Sequence[Iterable[str]], others: Collection[str] = ()) -> list[int]:
    """The columns that `wanted` names: exactly, or else loosely, or else but for a unit.

    Each column may go by several names. A column that one of `others` names exactly is never a loose match.
    """
    exact = [i for i, names in enumerate(columns) if wanted in names]
    free = [(i, names) for i, names in enumerate(columns) if not any(name in others for name in names)]
    key = plain(wanted)
    return (
        exact
        or [i for i, names in free if key and any(plain(name) == key for name in names)]
        or [i for i, names in free if key and any(plain(split_unit(name)[0]) == key for name in names)]
    )
