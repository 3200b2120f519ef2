"""An all-to-all exchange through the store, in which each sender writes one file for each receiver.

A shuffle file is a sequence of arrays of 32-bit words, and it says how long they are. So a receiver needs to
know only who sent to it, and neither side has to hold more than one array at a time.

Senders must know their receivers beforehand. Where these can be chosen only once the data has been seen, the
job is an external sort, as in `ingest.pipeline.sorting`.
"""

import io
import struct
import uuid
from collections.abc import Generator, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import google_crc32c
import numpy as np
from numpy.typing import NDArray

from lcn_dist.errors import DamagedStoreError
from lcn_dist.kernels.arrays import Indices
from lcn_dist.storage.location import Location
from lcn_dist.storage.remote import Bytes

MOST_SENDERS = 32
"""The most workers that a shuffle should be spread over. Its files grow with the square of their number."""

_HEADER = struct.Struct("<qqI")
"""Before each array: its length, the length's complement, and the array's checksum. The complement shows a
damaged length before any memory is set aside for it."""
_END = -1
"""The length in the last header. Without it, a file that was cut between two arrays would seem whole."""


@dataclass(frozen=True)
class Shuffle:
    """Senders and receivers are named by any numbers, such as those of their first blocks."""

    folder: Location

    def send(self, sender: int, receiver: int, arrays: Iterable[Indices]) -> None:
        """Once for each pair, even with nothing to send. A task that runs twice replaces its own file."""
        self._file(sender, receiver).write(_framed(arrays))

    def receive(self, sender: int, receiver: int) -> Generator[Indices, None, None]:
        """The arrays that were sent, flattened and in the same order."""
        try:
            with self._file(sender, receiver).open() as file:
                yield from _unframed(file)
        except (FileNotFoundError, _BadFrame):
            raise self.damaged(sender, receiver) from None

    def damaged(self, sender: int, receiver: int) -> DamagedStoreError:
        return DamagedStoreError(
            f"The file {self._file(sender, receiver)} is missing or fails its checksum. "
            "Repeat the command to write it again."
        )

    def _file(self, sender: int, receiver: int) -> Location:
        return self.folder / f"{sender}/{receiver}"


@contextmanager
def open_shuffle(scratch: Location) -> Iterator[Shuffle]:
    """Its files are in a new folder within `scratch`, which is deleted at the end."""
    folder = scratch / f"shuffle-{uuid.uuid4().hex[:12]}"
    try:
        yield Shuffle(folder)
    finally:
        folder.remove()


class _BadFrame(Exception):
    pass


def _framed(arrays: Iterable[Indices]) -> Iterator[Bytes]:
    for array in arrays:
        words = np.ascontiguousarray(array.astype("<u4", casting="equiv", copy=False)).reshape(-1)
        data = words.view(np.uint8)
        yield _HEADER.pack(len(words), ~len(words), google_crc32c.value(data))
        yield data.data
    yield _HEADER.pack(_END, ~_END, 0)


def _unframed(file: io.RawIOBase | io.BytesIO) -> Iterator[Indices]:
    while True:
        header = _read_exactly(file, _HEADER.size)
        length, complement, checksum = _HEADER.unpack(header.data)
        if length != ~complement:
            raise _BadFrame
        if length == _END:
            return

        data = _read_exactly(file, 4 * length)
        if google_crc32c.value(data) != checksum:
            raise _BadFrame
        yield data.view("<u4")


def _read_exactly(file: io.RawIOBase | io.BytesIO, size: int) -> NDArray[np.uint8]:
    data = np.empty(size, np.uint8)
    filled = 0
    while filled < size:  # One call reads at most 2 GiB.
        count = file.readinto(data[filled:].data)
        if not count:
            raise _BadFrame
        filled += count
    return data
