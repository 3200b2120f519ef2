"""The log-likelihood of a generation, in linear time and bounded memory."""

import math
import operator
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from lcn_dist.core.parameters import Parameters
from lcn_dist.core.training_graph import BlockLinks
from lcn_dist.fitting.sweep.by_column import Columns, by_column
from lcn_dist.fitting.sweep.panels import Panel
from lcn_dist.fitting.sweep.session import Session
from lcn_dist.fitting.sweep.sums import exact, rounded
from lcn_dist.fitting.sweep.tiling import visit_all
from lcn_dist.fitting.sweep.visitor import Visit, Visitor
from lcn_dist.fitting.sweep.workspace import Workspace, locked_workspace
from lcn_dist.kernels.arrays import EDGE_LOGS, Doubles
from lcn_dist.kernels.sweep import likelihood
from lcn_dist.runtime.base import Runtime
from lcn_dist.runtime.threads import in_parallel
from lcn_dist.storage.generation import Generation
from lcn_dist.storage.shuffle import MOST_SENDERS

_STAGE = "Computing the log-likelihood"


def log_likelihood(
    session: Session, runtime: Runtime, generation: Generation, *, leased: bool = False
) -> float:
    """As if no pair were an edge, corrected for the edges and the unknown pairs.

    Only the holder of the run's lease may save time by shuffling p into files there.
    """
    session = replace(session, may_write=leased)
    linked, _ = visit_all(session, runtime, generation, _PairTerms, stage=_STAGE)

    columns = range(generation.shape.columns)
    step = _columns_for_a_task(session, runtime, generation)
    ranges = [columns[start : start + step] for start in columns[::step]]
    parameters = Parameters(generation, session.settings.method.poisson)
    with by_column(session, runtime, parameters, step) as p:
        all_pairs = runtime.reduce(partial(_all_pairs, session, p), ranges, operator.add, _STAGE)

    return rounded(linked.totals[EDGE_LOGS] - all_pairs)


def _columns_for_a_task(session: Session, runtime: Runtime, generation: Generation) -> int:
    """As many as have room for their histograms, but few enough that every worker gets some."""
    with_room = session.plan.room // (2 * likelihood.histogram_bytes(_octaves(generation)))
    workers = min(runtime.count_workers(), MOST_SENDERS)
    for_each_worker = math.ceil(generation.shape.columns / workers)
    return max(min(with_room, for_each_worker), 1)


class _PairTerms(Visitor):
    """The corrections for the edges and the unknown pairs."""

    def __init__(self, workspace: Workspace, sizes: Doubles) -> None:
        super().__init__(workspace, sizes)
        self.dense_row = np.zeros(workspace.session.settings.channels + 1, np.float32)

    def meet(self, visit: Visit, panel: Panel, links: BlockLinks, last: bool) -> None:
        session = self.workspace.session
        shift = panel.rows.start - panel.local.starts[visit.block]
        poisson = session.settings.method.poisson
        for pairs, linked in ((links.edges, True), (links.unknown, False)):
            if session.settings.sparse:
                terms = likelihood.sparse_pair_terms(
                    visit.own, panel.data, pairs, links.weights, shift, linked, self.dense_row
                )
            else:
                terms = likelihood.dense_pair_terms(
                    visit.own, panel.data, pairs, links.weights, shift, linked, poisson
                )
            self.sums.totals[EDGE_LOGS] += exact(terms)


def _octaves(generation: Generation) -> int:
    return likelihood.octaves_below(generation.ceiling or 0)


def _all_pairs(session: Session, p: Columns, columns: range) -> int:
    """The sum of -log Q over all pairs, from these columns. Each is summed in row order, by one thread."""
    threads = session.plan.threads
    cuts = [len(columns) * thread // threads for thread in range(threads + 1)]
    ranges = [columns[start:stop] for start, stop in pairwise(cuts) if start < stop]
    sum_columns = _poisson_columns if p.parameters.poisson else _channel_columns

    with locked_workspace(session) as workspace:
        workspace.drop_panel()
        by_range = in_parallel(lambda _, some: sum_columns(p, some), ranges, threads)
    return sum(exact(value) for sums in by_range for value in sums.tolist())


def _poisson_columns(p: Columns, columns: range) -> Doubles:
    sizes = np.zeros(len(columns))
    squares = np.zeros(len(columns))
    for channel, value in p.entries(columns, range(p.parameters.blocks)):
        np.add.at(sizes, channel, value)
        np.add.at(squares, channel, value**2)
    return (sizes**2 - squares) / 2


def _channel_columns(p: Columns, columns: range) -> Doubles:
    """With two sides, the pairs within a side are left out."""
    shape = p.parameters.generation.shape
    blocks = range(p.parameters.blocks)
    sums = _pairs_among(p, columns, blocks)
    if shape.second_side is not None:
        second = shape.starts.index(shape.second_side)
        sums -= _pairs_among(p, columns, blocks[:second])
        sums -= _pairs_among(p, columns, blocks[second:])
    return sums


def _pairs_among(p: Columns, columns: range, blocks: range) -> Doubles:
    octaves = _octaves(p.parameters.generation)
    histograms = likelihood.new_histograms(len(columns), octaves)
    used = 0
    for channel, value in p.entries(columns, blocks):
        used = likelihood.add_to_histograms(channel, value, histograms, used)

    sums = np.empty(len(columns))
    likelihood.sum_over_pairs(histograms, likelihood.pair_coefficients(octaves), sums)
    return sums
