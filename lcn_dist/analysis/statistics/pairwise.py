"""Sums over pairs of nodes. A task holds as many rows as fit, and streams the rest of p past them."""

from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from lcn_dist.core.parameters import Parameters, Rows, stack
from lcn_dist.core.training_graph import TrainingGraph
from lcn_dist.kernels.arrays import Doubles, Indices
from lcn_dist.kernels.queries.pair_sums import add_connections, add_degrees, lists_of
from lcn_dist.runtime.base import Runtime, packed_ranges
from lcn_dist.runtime.threads import stop_if_abandoned
from lcn_dist.storage.blocks import by_block
from lcn_dist.storage.names import Names, SideNames

_ENTRY_BYTES, _ROW_BYTES, LINK_BYTES = 40, 80, 48
"""With the copies that stacking and sorting make."""
_STEP_ROWS = 1024
"""Between looks at whether the work is still wanted."""


def connection_bytes(parameters: Parameters) -> NDArray[np.int64]:
    shape, rows = parameters.generation.shape, np.diff(parameters.starts)
    entries = rows * shape.channels if shape.width is None else np.array(parameters.generation.entries)
    return np.asarray(_ENTRY_BYTES * entries + _ROW_BYTES * rows)


def block_shares(sizes: NDArray[Any], runtime: Runtime) -> list[range]:
    """Each takes at most half of a task's memory, which leaves the rest for the rows that stream past."""
    return packed_ranges(
        sizes.tolist(), min(runtime.task_budget / 2, sizes.sum() / runtime.slots + sizes.max())
    )


def _read(parameters: Parameters, blocks: range) -> Rows:
    return stack([parameters.read(block) for block in blocks], parameters.channels)


def expected_connections(parameters: Parameters, training: TrainingGraph, runtime: Runtime) -> Any:
    sizes = connection_bytes(parameters) + LINK_BYTES * np.array(training.links)
    task = partial(block_connections, parameters, training)
    return sp.vstack(runtime.map(task, block_shares(sizes, runtime), "Counting connections"), "csr")


def block_connections(parameters: Parameters, training: TrainingGraph, blocks: range) -> Any:
    own = _read(parameters, blocks)
    sources, targets, counts = _edges(training, blocks)
    lists, totals = lists_of(*own), np.zeros(own.p.nnz)
    shared = np.empty(2 * np.diff(lists.offsets).max(initial=0) + 2, np.int64)
    # Sorted by block alone, the sources stay in order, and so do the reads of their rows.
    block_of = np.searchsorted(np.array(parameters.starts[1:], np.uint32), targets, "right")
    block_of = block_of.astype(np.min_scalar_type(parameters.blocks))
    for block, where in by_block(range(parameters.blocks + 1), block_of):
        other, local = lists_of(*parameters.read(block)), targets[where] - np.uint32(parameters.starts[block])
        weights = counts[where] if len(counts) else counts
        add_connections(lists, other, sources[where], local, weights, parameters.poisson, shared, totals)
    own.p.data = totals / training.full_weight
    own.p.eliminate_zeros()
    return own.p


def _edges(training: TrainingGraph, blocks: range) -> tuple[Indices, Indices, Indices]:
    """Sources, counted from the first of these blocks, then targets and any weights."""
    links = [training.read(block) for block in blocks]
    degrees = np.concatenate([part.degrees for part in links])
    return (
        np.repeat(np.arange(len(degrees), dtype=np.uint32), degrees),
        np.concatenate([part.edges[1] for part in links]),
        np.concatenate([part.weights for part in links]),
    )


def expected_degree(
    parameters: Parameters, runtime: Runtime, side: SideNames, rows: NDArray[np.int64] | None
) -> Doubles:
    """Of some rows of a side, or of all. Exact. The time follows the number of pairs that share a channel."""
    sizes = connection_bytes(parameters)
    panels = packed_ranges(sizes.tolist(), runtime.task_budget / 2, side.facing.blocks)
    if rows is None:
        starts = parameters.starts[side.blocks.start :]
        items: list[Any] = [
            range(starts[span.start], starts[span.stop]) for span in block_shares(sizes[side.blocks], runtime)
        ]
    else:
        widest = _ENTRY_BYTES * (parameters.generation.shape.width or parameters.channels) + _ROW_BYTES
        step = max(runtime.task_budget // (2 * widest), 1)
        items = [rows[start : start + step] for start in range(0, len(rows), step)]
    task = partial(_degrees, parameters, side.whole, panels)
    return np.concatenate([np.empty(0), *runtime.map(task, items, "Summing expected degrees")])


def _degrees(
    parameters: Parameters, names: Names, panels: list[range], wanted: range | NDArray[np.int64]
) -> Doubles:
    rows = np.asarray(wanted, np.int64)
    own, degrees = lists_of(*parameters.gather(rows)), np.zeros(len(rows))
    for panel in panels:
        _meet_panel(parameters, panel, own, names.itself(rows) - parameters.starts[panel.start], degrees)
    return degrees


def _meet_panel(
    parameters: Parameters, panel: range, own: Any, selves: NDArray[np.int64], out: Doubles
) -> None:
    p, background = _read(parameters, panel)
    other = lists_of(p.tocsc(), background)
    scratch = np.zeros(len(background)), np.empty(len(background) + 1, np.int64)
    for start in range(0, len(out), _STEP_ROWS):
        stop_if_abandoned()
        step = slice(start, start + _STEP_ROWS)
        some = own._replace(offsets=own.offsets[start:], background=own.background[step])
        add_degrees(some, other, selves[step], parameters.poisson, *scratch, out[step])
