"""The workers' side of a pass: each task makes room, loads the panels, and takes its blocks past them."""

import operator
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from lcn_dist.fitting.sweep.ghost_exchange import fill_panel
from lcn_dist.fitting.sweep.local_rows import LocalRows, RowMarker
from lcn_dist.fitting.sweep.panels import WORD_BYTES, Panel, scaled_block
from lcn_dist.fitting.sweep.scatter import receive_panel
from lcn_dist.fitting.sweep.session import Session
from lcn_dist.fitting.sweep.sums import Sums
from lcn_dist.fitting.sweep.visitor import MakeVisitor, Visit, Visitor
from lcn_dist.fitting.sweep.workspace import Workspace, locked_workspace
from lcn_dist.kernels.arrays import Doubles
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
            threads.visit_whole(task)
        else:
            threads.visit_streamed(task, this_pass.panels)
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

    def visit_whole(self, task: Task) -> None:
        """p is one panel, which has the blocks' own rows too."""
        local = self._local_rows(task.blocks)
        panel = self._load(range(self.source.shape.blocks), local)

        def visit(visitor: Visitor, block: int) -> None:
            links = self.workspace.read_links(block, visitor.sums, local)
            visitor.meet(Visit(block, links, panel.part(range(block, block + 1))), panel, links, last=True)

        self._for_each(visit, self._heaviest_first(task.blocks))

    def visit_streamed(self, task: Task, panels: list[range]) -> None:
        """The blocks stay in memory, and meet one panel after another."""

        def meet(panel: Panel, visitor: Visitor, visit: Visit) -> None:
            with visitor.sums.timing("compute_seconds"):
                links = visit.links.into(panel.rows)
            visitor.meet(visit, panel, links, last=panel.blocks == panels[-1])

        if task.blocks == task.assignment:
            local = self._local_rows(task.blocks)
            visits = self._for_each(partial(self._begin_visit, local), self._heaviest_first(task.blocks))
        else:
            local, visits = self._begin_group(task.blocks)

        for panel_blocks in panels:
            self._for_each(partial(meet, self._load(panel_blocks, local)), visits)

    def _begin_group(self, blocks: range) -> tuple[LocalRows, list[Visit]]:
        """An assignment of several groups has no room to keep the numbers of each."""
        self.workspace.keep_local_rows(None)
        visits = self._for_each(partial(self._begin_visit, None), self._heaviest_first(blocks))

        marker = RowMarker(self.source.shape.starts, blocks)
        for visit in visits:
            marker.add(visit.links)
        local = marker.local_rows(exactly=self.scattered is not None)
        for visit in visits:
            visit.links = local.renumbered(visit.links)
        return local, visits

    def _begin_visit(self, local: LocalRows | None, visitor: Visitor, block: int) -> Visit:
        with visitor.sums.timing("read_seconds"):
            buffer = visitor.buffer if self.source.shape.width else None
            values = self.workspace.read_block(self.source, block, visitor.sums, buffer)
            own = scaled_block(self.source, block, values, self.scale)
        return Visit(block, self.workspace.read_links(block, visitor.sums, local), own)

    def _load(self, panel_blocks: range, local: LocalRows) -> Panel:
        panel = Panel(self.source, panel_blocks, local, self.scale, self.workspace.panel_buffer)
        if self.scattered:
            receive_panel(self.scattered, panel, self.visitors[0])
        else:
            fill_panel(panel, self.workspace, self.visitors)
        return panel

    def _local_rows(self, assignment: range) -> LocalRows:
        """They are the same in every sweep. Scattering sends exactly the rows that the links touch."""
        workspace = self.workspace
        kept = workspace.local_rows
        if kept and kept.own == assignment and not (self.scattered and kept.marks is None):
            return kept

        workspace.keep_local_rows(None)
        starts = self.source.shape.starts
        if assignment == range(self.source.shape.blocks) and not self.scattered:
            local = LocalRows(starts, assignment, None)
        else:
            marker = RowMarker(starts, assignment)
            lock = threading.Lock()

            def mark(visitor: Visitor, block: int) -> None:
                links = workspace.read_links(block, visitor.sums)
                with lock:
                    marker.add(links)

            self._for_each(mark, assignment)
            local = marker.local_rows(exactly=self.scattered is not None)
        workspace.keep_local_rows(local)
        return local

    def _heaviest_first(self, blocks: range) -> list[int]:
        """A hub's block then runs beside the others, and not after them."""
        work = self.workspace.session.plan.footprint.work
        return sorted(blocks, key=lambda block: work[block], reverse=True)

    def _for_each(self, work: Callable[[Visitor, Item], Result], items: Sequence[Item]) -> list[Result]:
        return in_parallel(lambda thread, item: work(self.visitors[thread], item), items, len(self.visitors))
