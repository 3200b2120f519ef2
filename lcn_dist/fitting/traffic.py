"""The bytes that a sweep after the first will move, as if no two of a task's links led to the same row."""

from typing import NamedTuple

from lcn_dist.fitting.plan import Plan


class Traffic(NamedTuple):
    """Upper bounds: sparse rows are counted at their widest."""

    tasks: int
    read: int
    """From the store."""
    written: int
    received: int
    """From other workers."""
    scattered: int
    """Through shuffle files, which are also counted as read and as written."""


def predict_traffic(plan: Plan, workers: int) -> Traffic:
    footprint = plan.footprint
    entries = footprint.most_entries
    sizes = footprint.stored(entries)
    p_bytes = sum(sizes)

    panels = plan.panel_ranges(entries)
    assignments = plan.assignments(workers)
    by_worker = plan.groups(entries, panels, footprint.most_candidates, assignments)
    groups = [group for own in by_worker for group in own]
    room = _cache_room(plan, panels, groups)

    # A worker keeps its old rows and its new ones, and then its links. Short of room, none can be counted on.
    own_rows = [_total(sizes, assignment) for assignment in assignments]
    own_links = [_total(footprint.links, assignment) for assignment in assignments]
    keeps_rows = 2 * max(own_rows) <= room
    keeps_links = all(2 * rows + links <= room for rows, links in zip(own_rows, own_links, strict=True))

    received = 0
    if len(assignments) > 1 and room:
        request = footprint.starts[-1] // 8 + 2 * len(sizes)  # A bit for each row, and padding.
        for rows, own_groups in zip(own_rows, by_worker, strict=True):
            for group in own_groups:
                received += request + min(footprint.wanted_bytes(entries, [group]), p_bytes - rows)

    read = 0 if keeps_links else sum(footprint.links)
    if not plan.in_process:
        read += len(groups) * footprint.columns_bytes
    if keeps_rows:
        return Traffic(len(groups), read, p_bytes, received, 0)

    is_streamed = len(panels) > 1
    if is_streamed and footprint.scatter_pays(entries, groups, p_bytes):
        scattered = footprint.wanted_bytes(entries, groups)
        read += sum(footprint.links) + 2 * p_bytes + scattered
        return Traffic(len(groups), read, p_bytes + scattered, received, scattered)

    # Each group reads all of p, and with several panels its own rows as well.
    read += (len(groups) + is_streamed) * p_bytes
    return Traffic(len(groups), read, p_bytes, received, 0)


def _cache_room(plan: Plan, panels: list[range], groups: list[range]) -> int:
    footprint = plan.footprint
    entries = footprint.most_entries
    used = footprint.largest(entries, panels)
    if len(panels) > 1:
        carried = footprint.carried(entries, footprint.most_candidates)
        used += max(_total(carried, group) for group in groups)
    return plan.holding_bytes(entries, used)


def _total(sizes: list[int], blocks: range) -> int:
    return sum(sizes[blocks.start : blocks.stop])
