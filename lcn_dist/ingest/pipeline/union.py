"""A graph store made from two others: an earlier graph less some pairs, and the edges that are added to it.

Their names are merged as those of an import's chunks are, which gives every old row its new one. Their pairs
are then sorted into runs under the new rows, and the rest is as in any import.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from lcn_dist.errors import InputError
from lcn_dist.ingest.amounts import AmountKind
from lcn_dist.ingest.pipeline.assembly import assemble
from lcn_dist.ingest.pipeline.chunks import Chunk, chunk_of_names
from lcn_dist.ingest.pipeline.destination import writing
from lcn_dist.ingest.pipeline.measures import Measuring
from lcn_dist.ingest.pipeline.numbering import Numbering, number_names, places_of
from lcn_dist.ingest.pipeline.sorting import SortedRun, merge_runs, write_run
from lcn_dist.ingest.pipeline.spill import Spill
from lcn_dist.ingest.pipeline.task_pool import TaskPool
from lcn_dist.kernels.arrays import Doubles, Indices
from lcn_dist.runtime.base import Runtime, balanced_ranges
from lcn_dist.runtime.tasks import stop_if_abandoned
from lcn_dist.storage.graph import GraphStore, Neighbours, write_changes
from lcn_dist.storage.location import Location
from lcn_dist.storage.pairs import Keys, key_pairs, pair_keys

_NO_KEYS: Keys = np.empty(0, np.uint64)


@dataclass(frozen=True)
class _Member:
    """One of the two graphs. The spill's `file` has each of its rows' place on its side of the union."""

    graph: GraphStore
    file: str
    removed: Keys


class _Pairs(NamedTuple):
    """Each once. A seen pair has the amount 0."""

    keys: Keys
    amounts: Doubles | None
    times: Doubles | None


def unite_graphs(
    earlier: GraphStore,
    removed: Keys,
    added: GraphStore | None,
    out: Location,
    runtime: Runtime,
    summarise: Callable[[Numbering, int], dict[str, Any]],
) -> GraphStore:
    """`removed` are sorted keys of the earlier graph's rows. `summarise` is given the names and the edges."""
    members = [_Member(earlier, "places/earlier", removed)]
    if added:
        members.append(_Member(added, "places/added", _NO_KEYS))

    with writing(out, runtime, overwrite=True) as output:
        work = output.work
        names = _number(work, members)
        measuring = _measuring(work, [member.graph for member in members])
        runs = [run for member in members for run in _sorted_runs(work, member, names, measuring)]
        merged = merge_runs(work, runs, measuring) if any(run.length for run in runs) else []

        edges = sum(piece.length - piece.non_edges for piece in merged) // 2
        if not edges:
            raise InputError("--remove takes away every edge. Leave some.")
        write_changes(out, _changes(work.spill, members, names))
        return output.finish(assemble(work, names, merged, measuring), summarise(names, edges))


def _number(work: TaskPool, members: Sequence[_Member]) -> Numbering:
    """It also writes each member's file."""
    kind = members[0].graph.kind
    named_sides = range(2 if kind == "two_mode" else 1)
    blocks = [
        (number, side, block)
        for number, member in enumerate(members)
        for side in named_sides
        for block in member.graph.names.sides[side].blocks
    ]
    graphs = [member.graph for member in members]
    chunks = work.map(partial(_chunk, work.spill, graphs, len(named_sides)), blocks, "Reading the names")
    names, chunks, ranks = number_names(work, chunks, kind)

    for number, member in enumerate(members):
        places = [
            places_of(work.spill, chunks[chunk], side, ranks[side][chunk])
            for chunk, (owner, side, _) in enumerate(blocks)
            if owner == number
        ]
        work.spill.write(member.file, *places * (2 if kind == "directed" else 1))
    return names


def _chunk(spill: Spill, graphs: list[GraphStore], sides: int, item: tuple[int, int, int]) -> Chunk:
    number, side, block = item
    return chunk_of_names(spill, f"{number}.{block}", graphs[number].names.read(block), side, sides)


def _measuring(work: TaskPool, graphs: Sequence[GraphStore]) -> Measuring:
    first = graphs[0]
    amounts: AmountKind | None = "counts" if first.has_counts else "weights" if first.has_amounts else None
    largest = 0.0
    for graph in graphs if amounts == "weights" else ():
        largest = max(largest, *work.map(partial(_largest_weight, graph), work.groups(graph.lengths)))
    return Measuring.of(amounts, first.has_times, largest, pairs=len(graphs))


def _largest_weight(graph: GraphStore, blocks: range) -> float:
    return max(float(graph.read_weights(block).max(initial=0)) for block in blocks)


def _sorted_runs(work: TaskPool, member: _Member, names: Numbering, measuring: Measuring) -> list[SortedRun]:
    graph = member.graph
    blocks = graph.names.sides[0].blocks
    costs = [graph.lengths[block] + sum(graph.seen_lengths[block : block + 1]) + 1 for block in blocks]

    # A pair is taken from its lower row, and gives two keys. The first blocks have most such pairs.
    tasks = balanced_ranges(costs, work.tasks_for(2 * measuring.key_bytes * sum(costs)))
    items = []
    for some in tasks:
        bounds = np.array([graph.starts[some.start], graph.starts[some.stop]], np.uint64) << np.uint64(32)
        own = member.removed[slice(*np.searchsorted(member.removed, bounds))]
        items.append((replace(member, removed=own), some))
    return work.map(partial(_sort, work.spill, names, measuring), items, "Sorting edges")


def _sort(spill: Spill, names: Numbering, measuring: Measuring, item: tuple[_Member, range]) -> SortedRun:
    member, blocks = item
    parts = [pairs for block in blocks for pairs in _pairs_of(member.graph, block)]
    keys, amounts, times = (
        None if arrays[0] is None else np.concatenate(arrays) for arrays in zip(*parts, strict=True)
    )
    del parts
    assert keys is not None

    measures = measuring.for_sorting(amounts, times)
    if len(member.removed):
        is_kept = ~np.isin(keys, member.removed)
        keys, measures = keys[is_kept], measures.at(is_kept)

    sources, targets = _read_places(spill, member).take(key_pairs(keys).T)
    name = f"{member.file.replace('/', '-')}.{blocks.start}"
    return write_run(spill, name, names.kind, names.second_side, sources, targets, measures)


def _pairs_of(graph: GraphStore, block: int) -> list[_Pairs]:
    stop_if_abandoned()

    def forward(lists: Neighbours) -> tuple[Keys, Any]:
        rows = np.repeat(np.arange(*graph.starts[block : block + 2], dtype=np.uint32), np.diff(lists.offsets))
        is_forward = rows < lists.rows
        return pair_keys(rows[is_forward], lists.rows[is_forward]), is_forward

    keys, is_forward = forward(graph.read_neighbours(block))
    amounts = graph.read_weights(block)[is_forward] if graph.has_amounts else None
    times = graph.read_times(block)[is_forward] if graph.has_times else None
    found = [_Pairs(keys, amounts, times)]

    if graph.seen_lengths:
        seen, _ = forward(graph.read_seen(block))
        found.append(_Pairs(seen, np.zeros(len(seen)), None if times is None else np.full(len(seen), np.inf)))
    return found


def _read_places(spill: Spill, member: _Member) -> Indices:
    return spill.read(member.file, np.uint32, 0, member.graph.nodes)


def _changes(spill: Spill, members: Sequence[_Member], names: Numbering) -> Indices:
    """For each row of the union, the number of its pairs that were added or removed."""

    def new_rows(member: _Member) -> Indices:
        rows = _read_places(spill, member)
        if member.graph.second_side and names.second_side:
            rows[member.graph.second_side :] += np.uint32(names.second_side)
        return rows

    earlier, *others = members
    changes = np.zeros(names.rows, np.uint32)
    np.add.at(changes, new_rows(earlier)[key_pairs(earlier.removed).ravel()], 1)
    for added in others:
        degrees = [added.graph.read_degrees(block) for block in range(added.graph.blocks)]
        changes[new_rows(added)] += np.concatenate(degrees)
    return changes
