"""The graph as a run sees it: without the edges that are unknown pairs, and with any label nodes."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lcn_dist.core.timeline import RECENCIES, Timeline
from lcn_dist.core.weighing import Weighing
from lcn_dist.kernels.arrays import FULL_INTENSITY, Doubles, Indices, Links, Longs
from lcn_dist.kernels.links import Draw as Draw
from lcn_dist.kernels.links import drop_unknown, keep_drawn, restrict
from lcn_dist.storage.blocks import offsets_of
from lcn_dist.storage.graph import GraphStore
from lcn_dist.storage.labels import LabelStore
from lcn_dist.storage.pairs import PairLists

_NO_WEIGHTS = np.empty(0, np.uint32)


class BlockLinks(NamedTuple):
    """`weights` has each edge's count or intensity, or nothing if every edge counts once."""

    edges: Links
    weights: Indices
    unknown: Links
    full_weight: int = 1
    """That of an edge which counts once."""

    @property
    def degrees(self) -> Longs:
        return np.diff(self.edges[0])

    @property
    def weight_sums(self) -> Longs:
        """Each row's."""
        if not len(self.weights):
            return self.degrees
        return np.diff(offsets_of(self.weights)[self.edges[0]])

    @property
    def volumes(self) -> Doubles:
        """Each row's degree, with every edge counted by its weight."""
        return self.weight_sums / self.full_weight

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in (*self.edges, self.weights, *self.unknown))

    def into(self, rows: range) -> "BlockLinks":
        """Only the links into these rows, counted from the first of them."""
        weights = self.weights
        if len(weights):
            weights = weights[(self.edges[1] >= rows.start) & (self.edges[1] < rows.stop)]
        edges = _restricted(self.edges, rows)
        return BlockLinks(edges, weights, _restricted(self.unknown, rows), self.full_weight)


def packed_marks(recencies: Indices | None, intensities: Indices | None) -> Indices:
    if recencies is None:
        return _NO_WEIGHTS if intensities is None else intensities
    if intensities is None:
        return recencies
    return recencies | intensities << np.uint32(8 * RECENCIES)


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
    weighing: Weighing | None = None
    timeline: Timeline | None = None
    """Without these, the graph's weights and times are left out."""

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
    def volume(self) -> float:
        """The same, with every edge counted by its intensity."""
        return self.ends * (self.weighing.mean_intensity if self.weighing else 1)

    @property
    def has_weights(self) -> bool:
        return self.use_counts or self.weighing is not None

    @property
    def full_weight(self) -> int:
        return FULL_INTENSITY if self.weighing else 1

    @property
    def mark_count(self) -> int:
        """Of an edge's marks, which are any recencies and then any intensity."""
        return RECENCIES * bool(self.timeline) + bool(self.weighing)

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
        weights = np.full(len(edges[1]), self.full_weight, np.uint32) if self.has_weights else _NO_WEIGHTS
        if block >= self.graph.blocks:
            return BlockLinks(edges, weights, unknown, self.full_weight)
        own = self._read_graph(block)
        if self.has_weights:
            weights = _joined(own.edges, edges, (own.weights, weights))[1]
        return BlockLinks(_joined(own.edges, edges), weights, _joined(own.unknown, unknown), self.full_weight)

    def read_edges(self, block: int) -> Links:
        if self.labels:
            return self.read(block).edges
        return self._read_with(block, _NO_WEIGHTS)[0]

    def read_degrees(self, block: int) -> NDArray[Any]:
        """It reads the neighbours only if some of them may be left out."""
        if self.labels or self.withheld or self.unknown.lengths[block]:
            return np.diff(self.read_edges(block)[0])
        return self.graph.read_degrees(block)

    def read_seen(self, block: int) -> Links:
        offsets, rows = self.graph.read_seen(block)
        return offsets, rows

    def read_withheld(self, block: int) -> Links:
        return self._read_with(block, _NO_WEIGHTS, withheld=True)[0]

    def read_times(self, block: int) -> Doubles:
        places = np.arange(self.graph.lengths[block], dtype=np.uint32)
        return self.graph.read_times(block)[self._read_with(block, places)[1]]

    def read_marks(self, block: int) -> Links:
        """A word in the place of each neighbour."""
        recencies = intensities = None
        if self.timeline:
            now = self.withheld.since if self.withheld else math.inf
            recencies = self.timeline.recencies(self.graph.read_times(block), now)
        if self.weighing:
            intensities = self.weighing.intensities(self.graph.read_amounts(block))
        (offsets, _), marks, _ = self._read_with(block, packed_marks(recencies, intensities))
        return offsets, marks

    def _read_graph(self, block: int) -> BlockLinks:
        weights = _NO_WEIGHTS
        if self.use_counts:
            weights = self.graph.read_counts(block)
        elif self.weighing:
            weights = self.weighing.intensities(self.graph.read_amounts(block))
        edges, weights, unknown = self._read_with(block, weights)

        if self.graph.kind == "directed":  # A node is not asked whether it sends to itself.
            itself = (np.arange(*self.starts[block : block + 2]) + self.graph.nodes // 2) % self.graph.nodes
            unknown = _merged(unknown, itself)
        return BlockLinks(edges, weights, unknown, self.full_weight)

    def _read_with(self, block: int, values: Indices, withheld: bool = False) -> tuple[Links, Indices, Links]:
        """The known edges or else the withheld ones, those edges' `values`, and the unknown pairs."""
        offsets, rows = self.graph.read_neighbours(block)
        if self.withheld and self.withheld.is_by_time:
            is_kept = (self.graph.read_times(block) >= self.withheld.since) == withheld
            offsets, rows = offsets_of(is_kept)[offsets], rows[is_kept]
            values = values[is_kept] if len(values) else values
        elif self.withheld:
            keep_drawn((offsets, rows), values, self.starts[block], self.withheld, withheld)

        unknown = self.unknown.read(block)
        if len(unknown.rows):
            drop_unknown((offsets, rows), values, (unknown.offsets, unknown.rows))
        kept = offsets[-1]
        return (offsets, rows[:kept]), values[:kept], (unknown.offsets, unknown.rows)
