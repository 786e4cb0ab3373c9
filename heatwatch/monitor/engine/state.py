"""Learned state as MessagePack: typed data, never code."""

from typing import Any, TypeVar, get_origin

import msgspec
import numpy as np

State = TypeVar("State")


def _from_array(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return value.dtype.str, value.shape, value.tobytes()
    if isinstance(value, np.generic):
        return value.item()
    raise NotImplementedError(type(value))


def _to_array(annotation: type, value: Any) -> Any:
    if (get_origin(annotation) or annotation) is not np.ndarray:
        raise NotImplementedError(annotation)
    dtype, shape, data = value
    return np.frombuffer(data, dtype).reshape(shape).copy()


encode = msgspec.msgpack.Encoder(enc_hook=_from_array).encode


def decode(data: bytes, of_type: type[State]) -> State:
    return msgspec.msgpack.decode(data, type=of_type, dec_hook=_to_array)
