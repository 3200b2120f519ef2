"""A copy of a run's links in the order of its sweeps. It lasts as long as one driver."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cached_property, partial

import numpy as np

from lcn_dist.core.training_graph import BlockLinks, TrainingGraph
from lcn_dist.fitting.order.permutation import Permutation
from lcn_dist.fitting.order.shuffle import Cut, Lists, Shuffle
from lcn_dist.fitting.sweep.hubs import hub_rows
from lcn_dist.fitting.sweep.session import Session, Workspace
from lcn_dist.runtime.base import Runtime
from lcn_dist.storage.block_array import BlockArray
from lcn_dist.storage.blocks import offsets_of
from lcn_dist.storage.location import Location


@dataclass(frozen=True, kw_only=True)
class OrderedGraph(TrainingGraph):
    """Each row's links keep their sequence, so only a hub's still rise. Edges have no counts."""

    folder: Location
    ordered_starts: tuple[int, ...]
    link_counts: tuple[int, ...]

    @property
    def starts(self) -> tuple[int, ...]:
        return self.ordered_starts

    @cached_property
    def links(self) -> tuple[int, ...]:
        return self.link_counts

    def read(self, block: int) -> BlockLinks:
        rows = self.starts[block + 1] - self.starts[block]
        links = self.link_counts[block]
        words = _file(self.folder, block, links + 2 * rows).read(0, links + 2 * rows)
        edges, unknown = map(offsets_of, np.split(words[links:], 2))
        words = words[:links].copy()  # The cache counts only these.
        return BlockLinks((edges, words[: edges[-1]]), words[:0], (unknown, words[edges[-1] :]))


def ordered_graph(session: Session, runtime: Runtime, order: Permutation, scratch: Location) -> OrderedGraph:
    training, folder = session.training, scratch / "links"
    before = Cut(training.starts, [4 * links for links in training.links])
    after = Cut(order.starts, [4 * links for links in order.links])
    shuffle = Shuffle(
        session,
        before,
        after,
        order.places,
        partial(_renumbering, order),
        partial(_write, folder),
        4 * training.nodes,
    )
    counts = shuffle.run(runtime, scratch, "Ordering the edges")
    same = {field.name: getattr(training, field.name) for field in fields(TrainingGraph)}
    return OrderedGraph(**same, folder=folder, ordered_starts=order.starts, link_counts=counts)


def _file(folder: Location, block: int, words: int) -> BlockArray:
    return BlockArray(folder / str(block), "<u4", 1, words)


def _renumbering(order: Permutation, workspace: Workspace) -> Callable[[int], Lists]:
    places = order.places.read(0, order.starts[-1])

    def read(block: int) -> Lists:
        links = workspace.session.training.read(block)
        return [(offsets, places[rows]) for offsets, rows in (links.edges, links.unknown)]

    return read


def _write(folder: Location, _: Workspace, block: int, lists: Lists) -> int:
    edges, unknown = lists
    for row in hub_rows(edges):  # Each piece of a hub then meets few channels, and reads p straight through.
        edges[1][edges[0][row] : edges[0][row + 1]].sort()
    words = np.concatenate([edges[1], unknown[1], *(np.diff(each[0]).astype(np.uint32) for each in lists)])
    _file(folder, block, len(words)).write(0, words, sync=False)
    return len(edges[1]) + len(unknown[1])
