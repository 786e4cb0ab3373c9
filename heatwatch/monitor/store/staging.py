"""A log's readings for one asset, in a file beside the store, until the service has taken them in."""

import os
import secrets
import struct
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO

import msgspec

from heatwatch.monitor.engine.layout import Layout
from heatwatch.monitor.engine.records import Readings
from heatwatch.monitor.errors import InputError
from heatwatch.monitor.times import LATEST, SECOND

FOLDER = "imports"
_CLOCK_ERROR = 300 * SECOND  # by which a logger may be ahead of this machine
_SIZE = struct.Struct("<Q")


class _Summary(msgspec.Struct):
    entry: str
    layout: str
    replaces: bool
    first: int = LATEST
    last: int = 0
    sizes: list[tuple[int, int]] = []  # of each batch's times and values, in bytes
    future: int = 0  # readings that were set aside


def stage(data_dir: Path, entry: str, layout: Layout, batches: Iterable[Readings], replaces: bool, now: int) -> str:
    """Write the batches up to `now`, their summary and its size. Returns the file's path within the data_dir."""
    name, summary = f"{FOLDER}/{secrets.token_hex(8)}", _Summary(entry, layout.text, replaces)
    with (data_dir / name).open("wb") as file:
        for batch in batches:
            times, values = batch.rows(batch.times <= now + _CLOCK_ERROR)
            summary.future += len(batch.times) - len(times)
            summary.last = max(summary.last, int(batch.times.max()))
            if len(times):
                sizes = file.write(times.astype("<i8").tobytes()), file.write(values.astype("<f8").tobytes())
                summary.sizes.append(sizes)
                summary.first = min(summary.first, int(times.min()))
        file.write(_SIZE.pack(file.write(msgspec.msgpack.encode(summary))))
        file.flush()
        os.fsync(file.fileno())
    return name


class Staged:
    def __init__(self, path: Path) -> None:
        self.path = path
        try:
            with path.open("rb") as file:
                summary = _read_summary(file)
        except (OSError, ValueError, msgspec.DecodeError) as error:
            raise InputError(f"the readings to import cannot be read ({error}); run the import again") from None
        self.entry, self.layout, self.replaces = summary.entry, Layout.from_text(summary.layout), summary.replaces
        self.first, self.last, self._sizes = summary.first, summary.last, summary.sizes
        self.future = summary.future

    def batches(self) -> Iterator[Readings]:
        with self.path.open("rb") as file:
            for times, values in self._sizes:
                yield Readings.unpacked(file.read(times), file.read(values))


def _read_summary(file: IO[bytes]) -> _Summary:
    file.seek(-_SIZE.size, os.SEEK_END)
    (size,) = _SIZE.unpack(file.read())
    file.seek(-_SIZE.size - size, os.SEEK_END)
    return msgspec.msgpack.decode(file.read(size), type=_Summary)
