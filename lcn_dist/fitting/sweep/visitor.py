"""What a pass over the edges does with each block: a method's update, or the likelihood's terms."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from lcn_dist.core.training_graph import BlockLinks
from lcn_dist.fitting.sweep.panels import Panel
from lcn_dist.fitting.sweep.sums import Sums
from lcn_dist.fitting.sweep.workspace import Workspace
from lcn_dist.kernels.arrays import Doubles
from lcn_dist.kernels.cells import Entries


@dataclass
class Visit:
    """A block on its way past the panels."""

    block: int
    links: BlockLinks
    own: Any
    """The block's own rows of p, laid out as in a panel."""
    state: Any = None
    """Whatever the visitor carries from one panel to the next."""


class Visitor(ABC):
    """A task has one for each thread. A block may meet its panels on different threads, in order."""

    def __init__(self, workspace: Workspace, sizes: Doubles) -> None:
        self.workspace = workspace
        self.sizes = sizes
        self.sums = Sums()

        # A sparse block on its way in or out. Fresh pages for each would cost more than filling them.
        footprint = workspace.session.plan.footprint
        rows = max(footprint.rows)
        entries = rows * (footprint.settings.widest or 0)
        self.buffer = Entries(
            lengths=np.empty(rows, np.uint32),
            channel=np.empty(entries, np.uint32),
            value=np.empty(entries, np.float32),
            background=np.empty(rows, np.float32),
        )

    def result(self) -> Sums:
        """Once every thread has finished."""
        return self.sums

    @abstractmethod
    def meet(self, visit: Visit, panel: Panel, links: BlockLinks, last: bool) -> None:
        """`links` are the block's links into this panel, counted from its first row."""


MakeVisitor = Callable[[Workspace, Doubles], Visitor]
"""It is given the sizes of the channels."""
