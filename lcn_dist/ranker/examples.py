"""The pairs that a ranker learns from: withheld edges, and non-edges from shortlists and from all pairs.

Every pair has a known rate of being drawn, as an edge and as a non-edge. The logarithm of their ratio is
added to its log-odds during training, so what the network learns is the odds in the whole graph.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lcn_dist import tuning
from lcn_dist.core.training_graph import TrainingGraph
from lcn_dist.kernels import hashing
from lcn_dist.kernels.arrays import Doubles, Indices, Links, Longs, Singles
from lcn_dist.kernels.links import mark_drawn_nodes
from lcn_dist.kernels.ranker.degrees import CODE_DEGREES, Codes, codes_of
from lcn_dist.kernels.ranker.lists import Lists
from lcn_dist.kernels.ranker.network import Examples
from lcn_dist.ranker.features import Pairs, describe, most_pairs
from lcn_dist.ranker.lists import are_listed, lengths_of, lists_of, merged, owners_of, sampled, some_of
from lcn_dist.ranker.network import logs_of
from lcn_dist.ranker.shortlist import Wish, shortlist, usual_length
from lcn_dist.ranker.tables import Tables
from lcn_dist.runtime.base import Runtime, balanced_ranges
from lcn_dist.runtime.tasks import stop_if_abandoned
from lcn_dist.storage.blocks import offsets_of
from lcn_dist.storage.graph import GraphStore

_TOP = 20
"""The length of the lists that the ranker is trained for."""
_POOL_SIZE = 2**17
_MOST_RANDOM_A_NODE = 32

# What each random number is for.
_THINNING, _POOL, _LISTED, _RANDOM, _EDGES = range(1, 6)


def _uniform(seed: int, purpose: int, keys: Longs) -> Doubles:
    return hashing.uniform(seed, hashing.RANKER + (purpose << 8), keys)


class TrainingNodes(NamedTuple):
    """In the order of their rows."""

    rows: Longs
    degrees: Longs
    weights: Doubles
    """How many drawn nodes each stands for."""
    withheld: Lists
    unknown: Lists

    def some(self, which: slice | NDArray[np.bool_]) -> "TrainingNodes":
        withheld = lists_of(sampled(some_of(self.withheld, which)))
        unknown = lists_of(sampled(some_of(self.unknown, which)))
        return TrainingNodes(self.rows[which], self.degrees[which], self.weights[which], withheld, unknown)


@dataclass(frozen=True, eq=False)
class Sampling:
    """The rates at which pairs are drawn. `pool` has the rows that random non-edges lead to, with repeats."""

    seed: int
    listed_rate: float
    """Times a node's `_effort`, the number of non-edges that it takes from its shortlist."""
    random_draws: int
    withheld_rate: float
    known_rate: float
    """These two are the edges drawn for each known edge: from the withheld ones, and from the known."""
    pool: Indices
    pool_rates: Doubles
    """By side and code of the degree: how often a row is expected to be in the pool."""


def draw_training_nodes(graph: TrainingGraph, seed: int, runtime: Runtime) -> tuple[TrainingNodes, Sampling]:
    """`graph` lacks the withheld edges."""
    pool_rates = _pool_rates(graph.graph)
    tasks = balanced_ranges(graph.links, runtime.slots)
    parts = [
        part for parts in runtime.map(partial(_survey, graph, pool_rates, seed), tasks) for part in parts
    ]
    nodes = _thinned(_joined([nodes for nodes, _ in parts]), graph.graph, seed)

    assert graph.withheld
    withheld_rate = graph.withheld.share / (1 - graph.withheld.share)
    edges = max(nodes.degrees.sum(), 1)
    sampling = Sampling(
        seed,
        listed_rate=tuning.LISTED_NON_EDGES / max(np.rint(_effort(nodes.degrees)).sum(), 1),
        random_draws=min(-(-tuning.RANDOM_NON_EDGES // max(len(nodes.rows), 1)), _MOST_RANDOM_A_NODE),
        withheld_rate=withheld_rate,
        known_rate=float(np.clip(tuning.FEWEST_TRAINING_EDGES / edges - withheld_rate, 0, 1)),
        pool=np.concatenate([pool for _, pool in parts]),
        pool_rates=pool_rates,
    )
    return nodes, sampling


def _effort(degrees: Longs) -> Doubles:
    """A node with more withheld edges gets more non-edges to set them against."""
    return np.asarray(np.sqrt(np.clip(tuning.WITHHELD_SHARE * degrees, 1, tuning.MOST_EDGES_A_NODE)))


def _pool_rates(graph: GraphStore) -> Doubles:
    """Half of the pool is drawn evenly, and half by degree."""
    ends = 2 * graph.edges / len(graph.sides)
    return np.array([_POOL_SIZE / 2 * (1 / len(side) + CODE_DEGREES / ends) for side in graph.sides])


def _survey(
    graph: TrainingGraph, pool_rates: Doubles, seed: int, blocks: range
) -> list[tuple[TrainingNodes, Indices]]:
    """Each block's drawn nodes, and its part of the pool."""
    assert graph.withheld
    found = []
    for block in blocks:
        stop_if_abandoned()
        links = graph.read(block)
        rows = np.arange(graph.starts[block], graph.starts[block + 1])
        degrees = links.degrees

        is_drawn = np.empty(len(rows), np.bool_)
        mark_drawn_nodes(graph.withheld, rows[0], is_drawn)
        if graph.withheld.is_by_time:  # Nodes that have yet to appear will never ask.
            is_drawn &= degrees > 0
        withheld = lists_of(graph.read_withheld(block))
        nodes = TrainingNodes(rows, degrees, np.ones(len(rows)), withheld, lists_of(links.unknown))

        side = int(rows[0] >= graph.graph.sides[0].stop)
        repeats = pool_rates[side, codes_of(degrees)] + _uniform(seed, _POOL, rows)
        found.append((nodes.some(is_drawn), np.repeat(rows, repeats.astype(np.int64)).astype(np.uint32)))
    return found


def _joined(parts: list[TrainingNodes]) -> TrainingNodes:
    def join(lists: list[Lists]) -> Lists:
        offsets = offsets_of(np.concatenate([lengths_of(each) for each in lists]))
        return lists_of((offsets, np.concatenate([each.words for each in lists])))

    return TrainingNodes(
        np.concatenate([part.rows for part in parts]),
        np.concatenate([part.degrees for part in parts]),
        np.concatenate([part.weights for part in parts]),
        join([part.withheld for part in parts]),
        join([part.unknown for part in parts]),
    )


def _thinned(nodes: TrainingNodes, graph: GraphStore, seed: int) -> TrainingNodes:
    """At most about MOST_TRAINING_NODES. Those that stay have weights that make up for the idle ones."""
    by_side = np.where(nodes.rows < graph.sides[0].stop, 1, tuning.SECOND_SIDE_SHARE)
    by_edges = np.where(lengths_of(nodes.withheld) > 0, 1, tuning.IDLE_NODE_SHARE)
    scale = tuning.MOST_TRAINING_NODES / max(np.rint(1000 * by_side * by_edges).sum() / 1000, 1)

    chances = np.minimum(scale * by_side * by_edges, 1)
    weighted = nodes._replace(weights=np.minimum(scale * by_side, 1) / chances)
    return weighted.some(_uniform(seed, _THINNING, nodes.rows) < chances)


def describe_examples(
    open_tables: Callable[[], Tables], sampling: Sampling, nodes: TrainingNodes
) -> list[Examples]:
    """A task, for nodes of one side. Their examples come in the order of the pairs' rows."""
    tables = open_tables()
    step = max(most_pairs(tables) // usual_length(_TOP, tables.names.directed), 1)
    starts = range(0, len(nodes.rows), step)
    return [_describe(tables, sampling, nodes.some(slice(start, start + step))) for start in starts]


def _describe(tables: Tables, sampling: Sampling, nodes: TrainingNodes) -> Examples:
    side = int(nodes.rows[0] >= tables.names.sides[0].rows.stop)
    facing = tables.facing(side)
    known = tables.view.neighbours.gather(nodes.rows)
    listed = shortlist(tables, Wish(side, nodes.rows, _TOP), known, tables.targets[facing])
    listed_offsets = offsets_of(np.bincount(listed.owners, minlength=len(nodes.rows)))
    shortlists = lists_of((listed_offsets, listed.targets.astype(np.uint32)))

    facing_rows = tables.names.sides[facing].rows
    pool = sampling.pool[slice(*np.searchsorted(sampling.pool, [facing_rows.start, facing_rows.stop]))]
    listed_chances = np.minimum(
        sampling.listed_rate * _effort(nodes.degrees) / np.maximum(lengths_of(shortlists), 1), 1
    )
    edge_chances = np.minimum(tuning.MOST_EDGES_A_NODE / (sampling.withheld_rate * nodes.degrees + 1), 1)

    def thinned(links: Links, chances: Doubles, purpose: int) -> Longs:
        """As keys of an owner and a target."""
        owners = owners_of(links[0])
        kept = _uniform(sampling.seed, purpose, nodes.rows[owners] << 32 | links[1]) < chances[owners]
        return np.asarray((owners << 32 | links[1])[kept])

    non_edges = np.concatenate(
        [thinned(sampled(shortlists), listed_chances, _LISTED), _random_keys(sampling, nodes, pool)]
    )
    non_edges = non_edges[_are_non_edges(tables, nodes, known, non_edges)]
    edges = thinned(sampled(nodes.withheld), edge_chances, _EDGES)
    if sampling.known_rate:
        edges = np.append(edges, thinned(sampled(known), sampling.known_rate * edge_chances, _EDGES))

    if tables.has_times:  # A node that has yet to appear is known only because it will have an edge.
        codes = tables.view.degrees.code
        edges, non_edges = (keys[codes[keys & 0xFFFFFFFF] > 0] for keys in (edges, non_edges))

    keys = np.concatenate([edges, non_edges])
    order = np.argsort(keys, kind="stable")
    owners = keys[order] >> 32
    targets = keys[order] & 0xFFFFFFFF

    as_edge = (sampling.withheld_rate + sampling.known_rate) * edge_chances[owners]
    as_listed = listed_chances[owners] * are_listed(shortlists, owners, targets)
    as_random = _random_rates(sampling, facing, tables.view.degrees.code[targets], len(pool))
    return Examples(
        inputs=describe(tables, Pairs(side, nodes.rows, owners, targets)),
        is_edge=(order < len(edges)).astype(np.float32),
        offset=logs_of(as_edge / (as_listed + as_random)),
        weight=_weights(nodes)[owners],
    )


def _random_keys(sampling: Sampling, nodes: TrainingNodes, pool: Indices) -> Longs:
    owners, draws = np.divmod(np.arange(len(nodes.rows) * sampling.random_draws), sampling.random_draws)
    places = _uniform(sampling.seed, _RANDOM, nodes.rows[owners] << 32 | draws) * len(pool)
    return np.asarray(owners << 32 | pool[places.astype(np.int64)])


def _random_rates(sampling: Sampling, side: int, codes: Codes, pool_size: int) -> Doubles:
    return np.asarray(sampling.random_draws * sampling.pool_rates[side, codes] / pool_size)


def _are_non_edges(tables: Tables, nodes: TrainingNodes, known: Lists, keys: Longs) -> NDArray[np.bool_]:
    """Unknown pairs are left out whatever they are, so that held-out pairs tell the ranker nothing."""
    owners = keys >> 32
    targets = keys & 0xFFFFFFFF
    others = merged(merged(known, nodes.withheld), nodes.unknown)
    return np.asarray(~are_listed(others, owners, targets) & (targets != tables.itself(nodes.rows)[owners]))


def _weights(nodes: TrainingNodes) -> Singles:
    """Each node wants its own list to be good, so a hub's many pairs count for less."""
    return (nodes.weights / np.sqrt(nodes.degrees + 4)).astype(np.float32)
