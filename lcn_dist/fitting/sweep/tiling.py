"""Bringing every block together with its neighbours' rows, within a process's memory.

Each worker has the same share of the blocks in every sweep, and loads only the rows that its links touch. If
p is one panel, a share is one task. Otherwise a task holds a group of blocks and streams the panels past.
"""

import operator
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np

from lcn_dist.core.training_graph import BlockLinks
from lcn_dist.fitting.sweep.panels import Panel
from lcn_dist.fitting.sweep.parcels import Parcels, dealt
from lcn_dist.fitting.sweep.picking import mark_links, mark_range, no_marks
from lcn_dist.fitting.sweep.session import Session, Workspace, taking_turn
from lcn_dist.fitting.sweep.sums import Sums
from lcn_dist.fitting.sweep.supply import Hand, supply
from lcn_dist.kernels.arrays import Doubles
from lcn_dist.kernels.cells import Entries
from lcn_dist.kernels.sweep.halo import Marks
from lcn_dist.runtime.base import Runtime
from lcn_dist.runtime.threads import in_parallel
from lcn_dist.storage.generation import Generation


@dataclass
class Visit:
    """A block on its way past the panels. `state` is the visitor's own."""

    block: int
    links: BlockLinks
    own: Any
    state: Any = None


class Visitor(ABC):
    """One thread's share of a task. A block may meet its panels on different threads, in order."""

    def __init__(self, workspace: Workspace, sizes: Doubles) -> None:
        self.workspace, self.sizes, self.sums = workspace, sizes, Sums()
        footprint = workspace.session.plan.footprint
        rows, width = max(footprint.rows), footprint.settings.widest or 0
        # A sparse block on its way in or out. Fresh pages for each would cost more than filling them.
        self.room = Entries(
            np.empty(rows, np.uint32),
            np.empty(rows * width, np.uint32),
            np.empty(rows * width, np.float32),
            np.empty(rows, np.float32),
        )

    def result(self) -> Sums:
        """Once every thread has finished."""
        return self.sums

    @abstractmethod
    def meet(self, visit: Visit, panel: Panel, links: BlockLinks, last: bool) -> None:
        """`links` are the block's links into this panel. Its other rows may not have been loaded."""


MakeVisitor = Callable[[Workspace, Doubles], Visitor]


class _Task(NamedTuple):
    share: range
    blocks: range


class _Pass(NamedTuple):
    source: Generation
    panels: list[range]
    make: MakeVisitor
    carried_bytes: int
    """The most that a group holds while the panels stream past."""
    parcels: Parcels | None


def visit_all(
    session: Session,
    runtime: Runtime,
    source: Generation,
    make: MakeVisitor,
    candidates: int = 0,
    stage: str = "",
) -> tuple[Sums, int]:
    """The visitors' sums, and the number of panels. `candidates` is how many each sparse row carries."""
    plan, homes, addresses = session.plan, session.homes, runtime.addresses()
    homes.passes += 1
    panels, shares = plan.panel_ranges(source.entries), plan.shares(len(addresses))
    groups = plan.groups(source.entries, panels, candidates, shares)
    tasks = [_Task(share, group) for share, own in zip(shares, groups, strict=True) for group in own]
    places = [address for address, own in zip(addresses, groups, strict=False) for _ in own]
    blocks = [task.blocks for task in tasks]
    carried = plan.footprint.carried(source.entries, candidates) if len(panels) > 1 else []
    carried_bytes = max(sum(carried[group.start : group.stop]) for group in blocks)
    with runtime.planned(plan.peak_bytes, source.shape.blocks, plan.fan_in), ExitStack() as stack:
        whole, sums = _Pass(source, panels, make, carried_bytes, None), Sums()
        if len(shares) > 1 and _worth_taking_in(session, whole, shares):
            sums = runtime.reduce(
                partial(_take_in, session, whole), shares, operator.add, "", addresses[: len(shares)]
            )
            homes.record(sums.kept)
        if len(panels) > 1 and session.may_write and _worth_dealing(session, source, blocks):
            firsts = [source.shape.starts[group.start] for group in blocks]
            parcels, dealing = stack.enter_context(dealt(session, runtime, source, panels, firsts))
            whole, sums = whole._replace(parcels=parcels), sums + dealing
        sums += runtime.reduce(partial(_visit_blocks, session, whole), tasks, operator.add, stage, places)
    homes.record(sums.kept)
    return sums, len(panels)


def _worth_taking_in(session: Session, whole: _Pass, shares: list[range]) -> bool:
    plan, entries = session.plan, whole.source.entries
    room = plan.holding_bytes(entries, plan.footprint.largest(entries, whole.panels) + whole.carried_bytes)
    sizes = plan.footprint.stored(entries)
    fits = all(sum(sizes[share.start : share.stop]) <= room for share in shares)
    return fits and whole.source.location not in session.homes.by_generation


def _take_in(session: Session, whole: _Pass, share: range) -> Sums:
    """Each worker reads its own share of a stored p, so that the others can ask it and not the store."""
    threads = [Sums() for _ in range(session.plan.threads)]

    def take(thread: int, block: int) -> None:
        with threads[thread].timing("read_seconds"):
            values = workspace.read_here(whole.source, block, threads[thread])
        workspace.keep_block(whole.source, block, values, True, threads[thread])

    with taking_turn(session) as workspace, workspace.passing(share):
        _make_room(workspace, whole, threads[0])
        in_parallel(take, share, len(threads))
    return reduce(operator.add, threads)


def _worth_dealing(session: Session, source: Generation, groups: list[range]) -> bool:
    footprint, free = session.plan.footprint, source.location.free_bytes()
    sizes = enumerate(footprint.stored(source.entries))
    unheld = sum(size for block, size in sizes if not session.homes.holder(source.location, block))
    wanted = footprint.wanted_bytes(source.entries, groups)
    return footprint.dealing_pays(source.entries, groups, unheld) and (
        free is None or wanted + footprint.most_disk < free
    )


def _visit_blocks(session: Session, whole: _Pass, task: _Task) -> Sums:
    with taking_turn(session) as workspace, workspace.passing(task.share):
        sums = Sums()
        _make_room(workspace, whole, sums)
        with sums.timing("read_seconds"):
            scale, sizes = workspace.read_columns(whole.source, sums)
        visitors = [whole.make(workspace, sizes) for _ in range(session.plan.threads)]
        crew = _Crew(workspace, whole.source, scale, visitors)
        if len(whole.panels) == 1:
            crew.visit_whole(task.blocks)
        else:
            crew.visit_streamed(task.blocks, whole.panels, whole.parcels)
        return reduce(operator.add, (visitor.result() for visitor in visitors), sums)


def _make_room(workspace: Workspace, whole: _Pass, sums: Sums) -> None:
    """Size the panel's buffer, and leave the rest of the memory to the holdings."""
    plan = workspace.session.plan

    def room_beside(buffer_words: int) -> int:
        return plan.holding_bytes(whole.source.entries, 8 * buffer_words + whole.carried_bytes)

    words = most = max(Panel.words(whole.source, panel) for panel in whole.panels)
    if one_panel := len(whole.panels) == 1:
        most = max(words, min(words + words // 4, plan.whole_bytes // 8))
    # Fresh pages cost more than filling them, so the last sweep's buffer is used again if it can be.
    # p may grow again, so even one that is too long is kept while nothing else wants the room.
    length = len(workspace.buffer)
    in_nobodys_way = one_panel and room_beside(length) >= max(room_beside(most), 1)
    if length < words or (length > most and not in_nobodys_way):
        workspace.drop_buffer()
    with sums.timing("write_seconds"):
        sums.count("bytes_written", workspace.holdings.set_limit(room_beside(len(workspace.buffer) or most)))
    if not len(workspace.buffer):
        workspace.buffer = np.empty(most)


@dataclass
class _Crew:
    """The threads of one task."""

    workspace: Workspace
    source: Generation
    scale: Doubles
    visitors: list[Visitor]

    def _share(self, work: Callable[[Visitor, Any], Any], items: Any) -> list[Any]:
        return in_parallel(lambda thread, item: work(self.visitors[thread], item), items, len(self.visitors))

    def _load(self, blocks: range, wanted: Marks | None, own: range, parcels: Parcels | None) -> Panel:
        panel = Panel(self.source, blocks, self.scale, self.workspace.buffer)
        if parcels and wanted is not None:
            parcels.unpack(panel, self.source.shape.starts[own.start], wanted, self.visitors[0].sums)
        else:
            hands = [Hand(visitor.sums, visitor.room) for visitor in self.visitors]
            supply(panel, self.workspace, wanted, hands, own.stop)
        return panel

    def _heaviest_first(self, blocks: range) -> list[int]:
        """A hub's block then runs beside the others, and not after them."""
        return sorted(blocks, key=self.workspace.session.plan.footprint.work.__getitem__, reverse=True)

    def _wanted_by(self, share: range) -> Marks:
        workspace, starts = self.workspace, self.source.shape.starts
        if workspace.wanted is None or workspace.wanted[0] != share:
            workspace.wanted, marks, lock = None, no_marks(starts[-1]), threading.Lock()

            def mark(visitor: Visitor, block: int) -> None:
                links = workspace.read_links(block, visitor.sums)
                with lock:
                    mark_links([links], marks)

            self._share(mark, share)
            mark_range(range(starts[share.start], starts[share.stop]), marks)
            workspace.wanted = share, marks
        return workspace.wanted[1]

    def visit_whole(self, blocks: range) -> None:
        everything = range(self.source.shape.blocks)
        panel = self._load(
            everything, None if blocks == everything else self._wanted_by(blocks), blocks, None
        )

        def visit(visitor: Visitor, block: int) -> None:
            links = self.workspace.read_links(block, visitor.sums)
            visitor.meet(Visit(block, links, panel.part(block)), panel, links, last=True)

        self._share(visit, self._heaviest_first(blocks))

    def visit_streamed(self, blocks: range, panels: list[range], parcels: Parcels | None) -> None:
        workspace, source = self.workspace, self.source

        def begin(visitor: Visitor, block: int) -> Visit:
            own = Panel(source, range(block, block + 1), self.scale)
            with visitor.sums.timing("read_seconds"):
                own.load(block, workspace, visitor.sums, visitor.room)
            return Visit(block, workspace.read_links(block, visitor.sums), own.part(block))

        def meet(panel: Panel, visitor: Visitor, visit: Visit) -> None:
            with visitor.sums.timing("compute_seconds"):
                links = visit.links.into(panel.rows)
            visitor.meet(visit, panel, links, last=panel.blocks == panels[-1])

        workspace.wanted = None
        visits = self._share(begin, self._heaviest_first(blocks))
        wanted = mark_links((visit.links for visit in visits), no_marks(source.shape.starts[-1]))
        for panel_blocks in panels:
            self._share(partial(meet, self._load(panel_blocks, wanted, blocks, parcels)), visits)
