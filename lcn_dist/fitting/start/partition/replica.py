"""One process's copy of each node's part and each part's sums, and the changes that all copies go through."""

import threading
from collections.abc import Callable

import numpy as np

from lcn_dist import tuning
from lcn_dist.fitting.start.partition.graphs import SearchGraph
from lcn_dist.fitting.start.partition.labels import Start
from lcn_dist.fitting.start.partition.mail import Mail, Outbox
from lcn_dist.kernels.arrays import Longs
from lcn_dist.kernels.marks import Ranks, are_marked, mark, no_marks, write_ranks
from lcn_dist.kernels.search import sums
from lcn_dist.kernels.search.arrays import MOVE, Nodes, Parts
from lcn_dist.storage.row_array import Values, in_chunks


def replica_bytes(nodes: int, weight_bytes: int) -> int:
    """Each node has a label, and a part with two sums. Its marks and its origin add under two bytes."""
    return nodes * (4 + 2 * weight_bytes + 2)


class Replica:
    def __init__(self, graph: SearchGraph) -> None:
        nodes = graph.nodes
        self.weight_type = graph.weight_type
        most_parts = nodes + 1  # One more gathers the nodes without edges.
        self.parts = Parts(
            labels=np.zeros(nodes, np.uint32),
            sums=np.zeros(2 * most_parts, graph.weight_type),
            totals=np.zeros(2, graph.weight_type),
            moved_lately=no_marks(nodes),
            moved_in_round=no_marks(nodes),
            moved_in_turn=no_marks(nodes),
            origins=np.zeros(nodes // tuning.TURNS + 1, np.uint32),
        )
        self.part_count = 0
        """Every label is below this."""
        self.fences: Longs = np.empty(0, np.int64)
        """Once gaps have been closed, the rule's in the new numbers."""
        self.spare_members: Longs | None = None
        """How many nodes each part may lose, if that is limited."""

        self.changes_applied = 0
        self.outbox: Outbox = {}
        self.blocks: dict[int, Nodes] = {}
        self.cached_bytes = 0
        self.lock = threading.Lock()


Change = Callable[[Replica], None]


def begin_with(labels: Start, replica: Replica) -> None:
    """Nothing is left of earlier changes. The sums are 0 until they are amended."""
    parts = replica.parts
    parts.sums[: 2 * replica.part_count] = 0
    for array in (parts.totals, parts.moved_lately, parts.moved_in_round, parts.moved_in_turn):
        array.fill(0)
    replica.spare_members = None
    replica.part_count = labels.parts
    labels.read_into(parts.labels)


def recall_movers(has_moved: Values, replica: Replica) -> None:
    """Those of the round before, when a search is resumed."""
    for nodes in in_chunks(range(has_moved.length)):
        movers = nodes.start + np.flatnonzero(has_moved.read(nodes.start, nodes.stop))
        mark(movers.astype(np.uint32), replica.parts.moved_lately)


def protect(least_members: Values, replica: Replica) -> None:
    labels = replica.parts.labels
    replica.spare_members = -least_members.read().astype(np.int64)
    np.add.at(replica.spare_members, labels, 1)


def deliver(mail: Mail, replica: Replica) -> None:
    parts = replica.parts
    may_be_left = _parts_that_may_be_left(mail, replica)

    parts.moved_in_turn.fill(0)
    for moves, amendments in mail.read(replica.weight_type):
        if replica.spare_members is not None:
            by_move = moves.reshape(-1, MOVE)
            by_move = by_move[may_be_left[parts.labels[by_move[:, 0]]]]
            np.subtract.at(replica.spare_members, parts.labels[by_move[:, 0]], 1)
            np.add.at(replica.spare_members, by_move[:, 1], 1)
            moves = by_move.reshape(-1)

        sums.make_moves(parts, moves)
        sums.amend(parts.sums, parts.totals, amendments)


def _parts_that_may_be_left(mail: Mail, replica: Replica) -> Longs:
    """Either all nodes that want to may leave a part or none, so that their order changes nothing."""
    if replica.spare_members is None:
        return np.empty(0, np.int64)
    remaining = replica.spare_members.copy()
    for moves, _ in mail.read(replica.weight_type):
        np.subtract.at(remaining, replica.parts.labels[moves[::MOVE]], 1)
    return np.asarray(remaining >= 0)


def end_round(replica: Replica) -> None:
    parts = replica.parts
    parts.moved_lately[:] = parts.moved_in_round
    parts.moved_in_round.fill(0)


def close_gaps(fences: Longs, replica: Replica) -> None:
    """The parts that have nodes keep their order, and are numbered without gaps."""
    parts = replica.parts
    is_used = no_marks(replica.part_count)
    mark(parts.labels, is_used)
    ranks = Ranks.of(is_used)
    write_ranks(*ranks, parts.labels, parts.labels)
    replica.fences = ranks(fences.astype(np.uint32)).astype(np.int64)

    by_part = parts.sums.reshape(-1, 2)
    count = 0
    for old in in_chunks(range(replica.part_count)):
        kept = by_part[old.start : old.stop].compress(are_marked(is_used, old.start, old.stop), axis=0)
        by_part[count : count + len(kept)] = kept
        count += len(kept)
    by_part[count : replica.part_count] = 0
    replica.part_count = count
