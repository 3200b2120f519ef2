"""The pairs on which levels are weighed: withheld edges, and non-edges drawn where edges are expected."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from lcn_dist import tuning
from lcn_dist.core.parameters import Parameters, Rows
from lcn_dist.core.training_graph import TrainingGraph
from lcn_dist.fitting.holdout import are_edges
from lcn_dist.fitting.settings import Settings
from lcn_dist.fitting.withheld import list_withheld
from lcn_dist.kernels import hashing
from lcn_dist.kernels.arrays import Doubles, Indices, Longs
from lcn_dist.kernels.cells import Entries
from lcn_dist.kernels.pair_draws import find_rows
from lcn_dist.runtime.base import Runtime, balanced_ranges
from lcn_dist.runtime.tasks import stop_if_abandoned
from lcn_dist.storage.pairs import undirected_keys

_STEP = "Drawing pairs"


class Sample(NamedTuple):
    """The first `edges` pairs are the withheld edges. The background counts as the level after the last."""

    edges: int
    share: float
    """Of all edges, that was withheld."""
    degrees: Longs
    """Of each pair's two rows, with the row on the first side first."""
    stands_for: Doubles
    """How many pairs of the graph each pair represents."""
    rates: Doubles
    """By pair and level, before the factors of the pair's two ends multiply them."""
    units: Doubles
    """The factors at which each level would explain an equal share of the edges."""


class _Drawn(NamedTuple):
    pairs: Longs
    total: float
    """The sum of the rates from which they were drawn."""


def _draws_for(withheld_edges: int) -> int:
    """From each level."""
    return min(max(tuning.DRAWS_FOR_A_WITHHELD_EDGE * withheld_edges, tuning.LEAST_DRAWS), tuning.MOST_DRAWS)


def sample_bytes(levels: Sequence[Settings], rows: int, withheld_edges: int) -> tuple[int, int]:
    """The driver's, for the degrees and the rates, and a worker's, if it scores all pairs in one batch."""
    pairs = withheld_edges + (len(levels) + 1) * _draws_for(withheld_edges)
    driver = 20 * rows + pairs * (200 + 40 * len(levels))
    widest = max(level.widest or 0 for level in levels)
    return driver, pairs * 96 * (widest + 1)


def draw_sample(trial: TrainingGraph, levels: list[Parameters], seed: int, runtime: Runtime) -> Sample:
    """`trial` lacks the withheld edges, and the levels were fitted to it."""
    assert trial.withheld is not None
    edges = list_withheld(trial, runtime)
    shares = balanced_ranges(trial.links, runtime.slots)
    degrees = np.concatenate(runtime.map(partial(_degrees, trial), shares, _STEP))

    count = _draws_for(len(edges))
    drawn = runtime.map(partial(_draw_from_level, count, seed), list(enumerate(levels)), _STEP)
    drawn.append(_draw_by_degree(degrees, trial, count, seed))
    non_edges = _non_edges(np.sort(np.concatenate([each.pairs for each in drawn])), trial, runtime)

    pairs = np.concatenate([edges, non_edges])
    ends = degrees[pairs].astype(np.int64)
    by_level = [level.score_pairs(_products, pairs, runtime) for level in levels]
    rates = np.column_stack([*by_level, np.prod(ends + 1.0, axis=1)])

    # Any level could have drawn a pair, and within one side in either order.
    totals = np.array([each.total or trial.ends for each in drawn])
    orders = 2 if len(trial.graph.sides) == 1 else 1
    chances = orders * (rates[len(edges) :] / totals).sum(axis=1)
    stands_for = np.concatenate([np.ones(len(edges)), 1 / (count * chances)])

    units = np.sqrt(trial.ends / len(totals) / totals)
    return Sample(len(edges), trial.withheld.overall_share, ends, stands_for, rates, units)


def _products(_: Longs, first: Rows, second: Rows) -> Doubles:
    return np.asarray(first.p.multiply(second.p).sum(axis=1))


def _degrees(trial: TrainingGraph, blocks: range) -> Indices:
    degrees = []
    for block in blocks:
        stop_if_abandoned()
        degrees.append(trial.read(block).degrees.astype(np.uint32))
    return np.concatenate(degrees)


def _draw_from_level(count: int, seed: int, numbered: tuple[int, Parameters]) -> _Drawn:
    """A channel by its number of meetings, and then each end by its use of the channel."""
    number, level = numbered
    shape = level.generation.shape
    random = np.random.default_rng([seed, hashing.VALIDATION, number + 1])

    sizes = np.zeros((shape.sides, shape.channels))
    for block in range(shape.blocks):
        _, channel, value, _ = level.read_values(block)
        np.add.at(sizes[shape.side_of(block)], channel, value.astype(np.float64))

    meetings = np.cumsum(sizes[0] * sizes[-1])
    if not meetings[-1]:
        return _Drawn(np.empty((0, 2), np.int64), 0.0)
    chosen = np.searchsorted(meetings, random.random(count) * meetings[-1], side="right")

    ends = []
    for side in (0, shape.sides - 1):
        marks = random.random(count) * sizes[side][chosen]
        ends.append(_rows_at(level, side, chosen, marks))
    return _Drawn(np.column_stack(ends), float(meetings[-1]))


def _rows_at(level: Parameters, side: int, chosen: Longs, marks: Doubles) -> Longs:
    """For each chosen channel, the row at which the running sum of its column passes the mark."""
    shape = level.generation.shape
    order = np.lexsort((marks, chosen))
    channel = np.append(chosen[order], shape.channels).astype(np.uint32)
    mark = np.append(marks[order], 0)

    waiting = np.searchsorted(channel, np.arange(shape.channels))
    summed = np.zeros(shape.channels)
    rows = np.zeros(len(order), np.int64)
    for block in range(shape.blocks):
        if shape.side_of(block) == side:
            entries = Entries(*level.read_values(block))
            find_rows(entries, shape.starts[block], summed, waiting, channel, mark, rows)
    return rows[np.argsort(order)]


def _draw_by_degree(degrees: Indices, trial: TrainingGraph, count: int, seed: int) -> _Drawn:
    """As the background would."""
    random = np.random.default_rng([seed, hashing.VALIDATION])
    sides = trial.graph.sides

    ends = []
    total = 1.0
    for side in (sides[0], sides[-1]):
        summed = np.cumsum(degrees[side.start : side.stop] + np.uint32(1), dtype=np.int64)
        marks = random.integers(summed[-1], size=count)
        ends.append(side.start + np.searchsorted(summed, marks, side="right"))
        total *= float(summed[-1])
    return _Drawn(np.column_stack(ends), total)


def _non_edges(pairs: Longs, trial: TrainingGraph, runtime: Runtime) -> Longs:
    """Unknown pairs are left out whatever they are, so that held-out edges tell the fit nothing."""
    graph = trial.graph
    distance_to_itself = graph.second_side if graph.kind == "directed" else 0
    is_loop = pairs[:, 1] - pairs[:, 0] == distance_to_itself
    has_label = pairs.max(axis=1) >= graph.nodes
    pairs = pairs[~is_loop & ~has_label]

    keys = undirected_keys(pairs)
    known = ~are_edges(graph, runtime, keys)
    for block in np.flatnonzero(trial.unknown.lengths).tolist():
        known &= ~np.isin(keys, trial.unknown.read_keys(block))
    return np.asarray(pairs[known])
