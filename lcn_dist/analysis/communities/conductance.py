"""The share of a channel's edges that leave it, as NetworkX and SNAP define it."""

from functools import partial

import numpy as np

from lcn_dist.analysis.communities.members import Memberships
from lcn_dist.analysis.statistics.blockwise import in_waves
from lcn_dist.core.training_graph import TrainingGraph
from lcn_dist.kernels.arrays import Doubles, Links, Longs
from lcn_dist.kernels.queries.edge_ends import add_ends
from lcn_dist.runtime.base import balanced_ranges, packed_ranges
from lcn_dist.runtime.threads import stop_if_abandoned
from lcn_dist.storage.blocks import offsets_of

_ROW_BYTES, _MEMBER_BYTES = 24, 8
"""With the copies that joining blocks makes."""


def conductances(memberships: Memberships, training: TrainingGraph) -> Doubles:
    """NaN for a channel whose members hold none of the edges, or all of them."""
    runtime, starts = memberships.runtime, memberships.starts
    costs = _ROW_BYTES * np.diff(starts) + _MEMBER_BYTES * np.array(memberships.lengths)
    panels = packed_ranges(costs.tolist(), runtime.task_budget / 4)
    spans = [
        span
        for share in balanced_ranges(training.links[: len(costs)], runtime.slots)
        for span in packed_ranges(costs.tolist(), runtime.budget / (4 * runtime.slots), share)
    ]
    totals = np.zeros((2, memberships.channels + 1), np.int64)
    for panel in panels:
        rows = range(starts[panel.start], starts[panel.stop])
        task = partial(_count_ends, training, memberships.channels, rows, _channel_lists(memberships, panel))
        for part in in_waves(
            runtime,
            task,
            spans,
            "Measuring conductance",
            lambda span: (span, _channel_lists(memberships, span)),
        ):
            totals += part
    (volume, inside), whole = totals[:, :-1], totals[0, -1]
    smaller = np.minimum(volume, whole - volume)
    return np.asarray(np.divide(volume - inside, smaller, np.full(len(volume), np.nan), where=smaller > 0))


def _channel_lists(memberships: Memberships, blocks: range) -> Links:
    parts = [memberships.read(block)[:2] for block in blocks]
    lengths = np.concatenate([np.diff(offsets) for offsets, _ in parts])
    return offsets_of(lengths), np.concatenate([channel for _, channel in parts]).view(np.uint32)


def _count_ends(
    training: TrainingGraph, channels: int, rows: range, theirs: Links, item: tuple[range, Links]
) -> Longs:
    """Of the edges from some blocks into `rows`: those that start in each channel, and those that stay in it.

    A last column stands for the whole graph.
    """
    (blocks, (offsets, channel)), totals = item, np.zeros((2, channels + 1), np.int64)
    for block in blocks:
        stop_if_abandoned()
        edges = training.read(block).into(rows).edges
        mine = offsets[training.starts[block] - training.starts[blocks.start] :], channel
        add_ends(edges, mine, theirs, totals[0], totals[1])
        totals[0, -1] += len(edges[1])
    return totals
