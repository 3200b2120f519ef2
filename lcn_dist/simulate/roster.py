"""Who belongs to which planted community, in both directions, from tables that do not grow with the graph.

Nodes come in classes of equal weight, and communities in groups of equal size. Each community of a group has
the same number of seats for a class. A class's seats are numbered community by community, and a random
permutation deals them to its nodes. Nodes are numbered class by class, and a last permutation gives the ids.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lcn_dist.kernels import hashing
from lcn_dist.kernels.arrays import Doubles, Longs
from lcn_dist.kernels.drawing import shuffle
from lcn_dist.simulate.blueprint import SHUFFLE_ROUNDS, SHUFFLES
from lcn_dist.storage.blocks import offsets_of

_MOST_GROUPS = 512
_CLASS_RATIO = 2**0.25


def community_sizes(seats: int, smallest: int, largest: int) -> tuple[Longs, Longs]:
    """Falling sizes, and how many communities have each, such that they hold all the seats.

    Each octave of sizes holds as many seats, which is a power law with the exponent 2.
    """
    steps = np.geomspace(largest, smallest, _MOST_GROUPS).round().astype(np.int64)
    counts: dict[int, int] = {}
    left = seats
    for step, size in enumerate(steps.tolist(), 1):
        if count := (left - seats * (_MOST_GROUPS - step) // _MOST_GROUPS) // size:
            counts[size] = counts.get(size, 0) + count
            left -= count * size
    last = min(counts)
    counts[last] -= 1
    counts[last + left] = counts.get(last + left, 0) + 1
    sizes = sorted((size for size, count in counts.items() if count), reverse=True)
    return np.array(sizes, np.int64), np.array([counts[size] for size in sizes], np.int64)


def seats_by_class(sizes: Longs, inside_degree: float) -> tuple[Doubles, Longs]:
    """Each class's weight, falling to 1, and its seats in a community of each size.

    The share of weights above w is 1 / w², so their mean is about 2. Even at p = 1 a member has only as many
    edges as the sum of p, so a community takes no class that would need more. Hubs are in the large ones.
    """
    heaviest = np.maximum(2 * np.sqrt(sizes / max(inside_degree, 1)), 1)
    weights = _CLASS_RATIO ** np.arange(int(math.log(heaviest.max(), _CLASS_RATIO)), -1, -1)
    at_least = np.where(weights[:, None] <= heaviest, np.round(sizes / weights[:, None] ** 2), 0)
    seats = np.diff(at_least, axis=0, prepend=0).astype(np.int64)
    used = seats.any(axis=1)
    return weights[used].astype(np.float64), seats[used]


@dataclass(frozen=True, eq=False)
class Roster:
    """`counts` has each group's communities, and `seats` is classes x groups.

    In each class, the first `overlapping` nodes get `per_node` seats and the others one. Rounding can number
    a few nodes too many, whose seats stay empty. Two seats of a node in one community count as one.
    """

    nodes: int
    counts: Longs
    seats: Longs
    overlapping: Longs
    per_node: int
    seed: int

    @cached_property
    def first_communities(self) -> Longs:
        """Of each group, and then the number of communities."""
        return offsets_of(self.counts)

    @cached_property
    def first_nodes(self) -> Longs:
        """The number of each class's first node, and then the end of the last class."""
        return offsets_of(self.seats @ self.counts - (self.per_node - 1) * self.overlapping)

    def ids(self, numbers: Longs) -> Longs:
        return self._shuffled(numbers, self.nodes, 0)

    def numbers(self, ids: Longs) -> Longs:
        return self._shuffled(ids, self.nodes, 0, undo=True)

    def members(self, kind: int, first: int, stop: int) -> tuple[Longs, Longs, Longs]:
        """The node numbers, communities and groups of one class's seats in a range of communities."""
        before = np.array([[first], [stop]]) - self.first_communities[:-1]
        start, end = np.clip(before, 0, self.counts) @ self.seats[kind]
        seats = np.arange(start, end, dtype=np.int64)
        places = self._shuffled(seats, self.seats[kind] @ self.counts, kind + 1)
        count = self.first_nodes[kind + 1] - self.first_nodes[kind]
        further = (places - count) % max(self.overlapping[kind], 1)
        numbers = self.first_nodes[kind] + np.where(places < count, places, further)
        return numbers[numbers < self.nodes], *self._locate(kind, seats[numbers < self.nodes])

    def memberships(self, kind: int, numbers: Longs) -> tuple[Longs, Longs, Longs]:
        """The same for the seats of those nodes that are in the class, but with positions in `numbers`."""
        first, stop = self.first_nodes[kind : kind + 2]
        inside = np.flatnonzero((first <= numbers) & (numbers < stop))
        several = inside[numbers[inside] < first + self.overlapping[kind]]
        turns = stop + self.overlapping[kind] * np.arange(self.per_node - 1)
        places = np.concatenate([numbers[inside], *(turns[:, None] + numbers[several] - first)]) - first
        seats = self._shuffled(places, self.seats[kind] @ self.counts, kind + 1, undo=True)
        return np.concatenate([inside, np.tile(several, self.per_node - 1)]), *self._locate(kind, seats)

    def _locate(self, kind: int, seats: Longs) -> tuple[Longs, Longs]:
        firsts = offsets_of(self.seats[kind] * self.counts)
        groups = np.searchsorted(firsts, seats, side="right") - 1
        return self.first_communities[groups] + (seats - firsts[groups]) // self.seats[kind, groups], groups

    def _shuffled(self, values: Longs, size: int, which: int, undo: bool = False) -> Longs:
        salts = hashing.hashed(self.seed, SHUFFLES, which * SHUFFLE_ROUNDS + np.arange(SHUFFLE_ROUNDS))
        values = values.astype(np.int64)
        shuffle(values, int(size), salts[::-1].copy() if undo else salts)
        return values
