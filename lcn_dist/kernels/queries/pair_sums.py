"""Loops over pairs of rows, for quantities that SciPy could reach only through very large products."""

import math
from typing import Any, NamedTuple

import numpy as np

from lcn_dist.kernels.arrays import Doubles, Indices, Longs
from lcn_dist.kernels.jit import kernel


class Lists(NamedTuple):
    """A CSR or CSC array with sorted indices, and the nodes' backgrounds."""

    offsets: Longs
    place: Any
    value: Doubles
    background: Doubles


def lists_of(p: Any, background: Doubles) -> Lists:
    return Lists(p.indptr.astype(np.int64), p.indices.astype(np.int32, copy=False), p.data, background)


@kernel
def add_connections(
    own: Lists, other: Lists, sources: Indices, targets: Indices, counts: Indices, poisson: bool, out: Doubles
) -> None:
    """Add each edge's theta to its source's entries in `out`. Both sides are by row."""
    for edge in range(len(sources)):
        i, j = np.int64(sources[edge]), np.int64(targets[edge])
        chance = own.background[i] * other.background[j]
        for adding in range(2):
            a, b = own.offsets[i], other.offsets[j]
            while a < own.offsets[i + 1] and b < other.offsets[j + 1]:
                mine, theirs = own.place[a], other.place[b]
                if mine == theirs:
                    both = own.value[a] * other.value[b]
                    if not adding:
                        chance += both if poisson else both * (1 - chance)
                    elif both > 0:
                        out[a] += both / chance * (counts[edge] if len(counts) else 1)
                a, b = a + (mine <= theirs), b + (mine >= theirs)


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
