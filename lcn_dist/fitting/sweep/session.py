"""What a driver tells its tasks, and what each process keeps between them."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, TypeVar, cast

import numpy as np

from lcn_dist.core.training_graph import BlockLinks, TrainingGraph
from lcn_dist.errors import DamagedStoreError
from lcn_dist.fitting.plan import Plan
from lcn_dist.fitting.settings import Settings
from lcn_dist.fitting.sweep.holdings import Holdings, bytes_of
from lcn_dist.fitting.sweep.homes import Homes, RowsLost
from lcn_dist.fitting.sweep.picking import marked, marks_of, picked, unpicked
from lcn_dist.fitting.sweep.sums import Sums
from lcn_dist.kernels.arrays import Doubles
from lcn_dist.kernels.sweep.halo import Marks
from lcn_dist.runtime import worker_cache
from lcn_dist.runtime.base import PROCESS_BYTES, Cancelled
from lcn_dist.runtime.lock import GroupLock
from lcn_dist.runtime.tasks import Answer, Peers, current_task
from lcn_dist.storage.generation import Block, Generation, Shape
from lcn_dist.storage.location import Location

Thing = TypeVar("Thing")


@dataclass(frozen=True)
class Session:
    """One driver's time with a run. Its token is in the name of everything that its tasks write, so a task
    that outlives the driver cannot touch a later driver's work."""

    token: str
    training: TrainingGraph
    plan: Plan
    in_process: bool
    homes: Homes = field(default_factory=Homes, compare=False)
    may_write: bool = True
    """False for a reader of the run, who does not hold its lease."""

    @property
    def settings(self) -> Settings:
        return self.plan.footprint.settings


class Workspace:
    """What one process keeps. On a worker it can be dropped between any two tasks."""

    def __init__(self, session: Session) -> None:
        self.session, self.closed = session, False
        self.turns = GroupLock()
        """A sweep's task uses all of the process's threads and memory, so such tasks take turns."""
        self.holdings = Holdings(session.plan.cache_bytes)
        self.links_of = session.training
        self.buffer: Doubles = np.empty(0)
        self.wanted: tuple[range, Marks] | None = None
        """The share of the last sweep, and the rows that it needs."""
        self._in_pass = False
        """Whether the driver will be told which blocks are kept here."""
        self._shared: dict[str, Any] = {}
        self._columns: dict[Location, tuple[Doubles, Doubles]] = {}

    def read_links(self, block: int, sums: Sums) -> BlockLinks:
        if self.closed:
            raise Cancelled
        if (links := self.holdings.links(block)) is None:
            with sums.timing("read_seconds"):
                links = self.session.training.read(block)
            sums.count("bytes_read", links.nbytes)
            self.holdings.add_links(block, links)
        return links

    def held(self, generation: Generation, block: int) -> Block | None:
        if self.closed:
            raise Cancelled
        return self.holdings.block(generation.location, block)

    def elsewhere(self, generation: Generation, block: int) -> str | None:
        """The other worker that has a block, if this process lacks it and can ask."""
        address, peers = self.session.homes.holder(generation.location, block), _peers()
        return address if peers and address != peers.address and not self.held(generation, block) else None

    def ask(
        self, address: str, generation: Generation, blocks: range, marks: Marks | None, sums: Sums
    ) -> Callable[[], Answer]:
        """For the marked rows of these blocks, or all of them. Returns what waits for their words."""
        starts, peers = generation.shape.starts[blocks.start : blocks.stop + 1], _peers()
        shape = replace(generation.shape, starts=starts)  # Of these blocks alone, to keep the question short.
        if marks is not None:
            marks = marks_of(marks, starts[0], starts[-1])
            sums.count("bytes_received", marks.nbytes)
        question = partial(_held_rows, self.session.token, generation.location.url, blocks, shape, marks)
        return peers.ask(address, question) if peers else lambda: None

    def read_block(self, generation: Generation, block: int, sums: Sums, room: Block | None = None) -> Block:
        """From this process, another worker or the store."""
        if address := self.elsewhere(generation, block):
            words = self.ask(address, generation, range(block, block + 1), None, sums)()
            if words is not None:
                sums.count("bytes_received", words.nbytes)
                return unpicked(words, generation.shape.rows(block), generation.shape)[0]
        return self.read_here(generation, block, sums, room)

    def read_here(self, generation: Generation, block: int, sums: Sums, room: Block | None = None) -> Block:
        """From this process or the store."""
        if (values := self.held(generation, block)) is None:
            try:
                values = generation.read_block(block, room)
            except DamagedStoreError:
                if self.session.homes.is_stored(generation.location):
                    raise
                raise RowsLost(
                    "A worker has left, or has had to drop its rows of p. Repeat the command, which "
                    "continues from the last checkpoint."
                ) from None
            sums.count("bytes_read", bytes_of(values))
        return values

    def read_columns(self, generation: Generation, sums: Sums | None = None) -> tuple[Doubles, Doubles]:
        if (columns := self._columns.get(generation.location)) is None:
            single = generation.location in self.session.homes.single_columns
            columns = generation.read_columns(single=single)
            if sums:
                sums.count("bytes_read", bytes_of(columns) // (1 + single))
        return columns

    def write_block(
        self, generation: Generation, block: int, values: Block, durable: bool, sums: Sums
    ) -> None:
        """The block stays here if there is room, and goes to the store if anyone may need it there."""
        stored = durable or not (self.session.in_process or self.session.homes.trusted)
        with sums.timing("write_seconds"):
            if not self.keep_block(generation, block, values, stored, sums) or stored:
                sums.count("bytes_written", generation.write_block(block, values, sync=durable))

    def keep_block(self, generation: Generation, block: int, values: Block, stored: bool, sums: Sums) -> bool:
        """Whether it is kept. That takes room, and a way for others to find it."""
        findable, number = self.session.in_process or self._in_pass, self.session.homes.passes
        kept = findable and self.holdings.add_block(generation, block, values, stored, number)
        if kept and (peers := _peers()):
            sums.kept[generation.location, block] = peers.address, stored
        return kept

    def write_columns(self, generation: Generation, scale: Doubles, sizes: Doubles, durable: bool) -> None:
        self._columns[generation.location] = scale, sizes
        if durable or not self.session.in_process:
            single = not durable and all((part.astype(np.float32) == part).all() for part in (scale, sizes))
            generation.write_columns(scale, sizes, sync=durable, single=single)
            noted = self.session.homes.single_columns
            (noted.add if single else noted.discard)(generation.location)

    def drop_buffer(self) -> None:
        self.buffer = np.empty(0)

    def drop_panel(self) -> None:
        """Make room for a task that needs the memory for something else."""
        self.drop_buffer()
        self.holdings.set_limit(self.session.plan.cache_bytes)

    def make_room_for_task(self) -> None:
        """For one that needs the plan's `task_bytes`. More is kept than by `drop_panel`."""
        plan = self.session.plan
        self.drop_buffer()
        self.holdings.set_limit(plan.holding_bytes(plan.footprint.most_entries, plan.task_bytes))

    def forget(self, generation: Generation) -> None:
        """Called by the driver. Workers follow at their next pass."""
        self.session.homes.forget(generation.location)
        self.holdings.forget(lambda location, _: location == generation.location)
        self._columns.pop(generation.location, None)

    @contextmanager
    def passing(self, share: range) -> Iterator[None]:
        """Around a task of a pass over the edges."""
        self.holdings.keep_links_of(share)
        self._in_pass = True
        try:
            yield
        finally:
            self._in_pass, self._shared = False, {}

    def shared(self, name: str, make: Callable[[], Thing]) -> Thing:
        """One for all the visitors of a task, who ask for it as they are made."""
        if name not in self._shared:
            self._shared[name] = make()
        return cast(Thing, self._shared[name])


def _peers() -> Peers | None:
    return task.peers if (task := current_task()) else None


def _held_rows(token: str, url: str, blocks: range, shape: Shape, marks: Marks | None) -> Answer:
    """The answer to `Workspace.ask`: None unless every block is still here."""
    workspace, words, skipped = worker_cache.find(token), [], shape.starts[0] // 8 * 8
    for block, start, stop in zip(blocks, shape.starts, shape.starts[1:], strict=False):
        if not (values := workspace and workspace.holdings.block(Location(url), block)):
            return None
        rows = np.arange(stop - start) if marks is None else marked(marks, start - skipped, stop - skipped)
        words.append(picked(values, rows, shape))
    return np.concatenate(words) if len(words) > 1 else words[0]


def workspace_of(session: Session) -> Workspace:
    """On a worker, a later task may find it empty again."""
    workspace = worker_cache.keep(
        session.token, lambda: Workspace(session), session.plan.peak_bytes - PROCESS_BYTES
    )
    workspace.session = session  # It has the driver's latest record of who holds what.
    return workspace


@contextmanager
def taking_turn(session: Session) -> Iterator[Workspace]:
    workspace = workspace_of(session)
    with workspace.turns.held():
        if workspace.links_of != session.training:  # The same rows, in another order.
            workspace.links_of, workspace.wanted = session.training, None
            workspace.holdings.keep_links_of(range(0))
        if not session.in_process:
            # A late task knows nothing of later passes, and so leaves their blocks alone.
            known, passes = session.homes.by_generation, session.homes.passes
            workspace.holdings.forget(lambda place, number: number < passes and place not in known)
        yield workspace


def close_session(token: str) -> None:
    """Free the caches, and stop any task that is still running at its next block."""
    if workspace := worker_cache.release(token):
        workspace.closed = True
