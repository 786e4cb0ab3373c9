"""How hot loops are compiled: by numba, cached on disk, and with division by zero giving inf or NaN, as in numpy.

| Decorator | Is called from | Allocates arrays | Is compiled |
|---|---|---|---|
| `kernel`, `long_kernel` | Python | no | for the types in its annotations, so that this can be done ahead of its use |
| `inner` | compiled code | no | as part of its callers |
| `compiled` | either | yes | on first use |

Code that allocates nothing needs no counting of references, and so compiles and runs much faster.
"""

from collections.abc import Callable
from typing import Annotated, Any, NamedTuple, TypeVar, cast, get_args, get_origin, get_type_hints

import numba
import numpy as np
from numba.extending import register_jitable

from heatwatch.models.core.kind import Flags, Floats

Function = TypeVar("Function", bound=Callable[..., Any])
KERNELS: list[Any] = []  # of the modules that have been imported
_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}


class Array(NamedTuple):
    """In a kernel's annotation: an array that is contiguous and writable."""

    dtype: Any
    dimensions: int = 1


Vector = Annotated[Floats, Array(np.float64)]
Matrix = Annotated[Floats, Array(np.float64, 2)]
Cube = Annotated[Floats, Array(np.float64, 3)]
Integers = Annotated[np.ndarray, Array(np.int64)]
Mask = Annotated[Flags, Array(np.bool_)]


def record(dtype: np.dtype[np.void], **fields: Any) -> np.ndarray:
    """An array of one record. For a kernel that is called at every step: a named tuple costs several times as much."""
    return np.array([tuple(fields[name] for name in dtype.names or ())], dtype)


def compiled(function: Function) -> Function:
    return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))


def inner(function: Function) -> Function:
    return cast(Function, register_jitable(_nrt=False, **_OPTIONS)(function))


def kernel(function: Function, nogil: bool = False) -> Function:
    KERNELS.append(numba.njit(cache=True, nogil=nogil, _nrt=False, **_OPTIONS)(function))
    return cast(Function, KERNELS[-1])


def long_kernel(function: Function) -> Function:
    """It lets other threads run. For a short one, taking the lock back would cost more."""
    return kernel(function, nogil=True)


def signature(declared: Any) -> tuple[Any, ...]:
    """The types of a kernel's arguments."""
    hints = get_type_hints(declared.py_func, include_extras=True)
    return tuple(numba.typeof(_example(hint)) for name, hint in hints.items() if name != "return")


def _example(hint: Any) -> Any:
    if get_origin(hint) is Annotated:
        dtype, dimensions = hint.__metadata__[0]
        return np.zeros((0,) * dimensions, dtype)
    if get_origin(hint) is tuple:
        return tuple(map(_example, get_args(hint)))
    if issubclass(hint, tuple):
        return hint(*map(_example, get_type_hints(hint, include_extras=True).values()))
    return hint()
