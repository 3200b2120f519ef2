"""The `fast` update: adding up G and D over each row's edges, panel by panel."""

import math

import numpy as np

from lcn_dist.kernels.arrays import (
    EDGE_LOGS,
    OTHER_SERIES,
    SERIES_TERMS,
    Doubles,
    Indices,
    Links,
    Longs,
    Singles,
)
from lcn_dist.kernels.candidates import add_candidate, forget_candidates, place_of
from lcn_dist.kernels.cells import LANES, OVERHANG, Cells, Entries
from lcn_dist.kernels.jit import helper, kernel
from lcn_dist.kernels.ranking import channel_of
from lcn_dist.kernels.simd import at, load, prefetch, put, store
from lcn_dist.kernels.sparse_row import (
    add_entrants,
    add_survivors,
    new_background,
    rank_candidates,
    write_row,
)
from lcn_dist.kernels.sparse_state import Carry, Rule, Scratch
from lcn_dist.kernels.tile import add_tile, drain, edge_odds, multiply_in, series

_SINGLE_PRECISION_RUN = 1024
"""Edges added in float32 before the sums move to float64, which keeps a hub accurate."""
_AHEAD = 24
"""Edges between asking for a neighbour's row and using it."""


@kernel
def update(
    own: Cells,
    panel: Cells,
    edges: Links,
    unknown: Links,
    degrees: Longs,
    sizes: Singles,
    rule: Rule,
    carry: Carry,
    last_panel: bool,
    scratch: Scratch,
    out: Entries,
    columns: Longs,
    totals: Doubles,
) -> int:
    """Take a block past one panel, whose rows `edges` and `unknown` count from 0.

    On the last panel, write the new rows to `out` and return their number of entries. `columns` gains, for
    each channel, the new rows' sum and then the old rows' power sums.
    """
    written, product, carrying = 0, 1.0, len(carry.own) > 0
    # Whole vectors for somewhat more than the mean row, so that most rows fit.
    reach = min((5 * len(panel.value) // (4 * len(panel.offsets) * LANES) + 1) * LANES, OVERHANG)
    for row in range(len(own.offsets) - 1):
        start, stop = at(edges[0], row), at(edges[0], row + 1)
        if not last_panel and start == stop and unknown[0][row] == unknown[0][row + 1]:
            continue
        first = at(own.offsets, row)
        channels = at(own.offsets, row + 1) - first
        for s in range(channels):
            k = at(own.channel, 2 * (first + s))
            put(scratch.slot, k, (s + 1) * LANES)
            if last_panel:
                prefetch(columns, k * (SERIES_TERMS + 1))
                prefetch(columns, k * (SERIES_TERMS + 1) + SERIES_TERMS)
                prefetch(scratch.updated, k)
            put(scratch.own, s, at(own.value, 2 * (first + s) + 1))
            put(scratch.sums, 2 * s, 0)
            put(scratch.sums, 2 * s + 1, 0)
        touched = _restore(carry, row, first, channels, scratch) if carrying else 0
        touched, product = _add_edges(
            panel,
            edges[1],
            start,
            stop,
            channels,
            reach,
            rule.entrants > 0,
            scratch,
            touched,
            product,
            totals,
        )
        _add_unknown(panel, unknown, row, scratch, totals)
        if last_panel:
            kept = add_entrants(channels - 1, degrees[row], sizes, rule, scratch, touched)
            kept = add_survivors(own, first, channels, sizes, rule, scratch, kept, columns, totals)
            out.background[row] = new_background(degrees[row], sizes, rule, scratch, columns, totals)
            out.lengths[row] = write_row(rule, scratch, kept, out, written, columns, totals)
            written += out.lengths[row]
        else:
            _save(carry, row, first, channels, sizes, scratch, touched)
        for s in range(channels):
            put(scratch.slot, at(own.channel, 2 * (first + s)), 0)
    totals[EDGE_LOGS] += math.log(product)
    return written


@helper
def _add_edges(
    panel: Cells,
    neighbours: Indices,
    start: int,
    stop: int,
    channels: int,
    reach: int,
    searching: bool,
    scratch: Scratch,
    touched: int,
    product: float,
    totals: Doubles,
) -> tuple[int, float]:
    logs = summed = 0.0
    for first in range(start, stop, LANES):
        count = min(LANES, stop - first)
        cells = _gather(panel, neighbours, first, count, reach, scratch)
        _fill_tile(cells, scratch)
        edge, odds, tile_series = edge_odds(scratch.tile, scratch.own, channels, LANES)
        store(scratch.per_edge, 0, edge)
        store(scratch.per_edge, LANES, odds)
        add_tile(scratch.tile, scratch.own, channels, LANES, odds, scratch.running)
        summed += tile_series
        for e in range(count):
            product, logs = multiply_in(product, logs, at(scratch.per_edge, e))
        if searching:
            touched = _add_candidates(cells, scratch, touched)
        if first + LANES >= stop or (first + LANES - start) % _SINGLE_PRECISION_RUN == 0:
            drain(scratch.running, channels, LANES, scratch.sums)
    totals[EDGE_LOGS] += logs
    totals[OTHER_SERIES] += summed
    return touched, product


@helper
def _gather(panel: Cells, neighbours: Indices, first: int, count: int, reach: int, scratch: Scratch) -> int:
    """Lay the neighbours' rows end to end, and return their number of cells.

    Whole vectors are copied, at least `reach` words of each row, and the next row overwrites the excess.
    A loop that ended with each row would cost a mispredicted branch for every edge.
    """
    last, end = len(neighbours) - 1, 0
    for e in range(count):
        prefetch(panel.offsets, at(neighbours, min(first + e + 2 * _AHEAD, last)))
        coming = 2 * at(panel.offsets, at(neighbours, min(first + e + _AHEAD, last)))
        word = 0
        while word <= reach:
            prefetch(panel.channel, coming + word)
            word += LANES
        j = at(neighbours, first + e)
        start, words = 2 * at(panel.offsets, j), 2 * (at(panel.offsets, j + 1) - at(panel.offsets, j))
        word, stop = 0, max(words, reach)
        while word < stop:
            store(scratch.near_value, end + word, load(panel.value, start + word))
            store(scratch.near_lane, (end + word) >> 1, e)
            word += LANES
        end += words
    return end // 2


@helper
def _fill_tile(cells: int, scratch: Scratch) -> None:
    for cell in range(cells):
        slot = at(scratch.slot, at(scratch.near_channel, 2 * cell))
        put(scratch.tile, slot + at(scratch.near_lane, cell), at(scratch.near_value, 2 * cell + 1))


@helper
def _add_candidates(cells: int, scratch: Scratch, touched: int) -> int:
    for cell in range(cells):
        k, v = at(scratch.near_channel, 2 * cell), at(scratch.near_value, 2 * cell + 1)
        odds = at(scratch.per_edge, LANES + at(scratch.near_lane, cell))
        touched = add_candidate(scratch.candidates, touched, k, v * odds, v)
    return touched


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
    forget_candidates(scratch.candidates, touched)
