"""A task's own numbers for the rows that it needs: those of its blocks, and the ghost rows that they link to.

They are given once, and the links are rewritten in them. A panel then has places for these rows alone.
"""

import uuid
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from lcn_dist.core.training_graph import BlockLinks
from lcn_dist.kernels.arrays import Indices, Links
from lcn_dist.kernels.marks import Marks, Ranks, mark, mark_range, marked, no_marks

_NEARLY_ALL = 3 / 4
"""Beyond this share of all rows, picking and renumbering cost more than fetching the rest."""


class LocalRows:
    """The rows keep their sequence. The filling of a panel begins with the task's own and ends just before
    them, so the cells on either side are not next to each other. One number is left out there."""

    def __init__(self, starts: Sequence[int], own: range, marks: Marks | None) -> None:
        """Without `marks`, it has all rows under their usual numbers."""
        self.own = own
        self.marks = marks
        self.name = uuid.uuid4().hex
        """Other workers keep their lists of these rows under it."""
        self.told: set[int] = set()
        """The blocks whose holders have been sent the marks."""
        self._global_starts = starts

        self.starts = list(starts)
        """Each block's first number."""
        if marks is not None:
            self._ranks = Ranks.of(marks)
            self.starts = self._numbers(np.array(starts, np.uint32)).tolist()

        self.counts = [stop - start for start, stop in pairwise(self.starts)]
        """Of each block's rows."""
        if marks is not None and own.start:
            self.counts[own.start - 1] -= 1

    def within(self, block: int) -> Indices | None:
        """The block's rows, counted from its first, or None for all of them."""
        start, stop = self._global_starts[block : block + 2]
        if self.marks is None or self.counts[block] == stop - start:
            return None
        return marked(self.marks, start, stop)

    def renumbered(self, links: BlockLinks) -> BlockLinks:
        if self.marks is None:
            return links
        return links._replace(edges=self._in_numbers(links.edges), unknown=self._in_numbers(links.unknown))

    def _in_numbers(self, links: Links) -> Links:
        return links[0], self._numbers(links[1])

    def _numbers(self, rows: Indices) -> Indices:
        numbers = self._ranks(rows)
        if self.own.start:
            numbers += rows >= self._global_starts[self.own.start]
        return numbers


class RowMarker:
    """Gathers the rows that some blocks need."""

    def __init__(self, starts: Sequence[int], own: range) -> None:
        self._starts = starts
        self._own = own
        self._marks = no_marks(starts[-1])
        mark_range(range(starts[own.start], starts[own.stop]), self._marks)

    def add(self, links: BlockLinks) -> None:
        mark(links.edges[1], self._marks)
        mark(links.unknown[1], self._marks)

    def local_rows(self, *, exactly: bool) -> LocalRows:
        is_nearly_all = np.bitwise_count(self._marks).sum() > _NEARLY_ALL * self._starts[-1]
        return LocalRows(self._starts, self._own, None if is_nearly_all and not exactly else self._marks)
