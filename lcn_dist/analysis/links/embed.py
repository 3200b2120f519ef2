"""Rows for new nodes: reading their edges, and fitting each with the model held fixed."""

import operator
import tempfile
from collections.abc import Mapping
from contextlib import closing
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from lcn_dist.analysis.links.search import read_tables, table_of
from lcn_dist.analysis.statistics.blockwise import spans
from lcn_dist.core.method import Method
from lcn_dist.core.parameters import Parameters, Rows, stack
from lcn_dist.errors import InputError, warn
from lcn_dist.fitting.source import require_undirected
from lcn_dist.ingest.importer import import_graph
from lcn_dist.ingest.options import ImportOptions
from lcn_dist.kernels.arrays import Doubles, Longs
from lcn_dist.kernels.formulas import LEAST_D
from lcn_dist.kernels.queries.new_rows import NewRowRule, Work, fit_row
from lcn_dist.kernels.sweep import dense
from lcn_dist.runtime import limits
from lcn_dist.runtime.base import Runtime, packed_ranges
from lcn_dist.runtime.threads import ThreadRuntime, stop_if_abandoned
from lcn_dist.storage.blocks import offsets_of
from lcn_dist.storage.location import Location
from lcn_dist.storage.names import Names

_ENTRY_BYTES = 64
"""Of a neighbour's row, with the copies that gathering it makes."""


class NewNodes(NamedTuple):
    """Their sorted names, and a CSR array of their edges' counts with a column for each row of the model."""

    names: NDArray[Any]
    edges: Any


def read_new_nodes(
    source: Any, known: Names, options: ImportOptions, storage_options: Mapping[str, Any] | None, memory: int
) -> NewNodes:
    """Through the importer, so that a file means here what it means to `fit`."""
    with (
        tempfile.TemporaryDirectory(prefix="lcn-") as folder,
        closing(ThreadRuntime(1, min(memory, limits.memory_limit()))) as runtime,
    ):
        graph = import_graph(
            source,
            Location.of(folder) / "graph",
            runtime,
            options,
            storage_options=storage_options,
            check_kind=require_undirected,
        )
        names, blocks = graph.names.read_all(), range(graph.blocks)
        offsets = offsets_of(np.concatenate([graph.read_degrees(block) for block in blocks]))
        neighbours = np.concatenate([graph.read_neighbours(block).rows for block in blocks])
        counts = np.ones(len(neighbours))
        if graph.has_counts:
            counts[:] = np.concatenate([graph.read_counts(block) for block in blocks])
    rows = known.find(names)
    new, old = np.flatnonzero(rows < 0), np.flatnonzero(rows >= 0)
    from_new = sp.csr_array((counts, neighbours, offsets), (len(names),) * 2)[new]
    used = from_new[:, old]
    if not used.nnz:
        raise InputError(
            f"No edge joins a new node to a node of the model, which has {len(old):,} of these "
            f"{len(names):,} nodes. Give each new node's edges to known nodes, spelt as in the graph."
        )
    among_new = (from_new.nnz - used.nnz) // 2
    if among_new:
        warn(f"Edges between two new nodes, left out: {among_new:,}. Only a new fit can use them.")
    if among_old := graph.edges - among_new - used.nnz:
        warn(f"Edges between two known nodes, left out: {among_old:,}. Only a new fit can use them.")
    if len(alone := names[new][np.diff(used.indptr) == 0].tolist()):
        warn(f"New nodes with no edge to the model, and so no channel: {len(alone):,}, such as {alone[0]!r}.")
    edges = sp.csr_array((used.data, rows[old][used.indices], used.indptr), (len(new), len(known)))
    names = names[new]
    if known.is_text and names.dtype != object:
        names = names.astype(str).astype(object)
        order = np.argsort(names)
        names, edges = names[order], edges[order]
    edges.sort_indices()
    return NewNodes(names, edges)


def fit_rows(
    parameters: Parameters, method: Method, edges: Any, smoothing_sweeps: int, runtime: Runtime
) -> Rows:
    """One row for each row of `edges`."""
    sizes = _column_sizes(parameters, runtime)
    row_bytes = _ENTRY_BYTES * ((parameters.generation.shape.width or parameters.channels) + 2)
    costs = row_bytes * (np.diff(edges.indptr) + 1.0)
    capacity = min(runtime.task_budget / 2, costs.sum() / max(runtime.slots, 1) + costs.max())
    shares = [edges[span.start : span.stop] for span in packed_ranges(costs.tolist(), capacity)]
    rule, cut = _rule(method, parameters.channels, smoothing_sweeps)
    parts = runtime.map(partial(_fit_share, parameters, sizes, rule, cut), shares, "Embedding")
    return stack(parts, parameters.channels)


def _column_sizes(parameters: Parameters, runtime: Runtime) -> Doubles:
    """With the background's last. They are added in fixed point, so the order changes no bit."""
    # The stored sizes are only near, because clipping comes after them. They set each column's unit.
    stored = np.append(parameters.generation.read_columns()[1], 1.0)[: parameters.channels + 1]
    units = 2.0**56 / stored.clip(1e-200)
    task = partial(_sum_columns, parameters, units)
    return np.asarray(
        runtime.reduce(task, spans(parameters, runtime), operator.add, "Sizing channels") / units
    )


def _sum_columns(parameters: Parameters, units: Doubles, blocks: range) -> Longs:
    totals = np.zeros(len(units), np.int64)
    for table in read_tables(parameters, blocks):
        sums = np.append(np.bincount(table.channel, table.value, len(units) - 1), table.background.sum())
        totals += np.rint(sums * units).astype(np.int64)
    return totals


def _rule(method: Method, channels: int, smoothing_sweeps: int) -> tuple[NewRowRule, float]:
    """Also the `a` at or below which an entry is dropped."""
    ceiling = method.ceiling or np.inf
    if not method.sparse:
        return NewRowRule(method.poisson, method.max_iter, 1e-6, 0, 0.0, 1e-6, ceiling, -1), dense.P_TOL
    rule = NewRowRule(False, 100, 1e-2, smoothing_sweeps, method.smoothing, LEAST_D, ceiling, channels)
    return rule, method.smooth_cut if smoothing_sweeps else method.cut / 2


def _fit_share(parameters: Parameters, sizes: Doubles, rule: NewRowRule, cut: float, edges: Any) -> Rows:
    channels, width = parameters.channels, parameters.generation.shape.width
    distinct, position = np.unique(edges.indices, return_inverse=True)
    p, background = parameters.gather(distinct)
    near = table_of(Rows(sp.hstack([p, sp.csr_array(background[:, None])], "csr"), background))
    links = edges.indptr.astype(np.int64), position.astype(np.uint32)
    work = Work._make([*np.zeros((4, channels + 1)), np.empty(channels + 2, np.int64)])
    kept, values, backgrounds = [], [], np.zeros(edges.shape[0])
    for row in range(len(backgrounds)):
        stop_if_abandoned()
        active = work.active[: fit_row(near, links, edges.data, row, sizes, rule, work)]
        active = active[(work.a[active] > cut) & (active < channels)]
        kept.append(np.sort(active[np.lexsort((active, -work.a[active]))[:width]]))
        values.append(work.p[kept[-1]])
        backgrounds[row] = work.p[channels]
    offsets = offsets_of(np.array([len(row) for row in kept]))
    shape = len(kept), channels
    return Rows(sp.csr_array((np.concatenate(values), np.concatenate(kept), offsets), shape), backgrounds)
