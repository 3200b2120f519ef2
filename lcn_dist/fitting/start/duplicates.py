"""Finding the channels of a sparse p that duplicate another.

One pass over p holds the lotteries of `kernels.sweep.likeness`, which suggest pairs. A second pass measures
the cosine of each such pair.
"""

import operator
import threading
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from lcn_dist import tuning
from lcn_dist.fitting.order.ordered_graph import graph_rows
from lcn_dist.fitting.sweep.column_sums import column_unit
from lcn_dist.fitting.sweep.session import Session
from lcn_dist.fitting.sweep.sums import Sums
from lcn_dist.fitting.sweep.workspace import locked_workspace
from lcn_dist.kernels import hashing
from lcn_dist.kernels.arrays import Links, Longs
from lcn_dist.kernels.cells import Entries
from lcn_dist.kernels.sweep import likeness
from lcn_dist.runtime.base import Runtime, balanced_ranges
from lcn_dist.runtime.threads import in_parallel
from lcn_dist.storage.generation import Generation
from lcn_dist.storage.location import Location
from lcn_dist.storage.spilled_array import SpilledArray


class _Candidates(NamedTuple):
    """Each channel's list of others. They are too many to pass through the driver."""

    offsets: SpilledArray
    partners: SpilledArray

    def read(self) -> Links:
        return self.offsets.read(), self.partners.read()


def find_duplicates(
    session: Session, runtime: Runtime, p: Generation, sweep: int, scratch: Location
) -> Longs:
    """Pairs of channels, the lower first, from the most alike down. Their scales do not matter.

    `scratch` is a folder that does not exist, before or after.
    """
    ranges = balanced_ranges(p.entries, runtime.count_workers())
    folder = None if runtime.in_process else scratch

    salt = hashing.hashed(session.settings.seed, hashing.LOTTERY, np.array([sweep]))[0]
    drawing = partial(_draw, session, p, salt)
    candidates = runtime.reduce(drawing, ranges, _best_tickets, then=partial(_with_a_common_winner, folder))

    products = partial(_products, session, p, candidates)
    alike: Longs = runtime.reduce(products, ranges, operator.add, then=partial(_alike, candidates))
    if folder:
        folder.remove()
    return alike


def _best_tickets(first: NDArray[np.uint64], second: NDArray[np.uint64]) -> NDArray[np.uint64]:
    return np.maximum(first, second)


def _alike(candidates: _Candidates, products: Longs) -> Longs:
    offsets, second = candidates.read()
    first = np.repeat(np.arange(len(offsets) - 1), np.diff(offsets))

    # Each channel's first pair is with itself, which gives its norm.
    norms = np.sqrt(np.maximum(products[offsets[:-1]], 1))
    cosines = products / norms[first] / norms[second]

    alike = np.flatnonzero((cosines > tuning.LEAST_DUPLICATE_COSINE) & (first != second))
    alike = alike[np.argsort(-cosines[alike], kind="stable")]
    return np.column_stack([first[alike], second[alike]])


def _with_a_common_winner(folder: Location | None, winners: NDArray[np.uint64]) -> _Candidates:
    """Lists that pair each channel with itself, and then with the next that has the same winner."""
    by_channel = winners.reshape(-1, tuning.LOTTERIES)
    with_members = np.flatnonzero(by_channel[:, 0])
    nodes_by_lottery = by_channel[with_members].astype(np.uint32).T  # A key's low half stands for its node.

    pairs = sp.eye_array(len(by_channel), dtype=np.bool_, format="csr")
    for nodes in nodes_by_lottery:
        order = np.argsort(nodes, kind="stable")
        same_as_next = np.flatnonzero(np.diff(nodes[order]) == 0)
        lower = with_members[order[same_as_next]]
        higher = with_members[order[same_as_next + 1]]
        pairs += sp.csr_array((np.ones(len(lower), np.bool_), (lower, higher)), pairs.shape)
    pairs.sort_indices()
    return _Candidates(
        SpilledArray.of(pairs.indptr.astype(np.int64), folder),
        SpilledArray.of(pairs.indices.astype(np.uint32), folder),
    )


def _draw(session: Session, p: Generation, salt: np.uint64, blocks: range) -> NDArray[np.uint64]:
    """A node's tickets follow from its row in the graph, wherever the order of the sweeps has put it."""
    winners = np.zeros(p.shape.channels * tuning.LOTTERIES, np.uint64)
    tickets = np.empty(tuning.LOTTERIES, np.float32)
    lock = threading.Lock()

    def add(block: int, entries: Entries) -> None:
        nodes = graph_rows(session.training, block)
        with lock:
            likeness.draw(entries, nodes, salt, tickets, winners)

    _each_block(session, p, blocks, add)
    return winners


def _products(session: Session, p: Generation, candidates: _Candidates, blocks: range) -> Longs:
    offsets, partners = candidates.read()
    products = np.zeros(len(partners), np.int64)
    dense_row = np.zeros(p.shape.channels, np.float32)
    unit = column_unit(session.training.nodes)
    lock = threading.Lock()

    def add(_: int, entries: Entries) -> None:
        with lock:
            likeness.add_products(entries, offsets, partners, unit, dense_row, products)

    _each_block(session, p, blocks, add)
    return products


def _each_block(session: Session, p: Generation, blocks: range, add: Callable[[int, Entries], None]) -> None:
    """Threads read at once. The callers let them add one at a time, so that one table does for all."""
    with locked_workspace(session) as workspace:

        def visit(_: int, block: int) -> None:
            add(block, Entries(*workspace.read_block(p, block, Sums())))

        in_parallel(visit, blocks, session.plan.threads)
