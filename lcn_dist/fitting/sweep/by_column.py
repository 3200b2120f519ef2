"""p's entries, a range of columns at a time and in row order.

If there are many ranges, p is first shuffled by column. A sender is named by the first of its blocks, and a
receiver by the number of its range.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lcn_dist.core.parameters import Parameters
from lcn_dist.fitting.sweep.session import Session
from lcn_dist.fitting.sweep.tiling import scratch_beside
from lcn_dist.fitting.sweep.workspace import locked_workspace
from lcn_dist.kernels.arrays import Doubles, Indices
from lcn_dist.runtime.base import Runtime, spread_ranges
from lcn_dist.runtime.tasks import stop_if_abandoned
from lcn_dist.runtime.threads import in_parallel
from lcn_dist.storage.generation import Generation
from lcn_dist.storage.shuffle import MOST_SENDERS, Shuffle, open_shuffle

_CHUNK_ENTRIES = 2**20
_FEW_RANGES = 4
"""Up to this many, reading all of p for each costs less than shuffling it."""
_COPIES = 3
"""The room that a sender needs, as a multiple of its blocks as they are stored."""

_Chunk = tuple[NDArray[Any], NDArray[Any]]
"""The channels and the values of some entries. The background is the last channel."""


@dataclass(frozen=True)
class Columns:
    """Reads all of p for each range."""

    parameters: Parameters

    def entries(self, columns: range, blocks: range) -> Iterator[tuple[Indices, Doubles]]:
        """The non-zeros of these columns, with channels counted from the first of them."""
        for channel, value in self._chunks(columns, blocks):
            wanted = (channel >= columns.start) & (channel < columns.stop) & (value > 0)
            yield (channel[wanted] - columns.start).astype(np.uint32), value[wanted].astype(np.float64)

    def _chunks(self, columns: range, blocks: range) -> Iterator[_Chunk]:
        """At least the entries of these columns."""
        for block in blocks:
            if self.parameters.generation.shape.width is None:
                yield from self._dense_chunks(block)
            else:
                yield from self._sparse_chunks(columns, block)

    def _dense_chunks(self, block: int) -> Iterator[_Chunk]:
        (value,) = self.parameters.read_values(block)
        for chunk in _in_chunks(len(value)):
            yield np.arange(chunk.start, chunk.stop) % self.parameters.channels, value[chunk]

    def _sparse_chunks(self, columns: range, block: int) -> Iterator[_Chunk]:
        _, channel, value, background = self.parameters.read_values(block)
        for chunk in _in_chunks(len(value)):
            yield channel[chunk], value[chunk]

        background_column = self.parameters.channels
        if background_column in columns:
            yield np.full(len(background), background_column, np.uint32), background


@dataclass(frozen=True)
class _ShuffledColumns(Columns):
    """Reads one file from each sender, which holds just one range's entries."""

    shuffle: Shuffle
    step: int
    senders: list[range]

    def _chunks(self, columns: range, blocks: range) -> Iterator[_Chunk]:
        for sender in self.senders:
            if sender.start not in blocks:
                continue
            for pairs in self.shuffle.receive(sender.start, columns.start // self.step):
                stop_if_abandoned()
                yield pairs[::2], pairs[1::2].view(np.float32)


@contextmanager
def by_column(session: Session, runtime: Runtime, parameters: Parameters, step: int) -> Iterator[Columns]:
    """For ranges that each lie between two multiples of `step`."""
    generation = parameters.generation
    has_few_ranges = generation.shape.columns <= _FEW_RANGES * step
    if has_few_ranges or generation.shape.width is None or not session.may_write:
        yield Columns(parameters)
        return

    senders = _senders(session, runtime, generation)
    with open_shuffle(scratch_beside(generation)) as shuffle:
        runtime.map(partial(_send, session, parameters, shuffle, step), senders)
        yield _ShuffledColumns(parameters, shuffle, step, senders)


def _senders(session: Session, runtime: Runtime, generation: Generation) -> list[range]:
    """No sender has blocks of both sides, since the likelihood also reads each side alone."""
    shape = generation.shape
    second_side = shape.starts.index(shape.second_side or 0)
    sizes = session.plan.footprint.stored(generation.entries)
    room = session.plan.task_bytes / _COPIES
    workers = min(runtime.count_workers(), MOST_SENDERS)

    senders = []
    for side in (range(second_side), range(second_side, shape.blocks)):
        senders += spread_ranges(sizes, room, workers, side)
    return senders


def _send(session: Session, parameters: Parameters, shuffle: Shuffle, step: int, blocks: range) -> None:
    receivers = math.ceil(parameters.generation.shape.columns / step)

    def split(block: int) -> list[Indices]:
        """For each receiver, its entries as pairs of a channel and the bits of a value."""
        _, channel, value, background = parameters.read_values(block)
        channel = np.append(channel, np.full(len(background), parameters.channels, np.uint32))
        bits = np.append(value, background).view(np.uint32)

        # A stable sort keeps the row order, and NumPy does it in linear time for a small type.
        receiver = (channel // step).astype(np.min_scalar_type(receivers))
        order = np.argsort(receiver, kind="stable")
        ends = np.cumsum(np.bincount(receiver, minlength=receivers))
        return np.split(np.column_stack([channel[order], bits[order]]), ends[:-1])

    def send(_: int, receiver: int) -> None:
        pairs = np.concatenate([by_receiver[receiver] for by_receiver in by_block])
        shuffle.send(blocks.start, receiver, (pairs[chunk] for chunk in _in_chunks(len(pairs))))

    with locked_workspace(session) as workspace:
        workspace.make_room_for_task()
        by_block = [split(block) for block in blocks]
        in_parallel(send, range(receivers), session.plan.threads)


def _in_chunks(entries: int) -> Iterator[slice]:
    for start in range(0, entries, _CHUNK_ENTRIES):
        yield slice(start, min(start + _CHUNK_ENTRIES, entries))
