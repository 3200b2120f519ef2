"""Runs of blocks of p, rescaled and laid out as the kernels want them."""

from typing import Any

import numpy as np

from lcn_dist.fitting.sweep.session import Workspace
from lcn_dist.fitting.sweep.sums import Sums
from lcn_dist.kernels import cells
from lcn_dist.kernels.arrays import Doubles, Longs
from lcn_dist.kernels.sweep import dense, halo
from lcn_dist.storage.generation import Block, Generation


class Panel:
    """`data` is `cells.Cells`, or dense rows end to end. Its blocks can be loaded by several threads.

    Every row has its place, but only those that have been loaded may be read.
    """

    def __init__(
        self, generation: Generation, blocks: range, scale: Doubles, buffer: Doubles | None = None
    ) -> None:
        shape = generation.shape
        self.generation, self.blocks, self._scale = generation, blocks, scale
        self.rows = range(shape.starts[blocks.start], shape.starts[blocks.stop])
        words = self.words(generation, blocks)
        memory = np.empty(words) if buffer is None else buffer[:words]
        self.data: Any = memory
        if shape.width is None:
            memory[-dense.LANES :] = 0
        else:
            offsets, packed = np.split(memory, [len(self.rows) + 1])
            self.data = cells.Cells(offsets.view(np.int64), packed.view(np.uint32), packed.view(np.float32))
            self._first_cells = np.cumsum(
                [0, *(generation.entries[b] + shape.rows(b) for b in blocks)]
            ).tolist()

    @staticmethod
    def words(generation: Generation, blocks: range) -> int:
        """The length of the buffer that these blocks need."""
        shape = generation.shape
        rows = shape.starts[blocks.stop] - shape.starts[blocks.start]
        if shape.width is None:
            return rows * shape.channels + dense.LANES
        return 2 * rows + 1 + sum(generation.entries[blocks.start : blocks.stop]) + cells.OVERHANG // 2

    def load(self, block: int, workspace: Workspace, sums: Sums, room: Block) -> None:
        """A whole block, from wherever it is. Sparse rows pass through `room`."""
        generation, shape = self.generation, self.generation.shape
        scale, part = shape.own(self._scale, block), self.part(block)
        if shape.width is not None:
            part.offsets[0] = first = self._first_cells[block - self.blocks.start]
            entries = cells.Entries(*workspace.read_block(generation, block, sums, room))
            cells.pack(entries, scale, part, 0, first)
            return
        (values,) = workspace.read_block(generation, block, sums, (part,))
        if (scale != 1).any() or not np.may_share_memory(values, part):
            np.multiply(values.reshape(-1, len(scale)), scale, out=part.reshape(-1, len(scale)))

    def place(self, block: int, rows: Longs, values: Block) -> None:
        """Some rows of a block."""
        scale, part = self.generation.shape.own(self._scale, block), self.part(block)
        if self.generation.shape.width is None:
            part.reshape(-1, len(scale))[rows] = values[0].reshape(-1, len(scale)) * scale
        else:
            first, stop = (self._first_cells[b - self.blocks.start] for b in (block, block + 1))
            halo.pack_some(cells.Entries(*values), rows, scale, part, first, stop)

    def part(self, block: int) -> Any:
        """One block's rows, without a copy."""
        shape = self.generation.shape
        start, stop = (row - self.rows.start for row in shape.starts[block : block + 2])
        if shape.width is None:
            return self.data[start * shape.channels : stop * shape.channels]
        return self.data._replace(offsets=self.data.offsets[start : stop + 1])
