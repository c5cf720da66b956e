"""The decorators with which numba compiles the services' inner loops."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba

from feederforge_services.base.compile_cache import CompileCache

Function = TypeVar("Function", bound=Callable[..., Any])

# The loops here chase indices, and LLVM's gathers and scatters for them are slower than plain code.
# Where vectors help, they are written out. This also shortens compiling.
numba.config.LOOP_VECTORIZE = 0

# Without numba's runtime there is no reference counting, and allocating fails to compile.
_BARE = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def inlined(function: Function) -> Function:
    """Compile a small step of a loop into each of its callers."""
    return numba.njit(**_BARE, no_cpython_wrapper=True, forceinline=True)(function)


def step(function: Function) -> Function:
    """Compile a larger step, which only compiled code calls."""
    return numba.njit(**_BARE, no_cpython_wrapper=True)(function)


def entry(function: Function) -> Function:
    """Compile a function that Python calls. It releases the GIL, and is cached on disk."""
    return _cached(function, _BARE)


def allocating(function: Function) -> Function:
    """Like `entry`, for a function that makes arrays of its own."""
    return _cached(function, _BARE | {"_nrt": True})


def _cached(function: Function, options: dict[str, Any]) -> Function:
    dispatcher = numba.njit(**options)(function)
    dispatcher._cache = CompileCache(function)  # what numba's own `cache=True` sets
    return dispatcher
