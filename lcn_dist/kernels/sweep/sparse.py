"""The `fast` update: adding up G and D over each row's edges, panel by panel."""

import math

import numpy as np

from lcn_dist.kernels.arrays import (
    EDGE_LOGS,
    FULL_INTENSITY,
    OTHER_SERIES,
    Doubles,
    Indices,
    Links,
    Singles,
)
from lcn_dist.kernels.cells import LANES, Cells, Entries
from lcn_dist.kernels.jit import helper, kernel
from lcn_dist.kernels.ranking import channel_of
from lcn_dist.kernels.simd import at, lane_sum, load, prefetch, put, store
from lcn_dist.kernels.sweep.candidates import (
    add_candidate,
    forget_all,
    forget_candidates,
    is_crowded,
    list_promising,
    place_of,
)
from lcn_dist.kernels.sweep.neighbours import (
    add_candidates,
    add_candidates_unlisted,
    fill_tile,
    gather,
    usual_reach,
)
from lcn_dist.kernels.sweep.sparse_row import (
    add_entrants,
    add_survivors,
    drop_strays,
    least_ratio,
    new_background,
    rank_candidates,
    write_row,
)
from lcn_dist.kernels.sweep.sparse_state import Carry, Rule, Scratch
from lcn_dist.kernels.sweep.tile import add_tile, drain, edge_odds, multiply_in, series

_SINGLE_PRECISION_RUN = 1024
"""Edges added in float32 before the sums move to float64, which keeps a hub accurate."""


@kernel
def update(
    own: Cells,
    panel: Cells,
    mean_cells: float,
    edges: Links,
    intensities: Indices,
    unknown: Links,
    degrees: Doubles,
    sizes: Singles,
    shares: Singles,
    rule: Rule,
    carry: Carry,
    last_panel: bool,
    scratch: Scratch,
    out: Entries,
    totals: Doubles,
) -> int:
    """Take a block past one panel, whose rows `edges` and `unknown` count from 0.

    `mean_cells` is the length of a usual row there.

    `intensities` is empty for a graph without weights. `degrees` counts each edge by its intensity.

    On the last panel, write the new rows to `out` and return their number of entries. With the channels'
    `shares` of all edges, a row keeps only its best channel and those that beat chance.
    """
    written, product, carrying = 0, 1.0, len(carry.own) > 0
    reach = usual_reach(mean_cells)
    searching = rule.entrants > 0
    for row in range(len(own.offsets) - 1):
        start, stop = at(edges[0], row), at(edges[0], row + 1)
        if not last_panel and start == stop and unknown[0][row] == unknown[0][row + 1]:
            continue
        first = at(own.offsets, row)
        channels = at(own.offsets, row + 1) - first
        for s in range(channels):
            k = at(own.channel, 2 * (first + s))
            put(scratch.slot, k, (s + 1) * LANES)
            if scratch.by_channel:
                put(scratch.places, s, k * LANES)
                store(scratch.tile, k * LANES, 0)
            prefetch(sizes, k)
            put(scratch.own, s, at(own.value, 2 * (first + s) + 1))
            put(scratch.sums, 2 * s, 0)
            put(scratch.sums, 2 * s + 1, 0)
        touched = _restore(carry, row, first, channels, scratch) if carrying else 0
        crowded = searching and is_crowded(scratch.candidates, (stop - start) * mean_cells)
        touched, product = _add_edges(
            panel,
            edges[1],
            intensities,
            start,
            stop,
            channels,
            reach,
            searching,
            crowded,
            scratch,
            touched,
            product,
            totals,
        )
        _add_unknown(panel, unknown, row, scratch, totals)
        if crowded:
            touched = list_promising(scratch.candidates, sizes, least_ratio(rule) * last_panel)
        if last_panel:
            kept = add_entrants(channels - 1, degrees[row], sizes, rule, scratch, touched)
            entrants = kept
            kept = add_survivors(own, first, channels, degrees[row], sizes, rule, scratch, kept, totals)
            if len(shares) and kept > entrants + 1:
                kept = drop_strays(degrees[row], shares, scratch, entrants, kept, totals)
            out.background[row] = new_background(degrees[row], sizes, rule, scratch, totals)
            out.lengths[row] = write_row(rule, scratch, kept, out, written, totals)
            written += out.lengths[row]
        else:
            _save(carry, row, first, channels, sizes, scratch, touched)
        if crowded:
            forget_all(scratch.candidates)
        else:
            forget_candidates(scratch.candidates, touched)
        for s in range(channels):
            put(scratch.slot, at(own.channel, 2 * (first + s)), 0)
    totals[EDGE_LOGS] += math.log(product)
    for intensity in range(FULL_INTENSITY + 1 if len(intensities) else 0):
        totals[EDGE_LOGS] += math.log(scratch.products[intensity]) * intensity / FULL_INTENSITY
        scratch.products[intensity] = 1
    return written


@helper
def _add_edges(
    panel: Cells,
    neighbours: Indices,
    intensities: Indices,
    start: int,
    stop: int,
    channels: int,
    reach: int,
    searching: bool,
    crowded: bool,
    scratch: Scratch,
    touched: int,
    product: float,
    totals: Doubles,
) -> tuple[int, float]:
    logs = summed = 0.0
    for first in range(start, stop, LANES):
        count = min(LANES, stop - first)
        cells = gather(panel, neighbours, first, count, reach, scratch)
        fill_tile(cells, scratch)
        edge, odds, tile_series = edge_odds(scratch.tile, scratch.places, scratch.own, channels)
        store(scratch.per_edge, 0, edge)
        if len(intensities):
            logs += _take_intensities(intensities, first, count, scratch)
        else:
            for e in range(count):
                product, logs = multiply_in(product, logs, at(scratch.per_edge, e))

        intensity = load(scratch.per_edge, 2 * LANES)
        odds = odds * intensity
        store(scratch.per_edge, LANES, odds)
        add_tile(scratch.tile, scratch.places, scratch.own, channels, LANES, odds, intensity, scratch.running)
        summed += lane_sum(tile_series * intensity)
        if crowded:
            add_candidates_unlisted(cells, scratch)
        elif searching:
            touched = add_candidates(cells, scratch, touched)
        if first + LANES >= stop or (first + LANES - start) % _SINGLE_PRECISION_RUN == 0:
            drain(scratch.running, channels, LANES, scratch.sums)
    totals[EDGE_LOGS] += logs
    totals[OTHER_SERIES] += summed
    return touched, product


@helper
def _take_intensities(intensities: Indices, first: int, count: int, scratch: Scratch) -> float:
    """Put them in `per_edge`, and the edges' probabilities in `products`. Returns any logs taken out."""
    logs = 0.0
    for e in range(count):
        intensity = at(intensities, first + e)
        fraction = np.float32(intensity) * np.float32(1 / FULL_INTENSITY)
        put(scratch.per_edge, 2 * LANES + e, fraction)
        product, taken = multiply_in(at(scratch.products, intensity), 0.0, at(scratch.per_edge, e))
        put(scratch.products, intensity, product)
        logs += taken * float(fraction)
    return logs


@helper
def _add_unknown(panel: Cells, unknown: Links, row: int, scratch: Scratch, totals: Doubles) -> None:
    for pair in range(at(unknown[0], row), at(unknown[0], row + 1)):
        j = at(unknown[1], pair)
        for cell in range(at(panel.offsets, j), at(panel.offsets, j + 1)):
            k, v = at(panel.channel, 2 * cell), at(panel.value, 2 * cell + 1)
            s = at(scratch.slot, k) // LANES - 1
            if s >= 0:
                scratch.sums[2 * s + 1] += v
                totals[OTHER_SERIES] += series(v * scratch.own[s])
            else:
                near = place_of(scratch.candidates, k) + 1
                if scratch.candidates.sums[near] > 0:
                    scratch.candidates.sums[near] += v


@helper
def _restore(carry: Carry, row: int, first: int, channels: int, scratch: Scratch) -> int:
    for s in range(2 * channels):
        put(scratch.sums, s, at(carry.own, 2 * first + s))
    for c in range(carry.lengths[row]):
        add_candidate(
            scratch.candidates, c, carry.channel[row, c], carry.sums[row, c, 0], carry.sums[row, c, 1]
        )
    return int(carry.lengths[row])


@helper
def _save(
    carry: Carry, row: int, first: int, channels: int, sizes: Singles, scratch: Scratch, touched: int
) -> None:
    for s in range(2 * channels):
        put(carry.own, 2 * first + s, at(scratch.sums, s))
    kept = rank_candidates(sizes, np.float32(0), carry.channel.shape[1], scratch, touched)
    carry.lengths[row] = kept
    for c in range(kept):
        k = carry.channel[row, c] = channel_of(scratch.keys[c])
        place = place_of(scratch.candidates, k)
        carry.sums[row, c, 0] = at(scratch.candidates.sums, place)
        carry.sums[row, c, 1] = at(scratch.candidates.sums, place + 1)
