"""Quantities that need each row of p only once."""

import operator
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from lcn_dist.core.parameters import Parameters, Rows, expected_counts, pair_rates
from lcn_dist.errors import InputError
from lcn_dist.kernels.arrays import Doubles
from lcn_dist.progress import Step, emit
from lcn_dist.runtime.base import Result, Runtime, balanced_ranges


def spans(parameters: Parameters, runtime: Runtime, blocks: range | None = None) -> list[range]:
    """Runs of `blocks`, or of all, for tasks that hold one block at a time."""
    blocks = blocks or range(parameters.blocks)
    shares = balanced_ranges(np.diff(parameters.starts)[blocks].tolist(), 2 * runtime.slots)
    return [blocks[share.start : share.stop] for share in shares]


def in_waves(
    runtime: Runtime,
    task: Callable[[Any], Result],
    items: Sequence[Any],
    stage: str,
    prepare: Callable[[Any], Any] = lambda item: item,
) -> Iterator[Result]:
    """Like `runtime.map`, but it holds only one prepared item and one result for each thread at work."""
    done = 0
    while done < len(items):
        emit(Step(stage, done, len(items)))
        wave = items[done : done + max(runtime.slots, 1)]
        results, done = runtime.map(task, list(map(prepare, wave))), done + len(wave)
        if done == len(items):
            emit(Step(stage, done, done))
        while results:
            yield results.pop(0)


def rows_by_block(parameters: Parameters, runtime: Runtime, stage: str) -> Iterator[Rows]:
    """In order, and without stored zeros."""
    for rows in in_waves(runtime, parameters.read, range(parameters.blocks), stage):
        p = rows.p.copy()  # What comes from a worker may be read-only.
        p.eliminate_zeros()
        yield rows._replace(p=p)


def sum_over_blocks(
    parameters: Parameters,
    runtime: Runtime,
    term: Callable[[Any, Any], Any],
    per_node: NDArray[Any] | None = None,
    stage: str = "",
    blocks: range | None = None,
) -> Any:
    """The sum of `term(p, values)` over blocks, where `values` is the block's part of `per_node`."""
    starts = parameters.starts
    items = [
        [(block, None if per_node is None else per_node[starts[block] : starts[block + 1]]) for block in span]
        for span in spans(parameters, runtime, blocks)
    ]
    return runtime.reduce(partial(_sum_terms, parameters, term), items, operator.add, stage)


def _sum_terms(
    parameters: Parameters, term: Callable[[Any, Any], Any], blocks: Sequence[tuple[int, Any]]
) -> Any:
    return sum(term(parameters.read(block).p, values) for block, values in blocks)


def channel_sizes(parameters: Parameters, runtime: Runtime, blocks: range | None = None) -> Doubles:
    return np.asarray(sum_over_blocks(parameters, runtime, _column_sums, blocks=blocks))


def _column_sums(p: Any, _: None) -> Any:
    return p.sum(axis=0)


def zero_share(parameters: Parameters, runtime: Runtime) -> float:
    entries = int(sum_over_blocks(parameters, runtime, _non_zeros))
    return 1 - entries / (parameters.starts[-1] * parameters.channels)


def _non_zeros(p: Any, _: None) -> int:
    return int(np.count_nonzero(p.data))


def channels_used(parameters: Parameters, runtime: Runtime, threshold: float) -> NDArray[np.int32]:
    if not threshold >= 0:
        raise InputError(f"The threshold is {threshold!r}. Give a number of 0 or more.")
    return np.concatenate(
        runtime.map(partial(_count_above, parameters, threshold), spans(parameters, runtime))
    )


def _count_above(parameters: Parameters, threshold: float, blocks: range) -> NDArray[np.int32]:
    counts = [(parameters.read(block).p > threshold).sum(axis=1) for block in blocks]
    return np.concatenate(counts, dtype=np.int32)


def theta(parameters: Parameters, runtime: Runtime, pairs: NDArray[np.int64]) -> Any:
    """M x K and sparse. A pair without any chance of an edge has a row of zeros."""
    row_bytes = 12 * (parameters.generation.shape.width or parameters.channels) + 64
    size = max(runtime.task_budget // (16 * row_bytes), 1)
    batches = [pairs[start : start + size] for start in range(0, len(pairs), size)]
    parts = runtime.map(partial(_theta, parameters), batches, "Sharing out edges")
    return sp.vstack([sp.csr_array((0, parameters.channels)), *parts], "csr")


def _theta(parameters: Parameters, pairs: NDArray[np.int64]) -> Any:
    rows = parameters.gather(pairs.ravel())
    first, second = (rows.take(np.arange(end, pairs.size, 2)) for end in (0, 1))
    rates = pair_rates(first, second, parameters.poisson)
    shares = first.p.multiply(second.p).tocsr()
    shares.data /= np.repeat(expected_counts(rates, parameters.poisson), np.diff(shares.indptr))
    return shares
