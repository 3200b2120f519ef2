"""One worker's request for rows of p, and another's answer from its block cache."""

import threading
import weakref
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from lcn_dist.fitting.sweep.block_cache import BlockCache
from lcn_dist.fitting.sweep.local_rows import LocalRows
from lcn_dist.fitting.sweep.picking import Choice, as_words, entry_offsets, picked
from lcn_dist.fitting.sweep.sums import Sums
from lcn_dist.kernels.arrays import Indices
from lcn_dist.kernels.marks import Marks, marked, marks_of
from lcn_dist.runtime import worker_cache
from lcn_dist.runtime.tasks import Answer, current_peers
from lcn_dist.storage.generation import Generation, Shape
from lcn_dist.storage.location import Location


class _Request(NamedTuple):
    url: str
    """The generation's."""
    blocks: range
    shape: Shape
    """Of these blocks alone, to keep the request short."""
    asker: str | None
    """The name of its local rows. None asks for all rows."""
    marks: Marks | None
    """They are left out once they have been sent."""


def request_rows(
    token: str, address: str, generation: Generation, blocks: range, local: LocalRows | None, sums: Sums
) -> Callable[[], Answer]:
    """Ask for the local rows of these blocks, or all of them. Returns what waits for their words.

    `token` is the session's, under which the other worker keeps its workspace.
    """
    peers = current_peers()
    if peers is None:
        return lambda: None

    starts = generation.shape.starts[blocks.start : blocks.stop + 1]
    request = _Request(generation.location.url, blocks, replace(generation.shape, starts=starts), None, None)
    if local is None or local.marks is None:
        return peers.ask(address, partial(_answer, token, request))

    request = request._replace(asker=local.name)
    marks = marks_of(local.marks, starts[0], starts[-1])

    def ask_with_marks() -> Callable[[], Answer]:
        sums.count("bytes_received", marks.nbytes)
        local.told.update(blocks)
        return peers.ask(address, partial(_answer, token, request._replace(marks=marks)))

    if not local.told.issuperset(blocks):
        return ask_with_marks()
    first_try = peers.ask(address, partial(_answer, token, request))

    def answer() -> Answer:
        """The blocks may have a new holder, or their holder may have had to drop its lists."""
        words = first_try()
        return ask_with_marks()() if words is None else words

    return answer


def _answer(token: str, request: _Request) -> Answer:
    workspace = worker_cache.find(token)
    if workspace is None:
        return None
    lists: SendLists = workspace.send_lists
    return lists.answer(request, workspace.cache)


class SendLists:
    """The rows that each other worker wants of this one's blocks. They are the same in every sweep."""

    def __init__(self, most_bytes: int) -> None:
        self._most_bytes = most_bytes
        self._bytes = 0
        self._rows: dict[tuple[str, int], Indices] = {}
        self._offsets: dict[int, tuple[Callable[[], object], Indices]] = {}
        """By block, with the lengths that they are of. All askers need the same."""
        self._lock = threading.Lock()

    def answer(self, request: _Request, cache: BlockCache) -> Answer:
        """None unless every block is still here, and its list."""
        generation = Location(request.url)
        choices = []
        for block in request.blocks:
            values = cache.block(generation, block)
            if values is None:
                return None
            choice = Choice(values, None)

            if request.asker:
                with self._lock:
                    choice = self._chosen(request, block, choice)
                if choice.rows is None:
                    return None
            choices.append(choice)
        return as_words(picked(choices, request.shape), request.shape)

    def _chosen(self, request: _Request, block: int, choice: Choice) -> Choice:
        key = request.asker or "", block
        if request.marks is not None:
            starts = request.shape.starts
            first_marked = starts[0] // 8 * 8  # The marks were cut at a whole byte.
            start, stop = starts[block - request.blocks.start :][:2]
            self._keep(key, marked(request.marks, start - first_marked, stop - first_marked))
        if request.shape.width is None:
            return choice._replace(rows=self._rows.get(key))

        lengths, offsets = self._offsets.get(block, (None, None))
        if lengths is None or lengths() is not choice.values[0]:
            offsets = entry_offsets(choice.values)
            self._offsets[block] = weakref.ref(choice.values[0]), offsets
        return Choice(choice.values, self._rows.get(key), offsets)

    def _keep(self, key: tuple[str, int], rows: Indices) -> None:
        """The oldest lists make room. Theirs are mostly askers that have gone, or have other blocks now."""
        while self._rows and self._bytes + rows.nbytes > self._most_bytes:
            self._bytes -= self._rows.pop(next(iter(self._rows))).nbytes
        self._bytes += rows.nbytes - self._rows.pop(key, rows[:0]).nbytes
        self._rows[key] = rows
