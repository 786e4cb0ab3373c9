"""Learned state as plain data, with every number stored beside its name.

An array is either one of records, whose fields are stored with it, or lies beside a list of names. So a later version
may add terms or change their order. What it cannot place is an error, and is never dropped in silence.
"""

from collections.abc import Sequence
from dataclasses import fields, is_dataclass
from functools import cache
from typing import Any, TypeVar, get_origin

import msgspec
import numpy as np

from heatwatch.models.core.kind import StateError

State = TypeVar("State")


@cache
def _description(dtype: np.dtype[Any]) -> Any:
    return dtype.descr if dtype.names else dtype.str


@cache
def _record_type(description: tuple[tuple[Any, ...], ...]) -> np.dtype[np.void]:
    """Shared by all assets, since it takes more memory than their records do."""
    return np.dtype(list(description))


def from_array(value: Any) -> Any:
    """An encoder's hook for numpy's types."""
    if isinstance(value, np.ndarray):
        return _description(value.dtype), value.shape, value.tobytes()
    if isinstance(value, np.generic):
        return value.item()
    raise NotImplementedError(type(value))


def to_array(annotation: type, value: Any) -> Any:
    """A decoder's hook for what `from_array` wrote."""
    if (get_origin(annotation) or annotation) is not np.ndarray:
        raise NotImplementedError(annotation)
    if isinstance(value, np.ndarray):
        return value
    dtype, shape, data = value
    if not isinstance(dtype, str):
        dtype = _record_type(tuple((name, kind, *map(tuple, size)) for name, kind, *size in dtype))
    return np.frombuffer(data, dtype).reshape(shape).copy()


def restore(plain: Any, of_type: type[State]) -> State:
    """Dataclasses from plain data. A field that was not stored takes its default."""
    try:
        state = msgspec.convert(plain, of_type, dec_hook=to_array)
    except msgspec.ValidationError as error:
        raise StateError(f"its learned state cannot be read: {error}") from None
    _check_nothing_lost(plain, state)
    return state


def _check_nothing_lost(plain: Any, restored: Any) -> None:
    if is_dataclass(restored) and isinstance(plain, dict):
        _check_known(list(plain), [field.name for field in fields(restored)])
        for name, value in plain.items():
            _check_nothing_lost(value, getattr(restored, name))
    elif isinstance(restored, dict):
        for name, value in plain.items():
            _check_nothing_lost(value, restored[name])


def _check_known(stored: Sequence[str], known: Sequence[str]) -> None:
    if unknown := [name for name in stored if name not in known]:
        raise StateError(f"its learned state holds '{unknown[0]}', which this version of heatwatch does not know")


def conform(records: np.ndarray, dtype: np.dtype[np.void]) -> np.ndarray:
    """Stored records with today's fields. A field that they lack is 0, so that is to be its neutral value."""
    if records.dtype == dtype:
        # With a type that is merely equal, every compiled call would compare the two field by field.
        return records if records.dtype is dtype else records.astype(dtype)
    _check_known(records.dtype.names or (), dtype.names or ())
    conformed = np.zeros(records.shape, dtype)
    for name in records.dtype.names or ():
        conformed[name] = records[name]
    return conformed


def realign(
    array: np.ndarray, stored: Sequence[str], names: Sequence[str], neutral: Any = 0.0, axes: Sequence[int] = (0,)
) -> np.ndarray:
    """An array whose `axes` run over the names `stored`, rearranged to run over `names`.

    A term that was not stored takes its value from `neutral`, a number or an array of the new shape.
    """
    if list(stored) == list(names):
        return array
    _check_known(stored, names)
    places = [list(names).index(name) for name in stored]
    aligned = np.empty([len(names) if axis in axes else size for axis, size in enumerate(array.shape)], array.dtype)
    aligned[...] = neutral
    aligned[np.ix_(*(places if axis in axes else range(size) for axis, size in enumerate(array.shape)))] = array
    return aligned
