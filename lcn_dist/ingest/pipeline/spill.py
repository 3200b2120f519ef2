"""What the stages of an import share: temporary arrays, and tasks sized to the memory limit."""

import threading
from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lcn_dist.errors import LcnError
from lcn_dist.runtime.base import Item, Result, Runtime, balanced_ranges
from lcn_dist.runtime.threads import stop_if_abandoned
from lcn_dist.storage.location import Location
from lcn_dist.units import MiB

LEAST_TASK_BYTES = 48 * MiB
MOST_TASK_BYTES = 320 * MiB
"""Larger pieces sort no faster."""
MOST_HELD_BYTES = 192 * MiB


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
        file = self.folder / name
        try:
            if file.is_local:
                with open(file.url, "rb") as stream:
                    stream.seek(start)
                    return stream.readinto(out.data) == out.size
            return file.filesystem()[0].fill(out.data, start)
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
            if fits := size <= self._capacity:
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
        if (held := self._held.get(name)) is None:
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
            base, end = self.offsets[piece], min(stop, self.offsets[piece + 1])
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
        filled += len(spill.read_into(name, out[filled : filled + stop - start], start))
    return out


class TaskPool:
    """`task_bytes` is what one task may spend."""

    def __init__(self, folder: Location, runtime: Runtime) -> None:
        self.runtime = runtime
        held = min(runtime.budget // 5, MOST_HELD_BYTES) if runtime.in_process else 0
        self.spill = HeldSpill(folder, held) if runtime.in_process else Spill(folder)
        budget = runtime.budget - held
        # Many threads with little memory: some stay idle, because tiny tasks would drown in overhead.
        self._threads = min(runtime.threads, max(budget // LEAST_TASK_BYTES, 1))
        self.task_bytes = min(
            budget // self._threads if runtime.in_process else runtime.task_budget, MOST_TASK_BYTES
        )
        self.slots = self._threads if runtime.in_process else runtime.slots

    def map(self, task: Callable[[Item], Result], items: Sequence[Item], stage: str = "") -> list[Result]:
        if not self.runtime.in_process or self._threads == self.runtime.threads:
            return self.runtime.map(task, items, stage)
        return self.runtime.map(partial(_in_turn, threading.Semaphore(self._threads), task), items, stage)

    def tasks_for(self, work_bytes: float) -> int:
        """Enough tasks for each to fit in memory, and to keep every slot busy if there is much to do."""
        needed = int(work_bytes // self.task_bytes) + 1
        return min(-(-needed // self.slots) * self.slots, max(needed, int(work_bytes // (16 * MiB))))

    def groups(self, costs: Sequence[float]) -> list[range]:
        """Runs of consecutive items for tasks that handle one item at a time."""
        return balanced_ranges(costs, 4 * self.slots)


def _in_turn(turns: threading.Semaphore, task: Callable[[Item], Result], item: Item) -> Result:
    with turns:
        stop_if_abandoned()
        return task(item)


def sample_places(length: int, wanted: int, seed: int) -> NDArray[np.int64]:
    """Evenly spread places, shifted at random so that similar arrays do not all offer the same values."""
    count = min(length, wanted)
    places = (np.arange(count) + np.random.default_rng(seed).random(count)) * (length / max(count, 1))
    return np.minimum(places.astype(np.int64), length - 1)


def even_cuts(weights: NDArray[Any], parts: int) -> NDArray[np.intp]:
    """Where to cut sorted samples into parts of about equal weight."""
    totals = np.cumsum(weights)
    return np.asarray(np.searchsorted(totals, np.arange(1, parts) * (totals[-1] / parts)))
