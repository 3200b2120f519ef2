"""One task's search: some sources against some blocks of p."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lcn_dist.core.parameters import Parameters, Rows
from lcn_dist.kernels.arrays import Links
from lcn_dist.kernels.queries.partners import (
    NO_ROW,
    Best,
    Index,
    SearchScratch,
    Table,
    fill_index,
    scan,
    search,
)
from lcn_dist.runtime.base import packed_ranges
from lcn_dist.runtime.threads import stop_if_abandoned
from lcn_dist.storage.blocks import offsets_of

MOST_SCANNED = 24
"""For more sources than this, building an index costs less than taking each past every row."""
_ENTRY_BYTES, _ROW_BYTES = 32, 80
"""Of an indexed panel, with the copies that building it makes."""
_STEP_SOURCES = 4096
"""Between looks at whether the work is still wanted."""


class Sources(NamedTuple):
    """Rows that look for partners, and for each the rows of p that it must not be given."""

    rows: Rows
    left_out: Links


def table_of(rows: Rows) -> Table:
    p = rows.p
    return Table(p.indptr.astype(np.int64), p.indices.astype(np.uint32), p.data, rows.background)


def read_tables(parameters: Parameters, blocks: range) -> Iterator[Table]:
    """Block by block, without the sorting, widening and needless rescaling that `Parameters.read` does."""
    generation = parameters.generation
    unscaled = bool((generation.read_columns()[0] == 1).all())
    for block in blocks:
        stop_if_abandoned()
        if generation.shape.width is None:
            yield table_of(parameters.read(block))
            continue
        read = generation.read_block if unscaled else parameters.read_values
        lengths, channel, value, background = read(block)
        for part in (value, background):
            np.minimum(part, np.float32(generation.ceiling or np.inf), out=part)
        yield Table(offsets_of(lengths), channel, value, background.astype(np.float64))


def _unit_rows(table: Table) -> Table:
    """Of length 1 and without backgrounds, so that the sum of two rows' products is their cosine."""
    value, count = table.value.astype(np.float64), len(table.background)
    row = np.repeat(np.arange(count), np.diff(table.offsets))
    lengths = np.sqrt(np.bincount(row, value * value, count))[row]
    return table._replace(
        value=np.divide(value, lengths, value, where=lengths > 0), background=np.zeros(count)
    )


def best_partners(
    parameters: Parameters, sources: Sources, blocks: range, top: int, budget: int, cosine: bool
) -> Best:
    """The `top` best rows of these blocks for each source, in no order. Panels take at most `budget`."""
    prepared = _unit_rows if cosine else lambda table: table
    own, count = prepared(table_of(sources.rows)), len(sources.rows.background)
    best = Best(np.full((count, top), -1.0), np.full((count, top), NO_ROW, np.uint32))
    spread, cursor = np.zeros(parameters.channels), np.empty(np.diff(own.offsets).max(), np.int64)
    starts, summed = parameters.starts, parameters.poisson or cosine

    def tables(span: range) -> Iterator[Table]:
        return map(prepared, read_tables(parameters, span))

    def scratch(rows: int) -> SearchScratch:
        return SearchScratch(spread, cursor, np.zeros(rows), np.empty(rows + 1, np.uint32))

    def search_panel(panel: range) -> None:
        table = _joined(list(tables(panel)))
        index, space = _indexed(table, parameters.channels), scratch(len(table.background))
        for start in range(0, count, _STEP_SOURCES):
            stop_if_abandoned()
            stop = min(start + _STEP_SOURCES, count)
            search(own, sources.left_out, start, stop, table, index, starts[panel.start], summed, space, best)

    if count <= MOST_SCANNED:
        for block, table in zip(blocks, tables(blocks), strict=True):
            scan(own, sources.left_out, table, starts[block], summed, scratch(len(table.background)), best)
    else:
        generation, rows = parameters.generation, np.diff(starts)
        entries = np.array(generation.entries) if generation.shape.width else rows * parameters.channels
        sizes = (_ENTRY_BYTES + 8 * cosine) * entries + _ROW_BYTES * rows
        for panel in packed_ranges(sizes.tolist(), budget - 32 * parameters.channels, blocks):
            search_panel(panel)
    return best


def _joined(tables: Sequence[Table]) -> Table:
    offsets = offsets_of(np.concatenate([np.diff(table.offsets) for table in tables]))
    return Table(offsets, *(np.concatenate(parts) for parts in list(zip(*tables, strict=True))[1:]))


def _indexed(table: Table, channels: int) -> Index:
    offsets = offsets_of(np.bincount(table.channel, minlength=channels))
    keys = np.empty(len(table.channel), np.uint64)
    fill_index(table, _rounded_up(table.value).view(np.uint32), offsets.copy(), keys)
    for start, stop in pairwise(np.unique(offsets).tolist()):
        keys[start:stop].sort()
    np.invert(keys, out=keys)
    by_background = np.argsort(-table.background, kind="stable")
    return Index(offsets, keys.view(np.uint32), keys.view(np.float32), by_background)


def _rounded_up(values: NDArray[Any]) -> NDArray[np.float32]:
    if values.dtype == np.float32:
        return values
    single = values.astype(np.float32)
    return np.nextafter(single, np.float32(np.inf), out=single)


def ranked(parts: Sequence[Best], top: int) -> Best:
    """The best of several searches for the same sources, by falling score and then by row."""
    score, row = (np.concatenate(each, axis=1) for each in zip(*parts, strict=True))
    order = np.lexsort((row, -score), axis=1)[:, :top]
    return Best(np.take_along_axis(score, order, 1), np.take_along_axis(row, order, 1))
