"""Making a coarse graph, in which each part is one node.

Each task adds up the edges between parts in some blocks, and leaves them as a run that is sorted by part.
Other tasks then join the runs. This is not a job for `storage.shuffle`, whose senders must know their
receivers: parallel edges add up, so the joining is cut into tasks once the runs show how many are left.
"""

import uuid
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from lcn_dist.fitting.start.partition.graphs import SearchGraph, coarse_block
from lcn_dist.fitting.start.partition.replica import Replica
from lcn_dist.fitting.start.partition.state import PartitionState, StateView
from lcn_dist.kernels.arrays import Indices, Longs
from lcn_dist.kernels.search.contraction import Lists, join_lists, list_crossings
from lcn_dist.runtime.base import spread_ranges
from lcn_dist.runtime.tasks import stop_if_abandoned
from lcn_dist.storage.block_array import BlockArray
from lcn_dist.storage.blocks import ROW_COST, block_cost, offsets_of
from lcn_dist.storage.location import Location
from lcn_dist.storage.row_array import in_chunks
from lcn_dist.storage.spilled_array import SpilledArray

LINK_COPIES = 3
"""A task holds its links as they came, once they are added up, and on their way out."""
_MEMORY_FRACTION = 1 / 3
"""Of what the replica leaves. Its cache and its outbox have most of the rest."""
_LEAST_BLOCK_COST = 2**18


def most_links_of_a_task(links: int) -> int:
    """Larger tasks would make the search the dearest stage of a fit. Too many would each read too little."""
    return max(2**22, links // 64)


class _Run(NamedTuple):
    """Lists that are sorted by owner, and where each coarse block begins among them and among their links."""

    arrays: tuple[SpilledArray, ...]
    first_lists: Longs
    first_links: Longs

    def cut_to(self, blocks: range) -> "_Run":
        bounds = slice(blocks.start, blocks.stop + 1)
        return _Run(self.arrays, self.first_lists[bounds], self.first_links[bounds])

    def read(self) -> Lists:
        bounds = self.first_lists, self.first_lists, self.first_links, self.first_links
        return Lists(
            *(array.read(each[0], each[-1]) for array, each in zip(self.arrays, bounds, strict=True))
        )


class _Join(NamedTuple):
    """Some coarse blocks: their numbers, their first nodes and the end, and where their edges are."""

    blocks: range
    starts: Longs
    runs: list[_Run]


def merge_parts(state: PartitionState) -> SearchGraph:
    """The parts must be numbered without gaps."""
    graph = state.graph
    starts, most_links = state.ask(partial(_block_starts, graph.units.mean_edge))

    folder = None
    if state.scratch and not _fits_in_memory(state, most_links):
        folder = state.scratch / f"coarse-{uuid.uuid4().hex}"
    runs = state.map(partial(_make_run, starts, folder and folder / "runs"), _tasks(state, state.work))

    links = sum(np.diff(run.first_links) for run in runs)
    store = None
    if folder:
        capacity = max(map(graph.block_words, np.diff(starts).tolist(), np.asarray(links).tolist()))
        store = BlockArray(folder, "<u4", len(starts) - 1, capacity)

    # A file is read in whole chunks, so a task takes several blocks' edges from each run at once.
    joins = [
        _Join(blocks, starts[blocks.start : blocks.stop + 1], [run.cut_to(blocks) for run in runs])
        for blocks in _tasks(state, (links + ROW_COST * np.diff(starts)).tolist())
    ]
    del runs
    blocks = [block for of_one_task in state.map(partial(_join_runs, store), joins) for block in of_one_task]
    if folder:
        (folder / "runs").remove()

    link_counts, words = zip(*blocks, strict=True)
    return replace(graph, starts=tuple(starts.tolist()), links=link_counts, source=store or words)


def _link_bytes(state: PartitionState) -> int:
    return 4 * (1 + state.graph.weight_words)


def _fits_in_memory(state: PartitionState, links: int) -> bool:
    """Beside the runs that it is made of, the graph before it, and the tasks."""
    if state.is_small:
        return True
    return state.runtime.in_process and _link_bytes(state) * links <= state.view.spare_bytes // 16


def _tasks(state: PartitionState, links_by_block: list[int]) -> list[range]:
    room = _MEMORY_FRACTION * state.view.spare_bytes / state.runtime.threads
    most_links = min(room / (LINK_COPIES * _link_bytes(state)), most_links_of_a_task(sum(state.work)))
    return spread_ranges(links_by_block, most_links, 1 if state.is_small else state.runtime.slots)


def _block_starts(mean_edge: float, replica: Replica) -> tuple[Longs, int]:
    """Where to cut the coarse graph into blocks, and about how many links cross between parts."""
    count = replica.part_count
    cuts = replica.parts.sums[1 : 2 * count : 2]
    chunks = list(in_chunks(range(count)))

    def costs_of(parts: range) -> Longs:
        most_neighbours = np.minimum(np.ceil(cuts[parts.start : parts.stop] / mean_edge), count)
        return np.asarray(most_neighbours.astype(np.int64) + ROW_COST)

    costs_before = offsets_of(np.array([costs_of(parts).sum() for parts in chunks]))
    cost_of_a_block = max(block_cost(count, int(costs_before[-1]) // 2), _LEAST_BLOCK_COST)

    starts = [np.array([0, count])]
    for parts, before in zip(chunks, costs_before, strict=False):
        block_of_part = (before + offsets_of(costs_of(parts))) // cost_of_a_block
        starts.append(parts.start + np.flatnonzero(np.diff(block_of_part)))
    return np.unique(np.concatenate(starts)), int(replica.parts.totals[1] / mean_edge)


def _make_run(starts: Longs, folder: Location | None, view: StateView, blocks: range) -> _Run:
    graph = view.graph
    replica = view.replica()
    first = graph.starts[blocks.start]

    # The kernel writes each edge before it knows whether to keep it, and so needs one place to spare.
    room = sum(graph.links[blocks.start : blocks.stop]) + 1
    crossings = _new_lists(graph.starts[blocks.stop] - first, room, replica)
    count = 0
    for block in blocks:
        rest = _from(crossings, graph.starts[block] - first, count)
        count += list_crossings(view.read(block), replica.parts.labels, rest)

    joined = _joined(crossings, replica)
    del crossings, rest
    first_lists = np.searchsorted(joined.owners, starts)
    arrays = tuple(SpilledArray.of(array, folder, copy=True) for array in joined)
    return _Run(arrays, first_lists, offsets_of(joined.lengths)[first_lists])


def _join_runs(store: BlockArray | None, view: StateView, join: _Join) -> list[tuple[int, Indices | None]]:
    """Each block's number of links, and its words unless they are in the store."""
    replica = view.replica()
    lists = join.runs[0].read()
    if len(join.runs) > 1:
        lists = Lists(*map(np.concatenate, zip(lists, *(run.read() for run in join.runs[1:]), strict=True)))
        lists = _joined(lists, replica)

    first_lists = np.searchsorted(lists.owners, join.starts)
    first_links = offsets_of(lists.lengths)[first_lists]
    blocks = []
    for number, (first, stop) in enumerate(pairwise(join.starts)):
        stop_if_abandoned()
        listed = slice(*first_lists[number : number + 2])
        lengths = np.zeros(stop - first, np.uint32)
        lengths[lists.owners[listed] - first] = lists.lengths[listed]

        links = slice(*first_links[number : number + 2])
        volumes = replica.parts.sums[2 * first : 2 * stop : 2].copy()
        words = coarse_block(volumes, lists.weights[links], lengths, lists.neighbours[links])
        if store:
            store.write(join.blocks[number], words, sync=False)
        blocks.append((int(lengths.sum()), None if store else words))
    return blocks


def _joined(lists: Lists, replica: Replica) -> Lists:
    """One list for each owner, in order. So the result is the same however the work was cut into runs."""
    rows = np.flatnonzero(lists.lengths).astype(np.uint64)
    keys = lists.owners[rows].astype(np.uint64) << np.uint64(32) | rows
    keys.sort()

    offsets = offsets_of(lists.lengths)
    out = _new_lists(len(rows), int(offsets[-1]), replica)
    stop_of = np.zeros(replica.part_count, np.uint32)
    owners, links = join_lists(lists, offsets, keys.astype(np.uint32), stop_of, out)
    return Lists(out.owners[:owners], out.lengths[:owners], out.neighbours[:links], out.weights[:links])


def _new_lists(lists: int, links: int, replica: Replica) -> Lists:
    owners, lengths = np.empty((2, lists), np.uint32)
    return Lists(owners, lengths, np.empty(links, np.uint32), np.zeros(links, replica.weight_type))


def _from(lists: Lists, first_list: int, first_link: int) -> Lists:
    owners, lengths, neighbours, weights = lists
    return Lists(owners[first_list:], lengths[first_list:], neighbours[first_link:], weights[first_link:])
