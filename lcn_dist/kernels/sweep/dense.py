"""The `em` and `bkn` updates on dense float64 rows.

A zero stays zero, so a row that is mostly zeros is updated in tiles of its other entries alone.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from lcn_dist.kernels.arrays import (
    EDGE_LOGS,
    IMBALANCE,
    LARGEST_CHANGE,
    LEAST_PROBABILITY,
    MASS,
    OTHER_SERIES,
    SERIES_TERMS,
    Doubles,
    Indices,
    Links,
    Longs,
    aligned_zeros,
)
from lcn_dist.kernels.jit import helper, kernel
from lcn_dist.kernels.simd import at, at_least, filled, lane_product, lane_sum, load, prefetch, put, store
from lcn_dist.kernels.sweep.tile import add_tile, drain, edge_odds, multiply_in, series
from lcn_dist.tuning import LEAST_ENTRY

LANES = 8
"""A panel is followed by this many spare zeros, because the last vector of a row may overhang it."""
ALMOST_ONE = 1 - 2.0**-40
_ROWS_AHEAD = 2
_LEAST_RATE = 1e-30
"""Smaller `bkn` entries become 0, before their products turn subnormal and slow."""


class DenseScratch(NamedTuple):
    """One thread's room for the row in hand."""

    channel: Longs
    places: Indices
    own: Doubles
    sums: Doubles
    tile: Doubles
    running: Doubles
    per_edge: Doubles


def new_scratch(channels: int) -> DenseScratch:
    room = channels + LANES
    lengths = (room, 2 * room, room * LANES, 2 * room * LANES, LANES)
    places = LANES * np.arange(1, room, dtype=np.uint32)
    return DenseScratch(
        np.zeros(room, np.int64), places, *(aligned_zeros(length, np.float64) for length in lengths)
    )


@kernel
def update(
    own: Doubles,
    panel: Doubles,
    edges: Links,
    counts: Indices,
    unknown: Links,
    known_pairs: Longs,
    sizes: Doubles,
    poisson: bool,
    last_panel: bool,
    scratch: DenseScratch,
    out: Doubles,
    columns: Doubles,
    totals: Doubles,
) -> int:
    """Take a block past one panel, whose rows `edges` and `unknown` count from 0. Rows are laid end to end.

    `out` starts as zeros and carries each entry's gain from panel to panel. The last panel leaves the new
    rows there and returns how many entries are not zero. `columns` gains, for each channel, the new rows'
    sum and then the old rows' power sums. `counts` is empty when every edge counts once.
    """
    width, written, product = len(sizes), 0, 1.0
    for row in range(len(known_pairs)):
        start, stop = edges[0][row], edges[0][row + 1]
        if not last_panel and start == stop and unknown[0][row] == unknown[0][row + 1]:
            continue
        channels = _take_row(own, row * width, width, scratch)
        for s in range(2 * channels):
            put(scratch.sums, s, 0)
        if channels == width and width >= 4 * LANES:
            product = _add_whole_rows(
                panel, edges[1], counts, start, stop, width, poisson, scratch, product, totals
            )
        else:
            product = _add_tiles(
                panel, edges[1], counts, start, stop, width, channels, poisson, scratch, product, totals
            )
        _add_unknown(panel, unknown, row, width, channels, poisson, scratch, totals)
        _add_gains(row * width, channels, poisson, scratch, out)
        if last_panel:
            written += _write_row(
                row, channels, known_pairs[row], sizes, poisson, scratch, out, columns, totals
            )
    totals[EDGE_LOGS] += math.log(product)
    return written


@helper
def _take_row(own: Doubles, first: int, width: int, scratch: DenseScratch) -> int:
    """List the channels to work on: the row's non-zeros, or all if that is not much more."""
    channels = 0
    for k in range(width):
        put(scratch.channel, channels, k)
        put(scratch.own, channels, at(own, first + k))
        channels += at(own, first + k) > 0
    if width >= 4 * LANES and 3 * channels > width:
        for k in range(width):
            put(scratch.channel, k, k)
            put(scratch.own, k, at(own, first + k))
        channels = width
    store(scratch.own, channels, 0)
    return channels


@helper
def _add_edge_log(probability: float, counts: Indices, edge: int, product: float, totals: Doubles) -> float:
    if len(counts):
        totals[EDGE_LOGS] += counts[edge] * math.log(probability) - math.lgamma(counts[edge] + 1.0)
        return product
    product, totals[EDGE_LOGS] = multiply_in(product, totals[EDGE_LOGS], probability)
    return product


@helper
def _add_whole_rows(
    panel: Doubles,
    neighbours: Indices,
    counts: Indices,
    start: int,
    stop: int,
    width: int,
    poisson: bool,
    scratch: DenseScratch,
    product: float,
    totals: Doubles,
) -> float:
    """Channels lie across the lanes. `running` holds G, the neighbours' sums, and an edge's terms.

    An edge's weight is known only after its last channel, so its terms join G during the next edge. In one
    loop, the divisions overlap the other arithmetic.
    """
    own, running, near, weight = scratch.own, scratch.running, -(-width // LANES) * LANES, 0.0
    for edge in range(start, stop):
        other = at(neighbours, edge) * width
        coming = at(neighbours, min(edge + _ROWS_AHEAD, len(neighbours) - 1)) * width
        if poisson:
            rate = filled(own, 0)
            for k in range(0, width, LANES):
                prefetch(panel, coming + k)
                v = load(panel, other + k)
                rate = rate + load(own, k) * v
                _pass_on(running, k, near, weight, v)
            probability = max(lane_sum(rate), LEAST_PROBABILITY)
            weight = (counts[edge] if len(counts) else 1.0) / probability
        else:
            no_edge, summed = filled(own, 1), filled(own, 0)
            for k in range(0, width, LANES):
                prefetch(panel, coming + k)
                v = load(panel, other + k)
                x = load(own, k) * v
                no_edge, summed = no_edge * (1.0 - x), summed + series(x)
                _pass_on(running, k, near, weight, v / (1.0 - x))
                store(running, near + k, load(running, near + k) + v)
            q, minus_log_q = lane_product(no_edge), lane_sum(summed)
            totals[OTHER_SERIES] += minus_log_q
            probability = max(1 - q if minus_log_q > 1e-3 else -math.expm1(-minus_log_q), LEAST_PROBABILITY)
            weight = q / probability
        product = _add_edge_log(probability, counts, edge, product, totals)
    for k in range(width):
        scratch.sums[2 * k] += at(running, k) + weight * at(running, 2 * near + k)
        scratch.sums[2 * k + 1] += at(running, near + k)
    for k in range(0, 3 * near, LANES):
        store(running, k, 0)
    return product


@helper
def _pass_on(running: Doubles, k: int, near: int, weight: float, terms: Any) -> None:
    """Add the last edge's terms to G, and leave this edge's in their place."""
    store(running, k, load(running, k) + load(running, 2 * near + k) * weight)
    store(running, 2 * near + k, terms)


@helper
def _add_tiles(
    panel: Doubles,
    neighbours: Indices,
    counts: Indices,
    start: int,
    stop: int,
    width: int,
    channels: int,
    poisson: bool,
    scratch: DenseScratch,
    product: float,
    totals: Doubles,
) -> float:
    for first in range(start, stop, LANES):
        count = min(LANES, stop - first)
        for e in range(count):
            other = at(neighbours, first + e) * width
            for s in range(channels):
                put(scratch.tile, (s + 1) * LANES + e, at(panel, other + at(scratch.channel, s)))
        if poisson:
            _add_poisson_tile(counts, first, count, channels, scratch)
        else:
            edge, odds, summed = edge_odds(scratch.tile, scratch.places, scratch.own, channels)
            add_tile(scratch.tile, scratch.places, scratch.own, channels, LANES, odds, 1.0, scratch.running)
            store(scratch.per_edge, 0, edge)
            totals[OTHER_SERIES] += lane_sum(summed)
        for e in range(count):
            product = _add_edge_log(at(scratch.per_edge, e), counts, first + e, product, totals)
    drain(scratch.running, channels, LANES, scratch.sums)
    return product


@helper
def _add_poisson_tile(counts: Indices, first: int, count: int, channels: int, scratch: DenseScratch) -> None:
    rate = filled(scratch.own, 0)
    for s in range(channels):
        rate = rate + load(scratch.tile, (s + 1) * LANES) * at(scratch.own, s)
    rate = at_least(rate, LEAST_PROBABILITY)
    store(scratch.per_edge, 0, 1)
    for e in range(count if len(counts) else 0):
        put(scratch.per_edge, e, at(counts, first + e))
    weight = load(scratch.per_edge, 0) / rate
    store(scratch.per_edge, 0, rate)
    for s in range(channels):
        g = 2 * s * LANES
        store(scratch.running, g, load(scratch.running, g) + load(scratch.tile, (s + 1) * LANES) * weight)
        store(scratch.tile, (s + 1) * LANES, 0)


@helper
def _add_unknown(
    panel: Doubles,
    unknown: Links,
    row: int,
    width: int,
    channels: int,
    poisson: bool,
    scratch: DenseScratch,
    totals: Doubles,
) -> None:
    summed = 0.0
    for pair in range(unknown[0][row], unknown[0][row + 1]):
        other = at(unknown[1], pair) * width
        for s in range(channels):
            v = at(panel, other + at(scratch.channel, s))
            put(scratch.sums, 2 * s + 1, at(scratch.sums, 2 * s + 1) + v)
            summed += v * at(scratch.own, s) if poisson else series(v * at(scratch.own, s))
    totals[OTHER_SERIES] += summed


@helper
def _add_gains(first: int, channels: int, poisson: bool, scratch: DenseScratch, out: Doubles) -> None:
    """For `em`, (1 - p) G - D is this gain less S - p. For `bkn`, an unknown pair enters with its expected
    count, which leaves just the other node's entry."""
    for s in range(channels):
        p, where = at(scratch.own, s), first + at(scratch.channel, s)
        gain = (1.0 if poisson else 1 - p) * at(scratch.sums, 2 * s) + at(scratch.sums, 2 * s + 1)
        put(out, where, at(out, where) + gain if p > 0 else 0.0)


@helper
def _write_row(
    row: int,
    channels: int,
    known_pairs: int,
    sizes: Doubles,
    poisson: bool,
    scratch: DenseScratch,
    out: Doubles,
    columns: Doubles,
    totals: Doubles,
) -> int:
    written, change, imbalance, mass, with_itself = 0, totals[LARGEST_CHANGE], 0.0, 0.0, 0.0
    for s in range(channels):
        k, p = at(scratch.channel, s), at(scratch.own, s)
        if p == 0:
            continue
        gain, cost = at(out, row * len(sizes) + k), at(sizes, k) - (0.0 if poisson else p)
        if poisson:
            stored = p * gain
            updated = stored / max(cost, _LEAST_RATE)
            stored = 0.0 if updated < _LEAST_RATE else stored
        else:
            updated = p + p * (gain - cost) / max(known_pairs, 1)
            if updated < LEAST_ENTRY:
                updated = 0.0
            elif updated > ALMOST_ONE:
                updated = ALMOST_ONE
            stored = updated
        put(out, row * len(sizes) + k, stored)
        written += stored != 0
        change = max(change, abs(updated - p))
        imbalance += p * abs(gain - cost)
        mass += p * cost
        with_itself += p * p if poisson else series(p * p)
        where, power = k * (SERIES_TERMS + 1), 1.0
        put(columns, where, at(columns, where) + stored)
        for term in range(1, SERIES_TERMS + 1):
            power *= p
            put(columns, where + term, at(columns, where + term) + power)
    totals[LARGEST_CHANGE] = change
    totals[IMBALANCE] += imbalance
    totals[MASS] += mass
    totals[OTHER_SERIES] += with_itself
    return written
