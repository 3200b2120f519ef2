"""The second stage: the chunks' names are merged, one range of names a task, which gives each its row."""

from bisect import bisect_left
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from lcn_dist.errors import InputError
from lcn_dist.ingest.batches import MAX_NODES, Tally
from lcn_dist.ingest.ids import Ids, concatenated, ranked
from lcn_dist.ingest.pipeline import lookalikes
from lcn_dist.ingest.pipeline.chunks import (
    GRAPH_ORIGIN,
    RANKING_OVERHEAD,
    Chunk,
    ChunkNames,
    as_text_chunk,
    read_names,
    write_names,
)
from lcn_dist.ingest.pipeline.measures import Measuring
from lcn_dist.ingest.pipeline.sorting import SortedRun, write_run
from lcn_dist.ingest.pipeline.spill import Pieces, Spill
from lcn_dist.ingest.pipeline.task_pool import TaskPool, even_cuts
from lcn_dist.storage.graph import GraphKind


@dataclass(frozen=True)
class RowNames:
    """The names of one side, in row order. Without `pieces`, a name is its place."""

    count: int
    text: bool = False
    pieces: Pieces | None = None

    def read(self, spill: Spill, start: int, stop: int) -> Ids:
        if self.pieces is None:
            return np.arange(start, stop, dtype=np.int64)
        spans = self.pieces.spans(start, stop)
        return concatenated([read_names(spill, file, self.text, first, last) for file, first, last in spans])


@dataclass(frozen=True)
class Numbering:
    """Each side's names. A directed graph has the same names on both."""

    kind: GraphKind
    sides: tuple[RowNames, ...]

    @classmethod
    def of(cls, kind: GraphKind, names: Sequence[RowNames], remedy: str) -> "Numbering":
        nodes, most = sum(side.count for side in names), MAX_NODES // (2 if kind == "directed" else 1)
        if nodes > most:
            raise InputError(f"The graph has {nodes:,} nodes, and the most is {most:,}. {remedy}.")
        return cls(kind, (*names, *names) if kind == "directed" else tuple(names))

    @property
    def rows(self) -> int:
        return sum(side.count for side in self.sides)

    @property
    def second_side(self) -> int | None:
        return self.sides[0].count if len(self.sides) > 1 else None

    def read(self, spill: Spill, start: int, stop: int) -> Ids:
        """The rows lie on one side."""
        if start < (first := self.sides[0].count):
            return self.sides[0].read(spill, start, stop)
        return self.sides[1].read(spill, start - first, stop - first)


class _Ranks(NamedTuple):
    """For one side of a chunk, and each range of names: its first place on the side, and where the chunk's
    share starts in its ranks, and how long that is."""

    firsts: tuple[int, ...]
    starts: NDArray[np.int64]
    lengths: NDArray[np.int64]


def number_nodes(
    work: TaskPool, chunks: list[Chunk], kind: GraphKind, measuring: Measuring, tally: Tally
) -> tuple[Numbering, list[SortedRun]]:
    """The names in row order, and each chunk's pairs as a sorted run of row numbers."""
    numbering, chunks, ranks = number_names(work, chunks, kind, tally)
    items = [(chunk, places) for chunk, *places in zip(chunks, *ranks, strict=True) if chunk.pairs]
    runs = work.map(
        partial(_renumber, work.spill, kind, numbering.second_side, measuring), items, "Sorting edges"
    )
    work.spill.remove("pairs")
    work.spill.remove("ranks")
    return numbering, runs


def number_names(
    work: TaskPool, chunks: list[Chunk], kind: GraphKind, tally: Tally | None = None
) -> tuple[Numbering, list[Chunk], Sequence[list[_Ranks]]]:
    """Also the chunks as they now are, and by side and chunk what `places_of` needs."""
    sides = range(len(chunks[0].sides))
    for side in sides:
        if len({chunk.sides[side].text for chunk in chunks}) > 1:
            chunks = work.map(partial(as_text_chunk, work.spill, side), chunks, "Turning ids into text")
    names, ranks = zip(*(_number_side(work, chunks, side, tally or Tally()) for side in sides), strict=True)
    work.spill.remove("names")
    return Numbering.of(kind, names, "Import a part of it"), chunks, ranks


def _number_side(
    work: TaskPool, chunks: list[Chunk], side: int, tally: Tally
) -> tuple[RowNames, list[_Ranks]]:
    lists = [chunk.sides[side] for chunk in chunks]
    splitters = _splitters(lists, work.tasks_for(RANKING_OVERHEAD * sum(names.nbytes for names in lists)))
    # cuts[c, r] is where range r starts among the names of chunk c.
    cuts = np.array(work.map(partial(_cut, work.spill, splitters), lists))
    files, text = [(chunk.sides[side].file, chunk.origin) for chunk in chunks], lists[0].text
    ranges = [(number, cuts[:, number : number + 2]) for number in range(len(splitters) + 1)]
    merge = partial(_merge_names, work.spill, files, side, text)
    counts, matches, suspects = zip(*work.map(merge, ranges, "Numbering nodes"), strict=True)
    pieces = Pieces.of(f"nodes-{side}", counts)
    tally.counts.update(sum(matches, Counter()))
    _note_lookalikes(work, pieces, [name for found in suspects for name in found], tally)
    lengths = np.diff(cuts)
    starts = np.cumsum(lengths, axis=0) - lengths
    ranks = [_Ranks(pieces.offsets, *share) for share in zip(starts, lengths, strict=True)]
    return RowNames(pieces.offsets[-1], text, pieces), ranks


def _splitters(lists: Sequence[ChunkNames], ranges: int) -> list[Any]:
    lists = [names for names in lists if names.count]
    samples = np.concatenate([names.samples for names in lists])
    weights = np.concatenate([np.full(len(n.samples), n.nbytes / len(n.samples)) for n in lists])
    order = np.argsort(samples)
    return sorted(set(samples[order[even_cuts(weights[order], ranges)]].tolist()))


def _cut(spill: Spill, splitters: list[Any], listed: ChunkNames) -> list[int]:
    if not splitters:
        return [0, listed.count]
    names, value = listed.read(spill), pa.LargeStringScalar.as_py if listed.text else int
    return [0, *(bisect_left(names, splitter, key=value) for splitter in splitters), listed.count]


def _merge_names(
    spill: Spill, files: list[tuple[str, str]], side: int, text: bool, item: tuple[int, NDArray[np.int64]]
) -> tuple[int, Counter[str], list[str]]:
    number, spans = item
    names, ranks = ranked(
        concatenated(
            [
                read_names(spill, file, text, start, stop)
                for (file, _), (start, stop) in zip(files, spans.tolist(), strict=True)
                if stop > start
            ]
        )
    )
    write_names(spill, f"nodes-{side}/{number}", names)
    spill.write(f"ranks/{side}.{number}", ranks)
    shares = np.split(ranks, np.cumsum(spans[:-1, 1] - spans[:-1, 0]))
    matches = _matches([origin for _, origin in files], shares, len(names))
    suspects = lookalikes.suspects_among(names)
    pa.default_memory_pool().release_unused()
    return len(names), matches, suspects


def _matches(origins: list[str], shares: list[NDArray[np.uint32]], names: int) -> Counter[str]:
    counts: Counter[str] = Counter()
    if len(set(origins)) > 1:
        present = {origin: np.zeros(names, np.bool_) for origin in origins}
        for origin, share in zip(origins, shares, strict=True):
            present[origin][share] = True
        in_graph = present.pop(GRAPH_ORIGIN)
        for origin, held in present.items():
            counts[f"names of {origin}"] = int(held.sum())
            counts[f"matches of {origin}"] = int((held & in_graph).sum())
    return counts


def _note_lookalikes(work: TaskPool, pieces: Pieces, suspects: list[str], tally: Tally) -> None:
    if suspects:
        task = partial(_present, work.spill, list(map(lookalikes.as_seen, suspects)))
        found = work.map(task, list(pieces.spans(0, pieces.offsets[-1])))
        lookalikes.note_lookalikes([*suspects, *(name for names in found for name in names)], tally)


def _present(spill: Spill, wanted: list[str], span: tuple[str, int, int]) -> list[str]:
    return lookalikes.present_among(read_names(spill, span[0], True, *span[1:]), wanted)


def places_of(spill: Spill, chunk: Chunk, side: int, ranks: _Ranks) -> NDArray[np.uint32]:
    """The place on its side of each of a chunk's names, in the order in which they were first sorted."""
    places = np.empty(ranks.lengths.sum(), np.uint32)
    for number, share in enumerate(np.split(places, np.cumsum(ranks.lengths)[:-1])):
        spill.read_into(f"ranks/{side}.{number}", share, int(ranks.starts[number]))
        share += np.uint32(ranks.firsts[number])
    if file := chunk.sides[side].former_order:
        return places.take(spill.read(file, np.uint32, 0, len(places)))
    return places


def _renumber(
    spill: Spill,
    kind: GraphKind,
    second_side: int | None,
    measuring: Measuring,
    item: tuple[Chunk, list[_Ranks]],
) -> SortedRun:
    chunk, ranks = item
    places = [places_of(spill, chunk, side, each) for side, each in enumerate(ranks)]
    source, target = np.split(spill.read(f"pairs/{chunk.key}", np.uint32, 0, 2 * chunk.pairs), 2)
    ends = places[0].take(source), places[-1].take(target)
    return write_run(spill, chunk.key, kind, second_side, *ends, chunk.read_measures(spill, measuring))
