"""Making each part one node. The edges between parts are sorted in pieces, and then gathered by part."""

from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lcn_dist.fitting.start.partition.board import Board, View
from lcn_dist.fitting.start.partition.layers import Layer, MergedBlock
from lcn_dist.kernels.arrays import Longs
from lcn_dist.kernels.map_equation import list_crossings
from lcn_dist.kernels.radix import radix_sorted
from lcn_dist.runtime.base import spread_ranges
from lcn_dist.runtime.tasks import stop_if_abandoned
from lcn_dist.storage.blocks import ROW_COST, block_cost
from lcn_dist.storage.location import Location
from lcn_dist.storage.pairs import Keys
from lcn_dist.storage.parcel import Parcel

_LINK_BYTES = 160
"""Four times what sorting takes, since the board and its cache have most of the memory."""
_HALF = np.uint64(32)


class _Piece(NamedTuple):
    """Sorted edges, and where each new block's begin."""

    keys: Parcel
    weights: Parcel
    cuts: Longs


class _Order(NamedTuple):
    """For some of the new blocks: their first nodes and the end, their volumes, and where their edges are."""

    starts: Longs
    volumes: Longs
    pieces: list[_Piece]


def merge_parts(board: Board, parts: int) -> Layer:
    """The parts must be numbered without gaps."""
    volumes, cuts = board.parts.sums[: 2 * parts].reshape(-1, 2).T.astype(np.int64)
    cost = np.minimum(cuts, parts) + ROW_COST
    full = np.cumsum(cost) // max(block_cost(parts, int(cost.sum()) // 2), 2**18)
    starts = np.concatenate([[0], np.flatnonzero(np.diff(full)) + 1, [parts]])
    folder = board.scratch and board.scratch / f"pieces-{board.view.name}"
    pieces = board.map(partial(_sort_piece, starts, folder), _tasks(board, board.work))
    # A file is read in whole chunks, so a task takes several blocks' edges from each piece at once.
    sizes = sum((np.diff(piece.cuts) for piece in pieces), ROW_COST * np.diff(starts)).tolist()
    orders = [
        _Order(
            starts[group.start : group.stop + 1],
            volumes[starts[group.start] : starts[group.stop]],
            [piece._replace(cuts=piece.cuts[group.start : group.stop + 1]) for piece in pieces],
        )
        for group in _tasks(board, sizes)
    ]
    blocks = [block for made in board.map(partial(_gather, board.scratch), orders) for block in made]
    if folder:
        folder.remove()
    links = tuple(block.neighbours.length for block in blocks)
    return Layer(tuple(starts.tolist()), links, tuple(blocks), board.layer.counter)


def _tasks(board: Board, links: list[int]) -> list[range]:
    return spread_ranges(links, board.runtime.task_budget / _LINK_BYTES, board.runtime.slots)


def _summed(keys: Keys, weights: NDArray[np.uint64]) -> tuple[Keys, NDArray[np.uint64]]:
    if not len(keys):
        return keys, weights
    keys, weights = radix_sorted(keys, weights)
    firsts = np.flatnonzero(np.append(True, keys[1:] != keys[:-1]))
    return keys[firsts], np.add.reduceat(weights, firsts)


def _sort_piece(starts: Longs, folder: Location | None, view: View, blocks: range) -> _Piece:
    labels, count = view.parts().labels, 0
    keys, weights = np.empty((2, sum(view.layer.links[blocks.start : blocks.stop]) + 1), np.uint64)
    for block in blocks:
        count += list_crossings(view.read(block), labels, keys[count:], weights[count:])
    keys, weights = _summed(keys[:count], weights[:count])
    cuts = np.searchsorted(keys, starts.astype(np.uint64) << _HALF)
    return _Piece(Parcel.of(keys, folder), Parcel.of(weights.astype(view.layer.counter), folder), cuts)


def _gather(folder: Location | None, view: View, order: _Order) -> list[MergedBlock]:
    def by_block(parcel: Parcel, cuts: Longs) -> list[NDArray[Any]]:
        return np.split(parcel.read(int(cuts[0]), int(cuts[-1])), cuts[1:-1] - cuts[0])

    key_slices = [by_block(piece.keys, piece.cuts) for piece in order.pieces]
    weight_slices = [by_block(piece.weights, piece.cuts) for piece in order.pieces]
    blocks, base = [], order.starts[0]
    for block, (first, stop) in enumerate(pairwise(order.starts)):
        stop_if_abandoned()
        keys, weights = _summed(
            np.concatenate([slices[block] for slices in key_slices]),
            np.concatenate([slices[block] for slices in weight_slices]).astype(np.uint64),
        )
        lengths = np.diff(np.searchsorted(keys, np.arange(first, stop + 1, dtype=np.uint64) << _HALF))
        volumes = order.volumes[first - base : stop - base]
        arrays = lengths, keys.astype(np.uint32), weights.astype(view.layer.counter), volumes
        blocks.append(MergedBlock(*(Parcel.of(array, folder) for array in arrays)))
    return blocks
