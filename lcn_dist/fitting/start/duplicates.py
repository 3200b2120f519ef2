"""Finding the channels of a sparse p that duplicate another."""

import operator
import threading
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from lcn_dist.fitting.sweep.session import Session, taking_turn
from lcn_dist.fitting.sweep.sums import Sums
from lcn_dist.fitting.sweep.updates import column_unit
from lcn_dist.kernels import hashing
from lcn_dist.kernels.arrays import Indices, Longs
from lcn_dist.kernels.cells import Entries
from lcn_dist.kernels.sweep import likeness
from lcn_dist.runtime.base import Runtime, balanced_ranges
from lcn_dist.runtime.threads import in_parallel
from lcn_dist.storage.generation import Generation

_LEAST_COSINE = 0.55


def find_duplicates(session: Session, runtime: Runtime, p: Generation, sweep: int) -> Longs:
    """Pairs of channels, the lower first, from the most alike down. Their scales do not matter."""
    shares = balanced_ranges(p.entries, runtime.count_workers())
    salt = hashing.hashed(session.settings.seed, hashing.LOTTERY, np.array([sweep]))[0]
    pairs = _sharing_a_winner(runtime.reduce(partial(_draw, session, p, salt), shares, np.maximum))
    offsets, partners = pairs.indptr.astype(np.int64), pairs.indices.astype(np.uint32)
    products = runtime.reduce(partial(_products, session, p, offsets, partners), shares, operator.add)
    first = np.repeat(np.arange(p.shape.channels), np.diff(offsets))
    norms = np.sqrt(np.maximum(products[offsets[:-1]], 1))
    cosines = products / norms[first] / norms[partners]
    alike = np.flatnonzero((cosines > _LEAST_COSINE) & (first != partners))
    alike = alike[np.argsort(-cosines[alike], kind="stable")]
    return np.column_stack([first[alike], partners[alike]])


def _sharing_a_winner(winners: NDArray[np.uint64]) -> Any:
    """A CSR array that pairs each channel with itself, and then with the next that has the same winner."""
    by_channel = winners.reshape(-1, likeness.LOTTERIES)
    channels, used = len(by_channel), np.flatnonzero(by_channel[:, 0])
    pairs = sp.eye_array(channels, dtype=np.bool_, format="csr")
    for nodes in by_channel[used].astype(np.uint32).T:
        order = np.argsort(nodes, kind="stable")
        same = np.flatnonzero(np.diff(nodes[order]) == 0)
        ends = used[order[same]], used[order[same + 1]]
        pairs += sp.csr_array((np.ones(len(same), np.bool_), ends), pairs.shape)
    pairs.sort_indices()
    return pairs


def _each_block(session: Session, p: Generation, blocks: range, add: Callable[[int, Entries], None]) -> None:
    """Threads read, and add one at a time, so that they need no tables of their own."""
    lock = threading.Lock()
    with taking_turn(session) as workspace:

        def visit(_: int, block: int) -> None:
            entries = Entries(*workspace.read_block(p, block, Sums()))
            with lock:
                add(block, entries)

        in_parallel(visit, blocks, session.plan.threads)


def _draw(session: Session, p: Generation, salt: np.uint64, blocks: range) -> NDArray[np.uint64]:
    winners = np.zeros(p.shape.channels * likeness.LOTTERIES, np.uint64)
    tickets = np.empty(likeness.LOTTERIES, np.float32)

    def add(block: int, entries: Entries) -> None:
        likeness.draw(entries, p.shape.starts[block], salt, tickets, winners)

    _each_block(session, p, blocks, add)
    return winners


def _products(session: Session, p: Generation, offsets: Longs, partners: Indices, blocks: range) -> Longs:
    products, by_channel = np.zeros(len(partners), np.int64), np.zeros(p.shape.channels, np.float32)
    unit = column_unit(session.training.nodes)

    def add(_: int, entries: Entries) -> None:
        likeness.add_products(entries, offsets, partners, unit, by_channel, products)

    _each_block(session, p, blocks, add)
    return products
