"""Choosing the moves that shorten the map equation (Rosvall and Bergstrom 2008).

With f(x) = x log x, the length is f(all cuts) plus, for each part, f(cut + volume) - 2 f(cut).

The same moves can raise modularity at a resolution (Reichardt and Bornholdt 2006) instead. A node then gains
its weight into a part, and pays for the product of their volumes.

A round has several turns. A team is a run of as many nodes, which draw lots for one turn each.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lcn_dist.kernels.arrays import Doubles, Indices
from lcn_dist.kernels.hashing import splitmix64
from lcn_dist.kernels.jit import helper, kernel
from lcn_dist.kernels.marks import is_marked
from lcn_dist.kernels.search.arrays import MOVE, Nodes, Parts, Rule, long_at, weight_at
from lcn_dist.kernels.simd import at, prefetch, put
from lcn_dist.tuning import CONTENDING_WEIGHT, STIRRING_SHARE, TURNS

_PREFETCHED_EDGES = 64
_ROOMY_PLACES = 2**16
"""Up to this size a table has many places for each edge, so that two parts seldom want the same."""
_TIE = 1e-6


class Turn(NamedTuple):
    salt: np.uint64
    """It draws the round's lots."""
    number: int
    visits_all: bool
    """Otherwise a node keeps its part unless enough of its neighbours have moved lately."""


class WeightTable(NamedTuple):
    """A hash table of one node's weight into each part. A place without weight is free."""

    part: Indices
    weight: NDArray[Any]
    near: Indices
    """For each of the node's edges, the part that it leads to, and then that part's place in the table.
    In the end it lists the contenders."""
    near_weight: NDArray[Any]
    """Into each contender."""


def new_weight_table(most_degree: int, weight_type: type[np.integer[Any]]) -> WeightTable:
    places = max(_ROOMY_PLACES, 2 << most_degree.bit_length())
    return WeightTable(
        np.zeros(places, np.uint32),
        np.zeros(places, weight_type),
        np.empty(places // 2, np.uint32),
        np.empty(places // 2, weight_type),
    )


def with_room_for(most_degree: int, table: WeightTable) -> WeightTable:
    return table if most_degree <= len(table.near) else new_weight_table(most_degree, table.weight.dtype.type)


def entropy_terms(counts: NDArray[Any]) -> Doubles:
    return np.asarray(counts * np.log(np.maximum(counts, 1), dtype=np.float64))


def room_for_moves(nodes: Nodes) -> int:
    """A block may begin and end within a team."""
    return MOVE * (len(nodes.volumes) // TURNS + 2)


@kernel
def choose_moves(
    nodes: Nodes, parts: Parts, rule: Rule, turn: Turn, known: Doubles, table: WeightTable, out: NDArray[Any]
) -> int:
    """List the moves of the nodes whose turn it is, and return their number.

    Each takes its neighbours to stay where they are. `known` holds f for small numbers.
    """
    visits = _list_visits(nodes, parts, rule, turn, out)

    moves = 0
    for visit in range(visits):
        prefetch(nodes.neighbours, at(nodes.offsets, long_at(out, MOVE * min(visit + 4, visits - 1))))
        _prefetch_labels(nodes, long_at(out, MOVE * min(visit + 1, visits - 1)), parts)

        row = long_at(out, MOVE * visit)
        node = _look_around(nodes, row, parts, table)
        own, volume, degree, inside = node
        if 2 * inside - degree > rule.price * volume * (long_at(parts.sums, 2 * own) - volume):
            continue  # Its part outweighs all others together. The map equation hardly ever gains by leaving.

        allowed = _destinations(rule, own)
        heaviest = _fill_table(nodes, row, allowed, table)
        least = 0 if rule.price > 0 else int(CONTENDING_WEIGHT * max(heaviest, inside))
        edges = at(nodes.offsets, row + 1) - at(nodes.offsets, row)
        count = _list_contenders(edges, own, allowed, least, table)

        if rule.price > 0:
            best, joined = _most_modular(node, count, parts, rule.price, table)
        else:
            best, joined = _shortest(node, count, parts, known, table)
        if best != own:
            put(out, MOVE * moves, nodes.first + row)
            put(out, MOVE * moves + 1, best)
            put(out, MOVE * moves + 2, volume)
            put(out, MOVE * moves + 3, 2 * inside - degree)
            put(out, MOVE * moves + 4, degree - 2 * joined)
            moves += 1
    return moves


# Who is visited


@helper
def _list_visits(nodes: Nodes, parts: Parts, rule: Rule, turn: Turn, out: NDArray[Any]) -> int:
    """Each row takes the place of a move in `out`. Returns their number."""
    rows = len(nodes.volumes)
    visits = 0
    for team in range(nodes.first // TURNS, (nodes.first + rows - 1) // TURNS + 1):
        lot = int(np.int64(splitmix64(turn.salt, team) % np.uint64(TURNS)))
        row = team * TURNS + (lot + turn.number) % TURNS - nodes.first
        if not 0 <= row < rows:
            continue
        if len(rule.fences) and _fences_passed(rule, long_at(parts.labels, nodes.first + row)) % 2 == 0:
            continue
        put(out, MOVE * visits, row)
        visits += turn.visits_all or _is_stirred(nodes, row, parts)
    return visits


@helper
def _is_stirred(nodes: Nodes, row: int, parts: Parts) -> bool:
    """The marks are small enough for the processor's cache, where the labels are not."""
    degree = moved = 0
    for edge in range(at(nodes.offsets, row), at(nodes.offsets, row + 1)):
        weight = weight_at(nodes.weights, edge)
        degree += weight
        moved += weight * is_marked(parts.moved_lately, at(nodes.neighbours, edge))
    return bool(moved > STIRRING_SHARE * degree)


@helper
def _fences_passed(rule: Rule, part: int) -> int:
    """It is odd if the part lies within a range."""
    return int(np.searchsorted(rule.fences, part, side="right"))


# Where it could go

_Node = tuple[int, int, int, int]
"""Its part, its volume, the weight of its edges, and that of those within its part."""
_Span = tuple[int, int]


@helper
def _prefetch_labels(nodes: Nodes, row: int, parts: Parts) -> None:
    start = at(nodes.offsets, row)
    for edge in range(start, min(at(nodes.offsets, row + 1), start + _PREFETCHED_EDGES)):
        prefetch(parts.labels, at(nodes.neighbours, edge))


@helper
def _look_around(nodes: Nodes, row: int, parts: Parts, table: WeightTable) -> _Node:
    own = long_at(parts.labels, nodes.first + row)
    start = at(nodes.offsets, row)
    degree = inside = 0
    for edge in range(start, at(nodes.offsets, row + 1)):
        part = long_at(parts.labels, at(nodes.neighbours, edge))
        put(table.near, edge - start, part)
        degree += weight_at(nodes.weights, edge)
        inside += weight_at(nodes.weights, edge) * (part == own)
    return own, long_at(nodes.volumes, row), degree, inside


@helper
def _destinations(rule: Rule, own: int) -> _Span:
    """The range of parts that a node of this one may move to."""
    if not len(rule.fences):
        return 0, rule.open_parts
    passed = _fences_passed(rule, own)
    return at(rule.fences, passed - 1), min(at(rule.fences, passed), rule.open_parts)


@helper
def _is_within(span: _Span, part: int) -> bool:
    return (span[0] <= part) & (part < span[1])


@helper
def _fill_table(nodes: Nodes, row: int, allowed: _Span, table: WeightTable) -> int:
    """Returns the greatest weight into a part that is allowed."""
    start = at(nodes.offsets, row)
    edges = at(nodes.offsets, row + 1) - start
    bits = 10
    while 1 << bits < max(min(8 * edges, _ROOMY_PLACES), 2 * edges):
        bits += 1

    heaviest = 0
    for edge in range(edges):
        part = long_at(table.near, edge)
        place = (part * 0x9E3779B1 & 0xFFFFFFFF) >> (32 - bits)
        while (long_at(table.part, place) ^ part) * min(long_at(table.weight, place), 1):  # Another has it.
            place = (place + 1) & ((1 << bits) - 1)

        weight = long_at(table.weight, place) + weight_at(nodes.weights, start + edge)
        put(table.part, place, part)
        put(table.weight, place, weight)
        put(table.near, edge, place)
        heaviest = max(heaviest, weight * _is_within(allowed, part))
    return heaviest


@helper
def _list_contenders(edges: int, own: int, allowed: _Span, least: int, table: WeightTable) -> int:
    """Empty the table, and list its allowed parts of more than the `least` weight. Returns their number."""
    count = 0
    for edge in range(edges):
        place = at(table.near, edge)
        part = long_at(table.part, place)
        weight = long_at(table.weight, place)
        put(table.weight, place, 0)  # So any later edge into this part adds nothing.

        put(table.near, count, part)
        put(table.near_weight, count, weight)
        count += (weight > least) & (part != own) & _is_within(allowed, part)
    return count


# Where it goes. Both functions return the part, and the node's weight into it.


@helper
def _shortest(node: _Node, count: int, parts: Parts, known: Doubles, table: WeightTable) -> tuple[int, int]:
    own, volume, degree, inside = node
    best, joined = own, inside
    if not count:
        return best, joined
    for contender in range(min(count, _PREFETCHED_EDGES)):
        prefetch(parts.sums, 2 * long_at(table.near, contender))

    all_cuts = _volume_and_cut(parts.totals, 0)[1]
    size, cut = _volume_and_cut(parts.sums, own)
    leaving = _length(known, size - volume, cut - degree + 2 * inside) - _length(known, size, cut)
    shortest = _f(known, all_cuts) - leaving - _TIE

    last_weight, between = 0, 0.0
    for contender in range(count):
        part = long_at(table.near, contender)
        weight = long_at(table.near_weight, contender)
        if weight != last_weight:
            last_weight = weight
            between = _f(known, max(all_cuts + 2 * (inside - weight), 0))

        size, cut = _volume_and_cut(parts.sums, part)
        joining = _length(known, size + volume, cut + degree - 2 * weight) - _length(known, size, cut)
        if between + joining < shortest:
            shortest = between + joining
            best, joined = part, weight
    return best, joined


@helper
def _most_modular(node: _Node, count: int, parts: Parts, price: float, table: WeightTable) -> tuple[int, int]:
    own, volume, _, inside = node
    cost = price * volume
    most = inside - cost * (long_at(parts.sums, 2 * own) - volume) + 1e-9

    best, joined = own, inside
    for contender in range(count):
        part = long_at(table.near, contender)
        weight = long_at(table.near_weight, contender)
        gain = weight - cost * long_at(parts.sums, 2 * part)
        if gain > most:
            most = gain
            best, joined = part, weight
    return best, joined


@helper
def _volume_and_cut(sums: NDArray[Any], part: int) -> tuple[int, int]:
    """Until a turn is amended, a cut can be below 0 or above the volume, as when two lone nodes swap."""
    volume = np.uint64(at(sums, 2 * part))
    return int(np.int64(volume)), int(np.int64(min(np.uint64(at(sums, 2 * part + 1)), volume)))


@helper
def _f(known: Doubles, x: int) -> float:
    return float(at(known, x)) if x < len(known) else x * math.log(x)


@helper
def _length(known: Doubles, volume: int, cut: int) -> float:
    cut = max(cut, 0)
    return _f(known, cut + volume) - 2 * _f(known, cut)
