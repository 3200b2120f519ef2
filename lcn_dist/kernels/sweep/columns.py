"""Fixed-point column sums of sparse rows, with room only for the columns that occur."""

from typing import NamedTuple

import numpy as np

from lcn_dist.kernels.arrays import SERIES_TERMS, Indices, Longs
from lcn_dist.kernels.cells import Cells, Entries
from lcn_dist.kernels.jit import helper, kernel
from lcn_dist.kernels.simd import at, put

SUMS = SERIES_TERMS + 1
"""A column's new entries, and the powers of its old ones."""


class Table(NamedTuple):
    """Columns take their places in order of appearance, so the rest of its memory is never touched."""

    place: Indices
    """By column, counted from 1."""
    column: Indices
    sums: Longs


def new_table(columns: int) -> Table:
    return Table(
        np.zeros(columns, np.uint32), np.zeros(columns, np.uint32), np.zeros(columns * SUMS, np.int64)
    )


@helper
def _first_sum(table: Table, count: int, column: int) -> tuple[int, int]:
    if not at(table.place, column):
        put(table.column, count, column)
        count += 1
        put(table.place, column, count)
    return (at(table.place, column) - 1) * SUMS, count


@kernel
def add_block(old: Cells, new: Entries, first_column: int, unit: float, table: Table, count: int) -> int:
    """`count` is the number of columns so far, and the new number is returned."""

    for cell in range(old.offsets[0], old.offsets[-1]):
        where, count = _first_sum(table, count, first_column + at(old.channel, 2 * cell))
        power, p = unit, at(old.value, 2 * cell + 1)
        for term in range(1, SUMS):
            power *= p
            put(table.sums, where + term, at(table.sums, where + term) + np.int64(power + 0.5))
    for entry in range(len(new.value)):
        where, count = _first_sum(table, count, first_column + at(new.channel, entry))
        put(table.sums, where, at(table.sums, where) + np.int64(at(new.value, entry) * unit + 0.5))
    where, count = _first_sum(table, count, first_column + at(old.channel, 2 * old.offsets[0]))
    for row in range(len(new.background)):  # The background is every row's first cell.
        put(table.sums, where, at(table.sums, where) + np.int64(at(new.background, row) * unit + 0.5))
    return count
