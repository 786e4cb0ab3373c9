"""The members of a log file, unpacked, and their text in bounded pieces."""

import codecs
import gzip
import io
import itertools
import lzma
import zipfile
import zlib
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, cast

from heatwatch.monitor.config.text import STRAY_BYTES, settle_encoding, sniff_encoding
from heatwatch.monitor.errors import InputError

MOST_LINE = 8 * 2**20  # characters
MOST_UNPACKED = 64 * 2**30  # bytes of text in one file
MOST_IN_MEMORY = 2**30  # bytes of a workbook, or of Parquet inside an archive, once unpacked
_MOST_RATIO, _FREE_OF_RATIO = 200, 64 * 2**20  # logs shrink 5 to 50 times when packed
_PIECE, _LARGEST_PIECE = 2 * 2**20, 24 * 2**20
_SEARCHED_PIECES = 500  # for a byte that shows the code page

_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError, UnicodeError)


@dataclass
class LogFile:
    """A file, or a file inside an archive. It can be read more than once."""

    name: str
    opener: Callable[[], IO[bytes]]
    packed_size: int
    progress: Callable[[float], None]  # told the share that has been read, where that is known
    path: Path | None = None  # if it is not packed
    piece: int = _PIECE  # bytes
    settled_encoding: str | None = None

    def expect(self, names: Collection[str], encodings: Sequence[str], piece: int) -> None:
        """Let the configured `encodings`, or else the names that the file should hold, settle its code page."""
        self.piece = min(max(piece, _PIECE), _LARGEST_PIECE)
        foreign = [name for name in names if not name.isascii()]
        if not (foreign or encodings):
            return
        head = self.head(_PIECE)
        if head.isascii() and b"\0" not in head:  # a name that shows the code page may come later
            with self.open() as stream:
                later = itertools.islice(iter(lambda: stream.read(_PIECE), b""), _SEARCHED_PIECES)
                head = next((raw.partition(b"\n")[2] for raw in later if not raw.isascii()), head)
        self.settled_encoding = settle_encoding(head, foreign, encodings)

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        try:
            with self.opener() as stream:
                yield stream
        except _DAMAGE as error:
            raise InputError(f"{self.name}: cannot be read: {getattr(error, 'strerror', None) or error}") from None

    def head(self, size: int = 2**16) -> bytes:
        with self.open() as stream:
            return stream.read(size)

    def whole(self) -> bytes:
        self.check_size(len(content := self.head(min(MOST_IN_MEMORY, self._allowed) + 1)), MOST_IN_MEMORY)
        return content

    @property
    def encoding(self) -> str:
        return self.settled_encoding or sniff_encoding(self.head())

    @property
    def _allowed(self) -> int:
        return max(_FREE_OF_RATIO, _MOST_RATIO * self.packed_size)

    def check_size(self, size: int, most: int) -> None:
        if size > min(most, self._allowed):
            limit = f"{most >> 30} GiB" if size > most else f"{_MOST_RATIO} times its size"
            raise InputError(f"{self.name}: unpacks to more than {limit}, which is the limit; unpack or split it")

    def pieces(self) -> Iterator[tuple[int, str]]:
        """The text in runs of whole lines that end in a line feed, each with the number of its first line."""
        decoder = codecs.getincrementaldecoder(self.encoding)(errors=STRAY_BYTES)
        lines = io.IncrementalNewlineDecoder(decoder, translate=True)
        rest, number, size = "", 1, 0
        with self.open() as stream:
            following = stream.read(self.piece)
            while raw := following:
                size += len(raw)
                self.check_size(size, MOST_UNPACKED)
                following = stream.read(self.piece)
                text = rest + lines.decode(raw, final=not following)
                if text and not following:
                    text = text.removesuffix("\n") + "\n"
                cut = text.rfind("\n") + 1
                if max(text.find("\n"), len(text) - cut) > MOST_LINE:
                    raise InputError(f"{self.name}:{number}: the line is longer than {MOST_LINE >> 20} MiB")
                if cut:
                    yield number, text[:cut]
                rest, number = text[cut:], number + text.count("\n")
                if self.path:
                    self.progress(size / max(self.packed_size, size))


def members(path: Path, progress: Callable[[float], None]) -> Iterator[LogFile]:
    """Formats are told by their content, never by the file's name."""
    file = LogFile(str(path), lambda: path.open("rb"), path.stat().st_size if path.is_file() else 0, progress, path)
    head = file.head(4)
    if not path.is_file():
        raise InputError(f"{path}: a log is read more than once, so it must be a file and not a pipe")
    if head.startswith(b"\x1f\x8b"):
        yield LogFile(file.name, lambda: cast(IO[bytes], gzip.GzipFile(path)), file.packed_size, progress)
    elif head == b"PK\x03\x04":
        yield from _archive(file)
    else:
        yield file


def _archive(file: LogFile) -> Iterator[LogFile]:
    with file.open() as stream, zipfile.ZipFile(stream) as archive:
        if "xl/workbook.xml" in archive.namelist():
            yield file
            return
        for item in sorted(archive.infolist(), key=lambda item: item.filename):
            if not (item.is_dir() or item.filename.startswith("__MACOSX") or Path(item.filename).name.startswith(".")):

                def opener(item: zipfile.ZipInfo = item) -> IO[bytes]:
                    return archive.open(item)

                yield LogFile(
                    f"{file.name}/{item.filename}", opener, min(item.compress_size, file.packed_size), file.progress
                )
