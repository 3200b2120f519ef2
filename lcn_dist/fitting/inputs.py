"""Giving a run its graph, its node names and its hidden pairs."""

import hashlib
import os
from dataclasses import asdict, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lcn_dist.errors import InputError
from lcn_dist.fitting.holdout import hold_out
from lcn_dist.fitting.request import Request, digest
from lcn_dist.fitting.settings import Settings
from lcn_dist.ingest.importer import import_graph, source_signature
from lcn_dist.runtime.base import Runtime, balanced_ranges
from lcn_dist.storage.graph import GraphStore
from lcn_dist.storage.group import GRAPH_FORMAT, METADATA, RUN_FORMAT, format_of, write_group
from lcn_dist.storage.location import Location
from lcn_dist.storage.names import Names
from lcn_dist.storage.pairs import Keys, PairLists, undirected_keys
from lcn_dist.storage.run import INPUTS, Pointer, graph_reference


def stored_graph(request: Request) -> GraphStore | None:
    """The source, if it is a graph store already."""
    source = request.source
    if isinstance(source, list | tuple) and len(source) == 1:
        source = source[0]
    if isinstance(source, str | os.PathLike):
        location = Location.of(source, request.storage_options)
        if not location.is_file() and (location / METADATA).exists():
            if format_of(location) == RUN_FORMAT:
                raise InputError(f"{location} is a run, not a graph. Continue it with `lcn resume`.")
            if given := sorted(request.import_options):
                raise InputError(f"{location} is already imported. Leave out --{given[0].replace('_', '-')}.")
            source = GraphStore.open(location)
    return source if isinstance(source, GraphStore) else None


def import_inside(request: Request, run: Location, runtime: Runtime, token: str) -> GraphStore:
    """The folder is named after the files, so that a repeated command finds the import done."""
    extra = _unknown_nodes(request)
    signature = source_signature(request.source, request.import_options, request.storage_options)
    if signature and extra is not None:
        signature = hashlib.sha256(repr((signature, sorted(map(str, extra.tolist())))).encode()).hexdigest()
    place = run / f"{INPUTS}/graph-{(signature or token)[:16]}"
    if format_of(place) == GRAPH_FORMAT:
        try:
            return GraphStore.open(place)
        except InputError:
            place.remove()  # It was cut short.
    options = request.import_options
    return import_graph(
        request.source, place, runtime, options, extra_nodes=extra, storage_options=request.storage_options
    )


def _unknown_nodes(request: Request) -> NDArray[Any] | None:
    return None if request.unknown is None else np.concatenate(request.unknown)


def unknown_keys(request: Request, graph: GraphStore) -> Keys:
    if (names := _unknown_nodes(request)) is None:
        return np.empty(0, np.uint64)
    pairs = graph.names.rows_of(names, "the graph").reshape(2, -1).T
    return np.unique(undirected_keys(pairs[pairs[:, 0] != pairs[:, 1]]))


def new_pointer(request: Request, graph: GraphStore, unknown: Keys, run: Location, token: str) -> Pointer:
    settings = request.settings.for_nodes(graph.nodes)
    if request.init is not None and request.init.shape[0] != graph.nodes:
        raise InputError(
            f"init has {request.init.shape[0]:,} rows. Give one for each of {graph.nodes:,} nodes."
        )
    digests = {"unknown": digest(unknown), "init": digest(request.init)}
    return Pointer(
        f"{INPUTS}/{token}", graph_reference(graph, run), asdict(settings), asdict(request.stopping), digests
    )


def require_same(run: Location, stored: Pointer, new: Pointer, panels: int | None) -> None:
    """A repeated command may change the stopping rules, and nothing that changes the result."""
    differences = [
        f"{name.replace('_', '-')} {stored.settings[name]}, not {value}"
        for name, value in new.settings.items()
        if stored.settings[name] != value and name != "smooth_fill"
    ]
    if not differences and stored.settings != new.settings:
        differences.append("another smooth-width")
    if stored.graph["fingerprint"] != new.graph["fingerprint"]:
        sizes = [f"{each.graph['nodes']:,} nodes and {each.graph['edges']:,} edges" for each in (stored, new)]
        differences = [f"another graph ({sizes[0]}; this one has {sizes[1]})"]
    else:
        differences += [
            f"another --{name}" for name, value in new.digests.items() if stored.digests.get(name) != value
        ]
    if panels and panels != stored.panels:
        differences.append(f"panels {stored.panels}, not {panels}")
    if differences:
        raise InputError(
            f"{run} was fitted with {'; '.join(differences)}. Choose another output, or pass --overwrite."
        )


def write_inputs(
    place: Location, graph: GraphStore, unknown: Keys, settings: Settings, runtime: Runtime
) -> None:
    if settings.holdout:
        held = hold_out(graph, runtime, settings.holdout, settings.seed, unknown)
        for name, keys in zip(("held_edges", "held_non_edges"), held, strict=True):
            PairLists.create(place / name, graph.starts, keys)
        unknown = np.concatenate([unknown, *held])
    PairLists.create(place / "unknown", graph.starts, unknown)
    # A copy, so that a run that is moved away from its graph still answers by name.
    names = replace(graph.names, location=place / "nodes")
    runtime.map(
        partial(_copy_names, graph.names, names),
        balanced_ranges(np.diff(graph.starts).tolist(), runtime.slots),
    )
    names.commit()
    write_group(place)


def _copy_names(source: Names, target: Names, blocks: range) -> None:
    first, *text = source.arrays()
    for block in blocks:
        values = first.read(block, source.starts[block + 1] - source.starts[block])
        target.write_block(block, values, *(array.read(block, int(values.sum())) for array in text))
