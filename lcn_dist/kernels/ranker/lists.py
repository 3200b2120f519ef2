"""Lists of 32-bit words, one for each of some rows: copying, sampling, merging and searching them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lcn_dist.kernels.arrays import Indices, Links, Longs
from lcn_dist.kernels.jit import helper, kernel
from lcn_dist.kernels.simd import at, prefetch, put

WHOLE = 2**31
"""As the most words of a sample, it leaves any list whole."""

_FRACTION_BITS = 24
_AHEAD = 8


class Lists(NamedTuple):
    """List i is `words[start[i]:stop[i]]`. Lists may share their words, and lie in any order."""

    start: Longs
    stop: Longs
    words: Indices


class Sample(NamedTuple):
    """Evenly spaced words of one list. A sample of a sample of the same size is that sample again."""

    start: int
    size: int
    stride: int


@helper
def sample_of(start: int, stop: int, most: int) -> Sample:
    length = stop - start
    if length <= most:
        return Sample(start, length, 1 << _FRACTION_BITS)
    return Sample(start, most, (length << _FRACTION_BITS) // most)


@helper
def word(words: Indices, place: int) -> int:
    """Signed, since Numba would turn a mix of signed and unsigned integers into a float."""
    return int(np.int64(at(words, place)))


@helper
def place_in(sample: Sample, number: int) -> int:
    return sample.start + (number * sample.stride >> _FRACTION_BITS)


@helper
def sampled(words: Indices, sample: Sample, number: int) -> int:
    return word(words, place_in(sample, number))


@helper
def first_not_below(words: Indices, start: int, stop: int, wanted: int) -> int:
    """A binary search with no branch that depends on the words."""
    length = stop - start
    while length > 1:
        half = length >> 1
        start += half * (at(words, start + half - 1) < wanted)
        length -= half
    if length and at(words, start) < wanted:
        return start + 1
    return start


@helper
def holds(words: Indices, start: int, stop: int, wanted: int) -> bool:
    place = first_not_below(words, start, stop, wanted)
    return place < stop and at(words, place) == wanted


@kernel
def copy_lists(lists: Lists, most: int, offsets: Longs, out: Indices) -> None:
    """Lay a sample of each list end to end, from `offsets[0]` on, and fill in the other offsets."""
    count = len(lists.start)
    end = offsets[0]
    for number in range(count):
        prefetch(lists.words, at(lists.start, min(number + _AHEAD, count - 1)))
        sample = sample_of(at(lists.start, number), at(lists.stop, number), most)
        for place in range(sample.size):
            put(out, end + place, sampled(lists.words, sample, place))
        end += sample.size
        put(offsets, number + 1, end)


@kernel
def merge_lists(first: Lists, first_shift: int, second: Lists, most: int, out: Links) -> None:
    """The sorted union of samples of two sorted lists, after taking the shift from the first one's words."""
    offsets, words = out
    end = 0
    for number in range(len(first.start)):
        left = sample_of(first.start[number], first.stop[number], most)
        right = sample_of(second.start[number], second.stop[number], most)
        i = j = 0
        while i < left.size or j < right.size:
            a = sampled(first.words, left, i) - first_shift if i < left.size else 2**32
            b = sampled(second.words, right, j) if j < right.size else 2**32
            put(words, end, min(a, b))
            end += 1
            i += a <= b
            j += b <= a
        offsets[number + 1] = end


@kernel
def find_in_lists(lists: Lists, owners: Longs, wanted: Longs, found: NDArray[np.bool_]) -> None:
    """Whether each wanted word is in its owner's sorted list."""
    for number in range(len(owners)):
        owner = owners[number]
        found[number] = holds(lists.words, lists.start[owner], lists.stop[owner], wanted[number])
