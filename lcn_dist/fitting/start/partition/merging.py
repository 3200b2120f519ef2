"""Making each part one node. The edges between parts are sorted in pieces, and then gathered by part."""

from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lcn_dist.fitting.start.partition.board import Board, View
from lcn_dist.fitting.start.partition.layers import Layer, MergedBlock
from lcn_dist.kernels.arrays import Longs
from lcn_dist.kernels.map_equation import list_crossings
from lcn_dist.kernels.radix import radix_sorted
from lcn_dist.runtime.base import packed_ranges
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


def merge_parts(board: Board, parts: int) -> Layer:
    """The parts must be numbered without gaps."""
    volumes, cuts = board.parts.sums[: 2 * parts].reshape(-1, 2).T.astype(np.int64)
    cost = np.minimum(cuts, parts) + ROW_COST
    full = np.cumsum(cost) // max(block_cost(parts, int(cost.sum()) // 2), 2**18)
    starts = np.concatenate([[0], np.flatnonzero(np.diff(full)) + 1, [parts]])
    folder = board.scratch and board.scratch / f"pieces-{board.view.name}"
    room = min(
        board.runtime.task_budget / _LINK_BYTES, sum(board.work) / board.runtime.slots + max(board.work)
    )
    pieces = board.map(partial(_sort_piece, starts, folder), packed_ranges(board.work, room))
    orders = [
        (
            int(first),
            volumes[first:stop],
            [(piece.keys, piece.weights, *piece.cuts[block : block + 2].tolist()) for piece in pieces],
        )
        for block, (first, stop) in enumerate(pairwise(starts))
    ]
    blocks = board.map(partial(_gather_block, board.scratch), orders)
    if folder:
        folder.remove()
    links = tuple(block.neighbours.length for block in blocks)
    return Layer(tuple(starts.tolist()), links, tuple(blocks), board.layer.counter)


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


def _gather_block(
    folder: Location | None, _: View, order: tuple[int, Longs, list[tuple[Parcel, Parcel, int, int]]]
) -> MergedBlock:
    first, volumes, slices = order
    keys, weights = _summed(
        np.concatenate([keys.read(start, stop) for keys, _, start, stop in slices]),
        np.concatenate([weights.read(start, stop) for _, weights, start, stop in slices]).astype(np.uint64),
    )
    lengths = np.bincount((keys >> _HALF).astype(np.int64) - first, minlength=len(volumes))
    arrays = lengths, keys.astype(np.uint32), weights.astype(np.int64), volumes
    return MergedBlock(*(Parcel.of(array, folder) for array in arrays))
