"""The `fast` update on sparse rows.

Rows are packed as cells of (channel, value). The background is channel K and the first cell of every row.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lcn_dist.kernels.arrays import (
    EDGE_LOGS,
    IMBALANCE,
    LARGEST_CHANGE,
    MASS,
    OTHER_SERIES,
    SERIES_TERMS,
    Doubles,
    Indices,
    Links,
    Longs,
    Singles,
    aligned_zeros,
)
from lcn_dist.kernels.jit import helper, kernel
from lcn_dist.kernels.ranking import channel_of, keep_largest, ranked
from lcn_dist.kernels.simd import at, load, prefetch, put, store
from lcn_dist.kernels.tile import add_tile, drain, edge_odds, multiply_in, series

LANES = 16
OVERHANG = 4 * LANES
"""Words that may be read beyond the last cell of a panel."""
ALMOST_ONE = np.float32(0.9999)
_ALMOST_ZERO = np.float32(1e-20)
_LEAST_D = np.float32(1e-3)
_SINGLE_PRECISION_RUN = 1024
"""Edges added in float32 before the sums move to float64, which keeps a hub accurate."""
_AHEAD = 24
"""Edges between asking for a neighbour's row and using it."""


class Cells(NamedTuple):
    """Row r is the cells from `offsets[r]` up to `offsets[r + 1]`. Cell c is `channel[2 * c]` and
    `value[2 * c + 1]`: two views of one buffer, so that a short row is one cache line."""

    offsets: Longs
    channel: Indices
    value: Singles


class Entries(NamedTuple):
    """A block as it is stored: each row's number of entries, the entries, and each row's background."""

    lengths: Indices
    channel: Indices
    value: Singles
    background: Singles


class Rule(NamedTuple):
    width: int
    entrants: int
    """The most channels that a row may take up; 0 skips the search for them."""
    fill: int
    """Below `width`, a row takes up channels only until it has this many."""
    cut: float
    smoothing: float
    unit: float
    """What 1 is worth in the fixed-point column sums."""


class Carry(NamedTuple):
    """A block's sums between panels: G and the neighbours' sum for each own cell and each candidate."""

    own: Singles
    lengths: Indices
    channel: NDArray[np.uint32]
    sums: NDArray[np.float32]


class Scratch(NamedTuple):
    slot: NDArray[np.uint16]
    """Where each channel of the current row starts in the tile; 0 for all others."""
    candidate: Singles
    """G and the neighbours' sum, by channel."""
    updated: Singles
    """The row's new values, by channel."""
    touched: Indices
    keys: NDArray[np.uint64]
    own: Singles
    sums: Doubles
    tile: Singles
    running: Singles
    per_edge: Singles
    near_channel: Indices
    near_value: Singles
    """The cells of a tile's neighbours, as in `Cells`."""
    near_lane: Indices
    """Which neighbour each of them belongs to."""


def new_scratch(channels: int, width: int) -> Scratch:
    near = np.zeros(2 * LANES * (width + 1) + 2 * OVERHANG, np.uint32)
    return Scratch(
        np.zeros(channels + 1, np.uint16),
        np.zeros(2 * (channels + 1), np.float32),
        np.zeros(channels + 1, np.float32),
        np.zeros(channels + 2, np.uint32),
        np.zeros(channels + 1, np.uint64),
        np.zeros(width + 1, np.float32),
        np.zeros(2 * (width + 1), np.float64),
        aligned_zeros((width + 2) * LANES, np.float32),
        aligned_zeros(2 * (width + 1) * LANES, np.float32),
        aligned_zeros(2 * LANES, np.float32),
        near,
        near.view(np.float32),
        np.zeros(len(near), np.uint32),
    )


@kernel
def pack(entries: Entries, scale: Doubles, cells: Cells, first_row: int, first_cell: int) -> None:
    """Write a block into `cells`, with its columns rescaled."""
    cell, entry, background = first_cell, 0, len(scale) - 1
    for row in range(len(entries.lengths)):
        cell = _put_cell(cells, cell, background, entries.background[row] * scale[background])
        for _ in range(entries.lengths[row]):
            k = at(entries.channel, entry)
            cell = _put_cell(cells, cell, k, at(entries.value, entry) * at(scale, k))
            entry += 1
        cells.offsets[first_row + row + 1] = cell


@helper
def _put_cell(cells: Cells, cell: int, k: int, value: float) -> int:
    put(cells.channel, 2 * cell, k)
    put(cells.value, 2 * cell + 1, max(min(np.float32(value), ALMOST_ONE), _ALMOST_ZERO))
    return cell + 1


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
            put(scratch.slot, at(own.channel, 2 * (first + s)), (s + 1) * LANES)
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
            kept = _entrants(channels - 1, degrees[row], sizes, rule, scratch, touched)
            kept = _survivors(own, first, channels, sizes, rule, scratch, kept, columns, totals)
            out.background[row] = _background(degrees[row], sizes, rule, scratch, columns, totals)
            out.lengths[row] = _write_row(rule, scratch, kept, out, written, columns, totals)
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
        odds, near = (
            at(scratch.per_edge, LANES + at(scratch.near_lane, cell)),
            at(scratch.candidate, 2 * k + 1),
        )
        put(scratch.candidate, 2 * k, at(scratch.candidate, 2 * k) + v * odds)
        put(scratch.candidate, 2 * k + 1, near + v)
        put(scratch.touched, touched, k)
        touched += near == 0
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
            elif at(scratch.candidate, 2 * k + 1) > 0:
                scratch.candidate[2 * k + 1] += v


@helper
def _restore(carry: Carry, row: int, first: int, channels: int, scratch: Scratch) -> int:
    for s in range(2 * channels):
        put(scratch.sums, s, at(carry.own, 2 * first + s))
    for c in range(carry.lengths[row]):
        k = scratch.touched[c] = carry.channel[row, c]
        put(scratch.candidate, 2 * k, carry.sums[row, c, 0])
        put(scratch.candidate, 2 * k + 1, carry.sums[row, c, 1])
    return int(carry.lengths[row])


@helper
def _save(
    carry: Carry, row: int, first: int, channels: int, sizes: Singles, scratch: Scratch, touched: int
) -> None:
    for s in range(2 * channels):
        put(carry.own, 2 * first + s, at(scratch.sums, s))
    kept = _rank_candidates(sizes, np.float32(0), carry.channel.shape[1], scratch, touched)
    carry.lengths[row] = kept
    for c in range(kept):
        k = carry.channel[row, c] = channel_of(scratch.keys[c])
        carry.sums[row, c, 0] = at(scratch.candidate, 2 * k)
        carry.sums[row, c, 1] = at(scratch.candidate, 2 * k + 1)
    _forget_candidates(scratch, touched)


@helper
def _rank_candidates(sizes: Singles, least: np.float32, most: int, scratch: Scratch, touched: int) -> int:
    """Put first in `keys` the channels outside the row with the largest G / D above `least`."""
    found = 0
    for c in range(touched if most else 0):
        k = at(scratch.touched, c)
        ratio = at(scratch.candidate, 2 * k) / max(at(sizes, k) - at(scratch.candidate, 2 * k + 1), _LEAST_D)
        put(scratch.keys, found, ranked(ratio, k))
        found += (ratio > least) & (at(scratch.slot, k) == 0)
    return keep_largest(scratch.keys, found, most)


@helper
def _forget_candidates(scratch: Scratch, touched: int) -> None:
    for c in range(touched):
        k = at(scratch.touched, c)
        put(scratch.candidate, 2 * k, 0)
        put(scratch.candidate, 2 * k + 1, 0)


@helper
def _entrants(length: int, degree: int, sizes: Singles, rule: Rule, scratch: Scratch, touched: int) -> int:
    """Key each channel that the row may take up by its `a`, and leave its value in `updated`."""
    least = rule.cut / rule.smoothing if rule.smoothing > 0 else 1 / (1 - rule.cut)
    # More would only make the early rows wide and slow, and then leave again.
    most = rule.entrants if rule.smoothing > 0 else min(rule.entrants, 2 + degree // 32)
    if rule.fill < rule.width:
        most = min(most, max(rule.fill - length, 0))
    kept = 0
    for c in range(_rank_candidates(sizes, np.float32(least), most, scratch, touched)):
        k = channel_of(at(scratch.keys, c))
        g, d = at(scratch.candidate, 2 * k), max(at(sizes, k) - at(scratch.candidate, 2 * k + 1), _LEAST_D)
        a = 1 - d / g if g > d else rule.smoothing * g / d
        put(scratch.keys, kept, ranked(np.float32(a), k))
        put(scratch.updated, k, a / (a + d))
        kept += a > rule.cut
    _forget_candidates(scratch, touched)
    return kept


@helper
def _survivors(
    own: Cells,
    first: int,
    channels: int,
    sizes: Singles,
    rule: Rule,
    scratch: Scratch,
    kept: int,
    columns: Longs,
    totals: Doubles,
) -> int:
    """The same for the channels that the row already has."""
    imbalance = mass = dropped = 0.0
    with_itself = series(np.float64(scratch.own[0]) ** 2)
    for s in range(1, channels):
        k, p, g = at(own.channel, 2 * (first + s)), at(scratch.own, s), at(scratch.sums, 2 * s)
        d = max(np.float64(at(sizes, k)) - p - at(scratch.sums, 2 * s + 1), _LEAST_D)
        a = p * g + (rule.smoothing * min(g / d, 1.0) if rule.smoothing > 0 else 0.0)
        put(scratch.keys, kept, ranked(np.float32(a), k))
        put(scratch.updated, k, a / (a + d))
        kept += not a <= rule.cut  # A NaN stays, so that the driver sees it.
        dropped = max(dropped, p if a <= rule.cut else 0.0)
        imbalance += p * abs((1 - p) * g - d)
        mass += p * d
        with_itself += series(np.float64(p) * p)
        _add_powers(columns, k, p, rule.unit)
    totals[IMBALANCE] += imbalance
    totals[MASS] += mass
    totals[OTHER_SERIES] += with_itself
    totals[LARGEST_CHANGE] = max(totals[LARGEST_CHANGE], dropped)
    return kept


@helper
def _background(
    degree: int, sizes: Singles, rule: Rule, scratch: Scratch, columns: Longs, totals: Doubles
) -> float:
    k, p = len(sizes) - 1, scratch.own[0]
    a = p * scratch.sums[0] + 0.05 * math.sqrt(degree + 1.0)
    updated = a / (a + max(np.float64(sizes[k]) - p - scratch.sums[1], 1e-6))
    _add_powers(columns, k, p, rule.unit)
    columns[k * (SERIES_TERMS + 1)] += np.int64(updated * rule.unit + 0.5)
    totals[LARGEST_CHANGE] = max(totals[LARGEST_CHANGE], abs(updated - p))
    return float(updated)


@helper
def _add_powers(columns: Longs, k: int, p: float, unit: float) -> None:
    power = unit
    for term in range(1, SERIES_TERMS + 1):
        power *= p
        where = k * (SERIES_TERMS + 1) + term
        put(columns, where, at(columns, where) + np.int64(power + 0.5))


@helper
def _write_row(
    rule: Rule, scratch: Scratch, kept: int, out: Entries, written: int, columns: Longs, totals: Doubles
) -> int:
    length, change = keep_largest(scratch.keys, kept, rule.width), totals[LARGEST_CHANGE]
    for c in range(kept):
        k = channel_of(at(scratch.keys, c))
        s = at(scratch.slot, k) // LANES - 1
        before, after = at(scratch.own, max(s, 0)) * (s >= 0), at(scratch.updated, k) * (c < length)
        change = max(change, abs(after - before))
        if c < length:
            put(out.channel, written + c, k)
            put(out.value, written + c, after)
            where = k * (SERIES_TERMS + 1)
            put(columns, where, at(columns, where) + np.int64(after * rule.unit + 0.5))
    totals[LARGEST_CHANGE] = change
    return length
