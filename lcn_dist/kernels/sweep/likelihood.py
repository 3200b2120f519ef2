"""The terms of the log-likelihood, in float64 and in linear time.

The sum of -log(1 - x y) over all pairs of a column's entries comes from a histogram. With
-log(1 - x y) = x y h(x, y), h is smooth within each octave of 1 - x, so a bin keeps the Chebyshev moments
of its entries in place of the entries. The relative error is below 1e-9 for every pair.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from lcn_dist.kernels.arrays import FULL_INTENSITY, LEAST_PROBABILITY, Doubles, Indices, Links, Singles
from lcn_dist.kernels.cells import Cells
from lcn_dist.kernels.jit import helper, kernel
from lcn_dist.kernels.simd import at, prefetch, put
from lcn_dist.kernels.sweep.tile import multiply_in

MOMENTS = 14
_AHEAD, _LINE_WORDS = 8, 16


def octaves_below(largest: float) -> int:
    """The bins needed for entries up to `largest`."""
    return int(-math.log2(1 - float(largest))) + 1


@cache
def pair_coefficients(octaves: int) -> Doubles:
    """h in the product of two Chebyshev bases, for every pair of bins."""
    angles = np.pi * (np.arange(MOMENTS) + 0.5) / MOMENTS
    gaps = np.ldexp((np.cos(angles) + 3) / 4, -np.arange(octaves)[:, None]).ravel()  # 1 - x
    both = np.outer(1 - gaps, 1 - gaps)
    neither = gaps[:, None] + gaps - np.outer(gaps, gaps)  # 1 - x y, with all its digits
    h = (-np.log(neither) / both).reshape(octaves, MOMENTS, octaves, MOMENTS)
    transform = np.cos(np.outer(np.arange(MOMENTS), angles)) * 2 / MOMENTS
    transform[0] /= 2
    return np.ascontiguousarray(
        np.einsum("mi,abin->abmn", transform, np.einsum("nj,aibj->abin", transform, h))
    )


class Histograms(NamedTuple):
    """Most channels use one or two of their bins, so a bin gets its memory at its first entry."""

    places: Indices
    """By channel and octave, the bin's row of `moments`, or 0 while it is empty."""
    moments: Doubles
    self_pairs: Doubles


def histogram_bytes(octaves: int) -> int:
    """The most for one channel, with its sum."""
    return (8 * MOMENTS + 4) * octaves + 16


def new_histograms(channels: int, octaves: int) -> Histograms:
    moments = np.zeros((channels * octaves + 1, MOMENTS))
    return Histograms(np.zeros((channels, octaves), np.uint32), moments, np.zeros(channels))


@kernel
def add_to_histograms(channel: Indices, value: Doubles, histograms: Histograms, used: int) -> int:
    """`used` is the number of bins that have entries. Returns the new number."""
    places, moments, self_pairs = histograms
    for entry in range(len(value)):
        k, x = channel[entry], value[entry]
        octave, gap = 0, 1 - x
        while gap <= 0.5 and octave < places.shape[1] - 1:
            octave, gap = octave + 1, 2 * gap
        if not places[k, octave]:
            used += 1
            places[k, octave] = used
        place, z = places[k, octave], 4 * gap - 3
        previous, current = x * z, x
        for m in range(MOMENTS):
            moments[place, m] += current
            previous, current = current, 2 * z * current - previous
        self_pairs[k] -= math.log((1 - x) * (1 + x)) if x > 0.5 else math.log1p(-x * x)
    return used


@kernel
def sum_over_pairs(histograms: Histograms, coefficients: Doubles, out: Doubles) -> None:
    """For each channel, the sum over i < j of -log(1 - p[i, k] p[j, k])."""
    places, moments, self_pairs = histograms
    for k in range(len(out)):
        total = 0.0
        for a in range(places.shape[1]):
            for b in range(a + 1 if places[k, a] else 0):
                for m in range(MOMENTS if places[k, b] else 0):
                    inner = 0.0
                    for n in range(MOMENTS):
                        inner += coefficients[a, b, m, n] * moments[places[k, b], n]
                    total += moments[places[k, a], m] * inner * (1 if a == b else 2)
        out[k] = (total - self_pairs[k]) / 2


@helper
def _meet(x: float, edge: float, no_edge: float, logs: float) -> tuple[float, float, float]:
    """One more channel for a pair. `logs` gains what is taken out of log Q to keep it from underflowing."""
    edge, no_edge = edge + x * no_edge, no_edge * (1 - x)
    if no_edge < 1e-50:
        return edge, no_edge * 1e25, logs - math.log(1e25)
    return edge, no_edge, logs


@helper
def _prefetch_row(panel: Cells, row: int) -> None:
    stop = 2 * at(panel.offsets, row + 1)
    for word in range(2 * at(panel.offsets, row), stop, _LINE_WORDS):
        prefetch(panel.channel, word)
    prefetch(panel.channel, stop - 1)


@kernel
def sparse_pair_terms(
    own: Cells, panel: Cells, links: Links, intensities: Indices, shift: int, linked: bool, row: Singles
) -> float:
    """The sum of -log Q over these pairs, plus log pi if they are linked.

    An edge's terms are multiplied by its intensity, if edges have one.
    Each pair counts once: where the panel's row number, plus `shift`, exceeds the block's. `row` is K + 1
    zeros of scratch.
    """
    product, logs, last = 1.0, 0.0, len(links[1]) - 1
    for i in range(len(own.offsets) - 1):
        if links[0][i] == links[0][i + 1]:
            continue
        for cell in range(own.offsets[i], own.offsets[i + 1]):
            put(row, at(own.channel, 2 * cell), at(own.value, 2 * cell + 1))
        for link in range(links[0][i], links[0][i + 1]):
            prefetch(panel.offsets, at(links[1], min(link + 2 * _AHEAD, last)))
            j, coming = at(links[1], link), at(links[1], min(link + _AHEAD, last))
            if coming + shift > i:
                _prefetch_row(panel, coming)
            if j + shift > i:
                edge, no_edge, taken = 0.0, 1.0, 0.0
                for cell in range(at(panel.offsets, j), at(panel.offsets, j + 1)):
                    x = np.float64(at(row, at(panel.channel, 2 * cell))) * at(panel.value, 2 * cell + 1)
                    edge, no_edge, taken = _meet(x, edge, no_edge, taken)
                edge = max(edge, LEAST_PROBABILITY) if linked else 1.0
                if linked and len(intensities):
                    logs += (math.log(edge / no_edge) - taken) * at(intensities, link) / FULL_INTENSITY
                else:
                    product, logs = multiply_in(product, logs - taken, edge / no_edge)
        for cell in range(own.offsets[i], own.offsets[i + 1]):
            put(row, at(own.channel, 2 * cell), 0)
    return logs + math.log(product)


@kernel
def dense_pair_terms(
    own: Doubles, panel: Doubles, links: Links, counts: Indices, shift: int, linked: bool, poisson: bool
) -> float:
    """The same for dense rows. For Poisson counts it is each edge's log-probability without its -lambda,
    or an unknown pair's lambda."""
    width, total = len(own) // (len(links[0]) - 1), 0.0
    for i in range(len(links[0]) - 1):
        for link in range(links[0][i], links[0][i + 1]):
            j = links[1][link]
            if j + shift <= i:
                continue
            rate, edge, no_edge, taken = 0.0, 0.0, 1.0, 0.0
            for k in range(width):
                x = at(own, i * width + k) * at(panel, j * width + k)
                rate += x
                if not poisson:
                    edge, no_edge, taken = _meet(x, edge, no_edge, taken)
            if not poisson:
                total += math.log((max(edge, LEAST_PROBABILITY) if linked else 1.0) / no_edge) - taken
            elif linked:
                count = counts[link] if len(counts) else 1.0
                total += count * math.log(max(rate, LEAST_PROBABILITY)) - math.lgamma(count + 1.0)
            else:
                total += rate
    return total
