"""Giving dead and duplicate channels a new start, at the nodes whose edges the model explains worst.

It depends on nothing but p and the seed, so a resumed run makes the same choices.
"""

import operator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from lcn_dist.core.parameters import Rows, rescaled
from lcn_dist.core.training_graph import BlockLinks
from lcn_dist.fitting.start.duplicates import find_duplicates
from lcn_dist.fitting.start.initial import write_rows
from lcn_dist.fitting.start.rows import RowMaker, seeded
from lcn_dist.fitting.sweep.session import Session, taking_turn, workspace_of
from lcn_dist.fitting.sweep.sums import Sums
from lcn_dist.fitting.sweep.updates import column_unit
from lcn_dist.kernels.arrays import Doubles, Longs
from lcn_dist.runtime.base import Runtime, balanced_ranges
from lcn_dist.storage.blocks import offsets_of
from lcn_dist.storage.generation import Generation

_LEAST_UNEXPLAINED = 3
"""A channel seeded on fewer edges than this would only learn them by heart."""


class _Worst(NamedTuple):
    """Nodes, from the worst explained down."""

    unexplained: Doubles
    nodes: Longs


def restart_channels(
    session: Session, runtime: Runtime, old: Generation, target: Generation, sweep: int
) -> Generation:
    """`target`, which is not durable, or `old` if there is nothing to restart."""
    workspace = workspace_of(session)
    shares = balanced_ranges(session.plan.footprint.work, runtime.count_workers())
    channels = old.shape.channels
    if not session.settings.schedule.seeds_spare_channels:  # K need not be kept up, so duplicates only merge.
        seeds, most = np.empty(0, np.int64), channels
    else:
        seeds = runtime.reduce(
            partial(_worst_explained, session, old), shares, partial(_worse, channels)
        ).nodes
        most = len(seeds)
    if not most:
        return old
    scale, sizes = workspace.read_columns(old)
    dead = np.flatnonzero((sizes.reshape(old.shape.sides, -1)[:, :channels] == 0).all(axis=0))[: len(seeds)]
    into = np.arange(channels)
    if not session.training.labels:  # Channels that look alike may be all that tells two labels apart.
        into = _merges(find_duplicates(session, runtime, old, sweep), channels, most - len(dead))
    free = np.concatenate([dead, np.flatnonzero(into != np.arange(channels))])
    if not len(free):
        return old
    seed_rows = seeded(session.training, seeds[: len(free)], free[: len(seeds)], channels)
    make_rows = partial(_restarted_rows, session, old, scale, into, seed_rows)
    task = partial(write_rows, session, target, make_rows, 2 * session.training.edges, rewriting=True)
    sums = runtime.reduce(task, shares, operator.add)
    sizes = sums.columns / column_unit(session.training.nodes)
    workspace.write_columns(target, np.ones(len(sizes)), sizes, durable=False)
    return replace(target, entries=tuple(sums.entries[block] for block in range(target.shape.blocks)))


def _worse(most: int, first: _Worst, second: _Worst) -> _Worst:
    unexplained, nodes = (np.concatenate(parts) for parts in zip(first, second, strict=True))
    order = np.lexsort((nodes, -unexplained))[:most]
    return _Worst(unexplained[order], nodes[order])


def _worst_explained(session: Session, p: Generation, blocks: range) -> _Worst:
    """A node's background times the sum of all backgrounds is about its edges that no channel explains."""
    worst = _Worst(np.empty(0), np.empty(0, np.int64))
    with taking_turn(session) as workspace:
        scale, sizes = workspace.read_columns(p)
        for block in blocks:
            factor = p.shape.own(scale, block)[-1] * p.shape.facing(sizes, block)[-1:]
            unexplained = workspace.read_block(p, block, Sums())[3] * factor
            bar = worst.unexplained[-1] if len(worst.nodes) == p.shape.channels else _LEAST_UNEXPLAINED
            if len(rows := np.flatnonzero(unexplained > bar)):
                found = _Worst(unexplained[rows], rows + p.shape.starts[block])
                worst = _worse(p.shape.channels, worst, found)
    return worst


def _merges(duplicates: Longs, channels: int, most: int) -> Longs:
    """For each channel, the one that takes its members: itself, or its twin. Merges form no chains."""
    into, takers = np.arange(channels), set()
    for kept, freed in duplicates:
        if most and into[kept] == kept and into[freed] == freed and freed not in takers:
            into[freed], most = kept, most - 1
            takers.add(kept)
    return into


def _restarted_rows(
    session: Session,
    old: Generation,
    scale: Doubles,
    into: Longs,
    seed_rows: RowMaker,
    rows: range,
    links: BlockLinks,
) -> Rows:
    """Two equal channels link a pair about as often as one with the root of the sum of their squares."""
    block = old.shape.starts.index(rows.start)
    stored = workspace_of(session).read_block(old, block, Sums())
    lengths, channel, value, background = rescaled(old, block, stored, scale)
    p = sp.csr_array(
        (np.square(value, dtype=np.float64), into[channel], offsets_of(lengths)), (len(rows), len(into))
    )
    p.sum_duplicates()
    np.sqrt(p.data, out=p.data)
    return Rows(p + seed_rows(rows, links), background)
