"""A copy of a run's links in the order of its sweeps. It lasts as long as one driver.

Each block is one file of words: its edges, its unknown pairs, each row's number of the one, each row's number
of the other, and then any weights.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cached_property, partial

import numpy as np

from lcn_dist.core.training_graph import BlockLinks, TrainingGraph
from lcn_dist.fitting.order.permutation import Permutation
from lcn_dist.fitting.order.shuffle import Cut, Lists, RowShuffle
from lcn_dist.fitting.sweep.hubs import hub_rows, neighbours_of
from lcn_dist.fitting.sweep.session import Session
from lcn_dist.fitting.sweep.workspace import Workspace
from lcn_dist.kernels.arrays import Indices
from lcn_dist.runtime.base import Runtime
from lcn_dist.storage.block_array import BlockArray
from lcn_dist.storage.blocks import offsets_of
from lcn_dist.storage.location import Location
from lcn_dist.storage.row_array import RowArray

_WORD_BYTES = 4


@dataclass(frozen=True, kw_only=True)
class OrderedGraph(TrainingGraph):
    """Each row's links keep their sequence, so only a hub's still rise."""

    folder: Location
    ordered_starts: tuple[int, ...]
    link_counts: tuple[int, ...]
    row_in_place: RowArray
    """For each place in the order, the graph's own row."""

    @property
    def starts(self) -> tuple[int, ...]:
        return self.ordered_starts

    @cached_property
    def links(self) -> tuple[int, ...]:
        return self.link_counts

    def read(self, block: int) -> BlockLinks:
        rows = self.starts[block + 1] - self.starts[block]
        link_count = self.link_counts[block]
        word_count = _word_count(link_count, rows, self.has_weights)
        words = _file(self.folder, block, word_count).read(0, word_count)

        links, edge_lengths, unknown_lengths, weights = np.split(words, link_count + rows * np.arange(3))
        edge_offsets = offsets_of(edge_lengths)
        edge_count = edge_offsets[-1]

        # Views would keep the lengths too, which the cache does not count.
        links = links.copy()
        return BlockLinks(
            edges=(edge_offsets, links[:edge_count]),
            weights=weights[:edge_count].copy(),
            unknown=(offsets_of(unknown_lengths), links[edge_count:]),
            full_weight=self.full_weight,
        )


def graph_rows(training: TrainingGraph, block: int) -> Indices:
    """The numbers that a block's rows have in the graph's own order."""
    start, stop = training.starts[block : block + 2]
    if isinstance(training, OrderedGraph):
        return training.row_in_place.read(start, stop)
    return np.arange(start, stop, dtype=np.uint32)


def ordered_graph(session: Session, runtime: Runtime, order: Permutation, scratch: Location) -> OrderedGraph:
    training = session.training
    folder = scratch / ("trial-links" if training.withheld else "links")
    link_bytes = _WORD_BYTES * (1 + training.has_weights)
    shuffle = RowShuffle(
        session,
        before=Cut(training.starts, [link_bytes * links for links in training.links]),
        after=Cut(order.starts, [link_bytes * links for links in order.links]),
        destinations=order.places,
        reader=partial(_renumbering_reader, order),
        write=partial(_write, folder),
        reader_bytes=_WORD_BYTES * training.nodes,
    )
    link_counts = shuffle.run(runtime, scratch, "Ordering the edges")

    unchanged = {field.name: getattr(training, field.name) for field in fields(TrainingGraph)}
    return OrderedGraph(
        **unchanged,
        folder=folder,
        ordered_starts=order.starts,
        link_counts=link_counts,
        row_in_place=order.rows,
    )


def _word_count(links: int, rows: int, has_weights: bool) -> int:
    """The weights have a place for every link, so that no other count need be kept."""
    return links * (1 + has_weights) + 2 * rows


def _file(folder: Location, block: int, word_count: int) -> BlockArray:
    return BlockArray(folder / str(block), "<u4", 1, word_count)


def _renumbering_reader(order: Permutation, workspace: Workspace) -> Callable[[int], Lists]:
    places = order.places.read()

    def read(block: int) -> Lists:
        training = workspace.session.training
        links = training.read(block)
        lists = [(offsets, places.take(rows)) for offsets, rows in (links.edges, links.unknown)]
        return [*lists, (links.edges[0], links.weights)] if training.has_weights else lists

    return read


def _write(folder: Location, _: Workspace, block: int, lists: Lists) -> int:
    """Returns the block's number of links."""
    edges, unknown, *weights = lists
    for row in hub_rows(edges):  # Each piece of a hub then meets few channels, and reads p straight through.
        order = np.argsort(neighbours_of(edges, row))
        for each in (edges, *weights):
            neighbours_of(each, row)[:] = neighbours_of(each, row)[order]

    link_count = len(edges[1]) + len(unknown[1])
    lengths = [np.diff(offsets).astype(np.uint32) for offsets, _ in (edges, unknown)]
    padded = [np.pad(values, (0, len(unknown[1]))) for _, values in weights]
    words = np.concatenate([edges[1], unknown[1], *lengths, *padded])
    _file(folder, block, len(words)).write(0, words, sync=False)
    return link_count
