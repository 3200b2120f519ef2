"""A graph store from edges that are already node numbers, as a simulator makes them."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lcn_dist.errors import InputError
from lcn_dist.ingest.pipeline.assembly import assemble
from lcn_dist.ingest.pipeline.destination import writing
from lcn_dist.ingest.pipeline.measures import Measures, Measuring
from lcn_dist.ingest.pipeline.numbering import Numbering, RowNames
from lcn_dist.ingest.pipeline.sorting import SortedRun, merge_runs, write_run
from lcn_dist.ingest.pipeline.spill import Spill
from lcn_dist.runtime.base import Runtime, balanced_ranges
from lcn_dist.runtime.threads import stop_if_abandoned
from lcn_dist.storage.graph import GraphKind, GraphStore, sizes_of
from lcn_dist.storage.location import Location
from lcn_dist.units import format_bytes

EdgePart = Callable[[], Iterable[NDArray[Any]]]

_DISK_BYTES_PER_EDGE = 24
"""Two keys in the runs, and two neighbours in the merged ranges."""


def build_graph(
    parts: Sequence[EdgePart],
    nodes: int | tuple[int, int],
    out: Location,
    runtime: Runtime,
    *,
    expected_edges: int,
    summary: dict[str, Any],
    overwrite: bool = False,
    kind: GraphKind = "undirected",
) -> GraphStore:
    """Each part yields M x 2 arrays of node numbers (the same every time). Loops and repeats are dropped.

    For a two-mode graph, `nodes` has the sizes of both sides, and each column counts its own side from 0.
    """
    sizes = nodes if isinstance(nodes, tuple) else (nodes,)
    if len(sizes) != 1 + (kind == "two_mode"):
        raise ValueError(f"a graph of the kind {kind} cannot have {nodes} nodes")
    names = Numbering.of(kind, [RowNames(size) for size in sizes], "Ask for fewer")
    needed = _DISK_BYTES_PER_EDGE * expected_edges + 12 * names.rows
    with writing(out, runtime, overwrite) as output:
        if (free := out.free_bytes()) is not None and needed > free:
            raise InputError(
                f"Writing {expected_edges:,} edges needs about {format_bytes(needed)} of disk, and {out} has "
                f"{format_bytes(free)} free. Free some space, or ask for a smaller graph."
            )
        work = output.work
        measuring = Measuring()
        edge_bytes = 2 * measuring.key_bytes
        spans = balanced_ranges([1] * len(parts), work.tasks_for(edge_bytes * expected_edges * 1.1))
        items = list(enumerate(parts[span.start : span.stop] for span in spans))
        task = partial(_write_runs, work.spill, names, work.task_bytes // edge_bytes)
        runs = [run for group in work.map(task, items, "Drawing edges") for run in group]
        if not any(run.length for run in runs):
            raise InputError("The graph has no edges. Ask for more nodes or a higher degree.")
        merged = merge_runs(work, runs, measuring)
        assembly = assemble(work, names, merged, measuring)
        edges = sum(piece.length for piece in merged) // 2
        return output.finish(assembly, summary | sizes_of(kind, sizes, edges))


def _write_runs(
    spill: Spill, names: Numbering, capacity: int, item: tuple[int, Sequence[EdgePart]]
) -> list[SortedRun]:
    number, parts = item
    runs: list[SortedRun] = []
    buffer, filled = np.empty((2, capacity), np.uint32), 0

    def flush() -> None:
        sources, targets = buffer[:, :filled]
        key = f"{number}.{len(runs)}"
        runs.append(write_run(spill, key, names.kind, names.second_side, sources, targets, Measures()))

    for edges in (edges for part in parts for edges in part()):
        stop_if_abandoned()
        for ends, side in zip(edges.T, (names.sides[0], names.sides[-1]), strict=False):
            if len(ends) and not 0 <= ends.min() <= ends.max() < side.count:
                raise ValueError(f"node numbers from {ends.min()} to {ends.max()} among {side.count} nodes")
        while len(edges):
            taken, edges = edges[: capacity - filled], edges[capacity - filled :]
            buffer[:, filled : filled + len(taken)] = taken.T
            filled += len(taken)
            if filled == capacity:
                flush()
                filled = 0
    if filled:
        flush()
    return runs
