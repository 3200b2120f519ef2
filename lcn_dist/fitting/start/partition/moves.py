"""Rounds of moves. The nodes of one turn all choose at once, so the order of the work changes nothing.

A move's effect on the cuts depends on where the node's neighbours are going. Waiting to learn that would
double the steps of a round. So moves are made as if the neighbours stayed, and the next step amends the cuts.
"""

from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lcn_dist import tuning
from lcn_dist.fitting.start.partition import replica
from lcn_dist.fitting.start.partition.labels import Labels, Start
from lcn_dist.fitting.start.partition.mail import News, Post, Receipt, Sender
from lcn_dist.fitting.start.partition.state import PartitionState, StateView
from lcn_dist.kernels.arrays import Doubles, Indices, Longs
from lcn_dist.kernels.marks import marked
from lcn_dist.kernels.search import choosing, sums
from lcn_dist.kernels.search.arrays import AMENDMENT, MOVE, Nodes, Parts, Rule
from lcn_dist.kernels.search.choosing import Turn
from lcn_dist.storage.location import Location
from lcn_dist.storage.row_array import Pieces, Values
from lcn_dist.storage.spilled_array import SpilledArray


class Settled(NamedTuple):
    """Parts that are numbered without gaps."""

    labels: Labels
    sums: Values
    """Each part's volume and then its cut."""
    fences: Longs
    """The rule's, in the new numbers."""

    @property
    def parts(self) -> int:
        return self.labels.parts

    def read_sums(self) -> Longs:
        """A row for each part."""
        return self.sums.read().reshape(-1, 2).astype(np.int64)


def set_labels(state: PartitionState, labels: Start) -> None:
    state.begin(partial(replica.begin_with, labels))
    state.exchange(partial(_weigh, None, False))


def set_labels_and_weigh(state: PartitionState, labels: Labels) -> Values:
    """Returns each node's weight into its own part, with the edges within the node."""
    state.begin(partial(replica.begin_with, labels))
    by_task = state.exchange(partial(_weigh, state.folder, True))
    return Pieces([piece for pieces in by_task for piece in pieces])


def read_sums(state: PartitionState) -> Longs:
    """A row for each part, with its volume and its cut."""
    return state.ask(_sums_in).reshape(-1, 2).astype(np.int64)


def close_gaps(state: PartitionState, fences: Longs) -> Settled:
    state.apply(partial(replica.close_gaps, fences))
    labels, sums, new_fences = zip(*state.map_blocks(partial(_leave_share, state.folder)), strict=True)

    parts = Pieces(sums).length // 2
    return Settled(
        Labels(state.graph.nodes, parts, (Pieces(labels),), state.folder), Pieces(sums), new_fences[0]
    )


def play_round(state: PartitionState, rule: Rule, salt: np.uint64, visits_all: bool) -> int:
    """Give the nodes one turn each, and return how many moved. `salt` draws the turns."""
    moved = in_last_turn = 0
    for number in range(tuning.TURNS):
        in_last_turn = sum(state.exchange(partial(_take_turn, rule, Turn(salt, number, visits_all))))
        moved += in_last_turn

    if in_last_turn:  # A round ends with exact sums, so that a search can go on from its labels alone.
        state.exchange(partial(_take_turn, rule, None))
    state.apply(replica.end_round)
    return moved


# Tasks


def _take_turn(
    rule: Rule, turn: Turn | None, post: Post, view: StateView, blocks: range
) -> tuple[Receipt, int]:
    """Amend the turn before, and choose the moves of this one if there is one. Returns their number too."""
    own = view.replica()
    sender = Sender(post, own.outbox)
    table = choosing.new_weight_table(0, own.weight_type)

    moved = 0
    for block in blocks:
        movers = marked(own.parts.moved_in_turn, *view.graph.starts[block : block + 2])
        if turn is None and not len(movers):
            continue
        nodes = view.read(block)

        moves = np.empty(choosing.room_for_moves(nodes), own.weight_type)
        count = 0
        if turn is not None:
            table = choosing.with_room_for(nodes.most_degree, table)
            count = choosing.choose_moves(nodes, own.parts, rule, turn, _small_terms(), table, moves)
        sender.add(block, News(moves[: MOVE * count], _amendments(nodes, own.parts, movers)))
        moved += count
    return sender.finish(), moved


def _amendments(nodes: Nodes, parts: Parts, movers: Indices) -> NDArray[Any]:
    out = np.empty(2 * AMENDMENT * len(movers), parts.sums.dtype)
    if not len(movers):
        return out
    met = np.empty(len(nodes.neighbours) + 1, np.int64)
    return out[: AMENDMENT * sums.list_amendments(nodes, parts, movers, met, out)]


def _weigh(
    folder: Location | None, keeps_inside: bool, post: Post, view: StateView, blocks: range
) -> tuple[Receipt, list[SpilledArray]]:
    own = view.replica()
    sender = Sender(post, own.outbox)
    no_moves = np.empty(0, own.weight_type)

    # Where parts are fewer than these nodes, their sums are the shorter news.
    has_few_parts = own.part_count < view.graph.starts[blocks.stop] - view.graph.starts[blocks.start]
    has_few_parts &= 8 * own.part_count < view.graph.nodes
    by_part = np.zeros((own.part_count * has_few_parts, 2), own.weight_type)

    inside = []
    for block in blocks:
        nodes = view.read(block)
        amendments = np.empty(AMENDMENT * len(nodes.volumes), own.weight_type)
        sums.weigh_nodes(nodes, own.parts.labels, amendments)
        if has_few_parts:
            sums.amend(by_part.reshape(-1), np.zeros(2, own.weight_type), amendments)
        else:
            sender.add(block, News(no_moves, amendments))
        if keeps_inside:
            inside.append(amendments[1::AMENDMENT] - amendments[2::AMENDMENT])

    if has_few_parts:
        used = np.flatnonzero(by_part[:, 0]).astype(own.weight_type)
        sender.add(blocks.start, News(no_moves, np.column_stack([used, by_part[used]]).reshape(-1)))
    return sender.finish(), [SpilledArray.of(np.concatenate(inside), folder)] if inside else []


def _sums_in(own: replica.Replica) -> NDArray[Any]:
    return own.parts.sums[: 2 * own.part_count].copy()


def _leave_share(
    folder: Location | None, view: StateView, blocks: range
) -> tuple[SpilledArray, SpilledArray, Longs]:
    """The labels of these blocks, the sums of as large a share of the parts, and the fences."""
    own = view.replica()
    start = view.graph.starts[blocks.start]
    stop = view.graph.starts[blocks.stop]
    first_part, last_part = (node * own.part_count // view.graph.nodes for node in (start, stop))

    shares = own.parts.labels[start:stop], own.parts.sums[2 * first_part : 2 * last_part]
    labels, sums = (SpilledArray.of(share, folder, copy=True) for share in shares)
    return labels, sums, own.fences


@cache
def _small_terms() -> Doubles:
    """x log x for small x, which the kernel looks up in less time than a logarithm takes."""
    return choosing.entropy_terms(np.arange(2**15))
