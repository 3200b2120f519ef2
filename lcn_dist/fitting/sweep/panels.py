"""Runs of blocks of p, rescaled and laid out as the kernels want them."""

from typing import Any

import numpy as np

from lcn_dist.fitting.sweep.session import Workspace
from lcn_dist.fitting.sweep.sums import Sums
from lcn_dist.kernels import cells
from lcn_dist.kernels.arrays import Doubles
from lcn_dist.kernels.sweep import dense
from lcn_dist.storage.generation import Block, Generation


class Panel:
    """`data` is `cells.Cells`, or dense rows end to end. Its blocks can be loaded by several threads."""

    def __init__(self, generation: Generation, blocks: range, buffer: Doubles | None = None) -> None:
        shape = generation.shape
        self.generation, self.blocks = generation, blocks
        self.rows = range(shape.starts[blocks.start], shape.starts[blocks.stop])
        words = self.words(generation, blocks)
        memory = np.empty(words) if buffer is None else buffer[:words]
        self.data: Any = memory
        if shape.width is None:
            memory[-dense.LANES :] = 0
        else:
            offsets, packed = np.split(memory, [len(self.rows) + 1])
            self.data = cells.Cells(offsets.view(np.int64), packed.view(np.uint32), packed.view(np.float32))
            self.data.offsets[0] = 0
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

    def load(self, block: int, scale: Doubles, workspace: Workspace, sums: Sums, room: Block) -> None:
        """Sparse rows pass through `room`."""
        generation = self.generation
        scale = generation.shape.own(scale, block)
        with sums.timing("read_seconds"):
            if generation.shape.width is not None:
                entries = cells.Entries(*workspace.read_block(generation, block, sums, room))
                first_row = generation.shape.starts[block] - self.rows.start
                cells.pack(entries, scale, self.data, first_row, self._first_cells[block - self.blocks.start])
                return
            values = self.part(block)
            if held := workspace.held(generation, block):
                values[:] = held[0]
            else:
                generation.read_dense_into(block, values)
                sums.count("bytes_read", values.nbytes)
            if (scale != 1).any():
                values.reshape(-1, len(scale))[:] *= scale

    def part(self, block: int) -> Any:
        """One block's rows, without a copy."""
        shape = self.generation.shape
        start, stop = (row - self.rows.start for row in shape.starts[block : block + 2])
        if shape.width is None:
            return self.data[start * shape.channels : stop * shape.channels]
        return self.data._replace(offsets=self.data.offsets[start : stop + 1])
