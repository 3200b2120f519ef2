"""Some rows of a block, as the words in which they travel."""

from collections.abc import Iterable

import numpy as np

from lcn_dist.core.training_graph import BlockLinks
from lcn_dist.kernels.arrays import Indices, Longs
from lcn_dist.kernels.cells import Entries
from lcn_dist.kernels.sweep import halo
from lcn_dist.kernels.sweep.halo import Marks
from lcn_dist.storage.generation import Block, Shape


def no_marks(rows: int) -> Marks:
    return np.zeros(-(-rows // 8), np.uint8)


def mark_links(links: Iterable[BlockLinks], marks: Marks) -> Marks:
    for each in links:
        halo.mark(each.edges[1], marks)
        halo.mark(each.unknown[1], marks)
    return marks


def mark_range(rows: range, marks: Marks) -> None:
    whole = range(-(-rows.start // 8), rows.stop // 8)
    marks[whole.start : whole.stop] = 255
    halo.mark(np.array([*rows[:8], *rows[-8:]], np.uint32), marks)


def marks_of(marks: Marks, start: int, stop: int) -> Marks:
    """The bytes that hold these rows' marks, of which the first is bit `start % 8`."""
    return marks[start // 8 : -(-stop // 8)]


def marked(marks: Marks, start: int, stop: int) -> Longs:
    """The marked rows from `start` to `stop`, counted from `start`."""
    rows = np.empty(stop - start + 8, np.int64)
    return rows[: halo.list_marked(marks_of(marks, start, stop), start % 8, rows)]


def picked(values: Block, rows: Longs, block_rows: int) -> Indices:
    """Dense rows end to end; or the rows' lengths, their backgrounds, their channels and their values."""
    if len(values) == 1:
        return values[0].reshape(block_rows, -1)[rows].reshape(-1).view(np.uint32)
    entries, firsts = Entries(*values), np.empty(block_rows, np.int64)
    words = np.empty(2 * (len(rows) + halo.locate(entries.lengths, rows, firsts)), np.uint32)
    halo.pick(entries, rows, firsts, words)
    return words


def unpicked(words: Indices, rows: int, shape: Shape) -> tuple[Block, Indices]:
    """The first rows in `words`, laid out as a block of their own, and the words that follow them."""
    if shape.width is None:
        return (words[: (stop := 2 * rows * shape.channels)].view(np.float64),), words[stop:]
    middle = 2 * rows + (total := int(words[:rows].sum()))
    value, background = (part.view(np.float32) for part in (words[middle:][:total], words[rows : 2 * rows]))
    return (words[:rows], words[2 * rows : middle], value, background), words[middle + total :]
