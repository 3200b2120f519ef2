"""The parts as every process knows them, and passes over a layer's edges.

A process holds a few numbers for each node, and streams the edges. The driver publishes each change in a
journal, from which a worker brings its copy up to date, or rebuilds it.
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

from lcn_dist.fitting.start.partition.layers import Layer
from lcn_dist.kernels.map_equation import Nodes, Parts
from lcn_dist.runtime import worker_cache
from lcn_dist.runtime.base import Cancelled, Runtime, balanced_ranges
from lcn_dist.runtime.tasks import stop_if_abandoned
from lcn_dist.storage.blocks import ROW_COST
from lcn_dist.storage.location import Location
from lcn_dist.storage.parcel import Parcel

Result = TypeVar("Result")
Change = Callable[[Parts, NDArray[Any]], None]

SMALL_WORK = 2**20
"""The driver goes through a layer of this many links sooner than it could hand out the tasks."""


@dataclass
class _Copy:
    parts: Parts
    changes: int = 0
    blocks: dict[int, Nodes] = field(default_factory=dict)
    cached_bytes: int = 0
    lock: threading.Lock = field(default_factory=threading.Lock)


@dataclass(frozen=True)
class View:
    """What a task is told."""

    name: str
    layer: Layer
    cache_bytes: int
    journal: tuple[tuple[Change, Parcel], ...] = ()

    def _copy(self) -> _Copy:
        def new() -> _Copy:
            return _Copy(Parts(*(np.zeros(2 * layer.nodes, kind) for kind in (np.uint32, layer.counter))))

        layer = self.layer
        return worker_cache.keep(self.name, new, self.cache_bytes + board_bytes(layer))

    def parts(self) -> Parts:
        copy = self._copy()
        with copy.lock:
            for change, parcel in self.journal[copy.changes :]:
                change(copy.parts, parcel.read())
                copy.changes += 1
        return copy.parts

    def read(self, block: int) -> Nodes:
        stop_if_abandoned()
        copy = self._copy()
        if (nodes := copy.blocks.get(block)) is None:
            nodes = self.layer.read(block)
            size = sum(array.nbytes for array in nodes[1:])
            with copy.lock:
                if copy.cached_bytes + size <= self.cache_bytes:
                    copy.blocks[block], copy.cached_bytes = nodes, copy.cached_bytes + size
        return nodes


def board_bytes(layer: Layer) -> int:
    return 2 * layer.nodes * (4 + np.dtype(layer.counter).itemsize)


class Board:
    """The driver's side."""

    def __init__(self, layer: Layer, runtime: Runtime, scratch: Location) -> None:
        self.layer, self.runtime = layer, runtime
        self.work = np.add(layer.links, ROW_COST * np.diff(layer.starts)).tolist()
        self._small = sum(self.work) <= SMALL_WORK
        self.view = View(uuid.uuid4().hex, layer, max(runtime.budget // 2 - 2 * board_bytes(layer), 0))
        self.scratch = None if self._small else scratch
        self._journal = None if self._small or runtime.in_process else scratch / self.view.name

    @property
    def parts(self) -> Parts:
        return self.view.parts()

    def change(self, change: Change, values: NDArray[Any]) -> None:
        change(self.parts, values)
        if self._journal:
            entry = change, Parcel.of(values, self._journal)
            self.view._copy().changes += 1
            self.view = replace(self.view, journal=(*self.view.journal, entry))

    def map(self, task: Callable[[View, Any], Result], items: list[Any] | None = None) -> list[Result]:
        """The items are, unless given, equal shares of the blocks."""
        if self.runtime.should_stop():
            raise Cancelled
        if items is None:
            items = balanced_ranges(self.work, 1 if self._small else self.runtime.slots)
        if self._small:
            return [task(self.view, item) for item in items]
        return self.runtime.map(partial(task, self.view), items)

    def close(self) -> None:
        worker_cache.release(self.view.name)
        if self._journal:
            self.runtime.on_every_worker(partial(_forget, self.view.name))
            self._journal.remove()


def _forget(name: str) -> None:
    worker_cache.release(name)


@contextmanager
def open_board(layer: Layer, runtime: Runtime, scratch: Location) -> Iterator[Board]:
    board = Board(layer, runtime, scratch)
    try:
        yield board
    finally:
        board.close()
