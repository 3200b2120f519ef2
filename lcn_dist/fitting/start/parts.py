"""A start in which each part of a partition is a channel."""

from dataclasses import dataclass, replace
from typing import Any

import scipy.sparse as sp

from lcn_dist.fitting.start.partition.mover import Mover
from lcn_dist.fitting.start.partition.partition import Partition
from lcn_dist.storage.blocks import offsets_of
from lcn_dist.storage.group import Attributes, read_group, write_group
from lcn_dist.storage.location import Location
from lcn_dist.storage.row_array import RowArray, in_chunks


@dataclass(frozen=True)
class PartRows:
    """Each row's part, and its value there. Only the first `channels` parts are channels, and have values."""

    part: RowArray
    value: RowArray
    channels: int

    @classmethod
    def write(cls, location: Location, mover: Mover, partition: Partition, most: int, sides: int) -> None:
        partition = replace(partition, communities=min(partition.communities, most))
        part = RowArray.new(location / "part", "<u4", partition.labels.length)
        stored = cls._described_by(location, part.attributes | {"channels": partition.communities})

        mover.store(partition.labels, stored.part)
        mover.store(partition.member_values(sides), stored.value)
        write_group(location, part.attributes | {"channels": stored.channels})

    @classmethod
    def open(cls, location: Location) -> "PartRows":
        return cls._described_by(location, read_group(location))

    @classmethod
    def _described_by(cls, location: Location, attributes: Attributes) -> "PartRows":
        part = RowArray.open(location / "part", "<u4", attributes)
        return cls(part, RowArray.open(location / "value", "<f4", attributes), attributes["channels"])

    def require_sound(self) -> None:
        for rows in in_chunks(range(self.part.length)):
            self.part.read(rows.start, rows.stop)
            self.value.read(rows.start, rows.stop)

    def rows(self, rows: range, columns: int) -> Any:
        """These rows of the start, as CSR."""
        part = self.part.read(rows.start, rows.stop)
        value = self.value.read(rows.start, rows.stop)
        used = value > 0
        return sp.csr_array((value[used], part[used], offsets_of(used)), (len(rows), columns))
