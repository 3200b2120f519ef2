"""Moving nodes between parts so as to shorten the map equation (Rosvall and Bergstrom 2008).

A part's volume is the sum of its nodes' degrees, and its cut is the weight of the edges that leave it. With
f(x) = x log x, the length is f(all cuts) plus, for each part, f(cut + volume) - 2 f(cut).

The same moves can raise modularity at a resolution (Reichardt and Bornholdt 2006) instead. A node then gains
its weight into a part, and pays for the product of their volumes.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lcn_dist.kernels.arrays import Doubles, Indices, Longs
from lcn_dist.kernels.hashing import splitmix64
from lcn_dist.kernels.jit import helper, kernel
from lcn_dist.kernels.simd import at, prefetch, put
from lcn_dist.tuning import MOST_PLACES_FOR_PARTS, MOVING_GROUPS

_FREE = 2**32 - 1
_AHEAD = 16


class Nodes(NamedTuple):
    """A block of nodes. `weights` is empty if all are 1. A volume also counts the edges within its node."""

    first: int
    offsets: Longs
    neighbours: Indices
    weights: NDArray[Any]
    volumes: Longs


class Parts(NamedTuple):
    labels: Indices
    """For each node, its part and then the part that it is moving to."""
    sums: NDArray[Any]
    """For each part, its volume and then its cut."""


class Rule(NamedTuple):
    """What moves aim at, and which are allowed."""

    price: float
    """Modularity's resolution over the graph's volume, or 0 for the map equation."""
    fences: Longs
    """The starts and stops of ranges of parts. If there are any, nodes move only within a range."""
    open_parts: int = _FREE
    """No node moves into a part with this number or a higher one."""


class WeightTable(NamedTuple):
    """A hash table of one node's weight into each part."""

    part: Indices
    weight: Longs
    used: Indices


def new_weight_table() -> WeightTable:
    return WeightTable(
        np.full(MOST_PLACES_FOR_PARTS, _FREE, np.uint32),
        np.zeros(MOST_PLACES_FOR_PARTS, np.int64),
        np.empty(MOST_PLACES_FOR_PARTS, np.uint32),
    )


def entropy_terms(counts: NDArray[Any]) -> Doubles:
    return np.asarray(counts * np.log(np.maximum(counts, 1), dtype=np.float64))


@helper
def _long(array: NDArray[Any], index: int) -> int:
    """Signed, so that it can be doubled or subtracted from."""
    return int(np.int64(at(array, index)))


@helper
def _f(known: Doubles, x: int) -> float:
    return float(at(known, x)) if x < len(known) else x * math.log(x)


@helper
def _length(known: Doubles, volume: int, cut: int) -> float:
    return _f(known, cut + volume) - 2 * _f(known, cut)


@helper
def _weight(nodes: Nodes, edge: int) -> int:
    return _long(nodes.weights, edge) if len(nodes.weights) else 1


@kernel
def choose_moves(
    nodes: Nodes,
    parts: Parts,
    rule: Rule,
    all_cuts: int,
    salt: np.uint64,
    group: int,
    known: Doubles,
    table: WeightTable,
    out: Longs,
) -> int:
    """List as (node, part) the moves of one group's nodes, and return their number.

    `known` holds f for small numbers. `out` needs two places for each node.
    """
    members = 0
    for row in range(len(nodes.volumes)):
        put(out, 2 * members, row)
        is_in_group = np.int64(splitmix64(salt, nodes.first + row) % np.uint64(MOVING_GROUPS)) == group
        if len(rule.fences) and is_in_group:
            is_in_group = _fences_passed(rule, _long(parts.labels, 2 * (nodes.first + row))) % 2 == 1
        members += is_in_group

    moves = 0
    for member in range(members):
        if member + 1 < members:
            coming = at(out, 2 * member + 2)
            for edge in range(at(nodes.offsets, coming), at(nodes.offsets, coming + 1)):
                prefetch(parts.labels, 2 * _long(nodes.neighbours, edge))
        row = at(out, 2 * member)
        own = _long(parts.labels, 2 * (nodes.first + row))
        if _is_settled(nodes, row, own, parts, rule.price):
            continue

        volume = at(nodes.volumes, row)
        count, degree, inside = _count_parts(nodes, row, own, parts, rule, table)
        if rule.price > 0:
            best = _most_modular_part(own, volume, inside, parts, rule.price, table, count)
        else:
            best = _best_part(own, volume, degree, inside, parts, all_cuts, known, table, count)
        if best != own:
            put(out, 2 * moves, nodes.first + row)
            put(out, 2 * moves + 1, best)
            moves += 1
    return moves


@helper
def _is_settled(nodes: Nodes, row: int, own: int, parts: Parts, price: float) -> bool:
    """Whether the node's own part outweighs all others together. Most do, and this needs no table.

    Modularity cannot gain by moving such a node, and the map equation hardly ever can.
    """
    lead = 0
    for edge in range(at(nodes.offsets, row), at(nodes.offsets, row + 1)):
        is_inside = _long(parts.labels, 2 * _long(nodes.neighbours, edge)) == own
        lead += _weight(nodes, edge) * (2 * is_inside - 1)

    volume = at(nodes.volumes, row)
    return bool(lead > price * volume * (_long(parts.sums, 2 * own) - volume))


@helper
def _count_parts(
    nodes: Nodes, row: int, own: int, parts: Parts, rule: Rule, table: WeightTable
) -> tuple[int, int, int]:
    """The number of parts that the node may move to, its weight in all, and its weight into its own."""
    lowest, beyond = _destinations(rule, own)
    start, stop, places = at(nodes.offsets, row), at(nodes.offsets, row + 1), 64
    while places < min(4 * (stop - start), MOST_PLACES_FOR_PARTS):
        places *= 2
    count = degree = inside = 0
    for edge in range(start, stop):
        part, weight = (
            _long(parts.labels, 2 * _long(nodes.neighbours, edge)),
            _weight(nodes, edge),
        )
        degree += weight
        if part == own:
            inside += weight
            continue
        if not lowest <= part < beyond:
            continue
        place = (part * 0x9E3779B1 >> 12) & (places - 1)
        while at(table.part, place) != part and at(table.part, place) != _FREE:
            place = (place + 1) & (places - 1)
        if at(table.part, place) == _FREE:
            if 2 * count == MOST_PLACES_FOR_PARTS:
                continue
            prefetch(parts.sums, 2 * part)
            put(table.part, place, part)
            put(table.weight, place, 0)
            put(table.used, count, place)
            count += 1
        put(table.weight, place, at(table.weight, place) + weight)
    return count, degree, inside


@helper
def _best_part(
    own: int,
    volume: int,
    degree: int,
    inside: int,
    parts: Parts,
    all_cuts: int,
    known: Doubles,
    table: WeightTable,
    count: int,
) -> int:
    """It also empties the table."""
    if not count:
        return own
    size, cut = _long(parts.sums, 2 * own), _long(parts.sums, 2 * own + 1)
    leaving = _length(known, size - volume, cut - degree + 2 * inside) - _length(known, size, cut)
    best, shortest = own, _f(known, all_cuts) - leaving - 1e-6
    last_weight, between = 0, 0.0
    for c in range(count):
        place = at(table.used, c)
        part, weight = _long(table.part, place), at(table.weight, place)
        put(table.part, place, _FREE)
        if weight != last_weight:
            last_weight, between = weight, _f(known, all_cuts + 2 * (inside - weight))
        size, cut = _long(parts.sums, 2 * part), _long(parts.sums, 2 * part + 1)
        length = (
            between + _length(known, size + volume, cut + degree - 2 * weight) - _length(known, size, cut)
        )
        if length < shortest:
            best, shortest = part, length
    return best


@helper
def _fences_passed(rule: Rule, part: int) -> int:
    """It is odd if the part lies within a range."""
    return int(np.searchsorted(rule.fences, part, side="right"))


@helper
def _destinations(rule: Rule, own: int) -> tuple[int, int]:
    """The range of parts that a node of this one may move to."""
    if not len(rule.fences):
        return 0, rule.open_parts
    passed = _fences_passed(rule, own)
    return at(rule.fences, passed - 1), min(at(rule.fences, passed), rule.open_parts)


@helper
def _most_modular_part(
    own: int, volume: int, inside: int, parts: Parts, price: float, table: WeightTable, count: int
) -> int:
    """It also empties the table."""
    cost = price * volume
    best = own
    most = inside - cost * (_long(parts.sums, 2 * own) - volume) + 1e-9
    for c in range(count):
        place = at(table.used, c)
        part = _long(table.part, place)
        put(table.part, place, _FREE)

        gain = at(table.weight, place) - cost * _long(parts.sums, 2 * part)
        if gain > most:
            best = part
            most = gain
    return best


@kernel
def weigh_moves(nodes: Nodes, labels: Indices, out: Longs) -> int:
    """List as (node, volume, lost, gained) the nodes that are moving, and return their number.

    The last two are the volume that leaves the inside of the old part and joins that of the new one. An edge
    between two moving nodes is counted by both, and one to a node that stays is counted twice.
    """
    moves = 0
    for row in range(len(nodes.volumes)):
        node = nodes.first + row
        old, new = at(labels, 2 * node), at(labels, 2 * node + 1)
        if old == new:
            continue
        lost = gained = at(nodes.volumes, row)
        for edge in range(at(nodes.offsets, row), at(nodes.offsets, row + 1)):
            j, weight = _long(nodes.neighbours, edge), _weight(nodes, edge)
            before, after = at(labels, 2 * j), at(labels, 2 * j + 1)
            both = weight * (1 + (before == after))
            lost += both * (before == old) - weight
            gained += both * (after == new) - weight
        put(out, 4 * moves, node)
        put(out, 4 * moves + 1, at(nodes.volumes, row))
        put(out, 4 * moves + 2, lost)
        put(out, 4 * moves + 3, gained)
        moves += 1
    return moves


@kernel
def make_moves(parts: Parts, weighed: Longs) -> None:
    for move in range(0, len(weighed), 4):
        node, volume, lost, gained = weighed[move], weighed[move + 1], weighed[move + 2], weighed[move + 3]
        old, new = 2 * np.int64(parts.labels[2 * node]), 2 * np.int64(parts.labels[2 * node + 1])
        parts.labels[2 * node] = parts.labels[2 * node + 1]
        parts.sums[old] -= volume
        parts.sums[old + 1] += lost - volume
        parts.sums[new] += volume
        parts.sums[new + 1] += volume - gained


@kernel
def weigh_exits(nodes: Nodes, labels: Indices, out: NDArray[Any]) -> None:
    """For each node, its volume and then its weight into other parts."""
    last = len(nodes.neighbours) - 1
    for row in range(len(nodes.volumes)):
        own, exits = at(labels, 2 * (nodes.first + row)), 0
        for edge in range(at(nodes.offsets, row), at(nodes.offsets, row + 1)):
            prefetch(labels, 2 * _long(nodes.neighbours, min(edge + _AHEAD, last)))
            exits += _weight(nodes, edge) * (at(labels, 2 * _long(nodes.neighbours, edge)) != own)
        put(out, 2 * row, at(nodes.volumes, row))
        put(out, 2 * row + 1, exits)


@kernel
def list_crossings(
    nodes: Nodes, labels: Indices, keys: NDArray[np.uint64], weights: NDArray[np.uint64]
) -> int:
    """List the edges between two parts, with the parts in the halves of a key. Returns their number."""
    count, last = 0, len(nodes.neighbours) - 1
    for row in range(len(nodes.volumes)):
        own = _long(labels, 2 * (nodes.first + row))
        for edge in range(at(nodes.offsets, row), at(nodes.offsets, row + 1)):
            prefetch(labels, 2 * _long(nodes.neighbours, min(edge + _AHEAD, last)))
            other = _long(labels, 2 * _long(nodes.neighbours, edge))
            put(keys, count, own << 32 | other)
            put(weights, count, _weight(nodes, edge))
            count += own != other
    return count
