"""Runs of blocks of p, rescaled and laid out as the kernels want them."""

from itertools import accumulate
from typing import Any

import numpy as np

from lcn_dist.fitting.sweep.sums import Sums
from lcn_dist.fitting.sweep.workspace import Workspace
from lcn_dist.kernels import cells
from lcn_dist.kernels.arrays import Doubles, Longs
from lcn_dist.kernels.sweep import dense, halo
from lcn_dist.storage.generation import Block, Generation

WORD_BYTES = 8
"""A word of a panel holds a dense value, a sparse row's offset, or a cell: a channel with its value."""


class Panel:
    """`data` is `cells.Cells`, or dense rows end to end. Its blocks can be loaded by several threads.

    Every row has its place, but only those that have been loaded may be read.
    """

    def __init__(
        self, generation: Generation, blocks: range, scale: Doubles, buffer: Doubles | None = None
    ) -> None:
        shape = generation.shape
        self.generation = generation
        self.blocks = blocks
        self.rows = range(shape.starts[blocks.start], shape.starts[blocks.stop])
        self._scale = scale

        words = self.words(generation, blocks)
        memory = np.empty(words) if buffer is None else buffer[:words]
        self.data: Any
        if shape.width is None:
            memory[-dense.LANES :] = 0  # The last row's last vector reaches into these.
            self.data = memory
        else:
            offsets, packed = np.split(memory, [len(self.rows) + 1])
            self.data = cells.Cells(offsets.view(np.int64), packed.view(np.uint32), packed.view(np.float32))
            # Each row has one more cell than it has entries, for its background.
            cell_counts = (generation.entries[block] + shape.rows(block) for block in blocks)
            self._first_cells = list(accumulate(cell_counts, initial=0))

    @staticmethod
    def words(generation: Generation, blocks: range) -> int:
        """The length of the buffer that these blocks need."""
        shape = generation.shape
        rows = shape.starts[blocks.stop] - shape.starts[blocks.start]
        if shape.width is None:
            return rows * shape.channels + dense.LANES

        offsets = rows + 1
        cell_count = rows + sum(generation.entries[blocks.start : blocks.stop])
        return offsets + cell_count + cells.OVERHANG // 2

    def load(self, block: int, workspace: Workspace, sums: Sums, buffer: Block) -> None:
        """A whole block, from wherever it is. Sparse rows pass through `buffer`."""
        scale = self.generation.shape.own(self._scale, block)
        part = self.part(block)

        if self.generation.shape.width is None:
            # From the store, dense rows are read straight into their place.
            (values,) = workspace.read_block(self.generation, block, sums, (part,))
            if (scale != 1).any() or not np.may_share_memory(values, part):
                np.multiply(values.reshape(-1, len(scale)), scale, out=part.reshape(-1, len(scale)))
        else:
            first_cell = self._cells_of(block).start
            part.offsets[0] = first_cell
            entries = cells.Entries(*workspace.read_block(self.generation, block, sums, buffer))
            cells.pack(entries, scale, part, 0, first_cell)

    def place(self, block: int, rows: Longs, values: Block) -> None:
        """Some rows of a block."""
        scale = self.generation.shape.own(self._scale, block)
        part = self.part(block)

        if self.generation.shape.width is None:
            part.reshape(-1, len(scale))[rows] = values[0].reshape(-1, len(scale)) * scale
        else:
            own_cells = self._cells_of(block)
            halo.pack_some(cells.Entries(*values), rows, scale, part, own_cells.start, own_cells.stop)

    def part(self, block: int) -> Any:
        """One block's rows, without a copy."""
        shape = self.generation.shape
        start = shape.starts[block] - self.rows.start
        stop = shape.starts[block + 1] - self.rows.start
        if shape.width is None:
            return self.data[start * shape.channels : stop * shape.channels]
        return self.data._replace(offsets=self.data.offsets[start : stop + 1])

    def _cells_of(self, block: int) -> range:
        number = block - self.blocks.start
        return range(self._first_cells[number], self._first_cells[number + 1])
