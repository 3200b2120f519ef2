"""One community for each node: a partition, as most other tools expect."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from lcn_dist.analysis.communities.members import Members, Memberships
from lcn_dist.analysis.communities.overlaps import NONE
from lcn_dist.analysis.statistics.blockwise import in_waves
from lcn_dist.core.training_graph import TrainingGraph
from lcn_dist.kernels.arrays import Longs
from lcn_dist.runtime.base import Runtime
from lcn_dist.storage.blocks import offsets_of

Labels = NDArray[np.int32]
"""Each row's community, or `NONE`."""


class MainCommunities(NamedTuple):
    labels: Labels
    """Both rows of a directed graph's node have the same."""
    speaks: NDArray[np.bool_]
    """One row of each node: in a directed graph, the one that chose the community."""


def harden(memberships: Memberships, training: TrainingGraph) -> None:
    """Leave each node in its main community alone."""
    main = main_communities(memberships, training, training.graph.names.directed)
    for block, labels in enumerate(np.split(main.labels, memberships.starts[1:-1])):
        memberships.replace(block, _only_in(labels, memberships.read(block)))
    memberships.listed_rows = main.speaks


def main_communities(
    memberships: Memberships, training: TrainingGraph | None, directed: bool
) -> MainCommunities:
    """Each node is where it has most connections. Given the graph, one in none follows its neighbours."""
    labels = np.full(memberships.starts[-1], NONE, np.int32)
    evidence = np.full(len(labels), -1, np.float32)
    for start, members in zip(memberships.starts, memberships, strict=False):
        rows = members.rows
        best = largest_of_each(rows, members.connections)
        labels[start + rows[best]] = members.channel[best]
        evidence[start + rows[best]] = members.connections[best]

    speaks = np.ones(len(labels), np.bool_)
    if directed:
        sending, receiving = evidence.reshape(2, -1)
        speaks = np.concatenate([sending >= receiving, sending < receiving])
        labels[~speaks] = NONE
        share_between_sides(labels)

    # A community may have lost all members but one to stronger ones.
    nodes = count_labels(labels, memberships.channels) // (1 + directed)
    labels[np.append(nodes == 1, False)[labels]] = NONE

    while training and _follow_neighbours(labels, training, memberships.runtime):
        if directed:
            share_between_sides(labels)
    return MainCommunities(labels, speaks)


def largest_of_each(keys: NDArray[np.integer], values: NDArray[np.number]) -> Longs:
    """For each distinct key, the place of its largest value. Ties go to the earliest."""
    order = np.lexsort((-values, keys))
    is_first = np.diff(keys[order], prepend=NONE) != 0
    return np.asarray(order[is_first])


def count_labels(labels: Labels, communities: int) -> Longs:
    # Unlike bincount, this makes no wider copy of the labels. NONE is counted in the last place.
    counts = np.zeros(communities + 1, np.int64)
    np.add.at(counts, labels, 1)
    return counts[:-1]


def _only_in(labels: Labels, members: Members) -> Members:
    """A block's memberships of the labelled communities. One that was no membership has zeros."""
    is_main = members.channel == labels[members.rows]
    values = np.zeros((2, len(labels)))
    values[:, members.rows[is_main]] = members.p[is_main], members.connections[is_main]

    is_placed = labels != NONE
    return Members(offsets_of(is_placed), labels[is_placed], *values[:, is_placed])


def share_between_sides(labels: Labels) -> None:
    """Give both rows of each directed node one label. The sending row's goes first."""
    sending, receiving = labels.reshape(2, -1)
    np.copyto(sending, receiving, where=sending == NONE)
    receiving[:] = sending


def _follow_neighbours(labels: Labels, training: TrainingGraph, runtime: Runtime) -> bool:
    """Each row without a community takes the commonest among its neighbours. Returns whether any did."""
    starts = training.graph.starts
    blocks = np.flatnonzero(np.minimum.reduceat(labels, starts[:-1]) == NONE).tolist()
    width = int(labels.max()) + 1

    # The moves wait for the end of the pass, so that they do not depend on how the rows fall into blocks.
    moves = []
    for block, links in zip(blocks, in_waves(runtime, training.read, blocks, "Placing nodes"), strict=True):
        is_lost = labels[starts[block] : starts[block + 1]] == NONE
        voters = links.edges[1][np.repeat(is_lost, links.degrees)]
        rows = np.repeat(np.flatnonzero(is_lost), links.degrees[is_lost])

        votes = labels[voters]
        weights = (
            links.weights[np.repeat(is_lost, links.degrees)] if training.weighing else np.ones(len(votes))
        )
        is_valid = votes != NONE
        if is_valid.any():
            places = rows[is_valid], votes[is_valid]
            tally = sp.csr_array(
                (weights[is_valid].astype(np.float64), places), (len(is_lost), width)
            ).tocoo()
            best = largest_of_each(tally.row, tally.data)
            moves.append((starts[block] + tally.row[best].astype(np.int64), tally.col[best]))

    for rows, communities in moves:
        labels[rows] = communities
    return bool(moves)
