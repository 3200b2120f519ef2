"""A sparse sweep's column sums. They take memory and traffic only for the columns that a task's rows use."""

import threading
from dataclasses import dataclass, field

import numpy as np

from lcn_dist.kernels.arrays import Indices, Longs
from lcn_dist.kernels.cells import Cells, Entries
from lcn_dist.kernels.sweep import columns
from lcn_dist.kernels.sweep.columns import SUMS


@dataclass(frozen=True)
class ColumnSums:
    """Row i of `sums` belongs to `columns[i]`. No column comes twice, and their order means nothing."""

    columns: Indices = field(default_factory=lambda: np.empty(0, np.uint32))
    sums: Longs = field(default_factory=lambda: np.empty((0, SUMS), np.int64))

    def __add__(self, other: "ColumnSums") -> "ColumnSums":
        if not (len(self.columns) and len(other.columns)):
            return self if len(self.columns) else other
        place = np.full(max(self.columns.max(), other.columns.max()) + 1, -1, np.int32)
        place[self.columns] = np.arange(len(self.columns), dtype=np.int32)
        place = place[other.columns]
        united = np.concatenate([self.columns, other.columns[new := place < 0]])
        place[new] = np.arange(len(self.columns), len(united), dtype=np.int32)
        sums = np.zeros((len(united), SUMS), np.int64)
        sums[: len(self.columns)] = self.sums
        for term in range(SUMS):
            np.add.at(sums[:, term], place, other.sums[:, term])
        return ColumnSums(united, sums)

    def dense(self, term: int, count: int) -> Longs:
        """One of the sums, for each of `count` columns."""
        sums = np.zeros(count, np.int64)
        sums[self.columns] = self.sums[:, term]
        return sums


class Tally:
    """One table for all of a task's threads. Adding a block takes far less time than updating it."""

    def __init__(self, count: int, unit: float) -> None:
        self._table, self._unit = columns.new_table(count), unit
        self._count, self._lock = 0, threading.Lock()

    def add(self, old: Cells, new: Entries, first_column: int) -> None:
        with self._lock:
            self._count = columns.add_block(old, new, first_column, self._unit, self._table, self._count)

    def take(self) -> ColumnSums:
        """Once the threads have finished. Only the first to ask gets the sums."""
        count, self._count = self._count, 0
        return ColumnSums(self._table.column[:count], self._table.sums[: count * SUMS].reshape(count, SUMS))
