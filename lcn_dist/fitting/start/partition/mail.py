"""How the tasks of one step tell all workers what they have done, without the driver's carrying it.

A task packs its news into parcels, which it keeps for the others to ask for. It also writes them to the
store, where they are found if its worker has gone, or by a worker that joins later. Only news that is too
short for a parcel returns to the driver, which puts it all into one.
"""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lcn_dist.fitting.footprint import REQUESTS_AHEAD
from lcn_dist.kernels.arrays import Indices
from lcn_dist.runtime import worker_cache
from lcn_dist.runtime.tasks import Answer, current_peers, stop_if_abandoned
from lcn_dist.storage.location import Location
from lcn_dist.storage.shuffle import Shuffle
from lcn_dist.storage.spilled_array import SpilledArray
from lcn_dist.units import MiB

PARCEL_BYTES = 4 * MiB
LEAST_PARCEL_BYTES = 2**15

Outbox = dict[tuple[int, int], Indices]
"""By step, and by the parcel's number, which is that of a block in it."""


class News(NamedTuple):
    moves: NDArray[Any]
    amendments: NDArray[Any]


class Post(NamedTuple):
    """What all tasks of one step are told."""

    replica: str
    """The name under which each process keeps its outbox."""
    folder: Location | None
    """None if all tasks are in the driver's process."""
    step: int
    outbox_bytes: int


class Receipt(NamedTuple):
    """What a task returns."""

    address: str | None
    parcels: list[int]
    rest: list[Indices]


class Sender:
    def __init__(self, post: Post, outbox: Outbox) -> None:
        self._post = post
        self._outbox = outbox
        self._parcels: list[int] = []
        self._unsent: list[Indices] = []
        self._block = 0

        # The others may still be asking for the step before.
        for key in list(outbox):
            if key[0] < post.step - 1:
                outbox.pop(key, None)

    def add(self, block: int, news: News) -> None:
        self._block = block
        words = [array.view(np.uint32) for array in news]
        if any(map(len, words)):
            self._unsent += [np.array([len(each) for each in words], np.uint32), *map(np.copy, words)]
        self._send_if_over(PARCEL_BYTES)

    def finish(self) -> Receipt:
        self._send_if_over(LEAST_PARCEL_BYTES)
        peers = current_peers()
        rest = [np.concatenate(self._unsent)] if self._unsent else []
        return Receipt(peers.address if peers else None, self._parcels, rest)

    def _send_if_over(self, least_bytes: int) -> None:
        post = self._post
        if post.folder is None or sum(words.nbytes for words in self._unsent) <= least_bytes:
            return

        parcel = np.concatenate(self._unsent)
        Shuffle(post.folder).send(post.step, self._block, [parcel])
        if sum(kept.nbytes for kept in [parcel, *self._outbox.values()]) <= post.outbox_bytes:
            self._outbox[post.step, self._block] = parcel
        self._parcels.append(self._block)
        self._unsent = []


@dataclass(frozen=True, eq=False)
class Mail:
    """All news of one step, in no order that means anything."""

    post: Post
    parcels: Sequence[int]
    addresses: Sequence[str | None]
    """Of the parcels' senders, or nothing once they have let go of them."""
    rest: Sequence[SpilledArray]

    @classmethod
    def of(cls, post: Post, receipts: Sequence[Receipt]) -> "Mail":
        parcels = [parcel for receipt in receipts for parcel in receipt.parcels]
        addresses = [receipt.address for receipt in receipts for _ in receipt.parcels]

        rest = [words for receipt in receipts for words in receipt.rest]
        if rest and post.folder:
            rest = [np.concatenate(rest)]
        return cls(post, parcels, addresses, [SpilledArray.of(words, post.folder) for words in rest])

    def from_store(self) -> "Mail":
        return replace(self, addresses=())

    def read(self, weight_type: type[np.integer[Any]]) -> Iterator[News]:
        for words in self._parcels():
            yield from _unpacked(words, weight_type)
        for rest in self.rest:
            yield from _unpacked(rest.read(), weight_type)

    def _parcels(self) -> Iterator[Indices]:
        """A few are always on their way. Each worker begins with its own, so not all turn to the same one."""
        peers = current_peers()
        unasked = deque(zip(self.parcels, self.addresses or [None] * len(self.parcels), strict=True))
        if peers and peers.address in self.addresses:
            unasked.rotate(-self.addresses.index(peers.address))

        asked: deque[tuple[int, Callable[[], Answer]]] = deque()
        while unasked or asked:
            stop_if_abandoned()
            while unasked and len(asked) <= REQUESTS_AHEAD:
                parcel, address = unasked.popleft()
                question = partial(_answer, self.post.replica, self.post.step, parcel)
                if peers and address and address != peers.address:
                    asked.append((parcel, peers.ask(address, question)))
                else:
                    asked.append((parcel, question))

            parcel, answer = asked.popleft()
            words = answer()
            if words is None:
                assert self.post.folder is not None
                (words,) = Shuffle(self.post.folder).receive(self.post.step, parcel)
            yield words


def _answer(replica: str, step: int, parcel: int) -> Answer:
    kept = worker_cache.find(replica)
    outbox: Outbox = kept.outbox if kept else {}
    return outbox.get((step, parcel))


def _unpacked(words: Indices, weight_type: type[np.integer[Any]]) -> Iterator[News]:
    # Dask hands over arrays that are read-only or unaligned, for which the kernels would be compiled again.
    words = np.require(words, requirements=["W", "A"])
    while len(words):
        middle = 2 + int(words[0])
        stop = middle + int(words[1])
        yield News(words[2:middle].view(weight_type), words[middle:stop].view(weight_type))
        words = words[stop:]
