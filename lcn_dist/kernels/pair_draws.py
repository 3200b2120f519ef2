"""Drawing pairs in proportion to their rate, and working out the rates of given pairs."""

from lcn_dist.kernels.arrays import Doubles, Indices, Longs
from lcn_dist.kernels.cells import Entries
from lcn_dist.kernels.jit import kernel
from lcn_dist.kernels.simd import at, put


@kernel
def find_rows(
    entries: Entries,
    first_row: int,
    summed: Doubles,
    waiting: Longs,
    channel: Indices,
    mark: Doubles,
    rows: Longs,
) -> None:
    """Give each draw the row at which its channel's running sum passes its mark.

    The draws are sorted by channel and then by mark, and end with one of no channel. `waiting` is each
    channel's next draw.
    """
    entry = 0
    for row in range(len(entries.lengths)):
        for _ in range(entries.lengths[row]):
            k = at(entries.channel, entry)
            put(summed, k, at(summed, k) + at(entries.value, entry))
            draw = at(waiting, k)
            while at(channel, draw) == k and at(mark, draw) < at(summed, k):
                put(rows, draw, first_row + row)
                draw += 1
            put(waiting, k, draw)
            entry += 1
