"""Describing a pair by the marks on its ends' edges: their intensities, and how recent they are.

An edge's marks are the bytes of one word, which lies in the same place of its list as the neighbour does.
As in `paths.py`, the pair's own edge is left out, and no sum depends on which end the walk starts from.
"""

from typing import NamedTuple

from lcn_dist.kernels.arrays import FULL_INTENSITY, Indices, Singles
from lcn_dist.kernels.jit import helper
from lcn_dist.kernels.ranker.lists import Lists, word

# For each mark, the numbers that describe one end, then those of the other, and then what both have.
TOTAL, PATHS = range(2)
END_FEATURES = 2
SHARED = 4
FEATURES = 5

_UNIT = 1 / FULL_INTENSITY


class Marks(NamedTuple):
    """The lists of the sources and of the targets, which are empty if no mark is `used`."""

    used: int
    """The number of marks in a word."""
    column: int
    """That of their first feature, counted as those of the paths are."""
    sources: Lists
    targets: Lists


@helper
def mark_of(words: Indices, place: int, number: int) -> float:
    return (word(words, place) >> 8 * number & 255) * _UNIT


@helper
def put_end(marks: Marks, number: int, is_first: bool, total: float, paths: float, out: Singles) -> None:
    column = marks.column + FEATURES * number + (0 if is_first else END_FEATURES)
    out[column + TOTAL] = total
    out[column + PATHS] = paths


@helper
def add_shared(
    marks: Marks,
    first: Indices,
    first_place: int,
    second: Indices,
    second_place: int,
    weight: float,
    out: Singles,
) -> None:
    """For one shared neighbour, given the words of the two edges that lead to it."""
    for number in range(marks.used):
        both = mark_of(first, first_place, number) * mark_of(second, second_place, number)
        out[marks.column + FEATURES * number + SHARED] += weight * both
