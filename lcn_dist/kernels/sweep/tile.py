"""The arithmetic of one tile: a row's own channels by as many of its edges as a vector has lanes.

`tile[places[s] + e]` holds p[j, k] for the row's channel number s and its neighbour number e. Edges lie
across the lanes, so no lane waits for another.
"""

import math
from typing import Any

from numpy.typing import NDArray

from lcn_dist.kernels.arrays import LEAST_PROBABILITY, Doubles, Indices
from lcn_dist.kernels.jit import helper
from lcn_dist.kernels.simd import at, at_least, filled, lane_sum, load, store

Floats = NDArray[Any]


@helper
def series(x: Any) -> Any:
    """The first SERIES_TERMS terms of -log(1 - x)."""
    return x * (1.0 + x * (0.5 + x * (1 / 3 + x * 0.25)))


@helper
def edge_odds(tile: Floats, places: Indices, own: Floats, channels: int) -> tuple[Any, Any, Any]:
    """Each edge's probability and its odds against, and its series summed over the channels."""
    edge, no_edge, summed = filled(tile, 0), filled(tile, 1), filled(tile, 0)
    for s in range(channels):
        x = load(tile, at(places, s)) * at(own, s)
        edge = edge + x * no_edge  # 1 - no_edge would lose every digit of a tiny probability.
        no_edge = no_edge * (1.0 - x)
        summed = summed + series(x)
    edge = at_least(edge, LEAST_PROBABILITY)
    return edge, no_edge / edge, summed


@helper
def add_tile(
    tile: Floats,
    places: Indices,
    own: Floats,
    channels: int,
    lanes: int,
    odds: Any,
    intensity: Any,
    running: Floats,
) -> None:
    """Add the tile to each channel's lanes of G and of the neighbours' sum, and clear it.

    The odds have been multiplied by the edges' intensities already.
    """
    for s in range(channels):
        place, p = at(places, s), at(own, s)
        v, g, near = load(tile, place), 2 * s * lanes, (2 * s + 1) * lanes
        store(running, g, load(running, g) + v * odds / (1.0 - v * p))
        store(running, near, load(running, near) + v * intensity)
        store(tile, place, 0)


@helper
def drain(running: Floats, channels: int, lanes: int, sums: Doubles) -> None:
    """Move the lanes into `sums`, which alternates G and the neighbours' sum."""
    for s in range(2 * channels):
        sums[s] += lane_sum(load(running, s * lanes))
        store(running, s * lanes, 0)


@helper
def multiply_in(product: float, logs: float, factor: float) -> tuple[float, float]:
    """Keep a sum of logs as `logs + log(product)`, which needs a logarithm only now and then."""
    product *= factor
    if 1e-200 < product < 1e200:
        return product, logs
    return 1.0, logs + math.log(product)
