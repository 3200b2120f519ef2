"""What a driver tells its tasks, and what each process keeps between them."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from lcn_dist.core.training_graph import BlockLinks, TrainingGraph
from lcn_dist.fitting.plan import Plan
from lcn_dist.fitting.settings import Settings
from lcn_dist.fitting.sweep.sums import Sums
from lcn_dist.kernels.arrays import Doubles
from lcn_dist.runtime import keeper
from lcn_dist.runtime.base import PROCESS_BYTES, Cancelled
from lcn_dist.runtime.turns import Turns
from lcn_dist.storage.generation import Block, Generation
from lcn_dist.storage.location import Location


@dataclass(frozen=True)
class Session:
    """One driver's time with a run. Its token is in the name of everything that its tasks write, so a task
    that outlives the driver cannot touch a later driver's work."""

    token: str
    training: TrainingGraph
    plan: Plan
    in_process: bool

    @property
    def settings(self) -> Settings:
        return self.plan.footprint.settings


@dataclass
class Workspace:
    """On a worker this is only a cache. In the driver's process it may also hold p between checkpoints."""

    session: Session
    turns: Turns = field(default_factory=Turns)
    """A sweep's task uses all of the process's threads and memory, so such tasks take turns."""
    closed: bool = False
    panel: tuple[Location, Any] | None = None
    buffer: Doubles = field(default_factory=lambda: np.empty(0))
    blocks: dict[Location, dict[int, Block]] = field(default_factory=dict)
    columns: dict[Location, tuple[Doubles, Doubles]] = field(default_factory=dict)
    _links: dict[int, BlockLinks] = field(default_factory=dict)
    _links_bytes: int = 0
    _links_lock: threading.Lock = field(default_factory=threading.Lock)

    def read_links(self, block: int, sums: Sums) -> BlockLinks:
        if self.closed:
            raise Cancelled
        if (links := self._links.get(block)) is None:
            with sums.timing("read_seconds"):
                links = self.session.training.read(block)
            sums.count("bytes_read", links.nbytes)
            with self._links_lock:
                if self._links_bytes + links.nbytes <= self.session.plan.cache_bytes:
                    self._links[block] = links
                    self._links_bytes += links.nbytes
        return links

    def held(self, generation: Generation, block: int) -> Block | None:
        if self.closed:
            raise Cancelled
        return self.blocks.get(generation.location, {}).get(block)

    def read_block(self, generation: Generation, block: int, sums: Sums, room: Block | None = None) -> Block:
        if (values := self.held(generation, block)) is None:
            values = generation.read_block(block, room)
            sums.count("bytes_read", sum(part.nbytes for part in values))
        return values

    def read_columns(self, generation: Generation) -> tuple[Doubles, Doubles]:
        return self.columns.get(generation.location) or generation.read_columns()

    def write_block(
        self, generation: Generation, block: int, values: Block, durable: bool, sums: Sums
    ) -> None:
        with sums.timing("write_seconds"):
            if self.session.plan.in_memory:
                # Copies, because sparse rows are views of a buffer that is large enough for the widest.
                kept = tuple(part if part.base is None else part.copy() for part in values)
                self.blocks.setdefault(generation.location, {})[block] = kept
            if durable or not self.session.plan.in_memory:
                sums.count("bytes_written", generation.write_block(block, values, sync=durable))

    def write_columns(self, generation: Generation, scale: Doubles, sizes: Doubles, durable: bool) -> None:
        self.columns[generation.location] = scale, sizes
        if durable or not self.session.plan.in_memory:
            generation.write_columns(scale, sizes, sync=durable)

    def drop_panel(self) -> None:
        """Make room for a task that needs the memory for something else."""
        self.panel, self.buffer = None, np.empty(0)

    def forget(self, generation: Generation) -> None:
        self.blocks.pop(generation.location, None)
        self.columns.pop(generation.location, None)


def workspace_of(session: Session) -> Workspace:
    """On a worker, a later task may find it empty again."""
    return keeper.keep(session.token, lambda: Workspace(session), session.plan.peak_bytes - PROCESS_BYTES)


@contextmanager
def taking_turn(session: Session) -> Iterator[Workspace]:
    workspace = workspace_of(session)
    with workspace.turns.taking():
        yield workspace


def close_session(token: str) -> None:
    """Free the caches, and stop any task that is still running at its next block."""
    if workspace := keeper.release(token):
        workspace.closed = True
