"""Rows of any length, laid end to end."""

from lcn_dist.kernels.arrays import Indices, Links, Longs
from lcn_dist.kernels.jit import kernel
from lcn_dist.kernels.simd import at, prefetch, put

_AHEAD = 8


@kernel
def take_rows(ragged: Links, rows: Longs, out: Indices) -> None:
    written, last = 0, len(rows) - 1
    for index in range(len(rows)):
        prefetch(ragged[1], at(ragged[0], at(rows, min(index + _AHEAD, last))))
        for word in range(at(ragged[0], at(rows, index)), at(ragged[0], at(rows, index) + 1)):
            put(out, written, at(ragged[1], word))
            written += 1
