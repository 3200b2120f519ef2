"""A generation: one version of p, written once, block by block, and never changed."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lcn_dist.errors import DamagedStoreError
from lcn_dist.storage.block_array import BlockArray
from lcn_dist.storage.group import METADATA, Attributes, read_group, write_group
from lcn_dist.storage.location import Location

Block = tuple[NDArray[Any], ...]
"""One array for each of `Generation.arrays`."""


@dataclass(frozen=True)
class Shape:
    """`width` bounds the entries of a sparse row, and is None for dense rows.

    If the graph has two sides, each has its own scales and sizes, and the first side's come first.
    """

    starts: tuple[int, ...]
    channels: int
    width: int | None
    second_side: int | None = None

    @property
    def sides(self) -> int:
        return 1 if self.second_side is None else 2

    def side_of(self, block: int) -> int:
        return int(self.second_side is not None and self.starts[block] >= self.second_side)

    def own(self, by_column: NDArray[Any], block: int) -> NDArray[Any]:
        """The part of some scales, sizes or sums that is for this block's side."""
        return by_column.reshape(self.sides, -1)[self.side_of(block)]  # type: ignore[no-any-return]

    def facing(self, by_column: NDArray[Any], block: int) -> NDArray[Any]:
        """The part for the side that this block's edges lead to."""
        return by_column.reshape(self.sides, -1)[-1 - self.side_of(block)]  # type: ignore[no-any-return]

    @property
    def blocks(self) -> int:
        return len(self.starts) - 1

    @property
    def columns(self) -> int:
        """Sparse rows have the background as one more column."""
        return self.channels + (self.width is not None)

    def rows(self, block: int) -> int:
        return self.starts[block + 1] - self.starts[block]


@dataclass(frozen=True)
class Generation:
    """`entries` counts each block's non-zeros; it is empty while the blocks are still being written.

    p is the stored value times its column's `scale`, clipped at `ceiling`.
    """

    location: Location
    shape: Shape
    ceiling: float | None
    entries: tuple[int, ...] = ()

    @classmethod
    def open(cls, location: Location) -> tuple["Generation", Attributes]:
        """The generation, and whatever was committed with it."""
        stored = read_group(location)
        shape = stored.pop("shape")
        shape = Shape(tuple(shape["starts"]), shape["channels"], shape["width"], shape.get("second_side"))
        return cls(location, shape, stored.pop("ceiling"), tuple(stored.pop("entries"))), stored

    @cached_property
    def arrays(self) -> list[BlockArray]:
        rows, width = int(np.diff(self.shape.starts).max()), self.shape.width
        if width is None:
            layout = [("value", "<f8", rows * self.shape.channels)]
        else:
            layout = [
                ("length", "<u4", rows),
                ("channel", "<u4", rows * width),
                ("value", "<f4", rows * width),
                ("background", "<f4", rows),
            ]
        return [
            BlockArray(self.location / name, dtype, self.shape.blocks, most) for name, dtype, most in layout
        ]

    @property
    def _columns(self) -> BlockArray:
        return BlockArray(self.location / "columns", "<f8", 1, 2 * self.shape.sides * self.shape.columns)

    def write_block(self, block: int, values: Block, *, sync: bool) -> int:
        return sum(
            array.write(block, part, sync=sync) for array, part in zip(self.arrays, values, strict=True)
        )

    def read_block(self, block: int, room: Block | None = None) -> Block:
        """With `room`, the result is the start of each of its arrays."""
        rows, entries = self.shape.rows(block), self.entries[block]
        lengths = [rows * self.shape.channels] if self.shape.width is None else [rows, entries, entries, rows]
        room = room or tuple(np.empty(n, array.dtype) for array, n in zip(self.arrays, lengths, strict=True))
        with self._noticing_deletion():
            return tuple(
                array.read_into(block, part[:length])
                for array, part, length in zip(self.arrays, room, lengths, strict=True)
            )

    def write_columns(
        self, scale: NDArray[np.float64], sizes: NDArray[np.float64], *, sync: bool, single: bool = False
    ) -> None:
        """`single` precision is only for a generation that is not committed, and its reader must be told."""
        array = replace(self._columns, dtype="<f4") if single else self._columns
        array.write(0, np.concatenate([scale, sizes]), sync=sync)

    def read_columns(self, *, single: bool = False) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Each column's scale, and its sum once scaled."""
        array = replace(self._columns, dtype="<f4") if single else self._columns
        with self._noticing_deletion():
            scale, sizes = np.split(array.read(0, array.capacity).astype(np.float64, copy=False), 2)
        return scale, sizes

    def commit(self, attributes: Attributes) -> None:
        for array in (*self.arrays, self._columns):
            array.describe()
        described = {"shape": asdict(self.shape), "ceiling": self.ceiling, "entries": self.entries}
        write_group(self.location, described | attributes)

    @contextmanager
    def _noticing_deletion(self) -> Iterator[None]:
        try:
            yield
        except DamagedStoreError as error:
            if (self.location / METADATA).exists():
                raise DamagedStoreError(f"{error} `lcn resume` goes back to an earlier checkpoint.") from None
            raise DamagedStoreError(
                f"{error} A fit that has moved on deletes its old checkpoints: load the run again."
            ) from None
