"""Seeded channels, each of which starts as one node and its neighbours, and the draw of those nodes."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from lcn_dist import tuning
from lcn_dist.core.training_graph import BlockLinks, TrainingGraph
from lcn_dist.fitting.start.rows import RowMaker
from lcn_dist.fitting.sweep.session import Session
from lcn_dist.kernels import hashing
from lcn_dist.kernels.arrays import Doubles, Indices, Longs
from lcn_dist.runtime.base import Runtime, balanced_ranges
from lcn_dist.runtime.tasks import stop_if_abandoned


class Census(NamedTuple):
    """The sum of the degrees, and the nodes that lead the draw for seeds, with their keys."""

    degree_sum: int
    keys: Doubles
    nodes: Longs


def take_census(session: Session, runtime: Runtime, seeds: int) -> Census:
    """One pass over the degrees, which draws this many nodes by degree and without repeats."""
    ranges = balanced_ranges(session.plan.footprint.work, runtime.count_workers())
    census: Census = runtime.reduce(partial(_census_of, session, seeds), ranges, partial(_combined, seeds))
    return census


def _census_of(session: Session, seeds: int, blocks: range) -> Census:
    """Each node gets an exponential key whose rate is its degree, and the smallest keys win."""
    census = Census(0, np.empty(0), np.empty(0, np.int64))
    for block in blocks:
        stop_if_abandoned()
        degrees = session.training.read_degrees(block)
        linked = np.flatnonzero(degrees) if seeds else np.empty(0, np.int64)
        nodes = linked + session.training.starts[block]
        keys = -np.log(hashing.uniform(session.settings.seed, hashing.SEEDS, nodes)) / degrees[linked]
        census = _combined(seeds, census, Census(int(degrees.sum()), keys, nodes))
    return census


def _combined(seeds: int, first: Census, second: Census) -> Census:
    keys = np.concatenate([first.keys, second.keys])
    nodes = np.concatenate([first.nodes, second.nodes])
    if len(keys) > seeds > 0:  # Only those that can win need sorting.
        leading = keys <= np.partition(keys, seeds - 1)[seeds - 1]
        keys = keys[leading]
        nodes = nodes[leading]

    winners = np.lexsort((nodes, keys))[:seeds]
    return Census(first.degree_sum + second.degree_sum, keys[winners], nodes[winners])


def seeded(graph: TrainingGraph, seeds: Longs, channels_of: Longs, channels: int) -> RowMaker:
    """Rows in which the channel `channels_of[i]` is the node `seeds[i]` and its neighbours."""
    density = 2 * graph.edges / graph.nodes**2
    value = min(
        max(tuning.SEEDED_VALUE_BY_DENSITY * density, tuning.LEAST_SEEDED_VALUE), tuning.MOST_SEEDED_VALUE
    )
    order = np.argsort(seeds)
    return partial(_seeded_rows, seeds[order].astype(np.uint32), channels_of[order], channels, value)


def _seeded_rows(
    seeds: Indices, channels_of: Longs, channels: int, value: float, rows: range, links: BlockLinks
) -> Any:
    if not len(seeds):
        return sp.csr_array((len(rows), channels))

    # A table of the seeds' low bits spares most neighbours a binary search.
    table_bits = min(len(seeds).bit_length() + 6, 24)
    low_bits = np.uint32(2**table_bits - 1)
    may_be_seed = np.zeros(2**table_bits, np.bool_)
    may_be_seed[seeds & low_bits] = True

    def seeds_among(nodes: Indices) -> tuple[Longs, Longs]:
        """Their positions in `nodes`, and their channels."""
        positions = np.flatnonzero(may_be_seed.take(nodes & low_bits))
        nearest = np.minimum(np.searchsorted(seeds, nodes[positions]), len(seeds) - 1)
        is_seed = seeds[nearest] == nodes[positions]
        return positions[is_seed], channels_of[nearest[is_seed]]

    offsets, neighbours = links.edges
    edges_to_seeds, neighbour_channels = seeds_among(neighbours)
    neighbour_rows = np.searchsorted(offsets, edges_to_seeds, side="right") - 1
    seed_rows, seed_channels = seeds_among(np.arange(rows.start, rows.stop, dtype=np.uint32))

    row = np.concatenate([neighbour_rows, seed_rows])
    channel = np.concatenate([neighbour_channels, seed_channels])
    return sp.csr_array((np.full(len(row), value), (row, channel)), (len(rows), channels))
