"""A sparse sweep's column sums. They take memory and traffic only for the columns that a task's rows use."""

import threading
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from lcn_dist.kernels.arrays import Indices, Longs
from lcn_dist.kernels.cells import Cells, Entries
from lcn_dist.kernels.sweep import columns
from lcn_dist.kernels.sweep.columns import SUMS


def column_unit(nodes: int) -> float:
    """What 1 is worth in sparse column sums: as much as leaves room for a whole column of ones."""
    return 2.0 ** (62 - nodes.bit_length())


@dataclass(frozen=True)
class ColumnSums:
    """Row i of `sums` belongs to `columns[i]`. No column comes twice, and their order means nothing."""

    columns: Indices = field(default_factory=lambda: np.empty(0, np.uint32))
    sums: Longs = field(default_factory=lambda: np.empty((0, SUMS), np.int64))

    def __add__(self, other: "ColumnSums") -> "ColumnSums":
        if not len(self.columns):
            return other
        if not len(other.columns):
            return self

        # Our columns keep their rows, and those that only the other has get new rows after them.
        rows = self._rows_of(other.columns)
        is_new = rows < 0
        united = np.concatenate([self.columns, other.columns[is_new]])
        rows[is_new] = np.arange(len(self.columns), len(united), dtype=np.int32)

        sums = np.zeros((len(united), SUMS), np.int64)
        sums[: len(self.columns)] = self.sums
        for term in range(SUMS):
            np.add.at(sums[:, term], rows, other.sums[:, term])
        return ColumnSums(united, sums)

    def _rows_of(self, wanted: Indices) -> NDArray[np.int32]:
        """-1 for a column that is not here."""
        row_of = np.full(max(self.columns.max(), wanted.max()) + 1, -1, np.int32)
        row_of[self.columns] = np.arange(len(self.columns), dtype=np.int32)
        return row_of[wanted]

    def dense(self, term: int, count: int) -> Longs:
        """One of the sums, for each of `count` columns."""
        sums = np.zeros(count, np.int64)
        sums[self.columns] = self.sums[:, term]
        return sums


class ColumnTable:
    """One table for all of a task's threads. Adding a block takes far less time than updating it."""

    def __init__(self, count: int, unit: float) -> None:
        self._table = columns.new_table(count)
        self._unit = unit
        self._used = 0
        """The number of columns that have a row in the table."""
        self._lock = threading.Lock()

    def add(self, old: Cells, new: Entries, first_column: int) -> None:
        with self._lock:
            self._used = columns.add_block(old, new, first_column, self._unit, self._table, self._used)

    def take(self) -> ColumnSums:
        """Once the threads have finished. Only the first to ask gets the sums."""
        used = self._used
        self._used = 0
        return ColumnSums(self._table.column[:used], self._table.sums[: used * SUMS].reshape(used, SUMS))
