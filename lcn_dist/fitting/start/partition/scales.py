"""Scales above and below some parts, from modularity at falling resolutions."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lcn_dist import tuning
from lcn_dist.fitting.start.partition.graphs import SearchGraph
from lcn_dist.fitting.start.partition.judging import Scale
from lcn_dist.fitting.start.partition.merging import merge_parts
from lcn_dist.fitting.start.partition.mover import NO_FENCES, Mover, Settled, each_alone
from lcn_dist.kernels.arrays import Indices, Longs
from lcn_dist.kernels.map_equation import Rule


class Ladder(NamedTuple):
    """Nested scales, from fine to coarse."""

    leaf: Indices
    """Each row's part in the first."""
    scales: list[Scale]
    origin: Scale
    """The one that the others were grown from."""

    def labels(self, scale: Scale) -> Indices:
        """Each row's part."""
        return np.asarray(scale.of_leaf[self.leaf])


def grow_upwards(mover: Mover, parts: Settled) -> Ladder:
    """The parts, which the rows' state must hold, and all coarser scales."""
    origin = Scale.of_leaves(parts.labels, parts.sums, mover.units)

    # Among K equal parts, two merge at the resolution K / 4 if a quarter of their edges run between them.
    equal_parts = origin.volume / max(origin.expected_inside.sum(), 1)
    resolution = max(equal_parts / 4, 2)

    scales = _merge_in_steps(mover, merge_parts(mover.rows, origin.parts), origin, resolution, NO_FENCES)
    return Ladder(parts.labels, scales, scales[0])


def grow_downwards(mover: Mover, ladder: Ladder) -> Ladder:
    """The ladder, with finer scales within the large parts of its first."""
    origin = ladder.origin
    is_large = origin.volumes > tuning.LARGE_PART * origin.volume
    if not is_large.any():
        return ladder

    resolution = first_resolution(origin)
    pieces = break_up(mover, ladder.leaf, is_large, resolution / origin.volume)
    finest = Scale.of_leaves(pieces.labels, pieces.sums, mover.units)
    finer = _merge_in_steps(mover, merge_parts(mover.rows, finest.parts), finest, resolution, pieces.fences)

    old_leaf = np.zeros(finest.parts, np.uint32)
    old_leaf[pieces.labels] = ladder.leaf
    coarser = [scale.over(old_leaf) for scale in ladder.scales]
    finer = [scale for scale in finer if scale.parts > origin.parts]
    return Ladder(pieces.labels, finer + coarser, coarser[0])


def first_resolution(scale: Scale) -> float:
    """For rows that start alone. It lies midway, by ratio, between 1 and that at which no two would merge."""
    mean_degree = scale.volume / scale.units.full_edge / scale.rows
    return math.sqrt(scale.rows / mean_degree)


def break_up(mover: Mover, labels: Indices, is_broken: NDArray[np.bool_], price: float) -> Settled:
    """The rows of some parts start alone, and settle into pieces of those parts. Other parts stay whole."""
    # Each part gets a range of numbers: one for each of its rows if it is broken, and otherwise just one.
    widths = np.where(is_broken, np.bincount(labels), 1)
    stops = np.cumsum(widths)
    starts = stops - widths
    fences = np.column_stack([starts, stops])[is_broken].reshape(-1)

    loose = np.flatnonzero(is_broken[labels])
    loose = loose[np.argsort(labels[loose], kind="stable")]
    first_labels = starts.astype(np.uint32)[labels]
    first_labels[loose] = np.flatnonzero(np.repeat(is_broken, widths))
    del loose

    return mover.settle(mover.rows, first_labels, Rule(price, fences))


def _merge_in_steps(
    mover: Mover, graph: SearchGraph, first: Scale, resolution: float, fences: Longs
) -> list[Scale]:
    """`first`, whose parts are the graph's nodes, and a scale for each resolution at which any merge."""
    scales = [first]
    while resolution > tuning.LOWEST_RESOLUTION and any(graph.links):
        last = scales[-1]
        with mover.open(graph) as state:
            rule = Rule(resolution / last.volume, fences)
            merged = mover.settle(state, each_alone(graph.nodes), rule, tuning.SCALE_ROUNDS)

            if len(merged.sums) == last.parts:
                scales[-1] = replace(last, lifetime=last.lifetime + 1)
            else:
                scales.append(last.merged(merged.labels, merged.sums))
                graph = merge_parts(state, len(merged.sums))
                fences = merged.fences
        resolution /= tuning.RESOLUTION_STEP
    return scales
