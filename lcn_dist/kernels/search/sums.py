"""Keeping the parts' volumes and cuts exact while nodes move."""

from typing import Any

from numpy.typing import NDArray

from lcn_dist.kernels.arrays import Indices, Longs
from lcn_dist.kernels.jit import helper, kernel
from lcn_dist.kernels.marks import is_marked, set_mark
from lcn_dist.kernels.search.arrays import AMENDMENT, MOVE, Nodes, Parts, long_at, weight_at
from lcn_dist.kernels.simd import at, prefetch, put
from lcn_dist.tuning import TURNS

_AHEAD = 16


@helper
def _add(sums: NDArray[Any], part: int, volume: int, cut: int) -> None:
    put(sums, 2 * part, long_at(sums, 2 * part) + volume)
    put(sums, 2 * part + 1, long_at(sums, 2 * part + 1) + cut)


@kernel
def make_moves(parts: Parts, moves: NDArray[Any]) -> None:
    last = len(moves) - MOVE
    cuts = 0
    for move in range(0, len(moves), MOVE):
        coming = min(move + MOVE * _AHEAD, last)
        prefetch(parts.sums, 2 * long_at(parts.labels, at(moves, coming)))
        prefetch(parts.sums, 2 * long_at(moves, coming + 1))

        node = long_at(moves, move)
        old = long_at(parts.labels, node)
        new = long_at(moves, move + 1)
        volume = long_at(moves, move + 2)
        _add(parts.sums, old, -volume, long_at(moves, move + 3))
        _add(parts.sums, new, volume, long_at(moves, move + 4))
        cuts += long_at(moves, move + 3) + long_at(moves, move + 4)

        put(parts.labels, node, new)
        put(parts.origins, node // TURNS, old)
        set_mark(parts.moved_lately, node)
        set_mark(parts.moved_in_round, node)
        set_mark(parts.moved_in_turn, node)
    _add(parts.totals, 0, 0, cuts)


@kernel
def amend(sums: NDArray[Any], totals: NDArray[Any], amendments: NDArray[Any]) -> None:
    last = len(amendments) - AMENDMENT
    volumes = cuts = 0
    for first in range(0, len(amendments), AMENDMENT):
        prefetch(sums, 2 * long_at(amendments, min(first + AMENDMENT * _AHEAD, last)))
        volume = long_at(amendments, first + 1)
        cut = long_at(amendments, first + 2)
        _add(sums, long_at(amendments, first), volume, cut)
        volumes += volume
        cuts += cut
    _add(totals, 0, volumes, cuts)


@kernel
def list_amendments(nodes: Nodes, parts: Parts, movers: Indices, met: Longs, out: NDArray[Any]) -> int:
    """The last turn's `movers` took their neighbours to stay. This lists what those who did not changed.

    Each end of an edge makes its half of the amendment. `met` needs a place for each of the movers' edges
    and one more, and `out` two amendments for each mover. Returns the number of amendments.
    """
    count = 0
    for mover in range(len(movers)):
        row = long_at(movers, mover)
        prefetch(nodes.neighbours, at(nodes.offsets, at(movers, min(mover + 4, len(movers) - 1))))
        for edge in range(at(nodes.offsets, row), at(nodes.offsets, row + 1)):
            put(met, count, edge)
            count += is_marked(parts.moved_in_turn, at(nodes.neighbours, edge))

    written = meeting = 0
    for mover in range(len(movers)):
        row = long_at(movers, mover)
        old = at(parts.origins, (nodes.first + row) // TURNS)
        new = at(parts.labels, nodes.first + row)

        to_old = to_new = 0
        while meeting < count and at(met, meeting) < at(nodes.offsets, row + 1):
            coming = at(nodes.neighbours, at(met, min(meeting + _AHEAD, count - 1)))
            prefetch(parts.labels, coming)
            prefetch(parts.origins, coming // TURNS)

            other = at(nodes.neighbours, at(met, meeting))
            weight = weight_at(nodes.weights, at(met, meeting))
            before = at(parts.origins, other // TURNS)
            to_old -= weight * (before == old)
            to_new += weight * (2 * (before == new) - (at(parts.labels, other) == new))
            meeting += 1

        written = _list_cut(out, written, old, to_old)
        written = _list_cut(out, written, new, to_new)
    return written


@helper
def _list_cut(out: NDArray[Any], written: int, part: int, change: int) -> int:
    put(out, AMENDMENT * written, part)
    put(out, AMENDMENT * written + 1, 0)
    put(out, AMENDMENT * written + 2, change)
    return written + int(change != 0)


@kernel
def weigh_nodes(nodes: Nodes, labels: Indices, out: NDArray[Any]) -> None:
    """An amendment for each node, which adds its volume and its weight into other parts to its own."""
    last = len(nodes.neighbours) - 1
    for row in range(len(nodes.volumes)):
        own = at(labels, nodes.first + row)
        exits = 0
        for edge in range(at(nodes.offsets, row), at(nodes.offsets, row + 1)):
            prefetch(labels, at(nodes.neighbours, min(edge + 2 * _AHEAD, last)))
            exits += weight_at(nodes.weights, edge) * (at(labels, at(nodes.neighbours, edge)) != own)
        put(out, AMENDMENT * row, own)
        put(out, AMENDMENT * row + 1, at(nodes.volumes, row))
        put(out, AMENDMENT * row + 2, exits)


@kernel
def deal_numbers(labels: Indices, next_number: Indices, steps: Indices) -> None:
    """Each node takes its part's next number, which then goes up by the part's step."""
    for node in range(len(labels)):
        part = at(labels, node)
        put(labels, node, at(next_number, part))
        put(next_number, part, at(next_number, part) + at(steps, part))
