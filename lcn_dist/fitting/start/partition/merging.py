"""Making a coarse graph, in which each part is one node.

The edges between parts are sorted into runs, and the runs are merged. This is an external sort, and not a
job for `storage.shuffle`, whose senders must know their receivers. Parallel edges add up as they are sorted,
so the merging can be cut into tasks only once the runs show how many are left. A key has one part in each
of its halves.
"""

from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lcn_dist.fitting.start.partition.graphs import CoarseBlock, SearchGraph
from lcn_dist.fitting.start.partition.state import PartitionState, StateView
from lcn_dist.kernels.arrays import Longs
from lcn_dist.kernels.map_equation import list_crossings
from lcn_dist.kernels.radix import radix_sorted
from lcn_dist.runtime.base import spread_ranges
from lcn_dist.runtime.tasks import stop_if_abandoned
from lcn_dist.storage.blocks import ROW_COST, block_cost
from lcn_dist.storage.location import Location
from lcn_dist.storage.pairs import Keys
from lcn_dist.storage.spilled_array import SpilledArray

_LINK_BYTES = 160
"""Four times what sorting takes, since the partition state and its cache have most of the memory."""
MOST_LINKS_OF_A_TASK = 2**22
"""Where memory is ample, larger tasks would make the search the dearest stage of a fit."""
_LEAST_BLOCK_COST = 2**18
"""Each block has four arrays to write and to read, which is not worth it for fewer links."""


class _SortedRun(NamedTuple):
    """Edges between parts, and where those of each coarse block begin."""

    keys: SpilledArray
    weights: SpilledArray
    cuts: Longs


class _Merge(NamedTuple):
    """For some coarse blocks: their first nodes and the end, their volumes, and where their edges are."""

    starts: Longs
    volumes: Longs
    runs: list[_SortedRun]


def merge_parts(state: PartitionState, part_count: int) -> SearchGraph:
    """The parts must be numbered without gaps."""
    volumes, cuts = state.volumes_and_cuts(part_count).T
    starts = _block_starts(np.ceil(cuts / state.graph.units.mean_edge).astype(np.int64))

    folder = state.scratch and state.scratch / f"runs-{state.view.name}"
    runs = state.map(partial(_sort_run, starts, folder), _tasks(state, state.work))

    # A file is read in whole chunks, so a task takes several blocks' edges from each run at once.
    work = sum((np.diff(run.cuts) for run in runs), ROW_COST * np.diff(starts))
    merges = [_merge_of(blocks, starts, volumes, runs) for blocks in _tasks(state, work.tolist())]
    merged = state.map(partial(_merge_runs, state.scratch), merges)
    if folder:
        folder.remove()

    blocks = tuple(block for of_one_task in merged for block in of_one_task)
    links = tuple(block.neighbours.length for block in blocks)
    return SearchGraph(tuple(starts.tolist()), links, blocks, state.graph.weight_type, state.graph.units)


def _block_starts(cuts: Longs) -> Longs:
    """Where to cut the coarse graph into blocks, given the number of edges in each part's cut."""
    part_count = len(cuts)
    most_neighbours = np.minimum(cuts, part_count)
    costs = most_neighbours + ROW_COST
    cost_of_a_block = max(block_cost(part_count, int(costs.sum()) // 2), _LEAST_BLOCK_COST)

    block_of_part = np.cumsum(costs) // cost_of_a_block
    return np.concatenate([[0], np.flatnonzero(np.diff(block_of_part)) + 1, [part_count]])


def _tasks(state: PartitionState, links_by_block: list[int]) -> list[range]:
    most_links = min(state.runtime.task_budget / _LINK_BYTES, MOST_LINKS_OF_A_TASK)
    return spread_ranges(links_by_block, most_links, state.runtime.slots)


def _merge_of(blocks: range, starts: Longs, volumes: Longs, runs: list[_SortedRun]) -> _Merge:
    bounds = slice(blocks.start, blocks.stop + 1)
    return _Merge(
        starts=starts[bounds],
        volumes=volumes[starts[blocks.start] : starts[blocks.stop]],
        runs=[run._replace(cuts=run.cuts[bounds]) for run in runs],
    )


def _sort_run(starts: Longs, folder: Location | None, view: StateView, blocks: range) -> _SortedRun:
    labels = view.parts().labels

    # The kernel writes each edge before it knows whether to keep it, and so needs one place to spare.
    room = sum(view.graph.links[blocks.start : blocks.stop]) + 1
    keys, weights = np.empty((2, room), np.uint64)
    count = 0
    for block in blocks:
        count += list_crossings(view.read(block), labels, keys[count:], weights[count:])

    keys, weights = _summed(keys[:count], weights[:count])
    return _SortedRun(
        keys=SpilledArray.of(keys, folder),
        weights=SpilledArray.of(weights.astype(view.graph.weight_type), folder),
        cuts=_first_edges(keys, starts),
    )


def _merge_runs(folder: Location | None, view: StateView, merge: _Merge) -> list[CoarseBlock]:
    keys_by_run = [_read_by_block(run.keys, run.cuts) for run in merge.runs]
    weights_by_run = [_read_by_block(run.weights, run.cuts) for run in merge.runs]
    volumes = np.split(merge.volumes, merge.starts[1:-1] - merge.starts[0])

    blocks = []
    for block, (first, stop) in enumerate(pairwise(merge.starts)):
        stop_if_abandoned()
        keys = np.concatenate([by_block[block] for by_block in keys_by_run])
        weights = np.concatenate([by_block[block] for by_block in weights_by_run])
        if len(merge.runs) > 1:  # A single run is sorted and summed already.
            keys, weights = _summed(keys, weights.astype(np.uint64))

        lengths = np.diff(_first_edges(keys, np.arange(first, stop + 1)))
        coarse = CoarseBlock(
            lengths=SpilledArray.of(lengths, folder),
            neighbours=SpilledArray.of(keys.astype(np.uint32), folder),
            weights=SpilledArray.of(weights.astype(view.graph.weight_type), folder),
            volumes=SpilledArray.of(volumes[block], folder),
        )
        blocks.append(coarse)
    return blocks


def _read_by_block(array: SpilledArray, cuts: Longs) -> list[NDArray[Any]]:
    values = array.read(int(cuts[0]), int(cuts[-1]))
    return np.split(values, cuts[1:-1] - cuts[0])


def _first_edges(keys: Keys, parts: Longs) -> Longs:
    """Where each part's edges begin among sorted keys."""
    return np.searchsorted(keys, parts.astype(np.uint64) << np.uint64(32))


def _summed(keys: Keys, weights: NDArray[np.uint64]) -> tuple[Keys, NDArray[np.uint64]]:
    """The distinct keys in order, each with the sum of its weights."""
    if not len(keys):
        return keys, weights
    keys, weights = radix_sorted(keys, weights)
    firsts = np.flatnonzero(np.append(True, keys[1:] != keys[:-1]))
    return keys[firsts], np.add.reduceat(weights, firsts)
