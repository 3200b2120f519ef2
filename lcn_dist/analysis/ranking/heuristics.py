"""Each source's best targets by heuristics. A task walks from some sources, a block at a time."""

import operator
from collections.abc import Iterable, Iterator
from functools import partial

import numpy as np

from lcn_dist.core.training_graph import TrainingGraph
from lcn_dist.kernels.arrays import Indices, Longs
from lcn_dist.kernels.queries.partners import NO_ROW, Best, in_order
from lcn_dist.kernels.queries.walks import Frontier, Visits, keep_best, step
from lcn_dist.runtime.base import Runtime, balanced_ranges, packed_ranges
from lcn_dist.runtime.threads import stop_if_abandoned
from lcn_dist.storage.blocks import by_block, offsets_of
from lcn_dist.storage.graph import GraphStore

_WHOLE_WEIGHT = 2**62
"""What a source's walk shares out among its neighbours."""
_TIE_POWER = 1e-9
"""Enough of the degree to settle ties between equal weights, in favour of the popular."""
_WALK_POWER = -0.3
"""A plain walk ends mostly at hubs."""
_VISIT_BYTES, _PLACE_BYTES = 64, 128
"""With the copies that joining and sorting make."""
_CHUNK_VISITS = 2**16
_STAGE = "Ranking by heuristics"


def heuristics_for(graph: GraphStore) -> tuple[str, ...]:
    """In a two-mode graph, two steps lead back to the source's own side."""
    two_steps = () if graph.kind == "two_mode" else ("resource_allocation",)
    return "popularity", *two_steps, "three_step_walk"


def heuristic_targets(
    training: TrainingGraph, sources: Longs, top: int, runtime: Runtime
) -> dict[str, Indices]:
    """For sorted sources of the first side with known edges, their `top` rows. NO_ROW fills a short list."""
    spans = balanced_ranges(training.links, max(runtime.slots, 1))
    degrees, reach = runtime.reduce(partial(_reach, training, sources), spans, operator.add)
    reach, room = np.minimum(reach, training.nodes), runtime.task_budget // 2
    sizes = _VISIT_BYTES * (2 * degrees + reach) + _PLACE_BYTES * top
    # Each task reads the whole graph, which costs about as much as walking on from one visit to every node.
    tasks = min(max(runtime.slots, 1), -(-reach.sum() // training.nodes))
    whole = [range(training.blocks)]
    panels = packed_ranges((2 * _VISIT_BYTES * np.diff(training.starts)).tolist(), room)
    jobs = [
        (sources[batch], degrees[batch], whole if sizes[batch].sum() <= room else panels)
        for batch in packed_ranges(sizes.tolist(), min(room, sizes.sum() / tasks + sizes.max()))
    ]
    found = np.concatenate(runtime.map(partial(_best_targets, training, top), jobs, _STAGE), axis=1)
    return dict(zip(heuristics_for(training.graph), found, strict=True))


def _reach(training: TrainingGraph, sources: Longs, blocks: range) -> Longs:
    """Each source's numbers of paths of one and of two steps, whose first step is into these blocks."""
    paths = np.zeros((2, len(sources)), np.int64)
    start = _start(training, sources, np.ones(len(sources), np.int64))
    for visits in _steps(training, start, len(sources), blocks):
        np.add.at(paths[0], visits.source, 1)
        np.add.at(paths[1], visits.source, visits.degree)
    return paths


def _start(training: TrainingGraph, sources: Longs, weights: Longs) -> Frontier:
    numbers = np.arange(len(sources), dtype=np.uint32)
    return _frontier(training, [Visits(sources.astype(np.uint32), numbers, np.ones_like(numbers), weights)])


def _frontier(training: TrainingGraph, chunks: Iterable[Visits]) -> Frontier:
    """Each visit's weight is shared among the edges of its node."""
    parts = [(each.node, each.source, np.maximum(each.weight // each.degree, 1)) for each in chunks]
    node, source, weight = (np.concatenate(column) for column in zip(*parts, strict=True))
    shift = (training.nodes // max(len(node), _CHUNK_VISITS)).bit_length()
    directory = offsets_of(np.bincount(node >> shift, minlength=(training.nodes >> shift) + 1))
    return Frontier(node, source, weight, directory, shift)


def _steps(training: TrainingGraph, frontier: Frontier, sources: int, blocks: range) -> Iterator[Visits]:
    """Where one more step leads within these blocks, in order of node."""
    sums, size = np.zeros(sources, np.int64), _CHUNK_VISITS + sources
    out = Visits(*np.empty((3, size), np.uint32), weight=np.empty(size, np.int64))  # type: ignore[misc]
    for block in blocks:
        edges, row = training.read(block).edges, 0
        while row < len(edges[0]) - 1:
            stop_if_abandoned()
            row, count = step(frontier, edges, training.starts[block], row, sums, out)
            yield Visits._make(column[:count].copy() for column in out)


def _summed_steps(training: TrainingGraph, frontiers: Iterable[Frontier], blocks: range) -> Visits:
    """`_steps` for one source, whose frontier comes in parts."""
    node = np.arange(training.starts[blocks.start], training.starts[blocks.stop], dtype=np.uint32)
    degree, weight = np.zeros_like(node), np.zeros(len(node), np.int64)
    for frontier in frontiers:
        for visits in _steps(training, frontier, 1, blocks):
            degree[visits.node - node[0]] = visits.degree
            weight[visits.node - node[0]] += visits.weight
    return Visits._make(column[weight > 0] for column in (node, np.zeros_like(node), degree, weight))


def _best_targets(training: TrainingGraph, top: int, job: tuple[Longs, Longs, list[range]]) -> Indices:
    """There are several panels only for a lone source that reaches too many nodes in two steps to hold."""
    sources, degrees, panels = job
    count, rows = len(sources), training.graph.names.itself(sources).astype(np.uint32)
    start = _start(training, sources, _WHOLE_WEIGHT // degrees)
    targets = training.graph.names.sides[-1].blocks
    neighbours = list(_steps(training, start, count, targets))
    known = _frontier(training, neighbours)

    def best_of(chunks: Iterable[Visits], power: float) -> Indices:
        best = Best(np.full((count, top), -1.0), np.full((count, top), NO_ROW, np.uint32))
        for visits in chunks:
            keep_best(visits, power, rows, known, best)
        return in_order([best], top).row

    def second(blocks: range) -> Iterator[Visits]:
        return _steps(training, known, count, blocks)

    def third(blocks: range) -> Iterable[Visits]:
        if len(panels) == 1:
            return _steps(training, _frontier(training, second(blocks)), count, blocks)
        return [_summed_steps(training, (_frontier(training, second(each)) for each in panels), blocks)]

    popular = best_of(_most_popular(training, targets, degrees + top + 1), 1.0)
    found = [best_of((visits for panel in panels for visits in third(panel)), _WALK_POWER)]
    if training.graph.kind != "two_mode":
        onward = (
            _frontier(training, [_as_senders(training, neighbours)])
            if training.graph.kind == "directed"
            else known
        )
        found.insert(0, best_of(_steps(training, onward, count, targets), _TIE_POWER))
    return np.stack([popular, *(_filled(each, popular) for each in found)])


def _as_senders(training: TrainingGraph, chunks: list[Visits]) -> Visits:
    """The visits to receivers, moved to the same nodes' sending rows if those have edges."""
    received = Visits._make(map(np.concatenate, zip(*chunks, strict=True)))
    node, degree = training.graph.names.itself(received.node), np.zeros_like(received.degree)
    for block, where in by_block(training.starts, node):
        stop_if_abandoned()
        degree[where] = training.read(block).degrees[node[where] - training.starts[block]]
    sent = received._replace(node=node.astype(np.uint32), degree=degree)
    return Visits._make(column[degree > 0] for column in sent)


def _most_popular(training: TrainingGraph, blocks: range, wanted: Longs) -> Iterator[Visits]:
    """For each source, as many nodes of the highest degrees as it wants."""
    node = degree = np.empty(0, np.uint32)
    for block in blocks:
        stop_if_abandoned()
        node = np.append(node, np.arange(*training.starts[block : block + 2], dtype=np.uint32))
        degree = np.append(degree, training.read(block).degrees.astype(np.uint32))
        kept = np.argsort(~degree, kind="stable")[: wanted.max()]
        node, degree = node[kept], degree[kept]
    for source, most in enumerate(np.minimum(wanted, len(node)).tolist()):
        yield Visits(node[:most], np.full(most, source, np.uint32), degree[:most], np.ones(most, np.int64))


def _filled(targets: Indices, popular: Indices) -> Indices:
    """Popular nodes take the places that a walk left empty."""
    for own, spare in zip(targets, popular, strict=True):
        if own[-1] == NO_ROW:
            found = own[own != NO_ROW]
            own[:] = np.concatenate([found, spare[~np.isin(spare, found)]])[: len(own)]
    return targets
