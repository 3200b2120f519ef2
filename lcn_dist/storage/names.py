"""Node names, in row order, which is also their sorted order. All are integers or all are text."""

import re
from bisect import bisect_right
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lcn_dist.errors import InputError
from lcn_dist.storage.block_array import BlockArray
from lcn_dist.storage.blocks import by_block, offsets_of
from lcn_dist.storage.group import read_group, write_group
from lcn_dist.storage.location import Location

_PLAIN_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,18}")


@dataclass(frozen=True)
class Names:
    """`text_capacity` bounds a block's UTF-8 bytes, and is None for integer names.

    `firsts` holds each block's first name, so that a look-up reads only the blocks that it needs.
    """

    location: Location
    starts: tuple[int, ...]
    text_capacity: int | None
    firsts: tuple[Any, ...] = ()

    @classmethod
    def open(cls, location: Location) -> "Names":
        stored = read_group(location)
        return cls(location, tuple(stored["block_starts"]), stored["text_capacity"], tuple(stored["firsts"]))

    def __len__(self) -> int:
        return self.starts[-1]

    @property
    def is_text(self) -> bool:
        return self.text_capacity is not None

    @property
    def blocks(self) -> int:
        return len(self.starts) - 1

    def arrays(self) -> list[BlockArray]:
        """`id`, or `length` and `utf8`."""
        rows = int(np.diff(self.starts).max())
        if self.text_capacity is None:
            return [BlockArray(self.location / "id", "<i8", self.blocks, rows)]
        return [
            BlockArray(self.location / "length", "<u4", self.blocks, rows),
            BlockArray(self.location / "utf8", "u1", self.blocks, self.text_capacity),
        ]

    def write_block(self, block: int, *values: NDArray[Any]) -> None:
        """One array of values for each of `arrays`."""
        for array, part in zip(self.arrays(), values, strict=True):
            array.write(block, part)

    def commit(self) -> None:
        for array in self.arrays():
            array.describe()
        attributes = {"block_starts": self.starts, "text_capacity": self.text_capacity, "firsts": self.firsts}
        write_group(self.location, attributes)

    def read(self, block: int) -> NDArray[Any]:
        """A block's names, as int64 or as str objects."""
        first, *rest = self.arrays()
        values = first.read(block, self.starts[block + 1] - self.starts[block])
        if not rest:
            return values
        offsets = offsets_of(values)
        text = rest[0].read(block, int(offsets[-1])).tobytes()
        return np.array([text[start:end].decode() for start, end in pairwise(offsets.tolist())], object)

    def read_all(self) -> NDArray[Any]:
        return np.concatenate([self.read(block) for block in range(self.blocks)])

    def find(self, names: Any) -> NDArray[np.int64]:
        """The row of each name, or -1. The integer 7 and the text "7" are the same name; "007" is not."""
        wanted, possible = self._as_stored(as_name_array(names))
        rows = np.full(len(wanted), -1, np.int64)
        if self.is_text:
            blocks = np.array([bisect_right(self.firsts, name) - 1 for name in wanted], np.int64)
        else:
            blocks = np.searchsorted(np.array(self.firsts, np.int64), wanted, side="right") - 1
        for block, where in by_block(range(self.blocks + 1), np.where(possible, blocks, -1)):
            stored = self.read(block)
            position = np.minimum(np.searchsorted(stored, wanted[where]), len(stored) - 1)
            rows[where] = np.where(stored[position] == wanted[where], self.starts[block] + position, -1)
        return rows

    def rows_of(self, names: Any, owner: str = "the model") -> NDArray[np.int64]:
        """Like `find`, but an unknown name is an error."""
        names = as_name_array(names)
        rows = self.find(names)
        if len(missing := np.flatnonzero(rows < 0)):
            others = f", nor are {len(missing) - 1:,} more of those given" if len(missing) > 1 else ""
            raise InputError(
                f"The node {names[missing[:1]].tolist()[0]!r} is not in {owner}{others}. "
                "Spell each node as it is in the graph."
            )
        return rows

    def _as_stored(self, names: NDArray[Any]) -> tuple[NDArray[Any], NDArray[np.bool_]]:
        """The names in this store's type, and which of them that type can hold."""
        possible = np.ones(len(names), np.bool_)
        if not self.is_text and names.dtype.kind == "i":
            return names.astype(np.int64), possible
        texts = [name_as_text(name) for name in names.tolist()]
        if self.is_text:
            return np.array(texts, object), possible
        possible[:] = [bool(_PLAIN_INTEGER.fullmatch(t)) and -(2**63) <= int(t) < 2**63 for t in texts]
        return np.array(
            [int(t) if ok else 0 for t, ok in zip(texts, possible, strict=True)], np.int64
        ), possible


def as_name_array(names: Any) -> NDArray[Any]:
    if hasattr(names, "__array__"):
        array = np.atleast_1d(np.asarray(names))
    else:  # Objects, because NumPy would round a large integer that stands beside a float.
        array = np.array([names] if isinstance(names, str | int) else list(names), object)
    if array.ndim != 1:
        raise InputError(
            f"Expected a flat list of nodes, found shape {array.shape}. Pass one name per entry."
        )
    return array


def name_as_text(name: Any) -> str:
    if isinstance(name, float | np.floating) and float(name).is_integer() and abs(float(name)) < 2**53:
        return str(int(name))
    return str(name)
