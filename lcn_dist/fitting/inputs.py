"""Giving a run its graph, its node names, its hidden pairs and its labels."""

import json
from dataclasses import asdict, dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from lcn_dist.errors import InputError
from lcn_dist.fitting.holdout import are_edges, hold_out
from lcn_dist.fitting.labels import Labels
from lcn_dist.fitting.options import Options
from lcn_dist.fitting.pair_names import pair_rows
from lcn_dist.fitting.request import Request, digest
from lcn_dist.fitting.start.warm import EarlierRun
from lcn_dist.runtime.base import Runtime, balanced_ranges
from lcn_dist.storage.graph import GraphStore
from lcn_dist.storage.group import write_group
from lcn_dist.storage.labels import LabelStore
from lcn_dist.storage.location import Location
from lcn_dist.storage.manifest import INIT, Manifest, StageRecord
from lcn_dist.storage.names import Names
from lcn_dist.storage.pairs import Keys, PairLists, undirected_keys
from lcn_dist.storage.run import INPUTS, graph_reference


@dataclass(frozen=True)
class Inputs:
    """What a request gives besides the graph, in terms of the graph's rows."""

    unknown: Keys
    labels: Labels | None

    @classmethod
    def read(cls, request: Request, graph: GraphStore, runtime: Runtime) -> "Inputs":
        unknown: Keys = np.empty(0, np.uint64)
        if request.unknown is not None:
            pairs = pair_rows(graph, *request.unknown)
            unknown = np.unique(undirected_keys(pairs[pairs[:, 0] != pairs[:, 1]]))
            if request.updates:
                unknown = np.setdiff1d(unknown, _added_since(request, graph, runtime))

        labels = request.labels.read(graph) if request.labels else None
        return cls(unknown, labels)

    def possible_panels(self, asked: int | None, graph: GraphStore) -> int | None:
        """A panel has at least one block."""
        blocks = len(self.labels.layout.links) if self.labels else graph.blocks
        return asked and min(asked, blocks)

    def write(self, place: Location, graph: GraphStore, options: Options, runtime: Runtime) -> None:
        unknown = self.unknown
        if options.holdout:
            edges, non_edges = hold_out(graph, runtime, options.holdout, options.seed, unknown)
            PairLists.create(place / "held_edges", graph.starts, edges)
            PairLists.create(place / "held_non_edges", graph.starts, non_edges)
            unknown = np.concatenate([unknown, edges, non_edges])
        PairLists.create(place / "unknown", graph.starts, unknown)

        if self.labels:
            LabelStore.create(place / "labels", self.labels.layout, self.labels.values, self.labels.codes)

        # A copy, so that a run that is moved away from its graph still answers by name.
        names = replace(graph.names, location=place / "nodes")
        shares = balanced_ranges(np.diff(graph.starts).tolist(), runtime.slots)
        runtime.map(partial(_copy_names, graph.names, names), shares)
        names.commit()

        write_group(place)


def _added_since(request: Request, graph: GraphStore, runtime: Runtime) -> Keys:
    """The unknown pairs that an update has made edges, and so known."""

    def keys_and_edges(store: GraphStore) -> tuple[Keys, NDArray[np.bool_]]:
        assert request.unknown is not None
        keys = undirected_keys(pair_rows(store, *request.unknown))
        return keys, are_edges(store, runtime, keys)

    keys, is_edge = keys_and_edges(graph)
    _, was_edge = keys_and_edges(request.init.run.open_graph())
    return keys[is_edge & ~was_edge]


def new_manifest(request: Request, graph: GraphStore, given: Inputs, run: Location, token: str) -> Manifest:
    labels = given.labels
    digests = {
        "unknown": digest(given.unknown),
        "init": _init_digest(request, graph),
        "labels": labels and digest(labels.codes, json.dumps([labels.layout.columns, labels.values])),
    }

    # With `init` there is no search, and its record stands in for that of the search.
    records = {}
    if request.inherited:
        records[INIT] = StageRecord("done", seconds=None, outputs=asdict(request.inherited))

    return Manifest(
        inputs=f"{INPUTS}/{token}",
        graph=graph_reference(graph, run),
        options=request.options.to_stored(),
        stopping=asdict(request.stopping),
        digests=digests,
        stages=records,
    )


def _init_digest(request: Request, graph: GraphStore) -> str | None:
    init = request.init
    if init is None:
        return None
    if isinstance(init, EarlierRun):
        return init.digest
    if init.shape[0] != graph.nodes:
        raise InputError(f"init has {init.shape[0]:,} rows. Give one for each of {graph.nodes:,} nodes.")
    return digest(init)


def require_same(run: Location, stored: Manifest, new: Manifest, panels: int | None) -> None:
    """A repeated command may change the stopping rules, and nothing that changes the result."""
    if stored.graph["fingerprint"] != new.graph["fingerprint"]:
        now = "as many, but other edges, weights or times" if _size(new) == _size(stored) else _size(new)
        differences = [f"another graph ({_size(stored)}; this one has {now})"]
    else:
        differences = _other_options(stored, new) + _other_data(stored, new)
    if panels and panels != stored.panels:
        differences.append(f"panels {stored.panels}, not {panels}")

    if differences:
        raise InputError(
            f"{run} was fitted with {'; '.join(differences)}. Choose another output, or pass --overwrite."
        )


def _size(manifest: Manifest) -> str:
    return f"{manifest.graph['nodes']:,} nodes and {manifest.graph['edges']:,} edges"


def _other_options(stored: Manifest, new: Manifest) -> list[str]:
    nodes = stored.graph["nodes"]
    before = Options.from_stored(stored.options).in_effect(nodes)
    now = Options.from_stored(new.options).in_effect(nodes)
    return [f"{name} {before[name]}, not {now[name]}" for name in now if before[name] != now[name]]


def _other_data(stored: Manifest, new: Manifest) -> list[str]:
    return [f"another --{name}" for name, value in new.digests.items() if stored.digests.get(name) != value]


def _copy_names(source: Names, target: Names, blocks: range) -> None:
    for block in blocks:
        # The first array has the ids, or else the lengths of the names in the second.
        first, *text = source.block_arrays(block)
        values = first.read(block, source.starts[block + 1] - source.starts[block])
        stored = [values, *(array.read(block, int(values.sum())) for array in text)]

        for array, part in zip(target.block_arrays(block), stored, strict=True):
            array.write(block, part)
