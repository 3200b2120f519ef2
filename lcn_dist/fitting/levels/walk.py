"""A level with a channel for each node, which a row uses as much as short walks from it end there.

With A the adjacency matrix and D the degrees, a step multiplies by D^-1/2 A D^-1/2 plus a little of the
identity, and keeps each row's largest entries. Two rows then meet along the paths between their nodes.
"""

from dataclasses import replace
from functools import partial

import numpy as np
import scipy.sparse as sp

from lcn_dist.core.parameters import Rows
from lcn_dist.core.training_graph import BlockLinks
from lcn_dist.fitting.driver import new_generation
from lcn_dist.fitting.start.initial import write_start
from lcn_dist.fitting.sweep.panels import Panel
from lcn_dist.fitting.sweep.session import Session, Workspace, workspace_of
from lcn_dist.fitting.sweep.tiling import Visit, Visitor, visit_all
from lcn_dist.fitting.sweep.updates import Target
from lcn_dist.kernels import walk
from lcn_dist.kernels.arrays import Doubles
from lcn_dist.runtime.base import Runtime
from lcn_dist.storage.generation import Generation
from lcn_dist.storage.location import Location

_STAYING = 0.3
"""The weight of not moving, which lets paths of odd and even length both count."""


def fit_walk(session: Session, runtime: Runtime, run: Location, steps: int) -> Generation:
    """Its entries have no ceiling until they are weighed, and its sizes are not summed."""
    ones = np.ones(len(session.training.graph.sides) * (session.settings.channels + 1))
    first = new_generation(run, session, "walk", 0)
    source = write_start(session, runtime, first, partial(_own_channels, session.settings.channels))
    for step in range(1, steps + 1):
        last, target = step == steps, new_generation(run, session, "walk", step)
        target = replace(target, ceiling=None) if last else target
        make = partial(_Stepper, Target(target, last))
        sums, _ = visit_all(session, runtime, source, make, session.settings.width, "Walking")
        workspace_of(session).forget(source)
        source.location.remove()
        source = replace(target, entries=tuple(sums.entries[block] for block in range(target.shape.blocks)))
        workspace_of(session).write_columns(source, ones, ones, last)
    return source


def _own_channels(channels: int, rows: range, links: BlockLinks) -> Rows:
    p = sp.eye_array(len(rows), channels, k=rows.start, format="csr")
    return Rows(p, _step_weights(links))


def _step_weights(links: BlockLinks) -> Doubles:
    return np.asarray((np.maximum(links.degrees, 1) * (1 + _STAYING)) ** -0.5)


class _Stepper(Visitor):
    def __init__(self, target: Target, workspace: Workspace, sizes: Doubles) -> None:
        super().__init__(workspace, sizes)
        self.target, self.scratch = target, walk.new_scratch(target.generation.shape.channels)

    def meet(self, visit: Visit, panel: Panel, links: BlockLinks, last: bool) -> None:
        generation = self.target.generation
        rows, width = generation.shape.rows(visit.block), generation.shape.width or 0
        reached = visit.state = visit.state or walk.Reached(
            np.zeros(rows, np.uint32), np.empty((rows, width), np.uint32), np.empty((rows, width), np.float32)
        )
        with self.sums.timing("compute_seconds"):
            walk.step(
                visit.own, panel.data, links.edges, last * _STAYING / (1 + _STAYING), self.scratch, reached
            )
        if not last:
            return
        if generation.ceiling is None:  # So that a pair's rate grows with its degrees.
            reached.value[:] *= np.sqrt(visit.links.degrees, dtype=np.float32)[:, None]
        used = np.arange(width) < reached.lengths[:, None]
        weights = _step_weights(visit.links).astype(np.float32)
        values = reached.lengths, reached.channel[used], reached.value[used], weights
        self.sums.entries[visit.block], visit.state = len(values[1]), None
        self.workspace.write_block(generation, visit.block, values, self.target.durable, self.sums)
