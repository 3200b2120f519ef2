"""The map equation's parts, by Louvain's method (Blondel et al. 2008).

1. The rows move between parts until they settle.
2. Each part becomes one node of a coarse graph, whose nodes move in turn, for as long as any parts merge.
3. Merges that only grouped whole communities are undone, and parts that chance made are dissolved.
4. The rows move once more.
"""

from functools import partial

import numpy as np
from numpy.typing import NDArray

from lcn_dist import tuning
from lcn_dist.core.training_graph import TrainingGraph
from lcn_dist.fitting.start.partition.judging import Scale, spurious_parts, worth_splitting
from lcn_dist.fitting.start.partition.labels import Labels, Loosened
from lcn_dist.fitting.start.partition.mover import MAP_EQUATION, NO_FENCES, Mover
from lcn_dist.fitting.start.partition.moves import Settled
from lcn_dist.fitting.start.partition.state import PartitionState, StateView
from lcn_dist.kernels.search.arrays import Rule
from lcn_dist.storage.blocks import offsets_of
from lcn_dist.storage.location import Location
from lcn_dist.storage.row_array import Pieces, Values
from lcn_dist.storage.spilled_array import SpilledArray


def map_equation_parts(mover: Mover, start: Labels | None = None) -> Settled:
    """The rows' state is left with them. Without a `start`, each row begins alone."""
    finest = mover.settle(mover.rows, start or _first_labels(mover.rows), MAP_EQUATION)
    large = _merge_upwards(mover, MAP_EQUATION)

    # A sparse graph has a finest part for every few rows, which is too many for the driver.
    (kept,) = mover.rows.runtime.map(partial(_without_groups, finest.sums), [large])
    kept = kept._replace(labels=finest.labels.through(kept.labels))

    scale = mover.scale_of(kept)
    is_spurious = spurious_parts(scale)
    parts = int(np.count_nonzero(~is_spurious))
    rule = MAP_EQUATION._replace(open_parts=parts)  # Or the rows of a dissolved part would gather again.
    return mover.settle(
        mover.rows, _dissolved(mover, kept.labels, scale, is_spurious), rule, tuning.MENDING_ROUNDS
    )


def modularity_parts(mover: Mover, start: Labels, rule: Rule) -> Settled:
    """The same at one resolution of modularity, whose merges all stand."""
    finest = mover.settle(mover.rows, start, rule)
    large = _merge_upwards(mover, rule)
    return mover.settle(mover.rows, finest.labels.through(large.labels), rule, tuning.MENDING_ROUNDS)


def _first_labels(rows: PartitionState) -> Labels:
    """Each row is alone. Those without edges share one part, or they would be nodes of every coarse graph."""
    nodes = rows.graph.nodes
    pieces = rows.map_blocks(partial(_alone_if_linked, rows.folder))
    return Labels(nodes, nodes + 1, (Pieces(pieces),), rows.folder)


def _alone_if_linked(folder: Location | None, view: StateView, blocks: range) -> SpilledArray:
    graph = view.graph
    assert isinstance(graph.source, TrainingGraph)
    is_lone = np.concatenate([graph.source.read_degrees(block) == 0 for block in blocks])

    labels = np.arange(graph.starts[blocks.start], graph.starts[blocks.stop], dtype=np.uint32)
    labels[is_lone] = graph.nodes
    return SpilledArray.of(labels, folder)


def _merge_upwards(mover: Mover, rule: Rule) -> Settled:
    """The large part that each of the rows' parts ends in."""
    with mover.coarsened() as coarse:
        large_of = coarse.each_alone()
        while True:
            merged = mover.settle(coarse.state, coarse.each_alone(), rule)
            large_of = large_of.through(merged.labels)
            if coarse.graph.nodes - merged.parts <= tuning.SETTLED_SHARE * coarse.graph.nodes:
                return merged._replace(labels=large_of)
            coarse.merge()


def _without_groups(finest_sums: Values, large: Settled) -> Settled:
    """A task. A large part that is only a group of communities falls back into its finest parts."""
    small = finest_sums.read().reshape(-1, 2)
    large_sums = large.read_sums()
    large_of = large.labels.read()
    is_split = worth_splitting(large_sums, small, large_of)

    # The large parts that stand come first.
    stands_alone = is_split[large_of]
    part_of = offsets_of(~is_split).astype(np.uint32)[large_of]
    first_small = np.count_nonzero(~is_split)
    part_of[stands_alone] = np.arange(
        first_small, first_small + np.count_nonzero(stands_alone), dtype=np.uint32
    )

    folder = large.labels.folder
    sums = np.concatenate([large_sums[~is_split], small[stands_alone]])
    return Settled(Labels.of(part_of, folder), SpilledArray.of(sums, folder), NO_FENCES)


def _dissolved(mover: Mover, labels: Labels, scale: Scale, is_dissolved: NDArray[np.bool_]) -> Loosened:
    """The rows of those parts are left alone, and numbered after the other parts."""
    kept_before = offsets_of(~is_dissolved)
    loose_before = kept_before[-1] + offsets_of(scale.members * is_dissolved)
    numbers = np.where(is_dissolved, loose_before[:-1], kept_before[:-1]).astype(np.uint32)
    return Loosened(labels, mover.spilled(numbers), mover.spilled(is_dissolved), int(loose_before[-1]))
