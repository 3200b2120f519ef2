"""The three methods. Each has an update for a block, and a way to turn the column sums into scales."""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from lcn_dist.core.training_graph import BlockLinks, TrainingGraph
from lcn_dist.fitting.settings import Settings
from lcn_dist.fitting.sweep.column_sums import ColumnTable, column_unit
from lcn_dist.fitting.sweep.hubs import Hub, HubCrew, counted_from_zero, hub_rows, neighbours_of, without_rows
from lcn_dist.fitting.sweep.panels import Panel
from lcn_dist.fitting.sweep.sums import (
    Conclusion,
    Sums,
    exact,
    exact_columns,
    require_finite,
    rounded,
    rounded_columns,
)
from lcn_dist.fitting.sweep.visitor import MakeVisitor, Visit, Visitor
from lcn_dist.fitting.sweep.workspace import Workspace
from lcn_dist.kernels.arrays import (
    EDGE_LOGS,
    LARGEST_CHANGE,
    OTHER_SERIES,
    SERIES_TERMS,
    TOTALS,
    Doubles,
    Singles,
)
from lcn_dist.kernels.cells import Cells, Entries
from lcn_dist.kernels.sweep import dense, sparse
from lcn_dist.kernels.sweep.sparse_state import Carry, Rule, new_carry, new_scratch
from lcn_dist.storage.generation import Block, Generation, Shape
from lcn_dist.tuning import CARRIED_CANDIDATES


@dataclass(frozen=True)
class Target:
    """Where a sweep writes, and whether it must survive a power cut."""

    generation: Generation
    durable: bool


def shape_of(settings: Settings, training: TrainingGraph, phase: str) -> Shape:
    """That of the p which a sweep of this phase writes."""
    width = None
    if settings.sparse:
        asked = settings.smooth_width if phase == "smooth" else settings.width
        width = min(asked, settings.channels)
    return Shape(training.starts, settings.channels, width, training.graph.second_side)


# Before a sweep


def updater(settings: Settings, sweep: int, phase: str, target: Target) -> tuple[MakeVisitor, int]:
    """What updates blocks in this sweep, and how many candidates each row carries between panels."""
    if not settings.sparse:
        return partial(_DenseUpdater, target), 0

    method = settings.method
    shape = target.generation.shape
    width = shape.width or 0
    itself = float(shape.sides == 1)

    if phase == "smooth":
        candidates = min(settings.smooth_fill, width)
        rule = Rule(
            width,
            entrants=width,
            fill=candidates,
            cut=method.smooth_cut,
            smoothing=method.smoothing,
            itself=itself,
        )
    else:
        candidates = 0
        if settings.schedule.searches(sweep):
            candidates = min(CARRIED_CANDIDATES, settings.channels)
        rule = Rule(width, entrants=candidates, fill=width, cut=method.cut, smoothing=0.0, itself=itself)

    is_lean = phase == "fit" and settings.schedule.is_lean(sweep)
    return partial(_SparseUpdater, rule, candidates, is_lean, target), candidates


# During a sweep


class _Updater(Visitor):
    def __init__(self, target: Target, workspace: Workspace, sizes: Doubles) -> None:
        super().__init__(workspace, sizes)
        self.target = target

    def finish(self, block: int, values: Block, entries: int, totals: Doubles) -> None:
        """Once a block has met its last panel."""
        for position in range(TOTALS):
            if position != LARGEST_CHANGE:
                self.sums.totals[position] += exact(totals[position])
        self.sums.largest_change = max(self.sums.largest_change, float(totals[LARGEST_CHANGE]))
        self.sums.entries[block] = entries
        self.workspace.write_block(self.target.generation, block, values, self.target.durable, self.sums)


class _SparseState(NamedTuple):
    carry: Carry
    totals: Doubles


class _SparseUpdater(_Updater):
    """The method `fast`."""

    def __init__(
        self, rule: Rule, candidates: int, is_lean: bool, target: Target, workspace: Workspace, sizes: Doubles
    ) -> None:
        super().__init__(target, workspace, sizes)
        session = workspace.session
        width = session.settings.widest or 0
        self.shape = target.generation.shape
        self.rule = rule
        self.candidates = candidates
        self.scratch = new_scratch(session.settings.channels, width)

        # These grow with K, so a task's threads have them in common.
        unit = column_unit(session.training.nodes)
        self.single_sizes = workspace.common("sizes", lambda: sizes.astype(np.float32))
        self.table = workspace.common("table", lambda: ColumnTable(len(sizes), unit))
        self.hub_crew = workspace.common("hubs", lambda: HubCrew(rule, width, session.plan.threads))
        self.edge_fractions = np.empty(0, np.float32)  # Without them, the kernel drops no stray entries.
        if is_lean:
            self.edge_fractions = workspace.common("edge fractions", self._edge_fractions)

    def _edge_fractions(self) -> Singles:
        """The fraction of all edges that each channel is expected to explain."""
        by_side = self.sizes.reshape(self.shape.sides, -1)
        fractions = by_side[0] * by_side[-1] / self.workspace.session.training.volume
        return np.asarray(np.minimum(fractions, 1), np.float32)

    def result(self) -> Sums:
        return replace(self.sums, used_columns=self.table.take())

    def meet(self, visit: Visit, panel: Panel, links: BlockLinks, last: bool) -> None:
        sizes = self.shape.facing(self.single_sizes, visit.block)
        hubs = hub_rows(visit.links.edges)
        has_hubs = len(hubs) > 0
        own = counted_from_zero(visit.own) if has_hubs else visit.own
        if visit.state is None:
            visit.state = self._new_state(own, carries=has_hubs or not last)
        carry, totals = visit.state

        # A hub's edges go into the carry first, and the kernel then sees the hub without them.
        for row in hubs:
            neighbours = neighbours_of(links.edges, row)
            if len(neighbours):
                intensities = neighbours_of((links.edges[0], links.weights), row)
                hub = Hub(own, row, panel.data, panel.mean_cells, neighbours, intensities, sizes)
                self.hub_crew.add(hub, carry, totals, self.sums)

        with self.sums.timing("compute_seconds"):
            edges = without_rows(links.edges, hubs) if has_hubs else links.edges
            intensities = (
                without_rows((links.edges[0], links.weights), hubs)[1] if has_hubs else links.weights
            )
            degrees = visit.links.volumes if last else np.empty(0)
            entries = sparse.update(
                own,
                panel.data,
                panel.mean_cells,
                edges,
                intensities,
                links.unknown,
                degrees,
                sizes,
                self.edge_fractions,
                self.rule,
                carry,
                last,
                self.scratch,
                self.buffer,
                totals,
            )
        if last:
            self._finish_from_buffer(visit, entries, totals)

    def _new_state(self, own: Cells, carries: bool) -> _SparseState:
        """A block that meets one panel, and has no hub, needs no room to carry anything."""
        if carries:
            carry = new_carry(len(own.offsets) - 1, int(own.offsets[-1]), self.candidates)
        else:
            carry = new_carry(0, 0, self.candidates)
        return _SparseState(carry, np.zeros(TOTALS))

    def _finish_from_buffer(self, visit: Visit, entries: int, totals: Doubles) -> None:
        rows = self.shape.rows(visit.block)
        new = Entries(
            lengths=self.buffer.lengths[:rows],
            channel=self.buffer.channel[:entries],
            value=self.buffer.value[:entries],
            background=self.buffer.background[:rows],
        )
        require_finite(new.value.sum(), new.background.sum())

        first_column = self.shape.side_of(visit.block) * self.shape.columns
        with self.sums.timing("compute_seconds"):
            self.table.add(visit.own, new, first_column)
        self.finish(visit.block, new, entries, totals)


class _DenseState(NamedTuple):
    out: Doubles
    """Each entry's gain so far, and after the last panel its new value."""
    totals: Doubles


class _DenseUpdater(_Updater):
    """The methods `em` and `bkn`."""

    def __init__(self, target: Target, workspace: Workspace, sizes: Doubles) -> None:
        super().__init__(target, workspace, sizes)
        self.scratch = dense.new_scratch(len(sizes))

    def meet(self, visit: Visit, panel: Panel, links: BlockLinks, last: bool) -> None:
        session = self.workspace.session
        with self.sums.timing("compute_seconds"):
            if visit.state is None:
                visit.state = _DenseState(np.zeros(len(visit.own)), np.zeros(TOTALS))
            out, totals = visit.state

            columns = np.zeros(len(self.sizes) * (SERIES_TERMS + 1))
            unknown_offsets, _ = visit.links.unknown
            known_pairs = session.training.nodes - 1 - np.diff(unknown_offsets)
            entries = dense.update(
                visit.own,
                panel.data,
                links.edges,
                links.weights,
                links.unknown,
                known_pairs,
                self.sizes,
                session.settings.method.poisson,
                last,
                self.scratch,
                out,
                columns,
                totals,
            )
        if last:
            self.sums.columns = self.sums.columns + exact_columns(columns)
            self.finish(visit.block, (out,), entries, totals)


# After a sweep


def conclude(settings: Settings, shape: Shape, sums: Sums) -> Sums:
    """The same without the column sums, which are far larger than their conclusion."""
    log_likelihood = _estimated_log_likelihood(settings, shape, sums)

    # `fast` takes a channel's size to the geometric mean of its old and new ones, and `bkn` to its root.
    new_sizes = _column_sums(settings, shape, sums, term=0)
    scale = np.ones(len(new_sizes))
    if settings.method.rescales:
        old_sizes = _column_sums(settings, shape, sums, term=1) if settings.sparse else 1.0
        np.divide(old_sizes, new_sizes, out=scale, where=new_sizes > 0)
        np.sqrt(scale, out=scale)
    sizes = scale * new_sizes

    if settings.sparse:  # As precise as the rows, they travel to every worker in half the bytes.
        scale[:] = scale.astype(np.float32)
        sizes[:] = sizes.astype(np.float32)

    empty = Sums()
    conclusion = Conclusion(scale, sizes, log_likelihood)
    return replace(sums, columns=empty.columns, used_columns=empty.used_columns, conclusion=conclusion)


def _estimated_log_likelihood(settings: Settings, shape: Shape, sums: Sums) -> float:
    """The non-edges are all ordered pairs, less the edges, the unknown pairs and each node with itself."""
    terms = 1 if settings.method.poisson else SERIES_TERMS
    all_pairs = 0.0
    for term in range(1, terms + 1):
        power_sums = _column_sums(settings, shape, sums, term).reshape(shape.sides, -1)
        all_pairs += float((power_sums * power_sums[::-1]).sum()) / term

    corrections = rounded(sums.totals[EDGE_LOGS] + sums.totals[OTHER_SERIES])
    return (corrections - all_pairs) / 2


def _column_sums(settings: Settings, shape: Shape, sums: Sums, term: int) -> Doubles:
    """Term 0 is the sum of each new column, and term n is that of the old column's nth powers."""
    if settings.sparse:
        fixed_point = sums.used_columns.dense(term, shape.sides * shape.columns)
        return fixed_point / column_unit(shape.starts[-1])
    return rounded_columns(sums.columns)[term :: SERIES_TERMS + 1]
