"""The first stage: parts become chunks, each with its own sorted names and its pairs as places among them."""

import uuid
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from lcn_dist.errors import InputError
from lcn_dist.ingest.amounts import AmountKind
from lcn_dist.ingest.batches import SHOWN_PAIRS, Batch, Part, Tally
from lcn_dist.ingest.ids import (
    NO_IDS,
    Ids,
    as_strings,
    as_text,
    buffers_of,
    concatenated,
    is_text,
    ranked,
    selected,
    text_from,
    text_of,
)
from lcn_dist.ingest.pipeline.measures import Measures, Measuring
from lcn_dist.ingest.pipeline.spill import Spill
from lcn_dist.ingest.pipeline.task_pool import TaskPool, sample_places
from lcn_dist.runtime.base import Cancelled, packed_ranges
from lcn_dist.runtime.threads import stop_if_abandoned

GRAPH_ORIGIN = "graph"
"""The origin of the graph's own chunks. For any other, a tally counts its distinct names as
`names of ORIGIN`, and those that the graph has too as `matches of ORIGIN`."""

RANKING_OVERHEAD = 7
"""The peak memory of ranking ids, as a multiple of their size."""

_SAMPLES = 512
_SAMPLE_CHARACTERS = 256
_FAILURE = "failure/task"


@dataclass(frozen=True)
class ChunkNames:
    """The sorted names of one side, in the spill's `file`."""

    file: str
    count: int
    nbytes: int
    text: bool
    samples: NDArray[Any]
    former_order: str = ""
    """For names that were integers: the file that has each one's place now, in the order that they had."""

    def read(self, spill: Spill) -> Ids:
        return read_names(spill, self.file, self.text, 0, self.count)


@dataclass(frozen=True)
class Chunk:
    """`pairs/KEY` holds all sources and then all targets. Only a two-mode graph has two `sides`, and its
    targets are places among the second. `origin` says which input the chunk came from."""

    key: str
    origin: str
    pairs: int
    sides: tuple[ChunkNames, ...]
    measures_file: str
    """It holds any amounts, and then both readings of any times."""
    largest_amount: float

    def read_measures(self, spill: Spill, measuring: Measuring) -> Measures:
        amounts = times = None
        if measuring.amounts:
            amounts = spill.read(self.measures_file, np.float64, 0, self.pairs)
        if measuring.has_times:
            start = 0 if amounts is None else self.pairs
            readings = spill.read(self.measures_file, np.float64, start, start + 2 * self.pairs)
            times = readings[measuring.time_reading :: 2].copy()
        return measuring.for_sorting(amounts, times)


@dataclass(frozen=True)
class Chunking:
    """With `count_shared`, a tally's `shared_ids` are the targets that are also sources in their chunk."""

    origin: str
    two_mode: bool
    count_shared: bool = False
    amounts: AmountKind | None = None
    min_weight: float | None = None


def write_names(spill: Spill, file: str, names: Ids) -> None:
    if is_text(names):
        offsets, characters = buffers_of(names)
        spill.write(file, offsets + offsets.nbytes, characters)
    else:
        spill.write(file, names)


def read_names(spill: Spill, file: str, text: bool, start: int, stop: int) -> Ids:
    if not text:
        return spill.read(file, np.int64, start, stop)
    offsets = spill.read(file, np.int64, start, stop + 1)
    return text_from(offsets - offsets[0], spill.read(file, np.uint8, int(offsets[0]), int(offsets[-1])))


def read_chunks(work: TaskPool, parts: Sequence[Part], how: Chunking, tally: Tally) -> list[Chunk]:
    """Raises the input's first mistake, and only once no task is still writing."""
    if not parts:
        return []
    sizes = [part.size for part in parts]
    capacity = min(work.task_bytes // RANKING_OVERHEAD, max(sum(sizes) // work.slots + 1, 2**22))
    groups = list(enumerate(parts[span.start : span.stop] for span in packed_ranges(sizes, capacity)))
    task = partial(_read_group, work.spill, uuid.uuid4().hex[:8], how, work.task_bytes // RANKING_OVERHEAD)
    results, sent = {}, []
    for number, group in groups:
        if not work.runtime.in_process and any(part.holds_data for part in group):
            if work.runtime.should_stop():
                raise Cancelled
            results[number] = task((number, group))
        else:
            sent.append((number, group))
    results |= dict(zip((number for number, _ in sent), work.map(task, sent, "Reading"), strict=True))
    chunks = []
    for _, result in sorted(results.items()):
        if isinstance(result, InputError):
            raise result
        chunks += result[0]
        tally.add(result[1])
    return chunks


def _read_group(
    spill: Spill, prefix: str, how: Chunking, capacity: int, item: tuple[int, Sequence[Part]]
) -> tuple[list[Chunk], Tally] | InputError:
    number, parts = item
    chunks: list[Chunk] = []
    tally = Tally()
    if _failed_before(spill, number):
        return chunks, tally
    try:
        for batches in _filled(parts, how, tally, capacity):
            chunks.append(_write_chunk(spill, f"{prefix}.{number}.{len(chunks)}", how, batches, tally))
            if _failed_before(spill, number):
                break
    except InputError as error:
        spill.write(_FAILURE, np.array([number], np.int64))
        return error
    return chunks, tally


def _failed_before(spill: Spill, number: int) -> bool:
    return spill.exists(_FAILURE) and spill.read(_FAILURE, np.int64, 0, 1)[0] < number


def _filled(parts: Sequence[Part], how: Chunking, tally: Tally, capacity: int) -> Iterator[list[Batch]]:
    batches: list[Batch] = []
    size = 0
    for part in parts:
        for batch in part.read(tally):
            stop_if_abandoned()
            batches.append(_with_non_edges_settled(batch, how, tally))
            _keep_first_pairs(batches[-1], how, tally)
            size += batch.nbytes
            if size >= capacity:
                yield batches
                batches, size = [], 0
    if size:
        yield batches


def _with_non_edges_settled(batch: Batch, how: Chunking, tally: Tally) -> Batch:
    """A pair that met 0 times leaves only its nodes. One with too low a weight stays, with the amount 0."""
    if batch.amounts is None:
        return batch
    least = (how.min_weight or 0) * (1 - 1e-7)  # In float32, 0.7 is a little less than 0.7.
    keep = (batch.amounts > 0) & (batch.amounts >= least)
    if keep.all():
        return batch

    if how.amounts == "weights":
        tally.counts["low_weights"] += len(keep) - int(keep.sum())
        times = None if batch.times is None else np.where(keep[:, None], batch.times, np.inf)
        return replace(batch, amounts=np.where(keep, batch.amounts, 0), times=times)

    tally.counts["zero_values"] += len(keep) - int(keep.sum())
    nodes = concatenated([batch.nodes, selected(batch.source, ~keep)])
    target_nodes = concatenated([batch.target_nodes, selected(batch.target, ~keep)])
    return replace(batch.only(keep), nodes=nodes, target_nodes=target_nodes)


def _keep_first_pairs(batch: Batch, how: Chunking, tally: Tally) -> None:
    if wanted := SHOWN_PAIRS - len(tally.first_pairs):
        if batch.amounts is not None:
            batch = batch.only(batch.amounts > 0)
        pairs = zip(as_strings(batch.source[:1000]), as_strings(batch.target[:1000]), strict=True)
        edges = (pair for pair in dict.fromkeys(pairs) if how.two_mode or pair[0] != pair[1])
        tally.first_pairs += list(edges)[:wanted]


def _write_chunk(spill: Spill, key: str, how: Chunking, batches: list[Batch], tally: Tally) -> Chunk:
    """Empties `batches`, to free their memory early."""
    pairs = sum(len(batch.source) for batch in batches)
    amounts = [batch.amounts for batch in batches if batch.amounts is not None]
    times = [batch.times.reshape(-1) for batch in batches if batch.times is not None]
    largest = max((float(values.max(initial=0)) for values in amounts), default=0.0)
    if amounts or times:
        spill.write(f"pairs/{key}.measures", *amounts, *times)
    del amounts, times

    members: list[tuple[str, ...]] = [("source", "target", "nodes", "target_nodes")]
    if how.two_mode:
        members = [("source", "nodes"), ("target", "target_nodes")]
    ids = [concatenated([getattr(batch, name) for name in side for batch in batches]) for side in members]
    batches.clear()
    names, places = zip(*(ranked(ids.pop(0)) for _ in members), strict=True)
    sources, targets = places[0][:pairs], places[1][:pairs] if how.two_mode else places[0][pairs : 2 * pairs]
    if how.count_shared:
        tally.counts["shared_ids"] += int(np.isin(targets, sources, kind="table").sum())
    spill.write(f"pairs/{key}", sources, targets)
    sides = (_spilled(spill, f"names/{key}.{side}", each, pairs) for side, each in enumerate(names))
    return Chunk(key, how.origin, pairs, tuple(sides), f"pairs/{key}.measures", largest)


def chunk_of_names(spill: Spill, key: str, names: NDArray[Any], side: int, sides: int) -> Chunk:
    """Without pairs, from sorted names of one side."""
    ids = text_of(names.tolist()) if names.dtype.hasobject else names
    by_side = [ids if each == side else NO_IDS for each in range(sides)]
    spilled = (_spilled(spill, f"names/{key}.{each}", own, 0) for each, own in enumerate(by_side))
    return Chunk(key, GRAPH_ORIGIN, 0, tuple(spilled), "", 0.0)


def _spilled(spill: Spill, file: str, names: Ids, pairs: int) -> ChunkNames:
    write_names(spill, file, names)
    places = sample_places(len(names), _SAMPLES, seed=len(names) + pairs)
    if is_text(names):
        samples = np.array([names[place].as_py()[:_SAMPLE_CHARACTERS] for place in places.tolist()], object)
    else:
        samples = names[places]
    pa.default_memory_pool().release_unused()
    return ChunkNames(file, len(names), names.nbytes, is_text(names), samples)


def as_text_chunk(spill: Spill, side: int, chunk: Chunk) -> Chunk:
    """A side of integers, once another chunk has turned out to hold text: its names now sort differently."""
    if chunk.sides[side].text:
        return chunk
    names, places = ranked(as_text(chunk.sides[side].read(spill)))
    sides = list(chunk.sides)
    spilled = _spilled(spill, f"{sides[side].file}.text", names, chunk.pairs)
    sides[side] = replace(spilled, former_order=f"ranks/{chunk.key}.{side}.former")
    spill.write(sides[side].former_order, places)
    return replace(chunk, sides=tuple(sides))
