"""A run's ranker: the weights of its network, and a table of what it knows of each community."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lcn_dist.storage.block_array import BlockArray
from lcn_dist.storage.group import Attributes, read_group, write_group
from lcn_dist.storage.location import Location

_BLOCK_CHANNELS = 4096
_SCALING_ROWS = 5


class Communities(NamedTuple):
    """A row for each of some channels."""

    leaders: NDArray[np.uint32]
    """By side and then by channel: rows of the graph, the best first, padded with 2^32 - 1."""
    near: NDArray[np.uint32]
    """The channel itself, and those that its leaders also use."""
    nearness: NDArray[np.float32]
    """The weight of each of those, and 0 where there are no more."""


@dataclass(frozen=True)
class CommunityTable:
    location: Location
    channels: int
    sides: int
    leaders: int
    near: int
    """These two are the lengths of a row."""

    @property
    def starts(self) -> tuple[int, ...]:
        return (*range(0, self.channels, _BLOCK_CHANNELS), self.channels)

    @property
    def blocks(self) -> int:
        return len(self.starts) - 1

    def _arrays(self) -> list[BlockArray]:
        rows = min(self.channels, _BLOCK_CHANNELS)
        return [
            BlockArray(self.location / "leaders", "<u4", self.blocks, self.sides * rows * self.leaders),
            BlockArray(self.location / "near", "<u4", self.blocks, rows * self.near),
            BlockArray(self.location / "nearness", "<f4", self.blocks, rows * self.near),
        ]

    def write(self, block: int, communities: Communities) -> None:
        for array, values in zip(self._arrays(), communities, strict=True):
            array.write(block, values)

    def read(self, block: int) -> Communities:
        rows = self.starts[block + 1] - self.starts[block]
        leaders, near, nearness = self._arrays()
        return Communities(
            leaders.read(block, self.sides * rows * self.leaders).reshape(self.sides, rows, self.leaders),
            near.read(block, rows * self.near).reshape(rows, self.near),
            nearness.read(block, rows * self.near).reshape(rows, self.near),
        )

    def commit(self) -> None:
        for array in self._arrays():
            array.describe()
        sizes = {"channels": self.channels, "sides": self.sides, "leaders": self.leaders, "near": self.near}
        write_group(self.location, sizes)

    @classmethod
    def open(cls, location: Location) -> "CommunityTable":
        return cls(location, **read_group(location))


@dataclass(frozen=True, eq=False)
class RankerStore:
    """The network is a few kilobytes, and is read when the store is opened."""

    weights: NDArray[np.float32]
    scaling: NDArray[np.float32]
    """Five rows, with a column for each input."""
    communities: CommunityTable
    training: Attributes
    """The numbers of examples that it was trained on."""

    @staticmethod
    def communities_in(location: Location) -> Location:
        return location / "communities"

    def commit(self, location: Location) -> None:
        """The table of communities is there already."""
        write_network(location, self.weights, self.scaling, self.training)

    @classmethod
    def open(cls, location: Location) -> "RankerStore":
        weights, scaling, training = read_network(location)
        return cls(weights, scaling, CommunityTable.open(cls.communities_in(location)), training)


def write_network(
    location: Location, weights: NDArray[np.float32], scaling: NDArray[np.float32], training: Attributes
) -> None:
    for name, values in (("weights", weights), ("scaling", scaling)):
        array = BlockArray(location / name, "<f4", 1, values.size)
        array.write(0, values)
        array.describe()
    write_group(location, {"weights": len(weights), "inputs": scaling.shape[1], "training": training})


def read_network(location: Location) -> tuple[NDArray[np.float32], NDArray[np.float32], Attributes]:
    stored = read_group(location)

    def read(name: str, size: int) -> NDArray[np.float32]:
        return BlockArray(location / name, "<f4", 1, size).read(0, size)

    scaling = read("scaling", _SCALING_ROWS * stored["inputs"]).reshape(_SCALING_ROWS, -1)
    return read("weights", stored["weights"]), scaling, stored["training"]
