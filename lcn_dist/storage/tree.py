"""The tree of communities: nested partitions of a run's rows."""

from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Any, Literal

import numpy as np

from lcn_dist.kernels.arrays import Indices, Longs
from lcn_dist.storage.block_array import BlockArray
from lcn_dist.storage.group import read_group, write_group
from lcn_dist.storage.location import Location
from lcn_dist.storage.row_array import RowArray, Values, in_chunks

Verdict = Literal["clear", "weak", "none"]


@dataclass(frozen=True)
class ScaleRecord:
    communities: int
    """Parts are numbered from the one with the most edges down. The rest have no edge inside them."""
    evidence: float
    modularity: float


@dataclass(frozen=True, eq=False)
class Tree:
    """Scales are numbered from the coarsest. The parts of the finest are the leaves."""

    leaf: Values
    """Each row's leaf."""
    leaf_sizes: Longs
    """Their numbers of rows. That of the rows without edges may be 0."""
    part: Indices
    """A row for each scale, with each leaf's part."""
    scales: tuple[ScaleRecord, ...]
    default: int
    verdict: Verdict
    """On the default scale."""

    @property
    def communities(self) -> int:
        """Of the default scale, unless they are no more than chance gives."""
        return 0 if self.verdict == "none" else self.scales[self.default].communities

    def nearest_scale(self, communities: int) -> int:
        """By the ratio of the numbers of communities."""
        counts = np.array([max(scale.communities, 1) for scale in self.scales])
        return int(np.argmin(np.abs(np.log(counts / communities))))

    def sizes(self, scale: int) -> Longs:
        """Each community's number of rows."""
        by_part = np.bincount(self.part[scale], self.leaf_sizes)
        return by_part[: self.scales[scale].communities].astype(np.int64)

    def parents(self, scale: int) -> Longs:
        """Each community's number in the next coarser scale, or -1 in the coarsest."""
        parent = np.full(self.part.shape[1], -1)
        if scale > 0:
            parent[self.part[scale]] = self.part[scale - 1]
        return parent[: self.scales[scale].communities]

    def write(self, location: Location, store: Callable[[Values, RowArray], None]) -> None:
        """`store` writes the rows' leaves, which need not pass through this process."""
        leaf = RowArray.new(location / "leaf", "<u4", self.leaf.length)
        store(self.leaf, leaf)

        leaves = self.part.shape[1]
        part = BlockArray(location / "part", "<u4", len(self.scales), leaves)
        for scale, of_leaf in enumerate(self.part):
            part.write(scale, of_leaf)
        part.describe()

        attributes = {
            **leaf.attributes,
            "leaves": leaves,
            "scales": [asdict(scale) for scale in self.scales],
            "default": self.default,
            "verdict": self.verdict,
        }
        write_group(location, attributes)

    @classmethod
    def read(cls, location: Location) -> "Tree":
        stored = read_group(location)
        scales = tuple(ScaleRecord(**scale) for scale in stored["scales"])
        part = BlockArray(location / "part", "<u4", len(scales), stored["leaves"])

        leaf = RowArray.open(location / "leaf", "<u4", stored)
        leaf_sizes = np.zeros(stored["leaves"], np.int64)
        for rows in in_chunks(range(leaf.length)):
            np.add.at(leaf_sizes, leaf.read(rows.start, rows.stop), 1)
        return cls(
            leaf=leaf,
            leaf_sizes=leaf_sizes,
            part=np.stack([part.read(scale, stored["leaves"]) for scale in range(len(scales))]),
            scales=scales,
            default=stored["default"],
            verdict=stored["verdict"],
        )


def describe_scales(location: Location) -> list[dict[str, Any]]:
    """Without reading any array."""
    stored = read_group(location)
    default = None if stored["verdict"] == "none" else stored["default"]
    return [
        {"scale": number, **scale, "default": number == default}
        for number, scale in enumerate(stored["scales"])
    ]
