"""Describing a pair of nodes by their rows of p.

Here a row is a list of words: its background, and then a channel and a value for each entry, by channel.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lcn_dist.kernels.arrays import Doubles, Links, Longs, Singles
from lcn_dist.kernels.jit import helper, kernel
from lcn_dist.kernels.queries.partners import Table
from lcn_dist.kernels.ranker.lists import Lists
from lcn_dist.kernels.ranking import channel_of, keep_largest, ranked, score_of
from lcn_dist.kernels.simd import at, prefetch, put

FIRST_BACKGROUND, SECOND_BACKGROUND, MEETINGS, COSINE, NEARNESS = range(5)
FEATURES = 5
NO_CHANNEL = -1
UNCHANGED, LOSES_AN_EDGE, LOSES_ITS_ONLY_EDGE = range(3)

_HALF = np.uint64(32)


class Ends(NamedTuple):
    """One end of each of some pairs."""

    rows: Lists
    state: NDArray[np.uint8]
    """What hiding the pair's own edge does to it."""
    sizes: Singles
    """Of the channels on the side that it faces, with the background's last."""
    main: Longs
    """A result: the channel that explains most of its edges."""
    values: Singles
    """Scratch for one row, with the background first."""


@helper
def _number(word: int) -> np.float32:
    return np.uint32(word).view(np.float32)


@helper
def _word(number: float) -> np.uint32:
    return np.float32(number).view(np.uint32)


@kernel
def pack_rows(table: Table, most: int, keys: NDArray[np.uint64], out: Links) -> None:
    """Keep each row's `most` largest entries. `keys` is scratch for the widest row."""
    offsets, words = out
    end = 0
    for row in range(len(table.background)):
        count = 0
        for entry in range(table.offsets[row], table.offsets[row + 1]):
            keys[count] = ranked(table.value[entry], table.channel[entry])
            count += table.value[entry] > 0
        count = keep_largest(keys, count, most)

        for place in range(count):  # An insertion sort by channel, since rows are short.
            key = np.uint64(channel_of(keys[place])) << _HALF | np.uint64(_word(score_of(keys[place])))
            while place and keys[place - 1] > key:
                keys[place] = keys[place - 1]
                place -= 1
            keys[place] = key

        words[end] = _word(table.background[row])
        for place in range(count):
            words[end + 1 + 2 * place] = np.uint32(keys[place] >> _HALF)
            words[end + 2 + 2 * place] = np.uint32(keys[place])
        end += 1 + 2 * count
        offsets[row + 1] = end


@kernel
def find_main_channels(rows: Lists, sizes: Singles, main: Longs, second: Longs) -> None:
    """The two channels in which each row expects most edges."""
    for row in range(len(main)):
        most = next_most = np.float32(0)
        main[row] = second[row] = NO_CHANNEL
        for entry in range(rows.start[row] + 1, rows.stop[row], 2):
            channel = rows.words[entry]
            edges = _number(rows.words[entry + 1]) * sizes[channel]
            if edges > most:
                second[row], next_most = main[row], most
                main[row], most = channel, edges
            elif edges > next_most:
                second[row], next_most = channel, edges


@kernel
def weigh_main_channels(table: Table, sizes: Singles, mains: Longs, most_edges: Doubles) -> None:
    """The channel in which each row expects most edges, and their number."""
    for row in range(len(mains)):
        most = 0.0
        main = NO_CHANNEL
        for entry in range(table.offsets[row], table.offsets[row + 1]):
            edges = table.value[entry] * sizes[table.channel[entry]]
            main = table.channel[entry] if edges > most else main
            most = max(most, edges)
        mains[row] = main
        most_edges[row] = most


@kernel
def describe_affinity(
    first: Ends, second: Ends, in_order: NDArray[np.bool_], shared: Longs, column: int, out: Singles
) -> None:
    """Write all but NEARNESS into each pair's row of `out`, from `column` on.

    The two ends of a pair that is not `in_order` change places.
    `shared` is scratch, with two places for each entry of a row, and two more.
    """
    last = len(first.state) - 1
    for pair in range(last + 1):
        prefetch(first.rows.words, at(first.rows.start, min(pair + 4, last)))
        prefetch(second.rows.words, at(second.rows.start, min(pair + 4, last)))
        first_count = _unpack(first, pair)
        second_count = _unpack(second, pair)
        count = _find_shared(first, second, pair, first_count, second_count, shared)

        if first.state[pair] != UNCHANGED or second.state[pair] != UNCHANGED:
            _hide_edge(first, second, pair, shared, count)

        meetings = 0.0
        for place in range(0, count, 2):
            meetings += at(first.values, at(shared, place)) * at(second.values, at(shared, place + 1))
        lengths = _summarise(first, pair, first_count) * _summarise(second, pair, second_count)

        backgrounds = first.values[0], second.values[0]
        out[pair, column + FIRST_BACKGROUND] = backgrounds[0] if in_order[pair] else backgrounds[1]
        out[pair, column + SECOND_BACKGROUND] = backgrounds[1] if in_order[pair] else backgrounds[0]
        out[pair, column + MEETINGS] = meetings
        out[pair, column + COSINE] = meetings / lengths if meetings else 0.0


@helper
def _unpack(ends: Ends, pair: int) -> int:
    """Copy the values. Returns their number, with the background. An end with no edge left has no channel."""
    start = ends.rows.start[pair]
    count: int = (ends.rows.stop[pair] - start + 1) // 2
    if ends.state[pair] == LOSES_ITS_ONLY_EDGE:
        count = 1
    for place in range(count):
        put(ends.values, place, _number(at(ends.rows.words, start + 2 * place)))
    return count


@helper
def _channel(ends: Ends, pair: int, place: int) -> int:
    return int(at(ends.rows.words, ends.rows.start[pair] + 2 * place - 1))


@helper
def _find_shared(
    first: Ends, second: Ends, pair: int, first_count: int, second_count: int, shared: Longs
) -> int:
    """List the two places of each shared channel, and return the length of that list."""
    i = j = 1
    count = 0
    while i < first_count and j < second_count:
        a = _channel(first, pair, i)
        b = _channel(second, pair, j)
        put(shared, count, i)
        put(shared, count + 1, j)
        count += 2 * (a == b)
        i += a <= b
        j += b <= a
    return count


@helper
def _hide_edge(first: Ends, second: Ends, pair: int, shared: Longs, count: int) -> None:
    """Take from each entry the part that the pair's own edge gave it.

    An entry is in proportion to the edges that it explains, which are its value times its channel's size.
    Of this edge, it explains its product's share of the pair's rate.
    """
    rate = np.float64(first.values[0]) * second.values[0]
    for place in range(0, count, 2):
        rate += first.values[shared[place]] * second.values[shared[place + 1]]

    for place in range(0, count, 2):
        i = shared[place]
        j = shared[place + 1]
        _take_share(first, i, second, j, pair, _channel(first, pair, i), rate)
    _take_share(first, 0, second, 0, pair, len(first.sizes) - 1, rate)


@helper
def _take_share(first: Ends, i: int, second: Ends, j: int, pair: int, channel: int, rate: float) -> None:
    product = first.values[i] * second.values[j]
    if product > 0:
        share = product / rate
        if first.state[pair] != UNCHANGED:
            first.values[i] = max(first.values[i] - share / first.sizes[channel], 0)
        if second.state[pair] != UNCHANGED:
            second.values[j] = max(second.values[j] - share / second.sizes[channel], 0)


@helper
def _summarise(ends: Ends, pair: int, count: int) -> float:
    """Note the row's main channel, and return its length."""
    squares = 0.0
    most = np.float32(0)
    main = NO_CHANNEL
    for place in range(1, count):
        value = at(ends.values, place)
        channel = _channel(ends, pair, place)
        edges = value * at(ends.sizes, channel)
        squares += value * value
        main = channel if edges > most else main
        most = max(most, edges)
    ends.main[pair] = main
    return math.sqrt(squares)


@kernel
def multiply_rows(rows: Lists, out: Singles) -> None:
    """The dot product of each two rows that follow each other, without their backgrounds."""
    for pair in range(len(out)):
        i = rows.start[2 * pair] + 1
        j = rows.start[2 * pair + 1] + 1
        total = np.float32(0)
        while i < rows.stop[2 * pair] and j < rows.stop[2 * pair + 1]:
            a = at(rows.words, i)
            b = at(rows.words, j)
            product = _number(at(rows.words, i + 1)) * _number(at(rows.words, j + 1))
            total += product * np.float32(a == b)
            i += 2 * (a <= b)
            j += 2 * (b <= a)
        out[pair] = total
