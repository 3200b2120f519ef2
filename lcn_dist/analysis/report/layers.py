"""The partitions that the map zooms through: the communities, and whatever is coarser or finer."""

from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lcn_dist.analysis.communities.groups import read_tree
from lcn_dist.analysis.communities.hard import Labels, main_communities, share_between_sides
from lcn_dist.analysis.communities.members import LevelForms, Memberships, find_memberships
from lcn_dist.analysis.communities.overlaps import NONE
from lcn_dist.core.training_graph import TrainingGraph
from lcn_dist.kernels.arrays import Longs
from lcn_dist.storage.manifest import SEARCH
from lcn_dist.storage.run import RunStore
from lcn_dist.storage.tree import Tree

_LEAST_STEP = 1.5
"""A scale with nearly as many parts as there are communities would only repeat them."""
_MOST_SCALES = 3
"""On either side of the communities. With more, a click would open only a circle or two."""

Kind = Literal["group", "community", "part"]


class Layer(NamedTuple):
    kind: Kind
    labels: Labels
    bound: int
    """The labels are below this."""


def map_layers(
    run: RunStore, memberships: Memberships, fitted: Sequence[LevelForms], training: TrainingGraph | None
) -> Iterator[Layer]:
    """From coarse to fine. A run without a tree has its fitted levels in place of the scales."""
    if "tree" in run.manifest.record(SEARCH).paths:
        return _of_tree(read_tree(run), memberships, run.names.directed)
    return _of_levels(fitted, memberships, training, run.names.directed)


def _of_tree(tree: Tree, memberships: Memberships, directed: bool) -> Iterator[Layer]:
    communities = int(np.count_nonzero(memberships.counts))

    def of_scale(kind: Kind, number: int) -> Layer:
        count = tree.scales[number].communities
        of_leaf = np.where(tree.part[number] < count, tree.part[number].astype(np.int32), NONE)
        labels = of_leaf[tree.leaf.read(0, memberships.starts[-1])]
        if directed:
            share_between_sides(labels)
        return Layer(kind, labels, count)

    counts = np.array([scale.communities for scale in tree.scales])
    for number in _spread(counts, (counts > 1) & (counts <= communities / _LEAST_STEP), communities):
        yield of_scale("group", number)

    yield _of_memberships("community", memberships, directed)

    for number in _spread(counts, counts >= communities * _LEAST_STEP, communities):
        yield of_scale("part", number)


def _spread(counts: Longs, is_eligible: NDArray[np.bool_], communities: int) -> list[int]:
    """A few of the eligible scales, at even ratios from the communities to the furthest."""
    numbers = np.flatnonzero(is_eligible)
    if len(numbers) > _MOST_SCALES:
        distances = np.abs(np.log(counts[numbers] / communities))
        wanted = np.linspace(0, distances.max(), _MOST_SCALES + 1)[1:]
        numbers = np.unique(numbers[np.abs(distances - wanted[:, None]).argmin(axis=1)])
    return [int(number) for number in numbers]


def _of_levels(
    fitted: Sequence[LevelForms], memberships: Memberships, training: TrainingGraph | None, directed: bool
) -> Iterator[Layer]:
    for forms in fitted:
        if forms.level == memberships.level:
            yield _of_memberships("community", memberships, directed)
            continue

        is_coarser = forms.level.number < memberships.level.number
        with find_memberships(forms, training, memberships.runtime, memberships.least) as others:
            yield _of_memberships("group" if is_coarser else "part", others, directed)


def _of_memberships(kind: Kind, memberships: Memberships, directed: bool) -> Layer:
    return Layer(kind, main_communities(memberships, None, directed).labels, memberships.channels)
