"""The graph as a run sees it: without the edges that are unknown pairs, and with any label nodes."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lcn_dist.kernels.arrays import Indices, Links, Longs
from lcn_dist.kernels.links import Draw as Draw
from lcn_dist.kernels.links import drop_unknown, keep_drawn, restrict
from lcn_dist.storage.graph import GraphStore
from lcn_dist.storage.labels import LabelStore
from lcn_dist.storage.pairs import PairLists

_NO_COUNTS = np.empty(0, np.uint32)


class BlockLinks(NamedTuple):
    """`counts` has one entry for each edge, or none if every edge counts once."""

    edges: Links
    counts: Indices
    unknown: Links

    @property
    def degrees(self) -> Longs:
        return np.diff(self.edges[0])

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in (*self.edges, self.counts, *self.unknown))

    def into(self, rows: range) -> "BlockLinks":
        """Only the links into these rows, counted from the first of them."""
        counts = self.counts
        if len(counts):
            counts = counts[(self.edges[1] >= rows.start) & (self.edges[1] < rows.stop)]
        return BlockLinks(_restricted(self.edges, rows), counts, _restricted(self.unknown, rows))


def _restricted(links: Links, rows: range) -> Links:
    if not len(links[1]):
        return links
    out = np.zeros_like(links[0]), np.empty(len(links[1]) + 1, np.uint32)
    return out[0], out[1][: restrict(links, rows.start, len(rows), out)]


def _joined(first: Links, second: Links, values: tuple[Indices, Indices] | None = None) -> Links:
    """Each row's first list and then its second. `values` take the place of the lists' row numbers."""
    lengths = np.column_stack([np.diff(first[0]), np.diff(second[0])]).ravel()
    from_first = np.repeat(np.tile([True, False], len(lengths) // 2), lengths)
    joined = np.empty(len(from_first), np.uint32)
    joined[from_first], joined[~from_first] = values or (first[1], second[1])
    return first[0] + second[0], joined


def with_one_more(links: Links, one_each: Longs) -> Links:
    return _joined(links, (np.arange(len(one_each) + 1), one_each.astype(np.uint32)))


def _merged(links: Links, one_each: Longs) -> Links:
    """Sorted lists, each with one more row that it did not have."""
    offsets, rows = with_one_more(links, one_each)
    if len(links[1]):
        rows = rows[np.lexsort((rows, np.repeat(np.arange(len(one_each)), np.diff(offsets))))]
    return offsets, rows


@dataclass(frozen=True)
class TrainingGraph:
    graph: GraphStore
    unknown: PairLists
    use_counts: bool
    labels: LabelStore | None = None
    withheld: Draw | None = None
    """Edges that are passed off as non-edges, as missing links are."""

    @property
    def starts(self) -> tuple[int, ...]:
        return self.labels.layout.starts if self.labels else self.graph.starts

    @property
    def nodes(self) -> int:
        return self.starts[-1]

    @property
    def edges(self) -> int:
        """Including those that are unknown pairs."""
        return self.graph.edges + (self.labels.layout.edges if self.labels else 0)

    @property
    def ends(self) -> int:
        """The sum of the degrees on one side."""
        return 2 * self.edges // len(self.graph.sides)

    @property
    def blocks(self) -> int:
        return len(self.starts) - 1

    @cached_property
    def links(self) -> tuple[int, ...]:
        """Each block's edges and unknown pairs, at most."""
        links = tuple(map(sum, zip(self.graph.lengths, self.unknown.lengths, strict=True)))
        if self.graph.kind == "directed":
            links = tuple(np.add(links, np.diff(self.starts)).tolist())
        return self.labels.layout.with_links(links) if self.labels else links

    def read(self, block: int) -> BlockLinks:
        if self.labels is None:
            return self._read_graph(block)
        edges, unknown = ((offsets, rows) for offsets, rows in self.labels.read(block))
        counts = np.ones(len(edges[1]), np.uint32) if self.use_counts else _NO_COUNTS
        if block >= self.graph.blocks:
            return BlockLinks(edges, counts, unknown)
        own = self._read_graph(block)
        if self.use_counts:
            counts = _joined(own.edges, edges, (own.counts, counts))[1]
        return BlockLinks(_joined(own.edges, edges), counts, _joined(own.unknown, unknown))

    def read_edges(self, block: int) -> Links:
        return self.read(block).edges

    def read_degrees(self, block: int) -> NDArray[Any]:
        """It reads the neighbours only if some of them may be left out."""
        if self.labels or self.withheld or self.unknown.lengths[block]:
            return np.diff(self.read_edges(block)[0])
        return self.graph.read_degrees(block)

    def _read_graph(self, block: int) -> BlockLinks:
        offsets, rows = self.graph.read_neighbours(block)
        counts = self.graph.read_counts(block) if self.use_counts else _NO_COUNTS
        unknown = self.unknown.read(block)
        links = unknown.offsets, unknown.rows
        first, stop = self.starts[block : block + 2]

        if self.withheld:
            keep_drawn((offsets, rows), counts, first, self.withheld, False)
        if len(unknown.rows):
            drop_unknown((offsets, rows), counts, links)
        kept = offsets[-1]

        if self.graph.kind == "directed":  # A node is not asked whether it sends to itself.
            itself = (np.arange(first, stop) + self.graph.nodes // 2) % self.graph.nodes
            links = _merged(links, itself)
        return BlockLinks((offsets, rows[:kept]), counts[:kept], links)
