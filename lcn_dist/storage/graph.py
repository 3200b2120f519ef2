"""The graph store: sorted neighbour lists by block, and the node names. It never changes once complete."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lcn_dist.errors import DamagedStoreError, InputError
from lcn_dist.storage.block_array import BlockArray
from lcn_dist.storage.blocks import offsets_of
from lcn_dist.storage.group import GRAPH_FORMAT, header, read_store, write_group
from lcn_dist.storage.location import Location
from lcn_dist.storage.names import Names

TRUTH_PREFIX = "truth-"
"""Starts the name of the subgroup in which a simulated graph keeps its true p."""


class Neighbours(NamedTuple):
    """Row r of a block is linked to `rows[offsets[r]:offsets[r + 1]]`, in rising order."""

    offsets: NDArray[np.int64]
    rows: NDArray[np.uint32]


@dataclass(frozen=True)
class GraphStore:
    """`starts` holds each block's first row, and then the node count. `lengths` holds each block's number
    of neighbours, in which every edge appears twice. `summary` says where the graph came from."""

    location: Location
    starts: tuple[int, ...]
    lengths: tuple[int, ...]
    has_counts: bool = False
    fingerprint: str = ""
    summary: dict[str, Any] = field(default_factory=dict, compare=False)

    @classmethod
    def open(cls, location: Location) -> "GraphStore":
        stored = read_store(location, GRAPH_FORMAT)
        if not stored["complete"]:
            raise InputError(f"{location} is an unfinished graph. Repeat the command that was writing it.")
        starts, lengths = tuple(stored["block_starts"]), tuple(stored["block_lengths"])
        return cls(location, starts, lengths, stored["has_counts"], stored["fingerprint"], stored["summary"])

    @property
    def nodes(self) -> int:
        return self.starts[-1]

    @property
    def edges(self) -> int:
        return sum(self.lengths) // 2

    @property
    def blocks(self) -> int:
        return len(self.lengths)

    @cached_property
    def names(self) -> Names:
        return Names.open(self.location / "nodes")

    @cached_property
    def arrays(self) -> dict[str, BlockArray]:
        capacities = {"degree": int(np.diff(self.starts).max()), "neighbours": max(self.lengths)}
        if self.has_counts:
            capacities["counts"] = max(self.lengths)
        return {
            name: BlockArray(self.location / name, "<u4", self.blocks, capacity)
            for name, capacity in capacities.items()
        }

    def read_degrees(self, block: int) -> NDArray[np.uint32]:
        return self._read("degree", block, self.starts[block + 1] - self.starts[block])

    def read_neighbours(self, block: int) -> Neighbours:
        offsets = offsets_of(self.read_degrees(block))
        return Neighbours(offsets, self._read("neighbours", block, self.lengths[block]))

    def read_counts(self, block: int) -> NDArray[np.uint32]:
        """One count for each neighbour."""
        return self._read("counts", block, self.lengths[block])

    def _read(self, name: str, block: int, length: int) -> NDArray[np.uint32]:
        try:
            return self.arrays[name].read(block, length)
        except DamagedStoreError as error:
            raise DamagedStoreError(f"{error} Restore the graph from a copy, or import it again.") from None

    def commit(self) -> None:
        """The last write of an import: only now does the folder open as a graph."""
        for array in self.arrays.values():
            array.describe()
        attributes = {
            "complete": True,
            "nodes": self.nodes,
            "edges": self.edges,
            "block_starts": self.starts,
            "block_lengths": self.lengths,
            "has_counts": self.has_counts,
            "fingerprint": self.fingerprint,
            "summary": self.summary,
        }
        write_group(self.location, header(GRAPH_FORMAT) | attributes)


def mark_unfinished(location: Location) -> None:
    """The first write of an import: it lets a repeat of the command recognise the folder as its own."""
    write_group(location, header(GRAPH_FORMAT) | {"complete": False})
