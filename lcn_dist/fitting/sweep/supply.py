"""Getting a task the rows that it wants: from its own memory, from other workers, or from the store."""

import threading
from collections.abc import Callable, Sequence
from itertools import groupby
from typing import NamedTuple, Protocol

import numpy as np

from lcn_dist.fitting.footprint import REQUEST_BYTES, REQUESTS_AHEAD
from lcn_dist.fitting.sweep.picking import marked, marks_of, unpicked
from lcn_dist.fitting.sweep.session import Workspace
from lcn_dist.fitting.sweep.sums import Sums
from lcn_dist.kernels.arrays import Longs
from lcn_dist.kernels.sweep.halo import Marks
from lcn_dist.runtime.base import packed_ranges
from lcn_dist.runtime.tasks import Answer
from lcn_dist.runtime.threads import in_parallel
from lcn_dist.storage.generation import Block, Generation


class Sink(Protocol):
    """Where rows are put, such as a panel."""

    generation: Generation
    blocks: range

    def load(self, block: int, workspace: Workspace, sums: Sums, room: Block) -> None: ...

    def place(self, block: int, rows: Longs, values: Block) -> None: ...


class Hand(NamedTuple):
    """One thread's counters, and its room for a block."""

    sums: Sums
    room: Block


class _Errand(NamedTuple):
    """Without an address, the blocks are here or in the store."""

    address: str | None
    blocks: range


def supply(sink: Sink, workspace: Workspace, wanted: Marks | None, hands: Sequence[Hand], first: int) -> None:
    """Give the sink at least the wanted rows of its blocks, or all of them.

    It begins at the block `first`, so that workers do not all turn to the same one.
    """
    source, starts = sink.generation, sink.generation.shape.starts
    errands = sorted(_errands(sink, workspace, wanted), key=lambda errand: errand.blocks.start < first)
    unasked = iter(errand for errand in errands if errand.address)
    answers: dict[_Errand, Callable[[], Answer]] = {}
    lock = threading.Lock()

    def answer_to(errand: _Errand, sums: Sums) -> Answer:
        with lock:  # A few requests are always on their way, so that no thread waits out a round trip.
            while (errand not in answers or len(answers) <= REQUESTS_AHEAD) and (new := next(unasked, None)):
                answers[new] = workspace.ask(new.address or "", source, new.blocks, wanted, sums)
            answer = answers.pop(errand)
        return answer()

    def run(thread: int, errand: _Errand) -> None:
        sums, room = hands[thread]
        with sums.timing("read_seconds"):
            if not errand.address or (words := answer_to(errand, sums)) is None:
                # A worker that has moved some of these blocks to the store may still hold the others.
                for block in errand.blocks:
                    sink.load(block, workspace, sums, room)
                return
            sums.count("bytes_received", words.nbytes)
            for block in errand.blocks:
                start, stop = starts[block : block + 2]
                rows = np.arange(stop - start) if wanted is None else marked(wanted, start, stop)
                values, words = unpicked(words, len(rows), source.shape)
                sink.place(block, rows, values)

    in_parallel(run, errands, len(hands))


def _errands(sink: Sink, workspace: Workspace, wanted: Marks | None) -> list[_Errand]:
    source, footprint = sink.generation, workspace.session.plan.footprint
    starts, errands = source.shape.starts, []
    most_bytes = footprint.stored(source.entries)
    if wanted is not None:
        for block in sink.blocks:
            rows = int(np.bitwise_count(marks_of(wanted, *starts[block : block + 2])).sum())
            most_bytes[block] = min(most_bytes[block], rows * footprint.row_bytes(source.shape.width))
    for address, run in groupby(sink.blocks, key=lambda block: workspace.elsewhere(source, block)):
        blocks = list(run)
        if address:
            parts = packed_ranges(most_bytes, REQUEST_BYTES, range(blocks[0], blocks[-1] + 1))
        else:
            parts = [range(block, block + 1) for block in blocks]
        errands += [_Errand(address, part) for part in parts if any(most_bytes[part.start : part.stop])]
    return errands
