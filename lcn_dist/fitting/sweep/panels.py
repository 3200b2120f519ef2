"""Runs of blocks of p, rescaled and laid out as the kernels want them."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from lcn_dist.fitting.sweep.local_rows import LocalRows
from lcn_dist.kernels import cells
from lcn_dist.kernels.arrays import Doubles
from lcn_dist.kernels.sweep import dense
from lcn_dist.storage.generation import Block, Generation

WORD_BYTES = 8
"""A word of a panel holds a dense value, a sparse row's offset, or a cell: a channel with its value."""


class Panel:
    """The local rows of some blocks. `data` is `cells.Cells`, or dense rows end to end.

    A sparse row's length is known only once it has come. So the blocks get their cells in a fixed `order`,
    which begins with the task's own, and several threads can then fill them at once.
    """

    def __init__(
        self, generation: Generation, blocks: range, local: LocalRows, scale: Doubles, buffer: Doubles
    ) -> None:
        shape = generation.shape
        self.generation = generation
        self.blocks = blocks
        self.local = local
        self.rows = range(local.starts[blocks.start], local.starts[blocks.stop])
        self._scale = scale

        first = local.own.start if local.own.start in blocks else blocks.start
        self.order = [range(first, blocks.stop), range(blocks.start, first)]
        self._turn = threading.Condition()
        self._turns_taken = 0
        self._has_failed = False

        # It steers the kernel, and so must not depend on which rows a task has.
        all_rows = shape.starts[blocks.stop] - shape.starts[blocks.start]
        self.mean_cells = (_cells_in(generation, blocks) + cells.OVERHANG // 2) / (all_rows + 1)

        self.data: Any
        if shape.width is None:
            self.data = buffer[: len(self.rows) * shape.channels + dense.LANES]
            self.data[-dense.LANES :] = 0  # The last row's last vector reaches into these.
        else:
            offsets, packed = np.split(buffer, [len(self.rows) + 1])
            self.data = cells.Cells(offsets.view(np.int64), packed.view(np.uint32), packed.view(np.float32))

            # With all rows no number is left out, so the last blocks to come must end where the first began.
            self._all_cells = _cells_in(generation, blocks)
            self._next_cell = _cells_in(generation, self.order[1]) if local.marks is None else 0

    @staticmethod
    def words(generation: Generation, blocks: range) -> int:
        """The length of the buffer that all rows of these blocks need, and one spare row."""
        shape = generation.shape
        rows = shape.starts[blocks.stop] - shape.starts[blocks.start] + 1
        if shape.width is None:
            return rows * shape.channels + dense.LANES
        return rows + 1 + _cells_in(generation, blocks) + cells.OVERHANG // 2

    def place(self, turn: int, blocks: range, values: Block) -> None:
        """The local rows of some blocks of one side. `turn` counts the calls, in the panel's order."""
        scale = self.generation.shape.own(self._scale, blocks.start)
        part = self.part(blocks)
        if self.generation.shape.width is None:
            if (scale != 1).any() or not np.may_share_memory(values[0], part):
                np.multiply(values[0].reshape(-1, len(scale)), scale, out=part.reshape(-1, len(scale)))
            return

        entries = cells.Entries(*values)
        first_cell = self._reserve(turn, len(entries.lengths) + len(entries.channel))
        if not self._has_failed:
            cells.pack(entries, scale, part, first_cell)

    @contextmanager
    def placing(self) -> Iterator[None]:
        """Around a thread's work on one turn. If that fails, the later ones must not wait for it."""
        try:
            yield
        except BaseException:
            with self._turn:
                self._has_failed = True
                self._turn.notify_all()
            raise

    def part(self, blocks: range) -> Any:
        """Some blocks' rows, without a copy."""
        shape = self.generation.shape
        start = self.local.starts[blocks.start] - self.rows.start
        stop = start + sum(self.local.counts[blocks.start : blocks.stop])
        if shape.width is None:
            return self.data[start * shape.channels : stop * shape.channels]
        return self.data._replace(offsets=self.data.offsets[start : stop + 1])

    def _reserve(self, turn: int, count: int) -> int:
        with self._turn:
            self._turn.wait_for(lambda: self._turns_taken == turn or self._has_failed)
            first = self._next_cell % self._all_cells
            self._next_cell = first + count
            self._turns_taken += 1
            self._turn.notify_all()
        return first


def scaled_block(generation: Generation, block: int, values: Block, scale: Doubles) -> Any:
    """One whole block, laid out as in a panel."""
    scale = generation.shape.own(scale, block)
    if generation.shape.width is None:
        return (values[0].reshape(-1, len(scale)) * scale).reshape(-1)

    packed = np.empty(_cells_in(generation, range(block, block + 1)))
    offsets = np.empty(generation.shape.rows(block) + 1, np.int64)
    rows = cells.Cells(offsets, packed.view(np.uint32), packed.view(np.float32))
    cells.pack(cells.Entries(*values), scale, rows, 0)
    return rows


def _cells_in(generation: Generation, blocks: range) -> int:
    """Each row has one more cell than it has entries, for its background."""
    starts = generation.shape.starts
    return sum(generation.entries[blocks.start : blocks.stop]) + starts[blocks.stop] - starts[blocks.start]
