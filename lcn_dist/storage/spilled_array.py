"""An array on its way from one task to others: inside the message if it is small, and otherwise in a file."""

import uuid
from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from lcn_dist.storage.block_array import BlockArray
from lcn_dist.storage.location import Location

_INLINE_BYTES = 2**13


@dataclass(frozen=True, eq=False)
class SpilledArray:
    length: int
    content: NDArray[Any] | BlockArray

    @classmethod
    def of(cls, values: NDArray[Any], folder: Location | None, *, copy: bool = False) -> "SpilledArray":
        """Without a folder it stays in memory, as a `copy` or not. Whoever owns the folder deletes it."""
        values = values.ravel()
        if folder is None or values.nbytes <= _INLINE_BYTES:
            return cls(len(values), values.copy() if copy else values)

        file = BlockArray(folder / uuid.uuid4().hex, values.dtype.str, 1, len(values))
        file.write(0, values, sync=False)
        return cls(len(values), file)

    def read(self, start: int = 0, stop: int | None = None) -> NDArray[Any]:
        if stop is None:
            stop = self.length
        if isinstance(self.content, BlockArray):
            return self.content.read(0, stop - start, start=start)
        return self.content[start:stop]
