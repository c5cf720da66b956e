"""Keeps compiled functions on disk, one file for each function, signature and processor.

numba's own cache notices edits to a function's own file only, trusts whatever it finds, and reads
no folder that it cannot write to. This one names each file after everything that the machine code
freezes, and compiles again when a file is damaged.
"""

import ast
import contextlib
import hashlib
import logging
import os
import pickle
import sys
import uuid
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps

CHECKSUM_BYTES = 32
# The settings of numba that change the machine code. The processor is part of a file's name too.
NUMBA_SETTINGS = ("BOUNDSCHECK", "OPT", "LOOP_VECTORIZE", "SLP_VECTORIZE", "DEBUGINFO_DEFAULT")


def cache_folder() -> Path:
    """Where the files are kept."""
    chosen = os.environ.get("FEEDERFORGE_CACHE_DIR") or os.environ.get("NUMBA_CACHE_DIR")
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return Path(chosen) if chosen else Path(home, "feederforge")


class CompileCache(NullCache):
    """The cache of one function, with the methods that numba's dispatcher calls."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._name = f"{function.__module__}.{function.__qualname__}"
        self._sources = _digest_of_sources(function.__module__)

    def load_overload(self, signature: Any, target_context: Any) -> CompileResult | None:
        """Return the compiled function, or None if it has to be compiled."""
        target_context.refresh()
        path = self._path(signature, target_context.codegen())
        try:
            content = path.read_bytes()
        except OSError:
            return None
        checksum, payload = content[:CHECKSUM_BYTES], content[CHECKSUM_BYTES:]
        if checksum != _checksum(path, payload):
            logging.getLogger("feederforge").warning("compile cache damaged: rebuilding %s", path)
            return None
        return CompileResult._rebuild(target_context, *pickle.loads(payload))

    def save_overload(self, signature: Any, compiled: CompileResult) -> None:
        """Write the file whole or not at all. A folder that cannot be written to is no error."""
        if compiled.library.has_dynamic_globals:
            raise RuntimeError(f"{self._name} uses an address that holds in this process only.")
        path = self._path(signature, compiled.codegen)
        payload = dumps(compiled._reduce())
        partial = path.with_suffix(f".{uuid.uuid4().hex}.partial")
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            partial.write_bytes(_checksum(path, payload) + payload)
            partial.replace(path)
        except OSError:
            with contextlib.suppress(OSError):
                partial.unlink()

    def _path(self, signature: Any, codegen: Any) -> Path:
        versions = sys.version_info[:2], numba.__version__, llvmlite.__version__, np.__version__
        settings = [getattr(numba.config, name) for name in NUMBA_SETTINGS]
        key = f"{self._sources} {signature} {codegen.magic_tuple()} {versions} {settings}"
        return cache_folder() / f"{self._name}-{hashlib.sha256(key.encode()).hexdigest()[:24]}.bin"


def _checksum(path: Path, payload: bytes) -> bytes:
    """Covers the file's name too, so that one file cannot pass for another."""
    return hashlib.sha256(path.name.encode() + payload).digest()


@cache
def _digest_of_sources(module: str) -> str:
    """Hash a module and all that it imports from this project, directly or not.

    Compiled code freezes the constants, tuple layouts and functions that it takes from those.
    """
    project = ("feederforge", "feederforge_services", module.partition(".")[0])
    sources: dict[str, bytes] = {}
    waiting = [module]
    while waiting:
        name = waiting.pop()
        if name in sources or name.partition(".")[0] not in project:
            continue
        file = getattr(sys.modules.get(name), "__file__", None)
        if file:
            sources[name], imports = _source_and_imports(file)
            waiting += imports
    return hashlib.sha256(b"\0".join(sources[name] for name in sorted(sources))).hexdigest()


@cache
def _source_and_imports(file: str) -> tuple[bytes, list[str]]:
    source = Path(file).read_bytes()
    return source, list(_imported_names(ast.parse(source)))


def _imported_names(module: ast.Module) -> Iterator[str]:
    """Yield every dotted name that may be an imported module. Imports here are all absolute."""
    for statement in module.body:
        if isinstance(statement, ast.Import):
            yield from (alias.name for alias in statement.names)
        elif isinstance(statement, ast.ImportFrom) and statement.module:
            yield statement.module
            yield from (f"{statement.module}.{alias.name}" for alias in statement.names)
