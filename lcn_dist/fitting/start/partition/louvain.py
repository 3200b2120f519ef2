"""The map equation's parts, by Louvain's method (Blondel et al. 2008).

1. The rows move between parts until they settle.
2. Each part becomes one node of a coarse graph, whose nodes move in turn, for as long as any parts merge.
3. Merges that only grouped whole communities are undone, and parts that chance made are dissolved.
4. The rows move once more.
"""

import numpy as np
from numpy.typing import NDArray

from lcn_dist import tuning
from lcn_dist.fitting.start.partition.graphs import SearchGraph
from lcn_dist.fitting.start.partition.judging import Scale, spurious_parts, worth_splitting
from lcn_dist.fitting.start.partition.merging import merge_parts
from lcn_dist.fitting.start.partition.mover import MAP_EQUATION, Mover, Settled, each_alone
from lcn_dist.fitting.start.partition.moves import has_edges
from lcn_dist.fitting.start.partition.state import PartitionState
from lcn_dist.kernels.arrays import Indices, Longs
from lcn_dist.kernels.map_equation import Rule


def map_equation_parts(mover: Mover, start: Indices | None = None) -> Settled:
    """The rows' state is left with them. Without a `start`, each row begins alone."""
    finest = mover.settle(mover.rows, _first_labels(mover.rows) if start is None else start, MAP_EQUATION)
    large_of, large_sums = _merge_upwards(mover, merge_parts(mover.rows, len(finest.sums)), MAP_EQUATION)

    # A large part that is only a group of communities falls back into its finest parts. So each of those
    # either keeps its own number, or takes that of the first in its large part.
    is_split = worth_splitting(large_sums, finest.sums, large_of)
    first_in_large = np.unique(large_of, return_index=True)[1].astype(np.uint32)
    part_of = np.where(is_split[large_of], each_alone(len(large_of)), first_in_large[large_of])

    kept, part_of = np.unique(part_of, return_inverse=True)
    sums = np.where(is_split[large_of, None], finest.sums, large_sums[large_of])[kept]
    labels = part_of.astype(np.uint32)[finest.labels]
    del finest

    labels, parts = _dissolved(labels, spurious_parts(Scale.of_leaves(labels, sums, mover.units)))
    rule = MAP_EQUATION._replace(open_parts=parts)  # Or the rows of a dissolved part would gather again.
    return mover.settle(mover.rows, labels, rule, tuning.MENDING_ROUNDS)


def modularity_parts(mover: Mover, start: Indices, rule: Rule) -> Settled:
    """The same at one resolution of modularity, whose merges all stand."""
    finest = mover.settle(mover.rows, start, rule)
    large_of, _ = _merge_upwards(mover, merge_parts(mover.rows, len(finest.sums)), rule)
    return mover.settle(mover.rows, large_of[finest.labels], rule, tuning.MENDING_ROUNDS)


def _dissolved(labels: Indices, is_dissolved: NDArray[np.bool_]) -> tuple[Indices, int]:
    """The rows of those parts are left alone, and numbered after the others, whose count is returned."""
    is_loose = is_dissolved[labels]
    parts = int(np.count_nonzero(~is_dissolved))

    labels = (np.cumsum(~is_dissolved) - 1).astype(np.uint32)[labels]
    labels[is_loose] = parts + np.arange(np.count_nonzero(is_loose))
    return labels, parts


def _first_labels(rows: PartitionState) -> Indices:
    """Each row is alone. Those without edges share one part, or they would be nodes of every coarse graph."""
    is_linked = has_edges(rows)
    labels = each_alone(len(is_linked))
    labels[~is_linked] = np.argmin(is_linked)
    return labels


def _merge_upwards(mover: Mover, coarse: SearchGraph, rule: Rule) -> tuple[Indices, Longs]:
    """The large part that each node ends in, and the large parts' volumes and cuts."""
    large_of = each_alone(coarse.nodes)
    while True:
        with mover.open(coarse) as state:
            merged = mover.settle(state, each_alone(coarse.nodes), rule)
            large_of = merged.labels[large_of]
            if len(merged.sums) == coarse.nodes:
                return large_of, merged.sums
            coarse = merge_parts(state, len(merged.sums))
