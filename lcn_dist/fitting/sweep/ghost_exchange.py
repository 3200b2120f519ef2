"""Filling a panel with the rows that a task wants: from its own memory, other workers or the store.

The ghost rows are those that a task's links touch, and that another task updates.
"""

import threading
from collections import deque
from collections.abc import Callable, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from lcn_dist.fitting.footprint import REQUEST_BYTES, REQUESTS_AHEAD
from lcn_dist.fitting.sweep.panels import Panel
from lcn_dist.fitting.sweep.picking import Choice, from_words, picked
from lcn_dist.fitting.sweep.row_requests import request_rows
from lcn_dist.fitting.sweep.sums import Sums
from lcn_dist.fitting.sweep.visitor import Visitor
from lcn_dist.fitting.sweep.workspace import Workspace
from lcn_dist.runtime.base import packed_ranges
from lcn_dist.runtime.tasks import Answer
from lcn_dist.runtime.threads import in_parallel
from lcn_dist.storage.generation import Block


class _Request(NamedTuple):
    """Without an address, it is one block that is here or in the store."""

    address: str | None
    blocks: range


def fill_panel(panel: Panel, workspace: Workspace, visitors: Sequence[Visitor]) -> None:
    """On one thread for each visitor. In the panel's order, workers do not all turn to the same one."""
    requests = [request for blocks in panel.order for request in _requests_for(panel, workspace, blocks)]
    in_flight = _InFlight(requests, panel, workspace)
    shape = panel.generation.shape

    def rows_for(request: _Request, visitor: Visitor) -> Block:
        blocks = request.blocks
        if not request.address:
            return read_local_rows(panel, workspace, blocks.start, visitor)

        words = in_flight.answer_to(request, visitor.sums)
        if words is not None:
            visitor.sums.count("bytes_received", words.nbytes)
            return from_words(words, sum(panel.local.counts[blocks.start : blocks.stop]), shape)

        # A worker that has moved some of these blocks to the store may still hold the others.
        copies = [tuple(map(np.copy, read_local_rows(panel, workspace, block, visitor))) for block in blocks]
        return picked([Choice(values, None) for values in copies], shape)

    def load(thread: int, turn: int) -> None:
        with panel.placing(), visitors[thread].sums.timing("read_seconds"):
            panel.place(turn, requests[turn].blocks, rows_for(requests[turn], visitors[thread]))

    in_parallel(load, range(len(requests)), len(visitors))


def read_local_rows(panel: Panel, workspace: Workspace, block: int, visitor: Visitor) -> Block:
    """Of a block that is read whole, from wherever it is. They are valid until the visitor's next read."""
    generation = panel.generation
    rows = panel.local.within(block)

    buffer: Block | None = visitor.buffer
    if generation.shape.width is None:  # From the store, a whole dense block is read straight into its place.
        buffer = (panel.part(range(block, block + 1)),) if rows is None else None
    values = workspace.read_block(generation, block, visitor.sums, buffer)
    return picked([Choice(values, rows)], generation.shape)


class _InFlight:
    """A few requests are always on their way, so that no thread waits out a round trip."""

    def __init__(self, requests: list[_Request], panel: Panel, workspace: Workspace) -> None:
        self._unsent = deque((request.address, request.blocks) for request in requests if request.address)
        self._answers: dict[range, Callable[[], Answer]] = {}
        self._lock = threading.Lock()
        self._token = workspace.session.token
        self._panel = panel

    def answer_to(self, request: _Request, sums: Sums) -> Answer:
        """None if the worker has gone, or no longer has the blocks."""
        with self._lock:
            while self._unsent and self._should_send_more(request):
                address, blocks = self._unsent.popleft()
                self._answers[blocks] = request_rows(
                    self._token, address, self._panel.generation, blocks, self._panel.local, sums
                )
            answer = self._answers.pop(request.blocks)
        return answer()

    def _should_send_more(self, awaited: _Request) -> bool:
        return awaited.blocks not in self._answers or len(self._answers) <= REQUESTS_AHEAD


def _requests_for(panel: Panel, workspace: Workspace, blocks: range) -> list[_Request]:
    """Another worker is asked for several blocks at a time. Blocks with no local row are left out."""
    generation = panel.generation
    counts = panel.local.counts
    likely_bytes = _likely_bytes(panel, workspace)

    def holder_and_side(block: int) -> tuple[str | None, int]:
        return workspace.worker_to_ask(generation, block), generation.shape.side_of(block)

    requests = []
    for (address, _), run in groupby(blocks, holder_and_side):
        held = list(run)
        if address:
            batches = packed_ranges(likely_bytes, REQUEST_BYTES, range(held[0], held[-1] + 1))
        else:
            batches = [range(block, block + 1) for block in held]
        requests += [_Request(address, batch) for batch in batches if any(counts[batch.start : batch.stop])]
    return requests


def _likely_bytes(panel: Panel, workspace: Workspace) -> list[float]:
    """For each block, if its local rows are as wide as its others."""
    footprint = workspace.session.plan.footprint
    sizes = footprint.stored(panel.generation.entries)
    by_block = zip(sizes, panel.local.counts, footprint.rows, strict=True)
    return [size * count / rows for size, count, rows in by_block]
