"""From a finished run and some changes of its graph to the request for an update."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from lcn_dist.analysis.communities.refits import labels_of, unknown_pairs_of
from lcn_dist.errors import InputError, warn
from lcn_dist.fitting.findings import Findings
from lcn_dist.fitting.options import Options
from lcn_dist.fitting.request import Request
from lcn_dist.fitting.start.warm import EarlierRun
from lcn_dist.fitting.stopping import Stopping
from lcn_dist.fitting.update import ChangedGraph, inherited_options
from lcn_dist.ingest.options import ImportOptions
from lcn_dist.ingest.tables import read_pairs
from lcn_dist.storage.graph import GraphStore
from lcn_dist.storage.location import Location, PathLike
from lcn_dist.storage.pairs import Keys, undirected_keys
from lcn_dist.storage.run import RunStore


def update_request(
    run: RunStore,
    edges: Any,
    remove: Any,
    out: PathLike | None,
    given: ImportOptions,
    overwrite: bool,
    storage_options: Mapping[str, Any] | None,
) -> Request:
    if edges is None and "nodes" in given:
        raise InputError("--nodes adds nodes beside new edges. Give some edges too, or leave it out.")
    if edges is None and remove is None:
        raise InputError("There is nothing to update. Give new edges, or edges to --remove.")
    if not run.manifest.final:
        raise InputError(f"{run.location} is unfinished. Finish it with `lcn resume`, and then update it.")
    graph = run.open_graph()
    if out is not None:
        _require_elsewhere(Location.of(out, storage_options), run, graph)

    reading = inherited_options(graph, given, edges)
    removed = _removed_keys(graph, remove, storage_options)

    options = replace(Options.from_stored(run.manifest.options), holdout=0)
    findings = Findings.of_run(run.manifest)
    assert findings is not None
    revises = options.chooses_channels and options.method.sparse
    return Request(
        source=ChangedGraph(edges, reading, storage_options, earlier=graph, removed=removed),
        options=options,
        stopping=Stopping(**run.manifest.stopping),
        unknown=unknown_pairs_of(run, with_held_out=False),
        init=EarlierRun.open(run.location, options.method, findings.channels),
        overwrite=overwrite,
        labels=labels_of(run),
        inherited=None if revises else Findings(findings.channels),
        updates=True,
    )


def _require_elsewhere(out: Location, run: RunStore, graph: GraphStore) -> None:
    for kept in (run.location, graph.location):
        if out.is_within(kept) or kept.is_within(out):
            raise InputError(f"An update leaves {kept} as it is. Give the new run a folder of its own.")


def _removed_keys(graph: GraphStore, remove: Any, storage_options: Mapping[str, Any] | None) -> Keys:
    if remove is None:
        return np.empty(0, np.uint64)

    names = graph.names
    sources, targets = read_pairs(remove, None, storage_options, known=names)
    pairs = np.column_stack([names.sides[0].find(sources), names.sides[-1].find(targets)])

    is_known = (pairs >= 0).all(axis=1)
    if not is_known.all():
        first = int(is_known.argmin())
        example = sources[first : first + 1].tolist()[0], targets[first : first + 1].tolist()[0]
        lacking = int((~is_known).sum())
        warn(f"Pairs of --remove that name a node which the graph lacks: {lacking:,}, such as {example}.")
    return np.unique(undirected_keys(pairs[is_known]))
