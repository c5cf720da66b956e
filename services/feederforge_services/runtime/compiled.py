"""How numba compiles the services' inner loops, and where it keeps them."""

import hashlib
import os
import shutil
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# The loops here chase indices, and LLVM's gathers and scatters for them are slower than plain code.
# Where vectors help, they are written out. This also shortens compiling.
numba.config.LOOP_VECTORIZE = 0

# Without numba's runtime there is no reference counting, and allocating fails to compile.
_BARE = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def inlined(function: Function) -> Function:
    """A small step of a compiled loop."""
    return numba.njit(**_BARE, no_cpython_wrapper=True, forceinline=True)(function)


def step(function: Function) -> Function:
    """A larger step, called from compiled code only."""
    return numba.njit(**_BARE, no_cpython_wrapper=True)(function)


def entry(function: Function) -> Function:
    """A compiled function that Python calls. It releases the GIL, and is cached on disk."""
    return _cached(function, _BARE)


def allocating(function: Function) -> Function:
    """Like `entry`, for a function that makes arrays of its own."""
    return _cached(function, _BARE | {"_nrt": True})


def _cached(function: Function, options: dict[str, Any]) -> Function:
    folder = _cache_folder(Path(function.__code__.co_filename).parent)
    before, numba.config.CACHE_DIR = numba.config.CACHE_DIR, folder or ""
    try:
        return numba.njit(**options, cache=folder is not None)(function)
    finally:
        numba.config.CACHE_DIR = before


@cache
def _cache_folder(package: Path) -> str | None:
    """A writable folder for this package's machine code, or None if there is none.

    numba notices edits to a function's own file only, so the folder is named after all the
    package's sources, and those of the one package that others compile in.
    """
    sources = b"".join(
        path.read_bytes() for path in [Path(__file__), *sorted(package.glob("*.py"))]
    )
    if b"siting.forests" in sources:
        shared = Path(__file__).parent / "siting/forests"
        sources += b"".join(path.read_bytes() for path in sorted(shared.glob("*.py")))
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    chosen = os.environ.get("FEEDERFORGE_CACHE_DIR") or os.environ.get("NUMBA_CACHE_DIR")
    folder = Path(chosen or Path(home, "feederforge"), hashlib.sha256(sources).hexdigest()[:16])
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return _writable_copy(folder)
    return str(folder)


def _writable_copy(folder: Path) -> str | None:
    """numba reads no cache that it cannot write to, such as one in a read-only image."""
    try:
        files, copy = list(folder.glob("*/*")), Path(tempfile.mkdtemp(prefix="feederforge-"))
        for file in files:
            (copy / file.parent.name).mkdir(exist_ok=True)
            shutil.copyfile(file, copy / file.relative_to(folder))
    except OSError:
        return None
    return str(copy)
