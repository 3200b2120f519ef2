"""What each process keeps between the tasks of one session, and how its tasks read and write blocks."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar, cast

import numpy as np

from lcn_dist.core.training_graph import BlockLinks
from lcn_dist.errors import DamagedStoreError
from lcn_dist.fitting.sweep.block_cache import BlockCache, bytes_of
from lcn_dist.fitting.sweep.block_locations import Holder, RowsLost
from lcn_dist.fitting.sweep.local_rows import LocalRows
from lcn_dist.fitting.sweep.picking import from_words
from lcn_dist.fitting.sweep.row_requests import SendLists, request_rows
from lcn_dist.fitting.sweep.session import Session
from lcn_dist.fitting.sweep.sums import Sums
from lcn_dist.kernels.arrays import Doubles
from lcn_dist.runtime import worker_cache
from lcn_dist.runtime.base import PROCESS_BYTES, Cancelled
from lcn_dist.runtime.lock import GroupLock
from lcn_dist.runtime.tasks import current_peers
from lcn_dist.storage.generation import Block, Generation
from lcn_dist.storage.location import Location

Thing = TypeVar("Thing")


class Workspace:
    """On a worker it can be dropped between any two tasks."""

    def __init__(self, session: Session) -> None:
        self.session = session
        self.closed = False
        self.lock = GroupLock()
        """A sweep's task uses all of the process's threads and memory, so only one may run at a time."""
        self.cache = BlockCache(session.plan.cache_bytes)
        self.panel_buffer: Doubles = np.empty(0)
        self.local_rows: LocalRows | None = None
        """Those of the last sweep, whose assignment is usually the next one's too."""
        self.send_lists = SendLists(session.plan.footprint.send_list_bytes)
        self._links_in: LocalRows | None = None
        """The numbers that the cached links are in, if not the usual ones."""
        self._links_from = session.training
        """The graph that the cached links and the local rows belong to."""
        self._in_pass = False
        """Whether the driver will be told which blocks are cached here."""
        self._common: dict[str, Any] = {}
        self._columns: dict[Location, tuple[Doubles, Doubles]] = {}

    # Reading. A block may be read into `buffer`, and is then valid only until the buffer's next use.

    def read_links(self, block: int, sums: Sums, local: LocalRows | None = None) -> BlockLinks:
        """In the `local` rows' numbers, or the usual ones."""
        self._stop_if_closed()
        is_as_cached = local is self._links_in
        may_use_cache = is_as_cached or self._links_in is None

        links = self.cache.links(block) if may_use_cache else None
        if links is None:
            with sums.timing("read_seconds"):
                links = self.session.training.read(block)
                if local and is_as_cached:
                    links = local.renumbered(links)
            sums.count("bytes_read", links.nbytes)
            if may_use_cache:
                self.cache.add_links(block, links)
        return local.renumbered(links) if local and not is_as_cached else links

    def read_block(
        self, generation: Generation, block: int, sums: Sums, buffer: Block | None = None
    ) -> Block:
        """From this process, another worker or the store."""
        address = self.worker_to_ask(generation, block)
        if address:
            answer = request_rows(
                self.session.token, address, generation, range(block, block + 1), None, sums
            )
            words = answer()
            if words is not None:
                sums.count("bytes_received", words.nbytes)
                return from_words(words, generation.shape.rows(block), generation.shape)
        return self.read_here(generation, block, sums, buffer)

    def read_here(self, generation: Generation, block: int, sums: Sums, buffer: Block | None = None) -> Block:
        """From this process or the store."""
        values = self._cached(generation, block)
        if values is not None:
            return values

        try:
            values = generation.read_block(block, buffer)
        except DamagedStoreError:
            if self.session.locations.is_stored(generation.location):
                raise
            raise RowsLost(
                "A worker has left, or has had to drop its rows of p. Repeat the command, which "
                "continues from the last checkpoint."
            ) from None
        sums.count("bytes_read", bytes_of(values))
        return values

    def read_columns(self, generation: Generation, sums: Sums | None = None) -> tuple[Doubles, Doubles]:
        """The scales and the sizes."""
        columns = self._columns.get(generation.location)
        if columns is None:
            single = generation.location in self.session.locations.single_columns
            columns = generation.read_columns(single=single)
            if sums:
                sums.count("bytes_read", bytes_of(columns) // (2 if single else 1))
        return columns

    def worker_to_ask(self, generation: Generation, block: int) -> str | None:
        """The other worker that has a block, if this process lacks it and can ask."""
        address = self.session.locations.holder(generation.location, block)
        peers = current_peers()
        if peers is None or address == peers.address or self._cached(generation, block):
            return None
        return address

    def _cached(self, generation: Generation, block: int) -> Block | None:
        self._stop_if_closed()
        return self.cache.block(generation.location, block)

    def _stop_if_closed(self) -> None:
        if self.closed:
            raise Cancelled

    # Writing

    def write_block(
        self, generation: Generation, block: int, values: Block, durable: bool, sums: Sums
    ) -> None:
        """The block stays here if there is room, and goes to the store if anyone may need it there."""
        may_keep_to_itself = self.session.in_process or self.session.locations.trusted
        must_store = durable or not may_keep_to_itself
        with sums.timing("write_seconds"):
            is_cached = self.cache_block(generation, block, values, must_store, sums)
            if must_store or not is_cached:
                sums.count("bytes_written", generation.write_block(block, values, sync=durable))

    def cache_block(
        self, generation: Generation, block: int, values: Block, stored: bool, sums: Sums
    ) -> bool:
        """Whether it is cached. That takes room, and a way for others to find it."""
        can_be_found = self.session.in_process or self._in_pass
        if not can_be_found:
            return False
        if not self.cache.add_block(generation, block, values, stored, self.session.locations.passes):
            return False

        peers = current_peers()
        if peers:
            sums.holders[generation.location, block] = Holder(peers.address, stored)
        return True

    def write_columns(self, generation: Generation, scale: Doubles, sizes: Doubles, durable: bool) -> None:
        """Called by the driver. Workers read them from the store, in half the bytes if that loses nothing."""
        self._columns[generation.location] = scale, sizes
        if self.session.in_process and not durable:
            return

        single = not durable and _is_single_precision(scale) and _is_single_precision(sizes)
        generation.write_columns(scale, sizes, sync=durable, single=single)
        if single:
            self.session.locations.single_columns.add(generation.location)
        else:
            self.session.locations.single_columns.discard(generation.location)

    # Freeing memory

    def drop_buffer(self) -> None:
        self.panel_buffer = np.empty(0)

    def drop_panel(self) -> None:
        """Make room for a task that needs the memory for something else."""
        self.drop_buffer()
        self.cache.set_limit(self.session.plan.cache_bytes)

    def make_room_for_task(self) -> None:
        """For one that needs the plan's `task_bytes`. More is kept than by `drop_panel`."""
        plan = self.session.plan
        self.drop_buffer()
        self.cache.set_limit(plan.holding_bytes(plan.footprint.most_entries, plan.task_bytes))

    def forget(self, generation: Generation) -> None:
        """Called by the driver. Workers follow at their next pass."""
        self.session.locations.forget(generation.location)
        self.cache.forget(lambda location, _: location == generation.location)
        self._columns.pop(generation.location, None)

    def forget_outdated(self, session: Session) -> None:
        """Drop whatever a task of this session shows to be of no more use."""
        if self._links_from != session.training:  # The same rows, in another order.
            self._links_from = session.training
            self.keep_local_rows(None)
            self.cache.keep_links_of(range(0))

        def is_outdated(generation: Location, written_in: int) -> bool:
            # A late task knows nothing of later passes, and so leaves their blocks alone.
            known = session.locations
            return written_in < known.passes and generation not in known.by_generation

        if not session.in_process:
            self.cache.forget(is_outdated)

    # Passes over the edges

    @contextmanager
    def in_pass(self, assignment: range) -> Iterator[None]:
        """Around a task of a pass over the edges."""
        self.cache.keep_links_of(assignment)
        self._in_pass = True
        try:
            yield
        finally:
            self._in_pass = False
            self._common = {}

    def keep_local_rows(self, local: LocalRows | None) -> None:
        """From now on, links are cached in their numbers."""
        self.local_rows = local
        links_in = local if local and local.marks is not None else None
        if links_in is self._links_in:
            return
        if links_in and not self._links_in:
            self.cache.change_links(links_in.renumbered)
        else:
            self.cache.keep_links_of(range(0))
        self._links_in = links_in

    def common(self, name: str, make: Callable[[], Thing]) -> Thing:
        """One for all the visitors of a task, who ask for it as they are made."""
        if name not in self._common:
            self._common[name] = make()
        return cast(Thing, self._common[name])


def _is_single_precision(values: Doubles) -> bool:
    return bool((values.astype(np.float32) == values).all())


def workspace_of(session: Session) -> Workspace:
    """On a worker, a later task may find it empty again."""
    most_bytes = session.plan.peak_bytes - PROCESS_BYTES
    workspace = worker_cache.keep(session.token, lambda: Workspace(session), most_bytes)
    workspace.session = session  # It has the driver's latest block locations.
    return workspace


@contextmanager
def locked_workspace(session: Session) -> Iterator[Workspace]:
    """For a task that uses all of its process's threads and memory."""
    workspace = workspace_of(session)
    with workspace.lock.held():
        workspace.forget_outdated(session)
        yield workspace


def close_workspace(token: str) -> None:
    """Free the caches, and stop any task that is still running at its next block."""
    workspace = worker_cache.release(token)
    if workspace:
        workspace.closed = True
