"""Choosing the order, and keeping it with the run's inputs. It depends on the graph and its parts alone."""

from dataclasses import dataclass
from functools import partial
from itertools import accumulate

import numpy as np

from lcn_dist.core.training_graph import TrainingGraph
from lcn_dist.fitting.start.parts import PartRows
from lcn_dist.kernels.arrays import Indices, Longs
from lcn_dist.kernels.search.sums import deal_numbers
from lcn_dist.runtime.base import Runtime, spread_ranges
from lcn_dist.runtime.tasks import stop_if_abandoned
from lcn_dist.storage.blocks import ROW_COST, block_cost, offsets_of
from lcn_dist.storage.group import METADATA, read_group, write_group
from lcn_dist.storage.location import Location
from lcn_dist.storage.row_array import RowArray, in_chunks
from lcn_dist.tuning import LEAST_ORDERED_ROWS

_FOLDER = "order"
_MOST_TAKERS = 8
"""Each task reads every row's part and degree, so more would only load the store."""


@dataclass(frozen=True)
class Permutation:
    """`starts` cuts the ordered rows into blocks, and `links` estimates each one's links."""

    location: Location
    starts: tuple[int, ...]
    links: tuple[int, ...]
    chunk_rows: int

    @classmethod
    def open_if_any(cls, inputs: Location) -> "Permutation | None":
        if not (inputs / _FOLDER / METADATA).exists():
            return None
        stored = read_group(inputs / _FOLDER)
        starts = tuple(stored["block_starts"])
        return cls(
            inputs / _FOLDER, starts, tuple(stored["block_links"]), stored.get("chunk_rows", starts[-1])
        )

    @property
    def places(self) -> RowArray:
        """Each row's place in the order."""
        return RowArray(self.location / "place", "<u4", self.starts[-1], self.chunk_rows)

    @property
    def rows(self) -> RowArray:
        """The row in each place."""
        return RowArray(self.location / "row", "<u4", self.starts[-1], self.chunk_rows)


def is_worth_ordering(rows: int) -> bool:
    return rows >= LEAST_ORDERED_ROWS


def ordering_bytes(rows: int) -> int:
    """For the rows that a task orders: their places, and the rows and degrees in as many places."""
    return 16 * rows


def write_order(inputs: Location, training: TrainingGraph, parts: PartRows, runtime: Runtime) -> None:
    """Have the sweeps take its rows part by part. Each side keeps its rows, and label nodes stay last."""
    graph = training.graph
    chunks = RowArray.new(inputs, "<u4", training.nodes)
    order = Permutation(inputs / _FOLDER, (0, training.nodes), (), chunks.chunk_rows)

    sizes = [ordering_bytes(rows) for rows in np.diff(chunks.starts).tolist()]
    takers = min(runtime.slots, _MOST_TAKERS)
    spans = [
        range(chunks.starts[some.start], chunks.starts[some.stop])
        for some in spread_ranges(sizes, runtime.task_budget / 2, takers)
    ]
    by_task = runtime.map(partial(_order_span, training, parts, order), spans)
    rows, edge_ends = np.concatenate(by_task).T

    # Unknown pairs and labels are taken to be spread evenly.
    others = (sum(training.links[: graph.blocks]) - sum(graph.lengths)) / graph.nodes
    links = edge_ends + np.ceil(others * rows).astype(np.int64)

    order.rows.describe()
    order.places.describe()
    attributes = {
        "block_starts": [*accumulate(rows.tolist(), initial=0), *training.starts[graph.blocks + 1 :]],
        "block_links": [*links.tolist(), *training.links[graph.blocks :]],
        "chunk_rows": order.chunk_rows,
    }
    write_group(order.location, attributes)


def _order_span(training: TrainingGraph, parts: PartRows, order: Permutation, span: range) -> Longs:
    """Write the places of these rows, and the rows in these places. Returns each block's rows and links.

    It is a counting sort of all rows, of which the task keeps its own span.
    """
    graph = training.graph
    places = np.arange(span.start, span.stop, dtype=np.uint32)
    rows = places.copy()
    degrees = np.zeros(len(span), np.uint32)

    for side in graph.sides:
        next_place = (side.start + offsets_of(_members(parts, side))).astype(np.uint32)
        ones = np.ones(len(next_place), np.uint32)
        for block in range(graph.starts.index(side.start), graph.starts.index(side.stop)):
            stop_if_abandoned()
            start, stop = graph.starts[block : block + 2]
            dealt = parts.part.read(start, stop).copy()
            deal_numbers(dealt, next_place, ones)

            own = range(max(start, span.start), min(stop, span.stop))
            if own:
                places[own.start - span.start : own.stop - span.start] = dealt[
                    own.start - start : own.stop - start
                ]
            arriving = np.flatnonzero((dealt >= span.start) & (dealt < span.stop))
            rows[dealt[arriving] - span.start] = start + arriving
            degrees[dealt[arriving] - span.start] = graph.read_degrees(block)[arriving]

    order.places.write(span.start, places)
    order.rows.write(span.start, rows)
    return _blocks(training, span, degrees)


def _members(parts: PartRows, side: range) -> Longs:
    """Each part's rows on this side."""
    members = np.zeros(0, np.int64)
    for rows in in_chunks(side):
        labels = parts.part.read(rows.start, rows.stop)
        if labels.max() >= len(members):
            members = np.pad(members, (0, int(labels.max()) + 1 - len(members)))
        np.add.at(members, labels, 1)
    return members


def _blocks(training: TrainingGraph, span: range, degrees: Indices) -> Longs:
    """No block reaches across two chunks, so they are the same however the chunks are shared out."""
    graph = training.graph
    most_cost = block_cost(graph.nodes, graph.edges)
    most_rows = int(np.diff(graph.starts).max())

    blocks = [np.empty((0, 2), np.int64)]
    for chunk in in_chunks(span):
        for side in graph.sides:
            start = max(chunk.start, side.start) - span.start
            stop = min(chunk.stop, side.stop) - span.start
            if start < stop:
                links = offsets_of(degrees[start:stop])
                cuts = _cuts(links + ROW_COST * np.arange(len(links)), most_cost, most_rows)
                blocks.append(np.column_stack([np.diff(cuts), np.diff(links[cuts])]))
    return np.concatenate(blocks)


def _cuts(costs: Longs, most_cost: int, most_rows: int) -> list[int]:
    """No block is larger than the graph's own may be, so the memory that was planned for those will do."""
    cuts = [0]
    while cuts[-1] < len(costs) - 1:
        full = int(np.searchsorted(costs, costs[cuts[-1]] + most_cost, side="right")) - 1
        cuts.append(min(max(full, cuts[-1] + 1), cuts[-1] + most_rows))
    return cuts
