"""The simulator's loops. Random numbers are hashes of a salt and a count, so any task can redo any draw."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lcn_dist.kernels.arrays import Indices, Longs, Singles
from lcn_dist.kernels.jit import helper, kernel

Salts = NDArray[np.uint64]

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_HALF = np.uint64(32)


@helper
def _hash(salt: Any, key: Any) -> Any:
    """SplitMix64."""
    bits = salt + np.uint64(key) * _GOLDEN
    bits = (bits ^ bits >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ bits >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return bits ^ bits >> np.uint64(31)


@helper
def _uniform(bits: Any) -> Any:
    return (np.int64(bits >> np.uint64(12)) + 0.5) * 2.0**-52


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
        bits, draws = _hash(salts[channel], draws), draws + 1
        j += int(min(math.log(_uniform(bits)) * stride, stop - j))
        if j < stop:
            chance = np.float64(values[i]) * values[j]
            if chance == bound or _uniform(_hash(bits, 1)) * bound < chance:
                out[filled, 0], out[filled, 1] = members[i], members[j]
                filled += 1
            j += 1
    cursor[0], cursor[1], cursor[2], cursor[3] = channel, i, j, draws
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
                high = np.int64((_hash(salt, low) >> _HALF) * np.uint64(side) >> _HALF) - high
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
