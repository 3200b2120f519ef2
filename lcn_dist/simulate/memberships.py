"""Each node joins a few channels at random, and both directions can be looked up without a table.

For each of its picks, a node's place in a random order falls in one of several stretches with multinomial
lengths. That is the same as an independent uniform choice for each node, and undoing the order lists the
nodes that made a given choice. A later pick chooses among the channels that are left.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np

from lcn_dist.errors import InputError
from lcn_dist.kernels import hashing
from lcn_dist.kernels.arrays import Indices, Longs
from lcn_dist.kernels.drawing import Salts, locate, shuffle
from lcn_dist.runtime.threads import stop_if_abandoned
from lcn_dist.simulate.blueprint import (
    PART_MEMBERS,
    SHUFFLE_ROUNDS,
    SHUFFLES,
    SIZES,
    Blueprint,
    meetings,
    row_shape,
)
from lcn_dist.storage.blocks import offsets_of
from lcn_dist.storage.generation import Block

MAX_MEMBERSHIPS = 64


@dataclass(frozen=True)
class _Pick:
    salts: Salts
    cuts: Indices
    guide: Indices
    step: int

    def choices(self, nodes: Longs) -> Longs:
        places = nodes.copy()
        shuffle(places, int(self.cuts[-1]), self.salts)
        locate(places, self.cuts, self.guide, self.step)
        return places

    def choosers(self, first: int, stop: int) -> Iterator[tuple[Longs, Longs]]:
        """Batches of the nodes whose choice is in this range, with their choices."""
        start, end = (int(self.cuts[min(max(choice, 0), len(self.cuts) - 1)]) for choice in (first, stop))
        for batch in range(start, end, PART_MEMBERS):
            stop_if_abandoned()
            nodes = np.arange(batch, min(batch + PART_MEMBERS, end), dtype=np.int64)
            choices = nodes.copy()
            locate(choices, self.cuts, self.guide, self.step)
            shuffle(nodes, int(self.cuts[-1]), self.salts[::-1].copy())
            yield nodes, choices


@dataclass(frozen=True)
class PlantedChannels:
    nodes: int
    channels: int
    per_node: int
    p: float
    seed: int

    def rows(self, first: int, stop: int) -> Block:
        chosen = self._chosen(np.arange(first, stop, dtype=np.int64), self.per_node).ravel()
        lengths = np.full(stop - first, self.per_node, np.uint32)
        return lengths, chosen, np.full(len(chosen), self.p, np.float32), np.zeros(stop - first, np.float32)

    def edges(self, first: int, stop: int) -> Iterator[Indices]:
        """The pairs that meet in these channels."""
        keys = np.concatenate([np.empty(0, np.int64), *self._members(first, stop)])
        keys = keys[np.argsort(keys >> 32, kind="stable")]  # Nearly in order already.
        offsets = np.searchsorted(keys, np.arange(first, stop + 1, dtype=np.int64) << 32)
        values = np.full(len(keys), self.p, np.float32)
        return meetings(self.seed, first, offsets, keys.astype(np.uint32), values)

    def _members(self, first: int, stop: int) -> Iterator[Longs]:
        """Batches of `channel << 32 | node`. Each earlier pick moves a choice up by at most one."""
        for earlier, pick in enumerate(_picks(self)):
            for nodes, choices in pick.choosers(first - earlier, stop):
                channels = _skipping(choices, self._chosen(nodes, earlier))
                yield (channels << 32 | nodes)[(first <= channels) & (channels < stop)]

    def _chosen(self, nodes: Longs, picks: int) -> Longs:
        """Each node's first few channels, in rising order."""
        chosen = np.empty((picks, len(nodes)), np.int64)
        for earlier, pick in enumerate(_picks(self)[:picks]):
            new = _skipping(pick.choices(nodes), chosen[:earlier].T)
            for taken in chosen[:earlier]:
                taken[:], new = np.minimum(taken, new), np.maximum(taken, new)
            chosen[earlier] = new
        return chosen.T


def _skipping(choices: Longs, taken: Longs) -> Longs:
    """From numbers among the channels that are left to numbers among all."""
    for channels in taken.T:
        choices += choices >= channels
    return choices


@lru_cache(maxsize=1)
def _picks(memberships: PlantedChannels) -> list[_Pick]:
    nodes, seed, picks = memberships.nodes, memberships.seed, []
    for number in range(memberships.per_node):
        options = memberships.channels - number
        sizes = np.random.default_rng([seed, SIZES, number]).multinomial(nodes, np.full(options, 1 / options))
        cuts, step = offsets_of(sizes), max(nodes // options, 1)
        guide = np.searchsorted(cuts, np.arange(0, nodes, step), side="right") - 1
        salts = hashing.hashed(seed, SHUFFLES, number * SHUFFLE_ROUNDS + np.arange(SHUFFLE_ROUNDS))
        picks.append(_Pick(salts, cuts.astype(np.uint32), guide.astype(np.uint32), step))
    return picks


def p_for_degree(nodes: int, channels: int, per_node: int, degree: float) -> float:
    """The number of channels that two nodes share is hypergeometric."""
    from scipy.optimize import brentq

    chances = {
        shared: math.comb(per_node, shared)
        * math.comb(channels - per_node, per_node - shared)
        / math.comb(channels, per_node)
        for shared in range(1, per_node + 1)
    }

    def mean_degree(p: float) -> float:
        miss = math.log1p(-p * p) if p < 1 else -math.inf
        return (nodes - 1) * sum(-chance * math.expm1(shared * miss) for shared, chance in chances.items())

    if degree > (most := mean_degree(1)):
        raise InputError(
            f"--degree is {degree:g}, but {nodes:,} nodes that each join {per_node} of {channels:,} channels "
            f"reach at most {most:.4g}. Lower --degree or -k, or raise --nodes or --memberships."
        )
    return float(np.float32(brentq(lambda p: mean_degree(p) - degree, 0, 1)))


def random_memberships(nodes: int, channels: int, per_node: int, degree: float, seed: int) -> Blueprint:
    memberships = PlantedChannels(
        nodes, channels, per_node, p_for_degree(nodes, channels, per_node, degree), seed
    )
    shape, size = row_shape(nodes, channels, per_node), nodes * per_node / channels
    step = min(max(int(PART_MEMBERS / size), 1), PART_MEMBERS)
    return Blueprint(
        shape,
        [partial(memberships.rows, *shape.starts[block : block + 2]) for block in range(shape.blocks)],
        [
            partial(memberships.edges, first, min(first + step, channels))
            for first in range(0, channels, step)
        ],
        channels * (size * memberships.p) ** 2 / 2,
        int(32 * size) + (12 * per_node + 32) * channels,
        {
            "simulated": "channels",
            "nodes": nodes,
            "channels": channels,
            "memberships": per_node,
            "degree": degree,
            "p": memberships.p,
            "seed": seed,
        },
    )
