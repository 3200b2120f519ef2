"""The search for communities, which builds a tree of them and chooses its default scale.

1. The map equation gives the first parts, and modularity the scales above and below them.
2. The evidence chooses among those.
3. If the map equation's parts prove to be fragments or chance, the choice is polished, and the tree is grown
   again around it.
"""

from typing import NamedTuple

import numpy as np

from lcn_dist import tuning
from lcn_dist.fitting.start.partition.absorbing import absorb_smallest
from lcn_dist.fitting.start.partition.judging import Scale, choose_scale, evidence_within
from lcn_dist.fitting.start.partition.labels import Labels
from lcn_dist.fitting.start.partition.louvain import map_equation_parts
from lcn_dist.fitting.start.partition.mover import NO_FENCES, Mover
from lcn_dist.fitting.start.partition.moves import set_labels
from lcn_dist.fitting.start.partition.partition import Partition
from lcn_dist.fitting.start.partition.scales import Ladder, grow_downwards, grow_upwards
from lcn_dist.kernels.arrays import Indices, Longs
from lcn_dist.kernels.search.arrays import Rule
from lcn_dist.storage.tree import ScaleRecord, Tree


class Found(NamedTuple):
    tree: Tree
    is_rescaled: bool
    """Whether the default scale is any other than the map equation's."""


def find_tree(mover: Mover) -> Found:
    ladder = grow_upwards(mover, map_equation_parts(mover))
    ladder = grow_downwards(mover, ladder)
    chosen = choose_scale(ladder.scales, ladder.origin)
    if ladder.origin.is_proven and chosen.parts >= ladder.origin.parts:
        return Found(tree_of(ladder, chosen), is_rescaled=chosen is not ladder.origin)

    regrown = None
    if not chosen.is_proven:
        regrown = ladder = _draw_out(mover, ladder, chosen)
        chosen = ladder.origin
    if chosen.is_proven:
        regrown = _polish(mover, ladder, chosen) or regrown

    if regrown:
        ladder = _settle_on(mover, regrown)
        chosen = ladder.origin
    return Found(tree_of(ladder, chosen), is_rescaled=True)


def find_map_equation_partition(mover: Mover) -> Partition:
    """For a search that knows its scale already, and needs no tree."""
    parts = map_equation_parts(mover)
    scale = mover.scale_of(parts)
    return Partition.of(mover.rows, parts.labels.through(ranks(scale.inside)), scale.communities)


def _draw_out(mover: Mover, ladder: Ladder, chosen: Scale) -> Ladder:
    """Where no scale is proven, large faint groups may hide behind the pieces that chance makes.

    They emerge when the rows move among ever fewer parts. Returns the best ladder, from its chosen scale up.
    """
    best = _from_scale(ladder, chosen)
    for most_parts in tuning.FAINT_PARTS:
        scale = max(ladder.scales, key=lambda scale: scale.modularity)
        if scale.communities > most_parts:
            set_labels(mover.rows, ladder.labels(scale))
            scale = absorb_smallest(mover, scale, most_parts)

        ladder = _move_rows(mover, ladder.labels(scale), 1 / scale.volume)
        chosen = choose_scale(ladder.scales, ladder.origin)
        if chosen.standing > best.origin.standing:
            best = _from_scale(ladder, chosen)
        if chosen.is_proven:
            break
    return best


def _polish(mover: Mover, ladder: Ladder, chosen: Scale) -> Ladder | None:
    """Merged parts have the ragged borders of their pieces. So the rows move, and the parts may merge again.

    Returns the best ladder, from its chosen scale up, or None if there is nothing to gain.
    """
    best = None
    for _ in range(tuning.POLISHING_CYCLES):
        ladder = _move_rows(mover, ladder.labels(chosen), chosen.resolution / chosen.volume)
        polished = choose_scale(ladder.scales, ladder.origin)
        if not _gains_on(polished, chosen):
            break
        chosen = polished
        best = _from_scale(ladder, chosen)
    return best


def _settle_on(mover: Mover, ladder: Ladder) -> Ladder:
    """The ladder with its finer scales. Polishing only merges, so one of those may turn out to be better."""
    ladder = grow_downwards(mover, ladder)
    for _ in range(tuning.POLISHING_CYCLES):
        # A scale that is nearly the origin would only be polished back into it.
        origin = ladder.origin
        finer = [scale for scale in ladder.scales if scale.parts > origin.parts and _are_apart(scale, origin)]
        if not (finer and origin.is_proven):
            break

        polished = _polish(mover, ladder, max(finer, key=lambda scale: scale.modularity))
        if not (polished and _gains_on(polished.origin, origin)):
            break
        ladder = grow_downwards(mover, polished)
    return ladder


def _gains_on(new: Scale, old: Scale) -> bool:
    return new.evidence >= old.evidence + tuning.LEAST_GAIN * min(old.evidence, 1)


def _move_rows(mover: Mover, labels: Labels, price: float) -> Ladder:
    return grow_upwards(mover, mover.settle(mover.rows, labels, Rule(price, NO_FENCES)))


def _from_scale(ladder: Ladder, first: Scale) -> Ladder:
    """Without the scales that are finer than this one."""
    a_leaf_of_part = np.unique(first.of_leaf, return_index=True)[1].astype(np.uint32)
    scales = [scale.over(a_leaf_of_part) for scale in ladder.scales if scale.parts <= first.parts]
    return Ladder(ladder.labels(first), scales, scales[0])


def tree_of(ladder: Ladder, default: Scale) -> Tree:
    scales = _distinct(ladder, default)

    # The finest scale that was kept has the leaves.
    finest = scales[-1]
    leaf_numbers = ranks(finest.inside)
    new_leaf = leaf_numbers[finest.of_leaf]
    an_old_leaf = np.unique(new_leaf, return_index=True)[1]
    part = np.empty((len(scales), finest.parts), np.uint32)
    for of_leaf, scale in zip(part, scales, strict=True):
        of_leaf[:] = ranks(scale.inside)[scale.of_leaf[an_old_leaf]]

    return Tree(
        leaf=ladder.leaf.through(new_leaf),
        leaf_sizes=finest.members[np.argsort(leaf_numbers)],
        part=part,
        scales=tuple(ScaleRecord(scale.communities, scale.evidence, scale.modularity) for scale in scales),
        default=scales.index(default),
        verdict=default.verdict,
    )


def labels_at(mover: Mover, tree: Tree, scale: int) -> Labels:
    """Of the mover's rows, which may lack the tree's label nodes."""
    leaves = Labels(mover.rows.graph.nodes, tree.part.shape[1], (tree.leaf,), mover.rows.folder)
    return leaves.through(tree.part[scale])


def _distinct(ladder: Ladder, default: Scale) -> list[Scale]:
    """From coarse to fine. Of scales that are nearly the same, the origin is kept, or the longest lived."""
    kept = [default]
    for scale in [ladder.origin, *sorted(ladder.scales, key=lambda scale: (-scale.lifetime, scale.parts))]:
        stands_apart = all(_are_apart(scale, other) for other in kept)
        if stands_apart and _says_something(scale, default):
            kept.append(scale)
    return sorted(kept, key=lambda scale: scale.parts)


def _are_apart(first: Scale, second: Scale) -> bool:
    """Lone rows are no communities until they merge, so the finer scale may even have fewer."""
    coarse, fine = sorted([first, second], key=lambda scale: scale.parts)
    return fine.entropy - coarse.entropy >= tuning.SCALE_GAP and fine.communities > coarse.communities


def _says_something(scale: Scale, default: Scale) -> bool:
    """Not if it is nearly one part, nor if it only breaks the default's communities up as chance would."""
    if scale.parts > default.parts:
        return evidence_within(scale, default) > 0
    return scale.communities > 1 and scale.entropy >= tuning.SCALE_GAP


def ranks(inside: Longs) -> Indices:
    """A number for each part, from the one with the most edges down."""
    rank = np.empty(len(inside), np.uint32)
    rank[np.argsort(-inside, kind="stable")] = np.arange(len(inside))
    return rank
