"""Moving rows to other places, through the store and within a process's memory.

Each sender reads some blocks and writes one message for each receiver. Each receiver reads its messages and
makes its blocks. So every row is written and read once, however many blocks there are.
"""

import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from lcn_dist.fitting.sweep.parcels import MOST_SENDERS
from lcn_dist.fitting.sweep.session import Session, Workspace, taking_turn
from lcn_dist.kernels.arrays import Indices, Links, Longs
from lcn_dist.kernels.sweep.ragged import take_rows
from lcn_dist.runtime.base import Runtime, spread_ranges
from lcn_dist.runtime.threads import in_parallel
from lcn_dist.storage.block_array import BlockArray
from lcn_dist.storage.blocks import offsets_of
from lcn_dist.storage.location import Location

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
class Shuffle:
    """`destinations` has each row's new number. `reader` is called once in a task, and gives what reads a
    block. `write` is given each new block, and what it returns is returned by `run`."""

    session: Session
    before: Cut
    after: Cut
    destinations: BlockArray
    reader: Callable[[Workspace], Callable[[int], Lists]]
    write: Callable[[Workspace, int, Lists], int]
    reader_bytes: int = 0

    def run(self, runtime: Runtime, scratch: Location, stage: str) -> tuple[int, ...]:
        plan, folder = self.session.plan, scratch / f"messages-{uuid.uuid4().hex[:12]}"
        workers = min(runtime.count_workers(), MOST_SENDERS)
        senders, receivers = (self._groups(cut, workers) for cut in (self.before, self.after))
        firsts = [self.after.starts[group.start] for group in receivers] + [self.after.starts[-1]]
        try:
            with runtime.planned(plan.peak_bytes, len(self.after.sizes)):
                sent = runtime.map(partial(self._send, folder, firsts), senders, stage)
                mail = [
                    (
                        group,
                        [(sender.start, sizes[number]) for sender, sizes in zip(senders, sent, strict=True)],
                    )
                    for number, group in enumerate(receivers)
                ]
                written = runtime.map(partial(self._receive, folder), mail, stage)
        finally:
            folder.remove()
        return tuple(count for counts in written for count in counts)

    def _groups(self, cut: Cut, workers: int) -> list[range]:
        sizes = (np.array(cut.sizes) + _ROW_BYTES * np.diff(cut.starts)).tolist()
        room = (self.session.plan.task_bytes - self.reader_bytes) / _COPIES
        return spread_ranges(sizes, room, workers)

    def _send(self, folder: Location, firsts: list[int], blocks: range) -> list[list[int]]:
        """Returns the sizes of each message's arrays."""
        starts, threads = self.before.starts, self.session.plan.threads

        def split(_: int, block: int) -> list[_Message]:
            places = destinations[
                starts[block] - starts[blocks.start] : starts[block + 1] - starts[blocks.start]
            ]
            order = np.argsort(places)
            places, lists = places[order], [_taken(each, order) for each in read(block)]
            messages = []
            for start, stop in pairwise(np.searchsorted(places, firsts).tolist()):
                messages.append([places[start:stop]])
                for offsets, words in lists:
                    lengths = np.diff(offsets[start : stop + 1]).astype(np.uint32)
                    messages[-1] += [lengths, words[offsets[start] : offsets[stop]]]
            return messages

        def send(receiver: int) -> list[int]:
            arrays = list(zip(*(messages[receiver] for messages in by_block), strict=True))
            words = np.concatenate([piece for array in arrays for piece in array])
            _file(folder, blocks.start, firsts[receiver], len(words)).write(0, words, sync=False)
            return [sum(map(len, array)) for array in arrays]

        with taking_turn(self.session) as workspace:
            workspace.make_room_for_task()
            first, stop = starts[blocks.start], starts[blocks.stop]
            destinations, read = self.destinations.read(0, stop - first, start=first), self.reader(workspace)
            by_block = in_parallel(split, blocks, threads)
            return in_parallel(lambda _, receiver: send(receiver), range(len(firsts) - 1), threads)

    def _receive(self, folder: Location, mail: tuple[range, list[tuple[int, list[int]]]]) -> list[int]:
        (blocks, senders), starts, threads = mail, self.after.starts, self.session.plan.threads
        first = starts[blocks.start]

        def read(_: int, sent: tuple[int, list[int]]) -> _Message:
            sender, sizes = sent
            return np.split(
                _file(folder, sender, first, sum(sizes)).read(0, sum(sizes)), np.cumsum(sizes[:-1])
            )

        def write(_: int, block: int) -> int:
            rows = arrivals[starts[block] - first : starts[block + 1] - first]
            return self.write(workspace, block, [_taken(each, rows) for each in lists])

        with taking_turn(self.session) as workspace:
            workspace.make_room_for_task()
            places, *arrays = map(np.concatenate, zip(*in_parallel(read, senders, threads), strict=True))
            lists = [
                (offsets_of(lengths), words) for lengths, words in zip(arrays[::2], arrays[1::2], strict=True)
            ]
            arrivals = np.empty(len(places), np.int64)
            arrivals[places - first] = np.arange(len(places))
            return in_parallel(write, blocks, threads)


def _file(folder: Location, sender: int, receiver: int, words: int) -> BlockArray:
    return BlockArray(folder / f"{sender}-{receiver}", "<u4", 1, words)


def _taken(lists: Links, rows: Longs) -> Links:
    offsets = offsets_of(lists[0][rows + 1] - lists[0][rows])
    words = np.empty(offsets[-1], np.uint32)
    take_rows(lists, rows, words)
    return offsets, words
