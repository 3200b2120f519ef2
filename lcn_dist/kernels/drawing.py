"""The simulator's loops. Random numbers are hashes of a salt and a count, so any task can redo any draw."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lcn_dist.kernels.arrays import Doubles, Indices, Longs, Singles
from lcn_dist.kernels.hashing import splitmix64, unit_interval
from lcn_dist.kernels.jit import helper, kernel

Salts = NDArray[np.uint64]

_HALF = np.uint64(32)


@kernel
def draw_meetings(
    offsets: Longs, members: Indices, values: Singles, salts: Salts, cursor: Longs, out: Indices
) -> int:
    """Fill `out` with pairs that meet in a channel, and return how many. `cursor` starts as 0, 0, 1, 0.

    A channel's values fall, so the next pair's chance bounds all later ones. That allows a geometric
    jump to the next candidate, which is kept with its own share of the bound (Miller and Hagberg's method).
    """
    channel, i, j, draws = cursor[0], cursor[1], cursor[2], cursor[3]
    filled, last_bound, stride = 0, -1.0, 0.0
    while channel < len(salts) and filled < len(out):
        stop = offsets[channel + 1]
        if j >= stop:
            i += 1
            if i + 1 >= stop:
                channel, i, draws = channel + 1, stop, 0
            j = i + 1
            continue
        bound = np.float64(values[i]) * values[j]
        if bound != last_bound:
            last_bound, stride = bound, 1 / math.log1p(-bound)
        bits, draws = splitmix64(salts[channel], draws), draws + 1
        j += int(min(math.log(unit_interval(bits)) * stride, stop - j))
        if j < stop:
            chance = np.float64(values[i]) * values[j]
            if chance == bound or unit_interval(splitmix64(bits, 1)) * bound < chance:
                out[filled, 0], out[filled, 1] = members[i], members[j]
                filled += 1
            j += 1
    cursor[0], cursor[1], cursor[2], cursor[3] = channel, i, j, draws
    return filled


@helper
def _ring_sum(sums: Doubles, start: int, stop: int, place: int) -> Any:
    """The sum of p before a place on a ring of members, which may lie on the second time round."""
    wraps = place > stop
    return sums[place - wraps * (stop - start)] + wraps * (sums[stop] - sums[start])


@helper
def _ring_place(sums: Doubles, start: int, stop: int, low: int, end: int, point: float) -> int:
    """The place from `low` to `end` - 1 whose stretch of the sums holds the point."""
    span = end - low
    while span > 1:
        half = span // 2
        low += half * (_ring_sum(sums, start, stop, low + half) <= point)
        span -= half
    return low


@kernel
def draw_evenly(offsets: Longs, members: Indices, sums: Doubles, salts: Salts, out: Indices) -> int:
    """Like `draw_meetings`, but no member is left short of edges. `sums` are the running sums of p from 0.

    A channel's members stand in a ring, and each draws its pairs with the half that follows it. Their chances
    are laid end to end, and one pair is taken from every stretch of length 1. A pair that lies across two
    stretches is taken from at most one, and keeps its exact chance (Deville's systematic sampling).
    """
    filled = 0
    for channel in range(len(salts)):
        start, stop, draws = offsets[channel], offsets[channel + 1], 0
        size = stop - start
        for i in range(start, stop):
            end = i + 1 + (size - (i - start >= size // 2)) // 2
            stride, last = 1 / (sums[i + 1] - sums[i]), _ring_sum(sums, start, stop, end)
            border, taken = sums[i + 1], i
            while border < last and taken + 1 < end and filled < len(out):
                bits, draws = splitmix64(salts[channel], draws), draws + 1
                j = _ring_place(sums, start, stop, max(taken, i + 1), end, border)
                before = border - _ring_sum(sums, start, stop, j)
                after = _ring_sum(sums, start, stop, j + 1) - border
                if j == taken or unit_interval(bits) * (stride - before) >= after:
                    point = border + after + unit_interval(splitmix64(bits, 1)) * (stride - after)
                    if point >= last:
                        break
                    j = _ring_place(sums, start, stop, j + 1, end, point)
                out[filled, 0], out[filled, 1] = members[i], members[j - size * (j >= stop)]
                filled, border, taken = filled + 1, border + stride, j
    return filled


@kernel
def shuffle(numbers: Longs, size: int, salts: Salts) -> None:
    """Apply a random permutation of 0 to `size` - 1 in place. The salts in reverse order undo it.

    It is a Feistel network on a square, repeated until the result is in range. Each round reflects one
    coordinate and so undoes itself; the number of salts must be odd.
    """
    side = int(math.sqrt(size)) + 1
    for index in range(len(numbers)):
        high, low = divmod(numbers[index], side)
        while True:
            for salt in salts:
                high = np.int64((splitmix64(salt, low) >> _HALF) * np.uint64(side) >> _HALF) - high
                high, low = low, high + side * (high < 0)
            high, low = low, high
            if high * side + low < size:
                break
        numbers[index] = high * side + low


@kernel
def locate(places: Longs, cuts: Indices, guide: Indices, step: int) -> None:
    """Replace each place by the number of its stretch. Place `step * g` lies in stretch `guide[g]`."""
    for index in range(len(places)):
        place = places[index]
        stretch = np.int64(guide[place // step])
        while cuts[stretch + 1] <= place:
            stretch += 1
        places[index] = stretch
