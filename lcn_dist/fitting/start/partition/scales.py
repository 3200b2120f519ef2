"""Scales above and below some parts, from modularity at falling resolutions."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lcn_dist import tuning
from lcn_dist.fitting.start.partition.judging import Scale
from lcn_dist.fitting.start.partition.labels import Labels, Loosened
from lcn_dist.fitting.start.partition.mover import NO_FENCES, Mover
from lcn_dist.fitting.start.partition.moves import Settled
from lcn_dist.kernels.arrays import Longs
from lcn_dist.kernels.search.arrays import Rule


class Ladder(NamedTuple):
    """Nested scales, from fine to coarse."""

    leaf: Labels
    """Each row's part in the first."""
    scales: list[Scale]
    origin: Scale
    """The one that the others were grown from."""

    def labels(self, scale: Scale) -> Labels:
        """Each row's part."""
        return self.leaf.through(scale.of_leaf)


def grow_upwards(mover: Mover, parts: Settled) -> Ladder:
    """The parts, which the rows' state must hold, and all coarser scales."""
    origin = mover.scale_of(parts)

    # Among K equal parts, two merge at the resolution K / 4 if a quarter of their edges run between them.
    equal_parts = origin.volume / max(origin.expected_inside.sum(), 1)
    resolution = max(equal_parts / 4, 2)

    scales = _merge_in_steps(mover, origin, resolution, NO_FENCES)
    return Ladder(parts.labels, scales, scales[0])


def grow_downwards(mover: Mover, ladder: Ladder) -> Ladder:
    """The ladder, with finer scales within the large parts of its first."""
    origin = ladder.origin
    is_large = origin.volumes > tuning.LARGE_PART * origin.volume
    if not is_large.any():
        return ladder

    resolution = first_resolution(origin)
    pieces = break_up(mover, ladder.leaf, is_large, resolution / origin.volume)
    finest = mover.scale_of(pieces)
    finer = _merge_in_steps(mover, finest, resolution, pieces.fences)

    old_leaf = mover.parents(pieces.labels, ladder.leaf)
    coarser = [scale.over(old_leaf) for scale in ladder.scales]
    finer = [scale for scale in finer if scale.parts > origin.parts]
    return Ladder(pieces.labels, finer + coarser, coarser[0])


def first_resolution(scale: Scale) -> float:
    """For rows that start alone. It lies midway, by ratio, between 1 and that at which no two would merge."""
    mean_degree = scale.volume / scale.units.full_edge / scale.rows
    return math.sqrt(scale.rows / mean_degree)


def break_up(mover: Mover, labels: Labels, is_broken: NDArray[np.bool_], price: float) -> Settled:
    """The rows of some parts start alone, and settle into pieces of those parts. Other parts stay whole."""
    # Each part gets a range of numbers: one for each of its rows if it is broken, and otherwise just one.
    widths = np.where(is_broken, mover.members(labels), 1)
    stops = np.cumsum(widths)
    starts = stops - widths
    fences = np.column_stack([starts, stops])[is_broken].reshape(-1)

    loosened = Loosened(labels, mover.spilled(starts), mover.spilled(is_broken), int(stops[-1]))
    return mover.settle(mover.rows, loosened, Rule(price, fences))


def _merge_in_steps(mover: Mover, first: Scale, resolution: float, fences: Longs) -> list[Scale]:
    """`first`, which the rows' state must hold, and a scale for each resolution at which any parts merge."""
    scales = [first]
    with mover.coarsened() as coarse:
        while resolution > tuning.LOWEST_RESOLUTION and any(coarse.graph.links):
            last = scales[-1]
            rule = Rule(resolution / last.volume, fences)
            merged = mover.settle(coarse.state, coarse.each_alone(), rule, tuning.SCALE_ROUNDS)

            if merged.parts == last.parts:
                scales[-1] = replace(last, lifetime=last.lifetime + 1)
            else:
                scales.append(last.merged(merged.labels.read(), merged.read_sums()))
                coarse.merge()
                fences = merged.fences
            resolution /= tuning.RESOLUTION_STEP
    return scales
