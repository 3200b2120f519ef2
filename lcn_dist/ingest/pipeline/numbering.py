"""The second stage: the chunks' names are merged, one range of names a task, which gives each its row."""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from lcn_dist.errors import InputError
from lcn_dist.ingest.batches import MAX_NODES
from lcn_dist.ingest.ids import Ids, concatenated, ranked
from lcn_dist.ingest.pipeline.chunks import RANKING_OVERHEAD, Chunk, as_text_chunk, read_names, write_names
from lcn_dist.ingest.pipeline.sorting import SortedRun, write_run
from lcn_dist.ingest.pipeline.spill import Pieces, Spill, TaskPool, even_cuts


@dataclass(frozen=True)
class RowNames:
    """The name of every row. Without `pieces`, a row's name is its number."""

    count: int
    text: bool = False
    pieces: Pieces | None = None

    def read(self, spill: Spill, start: int, stop: int) -> Ids:
        if self.pieces is None:
            return np.arange(start, stop, dtype=np.int64)
        spans = self.pieces.spans(start, stop)
        return concatenated([read_names(spill, file, self.text, first, last) for file, first, last in spans])


def number_nodes(work: TaskPool, chunks: list[Chunk], has_counts: bool) -> tuple[RowNames, list[SortedRun]]:
    """The names in row order, and each chunk's pairs as a sorted run of row numbers."""
    text = any(chunk.text for chunk in chunks)
    if text and not all(chunk.text for chunk in chunks):
        chunks = work.map(partial(as_text_chunk, work.spill, has_counts), chunks, "Turning ids into text")
    splitters = _splitters(chunks, work.tasks_for(RANKING_OVERHEAD * sum(c.name_bytes for c in chunks)))
    # cuts[c, r] is where range r starts among the names of chunk c.
    cuts = np.array(work.map(partial(_cut, work.spill, splitters), chunks))
    merge = partial(_merge_names, work.spill, [chunk.key for chunk in chunks], text)
    ranges = [(number, cuts[:, number : number + 2]) for number in range(len(splitters) + 1)]
    pieces = Pieces.of("nodes", work.map(merge, ranges, "Numbering nodes"))
    work.spill.remove("names")
    if (nodes := pieces.offsets[-1]) > MAX_NODES:
        raise InputError(
            f"The graph has {nodes:,} nodes, and the most is {MAX_NODES:,}. Import a part of it."
        )

    lengths = np.diff(cuts)
    starts = np.cumsum(lengths, axis=0) - lengths
    items = [item for item in zip(chunks, starts, lengths, strict=True) if item[0].pairs]
    runs = work.map(partial(_renumber, work.spill, pieces.offsets, has_counts), items, "Sorting edges")
    work.spill.remove("pairs")
    work.spill.remove("ranks")
    return RowNames(nodes, text, pieces), runs


def _splitters(chunks: Sequence[Chunk], ranges: int) -> list[Any]:
    chunks = [chunk for chunk in chunks if chunk.names]
    samples = np.concatenate([chunk.samples for chunk in chunks])
    weights = np.concatenate([np.full(len(c.samples), c.name_bytes / len(c.samples)) for c in chunks])
    order = np.argsort(samples)
    return sorted(set(samples[order[even_cuts(weights[order], ranges)]].tolist()))


def _cut(spill: Spill, splitters: list[Any], chunk: Chunk) -> list[int]:
    if not splitters:
        return [0, chunk.names]
    names = read_names(spill, f"names/{chunk.key}", chunk.text, 0, chunk.names)
    value = pa.LargeStringScalar.as_py if chunk.text else int
    return [0, *(bisect_left(names, splitter, key=value) for splitter in splitters), chunk.names]


def _merge_names(spill: Spill, keys: list[str], text: bool, item: tuple[int, NDArray[np.int64]]) -> int:
    number, spans = item
    names, ranks = ranked(
        concatenated(
            [
                read_names(spill, f"names/{key}", text, start, stop)
                for key, (start, stop) in zip(keys, spans.tolist(), strict=True)
                if stop > start
            ]
        )
    )
    write_names(spill, f"nodes/{number}", names)
    spill.write(f"ranks/{number}", ranks)
    pa.default_memory_pool().release_unused()
    return len(names)


def _renumber(
    spill: Spill,
    first_rows: tuple[int, ...],
    has_counts: bool,
    item: tuple[Chunk, NDArray[np.int64], NDArray[np.int64]],
) -> SortedRun:
    chunk, starts, lengths = item
    rows = np.empty(chunk.names, np.uint32)
    for number, share in enumerate(np.split(rows, np.cumsum(lengths)[:-1])):
        spill.read_into(f"ranks/{number}", share, int(starts[number]))
        share += np.uint32(first_rows[number])
    stored = spill.read(f"pairs/{chunk.key}", np.uint32, 0, (2 + has_counts) * chunk.pairs)
    source, target, *counts = np.split(stored, 2 + has_counts)
    return write_run(spill, chunk.key, rows.take(source), rows.take(target), *counts)
