"""Loops over pairs of rows, for quantities that SciPy could reach only through very large products."""

import math
from typing import Any, NamedTuple

import numpy as np

from lcn_dist.kernels.arrays import Doubles, Indices, Longs
from lcn_dist.kernels.jit import helper, kernel
from lcn_dist.kernels.simd import at, prefetch, put

_AHEAD = 8


class Lists(NamedTuple):
    """A CSR or CSC array with sorted indices, and the nodes' backgrounds."""

    offsets: Longs
    place: Any
    value: Doubles
    background: Doubles


def lists_of(p: Any, background: Doubles) -> Lists:
    return Lists(p.indptr.astype(np.int64), p.indices.astype(np.int32, copy=False), p.data, background)


@helper
def _fetch(lists: Lists, soon: int, later: int) -> None:
    """The rows come in no order, and finding one takes two trips to memory."""
    prefetch(lists.offsets, later)
    prefetch(lists.background, soon)
    prefetch(lists.place, at(lists.offsets, soon))
    prefetch(lists.value, at(lists.offsets, soon))


@kernel
def add_connections(
    own: Lists,
    other: Lists,
    sources: Indices,
    targets: Indices,
    counts: Indices,
    poisson: bool,
    shared: Longs,
    out: Doubles,
) -> None:
    """Add each edge's theta to its source's entries in `out`. Both sides are by row.

    `shared` is scratch, with two places for each entry of the widest own row, and two more.
    """
    last = len(sources) - 1
    for edge in range(len(sources)):
        soon, later = min(edge + _AHEAD, last), min(edge + 2 * _AHEAD, last)
        _fetch(own, at(sources, soon), at(sources, later))
        _fetch(other, at(targets, soon), at(targets, later))
        prefetch(out, at(own.offsets, at(sources, soon)))
        i, j = np.int64(at(sources, edge)), np.int64(at(targets, edge))
        a, a_stop = at(own.offsets, i), at(own.offsets, i + 1)
        b, b_stop = at(other.offsets, j), at(other.offsets, j + 1)
        count = 0
        while a < a_stop and b < b_stop:
            mine, theirs = at(own.place, a), at(other.place, b)
            put(shared, count, a)
            put(shared, count + 1, b)
            a, b, count = a + (mine <= theirs), b + (mine >= theirs), count + 2 * (mine == theirs)
        if not count:
            continue
        chance = at(own.background, i) * at(other.background, j)
        for pair in range(0, count, 2):
            both = at(own.value, at(shared, pair)) * at(other.value, at(shared, pair + 1))
            chance += both if poisson else both * (1 - chance)
        for pair in range(0, count, 2):
            both = at(own.value, at(shared, pair)) * at(other.value, at(shared, pair + 1))
            if both > 0:
                out[at(shared, pair)] += both / chance * (counts[edge] if len(counts) else 1)


@kernel
def add_degrees(
    own: Lists, other: Lists, selves: Longs, poisson: bool, chances: Doubles, met: Longs, out: Doubles
) -> None:
    """Add each own row's chances of an edge with the other rows, which are by channel.

    `selves` says where each own row stands among the others. `chances` (zeros) and `met` are scratch.
    """
    backgrounds = 0.0
    for background in other.background:
        backgrounds += background
    for i in range(len(out)):
        count = 0
        for a in range(own.offsets[i], own.offsets[i + 1]):
            for b in range(other.offsets[own.place[a]], other.offsets[own.place[a] + 1]):
                j, both = np.uint32(other.place[b]), own.value[a] * other.value[b]
                met[count] = j
                count += (chances[j] == 0) & (both > 0)
                chances[j] += both if poisson else both * (1 - chances[j])
        itself = other.background[selves[i]] if 0 <= selves[i] < len(chances) else 0.0
        total = own.background[i] * (backgrounds - itself)
        for j in met[:count]:
            if j != selves[i]:
                chance = -math.expm1(-chances[j]) if poisson else chances[j]
                total += chance * (1 - own.background[i] * other.background[j])
            chances[j] = 0
        out[i] += total
