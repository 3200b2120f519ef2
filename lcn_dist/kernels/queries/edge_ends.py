"""Counting the edges that start in each channel's members, and those that also end there."""

import numpy as np

from lcn_dist.kernels.arrays import Links, Longs
from lcn_dist.kernels.jit import kernel


@kernel
def add_ends(edges: Links, mine: Links, theirs: Links, volume: Longs, inside: Longs) -> None:
    """`mine` and `theirs` list the sorted channels of the rows at which the edges start and end."""
    for i in range(len(edges[0]) - 1):
        for a in range(mine[0][i], mine[0][i + 1]):
            volume[mine[1][a]] += edges[0][i + 1] - edges[0][i]
        for edge in range(edges[0][i], edges[0][i + 1]):
            j = np.int64(edges[1][edge])
            a, b = mine[0][i], theirs[0][j]
            while a < mine[0][i + 1] and b < theirs[0][j + 1]:
                own, other = mine[1][a], theirs[1][b]
                inside[own] += own == other
                a, b = a + (own <= other), b + (own >= other)
