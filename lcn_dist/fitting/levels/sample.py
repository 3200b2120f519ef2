"""The pairs on which levels are weighed: withheld edges, and non-edges drawn where edges are expected."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from lcn_dist.core.parameters import Parameters, Rows
from lcn_dist.core.training_graph import Draw, TrainingGraph
from lcn_dist.fitting.holdout import are_edges
from lcn_dist.fitting.levels.design import Design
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
MOST_DRAWS, LEAST_DRAWS = 20_000, 500
_STAGE = "Weighing the levels"


class Term(NamedTuple):
    """Part of a pair's rate, which the factors of its two ends multiply.

    Level l has the factor l. The background is the level after the last, and the factor after its own is
    for the entries by which a node owns its channels of a shortlist.
    """

    level: int
    first: int
    second: int
    rates: Doubles


class Sample(NamedTuple):
    """The first `edges` pairs are the withheld edges."""

    edges: int
    share: float
    """Of all edges, that was withheld."""
    degrees: Longs
    """Of each pair's two rows, with the row on the first side first."""
    stands_for: Doubles
    """How many pairs of the graph each pair represents."""
    terms: list[Term]
    units: Doubles
    """The factors at which each level would explain an equal share of the edges."""

    def of_levels(self, levels: list[int]) -> "Sample":
        return self._replace(terms=[term for term in self.terms if term.level in levels])


def withheld_edges(edges: int, seed: int) -> Draw:
    wanted = min(max(_USUAL_SHARE * edges, _LEAST_WITHHELD), _MOST_WITHHELD)
    salt = hashing.hashed(seed, hashing.VALIDATION, np.zeros(1, np.uint64))[0]
    return Draw(salt, np.uint64(min(wanted / edges, _LARGEST_SHARE) * 2**64))


def draw_sample(
    inner: TrainingGraph, levels: list[tuple[Design, Parameters]], seed: int, runtime: Runtime
) -> Sample:
    """`inner` lacks the withheld edges, and the levels were fitted to it."""
    found = runtime.map(partial(_withheld, inner), balanced_ranges(inner.links, runtime.slots), _STAGE)
    degrees, edges = map(np.concatenate, zip(*found, strict=True))
    count = min(max(4 * len(edges), LEAST_DRAWS), MOST_DRAWS)
    drawn = runtime.map(partial(_draw_pairs, count, seed), list(enumerate(levels)), _STAGE)
    drawn.append(_draw_by_degree(degrees, inner, count, seed))
    others = _non_edges(np.sort(np.concatenate([pairs for pairs, _ in drawn])), inner, runtime)
    pairs, totals = np.concatenate([edges, others]), np.array([total or inner.ends for _, total in drawn])
    ends, background, owned = degrees[pairs].astype(np.int64), len(levels), len(levels) + 1
    terms = [Term(background, background, background, np.prod(ends + 1.0, axis=1))]
    units = np.append(np.sqrt(inner.ends / len(totals) / totals), 1)
    either_way = 3 - len(inner.graph.sides)  # A pair within one side can be drawn in both orders.
    chances = either_way * terms[0].rates / totals[-1]
    for number, (design, level) in enumerate(levels):
        shared, forth, back = level.score_pairs(_products, pairs, runtime).reshape(-1, 3).T
        if design.owned:
            shared = shared * ((pairs[:, 0] - pairs[:, 1]) % design.copies == 0)
            terms += [Term(number, number, owned, forth), Term(number, owned, number, back)]
            chances = chances + (forth + back) / totals[number]
            units[number] **= 2
        else:
            chances = chances + either_way * shared / totals[number]
        terms.append(Term(number, number, number, shared))
    stands_for = np.concatenate([np.ones(len(edges)), 1 / (count * chances[len(edges) :])])
    return Sample(
        len(edges), float(inner.withheld.bar) / 2**64 if inner.withheld else 0, ends, stands_for, terms, units
    )


def _products(pairs: Longs, first: Rows, second: Rows) -> Doubles:
    """The sum of the two rows' products, and each row's entry in the channel numbered as the other row."""
    each, columns = np.arange(len(pairs)), np.minimum(pairs, first.p.shape[1] - 1)
    shared = first.p.multiply(second.p).sum(axis=1)
    return np.column_stack([shared, first.p[each, columns[:, 1]], second.p[each, columns[:, 0]]])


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


def _draw_pairs(
    count: int, seed: int, numbered: tuple[int, tuple[Design, Parameters]]
) -> tuple[Longs, float]:
    """A channel by its number of meetings, and then each end by its use of the channel. In a shortlist, one
    end is the channel's owner. Also returns the sum of the rates from which it drew."""
    number, (design, level) = numbered
    shape, random = level.generation.shape, np.random.default_rng([seed, hashing.VALIDATION, number + 1])
    sizes = np.zeros((shape.sides, shape.channels))
    for block in range(shape.blocks):
        _, channel, value, _ = level.read_values(block)
        np.add.at(sizes[shape.side_of(block)], channel, value.astype(np.float64))
    meetings = np.cumsum(sizes.sum(axis=0) if design.owned else sizes[0] * sizes[-1])
    if not meetings[-1]:
        return np.empty((0, 2), np.int64), 0.0
    chosen = np.searchsorted(meetings, random.random(count) * meetings[-1], side="right")

    def members(side: int | None) -> Longs:
        marks = random.random(count) * (sizes.sum(axis=0) if side is None else sizes[side])[chosen]
        return _rows_at(level, side, chosen, marks)

    ends = (members(None), chosen) if design.owned else (members(0), members(shape.sides - 1))
    return np.column_stack(ends), float(meetings[-1])


def _rows_at(level: Parameters, side: int | None, chosen: Longs, marks: Doubles) -> Longs:
    shape, order = level.generation.shape, np.lexsort((marks, chosen))
    channel, mark = np.append(chosen[order], shape.channels).astype(np.uint32), np.append(marks[order], 0)
    waiting, summed = np.searchsorted(channel, np.arange(shape.channels)), np.zeros(shape.channels)
    rows = np.zeros(len(order), np.int64)
    for block in range(shape.blocks):
        if side in (None, shape.side_of(block)):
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
