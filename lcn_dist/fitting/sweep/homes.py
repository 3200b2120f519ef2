"""Which worker holds each block of p between sweeps. The driver keeps the record, and tasks carry it."""

from bisect import bisect_right
from dataclasses import dataclass, field
from itertools import groupby
from typing import NamedTuple

from lcn_dist.errors import LcnError
from lcn_dist.storage.location import Location

Kept = dict[tuple[Location, int], tuple[str, bool]]
"""For each generation and block that a worker has kept: its address, and whether the store has it too."""


class RowsLost(LcnError):
    """Rows that were only in a worker's memory are gone. The driver goes back to its last checkpoint."""


class Home(NamedTuple):
    """From `first_blocks[i]` on, blocks are with `addresses[i]`, or only in the store if that is None."""

    first_blocks: tuple[int, ...]
    addresses: tuple[str | None, ...]
    stored: bool
    """Whether the store has every block as well."""


@dataclass
class Homes:
    by_generation: dict[Location, Home] = field(default_factory=dict)
    single_columns: set[Location] = field(default_factory=set)
    """The generations whose scales and sizes the store has only in single precision."""
    passes: int = 0
    """The number of passes over the edges that have begun."""
    trusted: bool = False
    """Whether workers may keep new rows to themselves. The driver must be able to go back for them."""

    def record(self, kept: Kept) -> None:
        for generation in {generation for generation, _ in kept}:
            own = {block: how for (location, block), how in kept.items() if location == generation}
            holders = {block: address for block, (address, _) in own.items()}
            runs = [(next(run), address) for address, run in groupby(range(max(own) + 2), key=holders.get)]
            first_blocks, addresses = zip(*runs, strict=True)
            stored = all(stored for _, stored in own.values())
            self.by_generation[generation] = Home(first_blocks, addresses, stored)

    def holder(self, generation: Location, block: int) -> str | None:
        home = self.by_generation.get(generation)
        return home.addresses[bisect_right(home.first_blocks, block) - 1] if home else None

    def is_stored(self, generation: Location) -> bool:
        return generation not in self.by_generation or self.by_generation[generation].stored

    def note_stored(self, generation: Location) -> None:
        self.single_columns.discard(generation)
        if home := self.by_generation.get(generation):
            self.by_generation[generation] = home._replace(stored=True)

    def forget(self, generation: Location) -> None:
        self.by_generation.pop(generation, None)
        self.single_columns.discard(generation)
