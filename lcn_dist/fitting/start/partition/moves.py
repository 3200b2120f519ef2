"""Rounds of moves. A group's nodes all choose at once, so the order of the work changes nothing.

`Parts` interleaves its numbers for the kernels. Even places of `labels` have a node's part, and odd places
the part that it is moving to. Even places of `sums` have a part's volume, and odd places its cut.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lcn_dist import tuning
from lcn_dist.fitting.start.partition.state import PartitionState, StateView
from lcn_dist.kernels import map_equation
from lcn_dist.kernels.arrays import Doubles, Indices, Longs
from lcn_dist.kernels.map_equation import Parts, Rule

Veto = Callable[[PartitionState, Longs], Longs]
"""Given a row of (node, part) for each move that a group has chosen, it returns those that may be made."""


def set_labels(state: PartitionState, labels: Indices) -> NDArray[Any]:
    """Put each node in the part given. Returns each node's volume and its weight into other parts."""
    state.apply(_put_labels, labels)
    by_node = np.concatenate(state.map_blocks(_weigh_exits)).reshape(-1, 2)

    by_part = np.zeros((labels.max() + 1, 2), by_node.dtype)
    for column in (0, 1):
        np.add.at(by_part[:, column], labels, by_node[:, column])
    state.apply(_put_sums, by_part.reshape(-1))
    return by_node


def close_gaps(state: PartitionState) -> tuple[Indices, Indices]:
    """Number the parts without gaps, which needs no edge. Returns the nodes' parts, and the old numbers."""
    labels = state.labels()
    is_used = np.zeros(len(labels), np.bool_)
    is_used[labels] = True
    old_numbers = np.flatnonzero(is_used).astype(np.uint32)

    labels = renumbered(labels)
    state.apply(_put_labels, labels)
    state.apply(_put_sums, state.parts.sums.reshape(-1, 2)[old_numbers].reshape(-1))
    return labels, old_numbers


def renumbered(labels: Indices) -> Indices:
    """The same parts in the same order, numbered without gaps."""
    is_used = np.zeros(int(labels.max()) + 1, np.bool_)
    is_used[labels] = True
    new_number = np.cumsum(is_used, dtype=np.uint32) - np.uint32(1)
    return np.asarray(new_number[labels])


def has_edges(state: PartitionState) -> NDArray[np.bool_]:
    return np.concatenate(state.map_blocks(_has_edges))


def play_round(state: PartitionState, rule: Rule, salt: np.uint64, veto: Veto | None = None) -> int:
    """Give every node one chance to move, and return how many did. `salt` draws the groups."""
    moved = 0
    for group in range(tuning.MOVING_GROUPS):
        all_cuts = int(state.parts.sums[1::2].sum(dtype=np.int64))
        moves = np.concatenate(state.map_blocks(partial(_choose_moves, rule, all_cuts, salt, group)))
        if veto:
            moves = veto(state, moves.reshape(-1, 2)).reshape(-1)
        if not len(moves):
            continue

        # What a move does to the cuts depends on where the node's neighbours are going. So all moves are
        # announced, then weighed, and only then made.
        state.apply(_announce_moves, moves.astype(np.uint32))
        weighed = np.concatenate(state.map_blocks(_weigh_moves))
        state.apply(map_equation.make_moves, weighed)
        moved += len(moves) // 2
    return moved


# Changes, which every process applies to its replica.


def _put_labels(parts: Parts, labels: Indices) -> None:
    parts.labels.reshape(-1, 2)[:] = labels[:, None]


def _put_sums(parts: Parts, sums: NDArray[Any]) -> None:
    parts.sums[: len(sums)] = sums
    parts.sums[len(sums) :] = 0


def _announce_moves(parts: Parts, moves: Indices) -> None:
    nodes, destinations = moves.reshape(-1, 2).T
    parts.labels[1::2][nodes] = destinations


# Tasks, each of which goes through the edges of some blocks.


def _has_edges(view: StateView, blocks: range) -> NDArray[np.bool_]:
    return np.concatenate([view.read(block).volumes > 0 for block in blocks])


def _weigh_exits(view: StateView, blocks: range) -> NDArray[Any]:
    """Two numbers for each node: its volume, and its weight into other parts."""
    labels = view.parts().labels
    starts = view.graph.starts
    first = starts[blocks.start]

    out = np.empty(2 * (starts[blocks.stop] - first), view.graph.weight_type)
    for block in blocks:
        map_equation.weigh_exits(view.read(block), labels, out[2 * (starts[block] - first) :])
    return out


def _choose_moves(
    rule: Rule, all_cuts: int, salt: np.uint64, group: int, view: StateView, blocks: range
) -> Longs:
    """Two numbers for each node of the group that wants to move: the node, and its new part."""
    parts = view.parts()
    table = map_equation.new_weight_table()

    moves = []
    for block in blocks:
        nodes = view.read(block)
        out = np.empty(2 * len(nodes.volumes) + 2, np.int64)
        count = map_equation.choose_moves(
            nodes, parts, rule, all_cuts, salt, group, _small_terms(), table, out
        )
        moves.append(out[: 2 * count].copy())
    return np.concatenate(moves)


def _weigh_moves(view: StateView, blocks: range) -> Longs:
    """Four numbers for each moving node, as `make_moves` takes them."""
    labels = view.parts().labels
    starts = view.graph.starts

    weighed = [np.empty(0, np.int64)]
    for block in blocks:
        own = labels[2 * starts[block] : 2 * starts[block + 1]]
        moving = np.count_nonzero(own[::2] != own[1::2])
        if moving:  # Otherwise the block's edges need not be read.
            out = np.empty(4 * moving, np.int64)
            map_equation.weigh_moves(view.read(block), labels, out)
            weighed.append(out)
    return np.concatenate(weighed)


@cache
def _small_terms() -> Doubles:
    """x log x for small x, which the kernel looks up in less time than a logarithm takes."""
    return map_equation.entropy_terms(np.arange(2**15))
