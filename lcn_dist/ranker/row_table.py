"""Gathering the lists of scattered rows from a table that may be far larger than memory."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lcn_dist.kernels.arrays import Links, Longs
from lcn_dist.kernels.ranker.lists import WHOLE, Lists, copy_lists
from lcn_dist.ranker.lists import distinct_and_places, lists_of, sampled, some_of
from lcn_dist.runtime.local_cache import LocalCache
from lcn_dist.runtime.tasks import stop_if_abandoned
from lcn_dist.storage.blocks import joined_blocks

_WORD_BYTES, _OFFSET_BYTES = 4, 8
_ROWS_A_BLOCK_FOR_WHOLE = 4
"""A request for so many rows touches nearly every block, and may as well read the table once for all."""


class RowTable(ABC):
    """Each row has a list of words."""

    @abstractmethod
    def most_words(self, rows: Longs, most: int) -> int:
        """A bound on the memory that gathering these distinct rows takes."""

    @abstractmethod
    def gather_distinct(self, rows: Longs, most: int) -> Lists:
        """The rows are sorted."""

    def held(self, rows: NDArray[Any]) -> Lists | None:
        """Their whole lists, if that takes no copy."""
        return None

    def gather(self, rows: NDArray[Any], most: int = WHOLE) -> Lists:
        """A list that is longer than `most` may come as its sample of that size."""
        if (lists := self.held(rows)) is not None:
            return lists
        distinct, places = distinct_and_places(rows)
        return some_of(self.gather_distinct(distinct, most), places)

    def in_runs(
        self, rows: NDArray[Any], room: int, most: int = WHOLE, groups: Longs | None = None
    ) -> Iterator[tuple[slice, Lists]]:
        """As `gather`, for a run of the rows at a time, whose lists fit in `room` bytes.

        With `groups`, which are offsets into the rows, each run is of whole groups, and is given as such.
        """
        count = len(rows) if groups is None else len(groups) - 1
        waiting = [slice(0, count)]
        while waiting:
            stop_if_abandoned()
            run = waiting.pop()
            wanted = rows[run] if groups is None else rows[groups[run.start] : groups[run.stop]]
            if (lists := self.held(wanted)) is not None:
                yield run, lists
                continue

            distinct, places = distinct_and_places(wanted)
            needed = _WORD_BYTES * self.most_words(distinct, most)
            parts = min(-(-needed // room), run.stop - run.start)
            if parts > 1:
                waiting += reversed(_split(run, parts))
            else:
                yield run, some_of(self.gather_distinct(distinct, most), places)


def _split(run: slice, parts: int) -> list[slice]:
    cuts = np.linspace(run.start, run.stop, parts + 1).astype(np.int64).tolist()
    return [slice(cuts[part], cuts[part + 1]) for part in range(parts)]


class StoredTable(RowTable):
    """A table that is read by blocks. It is held whole if it fits, and otherwise goes through the cache.

    `most_lengths` bounds the lengths of some rows' lists, and `size` the number of all words.
    """

    def __init__(
        self,
        starts: tuple[int, ...],
        read: Callable[[int], Links],
        most_lengths: Callable[[Longs], Longs],
        size: int,
        cache: LocalCache,
        whole: Links | None = None,
    ) -> None:
        self._starts = starts
        self._read = read
        self._most_lengths = most_lengths
        self._size = size
        self._cache = cache
        self._whole = whole
        self._name = object()
        self._lock = threading.Lock()

    def most_words(self, rows: Longs, most: int) -> int:
        return int(np.minimum(self._most_lengths(rows), most).sum())

    def held(self, rows: NDArray[Any]) -> Lists | None:
        if self._whole is None and len(rows) >= _ROWS_A_BLOCK_FOR_WHOLE * (len(self._starts) - 1):
            self.hold_if_it_fits()
        if self._whole is None:
            return None
        offsets, words = self._whole
        return Lists(offsets[:-1][rows], offsets[1:][rows], words)

    def hold_if_it_fits(self) -> None:
        with self._lock:
            size = _WORD_BYTES * self._size + _OFFSET_BYTES * self._starts[-1]
            if self._whole is None and self._cache.reserve(size):
                self._whole = joined_blocks(self._starts, self._read, self._size)

    def gather_distinct(self, rows: Longs, most: int) -> Lists:
        if (lists := self.held(rows)) is not None:
            return lists

        offsets = np.zeros(len(rows) + 1, np.int64)
        words = np.empty(self.most_words(rows, most), np.uint32)
        cuts = np.searchsorted(rows, self._starts)
        for block in np.flatnonzero(cuts[1:] > cuts[:-1]).tolist():
            stop_if_abandoned()
            stored_offsets, stored_words = self._cache.get((self._name, block), partial(self._read, block))
            local = rows[cuts[block] : cuts[block + 1]] - self._starts[block]
            stored = Lists(stored_offsets[local], stored_offsets[local + 1], stored_words)
            copy_lists(stored, most, offsets[cuts[block] :], words)
        return lists_of((offsets, words))


class ExtendedTable(RowTable):
    """A table with further rows, which are in memory and are numbered from `first` on."""

    def __init__(self, table: RowTable, first: int, further: Links) -> None:
        self._table = table
        self._first = first
        self._further = lists_of(further)

    def _further_rows(self, rows: Longs, most: int) -> Links:
        return sampled(some_of(self._further, rows[rows >= self._first] - self._first), most)

    def most_words(self, rows: Longs, most: int) -> int:
        stored = self._table.most_words(rows[rows < self._first], most)
        return 2 * (stored + len(self._further_rows(rows, most)[1]))

    def held(self, rows: NDArray[Any]) -> Lists | None:
        return self._table.held(rows) if rows.max(initial=0) < self._first else None

    def gather_distinct(self, rows: Longs, most: int) -> Lists:
        stored = sampled(self._table.gather_distinct(rows[rows < self._first], most), most)
        further = self._further_rows(rows, most)
        offsets = np.concatenate([stored[0], stored[0][-1] + further[0][1:]])
        return lists_of((offsets, np.concatenate([stored[1], further[1]])))
