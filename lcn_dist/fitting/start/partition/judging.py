"""Whether parts are communities, judged by the length of a description of the graph."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lcn_dist.kernels.arrays import Indices, Longs
from lcn_dist.kernels.map_equation import entropy_terms

_LEAST_EVIDENCE = -0.4
"""In nats a node. Parts of random graphs score below -0.7, and those of small real ones about 0."""
_CLOSED = 1 / 3
"""Merging that leaves at most this fraction of the exits open has joined pieces of the same communities."""
_LEAST_SAVING = 1e-6
"""In nats. A description that is shorter by less than this is only a tie that was rounded."""


class Partition(NamedTuple):
    """Parts are numbered from the one with the most edges down. The first `with_edges` have one."""

    labels: Indices
    inside: NDArray[Any]
    """Each row's number of edges within its part."""
    with_edges: int
    structured: bool
    """Whether the parts are more than chance would give."""

    @property
    def communities(self) -> int:
        return self.with_edges if self.structured else 0


def judge(labels: Indices, by_node: NDArray[Any], sums: Longs) -> Partition:
    """`by_node` and `sums` have the volume and the cut of each row and of each part."""
    volumes, cuts = sums.T
    inside = volumes - cuts
    rank = np.empty(len(sums), np.uint32)
    rank[np.argsort(-inside, kind="stable")] = np.arange(len(sums))
    with_edges = int((inside > 0).sum())

    structured = False
    if with_edges > 1:
        linked = volumes > 0
        members = np.bincount(labels, minlength=len(sums))[linked]
        structured = _evidence(members, volumes[linked], inside[linked]) > _LEAST_EVIDENCE

    node_volumes, node_cuts = by_node.T
    return Partition(rank[labels], node_volumes - node_cuts, with_edges, structured)


def _evidence(members: Longs, volumes: Longs, inside: Longs) -> float:
    """What the parts save in describing the edges, given the degrees, less the cost of naming the parts."""
    nodes = members.sum()
    total = volumes.sum()

    # The ends of edges within each part, and last those between parts: as found, and as chance would have it.
    found = np.append(inside, total - inside.sum())
    expected_inside = volumes * (volumes / total)
    expected = np.append(expected_inside, total - expected_inside.sum())
    saved = float(found @ np.log(np.maximum(found, 1) / expected)) / 2

    # The parts' own numbers mean nothing, so their orderings need not be told apart.
    orderings = math.lgamma(len(members) + 1)
    naming = nodes * math.log(nodes) - entropy_terms(members).sum() - orderings
    return float((saved - naming) / nodes)


def worth_splitting(large: Longs, small: Longs, large_of: Indices) -> NDArray[np.bool_]:
    """For each large part, whether a walk is described more briefly with its small parts as a further level.

    Both have a volume and a cut for each part. If merging closed most of the small parts' exits, the large
    parts are the graph's communities, however they are built inside.
    """
    small_volumes, small_cuts = small.T
    large_volumes, large_cuts = large.T
    if large_cuts.sum() <= _CLOSED * small_cuts.sum():
        return np.zeros(len(large), np.bool_)

    # Terms of the map equation, without those that both descriptions have.
    flat = entropy_terms(large_volumes + large_cuts)
    choosing_a_small_part = entropy_terms(large_cuts + np.bincount(large_of, small_cuts))
    within_small_parts = entropy_terms(small_volumes + small_cuts) - 2 * entropy_terms(small_cuts)
    nested = choosing_a_small_part + np.bincount(large_of, within_small_parts)
    return np.asarray(nested < flat - _LEAST_SAVING)
