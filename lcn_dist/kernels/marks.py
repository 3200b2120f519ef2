"""Sets of numbers, as one bit for each. Number 0 has the lowest bit of the first byte."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lcn_dist.kernels.arrays import Indices
from lcn_dist.kernels.jit import helper, kernel
from lcn_dist.kernels.simd import at, count_ones, put

Marks = NDArray[np.uint8]


def mark_bytes(count: int) -> int:
    return (count + 7) // 8


def no_marks(count: int) -> Marks:
    """In whole words, with room for the number `count` itself."""
    return np.zeros(8 * (count // 64 + 1), np.uint8)


def marks_of(marks: Marks, start: int, stop: int) -> Marks:
    """The bytes that hold these numbers' marks, of which the first is bit `start % 8`."""
    return marks[start // 8 : mark_bytes(stop)]


def are_marked(marks: Marks, start: int, stop: int) -> NDArray[np.bool_]:
    bits = np.unpackbits(marks_of(marks, start, stop), bitorder="little")
    return bits[start % 8 :][: stop - start].view(np.bool_)


def marked(marks: Marks, start: int, stop: int) -> Indices:
    """The marked numbers from `start` to `stop`, counted from `start`."""
    return np.flatnonzero(are_marked(marks, start, stop)).astype(np.uint32)


def mark_range(numbers: range, marks: Marks) -> None:
    # Whole bytes are filled at once, and the numbers at either end are marked one by one.
    marks[mark_bytes(numbers.start) : numbers.stop // 8] = 0xFF
    mark(np.array([*numbers[:8], *numbers[-8:]], np.uint32), marks)


@helper
def is_marked(marks: Marks, number: int) -> int:
    return int(at(marks, number >> 3) >> (number & 7) & 1)


@helper
def set_mark(marks: Marks, number: int) -> None:
    put(marks, number >> 3, at(marks, number >> 3) | 1 << (number & 7))


@kernel
def mark(numbers: Indices, marks: Marks) -> None:
    for index in range(len(numbers)):
        set_mark(marks, at(numbers, index))


class Ranks(NamedTuple):
    """A number's rank is how many lower ones are marked. So the marked ones' ranks have no gaps."""

    words: NDArray[np.uint64]
    before: Indices
    """The rank of each word's first number."""

    @classmethod
    def of(cls, marks: Marks) -> "Ranks":
        words = marks.view(np.uint64)
        counts = np.bitwise_count(words)
        return cls(words, np.cumsum(counts, dtype=np.uint32) - counts)

    def __call__(self, numbers: Indices) -> Indices:
        ranks = np.empty_like(numbers)
        write_ranks(self.words, self.before, numbers, ranks)
        return ranks


@kernel
def write_ranks(words: NDArray[np.uint64], before: Indices, numbers: Indices, out: Indices) -> None:
    """`out` may be `numbers`."""
    one = np.uint64(1)
    for index in range(len(numbers)):
        number = at(numbers, index)
        lower = at(words, number >> 6) & ((one << np.uint64(number & 63)) - one)
        put(out, index, at(before, number >> 6) + count_ones(lower))
