"""What is kept in Kafka: two letters, the format's number, and MessagePack. Times are microseconds since 1970.

A new field needs a default, and goes last. Any other change needs a new format, and a way to read the old one.
"""

import json
import zlib
from functools import cache
from typing import Any

import msgspec

from heatwatch.monitor.config.assets import AssetSpec
from heatwatch.monitor.engine.alerts import AlertBook
from heatwatch.monitor.engine.logbook import LogbookEntry
from heatwatch.monitor.engine.records import Command, Readings
from heatwatch.monitor.errors import ServiceError
from heatwatch.monitor.store.history import StoredResult

FORMAT = 1
PIECE = 2**19  # bytes of state in one record: half of what a broker takes by default
_MARK = b"hw"
_HEAD = _MARK + bytes([FORMAT])


class Record(msgspec.Struct, array_like=True):
    pass


class Packed(Record):
    """Readings."""

    times: bytes
    values: bytes

    @classmethod
    def of(cls, readings: Readings) -> "Packed":
        return cls(readings.times.astype("<i8").tobytes(), readings.values.astype("<f8").tobytes())

    def fits(self, least: int, most: int) -> bool:
        """Whether it has whole readings, of between so many columns."""
        if not self.times or len(self.times) % 8 or len(self.values) % len(self.times):
            return False
        return least <= len(self.values) // len(self.times) <= most

    def readings(self) -> Readings:
        return Readings.unpacked(self.times, self.values)


class Measured(Record, tag="measured"):
    """One asset's readings from one batch of messages."""

    sent: int
    asset: str
    entry: str
    wiring: int  # see `wiring`
    packed: Packed
    alive: int  # the latest time of a reading that shows its source to be alive
    repeats: list[int]  # the times of the readings that may have come before


class Order(Record, tag="order"):
    sent: int
    asset: str
    command: Command


class Tick(Record, tag="tick"):
    """The wall clock. It queues with the readings, so a worker that is behind takes no backlog for silence."""

    sent: int
    since: int  # when its worker started; silence counts from then at the earliest


class Piece(Record, tag="piece"):
    """Part of the state that a `Handover` will name."""

    sent: int
    asset: str
    number: int
    data: bytes


class Handover(Record, tag="handover"):
    """What a single process has learned about an asset."""

    sent: int
    asset: str
    entry: str
    basis: str
    origin: str  # the same origin is taken only once
    pieces: int
    checksum: int


Input = Measured | Order | Tick | Piece | Handover


class Result(Record):
    entry: str
    row: StoredResult


class Listing(Record):
    """An asset as of its last checkpoint, for those who do not own it."""

    entry: str
    latest: int
    alerts: AlertBook
    logbook: list[LogbookEntry] = []


class Birth(Record):
    source: str
    metrics: list[tuple[Any, ...]]  # as in `sparkplug.Births`


def wiring(spec: AssetSpec) -> int:
    """A checksum of what the columns of this entry's readings mean."""
    return spec.wirings[0]


def suits(record: Measured, spec: AssetSpec) -> bool:
    """Whether its columns mean what this entry's do, also if the bridge of an earlier release made it."""
    if record.wiring not in spec.wirings and record.wiring != _first_wiring(spec):
        return False
    # A new signal goes last, so an earlier release's readings only lack some columns at the end.
    needed = max((wire.column + 1 for wire in spec.wires if wire.expected), default=1)
    return record.packed.fits(needed + len(spec.operands), spec.width)


def _first_wiring(spec: AssetSpec) -> int:
    """As the first release had it. This differs only for a kind whose settings put `signals` in their basis."""
    return zlib.crc32(json.dumps([spec.kind.name, json.loads(spec.basis)["signals"]]).encode())


def pieces(state: bytes) -> list[bytes]:
    return [state[start : start + PIECE] for start in range(0, len(state), PIECE)]


def handover(now: int, asset: str, spec: AssetSpec, state: bytes, origin: str) -> list[Piece | Handover]:
    parts = [Piece(now, asset, number, data) for number, data in enumerate(pieces(state))]
    return [*parts, Handover(now, asset, spec.name, spec.basis, origin, len(parts), zlib.crc32(state))]


def encode(record: object) -> bytes:
    return _HEAD + msgspec.msgpack.encode(record)


_decoder = cache(msgspec.msgpack.Decoder)


def decode(data: bytes | None, of_type: Any) -> Any:
    """Raises `msgspec.DecodeError` for what no heatwatch wrote."""
    if data is not None and data.startswith(_HEAD):
        return _decoder(of_type).decode(data[len(_HEAD) :])
    if data is not None and data.startswith(_MARK) and b"" < (number := data[2:3]) < b" " and number[0] > FORMAT:
        raise ServiceError(f"Kafka holds a record of format {number[0]}, from a later heatwatch; upgrade to read it")
    raise msgspec.DecodeError("it is not a heatwatch record")
