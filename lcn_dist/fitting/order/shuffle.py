"""Moving rows to other places, through the store and within a process's memory.

Each sender reads some blocks, and writes one shuffle file for each receiver. Each receiver reads its files
and makes its blocks. So every row is written and read once, however many blocks there are. Senders and
receivers are named by their first blocks.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from lcn_dist.fitting.sweep.session import Session
from lcn_dist.fitting.sweep.workspace import Workspace, locked_workspace
from lcn_dist.kernels.arrays import Indices, Links, Longs
from lcn_dist.kernels.sweep.ragged import take_rows
from lcn_dist.runtime.base import Runtime, spread_ranges
from lcn_dist.runtime.threads import in_parallel
from lcn_dist.storage.blocks import offsets_of
from lcn_dist.storage.location import Location
from lcn_dist.storage.row_array import RowArray
from lcn_dist.storage.shuffle import MOST_SENDERS, Shuffle, open_shuffle

_COPIES = 3
"""A receiver holds its messages, their rows end to end, and the offsets."""
_ROW_BYTES = 24

Lists = Sequence[Links]
"""A block's rows, each of which has one list of words in every one of these."""
_Message = list[Indices]
"""The rows' new numbers, and then the lengths and the words of each of their lists."""


class Cut(NamedTuple):
    """Blocks: their first rows, and about how many bytes each has."""

    starts: tuple[int, ...]
    sizes: Sequence[int]


@dataclass(frozen=True)
class RowShuffle:
    session: Session
    before: Cut
    after: Cut
    destinations: RowArray
    """Each row's new number."""
    reader: Callable[[Workspace], Callable[[int], Lists]]
    """It is called once in a task, and gives what reads an old block."""
    write: Callable[[Workspace, int, Lists], int]
    """It is given each new block, and returns a count."""
    reader_bytes: int = 0
    """What a reader holds throughout its task."""

    def run(self, runtime: Runtime, scratch: Location, stage: str) -> tuple[int, ...]:
        """Returns the count that `write` gave for each new block."""
        workers = min(runtime.count_workers(), MOST_SENDERS)
        senders = self._tasks(self.before, workers)
        receivers = self._tasks(self.after, workers)

        peak_bytes = self.session.plan.peak_bytes
        with open_shuffle(scratch) as shuffle, runtime.planned(peak_bytes, len(self.after.sizes)):
            runtime.map(partial(self._send, shuffle, receivers), senders, stage)
            by_receiver = runtime.map(partial(self._receive, shuffle, senders), receivers, stage)
        return tuple(count for counts in by_receiver for count in counts)

    def _tasks(self, cut: Cut, workers: int) -> list[range]:
        sizes = np.array(cut.sizes) + _ROW_BYTES * np.diff(cut.starts)
        room = (self.session.plan.task_bytes - self.reader_bytes) / _COPIES
        return spread_ranges(sizes.tolist(), room, workers)

    def _send(self, shuffle: Shuffle, receivers: list[range], blocks: range) -> None:
        threads = self.session.plan.threads
        starts = self.before.starts
        first = starts[blocks.start]
        bounds = [self.after.starts[receiver.start] for receiver in receivers] + [self.after.starts[-1]]

        def split(_: int, block: int) -> list[_Message]:
            places = destinations[starts[block] - first : starts[block + 1] - first]
            return _split(places, read(block), bounds)

        def send(_: int, number: int) -> None:
            messages = [by_receiver[number] for by_receiver in by_block]
            shuffle.send(blocks.start, receivers[number].start, _joined(messages))

        with locked_workspace(self.session) as workspace:
            workspace.make_room_for_task()
            destinations = self.destinations.read(first, starts[blocks.stop])
            read = self.reader(workspace)
            by_block = in_parallel(split, blocks, threads)
            in_parallel(send, range(len(receivers)), threads)

    def _receive(self, shuffle: Shuffle, senders: list[range], blocks: range) -> list[int]:
        threads = self.session.plan.threads
        starts = self.after.starts
        first = starts[blocks.start]

        def read(_: int, sender: range) -> _Message:
            return list(shuffle.receive(sender.start, blocks.start))

        def write(_: int, block: int) -> int:
            rows = arrival_of[starts[block] - first : starts[block + 1] - first]
            return self.write(workspace, block, [_taken(each, rows) for each in lists])

        with locked_workspace(self.session) as workspace:
            workspace.make_room_for_task()
            places, *arrays = _joined(in_parallel(read, senders, threads))
            lists = list(zip(map(offsets_of, arrays[::2]), arrays[1::2], strict=True))

            # For each of the receiver's rows, its position among those that arrived.
            arrival_of = np.empty(len(places), np.int64)
            arrival_of[places - first] = np.arange(len(places))
            return in_parallel(write, blocks, threads)


def _split(places: Indices, lists: Lists, bounds: list[int]) -> list[_Message]:
    """One block's rows, as a message for each receiver. `bounds` has their first rows, and the end."""
    cuts = [0, len(places)]
    if len(bounds) > 2:  # A single receiver takes the rows as they are, and puts them in place itself.
        order = np.argsort(places)
        places = places[order]
        lists = [_taken(each, order) for each in lists]
        cuts = np.searchsorted(places, bounds).tolist()

    messages = []
    for start, stop in pairwise(cuts):
        message = [places[start:stop]]
        for offsets, words in lists:
            message.append(np.diff(offsets[start : stop + 1]).astype(np.uint32))
            message.append(words[offsets[start] : offsets[stop]])
        messages.append(message)
    return messages


def _joined(messages: list[_Message]) -> _Message:
    """One message with the rows of all of these."""
    if len(messages) == 1:
        return messages[0]
    return [np.concatenate(arrays) for arrays in zip(*messages, strict=True)]


def _taken(lists: Links, rows: Longs) -> Links:
    old_offsets, _ = lists
    offsets = offsets_of(old_offsets[rows + 1] - old_offsets[rows])
    words = np.empty(offsets[-1], np.uint32)
    take_rows(lists, rows, words)
    return offsets, words
