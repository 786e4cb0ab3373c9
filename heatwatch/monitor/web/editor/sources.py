"""What equipment is set up from: logs that were dropped on the page, or messages that the broker carried."""

import gzip
import re
import secrets
import shutil
import threading
import zipfile
import zlib
from collections.abc import AsyncIterator, Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from heatwatch.monitor.engine.records import Message
from heatwatch.monitor.errors import InputError, ServiceError
from heatwatch.monitor.intake.messages import recording

if TYPE_CHECKING:
    from heatwatch.monitor.setup.survey import Survey

MOST_BYTES = 2**30  # of a source's files together, and again once unpacked: a year of 250 tags at one minute
_MOST_SOURCES, _MOST_FILES = 4, 200


class TooLargeError(InputError):
    def __init__(self, what: str) -> None:
        limit = f"{MOST_BYTES / 2**30:g} GiB"
        super().__init__(
            f"{what} more than {limit}, the page's limit. Drop a part, and add the rest with 'heatwatch import'"
        )


@dataclass(eq=False)
class SetupSource:
    id: str
    folder: Path
    paths: list[Path] = field(default_factory=list)
    size: int = 0  # bytes, unpacked
    is_live: bool = False  # then it is no history
    reading: threading.Lock = field(default_factory=threading.Lock)  # one check at a time

    @cached_property
    def survey(self) -> "Survey":
        from heatwatch.monitor.setup.survey import survey_log

        try:
            return survey_log(self.paths[0])
        except InputError as error:
            raise InputError(self.told(str(error))) from None

    def told(self, text: str) -> str:
        """Without the folder in which the service keeps the files."""
        return text.replace(f"{self.folder / 'files'}/", "")


class Sources:
    """The last few, in a folder that is emptied at each start."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._sources = folder, dict[str, SetupSource]()
        shutil.rmtree(folder, ignore_errors=True)

    def __getitem__(self, source: str) -> SetupSource:
        if source not in self._sources:
            raise InputError("the service does not have that log any more; drop it again")
        return self._sources[source]

    def new(self) -> SetupSource:
        while len(self._sources) >= _MOST_SOURCES:
            self.discard(next(iter(self._sources.values())))
        name = secrets.token_hex(8)
        source = self._sources[name] = SetupSource(name, self._folder / name)
        (source.folder / "files").mkdir(parents=True)
        return source

    def discard(self, source: SetupSource) -> None:
        self._sources.pop(source.id, None)
        shutil.rmtree(source.folder, ignore_errors=True)

    def of_messages(self, messages: Iterable[Message]) -> SetupSource:
        source = self.new()
        source.paths, source.is_live = [source.folder / "files" / "messages"], True
        source.paths[0].write_bytes(b"".join(map(recording.encode, messages)))
        return source


async def receive(source: SetupSource, name: str, length: int, pieces: AsyncIterator[bytes]) -> Path:
    """The name is kept only to be shown, and to tell the members of a fleet apart."""
    if source.size + length > MOST_BYTES:
        raise TooLargeError("that is")
    path = source.folder / "files" / (re.sub(r"[^\w .,()+-]", "_", name).strip(". ")[-60:] or "log")
    if path in source.paths or len(source.paths) >= _MOST_FILES:
        raise InputError(f"drop at most {_MOST_FILES} files, with different names")
    try:
        with path.open("xb") as file:
            async for piece in pieces:
                file.write(piece)
    except OSError as error:
        raise ServiceError(f"{path.name} cannot be stored: {error.strerror}") from None
    return path


def admit(source: SetupSource, path: Path) -> None:
    source.size += _unpacked_size(path)
    if source.size > MOST_BYTES:
        raise TooLargeError(f"{path.name} unpacks to")
    source.paths.append(path)


def _unpacked_size(path: Path) -> int:
    """Up to just past the limit. A damaged file is left to the reader, which says what is wrong with it."""
    size = path.stat().st_size
    with path.open("rb") as file, suppress(OSError, EOFError, zlib.error, zipfile.BadZipFile):
        head = file.read(4)
        file.seek(0)
        if head == b"PK\x03\x04":  # no member is ever read past the size that it states
            return sum(item.file_size for item in zipfile.ZipFile(file).infolist())
        if head == b"PAR1":
            return max(size, _parquet_size(path))
        if head.startswith(b"\x1f\x8b"):
            size, stream = 0, gzip.GzipFile(fileobj=file)
            while size <= MOST_BYTES and (piece := stream.read(2**22)):
                size += len(piece)
    return size


def _parquet_size(path: Path) -> int:
    import polars as pl

    with suppress(pl.exceptions.PolarsError):
        table = pl.scan_parquet(path, glob=False)
        return 8 * len(table.collect_schema()) * int(table.select(pl.len()).collect().item())
    return 0
