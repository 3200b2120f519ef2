"""The partition state: each node's part, and each part's volume and cut, as every process knows them.

A process holds these few numbers for each node, and streams the edges. The driver publishes each change in a
journal, from which a worker brings its replica up to date, or rebuilds it.
"""

import threading
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from lcn_dist.fitting.start.partition.graphs import SearchGraph
from lcn_dist.kernels.arrays import Indices, Longs
from lcn_dist.kernels.map_equation import Nodes, Parts
from lcn_dist.runtime import worker_cache
from lcn_dist.runtime.base import Cancelled, Runtime, balanced_ranges
from lcn_dist.runtime.tasks import stop_if_abandoned
from lcn_dist.storage.blocks import ROW_COST
from lcn_dist.storage.location import Location
from lcn_dist.storage.spilled_array import SpilledArray

Result = TypeVar("Result")
Change = Callable[[Parts, NDArray[Any]], None]

SMALL_WORK = 2**20
"""The driver goes through a graph of this many links sooner than it could hand out the tasks."""


def state_bytes(graph: SearchGraph) -> int:
    """Each node has two labels, and each part a volume and a cut."""
    return 2 * graph.nodes * (4 + np.dtype(graph.weight_type).itemsize)


@dataclass
class _Replica:
    """One process's copy of the state, and the blocks of the graph that it has had room to keep."""

    parts: Parts
    changes_applied: int = 0
    blocks: dict[int, Nodes] = field(default_factory=dict)
    cached_bytes: int = 0
    lock: threading.Lock = field(default_factory=threading.Lock)

    @classmethod
    def blank(cls, graph: SearchGraph) -> "_Replica":
        labels = np.zeros(2 * graph.nodes, np.uint32)
        sums = np.zeros(2 * graph.nodes, graph.weight_type)
        return cls(Parts(labels, sums))


@dataclass(frozen=True)
class StateView:
    """What a task is told, which is enough to find or rebuild its process's replica."""

    name: str
    graph: SearchGraph
    cache_bytes: int
    journal: tuple[tuple[Change, SpilledArray], ...] = ()

    def replica(self) -> _Replica:
        most_bytes = self.cache_bytes + state_bytes(self.graph)
        return worker_cache.keep(self.name, partial(_Replica.blank, self.graph), most_bytes)

    def parts(self) -> Parts:
        """With every change in the journal applied."""
        replica = self.replica()
        with replica.lock:
            for change, values in self.journal[replica.changes_applied :]:
                change(replica.parts, values.read())
                replica.changes_applied += 1
        return replica.parts

    def read(self, block: int) -> Nodes:
        stop_if_abandoned()
        replica = self.replica()
        if block in replica.blocks:
            return replica.blocks[block]

        nodes = self.graph.read(block)
        size = sum(array.nbytes for array in (nodes.offsets, nodes.neighbours, nodes.weights, nodes.volumes))
        with replica.lock:
            if replica.cached_bytes + size <= self.cache_bytes:
                replica.blocks[block] = nodes
                replica.cached_bytes += size
        return nodes


class PartitionState:
    """The driver's side, which makes the changes and hands out the tasks."""

    def __init__(self, graph: SearchGraph, runtime: Runtime, scratch: Location) -> None:
        self.graph = graph
        self.runtime = runtime
        self.work: list[int] = np.add(graph.links, ROW_COST * np.diff(graph.starts)).tolist()
        """By block."""
        self.is_small = sum(self.work) <= SMALL_WORK
        """A small graph is searched by the driver alone, and writes no files."""
        self.scratch = None if self.is_small else scratch

        cache_bytes = max(runtime.budget // 2 - 2 * state_bytes(graph), 0)
        self.view = StateView(uuid.uuid4().hex, graph, cache_bytes)

        # Threads use the driver's own replica, so only workers need a journal.
        self._journal_folder: Location | None = None
        if not (self.is_small or runtime.in_process):
            self._journal_folder = scratch / self.view.name

    @property
    def parts(self) -> Parts:
        return self.view.parts()

    def labels(self) -> Indices:
        """Each node's part."""
        return self.parts.labels[::2].copy()

    def volumes_and_cuts(self, part_count: int) -> Longs:
        """One row for each of the first parts."""
        return self.parts.sums[: 2 * part_count].reshape(-1, 2).astype(np.int64)

    def apply(self, change: Change, values: NDArray[Any]) -> None:
        """Here at once, and on each worker at its next task."""
        change(self.parts, values)
        if self._journal_folder:
            entry = change, SpilledArray.of(values, self._journal_folder)
            self.view.replica().changes_applied += 1
            self.view = replace(self.view, journal=(*self.view.journal, entry))

    def map_blocks(self, task: Callable[[StateView, range], Result]) -> list[Result]:
        """One pass over the edges, in runs of blocks of equal work."""
        tasks = 1 if self.is_small else self.runtime.slots
        return self.map(task, balanced_ranges(self.work, tasks))

    def map(self, task: Callable[[StateView, Any], Result], items: list[Any]) -> list[Result]:
        if self.runtime.should_stop():
            raise Cancelled
        if self.is_small:
            return [task(self.view, item) for item in items]
        return self.runtime.map(partial(task, self.view), items)

    def make_room(self) -> None:
        """Forget the parts and the cached blocks, unless they take little of any process's memory."""
        has_begun = self._journal_folder is None or self.view.journal
        is_large = state_bytes(self.graph) + 8 * sum(self.work) > self.runtime.budget // 8
        if has_begun and is_large:
            self.close()
            self.view = replace(self.view, name=uuid.uuid4().hex, journal=())

    def close(self) -> None:
        _drop_replica(self.view.name)
        if self._journal_folder:
            self.runtime.on_every_worker(partial(_drop_replica, self.view.name))
            self._journal_folder.remove()


def _drop_replica(name: str) -> None:
    """It returns nothing, since a worker would send the replica back."""
    worker_cache.release(name)


@contextmanager
def open_state(graph: SearchGraph, runtime: Runtime, scratch: Location) -> Iterator[PartitionState]:
    state = PartitionState(graph, runtime, scratch)
    try:
        yield state
    finally:
        state.close()
