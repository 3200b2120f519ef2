"""The temporary arrays of an import.

They serve an external sort, and are not a job for `storage.shuffle`, whose senders must know their receivers.
An import learns how its keys are spread only from samples of the sorted runs. So each run is one file, and a
later task reads whichever stretch of it turns out to be its own.
"""

import threading
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lcn_dist.errors import LcnError
from lcn_dist.runtime.tasks import stop_if_abandoned
from lcn_dist.storage.location import Location


class Spill:
    """Arrays by name, as files under a folder that every worker can reach."""

    def __init__(self, folder: Location) -> None:
        self.folder = folder

    def write(self, name: str, *arrays: NDArray[Any]) -> None:
        (self.folder / name).write(np.ascontiguousarray(array).view(np.uint8).data for array in arrays)

    def exists(self, name: str) -> bool:
        return (self.folder / name).exists()

    def remove(self, folder: str) -> None:
        (self.folder / folder).remove()

    def read(self, name: str, dtype: Any, start: int, stop: int) -> NDArray[Any]:
        return self.read_into(name, np.empty(stop - start, dtype), start)

    def read_into(self, name: str, out: NDArray[Any], start: int) -> NDArray[Any]:
        if out.size and not self._fill(name, out.view(np.uint8), start * out.itemsize):
            raise LcnError(
                f"The temporary file {self.folder / name} is missing or truncated. "
                "Let only one import write to a graph at a time, and repeat the command."
            )
        return out

    def _fill(self, name: str, out: NDArray[np.uint8], start: int) -> bool:
        """Whether the file had enough bytes from `start` on."""
        file = self.folder / name
        try:
            if file.is_local:
                with open(file.url, "rb") as stream:
                    stream.seek(start)
                    return stream.readinto(out.data) == out.size
            filesystem, _ = file.filesystem()
            return filesystem.fill(out.data, start)
        except FileNotFoundError:
            return False


class HeldSpill(Spill):
    """For threads of one process: arrays reach the disk only once `capacity` bytes are held."""

    def __init__(self, folder: Location, capacity: int) -> None:
        super().__init__(folder)
        self._capacity = capacity
        self._held: dict[str, NDArray[np.uint8]] = {}
        self._lock = threading.Lock()

    def write(self, name: str, *arrays: NDArray[Any]) -> None:
        size = sum(array.nbytes for array in arrays)
        with self._lock:
            fits = size <= self._capacity
            if fits:
                self._capacity -= size

        if fits:
            data = np.concatenate([np.ascontiguousarray(array).view(np.uint8) for array in arrays])
            with self._lock:
                self._held[name] = data
        else:
            super().write(name, *arrays)

    def exists(self, name: str) -> bool:
        return name in self._held or super().exists(name)

    def remove(self, folder: str) -> None:
        with self._lock:
            for name in [name for name in self._held if name.startswith(f"{folder}/")]:
                self._capacity += self._held.pop(name).size
        super().remove(folder)

    def _fill(self, name: str, out: NDArray[np.uint8], start: int) -> bool:
        held = self._held.get(name)
        if held is None:
            return super()._fill(name, out, start)
        out[:] = held[start : start + out.size]
        return True


@dataclass(frozen=True)
class Pieces:
    """One long array, spilled as the files `folder/0`, `folder/1` and so on."""

    folder: str
    offsets: tuple[int, ...]

    @classmethod
    def of(cls, folder: str, lengths: Sequence[int]) -> "Pieces":
        return cls(folder, tuple(accumulate(lengths, initial=0)))

    def spans(self, start: int, stop: int) -> Iterator[tuple[str, int, int]]:
        """Each file that holds some of these values, and which of its own they are."""
        while start < stop:
            piece = bisect_right(self.offsets, start) - 1
            base = self.offsets[piece]
            end = min(stop, self.offsets[piece + 1])
            yield f"{self.folder}/{piece}", start - base, end - base
            start = end

    def read(self, spill: Spill, dtype: Any, start: int, stop: int) -> NDArray[Any]:
        return gathered(spill, dtype, list(self.spans(start, stop)))


def gathered(spill: Spill, dtype: Any, spans: Sequence[tuple[str, int, int]]) -> NDArray[Any]:
    """Stretches of several files, one after the other."""
    out = np.empty(sum(stop - start for _, start, stop in spans), dtype)
    filled = 0
    for name, start, stop in spans:
        stop_if_abandoned()
        length = stop - start
        spill.read_into(name, out[filled : filled + length], start)
        filled += length
    return out
