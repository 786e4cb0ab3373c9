"""Learned state as MessagePack: typed data, never code."""

from typing import TypeVar

import msgspec

from heatwatch.models.core.storage import from_array, to_array

State = TypeVar("State")

encode = msgspec.msgpack.Encoder(enc_hook=from_array).encode


def decode(data: bytes, of_type: type[State]) -> State:
    return msgspec.msgpack.decode(data, type=of_type, dec_hook=to_array)
