"""The blocks of p and the links that a process keeps between tasks, within a limit that moves."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, field

from lcn_dist.core.training_graph import BlockLinks
from lcn_dist.runtime.allocator import return_freed_memory
from lcn_dist.storage.generation import Block, Generation
from lcn_dist.storage.location import Location


def bytes_of(values: Block) -> int:
    return sum(part.nbytes for part in values)


@dataclass
class _Held:
    generation: Generation
    written_in: int
    """The number of the pass."""
    blocks: dict[int, Block] = field(default_factory=dict)
    unstored: set[int] = field(default_factory=set)


class Holdings:
    """p comes before links, since a block that is kept saves a write and many reads. Threads may add at once,
    and anyone may look. Only the task that has the turn removes."""

    def __init__(self, limit: int) -> None:
        self._limit, self._bytes, self._lock = limit, 0, threading.Lock()
        self._links: dict[int, BlockLinks] = {}
        self._held: dict[Location, _Held] = {}

    def links(self, block: int) -> BlockLinks | None:
        return self._links.get(block)

    def block(self, generation: Location, block: int) -> Block | None:
        return held.blocks.get(block) if (held := self._held.get(generation)) else None

    def add_links(self, block: int, links: BlockLinks) -> None:
        with self._lock:
            if block not in self._links and self._bytes + links.nbytes <= self._limit:
                self._links[block] = links
                self._bytes += links.nbytes

    def add_block(
        self, generation: Generation, block: int, values: Block, stored: bool, written_in: int
    ) -> bool:
        """Whether there was room."""
        with self._lock:
            held = self._held.setdefault(generation.location, _Held(generation, written_in))
            held.written_in = max(held.written_in, written_in)
            self._bytes -= bytes_of(held.blocks.pop(block, ()))  # A task may run twice.
            held.unstored.discard(block)
            if not self._drop_links_for(bytes_of(values)):
                return False
            self._bytes += bytes_of(values)
        # Copies, because sparse rows are views of a buffer that is large enough for the widest.
        held.blocks[block] = tuple(part if part.base is None else part.copy() for part in values)
        if not stored:
            held.unstored.add(block)
        return True

    def _drop_links_for(self, needed: int) -> bool:
        while self._links and self._bytes + needed > self._limit:
            self._bytes -= self._links.popitem()[1].nbytes
        return self._bytes + needed <= self._limit

    def note_stored(self, generation: Location, block: int) -> None:
        if held := self._held.get(generation):
            held.unstored.discard(block)

    def keep_links_of(self, blocks: range) -> None:
        with self._lock:
            for block in [block for block in self._links if block not in blocks]:
                self._bytes -= self._links.pop(block).nbytes

    def forget(self, unwanted: Callable[[Location, int], bool]) -> None:
        """`unwanted` is given each generation and the pass that wrote it."""
        with self._lock:
            for location, held in list(self._held.items()):
                if unwanted(location, held.written_in):
                    self._bytes -= sum(map(bytes_of, self._held.pop(location).blocks.values()))

    def set_limit(self, limit: int) -> int:
        """Blocks that no longer fit go to the store. Returns the bytes written."""
        written = 0
        with self._lock:
            self._limit = max(limit, 0)
            self._drop_links_for(0)
            for held in self._held.values():
                while held.blocks and self._bytes > self._limit:
                    # Written first, so that whoever asks for it finds it in one place or the other.
                    if (block := max(held.blocks)) in held.unstored:
                        written += held.generation.write_block(block, held.blocks[block], sync=False)
                        held.unstored.remove(block)
                    self._bytes -= bytes_of(held.blocks.pop(block))
        return_freed_memory()  # What one thread has freed is of no use to another, or for a large buffer.
        return written
