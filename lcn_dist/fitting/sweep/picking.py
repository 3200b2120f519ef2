"""Some rows of a block, as the 32-bit words in which they travel."""

import math

import numpy as np

from lcn_dist.kernels.arrays import Indices, Longs
from lcn_dist.kernels.cells import LANES, Entries
from lcn_dist.kernels.sweep import halo
from lcn_dist.storage.blocks import offsets_of
from lcn_dist.storage.generation import Block, Shape


def picked(values: Block, rows: Longs, shape: Shape) -> Indices:
    """Dense rows end to end; or the rows' lengths, their channels, their values and their backgrounds."""
    if shape.width is None:
        dense_rows = values[0].reshape(-1, shape.channels)[rows]
        return dense_rows.reshape(-1).view(np.uint32)

    entries = Entries(*values)
    lengths = entries.lengths.take(rows)
    total = int(lengths.sum())
    channel, value = np.empty((2, total + LANES), np.uint32)  # The kernel copies whole vectors.
    halo.pick(entries, offsets_of(entries.lengths), rows, channel, value)

    return np.concatenate(
        [
            _narrowed(lengths, shape.width),
            _narrowed(channel[:total], shape.channels),
            value[:total],
            entries.background.take(rows).view(np.uint32),
        ]
    )


def unpicked(words: Indices, rows: int, shape: Shape) -> tuple[Block, Indices]:
    """The first rows in `words`, laid out as a block of their own, and the words that follow them."""
    if shape.width is None:
        stop = 2 * rows * shape.channels
        return (words[:stop].view(np.float64),), words[stop:]

    lengths, words = _widened(words, rows, shape.width)
    total = int(lengths.sum())
    channel, words = _widened(words, total, shape.channels)
    value = words[:total].view(np.float32)
    background = words[total : total + rows].view(np.float32)
    return (lengths, channel, value, background), words[total + rows :]


def _narrowed(numbers: Indices, largest: int) -> Indices:
    """Each number in the smallest type that holds `largest`, padded to whole words."""
    kind = np.min_scalar_type(largest)
    words = np.zeros(math.ceil(len(numbers) * kind.itemsize / 4), np.uint32)
    words.view(kind)[: len(numbers)] = numbers
    return words


def _widened(words: Indices, count: int, largest: int) -> tuple[Indices, Indices]:
    """The numbers that `_narrowed` wrote, and the words that follow them."""
    kind = np.min_scalar_type(largest)
    numbers = words.view(kind)[:count].astype(np.uint32, copy=False)
    return numbers, words[math.ceil(count * kind.itemsize / 4) :]
