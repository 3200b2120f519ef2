"""How a level's sweeps use memory: their panels, threads and caches, worked out before any sweep."""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NoReturn

from lcn_dist import tuning
from lcn_dist.errors import InputError
from lcn_dist.fitting.footprint import Footprint
from lcn_dist.runtime.base import (
    MOST_FAN_IN,
    PROCESS_BYTES,
    Runtime,
    balanced_ranges,
    limit_for,
    packed_ranges,
)
from lcn_dist.storage.remote import CLIENT_BYTES, WINDOW_BYTES, WINDOW_COPIES
from lcn_dist.units import format_bytes

_THREADS_FRACTION = 0.35
"""Of a process's budget, the most that its threads' own buffers take."""


@dataclass(frozen=True)
class Plan:
    """`panels` is their number when every row is at its widest, and fixes `panel_bytes`. A sweep uses as few
    panels of that size as its rows need, so the result depends on `panels` and on nothing else here."""

    footprint: Footprint
    panels: int
    panel_bytes: int
    threads: int
    room: int
    """Bytes of a process for the panel, a group's carried sums, and caches."""
    in_process: bool
    most_held: int
    """Bytes of p and of links that a process may keep from sweep to sweep, while its rows are lean."""
    cache_bytes: int
    """The same beside any task that is not a sweep's."""
    task_bytes: int
    """What another task can have if the panel goes, and some of what is kept."""
    peak_bytes: int
    store_bytes: int
    """Of the peak, what an object store's client and one thread's transfers take."""
    fan_in: int
    """How many tasks' column sums a process may combine at once."""

    @property
    def whole_bytes(self) -> int:
        """The largest p that is one panel."""
        return self.panel_bytes * _panels_kept_whole(self.footprint, self.panels)

    def panel_ranges(self, entries: Sequence[int]) -> list[range]:
        sizes = self.footprint.packed(entries)
        if sum(sizes) <= self.whole_bytes:
            return [range(len(sizes))]

        fewest = packed_ranges(sizes, self.panel_bytes)
        even = balanced_ranges(sizes, len(fewest))
        if self.footprint.largest(entries, even) <= self.panel_bytes:
            return even
        return fewest

    def assignments(self, workers: int) -> list[range]:
        """Blocks with an equal part of the edges for each worker. They are the same in every sweep."""
        return balanced_ranges(self.footprint.work, max(workers, 1))

    def groups(
        self, entries: Sequence[int], panels: list[range], candidates: int, assignments: list[range]
    ) -> list[list[range]]:
        """Each assignment, cut into groups of blocks that fit beside a panel."""
        if len(panels) == 1:
            return [[assignment] for assignment in assignments]

        carried = self.footprint.carried(entries, candidates)
        room = self.room - self.footprint.largest(entries, panels)
        return [packed_ranges(carried, room, assignment) for assignment in assignments]

    def holding_bytes(self, entries: Sequence[int], used: int) -> int:
        """What a process may keep while a sweep's panel and group take `used` bytes."""
        transit = 0 if self.in_process else self.footprint.in_transit(entries)
        return max(min(self.room - used - transit, self.most_held), 0)


def make_plan(
    footprint: Footprint, runtime: Runtime, panels: int | None = None, remote: bool = False
) -> Plan:
    """Refuses what cannot fit. A `remote` store costs threads and caches, but never changes the panels."""
    budget = runtime.budget
    fan_in = _fan_in(footprint, budget)
    fixed = footprint.per_process + (fan_in - 2) * footprint.result_bytes

    layout = _Panels.of(footprint, panels or _choose_panels(footprint, budget, fixed))
    needed = fixed + max(layout.each + layout.per_streaming_thread, layout.whole + footprint.per_thread)
    if needed > budget:
        _refuse(footprint, runtime, panels, needed)

    if remote:
        fixed += CLIENT_BYTES
    transfer = _transfer_bytes(footprint) if remote else 0
    threads = min(_affordable_threads(layout, budget, fixed, transfer), runtime.threads)
    fixed += threads * (footprint.per_thread + transfer)

    transit = 0 if runtime.in_process else footprint.in_transit(footprint.most_entries)
    available = budget - fixed
    working = _working_bytes(layout, available)
    most_held = _most_held(layout, available, transit)

    # A process takes no more than it is likely to need, so that its plan is close to its real peak. Rows
    # that turn out wider still fit in the panel, and only leave less room for the caches.
    room = available
    cache_bytes = 0
    if layout.count == 1:
        likely = sum(footprint.packed(footprint.likely_entries)) + most_held
        room = min(available, max(likely, working) + transit)
        cache_bytes = most_held

    task_bytes = min(working, room // 2)
    return Plan(
        footprint=footprint,
        panels=layout.count,
        panel_bytes=layout.each,
        threads=threads,
        room=room,
        in_process=runtime.in_process,
        most_held=most_held,
        cache_bytes=cache_bytes,
        task_bytes=task_bytes,
        peak_bytes=PROCESS_BYTES + fixed + max(min(working + most_held + transit, room), working),
        store_bytes=CLIENT_BYTES + transfer if remote else 0,
        fan_in=fan_in,
    )


@dataclass(frozen=True)
class _Panels:
    """With every row at its widest. All but `count` are bytes."""

    footprint: Footprint
    count: int
    each: int
    whole: int
    """The largest p that is kept as one."""
    per_streaming_thread: int
    """With several panels, each thread also carries the sums of a block."""

    @classmethod
    def of(cls, footprint: Footprint, count: int) -> "_Panels":
        sizes = footprint.packed(footprint.most_entries)
        count = min(count, len(sizes))
        each = _capacity(sizes, count)
        carried = footprint.largest_carried if count > 1 else 0
        whole = each * _panels_kept_whole(footprint, count)
        return cls(footprint, count, each, whole, footprint.per_thread + carried)


def _panels_kept_whole(footprint: Footprint, panels: int) -> int:
    """Sparse rows are seldom at their widest. A p that fits in the room of a panel and its group is kept
    whole, which saves reading it once for each group."""
    return 2 if footprint.settings.sparse and panels > tuning.FEW_PANELS else 1


def _capacity(sizes: Sequence[int], panels: int) -> int:
    """The smallest panel size with which the blocks need no more than this many panels."""
    if panels == 1:
        return sum(sizes)

    def is_enough(size: int) -> bool:
        return len(packed_ranges(sizes, size)) <= panels

    candidates = range(max(sizes), sum(sizes) + 1)
    return candidates[bisect_left(candidates, True, key=is_enough)]


def _choose_panels(footprint: Footprint, budget: int, fixed: int) -> int:
    """It looks at one thread only, so that the number of threads never changes the result."""
    sizes = footprint.packed(footprint.most_entries)
    free = budget - fixed - footprint.per_thread
    if sum(sizes) <= min(tuning.WHOLE_P_FRACTION * budget, free):
        return 1

    fraction = tuning.SPARSE_PANEL_FRACTION if footprint.settings.sparse else tuning.DENSE_PANEL_FRACTION
    size = min(fraction * budget, free - footprint.largest_carried)
    count = len(packed_ranges(sizes, size))

    size = min(size, free / _panels_kept_whole(footprint, count))
    return len(packed_ranges(sizes, size))


def _fan_in(footprint: Footprint, budget: int) -> int:
    further_results = int(tuning.COMBINING_FRACTION * budget) // (footprint.result_bytes or 1)
    return min(2 + further_results, MOST_FAN_IN)


def _transfer_bytes(footprint: Footprint) -> int:
    """A thread's copies of a block on its way to or from an object store."""
    block_bytes = max(*footprint.stored(footprint.most_entries), *footprint.links)
    return WINDOW_COPIES * min(block_bytes, WINDOW_BYTES)


def _affordable_threads(layout: _Panels, budget: int, fixed: int, transfer: int) -> int:
    per_thread = layout.footprint.per_thread + transfer
    most = min(
        (budget - fixed - layout.each) // (layout.per_streaming_thread + transfer),
        (budget - fixed - layout.whole) // per_thread,
        int(_THREADS_FRACTION * budget) // per_thread,
        len(layout.footprint.rows),
    )
    return max(most, 1)


def _working_bytes(layout: _Panels, available: int) -> int:
    """The panel, and with several the group that they stream past."""
    if layout.count == 1:
        return layout.whole

    footprint = layout.footprint
    group = min(available - layout.each, sum(footprint.most_carried))
    return max(layout.each + max(group, footprint.largest_carried), layout.whole)


def _most_held(layout: _Panels, available: int, transit: int) -> int:
    footprint = layout.footprint
    entries = footprint.most_entries
    if layout.count == 1:
        entries = footprint.likely_entries
        available -= layout.each + transit

    everything = footprint.generations_held * sum(footprint.stored(entries)) + sum(footprint.links)
    return max(min(everything, available), 0)


def _refuse(footprint: Footprint, runtime: Runtime, panels: int | None, needed: int) -> NoReturn:
    if panels and panels < len(footprint.links):
        changes = "raise --panels or leave it out"
    elif footprint.settings.sparse:
        changes = "lower -k, --width or --smooth-width"
    else:
        changes = "lower -k, or use --method fast"
    raise InputError(
        f"This fit needs {format_bytes(limit_for(needed))} of memory in each process, and the limit is "
        f"{format_bytes(runtime.memory_limit)}. Give it more memory (--memory-limit), or {changes}."
    )
