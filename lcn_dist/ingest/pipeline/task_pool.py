"""An import's tasks: sized to the memory limit, and cut at samples of what they sort."""

import math
import threading
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lcn_dist.ingest.pipeline.spill import HeldSpill, Spill
from lcn_dist.runtime.base import Item, Result, Runtime, balanced_ranges
from lcn_dist.runtime.tasks import stop_if_abandoned
from lcn_dist.storage.location import Location
from lcn_dist.units import MiB

LEAST_TASK_BYTES = 48 * MiB
MOST_TASK_BYTES = 320 * MiB
"""Larger pieces sort no faster."""
MOST_HELD_BYTES = 192 * MiB
_LEAST_BYTES_WORTH_A_TASK = 16 * MiB


class TaskPool:
    """`task_bytes` is what one task may spend, and `slots` is how many run at once."""

    def __init__(self, folder: Location, runtime: Runtime) -> None:
        self.runtime = runtime
        self.spill: Spill
        if runtime.in_process:
            held_bytes = min(runtime.budget // 5, MOST_HELD_BYTES)
            self.spill = HeldSpill(folder, held_bytes)

            # Many threads with little memory: some stay idle, because tiny tasks would drown in overhead.
            budget = runtime.budget - held_bytes
            self.slots = min(runtime.threads, max(budget // LEAST_TASK_BYTES, 1))
            task_bytes = budget // self.slots
        else:
            self.spill = Spill(folder)
            task_bytes = runtime.task_budget
            self.slots = runtime.slots
        self.task_bytes = min(task_bytes, MOST_TASK_BYTES)

    def map(self, task: Callable[[Item], Result], items: Sequence[Item], stage: str = "") -> list[Result]:
        if self.runtime.in_process and self.slots < self.runtime.threads:
            task = partial(_in_a_slot, threading.Semaphore(self.slots), task)
        return self.runtime.map(task, items, stage)

    def tasks_for(self, work_bytes: float) -> int:
        """Enough tasks for each to fit in memory, and to keep every slot busy if there is much to do."""
        needed = int(work_bytes // self.task_bytes) + 1
        in_whole_waves = math.ceil(needed / self.slots) * self.slots
        worthwhile = int(work_bytes // _LEAST_BYTES_WORTH_A_TASK)
        return min(in_whole_waves, max(needed, worthwhile))

    def groups(self, costs: Sequence[float]) -> list[range]:
        """Runs of consecutive items for tasks that handle one item at a time."""
        return balanced_ranges(costs, 4 * self.slots)


def _in_a_slot(slots: threading.Semaphore, task: Callable[[Item], Result], item: Item) -> Result:
    with slots:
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
