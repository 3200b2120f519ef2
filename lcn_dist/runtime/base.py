"""What every place that runs tasks offers, and the rules by which work is cut into tasks."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import reduce
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np

from lcn_dist.errors import InputError, LcnError
from lcn_dist.storage.location import Location
from lcn_dist.units import MiB, format_bytes

Item = TypeVar("Item")
Result = TypeVar("Result")

PROCESS_BYTES = 300 * MiB
"""Python, the libraries and the compiler, before any data."""

USABLE_FRACTION = 0.8
"""Dask pauses a worker beyond this fraction of its limit."""

POLL_SECONDS = 0.1
MOST_FAN_IN = 8
"""Results that one task combines."""


class Setback(LcnError):
    """A task's failure from which the driver usually recovers, and so no reason for a worker to log one."""


class Cancelled(Exception):
    """`should_stop` came true before the tasks finished."""


def total_of(
    results: Iterable[Result],
    combine: Callable[[Result, Result], Result],
    then: Callable[[Result], Any] | None,
) -> Any:
    total = reduce(combine, results)
    return then(total) if then else total


def limit_for(budget: float) -> int:
    """The memory limit that leaves `budget` bytes for arrays."""
    return int((budget + PROCESS_BYTES) / USABLE_FRACTION) + 1


class Runtime(ABC):
    """Runs tasks. A task is a picklable function of one item. It may run twice, so it must be repeatable,
    and it should exchange anything large through a store. Whatever it keeps for later tasks belongs with
    the `worker_cache`."""

    in_process: bool
    workers: int
    threads: int
    """Tasks that one process runs at once."""
    memory_limit: int
    """Bytes for one process."""

    def __init__(self) -> None:
        self.should_stop: Callable[[], bool] = lambda: False
        self._peak_bytes: int | None = None
        self._most_parts: int | None = None
        self._fan_in = MOST_FAN_IN

    @property
    def workers_reach_each_other(self) -> bool:
        """If not, all that they exchange has to go through the store or the driver."""
        return True

    @contextmanager
    def planned(self, peak_bytes: int, parts: int, fan_in: int | None = None) -> Iterator[None]:
        """What is known of the tasks within: the most that a process holds, and the most workers of use.

        Without it they are taken to need all of a worker, so that other jobs' caches there are dropped.
        `fan_in` is how many results a process has room to combine, and holds for the job's later tasks too.
        """
        peak_before = self._peak_bytes
        self._peak_bytes = peak_bytes
        self._fan_in = fan_in or self._fan_in
        self._most_parts = max(self._most_parts or 0, parts)
        try:
            yield
        finally:
            self._peak_bytes = peak_before

    def addresses(self) -> list[str]:
        """Of the workers that can take a task now, in a fixed order. Threads have none."""
        return []

    def count_workers(self) -> int:
        """As of now: workers come and go."""
        return max(len(self.addresses()), 1)

    @property
    def slots(self) -> int:
        """Tasks that can run at once, on all workers together."""
        return self.count_workers() * self.threads

    @property
    def budget(self) -> int:
        """Bytes that one process may spend on arrays."""
        budget = int(self.memory_limit * USABLE_FRACTION) - PROCESS_BYTES
        if budget < 16 * MiB:
            raise InputError(
                f"A memory limit of {format_bytes(self.memory_limit)} leaves no room beside Python and its "
                "libraries. Raise --memory-limit to 512MiB or more."
            )
        return budget

    @property
    def task_budget(self) -> int:
        """Bytes that one task may spend while every thread is busy."""
        return self.budget // self.threads

    @abstractmethod
    def map(
        self,
        task: Callable[[Item], Result],
        items: Sequence[Item],
        stage: str = "",
        places: Sequence[str] = (),
    ) -> list[Result]:
        """Results in the order of `items`. A named stage reports its progress.

        `places` has the address that each item would rather run at.
        """

    @abstractmethod
    def reduce(
        self,
        task: Callable[[Item], Result],
        items: Sequence[Item],
        combine: Callable[[Result, Result], Result],
        stage: str = "",
        places: Sequence[str] = (),
        then: Callable[[Result], Any] | None = None,
    ) -> Any:
        """The results of one or more tasks, combined where they were made, in no fixed order.

        `combine` must not change its arguments. If there is a `then`, the total goes through it on a worker
        too, so that only what it returns comes back.
        """

    @abstractmethod
    def on_every_worker(self, function: Callable[[], Any]) -> None:
        """Housekeeping, done as far as the workers can still be reached."""

    @abstractmethod
    def require_visible(self, file: Location, remedy: str = "") -> None:
        """Name any worker that cannot see this existing file."""


def balanced_ranges(costs: Sequence[float], parts: int) -> list[range]:
    """At most `parts` runs of consecutive indices, of about equal cost."""
    cost = np.asarray(costs, np.float64) + 1e-9  # Even an index that costs nothing must fall in some run.

    # An index goes to the run in which the middle of its cost lies.
    middles = np.cumsum(cost) - cost / 2
    even_cuts = np.linspace(0, cost.sum(), parts + 1)
    cuts = np.unique(np.searchsorted(middles, even_cuts)).tolist()
    return [range(start, stop) for start, stop in pairwise(cuts)]


def packed_ranges(sizes: Sequence[float], capacity: float, within: range | None = None) -> list[range]:
    """The fewest runs of consecutive indices that each fit `capacity`. An oversized index stands alone."""
    if within is None:
        within = range(len(sizes))
    if not within:
        return []

    ranges = []
    start = within.start
    used = 0.0
    for index in within:
        if index > start and used + sizes[index] > capacity:
            ranges.append(range(start, index))
            start = index
            used = 0.0
        used += sizes[index]
    ranges.append(range(start, within.stop))
    return ranges


def spread_ranges(
    sizes: Sequence[float], capacity: float, takers: int, within: range | None = None
) -> list[range]:
    """Runs that each fit `capacity`, and are small enough to spread all of `sizes` over this many takers."""
    # A run can fall short of its capacity by almost one item, which must not cost an extra run.
    even_capacity = sum(sizes) / takers + max(sizes)
    return packed_ranges(sizes, min(capacity, even_capacity), within)
