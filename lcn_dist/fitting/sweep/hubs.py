"""Sharing out a hub's edges, which would keep one thread busy after the others have finished a `fast` sweep.

The edges are cut into pieces of a fixed size, whose sums are joined in order, so the number of threads
changes no bit. The result waits in the block's carry, as if it had come from an earlier panel.
"""

import threading
import time
from dataclasses import dataclass

import numpy as np

from lcn_dist.fitting.sweep.sums import Sums
from lcn_dist.kernels.arrays import TOTALS, Doubles, Indices, Links, Longs, Singles
from lcn_dist.kernels.cells import Cells, Entries
from lcn_dist.kernels.sweep import sparse
from lcn_dist.kernels.sweep.candidates import LEAST_D
from lcn_dist.kernels.sweep.sparse_state import Carry, Rule, Scratch, new_carry, new_scratch
from lcn_dist.runtime.threads import in_parallel
from lcn_dist.storage.blocks import offsets_of
from lcn_dist.tuning import HUB_EDGES

PIECE_EDGES = 2**17

_NO_INDICES, _NO_SINGLES = np.empty(0, np.uint32), np.empty(0, np.float32)


def hub_rows(edges: Links) -> Longs:
    offsets = edges[0] if len(edges[1]) > HUB_EDGES else edges[0][:0]
    return np.flatnonzero(np.diff(offsets) > HUB_EDGES)


def without_rows(edges: Links, rows: Longs) -> Links:
    lengths = np.diff(edges[0])
    lengths[rows] = 0
    stretches = np.split(edges[1], np.column_stack([edges[0][rows], edges[0][rows + 1]]).ravel())
    return offsets_of(lengths), np.concatenate(stretches[::2])


def counted_from_zero(rows: Cells) -> Cells:
    """A carry has places only for these rows' cells, and not for those of a panel that they lie in."""
    first = rows.offsets[0]
    return Cells(rows.offsets - first, rows.channel[2 * first :], rows.value[2 * first :])


@dataclass(frozen=True)
class Hub:
    """Row `row` of `own`, with its neighbours in one panel and the sizes that it faces."""

    own: Cells
    row: int
    panel: Cells
    neighbours: Indices
    sizes: Singles


class HubCrew:
    """As many threads again as a task has, for one hub at a time. The task's other blocks go on meanwhile."""

    def __init__(self, rule: Rule, width: int, threads: int) -> None:
        self._rule, self._width, self._threads = rule, width, threads
        self._turn = threading.Lock()

    def add(self, hub: Hub, carry: Carry, totals: Doubles, sums: Sums) -> None:
        pieces = np.split(hub.neighbours, range(PIECE_EDGES, len(hub.neighbours), PIECE_EDGES))
        joined = [threading.Event() for _ in pieces]

        def add_piece(thread: int, number: int) -> None:
            try:
                began = time.perf_counter()
                part, terms = self._sum_piece(hub, pieces[number], scratches[thread])
                seconds = time.perf_counter() - began
                if number:
                    joined[number - 1].wait()
                with sums.timing("compute_seconds"):
                    whole.join(part)
                    totals[:] += terms
                sums.count("compute_seconds", seconds)
            finally:
                joined[number].set()

        with self._turn:
            scratches = [new_scratch(len(hub.sizes) - 1, self._width) for _ in pieces[: self._threads]]
            whole = _HubSums(hub, carry)
            in_parallel(add_piece, range(len(pieces)), self._threads)
            with sums.timing("compute_seconds"):
                whole.save()

    def _sum_piece(self, hub: Hub, neighbours: Indices, scratch: Scratch) -> tuple[Carry, Doubles]:
        """The piece is a panel of its own to the kernel, and carries every candidate that it finds."""
        own = counted_from_zero(hub.own._replace(offsets=hub.own.offsets[hub.row : hub.row + 2]))
        part, terms = new_carry(1, int(own.offsets[1]), len(scratch.candidates.touched)), np.zeros(TOTALS)
        edges, unknown = (np.array([0, len(neighbours)]), neighbours), (np.zeros(2, np.int64), _NO_INDICES)
        nowhere = Entries(_NO_INDICES, _NO_INDICES, _NO_SINGLES, _NO_SINGLES)
        sparse.update(
            *(own, hub.panel, edges, unknown, np.empty(0, np.int64), hub.sizes, _NO_SINGLES, self._rule),
            *(part, False, scratch, nowhere, terms),
        )
        return part, terms


class _HubSums:
    """What the hub's block carries for it, with room for every channel as a candidate."""

    def __init__(self, hub: Hub, carry: Carry) -> None:
        self._hub, self._carry = hub, carry
        self._cells = slice(*2 * hub.own.offsets[hub.row : hub.row + 2])
        self._own = carry.own[self._cells].astype(np.float64)
        # G and the neighbours' sum as one complex number, so that one index places both.
        self._others = np.zeros(len(hub.sizes), np.complex64)
        self._join_candidates(carry, hub.row)

    def join(self, part: Carry) -> None:
        self._own += part.own
        self._join_candidates(part, 0)

    def _join_candidates(self, carry: Carry, row: int) -> None:
        count = carry.lengths[row]
        np.add.at(self._others, carry.channel[row, :count], carry.sums[row, :count].view(np.complex64)[:, 0])

    def save(self) -> None:
        """With the candidates of the largest G / D. Ties go to the lower channel, as in the kernel."""
        carry, row, channels = self._carry, self._hub.row, np.flatnonzero(self._others)
        carry.own[self._cells] = self._own
        found, most = self._others[channels], min(carry.channel.shape[1], len(channels))
        if most:
            ratios = found.real / np.maximum(self._hub.sizes[channels] - found.imag, LEAST_D)
            best = np.flatnonzero(ratios >= np.partition(ratios, -most)[-most])
            best = best[np.argsort(-ratios[best], kind="stable")[:most]]
            carry.channel[row, :most] = channels[best]
            carry.sums[row, :most] = found[best].view(np.float32).reshape(-1, 2)
        carry.lengths[row] = most
