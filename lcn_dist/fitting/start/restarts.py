"""Giving dead and duplicate channels a new start, at the nodes whose edges the model explains worst.

It depends on nothing but p and the seed, so a resumed run makes the same choices. Draws and ties go by the
graph's own row numbers, so the order of the sweeps changes none of them.
"""

import operator
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from lcn_dist import tuning
from lcn_dist.core.parameters import Rows, rescaled
from lcn_dist.core.training_graph import BlockLinks
from lcn_dist.fitting.order.ordered_graph import graph_rows
from lcn_dist.fitting.start.duplicates import find_duplicates
from lcn_dist.fitting.start.rows import RowMaker
from lcn_dist.fitting.start.seeds import seeded
from lcn_dist.fitting.start.writing import sizes_of, with_entries, write_rows
from lcn_dist.fitting.sweep.session import Session
from lcn_dist.fitting.sweep.sums import Sums
from lcn_dist.fitting.sweep.workspace import locked_workspace, workspace_of
from lcn_dist.kernels.arrays import Doubles, Indices, Longs
from lcn_dist.kernels.cells import Entries
from lcn_dist.runtime.base import Runtime, balanced_ranges
from lcn_dist.storage.blocks import offsets_of
from lcn_dist.storage.generation import Generation, Shape


class _Worst(NamedTuple):
    """Nodes, from the worst explained down."""

    unexplained: Doubles
    rows: Longs
    """In the order of the sweeps."""
    graph_rows: Indices
    """In the graph's own order, which breaks ties."""


def restart_channels(
    session: Session, runtime: Runtime, old: Generation, target: Generation, sweep: int
) -> Generation:
    """`target`, which is not durable, or `old` if there is nothing to restart."""
    workspace = workspace_of(session)
    ranges = balanced_ranges(session.plan.footprint.work, runtime.count_workers())
    channels = old.shape.channels

    if session.settings.schedule.seeds_spare_channels:
        # No more channels are freed than there are nodes to restart them at.
        worst = runtime.reduce(partial(_worst_explained, session, old), ranges, partial(_worse, channels))
        seeds = worst.rows
        most_freed = len(seeds)
    else:
        # K need not be kept up, so duplicates only merge.
        seeds = np.empty(0, np.int64)
        most_freed = channels
    if not most_freed:
        return old

    scale, sizes = workspace.read_columns(old)
    dead = _dead_channels(old.shape, sizes)[: len(seeds)]
    merged_into = np.arange(channels, dtype=np.uint32)
    if not session.training.labels:  # Channels that look alike may be all that tells two labels apart.
        duplicates = find_duplicates(session, runtime, old, sweep, target.location)
        merged_into = _merges(duplicates, channels, most_freed - len(dead))
    freed = np.concatenate([dead, np.flatnonzero(merged_into != np.arange(channels))])
    if not len(freed):
        return old

    restarted = min(len(seeds), len(freed))
    seed_rows = seeded(session.training, seeds[:restarted], freed[:restarted], channels)
    make_rows = partial(_restarted_rows, session, old, scale, merged_into, seed_rows)
    task = partial(write_rows, session, target, make_rows, 2 * session.training.edges, rewriting=True)
    sums = runtime.reduce(task, ranges, operator.add)

    sizes = sizes_of(target, sums)
    workspace.write_columns(target, np.ones(len(sizes)), sizes, durable=False)
    return with_entries(target, sums)


def _dead_channels(shape: Shape, sizes: Doubles) -> Longs:
    """Those that have no member on any side."""
    by_side = sizes.reshape(shape.sides, -1)[:, : shape.channels]
    return np.flatnonzero((by_side == 0).all(axis=0))


def _worst_explained(session: Session, p: Generation, blocks: range) -> _Worst:
    """A node's background times the sum of all backgrounds is about its edges that no channel explains."""
    most = p.shape.channels
    worst = _Worst(np.empty(0), np.empty(0, np.int64), np.empty(0, np.uint32))
    with locked_workspace(session) as workspace:
        scale, sizes = workspace.read_columns(p)
        for block in blocks:
            factor = p.shape.own(scale, block)[-1] * p.shape.facing(sizes, block)[-1:]
            unexplained = Entries(*workspace.read_block(p, block, Sums())).background * factor

            is_contender = unexplained > tuning.LEAST_UNEXPLAINED
            if len(worst.rows) == most:
                is_contender &= unexplained >= worst.unexplained[-1]
            rows = np.flatnonzero(is_contender)
            if len(rows):
                first = p.shape.starts[block]
                found = _Worst(unexplained[rows], first + rows, graph_rows(session.training, block)[rows])
                worst = _worse(most, worst, found)
    return worst


def _worse(most: int, first: _Worst, second: _Worst) -> _Worst:
    unexplained = np.concatenate([first.unexplained, second.unexplained])
    rows = np.concatenate([first.rows, second.rows])
    tie_breakers = np.concatenate([first.graph_rows, second.graph_rows])

    worst = np.lexsort((tie_breakers, -unexplained))[:most]
    return _Worst(unexplained[worst], rows[worst], tie_breakers[worst])


def _merges(duplicates: Longs, channels: int, most: int) -> Indices:
    """For each channel, the one that takes its members: itself, or its twin. Merges form no chains."""
    merged_into = np.arange(channels, dtype=np.uint32)
    takers = set()
    merges = 0
    for kept, freed in duplicates:
        if merges == most:
            break
        both_unmerged = merged_into[kept] == kept and merged_into[freed] == freed
        if both_unmerged and freed not in takers:
            merged_into[freed] = kept
            takers.add(kept)
            merges += 1
    return merged_into


def _restarted_rows(
    session: Session,
    old: Generation,
    scale: Doubles,
    merged_into: Indices,
    seed_rows: RowMaker,
    rows: range,
    links: BlockLinks,
) -> Rows:
    """Two equal channels link a pair about as often as one with the root of the sum of their squares."""
    block = old.shape.starts.index(rows.start)
    stored = workspace_of(session).read_block(old, block, Sums())
    lengths, channel, value, background = rescaled(old, block, stored, scale)

    squares = np.square(value, dtype=np.float64)
    p = sp.csr_array((squares, merged_into[channel], offsets_of(lengths)), (len(rows), old.shape.channels))
    p.sum_duplicates()
    np.sqrt(p.data, out=p.data)
    return Rows(p + seed_rows(rows, links), background)
