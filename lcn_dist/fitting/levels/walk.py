"""A level with a channel for each node, which a row uses as much as short walks from it end there.

With A the adjacency matrix and D the degrees, a step multiplies by D^-1/2 A D^-1/2 plus a little of the
identity, and keeps each row's largest entries. Two rows then meet along the paths between their nodes.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from lcn_dist.core.parameters import Rows
from lcn_dist.core.training_graph import BlockLinks, with_one_more
from lcn_dist.fitting.driver import new_generation
from lcn_dist.fitting.levels.design import LISTED, Design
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
_POPULARITY = 0.25
"""A shortlist multiplies by this power of both degrees."""


class _Rule(NamedTuple):
    staying: float
    start_power: float
    """Of the degree, that a node has in its own channel at first."""
    end_power: float
    """Of the degree, by which a row is multiplied at last."""
    strangers_only: bool


_RULES = {"walk": _Rule(_STAYING, 0, 0.5, False), "shortlist": _Rule(0, _POPULARITY, _POPULARITY, True)}


def fit_walk(session: Session, runtime: Runtime, run: Location, design: Design) -> Generation:
    """Its entries have no ceiling until they are weighed, and its sizes are not summed."""
    ones = np.ones(len(session.training.graph.sides) * (session.settings.channels + 1))
    first, steps, rule = new_generation(run, session, "walk", 0), design.steps, _RULES[design.kind]
    source = write_start(session, runtime, first, partial(_own_channels, rule, session.settings.channels))
    for step in range(1, steps + 1):
        last, target = step == steps, new_generation(run, session, "walk", step)
        target = replace(target, ceiling=None) if last else target
        make = partial(_Stepper, rule, Target(target, last))
        sums, _ = visit_all(session, runtime, source, make, session.settings.width, "Walking")
        workspace_of(session).forget(source)
        source.location.remove()
        source = replace(target, entries=tuple(sums.entries[block] for block in range(target.shape.blocks)))
        workspace_of(session).write_columns(source, ones, ones, last)
    return source


def _own_channels(rule: _Rule, channels: int, rows: range, links: BlockLinks) -> Rows:
    values = (links.degrees / channels) ** rule.start_power
    p = sp.csr_array(
        (values, np.arange(rows.start, rows.stop), np.arange(len(rows) + 1)), (len(rows), channels)
    )
    return Rows(p, _step_weights(rule, links))


def _step_weights(rule: _Rule, links: BlockLinks) -> Doubles:
    return np.asarray((np.maximum(links.degrees, 1) * (1 + rule.staying)) ** -0.5)


class _Stepper(Visitor):
    def __init__(self, rule: _Rule, target: Target, workspace: Workspace, sizes: Doubles) -> None:
        super().__init__(workspace, sizes)
        self.rule, self.target, self.scratch = (
            rule,
            target,
            walk.new_scratch(target.generation.shape.channels),
        )

    def meet(self, visit: Visit, panel: Panel, links: BlockLinks, last: bool) -> None:
        generation = self.target.generation
        rows, width = generation.shape.rows(visit.block), generation.shape.width or 0
        reached = visit.state = visit.state or walk.Reached(
            np.zeros(rows, np.uint32), np.empty((rows, width), np.uint32), np.zeros((rows, width), np.float32)
        )
        rule, ending = self.rule, generation.ceiling is None
        barred, most = (np.zeros(rows + 1, np.int64), np.empty(0, np.uint32)), width
        if ending and rule.strangers_only:
            most = min(width, LISTED) if last else width
            barred = with_one_more(visit.links.edges, generation.shape.starts[visit.block] + np.arange(rows))
        with self.sums.timing("compute_seconds"):
            staying = last * rule.staying / (1 + rule.staying)
            walk.step(visit.own, panel.data, links.edges, staying, barred, most, self.scratch, reached)
        if not last:
            return
        if ending:
            reached.value[:] *= (visit.links.degrees**rule.end_power).astype(np.float32)[:, None]
        used = np.arange(width) < reached.lengths[:, None]
        weights = _step_weights(rule, visit.links).astype(np.float32)
        values = reached.lengths, reached.channel[used], reached.value[used], weights
        self.sums.entries[visit.block], visit.state = len(values[1]), None
        self.workspace.write_block(generation, visit.block, values, self.target.durable, self.sums)
