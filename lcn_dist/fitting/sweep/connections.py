"""Keeping what a sweep knows of the members, so that listing them needs no pass over the edges.

The result is stored like a p. It has the entries of the p that was swept, with their connections for values,
and each row's degree for its background.
"""

import numpy as np

from lcn_dist.core.training_graph import BlockLinks
from lcn_dist.fitting.sweep.panels import Panel
from lcn_dist.fitting.sweep.sums import Sums
from lcn_dist.fitting.sweep.updates import Target
from lcn_dist.fitting.sweep.visitor import MakeVisitor, Visit, Visitor
from lcn_dist.fitting.sweep.workspace import Workspace
from lcn_dist.kernels.arrays import Doubles
from lcn_dist.kernels.sweep.connections import add_connections


class CountingConnections(Visitor):
    """Does this beside whatever another visitor does."""

    def __init__(self, other: MakeVisitor, target: Target, workspace: Workspace, sizes: Doubles) -> None:
        super().__init__(workspace, sizes)
        self._other = other(workspace, sizes)
        self.sums = self._other.sums
        self.buffer = self._other.buffer

        self._target = target
        self._by_block: dict[int, Doubles] = workspace.common("connections", dict)
        shape = target.generation.shape
        self._slot = np.zeros(shape.columns, np.uint32)
        self._met = np.zeros((shape.width or 0) + 2)

    def result(self) -> Sums:
        return self._other.result()

    def meet(self, visit: Visit, panel: Panel, links: BlockLinks, last: bool) -> None:
        offsets = visit.own.offsets
        if visit.block not in self._by_block:
            self._by_block[visit.block] = np.zeros(offsets[-1] - offsets[0])
        by_cell = self._by_block[visit.block]

        with self.sums.timing("compute_seconds"):
            add_connections(visit.own, panel.data, links.edges, links.weights, self._slot, self._met, by_cell)
        if last:
            self._write(visit, self._by_block.pop(visit.block))
        self._other.meet(visit, panel, links, last)

    def _write(self, visit: Visit, by_cell: Doubles) -> None:
        offsets = visit.own.offsets
        is_entry = np.ones(len(by_cell), np.bool_)
        is_entry[offsets[:-1] - offsets[0]] = False  # Each row begins with its background.

        values = (
            np.diff(offsets) - 1,
            visit.own.channel[2 * offsets[0] : 2 * offsets[-1] : 2][is_entry],
            by_cell[is_entry] / visit.links.full_weight,
            visit.links.volumes,
        )
        with self.sums.timing("write_seconds"):
            self._target.generation.write_block(visit.block, values, sync=self._target.durable)
