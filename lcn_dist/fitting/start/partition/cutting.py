"""Cutting the tree into a given number of communities.

The smallest parts of a scale join their neighbours until that number is left, and the rows then move. So
every row that is connected to a community is in one.
"""

import math

import numpy as np
from numpy.typing import NDArray

from lcn_dist import tuning
from lcn_dist.fitting.start.partition.absorbing import absorb_smallest, is_counted
from lcn_dist.fitting.start.partition.judging import Scale, entropy_of
from lcn_dist.fitting.start.partition.labels import Labels
from lcn_dist.fitting.start.partition.mover import NO_FENCES, Mover
from lcn_dist.fitting.start.partition.moves import set_labels
from lcn_dist.fitting.start.partition.partition import Partition
from lcn_dist.fitting.start.partition.scales import break_up, first_resolution
from lcn_dist.fitting.start.partition.search import labels_at, ranks
from lcn_dist.kernels.search.arrays import Rule
from lcn_dist.storage.tree import Tree


def cut_tree(mover: Mover, tree: Tree, count: int, near: float = tuning.NEAR_COUNT) -> Partition:
    """It has fewer communities only if the graph cannot be broken into so many."""
    cuts = (_cut_scale(mover, tree, number, count) for number in _scales_to_cut(tree, count, near))
    labels, scale = max(cuts, key=lambda cut: cut[1].evidence)

    # Parts that are left over are whole components, so no row can move between them and the communities.
    is_kept = _kept(scale, count)
    rule = Rule(scale.resolution / scale.volume, NO_FENCES)
    moved = mover.settle(mover.rows, labels, rule, least_members=np.maximum(scale.members // 2, 2))

    volumes, cuts = moved.read_sums().T
    numbers = ranks(np.where(is_kept, volumes - cuts, -1))
    return Partition.of(mover.rows, moved.labels.through(numbers), int(is_kept.sum()))


def _scales_to_cut(tree: Tree, count: int, near: float) -> list[int]:
    """The two coarsest that are as fine as so many equal communities, and any with nearly the right number.

    The last is right if the graph has that scale, but it may only be a few large parts and many crumbs.
    """
    numbers = range(len(tree.scales))
    fine_enough = [number for number in numbers if entropy_of(tree.sizes(number)) >= math.log(count)]
    nearly = [number for number in numbers if count <= tree.scales[number].communities <= near * count]
    return sorted({*(fine_enough[:2] or numbers[-1:]), *nearly})


def _cut_scale(mover: Mover, tree: Tree, number: int, count: int) -> tuple[Labels, Scale]:
    """Each row's part, and the parts' sums."""
    labels, scale = _measured(mover, labels_at(mover, tree, number))

    while scale.communities < count:
        divided, finer = _measured(mover, _divided(mover, labels, scale, count - scale.communities))
        if finer.communities <= scale.communities:
            set_labels(mover.rows, labels)
            break
        labels = divided
        scale = finer

    scale = absorb_smallest(mover, scale, count)
    return labels.through(scale.of_leaf), scale


def _measured(mover: Mover, labels: Labels) -> tuple[Labels, Scale]:
    parts = mover.place(mover.rows, labels)
    return parts.labels, mover.scale_of(parts)


def _divided(mover: Mover, labels: Labels, scale: Scale, lacking: int) -> Labels:
    """The largest parts are broken up, and up to `lacking` of their pieces become parts of their own."""
    is_broken = ranks(scale.inside) < min(lacking, scale.communities)

    # In a clique, modularity finds pieces only at a high resolution. So the price rises until there are some.
    price = first_resolution(scale) / scale.volume
    while True:
        pieces = break_up(mover, labels, is_broken, price)
        parent = mover.parents(pieces.labels, labels)

        # The largest piece of each part keeps the part's number.
        volumes, cuts = pieces.read_sums().T
        inside = volumes - cuts
        by_size = np.argsort(-inside, kind="stable")
        is_spare = inside[by_size] > 0
        is_spare[np.unique(parent[by_size], return_index=True)[1]] = False
        if is_spare.any() or not inside[is_broken[parent]].any():
            break
        price *= tuning.RESOLUTION_STEP

    promoted = by_size[is_spare][:lacking]
    parent[promoted] = scale.parts + np.arange(len(promoted))
    return pieces.labels.through(parent)


def _kept(scale: Scale, count: int) -> NDArray[np.bool_]:
    """The parts that are counted, and then the largest of the others."""
    priority = scale.members + scale.rows * is_counted(scale, count)
    return np.asarray((ranks(np.where(scale.inside > 0, priority, 0)) < count) & (scale.inside > 0))
