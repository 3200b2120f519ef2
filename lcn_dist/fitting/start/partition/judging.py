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
    volumes, inside = sums[:, 0], sums[:, 0] - sums[:, 1]
    rank = np.empty(len(sums), np.uint32)
    rank[np.argsort(-inside, kind="stable")] = np.arange(len(sums))
    linked = volumes > 0
    members = np.bincount(labels, minlength=len(sums))[linked]
    structured = (inside > 0).sum() > 1 and _evidence(
        members, volumes[linked], inside[linked]
    ) > _LEAST_EVIDENCE
    return Partition(rank[labels], by_node[:, 0] - by_node[:, 1], int((inside > 0).sum()), bool(structured))


def _evidence(members: Longs, volumes: Longs, inside: Longs) -> float:
    """What the parts save in describing the edges, given the degrees, less the cost of naming the parts."""
    nodes, total = members.sum(), volumes.sum()
    expected = volumes * (volumes / total)
    found, expected = np.append(inside, total - inside.sum()), np.append(expected, total - expected.sum())
    saved = float(found @ np.log(np.maximum(found, 1) / expected)) / 2
    naming = nodes * math.log(nodes) - entropy_terms(members).sum() - math.lgamma(len(members) + 1)
    return float((saved - naming) / nodes)


def worth_splitting(large: Longs, small: Longs, large_of: Indices) -> NDArray[np.bool_]:
    """For each large part, whether a walk is described more briefly with its small parts as a further level.

    Both have a volume and a cut for each part. If merging closed most of the small parts' exits, the large
    parts are the graph's communities, however they are built inside.
    """
    f = entropy_terms
    within = np.bincount(large_of, f(small.sum(axis=1)) - 2 * f(small[:, 1]))
    nested = f(large[:, 1] + np.bincount(large_of, small[:, 1])) + within
    still_open = large[:, 1].sum() > _CLOSED * small[:, 1].sum()
    return np.asarray(still_open & (nested < f(large.sum(axis=1)) - 1e-6))
