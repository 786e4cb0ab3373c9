"""The one way in which hot loops are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """Compile on first use and cache on disk. Division by zero gives inf or NaN, as in numpy."""
    return cast(Function, numba.njit(cache=True, error_model="numpy", no_cfunc_wrapper=True)(function))


def compiled_long(function: Function) -> Function:
    """The same for a long loop, which lets other threads run. For a short one, taking the lock back costs more."""
    return cast(Function, numba.njit(cache=True, nogil=True, error_model="numpy", no_cfunc_wrapper=True)(function))
