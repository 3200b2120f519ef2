"""Bringing every block together with its neighbours' rows, within a process's memory.

If p is one panel, a process loads it once. Otherwise a task holds a group of blocks and streams the panels
past them.
"""

import operator
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

import numpy as np

from lcn_dist.core.training_graph import BlockLinks
from lcn_dist.fitting.sweep.panels import Panel
from lcn_dist.fitting.sweep.session import Session, Workspace, taking_turn
from lcn_dist.fitting.sweep.sums import Sums
from lcn_dist.kernels.arrays import Doubles
from lcn_dist.kernels.cells import Entries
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

    def load(self, panel: Panel, block: int, scale: Doubles) -> None:
        panel.load(block, scale, self.workspace, self.sums, self.room)

    @abstractmethod
    def meet(self, visit: Visit, panel: Panel, links: BlockLinks, last: bool) -> None:
        """`links` are the block's links into this panel."""


MakeVisitor = Callable[[Workspace, Doubles], Visitor]


def visit_all(
    session: Session,
    runtime: Runtime,
    source: Generation,
    make: MakeVisitor,
    candidates: int = 0,
    stage: str = "",
) -> tuple[Sums, int]:
    """The visitors' sums, and the number of panels. `candidates` is how many each sparse row carries."""
    panels = session.plan.panel_ranges(source.entries)
    tasks = session.plan.tasks(source.entries, panels, candidates, runtime.count_workers())
    task = partial(_visit_blocks, session, source, panels, make)
    with runtime.planned(session.plan.peak_bytes, source.shape.blocks):
        return runtime.reduce(task, tasks, operator.add, stage), len(panels)


def _visit_blocks(
    session: Session, source: Generation, panels: list[range], make: MakeVisitor, blocks: range
) -> Sums:
    with taking_turn(session) as workspace:
        scale, sizes = workspace.read_columns(source)
        crew = _Crew(workspace, source, scale, [make(workspace, sizes) for _ in range(session.plan.threads)])
        if len(panels) == 1:
            crew.visit_whole(blocks)
        else:
            crew.visit_streamed(blocks, panels)
        return reduce(operator.add, (visitor.sums for visitor in crew.visitors))


@dataclass
class _Crew:
    """The threads of one task."""

    workspace: Workspace
    source: Generation
    scale: Doubles
    visitors: list[Visitor]

    def _share(self, work: Callable[[Visitor, Any], Any], items: Any) -> list[Any]:
        return in_parallel(lambda thread, item: work(self.visitors[thread], item), items, len(self.visitors))

    def _load(self, panel: Panel) -> Panel:
        self._share(lambda visitor, block: visitor.load(panel, block, self.scale), panel.blocks)
        return panel

    def visit_whole(self, blocks: range) -> None:
        workspace, source = self.workspace, self.source
        if workspace.panel is None or workspace.panel[0] != source.location:
            everything = range(source.shape.blocks)
            workspace.panel = None
            # Fresh pages cost more than filling them, so the last sweep's buffer is used again if it can be.
            if not (words := Panel.words(source, everything)) <= len(workspace.buffer) <= 2 * words:
                workspace.buffer = np.empty(0)
                workspace.buffer = np.empty(
                    min(words + words // 4, max(words, workspace.session.plan.whole_bytes // 8))
                )
            workspace.panel = source.location, self._load(Panel(source, everything, workspace.buffer))
        panel = workspace.panel[1]

        def visit(visitor: Visitor, block: int) -> None:
            links = workspace.read_links(block, visitor.sums)
            visitor.meet(Visit(block, links, panel.part(block)), panel, links, last=True)

        self._share(visit, blocks)

    def visit_streamed(self, blocks: range, panels: list[range]) -> None:
        workspace, source = self.workspace, self.source
        workspace.panel = None
        if len(workspace.buffer) != (words := max(Panel.words(source, panel) for panel in panels)):
            workspace.drop_panel()
            workspace.buffer = np.empty(words)
        buffer = workspace.buffer

        def begin(visitor: Visitor, block: int) -> Visit:
            own = Panel(source, range(block, block + 1))
            visitor.load(own, block, self.scale)
            return Visit(block, workspace.read_links(block, visitor.sums), own.part(block))

        def meet(panel: Panel, visitor: Visitor, visit: Visit) -> None:
            with visitor.sums.timing("compute_seconds"):
                links = visit.links.into(panel.rows)
            visitor.meet(visit, panel, links, last=panel.blocks == panels[-1])

        visits = self._share(begin, blocks)
        for panel_blocks in panels:
            self._share(partial(meet, self._load(Panel(source, panel_blocks, buffer))), visits)
