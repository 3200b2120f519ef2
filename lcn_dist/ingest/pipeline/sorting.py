"""The external sort: sorted runs of keys are merged, one range of keys a task, without their repeats.

A key is `row << 32 | neighbour << 1 | flipped`. Each pair gives two, one for each end, and the one that
reverses the input is flipped. A range may end inside a row, so a hub needs no more memory than other rows.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lcn_dist.errors import InputError
from lcn_dist.ingest.batches import MAX_COUNT
from lcn_dist.ingest.keys import first_of_each, sorted_keys
from lcn_dist.ingest.pipeline.spill import Spill, gathered
from lcn_dist.ingest.pipeline.task_pool import TaskPool, even_cuts, sample_places
from lcn_dist.storage.graph import GraphKind

KEY_BYTES = 28
"""The peak memory of sorting, for each key. Counts need `COUNTED_KEY_BYTES`."""
COUNTED_KEY_BYTES = 72

_PAGE = 1024
_SAMPLES = 1024
_LAST_KEY = 2**63


@dataclass(frozen=True)
class SortedRun:
    """`runs/KEY` holds its keys, the first key of each page, and then any counts."""

    key: str
    length: int
    pairs: int
    loops: int
    samples: NDArray[np.uint64]


@dataclass(frozen=True)
class Merged:
    """One range: `neighbours/N`, `counts/N`, and in `degrees/N` a row and its degree for each of `rows`.

    `directed` counts its keys before the directions were joined. It is `symmetric` if every edge came in both
    directions with equal counts.
    """

    length: int
    rows: int = 0
    first_row: int = 0
    directed: int = 0
    symmetric: bool = True


def write_run(
    spill: Spill,
    key: str,
    kind: GraphKind,
    second_side: int | None,
    source: NDArray[Any],
    target: NDArray[Any],
    counts: NDArray[Any] | None = None,
) -> SortedRun:
    """Each end is a place on its own side."""
    pairs = len(source)
    if kind != "two_mode" and not (proper := source != target).all():
        source, target, counts = source[proper], target[proper], None if counts is None else counts[proper]
    if second_side:
        target = target + np.uint32(second_side)
    halves = np.empty((2, len(source), 2), "<u4")
    for flipped, (row, neighbour) in enumerate(((source, target), (target, source))):
        halves[flipped, :, 0] = neighbour << 1 | flipped
        halves[flipped, :, 1] = row
    keys, counts = sorted_keys(halves.reshape(-1).view("<u8"), None if counts is None else np.tile(counts, 2))
    del halves
    keys, counts = _distinct(keys, counts)
    spill.write(f"runs/{key}", keys, keys[::_PAGE], *([] if counts is None else [counts.astype(np.uint64)]))
    samples = keys[sample_places(len(keys), _SAMPLES, seed=int(keys[:8].sum()))]
    return SortedRun(key, len(keys), pairs, pairs - len(source), samples)


def _distinct(keys: NDArray[Any], counts: NDArray[Any] | None) -> tuple[NDArray[Any], NDArray[Any] | None]:
    """Counts of equal keys add up."""
    new = first_of_each(keys)
    if new.all():
        return keys, counts
    return keys[new], None if counts is None else np.add.reduceat(
        counts, np.flatnonzero(new), dtype=np.uint64
    )


def merge_runs(work: TaskPool, runs: Sequence[SortedRun], has_counts: bool) -> list[Merged]:
    runs = [run for run in runs if run.length]
    samples = np.concatenate([run.samples for run in runs])
    weights = np.concatenate([np.full(len(run.samples), run.length / len(run.samples)) for run in runs])
    order = np.argsort(samples)
    ranges = work.tasks_for(weights.sum() * (COUNTED_KEY_BYTES if has_counts else KEY_BYTES))
    # Even splitters keep both directions of an edge in one range.
    splitters = {key & ~1 for key in samples[order[even_cuts(weights[order], ranges)]].tolist()}
    task = partial(_merge, work.spill, [(f"runs/{run.key}", run.length) for run in runs], has_counts)
    merged = work.map(task, list(enumerate(pairwise(sorted({0, *splitters, _LAST_KEY})))), "Merging edges")
    work.spill.remove("runs")
    return merged


def _place(spill: Spill, file: str, length: int, index: NDArray[np.uint64], key: np.uint64) -> int:
    """How many of a run's keys are less than this one."""
    start = max(int(np.searchsorted(index, key)) - 1, 0) * _PAGE
    return start + int(np.searchsorted(spill.read(file, np.uint64, start, min(start + _PAGE, length)), key))


def _read_range(
    spill: Spill, runs: list[tuple[str, int]], has_counts: bool, bounds: tuple[int, int]
) -> tuple[NDArray[Any], NDArray[Any] | None]:
    key_spans, count_spans = [], []
    for file, length in runs:
        counts_start = length + -(-length // _PAGE)
        index = spill.read(file, np.uint64, length, counts_start)
        start, stop = (_place(spill, file, length, index, np.uint64(bound)) for bound in bounds)
        key_spans.append((file, start, stop))
        count_spans.append((file, counts_start + start, counts_start + stop))
    return gathered(spill, "<u8", key_spans), gathered(spill, "<u8", count_spans) if has_counts else None


def _merge(
    spill: Spill, runs: list[tuple[str, int]], has_counts: bool, item: tuple[int, tuple[int, int]]
) -> Merged:
    number, bounds = item
    keys, counts = _read_range(spill, runs, has_counts, bounds)
    if not len(keys):
        return Merged(0)
    if len(runs) > 1:
        keys, counts = _distinct(*sorted_keys(keys, counts, in_runs=True))
    directed = len(keys)
    equal_counts = counts is None or np.array_equal(counts[::2], counts[1::2])
    keys &= ~np.uint64(1)
    keys, counts = _distinct(keys, counts)
    if counts is not None:
        if (largest := int(counts.max())) > MAX_COUNT:
            raise InputError(
                f"The counts of one edge add up to {largest:,}, and the most is {MAX_COUNT:,}. "
                "Scale them down."
            )
        spill.write(f"counts/{number}", counts.astype(np.uint32))
    spill.write(f"neighbours/{number}", keys.view("<u4")[::2] >> 1)
    rows = keys.view("<u4")[1::2].copy()
    del keys, counts
    symmetric = equal_counts and directed == 2 * len(rows)
    return Merged(len(rows), _write_degrees(spill, number, rows), int(rows[0]), directed, symmetric)


def _write_degrees(spill: Spill, number: int, rows: NDArray[np.uint32]) -> int:
    starts = np.flatnonzero(first_of_each(rows)).astype(np.uint32)
    degrees = np.empty((len(starts), 2), np.uint32)
    degrees[:, 0], degrees[:, 1] = rows[starts], np.diff(starts, append=np.uint32(len(rows)))
    spill.write(f"degrees/{number}", degrees.reshape(-1))
    return len(starts)
