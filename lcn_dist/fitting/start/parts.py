"""A start in which each part of a partition is a channel."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from lcn_dist import tuning
from lcn_dist.fitting.start.partition.search import Partition
from lcn_dist.kernels.arrays import Indices
from lcn_dist.storage.block_array import BlockArray
from lcn_dist.storage.blocks import offsets_of
from lcn_dist.storage.group import read_group, write_group
from lcn_dist.storage.location import Location


def member_values(partition: Partition, sides: int) -> NDArray[np.float32]:
    """The p at which a member expects as many edges within its community as it has. It is 0 outside them."""
    parts = partition.labels
    value = np.where(parts < partition.communities, partition.inside, 0).astype(np.float32)
    ends_on_a_side = np.bincount(parts, value) / sides
    roots = np.sqrt(np.maximum(ends_on_a_side, 1)).astype(np.float32)
    np.minimum(value / roots[parts], tuning.LARGEST_START, out=value)
    return value


@dataclass(frozen=True)
class PartRows:
    """Each row's part, and its value there. Only the first `channels` parts are channels, and have values."""

    location: Location
    row_count: int
    channels: int

    @classmethod
    def write(
        cls, location: Location, partition: Partition, most: int, sides: tuple[range, ...]
    ) -> "PartRows":
        parts = partition.labels
        stored = cls(location, len(parts), min(partition.communities, most))
        value = member_values(partition._replace(communities=stored.channels), len(sides))

        for array, values in ((stored._part, parts), (stored._value, value)):
            array.write(0, values)
            array.describe()
        write_group(location, {"rows": stored.row_count, "channels": stored.channels})
        return stored

    @classmethod
    def open(cls, location: Location) -> "PartRows":
        stored = read_group(location)
        return cls(location, stored["rows"], stored["channels"])

    @property
    def _part(self) -> BlockArray:
        return BlockArray(self.location / "part", "<u4", 1, self.row_count)

    @property
    def _value(self) -> BlockArray:
        return BlockArray(self.location / "value", "<f4", 1, self.row_count)

    def read_parts(self) -> Indices:
        return self._part.read(0, self.row_count)

    def require_sound(self) -> None:
        for array in (self._part, self._value):
            array.read(0, self.row_count)

    def rows(self, rows: range, columns: int) -> Any:
        """These rows of the start, as CSR."""
        part = self._part.read(0, len(rows), start=rows.start)
        value = self._value.read(0, len(rows), start=rows.start)
        used = value > 0
        return sp.csr_array((value[used], part[used], offsets_of(used)), (len(rows), columns))
