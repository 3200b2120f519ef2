"""How a fit uses memory: its panels, threads and caches, worked out before any sweep."""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from lcn_dist.errors import InputError
from lcn_dist.fitting.footprint import Footprint
from lcn_dist.runtime.base import PROCESS_BYTES, Runtime, balanced_ranges, limit_for, packed_ranges
from lcn_dist.storage.location import Location
from lcn_dist.storage.remote import CLIENT_BYTES, WINDOW_BYTES, WINDOW_COPIES
from lcn_dist.units import format_bytes

_WHOLE_SHARE = 0.6
"""p is one panel if, at its widest, it takes no more than this share of a process's budget."""
_SPARSE_PANEL_SHARE, _DENSE_PANEL_SHARE = 0.45, 0.2
"""Sparse rows pay for every panel that they visit. Dense rows gain more from room for larger groups."""
_THREADS_SHARE = 0.35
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
    in_memory: bool
    """Whether p stays in this process between checkpoints."""
    cache_bytes: int
    peak_bytes: int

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

    def tasks(
        self, entries: Sequence[int], panels: list[range], candidates: int, workers: int
    ) -> list[range]:
        """An equal share of the edges for each worker, cut into groups of blocks that fit beside a panel."""
        carried, room = self.footprint.carried(entries, candidates), self.group_bytes(entries, panels)
        shares = balanced_ranges(self.footprint.work, workers)
        if len(panels) == 1:
            return shares
        return [group for share in shares for group in packed_ranges(carried, room, share)]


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
    budget, fixed = runtime.budget, footprint.per_process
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
    copies = footprint.copies_in_memory
    in_memory = runtime.in_process and count == 1 and copies * panel_bytes + sum(footprint.links) <= room
    resident = panel_bytes * (copies if in_memory else 1)
    cache_bytes = min(max(room - resident, 0), sum(footprint.links)) if count == 1 else 0
    group = max(min(room - resident, sum(footprint.most_carried)), footprint.largest_carried)
    used = max(resident + (cache_bytes if count == 1 else group), whole_bytes)
    return Plan(
        footprint,
        count,
        panel_bytes,
        threads,
        room,
        in_memory,
        cache_bytes,
        PROCESS_BYTES + budget - room + used,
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


def require_disk(footprint: Footprint, run: Location) -> None:
    free = run.free_bytes()
    if free is not None and footprint.least_disk > free:
        raise InputError(
            f"This fit needs at least {format_bytes(footprint.least_disk)} of disk, and {format_bytes(free)} "
            f"is free at {run}. Free some space, choose another output, or lower -k."
        )


def describe_plan(plan: Plan, runtime: Runtime) -> dict[str, Any]:
    """Upper bounds: sparse rows are counted at their widest."""
    footprint, entries = plan.footprint, plan.footprint.most_entries
    panels, stored = plan.panel_ranges(entries), sum(footprint.stored(entries))
    tasks = len(plan.tasks(entries, panels, footprint.most_candidates, runtime.workers))
    passes = tasks + (len(panels) > 1)
    cached = plan.cache_bytes >= sum(footprint.links) / runtime.workers
    return {
        "blocks": len(entries),
        "panels": plan.panels,
        "workers": runtime.workers,
        "threads": plan.threads,
        "tasks_per_sweep": tasks,
        "memory_limit_bytes": runtime.memory_limit,
        "peak_memory_bytes": plan.peak_bytes,
        "disk_bytes": footprint.most_disk,
        "bytes_read_per_sweep": 0
        if plan.in_memory
        else passes * stored + (0 if cached else sum(footprint.links)),
        "bytes_written_per_sweep": stored,
    }
