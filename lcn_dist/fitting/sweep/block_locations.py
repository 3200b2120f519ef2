"""Which worker holds each block of p between sweeps. The driver keeps the record, and tasks carry it."""

from bisect import bisect_right
from collections import defaultdict
from dataclasses import dataclass, field
from itertools import groupby
from typing import NamedTuple

from lcn_dist.runtime.base import Setback
from lcn_dist.storage.location import Location


class RowsLost(Setback):
    """Rows that were only in a worker's memory are gone. The driver goes back to its last checkpoint."""


class Holder(NamedTuple):
    address: str
    stored: bool
    """Whether the store has the block too."""


Holders = dict[tuple[Location, int], Holder]
"""By generation and block, for each block that a worker has cached."""


class _Layout(NamedTuple):
    """From `first_blocks[i]` on, blocks are with `addresses[i]`, or only in the store if that is None.

    A worker holds consecutive blocks, so this is far shorter than a list of all of them.
    """

    first_blocks: tuple[int, ...]
    addresses: tuple[str | None, ...]
    stored: bool
    """Whether the store has every block as well."""

    @classmethod
    def of(cls, holders: dict[int, Holder]) -> "_Layout":
        address_of = {block: holder.address for block, holder in holders.items()}
        first_blocks = []
        addresses = []
        # One block past the last that is held starts a run that nobody holds.
        for address, blocks in groupby(range(max(holders) + 2), key=address_of.get):
            first_blocks.append(next(blocks))
            addresses.append(address)

        stored = all(holder.stored for holder in holders.values())
        return cls(tuple(first_blocks), tuple(addresses), stored)


@dataclass
class BlockLocations:
    by_generation: dict[Location, _Layout] = field(default_factory=dict)
    single_columns: set[Location] = field(default_factory=set)
    """The generations whose scales and sizes the store has only in single precision."""
    passes: int = 0
    """The number of passes over the edges that have begun."""
    trusted: bool = False
    """Whether workers may keep new rows to themselves. The driver must be able to go back for them."""

    def record(self, holders: Holders) -> None:
        by_generation: dict[Location, dict[int, Holder]] = defaultdict(dict)
        for (generation, block), holder in holders.items():
            by_generation[generation][block] = holder
        for generation, by_block in by_generation.items():
            self.by_generation[generation] = _Layout.of(by_block)

    def holder(self, generation: Location, block: int) -> str | None:
        layout = self.by_generation.get(generation)
        if layout is None:
            return None
        return layout.addresses[bisect_right(layout.first_blocks, block) - 1]

    def is_stored(self, generation: Location) -> bool:
        return generation not in self.by_generation or self.by_generation[generation].stored

    def note_stored(self, generation: Location) -> None:
        self.single_columns.discard(generation)
        if generation in self.by_generation:
            self.by_generation[generation] = self.by_generation[generation]._replace(stored=True)

    def forget(self, generation: Location) -> None:
        self.by_generation.pop(generation, None)
        self.single_columns.discard(generation)
