"""The workers' side of a pass: each task makes room, loads the panels, and takes its blocks past them."""

import operator
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from lcn_dist.fitting.sweep.ghost_exchange import fill_panel
from lcn_dist.fitting.sweep.marks import mark_links, mark_range, no_marks
from lcn_dist.fitting.sweep.panels import WORD_BYTES, Panel
from lcn_dist.fitting.sweep.scatter import receive_panel
from lcn_dist.fitting.sweep.session import Session
from lcn_dist.fitting.sweep.sums import Sums
from lcn_dist.fitting.sweep.visitor import MakeVisitor, Visit, Visitor
from lcn_dist.fitting.sweep.workspace import WantedRows, Workspace, locked_workspace
from lcn_dist.kernels.arrays import Doubles
from lcn_dist.kernels.sweep.halo import Marks
from lcn_dist.runtime.base import Item, Result
from lcn_dist.runtime.threads import in_parallel
from lcn_dist.storage.generation import Generation
from lcn_dist.storage.shuffle import Shuffle


class Pass(NamedTuple):
    """What all tasks of one pass over the edges have in common."""

    source: Generation
    panels: list[range]
    make_visitor: MakeVisitor
    carried_bytes: int
    """The most that a task holds while the panels stream past."""
    scattered: Shuffle | None = None


class Task(NamedTuple):
    """Some blocks of one worker's assignment."""

    assignment: range
    blocks: range


def visit_blocks(session: Session, this_pass: Pass, task: Task) -> Sums:
    with locked_workspace(session) as workspace, workspace.in_pass(task.assignment):
        sums = Sums()
        _make_room(workspace, this_pass, sums)
        with sums.timing("read_seconds"):
            scale, sizes = workspace.read_columns(this_pass.source, sums)

        visitors = [this_pass.make_visitor(workspace, sizes) for _ in range(session.plan.threads)]
        threads = _TaskThreads(workspace, this_pass.source, this_pass.scattered, scale, visitors)
        if len(this_pass.panels) == 1:
            threads.visit_whole(task.blocks)
        else:
            threads.visit_streamed(task.blocks, this_pass.panels)
        return reduce(operator.add, (visitor.result() for visitor in visitors), sums)


def preload(session: Session, this_pass: Pass, assignment: range) -> Sums:
    """Each worker reads its own blocks of a stored p, so that the others can ask it and not the store."""
    sums_by_thread = [Sums() for _ in range(session.plan.threads)]

    def load(thread: int, block: int) -> None:
        sums = sums_by_thread[thread]
        with sums.timing("read_seconds"):
            values = workspace.read_here(this_pass.source, block, sums)
        workspace.cache_block(this_pass.source, block, values, stored=True, sums=sums)

    with locked_workspace(session) as workspace, workspace.in_pass(assignment):
        _make_room(workspace, this_pass, sums_by_thread[0])
        in_parallel(load, assignment, session.plan.threads)
    return reduce(operator.add, sums_by_thread)


def _make_room(workspace: Workspace, this_pass: Pass, sums: Sums) -> None:
    """Size the panel's buffer, and leave the rest of the memory to the block cache."""
    plan = workspace.session.plan
    is_one_panel = len(this_pass.panels) == 1

    def cache_beside(buffer_words: int) -> int:
        task_bytes = WORD_BYTES * buffer_words + this_pass.carried_bytes
        return plan.holding_bytes(this_pass.source.entries, task_bytes)

    needed = max(Panel.words(this_pass.source, panel) for panel in this_pass.panels)
    roomy = needed
    if is_one_panel:  # A quarter more lets p grow for a few sweeps in the same buffer.
        roomy = max(needed, min(needed + needed // 4, plan.whole_bytes // WORD_BYTES))

    # Fresh pages cost more than filling them, so the last sweep's buffer is used again if it can be.
    # p may grow again, so even one that is too long is kept while nothing else wants the room.
    length = len(workspace.panel_buffer)
    in_nobodys_way = is_one_panel and cache_beside(length) >= max(cache_beside(roomy), 1)
    can_reuse = length >= needed and (length <= roomy or in_nobodys_way)
    if not can_reuse:
        workspace.drop_buffer()
        length = roomy

    # The cache shrinks before the new buffer is made, so that the two never exceed the plan together.
    with sums.timing("write_seconds"):
        sums.count("bytes_written", workspace.cache.set_limit(cache_beside(length)))
    if not can_reuse:
        workspace.panel_buffer = np.empty(length)


@dataclass
class _TaskThreads:
    """The threads of one task, each with its visitor."""

    workspace: Workspace
    source: Generation
    scattered: Shuffle | None
    scale: Doubles
    visitors: list[Visitor]

    def visit_whole(self, blocks: range) -> None:
        """p is one panel, which has the blocks' own rows too."""
        all_blocks = range(self.source.shape.blocks)
        wanted = None if blocks == all_blocks else self._wanted_by(blocks)
        panel = self._load(all_blocks, wanted, blocks)

        def visit(visitor: Visitor, block: int) -> None:
            links = self.workspace.read_links(block, visitor.sums)
            visitor.meet(Visit(block, links, panel.part(block)), panel, links, last=True)

        self._for_each(visit, self._heaviest_first(blocks))

    def visit_streamed(self, blocks: range, panels: list[range]) -> None:
        """The blocks stay in memory, and meet one panel after another."""

        def meet(panel: Panel, visitor: Visitor, visit: Visit) -> None:
            with visitor.sums.timing("compute_seconds"):
                links = visit.links.into(panel.rows)
            visitor.meet(visit, panel, links, last=panel.blocks == panels[-1])

        self.workspace.wanted = None
        visits = self._for_each(self._begin_visit, self._heaviest_first(blocks))
        wanted = no_marks(self.source.shape.starts[-1])
        mark_links((visit.links for visit in visits), wanted)

        for panel_blocks in panels:
            panel = self._load(panel_blocks, wanted, blocks)
            self._for_each(partial(meet, panel), visits)

    def _begin_visit(self, visitor: Visitor, block: int) -> Visit:
        own = Panel(self.source, range(block, block + 1), self.scale)
        with visitor.sums.timing("read_seconds"):
            own.load(block, self.workspace, visitor.sums, visitor.buffer)
        return Visit(block, self.workspace.read_links(block, visitor.sums), own.part(block))

    def _load(self, panel_blocks: range, wanted: Marks | None, own_blocks: range) -> Panel:
        panel = Panel(self.source, panel_blocks, self.scale, self.workspace.panel_buffer)
        if self.scattered and wanted is not None:
            first_row = self.source.shape.starts[own_blocks.start]
            receive_panel(self.scattered, panel, first_row, wanted, self.visitors[0].sums)
        else:
            fill_panel(panel, self.workspace, wanted, self.visitors, first=own_blocks.stop)
        return panel

    def _wanted_by(self, assignment: range) -> Marks:
        """Its own rows and those that its links touch. They are the same in every sweep."""
        workspace = self.workspace
        if workspace.wanted and workspace.wanted.assignment == assignment:
            return workspace.wanted.marks

        workspace.wanted = None  # Frees the old marks before the new ones are made.
        starts = self.source.shape.starts
        marks = no_marks(starts[-1])
        lock = threading.Lock()

        def mark(visitor: Visitor, block: int) -> None:
            links = workspace.read_links(block, visitor.sums)
            with lock:
                mark_links([links], marks)

        self._for_each(mark, assignment)
        mark_range(range(starts[assignment.start], starts[assignment.stop]), marks)
        workspace.wanted = WantedRows(assignment, marks)
        return marks

    def _heaviest_first(self, blocks: range) -> list[int]:
        """A hub's block then runs beside the others, and not after them."""
        work = self.workspace.session.plan.footprint.work
        return sorted(blocks, key=lambda block: work[block], reverse=True)

    def _for_each(self, work: Callable[[Visitor, Item], Result], items: Sequence[Item]) -> list[Result]:
        return in_parallel(lambda thread, item: work(self.visitors[thread], item), items, len(self.visitors))
