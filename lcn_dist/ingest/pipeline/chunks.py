"""The first stage: parts become chunks, each with its own sorted names and its pairs as places among them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from lcn_dist.errors import InputError
from lcn_dist.ingest.batches import Batch, Part, Tally
from lcn_dist.ingest.ids import Ids, as_text, buffers_of, concatenated, is_text, ranked, selected, text_from
from lcn_dist.ingest.pipeline.spill import Spill, TaskPool, sample_places
from lcn_dist.runtime.base import Cancelled, packed_ranges
from lcn_dist.runtime.threads import stop_if_abandoned

RANKING_OVERHEAD = 7
"""The peak memory of ranking ids, as a multiple of their size."""

_SAMPLES = 512
_SAMPLE_CHARACTERS = 256
_FAILURE = "failure/task"


@dataclass(frozen=True)
class Chunk:
    """`names/KEY` holds its names. `pairs/KEY` holds all sources, all targets and then any counts."""

    key: str
    pairs: int
    names: int
    name_bytes: int
    text: bool
    samples: NDArray[Any]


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


def read_chunks(work: TaskPool, parts: Sequence[Part]) -> tuple[list[Chunk], Tally]:
    """Raises the input's first mistake, and only once no task is still writing."""
    sizes = [part.size for part in parts]
    capacity = min(work.task_bytes // RANKING_OVERHEAD, max(sum(sizes) // work.slots + 1, 2**22))
    groups = list(enumerate(parts[span.start : span.stop] for span in packed_ranges(sizes, capacity)))
    task = partial(_read_group, work.spill, work.task_bytes // RANKING_OVERHEAD)
    results, sent = {}, []
    for number, group in groups:
        if not work.runtime.in_process and any(part.holds_data for part in group):
            if work.runtime.should_stop():
                raise Cancelled
            results[number] = task((number, group))
        else:
            sent.append((number, group))
    results |= dict(zip((number for number, _ in sent), work.map(task, sent, "Reading"), strict=True))
    chunks, tally = [], Tally()
    for _, result in sorted(results.items()):
        if isinstance(result, InputError):
            raise result
        chunks += result[0]
        tally.add(result[1])
    return chunks, tally


def _read_group(
    spill: Spill, capacity: int, item: tuple[int, Sequence[Part]]
) -> tuple[list[Chunk], Tally] | InputError:
    number, parts = item
    chunks: list[Chunk] = []
    tally = Tally()
    if _failed_before(spill, number):
        return chunks, tally
    try:
        for batches in _filled(parts, tally, capacity):
            chunks.append(_write_chunk(spill, f"{number}.{len(chunks)}", batches))
            if _failed_before(spill, number):
                break
    except InputError as error:
        spill.write(_FAILURE, np.array([number], np.int64))
        return error
    return chunks, tally


def _failed_before(spill: Spill, number: int) -> bool:
    return spill.exists(_FAILURE) and spill.read(_FAILURE, np.int64, 0, 1)[0] < number


def _filled(parts: Sequence[Part], tally: Tally, capacity: int) -> Iterator[list[Batch]]:
    batches: list[Batch] = []
    size = 0
    for part in parts:
        for batch in part.read(tally):
            stop_if_abandoned()
            batches.append(_without_zero_counts(batch, tally))
            size += batch.nbytes
            if size >= capacity:
                yield batches
                batches, size = [], 0
    if size:
        yield batches


def _without_zero_counts(batch: Batch, tally: Tally) -> Batch:
    """A pair that met 0 times is no edge, but its nodes exist."""
    if batch.counts is None or batch.counts.all():
        return batch
    keep = batch.counts > 0
    tally.counts["zero_values"] += len(keep) - int(keep.sum())
    nodes = concatenated([batch.nodes, selected(batch.source, ~keep), selected(batch.target, ~keep)])
    return Batch(selected(batch.source, keep), selected(batch.target, keep), batch.counts[keep], nodes)


def _write_chunk(spill: Spill, key: str, batches: list[Batch]) -> Chunk:
    """Empties `batches`, to free their memory early."""
    pairs = sum(len(batch.source) for batch in batches)
    counts = [batch.counts for batch in batches if batch.counts is not None]
    ids = concatenated([getattr(batch, name) for name in ("source", "target", "nodes") for batch in batches])
    batches.clear()
    names, places = ranked(ids)
    del ids
    spill.write(f"pairs/{key}", places[: 2 * pairs], *counts)
    return _with_names(spill, key, pairs, names)


def _with_names(spill: Spill, key: str, pairs: int, names: Ids) -> Chunk:
    write_names(spill, f"names/{key}", names)
    places = sample_places(len(names), _SAMPLES, seed=len(names) + pairs)
    if is_text(names):
        samples = np.array([names[place].as_py()[:_SAMPLE_CHARACTERS] for place in places.tolist()], object)
    else:
        samples = names[places]
    pa.default_memory_pool().release_unused()
    return Chunk(key, pairs, len(names), names.nbytes, is_text(names), samples)


def as_text_chunk(spill: Spill, has_counts: bool, chunk: Chunk) -> Chunk:
    """A chunk of integers, once another has turned out to hold text: its names now sort differently."""
    if chunk.text:
        return chunk
    names, places = ranked(as_text(read_names(spill, f"names/{chunk.key}", False, 0, chunk.names)))
    stored = spill.read(f"pairs/{chunk.key}", np.uint32, 0, (2 + has_counts) * chunk.pairs)
    key = f"{chunk.key}.text"
    spill.write(f"pairs/{key}", places[stored[: 2 * chunk.pairs]], stored[2 * chunk.pairs :])
    return _with_names(spill, key, chunk.pairs, names)
