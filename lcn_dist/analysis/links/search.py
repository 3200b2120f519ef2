"""One task's exact search: some sources against some blocks of p."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lcn_dist.core.parameters import Parameters, Rows, table_of
from lcn_dist.kernels.arrays import Indices, Links, Longs
from lcn_dist.kernels.queries import partners
from lcn_dist.kernels.queries.partners import NO_ROW, Best, Index, Panel, SearchScratch, Table
from lcn_dist.runtime.base import packed_ranges
from lcn_dist.runtime.local_cache import Arrays, LocalCache
from lcn_dist.runtime.tasks import stop_if_abandoned
from lcn_dist.storage.blocks import offsets_of

MOST_SCANNED = 24
"""For more sources than this, building an index costs less than taking each past every row."""
_ENTRY_BYTES, _ROW_BYTES, _CHANNEL_BYTES = 32, 100, 32
"""Of an indexed panel, with the copies that building it makes."""
_STEP_SOURCES = 4096
"""Between looks at whether the work is still wanted."""


class Sources(NamedTuple):
    """Rows that look for partners, and for each the rows of p that it must not be given."""

    rows: Rows
    left_out: Links


@dataclass(frozen=True, eq=False)
class Search:
    """What all the tasks of a query share. Each panel's index is built once in a process, and then cached."""

    parameters: Parameters
    top: int
    targets: Longs | None
    """If only these sorted rows may be given."""
    cosine: bool
    panel_bytes: int
    open_cache: Callable[[], LocalCache]

    def best_partners(self, sources: Sources, blocks: range) -> Best:
        """The `top` best rows of these blocks for each source, in no order."""
        own = self._prepared(table_of(sources.rows))
        shape = len(own.background), self.top
        best = Best(np.full(shape, -1.0), np.full(shape, NO_ROW, np.uint32))

        if len(own.background) <= MOST_SCANNED:
            self._scan(own, sources.left_out, blocks, best)
        else:
            for panel in self._panels(blocks):
                self._search_panel(own, sources.left_out, panel, best)
        return best

    @property
    def _sums_products(self) -> bool:
        return self.parameters.poisson or self.cosine

    def _prepared(self, table: Table) -> Table:
        return _unit_rows(table) if self.cosine else table

    def _allowed(self, blocks: range) -> NDArray[np.bool_]:
        first = self.parameters.starts[blocks.start]
        stop = self.parameters.starts[blocks.stop]
        allowed = np.full(stop - first, self.targets is None)
        if self.targets is not None:
            allowed[self.targets[slice(*np.searchsorted(self.targets, [first, stop]))] - first] = True
        return allowed

    def _scan(self, own: Table, left_out: Links, blocks: range, best: Best) -> None:
        starts = self.parameters.starts
        scratch = _new_scratch(own, self.parameters.channels, int(np.diff(starts).max()))
        for block in blocks:
            allowed = self._allowed(range(block, block + 1))
            if allowed.any():
                table = self._prepared(self.parameters.read_table(block))
                fitted = scratch._replace(seen=scratch.seen[: len(allowed)])
                partners.scan(own, left_out, table, allowed, starts[block], self._sums_products, fitted, best)

    def _panels(self, blocks: range) -> list[range]:
        generation = self.parameters.generation
        channels = self.parameters.channels
        rows = np.diff(self.parameters.starts)
        entries = np.array(generation.entries) if generation.shape.width else rows * channels
        sizes = (_ENTRY_BYTES + 8 * self.cosine) * entries + _ROW_BYTES * rows
        return packed_ranges(sizes.tolist(), self.panel_bytes - _CHANNEL_BYTES * channels, blocks)

    def _search_panel(self, own: Table, left_out: Links, blocks: range, best: Best) -> None:
        *rows, offsets, keys, by_background, next_twin = self.open_cache().get(
            blocks, partial(self._index, blocks)
        )
        table = Table(*rows)
        index = Index(offsets, keys.view(np.uint32), keys.view(np.float32), by_background, next_twin)
        panel = Panel(table, index, self.parameters.starts[blocks.start], self._sums_products)

        scratch = _new_scratch(own, self.parameters.channels, len(table.background))
        count = len(own.background)
        for start in range(0, count, _STEP_SOURCES):
            stop_if_abandoned()
            partners.search(own, left_out, start, min(start + _STEP_SOURCES, count), panel, scratch, best)

    def _index(self, blocks: range) -> Arrays:
        """The arrays of the blocks' `Table`, and then of its `Index`."""
        table = _joined([self._prepared(self.parameters.read_table(block)) for block in blocks])
        listed = self._allowed(blocks)
        next_twin = _link_twins(table, listed)

        entries = table.channel[np.repeat(listed, np.diff(table.offsets))]
        offsets = offsets_of(np.bincount(entries, minlength=self.parameters.channels))
        keys = np.empty(len(entries), np.uint64)
        del entries
        partners.fill_index(table, listed, _rounded_up(table.value).view(np.uint32), offsets.copy(), keys)
        for start, stop in pairwise(np.unique(offsets).tolist()):
            keys[start:stop].sort()
        np.invert(keys, out=keys)

        rows = np.flatnonzero(listed)
        by_background = rows[np.argsort(-table.background[rows], kind="stable")]
        return *table, offsets, keys, by_background, next_twin


def _new_scratch(own: Table, channels: int, rows: int) -> SearchScratch:
    return SearchScratch(
        own=np.zeros(channels),
        cursor=np.empty(np.diff(own.offsets).max(), np.int64),
        seen=np.zeros(rows),
        touched=np.empty(rows + 1, np.uint32),
        barred=np.zeros(rows, np.bool_),
    )


def _link_twins(table: Table, listed: NDArray[np.bool_]) -> Indices:
    """It takes all but the first of each set of equal rows off `listed`."""
    hashes = np.empty(len(listed), np.uint64)
    partners.hash_rows(table, hashes)
    rows = np.flatnonzero(listed)

    next_twin = np.full(len(listed), NO_ROW, np.uint32)
    partners.link_twins(table, rows[np.argsort(hashes[rows], kind="stable")], next_twin, listed)
    return next_twin


def _unit_rows(table: Table) -> Table:
    """Of length 1 and without backgrounds, so that the sum of two rows' products is their cosine."""
    value = table.value.astype(np.float64)
    count = len(table.background)
    row = np.repeat(np.arange(count), np.diff(table.offsets))
    lengths = np.sqrt(np.bincount(row, value * value, count))[row]
    np.divide(value, lengths, value, where=lengths > 0)
    return table._replace(value=value, background=np.zeros(count))


def _joined(tables: Sequence[Table]) -> Table:
    return Table(
        offsets_of(np.concatenate([np.diff(table.offsets) for table in tables])),
        np.concatenate([table.channel for table in tables]),
        np.concatenate([table.value for table in tables]),
        np.concatenate([table.background for table in tables]),
    )


def _rounded_up(values: NDArray[Any]) -> NDArray[np.float32]:
    if values.dtype == np.float32:
        return values
    single = values.astype(np.float32)
    return np.nextafter(single, np.float32(np.inf), out=single)
