"""Which columns of a sparse p are alike, in time linear in its entries.

In each of a few lotteries, every node draws one ticket, and a channel is won by one of its members with odds
in proportion to p². Channels that are alike often have the same winner, so only such pairs need comparing.
"""

import math

import numpy as np
from numpy.typing import NDArray

from lcn_dist.kernels.arrays import Indices, Longs, Singles
from lcn_dist.kernels.cells import Entries
from lcn_dist.kernels.hashing import splitmix64
from lcn_dist.kernels.jit import helper, kernel
from lcn_dist.kernels.ranking import ranked
from lcn_dist.kernels.simd import at, put
from lcn_dist.tuning import LOTTERIES


@helper
def _ticket(salt: np.uint64, number: int) -> float:
    """The inverse of an exponential variate."""
    top_40_bits = np.int64(splitmix64(salt, number) >> np.uint64(24))
    uniform = (top_40_bits + 0.5) * 2.0**-40
    return -1 / math.log(uniform)


@kernel
def draw(
    entries: Entries, nodes: Indices, salt: np.uint64, tickets: Singles, winners: NDArray[np.uint64]
) -> None:
    """`nodes` has each row's number, from which its tickets follow. `winners` has LOTTERIES keys for each
    channel, each with its node in the low half."""
    entry = 0
    for row in range(len(entries.lengths)):
        node = int(np.int64(at(nodes, row)))
        for lottery in range(LOTTERIES):
            put(tickets, lottery, _ticket(salt, node * LOTTERIES + lottery))

        for _ in range(entries.lengths[row]):
            first_key = np.int64(at(entries.channel, entry)) * LOTTERIES
            p = at(entries.value, entry)
            for lottery in range(LOTTERIES):
                key = ranked(at(tickets, lottery) * p * p, node)
                put(winners, first_key + lottery, max(at(winners, first_key + lottery), key))
            entry += 1


@kernel
def add_products(
    entries: Entries, offsets: Longs, partners: Indices, unit: float, dense_row: Singles, products: Longs
) -> None:
    """Add each row's p[k] * p[partner] in fixed point, for the partners that `offsets` lists by channel.

    `dense_row` has a zero for each channel, and is left so.
    """
    first = 0
    for length in entries.lengths:
        for entry in range(first, first + length):
            put(dense_row, at(entries.channel, entry), at(entries.value, entry))

        for entry in range(first, first + length):
            k = at(entries.channel, entry)
            weight = at(entries.value, entry) * unit
            for pair in range(at(offsets, k), at(offsets, k + 1)):
                product = np.int64(weight * at(dense_row, at(partners, pair)))
                put(products, pair, at(products, pair) + product)

        for entry in range(first, first + length):
            put(dense_row, at(entries.channel, entry), 0)
        first += length
