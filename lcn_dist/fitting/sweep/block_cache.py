"""The blocks of p and the links that a process keeps between tasks, within a limit that moves."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, field

from lcn_dist.core.training_graph import BlockLinks
from lcn_dist.runtime.allocator import return_freed_memory
from lcn_dist.storage.generation import Block, Generation
from lcn_dist.storage.location import Location


def bytes_of(values: Block) -> int:
    return sum(array.nbytes for array in values)


@dataclass
class _CachedGeneration:
    generation: Generation
    written_in: int
    """The number of the pass."""
    blocks: dict[int, Block] = field(default_factory=dict)
    unstored: set[int] = field(default_factory=set)
    """The blocks that are nowhere else, and so must be written before they are evicted."""


class BlockCache:
    """p comes before links, since a block that is kept saves a write and many reads. Threads may add at once,
    and anyone may look. Only the task that holds the workspace's lock removes."""

    def __init__(self, limit: int) -> None:
        self._limit = limit
        self._bytes = 0
        self._lock = threading.Lock()
        self._links: dict[int, BlockLinks] = {}
        self._generations: dict[Location, _CachedGeneration] = {}

    def links(self, block: int) -> BlockLinks | None:
        return self._links.get(block)

    def block(self, generation: Location, block: int) -> Block | None:
        cached = self._generations.get(generation)
        return cached.blocks.get(block) if cached else None

    def add_links(self, block: int, links: BlockLinks) -> None:
        with self._lock:
            if block not in self._links and self._has_room_for(links.nbytes):
                self._links[block] = links
                self._bytes += links.nbytes

    def add_block(
        self, generation: Generation, block: int, values: Block, stored: bool, written_in: int
    ) -> bool:
        """Whether there was room."""
        size = bytes_of(values)
        with self._lock:
            cached = self._generations.setdefault(
                generation.location, _CachedGeneration(generation, written_in)
            )
            cached.written_in = max(cached.written_in, written_in)

            # A task may run twice, so the block may be here already.
            self._bytes -= bytes_of(cached.blocks.pop(block, ()))
            cached.unstored.discard(block)

            self._evict_links_for(size)
            if not self._has_room_for(size):
                return False
            self._bytes += size

        # Copies, because sparse rows are views of a buffer that is large enough for the widest.
        cached.blocks[block] = tuple(array if array.base is None else array.copy() for array in values)
        if not stored:
            cached.unstored.add(block)
        return True

    def note_stored(self, generation: Location, block: int) -> None:
        cached = self._generations.get(generation)
        if cached:
            cached.unstored.discard(block)

    def keep_links_of(self, blocks: range) -> None:
        """And drop those of all other blocks."""
        with self._lock:
            for block in [block for block in self._links if block not in blocks]:
                self._bytes -= self._links.pop(block).nbytes

    def change_links(self, change: Callable[[BlockLinks], BlockLinks]) -> None:
        """Into others of the same size."""
        with self._lock:
            for block, links in self._links.items():
                self._links[block] = change(links)

    def forget(self, unwanted: Callable[[Location, int], bool]) -> None:
        """`unwanted` is given each generation and the pass that wrote it."""
        with self._lock:
            for location, cached in list(self._generations.items()):
                if unwanted(location, cached.written_in):
                    del self._generations[location]
                    self._bytes -= sum(map(bytes_of, cached.blocks.values()))

    def set_limit(self, limit: int) -> int:
        """Blocks that no longer fit go to the store. Returns the bytes written."""
        written = 0
        with self._lock:
            self._limit = max(limit, 0)
            self._evict_links_for(0)
            for cached in self._generations.values():
                while cached.blocks and not self._has_room_for(0):
                    written += self._evict_last_block(cached)
        return_freed_memory()  # What one thread has freed is of no use to another, or for a large buffer.
        return written

    def _has_room_for(self, size: int) -> bool:
        return self._bytes + size <= self._limit

    def _evict_links_for(self, size: int) -> None:
        while self._links and not self._has_room_for(size):
            _, links = self._links.popitem()
            self._bytes -= links.nbytes

    def _evict_last_block(self, cached: _CachedGeneration) -> int:
        """Returns the bytes written."""
        block = max(cached.blocks)
        written = 0
        if block in cached.unstored:
            # Written first, so that whoever asks for it finds it in one place or the other.
            written = cached.generation.write_block(block, cached.blocks[block], sync=False)
            cached.unstored.remove(block)
        self._bytes -= bytes_of(cached.blocks.pop(block))
        return written
