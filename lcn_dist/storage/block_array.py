"""A Zarr array with one row, and one file, per block.

Blocks differ in length, so each row is a shard that holds only the pieces in use. Zarr writes the
metadata and can read everything. The shards are moved here, because Zarr reads a lost one as zeros,
never syncs, and cannot read into a buffer that the plan has counted.
"""

import io
import threading
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import google_crc32c
import numpy as np
from numpy.typing import NDArray

from lcn_dist.errors import DamagedStoreError
from lcn_dist.storage.group import METADATA
from lcn_dist.storage.location import Location
from lcn_dist.storage.remote import Bytes

_ABSENT = 2**64 - 1
_CHECKSUM_BYTES = 4
_LARGEST_PIECE = 2**16


class _Spare(threading.local):
    """Room for a piece of which only a part is wanted. Fresh pages would cost more than reading it."""

    def __init__(self) -> None:
        self.piece = np.empty(8 * _LARGEST_PIECE, np.uint8)


_spare = _Spare()


def _checksum(data: NDArray[np.uint8]) -> bytes:
    return int(google_crc32c.value(data)).to_bytes(_CHECKSUM_BYTES, "little")


@dataclass(frozen=True)
class BlockArray:
    """`capacity` is an upper bound on the length of any block."""

    location: Location
    dtype: str
    blocks: int
    capacity: int

    @property
    def _piece(self) -> int:
        """Small beside the capacity, since the last piece is padded, but each costs a few system calls."""
        wanted = max(self.capacity // 32, min(self.capacity // 4, 2**13))
        return min(max(1 << wanted.bit_length(), 256), _LARGEST_PIECE)

    @property
    def _pieces(self) -> int:
        return max(-(-self.capacity // self._piece), 1)

    def file(self, block: int) -> Location:
        return self.location / f"c.{block}.0"

    def describe(self, *, sync: bool = True) -> None:
        """Write the metadata that plain Zarr needs. Call it after the blocks are written."""
        metadata = _metadata(self.dtype, self.blocks, self._piece, self._pieces)
        (self.location / METADATA).write([metadata], sync=sync)
        if sync:
            self.location.sync_folder()

    def write(self, block: int, values: NDArray[Any], *, sync: bool = True) -> int:
        """Returns the bytes of data written."""
        if values.size > self.capacity:
            raise ValueError(f"{values.size} values exceed the capacity {self.capacity} of {self.location}")
        data = np.ascontiguousarray(values, self.dtype).reshape(-1).view(np.uint8)
        self.file(block).write(self._encode(data), sync=sync)
        return data.size

    def _encode(self, data: NDArray[np.uint8]) -> Iterator[Bytes]:
        size = self._piece * np.dtype(self.dtype).itemsize
        index = np.full((self._pieces, 2), _ABSENT, "<u8")
        for number, start in enumerate(range(0, data.size, size)):
            piece = data[start : start + size]
            if piece.size < size:
                piece = np.concatenate([piece, np.zeros(size - piece.size, np.uint8)])
            index[number] = number * (size + _CHECKSUM_BYTES), size + _CHECKSUM_BYTES
            yield piece.data
            yield _checksum(piece)
        yield index.tobytes()
        yield _checksum(index.reshape(-1).view(np.uint8))

    def read(self, block: int, length: int, *, start: int = 0) -> NDArray[Any]:
        """`length` values of a block, from its value number `start`."""
        return self.read_into(block, np.empty(length, self.dtype), start=start)

    def read_into(self, block: int, out: NDArray[Any], *, start: int = 0) -> NDArray[Any]:
        """Fill a contiguous one-dimensional array of this array's dtype."""
        try:
            with self.file(block).open() as file:
                if self._decode(file, out.view(np.uint8), start * out.itemsize):
                    return out
            problem = "is truncated or fails its checksum"
        except FileNotFoundError:
            problem = "is missing"
        raise DamagedStoreError(f"The chunk {self.file(block)} {problem}.")

    def _decode(self, file: io.RawIOBase | io.BytesIO, out: NDArray[np.uint8], start: int) -> bool:
        def read_checked(position: int, into: NDArray[np.uint8]) -> bool:
            file.seek(position)
            return file.readinto(into.data) == into.size and file.read(_CHECKSUM_BYTES) == _checksum(into)

        index = np.empty(self._pieces * 16, np.uint8)
        index_position = file.seek(0, io.SEEK_END) - index.size - _CHECKSUM_BYTES
        if index_position < 0 or not read_checked(index_position, index):
            return False
        positions = index.view("<u8")[::2].tolist()
        size = self._piece * np.dtype(self.dtype).itemsize
        done = 0
        while done < out.size:
            number, skip = divmod(start + done, size)
            wanted = out[done : done + size - skip]
            piece = wanted if wanted.size == size else _spare.piece[:size]
            if number >= len(positions) or positions[number] == _ABSENT:
                return False
            if not read_checked(positions[number], piece):
                return False
            if piece is not wanted:
                wanted[:] = piece[skip : skip + wanted.size]
            done += wanted.size
        return True


@lru_cache(maxsize=64)
def _metadata(dtype: str, blocks: int, piece: int, pieces: int) -> bytes:
    import zarr
    from zarr.codecs import Crc32cCodec
    from zarr.storage import MemoryStore

    files: dict[str, Any] = {}
    zarr.create_array(
        MemoryStore(files),
        shape=(blocks, piece * pieces),
        shards=(1, piece * pieces),
        chunks=(1, piece),
        dtype=dtype,
        compressors=[Crc32cCodec()],
        chunk_key_encoding={"name": "default", "separator": "."},
        fill_value=0,
    )
    return bytes(files[METADATA].to_bytes())
