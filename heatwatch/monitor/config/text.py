"""The encoding of a text file, from its first bytes."""

import codecs
import re
import unicodedata
from collections.abc import Collection, Sequence

# Windows, DOS, ISO and East Asian code pages, the commoner first.
_CODE_PAGES = (
    *(f"cp{number}" for number in (1252, 1250, 1254, 1251, 1253, 1257, 1255, 1256, 1258, 874, 850, 852, 857, 866)),
    *("cp932", "gb18030", "cp949", "cp950", "euc_jp", "iso8859_2", "iso8859_5", "iso8859_7", "koi8_r", "mac_roman"),
)


def _as_windows(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", errors="replace"), error.end


# For a stray legacy byte in a UTF-8 file.
STRAY_BYTES = "heatwatch-windows-1252"
codecs.register_error(STRAY_BYTES, _as_windows)


def sniff_encoding(head: bytes) -> str:
    """UTF-8, -16 or -32, with or without a byte-order mark; anything else is read as Windows-1252.

    Digits and separators are the same in every legacy code page, so a wrong guess can spoil only a name.
    """
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    even, odd = head[0:200:2].count(0), head[1:200:2].count(0)
    if max(even, odd) > min(len(head), 200) / 4 > 2 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    text = codecs.getincrementaldecoder("utf-8")("replace").decode(head)
    stray = text.count("\ufffd")
    sound = len(text) - len(text.encode("ascii", "ignore")) - stray
    return "cp1252" if stray > sound else "utf-8-sig"


def settle_encoding(head: bytes, names: Collection[str], configured: Sequence[str]) -> str:
    """The encoding in which most of `names` appear. Text that is plainly Unicode is never read in a code page."""
    sniffed = sniff_encoding(head)
    is_sound = "\ufffd" not in codecs.getincrementaldecoder("utf-8")("replace").decode(head)
    if sniffed.startswith(("utf-16", "utf-32")) or (is_sound and not (configured and head.isascii())):
        return sniffed
    lines = b"\n".join(dict.fromkeys(line for line in head.splitlines() if not line.isascii()))[:200_000]
    parts = {_letters(part) for name in names for part in name.split(".") if not part.isascii()} - {""}

    def found(encoding: str) -> int:
        text = _letters(lines.decode(encoding, errors="replace"))
        return sum(part in text for part in parts)

    return max(configured or (sniffed, *_CODE_PAGES), key=found)


def _letters(text: str) -> str:
    return re.sub(r"[\x00-/:-@[-`{-\x7f]", "", unicodedata.normalize("NFKC", text).casefold())
