"""Arrays with a value for each row, which no process has to hold whole."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from lcn_dist.storage.block_array import BlockArray
from lcn_dist.storage.blocks import by_block
from lcn_dist.storage.location import Location
from lcn_dist.storage.spilled_array import SpilledArray

CHUNK_ROWS = 2**18


class Values(Protocol):
    """Small enough to travel in a task."""

    @property
    def length(self) -> int: ...

    def read(self, start: int = 0, stop: int | None = None) -> NDArray[Any]:
        """The result may be shared, and must not be changed."""


def in_chunks(rows: range) -> Iterator[range]:
    return (rows[start : start + CHUNK_ROWS] for start in range(0, len(rows), CHUNK_ROWS))


@dataclass(frozen=True)
class RowArray:
    """In the store, with a file for each chunk of rows."""

    location: Location
    dtype: str
    length: int
    chunk_rows: int

    @classmethod
    def new(cls, location: Location, dtype: str, length: int) -> "RowArray":
        return cls(location, dtype, length, min(length, CHUNK_ROWS))

    @classmethod
    def open(cls, location: Location, dtype: str, attributes: dict[str, Any]) -> "RowArray":
        """Given its group's attributes. Without `chunk_rows`, it is one chunk."""
        return cls(location, dtype, attributes["rows"], attributes.get("chunk_rows", attributes["rows"]))

    @property
    def attributes(self) -> dict[str, Any]:
        return {"rows": self.length, "chunk_rows": self.chunk_rows}

    @property
    def starts(self) -> tuple[int, ...]:
        """Of the chunks, and then the end."""
        return *range(0, self.length, self.chunk_rows), self.length

    @property
    def _array(self) -> BlockArray:
        return BlockArray(self.location, self.dtype, -(-self.length // self.chunk_rows), self.chunk_rows)

    def write(self, start: int, values: NDArray[Any]) -> None:
        """Whole chunks."""
        for first in range(0, len(values), self.chunk_rows):
            self._array.write((start + first) // self.chunk_rows, values[first : first + self.chunk_rows])

    def describe(self) -> None:
        self._array.describe()

    def read(self, start: int = 0, stop: int | None = None) -> NDArray[Any]:
        def read_chunk(chunk: int, first: int, beyond: int) -> NDArray[Any]:
            return self._array.read(chunk, beyond - first, start=first)

        return _read_across(self.starts, read_chunk, start, stop)

    def take(self, rows: NDArray[Any]) -> NDArray[Any]:
        """The values of any rows, in the same shape."""
        starts = self.starts
        values = np.empty(rows.size, self.dtype)
        for chunk, where in by_block(starts, rows.ravel()):
            values[where] = self.read(*starts[chunk : chunk + 2])[rows.ravel()[where] - starts[chunk]]
        return values.reshape(rows.shape)


@dataclass(frozen=True, eq=False)
class Pieces:
    """What several tasks have left, end to end."""

    pieces: Sequence[SpilledArray]

    @property
    def length(self) -> int:
        return sum(piece.length for piece in self.pieces)

    def read(self, start: int = 0, stop: int | None = None) -> NDArray[Any]:
        starts = list(accumulate((piece.length for piece in self.pieces), initial=0))
        return _read_across(starts, lambda number, *span: self.pieces[number].read(*span), start, stop)


def _read_across(
    starts: Sequence[int], read: Callable[[int, int, int], NDArray[Any]], start: int, stop: int | None
) -> NDArray[Any]:
    """`read` is given a piece's number, and a start and a stop within it."""
    stop = starts[-1] if stop is None else stop
    out = None
    for number in range(max(int(np.searchsorted(starts, start, "right")) - 1, 0), len(starts) - 1):
        first = max(start, starts[number])
        beyond = min(stop, starts[number + 1])
        if first >= stop:
            break

        values = read(number, first - starts[number], beyond - starts[number])
        if len(values) == stop - start:
            return values
        if out is None:
            out = np.empty(stop - start, values.dtype)
        out[first - start : beyond - start] = values
    return read(0, 0, 0) if out is None else out
