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

_SAMPLED_EDGES = 2**19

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
    weight_scale: float | None = None
    """What a stored weight must be multiplied by. None if the graph has no weights."""
    has_times: bool = False
    seen_lengths: tuple[int, ...] = ()
    """As `lengths`, for the seen pairs: those that were listed with too low a weight. Empty if none were."""

    @classmethod
    def open(cls, location: Location) -> "GraphStore":
        stored = read_store(location, GRAPH_FORMAT)
        if not stored["complete"]:
            raise InputError(f"{location} is an unfinished graph. Repeat the command that was writing it.")
        starts, lengths = tuple(stored["block_starts"]), tuple(stored["block_lengths"])
        contents = stored["has_counts"], stored["fingerprint"], stored["summary"]
        kind, second_side = stored.get("graph_kind", "undirected"), stored.get("second_side")
        measures = stored.get("weight_scale"), stored.get("has_times", False)
        seen_lengths = tuple(stored.get("block_seen_lengths", ()))
        return cls(location, starts, lengths, *contents, kind, second_side, *measures, seen_lengths)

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
    def possible_pairs(self) -> int:
        """The number of edges and non-edges."""
        first = len(self.sides[0])
        second = len(self.sides[-1])
        if self.kind == "undirected":
            return first * (first - 1) // 2
        if self.kind == "directed":
            return first * (second - 1)
        return first * second

    @property
    def blocks(self) -> int:
        return len(self.lengths)

    @property
    def has_amounts(self) -> bool:
        """Counts or weights."""
        return self.has_counts or self.weight_scale is not None

    @cached_property
    def names(self) -> Names:
        return Names.open(self.location / "nodes", self.summary)

    @cached_property
    def arrays(self) -> dict[str, BlockArray]:
        rows = int(np.diff(self.starts).max())
        links = max(self.lengths)
        shapes = {"degree": ("<u4", rows), "neighbours": ("<u4", links)}
        if self.has_counts:
            shapes["counts"] = "<u4", links
        if self.weight_scale is not None:
            shapes["weights"] = "<f4", links
        if self.has_times:
            shapes["times"] = "<f8", links
        if self.seen_lengths:
            shapes |= {"seen_degree": ("<u4", rows), "seen": ("<u4", max(self.seen_lengths))}
        return {
            name: BlockArray(self.location / name, dtype, self.blocks, capacity)
            for name, (dtype, capacity) in shapes.items()
        }

    def read_degrees(self, block: int) -> NDArray[np.uint32]:
        return self._read("degree", block, self.starts[block + 1] - self.starts[block])

    def read_neighbours(self, block: int) -> Neighbours:
        offsets = offsets_of(self.read_degrees(block))
        return Neighbours(offsets, self._read("neighbours", block, self.lengths[block]))

    def read_counts(self, block: int) -> NDArray[np.uint32]:
        """One count for each neighbour."""
        return self._read("counts", block, self.lengths[block])

    def read_amounts(self, block: int) -> NDArray[np.uint32 | np.float32]:
        """The counts, or the weights without their scale."""
        return self._read("counts" if self.has_counts else "weights", block, self.lengths[block])

    def read_weights(self, block: int) -> NDArray[np.float64]:
        """The counts or the weights, in the user's units."""
        return self.read_amounts(block).astype(np.float64) * (self.weight_scale or 1)

    def read_times(self, block: int) -> NDArray[np.float64]:
        """When each edge first appeared."""
        return self._read("times", block, self.lengths[block])

    def sample_of(self, values: NDArray[Any], block: int) -> NDArray[Any]:
        """Some of the values of a block's edges. Those of all blocks are enough for quantiles."""
        stride = sum(self.lengths) // _SAMPLED_EDGES + 1
        return values[block % stride :: stride].copy()

    def read_seen(self, block: int) -> Neighbours:
        rows = self.starts[block + 1] - self.starts[block]
        if not self.seen_lengths:
            return Neighbours(np.zeros(rows + 1, np.int64), np.empty(0, np.uint32))
        offsets = offsets_of(self._read("seen_degree", block, rows))
        return Neighbours(offsets, self._read("seen", block, self.seen_lengths[block]))

    def _read(self, name: str, block: int, length: int) -> NDArray[Any]:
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
        if self.weight_scale is not None or self.has_times:
            attributes |= {
                "weight_scale": self.weight_scale,
                "has_times": self.has_times,
                "block_seen_lengths": self.seen_lengths,
            }
            version = 3
        write_group(self.location, header(GRAPH_FORMAT, version) | attributes)


def sizes_of(kind: GraphKind, rows: Sequence[int], edges: int) -> dict[str, Any]:
    """The kind, nodes and edges as a summary gives them, from each side's number of rows."""
    sides = {"side_nodes": list(rows)} if kind == "two_mode" else {}
    return {"graph_kind": kind, "nodes": sum(rows) if sides else rows[0], **sides, "edges": edges}


def write_changes(location: Location, changes: NDArray[np.uint32]) -> None:
    """For a graph that an update makes: each row's number of pairs that were added or removed."""
    array = BlockArray(location / "changes", "<u4", 1, len(changes))
    array.write(0, changes)
    array.describe()


def read_changes(graph: GraphStore) -> NDArray[np.uint32]:
    return BlockArray(graph.location / "changes", "<u4", 1, graph.nodes).read(0, graph.nodes)


def mark_unfinished(location: Location) -> None:
    """The first write of an import: it lets a repeat of the command recognise the folder as its own."""
    write_group(location, header(GRAPH_FORMAT) | {"complete": False})
