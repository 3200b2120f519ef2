"""The pairs on which levels are weighed: withheld edges, and non-edges drawn where edges are expected."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from lcn_dist.core.parameters import Parameters
from lcn_dist.core.training_graph import Draw, TrainingGraph
from lcn_dist.fitting.holdout import are_edges
from lcn_dist.kernels import hashing
from lcn_dist.kernels.arrays import Doubles, Indices, Longs
from lcn_dist.kernels.cells import Entries
from lcn_dist.kernels.links import keep_drawn
from lcn_dist.kernels.pair_draws import find_rows
from lcn_dist.runtime.base import Runtime, balanced_ranges
from lcn_dist.runtime.tasks import stop_if_abandoned
from lcn_dist.storage.pairs import undirected_keys

_MOST_WITHHELD, _LEAST_WITHHELD = 30_000, 1_000
_USUAL_SHARE, _LARGEST_SHARE = 0.05, 0.1
_MOST_DRAWS, _LEAST_DRAWS = 20_000, 500
_STAGE = "Weighing the levels"


class Sample(NamedTuple):
    """The first `edges` pairs are the withheld edges. The last level is the background."""

    edges: int
    share: float
    """Of all edges, that was withheld."""
    degrees: Longs
    """Of each pair's two rows, with the row on the first side first."""
    rates: Doubles
    """For each pair and level, as a share of the level's total."""
    totals: Doubles
    """Each level's rates, summed over all ordered pairs from one side to the other."""
    stands_for: Doubles
    """How many pairs of the graph each pair represents."""

    def of_levels(self, levels: list[int]) -> "Sample":
        return self._replace(rates=self.rates[:, levels], totals=self.totals[levels])


def withheld_edges(edges: int, seed: int) -> Draw:
    wanted = min(max(_USUAL_SHARE * edges, _LEAST_WITHHELD), _MOST_WITHHELD)
    salt = hashing.hashed(seed, hashing.VALIDATION, np.zeros(1, np.uint64))[0]
    return Draw(salt, np.uint64(min(wanted / edges, _LARGEST_SHARE) * 2**64))


def draw_sample(inner: TrainingGraph, levels: list[Parameters], seed: int, runtime: Runtime) -> Sample:
    """`inner` lacks the withheld edges, and the levels were fitted to it."""
    shares = balanced_ranges(inner.links, runtime.slots)
    degrees, edges = map(
        np.concatenate, zip(*runtime.map(partial(_withheld, inner), shares, _STAGE), strict=True)
    )
    count = min(max(4 * len(edges), _LEAST_DRAWS), _MOST_DRAWS)
    drawn = runtime.map(partial(_draw_pairs, count, seed), list(enumerate(levels)), _STAGE)
    drawn.append(_draw_by_degree(degrees, inner, count, seed))
    others = _non_edges(np.concatenate([pairs for pairs, _ in drawn]), inner, runtime)
    pairs, totals = np.concatenate([edges, others]), np.array([total for _, total in drawn])
    products = [level.products(pairs, runtime) for level in levels]
    ends = degrees[pairs].astype(np.int64)
    rates = np.column_stack([*products, np.prod(ends + 1.0, axis=1)]) / np.where(totals > 0, totals, 1)
    # A pair within one side can be drawn either way round.
    chances = count * rates[len(edges) :].sum(axis=1) * (3 - len(inner.graph.sides))
    share = float(inner.withheld.bar) / 2**64 if inner.withheld else 0.0
    return Sample(len(edges), share, ends, rates, totals, np.concatenate([np.ones(len(edges)), 1 / chances]))


def _withheld(inner: TrainingGraph, blocks: range) -> tuple[Indices, Longs]:
    """The rows' degrees without the withheld edges, and those edges."""
    whole, degrees, pairs = replace(inner, withheld=None), [], [np.empty((0, 2), np.int64)]
    for block in blocks:
        stop_if_abandoned()
        links, first = whole.read(block), inner.starts[block]
        degrees.append(links.degrees)
        if inner.withheld and block < inner.graph.blocks:
            partners = links.edges[1][: keep_drawn(links.edges, first, *inner.withheld, True)]
            rows = np.repeat(np.arange(len(degrees[-1])), links.degrees)[real := partners < inner.graph.nodes]
            degrees[-1] -= np.bincount(rows, minlength=len(degrees[-1]))
            both = np.column_stack([rows + first, partners[real]])
            pairs.append(both[both[:, 0] < both[:, 1]])
    return np.concatenate(degrees).astype(np.uint32), np.concatenate(pairs)


def _draw_pairs(count: int, seed: int, numbered: tuple[int, Parameters]) -> tuple[Longs, float]:
    """A channel by its number of meetings, and then each end by its use of the channel."""
    number, level = numbered
    shape, random = level.generation.shape, np.random.default_rng([seed, hashing.VALIDATION, number])
    sizes = np.zeros((shape.sides, shape.channels))
    for block in range(shape.blocks):
        _, channel, value, _ = level.read_values(block)
        np.add.at(sizes[shape.side_of(block)], channel, value.astype(np.float64))
    meetings = np.cumsum(sizes[0] * sizes[-1])
    if not meetings[-1]:
        return np.empty((0, 2), np.int64), 0.0
    chosen = np.searchsorted(meetings, random.random(count) * meetings[-1], side="right")
    ends = [
        _rows_at(level, side, chosen, random.random(count) * sizes[side, chosen])
        for side in (0, shape.sides - 1)
    ]
    return np.column_stack(ends), float(meetings[-1])


def _rows_at(level: Parameters, side: int, chosen: Longs, marks: Doubles) -> Longs:
    shape, order = level.generation.shape, np.lexsort((marks, chosen))
    channel, mark = np.append(chosen[order], shape.channels).astype(np.uint32), np.append(marks[order], 0)
    waiting, summed = np.searchsorted(channel, np.arange(shape.channels)), np.zeros(shape.channels)
    rows = np.zeros(len(order), np.int64)
    for block in range(shape.blocks):
        if shape.side_of(block) == side:
            find_rows(
                Entries(*level.read_values(block)), shape.starts[block], summed, waiting, channel, mark, rows
            )
    return rows[np.argsort(order)]


def _draw_by_degree(degrees: Indices, inner: TrainingGraph, count: int, seed: int) -> tuple[Longs, float]:
    random, sides, ends, total = np.random.default_rng([seed, hashing.VALIDATION]), inner.graph.sides, [], 1.0
    for side in (sides[0], sides[-1]):
        summed = np.cumsum(degrees[side.start : side.stop] + np.uint32(1), dtype=np.int64)
        ends.append(
            side.start + np.searchsorted(summed, random.integers(summed[-1], size=count), side="right")
        )
        total *= float(summed[-1])
    return np.column_stack(ends), total


def _non_edges(pairs: Longs, inner: TrainingGraph, runtime: Runtime) -> Longs:
    """Unknown pairs are left out whatever they are, so that held-out edges tell the fit nothing."""
    graph = inner.graph
    itself = pairs[:, 1] - pairs[:, 0] == (graph.second_side if graph.kind == "directed" else 0)
    pairs = pairs[~itself & (pairs.max(axis=1) < graph.nodes)]
    keys = undirected_keys(pairs)
    known = ~are_edges(graph, runtime, keys)
    for block in np.flatnonzero(inner.unknown.lengths).tolist():
        known &= ~np.isin(keys, inner.unknown.read_keys(block))
    return np.asarray(pairs[known])
