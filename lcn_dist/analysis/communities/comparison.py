"""What became of one run's communities in another."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lcn_dist import tuning
from lcn_dist.analysis.communities.hard import Labels, count_labels, main_communities
from lcn_dist.analysis.communities.members import Memberships
from lcn_dist.core.succession import NO_COMMUNITY, Ties, find_ties
from lcn_dist.errors import InputError
from lcn_dist.kernels.arrays import Longs
from lcn_dist.storage.names import Names

COLUMNS = "event", "old", "new", "old_members", "new_members", "shared"
EVENTS = "born", "merged", "split", "ended", "grew", "went on"
BORN, MERGED, SPLIT, ENDED, GREW, WENT_ON = range(len(EVENTS))


class Snapshot(NamedTuple):
    """One run's nodes, each in its main community alone."""

    names: Names
    labels: Labels
    """Of the first row of each node."""
    sizes: Longs
    first: int
    """The model's number for community 0."""

    @classmethod
    def of(cls, names: Names, memberships: Memberships) -> "Snapshot":
        labels = main_communities(memberships, None, names.directed).labels
        if names.directed:
            labels = labels[: len(labels) // 2]
        return cls(names, labels, count_labels(labels, memberships.channels), memberships.first)


def compare(old: Snapshot, new: Snapshot) -> list[NDArray[Any]]:
    """An array for each of COLUMNS, with a row for each tie, and for each community that has none."""
    ties = find_ties(_old_labels_by_new_row(old, new), new.labels, old.sizes)
    ended = np.setdiff1d(np.flatnonzero(old.sizes), ties.earlier)
    born = np.setdiff1d(np.flatnonzero(new.sizes), ties.later)

    events = np.concatenate(
        [_events_of(ties, old, new), np.full(len(ended), ENDED), np.full(len(born), BORN)]
    )
    earlier = np.concatenate([ties.earlier, ended, np.full(len(born), NO_COMMUNITY)])
    later = np.concatenate([ties.later, np.full(len(ended), NO_COMMUNITY), born])
    shared = np.pad(ties.shared, (0, len(ended) + len(born)))

    # The rows of one merger stand together, as do those of one split.
    order = np.lexsort((earlier, later, np.where(events == MERGED, later, earlier), events))
    columns = [np.array(EVENTS, object)[events]]
    columns += [np.where(each < 0, each, each + run.first) for run, each in ((old, earlier), (new, later))]
    columns += [np.append(run.sizes, 0)[each] for run, each in ((old, earlier), (new, later))]
    return [column[order] for column in (*columns, shared)]


def _events_of(ties: Ties, old: Snapshot, new: Snapshot) -> Longs:
    has_split = np.bincount(ties.earlier)[ties.earlier] > 1
    has_merged = np.bincount(ties.later)[ties.later] > 1
    has_grown = new.sizes[ties.later] >= tuning.GROWTH * old.sizes[ties.earlier]

    # Where a community did both, the tie along which most of it went is the merger.
    conditions = [has_merged & (ties.flows_into | ~has_split), has_split, has_grown]
    return np.select(conditions, [MERGED, SPLIT, GREW], WENT_ON)


def _old_labels_by_new_row(old: Snapshot, new: Snapshot) -> Labels:
    if old.names.kind != new.names.kind:
        before, now = (each.names.kind.replace("_", "-") for each in (old, new))
        raise InputError(f"One run's graph is {before}, and the other's is {now}. Give two of one kind.")

    sides = zip(old.names.sides, new.names.sides[: 1 if new.names.directed else 2], strict=False)
    old_rows = np.concatenate(
        [earlier.find(new.names.read(block)) for earlier, later in sides for block in later.blocks]
    )
    if not (old_rows >= 0).any():
        raise InputError(
            f"The runs have no node in common: the first of one is {old.names.firsts[0]!r}, and of the other "
            f"{new.names.firsts[0]!r}. Give two whose nodes are named alike."
        )
    return np.where(old_rows >= 0, old.labels[old_rows], np.int32(NO_COMMUNITY))
