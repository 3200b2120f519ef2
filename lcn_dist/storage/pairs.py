"""Pairs of rows that belong to a run and not to its graph."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lcn_dist.storage.block_array import BlockArray
from lcn_dist.storage.graph import Neighbours
from lcn_dist.storage.group import read_group, write_group
from lcn_dist.storage.location import Location

Keys = NDArray[np.uint64]
_HALF = np.uint64(32)


def pair_keys(first: NDArray[np.integer], second: NDArray[np.integer]) -> Keys:
    """One integer for each pair of rows, which sorts by the first and then by the second."""
    return np.asarray(first.astype(np.uint64) << _HALF | second.astype(np.uint64))


def undirected_keys(pairs: NDArray[np.integer]) -> Keys:
    return pair_keys(pairs.min(axis=1), pairs.max(axis=1))


def key_pairs(keys: Keys) -> NDArray[np.uint32]:
    return np.column_stack([(keys >> _HALF).astype(np.uint32), keys.astype(np.uint32)])


@dataclass(frozen=True)
class PairLists:
    """Undirected pairs, stored by block as sorted keys, in both directions. Empty blocks have no file."""

    location: Location
    starts: tuple[int, ...]
    lengths: tuple[int, ...]

    @classmethod
    def create(cls, location: Location, starts: tuple[int, ...], keys: Keys) -> "PairLists":
        pairs = key_pairs(keys)
        both = np.unique(np.concatenate([keys, pair_keys(pairs[:, 1], pairs[:, 0])]))
        cuts = np.searchsorted(both, np.array(starts, np.uint64) << _HALF)
        lists = cls(location, starts, tuple(np.diff(cuts).tolist()))
        for block in np.flatnonzero(lists.lengths).tolist():
            lists._array.write(block, both[cuts[block] : cuts[block + 1]])
        lists._array.describe()
        write_group(location, {"block_starts": starts, "block_lengths": lists.lengths})
        return lists

    @classmethod
    def open(cls, location: Location) -> "PairLists":
        stored = read_group(location)
        return cls(location, tuple(stored["block_starts"]), tuple(stored["block_lengths"]))

    @property
    def _array(self) -> BlockArray:
        return BlockArray(self.location / "key", "<u8", len(self.lengths), max(self.lengths))

    def __len__(self) -> int:
        return sum(self.lengths) // 2

    def read_keys(self, block: int) -> Keys:
        return self._array.read(block, self.lengths[block]) if self.lengths[block] else np.empty(0, np.uint64)

    def read(self, block: int) -> Neighbours:
        keys, (first, stop) = self.read_keys(block), self.starts[block : block + 2]
        if not len(keys):
            return Neighbours(np.zeros(stop - first + 1, np.int64), keys.astype(np.uint32))
        firsts = np.arange(first, stop + 1, dtype=np.uint64) << _HALF
        return Neighbours(np.searchsorted(keys, firsts), keys.astype(np.uint32))

    def read_all(self) -> NDArray[np.uint32]:
        """Each pair once, as an M x 2 array."""
        pairs = key_pairs(np.concatenate([self.read_keys(block) for block in range(len(self.lengths))]))
        return pairs[pairs[:, 0] < pairs[:, 1]]
