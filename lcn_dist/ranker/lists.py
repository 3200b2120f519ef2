"""Operations on lists of rows, one list for each of some nodes."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from lcn_dist.kernels.arrays import Indices, Links, Longs
from lcn_dist.kernels.ranker.lists import WHOLE, Lists, copy_lists, find_in_lists, merge_lists
from lcn_dist.kernels.ranker.slots import EMPTY
from lcn_dist.storage.blocks import offsets_of


def lists_of(links: Links) -> Lists:
    offsets, words = links
    return Lists(offsets[:-1], offsets[1:], words)


def no_lists(count: int) -> Lists:
    zeros = np.zeros(count, np.int64)
    return Lists(zeros, zeros, np.empty(0, np.uint32))


def some_of(lists: Lists, which: slice | NDArray[Any]) -> Lists:
    return Lists(lists.start[which], lists.stop[which], lists.words)


def lengths_of(lists: Lists) -> Longs:
    return lists.stop - lists.start


def owners_of(offsets: Longs) -> Longs:
    """The number of the list that each word is in."""
    return np.repeat(np.arange(len(offsets) - 1), offsets[1:] - offsets[:-1])


def sampled(lists: Lists, most: int = WHOLE) -> Links:
    """Evenly spaced words of each list, end to end."""
    offsets = np.zeros(len(lists.start) + 1, np.int64)
    words = np.empty(np.minimum(lengths_of(lists), most).sum(), np.uint32)
    copy_lists(lists, most, offsets, words)
    return offsets, words


def merged(first: Lists, second: Lists, most: int = WHOLE, first_shift: int = 0) -> Lists:
    """The unions of sorted lists, or of samples of them. The first's words are lowered by the shift."""
    size = np.minimum(lengths_of(first), most).sum() + np.minimum(lengths_of(second), most).sum()
    out = np.zeros(len(first.start) + 1, np.int64), np.empty(size, np.uint32)
    merge_lists(first, first_shift, second, most, out)
    return lists_of(out)


def are_listed(lists: Lists, owners: Longs, rows: Longs) -> NDArray[np.bool_]:
    """Whether each row is in its owner's sorted list."""
    found = np.empty(len(rows), np.bool_)
    find_in_lists(lists, owners, rows, found)
    return found


def without_padding(padded: Indices) -> Links:
    """From a table with a row for each list, in which EMPTY fills the short ones."""
    used = padded != EMPTY
    return offsets_of(used.sum(axis=1)), padded[used]


def longest_walk(offsets: Longs, onward: Lists, most: int) -> int:
    """The most words that a run of lists has, where `offsets` delimits the runs and `most` caps each list."""
    totals = offsets_of(np.minimum(lengths_of(onward), most))[offsets]
    return int((totals[1:] - totals[:-1]).max(initial=0))


def distinct_and_places(rows: NDArray[Any]) -> tuple[Longs, Longs]:
    """As `numpy.unique` with its inverse. Sorting plain integers is several times as fast as an argsort."""
    keys = np.sort(rows.astype(np.uint64) << np.uint64(32) | np.arange(len(rows), dtype=np.uint64))
    ordered = (keys >> np.uint64(32)).view(np.int64)
    is_new = np.ones(len(rows), np.bool_)
    is_new[1:] = ordered[1:] != ordered[:-1]

    places = np.empty(len(rows), np.int64)
    places[keys.astype(np.uint32)] = np.cumsum(is_new) - 1
    return ordered[is_new], places
