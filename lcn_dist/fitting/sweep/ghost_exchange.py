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
from lcn_dist.fitting.sweep.marks import marked, marks_of
from lcn_dist.fitting.sweep.panels import Panel
from lcn_dist.fitting.sweep.picking import unpicked
from lcn_dist.fitting.sweep.row_requests import request_rows
from lcn_dist.fitting.sweep.sums import Sums
from lcn_dist.fitting.sweep.visitor import Visitor
from lcn_dist.fitting.sweep.workspace import Workspace
from lcn_dist.kernels.arrays import Indices
from lcn_dist.kernels.sweep.halo import Marks
from lcn_dist.runtime.base import packed_ranges
from lcn_dist.runtime.tasks import Answer
from lcn_dist.runtime.threads import in_parallel


class _Request(NamedTuple):
    """Without an address, the blocks are here or in the store."""

    address: str | None
    blocks: range


def fill_panel(
    panel: Panel, workspace: Workspace, wanted: Marks | None, visitors: Sequence[Visitor], first: int
) -> None:
    """Load at least the wanted rows of the panel, or all of them, on one thread for each visitor.

    It begins at the block `first`, so that workers do not all turn to the same one.
    """
    requests = _requests_for(panel, workspace, wanted)
    requests.sort(key=lambda request: request.blocks.start < first)
    in_flight = _InFlight(requests, panel, workspace, wanted)

    def load(thread: int, request: _Request) -> None:
        visitor = visitors[thread]
        with visitor.sums.timing("read_seconds"):
            words = in_flight.answer_to(request, visitor.sums)
            if words is not None:
                visitor.sums.count("bytes_received", words.nbytes)
                _place_answer(panel, request.blocks, wanted, words)
                return
            # A worker that has moved some of these blocks to the store may still hold the others.
            for block in request.blocks:
                panel.load(block, workspace, visitor.sums, visitor.buffer)

    in_parallel(load, requests, len(visitors))


class _InFlight:
    """A few requests are always on their way, so that no thread waits out a round trip."""

    def __init__(
        self, requests: list[_Request], panel: Panel, workspace: Workspace, wanted: Marks | None
    ) -> None:
        self._unsent = deque((request.address, request.blocks) for request in requests if request.address)
        self._answers: dict[range, Callable[[], Answer]] = {}
        self._lock = threading.Lock()
        self._token = workspace.session.token
        self._source = panel.generation
        self._wanted = wanted

    def answer_to(self, request: _Request, sums: Sums) -> Answer:
        """None if there is nobody to ask, or if the worker no longer has the blocks."""
        if not request.address:
            return None

        with self._lock:
            while self._unsent and self._should_send_more(request):
                address, blocks = self._unsent.popleft()
                self._answers[blocks] = request_rows(
                    self._token, address, self._source, blocks, self._wanted, sums
                )
            answer = self._answers.pop(request.blocks)
        return answer()

    def _should_send_more(self, awaited: _Request) -> bool:
        return awaited.blocks not in self._answers or len(self._answers) <= REQUESTS_AHEAD


def _place_answer(panel: Panel, blocks: range, wanted: Marks | None, words: Indices) -> None:
    shape = panel.generation.shape
    for block in blocks:
        rows = marked(wanted, *shape.starts[block : block + 2])
        values, words = unpicked(words, len(rows), shape)
        panel.place(block, rows, values)


def _requests_for(panel: Panel, workspace: Workspace, wanted: Marks | None) -> list[_Request]:
    """Another worker is asked for several blocks at a time. Blocks with no wanted row are left out."""
    most_bytes = _wanted_bytes(panel, workspace, wanted)

    requests = []
    for address, run in groupby(panel.blocks, lambda block: workspace.worker_to_ask(panel.generation, block)):
        blocks = list(run)
        if address:
            batches = packed_ranges(most_bytes, REQUEST_BYTES, range(blocks[0], blocks[-1] + 1))
        else:
            batches = [range(block, block + 1) for block in blocks]
        requests += [
            _Request(address, batch) for batch in batches if any(most_bytes[batch.start : batch.stop])
        ]
    return requests


def _wanted_bytes(panel: Panel, workspace: Workspace, wanted: Marks | None) -> list[int]:
    """For each block, the most that its wanted rows can take."""
    footprint = workspace.session.plan.footprint
    shape = panel.generation.shape
    most_bytes = footprint.stored(panel.generation.entries)
    if wanted is not None:
        for block in panel.blocks:
            rows = int(np.bitwise_count(marks_of(wanted, *shape.starts[block : block + 2])).sum())
            most_bytes[block] = min(most_bytes[block], rows * footprint.row_bytes(shape.width))
    return most_bytes
