"""Rounds of moves. A group's nodes all choose at once, so the order of the work changes nothing."""

from functools import cache, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lcn_dist.fitting.start.partition.board import Board, View
from lcn_dist.kernels import map_equation
from lcn_dist.kernels.arrays import Doubles, Indices, Longs
from lcn_dist.kernels.map_equation import Parts


def set_labels(board: Board, labels: Indices) -> NDArray[Any]:
    """Put each node in the part given. Returns each node's volume and its weight into other parts."""
    board.change(_put_labels, labels)
    by_node = np.concatenate(board.map(_exits)).reshape(-1, 2)
    sums = np.zeros((labels.max() + 1, 2), by_node.dtype)
    for column in (0, 1):
        np.add.at(sums[:, column], labels, by_node[:, column])
    board.change(_put_sums, sums.reshape(-1))
    return by_node


def labels_of(board: Board) -> Indices:
    return board.parts.labels[::2].copy()


def play_round(board: Board, salt: np.uint64) -> int:
    """Give every node one chance to move, and return how many did."""
    moved = 0
    for group in range(map_equation.GROUPS):
        all_cuts = int(board.parts.sums[1::2].sum(dtype=np.int64))
        moves = np.concatenate(board.map(partial(_choose, all_cuts, salt, group)))
        if len(moves):
            board.change(_announce, moves.astype(np.uint32))
            board.change(map_equation.make_moves, np.concatenate(board.map(_weigh)))
            moved += len(moves) // 2
    return moved


def _put_labels(parts: Parts, labels: Indices) -> None:
    parts.labels.reshape(-1, 2)[:] = labels[:, None]


def _put_sums(parts: Parts, sums: NDArray[Any]) -> None:
    parts.sums[: len(sums)], parts.sums[len(sums) :] = sums, 0


def _announce(parts: Parts, moves: Indices) -> None:
    parts.labels[1::2][moves[::2]] = moves[1::2]


def _exits(view: View, blocks: range) -> NDArray[Any]:
    labels, starts = view.parts().labels, view.layer.starts
    out = np.empty(2 * (starts[blocks.stop] - starts[blocks.start]), view.layer.counter)
    for block in blocks:
        map_equation.weigh_exits(view.read(block), labels, out[2 * (starts[block] - starts[blocks.start]) :])
    return out


@cache
def _small_terms() -> Doubles:
    return map_equation.entropy_terms(np.arange(2**15))


def _choose(all_cuts: int, salt: np.uint64, group: int, view: View, blocks: range) -> Longs:
    parts, tally, found = view.parts(), map_equation.new_tally(), []
    for nodes in map(view.read, blocks):
        out = np.empty(2 * len(nodes.volumes) + 2, np.int64)
        count = map_equation.choose_moves(nodes, parts, all_cuts, salt, group, _small_terms(), tally, out)
        found.append(out[: 2 * count].copy())
    return np.concatenate(found)


def _weigh(view: View, blocks: range) -> Longs:
    labels, starts, found = view.parts().labels, view.layer.starts, [np.empty(0, np.int64)]
    for block in blocks:
        own = labels[2 * starts[block] : 2 * starts[block + 1]]
        if moving := int((own[::2] != own[1::2]).sum()):
            found.append(np.empty(4 * moving, np.int64))
            map_equation.weigh_moves(view.read(block), labels, found[-1])
    return np.concatenate(found)
