"""A hard graph: overlapping communities of very different sizes, hubs, and edges that are only noise.

Each community is a channel, and the noise is a last channel that every node uses. A two-mode graph keeps
only the edges between the two halves of the nodes. A directed graph is drawn twice, once for each way.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

import numpy as np

from lcn_dist.errors import InputError
from lcn_dist.ingest.pipeline.build import EdgePart
from lcn_dist.kernels import hashing
from lcn_dist.kernels.arrays import Doubles, Indices, Longs, Singles
from lcn_dist.kernels.drawing import draw_evenly
from lcn_dist.simulate.blueprint import MEETINGS, NOISE, RETURNS, Blueprint, row_shape
from lcn_dist.simulate.roster import Roster, community_sizes, seats_by_class
from lcn_dist.storage.blocks import offsets_of
from lcn_dist.storage.generation import Block
from lcn_dist.storage.graph import GraphKind

MAX_COMMUNITIES_PER_NODE = 8
PART_EDGES = 2**18
_CEILING = 0.99
_SEAT_BYTES, _EDGE_BYTES = 120, 8


@dataclass(frozen=True, eq=False)
class Planted:
    """`p` is classes x groups. The node numbers from `bands[b]` to `bands[b + 1]` have the p `noise[b]`."""

    roster: Roster
    p: Singles
    bands: Longs
    noise: Singles
    backwards: bool = False
    """Whether this is the second draw of a directed graph, with random numbers of its own."""

    def rows(self, first: int, stop: int) -> Block:
        numbers = self.roster.numbers(np.arange(first, stop))
        keys = [np.arange(len(numbers)) << 32 | self.roster.first_communities[-1]]
        values = [self.noise[np.searchsorted(self.bands, numbers, side="right") - 1]]
        for kind, p in enumerate(self.p):
            rows, communities, groups = self.roster.memberships(kind, numbers)
            keys.append(rows << 32 | communities)
            values.append(p[groups])
        lengths, channels, p = _by_high_half(keys, values, len(numbers))
        return lengths, channels, p, np.zeros(len(numbers), np.float32)

    def community_edges(self, first: int, stop: int) -> Iterator[Indices]:
        keys, values = [], []
        for kind, p in enumerate(self.p):
            numbers, communities, groups = self.roster.members(kind, first, stop)
            keys.append((communities - first) << 32 | self.roster.ids(numbers))
            values.append(p[groups])
        lengths, members, p = _by_high_half(keys, values, stop - first)
        offsets, sums = offsets_of(lengths), np.append(0, np.cumsum(p, dtype=np.float64))
        salts = hashing.hashed(
            self.roster.seed, RETURNS if self.backwards else MEETINGS, np.arange(first, stop)
        )
        pairs = np.empty((int(np.square(np.diff(sums[offsets])).sum() / 2) + len(members), 2), np.uint32)
        yield pairs[: draw_evenly(offsets, members, sums, salts, pairs)]

    def noise_edges(self, band: int, first: int, stop: int) -> Iterator[Longs]:
        """From these node numbers, which lie in the band, to all higher ones."""
        random, pairs = (
            np.random.default_rng([self.roster.seed, NOISE, first, *[RETURNS] * self.backwards]),
            [],
        )
        spans = pairwise([first, *self.bands[band + 1 :].tolist()])
        for (start, end), p in zip(spans, self.noise[band:].tolist(), strict=True):
            cells = (stop - first) * (end - start)
            count = random.binomial(cells, float(self.noise[band]) * p)
            low, high = np.divmod(random.choice(cells, count, replace=False, shuffle=False), end - start)
            pairs.append(np.column_stack([first + low, start + high])[first + low < start + high])
        yield self.roster.ids(np.concatenate(pairs).ravel()).reshape(-1, 2)


def _by_high_half(keys: list[Longs], values: list[Singles], count: int) -> tuple[Longs, Indices, Singles]:
    """Distinct keys with a p above 0: how many have each high half, then their low halves and their p."""
    p = np.concatenate(values)
    distinct, where = np.unique(np.concatenate(keys)[p > 0], return_index=True)
    return np.bincount(distinct >> 32, minlength=count), distinct.astype(np.uint32), p[p > 0][where]


def _edges_of(p: Doubles | Singles, seats: Longs) -> Doubles:
    """The expected number of edges in one channel of each group."""
    p = p.astype(np.float64)
    return np.asarray((np.square((seats * p).sum(axis=0)) - (seats * p * p).sum(axis=0)) / 2)


def _p_for_edges(edges: float, weights: Doubles, seats: Longs, counts: Longs) -> Singles:
    """A p for each class and group, that gives these edges in all, and degrees in proportion to weights."""
    from scipy.optimize import brentq

    shares = weights[:, None] / np.sqrt(weights @ seats)

    def excess(scale: float) -> float:
        return float(_edges_of(np.minimum(scale * shares, _CEILING), seats) @ counts) - edges

    if excess(most := 1 / shares.min()) < 0:
        raise InputError(
            "These communities are too small for the degree. Lower --degree, or raise --max-size."
        )
    return np.asarray(np.minimum(brentq(excess, 0, most) * shares, _CEILING), np.float32)


def planted_communities(
    nodes: int,
    degree: float,
    noise: float,
    overlap: float,
    per_node: int,
    largest: int | None,
    seed: int,
    kind: GraphKind,
) -> Blueprint:
    recipe = {"degree": degree, "noise": noise, "overlap": overlap, "memberships": per_node}
    degree *= 2 if kind == "two_mode" else 1
    smallest = max(math.ceil(1.5 * degree), 10)
    largest = largest or max(min(100 * smallest, nodes // 10), smallest)
    smallest = min(smallest, largest)
    if nodes < (fewest := max(5 * smallest, 2 * largest)):
        raise InputError(
            f"{nodes:,} nodes are too few for communities of {largest:,}. "
            f"Raise --nodes to {fewest:,}, or lower --degree or --max-size."
        )
    overlapping = round(overlap * nodes)
    all_seats, edges = nodes + (per_node - 1) * overlapping, nodes * degree / 2
    sizes, counts = community_sizes(all_seats, smallest, largest)
    weights, seats = seats_by_class(sizes, 2 * (1 - noise) * edges / all_seats)
    shared = np.array([total * overlapping // all_seats for total in (seats @ counts).tolist()])
    roster = Roster(nodes, counts, seats, shared, per_node, seed)

    # A node in several communities has as many times the edges, and so as many times the noise.
    firsts = roster.first_nodes[:-1]
    bands = np.minimum(np.append(np.column_stack([firsts, firsts + shared]), nodes), nodes)
    band_weights, band_sizes = np.outer(weights, [per_node, 1]).ravel(), np.diff(bands)[:, None]
    planted = Planted(
        roster,
        _p_for_edges((1 - noise) * edges, weights, seats, counts),
        bands,
        _p_for_edges(noise * edges, band_weights, band_sizes, np.ones(1, np.int64)).ravel(),
    )
    communities = int(counts.sum())
    shape = row_shape(nodes, communities + 1, per_node + 1)
    blocks = [partial(planted.rows, *shape.starts[block : block + 2]) for block in range(shape.blocks)]
    parts = _parts(planted)
    if kind == "two_mode":
        parts, edges = [partial(_across, part, nodes // 2) for part in parts], edges / 2
    elif kind == "directed":
        parts += [partial(_reversed, part) for part in _parts(replace(planted, backwards=True))]
        shape = replace(shape, starts=(*shape.starts, *(nodes + start for start in shape.starts[1:])))
        blocks, edges = 2 * blocks, 2 * edges
    named = {"simulated": "communities"} | ({} if kind == "undirected" else {"graph_kind": kind})
    return Blueprint(
        shape,
        list(blocks),
        parts,
        edges,
        int(_SEAT_BYTES * sizes[0] + _EDGE_BYTES * _edges_of(planted.p, seats).max() + 32 * communities),
        {**named, "nodes": nodes, "communities": communities, **recipe, "max_size": largest, "seed": seed},
        kind,
    )


def _parts(planted: Planted) -> list[EdgePart]:
    return [*_community_parts(planted), *_noise_parts(planted)]


def _across(part: EdgePart, second_side: int) -> Iterator[Longs]:
    """The pairs that join the sides, with each end as a place on its own side."""
    for pairs in map(np.sort, part()):
        yield pairs[(pairs[:, 0] < second_side) & (pairs[:, 1] >= second_side)] - np.array([0, second_side])


def _reversed(part: EdgePart) -> Iterator[Longs]:
    return (pairs[:, ::-1] for pairs in part())


def _community_parts(planted: Planted) -> Iterator[EdgePart]:
    roster = planted.roster
    costs = (_edges_of(planted.p, roster.seats) + roster.seats.sum(axis=0)) * roster.counts
    marks = np.linspace(0, costs.sum(), int(costs.sum() // PART_EDGES) + 2)
    cuts = np.interp(marks, np.append(0, np.cumsum(costs)), roster.first_communities).round().astype(np.int64)
    for first, stop in pairwise(np.unique(cuts).tolist()):
        yield partial(planted.community_edges, first, stop)


def _noise_parts(planted: Planted) -> Iterator[EdgePart]:
    later = np.cumsum((planted.noise * np.diff(planted.bands))[::-1])[::-1]
    for band, (first, stop) in enumerate(pairwise(planted.bands.tolist())):
        step = int(PART_EDGES / max(planted.noise[band] * later[band], 2**-20)) + 1
        for start in range(first, stop, step):
            yield partial(planted.noise_edges, band, start, min(start + step, stop))
