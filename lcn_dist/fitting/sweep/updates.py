"""The three methods. Each has an update for a block, and a way to turn the column sums into scales."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from lcn_dist.core.training_graph import BlockLinks, TrainingGraph
from lcn_dist.fitting.settings import Settings
from lcn_dist.fitting.sweep.hubs import Hub, HubCrew, counted_from_zero, hub_rows, without_rows
from lcn_dist.fitting.sweep.panels import Panel
from lcn_dist.fitting.sweep.session import Workspace
from lcn_dist.fitting.sweep.sums import Sums, exact, exact_columns, require_finite, rounded, rounded_columns
from lcn_dist.fitting.sweep.tally import Tally
from lcn_dist.fitting.sweep.tiling import MakeVisitor, Visit, Visitor
from lcn_dist.kernels.arrays import EDGE_LOGS, LARGEST_CHANGE, OTHER_SERIES, SERIES_TERMS, TOTALS, Doubles
from lcn_dist.kernels.cells import Entries
from lcn_dist.kernels.sweep import dense, sparse, sparse_state
from lcn_dist.storage.generation import Block, Generation, Shape
from lcn_dist.tuning import CARRIED_CANDIDATES


@dataclass(frozen=True)
class Target:
    """Where a sweep writes, and whether it must survive a power cut."""

    generation: Generation
    durable: bool


def shape_of(settings: Settings, training: TrainingGraph, phase: str) -> Shape:
    width = settings.smooth_width if phase == "smooth" else settings.width
    most = min(width, settings.channels) if settings.sparse else None
    return Shape(training.starts, settings.channels, most, training.graph.second_side)


def channel_shares(sizes: Doubles, sides: int, ends: int) -> Doubles:
    """Each channel's share of the edges, given the sum of one side's degrees."""
    by_side = sizes.reshape(sides, -1)
    return np.asarray(np.minimum(by_side[0] * by_side[-1] / ends, 1))


def column_unit(nodes: int) -> float:
    """What 1 is worth in sparse column sums: as much as leaves room for a whole column of ones."""
    return 2.0 ** (62 - nodes.bit_length())


class _Updater(Visitor):
    def __init__(self, target: Target, workspace: Workspace, sizes: Doubles) -> None:
        super().__init__(workspace, sizes)
        self.target = target

    def finish(self, block: int, values: Block, entries: int, totals: Doubles) -> None:
        self.sums.totals.update(
            {name: exact(totals[name]) for name in range(TOTALS) if name != LARGEST_CHANGE}
        )
        self.sums.largest_change = max(self.sums.largest_change, float(totals[LARGEST_CHANGE]))
        self.sums.entries[block] = entries
        self.workspace.write_block(self.target.generation, block, values, self.target.durable, self.sums)


class _SparseUpdater(_Updater):
    def __init__(
        self,
        rule: sparse_state.Rule,
        candidates: int,
        prunes: bool,
        target: Target,
        workspace: Workspace,
        sizes: Doubles,
    ) -> None:
        super().__init__(target, workspace, sizes)
        settings = workspace.session.settings
        shape, ends = target.generation.shape, workspace.session.training.ends
        self.rule, self.candidates = rule, candidates
        self.single_sizes = workspace.shared("sizes", lambda: sizes.astype(np.float32))
        self.shares = workspace.shared(
            "shares",
            lambda: (channel_shares(sizes, shape.sides, ends) if prunes else np.empty(0)).astype(np.float32),
        )
        self.tally = workspace.shared("tally", lambda: Tally(len(sizes), column_unit(shape.starts[-1])))
        width, threads = settings.widest or 0, workspace.session.plan.threads
        self.scratch = sparse_state.new_scratch(settings.channels, width)
        self.hub_crew = workspace.shared("hubs", lambda: HubCrew(rule, width, threads))

    def result(self) -> Sums:
        return replace(self.sums, used_columns=self.tally.take())

    def meet(self, visit: Visit, panel: Panel, links: BlockLinks, last: bool) -> None:
        own, edges, out, shape = visit.own, links.edges, self.room, self.target.generation.shape
        rows, sizes = len(own.offsets) - 1, shape.facing(self.single_sizes, visit.block)
        if has_hubs := len(hubs := hub_rows(visit.links.edges)):
            own = counted_from_zero(own)
        if visit.state is None:
            carried = (0, 0) if last and not has_hubs else (rows, int(own.offsets[-1]))
            visit.state = sparse_state.new_carry(*carried, self.candidates), np.zeros(TOTALS)
        carry, totals = visit.state
        for row in hubs:
            if len(neighbours := edges[1][edges[0][row] : edges[0][row + 1]]):
                self.hub_crew.add(Hub(own, row, panel.data, neighbours, sizes), carry, totals, self.sums)
        with self.sums.timing("compute_seconds"):
            edges = without_rows(edges, hubs) if has_hubs else edges
            degrees = visit.links.degrees if last else np.empty(0, np.int64)
            written = sparse.update(
                *(own, panel.data, edges, links.unknown, degrees, sizes, self.shares, self.rule),
                *(carry, last, self.scratch, out, totals),
            )
        if last:
            values = Entries(
                out.lengths[:rows], out.channel[:written], out.value[:written], out.background[:rows]
            )
            require_finite(values.value.sum(), values.background.sum())
            with self.sums.timing("compute_seconds"):
                self.tally.add(visit.own, values, shape.side_of(visit.block) * shape.columns)
            self.finish(visit.block, values, written, totals)


class _DenseUpdater(_Updater):
    def __init__(self, target: Target, workspace: Workspace, sizes: Doubles) -> None:
        super().__init__(target, workspace, sizes)
        self.scratch = dense.new_scratch(len(sizes))

    def meet(self, visit: Visit, panel: Panel, links: BlockLinks, last: bool) -> None:
        session = self.workspace.session
        with self.sums.timing("compute_seconds"):
            visit.state = out, totals = visit.state or (np.zeros(len(visit.own)), np.zeros(TOTALS))
            columns = np.zeros(len(self.sizes) * (SERIES_TERMS + 1))
            known_pairs = session.training.nodes - 1 - np.diff(visit.links.unknown[0])
            written = dense.update(
                *(visit.own, panel.data, links.edges, links.counts, links.unknown, known_pairs, self.sizes),
                *(session.settings.method.poisson, last, self.scratch, out, columns, totals),
            )
        if last:
            self.sums.columns = self.sums.columns + exact_columns(columns)
            self.finish(visit.block, (out,), written, totals)


def updater(settings: Settings, sweep: int, phase: str, target: Target) -> tuple[MakeVisitor, int]:
    """What updates blocks in this sweep, and how many candidates each row carries between panels."""
    if not settings.sparse:
        return partial(_DenseUpdater, target), 0
    method, shape = settings.method, target.generation.shape
    width = shape.width or 0
    itself, prunes = float(shape.sides == 1), settings.schedule.is_lean(sweep) and phase == "fit"
    if phase == "smooth":
        candidates = min(settings.smooth_fill, width)
        rule = sparse_state.Rule(width, width, candidates, method.smooth_cut, method.smoothing, itself)
    else:
        candidates = min(CARRIED_CANDIDATES, settings.channels) if settings.schedule.searches(sweep) else 0
        rule = sparse_state.Rule(width, candidates, width, method.cut, 0.0, itself)
    return partial(_SparseUpdater, rule, candidates, prunes, target), candidates


def conclude(settings: Settings, shape: Shape, sums: Sums) -> tuple[Doubles, Doubles, float]:
    """The new rows' scales and sizes, and the running estimate of the old rows' log-likelihood."""

    def column_sums(term: int) -> Doubles:
        if settings.sparse:
            return sums.used_columns.dense(term, shape.sides * shape.columns) / column_unit(shape.starts[-1])
        return rounded_columns(sums.columns)[term :: SERIES_TERMS + 1]

    # The non-edges are all ordered pairs, less the edges, the unknown pairs and each node with itself.
    new, all_pairs = column_sums(0), 0.0
    for term in range(1, 2 if settings.method.poisson else SERIES_TERMS + 1):
        power = column_sums(term).reshape(shape.sides, -1)
        all_pairs += float((power * power[::-1]).sum()) / term
    log_likelihood = (rounded(sums.totals[EDGE_LOGS] + sums.totals[OTHER_SERIES]) - all_pairs) / 2
    scale = np.ones(len(new))
    if settings.method.rescales:
        np.sqrt(
            np.divide(column_sums(1) if settings.sparse else 1.0, new, out=scale, where=new > 0), out=scale
        )
    sizes = scale * new
    if settings.sparse:  # As precise as the rows, they travel to every worker in half the bytes.
        scale[:], sizes[:] = scale.astype(np.float32), sizes.astype(np.float32)
    return scale, sizes, log_likelihood
