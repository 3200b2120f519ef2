"""Spreading a hub's edges over threads. They would keep one busy after the others have finished a sweep.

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
from lcn_dist.tuning import HUB_EDGES, PIECE_EDGES

_NO_INDICES = np.empty(0, np.uint32)
_NO_SINGLES = np.empty(0, np.float32)
_NO_DEGREES = np.empty(0)
_NO_ENTRIES = Entries(_NO_INDICES, _NO_INDICES, _NO_SINGLES, _NO_SINGLES)


def hub_rows(edges: Links) -> Longs:
    offsets, neighbours = edges
    if len(neighbours) <= HUB_EDGES:  # As in most blocks, whose rows then need no look.
        return np.empty(0, np.int64)
    return np.flatnonzero(np.diff(offsets) > HUB_EDGES)


def neighbours_of(edges: Links, row: int) -> Indices:
    """Without a copy."""
    offsets, neighbours = edges
    return neighbours[offsets[row] : offsets[row + 1]]


def without_rows(edges: Links, rows: Longs) -> Links:
    """The same lists, with those of these rows emptied."""
    offsets, neighbours = edges
    lengths = np.diff(offsets)
    lengths[rows] = 0

    # Cut at both ends of each such row, so that every second stretch is one of theirs.
    cuts = np.column_stack([offsets[rows], offsets[rows + 1]]).ravel()
    return offsets_of(lengths), np.concatenate(np.split(neighbours, cuts)[::2])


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
    mean_cells: float
    neighbours: Indices
    intensities: Indices
    sizes: Singles


class HubCrew:
    """As many threads again as a task has, for one hub at a time. The task's other blocks go on meanwhile."""

    def __init__(self, rule: Rule, width: int, threads: int) -> None:
        self._rule = rule
        self._width = width
        self._threads = threads
        self._lock = threading.Lock()

    def add(self, hub: Hub, carry: Carry, totals: Doubles, sums: Sums) -> None:
        pieces = [slice(start, start + PIECE_EDGES) for start in range(0, len(hub.neighbours), PIECE_EDGES)]
        joined = [threading.Event() for _ in pieces]

        def add_piece(thread: int, number: int) -> None:
            try:
                began = time.perf_counter()
                part, terms = self._sum_piece(hub, pieces[number], scratches[thread])
                seconds = time.perf_counter() - began

                # Pieces are joined in their order, whichever thread finishes first.
                if number > 0:
                    joined[number - 1].wait()
                with sums.timing("compute_seconds"):
                    whole.join(part)
                    totals[:] += terms
                sums.count("compute_seconds", seconds)
            finally:
                joined[number].set()  # Even after a failure, or the next piece would wait for ever.

        with self._lock:
            channels = len(hub.sizes) - 1  # Without the background.
            scratches = [new_scratch(channels, self._width) for _ in pieces[: self._threads]]
            whole = _HubSums(hub, carry)
            in_parallel(add_piece, range(len(pieces)), self._threads)
            with sums.timing("compute_seconds"):
                whole.save()

    def _sum_piece(self, hub: Hub, piece: slice, scratch: Scratch) -> tuple[Carry, Doubles]:
        """The piece is a panel of its own to the kernel, and carries every candidate that it finds."""
        own = counted_from_zero(hub.own._replace(offsets=hub.own.offsets[hub.row : hub.row + 2]))
        part = new_carry(1, int(own.offsets[1]), len(scratch.candidates.touched))
        terms = np.zeros(TOTALS)
        neighbours = hub.neighbours[piece]
        sparse.update(
            own,
            hub.panel,
            hub.mean_cells,
            edges=(np.array([0, len(neighbours)]), neighbours),
            intensities=hub.intensities[piece],
            unknown=(np.zeros(2, np.int64), _NO_INDICES),
            degrees=_NO_DEGREES,
            sizes=hub.sizes,
            shares=_NO_SINGLES,
            rule=self._rule,
            carry=part,
            last_panel=False,
            scratch=scratch,
            out=_NO_ENTRIES,
            totals=terms,
        )
        return part, terms


class _HubSums:
    """What the hub's block carries for it, with room for every channel as a candidate."""

    def __init__(self, hub: Hub, carry: Carry) -> None:
        self._hub = hub
        self._carry = carry

        # The carry has two sums for each of the hub's own cells.
        first, stop = hub.own.offsets[hub.row : hub.row + 2]
        self._cells = slice(2 * first, 2 * stop)
        self._own = carry.own[self._cells].astype(np.float64)

        # G and the neighbours' sum as one complex number, so that one index places both.
        self._others = np.zeros(len(hub.sizes), np.complex64)
        self._join_candidates(carry, hub.row)

    def join(self, part: Carry) -> None:
        self._own += part.own
        self._join_candidates(part, 0)

    def _join_candidates(self, carry: Carry, row: int) -> None:
        count = carry.lengths[row]
        sums = carry.sums[row, :count].view(np.complex64)[:, 0]
        np.add.at(self._others, carry.channel[row, :count], sums)

    def save(self) -> None:
        """With the candidates of the largest G / D. Ties go to the lower channel, as in the kernel."""
        carry = self._carry
        row = self._hub.row
        carry.own[self._cells] = self._own

        channels = np.flatnonzero(self._others)
        count = min(carry.channel.shape[1], len(channels))
        carry.lengths[row] = count
        if not count:
            return

        sums = self._others[channels]
        ratios = sums.real / np.maximum(self._hub.sizes[channels] - sums.imag, LEAST_D)
        contenders = np.flatnonzero(ratios >= np.partition(ratios, -count)[-count])
        best = contenders[np.argsort(-ratios[contenders], kind="stable")[:count]]
        carry.channel[row, :count] = channels[best]
        carry.sums[row, :count] = sums[best].view(np.float32).reshape(-1, 2)
