"""Bringing an earlier partition up to date with its graph, in place of a full search.

The communities whose edges changed most are broken up, and new rows start alone. The steps of the search then
go on from there, so pieces can come together again, stay apart or join others.
"""

import numpy as np
from numpy.typing import NDArray

from lcn_dist import tuning
from lcn_dist.core.succession import NO_COMMUNITY
from lcn_dist.fitting.start.partition.labels import Labels
from lcn_dist.fitting.start.partition.louvain import map_equation_parts, modularity_parts
from lcn_dist.fitting.start.partition.mover import NO_FENCES, Mover
from lcn_dist.fitting.start.partition.scales import break_up, grow_downwards, grow_upwards
from lcn_dist.fitting.start.partition.search import tree_of
from lcn_dist.fitting.start.partition.state import StateView
from lcn_dist.kernels import hashing
from lcn_dist.kernels.arrays import Indices
from lcn_dist.kernels.search.arrays import Rule
from lcn_dist.storage.blocks import offsets_of
from lcn_dist.storage.tree import Tree


def revise_tree(mover: Mover, before: NDArray[np.int32], changes: Indices, is_rescaled: bool) -> Tree:
    """`before` has each row's community, and `changes` its number of edges that came or went.

    The default scale stays of the same kind: the map equation's, or modularity's if it `is_rescaled`.
    """
    degrees = np.concatenate(mover.rows.map_blocks(_degrees))
    first = _first_labels(before, degrees, changes)
    labels = Labels.of(first, mover.rows.folder)
    scale = mover.scale_of(mover.place(mover.rows, labels))
    price = scale.resolution / scale.volume if is_rescaled else 0.0

    is_broken = _draw_to_break(mover, first, degrees, changes)
    if is_broken.any():
        labels = break_up(mover, labels, is_broken, price).labels

    if is_rescaled:
        parts = modularity_parts(mover, labels, Rule(price, NO_FENCES))
    else:
        parts = map_equation_parts(mover, labels)
    ladder = grow_downwards(mover, grow_upwards(mover, parts))
    return tree_of(ladder, ladder.origin)


def _degrees(view: StateView, blocks: range) -> Indices:
    return np.concatenate([np.diff(view.read(block).offsets).astype(np.uint32) for block in blocks])


def _first_labels(before: NDArray[np.int32], degrees: Indices, changes: Indices) -> Indices:
    """A row starts alone if it had no community, or if many of its edges have changed."""
    is_loose = (before == NO_COMMUNITY) | (changes >= tuning.LOOSENING_CHANGE * degrees)
    first_spare = int(before.max()) + 1

    labels = before.astype(np.uint32)
    labels[is_loose] = first_spare + 1 + np.arange(np.count_nonzero(is_loose))
    labels[degrees == 0] = first_spare  # As in a search, they share one part.

    is_used = np.bincount(labels) > 0
    return offsets_of(is_used).astype(np.uint32)[labels]


def _draw_to_break(mover: Mover, labels: Indices, degrees: Indices, changes: Indices) -> NDArray[np.bool_]:
    """A part's chance follows its share of changed edges, so that small updates add up to a large one."""
    ends = np.bincount(labels, degrees)
    changed = np.bincount(labels, changes)

    # The sums are among the keys, so that each update draws anew.
    keys = np.arange(len(ends), dtype=np.uint64) << np.uint64(32) ^ (ends + changed.sum()).astype(np.uint64)
    draws = hashing.uniform(mover.seed, hashing.GROUPS, keys)
    return np.asarray(
        (changed > draws * tuning.BREAKING_CHANGE * ends) & (ends > 0) & (np.bincount(labels) > 1)
    )
