"""The graph store: sorted neighbour lists by block, and the node names. It never changes once complete."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lcn_dist.errors import DamagedStoreError, InputError
from lcn_dist.storage.block_array import BlockArray
from lcn_dist.storage.blocks import offsets_of, side_rows
from lcn_dist.storage.group import GRAPH_FORMAT, header, read_store, write_group
from lcn_dist.storage.location import Location
from lcn_dist.storage.names import Names

TRUTH_PREFIX = "truth-"
"""Starts the name of the subgroup in which a simulated graph keeps its true p."""

GraphKind = Literal["undirected", "directed", "two_mode"]


class Neighbours(NamedTuple):
    """Row r of a block is linked to `rows[offsets[r]:offsets[r + 1]]`, in rising order."""

    offsets: NDArray[np.int64]
    rows: NDArray[np.uint32]


@dataclass(frozen=True)
class GraphStore:
    """`starts` holds each block's first row, and then the number of rows. `lengths` holds each block's number
    of neighbours, in which every edge appears twice. `summary` says where the graph came from.

    A directed or two-mode graph has two sides, and every edge joins them. The second side starts at the row
    `second_side`, which also starts a block. Each node of a directed graph has a row on both: row i sends,
    and row `second_side + i` receives.
    """

    location: Location
    starts: tuple[int, ...]
    lengths: tuple[int, ...]
    has_counts: bool = False
    fingerprint: str = ""
    summary: dict[str, Any] = field(default_factory=dict, compare=False)
    kind: GraphKind = "undirected"
    second_side: int | None = None

    @classmethod
    def open(cls, location: Location) -> "GraphStore":
        stored = read_store(location, GRAPH_FORMAT)
        if not stored["complete"]:
            raise InputError(f"{location} is an unfinished graph. Repeat the command that was writing it.")
        starts, lengths = tuple(stored["block_starts"]), tuple(stored["block_lengths"])
        contents = stored["has_counts"], stored["fingerprint"], stored["summary"]
        kind, second_side = stored.get("graph_kind", "undirected"), stored.get("second_side")
        return cls(location, starts, lengths, *contents, kind, second_side)

    @property
    def nodes(self) -> int:
        """The number of rows, in which a directed graph's nodes count twice. `sizes` has the user's count."""
        return self.starts[-1]

    @property
    def sides(self) -> tuple[range, ...]:
        """The rows of each side. An undirected graph has one."""
        return side_rows(self.nodes, self.second_side)

    @property
    def sizes(self) -> dict[str, Any]:
        return sizes_of(self.kind, [len(side) for side in self.sides], self.edges)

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
            "nodes": self.sizes["nodes"],
            "edges": self.edges,
            "block_starts": self.starts,
            "block_lengths": self.lengths,
            "has_counts": self.has_counts,
            "fingerprint": self.fingerprint,
            "summary": self.summary,
        }
        version = 1
        if self.kind != "undirected":
            attributes |= {"graph_kind": self.kind, "second_side": self.second_side}
            version = 2
        write_group(self.location, header(GRAPH_FORMAT, version) | attributes)


def sizes_of(kind: GraphKind, rows: Sequence[int], edges: int) -> dict[str, Any]:
    """The kind, nodes and edges as a summary gives them, from each side's number of rows."""
    sides = {"side_nodes": list(rows)} if kind == "two_mode" else {}
    return {"graph_kind": kind, "nodes": sum(rows) if sides else rows[0], **sides, "edges": edges}


def mark_unfinished(location: Location) -> None:
    """The first write of an import: it lets a repeat of the command recognise the folder as its own."""
    write_group(location, header(GRAPH_FORMAT) | {"complete": False})
