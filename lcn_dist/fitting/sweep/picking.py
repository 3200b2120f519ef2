"""Some rows of a block, as the words in which they travel."""

from collections.abc import Iterable

import numpy as np

from lcn_dist.core.training_graph import BlockLinks
from lcn_dist.kernels.arrays import Indices, Longs
from lcn_dist.kernels.cells import LANES, Entries
from lcn_dist.kernels.sweep import halo
from lcn_dist.kernels.sweep.halo import Marks
from lcn_dist.storage.blocks import offsets_of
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


def picked(values: Block, rows: Longs, shape: Shape) -> Indices:
    """Dense rows end to end; or the rows' lengths, their channels, their values and their backgrounds."""
    if shape.width is None:
        return values[0].reshape(-1, shape.channels)[rows].reshape(-1).view(np.uint32)
    entries = Entries(*values)
    lengths = entries.lengths.take(rows)
    total = int(lengths.sum())
    channel, value = np.empty((2, total + LANES), np.uint32)
    halo.pick(entries, offsets_of(entries.lengths), rows, channel, value)
    numbers = _narrowed(lengths, shape.width), _narrowed(channel[:total], shape.channels)
    return np.concatenate([*numbers, value[:total], entries.background.take(rows).view(np.uint32)])


def unpicked(words: Indices, rows: int, shape: Shape) -> tuple[Block, Indices]:
    """The first rows in `words`, laid out as a block of their own, and the words that follow them."""
    if shape.width is None:
        return (words[: (stop := 2 * rows * shape.channels)].view(np.float64),), words[stop:]
    lengths, words = _widened(words, rows, shape.width)
    channel, words = _widened(words, total := int(lengths.sum()), shape.channels)
    floats = words.view(np.float32)
    return (lengths, channel, floats[:total], floats[total : total + rows]), words[total + rows :]


def _narrowed(numbers: Indices, largest: int) -> Indices:
    """Each number in the smallest type that holds `largest`, padded to whole words."""
    kind = np.min_scalar_type(largest)
    words = np.zeros(-(-len(numbers) * kind.itemsize // 4), np.uint32)
    words.view(kind)[: len(numbers)] = numbers
    return words


def _widened(words: Indices, count: int, largest: int) -> tuple[Indices, Indices]:
    """The numbers that `_narrowed` wrote, and the words that follow them."""
    kind = np.min_scalar_type(largest)
    return words.view(kind)[:count].astype(np.uint32, copy=False), words[-(-count * kind.itemsize // 4) :]
