"""Some rows of some blocks, and the 32-bit words in which they travel."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lcn_dist.kernels.arrays import Indices
from lcn_dist.kernels.cells import LANES
from lcn_dist.kernels.sweep import halo
from lcn_dist.storage.generation import Block, Shape


class Choice(NamedTuple):
    values: Block
    rows: Indices | None
    """None for the whole block."""
    offsets: Indices | None = None
    """`entry_offsets`, if they are at hand."""

    @property
    def listed(self) -> Indices:
        """A sparse block's chosen rows."""
        return np.arange(len(self.values[0]), dtype=np.uint32) if self.rows is None else self.rows


def entry_offsets(values: Block) -> Indices:
    """Of a sparse block's rows."""
    offsets = np.zeros(len(values[0]) + 1, np.uint32)
    np.cumsum(values[0], out=offsets[1:])
    return offsets


def picked(choices: Sequence[Choice], shape: Shape) -> Block:
    """The chosen rows, laid out as a block of their own."""
    if all(choice.rows is None for choice in choices):
        by_array = zip(*(choice.values for choice in choices), strict=True)
        return tuple(arrays[0] if len(arrays) == 1 else np.concatenate(arrays) for arrays in by_array)
    if shape.width is None:
        by_row = ((values[0].reshape(-1, shape.channels), rows) for values, rows, _ in choices)
        return (np.concatenate([p if rows is None else p[rows] for p, rows in by_row]).reshape(-1),)
    return _picked_entries(choices, shape.width)


def _picked_entries(choices: Sequence[Choice], width: int) -> Block:
    lists = [choice.listed for choice in choices]
    count = sum(map(len, lists))
    most_entries = min(count * width, sum(len(choice.values[1]) for choice in choices))
    lengths, background = np.empty((2, count), np.uint32)
    channel, value = np.empty((2, most_entries + LANES), np.uint32)

    row = entry = 0
    for (values, _, offsets), rows in zip(choices, lists, strict=True):
        offsets = entry_offsets(values) if offsets is None else offsets
        block = offsets, values[1], values[2].view(np.uint32), values[3].view(np.uint32)
        entry = halo.pick(block, rows, (lengths, channel, value, background), row, entry)
        row += len(rows)
    return lengths, channel[:entry], value[:entry].view(np.float32), background.view(np.float32)


def as_words(values: Block, shape: Shape) -> Indices:
    """Dense rows end to end; or the rows' lengths, their channels, their values and their backgrounds."""
    if shape.width is None:
        return values[0].view(np.uint32)

    lengths, channel, value, background = values
    narrow = _narrowed(lengths, shape.width), _narrowed(channel, shape.channels)
    return np.concatenate([*narrow, value.view(np.uint32), background.view(np.uint32)])


def from_words(words: Indices, rows: int, shape: Shape) -> Block:
    if shape.width is None:
        return (words.view(np.float64),)

    lengths, words = _widened(words, rows, shape.width)
    channel, words = _widened(words, int(lengths.sum()), shape.channels)
    return lengths, channel, words[: len(channel)].view(np.float32), words[len(channel) :].view(np.float32)


def _narrowed(numbers: Indices, largest: int) -> Indices:
    """Each number in the smallest type that holds `largest`, padded to whole words."""
    kind = np.min_scalar_type(largest)
    if kind == numbers.dtype:
        return numbers
    words = np.zeros(math.ceil(len(numbers) * kind.itemsize / 4), np.uint32)
    words.view(kind)[: len(numbers)] = numbers
    return words


def _widened(words: Indices, count: int, largest: int) -> tuple[Indices, Indices]:
    """The numbers that `_narrowed` wrote, and the words that follow them."""
    kind = np.min_scalar_type(largest)
    numbers = words.view(kind)[:count].astype(np.uint32, copy=False)
    return numbers, words[math.ceil(count * kind.itemsize / 4) :]
