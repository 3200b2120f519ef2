"""The log-likelihood of a generation, in linear time and bounded memory."""

import operator
from dataclasses import replace
from functools import partial

import numpy as np

from lcn_dist.core.parameters import Parameters
from lcn_dist.core.training_graph import BlockLinks
from lcn_dist.fitting.sweep.by_column import Columns, by_column
from lcn_dist.fitting.sweep.panels import Panel
from lcn_dist.fitting.sweep.parcels import MOST_SENDERS
from lcn_dist.fitting.sweep.session import Session, Workspace, taking_turn
from lcn_dist.fitting.sweep.sums import exact, rounded
from lcn_dist.fitting.sweep.tiling import Visit, Visitor, visit_all
from lcn_dist.kernels.arrays import EDGE_LOGS, Doubles
from lcn_dist.kernels.sweep import likelihood
from lcn_dist.runtime.base import Runtime
from lcn_dist.runtime.threads import in_parallel
from lcn_dist.storage.generation import Generation

_STAGE = "Computing the log-likelihood"


def log_likelihood(
    session: Session, runtime: Runtime, generation: Generation, *, leased: bool = False
) -> float:
    """As if no pair were an edge, corrected for the edges and the unknown pairs.

    Only the holder of the run's lease may save time by sorting p into files there.
    """
    session = replace(session, may_write=leased)
    linked, _ = visit_all(session, runtime, generation, _PairTerms, stage=_STAGE)
    columns, workers = generation.shape.columns, min(runtime.count_workers(), MOST_SENDERS)
    per_column = likelihood.histogram_bytes(_octaves(generation))
    step = max(min(session.plan.room // (2 * per_column), -(-columns // workers)), 1)
    shares = [range(start, min(start + step, columns)) for start in range(0, columns, step)]
    with by_column(session, runtime, Parameters(generation, session.settings.method.poisson), step) as p:
        all_pairs = runtime.reduce(partial(_all_pairs, session, p), shares, operator.add, _STAGE)
    return rounded(linked.totals[EDGE_LOGS] - all_pairs)


class _PairTerms(Visitor):
    def __init__(self, workspace: Workspace, sizes: Doubles) -> None:
        super().__init__(workspace, sizes)
        self.row = np.zeros(workspace.session.settings.channels + 1, np.float32)

    def meet(self, visit: Visit, panel: Panel, links: BlockLinks, last: bool) -> None:
        session = self.workspace.session
        shift = panel.rows.start - session.training.starts[visit.block]
        poisson = session.settings.method.poisson
        for pairs, linked in ((links.edges, True), (links.unknown, False)):
            if session.settings.sparse:
                terms = likelihood.sparse_pair_terms(visit.own, panel.data, pairs, shift, linked, self.row)
            else:
                terms = likelihood.dense_pair_terms(
                    visit.own, panel.data, pairs, links.counts, shift, linked, poisson
                )
            self.sums.totals[EDGE_LOGS] += exact(terms)


def _octaves(generation: Generation) -> int:
    return likelihood.octaves_below(generation.ceiling or 0)


def _all_pairs(session: Session, p: Columns, columns: range) -> int:
    """The sum of -log Q over all pairs, from these columns. Each is summed in row order, by one thread."""
    with taking_turn(session) as workspace:
        workspace.drop_panel()
        threads = session.plan.threads
        shares = [
            columns[len(columns) * n // threads : len(columns) * (n + 1) // threads] for n in range(threads)
        ]
        sums = _poisson_columns if p.parameters.poisson else _channel_columns
        parts = in_parallel(lambda _, share: sums(p, share), [share for share in shares if share], threads)
    return sum(exact(value) for part in parts for value in part.tolist())


def _poisson_columns(p: Columns, columns: range) -> Doubles:
    sizes, squares = np.zeros(len(columns)), np.zeros(len(columns))
    for channel, value in p.entries(columns, range(p.parameters.blocks)):
        np.add.at(sizes, channel, value)
        np.add.at(squares, channel, value**2)
    return (sizes**2 - squares) / 2


def _channel_columns(p: Columns, columns: range) -> Doubles:
    """With two sides, the pairs within a side are left out."""
    shape, blocks = p.parameters.generation.shape, range(p.parameters.blocks)
    sums = _pairs_among(p, columns, blocks)
    if shape.second_side is not None:
        second = shape.starts.index(shape.second_side)
        sums -= _pairs_among(p, columns, blocks[:second])
        sums -= _pairs_among(p, columns, blocks[second:])
    return sums


def _pairs_among(p: Columns, columns: range, blocks: range) -> Doubles:
    octaves = _octaves(p.parameters.generation)
    histograms, used = likelihood.new_histograms(len(columns), octaves), 0
    for channel, value in p.entries(columns, blocks):
        used = likelihood.add_to_histograms(channel, value, histograms, used)
    sums = np.empty(len(columns))
    likelihood.sum_over_pairs(histograms, likelihood.pair_coefficients(octaves), sums)
    return sums
