"""Choosing the order, and keeping it with the run's inputs. It depends on the graph and its parts alone."""

from dataclasses import dataclass

import numpy as np

from lcn_dist.core.training_graph import TrainingGraph
from lcn_dist.kernels.arrays import Indices, Longs
from lcn_dist.runtime.threads import in_parallel
from lcn_dist.storage.block_array import BlockArray
from lcn_dist.storage.blocks import ROW_COST, block_cost, offsets_of
from lcn_dist.storage.group import METADATA, read_group, write_group
from lcn_dist.storage.location import Location
from lcn_dist.tuning import LEAST_ORDERED_ROWS

_FOLDER = "order"
_READERS = 8


@dataclass(frozen=True)
class Permutation:
    """`starts` cuts the ordered rows into blocks, and `links` estimates each one's links."""

    location: Location
    starts: tuple[int, ...]
    links: tuple[int, ...]

    @classmethod
    def open_if_any(cls, inputs: Location) -> "Permutation | None":
        if not (inputs / _FOLDER / METADATA).exists():
            return None
        stored = read_group(inputs / _FOLDER)
        return cls(inputs / _FOLDER, tuple(stored["block_starts"]), tuple(stored["block_links"]))

    @property
    def places(self) -> BlockArray:
        """Each row's place in the order."""
        return BlockArray(self.location / "place", "<u4", 1, self.starts[-1])

    @property
    def rows(self) -> BlockArray:
        """The row in each place."""
        return BlockArray(self.location / "row", "<u4", 1, self.starts[-1])


def is_worth_ordering(rows: int) -> bool:
    return rows >= LEAST_ORDERED_ROWS


def ordering_bytes(rows: int) -> int:
    """The driver's, in `write_order`: the parts, the order, the degrees in both orders, and their sums."""
    return 24 * rows


def write_order(inputs: Location, training: TrainingGraph, parts: Indices) -> None:
    """Have the sweeps take its rows part by part. Each side keeps its rows, and label nodes stay last."""
    rows = np.arange(training.nodes, dtype=np.uint32)
    for side in training.graph.sides:
        rows[side.start : side.stop] = np.argsort(parts[side.start : side.stop], kind="stable")
        rows[side.start : side.stop] += side.start

    order = Permutation(inputs / _FOLDER, *_blocks(training, rows))
    places = np.empty_like(rows)
    places[rows] = np.arange(len(rows), dtype=np.uint32)

    for array, values in ((order.rows, rows), (order.places, places)):
        array.write(0, values)
        array.describe()
    write_group(order.location, {"block_starts": order.starts, "block_links": order.links})


def _blocks(training: TrainingGraph, rows: Indices) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """The first place of each block of the ordered rows, and an estimate of its links."""
    graph = training.graph
    degrees = in_parallel(lambda _, block: graph.read_degrees(block), range(graph.blocks), _READERS)
    costs = offsets_of(np.concatenate(degrees)[rows[: graph.nodes]] + ROW_COST)

    most_cost = block_cost(graph.nodes, graph.edges)
    most_rows = int(np.diff(graph.starts).max())
    starts = [first for side in graph.sides for first in _cuts(costs, side, most_cost, most_rows)]
    starts.append(graph.nodes)

    # Unknown pairs and labels are taken to be spread evenly.
    others = (sum(training.links[: graph.blocks]) - sum(graph.lengths)) / graph.nodes
    links = np.diff(costs[starts]) + np.ceil((others - ROW_COST) * np.diff(starts)).astype(np.int64)

    label_starts = training.starts[graph.blocks + 1 :]
    label_links = training.links[graph.blocks :]
    return (*starts, *label_starts), (*links.tolist(), *label_links)


def _cuts(costs: Longs, rows: range, most_cost: int, most_rows: int) -> list[int]:
    """No block is larger than the graph's own may be, so the memory that was planned for those will do."""
    cuts = [rows.start]
    while cuts[-1] < rows.stop:
        full = int(np.searchsorted(costs, costs[cuts[-1]] + most_cost, side="right")) - 1
        cuts.append(min(max(full, cuts[-1] + 1), cuts[-1] + most_rows))
    return cuts[:-1]
