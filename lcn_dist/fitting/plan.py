"""How a fit uses memory: its panels, threads and caches, worked out before any sweep."""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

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

_WHOLE_SHARE = 0.6
"""p is one panel if, at its widest, it takes no more than this share of a process's budget."""
_SPARSE_PANEL_SHARE, _DENSE_PANEL_SHARE = 0.45, 0.2
"""Sparse rows pay for every panel that they visit. Dense rows gain more from room for larger groups."""
_THREADS_SHARE = 0.35
_COMBINING_SHARE = 1 / 16
_FEW_PANELS = 4


def _whole_panels(footprint: Footprint, panels: int) -> int:
    """Sparse rows are seldom at their widest. A p that fits in the room of a panel and its group is kept
    whole, which saves reading it once for each group."""
    return 2 if footprint.settings.sparse and panels > _FEW_PANELS else 1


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
    """The same at their widest, and beside any task that is not a sweep's."""
    task_bytes: int
    """What another task can have if the panel goes, and some of what is kept."""
    peak_bytes: int
    fan_in: int
    """How many tasks' column sums a process may combine at once."""

    @property
    def whole_bytes(self) -> int:
        """The largest p that is one panel."""
        return self.panel_bytes * _whole_panels(self.footprint, self.panels)

    def panel_ranges(self, entries: Sequence[int]) -> list[range]:
        sizes = self.footprint.packed(entries)
        if sum(sizes) <= self.whole_bytes:
            return [range(len(sizes))]
        fewest = packed_ranges(sizes, self.panel_bytes)
        even = balanced_ranges(sizes, len(fewest))
        return even if self.footprint.largest(entries, even) <= self.panel_bytes else fewest

    def group_bytes(self, entries: Sequence[int], panels: list[range]) -> int:
        return self.room - self.footprint.largest(entries, panels)

    def assignments(self, workers: int) -> list[range]:
        """For each worker, a run of blocks with an equal part of the edges. It is the same in every sweep."""
        return balanced_ranges(self.footprint.work, max(workers, 1))

    def groups(
        self, entries: Sequence[int], panels: list[range], candidates: int, assignments: list[range]
    ) -> list[list[range]]:
        """Each assignment, cut into groups of blocks that fit beside a panel."""
        if len(panels) == 1:
            return [[own] for own in assignments]
        carried, room = self.footprint.carried(entries, candidates), self.group_bytes(entries, panels)
        return [packed_ranges(carried, room, own) for own in assignments]

    def holding_bytes(self, entries: Sequence[int], used: int) -> int:
        """What a process may keep while a sweep's panel and group take `used` bytes."""
        transit = 0 if self.in_process else self.footprint.in_transit(entries)
        return max(min(self.room - used - transit, self.most_held), 0)


def _capacity(sizes: Sequence[int], panels: int) -> int:
    """The smallest panel size with which the blocks need no more than this many panels."""
    candidates = range(max(sizes), sum(sizes) + 1)
    if panels == 1:
        return candidates[-1]
    return candidates[
        bisect_left(candidates, True, key=lambda size: len(packed_ranges(sizes, size)) <= panels)
    ]


def _choose_panels(footprint: Footprint, budget: int, fixed: int) -> int:
    sizes = footprint.packed(footprint.most_entries)
    if sum(sizes) <= min(_WHOLE_SHARE * budget, budget - fixed - footprint.per_thread):
        return 1
    share = _SPARSE_PANEL_SHARE if footprint.settings.sparse else _DENSE_PANEL_SHARE
    whole = budget - fixed - footprint.per_thread
    spare = whole - footprint.largest_carried
    panels = len(packed_ranges(sizes, min(share * budget, spare)))
    return len(packed_ranges(sizes, min(share * budget, spare, whole / _whole_panels(footprint, panels))))


def make_plan(
    footprint: Footprint, runtime: Runtime, panels: int | None = None, remote: bool = False
) -> Plan:
    """Refuses what cannot fit. A `remote` store costs threads and caches, but never changes the panels."""
    budget = runtime.budget
    fan_in = min(2 + int(_COMBINING_SHARE * budget) // (footprint.result_bytes or 1), MOST_FAN_IN)
    fixed = footprint.per_process + (fan_in - 2) * footprint.result_bytes
    sizes = footprint.packed(footprint.most_entries)
    count = min(panels or _choose_panels(footprint, budget, fixed), len(sizes))
    panel_bytes = _capacity(sizes, count)
    per_thread = footprint.per_thread + (footprint.largest_carried if count > 1 else 0)
    whole_bytes = panel_bytes * _whole_panels(footprint, count)
    if (needed := fixed + max(panel_bytes + per_thread, whole_bytes + footprint.per_thread)) > budget:
        _refuse(footprint, runtime, panels, needed)
    block_bytes = max(*footprint.stored(footprint.most_entries), *footprint.links)
    transfer = WINDOW_COPIES * min(block_bytes, WINDOW_BYTES) if remote else 0
    spare, own = budget - fixed - (CLIENT_BYTES if remote else 0), footprint.per_thread + transfer
    most = min(
        (spare - panel_bytes) // (per_thread + transfer),
        (spare - whole_bytes) // own,
        int(_THREADS_SHARE * budget) // own,
    )
    threads = min(max(most, 1), runtime.threads, len(sizes))
    room = spare - threads * own
    transit = 0 if runtime.in_process else footprint.in_transit(footprint.most_entries)
    everything = footprint.generations_held * sum(footprint.stored(footprint.most_entries)) + sum(
        footprint.links
    )
    most_held = max(min(everything, room - (panel_bytes + transit if count == 1 else 0)), 0)
    group = max(min(room - panel_bytes, sum(footprint.most_carried)), footprint.largest_carried)
    working = max(panel_bytes + (group if count > 1 else 0), whole_bytes)
    peak_bytes = PROCESS_BYTES + budget - room + max(min(working + most_held + transit, room), working)
    cache_bytes = most_held if count == 1 else 0
    return Plan(
        footprint,
        count,
        panel_bytes,
        threads,
        room,
        runtime.in_process,
        most_held,
        cache_bytes,
        min(working, room // 2),
        peak_bytes,
        fan_in,
    )


def _refuse(footprint: Footprint, runtime: Runtime, panels: int | None, needed: int) -> None:
    settings = footprint.settings
    changes = "lower -k, --width or --smooth-width" if settings.sparse else "lower -k, or use --method fast"
    if panels and panels < len(footprint.links):
        changes = "raise --panels or leave it out"
    raise InputError(
        f"This fit needs {format_bytes(limit_for(needed))} of memory in each process, and the limit is "
        f"{format_bytes(runtime.memory_limit)}. Give it more memory (--memory-limit), or {changes}."
    )


def describe_plan(plan: Plan, runtime: Runtime) -> dict[str, Any]:
    """Upper bounds: sparse rows are counted at their widest."""
    footprint, entries = plan.footprint, plan.footprint.most_entries
    traffic = predict_traffic(plan, entries, footprint.most_candidates, runtime.workers)
    return {
        "blocks": len(entries),
        "panels": plan.panels,
        "workers": runtime.workers,
        "threads": plan.threads,
        "tasks_per_sweep": traffic.tasks,
        "memory_limit_bytes": runtime.memory_limit,
        "bytes_read_per_sweep": traffic.read,
        "bytes_written_per_sweep": sum(footprint.stored(entries)) + traffic.scattered,
        "bytes_received_per_sweep": traffic.received,
    }


class Traffic(NamedTuple):
    tasks: int
    read: int
    received: int
    scattered: int


def predict_traffic(plan: Plan, entries: Sequence[int], candidates: int, workers: int) -> Traffic:
    """Of a sweep after the first, as if no two of a task's links led to the same row."""
    footprint, panels, assignments = plan.footprint, plan.panel_ranges(entries), plan.assignments(workers)
    by_assignment = plan.groups(entries, panels, candidates, assignments)
    groups = [group for own in by_assignment for group in own]
    sizes, links, streamed = footprint.stored(entries), sum(footprint.links), len(panels) > 1
    carried = footprint.carried(entries, candidates)
    used = footprint.largest(entries, panels) + streamed * max(sum(carried[g.start : g.stop]) for g in groups)
    room, size = plan.holding_bytes(entries, used), sum(sizes)
    # A worker holds its old rows and its new ones, and then its links. Short of room, none can be counted on.
    owned = [sum(sizes[own.start : own.stop]) for own in assignments]
    held = 2 * max(owned) <= room
    cached = all(
        2 * own + sum(footprint.links[s.start : s.stop]) <= room
        for own, s in zip(owned, assignments, strict=True)
    )
    read = (0 if cached else links) + (0 if plan.in_process else len(groups) * footprint.columns_bytes)
    received = sum(
        min(footprint.wanted_bytes(entries, [group]), size - own) + footprint.starts[-1] // 8 + 2 * len(sizes)
        for own, own_groups in zip(owned, by_assignment, strict=True)
        for group in own_groups
        if len(assignments) > 1 and room
    )
    if held:
        return Traffic(len(groups), read, received, 0)
    if streamed and footprint.scatter_pays(entries, groups, size):
        scattered = footprint.wanted_bytes(entries, groups)
        return Traffic(len(groups), read + links + 2 * size + scattered, received, scattered)
    return Traffic(len(groups), read + (len(groups) + streamed) * size, received, 0)
