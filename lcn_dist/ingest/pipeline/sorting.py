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
from lcn_dist.ingest.keys import first_of_each
from lcn_dist.ingest.pipeline.measures import Measures, Measuring, combined, sorted_and_combined
from lcn_dist.ingest.pipeline.spill import Spill, gathered
from lcn_dist.ingest.pipeline.task_pool import TaskPool, even_cuts, sample_places
from lcn_dist.storage.graph import GraphKind

_PAGE = 1024
_SAMPLES = 1024
_LAST_KEY = 2**63


@dataclass(frozen=True)
class SortedRun:
    """`runs/KEY` holds its keys, the first key of each page, and then any amounts and times."""

    key: str
    length: int
    pairs: int
    loops: int
    samples: NDArray[np.uint64]


@dataclass(frozen=True)
class Merged:
    """One range: `neighbours/N`, `amounts/N`, `times/N`, and in `degrees/N` each of `rows` with its degree.

    `directed` counts its keys before the directions were joined. It is `symmetric` if every edge came in both
    directions with equal amounts. `non_edges` counts the neighbours whose amount is 0.
    """

    length: int
    rows: int = 0
    first_row: int = 0
    directed: int = 0
    symmetric: bool = True
    non_edges: int = 0


def write_run(
    spill: Spill,
    key: str,
    kind: GraphKind,
    second_side: int | None,
    source: NDArray[Any],
    target: NDArray[Any],
    measures: Measures,
) -> SortedRun:
    """Each end is a place on its own side."""
    pairs = len(source)
    if kind != "two_mode" and not (proper := source != target).all():
        source, target, measures = source[proper], target[proper], measures.at(proper)
    if second_side:
        target = target + np.uint32(second_side)
    halves = np.empty((2, len(source), 2), "<u4")
    for flipped, (row, neighbour) in enumerate(((source, target), (target, source))):
        halves[flipped, :, 0] = neighbour << 1 | flipped
        halves[flipped, :, 1] = row
    keys, measures = sorted_and_combined(halves.reshape(-1).view("<u8"), measures.twice())
    del halves
    spill.write(f"runs/{key}", keys, keys[::_PAGE], *measures.present.values())
    samples = keys[sample_places(len(keys), _SAMPLES, seed=int(keys[:8].sum()))]
    return SortedRun(key, len(keys), pairs, pairs - len(source), samples)


def merge_runs(work: TaskPool, runs: Sequence[SortedRun], measuring: Measuring) -> list[Merged]:
    runs = [run for run in runs if run.length]
    samples = np.concatenate([run.samples for run in runs])
    weights = np.concatenate([np.full(len(run.samples), run.length / len(run.samples)) for run in runs])
    order = np.argsort(samples)
    ranges = work.tasks_for(weights.sum() * measuring.key_bytes)
    # Even splitters keep both directions of an edge in one range.
    splitters = {key & ~1 for key in samples[order[even_cuts(weights[order], ranges)]].tolist()}
    task = partial(_merge, work.spill, [(f"runs/{run.key}", run.length) for run in runs], measuring)
    merged = work.map(task, list(enumerate(pairwise(sorted({0, *splitters, _LAST_KEY})))), "Merging edges")
    work.spill.remove("runs")
    return merged


def _place(spill: Spill, file: str, length: int, index: NDArray[np.uint64], key: np.uint64) -> int:
    """How many of a run's keys are less than this one."""
    start = max(int(np.searchsorted(index, key)) - 1, 0) * _PAGE
    return start + int(np.searchsorted(spill.read(file, np.uint64, start, min(start + _PAGE, length)), key))


def _read_range(
    spill: Spill, runs: list[tuple[str, int]], measuring: Measuring, bounds: tuple[int, int]
) -> tuple[NDArray[Any], Measures]:
    key_spans = []
    measure_spans: dict[str, list[tuple[str, int, int]]] = {name: [] for name in measuring.types}
    for file, length in runs:
        after_index = length + -(-length // _PAGE)
        index = spill.read(file, np.uint64, length, after_index)
        start, stop = (_place(spill, file, length, index, np.uint64(bound)) for bound in bounds)
        key_spans.append((file, start, stop))
        for number, spans in enumerate(measure_spans.values()):
            first = after_index + number * length
            spans.append((file, first + start, first + stop))

    measures = {name: gathered(spill, dtype, measure_spans[name]) for name, dtype in measuring.types.items()}
    return gathered(spill, "<u8", key_spans), Measures(**measures)


def _merge(
    spill: Spill, runs: list[tuple[str, int]], measuring: Measuring, item: tuple[int, tuple[int, int]]
) -> Merged:
    number, bounds = item
    keys, measures = _read_range(spill, runs, measuring, bounds)
    if not len(keys):
        return Merged(0)
    if len(runs) > 1:
        keys, measures = sorted_and_combined(keys, measures, in_runs=True)

    directed = len(keys)
    equal_amounts = measures.amounts is None or np.array_equal(measures.amounts[::2], measures.amounts[1::2])
    keys &= ~np.uint64(1)
    keys, measures = combined(keys, measures)
    non_edges = _write_measures(spill, number, measures, measuring)

    spill.write(f"neighbours/{number}", keys.view("<u4")[::2] >> 1)
    rows = keys.view("<u4")[1::2].copy()
    del keys, measures
    symmetric = equal_amounts and directed == 2 * len(rows)
    return Merged(
        len(rows), _write_degrees(spill, number, rows), int(rows[0]), directed, symmetric, non_edges
    )


def _write_measures(spill: Spill, number: int, measures: Measures, measuring: Measuring) -> int:
    """Returns the number of amounts that are 0."""
    for name, values in measures.present.items():
        spill.write(f"{name}/{number}", values)
    if measures.amounts is None:
        return 0

    if measuring.amounts == "counts" and (largest := int(measures.amounts.max())) > MAX_COUNT:
        raise InputError(
            f"The counts of one edge add up to {largest:,}, and the most is {MAX_COUNT:,}. Scale them down."
        )
    return len(measures.amounts) - int(np.count_nonzero(measures.amounts))


def _write_degrees(spill: Spill, number: int, rows: NDArray[np.uint32]) -> int:
    starts = np.flatnonzero(first_of_each(rows)).astype(np.uint32)
    degrees = np.empty((len(starts), 2), np.uint32)
    degrees[:, 0], degrees[:, 1] = rows[starts], np.diff(starts, append=np.uint32(len(rows)))
    spill.write(f"degrees/{number}", degrees.reshape(-1))
    return len(starts)
