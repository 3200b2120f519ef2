"""The rows of p whose main channel lies in a range, for tasks that each take one such range.

If there are many ranges, the rows are first shuffled, so that no task reads all of p. A sender is named by
the first of its blocks, and a receiver by the first of its channels.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from lcn_dist.core.parameters import Parameters
from lcn_dist.kernels.arrays import Doubles, Indices, Longs, Singles
from lcn_dist.kernels.queries.partners import Table
from lcn_dist.kernels.ranker.affinity import weigh_main_channels
from lcn_dist.ranker.tables import channel_sizes
from lcn_dist.runtime.base import Runtime, spread_ranges
from lcn_dist.runtime.tasks import stop_if_abandoned
from lcn_dist.storage.blocks import offsets_of
from lcn_dist.storage.location import Location
from lcn_dist.storage.shuffle import MOST_SENDERS, Shuffle, open_shuffle

FEW_RANGES = 4
"""Up to this many, reading all of p for each costs less than shuffling it."""
_COPIES = 3
"""The room that a sender needs, as a multiple of what it sends."""


class Members(NamedTuple):
    """Some rows of one side, in order."""

    side: int
    rows: Indices
    lengths: Indices
    channel: Indices
    value: Singles

    def main_channels(self, sizes: Singles) -> tuple[Longs, Doubles]:
        """Each row's channel with most of its edges, or -1, and about how many those are."""
        main = np.empty(len(self.rows), np.int64)
        edges = np.empty(len(self.rows))
        table = Table(offsets_of(self.lengths), self.channel, self.value, np.empty(0))
        weigh_main_channels(table, sizes[-1 - self.side], main, edges)
        return main, edges

    def take(self, places: Longs, channels: int) -> "Members":
        p = self.matrix(channels)[places]
        return Members(
            self.side, self.rows[places], self.lengths[places], p.indices.astype(np.uint32), p.data
        )

    def matrix(self, channels: int) -> sp.csr_array:
        offsets = offsets_of(self.lengths).astype(sp.get_index_dtype(maxval=len(self.value)))
        return sp.csr_array((self.value, self.channel.view(np.int32), offsets), (len(self.rows), channels))


@dataclass(frozen=True)
class MemberSource:
    """Reads all of p for each range."""

    parameters: Parameters

    def members(self, channels: range) -> Iterator[Members]:
        """At least the rows whose main channel is one of these."""
        return (_read_block(self.parameters, block) for block in range(self.parameters.blocks))


@dataclass(frozen=True)
class _ShuffledSource(MemberSource):
    """Reads one file from each sender, which holds just one range's rows."""

    shuffle: Shuffle
    senders: list[range]

    def members(self, channels: range) -> Iterator[Members]:
        for sender in self.senders:
            stop_if_abandoned()
            rows, lengths, channel, bits = self.shuffle.receive(sender.start, channels.start)
            side = self.parameters.generation.shape.side_of(sender.start)
            yield Members(side, rows, lengths, channel, bits.view(np.float32))


@contextmanager
def by_main_channel(
    parameters: Parameters, ranges: Sequence[range], scratch: Location, runtime: Runtime
) -> Iterator[MemberSource]:
    if len(ranges) <= FEW_RANGES:
        yield MemberSource(parameters)
        return

    senders = _senders(parameters, runtime)
    with open_shuffle(scratch) as shuffle:
        firsts = np.array([channels.start for channels in ranges])
        runtime.map(partial(_send, parameters, shuffle, firsts), senders, "Grouping the rows by community")
        yield _ShuffledSource(parameters, shuffle, senders)


def _read_block(parameters: Parameters, block: int) -> Members:
    shape = parameters.generation.shape
    table = parameters.read_table(block)
    return Members(
        shape.side_of(block),
        np.arange(*shape.starts[block : block + 2], dtype=np.uint32),
        np.diff(table.offsets).astype(np.uint32),
        table.channel,
        table.value.astype(np.float32, copy=False),
    )


def _senders(parameters: Parameters, runtime: Runtime) -> list[range]:
    """No sender has blocks of both sides."""
    shape = parameters.generation.shape
    second_side = shape.starts.index(shape.second_side or 0)
    sizes = (8 * (np.diff(shape.starts) + parameters.generation.entries)).tolist()

    senders = []
    for side in (range(second_side), range(second_side, shape.blocks)):
        senders += spread_ranges(sizes, runtime.task_budget / _COPIES, min(runtime.slots, MOST_SENDERS), side)
    return senders


def _send(parameters: Parameters, shuffle: Shuffle, firsts: Longs, blocks: range) -> None:
    """`firsts` are the receivers' first channels. A row without a main channel goes to none of them."""
    sizes = channel_sizes(parameters)

    parcels: list[list[Members]] = [[] for _ in firsts]
    for block in blocks:
        members = _read_block(parameters, block)
        main, _ = members.main_channels(sizes)
        receivers = np.searchsorted(firsts, main, side="right") - 1
        for receiver, parcel in enumerate(parcels):
            parcel.append(members.take(np.flatnonzero(receivers == receiver), parameters.channels))

    for first, parcel in zip(firsts.tolist(), parcels, strict=True):
        _, *fields = zip(*parcel, strict=True)
        shuffle.send(blocks.start, first, (np.concatenate(field).view(np.uint32) for field in fields))
