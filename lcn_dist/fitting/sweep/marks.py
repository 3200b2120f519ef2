"""Sets of rows, as one bit for each row. They say which rows of p a task wants."""

from collections.abc import Iterable

import numpy as np

from lcn_dist.core.training_graph import BlockLinks
from lcn_dist.kernels.arrays import Longs
from lcn_dist.kernels.sweep import halo
from lcn_dist.kernels.sweep.halo import Marks


def mark_bytes(rows: int) -> int:
    return (rows + 7) // 8


def no_marks(rows: int) -> Marks:
    return np.zeros(mark_bytes(rows), np.uint8)


def mark_links(links: Iterable[BlockLinks], marks: Marks) -> None:
    """Mark the rows at the far ends of these links."""
    for of_block in links:
        halo.mark(of_block.edges[1], marks)
        halo.mark(of_block.unknown[1], marks)


def mark_range(rows: range, marks: Marks) -> None:
    # Whole bytes are filled at once, and the rows at either end are marked one by one.
    marks[mark_bytes(rows.start) : rows.stop // 8] = 0xFF
    halo.mark(np.array([*rows[:8], *rows[-8:]], np.uint32), marks)


def marks_of(marks: Marks, start: int, stop: int) -> Marks:
    """The bytes that hold these rows' marks, of which the first is bit `start % 8`."""
    return marks[start // 8 : mark_bytes(stop)]


def marked(marks: Marks | None, start: int, stop: int) -> Longs:
    """The marked rows from `start` to `stop`, counted from `start`. None stands for all rows."""
    if marks is None:
        return np.arange(stop - start)
    rows = np.empty(stop - start + 8, np.int64)  # The kernel writes a whole byte's rows at a time.
    count = halo.list_marked(marks_of(marks, start, stop), start % 8, rows)
    return rows[:count]
