"""Rows for new nodes: reading their edges, and fitting each with the model held fixed."""

import operator
import tempfile
from collections.abc import Callable, Mapping
from contextlib import closing
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from lcn_dist import tuning
from lcn_dist.analysis.statistics.blockwise import spans
from lcn_dist.core.method import Method, method_named
from lcn_dist.core.parameters import Parameters, Rows, stack, table_of
from lcn_dist.core.training_graph import packed_marks
from lcn_dist.errors import InputError, warn
from lcn_dist.fitting.opening import measures_of
from lcn_dist.ingest.importer import import_graph
from lcn_dist.ingest.options import ImportOptions
from lcn_dist.ingest.tables import first_facts
from lcn_dist.kernels.arrays import FULL_INTENSITY, Doubles, Indices, Links, Longs
from lcn_dist.kernels.queries.new_rows import NewRowRule, Work, fit_row
from lcn_dist.runtime import limits
from lcn_dist.runtime.base import Runtime, packed_ranges
from lcn_dist.runtime.threads import ThreadRuntime, stop_if_abandoned
from lcn_dist.storage.blocks import joined_blocks, offsets_of
from lcn_dist.storage.graph import GraphKind, GraphStore
from lcn_dist.storage.location import Location
from lcn_dist.storage.manifest import Manifest
from lcn_dist.storage.names import Names, SideNames, as_text
from lcn_dist.storage.run import RunStore
from lcn_dist.tuning import LEAST_D

_ENTRY_BYTES = 64
"""Of a neighbour's row, with the copies that gathering it makes."""


class NewNodes(NamedTuple):
    """One side's sorted names, and CSR arrays of their pairs with a column for each row of p."""

    names: NDArray[Any]
    edges: Any
    """Its values are the edges' intensities, or bkn's counts."""
    marks: Indices
    """In the order of the edges."""
    seen: Any


def read_new_nodes(
    source: Any,
    run: RunStore,
    known: Names,
    options: ImportOptions,
    storage_options: Mapping[str, Any] | None,
    memory: int,
) -> list[NewNodes]:
    """For each side. They go through the importer, so that a file means here what it means to `fit`."""
    kind: Any = {known.kind: True} if known.has_sides else {}
    summary = run.manifest.graph["summary"]
    with (
        tempfile.TemporaryDirectory(prefix="lcn-") as folder,
        closing(ThreadRuntime(1, min(memory, limits.memory_limit()))) as runtime,
    ):
        graph = import_graph(
            source,
            Location.of(folder) / "graph",
            runtime,
            kind | _measures_like_the_graphs(source, summary, options, storage_options) | dict(options),
            storage_options=storage_options,
            check_kind=partial(_require_kind, known.kind),
            earlier=summary,
        )
        names = [side.read_all() for side in graph.names.sides]
        numbered = _numbered_pairs(graph, graph.read_neighbours, graph.lengths)
        seen = _numbered_pairs(graph, graph.read_seen, graph.seen_lengths)
        values, marks = _measures(graph, run.manifest)
    found = [side.find(each) for side, each in zip(known.sides, names, strict=True)]
    rows = np.concatenate(found)
    new, old = np.flatnonzero(rows < 0), np.flatnonzero(rows >= 0)
    from_new = numbered[new]
    used, copies = from_new[:, old], 2 if known.directed else 1
    if not used.nnz:
        order = ", with the first side in the first column" if known.kind == "two_mode" else ""
        raise InputError(
            f"No edge joins a new node to a node of the model, which has {len(old) // copies:,} of these "
            f"{len(rows) // copies:,} nodes. Give each new node's edges to known nodes, spelt as in the "
            f"graph{order}."
        )
    among_new = (from_new.nnz - used.nnz) // 2
    if among_new:
        warn(f"Edges between two new nodes, left out: {among_new:,}. Only a new fit can use them.")
    if among_old := graph.edges - among_new - used.nnz:
        warn(f"Edges between two known nodes, left out: {among_old:,}. Only a new fit can use them.")
    names = [each[places < 0] for each, places in zip(names, found, strict=True)]
    degrees = np.diff(used.indptr).reshape(copies, -1).sum(axis=0)
    if len(alone := np.concatenate(names)[np.flatnonzero(degrees == 0)].tolist()):
        warn(f"New nodes with no edge to the model, and so no channel: {len(alone):,}, such as {alone[0]!r}.")

    def in_models_columns(pairs: Any) -> Any:
        return sp.csr_array((pairs.data, rows[old][pairs.indices], pairs.indptr), (len(new), len(known)))

    edges, seen = in_models_columns(used), in_models_columns(seen[new][:, old])
    by_side = []
    for side, own, first in zip(known.sides, names, (0, len(names[0])), strict=False):
        own, places = _in_order(side, own)
        own_edges = edges[first + places].sorted_indices()
        own_marks = marks[own_edges.data - 1] if len(marks) else marks
        own_edges.data = values[own_edges.data - 1]
        by_side.append(NewNodes(own, own_edges, own_marks, seen[first + places]))
    return by_side


def _numbered_pairs(graph: GraphStore, read: Callable[[int], Links], lengths: tuple[int, ...]) -> Any:
    """A CSR array whose values count the pairs from 1."""
    offsets, partners = joined_blocks(graph.starts, read, sum(lengths))
    return sp.csr_array((np.arange(1, len(partners) + 1), partners, offsets), (graph.nodes,) * 2)


def _measures_like_the_graphs(
    source: Any, summary: Mapping[str, Any], options: ImportOptions, storage_options: Mapping[str, Any] | None
) -> dict[str, Any]:
    """The graph's own options for weights and times, where the table has those columns too."""
    wanted = [name for name in ("weights", "times") if name in summary and name not in options]
    spare = first_facts(source, options, storage_options).get("ignored_columns", []) if wanted else []
    found = {name: summary[name] for name in wanted if str(summary[name]) in map(str, spare)}
    if "counts" in options:
        found.pop("weights", None)
    if "min_weight" in summary and "weights" in (found | dict(options)):
        found["min_weight"] = summary["min_weight"]
    return found


def _measures(graph: GraphStore, manifest: Manifest) -> tuple[Doubles, Indices]:
    """Each edge's value and marks. Without a weight or a time, it has the mean weight, and is the latest."""
    blocks = range(graph.blocks)
    weighing, timeline = measures_of(manifest)
    values = np.ones(sum(graph.lengths))
    if graph.has_amounts:
        values = np.concatenate([graph.read_weights(block) for block in blocks])

    intensities = recencies = None
    if weighing:
        intensities = weighing.intensities(
            values / weighing.scale if graph.has_amounts else values * (weighing.floor + weighing.mean)
        )
        values = intensities / FULL_INTENSITY
    elif not (graph.has_counts and method_named(manifest.options["method"]).poisson):
        values[:] = 1

    if timeline:
        times = np.full(len(values), np.inf)
        if graph.has_times:
            times = np.concatenate([graph.read_times(block) for block in blocks])
        recencies = timeline.recencies(times)
    return values, packed_marks(recencies, intensities)


def _require_kind(wanted: GraphKind, kind: GraphKind) -> None:
    if kind != wanted:
        remedy = "Read them with --no-two-mode" if kind == "two_mode" else "Leave out the option that says so"
        raise InputError(
            f"The model's graph is {wanted.replace('_', '-')}, and these edges are read as "
            f"{kind.replace('_', '-')}. {remedy}."
        )


def _in_order(known: SideNames, names: NDArray[Any]) -> tuple[NDArray[Any], Longs]:
    """As text if the model's names are, and the place that each had."""
    if known.is_text and not names.dtype.hasobject:
        order = np.argsort(names := as_text(names))
        return names[order], order
    return names, np.arange(len(names))


def fit_rows(
    parameters: Parameters, method: Method, edges: Any, facing: range, smoothing_sweeps: int, runtime: Runtime
) -> Rows:
    """One row for each row of `edges`, which lead into the blocks `facing`."""
    if not edges.shape[0]:
        return stack([], parameters.channels)
    rule, cut = _rule(method, parameters.channels, smoothing_sweeps)
    task = partial(_fit_share, parameters, column_sizes(parameters, facing, runtime), rule, cut)
    return stack(runtime.map(task, edge_shares(parameters, edges, runtime), "Embedding"), parameters.channels)


def edge_shares(parameters: Parameters, edges: Any, runtime: Runtime) -> list[Any]:
    """Runs of the rows of `edges`, whose neighbours' rows of p fit in a task."""
    row_bytes = _ENTRY_BYTES * ((parameters.generation.shape.width or parameters.channels) + 2)
    costs = row_bytes * (np.diff(edges.indptr) + 1.0)
    capacity = min(runtime.task_budget / 2, costs.sum() / max(runtime.slots, 1) + costs.max())
    return [edges[span.start : span.stop] for span in packed_ranges(costs.tolist(), capacity)]


def column_sizes(parameters: Parameters, blocks: range, runtime: Runtime) -> Doubles:
    """With the background's last. They are added in fixed point, so the order changes no bit."""
    # The stored sizes are only near, because clipping comes after them. They set each column's unit.
    stored = parameters.generation.shape.own(parameters.generation.read_columns()[1], blocks.start)
    units = 2.0**56 / np.append(stored, 1.0)[: parameters.channels + 1].clip(1e-200)
    task = partial(_sum_columns, parameters, units)
    return np.asarray(
        runtime.reduce(task, spans(parameters, runtime, blocks), operator.add, "Sizing channels") / units
    )


def _sum_columns(parameters: Parameters, units: Doubles, blocks: range) -> Longs:
    totals = np.zeros(len(units), np.int64)
    for table in map(parameters.read_table, blocks):
        sums = np.append(np.bincount(table.channel, table.value, len(units) - 1), table.background.sum())
        totals += np.rint(sums * units).astype(np.int64)
    return totals


def _rule(method: Method, channels: int, smoothing_sweeps: int) -> tuple[NewRowRule, float]:
    """Also the `a` at or below which an entry is dropped."""
    ceiling = method.ceiling or np.inf
    if not method.sparse:
        return NewRowRule(
            method.poisson, method.max_iter, 1e-6, 0, 0.0, 1e-6, ceiling, -1
        ), tuning.LEAST_ENTRY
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
