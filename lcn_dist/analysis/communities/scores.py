"""How well the channels match known communities: best-match F1, and overlapping NMI."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.special import entr

from lcn_dist.analysis.communities.members import Memberships
from lcn_dist.analysis.communities.overlaps import overlaps
from lcn_dist.errors import warn
from lcn_dist.kernels.arrays import Doubles, Longs

_STEP = 2**16
"""Overlaps scored at a time, which bounds the copies that scoring makes."""


def scores_against(memberships: Memberships, truth: Any) -> dict[str, Any]:
    """`truth` is a CSR array of ones, with a row for each node and a column for each community."""
    sizes, counts = truth.sum(axis=0).astype(np.int64), memberships.counts
    of_truth, of_channels = np.zeros(len(sizes)), np.zeros(len(counts))
    nmi = OverlappingNmi(counts, sizes, memberships.starts[-1])
    for channel, community, shared in overlaps(memberships, truth):
        f1 = 2 * shared / (counts[channel] + sizes[community])
        np.maximum.at(of_truth, community, f1)
        np.maximum.at(of_channels, channel, f1)
        nmi.add(channel, community, shared)
    if not counts.any():
        warn("No channel has a member, so all scores are 0. Lower --min-connections, or fit for longer.")
    return {
        "truth_communities": len(sizes),
        "truth_f1": float(of_truth.mean()),
        "channel_f1": float(of_channels.sum() / max(np.count_nonzero(counts), 1)),
        "nmi": nmi.result(),
    }


class OverlappingNmi:
    """McDaid, Greene and Hurley's normalised mutual information, over the larger entropy.

    Each set of nodes is a yes-or-no variable. Its match is the set on the other side that tells most about
    it, among those whose agreements with it carry at least as much entropy as their disagreements.

    Two disjoint sets can match too, but only if together they hold over half of the nodes: otherwise the
    nodes in neither carry less entropy than those in just one. So besides the pairs that overlap, only the
    few sets with over a quarter of the nodes need to meet all sets of the other side.
    """

    def __init__(self, first_sizes: Longs, second_sizes: Longs, nodes: int) -> None:
        self._sizes, self._nodes = (first_sizes, second_sizes), nodes
        self._entropies = [self._entropy(sizes, nodes - sizes) for sizes in self._sizes]
        self._best = [np.zeros(len(sizes)) for sizes in self._sizes]
        """Each set's mutual information with its match so far."""
        self._large = [4 * sizes > nodes for sizes in self._sizes]
        self._large_overlaps = [np.empty((2, 0), np.int64)]

    def add(self, first: Longs, second: Longs, shared: Longs) -> None:
        """Take pairs of sets and the number of nodes in both. Every pair that shares a node must come."""
        for start in range(0, len(shared), _STEP):
            self._offer(*(part[start : start + _STEP] for part in (first, second, shared)))
        large = self._large[0][first] | self._large[1][second]
        self._large_overlaps.append(np.array([first[large], second[large]]))

    def result(self) -> float:
        """0 if no set on either side tells any nodes apart."""
        self._offer_disjoint_pairs()
        larger = max(entropies.sum() for entropies in self._entropies)
        return float(min(sum(best.sum() for best in self._best) / (2 * larger), 1)) if larger else 0.0

    def _offer_disjoint_pairs(self) -> None:
        pairs = np.concatenate(self._large_overlaps, axis=1)
        met = sp.coo_array((np.ones(pairs.shape[1], np.bool_), tuple(pairs)), tuple(map(len, self._sizes)))
        for side, lists in enumerate((met.tocsr(), met.tocsc())):
            for large in np.flatnonzero(self._large[side]):
                apart = 2 * (self._sizes[side][large] + self._sizes[1 - side]) > self._nodes
                apart[lists.indices[lists.indptr[large] : lists.indptr[large + 1]]] = False
                others = np.flatnonzero(apart)
                own = np.full_like(others, large)
                first, second = (others, own) if side else (own, others)
                self._offer(first, second, np.zeros_like(others))

    def _offer(self, first: Longs, second: Longs, shared: Longs) -> None:
        only_first, only_second = self._sizes[0][first] - shared, self._sizes[1][second] - shared
        agree = self._entropy(shared, self._nodes - shared - only_first - only_second)
        differ = self._entropy(only_first, only_second)
        information = self._entropies[0][first] + self._entropies[1][second] - agree - differ
        information[agree < differ] = 0
        np.maximum.at(self._best[0], first, information)
        np.maximum.at(self._best[1], second, information)

    def _entropy(self, some: Longs, others: Longs) -> Doubles:
        """The terms of an entropy for two groups with these numbers of nodes."""
        return np.asarray(entr(some / self._nodes) + entr(others / self._nodes))
