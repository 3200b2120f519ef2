"""The known edges to which a model gives the lowest probabilities."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from lcn_dist.analysis.links.predictor import Predictor
from lcn_dist.analysis.node_names import names_at
from lcn_dist.analysis.tables import Batch
from lcn_dist.core.parameters import chances_of_counts
from lcn_dist.core.training_graph import TrainingGraph
from lcn_dist.kernels.arrays import Doubles, Longs
from lcn_dist.ranker.lists import owners_of
from lcn_dist.runtime.base import balanced_ranges
from lcn_dist.runtime.tasks import stop_if_abandoned

_TASKS_A_THREAD = 8


class _Lowest(NamedTuple):
    """By rising score, and then by rows."""

    pairs: Longs
    scores: Doubles


def unlikely_edges(predictor: Predictor, graph: TrainingGraph, top: int) -> Batch:
    names = graph.graph.names
    runtime = predictor.runtime
    lengths = graph.graph.lengths[: len(names.sides[0].blocks)]
    task = partial(_lowest_in, graph, *predictor.scorer(), top)
    spans = balanced_ranges(lengths, _TASKS_A_THREAD * runtime.slots)

    pairs, scores = runtime.reduce(task, spans, partial(_lower, top), "Scoring the edges")
    return (
        names_at(names.sides[0], pairs[:, 0]),
        names_at(names.sides[-1], pairs[:, 1]),
        chances_of_counts(scores, predictor.poisson),
    )


def _lower(top: int, first: _Lowest, second: _Lowest) -> _Lowest:
    pairs = np.concatenate([first.pairs, second.pairs])
    scores = np.concatenate([first.scores, second.scores])
    near = np.arange(len(scores))
    if len(scores) > top:
        near = np.flatnonzero(scores <= np.partition(scores, top - 1)[top - 1])
    order = near[np.lexsort((pairs[near, 1], pairs[near, 0], scores[near]))[:top]]
    return _Lowest(pairs[order], scores[order])


def _lowest_in(
    graph: TrainingGraph, score: Callable[[Longs], Doubles], most: int, top: int, blocks: range
) -> _Lowest:
    lowest = _Lowest(np.empty((0, 2), np.int64), np.empty(0))
    for pairs in _edges_in_batches(graph, blocks, most):
        lowest = _lower(top, lowest, _Lowest(pairs, score(pairs)))
    return lowest


def _edges_in_batches(graph: TrainingGraph, blocks: range, most: int) -> Iterator[Longs]:
    """Each edge once. A batch spans several blocks, since scoring it may read all of the model."""
    waiting = np.empty((0, 2), np.int64)
    for block in blocks:
        stop_if_abandoned()
        offsets, partners = graph.read_edges(block)
        rows = graph.starts[block] + owners_of(offsets)
        once = rows < partners
        waiting = np.concatenate([waiting, np.column_stack([rows[once], partners[once]])])
        while len(waiting) >= most:
            yield waiting[:most]
            waiting = waiting[most:]
    if len(waiting):
        yield waiting
