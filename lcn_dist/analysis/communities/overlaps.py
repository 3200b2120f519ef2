"""How many members the channels share with other sets of nodes, or with each other."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from lcn_dist.analysis.communities.members import Memberships
from lcn_dist.kernels.arrays import Doubles, Longs
from lcn_dist.runtime.base import packed_ranges

NONE = -1
"""Stands where a channel's number would."""

_DUPLICATE_JACCARD = 0.8
_OVERLAP_BYTES = 128
"""With the copies that adding sparse arrays and scoring them make."""


def overlaps(memberships: Memberships, sets: Any = None) -> Iterator[tuple[Longs, Longs, Longs]]:
    """Channels, sets and the number of nodes in both, for as many channels at a time as memory allows.

    `sets` is a CSR array of ones with a row for each node, or other `Memberships`. By default the sets are
    the channels.
    """
    starts, sets = memberships.starts, memberships if sets is None else sets
    width = sets.channels if isinstance(sets, Memberships) else sets.shape[1]

    def blocks() -> Iterator[tuple[Any, Any]]:
        for block in range(len(starts) - 1):
            own = memberships.matrix(block)
            if isinstance(sets, Memberships):
                yield own, own if sets is memberships else sets.matrix(block)
            else:
                yield own, sets[starts[block] : starts[block + 1]]

    most = np.minimum(sum(own.T @ np.diff(other.indptr).astype(np.int64) for own, other in blocks()), width)
    for span in packed_ranges((_OVERLAP_BYTES * most).tolist(), memberships.runtime.budget / 2):
        shared = add_up(own[:, span.start : span.stop].T.tocsr() @ other for own, other in blocks()).tocoo()
        yield (
            shared.row.astype(np.int64) + span.start,
            shared.col.astype(np.int64),
            shared.data.astype(np.int64),
        )


def add_up(terms: Iterable[Any]) -> Any:
    """The sum of one or more sparse arrays."""
    parts = []
    for term in terms:
        parts.append(term)
        # Only sums of like size are added, or each term would copy the whole total.
        while len(parts) > 1 and 2 * parts[-1].nnz >= parts[-2].nnz:
            parts.append(parts.pop() + parts.pop())
    return sum(parts[1:], parts[0])


def best_jaccards(memberships: Memberships, others: Memberships) -> Doubles:
    """For each channel, its Jaccard similarity with the most similar of `others`."""
    best = np.zeros(memberships.channels)
    for channel, other, shared in overlaps(memberships, others):
        np.maximum.at(best, channel, shared / (memberships.counts[channel] + others.counts[other] - shared))
    return best


def duplicates(memberships: Memberships) -> Longs:
    """For each channel, the first earlier one with nearly the same members, or `NONE`."""
    counts, first = memberships.counts, np.arange(memberships.channels)
    for channel, other, shared in overlaps(memberships):
        alike = shared / (counts[channel] + counts[other] - shared) >= _DUPLICATE_JACCARD
        np.minimum.at(first, channel[alike], other[alike])
    return np.where(first < np.arange(len(first)), first, NONE)


def parents(memberships: Memberships, coarser: Memberships | None) -> Longs:
    """For each channel, the model's number for the one of `coarser` that holds most of its members.

    Ties go to the earlier one. It is `NONE` unless that holds at least half of them.
    """
    found = np.full(memberships.channels, NONE)
    if coarser is None:
        return found
    for channel, other, shared in overlaps(memberships, coarser):
        order = np.lexsort((other, -shared, channel))
        best = order[np.unique(channel[order], return_index=True)[1]]
        best = best[2 * shared[best] >= memberships.counts[channel[best]]]
        found[channel[best]] = other[best] + coarser.first
    return found
