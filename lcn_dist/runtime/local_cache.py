"""Arrays that a process would otherwise make again and again: in memory, or else in a temporary file."""

import mmap
import shutil
import tempfile
import threading
from collections import Counter
from collections.abc import Callable, Hashable
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lcn_dist.units import MiB

Arrays = tuple[NDArray[Any], ...]

_MISSES_BEFORE_SPILLING = 2
"""A short query meets each block once or twice, and should not pay for writing it."""
_SPARE_DISK = 1024 * MiB
_ALIGNMENT = 64


class _Spilled(NamedTuple):
    position: int
    size: int
    arrays: list[tuple[np.dtype[Any], int, int]]
    """Each one's type, length and offset from `position`."""


class LocalCache:
    """What does not fit in `budget` bytes is spilled to a file with no name, which goes with the process.

    Spilled arrays are mapped, so a reader pays only for the pages that it touches, and gives them back by
    dropping the arrays. If the disk is short of room, arrays are simply made again. Threads may share it.
    """

    def __init__(self, budget: int) -> None:
        self._free_bytes = budget
        self._held: dict[Hashable, Arrays] = {}
        self._spilled: dict[Hashable, _Spilled] = {}
        self._misses: Counter[Hashable] = Counter()
        self._file: IO[bytes] | None = None
        self._file_size = 0
        self._lock = threading.Lock()
        self._making: dict[Hashable, threading.Lock] = {}

    def __del__(self) -> None:
        if self._file:
            self._file.close()

    def reserve(self, size: int) -> bool:
        """Take this much of the budget for good, if it is free."""
        with self._lock:
            if size > self._free_bytes:
                return False
            self._free_bytes -= size
            return True

    def get(self, key: Hashable, make: Callable[[], Arrays]) -> Arrays:
        """Flat arrays, which the caller must not change."""
        with self._making.setdefault(key, threading.Lock()):
            if key in self._held:
                return self._held[key]
            if key in self._spilled:
                return self._mapped(self._spilled[key])

            arrays = make()
            self._misses[key] += 1
            if self.reserve(sum(array.nbytes for array in arrays)):
                self._held[key] = arrays
            elif self._misses[key] >= _MISSES_BEFORE_SPILLING:
                self._spill(key, arrays)
            return arrays

    def _spill(self, key: Hashable, arrays: Arrays) -> None:
        layout = []
        size = 0
        for array in arrays:
            layout.append((array.dtype, len(array), size))
            size += _rounded_up(array.nbytes + 1, _ALIGNMENT)

        with self._lock:
            position = _rounded_up(self._file_size, mmap.ALLOCATIONGRANULARITY)
            try:
                if shutil.disk_usage(tempfile.gettempdir()).free < size + _SPARE_DISK:
                    return
                self._file = self._file or tempfile.TemporaryFile(prefix="lcn-")  # noqa: SIM115
                for array, (_, _, offset) in zip(arrays, layout, strict=True):
                    self._file.seek(position + offset)
                    self._file.write(np.ascontiguousarray(array).data)
                self._file.truncate(position + size)
                self._file.flush()
            except OSError:
                return
            self._file_size = position + size
            self._spilled[key] = _Spilled(position, size, layout)

    def _mapped(self, spilled: _Spilled) -> Arrays:
        assert self._file
        # A private map, since Numba would compile each kernel a second time for read-only arrays.
        memory = mmap.mmap(
            self._file.fileno(), spilled.size, access=mmap.ACCESS_COPY, offset=spilled.position
        )
        return tuple(np.frombuffer(memory, dtype, length, offset) for dtype, length, offset in spilled.arrays)


def _rounded_up(size: int, multiple: int) -> int:
    return -(-size // multiple) * multiple
