"""The encoding of a text file, from its first bytes."""

import codecs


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
