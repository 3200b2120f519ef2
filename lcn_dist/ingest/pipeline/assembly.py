"""The last stage: merged ranges are cut into blocks, which are written and fingerprinted."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lcn_dist.ingest.ids import buffers_of, is_text
from lcn_dist.ingest.pipeline.measures import Measuring
from lcn_dist.ingest.pipeline.numbering import Numbering
from lcn_dist.ingest.pipeline.sorting import Merged
from lcn_dist.ingest.pipeline.spill import Pieces, Spill
from lcn_dist.ingest.pipeline.task_pool import TaskPool
from lcn_dist.runtime.threads import stop_if_abandoned
from lcn_dist.storage.blocks import ROW_COST, block_cost, offsets_of
from lcn_dist.storage.graph import GraphStore
from lcn_dist.storage.location import Location
from lcn_dist.storage.names import Names


@dataclass(frozen=True)
class Assembly:
    """The finished graph while it is still in the spill.

    Each row of `bounds` says where a block starts: its first row, neighbour and entry of `degrees`.
    Amounts are divided by `divisor`. With `has_non_edges`, some are 0, and their pairs are stored apart.
    """

    names: Numbering
    neighbours: Pieces
    degrees: Pieces
    bounds: NDArray[np.int64]
    measuring: Measuring
    divisor: int
    has_non_edges: bool

    def read_block(self, spill: Spill, block: int) -> dict[str, NDArray[Any]]:
        rows, neighbours, entries = self.bounds[block : block + 2].T.tolist()
        listed = self.degrees.read(spill, np.uint64, *entries).view(np.uint32)
        # A row that straddles two ranges is listed in both.
        degrees = np.bincount(listed[::2] - rows[0], listed[1::2], rows[1] - rows[0]).astype("<u4")
        arrays = {"degree": degrees, "neighbours": self.neighbours.read(spill, "<u4", *neighbours)}

        measuring = self.measuring
        if measuring.amounts:
            amounts = self._read_amounts(spill, block)
            if measuring.amounts == "counts":
                arrays["counts"] = (amounts // self.divisor).astype("<u4")
            else:
                factor = measuring.unit / measuring.weight_scale / self.divisor
                arrays["weights"] = (amounts * factor).astype("<f4")
        if measuring.has_times:
            arrays["times"] = replace(self.neighbours, folder="times").read(spill, "<f8", *neighbours)
        return _with_non_edges_apart(arrays, amounts > 0) if self.has_non_edges else arrays

    def _read_amounts(self, spill: Spill, block: int) -> NDArray[np.uint64]:
        span = self.bounds[block : block + 2, 1].tolist()
        return replace(self.neighbours, folder="amounts").read(spill, "<u8", *span)

    def count_non_edges(self, spill: Spill, blocks: range) -> list[int]:
        return [int((self._read_amounts(spill, block) == 0).sum()) for block in blocks]

    def read_names(self, spill: Spill, block: int) -> tuple[Any, list[NDArray[Any]]]:
        """The block's first name, and its names as they are stored."""
        names = self.names.read(spill, *self.bounds[block : block + 2, 0].tolist())
        if not is_text(names):
            return int(names[0]), [names]
        offsets, characters = buffers_of(names)
        return names[0].as_py(), [np.diff(offsets).astype("<u4"), characters]


def _with_non_edges_apart(
    arrays: dict[str, NDArray[Any]], is_edge: NDArray[np.bool_]
) -> dict[str, NDArray[Any]]:
    listed = arrays.pop("degree")
    degrees = np.diff(offsets_of(is_edge)[offsets_of(listed)]).astype("<u4")
    return {
        "degree": degrees,
        **{name: values[is_edge] for name, values in arrays.items()},
        "seen_degree": listed - degrees,
        "seen": arrays["neighbours"][~is_edge],
    }


def assemble(
    work: TaskPool, names: Numbering, merged: Sequence[Merged], measuring: Measuring, divisor: int = 1
) -> Assembly:
    neighbours = Pieces.of("neighbours", [piece.length for piece in merged])
    degrees = Pieces.of("degrees", [piece.rows for piece in merged])
    cost = block_cost(names.rows, neighbours.offsets[-1] // 2)
    used = [number for number, piece in enumerate(merged) if piece.length]
    # A range knows how many neighbours precede each row after its own first, up to the next range's first.
    limits = [-1, *(merged[number].first_row for number in used[1:]), names.rows - 1]
    items = [
        (number, merged[number].rows, low + 1, high, neighbours.offsets[number], degrees.offsets[number])
        for number, low, high in zip(used, limits, limits[1:], strict=False)
        if high > low
    ]
    candidates = np.concatenate(
        work.map(partial(_candidate_starts, work.spill, cost, names.second_side), items)
    )
    levels = (candidates[:, 1] + ROW_COST * candidates[:, 0]) // cost
    end = [names.rows, neighbours.offsets[-1], degrees.offsets[-1]]
    starting = (np.diff(levels, prepend=-1) > 0) | (candidates[:, 0] == (names.second_side or 0))
    bounds = np.vstack([candidates[starting], end])
    return Assembly(
        names, neighbours, degrees, bounds, measuring, divisor, any(piece.non_edges for piece in merged)
    )


def _candidate_starts(
    spill: Spill, cost: int, second_side: int | None, item: tuple[int, int, int, int, int, int]
) -> NDArray[np.int64]:
    """Bounds for the first row of a span, and for each later one that starts a block."""
    number, entries, first, last, neighbours_before, entries_before = item
    listed = spill.read(f"degrees/{number}", np.uint32, 0, 2 * entries)
    listed_rows, offsets = listed[::2].astype(np.int64), offsets_of(listed[1::2]) + neighbours_before

    def cost_before(rows: Any) -> Any:
        return offsets[np.searchsorted(listed_rows, rows)] + ROW_COST * rows

    # Bisection, since a span may hold any number of nodes without edges.
    targets = cost * np.arange(cost_before(first) // cost, cost_before(last) // cost + 1)
    low, high = np.full(len(targets), first), np.full(len(targets), last)
    while (low < high).any():
        middle = (low + high) // 2
        reached = cost_before(middle) >= targets
        low, high = np.where(reached, low, middle + 1), np.where(reached, middle, high)
    if second_side and first <= second_side <= last:
        low = np.append(low, second_side)
    low = np.unique(low)
    places = np.searchsorted(listed_rows, low)
    return np.column_stack([low, offsets[places], entries_before + places])


def fingerprint_of(work: TaskPool, assembly: Assembly) -> str:
    return _visit(work, assembly, None, "Comparing with the existing graph")[0]


def write_graph(work: TaskPool, assembly: Assembly, out: Location, summary: dict[str, Any]) -> GraphStore:
    starts, lengths = tuple(assembly.bounds[:, 0].tolist()), tuple(np.diff(assembly.bounds[:, 1]).tolist())
    text_capacity = None
    kind, second_side = assembly.names.kind, assembly.names.second_side
    if any(side.text for side in assembly.names.sides):
        text_capacity = max(work.map(partial(_text_bytes, work.spill, assembly), work.groups(lengths)))

    seen_lengths: tuple[int, ...] = ()
    if assembly.has_non_edges:
        by_group = work.map(partial(assembly.count_non_edges, work.spill), work.groups(lengths))
        seen_lengths = tuple(count for counts in by_group for count in counts)
        lengths = tuple(np.subtract(lengths, seen_lengths).tolist())

    measuring = assembly.measuring
    graph = GraphStore(
        out,
        starts,
        lengths,
        has_counts=measuring.amounts == "counts",
        kind=kind,
        second_side=second_side,
        weight_scale=measuring.weight_scale if measuring.amounts == "weights" else None,
        has_times=measuring.has_times,
        seen_lengths=seen_lengths,
    )
    names = Names(out / "nodes", starts, text_capacity, second_side=second_side, directed=kind == "directed")
    fingerprint, firsts = _visit(work, assembly, (graph, names), "Writing the graph")
    replace(names, firsts=firsts).commit()
    return replace(graph, fingerprint=fingerprint, summary=summary)


def _text_bytes(spill: Spill, assembly: Assembly, blocks: range) -> int:
    stored = (assembly.read_names(spill, block) for block in blocks)
    return max(arrays[1].size if isinstance(first, str) else 0 for first, arrays in stored)


def _visit(
    work: TaskPool, assembly: Assembly, stores: tuple[GraphStore, Names] | None, stage: str
) -> tuple[str, tuple[Any, ...]]:
    """The fingerprint, and each block's first name."""
    groups = work.groups(np.diff(assembly.bounds[:, 1] + ROW_COST * assembly.bounds[:, 0]).tolist())
    results = work.map(partial(_visit_blocks, work.spill, assembly, stores), groups, stage)
    digests, firsts = zip(*(block for group in results for block in group), strict=True)
    names = assembly.names
    sides = b"" if names.kind == "undirected" else f"{names.kind} {names.second_side};".encode()
    return hashlib.sha256(sides + b"".join(digests)).hexdigest()[:32], firsts


def _visit_blocks(
    spill: Spill, assembly: Assembly, stores: tuple[GraphStore, Names] | None, blocks: range
) -> list[tuple[bytes, Any]]:
    results = []
    for block in blocks:
        stop_if_abandoned()
        arrays = assembly.read_block(spill, block)
        first, names = assembly.read_names(spill, block)
        digest = hashlib.sha256()
        for values in (*names, *arrays.values()):
            digest.update(f"{values.dtype.str} {values.size};".encode())
            digest.update(values.data)
        results.append((digest.digest(), first))
        if stores:
            for array, values in zip(stores[1].arrays(isinstance(first, str)), names, strict=True):
                array.write(block, values)
            for name, values in arrays.items():
                stores[0].arrays[name].write(block, values)
    return results
