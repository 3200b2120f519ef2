"""Writing a blueprint's graph, with the true p inside it.

The true p is written first, under a name of its own that the graph's summary then points to. So a graph
never opens without it, and an older graph in the same place keeps its own until it is replaced.
"""

import hashlib
import json
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
import scipy.sparse as sp

from lcn_dist.core.parameters import Parameters, stack
from lcn_dist.errors import DamagedStoreError, InputError
from lcn_dist.ingest.pipeline.build import build_graph
from lcn_dist.kernels.arrays import Doubles
from lcn_dist.runtime.base import Runtime, balanced_ranges
from lcn_dist.runtime.threads import stop_if_abandoned
from lcn_dist.simulate.blueprint import Blueprint
from lcn_dist.storage.generation import Block, Generation
from lcn_dist.storage.graph import TRUTH_PREFIX, GraphStore, mark_unfinished
from lcn_dist.storage.group import GRAPH_FORMAT, METADATA, abandon_new, read_store, require_ours_or_empty
from lcn_dist.storage.location import Location
from lcn_dist.units import format_bytes


def open_truth(graph: GraphStore) -> Generation | None:
    """None unless the graph was simulated."""
    name = graph.summary.get("truth")
    return Generation.open(graph.location / name)[0] if name else None


def read_true_p(graph: GraphStore) -> sp.csr_array:
    if (truth := open_truth(graph)) is None:
        raise InputError(f"{graph.location} has no true p. Give the output of `lcn simulate`.")
    parameters = Parameters(truth, poisson=False)
    return stack([parameters.read(block) for block in range(parameters.blocks)], parameters.channels).p


def write_simulation(blueprint: Blueprint, out: Location, runtime: Runtime, overwrite: bool) -> GraphStore:
    if blueprint.part_bytes > runtime.task_budget:
        raise InputError(
            f"Drawing these channels needs {format_bytes(blueprint.part_bytes)} a thread, and there is "
            f"{format_bytes(runtime.task_budget)}. Raise --memory-limit, lower --threads, or change -k."
        )
    name = TRUTH_PREFIX + hashlib.sha256(json.dumps(blueprint.recipe).encode()).hexdigest()[:8]
    existed, created = require_ours_or_empty(out, GRAPH_FORMAT), out.missing_folders()
    if existed and not overwrite and read_store(out, GRAPH_FORMAT)["complete"]:
        return _same_graph(GraphStore.open(out), name)
    try:
        if not existed:
            mark_unfinished(out)
        runtime.require_visible(out / METADATA)
        _write_truth(blueprint, out / name, runtime)
        summary = blueprint.recipe | {"truth": name}
        edges = int(blueprint.meetings) + 1
        return build_graph(
            blueprint.parts,
            blueprint.nodes,
            out,
            runtime,
            expected_edges=edges,
            summary=summary,
            overwrite=True,
            kind=blueprint.kind,
        )
    except InputError:
        if not existed:
            with suppress(OSError):
                abandon_new(out, created)
        raise
    finally:
        _remove_unused_truths(out)


def _same_graph(graph: GraphStore, truth: str) -> GraphStore:
    if graph.summary.get("truth") != truth:
        raise InputError(
            f"{graph.location} already holds a different graph, of {graph.sizes['nodes']:,} nodes and "
            f"{graph.edges:,} edges. Pass --overwrite to replace it, or choose another output."
        )
    return graph


def _write_truth(blueprint: Blueprint, location: Location, runtime: Runtime) -> None:
    truth, numbered = Generation(location, blueprint.shape, None), list(enumerate(blueprint.blocks))
    shares = [
        numbered[span.start : span.stop] for span in balanced_ranges([1] * len(numbered), 4 * runtime.slots)
    ]
    entries, sizes = runtime.reduce(partial(_write_blocks, truth), shares, _added, "Writing the true p")
    truth.write_columns(np.ones(len(sizes)), sizes, sync=True)
    replace(truth, entries=tuple(entries[block] for block in range(len(numbered)))).commit({})


Written = tuple[dict[int, int], Doubles]
"""Each block's number of entries, and the sums of the columns."""


def _write_blocks(truth: Generation, blocks: list[tuple[int, Callable[[], Block]]]) -> Written:
    entries, sizes = {}, np.zeros(truth.shape.columns)
    for number, make in blocks:
        stop_if_abandoned()
        _, channel, value, _ = block = make()
        truth.write_block(number, block, sync=True)
        entries[number] = len(value)
        sizes += np.bincount(channel, value, len(sizes))
    return entries, sizes


def _added(first: Written, second: Written) -> Written:
    return first[0] | second[0], first[1] + second[1]


def _remove_unused_truths(out: Location) -> None:
    with suppress(OSError, InputError, DamagedStoreError):
        used = read_store(out, GRAPH_FORMAT).get("summary", {}).get("truth")
        for name in out.children():
            if name.startswith(TRUTH_PREFIX) and name != used:
                (out / name).remove()
