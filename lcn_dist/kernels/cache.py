"""Compiled kernels on disk, each in a file named after everything that went into it.

Numba's own cache looks only at a kernel's own file, lets errors through, and has an index that processes
overwrite for each other. Here there is no index, and whatever goes wrong is a miss.
"""

import ast
import functools
import hashlib
import os
import pickle
import sys
import time
import uuid
from collections.abc import Iterator
from contextlib import suppress
from importlib.util import resolve_name
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import config, serialize
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.misc.appdirs import AppDirs

from lcn_dist.version import LOADED_AT

_PACKAGE = Path(__file__).parents[1]
_SETTINGS_MODULE = "lcn_dist.kernels.jit"
"""Its text goes into every kernel, and what it imports goes into none."""
_NUMBA_OPTIONS = ("OPT", "BOUNDSCHECK", "DEBUGINFO_DEFAULT", "LOOP_VECTORIZE", "SLP_VECTORIZE", "USING_SVML")
_CHECKSUM_BYTES = 32
_OUTDATED_SECONDS = 7 * 24 * 3600
"""Until then, another installation that shares the folder may want a kernel of other sources."""


class KernelCache(NullCache):  # type: ignore[misc]
    """What a Numba dispatcher asks before it compiles, and tells afterwards."""

    def __init__(self, function: Any) -> None:
        self._function = function
        self._name = f"{function.__module__}.{function.__name__}".removeprefix("lcn_dist.")

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        for folder in _folders():
            with suppress(Exception):
                file = folder / self._file_name(signature, context.codegen())
                content = file.read_bytes()
                checksum, payload = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
                # Damaged machine code would load, and then crash or miscalculate.
                if checksum == _checksum(file, payload):
                    return CompileResult._rebuild(context, *pickle.loads(payload))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if compiled.library.has_dynamic_globals:
            return  # It holds addresses in this process.
        for folder in _folders():
            with suppress(Exception):
                file = folder / self._file_name(signature, compiled.codegen)
                payload = serialize.dumps(compiled._reduce())
                _write_whole(file, _checksum(file, payload) + payload)
                _delete_outdated(file)
                return

    def _file_name(self, signature: Any, codegen: Any) -> str:
        function = self._function
        sources = _digest_of_sources(function.__module__, Path(function.__code__.co_filename))
        circumstances = (
            (function.__qualname__, function.__code__.co_firstlineno, str(signature)),
            [serialize.dumps(cell.cell_contents) for cell in function.__closure__ or ()],
            (sys.implementation.cache_tag, sys.flags.optimize),
            (numba.__version__, llvmlite.__version__, np.__version__),
            [getattr(config, option, None) for option in _NUMBA_OPTIONS],
            codegen.magic_tuple(),  # The system, the processor and its features.
        )
        return f"{self._name}-{sources}-{_digest(circumstances)}.nbc"


def _folders() -> list[Path]:
    """The places that Numba would use. A read-only installation's kernels are read too."""
    if config.CACHE_DIR:
        return [Path(config.CACHE_DIR, "lcn_dist")]
    users = AppDirs(appname="numba", appauthor=False).user_cache_dir
    return [_PACKAGE / "kernels" / "__pycache__", Path(users, "lcn_dist")]


def _digest(value: object) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()[:16]


def _checksum(file: Path, payload: bytes) -> bytes:
    return hashlib.sha256(file.name.encode() + payload).digest()


def _write_whole(file: Path, content: bytes) -> None:
    file.parent.mkdir(parents=True, exist_ok=True)
    draft = file.with_name(f"{file.name}.{uuid.uuid4().hex[:8]}")
    try:
        draft.write_bytes(content)
        os.replace(draft, file)
    finally:
        draft.unlink(missing_ok=True)


def _delete_outdated(file: Path) -> None:
    name, sources, _ = file.name.rsplit("-", 2)
    for other in file.parent.glob(f"{name}-*"):
        with suppress(OSError):
            if sources not in other.name and time.time() - other.stat().st_mtime > _OUTDATED_SECONDS:
                other.unlink()


@functools.cache
def _digest_of_sources(module: str, file: Path) -> str:
    """Of a module, and of this package's modules that it imports, directly or not."""
    digests: dict[str, str] = {}
    waiting = [(module, file)]
    while waiting:
        module, file = waiting.pop()
        if module not in digests:
            digests[module], imported = _read_module(module, file)
            waiting += imported
    return _digest(sorted(digests.items()))


@functools.cache
def _read_module(module: str, file: Path) -> tuple[str, list[tuple[str, Path]]]:
    source, status = file.read_bytes(), file.stat()
    # An upgrade under a running process must not file the old code under the new sources.
    if any(LOADED_AT < changed <= time.time() for changed in (status.st_mtime, status.st_ctime)):
        raise OSError(f"{file} changed after it may have been imported")
    package = module if file.name == "__init__.py" else module.rpartition(".")[0]
    names = [] if module == _SETTINGS_MODULE else _imported_names(source, package)
    return _digest(source), [(name, found) for name in names if (found := _file_of(name))]


def _imported_names(source: bytes, package: str) -> Iterator[str]:
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            origin = resolve_name("." * node.level + (node.module or ""), package)
            yield from (origin, *(f"{origin}.{alias.name}" for alias in node.names))


def _file_of(module: str) -> Path | None:
    top, *parts = module.split(".")
    if top != _PACKAGE.name:
        return None
    path = _PACKAGE.joinpath(*parts)
    return next((file for file in (path / "__init__.py", path.with_suffix(".py")) if file.is_file()), None)
