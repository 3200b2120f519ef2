"""The partition state: each node's part, and each part's volume and cut.

Every worker holds a replica of these few numbers, and streams the edges of its own nodes. The driver holds
only a journal of the changes, which says where to find each. From that a worker brings its replica up to
date, or rebuilds it.
"""

import math
import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from lcn_dist.fitting.start.partition.graphs import SearchGraph
from lcn_dist.fitting.start.partition.mail import Mail, Post, Receipt
from lcn_dist.fitting.start.partition.replica import Change, Replica, deliver, replica_bytes
from lcn_dist.kernels.search.arrays import Nodes
from lcn_dist.runtime import worker_cache
from lcn_dist.runtime.allocator import return_freed_memory
from lcn_dist.runtime.base import Cancelled, Runtime, balanced_ranges
from lcn_dist.runtime.tasks import stop_if_abandoned
from lcn_dist.storage.blocks import ROW_COST
from lcn_dist.storage.location import Location

Result = TypeVar("Result")

SMALL_WORK = 2**20
"""The driver goes through a graph of this many links sooner than it could hand out the tasks."""
_OUTBOX_FRACTION = 1 / 8
"""Of the memory that the replica leaves."""
_CACHE_FRACTION = 1 / 2


@dataclass(frozen=True)
class StateView:
    """What a task is told, which is enough to find or rebuild its process's replica."""

    name: str
    graph: SearchGraph
    spare_bytes: int
    """What the replica leaves of a process's memory."""
    journal: tuple[Change | Mail, ...] = ()
    changes: int = 0
    """Their number so far. The journal has the last ones, from one that leaves nothing of those before."""

    def replica(self) -> Replica:
        """With every change in the journal applied."""
        replica = self._kept()
        with replica.lock:
            lacking = self.changes - replica.changes_applied
            if lacking < 0:  # This task was given up long ago, and must not write what it would now find.
                raise Cancelled
            if lacking:
                replica.changes_applied = 0  # If this task is stopped halfway, the next starts afresh.
                for entry in self.journal[-lacking:]:
                    deliver(entry, replica) if isinstance(entry, Mail) else entry(replica)
                replica.changes_applied = self.changes
        return replica

    def read(self, block: int) -> Nodes:
        stop_if_abandoned()
        replica = self._kept()
        if block in replica.blocks:
            return replica.blocks[block]

        nodes = self.graph.read(block)
        size = sum(array.nbytes for array in (nodes.offsets, nodes.neighbours, nodes.weights, nodes.volumes))
        with replica.lock:
            if replica.cached_bytes + size <= _CACHE_FRACTION * self.spare_bytes:
                replica.blocks[block] = nodes
                replica.cached_bytes += size
        return nodes

    def _kept(self) -> Replica:
        most_bytes = state_bytes(self.graph) + self.spare_bytes
        return worker_cache.keep(self.name, partial(Replica, self.graph), most_bytes)


def state_bytes(graph: SearchGraph) -> int:
    return replica_bytes(graph.nodes, 4 * graph.weight_words)


class PartitionState:
    """The driver's side, which keeps the journal and hands out the tasks."""

    def __init__(self, graph: SearchGraph, runtime: Runtime, scratch: Location | None) -> None:
        self.graph = graph
        self.runtime = runtime
        self.scratch = scratch
        self.work: list[int] = np.add(graph.links, ROW_COST * np.diff(graph.starts)).tolist()
        """By block."""
        self.is_small = sum(self.work) <= SMALL_WORK
        """A small graph is searched by the driver alone."""
        self.view = StateView(uuid.uuid4().hex, graph, max(runtime.budget - state_bytes(graph), 0))

    @property
    def is_on_workers(self) -> bool:
        return not (self.is_small or self.runtime.in_process)

    @property
    def folder(self) -> Location | None:
        """For the arrays that tasks leave to each other, unless all of them share the driver's memory."""
        return None if self.runtime.in_process else self.scratch

    # Changes

    def begin(self, change: Change) -> None:
        """With a change that leaves nothing of the earlier ones."""
        self._remove_mail()
        self.view = replace(self.view, journal=())
        self.apply(change)

    def apply(self, change: Change | Mail) -> None:
        """On each worker at its next task. In this process it is made at once, and needs no journal."""
        earlier = [entry.from_store() if isinstance(entry, Mail) else entry for entry in self.view.journal]
        self.view = replace(self.view, journal=(*earlier, change), changes=self.view.changes + 1)
        if not self.is_on_workers:
            self.view.replica()
            self.view = replace(self.view, journal=())

    def exchange(self, task: Callable[[Post, StateView, range], tuple[Receipt, Result]]) -> list[Result]:
        """One pass over the edges, whose news every replica takes in."""
        outbox_bytes = int(_OUTBOX_FRACTION * self.view.spare_bytes)
        post = Post(self.view.name, self._mail_folder, self.view.changes, outbox_bytes)
        receipts, results = zip(*self.map_blocks(partial(task, post)), strict=True)
        self.apply(Mail.of(post, receipts))
        return list(results)

    # Tasks

    def map_blocks(self, task: Callable[[StateView, range], Result]) -> list[Result]:
        """In runs of blocks of equal work. Each goes to the same worker every time, whose cache has them."""
        if not self.is_on_workers:
            return self.map(task, balanced_ranges(self.work, 1 if self.is_small else self.runtime.threads))

        # Each task costs the scheduler time. Beyond this many, that outweighs the work that they share.
        worthwhile = math.ceil(2 * math.sqrt(sum(self.work) / max(SMALL_WORK, 1)))
        places = [address for address in self.runtime.addresses() for _ in range(self.runtime.threads)]
        ranges = balanced_ranges(self.work, min(max(len(places), 1), worthwhile))
        return self.map(task, ranges, places[: len(ranges)])

    def map(
        self, task: Callable[[StateView, Any], Result], items: Sequence[Any], places: Sequence[str] = ()
    ) -> list[Result]:
        if self.runtime.should_stop():
            raise Cancelled
        if self.is_small:
            return [task(self.view, item) for item in items]
        return self.runtime.map(partial(task, self.view), items, places=places)

    def ask(self, question: Callable[[Replica], Result]) -> Result:
        """Of any one replica."""
        places = self.runtime.addresses()[:1] if self.is_on_workers else []
        (answer,) = self.map(_answer, [question], places)
        return answer  # type: ignore[no-any-return]

    # Freeing memory and disk

    def make_room(self) -> None:
        """Forget the parts and the cached blocks, unless they take little of any process's memory."""
        is_large = state_bytes(self.graph) + 8 * sum(self.work) > self.runtime.budget // 8
        if self.view.changes and is_large:
            self.close()
            self.view = replace(self.view, name=uuid.uuid4().hex, journal=(), changes=0)

    def close(self) -> None:
        drop = partial(_drop_replica, self.view.name, gives_back=not self.is_small)
        drop()
        if self.is_on_workers:
            self.runtime.on_every_worker(drop)
        self._remove_mail()

    @property
    def _mail_folder(self) -> Location | None:
        return self.scratch / f"mail-{self.view.name}" if self.scratch and self.is_on_workers else None

    def _remove_mail(self) -> None:
        if self._mail_folder:
            self._mail_folder.remove()


def _answer(view: StateView, question: Callable[[Replica], Any]) -> Any:
    return question(view.replica())


def _drop_replica(name: str, gives_back: bool) -> None:
    """It returns nothing, since a worker would send the replica back."""
    worker_cache.release(name)
    if gives_back:
        return_freed_memory()
