"""A directed graph's level of replies: a pair meets in it if only the opposite edge is known.

It is a shortlist of another kind. A node's row on one side lists the nodes that its row on the other side is
linked to, and it is not. Its entries are the share of that other row's edges which are known both ways.
"""

from functools import partial

import numpy as np
import scipy.sparse as sp

from lcn_dist.core.parameters import Rows
from lcn_dist.core.training_graph import BlockLinks, TrainingGraph
from lcn_dist.fitting.driver import new_generation
from lcn_dist.fitting.levels.design import LISTED
from lcn_dist.fitting.start.initial import write_start
from lcn_dist.fitting.start.rows import largest_entries
from lcn_dist.fitting.sweep.session import Session
from lcn_dist.kernels.arrays import Links
from lcn_dist.runtime.base import Runtime
from lcn_dist.storage.generation import Generation
from lcn_dist.storage.location import Location


def fit_replies(session: Session, runtime: Runtime, run: Location) -> Generation:
    target, most = new_generation(run, session, "walk", 0), min(session.settings.width, LISTED)
    return write_start(session, runtime, target, partial(_reply_rows, session.training, most))


def _reply_rows(training: TrainingGraph, most: int, rows: range, links: BlockLinks) -> Rows:
    """The same nodes' other rows lie in blocks that are cut elsewhere, and are read one block at a time."""
    starts, nodes = training.starts, training.nodes
    shift = nodes // 2 if rows.start < nodes // 2 else -nodes // 2
    own, parts = _matrix(links.edges, nodes), []
    for block in range(training.blocks):
        first, stop = max(starts[block], rows.start + shift), min(starts[block + 1], rows.stop + shift)
        if first < stop:
            offsets, partners = training.read(block).edges
            opposite = _matrix((offsets, (partners + np.int64(shift)) % nodes), nodes)
            opposite = opposite[first - starts[block] : stop - starts[block]]
            parts.append(
                _unanswered(opposite, own[first - shift - rows.start : stop - shift - rows.start], most)
            )
    return Rows(sp.vstack(parts, "csr"), np.zeros(len(rows)))


def _matrix(links: Links, nodes: int) -> sp.csr_array:
    offsets, partners = links
    return sp.csr_array((np.ones(len(partners), np.int8), partners, offsets), (len(offsets) - 1, nodes))


def _unanswered(opposite: sp.csr_array, own: sp.csr_array, most: int) -> sp.csr_array:
    """A row with more than `most` seldom replies, so it matters little which are kept."""
    waiting = opposite > own
    counts, edges = np.diff(waiting.indptr), np.diff(opposite.indptr)
    waiting.data = np.repeat((edges - counts + 1) / (edges + 2), counts)
    return largest_entries(waiting, most)
