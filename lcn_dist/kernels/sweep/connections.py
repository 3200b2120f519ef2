"""Adding up each entry's connections: the chances, over its row's edges, that the ends met in its channel."""

import numpy as np

from lcn_dist.kernels.arrays import LEAST_PROBABILITY, Doubles, Indices, Links
from lcn_dist.kernels.cells import Cells
from lcn_dist.kernels.jit import kernel
from lcn_dist.kernels.simd import at, prefetch, put

_AHEAD = 16


@kernel
def add_connections(
    own: Cells, panel: Cells, edges: Links, intensities: Indices, slot: Indices, met: Doubles, out: Doubles
) -> None:
    """`out` has a sum for each of the block's cells, which counts every edge by its intensity if it has one.

    `slot` is a zero for each channel. `met` is zeros, one more than a row can have cells.
    """
    last = len(edges[1]) - 1
    for row in range(len(own.offsets) - 1):
        first = at(own.offsets, row)
        cells = at(own.offsets, row + 1) - first
        for s in range(cells):
            put(slot, at(own.channel, 2 * (first + s)), s + 1)

        for link in range(at(edges[0], row), at(edges[0], row + 1)):
            prefetch(panel.offsets, at(edges[1], min(link + 2 * _AHEAD, last)))
            prefetch(panel.channel, 2 * at(panel.offsets, at(edges[1], min(link + _AHEAD, last))))
            other = at(edges[1], link)
            for cell in range(at(panel.offsets, other), at(panel.offsets, other + 1)):
                put(met, at(slot, at(panel.channel, 2 * cell)), at(panel.value, 2 * cell + 1))

            edge = 0.0
            for s in range(cells):
                edge += (1 - edge) * at(met, s + 1) * at(own.value, 2 * (first + s) + 1)
            share = (np.float64(at(intensities, link)) if len(intensities) else 1.0) / max(
                edge, LEAST_PROBABILITY
            )
            for s in range(cells):
                place = first + s - at(own.offsets, 0)
                put(out, place, at(out, place) + share * at(met, s + 1) * at(own.value, 2 * (first + s) + 1))
                put(met, s + 1, 0)

        for s in range(cells):
            put(slot, at(own.channel, 2 * (first + s)), 0)
